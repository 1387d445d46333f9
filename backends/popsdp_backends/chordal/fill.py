"""The size of the factor, foreseen without ordering the variables.

Any tree over the elements gives an elimination order: a variable lives in the smallest subtree that
holds all its elements, and is eliminated at that subtree's root. The spanning tree with the largest
overlaps is the clique tree if there is one. Otherwise the figures are too high, not too low.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from popsdp.arrays import Floats, Ints, max_by, owners_of, sum_by
from popsdp.sdp import SDP
from popsdp_backends.chordal.elements import Elements, supervariables

_DENSE = 150
"""With so few nodes, the factor may as well be dense."""
_PAIRS_PER_ENTRY = 30


class Fill(NamedTuple):
    entries: float
    flops: float

    @classmethod
    def of(cls, widths: Floats, heights: Floats) -> "Fill":
        """Of supernodes with these numbers of columns and rows."""
        return cls(float(widths @ (heights - widths / 2)), float(elimination_flops(widths, heights).sum()))


def elimination_flops(widths: Floats, heights: Floats) -> Floats:
    return (heights**3 - (heights - widths) ** 3) / 3


_known: WeakKeyDictionary[SDP, Fill] = WeakKeyDictionary()


def fill_of(sdp: SDP, elements: Elements | None = None) -> Fill:
    """Foreseen once for each SDP, however many backends ask."""
    if sdp not in _known:
        _known[sdp] = foresee_fill(elements or Elements.of(sdp))
    return _known[sdp]


def foresee_fill(elements: Elements) -> Fill:
    nodes = np.array([elements.rows.shape[1] + elements.is_node.sum()], dtype=np.float64)
    best = Fill.of(nodes, nodes)
    if nodes[0] <= _DENSE:
        return best
    merged, graph = supervariables(elements.cliques())
    weights = np.bincount(merged).astype(np.float64)
    # An equality is counted as one more copy of the least shared of its variables.
    frequency = np.bincount(graph.indices, minlength=len(weights))
    short = elements.rows[elements.is_equality & ~elements.is_long]
    keys = (frequency.max() - frequency[merged[short.indices]]) * len(weights) + merged[short.indices]
    rarest = max_by(owners_of(np.diff(short.indptr)), keys, short.shape[0]) % len(weights)
    weights += np.bincount(rarest, minlength=len(weights))

    overlaps, border = _overlaps(graph, weights, frequency), float(elements.is_long.sum())
    for tree in (_spanning_tree, _band):
        widths, heights = _fronts(graph, weights, *tree(overlaps))
        alone = weights[frequency == 0]
        fill = Fill.of(
            np.concatenate([widths, alone, [border]]), np.concatenate([heights, alone, [0]]) + border
        )
        best = min(best, fill, key=lambda candidate: candidate.flops)
        if heights.sum() <= 1.5 * (graph @ weights).sum():
            break
    return best


def _overlaps(graph: sparse.csr_array, weights: Floats, frequency: Ints) -> sparse.csr_array:
    """What each two elements share, leaving out the most shared variables if there are too many pairs."""
    by_frequency = np.argsort(frequency)
    counted = by_frequency[np.cumsum(frequency[by_frequency] ** 2) <= 1e5 + _PAIRS_PER_ENTRY * graph.nnz]
    kept = graph[:, counted].astype(np.float64)
    return sparse.csr_array(kept * weights[counted] @ kept.T)


def _narrow(graph: sparse.sparray) -> sparse.csr_array:
    """With 32-bit indices, the only kind that the graph routines of an older SciPy take."""
    rows = sparse.csr_array(graph)
    return sparse.csr_array(
        (rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)), rows.shape
    )


def _spanning_tree(overlaps: sparse.csr_array) -> tuple[Ints, Ints]:
    """Each element's place in a depth-first order from 1, and each place's parent. Place 0 is the root."""
    count = overlaps.shape[0]
    costs = sparse.triu(overlaps, 1, format="csr")
    costs.data = 1 / costs.data
    forest = sparse.coo_array(csgraph.minimum_spanning_tree(_narrow(costs)))
    tops = np.unique(csgraph.connected_components(_narrow(forest), directed=False)[1], return_index=True)[1]
    # SciPy's depth-first search is quadratic in a node's degree, so places come from subtree sizes.
    ends = np.append(forest.row, np.append(count, tops)[:-1]), np.append(forest.col, tops)
    tree = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
    order, parents = csgraph.breadth_first_order(_narrow(tree), count, directed=False)
    sizes, places, parent_of = [1] * (count + 1), [0] * (count + 1), parents.tolist()
    for node in order[:0:-1].tolist():
        places[node] = sizes[parent_of[node]]
        sizes[parent_of[node]] += sizes[node]
    for node in order[1:].tolist():
        places[node] += places[parent_of[node]]
    place, above = np.array(places), np.zeros(count + 1, dtype=np.int64)
    above[place[:-1]] = place[parents[:-1]]
    return place[:-1], above


def _band(overlaps: sparse.csr_array) -> tuple[Ints, Ints]:
    """The same for a path in Cuthill-McKee order, which suits a mesh better."""
    order = csgraph.reverse_cuthill_mckee(_narrow(overlaps), symmetric_mode=True)
    return np.argsort(order) + 1, np.maximum(np.arange(len(order) + 1) - 1, 0)


def _fronts(graph: sparse.csr_array, weights: Floats, places: Ints, parents: Ints) -> tuple[Floats, Floats]:
    """How many nodes are eliminated at each place, and how many live there."""
    homes = graph[np.argsort(places)].T.tocsr()
    variable, place, count = owners_of(np.diff(homes.indptr)), homes.indices + 1, len(parents)
    is_pair = variable[1:] == variable[:-1]
    joints = _common_ancestors(parents, place[:-1][is_pair], place[1:][is_pair])
    tops = -max_by(
        np.append(variable, variable[1:][is_pair]), -np.append(place, joints), len(weights), -count
    )
    widths = sum_by(tops, weights, count + 1)[:count]
    # Summed over a subtree, these count each variable once if it is passed up from the subtree's root.
    marks = sum_by(place, weights[variable], count) - sum_by(joints, weights[variable[1:][is_pair]], count)
    passed, parent_of = (marks - widths).tolist(), parents.tolist()
    for node in range(count - 1, 0, -1):
        passed[parent_of[node]] += passed[node]
    return widths, widths + passed


def _common_ancestors(parents: Ints, left: Ints, right: Ints) -> Ints:
    """In depth-first order it is the least parent of the places in (left, right]."""
    ancestors, least = np.empty_like(left), parents
    levels = np.frexp(right - left)[1] - 1
    for level in range(int(levels.max(initial=-1)) + 1):
        span, chosen = 1 << level, levels == level
        ancestors[chosen] = np.minimum(least[left[chosen] + 1], least[right[chosen] + 1 - span])
        least = np.minimum(least[:-span], least[span:])
    return ancestors
