"""Runs a solver in a child process, which can be silenced and stopped, and whose death harms nobody.

The child is a fresh interpreter that never imports ``__main__``, so it works from notebooks, unguarded
scripts and daemon workers. After a short job it waits for the next, which saves the start-up time.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any, cast

from popsdp.errors import BackendError, OptionError
from popsdp.machine import available_cores
from popsdp.plugins import SolverSettings
from popsdp.sdp import SDP, SDPSolution, SDPStatus
from popsdp_backends.child_main import GREETING, STOP
from popsdp_backends.limits import POLL_SECONDS, Limits

Solver = Callable[[SDP, SolverSettings], SDPSolution]

_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from popsdp_backends.child_main import serve; serve()"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
_SHORT_JOB_SECONDS = 5.0  # after a longer one the child may hold much memory, and a new one costs little


class _Child:
    def __init__(self, threads: int | None) -> None:
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads or available_cores()))
        watched, held = os.pipe()
        self._lifeline = os.fdopen(held, "wb")
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-c", _BOOT, str(watched), *map(os.path.abspath, sys.path)],
                pass_fds=[watched] if sys.platform == "linux" else [],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, **limits} if threads else {**limits, **os.environ},
                # Ctrl-C goes to the parent alone, which then stops the child.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self._lifeline.close()
            raise BackendError(f"cannot start a process for the solver: {error}") from error
        finally:
            os.close(watched)
        self.threads = threads
        self.verbose = False
        self.messages: queue.Queue[tuple[str, Any]] = queue.Queue()
        self.last_lines: deque[str] = deque(maxlen=2)
        self._outgoing: queue.Queue[bytes | None] = queue.Queue()
        pumps = (self._write, self._listen, self._log)
        self._pumps = [threading.Thread(target=pump, daemon=True) for pump in pumps]
        for pump in self._pumps:
            pump.start()

    def send(self, message: bytes) -> None:
        """Returns at once, since a full pipe blocks until the child has started."""
        self._outgoing.put(message)

    def stop(self) -> None:
        self.process.kill()
        self._outgoing.put(None)
        self.process.wait()
        self._lifeline.close()
        for pump in self._pumps:
            pump.join(1.0)

    def _write(self) -> None:
        # `_listen` reports the child's death.
        with contextlib.suppress(OSError, ValueError), cast(IO[bytes], self.process.stdin) as stream:
            while message := self._outgoing.get():
                stream.write(message)
                stream.flush()
                del message

    def _listen(self) -> None:
        with cast(IO[bytes], self.process.stdout) as stream, contextlib.suppress(Exception):
            if any(line.endswith(GREETING) for line in stream):
                while True:
                    self.messages.put(pickle.load(stream))
        self.messages.put(("ended", None))

    def _log(self) -> None:
        with cast(IO[bytes], self.process.stderr) as stream:
            for raw in stream:
                line = raw.decode(errors="replace").rstrip()
                if line:
                    self.last_lines.append(line.strip())
                if self.verbose:
                    print(line, file=sys.stderr, flush=True)


_idle: dict[int, _Child] = {}  # by the parent's process id, so that a fork never uses its parent's child


def solve_in_child(
    name: str,
    solver: Solver,
    sdp: SDP,
    settings: SolverSettings,
    *,
    can_stop: bool = False,
    keep: bool = False,
) -> SDPSolution:
    """``solver(sdp, settings)``, for a module-level function. It is killed if it overruns its limits.

    ``can_stop`` says that it polls ``settings.stop``, and so is worth waiting for. With ``keep`` the child
    waits for another job however long this one took.
    """
    limits = Limits(settings)
    portable = replace(settings, options=dict(settings.options), progress=None, stop=None)
    try:
        job = pickle.dumps((solver, sdp, portable, limits.deadline, os.getcwd()), pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise OptionError(f"the options of {name} must be plain values: {error}") from error
    child = _take_child(settings.threads)
    child.verbose = settings.verbose
    reusable = False
    try:
        child.send(job)
        del job
        kind, content = _await_answer(child, settings, limits, can_stop)
        # Stopping a verbose child is what makes sure that all of its log has been printed.
        is_wanted = keep or time.monotonic() - limits.started < _SHORT_JOB_SECONDS
        reusable = kind == "solved" and is_wanted and not (settings.verbose or limits.is_stopped)
    finally:
        if not reusable or _idle.setdefault(os.getpid(), child) is not child:
            child.stop()
    if kind == "solved":
        return SDPSolution(sdp, **content)
    if kind == "late":
        return SDPSolution.zeros(sdp, SDPStatus.LIMIT)
    if kind == "raised":
        raise content
    code = child.process.returncode
    how = f"signal {-code}" if code < 0 else f"exit code {code}"
    raise BackendError(": ".join([f"{name} ended without an answer ({how})", *child.last_lines]))


def _take_child(threads: int | None) -> _Child:
    child = _idle.pop(os.getpid(), None)
    if child is not None:
        if child.threads == threads and child.process.poll() is None:
            child.last_lines.clear()
            return child
        child.stop()
    return _Child(threads)


def _await_answer(child: _Child, settings: SolverSettings, limits: Limits, can_stop: bool) -> tuple[str, Any]:
    is_told = False
    while not limits.are_overrun():
        if limits.is_stopped and not is_told:
            if not can_stop:
                break
            child.send(pickle.dumps(STOP))
            is_told = True
        try:
            kind, content = child.messages.get(timeout=POLL_SECONDS)
        except queue.Empty:
            continue
        if kind == "ended":
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.process.wait(1.0)  # for its own exit code
        if kind != "progress":
            return kind, content
        if settings.progress:
            settings.progress(content)
    return "late", None


@atexit.register
def _stop_idle_child() -> None:
    if child := _idle.pop(os.getpid(), None):
        child.stop()
