"""The augmented system: the Schur complement, bordered by the equalities and the long inequalities.

    [ M + E'PE   E'   L'   ] [  dy ]   [ a + E'P b ]
    [ E          0    0    ] [ -dv ] = [ b         ]
    [ L          0   -s/u  ] [  .  ]   [ 0         ]

M holds the blocks and the short rows of G, and L the long ones. Adding E'P times the equalities, for a
diagonal P, changes no solution, but makes the leading block definite and its pivots safe.
"""

import copy

import numpy as np

from popsdp.arrays import Floats, Ints, owners_of
from popsdp.sdp import SDP
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.elements import Elements
from popsdp_backends.chordal.factorization import Factor
from popsdp_backends.chordal.native.language import at, integers_at, kernel
from popsdp_backends.chordal.schur import SchurComplement
from popsdp_backends.chordal.symbolic import Analysis, Supernodes, column_offset, find_rows, locate
from popsdp_backends.chordal.workers import Workers

# Shifts of the diagonal, each relative to its pivot's natural size. Refinement takes them out again.
_VARIABLE_SHIFT = 4e-16
_ROW_SHIFT = 1e-13
_UNSUPPORTED_SHIFT = 1e-8
"""For a pivot that may be exactly zero: an early row, or a variable that only long rows hold."""


class AugmentedLayout:
    """Where each part of the system lies in the factor. It depends on the pattern alone."""

    def __init__(self, sdp: SDP, elements: Elements, analysis: Analysis) -> None:
        self.elements, self.analysis = elements, analysis
        self.blocks = SchurComplement(sdp, analysis) if len(sdp.block_sizes) else None
        supernodes, nodes, rows = analysis.supernodes, analysis.variable_nodes, elements.rows
        self.diagonal = locate(supernodes, nodes, nodes)
        self.row_nodes = analysis.row_nodes[elements.is_node]
        self.row_diagonal = locate(supernodes, self.row_nodes, self.row_nodes)
        self.equality_nodes = analysis.row_nodes[elements.is_equality]
        row, node = owners_of(np.diff(rows.indptr)), nodes[rows.indices]
        self.in_border = elements.is_node[row]
        """Which entries of G and E are in rows that are nodes."""
        self.border_pattern = rows[elements.is_node]
        self.border = locate(supernodes, node[self.in_border], analysis.row_nodes[row[self.in_border]])
        self.by_node = np.lexsort((node, row))
        self.rows = rows.indptr.astype(np.int64), node[self.by_node].astype(np.int64)
        """The offsets and nodes of the rows, with each row's entries in the order ``by_node``."""
        used = np.flatnonzero(np.diff(rows.indptr))
        homes = analysis.branch_of(self.rows[1][rows.indptr[used]])
        self.branch_rows = [used[homes == branch] for branch in range(len(analysis.branches))]
        self.rows_seconds = 2e-9 * float((np.diff(rows.indptr)[~elements.is_long] ** 2.0).sum())
        self.scratch = max(
            int(np.diff(rows.indptr).max(initial=0)), self.blocks.scratch if self.blocks else 0
        )


