"""Generators: polynomials known to be nonnegative, or zero, at every feasible point.

A generator is the product of two atoms. Saying where each comes from, rather than what it is after scaling,
lets a certificate be checked against the problem as the user gave it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from popsdp.arrays import Floats, Ints, owners_of
from popsdp.model import monomials as mono
from popsdp.model.table import PolynomialTable
from popsdp.model.tabular import ConstraintTable, TabularProblem
from popsdp.presolve.rules import MonomialRules
from popsdp.presolve.substitution import Substitution


class Atom(IntEnum):
    """The kinds of atom, with their ``index`` i and ``value`` v. Side files store these numbers."""

    ONE = 0
    CONSTRAINT = 1  # constraint i
    ABOVE = 2  # v + h_i >= 0, for an equality h_i = 0 and v >= 0
    BELOW = 3  # v - h_i >= 0
    LOWER = 4  # x_i - v >= 0
    UPPER = 5  # v - x_i >= 0
    GAP = 6  # (x_i - v)(x_i - v - 1) >= 0, for integers x_i and v
    BINARY = 7  # (x_i - v)(x_i - v - 1) = 0
    SPIN = 8  # (x_i - 1)(x_i + 1) = 0


@dataclass(frozen=True, eq=False)
class Generators:
    """Arrays of shape (generators, 2). The second atom is ONE unless both are scalar inequalities."""

    kind: Ints
    index: Ints
    value: Floats

    @classmethod
    def single(cls, kind: Atom | Ints, index: Ints, value: Floats | float = 0.0) -> Generators:
        kinds, indices = np.zeros((2, len(index), 2), dtype=np.int64)
        values = np.zeros((len(index), 2))
        kinds[:, 0], indices[:, 0], values[:, 0] = kind, index, value
        return cls(kinds, indices, values)

    @classmethod
    def concatenate(cls, parts: Sequence[Generators]) -> Generators:
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("kind", "index", "value"))
        )

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, chosen: Ints) -> Generators:
        return Generators(self.kind[chosen], self.index[chosen], self.value[chosen])

    def times(self, other: Generators) -> Generators:
        """Generator k of these times generator k of the others; all must be single atoms."""
        return Generators(
            np.column_stack([self.kind[:, 0], other.kind[:, 0]]),
            np.column_stack([self.index[:, 0], other.index[:, 0]]),
            np.column_stack([self.value[:, 0], other.value[:, 0]]),
        )

    def tabulate(
        self, problem: TabularProblem, substitution: Substitution, rules: MonomialRules
    ) -> ConstraintTable:
        """The generators as polynomials in z, with bounds on the errors of their coefficients."""
        first = _atoms(problem, substitution, self.kind[:, 0], self.index[:, 0], self.value[:, 0])
        table = first.polynomials
        paired = np.flatnonzero(self.kind[:, 1] != Atom.ONE)
        if len(paired):
            second = _atoms(
                problem, substitution, *(part[paired, 1] for part in (self.kind, self.index, self.value))
            )
            table = _multiply_some(table, first.first[paired], second.polynomials)
        return replace(first, polynomials=rules.apply(table))


def _multiply_some(table: PolynomialTable, chosen: Ints, factors: PolynomialTable) -> PolynomialTable:
    return table.with_replaced(chosen, table.take(chosen).times(factors))


def _differences(variables: Ints, values: Floats, signs: Floats) -> PolynomialTable:
    """sign * (x - value)."""
    monomials = np.column_stack([variables, np.full(len(variables), mono.PAD)]).astype(np.int32)
    coefficients = np.column_stack([signs, -signs * values])
    owners = owners_of(np.full(len(variables), 2))
    return PolynomialTable.collect(len(variables), owners, monomials.reshape(-1, 1), coefficients.ravel())


def _atoms(
    problem: TabularProblem, substitution: Substitution, kind: Ints, index: Ints, value: Floats
) -> ConstraintTable:
    ones, stated = np.flatnonzero(kind == Atom.ONE), np.flatnonzero(kind == Atom.CONSTRAINT)
    widened = np.flatnonzero((kind == Atom.ABOVE) | (kind == Atom.BELOW))
    bounds = np.flatnonzero(kind >= Atom.LOWER)
    signs = np.where((kind == Atom.BELOW) | (kind == Atom.UPPER), -1.0, 1.0)
    margins = PolynomialTable.ones(len(widened)).scaled(value[widened])
    bands = problem.constraints.take(index[widened]).polynomials.scaled(signs[widened]).plus(margins)
    roots = np.where(kind == Atom.SPIN, -1.0, value)
    linear = ConstraintTable.scalars(_differences(index[bounds], roots[bounds], signs[bounds]))
    parts = [
        ConstraintTable.scalars(PolynomialTable.ones(len(ones))),
        problem.constraints.take(index[stated]),
        ConstraintTable.scalars(bands),
        replace(linear, is_equality=kind[bounds] >= Atom.BINARY),
    ]
    atoms = ConstraintTable.concatenate(parts).take(
        np.argsort(np.concatenate([ones, stated, widened, bounds]))
    )
    table = substitution.apply(atoms.polynomials)
    # The second root is multiplied in after the shift, where nothing large cancels.
    quadratic = np.flatnonzero(kind >= Atom.GAP)
    if len(quadratic):
        next_roots = np.where(kind == Atom.SPIN, 1.0, value + 1)[quadratic]
        others = _differences(index[quadratic], next_roots, signs[quadratic])
        table = _multiply_some(table, atoms.first[quadratic], substitution.apply(others))
    return replace(atoms, polynomials=table)
