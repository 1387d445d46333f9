"""Many polynomials in flat arrays, with arithmetic that keeps a bound on its own rounding error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import starmap

import numpy as np

from popsdp.arrays import (
    Bools,
    Floats,
    Ints,
    Objects,
    max_by,
    offsets_of,
    owners_of,
    ranges,
    run_starts,
    sum_by,
)
from popsdp.model import monomials as mono
from popsdp.model.numerators import Residue
from popsdp.model.rationals import Ratio, nearest_double

# Twice the unit roundoff. The spare factor pays for the rounding of the error bounds themselves.
ROUNDOFF = 2.0**-52
UNDERFLOW = 2.0**-1000
_LONG_SUM = 256
_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True, eq=False)
class PolynomialTable:
    """Polynomial k sums ``coefficients[t] * monomials[t]`` over ``offsets[k] <= t < offsets[k + 1]``.

    The exact coefficient lies within ``errors[t]`` of the stored one. A problem's own tables know it: if any
    is not a double, ``ratios[t]`` holds its numerator and denominator. Arithmetic on tables drops those.
    """

    offsets: Ints
    monomials: Ints
    coefficients: Floats
    errors: Floats
    ratios: Objects | None = None

    @classmethod
    def exact(cls, lengths: Ints, monomials: Ints, coefficients: Floats) -> PolynomialTable:
        """From terms listed polynomial by polynomial, with no monomial twice in one polynomial."""
        return cls(offsets_of(lengths), monomials, coefficients, np.zeros(len(coefficients)))

    @classmethod
    def rounded(
        cls, lengths: Ints, monomials: Ints, numerators: list[Ratio], denominators: Ints | Objects
    ) -> PolynomialTable:
        """`exact`, from numerators and each polynomial's denominator. A `Residue` counts as all error."""
        ratios = np.empty((len(numerators), 2), dtype=object)
        ratios[:, 0], ratios[:, 1] = numerators, np.repeat(denominators, lengths)
        values, is_double = _nearest_doubles(ratios, set(map(type, numerators)) <= {int})
        if is_double.all():
            return cls.exact(lengths, monomials, values)
        is_residue = np.fromiter((type(top) is Residue for top in numerators), bool, len(values))
        errors = np.where(is_residue, 1.0, ROUNDOFF / 2) * np.abs(values) + UNDERFLOW
        return cls(offsets_of(lengths), monomials, values, np.where(is_double, 0.0, errors), ratios)

    @classmethod
    def collect(
        cls, count: int, owners: Ints, monomials: Ints, coefficients: Floats, errors: Floats | None = None
    ) -> PolynomialTable:
        """From terms in any order; like terms are added."""
        errors = np.zeros(len(owners)) if errors is None else errors
        keys = mono.sort_keys(np.column_stack([owners.astype(np.int32), monomials]))
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(run_starts(keys[order]))
        sums, bounds = sum_runs(starts, coefficients[order], errors[order])
        kept = (sums != 0) | (bounds != 0)
        first = order[starts[kept]]
        offsets = offsets_of(np.bincount(owners[first], minlength=count))
        return cls(offsets, mono.trim(monomials[first]), sums[kept], bounds[kept])

    @classmethod
    def of_monomials(cls, monomials: Ints) -> PolynomialTable:
        """Each monomial as a polynomial of its own."""
        return cls.exact(np.ones(len(monomials), dtype=np.int64), monomials, np.ones(len(monomials)))

    @classmethod
    def ones(cls, count: int) -> PolynomialTable:
        return cls.of_monomials(mono.constants(count))

    @classmethod
    def concatenate(cls, tables: Sequence[PolynomialTable]) -> PolynomialTable:
        return cls(
            offsets_of(np.concatenate([table.lengths for table in tables])),
            mono.stack([table.monomials for table in tables]),
            np.concatenate([table.coefficients for table in tables]),
            np.concatenate([table.errors for table in tables]),
            np.concatenate([table.ratio_pairs() for table in tables])
            if any(table.ratios is not None for table in tables) and all(table.is_known for table in tables)
            else None,
        )

    @property
    def is_known(self) -> bool:
        """Whether the exact coefficients are."""
        return self.ratios is not None or not self.errors.any()

    def ratio_pairs(self) -> Objects:
        """``ratios``, or else the stored doubles in that form."""
        if self.ratios is not None:
            return self.ratios
        pairs = [value.as_integer_ratio() for value in self.coefficients.tolist()]
        return np.array(pairs, dtype=object).reshape(-1, 2)

    def fractions(self, terms: Ints | slice = slice(None)) -> list[Fraction]:
        """The exact coefficients of these terms, in a table that `is_known`."""
        if self.ratios is None:
            return list(map(Fraction, self.coefficients[terms].tolist()))
        return list(starmap(Fraction, self.ratios[terms].tolist()))

    @cached_property
    def roundings(self) -> Floats:
        """Each exact coefficient less the stored one, to double precision."""
        found = np.zeros(len(self.coefficients))
        if self.ratios is not None:
            inexact = np.flatnonzero(self.errors)
            stored = map(float.as_integer_ratio, self.coefficients[inexact].tolist())
            pairs = zip(self.ratios[inexact].tolist(), stored, strict=True)
            found[inexact] = [(p * s - r * q) / (q * s) for (p, q), (r, s) in pairs]
        return found

    @property
    def is_noise(self) -> Bools:
        """The terms that are all error, such as what 0.1 x + 0.2 x - 0.3 x leaves in floats."""
        return self.errors >= np.abs(self.coefficients)

    def negated(self, polynomials: Bools | bool = True) -> PolynomialTable:
        """With the sign of the marked polynomials changed."""
        terms = np.broadcast_to(polynomials, len(self))[self.owners]
        ratios = None if self.ratios is None else self.ratios.copy()
        if ratios is not None:
            ratios[terms, 0] = -ratios[terms, 0]
        return replace(
            self, coefficients=np.where(terms, -self.coefficients, self.coefficients), ratios=ratios
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def owners(self) -> Ints:
        """The polynomial of each term."""
        return owners_of(self.lengths)

    @cached_property
    def degrees(self) -> Ints:
        return max_by(self.owners, mono.degrees(self.monomials), len(self))

    def largest_coefficients(self) -> Floats:
        return max_by(self.owners, np.abs(self.coefficients), len(self))

    def evaluate(self, point: Floats) -> Floats:
        return sum_by(self.owners, self.coefficients * mono.evaluate(self.monomials, point), len(self))

    def terms_of(self, polynomials: Ints) -> tuple[Ints, Ints]:
        """For every term of the listed polynomials: its polynomial's place in the list, and the term."""
        lengths = self.lengths[polynomials]
        return owners_of(lengths), ranges(self.offsets[polynomials], lengths)

    def take(self, polynomials: Ints) -> PolynomialTable:
        terms = self.terms_of(polynomials)[1]
        return self._with_terms(offsets_of(self.lengths[polynomials]), terms)

    def with_replaced(self, polynomials: Ints, others: PolynomialTable) -> PolynomialTable:
        """With polynomial k of the others in the place of ``polynomials[k]``."""
        source = np.arange(len(self))
        source[polynomials] = len(self) + np.arange(len(polynomials))
        return PolynomialTable.concatenate([self, others]).take(source)

    def keep_terms(self, kept: Bools) -> PolynomialTable:
        offsets = offsets_of(np.bincount(self.owners[kept], minlength=len(self)))
        return self._with_terms(offsets, np.flatnonzero(kept))

    def _with_terms(self, offsets: Ints, terms: Ints) -> PolynomialTable:
        errors = self.errors[terms]
        ratios = self.ratios[terms] if self.ratios is not None and errors.any() else None
        return PolynomialTable(
            offsets, mono.trim(self.monomials[terms]), self.coefficients[terms], errors, ratios
        )

    def scaled(self, factors: Floats) -> PolynomialTable:
        """Each polynomial times its own factor."""
        values, errors = product(self.coefficients, self.errors, factors[self.owners], 0.0)
        return PolynomialTable(self.offsets, self.monomials, values, errors)

    def times(self, other: PolynomialTable) -> PolynomialTable:
        """Polynomial k of this table times polynomial k of the other, for every k."""
        left, right = other.terms_of(self.owners)
        values, errors = product(
            self.coefficients[left], self.errors[left], other.coefficients[right], other.errors[right]
        )
        monomials = mono.multiply(self.monomials[left], other.monomials[right])
        return PolynomialTable.collect(len(self), self.owners[left], monomials, values, errors)

    def plus(self, other: PolynomialTable) -> PolynomialTable:
        """Polynomial k of this table plus polynomial k of the other, for every k."""
        both = PolynomialTable.concatenate([self, other])
        owners = np.concatenate([self.owners, other.owners])
        return PolynomialTable.collect(len(self), owners, both.monomials, both.coefficients, both.errors)


def _nearest_doubles(ratios: Objects, are_plain: bool) -> tuple[Floats, Bools]:
    """The double nearest each ratio, and whether it is the ratio itself. A `Residue` never counts as one."""
    if are_plain and (ratios[:, 1] == 1).all() and np.abs(ratios[:, 0]).max(initial=0) <= 2**53:
        return ratios[:, 0].astype(np.float64), np.ones(len(ratios), dtype=bool)
    pairs = ratios.tolist()
    values = list(starmap(nearest_double, pairs))
    return np.array(values, dtype=np.float64), np.fromiter(map(_equals, values, pairs), bool, len(pairs))


def _equals(value: float, ratio: list[Ratio]) -> bool:
    if type(ratio[0]) is Residue or math.isinf(value):
        return False
    top, bottom = value.as_integer_ratio()
    return top * ratio[1] == ratio[0] * bottom


@np.errstate(over="ignore", invalid="ignore")
def product(
    left: Floats, left_errors: Floats | float, right: Floats, right_errors: Floats | float
) -> tuple[Floats, Floats]:
    """Elementwise products of uncertain numbers, and bounds on their errors."""
    values = left * right
    inherited = np.abs(left) * right_errors + left_errors * (np.abs(right) + right_errors)
    errors = inherited * (1 + 4 * ROUNDOFF) + ROUNDOFF * np.abs(values)
    nonzero = ((left != 0) | (left_errors != 0)) & ((right != 0) | (right_errors != 0))
    return values, errors + UNDERFLOW * nonzero


@np.errstate(over="ignore", invalid="ignore")
def sum_runs(starts: Ints, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The sum of each run of uncertain numbers, and a bound on its error."""
    if not len(starts):
        return np.zeros(0), np.zeros(0)
    lengths = np.diff(starts, append=len(values))
    sums = np.add.reduceat(values, starts)
    magnitudes = np.add.reduceat(np.abs(values), starts)
    rounding = (lengths - 1) * ROUNDOFF * magnitudes
    # The usual bound grows with the length of the sum; a correctly rounded sum has no such factor.
    for run in np.flatnonzero((lengths > _LONG_SUM) & np.isfinite(magnitudes)):
        sums[run] = math.fsum(values[starts[run] : starts[run] + lengths[run]].tolist())
        rounding[run] = ROUNDOFF * abs(sums[run])
    return sums, (np.add.reduceat(errors, starts) + rounding) * (1 + (lengths + 1) * ROUNDOFF)


def two_product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Rounded products and their exact errors (Dekker, 1971)."""
    product = left * right
    (a, b), (c, d) = _halves(left), _halves(right)
    return product, ((a * c - product) + a * d + b * c) + b * d


def _halves(values: Floats) -> tuple[Floats, Floats]:
    spread = _SPLITTER * values
    high = spread - (spread - values)
    return high, values - high
