"""The interior-point iteration: when to stop, and what to return."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from popsdp.sdp import SDPStatus
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.conic import ConicProgram, Errors, Point
from popsdp_backends.chordal.newton import NewtonSystem
from popsdp_backends.chordal.options import Options
from popsdp_backends.chordal.step import Stepper
from popsdp_backends.chordal.workers import OutOfTimeError

_CLEAR_RAY, _USABLE_RAY = 1e-9, 1e-7
"""A ray with the first error ends the iteration; one with the second is returned if nothing else is."""
_USABLE_ERROR = 1e-6
"""A stall at this accuracy still counts as an optimum, as it does for the other backends."""
_HONEST_MERIT = 1e-3
"""But small residuals mean nothing if the moments that multiply them are running off to infinity."""
_ORTHOGONAL_FLOPS = 2e9
"""What an iteration may cost to rescue a solve that is still far from its tolerance."""
_ROUNDING_MARGIN = 200.0
"""A step that fails within this multiple of the rounding error is not tried again."""
_PATIENCE, _UNSOUND_STEP = 12, 4
"""Iterations without progress that make a stall, and how many of them an unsound step counts for."""


class Iterate(NamedTuple):
    point: Point
    errors: Errors


class Outcome(NamedTuple):
    status: SDPStatus
    point: Point
    errors: Errors
    iterations: int


class _Records:
    """The best solution and rays so far, and the lowest figures by which progress is judged."""

    def __init__(self, first: Iterate) -> None:
        self.solution = self.sos_ray = self.moment_ray = first
        self._lowest = [math.inf] * 4

    def add(self, iterate: Iterate, is_sound: bool) -> bool:
        """Whether ``iterate`` is clear progress."""
        errors, best = iterate.errors, self.solution.errors
        # Both gaps are taken relative to one size, or a huge objective would excuse a huge gap.
        size = min(errors.size, best.size)
        progress = errors.merit_at(size) < 0.8 * best.merit_at(size)
        if errors.merit_at(size) < best.merit_at(size) or errors.residual < 1e-3 * best.residual > 1e-9:
            self.solution = iterate
        if errors.infeasibility < self.sos_ray.errors.infeasibility:
            self.sos_ray = iterate
        if errors.unboundedness < self.moment_ray.errors.unboundedness:
            self.moment_ray = iterate
        figures = (
            errors.infeasibility,
            errors.unboundedness,
            max(errors.residual, 1e-14) if is_sound else math.inf,
        )
        for index, figure in enumerate(figures):
            if figure < 0.7 * self._lowest[index]:
                self._lowest[index], progress = figure, True
        return progress


class InteriorPoint:
    def __init__(
        self, program: ConicProgram, cone: Cone, newton: NewtonSystem, stepper: Stepper, point: Point
    ) -> None:
        self._program, self._cone, self._newton, self._stepper = program, cone, newton, stepper
        self._current = Iterate(point, program.errors(point))
        self._records = _Records(self._current)
        self._idle = self._steps = 0

    def interrupted(self) -> Outcome:
        """The best iterate so far, with no further arithmetic."""
        return Outcome(SDPStatus.LIMIT, *self._records.solution, self._steps)

    def run(self, options: Options, report: Callable[[int, Errors, float], None]) -> Outcome:
        """Step until the tolerance is met, a ray is found, or progress ends."""
        short = SDPStatus.INACCURATE
        try:
            self._rescale(self._current.point)
            while self._steps < options.max_iterations and self._idle < _PATIENCE:
                length, errors = self._advance(), self._current.errors
                self._steps += 1
                report(self._steps, errors, length)
                if (
                    errors.merit <= options.tolerance
                    or min(errors.infeasibility, errors.unboundedness) <= _CLEAR_RAY
                ):
                    break
                closest = self._records.solution.errors
                patience = 1 if closest.merit <= _USABLE_ERROR else _PATIENCE // 3
                if closest.worst <= options.tolerance and self._idle >= patience:
                    # Only the allowance is too large, and it has stopped falling.
                    self._idle = _PATIENCE
        except OutOfTimeError:
            short = SDPStatus.LIMIT

        records, best = self._records, self._records.solution
        if best.errors.merit > max(options.tolerance, _USABLE_ERROR):
            if records.sos_ray.errors.infeasibility <= _USABLE_RAY:
                return Outcome(SDPStatus.INFEASIBLE, *records.sos_ray, self._steps)
            if records.moment_ray.errors.unboundedness <= _USABLE_RAY:
                return Outcome(SDPStatus.UNBOUNDED, *records.moment_ray, self._steps)
        with suppress(OutOfTimeError):
            best = self._restored(best)
        is_usable = (
            best.errors.worst <= max(options.tolerance, _USABLE_ERROR) and best.errors.merit <= _HONEST_MERIT
        )
        is_optimal = best.errors.merit <= 1.05 * options.tolerance or (self._idle >= _PATIENCE and is_usable)
        return Outcome(SDPStatus.OPTIMAL if is_optimal else short, *best, self._steps)

    def _advance(self) -> float:
        """Take a step and return its length, which is zero if rounding spoiled it."""
        point, errors = self._current
        step = self._stepper.step(point, errors)
        following = Iterate(step.point, self._program.errors(step.point))
        budget = _ORTHOGONAL_FLOPS if self._records.solution.errors.merit > 1e-7 else _ORTHOGONAL_FLOPS / 10
        is_sharper = not step.is_exact and self._newton.sharpen(budget)
        is_usable = step.is_solved or following.errors.residual < (0.5 if is_sharper else 3) * errors.residual
        if not (is_usable and math.isfinite(following.errors.merit) and self._rescale(step.point)):
            if not is_sharper:
                self._newton.regularize()
                self._idle += _PATIENCE if self._is_at_rounding_level() else _UNSOUND_STEP
            self._rescale(point)
            return 0.0
        is_sound = step.is_solved and step.length > 0.05
        self._current = following
        self._idle += 1 if is_sound else _UNSOUND_STEP
        if self._records.add(following, is_sound):
            self._idle = 0
        return step.length

    def _is_at_rounding_level(self) -> bool:
        point, errors = self._records.solution
        floor = _ROUNDING_MARGIN * self._program.least_allowance(point)
        return errors.merit <= _USABLE_ERROR / 100 and errors.gap + errors.allowance <= floor

    def _rescale(self, point: Point) -> bool:
        """Scale the cone for ``point``; False if rounding has left it outside."""
        return self._cone.rescale(point.s, point.z)

    def _restored(self, best: Iterate) -> Iterate:
        """``best`` with less SOS residual, if that does not widen its gap."""
        if best is not self._current:
            self._rescale(best.point)
        point = self._stepper.restore(*best)
        errors = self._program.errors(point)
        is_better = errors.merit <= 1.05 * best.errors.merit and errors.sos_error < best.errors.sos_error
        return Iterate(point, errors) if is_better and self._rescale(point) else best
