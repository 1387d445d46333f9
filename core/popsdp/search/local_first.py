"""Certifying a local minimizer of a large quadratic problem, with no SDP.

Where the relaxation of order 1 is tight, the minimizer's multipliers solve it. Where they leave the
Lagrangian a direction of negative curvature, that direction leads to a lower point of higher rank, and the
multipliers there give a bound all the same (the Riemannian staircase of Boumal, 2015).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats
from popsdp.certify.dual_bound import DualBound
from popsdp.certify.lagrangian import prove_by_multipliers
from popsdp.certify.proof import Proof
from popsdp.primal.manifolds import Manifold
from popsdp.primal.multipliers import multipliers_at
from popsdp.primal.staircase import Staircase, Stationary
from popsdp.relaxation.quadratic import Quadratic
from popsdp.search.instance import Instance
from popsdp.search.limits import Limits, Stopwatch
from popsdp.search.node import Evaluation, Status
from popsdp.search.settings import SEARCH
from popsdp.search.state import State
from popsdp.search.steps import report
from popsdp.sparsity.cholesky import Cholesky, is_affordable


def on_manifolds(state: State, start: Floats | None, limits: Limits) -> State:
    """For variables on circles, spheres or rotations, and others that are free. Else the state as it is."""
    instance = state.instance
    if not _is_suited(instance) or not instance.problem.constraints.is_equality.all():
        return state
    return _Certifier(state, limits).run(start, climbs=True)


def at_incumbent(state: State, limits: Limits) -> State:
    """For any constraints: whether the best point's own multipliers prove it optimal."""
    if not (state.points and _is_suited(state.instance)) or state.evaluations:
        return state
    return _Certifier(state, limits).run(None, climbs=False)


def _is_suited(instance: Instance) -> bool:
    """A small problem gains nothing, and its relaxation finds every minimizer."""
    problem, box, options = instance.problem, instance.box, instance.options
    is_open = box.lower < box.upper
    return bool(
        options.refine
        and options.backend == "auto"
        and not (box.is_empty or (box.is_integer & is_open).any())
        and is_open.sum() >= SEARCH.certified_locally_from
        and problem.degree == 2
        and problem.lifting is None
        and (problem.constraints.sizes == 1).all()
    )


