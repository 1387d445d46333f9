import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

import misbehaving_solvers as solvers
import popsdp as ps
from popsdp.plugins import SolverSettings
from popsdp.sdp import SDPStatus
from popsdp_backends.child_process import solve_in_child
from sdp_bank import SMALL_OPTIMUM, needs_backend, small_sdp
from slow_handler import WAIT_SECONDS, slow_handler


def run(solver, **settings):
    return solve_in_child("the solver", solver, small_sdp(), SolverSettings(**settings))


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (solvers.exits, r"without an answer \(exit code 0\): block of size 0"),
        (solvers.is_killed, r"without an answer \(signal 9\)"),
        (solvers.raises, "ZeroDivisionError"),
    ],
)
def test_a_solvers_death_is_an_error(solver, cause, capfd):
    with pytest.raises(ps.BackendError, match=cause):
        run(solver)
    assert capfd.readouterr() == ("", "")


def test_a_child_is_reused_until_it_overruns(monkeypatch):
    monkeypatch.setattr("popsdp_backends.child_process._SHORT_JOB_SECONDS", 3600)
    first = run(solvers.tells_its_process).info["process"]
    assert run(solvers.tells_its_process).info["process"] == first != os.getpid()
    assert run(solvers.hangs, time_limit=0.1).status is SDPStatus.LIMIT
    assert not psutil.pid_exists(first)


def test_ctrl_c_kills_a_busy_child():
    def interrupt(process):
        raise KeyboardInterrupt(psutil.Process(process))

    with pytest.raises(KeyboardInterrupt) as caught:
        run(solvers.hangs, progress=interrupt)
    assert not caught.value.args[0].is_running()


def test_a_stop_set_by_a_slow_signal_handler_is_seen(monkeypatch):
    monkeypatch.setattr("popsdp_backends.child_process.POLL_SECONDS", WAIT_SECONDS)
    stop = threading.Event()
    with slow_handler(stop.set) as timer:
        found = run(solvers.hangs, progress=lambda _: timer.start(), stop=stop.is_set)
    assert found.status is SDPStatus.LIMIT


def test_an_unguarded_script_and_its_daemon_worker(tmp_path, fixtures):
    needs_backend("sdpa")
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, popsdp as ps\n"
        f"sdp = ps.read_sdp({str(fixtures / 'sdp' / 'small.dat-s')!r})\n"
        "def solve(_): return ps.solve_sdp(sdp, 'sdpa').moment_objective + 7\n"
        "print(solve(0))\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool: print(*pool.map(solve, [0]))\n"
        "print(solve(0))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert [float(word) for word in done.stdout.split()] == pytest.approx([SMALL_OPTIMUM] * 3, abs=1e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="relies on SIGIO")
def test_a_busy_child_dies_with_its_parent(fixtures):
    code = (
        "import misbehaving_solvers, popsdp as ps; from popsdp_backends.child_process import *; "
        "settings = SolverSettings(progress=lambda process: print(process, flush=True)); "
        "solve_in_child('', misbehaving_solvers.hangs, ps.SDP.build([]), settings)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=fixtures.parent / "tests", stdout=subprocess.PIPE
    ) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    deadline = time.monotonic() + 10
    try:
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)
    except psutil.NoSuchProcess:
        pass
