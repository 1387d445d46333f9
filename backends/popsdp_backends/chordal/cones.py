"""The product of the PSD cones and the orthant, with its Nesterov-Todd scaling."""

from typing import Protocol

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.sdp.triangles import packed_offsets, packed_pairs
from popsdp_backends.chordal.elements import fits_lanes
from popsdp_backends.chordal.large_blocks import LargeBlocks
from popsdp_backends.chordal.small_blocks import SmallBlocks
from popsdp_backends.chordal.workers import Workers


class _Part(Protocol):
    def rescale(self, s: Floats, z: Floats, means: Floats) -> bool: ...
    def transform(self, vector: Floats, transposed: bool, out: Floats) -> None: ...
    def multiply(self, left: Floats, right: Floats, out: Floats) -> None: ...
    def longest_step(self, means: Floats, direction: Floats, limit: float) -> float: ...


class _Orthant:
    """Blocks of order 1, at the end of the vector."""

    def __init__(self, start: int) -> None:
        self._rows = slice(start, None)
        self._factors = np.empty(0)

    def rescale(self, s: Floats, z: Floats, means: Floats) -> bool:
        s, z = s[self._rows], z[self._rows]
        self._factors = np.sqrt(z / s)
        means[self._rows] = s * self._factors
        return bool(s.min() > 0 and z.min() > 0)

    def transform(self, vector: Floats, transposed: bool, out: Floats) -> None:
        np.multiply(vector[self._rows], self._factors, out=out[self._rows])

    def multiply(self, left: Floats, right: Floats, out: Floats) -> None:
        np.multiply(left[self._rows], right[self._rows], out=out[self._rows])

    def longest_step(self, means: Floats, direction: Floats, limit: float) -> float:
        return -1 / min(float((direction[self._rows] / means[self._rows]).min()), -1 / limit)


class Cone:
    """Vectors hold the packed blocks, off-diagonal entries times sqrt 2, and then the scalar rows.

    `rescale` finds for each block the R with R'S R = R^-1 Z R^-T = diag(lambda). In that scaled space
    both sides of the iterate are the one point `center`.
    """

    def __init__(self, orders: Ints, scalars: int, workers: Workers) -> None:
        offsets = packed_offsets(orders)
        rows, columns = packed_pairs(orders)
        self.identity = np.concatenate([(rows == columns).astype(np.float64), np.ones(scalars)])
        self.degree = int(orders.sum()) + scalars
        self.means = np.ones(len(self.identity))
        """(lambda_i + lambda_j) / 2 at entry (i, j): dividing by it undoes `multiply` by `center`."""
        self.center = self.identity.copy()
        small = fits_lanes(orders)
        self._parts: list[_Part] = [_Orthant(int(offsets[-1]))] if scalars else []
        if small.any():
            self._parts.append(SmallBlocks(orders[small], offsets[:-1][small], workers))
        for order in np.unique(orders[~small]).tolist():
            self._parts.append(LargeBlocks(order, offsets[:-1][orders == order], workers))

    def rescale(self, s: Floats, z: Floats) -> bool:
        """Scale for the iterate (s, z). False if rounding has left either outside the cone."""
        inside = all(part.rescale(s, z, self.means) for part in self._parts)
        np.multiply(self.means, self.identity, out=self.center)
        return inside

    def scale(self, s: Floats, out: Floats) -> Floats:
        """R'S R: from the moment side into the scaled space."""
        return self._transform(s, True, out)

    def unscale(self, scaled: Floats, out: Floats) -> Floats:
        """R Z R': from the scaled space to the SOS side."""
        return self._transform(scaled, False, out)

    def multiply(self, left: Floats, right: Floats, out: Floats) -> Floats:
        """The Jordan product (A B + B A) / 2."""
        for part in self._parts:
            part.multiply(left, right, out)
        return out

    def longest_step(self, direction: Floats, limit: float) -> float:
        """The longest step, up to ``limit``, from `center` along a scaled direction that stays inside."""
        for part in self._parts:
            if limit > 0:
                limit = part.longest_step(self.means, direction, limit)
        return limit

    def _transform(self, vector: Floats, transposed: bool, out: Floats) -> Floats:
        for part in self._parts:
            part.transform(vector, transposed, out)
        return out
