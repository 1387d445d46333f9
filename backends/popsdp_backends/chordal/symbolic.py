"""The pattern of the augmented system's factor, worked out once.

The system's nodes are the variables, with positive pivots, and the rows that `Elements.is_node` names,
with negative ones. Nothing is pivoted at run time, so the order must be stable as it stands: a row is
eliminated after its variables.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from popsdp.arrays import Bools, Floats, Ints, max_by, offsets_of, owners_of
from popsdp_backends.chordal.branches import branch_order
from popsdp_backends.chordal.elements import Elements, pattern
from popsdp_backends.chordal.native.language import LANES, Pointer, at, helper, kernel
from popsdp_backends.chordal.ordering import elimination_steps, wide

PANEL = 256
"""The widest supernode. Wider ones are cut, which stores little of their upper triangle."""
OVERRUN = 4 * LANES
"""Vector loads and stores go less far than this past the end of a column."""


class Supernodes(NamedTuple):
    """Supernode s is the columns from ``first[s]``, kept as one column-major panel from ``offset[s]``.

    Its rows, its own columns leading, are ``rows[row_start[s]:row_start[s + 1]]``.
    """

    first: Ints
    row_start: Ints
    rows: Ints
    offset: Ints
    owner: Ints
    """The supernode of each column."""


@dataclass(frozen=True)
class Analysis:
    """Nodes are numbered in the order of elimination."""

    supernodes: Supernodes
    signs: Floats
    """Of each supernode's pivots."""
    variable_nodes: Ints
    row_nodes: Ints
    """For each row its node, or -1."""
    is_early: Bools
    """The rows that go before some of their variables."""
    cuts: Ints
    """The first supernode of each branch, and of the trunk."""

    @property
    def widths(self) -> Ints:
        return np.diff(self.supernodes.first)

    @property
    def heights(self) -> Ints:
        return np.diff(self.supernodes.row_start)

    def branch_of(self, nodes: Ints) -> Ints:
        """The first branch also writes what belongs to the trunk."""
        later = np.searchsorted(self.cuts, self.supernodes.owner[nodes], side="right")
        return (later - 1) % (len(self.cuts) - 1)

    @cached_property
    def branches(self) -> list[Supernodes]:
        """The supernodes as each branch sees them, with offsets that lead to its own copy of the trunk."""
        offset, trunk = self.supernodes.offset, self.cuts[-1]
        shift = (np.arange(len(offset)) >= trunk) * (offset[-1] - offset[trunk])
        return [self.supernodes._replace(offset=offset + copy * shift) for copy in range(len(self.cuts) - 1)]

    @cached_property
    def private_rows(self) -> Supernodes:
        """The supernodes with rows that lead to their branch's own copy of the trunk's part of a vector."""
        first, row_start, rows, _, owner = self.supernodes
        if len(self.cuts) == 2:
            return self.supernodes
        rows, trunk = rows.copy(), first[self.cuts[-1]]
        for copy, (start, stop) in enumerate(pairwise(row_start[self.cuts].tolist())):
            own = rows[start:stop]
            own[own >= trunk] += copy * (len(owner) - trunk)
        return self.supernodes._replace(rows=rows)


