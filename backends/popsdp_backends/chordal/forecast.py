"""Time and memory, foreseen from the SDP's structure. The constants are fitted to measurements."""

import numpy as np

from popsdp.arrays import Floats
from popsdp.errors import TooLargeError
from popsdp.machine import available_memory
from popsdp.plugins import Estimate
from popsdp.sdp import SDP
from popsdp_backends.chordal.elements import Elements, fits_lanes
from popsdp_backends.chordal.fill import fill_of

_ITERATIONS = 18
_LANES = 8
_LOADING_SECONDS = 0.03
"""What every solve is charged towards loading the kernels, so that a small SDP never waits for them.

Charging only the solve that loads them would make the choice of backend depend on what ran before.
"""


def forecast(sdp: SDP) -> Estimate:
    elements = Elements.of(sdp)
    fill = fill_of(sdp, elements)
    orders, matrices = sdp.block_sizes.astype(np.float64), np.diff(elements.blocks.indptr).astype(np.float64)
    entries = np.bincount(sdp.entries.block, minlength=len(orders)).astype(np.float64)
    _, kinds, counts = np.unique(
        orders + 1e3 * matrices + 1e7 * entries, return_inverse=True, return_counts=True
    )
    assembly = np.minimum(*assembly_seconds(orders, matrices, entries, np.minimum(counts[kinds], _LANES)))
    short_rows = np.diff(elements.rows.indptr)[~elements.is_long].astype(np.float64)
    iteration = (
        1e-3
        + 1e-7 * _vector_length(sdp)
        + 1e-8 * (entries.sum() + elements.rows.nnz)
        + cone_seconds(sdp)
        + assembly.sum()
        + 5e-10 * (short_rows @ short_rows)
        + 6e-9 * fill.entries
        + 2.2e-11 * fill.flops
    )
    return Estimate(
        _LOADING_SECONDS + _ITERATIONS * float(iteration), peak_bytes(sdp, elements, 1.3 * fill.entries)
    )


def cone_seconds(sdp: SDP) -> float:
    """The arithmetic on the blocks themselves in one iteration."""
    orders, small = sdp.block_sizes.astype(np.float64), fits_lanes(sdp.block_sizes)
    sharing = np.minimum(np.bincount(sdp.block_sizes)[sdp.block_sizes], _LANES)
    each = np.where(small, 1.2e-8 * orders**3 / sharing, orders**2 * (1.5e-7 + 1.3e-9 * orders))
    return float(each.sum()) + 5e-4 * len(np.unique(orders[~small]))


def assembly_seconds(
    orders: Floats, matrices: Floats, entries: Floats, sharing: Floats
) -> tuple[Floats, Floats]:
    """For each block, its part of the Schur complement: in a batch of ``sharing`` blocks, and by itself."""
    together = 3e-10 * entries * (orders**2 + 2 * matrices) / sharing + 6e-10 * matrices**2
    # A batch keeps a place for each pair of matrices, and needs its lanes to stay in the cache.
    together[(orders > 64) | (matrices > 1000)] = np.inf
    images = orders**2 * np.minimum(6e-11 * np.minimum(2 * entries, matrices * orders), 2e-9 * matrices)
    direct = 1e-9 * entries * np.minimum(entries, matrices * orders)
    alone = (
        2e-7 * matrices + 1e-9 * entries * orders + np.minimum(images + 6e-10 * entries * matrices, direct)
    )
    return together, alone


def peak_bytes(sdp: SDP, elements: Elements, factor_entries: float) -> float:
    matrices = np.diff(elements.blocks.indptr).astype(np.float64)
    batched_pairs = float((matrices[matrices <= 1000] ** 2).sum()) / 2
    data = len(sdp.entries.value) + int(elements.rows.nnz)
    largest = float(sdp.block_sizes.max(initial=0))
    return (
        8 * factor_entries + 4 * batched_pairs + 330.0 * _vector_length(sdp) + 110.0 * data + 120 * largest**2
    )


def _vector_length(sdp: SDP) -> int:
    return int(sdp.packed_offsets[-1]) + len(sdp.h) + len(sdp.c) + len(sdp.f)


def require_memory(needed: float) -> None:
    """Raise `TooLargeError` unless a job may take so many bytes."""
    if needed > (available := available_memory()):
        raise TooLargeError(
            f"chordal needs about {needed / 1e9:.3g} GB for this SDP, and the limit is "
            f"{available / 1e9:.3g} GB; try a lower order or more sparsity"
        )
