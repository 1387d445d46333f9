"""A primal-dual penalty interior-point method.

Each constraint is written c(u) = p - n with p, n > 0, and the method minimizes the merit

    f(u) + sum penalty (n, plus p for an equality) - barrier sum log(p, n, distances to bounds)

as the barrier falls. The best p and n have a closed form. Every u in the box is allowed and multipliers stay
below the penalties, so infeasible starts and dependent constraints need no special care. A step costs one
sparse factorization, which is what lets it work at sizes where SciPy's own constrained methods do not.

Each constraint has its own penalty, which follows its multiplier both up and down. One that is far too large
allows only tiny steps along a curved constraint.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from popsdp.arrays import Bools, Floats
from popsdp.primal.kkt import NewtonSystem, Solver
from popsdp.primal.scaled import ScaledProgram

_LEAST_PENALTY, _LARGEST_PENALTY = 10.0, 1e9
_RIDGE = 1e-11
# A run stopped halfway is wasted, so a few steps may overrun the allowance, or more if they are quick.
_SURE_STEPS, _QUICK_STEPS, _GRACE_WORK = 15, 120, 1.0
_MOST_STALLS = 4
# A step need only beat the worst of this many merits, which lets it cut the corners of curved constraints.
_MEMORY = 4
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Schedule:
    """A small first barrier keeps the method near its start; the last one sets its accuracy."""

    first_barrier: float
    last_barrier: float
    most_steps: int


@dataclass(frozen=True, eq=False)
class _Iterate:
    """The rows of ``gaps`` are the distances to the lower and upper bounds; those of ``parts``, p and n."""

    u: Floats
    gaps: Floats
    values: Floats
    parts: Floats
    merit: float
    infeasibility: float


def interior_point(program: ScaledProgram, system: NewtonSystem, schedule: Schedule) -> tuple[Floats, bool]:
    """The last iterate from u = 0, and whether it converged."""
    method = _Method(program, system, schedule.first_barrier, schedule.last_barrier)
    for count in range(schedule.most_steps):
        if method.has_converged():
            return method.at.u, True
        grace = np.inf if count < _SURE_STEPS else _GRACE_WORK if count < _QUICK_STEPS else 0.0
        if system.meter.is_over(grace) or not method.step():
            break
    return method.at.u, False


class _Method:
    def __init__(self, program: ScaledProgram, system: NewtonSystem, barrier: float, last: float) -> None:
        self.program, self.system, self.barrier, self.last_barrier = program, system, barrier, last
        is_equality = program.is_equality
        self.is_penalized = np.array([is_equality, np.ones_like(is_equality)])
        push = min(1e-2, 10 * barrier)
        u = np.clip(0.0, program.lower + push, program.upper - push)
        gaps = np.array([u - program.lower, program.upper - u])
        slacks = np.maximum(program.values(u)[1:], push)
        self.jacobian = program.jacobian(u)
        self.gap_duals = barrier / gaps
        self.multipliers = np.where(is_equality, 0.0, -barrier / slacks)
        if (is_equality & (program.weights[1:] > 0)).any():
            self._estimate_multipliers(gaps, slacks)
        self.penalty = self._ample_penalty()
        self.part_duals = self.penalty * self.is_penalized - _SIGNS * self.multipliers
        self._begin_subproblem(u, gaps)
        self.ceiling = max(2 * self.at.infeasibility, 1.0)
        self.shift = 0.0
        self.stalls = 0

    def _estimate_multipliers(self, gaps: Floats, slacks: Floats) -> None:
        """By least squares, so that the first Hessian has the equalities' curvature."""
        dual = _RIDGE + slacks**2 / self.barrier * ~self.program.is_equality
        solve = self.system.factor(None, self.jacobian, 1 + (self.gap_duals / gaps).sum(axis=0), dual)
        if solve is not None:
            estimate = solve(-self._stationarity(self.gap_duals), 0 * dual)[1]
            self.multipliers += np.where(self.program.is_equality & (np.abs(estimate) < 1e6), estimate, 0)

    def _begin_subproblem(self, u: Floats, gaps: Floats) -> None:
        self.at = self._iterate(u, gaps)
        self.merits = deque([self.at.merit], maxlen=_MEMORY)
        self.idle_steps = 0

    def _iterate(self, u: Floats, gaps: Floats) -> _Iterate:
        values = self.program.values(u)
        rows = values[1:]
        least = self.barrier / (self.penalty * (1 + self.program.is_equality))
        half = np.abs(rows) / 2
        parts = least + least**2 / (np.hypot(half, least) + half) + np.maximum(_SIGNS * rows, 0)
        logarithms = np.log(gaps).sum() + np.log(parts / least).sum()
        penalized = (parts * self.is_penalized).sum(axis=0)
        merit = values[0] + self.penalty @ penalized - self.barrier * logarithms
        infeasibility = np.abs(self.program.shortfalls(values)).max(initial=0)
        return _Iterate(u, gaps, values, parts, float(merit), float(infeasibility))

    def _stationarity(self, gap_duals: Floats) -> Floats:
        gradient = self.program.gradient(self.jacobian, np.concatenate(((1.0,), self.multipliers)))
        stationarity: Floats = gradient - gap_duals[0] + gap_duals[1]
        return stationarity

    def _ample_penalty(self) -> Floats:
        penalty: Floats = np.maximum(_LEAST_PENALTY, 4 * np.abs(self.multipliers))
        return penalty

    def _raise_penalty(self, is_too_low: Bools) -> None:
        """The other rows gain room too, or a chain of them would be raised one at a time."""
        if (self.penalty[is_too_low] >= _LARGEST_PENALTY).any():
            self.stalls = _MOST_STALLS
            return
        raised = np.where(is_too_low, 10 * self.penalty, self.penalty)
        self._set_penalty(np.maximum(raised, 10 * np.abs(self.multipliers)))

    def _set_penalty(self, penalty: Floats) -> None:
        self.part_duals = self.part_duals + (penalty - self.penalty) * self.is_penalized
        self.penalty = penalty
        self._begin_subproblem(self.at.u, self.at.gaps)

    def has_converged(self) -> bool:
        """Move on to the next barrier or penalty while this subproblem is solved; true after the last."""
        self.noise = self.program.noise(self.at.u)
        size = max(1.0, 1e-2 * float(np.abs(self.multipliers).max(initial=0)))
        dual = np.abs(self._stationarity(self.gap_duals)).max()
        while True:
            at = self.at
            gaps = np.abs(at.gaps * self.gap_duals - self.barrier)
            parts = np.abs(at.parts * self.part_duals - self.barrier) - self.noise[1:] * self.part_duals
            error = max(dual, gaps.max(), parts.max(initial=0))
            if not (error <= 10 * size * self.barrier or self.idle_steps >= 2):
                return False
            is_saturated = ((self.part_duals < 0.2 * self.penalty) & self.is_penalized).any(axis=0)
            if is_saturated.any() and at.infeasibility > _RIDGE:
                self._raise_penalty(is_saturated)
                return False
            if self.barrier <= self.last_barrier:
                return True
            self.barrier = max(self.last_barrier, min(0.2 * self.barrier, self.barrier**1.5))
            self._set_penalty(np.minimum(self.penalty, self._ample_penalty()))

    def _factor(self) -> Solver | None:
        """Factor the Newton system, shifting the Hessian until the step is one of descent."""
        hessian = self.program.hessian(self.at.u, np.concatenate(((1.0,), self.multipliers)))
        primal = (self.gap_duals / self.at.gaps).sum(axis=0) + _RIDGE
        dual = (self.at.parts / self.part_duals).sum(axis=0) + _RIDGE / self.penalty
        shift = 0.0
        while shift < 1e14 and not self.system.meter.stop():
            solve = self.system.factor(hessian, self.jacobian, primal + shift, dual)
            if solve is not None:
                self.shift = shift or self.shift
                return solve
            shift = 8 * shift or (max(1e-10, self.shift / 4) if self.shift else 1e-4)
        return None

    def step(self) -> bool:
        """Take one Newton step; false if the method cannot go on."""
        at, barrier = self.at, self.barrier
        if self.stalls >= _MOST_STALLS or (solve := self._factor()) is None:
            return False
        downhill, pulls = -self._stationarity(barrier / at.gaps), barrier / self.part_duals - at.parts
        move, change = solve(downhill, pulls[0] - pulls[1])
        slopes = self.program.slopes(self.jacobian, move)
        implied = self.penalty * self.is_penalized[0] - barrier / at.parts[0]
        slope = float((implied - self.multipliers) @ slopes[1:] - downhill @ move)
        if not np.isfinite(slope):
            return False
        binding = at.parts[0] < 1e-6
        noise = self.noise[0] + 1e-15 * abs(at.merit) + (self.penalty * self.noise[1:]) @ binding
        trial, length = self._search(solve, move, slopes, slope, noise)
        if trial.infeasibility > self.ceiling:
            self._raise_penalty(np.abs(self.program.shortfalls(trial.values)) > 0.1 * self.ceiling)
            return True
        self.idle_steps = self.idle_steps + 1 if -slope <= noise + 1e-3 * barrier**1.5 else 0
        self.stalls = self.stalls + 1 if length < 1e-6 else 0
        self._update_duals(trial, move, change)
        self.at, self.jacobian = trial, self.program.jacobian(trial.u)
        self.merits.append(trial.merit)
        return True

    def _update_duals(self, trial: _Iterate, move: Floats, change: Floats) -> None:
        """Take the whole dual step, clipping each dual on its own so that it stays positive."""
        least = 0.1 * self.barrier
        newton = (self.barrier - _SIGNS * self.gap_duals * move) / self.at.gaps
        self.gap_duals = np.maximum(newton, np.minimum(least / trial.gaps, self.gap_duals))
        lowest = np.minimum(least / trial.parts, self.part_duals)
        lowest = np.maximum(lowest, 1e-2 * self.part_duals * self.is_penalized)
        room = self.part_duals - lowest
        change = np.minimum(np.maximum(change, -room[1]), room[0])
        self.multipliers = self.multipliers + change
        self.part_duals = np.maximum(self.part_duals - _SIGNS * change, lowest)

    def _longest(self, move: Floats) -> float:
        """The longest step, up to 1, that keeps clear of the bounds."""
        keep = max(0.99, 1 - self.barrier)
        return keep / max(keep, float((-_SIGNS * move / self.at.gaps).max()))

    def _search(
        self, solve: Solver, move: Floats, slopes: Floats, slope: float, noise: float
    ) -> tuple[_Iterate, float]:
        """Backtrack until the merit falls, along an arc that follows the constraints' curvature."""
        at, length, bend = self.at, self._longest(move), None
        for _ in range(40):
            step = length * move if bend is None else length * move + length**2 * bend
            step *= self._longest(step)
            trial = self._iterate(at.u + step, at.gaps + _SIGNS * step)
            if trial.merit <= max(self.merits) + 1e-4 * length * slope + noise:
                return trial, length
            if bend is None and len(slopes) > 1:
                curvature = (trial.values - at.values - length * slopes)[1:] / length**2
                bend = solve(0 * move, -curvature)[0]
                # A bend longer than the step is no correction, and would only spoil the backtracking.
                if not length * np.abs(bend).max() <= 4 * np.abs(move).max():
                    bend = None
                    length /= 2
            else:
                length /= 2
        return at, 0.0
