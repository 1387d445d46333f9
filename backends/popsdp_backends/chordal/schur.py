"""The blocks' share of the Schur complement, M_ij = sum_k <F_ik, W_k F_jk W_k>, added into the factor."""

from typing import NamedTuple

import numpy as np

from popsdp.arrays import Bools, Floats, Ints, offsets_of, owners_of, run_starts
from popsdp.sdp import SDP
from popsdp_backends.chordal.elements import batches_of, classes
from popsdp_backends.chordal.factorization import Factor
from popsdp_backends.chordal.forecast import assembly_seconds
from popsdp_backends.chordal.native.language import (
    LANES,
    PLAIN,
    TRANSPOSED,
    Places,
    Pointer,
    at,
    dgemm,
    gather,
    helper,
    integers_at,
    kernel,
    lanes_at,
    spread,
)
from popsdp_backends.chordal.small_blocks import unpack
from popsdp_backends.chordal.symbolic import Analysis, Supernodes, column_offset, find_rows
from popsdp_backends.chordal.workers import Workers

_ROOT_HALF = 0.5**0.5


class Terms(NamedTuple):
    """The matrices F_jk of some blocks, block by block.

    Block k has the matrices ``matrix_start[k]:matrix_start[k + 1]``. Matrix j belongs to ``node[j]`` and is
    the sum of value * (e_row e_column' + e_column e_row') over ``entry_start[j]:entry_start[j + 1]``.
    """

    order: Ints
    offset: Ints
    matrix_start: Ints
    node: Ints
    entry_start: Ints
    row: Ints
    column: Ints
    matrix: Ints
    """Of each entry, counted within its block."""
    value: Floats

    @classmethod
    def of(cls, sdp: SDP, chosen: Bools, nodes: Ints, ranks: Ints) -> tuple["Terms", Ints]:
        """The terms of the chosen blocks, as if every entry were 1, and the SDP's entry behind each.

        Each block's variables are in the order of their ``ranks``.
        """
        block, row, column, variable, _ = sdp.entries
        kept = np.flatnonzero(chosen[block] & (variable >= 0))
        keys = block[kept].astype(np.int64) * (int(ranks.max()) + 1) + ranks[variable[kept]]
        by_key = np.argsort(keys, kind="stable")
        kept, is_first = kept[by_key], run_starts(keys[by_key])
        block, row, column = (part[kept].astype(np.int64) for part in (block, row, column))
        matrix_start = offsets_of(np.bincount(block[is_first], minlength=len(chosen)))
        terms = cls(
            sdp.block_sizes.astype(np.int64),
            sdp.packed_offsets.copy(),
            matrix_start,
            nodes[variable[kept[is_first]]],
            np.append(np.flatnonzero(is_first), len(kept)),
            row,
            column,
            np.cumsum(is_first) - 1 - matrix_start[block],
            np.where(row == column, 0.5, 1.0),
        )
        return terms, kept


class Batches(NamedTuple):
    """One branch's blocks, `LANES` to a batch, of which ``filled`` are distinct."""

    members: Ints
    filled: Ints
    targets: Places
    """For each batch, pair (j, i <= j) of matrices and block in turn, its place among the factor's values."""


