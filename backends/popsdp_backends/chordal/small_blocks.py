"""The cone's operations on small blocks, eight of one order at a time.

A batch is a row of a table: the order, where its factors R are kept, and the offsets of its eight
blocks in a packed vector. A short batch repeats its last block. Matrices are row-major `Lanes`.
"""

import math

import numpy as np

from popsdp.arrays import Floats, Ints, offsets_of
from popsdp_backends.chordal.elements import batches_of
from popsdp_backends.chordal.native.language import (
    LANES,
    LanePointer,
    Lanes,
    Pointer,
    all_positive,
    at,
    gather,
    helper,
    kernel,
    lanes_at,
    root,
    scatter,
    spread,
    with_sign,
)
from popsdp_backends.chordal.workers import Workers, aligned_zeros

_ROOT_TWO, _ROOT_HALF = math.sqrt(2), math.sqrt(0.5)
_SWEEPS = 30
_SMALL_COSINE = 1e-3
"""Jacobi converges quadratically, so a sweep that meets no larger cosine leaves about its square."""


class SmallBlocks:
    """The blocks of the given orders at the given offsets. See `Cone` for what each method means."""

    def __init__(self, orders: Ints, offsets: Ints, workers: Workers) -> None:
        members, _ = batches_of(orders, LANES)
        order = orders[members[:, 0]]
        factor_offsets = offsets_of(LANES * order**2)
        self._batches = np.column_stack([order, factor_offsets[:-1], offsets[members]])
        self._factors = aligned_zeros(int(factor_offsets[-1]))
        self._seconds = 4e-10 * float((order**2 * (order + 12)).sum())
        self._workers = workers
        workers.reserve(3 * LANES * int(order.max()) ** 2)

    def rescale(self, s: Floats, z: Floats, means: Floats) -> bool:
        arguments = (self._batches, self._factors, s, z, means)
        return all(self._workers.split(_rescale, 15 * self._seconds, *arguments))

    def transform(self, vector: Floats, transposed: bool, out: Floats) -> None:
        self._workers.split(_transform, self._seconds, self._batches, self._factors, vector, transposed, out)

    def multiply(self, left: Floats, right: Floats, out: Floats) -> None:
        self._workers.split(_multiply, self._seconds, self._batches, left, right, out)

    def longest_step(self, means: Floats, direction: Floats, limit: float) -> float:
        arguments = (self._batches, means, direction, limit)
        return min(self._workers.split(_longest_step, self._seconds / 2, *arguments))


@helper
def unpack(packed: Floats, offsets: Pointer, n: int, matrix: LanePointer) -> None:
    position = 0
    for j in range(n):
        for i in range(j):
            matrix[i * n + j] = matrix[j * n + i] = _ROOT_HALF * gather(at(packed, position + i), offsets)
        matrix[j * n + j] = gather(at(packed, position + j), offsets)
        position += j + 1


@helper
def _pack(matrix: LanePointer, n: int, packed: Floats, offsets: Pointer) -> None:
    position = 0
    for j in range(n):
        for i in range(j):
            scatter(at(packed, position + i), offsets, _ROOT_TWO * matrix[j * n + i])
        scatter(at(packed, position + j), offsets, matrix[j * n + j])
        position += j + 1


@helper
def _dot(left: LanePointer, right: LanePointer, n: int) -> Lanes:
    total = spread(0.0)
    for k in range(n):
        total += left[k] * right[k]
    return total


@helper
def _product(
    a: LanePointer, transposed: bool, b: LanePointer, n: int, lower_only: bool, out: LanePointer
) -> None:
    """out = A B', or A'B' if ``transposed``. Tiles of 2 x 2 halve the loads; at an odd edge they overlap."""
    down, across = (1, n) if transposed else (n, 1)
    for top in range(0, n, 2):
        i = min(top, n - 2)
        for left in range(0, top + 1 if lower_only else n, 2):
            j = min(left, n - 2)
            rows, columns = a + i * down, b + j * n
            p = q = r = s = spread(0.0)
            for k in range(n):
                a0, a1, b0, b1 = rows[k * across], rows[k * across + down], columns[k], columns[k + n]
                p, q, r, s = p + a0 * b0, q + a0 * b1, r + a1 * b0, s + a1 * b1
            tile = out + (i * n + j)
            tile[0], tile[1], tile[n], tile[n + 1] = p, q, r, s


@helper
def _cholesky(a: LanePointer, n: int) -> bool:
    """Overwrite A with its lower Cholesky factor; False if A is not positive definite in some lane."""
    for j in range(n):
        pivot = a[j * n + j] - _dot(a + j * n, a + j * n, j)
        if not all_positive(pivot):
            return False
        a[j * n + j] = root(pivot)
        inverse = 1.0 / a[j * n + j]
        for i in range(j + 1, n):
            a[i * n + j] = (a[i * n + j] - _dot(a + i * n, a + j * n, j)) * inverse
            a[j * n + i] = spread(0.0)
    return True


