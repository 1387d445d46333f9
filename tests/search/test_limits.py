"""Limits are kept by counting before building, and by asking between steps. No test here reads the clock."""

from dataclasses import replace

import numpy as np
import pytest

import popsdp as ps
from popsdp import families
from popsdp.options import Options
from popsdp.relaxation import dependent_rows
from popsdp.relaxation.expansion import Expansion
from popsdp.relaxation.size import SizeLimit, TooSlowError
from popsdp.search.building import build
from popsdp.search.instance import Instance
from popsdp.search.limits import Limits
from popsdp.sparsity.chordal import chordal_extension
from popsdp.sparsity.graph import neighbours_of


def compiled(problem, limit, **options):
    instance = Instance.of(problem, Options(**options))
    return build(instance, instance.box, None, instance.options, limit)


def test_a_hopeless_relaxation_is_refused_by_counting(monkeypatch):
    side = ps.variables("side", 100, domain="spin")
    pairs = np.random.default_rng(0).integers(100, size=(2, 500))
    problem = ps.maximize(side[pairs[0]] @ side[pairs[1]])
    assert compiled(problem, SizeLimit(60), order=1).order == 1
    monkeypatch.setattr(Expansion, "of", pytest.fail)
    with pytest.raises(TooSlowError):
        compiled(problem, SizeLimit(60), order=2)


def test_the_memory_limit_is_kept_before_anything_is_built(monkeypatch):
    monkeypatch.setattr("popsdp.relaxation.size.available_memory", lambda: 1e6)
    assert ps.relax(families.broyden_tridiagonal(10)).order == 2
    monkeypatch.setattr(Expansion, "of", pytest.fail)
    with pytest.raises(ps.TooLargeError, match=r"0\.001 GB may be used"):
        ps.relax(families.broyden_tridiagonal(1000))


def test_entangled_equalities_are_refused_from_a_part_of_them(monkeypatch):
    x, weights = ps.variables("x", 10), np.random.default_rng(0).uniform(1, 2, (5, 10))
    problem = ps.minimize(np.sum(x**4), [weights @ x == 1])
    options = {"order": 2, "reduce_equalities": False, "reduce_basis": False}
    sizes, factor = [], dependent_rows.splu
    monkeypatch.setattr(
        dependent_rows, "splu", lambda m, *a, **k: sizes.append(m.shape[0]) or factor(m, *a, **k)
    )
    with pytest.raises(TooSlowError, match="972 entangled equalities"):
        compiled(problem, SizeLimit(1), **options)
    assert 0 < max(sizes) <= 972 // 2
    assert len(compiled(problem, SizeLimit(60), **options).sdp.f) == 1001 - 126


def test_a_chain_of_equalities_is_not_refused_for_the_steep_growth_of_its_first_rows():
    stated = families.bilinear_control(12)
    rows = np.reshape([constraint.polynomial for constraint in stated.constraints], (-1, 4))
    steps = [constraint for first, *others in rows for constraint in (first == 0, np.array(others) == first)]
    assert len(compiled(ps.minimize(stated.objective, steps), SizeLimit(25), order=2).sdp.f) > 5000


def test_an_ordering_can_be_stopped():
    ring, steps = np.arange(50), []
    graph = neighbours_of(ring, np.roll(ring, 1), 50)
    assert chordal_extension(graph, "auto", check=lambda: steps.append(0)).later.sizes.max() == 2
    assert len(steps) > 40


@pytest.mark.parametrize("polls", [0, 3, 10, 30, 100, 300])
def test_a_run_stopped_at_any_point_says_only_what_is_true(polls, monkeypatch):
    problem, asked = families.max_cut(24), []
    optimum = ps.solve(problem, threads=1).value
    monkeypatch.setattr(Limits, "stop", lambda _: len(asked) >= polls or bool(asked.append(0)))
    result = ps.solve(problem, threads=1)
    assert result.status in ("limit", "gap_open", "optimal")
    assert result.value is None or result.value <= optimum
    if result.status == "limit":
        assert polls < 300
        assert "raise time_limit" in result.message
    else:
        assert ps.verify(problem, result.certificate).bound >= optimum


def test_a_solver_that_uses_all_its_time_leaves_some_for_finding_a_point(monkeypatch):
    clock = [0.0]

    def slow_solver(sdp, backend, settings, workspace):
        solution = ps.solve_sdp(sdp, "clarabel", backend_options={"max_iter": 3})
        clock[0] += settings.time_limit + 1
        return replace(solution, status="limit")

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr("popsdp.search.evaluate.run_backend", slow_solver)
    result = ps.solve(ps.families.broyden_tridiagonal(5), order=2, time_limit=100)
    assert result.value == pytest.approx(0, abs=1e-8)
