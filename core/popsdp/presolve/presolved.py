"""A problem in scaled variables, with everything needed to undo the scaling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popsdp.arrays import Floats, Ints, max_by
from popsdp.model import monomials as mono
from popsdp.model.table import PolynomialTable
from popsdp.model.tabular import ConstraintTable, TabularProblem
from popsdp.options import Options
from popsdp.presolve.box import Box
from popsdp.presolve.differences import Difference, with_differences
from popsdp.presolve.generators import Atom, Generators
from popsdp.presolve.rules import MonomialRules
from popsdp.presolve.scaling import power_of_two
from popsdp.presolve.settings import PRESOLVE
from popsdp.presolve.substitution import Substitution

UNIT = 0
"""The first generator is always 1 >= 0. Its localizing matrices are the moment matrices."""


@dataclass(frozen=True, eq=False)
class Presolved:
    """Minimize ``objective`` over z subject to ``constraints``.

    These are ``objective_weight`` times the problem's objective, and ``weights[k]`` times generator k.
    Weights are powers of two. Coefficients carry error bounds, so a proof about them holds for the problem.
    Generators and pivots name the constraints as they are after the ``differences``.
    """

    problem: TabularProblem
    box: Box
    substitution: Substitution
    rules: MonomialRules
    generators: Generators
    weights: Floats
    objective_weight: float
    differences: Sequence[Difference] = ()

    @classmethod
    def build(
        cls,
        problem: TabularProblem,
        box: Box,
        substitution: Substitution,
        generators: Generators,
        options: Options,
        differences: Sequence[Difference] = (),
    ) -> Presolved:
        """Scale each polynomial by its largest coefficient, and drop generators that are now trivial."""
        rules = MonomialRules.of(
            problem, substitution, options.complementarity and not options.equality_tolerance
        )
        generators = Generators.concatenate(
            [Generators.single(Atom.ONE, np.zeros(1, dtype=np.int64)), generators]
        )
        table = generators.tabulate(with_differences(problem, differences), substitution, rules)
        kept = _informative(table)
        table = table.take(kept)
        objective = rules.apply(substitution.apply(problem.objective))
        weights, objective_weight = np.ones(len(table)), 1.0
        if options.scaling != "none":
            weights = 1 / power_of_two(
                max_by(table.owners, table.polynomials.largest_coefficients(), len(table))
            )
            varying = without_noise(objective.keep_terms(mono.degrees(objective.monomials) > 0))
            objective_weight = 1 / float(power_of_two(varying.largest_coefficients())[0])
        generators = generators.take(kept)
        presolved = cls(problem, box, substitution, rules, generators, weights, objective_weight, differences)
        # Seed the cache: the tables are a function of the fields, and are costly to make twice.
        vars(presolved).update(_unweighted_objective=objective, _unweighted_constraints=table)
        return presolved

    @cached_property
    def _unweighted_objective(self) -> PolynomialTable:
        return self.to_scaled(self.problem.objective)

    @cached_property
    def _unweighted_constraints(self) -> ConstraintTable:
        problem = with_differences(self.problem, self.differences)
        return self.generators.tabulate(problem, self.substitution, self.rules)

    @cached_property
    def objective(self) -> PolynomialTable:
        return self._unweighted_objective.scaled(np.array([self.objective_weight]))

    @cached_property
    def constraints(self) -> ConstraintTable:
        table = self._unweighted_constraints
        return replace(table, polynomials=table.polynomials.scaled(self.weights[table.owners]))

    @cached_property
    def clean_constraints(self) -> ConstraintTable:
        return replace(self.constraints, polynomials=without_noise(self.constraints.polynomials))

    @cached_property
    def loose_terms(self) -> Ints:
        """The monomials that no constraint holds but a clique must: the objective's and those that vanish."""
        return mono.stack([without_noise(self.objective).monomials, self.rules.vanishing])

    @cached_property
    def scaled_box(self) -> tuple[Floats, Floats]:
        return self.substitution.scaled_box(self.box.lower, self.box.upper)

    def to_scaled(self, table: PolynomialTable) -> PolynomialTable:
        """Polynomials in x, as polynomials in z."""
        return self.rules.apply(self.substitution.apply(table))

    def describe_generator(self, generator: int) -> str:
        kind, index = self.generators.kind[generator, 0], self.generators.index[generator, 0]
        return f"constraint {index}" if kind < Atom.LOWER else f"the bounds of {self.problem.names[index]}"


def without_noise(table: PolynomialTable) -> PolynomialTable:
    """Drop the terms that are no larger than their rounding error. A proof still accounts for them."""
    kept = np.abs(table.coefficients) > PRESOLVE.noise * table.errors
    return table if kept.all() else table.keep_terms(kept)


def _informative(table: ConstraintTable) -> Ints:
    """The unit, and the generators that are not constants which hold."""
    terms = table.polynomials
    is_constant = mono.degrees(terms.monomials) == 0
    # A constant may miss by far more than rounding and still be decimal data that was meant to hold.
    real = np.abs(terms.coefficients) > np.where(is_constant, 1e6, PRESOLVE.noise) * terms.errors
    owners = table.term_owners
    binding = ~is_constant | (terms.coefficients < 0) | table.is_equality[owners] | (table.sizes[owners] > 1)
    kept = np.zeros(len(table), dtype=bool)
    kept[owners[real & binding]] = True
    largest = max_by(owners, np.abs(terms.coefficients), len(table))
    kept &= max_by(owners, terms.errors, len(table)) <= PRESOLVE.usable_error * largest
    kept[UNIT] = True
    return np.flatnonzero(kept)
