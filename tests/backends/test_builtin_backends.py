import csv
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import popsdp as ps
from popsdp import families
from popsdp.plugins import Backend, SolverSettings
from popsdp.plugins.choice import rank_backends
from popsdp.plugins.registry import provided, unavailable_reason
from popsdp.plugins.solving import run_backend
from popsdp.sdp import SDP, SDPStatus
from popsdp.testing import check_backend
from popsdp.testing.cases import planted
from popsdp_backends import clarabel
from popsdp_backends.decomposition import decomposed_orders
from sdp_bank import CASES, SMALL_OPTIMUM, needs_backend, small_sdp


@pytest.fixture(params=["clarabel", "sdpa", "scs", "mosek"])
def backend(request):
    needs_backend(request.param)
    return request.param


def slow_sdp(size=60, count=12):
    """Lovász numbers of random graphs: many seconds for any solver at a tight tolerance."""
    random = np.random.default_rng(0)
    parts, variables = [], 0
    for block in range(count):
        row, column = np.triu_indices(size)
        edges = np.flatnonzero((row != column) & (random.random(len(row)) < 0.7))
        diagonal = np.arange(size)
        parts += [
            (block, row, column, -1, -1.0),
            (block, diagonal, diagonal, 0, 1.0),
            (block, row[edges], column[edges], 1 + variables + np.arange(len(edges)), 1.0),
        ]
        variables += len(edges)
    entries = np.hstack([np.broadcast_arrays(*part) for part in parts])
    return SDP.build(np.eye(1, variables + 1)[0], [size] * count, tuple(entries))


def test_conformance(backend):
    check_backend(backend)


def test_backends_agree_with_planted_solutions(backend):
    for seed in range(12):
        answer = planted((6, 4, 3), 25, 4, seed % 6, seed=seed)
        found = ps.solve_sdp(answer.sdp, backend, tolerance=1e-9)
        assert found.sos_objective == pytest.approx(answer.sos_objective, abs=2e-5)
        np.testing.assert_allclose(found.y, answer.y, atol=1e-3)


def test_large_data(backend):
    """min y0 + y1 with y0 y1 >= 1e12 lies far outside SDPA's default search region."""
    sdp = SDP.build([1, 1], [2], ([0, 0, 0], [0, 0, 1], [0, 1, 1], [0, -1, 1], [1, 1e6, 1]))
    found = ps.solve_sdp(sdp, backend)
    assert (found.status, found.moment_objective) == (SDPStatus.OPTIMAL, pytest.approx(2e6, rel=1e-6))


def test_a_row_that_is_constant_and_false(backend):
    sdp = SDP.build([1], G=[[1], [0]], h=[0, -1])
    assert ps.solve_sdp(sdp, backend).status is SDPStatus.INFEASIBLE


@pytest.mark.parametrize(
    ("name", "option"), [("clarabel", "max_iter"), ("sdpa", "maxIteration"), ("scs", "max_iters")]
)
def test_native_options_pass_through(name, option):
    needs_backend(name)
    sdp = CASES["one block"].sdp
    found = ps.solve_sdp(sdp, name, backend_options={option: 2})
    assert (found.status, found.iterations) == (SDPStatus.INACCURATE, 2)
    with pytest.raises(ps.OptionError):
        ps.solve_sdp(sdp, name, backend_options={option: "two"})


def test_verbose_prints_the_solvers_log(backend, capfd):
    ps.solve_sdp(small_sdp(), backend, verbose=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert backend in err.lower()


def test_the_time_limit_stops_a_long_solve(backend):
    found = ps.solve_sdp(slow_sdp(), backend, tolerance=1e-14, time_limit=0.3)
    assert found.status is SDPStatus.LIMIT


def test_ctrl_c_stops_a_long_solve(backend):
    sdp, handler = slow_sdp(), signal.getsignal(signal.SIGINT)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ps.solve_sdp(sdp, backend, tolerance=1e-14)
    finally:
        timer.cancel()
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_first_ctrl_c_that_only_sets_stop_ends_a_long_solve(backend):
    sdp, stop = slow_sdp(), threading.Event()
    handler = signal.signal(signal.SIGINT, lambda *_: stop.set())
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        found = run_backend(sdp, backend, SolverSettings(tolerance=1e-14, stop=stop.is_set))
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert found.status is SDPStatus.LIMIT


@pytest.mark.parametrize(("name", "in_child"), [("chordal", False), ("clarabel", False), ("clarabel", True)])
def test_stop_returns_the_iterate(name, in_child, monkeypatch):
    monkeypatch.setattr(clarabel, "_IN_CHILD_SECONDS", 0 if in_child else 1e9)
    monkeypatch.setattr("popsdp_backends.limits._STOP_SECONDS", 60)
    steps = []
    settings = SolverSettings(tolerance=1e-14, progress=steps.append, stop=lambda: len(steps) >= 2)
    found = run_backend(slow_sdp(30, 4), name, settings)
    assert (found.status, found.y.any()) == (SDPStatus.LIMIT, True)


def test_solving_from_other_threads(backend):
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda _: ps.solve_sdp(small_sdp(), backend), range(4)):
            assert found.sos_objective == pytest.approx(SMALL_OPTIMUM, abs=1e-5)


