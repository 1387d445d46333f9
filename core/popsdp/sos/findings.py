"""What a compiled program comes to: the solver's word on it, and as much of that as can be proved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from popsdp.arrays import Floats, Objects
from popsdp.blas import blas_threads
from popsdp.checker.sos.statement import Statement, ratio_text
from popsdp.errors import BackendError, TooLargeError
from popsdp.model.rationals import nearest_double
from popsdp.options import Options
from popsdp.plugins.choice import rank_backends
from popsdp.plugins.registry import AUTO
from popsdp.relaxation.size import SizeLimit
from popsdp.sdp import SDPStatus
from popsdp.sos.compiled import Compiled
from popsdp.sos.document import Document, checked, refutation_document, solution_document
from popsdp.sos.multipliers import Degrees
from popsdp.sos.projections import definite_point
from popsdp.sos.rounding import ExactPoint, Rounding
from popsdp.sos.scaling import choose_exponents
from popsdp.sos.search import Answer, Search, Solver, refute
from popsdp.sos.settings import SOS
from popsdp.sos.system import objects
from popsdp.work import Meter

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown", "limit"]


@dataclass(frozen=True, eq=False)
class Finding:
    """``document`` is there only if the checker has accepted it."""

    compiled: Compiled
    status: Status
    message: str
    values: list[Fraction] | None = None
    document: Document | None = None
    bound: float | None = None
    moments: Floats | None = None
    backend: str | None = None
    is_rough: bool = False
    """The optimum is small but not 0, and was met only to an absolute tolerance."""

    @property
    def is_solved(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def is_short(self) -> bool:
        """Of a proof, or of the optimum."""
        has_objective = self.compiled.statement.sense is not None
        return self.document is None or self.is_rough or (self.status == "feasible" and has_objective)

    @property
    def merit(self) -> tuple[bool, bool, bool, bool, Fraction]:
        is_proved, statement = self.document is not None, self.compiled.statement
        value = statement.objective_at(self.values) if is_proved and self.values else Fraction(0)
        is_final, is_answer = self.status in ("optimal", "unbounded"), self.status not in ("unknown", "limit")
        return (
            is_proved and self.values is not None,
            is_proved,
            is_final,
            is_answer,
            -value if statement.sense == "min" else value,
        )


def compile_for(
    statement: Statement, degrees: Sequence[Degrees], options: Options, *, is_automatic: bool
) -> Compiled:
    """``is_automatic`` says that the user did not choose the sparsity."""
    return Compiled.of(statement, degrees, options, SOS.dense_up_to * is_automatic, SizeLimit())


def find(compiled: Compiled, degrees: Sequence[Degrees], solver: Solver, *, is_automatic: bool) -> Finding:
    """Solve it; and again with other scaling, origins, backends or cliques, if those may be at fault."""
    found = conclude(compiled, solver)
    attempts = _other_attempts(compiled, degrees, solver, found.backend, is_automatic)
    while found.is_short and solver.options.verify and not solver.limits.stop():
        if (attempt := next(attempts, None)) is None:
            break
        with suppress(BackendError, TooLargeError):
            found = _better(found, conclude(*attempt))
    is_open = found.status in ("infeasible", "unknown") and not solver.limits.stop()
    if is_open and is_automatic and 0 < compiled.plan.longest_split <= SOS.dense_compiled_up_to:
        with suppress(BackendError, TooLargeError):
            dense = Compiled.of(
                compiled.statement, degrees, solver.options, SOS.dense_compiled_up_to, SizeLimit()
            )
            if dense.expansion.blocks.sizes.max(initial=0) <= SOS.dense_solved_up_to:
                again = find(dense, degrees, solver, is_automatic=False)
                is_weaker = again.status == found.status and again.document is None
                return found if is_weaker or again.status in ("unknown", "limit") else again
    return found


def _better(first: Finding, second: Finding) -> Finding:
    best = max(first, second, key=lambda finding: finding.merit)
    claims = {finding.status for finding in (first, second)} - {"unknown", "limit"}
    if best.document is None and len(claims) > 1 and claims != {"optimal", "feasible"}:
        return Finding(best.compiled, "unknown", "two solves disagree, and neither could be proved")
    return best


def _other_attempts(
    compiled: Compiled, degrees: Sequence[Degrees], solver: Solver, backend: str | None, is_automatic: bool
) -> Iterator[tuple[Compiled, Solver]]:
    if compiled.scales_variables:
        yield replace(compiled, exponents=choose_exponents(compiled.identity, scale_variables=False)), solver
    if any(compiled.origins):
        as_written = replace(solver.options, scaling="none")
        with suppress(TooLargeError):
            yield compile_for(compiled.statement, degrees, as_written, is_automatic=is_automatic), solver
    if solver.options.backend == AUTO and backend is not None:
        for other, estimate in rank_backends(compiled.system.pose().sdp):
            if other.name != backend and not other.low_accuracy and estimate.seconds <= SOS.second_opinion:
                yield compiled, Solver(replace(solver.options, backend=other.name), solver.limits)
                break


@blas_threads(1)
def conclude(
    compiled: Compiled, solver: Solver, answer: Answer | None = None, *, refutes: bool = True
) -> Finding:
    """From the given answer to its SDP, or else the solver's. ``refutes`` proves infeasibility too."""
    system = compiled.system
    if (functional := system.plain_contradiction()) is not None:
        return _infeasible(compiled, solver, functional, None)
    if answer is None and (projected := _by_projections(compiled, solver)) is not None:
        return projected
    posed = system.pose()
    meter = solver.meter_for(posed)
    if answer is None:
        solver.limits.report(f"solving an SDP with blocks of order up to {system.sizes.max(initial=0)}")
        answer = solver.solve(posed)
    solver.limits.report("rounding to exact numbers")
    found = replace(_conclude(compiled, solver, answer, meter, refutes), backend=answer.backend)
    if (
        found.document is None
        and solver.options.require_proof
        and (refutes or found.is_solved)
        and found.status != "unknown"
    ):
        found = replace(
            found, status="unknown", message=f"the solver says {found.status}, but that is not proved"
        )
    if found.status == "unknown" and (answer.status is SDPStatus.LIMIT or solver.limits.stop()):
        return replace(found, status="limit", message="time ran out")
    return found


