"""`solve_many`: independent problems on any executor, with results as they finish."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from queue import Empty, Queue
from typing import Any, Generic, TypeVar, Unpack
from uuid import uuid4

from threadpoolctl import threadpool_limits

from popsdp.api.solving import check_problem, solve
from popsdp.api.workers import WorkerPool
from popsdp.errors import BackendError, ModelError, OptionError, PopsdpError, TooLargeError
from popsdp.files.problems import read
from popsdp.machine import available_cores
from popsdp.model.problem import Problem
from popsdp.option_help import lists_options
from popsdp.options import Keywords, Options
from popsdp.results.result import Result
from popsdp.search.limits import RELAYED_INTERRUPT

Source = TypeVar("Source")
Input = TypeVar("Input", bound=Problem | str | os.PathLike[str])

# Problems are read only this far ahead of the workers, so that a long list need not fit in memory.
_AHEAD_PER_WORKER = 4
_AHEAD_ON_A_CLUSTER = 4096
_POLL_SECONDS = 0.2
# How long the problems under way have to answer a Ctrl-C.
_INTERRUPT_SECONDS = 10.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchItem(Generic[Source]):
    """What became of ``source``, the input at place ``index``: a ``result`` or an ``error``, never both."""

    index: int
    source: Source
    problem: Problem | None = field(default=None, repr=False)
    """None if the source could not be read."""
    result: Result | None = None
    error: Exception | None = None


@dataclass(frozen=True)
class _Job(Generic[Source]):
    item: BatchItem[Source]
    options: dict[str, Any]
    reading: float

    def finished(self, answer: Result | Exception) -> BatchItem[Source]:
        if isinstance(answer, Exception):
            return replace(self.item, error=answer)
        # A worker returns a copy of the problem; `Result.multiplier` knows constraints by identity.
        seconds = {**answer.seconds, "read": self.reading}
        return replace(
            self.item, result=replace(answer, problem=self.item.problem or answer.problem, seconds=seconds)
        )


@lists_options(Keywords)
def solve_many(
    problems: Iterable[Input], executor: Executor | None = None, **options: Unpack[Keywords]
) -> Iterator[BatchItem[Input]]:
    """Solve problems, or the files at paths, and yield a `BatchItem` for each as it finishes.

    ``executor`` is any `concurrent.futures.Executor`, or a Dask client; with none, the problems are solved
    in turn in this process. Files are read here, so workers need no shared disk. The options are those of
    `solve`; with an executor, ``progress`` gets one line for each finished problem. After Ctrl-C, the
    problems under way are yielded with what they have, and then `KeyboardInterrupt` is raised.
    """
    if isinstance(problems, Problem | str | os.PathLike) or not isinstance(problems, Iterable):
        raise ModelError("solve_many takes a list of problems or paths; solve takes one problem")
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    Options().updated(options, Keywords)
    progress = None if executor is None else options.pop("progress", None)

    def prepare(source: Input) -> tuple[Problem, dict[str, Any]]:
        problem = read(source) if isinstance(source, str | os.PathLike) else source
        check_problem(problem)
        return problem, dict(options)

    def items() -> Iterator[BatchItem[Input]]:
        for item in solve_each(problems, prepare, executor):
            if progress is not None:
                progress(f"problem {item.index}: {item.result.status if item.result else item.error}")
            yield item

    return items()


def solve_each(
    sources: Iterable[Source],
    prepare: Callable[[Source], tuple[Problem, dict[str, Any]]],
    executor: Executor | None,
) -> Generator[BatchItem[Source], None, None]:
    """`solve_many`, where ``prepare`` gives each source's problem and options."""
    jobs = (_job(BatchItem(index, source), prepare) for index, source in enumerate(sources))
    if executor is None:
        for job in jobs:
            yield (item := job.finished(job.item.error or _solve(job.item.problem, job.options)))
            if item.result is not None and item.result._was_interrupted:
                raise KeyboardInterrupt
        return
    lost: list[tuple[_Job[Source], Exception]] = []
    for job, answer, is_lost in _dispatch(jobs, executor):
        if is_lost and isinstance(answer, Exception):
            lost.append((job, answer))
        else:
            yield job.finished(answer)
    # A dying worker takes other problems down with it. Tried again apart, only the guilty one fails.
    if any(isinstance(error, BrokenExecutor) for _, error in lost):
        _log.info("the executor broke; new worker processes take over what it left")
        with WorkerPool(min(_workers(executor) or 1, available_cores())) as pool:
            remaining = (job for part in ((job for job, _ in lost), jobs) for job in part)
            yield from (job.finished(answer) for job, answer, _ in _dispatch(remaining, pool))
    else:
        for suspect, _ in lost:
            yield from (job.finished(answer) for job, answer, _ in _dispatch(iter([suspect]), executor))