@pytest.mark.parametrize("in_thread", [False, True])
def test_clarabel_in_process_stops_at_ctrl_c(in_thread, monkeypatch):
    monkeypatch.setattr(clarabel, "_IN_THREAD_SECONDS", 0 if in_thread else 1)
    steps = []

    def interrupt(step):
        steps.append(step)
        if len(steps) == 1:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.3)  # the main thread's turn to take the signal

    with pytest.raises(KeyboardInterrupt):
        run_backend(CASES["one block"].sdp, "clarabel", SolverSettings(progress=interrupt))
    assert len(steps) < 3


@pytest.mark.parametrize("verbose", [False, True])
def test_clarabel_reports_progress_here_and_from_a_child(verbose):
    steps = []
    found = run_backend(small_sdp(), "clarabel", SolverSettings(progress=steps.append, verbose=verbose))
    assert [step.number for step in steps] == list(range(found.iterations + 1))
    assert steps[-1].objective == pytest.approx(SMALL_OPTIMUM, abs=1e-6)
    assert steps[-1].error < 1e-7


@pytest.mark.parametrize("in_thread", [False, True])
def test_a_clarabel_panic_is_one_error_and_prints_nothing(in_thread):
    """Clarabel panics at a row-major matrix. What others write meanwhile must still arrive."""
    script = f"""
import os, sys, popsdp as ps
from popsdp.testing.cases import planted
from popsdp_backends import clarabel

def row_major(form, sdp, matrix=clarabel.ConeForm.matrix):
    os.write(2, b"native\\n")
    print("python", file=sys.stderr)
    return matrix(form, sdp).tocsr()

clarabel.ConeForm.matrix, clarabel._IN_THREAD_SECONDS = row_major, {0 if in_thread else 1}
try:
    ps.solve_sdp(planted((4,), 5).sdp, "clarabel")
except ps.BackendError as error:
    print(error)
os.write(2, b"after")
"""
    environment = {**os.environ, "RUST_BACKTRACE": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    (line,) = done.stdout.splitlines()
    assert line.startswith("Clarabel panicked: ")
    assert done.stderr == "python\nnative\nafter"


def test_a_time_limit_that_is_not_reached_changes_nothing(backend):
    free, limited = (ps.solve_sdp(small_sdp(), backend, time_limit=limit) for limit in (None, 600))
    assert limited.status is SDPStatus.OPTIMAL
    np.testing.assert_array_equal(limited.y, free.y)


def test_every_available_backend_is_ranked_for_a_long_chain():
    """The chordal estimate calls SciPy's graph routines only from this size on."""
    sdp = ps.relax(families.rosenbrock(300), order=2).sdp
    available = {name for name, found in provided(Backend).items() if not unavailable_reason(found)}
    assert {found.name for found, _ in rank_backends(sdp)} >= available & {
        "chordal",
        "clarabel",
        "sdpa",
        "scs",
    }


def test_clarabel_takes_a_large_block_that_decomposes():
    """min y with y I + (the adjacency matrix of a path) PSD is 2 cos(pi / (n + 1))."""
    size = 300
    row, column = np.r_[:size, : size - 1], np.r_[:size, 1:size]
    sdp = SDP.build([1], [size], (0 * row, row, column, (row == column) - 1, np.ones(len(row))))
    assert decomposed_orders(sdp).tolist() == [2] * (size - 1)
    assert ps.solve_sdp(sdp, "clarabel").sos_objective == pytest.approx(2 * np.cos(np.pi / (size + 1)))


def test_loading_the_plugins_imports_no_solver():
    code = (
        "import sys; from popsdp.plugins import Backend, registry; registry.provided(Backend); "
        "print({'clarabel', 'sdpap', 'scs', 'mosek'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    "name", ["control1", "control2", "hinf4", "infd1", "infp1", "mcp124-1", "truss1", "truss4"]
)
@pytest.mark.parametrize("backend", ["auto", "clarabel", "sdpa"])
def test_sdplib(corpus, backend, name):
    if backend != "auto":
        needs_backend(backend)
    with (corpus / "reference.csv").open() as table:
        known = {row["file"]: row["best_known"] for row in csv.DictReader(table)}[f"sdplib/{name}.dat-s"]
    found = ps.solve_sdp(ps.read_sdp(corpus / "sdplib" / f"{name}.dat-s"), backend)
    if "infeasible" in known:
        assert found.status == {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}[known]
    else:
        assert found.moment_objective == pytest.approx(float(known), rel=1e-5)


def test_every_estimate_counts_the_fill_between_small_blocks():
    def seconds(partners):
        """Of 4,000 blocks of order 2, each of which holds three variables."""
        block, count = np.arange(4000), 4000
        variables = np.concatenate([block, *partners])
        row, column = np.repeat([0, 0, 1], count), np.repeat([0, 1, 1], count)
        entries = np.tile(block, 3), row, column, variables, np.ones(3 * count)
        sdp = ps.SDP.build(np.ones(count), np.full(count, 2), entries)
        return {backend.name: estimate.seconds for backend, estimate in rank_backends(sdp)}

    rng = np.random.default_rng(0)
    ring = seconds([np.roll(np.arange(4000), shift) for shift in (1, 2)])
    tangle = seconds([rng.permutation(4000) for _ in range(2)])
    assert tangle["clarabel"] > 5 * ring["clarabel"]
    assert min(tangle.keys() - {"scs", "mosek"}, key=tangle.get) == "chordal"