def _by_projections(compiled: Compiled, solver: Solver) -> Finding | None:
    """A proved solution of a large program with no objective, if one is easy to come by."""
    system, options = compiled.system, solver.options
    is_large = system.sizes.max(initial=0) >= SOS.projections_from
    if not is_large or compiled.statement.sense or options.backend != AUTO or not options.verify:
        return None
    solver.limits.report(f"projecting, with blocks of order up to {system.sizes.max()}")
    meter = Meter(SOS.free_work, solver.limits.stop)
    z = definite_point(system, meter)
    point = None if z is None else Rounding(system, z, meter).shortest(z)
    found = point and _exact(compiled, point)
    return replace(found, moments=np.zeros(len(system.right))) if found else None


def _conclude(compiled: Compiled, solver: Solver, answer: Answer, meter: Meter, refutes: bool) -> Finding:
    system, verifies = compiled.system, solver.options.verify

    def refuted(near: Floats) -> Finding:
        functional = refute(system, near, solver, meter) if verifies and refutes else None
        return _infeasible(compiled, solver, functional, near)

    found: Finding | None = None
    if answer.status is SDPStatus.UNBOUNDED:
        found = refuted(answer.y)
        if found.document is not None or not (verifies and refutes):
            return found
        # A ray that cannot be proved may be false, so a solution still gets one try.
        meter = Meter(2 * solver.work_of(system.pose()), meter.stop)
    search, has_gain = Search(system, solver, meter), bool(system.gain.any())
    is_unbounded = bool(len(compiled.loose_unknowns)) or (has_gain and answer.status is SDPStatus.INFEASIBLE)
    is_optimized, point = has_gain and answer.has_point and not is_unbounded, None
    if verifies:
        guess = answer.z if answer.has_point else None
        point = search.best_point(answer.z) if is_optimized else search.feasible_point(guess)
    found = (point and _exact(compiled, point)) or found
    if found is None and search.separating is not None:
        doubt = refuted(search.separating)
        found = doubt if doubt.document is not None or search.is_clearly_infeasible else None
    # With an objective an estimate is worth having. Without one, an unproved "feasible" says nothing.
    found = found or _estimate(compiled, answer, verifies, is_wanted=is_optimized or not verifies)
    if not found.is_solved:
        return found
    if is_unbounded:
        return _unbounded(found, answer, solver, meter)
    return _with_optimality(found, answer.y, answer.status is SDPStatus.OPTIMAL, solver)


