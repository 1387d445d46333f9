"""The SDP as one conic program, its iterates, and how good they are.

minimize c'y + c0          s.t.   s = A y + b in the cone,   E y = f
maximize c0 - b'z + f'v    s.t.   A'z + E'v = c,             z in the cone
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats, max_by, owners_of
from popsdp.sdp import SDP, SDPSolution
from popsdp.sdp.triangles import packed_pairs
from popsdp_backends.chordal.vectors import Arithmetic, Rows, largest

_EPSILON = 2.2e-16
_COLD_SHARE = 1e-2
"""Of the usual starting point in a warm one. A solution alone lies on the boundary, where steps are short."""


class Point(NamedTuple):
    """An iterate of the homogeneous self-dual embedding, divided by its tau."""

    y: Floats
    v: Floats
    s: Floats
    z: Floats
    kappa: float


class Errors(NamedTuple):
    """A point's residuals, and their relative sizes."""

    sos: Floats
    """c - A'z - E'v."""
    moment: Floats
    """A y + b - s."""
    equality: Floats
    """f - E y."""
    objective: float
    bound: float
    """The SOS objective less the allowance."""
    sos_error: float
    moment_error: float
    gap: float
    """Between the two objectives; absolute."""
    allowance: float
    """sum |sos_i| max(1, |y_i|): how much of the SOS objective its residual puts in doubt."""
    size: float
    """What the gap is relative to."""
    infeasibility: float
    """The error of (z, v) as a ray, relative to the data and to what the ray gains."""
    unboundedness: float
    """The same for y."""

    @property
    def residual(self) -> float:
        return max(self.sos_error, self.moment_error)

    @property
    def worst(self) -> float:
        return max(self.residual, self.gap / self.size)

    @property
    def merit(self) -> float:
        """Like `worst`, with the allowance added to the gap."""
        return self.merit_at(self.size)

    def merit_at(self, size: float) -> float:
        return max((self.gap + self.allowance) / size, self.residual)


class Rounding(NamedTuple):
    """The rounding error of each equation at a point.

    Along a direction that the constraints leave free, that error is all there is to solve for. A pivot of
    ``per_variable`` or ``per_multiplier`` would turn it into a step as long as the point itself.
    """

    sos: Floats
    equality: Floats
    per_variable: Floats
    per_multiplier: Floats
    sizes: tuple[float, float]
    """Of y and of v."""


