"""The child's side of `popsdp_backends.child_process`: jobs on standard input, answers on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from popsdp.errors import BackendError, BackendUnavailableError, PopsdpError, TooLargeError

GREETING = b"popsdp solver process\n"
"""Marks the end of whatever the interpreter's start-up printed."""
STOP = "stop"
"""Sent in place of a job, it asks the running solver for its best iterate."""


def serve() -> None:
    """Answer jobs until the parent closes the pipe."""
    _die_with_parent(int(sys.argv[1]))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # what Ctrl-C means is for the parent to say
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints joins its log
    channel.write(GREETING)

    def send(kind: str, content: object) -> None:
        pickle.dump((kind, content), channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    jobs: queue.Queue[tuple[Any, ...]] = queue.Queue()
    stop = threading.Event()
    threading.Thread(target=_listen, args=(jobs, stop), daemon=True).start()
    while True:
        send(*_answer(jobs.get(), stop, send))


def _listen(jobs: queue.Queue[tuple[Any, ...]], stop: threading.Event) -> None:
    """A child that has been told to stop gets no further job, so the event is never cleared."""
    try:
        while True:
            message = pickle.load(sys.stdin.buffer)
            if message == STOP:
                stop.set()
            else:
                jobs.put(message)
    except EOFError:
        os._exit(0)
    except BaseException as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
        os._exit(1)


def _answer(
    job: tuple[Any, ...], stop: threading.Event, send: Callable[[str, object], None]
) -> tuple[str, object]:
    solver, sdp, settings, deadline, directory = job
    remaining = max(deadline - time.monotonic(), 1e-3)
    settings = replace(
        settings, time_limit=remaining, stop=stop.is_set, progress=lambda step: send("progress", step)
    )
    try:
        os.chdir(directory)
        solution = solver(sdp, settings)
    except PopsdpError as error:
        return "raised", error
    except ImportError as error:
        return "raised", BackendUnavailableError(f"the solver cannot be loaded; reinstall it: {error}")
    except MemoryError:
        return "raised", TooLargeError("the solver ran out of memory")
    except Exception as error:
        return "raised", BackendError(f"the solver failed: {type(error).__name__}: {error}")
    return "solved", {part.name: getattr(solution, part.name) for part in fields(solution)[1:]}


def _die_with_parent(lifeline: int) -> None:
    """The parent never writes to this pipe. When it closes, SIGIO ends this process even in native code."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
