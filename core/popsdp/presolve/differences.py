"""Linear equalities that two curved ones imply, when their curved terms are in proportion.

Such pairs are common in dynamics: what one species loses, another gains. The SDP of order 1 already holds
their difference. Above that order a linear equality has multipliers of a higher degree, and saves a variable.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from popsdp.arrays import Ints, any_by, max_by, sum_by
from popsdp.model import monomials as mono, numerators
from popsdp.model.conversion import exact_polynomials, tabulate
from popsdp.model.rationals import bit_length
from popsdp.model.tabular import TabularProblem
from popsdp.presolve.settings import PRESOLVE


class Difference(NamedTuple):
    """Equality ``replaced`` gives way to itself less ``ratio`` times equality ``subtracted``."""

    replaced: int
    subtracted: int
    ratio: Fraction


def find_differences(problem: TabularProblem) -> list[Difference]:
    """Of each set in proportion, the largest is subtracted from the others, so no error is magnified."""
    constraints, table = problem.constraints, problem.constraints.polynomials
    classes: dict[frozenset[tuple[tuple[int, ...], Fraction]], list[tuple[Fraction, int]]] = defaultdict(list)
    for constraint in _candidates(problem).tolist():
        start, end = table.offsets[constraints.first[constraint] + np.arange(2)]
        terms = start + np.flatnonzero(mono.degrees(table.monomials[start:end]) > 1)
        curved = dict(zip(map(tuple, table.monomials[terms].tolist()), table.fractions(terms), strict=True))
        lead = curved[max(curved)]
        classes[frozenset((m, value / lead) for m, value in curved.items())].append((lead, constraint))
    found = []
    for members in classes.values():
        largest, subtracted = max(members, key=lambda member: abs(member[0]))
        found += [Difference(k, subtracted, lead / largest) for lead, k in members if k != subtracted]
    return [difference for difference in found if bit_length(difference.ratio) <= PRESOLVE.longest_pivot]


def _candidates(problem: TabularProblem) -> Ints:
    """Curved equalities that another one matches in a hash of its curved terms."""
    constraints, table = problem.constraints, problem.constraints.polynomials
    owners, count = constraints.term_owners, len(constraints)
    is_usable = constraints.is_equality & (constraints.degrees > 1) & ~problem.parametric_constraints
    # An equality of one term is a rule on monomials, which is stronger than any multiplier.
    is_usable &= (np.bincount(owners, minlength=count) > 1) & ~any_by(owners, table.is_noise, count)
    if is_usable.sum() < 2 or not table.is_known:
        return np.zeros(0, dtype=np.int64)
    terms = np.flatnonzero(is_usable[owners] & (mono.degrees(table.monomials) > 1))
    distinct, number = mono.number(table.monomials[terms])
    sizes = np.abs(table.coefficients[terms])
    # Ratios of rounded numbers may differ in their last bits, so the hash notes only which are large.
    is_large = sizes > 0.71 * max_by(owners[terms], sizes, count)[owners[terms]]
    marks = np.random.default_rng(0).integers(2**30, size=(len(distinct), 2))[number, is_large.astype(int)]
    usable = np.flatnonzero(is_usable)
    _, kind, counts = np.unique(
        sum_by(owners[terms], marks.astype(float), count)[usable], return_inverse=True, return_counts=True
    )
    candidates: Ints = usable[counts[kind] > 1]
    return candidates


def with_differences(problem: TabularProblem, differences: Sequence[Difference]) -> TabularProblem:
    """The same feasible set, in exact numbers."""
    if not differences:
        return problem
    constraints, table = problem.constraints, problem.constraints.polynomials
    replaced, subtracted, ratios = zip(*differences, strict=True)
    places, others = constraints.first[list(replaced)], constraints.first[list(subtracted)]
    owns, shares = (exact_polynomials(table.take(rows), tuple) for rows in (places, others))
    linear = tabulate(
        [
            numerators.total([(*own, 1), (*numerators.scaled(other, ratio), -1)])
            for own, other, ratio in zip(owns, shares, ratios, strict=True)
        ]
    )
    return replace(problem, constraints=replace(constraints, polynomials=table.with_replaced(places, linear)))
