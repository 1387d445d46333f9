"""Limits the threads of the BLAS libraries, a setting that all solves in a process share.

BLAS's threads spin while they wait. On small matrices they gain nothing, and if another program wants a core
they can make a local search ten times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_requests: dict[int, int] = {}  # the limit that each thread asks for
_usual: list[int] = []


@contextmanager
def blas_threads(most: int) -> Iterator[None]:
    """The lowest limit among the running threads holds, and the last one to end lifts it.

    Enter it both in the caller's thread and in one that works for it. Some libraries have a limit for each
    thread, and threadpoolctl ignores other threads while the caller holds a limit of its own.
    """
    with _requesting(min(most, _requests.get(threading.get_ident(), most))):
        yield


def usual_blas_threads() -> AbstractContextManager[None]:
    """Withdraws this thread's limit for a while."""
    return _requesting(None)


@contextmanager
def _requesting(most: int | None) -> Iterator[None]:
    thread = threading.get_ident()
    before = _requests.get(thread)
    try:
        _request(thread, most)
        yield
    finally:
        _request(thread, before)


def _request(thread: int, most: int | None) -> None:
    with _lock:
        if most == _requests.get(thread):
            return
        if not _requests:
            _usual[:] = [library.get_num_threads() or 1 for library in _libraries()]
        if most is None:
            del _requests[thread]
        else:
            _requests[thread] = most
        _apply()


def _apply() -> None:
    for library, usual in zip(_libraries(), _usual, strict=True):
        if (wanted := min([usual, *_requests.values()])) == library.get_num_threads():
            continue
        library.set_num_threads(wanted)
        if hasattr(library, "clear_controlling_thread"):  # or a solve in another thread could not lift it
            library.clear_controlling_thread()


@cache
def _libraries() -> list[Any]:
    """Found once: the search takes longer than a small solve."""
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which Clarabel and the kernels call)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