class SchurComplement:
    """For one pattern. Blocks of equal order and pattern go eight at a time, the others through BLAS."""

    def __init__(self, sdp: SDP, analysis: Analysis) -> None:
        self._supernodes = analysis.supernodes
        nodes, everything = analysis.variable_nodes, np.ones(len(sdp.block_sizes), dtype=bool)
        self._batched = Terms.of(sdp, everything, nodes, np.arange(len(nodes)))
        terms = self._batched[0]
        n, matrices = terms.order, np.diff(terms.matrix_start)
        entries = np.diff(terms.entry_start[terms.matrix_start])
        block = owners_of(entries)
        kinds = classes(
            block, ((terms.matrix * n[block] + terms.row) * n[block] + terms.column << 16) + n[block], len(n)
        )
        sharing = np.minimum(np.bincount(kinds)[kinds], LANES)
        figures = (part.astype(np.float64) for part in (n, matrices, entries, sharing))
        together, alone = assembly_seconds(*figures)
        is_beyond_places = analysis.branches[-1].offset[-1] >= 2**32
        is_alone = (alone < together) | is_beyond_places
        self.seconds = float(np.minimum(alone, together).sum())
        self._batches_seconds = float(together[~is_alone].sum())

        chosen = np.flatnonzero(~is_alone & (matrices > 0))
        self.scratch = LANES * int((2 * n * n + entries + matrices + 1)[chosen].max(initial=0))
        self._batches = _batches(terms, chosen, kinds, analysis) if len(chosen) else []

        self._single = Terms.of(sdp, is_alone, nodes, nodes)
        # Python regains control, and so sees Ctrl-C, after each stretch of work.
        seconds = np.cumsum(alone * is_alone)
        stops = np.append(np.flatnonzero(np.diff(seconds // 0.2)) + 1, len(n)).tolist()
        self._stretches = list(zip([0, *stops], stops, strict=False)) if is_alone.any() else []
        self._seconds = float(seconds[-1]) / len(stops)
        self.scratch = max(self.scratch, int((4 * n * n + n + 2 * matrices)[is_alone].max(initial=0)))

    def terms(self, sdp: SDP) -> list[Terms]:
        """What `add_to` needs of the numbers of one SDP."""
        pairs = (self._batched, self._single)
        return [terms._replace(value=terms.value * sdp.entries.value[source]) for terms, source in pairs]

    def add_to(self, factor: Factor, weights: Floats, terms: list[Terms], workers: Workers) -> None:
        """Add M, for the packed matrices W, to the values of the factor."""
        (batched, single), values = terms, factor.values

        def add_branch(branch: int, scratch: Floats) -> None:
            _add_batches(batched, self._batches[branch], weights, values, scratch)

        if self._batches:
            factor.in_branches(add_branch, self._batches_seconds)
        for start, stop in self._stretches:
            workers.split(_add_blocks, self._seconds, single, self._supernodes, start, stop, weights, values)


def _batches(terms: Terms, chosen: Ints, kinds: Ints, analysis: Analysis) -> list[Batches]:
    """A block belongs to the branch of the first of its nodes to be eliminated."""
    matrices = np.diff(terms.matrix_start)
    by_node = np.argsort(owners_of(matrices) * len(analysis.supernodes.owner) + terms.node, kind="stable")
    nodes, work = terms.node[by_node], np.empty(2 * int(matrices.max()), dtype=np.int64)
    # In this order a pass over the batches is one pass over the factor.
    chosen = chosen[np.argsort(nodes[terms.matrix_start[chosen]], kind="stable")]
    homes, batches = analysis.branch_of(nodes[terms.matrix_start[chosen]]), []
    for branch, supernodes in enumerate(analysis.branches):
        own = chosen[homes == branch]
        members, filled = batches_of(kinds[own], LANES)
        pairs = int((matrices[own] * (matrices[own] + 1) // 2).sum())
        batches.append(Batches(own[members], filled, np.empty(pairs, np.uint32)))
        _find_targets(supernodes, terms.matrix_start, by_node, nodes, batches[-1], work)
    return batches


@kernel
def _find_targets(
    supernodes: Supernodes, matrix_start: Ints, by_node: Ints, nodes: Ints, batches: Batches, work: Ints
) -> None:
    members, filled, targets = batches
    base, places = 0, at(work, 0)
    for batch in range(len(filled)):
        count = 0
        for lane in range(filled[batch]):
            first = matrix_start[members[batch * LANES + lane]]
            count = matrix_start[members[batch * LANES + lane] + 1] - first
            node, matrix, supernode = at(nodes, first), at(by_node, first), -1
            for a in range(count):
                if supernodes.owner[node[a]] != supernode:
                    supernode = supernodes.owner[node[a]]
                    find_rows(supernodes, supernode, at(node, a), count - a, at(places, a))
                column = column_offset(supernodes, node[a])
                for b in range(a, count):
                    i, j = min(matrix[a], matrix[b]) - first, max(matrix[a], matrix[b]) - first
                    targets[base + (((j * (j + 1)) >> 1) + i) * filled[batch] + lane] = column + places[b]
        base += ((count * (count + 1)) >> 1) * filled[batch]


@kernel
def _add_batches(terms: Terms, batches: Batches, weights: Floats, values: Floats, scratch: Floats) -> None:
    members, filled, targets = batches
    target, out = at(targets, 0), at(values, 0)
    for batch in range(len(filled)):
        leader, offsets, lanes = members[batch * LANES], integers_at(scratch, 0), filled[batch]
        n, starts = terms.order[leader], at(terms.entry_start, terms.matrix_start[leader])
        matrices = terms.matrix_start[leader + 1] - terms.matrix_start[leader]
        entries = starts[matrices] - starts[0]
        row, column = at(terms.row, starts[0]), at(terms.column, starts[0])
        sums, w = lanes_at(scratch, LANES), lanes_at(scratch, LANES * (1 + matrices))
        image, value = w + n * n, w + 2 * n * n
        for lane in range(LANES):
            offsets[lane] = terms.offset[members[batch * LANES + lane]]
        unpack(weights, offsets, n, w)
        for lane in range(LANES):
            offsets[lane] = terms.entry_start[terms.matrix_start[members[batch * LANES + lane]]]
        for e in range(entries):
            value[e] = gather(at(terms.value, e), offsets)
        for j in range(matrices):
            # image = W F_j W, below the diagonal.
            for e in range(starts[j] - starts[0], starts[j + 1] - starts[0]):
                p, q, fresh = w + row[e] * n, w + column[e] * n, e == starts[j] - starts[0]
                for b in range(n):
                    pb, qb, line = 2.0 * value[e] * p[b], 2.0 * value[e] * q[b], image + b * n
                    for a in range(b + 1):
                        line[a] = (spread(0.0) if fresh else line[a]) + p[a] * qb + q[a] * pb
            for i in range(j + 1):
                total = spread(0.0)
                for e in range(starts[i] - starts[0], starts[i + 1] - starts[0]):
                    total += value[e] * image[column[e] * n + row[e]]
                sums[i] = total
            for i in range(j + 1):
                result = at(scratch, LANES * (1 + i))
                for lane in range(lanes):
                    out[target[lane]] += result[lane]
                target = at(target, lanes)


@helper
def _thin_factors(
    terms: Terms, j: int, n: int, w: Pointer, slots: Pointer, left: Pointer, right: Pointer
) -> int:
    """Write W F_j W as left' right, with one row for each row that F_j uses, and return their number."""
    rank = 0
    for e in range(terms.entry_start[j], terms.entry_start[j + 1]):
        slots[terms.row[e]] = slots[terms.column[e]] = -1
    for e in range(terms.entry_start[j], terms.entry_start[j + 1]):
        p, q, value = terms.row[e], terms.column[e], terms.value[e]
        for _ in range(2):
            if slots[p] < 0:
                slots[p] = rank
                for a in range(n):
                    left[rank * n + a] = w[p * n + a]
                for a in range(n):
                    right[rank * n + a] = 0.0
                rank += 1
            line = at(right, slots[p] * n)
            for a in range(n):
                line[a] += value * w[q * n + a]
            p, q = q, p
    return rank


@kernel
def _add_blocks(
    terms: Terms,
    supernodes: Supernodes,
    start: int,
    stop: int,
    weights: Floats,
    values: Floats,
    scratch: Floats,
    part: int,
    parts: int,
) -> None:
    """Threads share out the columns of M, so that no two write to one place."""
    row, column, matrix, value = (
        at(terms.row, 0),
        at(terms.column, 0),
        at(terms.matrix, 0),
        at(terms.value, 0),
    )
    for block in range(start, stop):
        n, first = terms.order[block], terms.matrix_start[block]
        count = terms.matrix_start[block + 1] - first
        if count == 0:
            continue
        w, image, left, right = (
            at(scratch, 0),
            at(scratch, n * n),
            at(scratch, 2 * n * n),
            at(scratch, 3 * n * n),
        )
        slots, places = integers_at(scratch, 4 * n * n), integers_at(scratch, 4 * n * n + n)
        sums, packed = at(scratch, 4 * n * n + n + count), at(weights, terms.offset[block])
        for b in range(n):
            for a in range(b):
                w[a * n + b] = w[b * n + a] = _ROOT_HALF * packed[a]
            w[b * n + b] = packed[b]
            packed = at(packed, b + 1)
        supernode, end = -1, terms.entry_start[first + count]
        for j in range(count):
            node = terms.node[first + j]
            if node % parts != part:
                continue
            if supernodes.owner[node] != supernode:
                supernode = supernodes.owner[node]
                find_rows(supernodes, supernode, at(terms.node, first + j), count - j, at(places, j))
            rank, begin = (
                _thin_factors(terms, first + j, n, w, slots, left, right),
                terms.entry_start[first + j],
            )
            for i in range(j, count):
                sums[i] = 0.0
            if (end - begin) * 12 > n * n:
                dgemm(PLAIN, TRANSPOSED, n, n, rank, 1.0, left, n, right, n, 0.0, image, n)
                total, previous = 0.0, -1
                for e in range(begin, end):
                    # No branch ends a matrix's sum: with a few entries each, it would seldom be predicted.
                    total = total * (matrix[e] == previous) + value[e] * image[column[e] * n + row[e]]
                    sums[matrix[e]], previous = total, matrix[e]
            else:
                for k in range(rank):
                    p, q = at(left, k * n), at(right, k * n)
                    for e in range(begin, end):
                        sums[matrix[e]] += value[e] * p[row[e]] * q[column[e]]
            out = at(values, column_offset(supernodes, node))
            for i in range(j, count):
                out[places[i]] += 2 * sums[i]
