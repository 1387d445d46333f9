"""One predictor-corrector step on the homogeneous self-dual embedding.

The embedding is homogeneous, so each iterate has tau = 1, and a change is written as theta times the
iterate plus a direction. No term of the Newton system is then larger than what it determines. To shrink
mu and the residuals by the factor sigma, with the correction t to the complementarity, the direction is

    (1 - sigma + theta) feasibility - (1 + 2 theta) shrinking + correction,

where the three solve the Newton system for the residuals alone, the target lambda alone, and t alone.
The embedding's equation for the gap gives theta.
"""

import math
from typing import NamedTuple

import numpy as np

from popsdp.arrays import Floats
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.conic import ConicProgram, Errors, Point, Rounding
from popsdp_backends.chordal.newton import NewtonSystem
from popsdp_backends.chordal.options import Options
from popsdp_backends.chordal.vectors import norm

_TINY = 1e-30
_GOOD_STEP = 0.985
"""A step that removes this share of the errors gains too little from a further corrector."""


class Step(NamedTuple):
    point: Point
    length: float
    is_exact: bool
    """Whether refinement met its goal."""
    is_solved: bool
    """False if the Newton system was solved so badly that the residuals may have grown."""


class _Candidate(NamedTuple):
    direction: Floats
    dz: Floats
    """Scaled, like the direction's ds."""
    sigma: float
    theta: float
    kappa_change: float


