"""The Newton system, in the space that the Nesterov-Todd factors R scale.

    A'dz + E'dv = sos      ds = A dy + moment      E dy = equality      R'ds R + R^-1 dz R^-T = target

A direction is one vector: dy, dv and R'ds R. The scaled dz is the target less the last of these.
"""

from typing import NamedTuple

import numpy as np

from popsdp.arrays import Floats
from popsdp_backends.chordal.augmented import AugmentedSystem
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.conic import ConicProgram, Rounding
from popsdp_backends.chordal.orthogonal import OrthogonalSystem, orthogonal_flops
from popsdp_backends.chordal.vectors import Term, largest, norm

_NOISE_MARGIN = 30.0
"""Rounding may move an iterate along a free direction by at most 1/30 of its size in one step."""


class _Correction(NamedTuple):
    effect: Floats
    """On the residual."""
    direction: Floats
    dz: Floats


class NewtonSystem:
    def __init__(self, program: ConicProgram, cone: Cone, system: AugmentedSystem) -> None:
        self._program, self._cone, self._caution, self._margin = program, cone, 1.0, _NOISE_MARGIN
        self._system: AugmentedSystem | OrthogonalSystem = system
        variables, equalities = len(program.sdp.c), len(program.sdp.f)
        self.y, self.v = slice(variables), slice(variables, variables + equalities)
        self.s = slice(variables + equalities, None)
        self.length = variables + equalities + len(cone.identity)
        self.refinements = 0
        self._sizes = (1.0, 1.0)
        self._unscaled, self._dz = np.empty((2, len(cone.identity)))
        self._residual, self._wanted = np.empty((2, variables + equalities))
        self._history: list[_Correction] = []

    def factorize(self, rounding: Rounding) -> None:
        """Prepare to solve for the cone's present scaling."""
        self._sizes = rounding.sizes
        margin = self._margin * self._caution
        self._system.factorize(
            self._caution, margin * rounding.per_variable, margin * rounding.per_multiplier
        )

    def sharpen(self, flops: float) -> bool:
        """Solve more exactly from now on, if there is a way that costs at most ``flops`` an iteration."""
        if orthogonal_flops(self._program) > flops:
            return False
        if isinstance(self._system, AugmentedSystem):
            self._system, self._caution = OrthogonalSystem(self._program, self._cone), 1.0
            return True
        # What is left is the shift against rounding, which holds back a solution that runs off to infinity.
        was_held, self._margin = self._margin == _NOISE_MARGIN, 1e-5 * _NOISE_MARGIN
        return was_held

    def regularize(self) -> None:
        """Shift the pivots further from zero."""
        self._caution *= 30

    def pull_back(self, scaled: Floats, out: Floats) -> Floats:
        """A'(R . R')."""
        return self._program.adjoint(self._cone.unscale(scaled, self._unscaled), None, out)

    def solve(self, a: Floats, b: Floats | None, out: Floats) -> Floats:
        """The direction with M dy - E'dv = a, E dy = b or zero, and ds = A dy."""
        program = self._program
        self._system.solve(a, b, out[self.y], out[self.v])
        self._cone.scale(program.arithmetic.multiply(self._unscaled, program.A, out[self.y]), out[self.s])
        return out

    def refine(
        self,
        direction: Floats,
        scaled_dz: Floats,
        right_sides: tuple[Term, Term],
        goals: tuple[float, float],
        limit: int,
    ) -> tuple[Floats, float]:
        """Meet the equations for ``sos`` and ``equality``, by generalized conjugate residuals.

        Corrections are added to the unscaled dz, which is never recomputed from dy, so its residual can
        reach rounding level however ill-conditioned M is. ``direction`` and ``scaled_dz`` are corrected in
        place. Returns that dz, valid until the next call, and the residual's norm in units of ``goals``.
        """
        arithmetic, residual, wanted = self._program.arithmetic, self._residual, self._wanted
        dz = self._cone.unscale(scaled_dz, self._dz)
        self._image(direction, dz, goals, residual)
        for part, (factor, side), goal in zip((self.y, self.v), right_sides, goals, strict=True):
            arithmetic.combine(residual[part], (factor / goal, side), (-1.0, residual[part]))
        norms = [norm(residual)]
        bounds = [
            3 * (size + largest(direction[part]))
            for size, part in zip(self._sizes, (self.y, self.v), strict=True)
        ]
        while norms[-1] > 1 and len(norms) <= limit and (len(norms) < 4 or norms[-1] < 0.7 * norms[-4]):
            self.refinements += 1
            if len(self._history) < len(norms):
                self._history.append(_Correction(*map(np.empty_like, (residual, direction, dz))))
            *history, latest = self._history[: len(norms)]
            effect, correction, z = latest
            np.multiply(residual[self.y], -goals[0], out=wanted[self.y])
            np.multiply(residual[self.v], goals[1], out=wanted[self.v])
            self.solve(wanted[self.y], wanted[self.v], correction)
            self._cone.unscale(np.negative(correction[self.s], out=self._unscaled), z)
            self._image(correction, z, goals, effect)
            for earlier in history:
                overlap = float((effect @ earlier.effect) / (earlier.effect @ earlier.effect))
                for vector, other in zip(latest, earlier, strict=True):
                    arithmetic.add(vector, -overlap, other)
            length = float((residual @ effect) / (effect @ effect))
            # In a singular system, a huge move along a free direction can seem to help, through rounding.
            moves = (abs(length) * largest(correction[part]) for part in (self.y, self.v))
            if not all(move <= bound for move, bound in zip(moves, bounds, strict=True)):
                break
            arithmetic.add(direction, length, correction)
            arithmetic.add(scaled_dz, -length, correction[self.s])
            arithmetic.add(dz, length, z)
            norms.append(norm(arithmetic.add(residual, -length, effect)))
        return dz, norms[-1]

    def _image(self, direction: Floats, dz: Floats, goals: tuple[float, float], out: Floats) -> None:
        """The left sides of the two equations, in units of their ``goals``."""
        program = self._program
        program.adjoint(dz, direction[self.v], out[self.y])
        program.arithmetic.multiply(out[self.v], program.E, direction[self.y])
        out[self.y] /= goals[0]
        out[self.v] /= goals[1]
