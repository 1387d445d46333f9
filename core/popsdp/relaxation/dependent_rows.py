"""Finding the equality rows that say nothing: those that the others imply (section 5.2), and vacuous ones."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from popsdp.arrays import Bools, Floats, Ints, any_by, owners_of, sum_by
from popsdp.relaxation.settings import RELAXATION
from popsdp.relaxation.size import SizeLimit, TooSlowError
from popsdp.sdp.pivoting import independent_pivots, product, row_sizes, solved_for

_SHIFT = 1e-14
_DEPENDENT = 1e-10
_DOUBTFUL = 1e-2
_PEELING_ROUNDS = 30
_DENSE_GROWTH = 8.0
"""Of the flops, when the rows double."""
_FEW_ROWS, _MOST_FILL, _POOR_ROUND = 1000, 600, 0.01
"""Elimination ends with so few rows left, or when pivots of at most that fill remove less than this share."""
_LEAST_PIVOT = 1e-3


def independent_rows(rows: sparse.csr_array, limit: SizeLimit) -> Bools:
    """A largest independent subset. The constant is a column, so a contradiction is never dropped.

    Gaussian elimination settles the rows that it can with little fill. For the rest, the pivots of a Cholesky
    factorization of R R' are the squared distances of each row from the span of the earlier ones. A tiny
    shift lets it pass through the zeros.
    """
    kept: Bools = np.diff(rows.indptr) > 0
    core = _core(rows, np.flatnonzero(kept))
    if not len(core):
        return kept
    unit = rows[core]
    unit.data /= np.repeat(row_sizes(unit), np.diff(unit.indptr))
    cancelled, left, unit = _eliminated(unit, limit)
    kept[core[cancelled]], core = False, core[left]
    if len(core):
        unit = sparse.diags_array(1 / np.sqrt(unit.power(2).sum(axis=1))) @ unit
        gram = unit @ unit.T
        _refuse_if_too_slow(gram, limit)
        pivots = _pivots(gram, _SHIFT, limit)
        kept[core] = pivots > _DEPENDENT
        if (kept[core] & (pivots < _DOUBTFUL)).any():
            # A row that is a large multiple of earlier ones has a larger pivot, but it grows with the shift.
            kept[core] &= _pivots(gram, 30 * _SHIFT, limit) < 3 * pivots
    return kept


def _eliminated(rows: sparse.csr_array, limit: SizeLimit) -> tuple[Bools, Ints, sparse.csr_array]:
    """Of rows with a largest entry of 1: those that cancel, those still open, and what remains of these."""
    count, width = rows.shape
    # Any column may hold a pivot here, so the one that is spared is empty.
    rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), (count, width + 1))
    cancelled, left = np.zeros(count, dtype=bool), np.arange(count)
    while len(left) > _FEW_ROWS:
        limit.check_time()
        row, entry = independent_pivots(
            rows, np.zeros(width + 1), np.full(len(left), _LEAST_PIVOT), _MOST_FILL
        )
        if len(row) < _POOR_ROUND * len(left):
            break
        others = np.delete(np.arange(len(left)), row)
        left, rows = left[others], product(rows[others], solved_for(rows, row, entry))
        cancelled[left] = row_sizes(rows) ** 2 < _DEPENDENT
        remaining = np.flatnonzero(~cancelled[left])
        left, rows = left[remaining], rows[remaining]
    return cancelled, left, rows


def binding_rows(rows: sparse.csr_array, is_spare: Bools, is_wanted: Bools, is_protected: Bools) -> Bools:
    """False for each row that a spare moment, one found nowhere else, can always satisfy.

    A row stays if it only defines one wanted moment, or if it holds a protected one.
    """
    kept = np.ones(rows.shape[0], dtype=bool)
    owners = owners_of(np.diff(rows.indptr))
    is_open = ~any_by(owners, is_protected[rows.indices], len(kept))
    spare = is_spare[rows.indices]
    owners, moments = owners[spare], rows.indices[spare]
    for _ in range(_PEELING_ROUNDS):
        alone = np.bincount(moments, minlength=1)[moments] == 1
        vacuous = is_open & (sum_by(owners, alone * np.where(is_wanted[moments], 1.0, 2.0), len(kept)) > 1)
        if not vacuous.any():
            break
        kept &= ~vacuous
        owners, moments = owners[kept[owners]], moments[kept[owners]]
    return kept


def _refuse_if_too_slow(gram: sparse.csr_array, limit: SizeLimit) -> None:
    """A factorization cannot be stopped, so its work is extrapolated from those of ever larger parts."""
    count, earlier = gram.shape[0], 0.0
    refusal = TooSlowError(f"{count:,} entangled equalities would take far longer than the time limit")
    # The factor holds at least the matrix's own triangle.
    if (gram.nnz / 2) ** 2 / count > limit.flops:
        raise refusal
    for halvings in (3, 2, 1) if count**3 / 3 > limit.flops else ():
        part = slice(count >> halvings)
        flops = _factored(gram[part, part], _SHIFT, limit)[1]
        growth = flops / earlier if earlier else np.nan
        # The first rows of a chain may grow faster than a dense matrix does, but that cannot last.
        if flops * max(growth, min(growth, _DENSE_GROWTH) ** halvings) > limit.flops:
            raise refusal
        if flops * growth**halvings < RELAXATION.safe_share * limit.flops:
            return
        earlier = flops


def _pivots(gram: sparse.csr_array, shift: float, limit: SizeLimit) -> Floats:
    return _factored(gram, shift, limit)[0]


def _factored(gram: sparse.csr_array, shift: float, limit: SizeLimit) -> tuple[Floats, float]:
    """The pivots, and the flops that they took."""
    limit.check_time()
    shifted = sparse.csc_array(gram + shift * sparse.eye_array(gram.shape[0]))
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    upper = factors.U
    return np.abs(upper.diagonal()[factors.perm_c]), float((np.bincount(upper.indices) ** 2.0).sum())


def _core(rows: sparse.csr_array, candidates: Ints) -> Ints:
    """The rows that may depend on each other: a row with a column to itself cannot."""
    while len(candidates):
        part = rows[candidates]
        if np.bincount(part.indices[part.indptr[1:] - 1]).max() == 1:
            return candidates[:0]
        alone = np.bincount(part.indices)[part.indices] == 1
        peeled = np.logical_or.reduceat(alone, part.indptr[:-1])
        candidates = candidates[~peeled]
        if peeled.sum() < 0.02 * len(peeled):
            break
    return candidates
