"""The affine change from the user's variables x to the relaxation's variables z, and back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from popsdp.arrays import Bools, Floats, Ints, any_by, max_by
from popsdp.errors import ModelError
from popsdp.model import monomials as mono
from popsdp.model.table import ROUNDOFF, PolynomialTable, product
from popsdp.presolve import intervals
from popsdp.presolve.exact_substitution import substitute_exactly
from popsdp.presolve.settings import PRESOLVE


@dataclass(frozen=True, eq=False)
class Pivots:
    """Linear equality ``constraints[k]`` is solved for ``variables[k]``, whose x is then ``images[k]``."""

    constraints: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    variables: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    images: PolynomialTable = field(default_factory=lambda: PolynomialTable.ones(0))


@dataclass(frozen=True, eq=False)
class Substitution:
    """x = shift + scale * z, numbered alike. A fixed x is within ``radius`` of its shift, and has no z.

    A pivot has no z either. z^2 = z where ``is_binary``, and z^2 = 1 where ``is_spin``.
    """

    shift: Floats
    scale: Floats
    is_fixed: Bools
    radius: Floats
    is_binary: Bools
    is_spin: Bools
    pivots: Pivots = field(default_factory=Pivots)

    @cached_property
    def is_kept(self) -> Bools:
        kept = ~self.is_fixed
        kept[self.pivots.variables] = False
        return kept

    @cached_property
    def is_only_scaled(self) -> Bools:
        return self.is_kept & np.equal(self.shift, 0)

    @cached_property
    def _images(self) -> PolynomialTable:
        """Each x as a polynomial in z, and then the constant 1 for padding."""
        size = len(self.shift)
        kept, images = np.flatnonzero(self.is_kept), self.pivots.images
        unsolved = np.flatnonzero(self.is_kept | self.is_fixed)
        return PolynomialTable.collect(
            size + 1,
            np.concatenate([kept, unsolved, [size], self.pivots.variables[images.owners]]),
            mono.stack([kept[:, None], mono.constants(len(unsolved) + 1), images.monomials]),
            np.concatenate([self.scale[kept], self.shift[unsolved], [1.0], images.coefficients]),
            np.concatenate([np.zeros(len(kept)), self.radius[unsolved], [0.0], images.errors]),
        )

    @np.errstate(over="ignore", invalid="ignore")
    def apply(self, table: PolynomialTable) -> PolynomialTable:
        """The polynomials in z."""
        if self.is_only_scaled.all() and (self.scale == 1).all():
            return table
        images, width = self._images, table.monomials.shape[1]
        # One factor of each term is replaced at a time. A row holds the x still to do, then the z so far.
        owners, values, errors = table.owners, table.coefficients, table.errors
        pending, done = table.monomials, mono.constants(len(owners))
        for remaining in range(width - 1, -1, -1):
            source, term = images.terms_of(np.where(pending[:, 0] < 0, len(self.shift), pending[:, 0]))
            grew = len(source) > len(owners)
            values, errors = product(
                values[source], errors[source], images.coefficients[term], images.errors[term]
            )
            owners, pending = owners[source], pending[source, 1:]
            done = mono.multiply(done[source], images.monomials[term])
            if grew and remaining:
                merged = PolynomialTable.collect(
                    len(table), owners, np.hstack([pending, done]), values, errors
                )
                rows = mono.widen(merged.monomials, remaining)
                owners, values, errors = merged.owners, merged.coefficients, merged.errors
                pending, done = rows[:, :remaining], rows[:, remaining:]
        if not np.isfinite(values).all():
            raise ModelError(
                "a term overflows within the variables' bounds; tighten them or use scaling='none'"
            )
        return self._repaired(table, PolynomialTable.collect(len(table), owners, done, values, errors))

    def _repaired(self, table: PolynomialTable, result: PolynomialTable) -> PolynomialTable:
        """Redo exactly the polynomials that a large shift has cost many digits, if they are few."""
        images, count = self._images, len(table)
        varying = np.abs(result.coefficients) * (mono.degrees(result.monomials) > 0)
        scale = max_by(result.owners, varying, count)
        errors = result.errors * (result.errors > 1e3 * ROUNDOFF * np.abs(result.coefficients))
        is_damaged = (max_by(result.owners, errors, count) > PRESOLVE.tolerated_error * scale) & (scale > 0)
        if not is_damaged.any():
            return result
        is_inexact = any_by(images.owners, images.errors > 0, len(images))[:-1]
        is_damaged &= ~any_by(
            table.owners,
            ((table.errors > 0) & (table.is_noise | (not table.is_known)))
            | mono.involves(table.monomials, is_inexact),
            count,
        )
        damaged = np.flatnonzero(is_damaged)
        if result.lengths[damaged].sum() > PRESOLVE.most_exact_terms:
            return result
        return result.with_replaced(damaged, substitute_exactly(table.take(damaged), images))

    @cached_property
    def _affine(self) -> sparse.csr_array:
        images, size = self._images, len(self.shift)
        columns = np.mod(mono.widen(images.monomials, 1)[:, 0], size + 1)
        return sparse.csr_array((images.coefficients, (images.owners, columns)), shape=(size + 1, size + 1))[
            :-1
        ]

    def to_original(self, z: Floats) -> Floats:
        """x for points z on the last axis."""
        points = z.reshape(int(np.prod(z.shape[:-1])), z.shape[-1])
        x: Floats = (self._affine @ np.column_stack([points, np.ones(len(points))]).T).T
        return x.reshape(z.shape)

    def to_scaled(self, x: Floats) -> Floats:
        return (x - self.shift) / self.scale

    def scaled_box(self, lower: Floats, upper: Floats) -> intervals.Interval:
        """Bounds on z, rounded outward."""
        return (
            -intervals.divide_up(intervals.add_up(-lower, self.shift), self.scale),
            intervals.divide_up(intervals.add_up(upper, -self.shift), self.scale),
        )

    def inverse(self) -> Substitution:
        """The substitution that writes a polynomial in z as one in x."""
        no = np.zeros(len(self.shift), dtype=bool)
        return Substitution(-self.shift / self.scale, 1 / self.scale, no, np.zeros(len(no)), no, no)
