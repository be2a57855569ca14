"""Kriging a compact group of places for the cost of a few of them.

Across a small box, the correlation with a distant sensor is smooth, and a Chebyshev polynomial
gives it to about 1e-9. So all that the distant sensors add to the mean and the variance is a few
polynomials, and the work for each place grows only with the sensors near it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_SQUARE = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), axis=-1).reshape(-1, 2)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_DOUBLED = 2 * _ORDER - 1
# A sensor is distant beyond this many half-widths from the box's centre.
_REACH = 2.5
# One correlation takes as long as this many operations of a matrix product.
_CORRELATION = 250
# The share of the plain work under which a far field is worth its own overheads.
_WORTH = 0.7
_PLACES_IN_CACHE = 512


def _products() -> FloatArray:
    """The coefficients (doubled order, nodes²) of the product of each two nodes' polynomials."""
    finer = chebyshev.chebvander(chebyshev.chebpts1(_DOUBLED), _DOUBLED - 1)
    each = finer[:, :_ORDER] @ _TO_COEFFICIENTS
    pairs = (each[:, :, None] * each[:, None]).reshape(_DOUBLED, -1)
    return np.asarray(np.linalg.solve(finer, pairs), np.float64)


_PRODUCTS = _products()


def work(sensors: int, places: int, near: float) -> float:
    """The operations for each of some places with a far field, if so many sensors are `near`."""
    at_nodes = len(_SQUARE) * sensors * (2 * (sensors + len(_SQUARE)) + _CORRELATION) / places
    return at_nodes + 2 * len(_SQUARE) * (near + 20) + near * (near + _CORRELATION)


def best_side(sensors: int, cells: int, sides: Sequence[int]) -> int:
    """The side of the square tiles that take least work, if the sensors cover the grid evenly."""

    def each_cell(side: int) -> float:
        return work(sensors, min(side**2, cells), sensors * min((_REACH * side) ** 2 / cells, 1))

    best = min(sides, key=each_cell)
    return best if each_cell(best) < _WORTH * sensors * (sensors + _CORRELATION) else max(sides)


@dataclass(frozen=True)
class FarField:
    """A box, the sensors `near` it, and the `distant` ones' correlations at its nodes.

    `distant` (sensors, nodes) is zero for the near ones. Coordinates are scaled ones.
    """

    centre: FloatArray
    half_width: FloatArray
    near: IntArray
    distant: FloatArray

    @classmethod
    def of(
        cls,
        sensors: FloatArray,
        places: FloatArray,
        correlation: Callable[[FloatArray], FloatArray],
    ) -> "FarField | None":
        """The far field of some places, or None if it saves little."""
        count = len(sensors)
        worth = _WORTH * count * (count + _CORRELATION)
        if not len(places) or work(count, len(places), 0) > worth:
            return None
        low, high = np.array([(axis.min(), axis.max()) for axis in places.T]).T
        centre, half_width = (low + high) / 2, (high - low) / 2
        gap = (np.abs(sensors - centre) - half_width).max(axis=1)
        near = np.flatnonzero(gap <= max((_REACH - 1) * half_width.max(), gap.min()))
        if not half_width.min() > 0 or work(count, len(places), len(near)) > worth:
            return None
        distant = correlation(cdist(sensors, centre + half_width * _SQUARE))
        distant[near] = 0
        return cls(centre, half_width, near, distant)

    def expand(self, weights: FloatArray, reduction: FloatArray, kept: IntArray) -> "Expansion":
        """The far field of a surface's α and A, beside the `kept` rows of u(x)."""
        count = len(self.distant)
        carried = reduction[:, :count] @ self.distant
        at_nodes = np.vstack([weights[:count] @ self.distant, 2 * carried[kept]])
        linear = _TO_COEFFICIENTS @ at_nodes.reshape(-1, _ORDER, _ORDER) @ _TO_COEFFICIENTS.T
        # The square keeps its whole degree. Its error then cancels that of the other terms, but
        # for the distant sensors' kriging weights, which are tiny.
        pairs = (self.distant.T @ carried[:count]).reshape((_ORDER,) * 4).swapaxes(1, 2)
        square = _PRODUCTS @ pairs.reshape(len(_SQUARE), -1) @ _PRODUCTS.T
        return Expansion(linear.reshape(len(at_nodes), -1), square)

    def polynomials(self, places: FloatArray) -> FloatArray:
        """Those of x and of y at some places, as (2, doubled order, places)."""
        within = (places.T - self.centre[:, None]) / self.half_width[:, None]
        values, twice = np.empty((_DOUBLED, *within.shape)), 2 * within
        values[0], values[1] = 1, within
        for degree in range(2, _DOUBLED):
            np.multiply(values[degree - 1], twice, out=values[degree])
            values[degree] -= values[degree - 2]
        return values.swapaxes(0, 1)


@dataclass(frozen=True)
class Expansion:
    """Polynomial coefficients of what the distant part d of u(x) adds to a surface.

    The rows of `linear` give dᵀα and then 2Ad at the kept rows of u(x), and `square` gives dᵀAd.
    """

    linear: FloatArray
    square: FloatArray

    def at(self, polynomials: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values of both at the places of `FarField.polynomials`."""
        linear = np.empty((len(self.linear), polynomials.shape[-1]))
        for start in range(0, linear.shape[1], _PLACES_IN_CACHE):
            part = slice(start, start + _PLACES_IN_CACHE)
            x, y = polynomials[:, :_ORDER, part]
            if len(linear) < _ORDER:
                by_x = (self.linear.reshape(-1, _ORDER) @ y).reshape(-1, *x.shape)
                linear[:, part] = np.einsum("kip,ip->kp", by_x, x)
            else:
                linear[:, part] = self.linear @ (x[:, None] * y).reshape(len(_SQUARE), -1)
        return linear, np.einsum("ip,ip->p", self.square @ polynomials[1], polynomials[0])
