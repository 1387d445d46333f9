"""Sums of vectors and sparse products, on all threads and into memory that the caller keeps.

On a long chain, fetching and zeroing the pages of NumPy's temporaries would cost more than the arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats
from popsdp_backends.chordal.native.language import LANES, Places, at, kernel, lanes_at
from popsdp_backends.chordal.workers import Workers

Term = tuple[float, Floats]
"""A vector with its factor."""
_NOTHING: Term = (0.0, np.empty(0))


def norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def largest(values: Floats) -> float:
    """The maximum norm."""
    return max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))


class Rows(NamedTuple):
    """A sparse matrix, row by row."""

    starts: Places
    columns: Places
    values: Floats

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Rows":
        rows = matrix.tocsr()
        values = np.ascontiguousarray(rows.data, dtype=np.float64)
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), values)


class Arithmetic:
    """Each method fills ``out`` and returns it. ``out`` may be the vector of a `Term`."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def combine(self, out: Floats, first: Term, second: Term, third: Term = _NOTHING) -> Floats:
        """The sum of the terms."""
        if len(out):
            self._workers.split(_combine, 1e-9 * len(out), *first, *second, *third, out)
        return out

    def add(self, out: Floats, factor: float, vector: Floats) -> Floats:
        return self.combine(out, (1.0, out), (factor, vector))

    def multiply(
        self, out: Floats, matrix: Rows, vector: Floats, plus: Term = _NOTHING, absolute: bool = False
    ) -> Floats:
        """The product and a further term. With ``absolute``, the sum of the sizes of all that it adds up."""
        seconds = 1e-9 * (len(out) + len(matrix.values))
        if len(out):
            self._workers.split(_multiply, seconds, matrix, vector, *plus, absolute, out)
        return out


@kernel
def _combine(
    a: float,
    x: Floats,
    b: float,
    y: Floats,
    c: float,
    z: Floats,
    out: Floats,
    _: Floats,
    part: int,
    parts: int,
) -> None:
    chunks = len(out) // LANES
    xs, ys, zs, sums = lanes_at(x, 0), lanes_at(y, 0), lanes_at(z, 0), lanes_at(out, 0)
    for k in range(chunks * part // parts, chunks * (part + 1) // parts):
        sums[k] = a * xs[k] + b * ys[k] + c * zs[k] if len(z) else a * xs[k] + b * ys[k]
    for k in range(chunks * LANES, len(out) if part == parts - 1 else 0):
        out[k] = a * x[k] + b * y[k] + (c * z[k] if len(z) else 0.0)


@kernel
def _multiply(
    matrix: Rows,
    vector: Floats,
    factor: float,
    other: Floats,
    absolute: bool,
    out: Floats,
    _: Floats,
    part: int,
    parts: int,
) -> None:
    first, last = len(out) * part // parts, len(out) * (part + 1) // parts
    starts, columns, values = at(matrix.starts, 0), at(matrix.columns, 0), at(matrix.values, 0)
    x, y, sums = at(vector, 0), at(other, 0), at(out, 0)
    if absolute:
        for row in range(first, last):
            total = abs(factor * y[row]) if len(other) else 0.0
            for entry in range(int(starts[row]), int(starts[row + 1])):
                total += abs(values[entry] * x[columns[entry]])
            sums[row] = total
        return
    entry = int(starts[first])
    for row in range(first, last):
        total, end = factor * y[row] if len(other) else 0.0, int(starts[row + 1])
        # Most rows have one entry, and should not pay for entering a loop that is unrolled for long ones.
        if end == entry + 1:
            total += values[entry] * x[columns[entry]]
        else:
            for k in range(entry, end):
                total += values[k] * x[columns[k]]
        sums[row], entry = total, end