class Stepper:
    """Takes steps from points for which the cone has been scaled."""

    def __init__(
        self, program: ConicProgram, cone: Cone, newton: NewtonSystem, options: Options, correctors: int
    ) -> None:
        self._program, self._cone, self._newton = program, cone, newton
        self._options, self._correctors = options, correctors
        self._combine = program.arithmetic.combine
        self._parts = np.empty((3, newton.length))
        self._moment, self._target = np.empty((2, len(cone.identity)))
        self._right_side = np.empty(len(program.sdp.c))
        # A candidate is made from the last one, so two take turns in this memory.
        self._room = [(np.empty(newton.length), np.empty(len(cone.identity))) for _ in range(2)]

    def step(self, point: Point, errors: Errors) -> Step:
        program, cone, newton, combine = self._program, self._cone, self._newton, self._combine
        center, kappa, side, (feasible, shrunk, extra) = (
            cone.center,
            point.kappa,
            self._right_side,
            self._parts,
        )
        total = float(center @ center) + kappa
        mu = total / (cone.degree + 1)
        rounding = program.rounding(point)
        newton.factorize(rounding)
        moment = cone.scale(errors.moment, self._moment)
        combine(side, (-1.0, newton.pull_back(moment, side)), (-1.0, errors.sos))
        program.arithmetic.add(newton.solve(side, errors.equality, feasible)[newton.s], 1.0, moment)
        newton.solve(program.adjoint(point.z, None, side), None, shrunk)

        def change(d: Floats) -> float:
            """A direction d for the target t changes the gap's equation by this plus moment't."""
            return float(errors.sos @ d[newton.y] - errors.equality @ d[newton.v] - moment @ d[newton.s])

        feasibility, shrinking = change(feasible), change(shrunk) + float(moment @ center)
        slope = total - feasibility + 2 * shrinking

        def corrected(guess: _Candidate, sigma: float) -> _Candidate:
            """The direction that allows for the second-order term of ``guess``."""
            direction, dz = self._room[guess.dz is self._room[0][1]]
            ds = combine(direction[newton.s], (1.0, guess.direction[newton.s]), (guess.theta, center))
            target = cone.multiply(ds, combine(dz, (1.0, guess.dz), (guess.theta, center)), self._target)
            combine(target, (-1.0, target), (sigma * mu, cone.identity))
            target /= cone.means
            kappa_target = sigma * mu - guess.theta * guess.kappa_change
            newton.solve(newton.pull_back(target, side), None, extra)
            correction = change(extra) + moment @ target + center @ target + kappa_target - sigma * total
            theta = float((1 - sigma) * feasibility - shrinking + correction) / slope
            combine(direction, (1 - sigma + theta, feasible), (-1 - 2 * theta, shrunk), (1.0, extra))
            combine(dz, (1.0, target), (-1 - 2 * theta, center), (-1.0, ds))
            return _Candidate(direction, dz, sigma, theta, kappa_target - kappa * (1 + theta))

        theta, (direction, dz) = (feasibility - shrinking) / slope, self._room[0]
        combine(direction, (1 + theta, feasible), (-1 - 2 * theta, shrunk))
        combine(dz, (-1 - 2 * theta, center), (-1.0, direction[newton.s]))
        affine = _Candidate(direction, dz, 0.0, theta, -kappa * (1 + theta))
        best = corrected(affine, max((1 - min(1.0, self._reach(affine, kappa))) ** 3, 1e-4))
        length = self._length(best, kappa)
        for _ in range(self._correctors):
            if length * (1 - best.sigma) > _GOOD_STEP:
                break
            other = corrected(best, best.sigma)
            other_length = self._length(other, kappa)
            if not other_length * (1 - other.sigma) > length * (1 - best.sigma):
                break
            best, length = other, other_length
        return self._take(point, errors, rounding, best, length)

    def restore(self, point: Point, errors: Errors) -> Point:
        """Remove the SOS residual by the least change in the cone's local norm, as far as z stays inside."""
        newton, limit = self._newton, min(self._options.max_refinements, 4)
        rounding = self._program.rounding(point)
        newton.factorize(rounding)
        goals, right_sides = (
            (norm(rounding.sos) + _TINY, 1 / _TINY),
            ((1.0, errors.sos), (0.0, errors.equality)),
        )
        direction, scaled_dz = self._room[0]
        np.negative(newton.solve(-errors.sos, None, direction)[newton.s], out=scaled_dz)
        dz, miss = newton.refine(direction, scaled_dz, right_sides, goals, limit)
        if not math.isfinite(miss):
            return point
        length = min(1.0, 0.95 * self._cone.longest_step(scaled_dz, 2.0))
        return point._replace(z=point.z + length * dz, v=point.v + length * direction[newton.v])

    def _take(
        self, point: Point, errors: Errors, rounding: Rounding, chosen: _Candidate, length: float
    ) -> Step:
        newton, direction, share = self._newton, chosen.direction, 1 - chosen.sigma + chosen.theta
        fraction = 0.3 * max(chosen.sigma, 0.05)
        right_sides = (share, errors.sos), (share, errors.equality)
        goals = self._goals(point, errors, rounding, fraction)
        refinements = newton.refinements
        dz, miss = newton.refine(direction, chosen.dz, right_sides, goals, self._options.max_refinements)
        if newton.refinements > refinements:
            length = self._length(chosen, point.kappa)
        tau = 1 + length * chosen.theta
        program = self._program
        ds = program.arithmetic.multiply(self._target, program.A, direction[newton.y], (share, errors.moment))
        changes = (direction[newton.y], direction[newton.v], ds, dz)
        y, v, s, z = (
            self._combine(np.empty_like(old), (1.0, old), (length / tau, change))
            for old, change in zip((point.y, point.v, point.s, point.z), changes, strict=True)
        )
        kappa = (point.kappa + length * chosen.kappa_change) / tau
        return Step(Point(y, v, s, z, kappa), length, miss < 2, miss * fraction < 1)

    def _reach(self, candidate: _Candidate, kappa: float) -> float:
        """The step to the boundary, or a little over 1. A step a moves the point by a / (1 + a theta)."""
        theta, ds = candidate.theta, candidate.direction[self._newton.s]
        if not math.isfinite(theta + ds.sum()):
            return 0.0
        limit = 1.1 / max(1.0, -1.1001 * theta, -1.1 * candidate.kappa_change / kappa)
        move = self._cone.longest_step(ds, limit / (1 + limit * theta))
        move = self._cone.longest_step(candidate.dz, move)
        return move / (1 - move * theta)

    def _length(self, candidate: _Candidate, kappa: float) -> float:
        reach = self._reach(candidate, kappa)
        return min(1.0, reach * (0.9 + 0.09 * min(reach, 1.0)))

    def _goals(
        self, point: Point, errors: Errors, rounding: Rounding, fraction: float
    ) -> tuple[float, float]:
        """What a step may leave in each equation: a fraction of the residual, or too little to matter."""
        # By Cauchy-Schwarz, this much adds a tenth of the tolerance to the allowance.
        harmless = 0.1 * self._options.tolerance / math.hypot(norm(point.y), math.sqrt(len(point.y)))
        sos = max(fraction * norm(errors.sos), norm(rounding.sos), harmless)
        moment = fraction * max(norm(errors.equality), norm(errors.moment))
        return sos, max(moment, norm(rounding.equality), _TINY)
