"""The problem as the search sees it: all that is settled before the first relaxation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popsdp.blas import blas_threads
from popsdp.certify.even_powers import bound_by_even_powers, constant_apart
from popsdp.certify.lattice import Lattice
from popsdp.certify.proof import Proof
from popsdp.model.problem import Problem
from popsdp.model.tabular import TabularProblem
from popsdp.options import Options
from popsdp.presolve.box import Box
from popsdp.presolve.centring import choose_frame
from popsdp.presolve.frame import Frame
from popsdp.presolve.gap import GapRule, relative_gap
from popsdp.presolve.scaling import is_fixed
from popsdp.primal.assessment import Feasibility
from popsdp.primal.domains import Domains
from popsdp.primal.lifted_assessment import feasibility_of
from popsdp.primal.pool import Pool


@dataclass(frozen=True, eq=False)
class Instance:
    """``box``, and every point and bound of the search, are in the frame's variables and minimize.

    If the search ``is_automatic``, a bound on an objective in integers is rounded to a value it can take.
    """

    model: Problem
    frame: Frame
    box: Box
    options: Options
    is_automatic: bool = False

    @classmethod
    def of(cls, model: Problem, options: Options, *, is_automatic: bool = False) -> Instance:
        # BLAS shares a long dot product among threads, which then spin for longer than all of presolve takes.
        with blas_threads(1):
            frame, box = choose_frame(model.tabular, options, has_cutoff=is_automatic)
        return cls(model, frame, box, options, is_automatic)

    @property
    def problem(self) -> TabularProblem:
        return self.frame.problem

    @cached_property
    def floor(self) -> float:
        """About the bound that the objective's own even powers give."""
        return constant_apart(self.model)

    @cached_property
    def ceiling(self) -> float:
        """The value of an objective that is constant."""
        objective = self.problem.objective
        return math.inf if objective.degrees[0] else float(objective.coefficients.sum())

    @cached_property
    def floor_proof(self) -> Proof | None:
        return bound_by_even_powers(self.model)

    @cached_property
    def gap(self) -> GapRule:
        lower, upper = (
            self.box.lower,
            np.where(is_fixed(self.problem, self.box), self.box.lower, self.box.upper),
        )
        rule = GapRule.of(self.problem.objective, lower, upper, self.options.gap_tolerance, self.floor)
        is_thin = upper < self.box.upper
        return rule.blurred(np.where(is_thin, self.box.upper - lower, 0.0)) if is_thin.any() else rule

    @cached_property
    def feasibility(self) -> Feasibility:
        return feasibility_of(self.frame, self.options.feasibility_tolerance)

    @cached_property
    def lattice(self) -> Lattice | None:
        return Lattice.of(self.problem, self.box) if self.is_automatic else None

    def rounded_up(self, bound: float) -> float:
        return bound if self.lattice is None else self.lattice.round_up(bound)

    def in_user_sense(self, number: float) -> float | None:
        return self.problem.sign * float(number) + 0.0 if math.isfinite(number) else None

    def summary(self, value: float, bound: float) -> str:
        """The end of a line of progress."""
        numbers = {"bound": self.in_user_sense(bound), "value": self.in_user_sense(value)}
        parts = [f"{name} {number:.8g}" for name, number in numbers.items() if number is not None]
        parts += [f"gap {relative_gap(value, bound):.1e}"] if len(parts) == 2 else []
        return "; " * bool(parts) + ", ".join(parts)

    def pool(self, box: Box | TabularProblem, target: float) -> Pool:
        domains = Domains.of(self.problem, box.lower, box.upper)
        return Pool(
            self.feasibility,
            domains,
            self.gap,
            target if target > -math.inf else None,
            self.options.max_minimizers,
        )
