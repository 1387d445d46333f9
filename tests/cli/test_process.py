"""What only a real process shows, and progress."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from popsdp.cli.progress import Progress

COMMAND = [sys.executable, "-m", "popsdp"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def test_help_loads_no_solver():
    code = (
        "import sys, popsdp.cli; popsdp.cli.main(['solve', '--help']); print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    heavy = {"clarabel", "scs", "mosek", "sdpap", "llvmlite", "scipy", "matplotlib", "distributed"}
    assert heavy.isdisjoint(loaded.split())


@posix_only
def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    ran = subprocess.run([*COMMAND, "--help"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (ran.returncode, ran.stderr) == (141, b"")


@posix_only
def test_ctrl_c_ends_the_command_and_its_workers(popsdp):
    popsdp("generate broyden-banded --size 20 -o slow.gms")
    command = [*COMMAND, "solve", "slow.gms", "slow.gms", "--jobs", "2", "--quiet", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while len(workers := psutil.Process(process.pid).children()) < 2 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, err) == (130, b"popsdp: interrupted\n")
    # A worker hands over what it has if it has started in time, which depends on the machine's load.
    assert all("interrupted" in json.loads(line)["message"] for line in out.splitlines())
    assert not any(worker.is_running() for worker in workers)


def test_long_work_shows_each_step_on_standard_error(popsdp, monkeypatch):
    monkeypatch.setattr("popsdp.cli.progress.QUIET_SECONDS", 0)
    line = (
        "solve --minimize x*y+y*z+x*z+w^2 --subject-to x^2==1 --subject-to y^2==1 --subject-to z^2==1 --json"
    )
    ran = popsdp(line)
    assert len(ran.document["steps"]) > 1
    assert all(f"{step['description']}: bound" in ran.err for step in ran.document["steps"])
    assert popsdp(line + " --quiet").err == ""


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_silent_solver_still_shows_progress(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr("popsdp.cli.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    shown, deadline = "", time.monotonic() + 10
    progress = Progress()
    progress("[red]a\x1b.gms: solving")
    with progress:
        while "solving" not in shown and time.monotonic() < deadline:
            time.sleep(0.02)
            shown += capsys.readouterr().err
    assert "[red]a\\x1b.gms: solving" in shown
