"""The exterior of some radii as a problem of its own, built as the checker builds it."""

from dataclasses import replace
from typing import Any

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.checker.cases import exterior_of
from popsdp.checker.fields import Field, Rejected
from popsdp.checker.polynomials import ExactProblem
from popsdp.errors import ModelError
from popsdp.model import monomials as mono, numerators
from popsdp.model.conversion import tabulate
from popsdp.model.problem import Problem
from popsdp.model.tabular import ConstraintTable, TabularProblem
from popsdp.search.instance import Instance

Shape = dict[str, Any]
"""The keys of the certificate's step."""


def factors_of(problem: TabularProblem) -> Ints:
    """The variables of nonlinear terms, with repeats."""
    tables = problem.objective, problem.constraints.polynomials
    return np.concatenate([table.monomials[mono.degrees(table.monomials) > 1].ravel() for table in tables])


def shape_of(
    instance: Instance, variables: Ints, radii: Floats, weights: list[int] | None, level: float | None
) -> Shape:
    """With ``weights`` it is homogenized. A bound beyond its radius would spoil the scaling."""
    box, reach = instance.box, np.full(instance.problem.size, np.inf)
    reach[variables] = radii
    ends = np.column_stack([box.lower, box.upper])
    return {
        "variables": variables.tolist(),
        "radii": radii.tolist(),
        "bounds": np.where(ends * [-1, 1] < reach[:, None], ends, None).tolist(),  # type: ignore[call-overload]
        "weights": weights,
        "level": level,
    }


def exterior_instance(instance: Instance, shape: Shape, work: float) -> tuple[ExactProblem, Instance] | None:
    """The exterior exactly, and as a search with this much work sees it. None if it cannot be built."""
    try:
        outside = exterior_of(ExactProblem.of(instance.problem), Field(shape))
        model = Problem.from_tabular(_tabular(outside))
    except (ModelError, Rejected):
        return None
    options = replace(
        instance.options, require_proof=True, max_minimizers=1, time_limit=work, start=None, cliques=None
    )
    return outside, Instance.of(model, options, is_automatic=True)


def _tabular(problem: ExactProblem) -> TabularProblem:
    """Its bounds are doubles."""
    lower, upper = np.array(problem.bounds, dtype=np.float64).T
    constraints, is_spin = problem.constraints, np.array(problem.is_spin)
    entries = [numerators.from_ratios(entry) for constraint in constraints for entry in constraint.entries]
    return TabularProblem(
        tuple(f"x{index}" for index in range(len(lower))),
        lower.copy(),
        upper.copy(),
        np.array(problem.is_integer) & ~is_spin,
        is_spin,
        1,
        tabulate([numerators.from_ratios(problem.objective)]),
        ConstraintTable(
            tabulate(entries),
            np.array([constraint.size for constraint in constraints]),
            np.array([constraint.is_equality for constraint in constraints]),
        ),
    )
