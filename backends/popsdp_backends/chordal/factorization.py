"""A right-looking supernodal factorization K = L D L' of a quasi-definite matrix, with D = diag(+-1)."""

import math

import numpy as np

from popsdp.arrays import Floats
from popsdp_backends.chordal.fill import elimination_flops
from popsdp_backends.chordal.native.language import (
    LANES,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    Pointer,
    at,
    dgemm,
    dsyrk,
    dtrsm,
    helper,
    integers_at,
    kernel,
    lanes_at,
    leading,
    spread,
    sum_of,
)
from popsdp_backends.chordal.symbolic import PANEL, Analysis, Supernodes, column_offset, find_rows
from popsdp_backends.chordal.workers import Workers, aligned_zeros

_BLAS_FLOPS = 2e5
"""Supernodes with less arithmetic than this are not worth a BLAS call."""
_SHARED_FLOPS = 3e7
"""Supernodes with more are split among the threads."""
_STRIP = 32
_FLOPS_PER_SECOND = 3e10
_REPLACEMENT = 1e4
"""A pivot that is only noise is replaced by this multiple of the noise, which keeps its column small."""


class Factor:
    """``values`` holds the lower triangle of K, and after `factorize` that of L."""

    def __init__(self, analysis: Analysis, workers: Workers) -> None:
        self._supernodes, self._signs, self._workers = analysis.supernodes, analysis.signs, workers
        # Vector loads run past the end of a column.
        self.values = aligned_zeros(int(self._supernodes.offset[-1]) + 4 * LANES)
        self._inverses = np.empty(len(self._supernodes.owner))
        widths, heights = analysis.widths.astype(np.float64), analysis.heights.astype(np.float64)
        self._flops = elimination_flops(widths, heights)
        self.flops = float(self._flops.sum())
        self.seconds = self.flops / _FLOPS_PER_SECOND
        # Python regains control, and so sees Ctrl-C, at each large supernode and after each stretch of work.
        is_large = self._flops > _SHARED_FLOPS
        stretch = np.cumsum(self._flops) // (0.2 * _FLOPS_PER_SECOND)
        breaks = np.flatnonzero(is_large[1:] | is_large[:-1] | (np.diff(stretch) > 0)) + 1
        self._stretches = [0, *breaks.tolist(), len(widths)]
        tallest = int(heights.max())
        self._work = aligned_zeros(tallest + 4 * LANES)
        workers.reserve(tallest * (min(PANEL, tallest) + 1) + 4 * LANES)

    def factorize(self, floors: Floats) -> None:
        """A pivot below its floor is rounding noise, and is replaced."""
        state = (self._supernodes, self.values, self._signs, floors, self._inverses)
        for start, stop in zip(self._stretches, self._stretches[1:], strict=False):
            flops = self._flops[start]
            if flops <= _SHARED_FLOPS:
                self._workers.split(_eliminate, 0.0, *state, start, stop, _EVERYTHING)
                continue
            for stage in (_DIAGONAL, _BELOW, _UPDATE):
                seconds = 0.0 if stage == _DIAGONAL else flops / _FLOPS_PER_SECOND
                self._workers.split(_eliminate, seconds, *state, start, stop, stage)

    def solve(self, x: Floats) -> None:
        """Overwrite x with K^-1 x."""
        _substitute(self._supernodes, self.values, self._signs, self._inverses, x, self._work)


_DIAGONAL, _BELOW, _UPDATE, _EVERYTHING = 1, 2, 4, 7


@helper
def _shape(supernodes: Supernodes, values: Floats, s: int) -> tuple[int, int, int, Pointer, Pointer]:
    """The first column, width, height, rows and panel of supernode ``s``."""
    first, start = at(supernodes.first, s), at(supernodes.row_start, s)
    rows, panel = at(supernodes.rows, start[0]), at(values, at(supernodes.offset, s)[0])
    return first[0], first[1] - first[0], start[1] - start[0], rows, panel


@helper
def _subtract_columns(panel: Pointer, lead: int, columns: int, count: int, sign: float, out: Pointer) -> None:
    """out[:count] -= sign * P[:count, :columns] @ P[0, :columns], for a column-major P."""
    for i in range(0, count, 2 * LANES):
        first = second = spread(0.0)
        for k in range(columns):
            column = lanes_at(panel, k * lead + i)
            first += panel[k * lead] * column[0]
            second += panel[k * lead] * column[1]
        target = lanes_at(out, i)
        target[0] -= sign * leading(first, count - i)
        target[1] -= sign * leading(second, count - i - LANES)


@helper
def _factor_columns(
    panel: Pointer, lead: int, width: int, height: int, sign: float, floors: Pointer, inverses: Pointer
) -> None:
    """Left-looking Cholesky of sign * P, for a panel P of ``width`` columns and ``height`` rows."""
    for j in range(width):
        column = at(panel, j * lead + j)
        _subtract_columns(at(panel, j), lead, j, height - j, sign, column)
        pivot = sign * column[0]
        if not pivot > floors[j]:
            pivot = _REPLACEMENT * max(floors[j], -pivot)
        inverses[j] = 1 / math.sqrt(pivot)
        factor = sign * inverses[j]
        for i in range(height - j):
            column[i] *= factor


@helper
def _solve_rows(panel: Pointer, lead: int, start: int, stop: int, top: int, rows: int, sign: float) -> None:
    """Finish columns ``start:stop`` of L in some rows, given the columns before them and the diagonal."""
    target = at(panel, start * lead + top)
    shape = (PLAIN, TRANSPOSED, rows, stop - start, start)
    dgemm(*shape, -sign, at(panel, top), lead, at(panel, start), lead, 1.0, target, lead)
    corner = at(panel, start * lead + start)
    dtrsm(RIGHT, LOWER, TRANSPOSED, PLAIN, rows, stop - start, sign, corner, lead, target, lead)


