"""A pool of worker processes in which a worker that dies fails only its own task.

`ProcessPoolExecutor` fails every task when one worker dies, cannot stop a running one, and runs the user's
script again in each worker unless it has a ``__main__`` guard.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from popsdp.errors import BackendError
from popsdp.search.limits import RELAYED_INTERRUPT

Value = TypeVar("Value")

# Ctrl-C is for the parent, which tells or kills its workers. They import popsdp from where the parent does.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from popsdp.api.workers import serve; serve()"
)


class WorkerPool(ThreadPoolExecutor):
    """Each thread passes its tasks to a process of its own. Shutting down kills whatever still runs."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "popsdp-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._guard, self._writing = threading.Lock(), threading.Lock()
        self._is_closed = self._is_interrupted = False

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def interrupt(self) -> None:
        """Pass Ctrl-C on: from now on, every solve in a worker returns what it has."""
        with self._guard:
            self._is_interrupted, processes = True, list(self._processes.values())
        for process in processes:
            with suppress(OSError, ValueError):  # it has died
                self._send(process, None)

    def _send(self, process: subprocess.Popen[bytes], request: bytes | None) -> None:
        assert process.stdin is not None
        with self._writing:
            pickle.dump(request, process.stdin)
            process.stdin.flush()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._guard:
            self._is_closed = True
            for process in self._processes.values():
                process.kill()
        super().shutdown(wait=True, cancel_futures=True)
        while self._processes:
            _reap(self._processes.popitem()[1])

    def _call(self, task: Callable[[], Value]) -> Value:
        request = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        process = self._process()
        assert process.stdout is not None
        try:
            if self._is_interrupted:
                self._send(process, None)
            self._send(process, request)
            reply = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._guard:
                del self._processes[threading.get_ident()]
            code = _reap(process)
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            raise BackendError(f"the worker process died ({cause}); it may have run out of memory") from None
        value: Value
        value, error = pickle.loads(reply)
        if error is not None:
            raise error
        return value

    def _process(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._guard:
            if self._is_closed:
                raise BackendError("the worker pool was shut down")
            if thread not in self._processes:
                command = [sys.executable, "-c", _START, *sys.path]
                self._processes[thread] = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._processes[thread]


def _reap(process: subprocess.Popen[bytes]) -> int:
    with suppress(OSError), process:  # closes the pipes, and waits
        pass
    return process.wait()


def serve() -> None:
    """A worker's loop: pickled tasks arrive on standard input, and replies leave on standard output."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a solver prints must not end up in a reply
    tasks: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                if (request := pickle.load(requests)) is None:
                    RELAYED_INTERRUPT.set()
                else:
                    tasks.put(request)
        finally:
            os._exit(0)  # the parent has gone, so nobody wants the task in hand

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply = pickle.dumps((pickle.loads(tasks.get())(), None), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            reply = pickle.dumps((None, error))
        pickle.dump(reply, replies)
        replies.flush()
