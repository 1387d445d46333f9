"""The one step of the search: solve a node's relaxation, prove its bound, and look for points."""

from dataclasses import replace

import numpy as np

from popsdp.arrays import sum_by
from popsdp.certify.dual_bound import DualBound, bound_from, lacks_box, prove_infeasible
from popsdp.certify.least_violation import farkas_ray, least_violation
from popsdp.certify.regularization import Regularization
from popsdp.certify.settings import CERTIFY
from popsdp.errors import BackendError, BackendUnavailableError
from popsdp.model import monomials as mono
from popsdp.plugins.backend import Iteration, SolverSettings
from popsdp.plugins.solving import run_backend
from popsdp.presolve.presolved import without_noise
from popsdp.presolve.settings import PRESOLVE
from popsdp.primal.settings import PRIMAL
from popsdp.sdp import SDP, SDPSolution, SDPStatus
from popsdp.search.limits import Budget, Stopwatch
from popsdp.search.node import Evaluation, Incumbent, Node, Status, is_blank
from popsdp.search.points import refute, search_near
from popsdp.search.settings import SEARCH


def evaluate(node: Node, incumbent: Incumbent, budget: Budget) -> Evaluation:
    """Pure: unless a limit stops it, the same arguments give the same evaluation, in any process."""
    return _Step(node, incumbent, budget).run()


