"""Threads for one solve: a plain pool over kernels that release the GIL, with BLAS held to one thread.

A plain pool is safe after a fork and beside other solves, and an idle thread sleeps, where BLAS's
and OpenMP's spin on a core that someone else needs.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from popsdp.arrays import Floats
from popsdp.blas import blas_threads
from popsdp_backends.limits import Limits

Result = TypeVar("Result")

_LEAST_SHARE = 3e-4
"""Seconds of work below which waking a thread costs more than it saves."""
_CACHE_LINE = 64


class OutOfTimeError(Exception):
    """The time limit has passed, or the solve was told to stop."""


def aligned_zeros(length: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    padded = np.zeros(length + _CACHE_LINE // 8)
    start = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[start : start + length]


class Workers:
    """Splits a kernel's work among ``threads`` threads, each with scratch memory of its own."""

    def __init__(self, threads: int, limits: Limits) -> None:
        self.threads = threads
        self._limits = limits
        self._pool = ThreadPoolExecutor(max(threads - 1, 1), "popsdp-chordal")
        self._scratch = [aligned_zeros(0)] * threads

    def reserve(self, length: int) -> None:
        """Give each thread at least ``length`` floats of scratch."""
        if length > len(self._scratch[0]):
            self._scratch = [aligned_zeros(length) for _ in range(self.threads)]

    def check_limits(self) -> None:
        if self._limits.are_reached():
            raise OutOfTimeError

    def split(self, kernel: Callable[..., Result], seconds: float, *arguments: Any) -> list[Result]:
        """``kernel(*arguments, scratch, part, parts)`` for each part of about ``seconds`` of work."""
        self.check_limits()
        if seconds < 2 * _LEAST_SHARE or self.threads == 1:
            return [kernel(*arguments, self._scratch[0], 0, 1)]
        parts = min(self.threads, int(seconds / _LEAST_SHARE))
        others = [
            self._pool.submit(_quietly, kernel, (*arguments, self._scratch[part], part, parts))
            for part in range(1, parts)
        ]
        try:
            first = kernel(*arguments, self._scratch[0], 0, parts)
        finally:
            wait(others)
        return [first, *(other.result() for other in others)]

    def each(self, work: Callable[[int, Floats], object], count: int, seconds: float) -> None:
        """``work(index, scratch)`` for each index below ``count``, in ``seconds`` altogether."""

        def share(scratch: Floats, part: int, parts: int) -> None:
            for index in range(part, count, parts):
                work(index, scratch)

        self.split(share, min(seconds, (count + 0.5) * _LEAST_SHARE))

    def close(self) -> None:
        self._pool.shutdown()


def _quietly(kernel: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with np.errstate(all="ignore"):
        return kernel(*arguments)


@contextmanager
def working(threads: int, limits: Limits) -> Iterator[Workers]:
    """Workers that raise `OutOfTimeError` once the limits are reached."""
    workers = Workers(threads, limits)
    try:
        with blas_threads(1), np.errstate(all="ignore"):
            yield workers
    finally:
        workers.close()
