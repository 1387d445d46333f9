from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import popsdp as ps
from popsdp.plugins import Backend, Estimate
from popsdp.plugins.choice import forecast, smaller_form
from popsdp.plugins.workspace import Workspace
from popsdp.sdp import SDP, SDPSolution, SDPStatus, residuals
from popsdp.sdp.elimination import Eliminated
from popsdp.sdp.pivoting import choose_pivots
from popsdp.testing.cases import bank
from random_problems import chain_problem, swing_up
from sdp_bank import registered


def through_the_elimination(sdp):
    eliminated = Eliminated.if_possible(sdp)
    assert len(eliminated.sdp.c) < len(sdp.c)
    return eliminated.restore(ps.solve_sdp(eliminated.sdp, backend="clarabel"))


def with_combined_rows(sdp, error):
    """With five more equalities that follow from the others, but for ``error`` in their right sides."""
    weights = np.random.default_rng(0).normal(size=(5, len(sdp.f)))
    weights[np.abs(weights) < 1.2] = 0
    rows = sparse.vstack([sdp.E, sparse.csr_array(weights) @ sdp.E], format="csr")
    return replace(sdp, E=sparse.csr_array(rows), f=np.append(sdp.f, weights @ sdp.f + error))


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_smaller_sdp_has_the_same_solution(seed):
    sdp = ps.relax(chain_problem(seed, kinds=("equality", "equality", "inequality"))[0], order=2).sdp
    restored = through_the_elimination(sdp)
    assert residuals(restored).worst < 1e-5
    assert restored.sos_objective == pytest.approx(ps.solve_sdp(sdp, "clarabel").sos_objective, abs=1e-5)


def test_known_solutions_and_rays_come_back():
    cases = [case for case in bank().values() if Eliminated.if_possible(case.sdp)]
    assert {case.status for case in cases} == {"optimal", "infeasible", "unbounded"}
    for case in cases:
        restored = through_the_elimination(case.sdp)
        assert restored.status is case.status
        assert residuals(restored).worst < 1e-6
        if case.answer is not None:
            assert restored.y == pytest.approx(case.answer.y, abs=1e-3)
            assert restored.v == pytest.approx(case.answer.v, abs=1e-3)


def test_a_solution_of_zeros_is_a_point_unless_time_ran_out():
    eliminated = Eliminated.if_possible(SDP.build([0, 0], G=np.eye(2), h=[0, 0], E=[[1, 1]], f=[3]))
    found, blank = (
        eliminated.restore(SDPSolution.zeros(eliminated.sdp, status))
        for status in (SDPStatus.OPTIMAL, SDPStatus.LIMIT)
    )
    assert (found.y.sum(), blank.y.sum()) == (3, 0)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_rounding_of_dependent_rows_makes_no_new_constraint(seed):
    sdp = ps.relax(chain_problem(seed, kinds=("equality", "equality"))[0], order=2).sdp
    restored = through_the_elimination(with_combined_rows(sdp, 0))
    assert residuals(restored).worst < 1e-5
    assert restored.sos_objective == pytest.approx(ps.solve_sdp(sdp, "clarabel").sos_objective, abs=1e-5)

    contradicted = through_the_elimination(with_combined_rows(sdp, 0.1))
    assert contradicted.status is SDPStatus.INFEASIBLE
    assert residuals(contradicted).worst < 1e-5


def chain_of_rows(size, ratio):
    """y[k + 1] = ratio y[k] + 1, with the constant in a last column."""
    steps = sparse.eye_array(size - 1, size, k=1) - ratio * sparse.eye_array(size - 1, size)
    return sparse.csr_array(sparse.hstack([steps, -np.ones((size - 1, 1))]))


def test_a_long_chain_is_solved_in_few_rounds():
    rows = chain_of_rows(20_000, -1.0)
    pivots = choose_pivots(rows, np.ones(20_000, dtype=int))
    assert len(pivots.rows) > 19_000
    assert abs(rows[pivots.rows] @ pivots.substitution).max() == 0


def test_a_substitution_that_would_magnify_errors_is_refused():
    rows = chain_of_rows(3, 1.0)[:, :-1]
    for constant, is_refused in ((1.0, False), (1e6, True)):
        sdp = SDP.build(np.ones(3), G=np.eye(3), h=np.zeros(3), E=rows, f=[constant] * 2)
        assert (Eliminated.if_possible(sdp) is None) == is_refused


def test_auto_eliminates_and_a_named_backend_gets_the_sdp_as_it_is():
    class Watching(Backend):
        name = "watching"

        def estimate(self, sdp):
            return Estimate(0.12 + 1e-5 * len(sdp.f), 0)

        def solve(self, sdp, settings):
            seen.append(len(sdp.c))
            return SDPSolution.zeros(sdp, SDPStatus.LIMIT)

    sdp, seen = ps.relax(swing_up(20), order=2).sdp, []
    assert forecast(sdp, "auto").seconds < 0.7 * forecast(sdp, "chordal").seconds
    with registered(backends=[Watching()]):
        for name in ("auto", "watching"):
            found = ps.solve_sdp(sdp, name)
            assert (found.sdp, found.status, found.y.any()) == (sdp, SDPStatus.LIMIT, False)
    assert 2 * seen[0] < seen[1] == len(sdp.c)


def test_new_values_of_one_pattern_get_their_own_elimination():
    sdp, workspace = ps.relax(swing_up(20), order=2).sdp, Workspace()
    for given in (sdp, replace(sdp, c=-sdp.c)):
        assert smaller_form(given, workspace).original is given


def test_a_bound_from_the_smaller_sdp_is_proved_exactly():
    problem = swing_up(14)
    assert isinstance(smaller_form(ps.relax(problem, order=2).sdp, Workspace()), Eliminated)
    result = ps.solve(problem, order=2)
    assert result.status == "optimal"
    assert ps.verify(problem, result.certificate).bound == result.verified_bound
