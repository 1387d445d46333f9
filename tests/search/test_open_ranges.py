"""Problems with no box: a curve shows that they are unbounded, or a box is derived."""

import json
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize
from sympy import Symbol, sympify

import popsdp as ps
from popsdp.cli import main
from popsdp.options import Options
from popsdp.search.instance import Instance
from popsdp.search.linear_exterior import linear_exterior
from popsdp.work import Meter


def solved(objective, *constraints, sense="min"):
    problem = ps.parse_problem(objective, constraints, sense)
    return problem, ps.solve(problem, threads=1)


def exact_value(polynomial, point):
    total = Fraction(0)
    for factors, coefficient in polynomial.terms():
        term = Fraction(getattr(coefficient, "ratio", coefficient))
        for variable, power in factors:
            term *= point[variable.name] ** power
        total += term
    return total


def assert_unbounded(problem, result):
    """The printed formulas are read by SymPy, and tried at two large values of t."""
    assert (result.status, result.proved, result.bound) == ("no_bound", True, None)
    assert ps.verify(problem, result.certificate.to_dict()).claim == "unbounded"
    assert ps.verify(problem, result.certificate)
    values = []
    for t in (10**15, 10**30):
        point = {
            name: Fraction(str(sympify(text).subs(Symbol("t"), t))) for name, text in result.curve.items()
        }
        for variable in problem.variables:
            assert variable.lower <= point[variable.name] <= variable.upper
            assert variable.domain == "real" or point[variable.name].denominator == 1
        for row in problem.constraints:
            slack = exact_value(row.polynomial, point)
            assert slack == 0 if row.is_equality else slack >= 0
        values.append(exact_value(problem.objective, point) * (1 if problem.sense == "min" else -1))
    assert values[1] < 10**10 * values[0] < 0


@pytest.mark.parametrize(
    "case",
    [
        ("x + y", "x - y >= 1"),
        ("(y - x^2)^2 + x^2 - 0.0001*x^3",),
        ("(x - y)^2 + (y - 3*z)^2 - x",),
        ("-x", "x*y == 1"),
        ("-x", "y^2 == x^3"),
        ("x*z", "x^2 + y^2 == 1"),
        ("x^4 + y^4 + z^4 - 3.1*x^2*y*z",),
        ("x*y*z - w", "x*y + z == 2.5", "0.3 <= x <= 0.7", "1 <= y <= 2", "w*x - v*y <= 3"),
    ],
    ids=lambda case: case[0],
)
def test_curves(case):
    problem, result = solved(*case)
    assert_unbounded(problem, result)
    assert result.x is not None
    assert "unbounded" in result.message


@pytest.mark.parametrize(
    ("case", "curve"),
    [
        (("-sqrt(x)",), {"x": "t^2"}),
        (("-x^0.3*y^0.7", "x >= 0", "y >= 0"), {"x": "t^10", "y": "t^10"}),
        (("1/x", "-1 <= x <= 1"), {"x": "-t^-1"}),
        (("exp(y) - abs(x)", "x <= y"), {"x": "-t", "y": "0"}),
    ],
)
def test_curves_through_functions(case, curve):
    problem, result = solved(*case)
    assert result.curve == curve
    assert ps.verify(problem, result.certificate.to_dict())


def test_a_curve_of_integers_for_a_maximum():
    j, k = ps.variable("j", domain="integer", lower=0), ps.variable("k", domain="integer")
    problem = ps.maximize(j + k, [3 * j == 7 * k + 21])
    assert_unbounded(problem, ps.solve(problem, threads=1))


def test_a_curve_through_a_matrix_inequality():
    x, y = ps.variable("x"), ps.variable("y")
    result = ps.solve(problem := ps.minimize(x - 3 * y, [ps.psd([[x, y], [y, x]])]), threads=1)
    assert ps.verify(problem, result.certificate).claim == "unbounded"
    slopes = [dict(terms).get(1, 0) for terms in result.certificate.to_dict()["curve"]]
    assert slopes[0] >= abs(slopes[1]) > 0


def test_a_forgotten_bound_in_a_long_chain():
    x, rng = ps.variables("x", 300, lower=0), random.Random(0)
    flows = [x[i] + rng.randint(1, 9) == x[i + 1] for i in range(299)]
    problem = ps.minimize(x[0] - Fraction(11, 10) * x[299], flows)
    assert_unbounded(problem, ps.solve(problem, threads=1))