class AugmentedSystem:
    """Solves M dy - E'dv = a, E dy = b, up to regularization, with M = A'(W . W)A for A = (F, G)."""

    def __init__(self, sdp: SDP, layout: AugmentedLayout, cone: Cone, workers: Workers) -> None:
        self._cone, self._layout, self._workers = cone, layout, workers
        self._elements, self._analysis = layout.elements, layout.analysis
        self.factor = Factor(layout.analysis, workers)
        self._terms = layout.blocks.terms(sdp) if layout.blocks else []
        self.seconds = self.factor.seconds + (layout.blocks.seconds if layout.blocks else 0.0)
        """About what `factorize` takes."""
        self._scalars_start = int(sdp.packed_offsets[-1])
        coefficients = np.concatenate([sdp.G.data, sdp.E.data], dtype=np.float64)
        self._border_values = coefficients[layout.in_border]
        self._border_squares = copy.copy(layout.border_pattern)
        self._border_squares.data = self._border_values**2
        self._rows = (*layout.rows, coefficients[layout.by_node])
        self._transposed_equalities = sdp.E.T
        self._penalties, self._gains = np.zeros(len(sdp.f)), np.ones(len(sdp.f))
        self._weights = np.empty_like(cone.identity)
        self._floors = np.empty(len(self.factor.vector))
        workers.reserve(layout.scratch)

    def factorize(self, caution: float, variable_shifts: Floats, equality_shifts: Floats) -> None:
        """Factorize for the cone's scaling, with these shifts and ``caution`` times a relative one."""
        weights = self._cone.unscale(self._cone.identity, self._weights)  # the matrices W, then sqrt(u / s)
        elements, values, floors = self._elements, self.factor.values, self._floors
        self.factor.clear()
        if self._layout.blocks:
            self._layout.blocks.add_to(self.factor, weights, self._terms, self._workers)
        ratios = np.append(weights[self._scalars_start :] ** 2, np.zeros(len(self._penalties)))
        self._add_rows(ratios * ~elements.is_long)
        if len(self._layout.row_nodes):
            floors[self._layout.row_nodes] = self._add_border(ratios[elements.is_node], equality_shifts)
        diagonal = values[self._layout.diagonal]
        floors[self._analysis.variable_nodes] = shifts = (
            caution * _VARIABLE_SHIFT * diagonal + variable_shifts
        )
        diagonal += shifts
        values[self._layout.diagonal] = diagonal
        floors *= 0.5
        self.factor.factorize(floors)

    def solve(self, a: Floats, b: Floats | None, dy: Floats, dv: Floats) -> None:
        """Fill in dy and dv."""
        x = self.factor.vector
        x[self._layout.row_nodes] = 0.0
        if b is not None and len(b):
            a = a + self._transposed_equalities @ (self._penalties * b)
            x[self._layout.equality_nodes] = b
        x[self._analysis.variable_nodes] = a
        self.factor.solve()
        x.take(self._analysis.variable_nodes, out=dy, mode="clip")  # the default mode fills a buffer first
        dv[:] = -self._gains * x[self._layout.equality_nodes]

    def _add_border(self, ratios: Floats, equality_shifts: Floats) -> Floats:
        """Add the rows that are nodes, and the penalties. Returns the shifts of their diagonal."""
        elements, values, squares = self._elements, self.factor.values, self._border_squares
        diagonal = values[self._layout.diagonal]
        # With this size of pivot a row's penalty is no larger than the diagonal that it is added to.
        sizes = squares @ np.where(diagonal > 0, 1 / diagonal, 0.0)
        if not (sizes > 0).all():
            typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
            sizes = np.where(sizes > 0, sizes, squares.sum(axis=1) / typical)
            sizes[sizes == 0] = 1.0
        penalties = np.zeros(len(elements.is_long))
        penalties[elements.is_node] = 1 / sizes
        penalties[elements.is_long] = 0.0
        self._add_rows(penalties)
        self._penalties = penalties[elements.is_equality]
        slacks = np.where(elements.is_equality[elements.is_node], 0.0, 1 / ratios)
        unsupported = values[self._layout.diagonal] <= 0
        if unsupported.any():
            support = squares.T @ (1 / (sizes + slacks))
            values[self._layout.diagonal[unsupported]] = _UNSUPPORTED_SHIFT * support[unsupported]
        shifts: Floats = sizes * np.where(
            self._analysis.is_early[elements.is_node], _UNSUPPORTED_SHIFT, _ROW_SHIFT
        )
        is_equality = elements.is_equality[elements.is_node]
        shifts[is_equality] += equality_shifts
        # A shifted row is missed by shift * dv, and its penalty adds P times that to the multiplier.
        self._gains = 1 + self._penalties * shifts[is_equality]
        values[self._layout.border] = self._border_values
        values[self._layout.row_diagonal] = -(slacks + shifts)
        return shifts

    def _add_rows(self, weights: Floats) -> None:
        layout, arguments = self._layout, (*self._rows, weights, self.factor.values)

        def add_branch(branch: int, scratch: Floats) -> None:
            _add_outer_products(
                layout.analysis.branches[branch], layout.branch_rows[branch], *arguments, scratch
            )

        if weights.any():
            self.factor.in_branches(add_branch, layout.rows_seconds)


@kernel
def _add_outer_products(
    supernodes: Supernodes,
    chosen: Ints,
    starts: Ints,
    nodes: Ints,
    coefficients: Floats,
    weights: Floats,
    values: Floats,
    scratch: Floats,
) -> None:
    """Add weight * g g' for each chosen row g."""
    places = integers_at(scratch, 0)
    for k in range(len(chosen)):
        row = chosen[k]
        node, g, supernode = at(nodes, starts[row]), at(coefficients, starts[row]), -1
        count = starts[row + 1] - starts[row] if weights[row] else 0
        for j in range(count):
            if supernodes.owner[node[j]] != supernode:
                supernode = supernodes.owner[node[j]]
                find_rows(supernodes, supernode, at(node, j), count - j, at(places, j))
            column, factor = at(values, column_offset(supernodes, node[j])), weights[row] * g[j]
            for i in range(j, count):
                column[places[i]] += factor * g[i]
