"""Gaussian elimination of sparse equalities, as far as it keeps a problem sparse and well scaled.

Rows are affine: their last column is the constant. Each round takes pivots whose rows do not hold each
other's variables, so that one sparse product substitutes them all.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats, Ints, any_by, max_by, owners_of, run_starts

_LEAST_PIVOT = 0.1
"""As a share of the largest coefficient in its row."""
_LEAST_REMNANT = 1e-5
"""A row that has shrunk below this share of its size gives no pivot, since it may be mere rounding."""
_MOST_FILL = 60
"""The entries that one pivot may add. More makes blocks denser than the smaller system repays."""
_CANCELLED = 1e-14
_MOST_ROUNDS, _POOR_ROUND = 100, 0.002
"""The rounds end when one solves no more than that share of the rows."""


class Pivots(NamedTuple):
    rows: Ints
    variables: Ints
    substitution: sparse.csr_array
    """Takes (w, 1) to (y, 1), for the variables w that are left."""


def choose_pivots(rows: sparse.csr_array, uses: Ints) -> Pivots:
    """By Markowitz's rule. ``uses`` counts the entries of each variable in the other constraints."""
    count, width = rows.shape
    weights, substitution = np.append(uses, 0.0), sparse.csr_array(sparse.eye_array(width))
    names, floors = np.arange(count), _LEAST_REMNANT * row_sizes(rows)
    solved, pivots = [names[:0]], [names[:0]]
    for _ in range(_MOST_ROUNDS):
        row, entry = independent_pivots(rows, weights, floors[names], _MOST_FILL)
        if len(row) <= _POOR_ROUND * count:
            break
        solved.append(names[row])
        pivots.append(rows.indices[entry])
        step, left = solved_for(rows, row, entry), np.delete(np.arange(len(names)), row)
        names, rows = names[left], product(rows[left], step)
        substitution, weights = product(substitution, step), step.astype(bool).T @ weights
    variables = np.concatenate(pivots)
    return Pivots(np.concatenate(solved), variables, substitution[:, np.delete(np.arange(width), variables)])


def product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The product, less the entries that only rounding has kept from cancelling."""
    result = left @ right
    result = sparse.csr_array(result.multiply(abs(result) > _CANCELLED * (abs(left) @ abs(right))))
    result.sort_indices()
    return result


def row_sizes(rows: sparse.csr_array) -> Floats:
    return max_by(owners_of(np.diff(rows.indptr)), np.abs(rows.data), rows.shape[0])


def independent_pivots(
    rows: sparse.csr_array, weights: Floats, floors: Floats, most_fill: int
) -> tuple[Ints, Ints]:
    """Some rows, and the entry of each one's pivot, which is no smaller than the row's floor."""
    count, size = rows.shape[0], rows.shape[1] - 1
    entry = np.flatnonzero(rows.indices < size)
    row, variable = owners_of(np.diff(rows.indptr))[entry], rows.indices[entry]
    magnitude, others = np.abs(rows.data[entry]), np.bincount(row, minlength=count)[row] - 1
    fill = (weights[variable] + np.bincount(variable, minlength=size)[variable] - 1) * (others - 1)
    is_sound = magnitude >= np.maximum(_LEAST_PIVOT * max_by(row, magnitude, count), floors)[row]
    candidates = np.flatnonzero(is_sound & (fill <= most_fill))
    candidates = candidates[np.lexsort((-variable[candidates], fill[candidates], row[candidates]))]
    best = candidates[run_starts(row[candidates])]

    # Like fills are shuffled, since in any regular order a chain would yield one pivot a round.
    ties, classes = np.random.default_rng(0).permutation(len(best)), np.frexp(np.maximum(fill[best], 0))[1]
    priority = np.zeros(count, dtype=np.int64)
    priority[row[best[np.lexsort((ties, -classes))]]] = 1 + np.arange(len(best))
    own = priority[row[best]]
    holds_a_rival = any_by(row, max_by(variable[best], own, size)[variable] > priority[row], count)
    is_held_by_a_rival = max_by(variable, priority[row], size)[variable[best]] > own
    best = best[~(holds_a_rival[row[best]] | is_held_by_a_rival)]
    return row[best], entry[best]


def solved_for(rows: sparse.csr_array, row: Ints, entry: Ints) -> sparse.csr_array:
    """The identity, with each pivot's row replaced by the pivot's value in the other variables."""
    width, monic = rows.shape[1], rows[row]
    monic.data /= np.repeat(rows.data[entry], np.diff(monic.indptr))
    places = sparse.csr_array(
        (np.ones(len(row)), (rows.indices[entry], np.arange(len(row)))), (width, len(row))
    )
    return sparse.csr_array(sparse.eye_array(width) - places @ monic)
