"""A right-looking supernodal factorization K = L D L' of a quasi-definite matrix, with D = diag(+-1)."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from popsdp.arrays import Floats
from popsdp_backends.chordal.branches import SHARED_FLOPS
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
from popsdp_backends.chordal.symbolic import OVERRUN, PANEL, Analysis, Supernodes, column_offset, find_rows
from popsdp_backends.chordal.workers import Workers, aligned_zeros

_BLAS_FLOPS = 2e5
"""Supernodes with less arithmetic than this are not worth a BLAS call."""
_STRIP = 32
_FLOPS_PER_SECOND = 3e10
_REPLACEMENT = 1e4
"""A pivot that is only noise is replaced by this multiple of the noise, which keeps its column small."""


class Factor:
    """``values`` holds the lower triangle of K, and after `factorize` that of L."""

    def __init__(self, analysis: Analysis, workers: Workers) -> None:
        self._analysis, self._workers = analysis, workers
        supernodes, self._count, trunk = analysis.supernodes, len(analysis.branches), analysis.cuts[-1]
        self._cuts = [*analysis.cuts.tolist(), len(analysis.signs)]
        """The bounds of the branches, and then of the trunk."""
        self._trunk_start, self._trunk_node = int(supernodes.offset[trunk]), int(supernodes.first[trunk])
        self.values = aligned_zeros(int(analysis.branches[-1].offset[-1]))
        nodes = len(supernodes.owner)
        self._vector = np.zeros(nodes + (self._count - 1) * (nodes - self._trunk_node))
        self.vector = self._vector[:nodes]
        """What `solve` works on."""
        self._inverses = np.empty(nodes)
        self._flops = elimination_flops(
            analysis.widths.astype(np.float64), analysis.heights.astype(np.float64)
        )
        self.flops = float(self._flops.sum())
        self.seconds = self.flops / _FLOPS_PER_SECOND
        self._pass_seconds = 1e-9 * self._trunk_start
        # Python regains control, and so sees Ctrl-C, at each large supernode and after each stretch of work.
        is_large = self._flops > SHARED_FLOPS
        stretch = np.cumsum(self._flops) // (0.2 * _FLOPS_PER_SECOND)
        breaks = np.flatnonzero(is_large[1:] | is_large[:-1] | (np.diff(stretch) > 0)) + 1
        self._stretches = [
            list(pairwise(np.unique([start, *breaks[(start < breaks) & (breaks < stop)], stop]).tolist()))
            for start, stop in pairwise(self._cuts)
        ]
        tallest = int(analysis.heights.max())
        workers.reserve(tallest * (min(PANEL, tallest) + 1) + OVERRUN)

    def clear(self) -> None:
        def clear_share(_: Floats, part: int, parts: int) -> None:
            self.values[len(self.values) * part // parts : len(self.values) * (part + 1) // parts] = 0.0

        self._workers.split(clear_share, 5e-10 * len(self.values))

    def in_branches(self, work: Callable[[int, Floats], object], seconds: float) -> None:
        """``work(branch, scratch)`` for each branch, which may add to itself and to its copy of the trunk."""
        self._workers.each(work, self._count, seconds)
        self._merge(self.values[self._trunk_start :])

    def factorize(self, floors: Floats) -> None:
        """A pivot below its floor is rounding noise, and is replaced."""
        analysis = self._analysis
        state = (self.values, analysis.signs, floors, self._inverses)

        def eliminate(branch: int, scratch: Floats) -> None:
            for start, stop in self._stretches[branch]:
                self._workers.check_limits()
                _eliminate(analysis.branches[branch], *state, start, stop, _EVERYTHING, scratch, 0, 1)

        self.in_branches(eliminate, self.seconds + 2 * self._pass_seconds)
        for start, stop in self._stretches[-1]:
            flops = self._flops[start]
            for stage in (_DIAGONAL, _BELOW, _UPDATE) if flops > SHARED_FLOPS else (_EVERYTHING,):
                seconds = 0.0 if stage & _DIAGONAL else flops / _FLOPS_PER_SECOND
                self._workers.split(_eliminate, seconds, analysis.supernodes, *state, start, stop, stage)

    def solve(self) -> None:
        """Overwrite `vector` with K^-1 times it."""
        signs, cuts, trunks = self._analysis.signs, self._cuts, self._vector[self._trunk_node :]
        state = (self._analysis.private_rows, self.values, signs, self._inverses, self._vector)

        def sweep(first: int, count: int, directions: int, seconds: float) -> None:
            def work(index: int, scratch: Floats) -> None:
                _substitute(*state, cuts[first + index], cuts[first + index + 1], directions, scratch)

            self._workers.each(work, count, seconds)

        if not self._trunk_node:
            sweep(self._count, 1, _FORWARD | _BACKWARD, 0.0)
            return
        copies = trunks.reshape(self._count, len(trunks) // self._count)
        copies[1:] = 0.0
        sweep(0, self._count, _FORWARD, self._pass_seconds)
        self._merge(trunks)
        sweep(self._count, 1, _FORWARD | _BACKWARD, 0.0)
        copies[1:] = copies[0]
        sweep(0, self._count, _BACKWARD, self._pass_seconds)

    def _merge(self, trunks: Floats) -> None:
        """Move the copies into the trunk itself."""
        if self._count > 1:
            trunk, *copies = trunks.reshape(self._count, len(trunks) // self._count)
            for copy in copies:
                trunk += copy
                copy.fill(0.0)


_DIAGONAL, _BELOW, _UPDATE, _EVERYTHING = 1, 2, 4, 7
_FORWARD, _BACKWARD = 1, 2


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
    supernodes: Supernodes,
    values: Floats,
    signs: Floats,
    inverses: Floats,
    x: Floats,
    start: int,
    stop: int,
    directions: int,
    scratch: Floats,
) -> None:
    """Columns are taken in whole `Lanes`. What lies outside a column meets a spent entry, or a zero."""
    solution, work, chunks = at(x, 0), at(scratch, 0), lanes_at(scratch, 0)
    for s in range(start, stop if directions & _FORWARD else start):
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
    for s in range(stop - 1 if directions & _BACKWARD else -1, start - 1, -1):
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
