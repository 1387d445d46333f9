"""A proof as a JSON document. docs/certificates.md is the specification."""

from collections.abc import Iterator
from math import isqrt
from typing import Any

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.certify.proof import Decomposition, Proof
from popsdp.certify.settings import CERTIFY
from popsdp.model.rationals import Ratio, bit_length
from popsdp.model.tabular import TabularProblem
from popsdp.presolve.box import NO_VARIABLE, OBJECTIVE, Deductions
from popsdp.presolve.frame import Frame
from popsdp.presolve.generators import Atom
from popsdp.presolve.presolved import Presolved

VERSION = 2


def to_document(frame: Frame, proof: Proof, bound: float) -> dict[str, Any]:
    """``bound`` is the claim on the minimized objective: the proof's, or anything lower."""
    problem, is_finite = frame.stated, np.isfinite(bound)
    moved = np.flatnonzero(frame.is_moved).tolist()
    return {
        "format": "popsdp-certificate",
        "version": VERSION,
        "problem": problem.fingerprint(),
        "claim": "bound" if is_finite else "infeasible" if bound > 0 else "unbounded",
        "sense": "min" if problem.sign > 0 else "max",
        "bound": problem.sign * bound + 0.0 if is_finite else None,
        **({"lifting": problem.lifting.document} if problem.lifting and problem.lifting.document else {}),
        "frame": [
            {"variable": v, "origin": exact_number(frame.origin.get(v, 0)), "unit": frame.unit[v].item()}
            for v in moved
        ],
        **(
            proof.document
            or (proof.factorization and proof.factorization.document())
            or {
                "deductions": deductions_document(problem, proof.box.deductions),
                "identity": None if proof.decomposition is None else identity_document(proof.decomposition),
            }
        ),
    }


def claim_document(
    frame: Frame, proof: Proof, claim: float
) -> tuple[dict[str, Any], Iterator[dict[str, Any]]]:
    """The document and the nodes of its tree. A claim above the proof's bound is that bound, rounded up."""
    bound = min(claim, proof.bound)
    document = to_document(frame, proof, bound)
    if claim > bound:
        document.update(bound=frame.stated.sign * claim + 0.0, rounded_from=document["bound"])
    return document, iter(()) if proof.tree is None else proof.tree.records(bound)


def sum_of_squares_document(
    size: int, objective_weight: float, squares: list[dict[str, Any]], multiples: list[dict[str, Any]]
) -> dict[str, Any]:
    """A proof that needs nothing but these terms, in the user's own variables."""
    unused: dict[str, Any] = {key: [] for key in ("fixed", "pivots", "binary", "spin", "vanishing", "splits")}
    unchanged = {"objective_weight": objective_weight, "shift": [0.0] * size, "scale": [1.0] * size}
    return {
        "frame": [],
        "deductions": [],
        "identity": {**unchanged, **unused, "squares": squares, "multiples": multiples},
    }


def exact_number(value: Ratio) -> float | str:
    """Raises OverflowError if a certificate cannot hold it."""
    if bit_length(value) > CERTIFY.longest_number:
        raise OverflowError
    return float(value) if float(value) == value else f"{value.numerator}/{value.denominator}"


def deductions_document(problem: TabularProblem, deductions: Deductions) -> list[dict[str, Any]]:
    steps = []
    table = problem.constraints
    for polynomial, sign, variable, is_upper, value in zip(
        *(part.tolist() for part in deductions), strict=True
    ):
        step: dict[str, Any] = {"constraint": None}
        if polynomial != OBJECTIVE:
            constraint = int(table.owners[polynomial])
            # Diagonal entry k is at packed place k (k + 3) / 2.
            diagonal = (isqrt(8 * int(polynomial - table.first[constraint]) + 9) - 3) // 2
            step = {"constraint": constraint, "diagonal": diagonal, "sign": sign}
        step["variable"] = None
        if variable != NO_VARIABLE:
            step.update(variable=variable, side="upper" if is_upper else "lower", value=value)
        steps.append(step)
    return steps


def _monomials(rows: Ints) -> list[list[int]]:
    return [[variable for variable in reversed(row) if variable >= 0] for row in rows.tolist()]


def _generator(presolved: Presolved, generator: int) -> dict[str, Any]:
    generators = presolved.generators
    atoms = zip(
        generators.kind[generator].tolist(),
        generators.index[generator].tolist(),
        generators.value[generator].tolist(),
        strict=True,
    )
    return {
        "weight": float(presolved.weights[generator]),
        "atoms": [
            {"kind": Atom(kind).name.lower(), "index": index, "value": value}
            for kind, index, value in atoms
            if kind
        ],
    }


def _columns(factor: Floats) -> list[list[float]]:
    return [column for column in factor.T.tolist() if any(column)]


def identity_document(terms: Decomposition) -> dict[str, Any]:
    presolved, blocks, rows = terms.presolved, terms.blocks, terms.rows
    substitution, pivots = presolved.substitution, presolved.substitution.pivots
    basis, row_basis = _monomials(blocks.monomials), _monomials(rows.monomials)
    starts, row_starts = blocks.offsets.tolist(), rows.offsets.tolist()
    differences = [[d.replaced, d.subtracted, exact_number(d.ratio)] for d in presolved.differences]
    return {
        "objective_weight": presolved.objective_weight if terms.has_objective else 0.0,
        "shift": substitution.shift.tolist(),
        "scale": substitution.scale.tolist(),
        "fixed": np.flatnonzero(substitution.is_fixed).tolist(),
        "binary": np.flatnonzero(substitution.is_binary).tolist(),
        "spin": np.flatnonzero(substitution.is_spin).tolist(),
        **({"differences": differences} if differences else {}),
        "pivots": np.column_stack([pivots.constraints, pivots.variables]).tolist(),
        "vanishing": _monomials(presolved.rules.vanishing),
        "squares": [
            {
                **_generator(presolved, generator),
                "basis": basis[starts[k] : starts[k + 1]],
                "components": blocks.component[starts[k] : starts[k + 1]].tolist(),
                "factor": _columns(factor),
            }
            for k, (generator, factor) in enumerate(
                zip(blocks.generator.tolist(), terms.factors.by_block(), strict=True)
            )
        ],
        "multiples": [
            {
                **_generator(presolved, generator),
                "basis": row_basis[row_starts[k] : row_starts[k + 1]],
                "coefficients": terms.multipliers[row_starts[k] : row_starts[k + 1]].tolist(),
            }
            for k, generator in enumerate(rows.generator.tolist())
        ],
        "splits": [
            [basis[i], basis[j]]
            for i, j in zip(terms.splits.left.tolist(), terms.splits.right.tolist(), strict=True)
        ],
    }