class _Step:
    def __init__(self, node: Node, incumbent: Incumbent, budget: Budget) -> None:
        self.node, self.incumbent, self.budget, self.limits = node, incumbent, budget, budget.limits
        self.instance, self.compiled, self.options = node.instance, node.compiled, node.instance.options
        self.meter, self.stopwatch = budget.limits.meter(), Stopwatch()
        self.is_cheap = len(self.compiled.sdp.entries.value) <= SEARCH.cheap_entries

    def run(self) -> Evaluation:
        node, instance = self.node, self.instance
        found = self._with_floor(self._with_points(self._bound()))
        if node.solution is None:
            if found.failure is Status.NO_BOUND and not found.points and len(instance.problem.constraints):
                found = self._test_feasibility(found)
            elif self.options.verify and found.moments is not None and self.is_cheap:
                found = self._regularized(found)
            if self._is_rough(found):
                found = self._test_narrow_feasibility(found)
        if node.needs_proof:
            found = replace(found, bound=replace(found.bound, estimate=-np.inf))
        if found.points and self.options.refine and self._is_unproved(found):
            with self.stopwatch.timing("recover"):
                found = replace(found, points=refute(instance, found, self.meter, node.work / 2))
        return replace(found, work=self.meter.spent, seconds=self.stopwatch.seconds)

    def _with_floor(self, found: Evaluation) -> Evaluation:
        """With the proof from the objective's own even powers, if that is better and one is still wanted."""
        bound, instance = found.bound, self.instance
        # Powers that were not written down are sought only for want of any other proof.
        is_unproved = not instance.gap.suffices(bound.proved, bound.estimate) or bound.proof is None
        may_gain = bound.proved < instance.floor or (instance.floor == -np.inf and is_unproved)
        if not (self.options.verify and may_gain) or self._closes(found, bound.proved) or self.limits.stop():
            return found
        self.meter.spend(CERTIFY.power_term_work * len(instance.problem.objective.coefficients))
        with self.stopwatch.timing("recover"):
            proof = instance.floor_proof
        return (
            found
            if proof is None or proof.bound <= bound.proved
            else replace(found, bound=replace(bound, proof=proof))
        )

    def _is_unproved(self, found: Evaluation) -> bool:
        """Whether the best point would rest on an estimate, or has no bound to meet for no clear reason."""
        bound, gap = found.bound, self.instance.gap
        if self._closes(found, bound.proved):
            return False
        is_puzzling = found.moments is not None and bound.best == -np.inf
        return is_puzzling or not gap.suffices(bound.proved, bound.estimate)

    def _closes(self, found: Evaluation, bound: float) -> bool:
        gap, bound = self.instance.gap, self.instance.rounded_up(bound)
        return any(point.value - bound <= gap.margin(point.value, point.x) for point in found.points[:1])

    def _with_points(self, found: Evaluation) -> Evaluation:
        if found.bound.proved == np.inf:
            return found
        bound = found.bound
        target = max(self.incumbent.target, self.instance.rounded_up(bound.proved), bound.estimate)
        kept = replace(found, points=self.incumbent.points)
        if self.node.is_round and kept.points and not self._closes(kept, target):
            return kept
        known = self.instance.summary(self.incumbent.value, target)
        self.limits.report(f"{self.node.description}: looking for minimizers{known}")
        with self.stopwatch.timing("recover"):
            points = search_near(self.node, found.moments, replace(self.incumbent, target=target), self.meter)
        return replace(found, points=points)

    def _bound(self) -> Evaluation:
        compiled = self.compiled
        if self.node.solution is not None:
            return self._examine(self.node.solution)
        if compiled.is_unbounded:
            return Evaluation(compiled=compiled, failure=Status.NO_BOUND)
        if not compiled.perturbation.any():
            return self._examine(self._first_solution())
        solution = self._solve(compiled.sdp)
        # The perturbed SDP gives the moments. The bound is from the true objective, so it loses nothing.
        objective = without_noise(compiled.presolved.objective)
        places = mono.locate(mono.stack([mono.constants(1), compiled.moments]), objective.monomials)
        cost = sum_by(places[places >= 0], objective.coefficients[places >= 0], len(compiled.moments) + 1)
        plain = self._solve(replace(compiled.sdp, c=cost[1:], c0=float(cost[0])))
        return replace(self._examine(plain), solution=solution)

    def _examine(self, solution: SDPSolution, *, may_round: bool = True) -> Evaluation:
        compiled, failure = (
            self.compiled,
            Status.LIMIT if solution.status is SDPStatus.LIMIT else Status.INACCURATE,
        )
        with self.stopwatch.timing("recover"):
            if solution.status is SDPStatus.INFEASIBLE:
                proof = prove_infeasible(compiled, solution, self.meter)
                bound = DualBound(proof=proof, doubt="the solver's claim of infeasibility cannot be proved")
            elif compiled.is_unbounded or solution.status is SDPStatus.UNBOUNDED:
                bound = DualBound(is_unbounded=True)
            elif is_blank(solution):
                bound = DualBound(doubt=str(solution.info.get("failure", "time ran out")))
            else:
                point = self.incumbent.points[0].x if self.incumbent.points else None
                bound = bound_from(
                    compiled,
                    solution,
                    self.instance.gap,
                    self.meter,
                    point=point,
                    verify=self.options.verify,
                    may_round=may_round,
                )
                if bound.proved > self.instance.ceiling:
                    # No point is that high, so the multipliers alone should show that there is none.
                    bound = replace(
                        bound, proof=prove_infeasible(compiled, solution, self.meter) or bound.proof
                    )
        if failure is Status.LIMIT:
            bound = replace(bound, doubt="time ran out")
        return Evaluation(bound, (), compiled, solution, Status.NO_BOUND if bound.is_unbounded else failure)

    def _first_solution(self) -> SDPSolution:
        compiled, gap = self.compiled, self.instance.gap
        if self.is_cheap or not self.options.verify or not lacks_box(compiled):
            return self._solve(compiled.sdp)
        price = PRESOLVE.share_of_margin * gap.margin(0.0) * compiled.presolved.objective_weight
        nearby = Regularization(
            compiled, min(SEARCH.first_regularization, price / len(compiled.blocks.monomials))
        )
        return nearby.restore(self._solve(nearby.sdp))

    def _is_rough(self, found: Evaluation) -> bool:
        """Whether polishing has left the best point a violation, which hints that no point is feasible."""
        is_polished = self.options.refine and self.is_cheap and found.moments is not None
        return is_polished and any(point.violation > PRIMAL.polished for point in found.points[:1])

    def _test_feasibility(self, found: Evaluation) -> Evaluation:
        """An unbounded direction says nothing about whether there is a point to start from."""
        sdp = self.compiled.sdp
        ray = self._solve(replace(sdp, c=np.zeros(len(sdp.c))))
        return self._with_ray(found, ray if ray.status is SDPStatus.INFEASIBLE else None)

    def _test_narrow_feasibility(self, found: Evaluation) -> Evaluation:
        sdp = self.compiled.sdp
        solution = self._solve(least_violation(sdp), SEARCH.finest_tolerance)
        return self._with_ray(found, farkas_ray(solution, sdp))

    def _with_ray(self, found: Evaluation, ray: SDPSolution | None) -> Evaluation:
        if ray is None:
            return found
        with self.stopwatch.timing("recover"):
            proof = prove_infeasible(self.compiled, ray, self.meter)
        is_better = proof is not None and proof.bound > found.bound.proved
        return replace(found, solution=ray, bound=DualBound(proof=proof)) if is_better else found

    def _regularized(self, found: Evaluation) -> Evaluation:
        """Solve again for Gram matrices that can absorb rounding, at a small price in the bound."""
        bound = found.bound
        has_enough = bound.estimate > -np.inf and self.instance.gap.suffices(bound.proved, bound.estimate)
        is_closed = self._closes(found, bound.proved)
        if has_enough or is_closed or bound.is_unbounded or not lacks_box(self.compiled):
            return found
        for size in SEARCH.regularizations:
            nearby = Regularization(self.compiled, size)
            solution = self._solve(nearby.sdp)
            if solution.status in (SDPStatus.UNBOUNDED, SDPStatus.INFEASIBLE, SDPStatus.LIMIT):
                break
            better = self._examine(nearby.restore(solution), may_round=False).bound
            if better.proved > bound.proved:
                return replace(found, bound=replace(bound, proof=better.proof))
        return found

    def _solve(self, sdp: SDP, tolerance: float | None = None) -> SDPSolution:
        node, options, limits = self.node, self.options, self.limits
        known = self.instance.summary(self.incumbent.value, self.incumbent.target)

        def progress(iteration: Iteration) -> None:
            limits.report(
                f"{node.description}: iteration {iteration.number}, error {iteration.error:.0e}{known}"
            )

        limits.report(f"{node.description}: solving for {len(sdp.c):,} moments{known}")
        # Scaling the objective down by a large factor scales the solver's error up by it.
        accurate = SEARCH.objective_error * self.compiled.presolved.objective_weight
        accurate = min(max(accurate, SEARCH.finest_tolerance), SEARCH.solver_error)
        reserved = 2 * SEARCH.entry_work * len(sdp.entries.value)
        if options.refine and not self.incumbent.points and limits.remaining < np.inf:
            reserved += SEARCH.first_points_share * limits.remaining
        settings = SolverSettings(
            tolerance=options.tolerance or tolerance or node.tolerance or accurate,
            time_limit=max(limits.remaining - reserved, limits.remaining / 2, 1e-3),
            threads=options.threads,
            verbose=options.verbose,
            options=options.backend_options or {},
            progress=None if limits.progress is None else progress,
            stop=limits.interrupt.is_set,
        )
        with self.stopwatch.timing("solve"):
            try:
                solution = run_backend(sdp, options.backend, settings, node.workspace)
            except BackendUnavailableError:
                raise
            except BackendError as error:
                blank = SDPSolution.zeros(sdp, SDPStatus.INACCURATE)
                solution = replace(blank, backend=options.backend, info={"failure": str(error)})
        self.meter.spend(node.work_of(solution))
        return solution
