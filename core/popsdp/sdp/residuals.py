"""How well a solution solves its SDP, measured apart from the solver."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from popsdp.arrays import Floats, sum_by
from popsdp.sdp.problem import SDP
from popsdp.sdp.solution import SDPSolution, SDPStatus


@dataclass(frozen=True)
class Residuals:
    """Relative errors in the maximum norm, cones included.

    For a ray, the side that holds it has its error per unit of objective gained (infinite if the ray
    gains nothing; the unit grows with the objective's coefficients), and the other two figures are zero.
    """

    moment: float
    sos: float
    gap: float

    @property
    def worst(self) -> float:
        return max(self.moment, self.sos, self.gap)


def residuals(solution: SDPSolution) -> Residuals:
    """Measure ``solution`` against what its status claims."""
    sdp = solution.sdp
    pattern = sdp._pattern
    constants = sdp.entries.value[pattern.constants]
    if solution.status is SDPStatus.INFEASIBLE:
        ray, offset = np.concatenate([solution.gram, solution.u, solution.v]), np.zeros(len(solution.gram))
        offset[pattern.positions[pattern.constants]] = constants
        costs = np.concatenate([pattern.copies * offset, sdp.h, -sdp.f])
        return Residuals(0.0, _ray_error(sdp, _sos_error(solution, 0.0), ray, costs), 0.0)
    if solution.status is SDPStatus.UNBOUNDED:
        return Residuals(_ray_error(sdp, _moment_error(solution, 0.0), solution.y, sdp.c), 0.0, 0.0)
    upper, lower = solution.moment_objective, solution.sos_objective
    return Residuals(
        _moment_error(solution, 1.0) / (1 + _largest(constants, sdp.h, sdp.f)),
        _sos_error(solution, sdp.c) / (1 + _largest(sdp.c)),
        abs(upper - lower) / max(1.0, abs(upper), abs(lower)),
    )


def _moment_error(solution: SDPSolution, weight: float) -> float:
    """With the constant terms multiplied by ``weight``."""
    sdp, y, pattern = solution.sdp, solution.y, solution.sdp._pattern
    terms = sdp.entries.value * np.concatenate([y, [weight]])[pattern.variable]
    return max(
        _cone_error(sdp, sum_by(pattern.positions, terms, len(solution.gram))),
        _largest(np.minimum(sdp.G @ y + weight * sdp.h, 0), sdp.E @ y - weight * sdp.f),
    )


def _sos_error(solution: SDPSolution, target: Floats | float) -> float:
    sdp, pattern = solution.sdp, solution.sdp._pattern
    terms = sdp.entries.value * (pattern.copies * solution.gram)[pattern.positions]
    image = sum_by(pattern.variable + 1, terms, len(sdp.c) + 1)[1:]
    # Transposing a SciPy matrix takes longer than all the rest does on a small SDP.
    for (row, column), matrix, factors in zip(
        pattern.rows, (sdp.G, sdp.E), (solution.u, solution.v), strict=True
    ):
        image += sum_by(column, matrix.data * factors[row], len(sdp.c))
    return max(_largest(image - target, np.minimum(solution.u, 0)), _cone_error(sdp, solution.gram))


def _ray_error(sdp: SDP, error: float, ray: Floats, costs: Floats) -> float:
    gain = -float(costs @ ray)
    if not gain > 0:
        return np.inf
    # Large costs make a short step gain 1, and any short step is nearly a ray.
    reach = _largest(ray) * _largest(sdp.entries.value[sdp.entries.variable >= 0], sdp.G.data, sdp.E.data)
    return error / gain * max(1.0, _largest(costs * ray) / reach if reach else 0.0)


def _largest(*parts: Floats) -> float:
    """Infinite if a product overflowed, since `max` would drop a NaN."""
    largest = float(np.abs(np.concatenate(parts)).max(initial=0.0))
    return np.inf if math.isnan(largest) else largest


def _cone_error(sdp: SDP, packed: Floats) -> float:
    """The most negative eigenvalue of any block, as a positive number."""
    if not np.isfinite(packed).all():
        return np.inf
    return max([0.0, *(_most_negative(packed[places]) for places in sdp._pattern.squares)])


def _most_negative(matrices: Floats) -> float:
    """Most answers are inside the cone, and a factorization shows that several times sooner."""
    with suppress(np.linalg.LinAlgError):
        # After an overflow it goes on with NaN rather than fail.
        if np.isfinite(np.linalg.cholesky(matrices)).all():
            return 0.0
    return -float(np.linalg.eigvalsh(matrices).min())
