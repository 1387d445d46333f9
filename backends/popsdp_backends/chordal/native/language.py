"""What kernels are written with: two decorators, raw pointers, vector lanes and BLAS calls.

A loop over a block of order 4 is too short for a compiler to vectorize. Written on `Lanes`, the scalar
algorithm runs on eight blocks at once, in whatever vector registers the processor has.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from popsdp_backends.chordal.native.library import entry_point, symbol_of

Function = TypeVar("Function", bound=Callable[..., Any])

Places = NDArray[np.uint32]
"""Indices at half the memory traffic. To a kernel, `Ints` are always 64 bits wide."""
Pointer = Any
"""The result of `at`. It is indexed like an array, with no wrap-around test to keep a loop scalar."""
LANES = 8
Lanes = Any
"""Eight floats, with ``+ - * /`` lane by lane. A float operand stands for itself in every lane."""
LanePointer = Any
"""The result of `lanes_at`: ``pointer[i]`` reads or writes `Lanes`."""

KERNELS: list[Callable[..., Any]] = []
HELPERS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It runs without the GIL, and can neither allocate nor raise.

    Its annotations are its signature: numbers, contiguous arrays, and named tuples of those. It sees every
    array as flat.
    """
    KERNELS.append(function)
    symbol = symbol_of(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return entry_point(symbol)(arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Mark a function that only kernels call."""
    HELPERS.append(function)
    return function


def _only_compiled() -> NoReturn:
    raise TypeError("only a kernel can call this; its meaning is the LLVM code in lowering.py")


def at(base: Any, offset: int) -> Pointer:
    """A pointer to ``base[offset]``, for an array or a pointer."""
    _only_compiled()


def integers_at(base: Any, offset: int) -> Pointer:
    """Like `at`, but the floats from there on are used to hold integers."""
    _only_compiled()


def lanes_at(base: Any, offset: int) -> LanePointer:
    """Like `at`, but the floats from there on are taken eight at a time."""
    _only_compiled()


def spread(number: float) -> Lanes:
    """``number`` in every lane."""
    _only_compiled()


def root(lanes: Lanes) -> Lanes:
    """The square root of each lane."""
    _only_compiled()


def with_sign(size: Lanes, sign: Lanes) -> Lanes:
    """Each lane of ``size`` with the sign of that lane of ``sign``."""
    _only_compiled()


def all_positive(lanes: Lanes) -> bool:
    """Whether every lane is above zero; NaN is not."""
    _only_compiled()


def sum_of(lanes: Lanes) -> float:
    _only_compiled()


def leading(lanes: Lanes, count: int) -> Lanes:
    """The first ``count`` lanes, then zeros."""
    _only_compiled()


def gather(base: Pointer, offsets: Pointer) -> Lanes:
    """``base[offsets[lane]]`` in each lane."""
    _only_compiled()


def scatter(base: Pointer, offsets: Pointer, lanes: Lanes) -> None:
    """The inverse of `gather`."""
    _only_compiled()


# SciPy's BLAS routines take numbers, pointers and these letters.
LOWER, RIGHT, PLAIN, TRANSPOSED = (ord(letter) for letter in "LRNT")


def dgemm(*arguments: Any) -> None:
    _only_compiled()


def dsyrk(*arguments: Any) -> None:
    _only_compiled()


def dtrsm(*arguments: Any) -> None:
    _only_compiled()