class _Certifier:
    def __init__(self, state: State, limits: Limits) -> None:
        self.state, self.instance, self.limits = state, state.instance, limits
        total = self.instance.options.time_limit or SEARCH.default_seconds
        self.meter = limits.meter(SEARCH.staircase_share * min(total, SEARCH.first_seconds))
        self.quadratic = Quadratic.of(self.instance.problem, self.instance.box)
        self.pool = self.instance.pool(self.instance.box, -np.inf)
        self.pool.restore(state.points)
        self.proof: Proof | None = None
        self.rank = 1

    @np.errstate(all="ignore")
    def run(self, start: Floats | None, climbs: bool) -> State:
        stopwatch = Stopwatch()
        with stopwatch.timing("solve"):
            if climbs:
                self._climb(start)
            else:
                self._test_incumbent()
        state, proof = replace(self.state, points=tuple(self.pool.points)), self.proof
        if proof is None:
            return state.spent(self.meter.spent, stopwatch.seconds)
        bound = DualBound(proof=proof) if self.instance.options.verify else DualBound(proof.bound)
        failure = Status.LIMIT if self.limits.stop() else Status.INACCURATE
        found = Evaluation(
            bound, failure=failure, work=self.meter.spent, seconds=stopwatch.seconds, is_local=True
        )
        description = "local multipliers" + f", lifted to rank {self.rank}" * (self.rank > 1)
        return report(replace(state.after(found), nodes=1), description, 1, self.limits)

    def _is_affordable(self) -> bool:
        pattern = abs(self.quadratic.objective) + abs(self.quadratic.combination(self._random_weights()))
        return is_affordable(pattern[:-1, :-1], self.meter.allowance / SEARCH.least_factorizations)

    def _random_weights(self) -> Floats:
        return np.random.default_rng(0).uniform(1, 2, len(self.quadratic.table))

    def _test_incumbent(self) -> None:
        if self._is_affordable():
            self.quadratic = quadratic = self.quadratic.gauged(self.meter)
            best = self.pool.points[0]
            x = quadratic.gauge.applied(best.x)[quadratic.free]
            if (multipliers := multipliers_at(quadratic, x, self.meter)) is not None:
                self._prove_tight(Stationary(x[:, None], best.value, multipliers))
        if not self._meets(self.pool.best_value):
            self.proof = None

    def _climb(self, start: Floats | None) -> None:
        if not Manifold.may_suit(self.quadratic) or not self._is_affordable():
            return
        self.limits.report("local multipliers: descending")
        self.quadratic = quadratic = self.quadratic.gauged(self.meter)
        manifold = Manifold.of(quadratic, self.meter)
        if manifold is None or (staircase := Staircase.of(quadratic, manifold, self.meter)) is None:
            return
        found = []
        if start is not None:
            given = np.where(
                np.isnan(start), quadratic.point(manifold.sample), self.instance.frame.to_framed(start)
            )
            self.pool.offer(given)
            found.append(self._descend(staircase, staircase.rounded(given[quadratic.free])))
        if not (found and self._prove_tight(found[0])):
            found.append(self._descend(staircase, staircase.first_point()))
            best = min(found, key=lambda point: point.value)
            if self.pool.points and not self._prove_tight(best):
                self._lift(staircase, best)

    def _descend(self, staircase: Staircase, x: Floats) -> Stationary:
        found = staircase.descend(x, lambda value: SEARCH.descent_accuracy * self._margin(value))
        point = self.quadratic.point(found.x[:, 0])
        self.pool.offer(point)
        if not self.quadratic.objective[[-1], :-1].count_nonzero():
            self.pool.offer(self.quadratic.point(-found.x[:, 0]))
        return found

    def _margin(self, value: float) -> float:
        points = self.pool.points
        return self.instance.gap.margin(value, points[0].x if points else None)

    def _meets(self, value: float) -> bool:
        return self.proof is not None and value - self.proof.bound <= self._margin(value)

    def _prove(self, point: Stationary, slack: float, is_frugal: bool = False) -> bool:
        """With the diagonal raised at a cost to the bound of at most ``slack``."""
        if self.meter.stop():
            return False
        multipliers = point.multipliers + slack * self.quadratic.slack
        proof = prove_by_multipliers(
            self.quadratic, multipliers, point.x[:, 0], slack / 2, self.meter, is_frugal
        )
        if proof is not None and (self.proof is None or proof.bound > self.proof.bound):
            self.proof = proof
        return proof is not None

    def _prove_tight(self, point: Stationary) -> bool:
        self.limits.report(
            f"local multipliers: proving{self.instance.summary(self.pool.best_value, -np.inf)}"
        )
        margin = self._margin(point.value)
        for attempt, share in enumerate(SEARCH.slacks):
            if self._prove(point, share * margin, is_frugal=attempt > 0) and self._meets(point.value):
                return True
        return False

    def _lift(self, staircase: Staircase, point: Stationary) -> None:
        """Each rank gives a bound, and a start for rank one. It ends when the relaxation is solved."""
        slack = self._margin(point.value)
        while (found := self._least_slack(point, slack)) is not None:
            factor, slack, directions = found
            if not self._prove(point, SEARCH.spare_slack * slack):
                self._prove(point, 2 * slack, is_frugal=True)
            gap = self.pool.best_value - point.value
            bound = -np.inf if self.proof is None else self.proof.bound
            self.limits.report(
                f"local multipliers, rank {self.rank}{self.instance.summary(self.pool.best_value, bound)}"
            )
            is_solved = point.value - bound <= max(SEARCH.staircase_gap * gap, self._margin(point.value) / 2)
            if is_solved or self._meets(self.pool.best_value) or self.meter.is_over():
                return
            if self.rank >= SEARCH.highest_rank or (x := staircase.lifted(point.x, directions)) is None:
                return
            least, self.rank = SEARCH.lifted_accuracy * slack, x.shape[1]
            point = staircase.descend(x, lambda _, least=least: least, factor)  # type: ignore[misc]
            before = self.pool.best_value
            rounded = self._descend(staircase, staircase.rounded(staircase.leading_direction(point.x)))
            # A point of rank one that is as low as the lifted one has the more exact multipliers.
            is_new = rounded.value < before - SEARCH.undercut * abs(before)
            if is_new and rounded.value <= point.value + self._margin(point.value):
                if self._prove_tight(rounded):
                    return
                point, self.rank = rounded, 1
            slack = max(slack / 16, self._margin(point.value) / 8)

    def _least_slack(self, point: Stationary, slack: float) -> tuple[Cholesky, float, Floats] | None:
        """A factor with this slack or more, the least that is enough, and the directions that need most."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

        hessian, stiffness = self.quadratic.lagrangian(point.multipliers)[:-1, :-1], self.quadratic.stiffness
        while (factor := Cholesky.of(hessian + sparse.diags_array(slack * stiffness), self.meter)) is None:
            slack *= 4
            if self.meter.stop() or slack > 1e30:
                return None
        roots, solve = np.sqrt(stiffness), factor.solve
        inverse = LinearOperator(hessian.shape, lambda v: roots * solve(roots * v.ravel()), dtype=float)
        first = np.random.default_rng(0).normal(size=len(roots))
        try:
            values, vectors = eigsh(inverse, SEARCH.ranks_at_once, which="LA", v0=first, tol=1e-2, maxiter=30)
        except ArpackError:
            return factor, slack, solve(roots * inverse.matvec(first))[:, None]
        needed = slack - 1 / values
        chosen = needed >= min(needed.max(), needed.max() / 4)
        return factor, max(needed.max(), slack / 64), solve(roots[:, None] * vectors[:, chosen])
