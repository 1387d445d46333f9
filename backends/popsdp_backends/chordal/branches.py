"""Splits the elimination tree into branches, which threads can work on side by side, and a trunk.

A branch updates only itself and the trunk. Each writes to its own copy of the trunk, and the copies are added
up afterwards. The split depends on the pattern alone, so the sums are the same on any number of threads.
"""

import numpy as np

from popsdp.arrays import Floats, Ints, offsets_of
from popsdp_backends.chordal.fill import elimination_flops
from popsdp_backends.chordal.native.language import kernel

_COUNTS = (16, 8, 4, 2)
"""A chain has just two branches, its halves."""
_LEAST_ENTRIES = 20_000
"""Of a branch."""
_COPIES_SHARE = 0.125
"""Of the factor's size that the copies of the trunk may add."""
SHARED_FLOPS = 3e7
"""A supernode with more is split among all the threads, which is better than to leave it in a branch."""


def branch_order(parents: Ints, widths: Ints, heights: Ints) -> tuple[Ints, Ints]:
    """The supernodes branch by branch, children first, and where each branch and then the trunk starts.

    If a split would not pay, there is one empty branch, and the trunk is the whole tree.
    """
    entries = (widths * heights).astype(np.float64)
    flops = elimination_flops(widths.astype(np.float64), heights.astype(np.float64))
    work = 100 + 10 * entries + flops
    below, (sizes, places) = work.copy(), np.ones((2, len(parents)), dtype=np.int64)
    _sum_subtrees(parents, below, sizes, places)
    order = np.argsort(places)
    for count in _COUNTS if flops.max() <= SHARED_FLOPS else ():
        in_trunk = below > work.sum() / count
        room = _COPIES_SHARE * entries.sum() / (count - 1)
        if entries.sum() >= count * _LEAST_ENTRIES and entries[in_trunk].sum() <= room:
            tops = order[(~in_trunk & ((parents < 0) | in_trunk[parents]))[order]]
            branch = _shares(below[tops], count)
            cuts = offsets_of(np.bincount(np.repeat(branch, sizes[tops])))
            return order[np.argsort(in_trunk[order], kind="stable")], np.unique(cuts)
    return order, np.zeros(2, dtype=np.int64)


def _shares(work: Floats, count: int) -> Ints:
    """Which of ``count`` runs of about equal work each item belongs to."""
    middles: Floats = np.cumsum(work) - work / 2
    return np.floor(middles * (count / float(work.sum()))).astype(np.int64)


@kernel
def _sum_subtrees(parents: Ints, work: Floats, sizes: Ints, places: Ints) -> None:
    """Add up ``work`` and ``sizes`` towards the roots, and give each supernode its place in a postorder."""
    placed = 0
    for s in range(len(parents)):
        # For now, the place of the subtree's start among its siblings'.
        if parents[s] < 0:
            places[s] = placed
            placed += sizes[s]
        else:
            places[s] = sizes[parents[s]] - 1
            sizes[parents[s]] += sizes[s]
            work[parents[s]] += work[s]
    for s in range(len(parents) - 1, -1, -1):
        if parents[s] >= 0:
            places[s] += places[parents[s]] + 1 - sizes[parents[s]]
        places[s] += sizes[s] - 1
