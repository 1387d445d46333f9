from dataclasses import replace

import numpy as np
import pytest

from popsdp.sdp import SDP, SDPSolution, SDPStatus, infer_status, join_equalities, residuals, split_equalities
from popsdp.sdp.status import check_status
from sdp_bank import CASES

EXACT = CASES["constant term"].answer


def scalar(sdp, status, y=0.0, u=()):
    return SDPSolution(sdp, status, [y], [], u, [])


def test_an_exact_solution_has_no_residual():
    assert residuals(EXACT).worst < 1e-13
    for claim in (SDPStatus.OPTIMAL, SDPStatus.INACCURATE):
        assert check_status(replace(EXACT, status=claim))[0].status is SDPStatus.OPTIMAL


@pytest.mark.parametrize(("part", "side"), [("y", "moment"), ("gram", "sos"), ("u", "sos"), ("v", "sos")])
def test_an_error_in_any_part_costs_the_status(part, side):
    wrong = replace(EXACT, **{part: getattr(EXACT, part) + 1e-3})
    assert getattr(residuals(wrong), side) > 1e-5
    checked, _ = check_status(wrong)
    assert (checked.status, checked.info["claimed"]) == (SDPStatus.INACCURATE, "optimal")
    assert check_status(wrong, tolerance=1e-2)[0].status is SDPStatus.OPTIMAL


def test_true_rays_stand():
    empty = SDP.build([1], G=[[1], [-1]], h=[-2, 1])
    assert check_status(scalar(empty, SDPStatus.INFEASIBLE, u=[1, 1]))[0].status is SDPStatus.INFEASIBLE
    open_ended = SDP.build([-1], G=[[1]], h=[0])
    assert check_status(scalar(open_ended, SDPStatus.UNBOUNDED, 1, [0]))[0].status is SDPStatus.UNBOUNDED


def test_large_data_does_not_make_a_ray():
    far = SDP.build([1], G=[[1]], h=[-1e9])
    assert check_status(scalar(far, SDPStatus.INFEASIBLE, u=[1e-9]))[0].status is SDPStatus.INACCURATE
    steep = SDP.build([-1e9], G=[[-1]], h=[1])
    assert check_status(scalar(steep, SDPStatus.UNBOUNDED, 1e-9, [0]))[0].status is SDPStatus.INACCURATE


def test_a_status_is_inferred_from_a_diverging_iterate():
    empty = SDP.build([1], G=[[1], [-1]], h=[-2, 1])
    assert (
        infer_status(scalar(empty, SDPStatus.INACCURATE, 1.5, [1e9 + 1, 1e9])).status is SDPStatus.INFEASIBLE
    )
    assert infer_status(scalar(empty, SDPStatus.INFEASIBLE, 1.5, [11, 10])).status is SDPStatus.INACCURATE
    assert infer_status(replace(EXACT, status=SDPStatus.INACCURATE)).status is SDPStatus.OPTIMAL


def test_split_equalities_keep_the_solution():
    split = split_equalities(EXACT.sdp)
    u = np.concatenate([EXACT.u, np.maximum(EXACT.v, 0) + 3, np.maximum(-EXACT.v, 0) + 3])
    paired = replace(EXACT, sdp=split, u=u, v=[])
    assert residuals(paired).worst < 1e-13
    np.testing.assert_allclose(join_equalities(paired, EXACT.sdp).v, EXACT.v)


def test_a_gram_matrix_that_overflows_a_factorization_is_outside_the_cone():
    sdp = SDP.build([1.0], [3], ([0], [1], [1], [0], [1.0]))
    gram = np.array([1e-300, 0.0, 1.0, 1e300, 0.0, 1.0])
    solution = replace(SDPSolution.zeros(sdp, SDPStatus.OPTIMAL), gram=gram)
    assert residuals(solution).sos > 1e299