class ConicProgram:
    """The data in the layout of `Cone`."""

    def __init__(self, sdp: SDP, arithmetic: Arithmetic) -> None:
        self.sdp, self.arithmetic = sdp, arithmetic
        linear, constant = sdp.packed()
        rows, columns = packed_pairs(sdp.block_sizes)
        self._weights = np.where(rows == columns, 1.0, math.sqrt(2))
        linear.data *= np.repeat(self._weights, np.diff(linear.indptr))
        stacked = sparse.vstack([linear, sdp.G], format="csr")
        self.A, self._transposed = Rows.of(stacked), Rows.of(stacked.T)
        self.E, self._transposed_equalities = Rows.of(sdp.E), Rows.of(sdp.E.T)
        self.b = np.concatenate([constant * self._weights, sdp.h])
        self._rounding = np.empty((2, len(sdp.c)))
        self._y_sizes, self._sos_sizes = np.empty((2, len(sdp.c)))
        row_sizes = max_by(owners_of(np.diff(sdp.E.indptr)), np.abs(sdp.E.data), len(sdp.f))
        self._multiplier_sizes = (largest(sdp.c) or 1.0) / np.where(row_sizes > 0, row_sizes, 1.0)
        self._cost_size = largest(sdp.c)
        self._constant_size = max(largest(constant), largest(sdp.h), largest(sdp.f))

    def adjoint(self, z: Floats, v: Floats | None, out: Floats) -> Floats:
        """A'z + E'v."""
        self.arithmetic.multiply(out, self._transposed, z)
        if v is not None and len(v):
            self.arithmetic.multiply(out, self._transposed_equalities, v, (1.0, out))
        return out

    def dense_columns(self) -> Floats:
        """A'."""
        starts, columns, values = self._transposed
        dense: Floats = sparse.csr_array((values, columns, starts), (len(self.sdp.c), len(self.b))).toarray()
        return dense

    def rounding(self, point: Point) -> Rounding:
        """It holds until the next call."""
        sdp, multiply = self.sdp, self.arithmetic.multiply
        (sos, per_variable), y = self._rounding, self._sizes_of(point.y)
        multiply(sos, self._transposed, point.z, (1.0, np.abs(sdp.c, out=sos)), absolute=True)
        equality, v = np.abs(sdp.f, dtype=np.float64), np.maximum(np.abs(point.v), self._multiplier_sizes)
        if len(v):
            multiply(sos, self._transposed_equalities, point.v, (1.0, sos), absolute=True)
            multiply(equality, self.E, point.y, (1.0, equality), absolute=True)
        sos *= _EPSILON
        equality *= _EPSILON
        sizes = (float(y.max(initial=0.0)), largest(v))
        return Rounding(sos, equality, np.divide(sos, y, out=per_variable), equality / v, sizes)

    def least_allowance(self, point: Point) -> float:
        """The part of `Errors.allowance` that rounding alone would cause."""
        return float(self.rounding(point).sos @ self._sizes_of(point.y))

    def _sizes_of(self, y: Floats) -> Floats:
        """max(1, |y|), until the next call."""
        return np.maximum(np.abs(y, out=self._y_sizes), 1.0, out=self._y_sizes)

    def start(self, identity: Floats) -> Point:
        """A central point whose blocks have the sizes of their data."""
        sdp = self.sdp
        lengths = np.append(np.diff(sdp.packed_offsets), np.ones(len(sdp.h), dtype=np.int64))
        block = owners_of(lengths)
        entry_sizes = max_by(
            owners_of(np.diff(self.A.starts).astype(np.int64)), np.abs(self.A.values), len(block)
        )
        sizes = max_by(block, np.maximum(entry_sizes, np.abs(self.b)), len(lengths))
        sizes[sizes == 0] = 1.0

        mu = self._cost_size or 1.0
        s, z = identity * sizes[block], identity * (mu / sizes)[block]
        return Point(np.zeros(len(sdp.c)), np.zeros(len(sdp.f)), s, z, mu)

    def start_near(self, earlier: SDPSolution, cold: Point, degree: int) -> Point:
        """A point between a solution of an SDP of this pattern and the usual start."""
        linear, constant = earlier.sdp.packed()
        blocks = (linear @ earlier.y + constant) * self._weights
        slack = np.concatenate([blocks, earlier.sdp.G @ earlier.y + earlier.sdp.h])
        warm = (earlier.y, earlier.v, slack, np.concatenate([earlier.gram * self._weights, earlier.u]))
        y, v, s, z = (
            (1 - _COLD_SHARE) * old + _COLD_SHARE * usual
            for old, usual in zip(warm, (cold.y, cold.v, cold.s, cold.z), strict=True)
        )
        return Point(y, v, s, z, float(s @ z) / degree if degree else cold.kappa)

    def errors(self, point: Point) -> Errors:
        sdp, multiply = self.sdp, self.arithmetic.multiply
        image = self.adjoint(point.z, point.v, np.empty(len(sdp.c)))
        slack = multiply(np.empty(len(self.b)), self.A, point.y, (-1.0, point.s))
        left = multiply(np.empty(len(sdp.f)), self.E, point.y)
        cost, gain = float(sdp.c @ point.y), float(sdp.f @ point.v - self.b @ point.z)
        size = max(1.0, abs(cost + sdp.c0), abs(gain + sdp.c0))
        infeasibility = unboundedness = math.inf
        if gain > 0:
            infeasibility = largest(image) * max(1.0, self._constant_size) / gain
        if cost < 0:
            unboundedness = max(largest(slack), largest(left)) * max(1.0, self._cost_size) / -cost
        sos, moment = np.subtract(sdp.c, image, out=image), self.arithmetic.add(slack, 1.0, self.b)
        equality, sos_sizes = sdp.f - left, np.abs(sos, out=self._sos_sizes)
        allowance = float(sos_sizes @ self._sizes_of(point.y))
        return Errors(
            sos,
            moment,
            equality,
            objective=cost + sdp.c0,
            bound=gain + sdp.c0 - allowance,
            sos_error=float(sos_sizes.max(initial=0.0)) / (1 + self._cost_size),
            moment_error=max(largest(moment), largest(equality)) / (1 + self._constant_size),
            gap=abs(cost - gain),
            allowance=allowance,
            size=size,
            infeasibility=infeasibility,
            unboundedness=unboundedness,
        )

    def split(self, z: Floats) -> tuple[Floats, Floats]:
        """The packed Gram matrices and the multipliers u."""
        return z[: len(self._weights)] / self._weights, z[len(self._weights) :]