def _job(
    item: BatchItem[Source], prepare: Callable[[Source], tuple[Problem, dict[str, Any]]]
) -> _Job[Source]:
    start = time.perf_counter()
    try:
        problem, options = prepare(item.source)
    except Exception as error:
        return _Job(replace(item, error=error), {}, 0.0)
    return _Job(replace(item, problem=problem), options, time.perf_counter() - start)


def _dispatch(
    jobs: Iterator[_Job[Source]], executor: Executor
) -> Iterator[tuple[_Job[Source], Result | Exception, bool]]:
    """Each job with its answer, and whether the executor lost it. Takes no more jobs once that is broken."""
    workers = _workers(executor)
    # A cluster runs as many tasks as it has cores.
    threads = max(1, available_cores() // workers) if workers else 1
    ahead = _AHEAD_PER_WORKER * workers if workers else _AHEAD_ON_A_CLUSTER
    running: dict[Future[Result | Exception], _Job[Source]] = {}
    done: Queue[Future[Result | Exception]] = Queue()
    is_broken = False
    try:
        while True:
            has_room = done.empty() and len(running) < ahead and not is_broken
            if has_room and (job := next(jobs, None)) is not None:
                if job.item.error is not None:
                    yield job, job.item.error, False
                    continue
                future = _submit(executor, job, job.options.get("threads") or threads)
                running[future] = job
                future.add_done_callback(done.put)
            elif running:
                try:
                    future = done.get(timeout=_POLL_SECONDS)
                except Empty:
                    # A closed Dask client never completes the futures that it still holds.
                    if _is_disconnected(executor):
                        while running and done.empty():
                            yield running.pop(next(iter(running))), _disconnection(), False
                    continue
                if future not in running:
                    continue
                try:
                    answer, is_lost = future.result(), False
                except (Exception, CancelledError) as error:
                    is_broken |= isinstance(error, BrokenExecutor)
                    answer = _disconnection() if _is_disconnected(executor) else error
                    is_lost = not isinstance(answer, PopsdpError)
                yield running.pop(future), answer, is_lost
            else:
                return
    except KeyboardInterrupt:
        yield from ((job, result, False) for job, result in _results_so_far(running, executor))
        raise
    finally:
        for future in () if _is_disconnected(executor) else running:
            future.cancel()


def _results_so_far(
    running: dict[Future[Result | Exception], _Job[Source]], executor: Executor
) -> list[tuple[_Job[Source], Result]]:
    """After Ctrl-C. Our workers and threads are told of it; a process pool gets it from the terminal."""
    begun = [] if _is_disconnected(executor) else [future for future in running if not future.cancel()]
    if isinstance(executor, WorkerPool):
        executor.interrupt()
    RELAYED_INTERRUPT.set()
    try:
        finished = wait(begun, _INTERRUPT_SECONDS).done
    finally:
        RELAYED_INTERRUPT.clear()
    answers = [(running[f], f.result()) for f in begun if f in finished and f.exception() is None]
    return [(job, answer) for job, answer in answers if isinstance(answer, Result)]


def _is_disconnected(executor: Executor) -> bool:
    """Whether this is the executor of a Dask client that has closed, as it does once reconnecting fails."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("closing", "closed")


def _disconnection() -> BackendError:
    return BackendError("the connection to the Dask scheduler was lost before this problem was solved")


def _workers(executor: Executor) -> int | None:
    """How many tasks run at once on this machine. The standard executors have no public way to ask."""
    return getattr(executor, "_max_workers", None)


def _submit(executor: Executor, job: _Job[Source], threads: int) -> Future[Result | Exception]:
    # One opaque callable: Dask would search lists and dicts among the arguments for tasks. And a unique one:
    # it would answer a second try with the failure of the first.
    task = partial(_solve_in_worker, job.item.problem, job.options | {"threads": threads}, uuid4().hex)
    try:
        if _is_disconnected(executor):
            raise _disconnection()
        return executor.submit(task)
    except Exception as error:
        failed: Future[Result | Exception] = Future()
        failed.set_exception(error)
        return failed


def _solve_in_worker(problem: Problem | None, options: dict[str, Any], _ticket: str) -> Result | Exception:
    # BLAS has one limit for the whole process, so threads that share a process leave it alone.
    is_alone = threading.current_thread() is threading.main_thread()
    with threadpool_limits(options["threads"]) if is_alone else nullcontext():
        return _solve(problem, options)


def _solve(problem: Problem | None, options: dict[str, Any]) -> Result | Exception:
    assert problem is not None
    try:
        return solve(problem, **options)
    except MemoryError:
        return TooLargeError("memory ran out")
    except Exception as error:
        return error