def analyse(elements: Elements) -> Analysis:
    """Order the nodes and find the supernodes."""
    cliques = elements.cliques()
    steps, fronts = _amalgamate(cliques, elimination_steps(cliques))
    rows = elements.rows[elements.is_node]
    row_steps, is_early = _place_rows(rows, elements.is_long[elements.is_node], steps, fronts)
    keys = np.concatenate([2 * steps, 2 * row_steps + 1])
    order = np.argsort(keys, kind="stable")
    nodes = np.empty_like(order)
    nodes[order] = np.arange(len(order))
    sizes = np.bincount(keys)
    panels = -(-sizes // PANEL)
    group = owners_of(panels)
    place = np.arange(len(group)) - offsets_of(panels)[group]
    first = np.append(offsets_of(sizes)[group] + sizes[group] * place // panels[group], len(keys))
    owner = owners_of(np.diff(first))

    variable_nodes, row_nodes = nodes[: len(steps)], nodes[len(steps) :]
    # A row is joined to each of its variables by an edge, as the lower end's supernode sees it.
    ends = variable_nodes[rows.indices], row_nodes[owners_of(np.diff(rows.indptr))]
    later, earlier = _links(cliques, variable_nodes, owner)
    later, earlier = np.append(later, np.maximum(*ends)), np.append(earlier, owner[np.minimum(*ends)])
    links = pattern(later, earlier, (len(owner), len(group)))
    heights, parents, _ = _fronts(links, owner, np.zeros(len(group), dtype=np.int64))
    order, cuts = branch_order(parents, np.diff(first), heights)
    supernodes, renamed = _laid_out(links, first, owner, heights, order, cuts)

    all_nodes, all_early = np.full(len(elements.is_long), -1), np.zeros(len(elements.is_long), dtype=bool)
    all_nodes[elements.is_node], all_early[elements.is_node] = renamed[row_nodes], is_early
    signs = 1.0 - 2.0 * (group[order] % 2)
    return Analysis(supernodes, signs, renamed[variable_nodes], all_nodes, all_early, cuts)


def _laid_out(
    links: sparse.csr_array, first: Ints, owner: Ints, heights: Ints, order: Ints, cuts: Ints
) -> tuple[Supernodes, Ints]:
    """The supernodes in another order of the same tree, and the new number of each node."""
    widths, places = np.diff(first)[order], np.argsort(order)
    new_first, row_start = offsets_of(widths), offsets_of(heights[order])
    renamed = np.arange(len(owner)) + (new_first[places] - first[:-1])[owner]
    # A front's rows lie on one path of the tree, so they stay in order.
    rows = renamed[_fronts(links, owner, row_start[places], int(row_start[-1]))[2]]
    sizes = widths * heights[order]
    # No thread may overrun into another's part.
    sizes[np.append(cuts[1:], len(sizes)) - 1] += OVERRUN
    return Supernodes(new_first, row_start, rows, offsets_of(sizes), owners_of(widths)), renamed


def _links(cliques: sparse.csr_array, nodes: Ints, owner: Ints) -> tuple[Ints, Ints]:
    """Each clique's nodes beside the first supernode to meet it; elimination fills in its other pairs."""
    clique, members = owners_of(np.diff(cliques.indptr)), nodes[cliques.indices]
    lowest = -max_by(clique, -members, cliques.shape[0], -len(owner))
    return members, owner[lowest[clique]]


def _fronts(links: sparse.csr_array, owner: Ints, ends: Ints, length: int = 0) -> tuple[Ints, Ints, Ints]:
    """Where each front ends, the elimination tree, and the fronts' rows if there is room for them."""
    parents, marks = np.full((2, len(ends)), -1)
    members = np.empty(length, dtype=np.int64)
    _trace_rows(*wide(links), owner, parents, marks, ends, members)
    return ends, parents, members


@kernel
def _trace_rows(
    starts: Ints, linked: Ints, owner: Ints, parents: Ints, marks: Ints, ends: Ints, members: Ints
) -> None:
    """A row of the factor is in the supernodes on the tree's paths from those it is linked to, to its own."""
    for node in range(len(owner)):
        home = owner[node]
        for k in range(starts[node] - 1, starts[node + 1]):
            supernode = home if k < starts[node] else linked[k]
            while marks[supernode] != node:
                marks[supernode] = node
                if len(members):
                    members[ends[supernode]] = node
                ends[supernode] += 1
                if supernode != home:
                    if parents[supernode] < 0:
                        parents[supernode] = home
                    supernode = parents[supernode]


def _amalgamate(cliques: sparse.csr_array, steps: Ints) -> tuple[Ints, Ints]:
    """Join supernodes to their parents where it saves time: the new steps, and each step's front size."""
    widths = np.bincount(steps)
    owner = owners_of(widths)
    nodes = np.empty_like(steps)
    nodes[np.argsort(steps, kind="stable")] = np.arange(len(steps))
    links = pattern(*_links(cliques, nodes, owner), (len(owner), len(widths)))
    heights, parents, _ = _fronts(links, owner, np.zeros_like(widths))
    below, joined = heights - widths, np.arange(len(widths))
    _join(parents, widths, below, joined)
    return joined[steps], widths + below


@kernel
def _join(parents: Ints, widths: Ints, below: Ints, joined: Ints) -> None:
    """Joining spends arithmetic on zeros, and saves scattering the child's update."""
    for child in range(len(parents)):
        parent = parents[child]
        if parent >= 0:
            width, height = float(widths[child]), float(below[child])
            front = float(widths[parent] + below[parent])
            wasted = width * (front - height) * (front + height + width)
            if wasted <= height * height * min(1 + height / 4, 40.0):
                joined[child] = parent
                widths[parent] += widths[child]
    for child in range(len(parents) - 1, -1, -1):
        joined[child] = joined[joined[child]]


def _place_rows(rows: sparse.csr_array, is_long: Bools, steps: Ints, fronts: Ints) -> tuple[Ints, Bools]:
    """The step after which each row goes, and whether that is before its last variable.

    Where a shared variable would keep a crowd of rows waiting, and so make their front dense, they go
    after their last variable but that one.
    """
    count = rows.shape[0]
    row, step = owners_of(np.diff(rows.indptr)), steps[rows.indices]
    last = placed = max_by(row, step, count)
    for _ in range(8):
        sooner = max_by(row, np.where(step < placed[row], step, -1), count, -1)
        waiting = (sooner >= 0) & ~is_long
        crowded = np.bincount(placed[waiting], minlength=len(fronts)) > 200 + 4 * fronts
        if not crowded.any():
            break
        placed = np.where(waiting & crowded[placed], sooner, placed)
    return placed, placed < last


@helper
def find_rows(supernodes: Supernodes, supernode: int, nodes: Pointer, count: int, places: Pointer) -> None:
    """Where ascending ``nodes``, the first of them one of the supernode's columns, lie among its rows."""
    rows = at(supernodes.rows, supernodes.row_start[supernode])
    last = supernodes.row_start[supernode + 1] - supernodes.row_start[supernode] - 1
    place = nodes[0] - rows[0]
    for k in range(count):
        high = min(last, place + nodes[k] - rows[place])
        while rows[high] != nodes[k]:
            middle = (place + high) >> 1
            if rows[middle] < nodes[k]:
                place = middle + 1
            else:
                high = middle
        places[k] = place = high


@helper
def column_offset(supernodes: Supernodes, node: int) -> int:
    """Where the column of ``node`` starts among the factor's values."""
    s = supernodes.owner[node]
    height = supernodes.row_start[s + 1] - supernodes.row_start[s]
    return supernodes.offset[s] + (node - supernodes.first[s]) * height  # type: ignore[no-any-return]


def locate(supernodes: Supernodes, first: Ints, second: Ints) -> Ints:
    """Where the entries that join these pairs of nodes lie among the factor's values."""
    pairs = np.column_stack([np.minimum(first, second), np.maximum(first, second)]).astype(np.int64)
    _locate(supernodes, pairs.ravel(), np.empty(2, dtype=np.int64))
    return pairs[:, 0].copy()


@kernel
def _locate(supernodes: Supernodes, pairs: Ints, places: Ints) -> None:
    for k in range(0, len(pairs), 2):
        find_rows(supernodes, supernodes.owner[pairs[k]], at(pairs, k), 2, at(places, 0))
        pairs[k] = column_offset(supernodes, pairs[k]) + places[1]
