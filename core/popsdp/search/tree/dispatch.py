"""Running a tree's jobs here, in worker processes or on a cluster. Where a job runs changes no result."""

from __future__ import annotations

import logging
import pickle
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, wait
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from uuid import uuid4

from popsdp.blas import blas_threads
from popsdp.search.limits import Budget
from popsdp.search.tree.exploration import Exploration, Job, explore
from popsdp.search.tree.nodes import Template

_POLL_SECONDS = 0.05

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    """``count`` jobs can run at once, on what ``start`` gives and, with ``is_local``, in this process."""

    count: int = 1
    start: Callable[[], Executor] | None = None
    is_local: bool = True


@dataclass(eq=False)
class _Ticket:
    job: Job
    budget: Budget
    future: Future[Exploration] | None = None
    result: Exploration | None = None


class Dispatcher:
    """Results come back in the order of submission. A job that a worker loses is run here."""

    def __init__(self, template: Template, workers: Workers) -> None:
        self._template, self._workers = template, workers
        self._executor: Executor | None = None
        self._pickled = b""
        self.tickets: deque[_Ticket] = deque()

    def submit(self, job: Job, budget: Budget, *, is_parallel: bool) -> None:
        ticket = _Ticket(job, budget)
        self.tickets.append(ticket)
        if is_parallel and self._workers.start is not None:
            try:
                if self._executor is None:
                    self._executor, self._pickled = (
                        self._workers.start(),
                        pickle.dumps(self._template, pickle.HIGHEST_PROTOCOL),
                    )
                # One opaque and unique callable, which Dask neither takes apart nor answers from its cache.
                ticket.future = self._executor.submit(
                    partial(_explore, self._pickled, job, budget, uuid4().hex)
                )
            except Exception as error:
                _log.info("a job could not be sent to a worker: %s", error)

    def take(self) -> tuple[Job, Exploration]:
        """While the oldest job runs elsewhere, this process takes on those that no worker has begun."""
        first = self.tickets[0]
        while first.result is None:
            if first.future is None or (first.budget.limits.stop() and not first.future.done()):
                self._run_here(first)
            elif first.future.done():
                try:
                    first.result = first.future.result()
                except (Exception, CancelledError) as error:
                    _log.info("a worker lost a job, which is run again: %s", error)
                    first.future = None
            elif self._workers.is_local and (
                spare := next(filter(_reclaim, islice(self.tickets, self._workers.count - 1, None)), None)
            ):
                self._run_here(spare)
            else:
                wait([first.future], _POLL_SECONDS)
        self.tickets.popleft()
        return first.job, first.result

    def _run_here(self, ticket: _Ticket) -> None:
        ticket.result = explore(self._template, ticket.job, ticket.budget)

    def close(self) -> None:
        for ticket in self.tickets:
            if ticket.future is not None:
                ticket.future.cancel()


def _reclaim(ticket: _Ticket) -> bool:
    return ticket.result is None and (ticket.future is None or ticket.future.cancel())


@lru_cache(maxsize=2)
def _unpickled(template: bytes) -> Template:
    loaded: Template = pickle.loads(template)
    return loaded


def _explore(template: bytes, job: Job, budget: Budget, _: str) -> Exploration:
    loaded = _unpickled(template)
    with blas_threads(1):
        return explore(loaded, job, budget)
