"""A dense, orthogonal way to solve the augmented system, for the last steps on a small SDP.

The Schur complement is M = B'B, where B has the columns R'F_i R. Forming M squares B's condition number,
and near an ill-posed optimum its Cholesky factor is lost in rounding. A QR factorization of B gives the
same factor without that loss.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from popsdp.arrays import Floats
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.conic import ConicProgram

_VARIABLE_SHIFT, _ROW_SHIFT = 1e-28, 1e-20


def orthogonal_flops(program: ConicProgram) -> float:
    """The cost of one factorization, counting the columns' scaling and calls as the flops they displace."""
    rows, variables, equalities = len(program.b), len(program.sdp.c), len(program.sdp.f)
    order = float(program.sdp.block_sizes.max(initial=0))
    nodes = variables + equalities
    return 2.0 * nodes**2 * (rows + nodes) + variables * (1e6 + rows * (100 + 8 * order))


class OrthogonalSystem:
    """Stands in for `AugmentedSystem`. With T'T = M + E'PE and C = T^-T E', the dv solve C'C dv = r."""

    def __init__(self, program: ConicProgram, cone: Cone) -> None:
        self._cone = cone
        self._columns, self._equalities = program.dense_columns(), program.sdp.E.toarray()

    def factorize(self, caution: float, variable_shifts: Floats, equality_shifts: Floats) -> None:
        scaled = np.array([self._cone.scale(column, np.empty_like(column)) for column in self._columns]).T
        diagonal, squares = (scaled**2).sum(axis=0), self._equalities**2
        sizes = squares @ np.where(diagonal > 0, 1 / diagonal, 0.0)
        self._penalties = np.where(sizes > 0, 1 / sizes, 1.0)
        stacked = np.vstack([scaled, np.sqrt(self._penalties)[:, None] * self._equalities])
        self._triangle = _triangle(stacked, caution * _VARIABLE_SHIFT, variable_shifts)
        self._border = _solve(self._triangle, self._equalities.T, transposed=True)
        self._gains = 1 + self._penalties * equality_shifts
        self._corner = _triangle(self._border, caution * _ROW_SHIFT, equality_shifts)

    def solve(self, a: Floats, b: Floats | None, dy: Floats, dv: Floats) -> None:
        b = np.zeros(len(self._equalities)) if b is None else b
        forward = _solve(self._triangle, a + (self._penalties * b) @ self._equalities, transposed=True)
        v = _solve(self._corner, _solve(self._corner, b - forward @ self._border, transposed=True))
        dy[:], dv[:] = _solve(self._triangle, forward + self._border @ v), self._gains * v


def _triangle(matrix: Floats, relative: float, absolute: Floats) -> Floats:
    """The upper Cholesky factor of matrix'matrix, with its diagonal shifted."""
    shifts = relative * (matrix**2).sum(axis=0) + absolute
    shifted = np.vstack([matrix, np.diag(np.sqrt(np.where(shifts > 0, shifts, 1e-16)))])
    triangle: Floats = (
        qr(shifted, mode="r", check_finite=False)[0][: len(shifts)] if len(shifts) else shifted[:0]
    )
    return triangle


def _solve(triangle: Floats, right_side: Floats, transposed: bool = False) -> Floats:
    if right_side.size:
        right_side = solve_triangular(triangle, right_side, trans=int(transposed), check_finite=False)
    return right_side
