"""The same SDP with most equalities solved for one of their variables.

Above order 1 a relaxation with equalities may have two rows for every three moments. Substituting them leaves
an interior-point method a far smaller system, and holds them exactly, where it would otherwise have to
regularize their multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats, Ints, owners_of
from popsdp.errors import ModelError
from popsdp.sdp.pivoting import Pivots, choose_pivots, product, row_sizes
from popsdp.sdp.problem import CONSTANT, SDP
from popsdp.sdp.solution import SDPSolution, SDPStatus
from popsdp.sdp.triangles import packed_pairs

_LEAST_SHARE, _LEAST_PER_BLOCK = 0.1, 4
"""Fewer equalities than that share of the variables, or than this many a block, cost a solver little."""
_MOST_GROWTH = 1e4
"""A solver's error in the smaller SDP is multiplied by the entries of the substitution."""
_IMPLIED = 1e-11
"""A row that cancels to this share of its terms follows from the pivots' rows."""


@dataclass(frozen=True, eq=False)
class Eliminated:
    """``sdp`` has the variables and equalities of ``original`` that the pivots leave."""

    original: SDP
    sdp: SDP
    pivots: Pivots
    kept_rows: Ints

    @staticmethod
    def may_be_smaller(sdp: SDP) -> bool:
        return len(sdp.f) > max(_LEAST_SHARE * len(sdp.c), _LEAST_PER_BLOCK * len(sdp.block_sizes))

    @classmethod
    def if_possible(cls, sdp: SDP) -> Eliminated | None:
        linear, rows = sdp.packed()[0], _affine(sdp.E, -sdp.f)
        uses = np.bincount(np.concatenate([linear.indices, sdp.G.indices]), minlength=len(sdp.c))
        pivots = choose_pivots(rows, uses)
        substitution = pivots.substitution
        if not 0 < len(pivots.rows) < len(sdp.c) or np.abs(substitution.data).max() > _MOST_GROWTH:
            return None
        left = np.delete(np.arange(len(sdp.f)), pivots.rows)
        terms = row_sizes(abs(rows[left]) @ abs(substitution))
        kept = left[row_sizes(rows[left] @ substitution) > _IMPLIED * terms]
        try:
            return cls(sdp, _substituted(sdp, substitution, rows[kept]), pivots, kept)
        except ModelError:  # a block or a variable has cancelled out
            return None

    def restore(self, solution: SDPSolution) -> SDPSolution:
        """A solution of the smaller SDP as one of the original."""
        # Neither a ray nor the absence of an iterate has a constant part.
        is_ray = solution.status in (SDPStatus.INFEASIBLE, SDPStatus.UNBOUNDED)
        has_iterate = solution.status is SDPStatus.OPTIMAL or solution.y.any() or solution.gram.any()
        is_point = float(has_iterate and not is_ray)
        y = (self.pivots.substitution @ np.append(solution.y, is_point))[:-1]
        v = np.zeros(len(self.original.f))
        v[self.kept_rows] = solution.v
        v[self.pivots.rows] = self._multipliers(is_point * self.original.c, solution, v)
        return replace(solution, sdp=self.original, y=y, v=v)

    def _multipliers(self, cost: Floats, solution: SDPSolution, v: Floats) -> Floats:
        """Those of the pivots' rows, from the SOS equations of the pivots' variables."""
        from scipy.sparse.linalg import splu

        sdp, rows, variables = self.original, self.pivots.rows, self.pivots.variables
        gram = sdp._pattern.copies * solution.gram
        missing = cost - sdp.packed()[0].T @ gram - sdp.G.T @ solution.u - sdp.E.T @ v
        multipliers: Floats = splu(sdp.E[rows][:, variables].T).solve(missing[variables])
        return multipliers


def _substituted(sdp: SDP, substitution: sparse.csr_array, equalities: sparse.csr_array) -> SDP:
    terms = sparse.coo_array(product(_affine(*sdp.packed()), substitution))
    block, (row, column) = owners_of(np.diff(sdp.packed_offsets)), packed_pairs(sdp.block_sizes)
    variable = np.where(terms.col == substitution.shape[1] - 1, CONSTANT, terms.col)
    cost = np.append(sdp.c, sdp.c0) @ substitution
    scalars, equalities = product(_affine(sdp.G, sdp.h), substitution), product(equalities, substitution)
    return SDP.build(
        cost[:-1],
        sdp.block_sizes,
        (block[terms.row], row[terms.row], column[terms.row], variable, terms.data),
        c0=cost[-1],
        G=scalars[:, :-1],
        h=scalars[:, [-1]].toarray().ravel(),
        E=equalities[:, :-1],
        f=-equalities[:, [-1]].toarray().ravel(),
    )


def _affine(linear: sparse.csr_array, constants: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack([linear, sparse.csr_array(constants[:, None])], format="csr"))
