"""The figures of an SDP from which solvers' time and memory are estimated."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from popsdp.arrays import Floats, max_by, sum_by
from popsdp.sdp import SDP


@dataclass(frozen=True)
class Workload:
    orders: Floats
    """The order of each block."""
    variables: Floats
    """How many variables each block holds."""
    entries: Floats
    """How many entries each block holds."""
    rows: int
    """Inequalities and equalities."""
    schur_flops: float
    """Forming the Schur complement: by pairs of entries, or by dense products where that is cheaper."""
    factor_entries: float
    """Size of the Cholesky factor of the Schur complement, if its pattern is near chordal."""

    @property
    def triangles(self) -> Floats:
        return self.orders * (self.orders + 1) / 2


_known: WeakKeyDictionary[SDP, Workload] = WeakKeyDictionary()


def workload(sdp: SDP) -> Workload:
    """Measured once for each SDP, however many backends ask."""
    if sdp not in _known:
        _known[sdp] = _measure(sdp)
    return _known[sdp]


def _measure(sdp: SDP) -> Workload:
    count, blocks = len(sdp.c), len(sdp.block_sizes)
    linear = sdp.entries.variable >= 0
    keys = sdp.entries.block[linear].astype(np.int64) * count + sdp.entries.variable[linear]
    pairs, repeats = np.unique(keys, return_counts=True)
    block, variable = np.divmod(pairs, max(count, 1))
    variables = np.bincount(block, minlength=blocks).astype(np.float64)
    orders, terms = sdp.block_sizes.astype(np.float64), sum_by(block, repeats.astype(np.float64), blocks)
    schur = np.minimum(repeats * terms[block], (orders**3 / 10 + terms)[block]).sum()
    # The variables of one constraint are a clique of the Schur complement, so a variable's column of the
    # factor is at most as long as its largest constraint, when there is no further fill.
    width = max_by(variable, variables[block], count)
    for matrix in (sdp.G, sdp.E):
        lengths = np.diff(matrix.indptr)
        np.maximum.at(width, matrix.indices, np.repeat(lengths, lengths).astype(np.float64))
    return Workload(
        orders,
        variables,
        np.bincount(sdp.entries.block, minlength=blocks).astype(np.float64),
        len(sdp.h) + len(sdp.f),
        float(schur),
        float(width.sum() / 2),
    )