def test_the_command_line(tmp_path, capsys):
    formulas, proof = ["--maximize", "x*y", "--subject-to", "x >= y"], str(tmp_path / "proof.json")
    assert main(["solve", *formulas, "--json", "--certificate", proof]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["proved"], set(printed["curve"])) == ("no_bound", True, {"x", "y"})
    assert main(["verify", *formulas, proof]) == 0
    assert "without end" in capsys.readouterr().out


MOTZKIN = "u^2*v^2*(u^2 + v^2 - 1)"


@pytest.mark.parametrize(
    ("optimum", "case"),
    [
        (-1 / 27, (MOTZKIN,)),
        (-1 / 27, (MOTZKIN, "-100 <= u <= 100", "-100 <= v <= 100")),
        (-2.7611869193, ("x^2 + 3*sin(2*x) + y^4 - x*y",)),
        (4 + 8**0.5, ("a^2 + 2*b^2 - b*d^2", "b >= 1", "a^2 - 2*a*b >= 1", "a^2 + 2*a*b >= 1", "d^2 <= b")),
    ],
)
def test_derived_boxes(optimum, case):
    problem, result = solved(*case)
    assert (result.status, result.proved, result.curve) == ("optimal", True, None)
    assert optimum - 1e-3 < result.verified_bound <= optimum == pytest.approx(result.value)
    assert ps.verify(problem, result.certificate.to_dict())


def test_a_derived_box_does_not_end_the_search_that_needs_none():
    _, result = solved("(y - x^2)^2 + x^2*(x/300 - 1)^2 - x")
    assert (result.status, result.proved, result.value < -300) == ("optimal", True, True)


def test_a_maximum_whose_leading_form_is_no_sum_of_squares():
    form = "x^4*y^2 + x^2*y^4 + z^6 - 3*x^2*y^2*z^2 + 0.01*(x^6 + y^6)"
    problem, result = solved(f"x*y - z - ({form})", sense="max")
    x, y, z = np.meshgrid(*[np.linspace(-3, 3, 61)] * 3)
    highest = eval(f"x*y - z - ({form})".replace("^", "**"), {"x": x, "y": y, "z": z}).max()
    assert (result.status, result.proved) == ("optimal", True)
    assert highest <= result.value <= result.verified_bound < highest + 0.3
    assert ps.verify(problem, result.certificate.to_dict())


def sightings(cameras):
    """A point in the plane is placed so that its images in line cameras best fit what they saw."""
    rng = np.random.default_rng(cameras)
    angles = np.linspace(0, 2.5, cameras)
    across, ahead = (
        np.column_stack([np.cos(angles), np.sin(angles)]),
        np.column_stack([-np.sin(angles), np.cos(angles)]),
    )
    seen = 300 * across @ [0.3, -0.2] / (ahead @ [0.3, -0.2] + 5) + rng.normal(size=cameras)
    point, errors = ps.variables("point", 2), ps.variables("errors", cameras)
    depths = ahead @ point + 5
    constraints = [errors * depths == 300 * across @ point - seen * depths, depths >= 0.1]
    fit = optimize.least_squares(lambda p: 300 * across @ p / (ahead @ p + 5) - seen, [0, 0])
    return ps.minimize(errors @ errors, constraints), 2 * fit.cost


@pytest.mark.parametrize("cameras", [3, 25])
def test_a_box_from_products_of_linear_constraints(cameras):
    problem, least = sightings(cameras)
    result = ps.solve(problem, threads=1)
    assert (result.status, result.proved) == ("optimal", True)
    assert result.steps[-1].description.endswith("in a derived box")
    assert result.verified_bound <= least == pytest.approx(result.value)
    assert ps.verify(problem, result.certificate.to_dict())


def test_linear_programs_give_no_box_where_better_points_lie_far_out():
    x, y, r = (ps.variable(name) for name in "xyr")
    constraints = [r * (x + y) == x - y, x + y >= 1]

    def box_of(*more):
        instance = Instance.of(ps.minimize(r**2, [*constraints, *more]), Options(), is_automatic=True)
        return linear_exterior(instance, 0.25, Meter(2.0))

    assert box_of() is None
    # Now |x - y| <= (x + y) / 2 leaves a wedge, whose far corner is (45 / 4, 15 / 4).
    shape, _ = box_of(3 * y - x / 3 <= 7.5)
    assert np.linalg.norm(np.divide([11.25, 3.75], shape["radii"])) < 1


def test_a_box_around_the_factors_does_not_hide_a_curve_in_the_others():
    diamond = [f"{a}x {b} y <= 1" for a in ("", "-") for b in "+-"]
    problem, result = solved("x*y + u - 1.001*v", *diamond, "u - v >= x^2")
    assert_unbounded(problem, result)
