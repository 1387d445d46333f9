"""The backend as its callers meet it."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import popsdp as ps
import popsdp.testing
from popsdp import families
from popsdp.plugins import SolverSettings
from popsdp.sdp import SDPStatus, residuals
from popsdp_backends.chordal import Chordal, forecast


def solve(sdp, **settings):
    return Chordal().solve(sdp, SolverSettings(**settings))


@pytest.fixture(scope="module")
def chain():
    return ps.relax(families.broyden_tridiagonal(40), order=2).sdp


@pytest.mark.parametrize("check", popsdp.testing.CHECKS)
def test_conformance(check):
    popsdp.testing.check_backend("chordal", check)


@pytest.mark.parametrize(
    ("family", "size", "order", "optimum", "accuracy"),
    [
        (families.chained_singular, 100, 2, 0.0, 1e-7),
        (families.broyden_tridiagonal, 500, 2, 0.0, 1e-7),
        (families.chained_wood, 500, 2, 1.0, 1e-6),
        (families.rosenbrock, 500, 2, 1.0, 1e-6),
        (families.quadratic_control, 1000, 1, 1.534946, 1e-6),
        (families.broyden_banded, 5, 3, 0.0, 1e-7),
    ],
)
def test_bounds_of_the_papers_families(family, size, order, optimum, accuracy):
    result = ps.relax(family(size), order=order).solve(backend="chordal", refine=False)
    assert result.bound == pytest.approx(optimum, abs=accuracy)


# The optimal values that SDPLIB publishes. The last three have no interior and need the QR factorization.
SDPLIB = {
    "arch0": 0.566517,
    "control2": 8.3,
    "mcp124-1": 141.9905,
    "theta2": 32.87917,
    "truss2": -123.3804,
    "hinf4": 274.764,
    "qap6": -381.44,
    "gpp100": -44.9435,
}


@pytest.mark.parametrize("name", SDPLIB)
def test_sdplib(corpus, name):
    solution = solve(ps.read_sdp(corpus / "sdplib" / f"{name}.dat-s"))
    assert solution.status is SDPStatus.OPTIMAL
    assert solution.sos_objective == pytest.approx(SDPLIB[name], rel=1e-5)
    assert residuals(solution).worst < 1e-7


@pytest.mark.parametrize(("name", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_sdplib_rays(corpus, name, status):
    solution = solve(ps.read_sdp(corpus / "sdplib" / f"{name}.dat-s"))
    assert solution.status == status
    assert residuals(solution).worst < 1e-8


def test_a_relaxation_that_is_unbounded_without_a_ray_is_not_called_optimal():
    x, y = ps.variables("x", 2)
    motzkin = ps.minimize(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)
    sdp = ps.relax(motzkin, order=3, reduce_basis=False, symmetry=False).sdp
    assert solve(sdp).status in (SDPStatus.INACCURATE, SDPStatus.UNBOUNDED)


def test_the_sos_residual_ends_at_rounding_level():
    solution = solve(ps.relax(families.random_constrained(20), order=2).sdp, tolerance=1e-6)
    assert residuals(solution).sos < 1e-14 < residuals(solution).gap


def test_an_unreachable_tolerance_costs_few_iterations(chain):
    reachable, unreachable = solve(chain, tolerance=1e-9), solve(chain, tolerance=1e-17)
    assert unreachable.iterations <= reachable.iterations + 15
    assert residuals(unreachable).worst <= residuals(reachable).worst


def test_iteration_limit_and_progress(chain):
    seen = []
    solution = solve(chain, options={"max_iterations": 5}, progress=seen.append)
    assert (solution.status, solution.iterations) == (SDPStatus.INACCURATE, 5)
    assert [iteration.number for iteration in seen] == [1, 2, 3, 4, 5]
    assert seen[-1].objective == pytest.approx(solution.moment_objective)


def test_time_limit_returns_the_best_iterate(chain, monkeypatch):
    def spend_an_hour(iteration):
        if iteration.number == 8:
            monkeypatch.setattr("time.monotonic", lambda: 1e18)

    solution = solve(chain, time_limit=3600, progress=spend_an_hour)
    assert (solution.status, solution.iterations) == (SDPStatus.LIMIT, 8)
    assert residuals(solution).sos < 1e-3


def test_an_interrupt_passes_through_and_blas_gets_its_threads_back(chain):
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def interrupt(_):
        assert blas_threads() == {1}
        raise KeyboardInterrupt

    solve(chain)
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            solve(chain, progress=interrupt)
        assert blas_threads() == before


@pytest.mark.parametrize("options", [{"max_iterations": -1}, {"max_refinements": 1.5}, {"tolerance": "low"}])
def test_bad_option_values(chain, options):
    with pytest.raises(ps.OptionError, match=next(iter(options))):
        solve(chain, options=options)


def test_refuses_a_factor_that_would_not_fit(monkeypatch):
    monkeypatch.setattr(forecast, "available_memory", lambda: 10**9)
    count = 100_000
    zeros, ones = np.zeros(count, dtype=int), np.ones(count)
    with pytest.raises(ps.TooLargeError, match="GB"):
        solve(ps.SDP.build(ones, [2], (zeros, zeros, zeros, np.arange(count), ones)))


def test_threads_agree_with_one_thread(monkeypatch):
    sdp = ps.relax(families.bilinear_control(4), order=2).sdp
    alone = solve(sdp, threads=1)
    monkeypatch.setattr("popsdp_backends.native.available_cores", lambda: 3)
    monkeypatch.setattr("popsdp_backends.chordal.workers._LEAST_SHARE", 1e-12)
    monkeypatch.setattr("popsdp_backends.chordal.factorization.SHARED_FLOPS", 1e6)
    shared = solve(sdp)
    assert (shared.status, shared.iterations) == (SDPStatus.OPTIMAL, alone.iterations)
    assert shared.sos_objective == pytest.approx(alone.sos_objective, abs=1e-10)


def objective(sdp):
    return solve(sdp).sos_objective


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_solves_side_by_side_and_after_a_fork(chain):
    expected = objective(chain)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(objective, [chain] * 3)) == pytest.approx([expected] * 3, abs=1e-12)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(objective, [chain]).get(60) == pytest.approx(expected, abs=1e-12)


def test_a_small_first_problem_loads_no_kernels():
    script = (
        "import sys, popsdp as ps; from popsdp import families;"
        "sdp = ps.relax(families.rosenbrock(10), order=2).sdp;"
        "print(ps.solve_sdp(sdp).backend, 'llvmlite' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["clarabel", "False"]


def test_the_estimate_is_the_same_before_and_after_the_kernels_load():
    script = (
        "import popsdp as ps; from popsdp import families; from popsdp_backends.chordal import Chordal;"
        "make = lambda: ps.relax(families.broyden_tridiagonal(300), order=2).sdp;"
        "before = Chordal().estimate(make()); ps.solve_sdp(make(), 'chordal');"
        "print(before == Chordal().estimate(make()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"


def test_a_start_near_the_answer_saves_iterations():
    sdp = ps.relax(families.quadratic_control(20)).sdp
    moved, solver = replace(sdp, f=1.01 * sdp.f), Chordal().prepare(sdp)
    cold, warm = (solver.solve(moved, SolverSettings(), start) for start in (None, solve(sdp)))
    assert warm.iterations < cold.iterations
    assert warm.sos_objective == pytest.approx(cold.sos_objective, abs=1e-7)


def test_a_kernel_that_does_not_return_costs_no_iterate(chain):
    released = threading.Event()
    seen = []

    def hang(iteration):
        seen.append(iteration)
        if iteration.number == 8:
            released.wait(60)

    solution = solve(chain, progress=hang, stop=lambda: len(seen) == 8)
    released.set()
    assert (solution.status, solution.iterations, solution.info) == (SDPStatus.LIMIT, 8, {})
    assert residuals(solution).sos < 1e-3