@helper
def _factor_diagonal(
    panel: Pointer, lead: int, width: int, sign: float, floors: Pointer, inverses: Pointer
) -> None:
    """LAPACK's Cholesky cannot replace a pivot, so the diagonal is factored here, a strip at a time."""
    for start in range(0, width, _STRIP):
        strip, corner = min(_STRIP, width - start), at(panel, start * lead + start)
        left = at(panel, start)
        dgemm(
            PLAIN, TRANSPOSED, width - start, strip, start, -sign, left, lead, left, lead, 1.0, corner, lead
        )
        _factor_columns(corner, lead, strip, width - start, sign, at(floors, start), at(inverses, start))


@helper
def _update_ancestors(
    supernodes: Supernodes,
    values: Floats,
    s: int,
    sign: float,
    blas: bool,
    scratch: Floats,
    part: int,
    parts: int,
) -> None:
    """Subtract sign * L L' over this thread's share of the rows below the diagonal of supernode ``s``."""
    _, width, height, rows, panel = _shape(supernodes, values, s)
    places, update = integers_at(scratch, 0), at(scratch, height)
    # These bounds cut the triangle into equal areas.
    start = height - int((height - width) * math.sqrt(1 - part / parts))
    end = height - int((height - width) * math.sqrt(1 - (part + 1) / parts))
    while start < end:
        target, stop = supernodes.owner[rows[start]], start + 1
        while stop < end and rows[stop] < supernodes.first[target + 1]:
            stop += 1
        count, columns, left = height - start, stop - start, at(panel, start)
        find_rows(supernodes, target, at(rows, start), count, places)
        lead = supernodes.row_start[target + 1] - supernodes.row_start[target]
        in_place = blas and places[count - 1] - places[0] == count - 1
        if blas:
            out = at(values, column_offset(supernodes, rows[start]) + places[0]) if in_place else update
            stride, kept = (lead, 1.0) if in_place else (count, 0.0)
            dsyrk(LOWER, PLAIN, columns, width, -sign, left, height, kept, out, stride)
            shape = (PLAIN, TRANSPOSED, count - columns, columns, width)
            dgemm(*shape, -sign, at(left, columns), height, left, height, kept, at(out, columns), stride)
        for j in range(0 if in_place else columns):
            column = at(values, supernodes.offset[target] + places[j] * lead)
            change = at(update, j * count)
            if not blas:
                for i in range(j, count, LANES):
                    total = spread(0.0)
                    for k in range(width):
                        total += left[k * height + j] * lanes_at(left, k * height + i)[0]
                    lanes_at(change, i)[0] = -sign * total
            for i in range(j, count):
                column[places[i]] += change[i]
        start = stop


@kernel
def _eliminate(
    supernodes: Supernodes,
    values: Floats,
    signs: Floats,
    floors: Floats,
    inverses: Floats,
    start: int,
    stop: int,
    stages: int,
    scratch: Floats,
    part: int,
    parts: int,
) -> None:
    for s in range(start, stop):
        first, width, height, _, panel = _shape(supernodes, values, s)
        sign, blas = signs[s], width * height * height > _BLAS_FLOPS
        if not blas:
            _factor_columns(panel, height, width, height, sign, at(floors, first), at(inverses, first))
        if blas and stages & _DIAGONAL:
            _factor_diagonal(panel, height, width, sign, at(floors, first), at(inverses, first))
        if blas and stages & _BELOW:
            top = width + (height - width) * part // parts
            rows = width + (height - width) * (part + 1) // parts - top
            for column in range(0, width, _STRIP):
                _solve_rows(panel, height, column, min(column + _STRIP, width), top, rows, sign)
        if stages & _UPDATE:
            _update_ancestors(supernodes, values, s, sign, blas, scratch, part, parts)


@kernel
def _substitute(
    supernodes: Supernodes, values: Floats, signs: Floats, inverses: Floats, x: Floats, scratch: Floats
) -> None:
    """Columns are taken in whole `Lanes`. What lies outside a column meets a spent entry, or a zero."""
    solution, work, chunks = at(x, 0), at(scratch, 0), lanes_at(scratch, 0)
    for s in range(len(signs)):
        first, width, height, rows, panel = _shape(supernodes, values, s)
        own, inverse, end = at(x, first), at(inverses, first), (height + LANES - 1) // LANES
        chunks[end - 1] = spread(0.0)
        for i in range(height):
            work[i] = solution[rows[i]]
        for j in range(width):
            column, value = lanes_at(panel, j * height), work[j] * inverse[j]
            own[j] = signs[s] * value
            for k in range((j + 1) // LANES, end):
                chunks[k] -= value * column[k]
        for i in range(width, height):
            solution[rows[i]] = work[i]
    for s in range(len(signs) - 1, -1, -1):
        first, width, height, rows, panel = _shape(supernodes, values, s)
        own, inverse, end = at(x, first), at(inverses, first), (height + LANES - 1) // LANES
        for k in range(end):
            chunks[k] = spread(0.0)
        for i in range(width, height):
            work[i] = solution[rows[i]]
        for j in range(width - 1, -1, -1):
            column, total = lanes_at(panel, j * height), spread(0.0)
            for k in range(end - 1, (j + 1) // LANES - 1, -1):
                total += column[k] * chunks[k]
            own[j] = work[j] = (own[j] - sum_of(total)) * inverse[j]
