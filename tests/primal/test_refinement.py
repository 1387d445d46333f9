import csv

import numpy as np
import pytest

import popsdp as ps
from measures import moments_of, search
from popsdp import families
from popsdp.options import Options
from popsdp.primal.local import LocalSolver
from popsdp.primal.program import Program
from popsdp.search.instance import Instance
from popsdp.work import Meter
from random_problems import swing_up

pytestmark = pytest.mark.filterwarnings("error")
x, y = ps.variables("x", 2)


def assert_reaches(problem, value, accuracy=1e-8):
    best = search(problem, target=value, tolerance=accuracy)[0]
    assert best.value == pytest.approx(value, rel=accuracy, abs=accuracy)
    assert best.violation < 1e-10


def test_a_long_chain_of_equalities():
    assert_reaches(families.quadratic_control(1000), 1.534946, 1e-7)


def test_many_curved_inequalities():
    assert_reaches(families.rosenbrock_on_balls(100), 97.4452, 1e-6)


def test_a_dense_row_in_ten_thousand_variables():
    costs, t = np.random.default_rng(0).normal(size=10_000), ps.variables("t", 10_000)
    assert_reaches(ps.minimize(costs @ t, [sum(t**2) == 1]), -np.linalg.norm(costs))


def test_a_matrix_inequality_gives_the_largest_eigenvalue():
    matrix = np.random.default_rng(0).normal(size=(10, 10))
    matrix += matrix.T
    assert_reaches(ps.minimize(x, [ps.psd(x * np.eye(10) - matrix)]), np.linalg.eigvalsh(matrix)[-1])


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (ps.minimize((1e6 * x - 1) ** 2 + (1e6 * y + 2) ** 2, [x**2 + y**2 <= 1e-12]), (5**0.5 - 1) ** 2),
        (ps.minimize(-x * y / 1e12, [x**2 + y**2 <= 2e12]), -1),
        (ps.minimize(x + y, [x * y == 1e14, x >= 0]), 2e7),
    ],
)
def test_bad_scaling(problem, value):
    assert_reaches(problem, value)


def test_a_cusp_is_not_undercut():
    points = search(ps.minimize(x, [x**3 >= y**2]), moments_of([[-3e-3, 1e-13]]))
    assert points[0].value == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        *(f"gams/globallib/{name}.gms" for name in ("ex3_1_1", "hydro", "alkyl", "ex9_2_3", "fuel", "nvs21")),
        "poema/pglib_opf_case30_ieee.json",
    ],
)
def test_multistart_reaches_published_values(corpus, name):
    rows = csv.DictReader((corpus / "reference.csv").read_text().splitlines())
    value = next(float(row["best_known"]) for row in rows if row["file"] == name)
    assert_reaches(ps.read(corpus / name), value, 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_one_huge_multiplier_does_not_make_a_whole_trajectory_crawl(seed):
    """The first state is fixed, so the first constraints are dependent. The start pumps energy in."""
    turns, rates, torques = [np.exp(0.2j)], [1 + 0j], []
    for _ in range(20):
        torques.append(1.0 if rates[-1].imag > 0 else -1.0)
        turns.append(turns[-1] * rates[-1])
        rates.append(np.exp(1j * np.arcsin(rates[-1].imag + 0.06 * torques[-1] - 0.1 * turns[-1].imag)))
    start = np.concatenate([np.real(turns), np.imag(turns), np.real(rates), np.imag(rates), torques])
    start += 0.05 * np.random.default_rng(seed).normal(size=len(start))
    instance = Instance.of(swing_up(20), Options())
    problem, box = instance.problem, (instance.box.lower, instance.box.upper)
    solver = LocalSolver(Program(problem.size, problem.objective, problem.constraints), Meter(np.inf))
    descent = solver.descend(instance.frame.to_framed(start), box, "interior")
    assert (descent.is_feasible, descent.has_converged) == (True, True)