@helper
def _orthogonalize(b: LanePointer, n: int, squares: LanePointer) -> None:
    """Rotate pairs of rows until all are orthogonal (one-sided Jacobi), and give their squared norms."""
    converged = False
    for _ in range(_SWEEPS):
        for i in range(n):
            squares[i] = _dot(b + i * n, b + i * n, n)
        if converged:
            return
        converged = True
        # In this order successive pairs share no row, so that their roots and divisions overlap.
        for total in range(1, 2 * n - 2):
            for i in range(max(0, total - n + 1), (total + 1) >> 1):
                j = total - i
                first, second = b + i * n, b + j * n
                inner = _dot(first, second, n)
                margin = _SMALL_COSINE**2 * squares[i] * squares[j]
                if all_positive(margin * _SMALL_COSINE**2 - inner * inner):
                    continue
                converged &= all_positive(margin - inner * inner)
                half = 0.5 * (squares[j] - squares[i])
                tangent = inner / (half + with_sign(root(half * half + inner * inner + 1e-300), half))
                cosine = 1.0 / root(1.0 + tangent * tangent)
                sine = cosine * tangent
                squares[i] -= tangent * inner
                squares[j] += tangent * inner
                for k in range(n):
                    first[k], second[k] = (
                        cosine * first[k] - sine * second[k],
                        sine * first[k] + cosine * second[k],
                    )


@helper
def _share(batches: Ints, part: int, parts: int) -> range:
    """One thread's batches: a stretch of the vector, so that threads share no cache line."""
    count = len(batches) // (LANES + 2)
    return range(count * part // parts, count * (part + 1) // parts)


@kernel
def _rescale(
    batches: Ints,
    factors: Floats,
    s: Floats,
    z: Floats,
    means: Floats,
    scratch: Floats,
    part: int,
    parts: int,
) -> bool:
    """With S = P P', Z = Q Q' and the SVD P'Q = U diag(lambda) V', R is P^-T U sqrt(lambda)."""
    for batch in _share(batches, part, parts):
        row = at(batches, batch * (LANES + 2))
        n, r, offsets = row[0], lanes_at(factors, row[1]), at(row, 2)
        p = lanes_at(scratch, 0)
        q, b = p + n * n, p + 2 * n * n
        unpack(s, offsets, n, p)
        unpack(z, offsets, n, q)
        if not (_cholesky(p, n) and _cholesky(q, n)):
            return False
        for i in range(n):
            for j in range(n):
                total = spread(0.0)
                for k in range(max(i, j), n):
                    total += q[k * n + i] * p[k * n + j]
                b[i * n + j] = total
        spectrum, weights = q, q + n
        _orthogonalize(b, n, spectrum)
        position = 0
        for j in range(n):
            spectrum[j] = root(spectrum[j])
            weights[j] = 1.0 / root(spectrum[j])
            for i in range(j + 1):
                scatter(at(means, position + i), offsets, 0.5 * (spectrum[i] + spectrum[j]))
            position += j + 1
        for i in range(n - 1, -1, -1):
            inverse = 1.0 / p[i * n + i]
            for j in range(n):
                total = b[j * n + i] * weights[j]
                for k in range(i + 1, n):
                    total -= p[k * n + i] * r[k * n + j]
                r[i * n + j] = total * inverse
    return True


@kernel
def _transform(
    batches: Ints,
    factors: Floats,
    vector: Floats,
    transposed: bool,
    out: Floats,
    scratch: Floats,
    part: int,
    parts: int,
) -> None:
    for batch in _share(batches, part, parts):
        row = at(batches, batch * (LANES + 2))
        n, r, offsets = row[0], lanes_at(factors, row[1]), at(row, 2)
        a = lanes_at(scratch, 0)
        unpack(vector, offsets, n, a)
        _product(r, transposed, a, n, False, a + n * n)
        _product(r, transposed, a + n * n, n, True, a)
        _pack(a, n, out, offsets)


@kernel
def _multiply(
    batches: Ints, left: Floats, right: Floats, out: Floats, scratch: Floats, part: int, parts: int
) -> None:
    for batch in _share(batches, part, parts):
        row = at(batches, batch * (LANES + 2))
        n, offsets = row[0], at(row, 2)
        a = lanes_at(scratch, 0)
        b, c = a + n * n, a + 2 * n * n
        unpack(left, offsets, n, a)
        unpack(right, offsets, n, b)
        _product(a, False, b, n, False, c)
        for i in range(n):
            for j in range(i):
                c[i * n + j] = 0.5 * (c[i * n + j] + c[j * n + i])
        _pack(c, n, out, offsets)


@kernel
def _longest_step(
    batches: Ints, means: Floats, direction: Floats, limit: float, scratch: Floats, part: int, parts: int
) -> float:
    """Few batches shorten the step that the earlier ones allow, so most cost one trial factorization."""
    for batch in _share(batches, part, parts):
        row = at(batches, batch * (LANES + 2))
        n, offsets = row[0], at(row, 2)
        d = lanes_at(scratch, 0)
        trial = d + n * n
        unpack(direction, offsets, n, d)
        inside, outside, step = 0.0, limit, limit
        while inside < 0.999 * outside and outside > 1e-12:
            for i in range(n):
                for j in range(i + 1):
                    trial[i * n + j] = step * d[i * n + j]
                trial[i * n + i] += gather(at(means, (i * (i + 3)) >> 1), offsets)
            if _cholesky(trial, n):
                inside = step
            else:
                outside = step
            step = 0.5 * (inside + outside)
        limit = inside
    return limit
