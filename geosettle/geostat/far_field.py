"""Shrinking a kriging variance's matrix for a compact group of places.

Across a small square, the correlation with a distant sensor is smooth, and a Chebyshev polynomial
gives it to about 1e-9. So all the distant sensors act through the polynomial's few nodes, and the
work for each place no longer grows with the square of their number.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_TO_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
# A sensor is distant beyond this many half-widths from the square's centre.
_REACH = 2.0
# The share of the plain work under which shrinking is worth its own overheads.
_WORTH = 0.5


@dataclass(frozen=True)
class FarField:
    """A square, the rows of u(x) that stay as they are, and the distant sensors' correlations.

    `distant` (rows of u, nodes) is zero in the `kept` rows. Coordinates are scaled ones.
    """

    centre: FloatArray
    half_width: float
    kept: IntArray
    distant: FloatArray

    @classmethod
    def of(
        cls,
        sensors: FloatArray,
        places: FloatArray,
        rows: int,
        correlation: Callable[[FloatArray], FloatArray],
    ) -> "FarField | None":
        """The far field of some places for a u(x) of so many `rows`, or None if it saves little."""
        nodes = _ORDER**2
        if 2 * nodes >= _WORTH * len(places):
            return None
        low, high = places.min(axis=0), places.max(axis=0)
        centre, half_width = (low + high) / 2, float((high - low).max() / 2)
        far = np.abs(sensors - centre).max(axis=1) > _REACH * half_width
        work = 2 * nodes / len(places) + ((rows - far.sum() + nodes) / rows) ** 2
        if not (work < _WORTH and half_width > 0):
            return None
        square = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), axis=-1).reshape(-1, 2)
        distant = np.zeros((rows, nodes))
        distant[np.flatnonzero(far)] = correlation(
            cdist(sensors[far], centre + half_width * square)
        )
        return cls(centre, half_width, np.setdiff1d(np.arange(rows), np.flatnonzero(far)), distant)

    def matrix(self, whole: FloatArray) -> FloatArray:
        """The symmetric matrix that does for `features` what `whole` does for u(x)."""
        carried = whole @ self.distant
        across = carried[self.kept]
        own = whole[np.ix_(self.kept, self.kept)]
        return np.block([[own, across], [across.T, self.distant.T @ carried]])

    def features(self, whole: FloatArray, places: FloatArray) -> FloatArray:
        """The kept rows of u(x), and then each node's share at each place."""
        within = (places - self.centre) / self.half_width
        x, y = (_TO_LAGRANGE.T @ chebyshev.chebvander(axis, _ORDER - 1).T for axis in within.T)
        return np.vstack([whole[self.kept], (x[:, None] * y).reshape(_ORDER**2, -1)])
