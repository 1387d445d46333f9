"""Odd-cycle inequalities (Barahona and Mahjoub), for any variables scaled to z in [-1, 1].

Around a cycle the products z_i z_j of signs multiply to 1. So if the signs s multiply to -1, not every
s z_i z_j is 1, and their sum is at most the length less 2. That is multilinear, so it holds on the whole box.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from popsdp.arrays import owners_of
from popsdp.linear.cuts.separation import Family, Separation
from popsdp.linear.rows import Cuts
from popsdp.linear.settings import LINEAR

# Among cycles of equal violation, the short ones are sparser and stronger.
_EDGE_PRICE = 1e-4


class OddCycles(Family):
    """A violated cycle is a path shorter than 1 between the two copies of a node in the doubled graph."""

    is_local = True

    def separate(self, at: Separation) -> Cuts | None:
        first, second = at.linearization.columns.pairs[1]
        kept = (first != second) & at.is_boxed[first] & at.is_boxed[second]
        variables = np.union1d(first[kept], second[kept])
        if at.linearization.blocks or kept.sum() < 3:
            return None
        names = np.append(variables, -1)
        first, second = np.append(first[kept], variables), np.append(second[kept], 0 * variables - 1)
        correlation, count = np.clip(at.correlations(first, second), -1, 1), len(names)
        u, v = (
            np.searchsorted(variables, first),
            np.where(second < 0, count - 1, np.searchsorted(variables, second)),
        )
        lengths = np.concatenate([*[(1 - correlation) / 2] * 2, *[(1 + correlation) / 2] * 2]) + _EDGE_PRICE
        # The shortest paths of an older SciPy take only 32-bit indices.
        ends = np.block([[u, u + count, u, u + count], [v, v + count, v + count, v]]).astype(np.int32)
        is_short = lengths < 1
        graph = sparse.csr_array((lengths[is_short], tuple(ends[:, is_short])), shape=(2 * count, 2 * count))
        sources = at.random.permutation(count)[: min(LINEAR.most_cycle_sources, 2 + 5_000_000 // graph.nnz)]
        distances, before = csgraph.dijkstra(graph, False, sources, True, limit=1.0)
        at.meter.spend(2 * LINEAR.call_work + 0.3 * LINEAR.entry_work * len(sources) * graph.nnz)
        # Both copies of any node that is reached close an odd walk through the source.
        totals = distances[:, :count] + distances[:, count:]
        source, middle = np.nonzero(totals < 1 - LINEAR.least_cycle_violation)
        order = np.argsort(totals[source, middle] + 0.3 * at.random.random(len(source)), kind="stable")[
            : 4 * at.most
        ]
        cycles: dict[frozenset[int], list[int]] = {}
        parents = {k: before[k].tolist() for k in np.unique(source[order]).tolist()}
        for k, node in zip(source[order].tolist(), middle[order].tolist(), strict=True):
            walk = _odd_cycle(_path(parents[k], node)[:-1] + _path(parents[k], node + count)[::-1], count)
            if len(walk) > 3:
                cycles.setdefault(frozenset(step % count for step in walk), walk)
        at.meter.spend(2e-5 * len(order) + LINEAR.entry_work * count * len(parents))
        if not cycles:
            return None
        walks = list(cycles.values())
        heads, tails = (
            np.array([step for walk in walks for step in walk[cut]]) for cut in (slice(-1), slice(1, None))
        )
        signs, sizes = (
            np.where(heads // count == tails // count, 1, -1),
            np.array([len(walk) - 1 for walk in walks]),
        )
        rows = at.edge_rows(
            sizes - 2.0, owners_of(sizes), names[heads % count], names[tails % count], -1.0 * signs
        )
        members, marks = (np.split(part, np.cumsum(sizes)[:-1]) for part in (names[heads % count], signs))
        return Cuts(rows, [["cycle", a.tolist(), b.tolist()] for a, b in zip(members, marks, strict=True)])


def _path(parents: list[int], node: int) -> list[int]:
    path = [node]
    while (node := parents[node]) >= 0:
        path.append(node)
    return path


def _odd_cycle(walk: list[int], count: int) -> list[int]:
    """A part of a walk between two copies of a node that joins two copies, and repeats no other node."""
    kept: list[int] = []
    places: dict[int, int] = {}
    for step in walk:
        if (place := places.get(step % count)) is None:
            places[step % count] = len(kept)
            kept.append(step)
        elif kept[place] != step:
            return [*kept[place:], step]
        else:
            for dropped in kept[place + 1 :]:
                del places[dropped % count]
            del kept[place + 1 :]
    return []