def _estimate(compiled: Compiled, answer: Answer, verifies: bool, *, is_wanted: bool) -> Finding:
    """The solver's answer as it is."""
    values = compiled.values(answer.z[compiled.system.packed :])
    if answer.status is SDPStatus.INFEASIBLE and compiled.system.gain.any() and not verifies:
        return Finding(compiled, "unbounded", "the solver finds no bound on the objective")
    if answer.status is not SDPStatus.OPTIMAL:
        has_values = answer.has_point and answer.z.any()
        return Finding(compiled, "unknown", "the solver did not converge", values if has_values else None)
    message = (
        "the solver's answer could not be rounded to an exact one" if verifies else "no proof was asked for"
    )
    return Finding(compiled, "feasible" if is_wanted else "unknown", message, values)


def _exact(compiled: Compiled, point: ExactPoint) -> Finding | None:
    document = solution_document(compiled, point)
    proved = checked(compiled.statement, document)
    if proved is None or document is None:
        return None
    return Finding(
        compiled, "feasible", "every requirement holds", list(map(Fraction, document["values"])), document
    )


def _unbounded(found: Finding, answer: Answer, solver: Solver, meter: Meter) -> Finding:
    """From a solution, and the solver's ray or an unknown that nothing holds."""
    compiled, statement, ray = found.compiled, found.compiled.statement, None
    if found.document is not None and len(compiled.loose_unknowns):
        loose = int(compiled.loose_unknowns[0])
        cost = statement.objective[len(statement.variables) + loose,]
        ray = solution_document(compiled, ExactPoint(objects([0] * compiled.system.width), 1)) or {}
        ray["values"][loose] = ratio_text(cost if statement.sense == "max" else -cost)
    elif found.document is not None:
        gain = compiled.system.objective(answer.z)
        point = Search(compiled.system.rays(), solver, meter).feasible_point(
            answer.z / gain if gain > 0 else None
        )
        ray = None if point is None else solution_document(compiled, point)
    document = None
    if ray is not None and found.document is not None:
        parts = {key: ray[key] for key in ("values", "identities")}
        document = {**found.document, "claim": "unbounded", "ray": parts}
    proved = checked(statement, document)
    message = "the requirements can be met, and the solver finds no bound on the objective"
    return Finding(
        compiled, "unbounded", proved.text if proved else message, found.values, proved and document
    )


def _with_optimality(found: Finding, moments: Floats, is_converged: bool, solver: Solver) -> Finding:
    compiled = found.compiled
    if compiled.statement.sense is None or found.values is None:
        return replace(found, moments=moments)
    has_gain = bool(compiled.system.gain.any())
    if has_gain and not is_converged:
        message = f"{found.message}, but the solver did not reach an optimum"
        return replace(found, message=message, moments=moments if moments.any() else None)
    bound = compiled.objective(float(compiled.system.target @ moments) * has_gain)
    value = compiled.statement.objective_at(found.values)
    gap, tolerance = abs(bound - value), Fraction(solver.options.gap_tolerance)
    if found.document is not None:
        bound = (max if compiled.statement.sense == "max" else min)(bound, value)
    found = replace(
        found,
        bound=nearest_double(bound.numerator, bound.denominator),
        moments=moments,
        is_rough=tolerance * abs(bound) < gap < abs(bound) / 4,
    )
    if gap > tolerance * max(abs(bound), min(abs(compiled.objective_scale), Fraction(1))):
        return replace(found, message=f"{found.message}, but the value is short of the solver's optimum")
    if restriction := _restriction(compiled, solver):
        found = replace(
            found, message=f"{found.message}, and the optimum is that for these degrees{restriction}"
        )
    return replace(found, status="optimal")


def _restriction(compiled: Compiled, solver: Solver) -> str:
    """What else than the degrees may have lost solutions."""
    is_by_terms = solver.options.sparsity == "term"
    return " and cliques" * bool(compiled.plan.longest_split) + " and term sparsity" * is_by_terms


def _infeasible(
    compiled: Compiled, solver: Solver, functional: Objects | None, near: Floats | None
) -> Finding:
    document = None if functional is None else refutation_document(compiled, functional)
    proved = checked(compiled.statement, document)
    if proved is not None:
        return Finding(compiled, "infeasible", proved.text, document=document, moments=near)
    message = "the solver finds no sums of squares that prove the requirements; this holds for these degrees"
    return Finding(compiled, "infeasible", message + _restriction(compiled, solver), moments=near)
