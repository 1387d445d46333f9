"""BLAS has one thread while popsdp's own code runs, and gets its threads back."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import popsdp as ps
from popsdp import sos
from popsdp.blas import blas_threads
from popsdp.plugins import Backend
from popsdp.search import evaluate
from popsdp.sos import findings
from popsdp_backends.clarabel import ClarabelBackend
from sdp_bank import registered

x = ps.variable("x")


def threads():
    return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        if threads() != 2:
            pytest.skip("this BLAS has no threads")
        yield
        assert threads() == 2


def watch(monkeypatch, module, name):
    seen, function = set(), getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *given, **named: seen.add(threads()) or function(*given, **named)
    )
    return seen


@pytest.mark.parametrize(
    "solve",
    [
        ps.solve,
        lambda problem: ps.relax(problem).solve(),
        lambda problem: ps.prepare(problem).solve(),
    ],
)
def test_the_search_for_points_has_one_thread(solve, monkeypatch):
    seen = watch(monkeypatch, evaluate, "search_near")
    assert solve(ps.minimize(x**4 - x)).status == "optimal"
    assert seen == {1}


def test_rounding_a_sum_of_squares_has_one_thread(monkeypatch):
    seen = watch(monkeypatch, findings.Solver, "solve")
    assert sos.decompose(x**4 - x + 1).status == "sos"
    assert seen == {1}


def test_a_plugin_has_the_users_threads():
    class Watching(Backend):
        name = "watching"

        def solve(self, sdp, settings):
            seen.append(threads())
            return ClarabelBackend().solve(sdp, settings)

    seen = []
    with registered(backends=[Watching()]):
        assert ps.solve(ps.minimize(x**4 - x), backend="watching").status == "optimal"
    assert set(seen) == {2}


def test_limits_that_overlap_in_two_threads_end_with_the_last():
    entered, may_leave = threading.Event(), threading.Event()

    def outlast():
        with blas_threads(1):
            entered.set()
            may_leave.wait()

    other = threading.Thread(target=outlast)
    with blas_threads(1):
        other.start()
        entered.wait()
    meanwhile = threads()
    may_leave.set()
    other.join()
    assert meanwhile == 1
