"""Bayesian kriging of the logarithm of a measure of shaking, about its decay with distance.

    ln Y = a + b ln R + c R + σ (√(1 - ν) W + √ν ε)

R is the distance from the hypocentre, W a correlated field and ε each site's own term. A handful
of stations cannot fix σ, ν or the correlation, so all are integrated out: σ in closed form, and
the others over a grid. The priors are weak, and of the size that ground-motion models have.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.geostat.covariance import KERNELS, SAME_PLACE, Kernel

_LENGTHS = np.geomspace(2e3, 256e3, 8)
_USUAL_LENGTH, _LENGTH_LN_SD = 20e3, 1.2
_NUGGETS = (0.05, 0.15, 0.3, 0.5, 0.7)
# The scatter within one earthquake, and the number of stations that this guess is worth.
_USUAL_SD, _PRIOR_STATIONS = 0.55, 4
# a, b, and c in 1/m: means, and standard deviations as multiples of σ.
_TREND = np.array([0.0, -1.0, -2e-6])
_TREND_SD = np.array([100.0, 1.0, 5e-6])
# Shaking levels off this near a source, in metres.
_SATURATION = 5e3
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class LogNormal:
    """ln Y as Student's t, with a `centre`, a `scale` and degrees of `freedom`."""

    centre: FloatArray
    scale: FloatArray
    freedom: float

    @property
    def sd(self) -> FloatArray:
        """The standard deviation of ln Y."""
        return self.scale * np.sqrt(self.freedom / (self.freedom - 2))

    def quantile(self, level: float) -> FloatArray:
        """A quantile of Y itself."""
        return np.exp(self.centre + special.stdtrit(self.freedom, level) * self.scale)


class LogKriging:
    """Kriges several measures, a column of `values` each, from stations at `xy` in metres.

    `source` is the hypocentre's x, y and depth. Without it the trend is a constant.
    """

    def __init__(self, xy: FloatArray, values: FloatArray, source: FloatArray | None) -> None:
        self.xy, self._source = xy, source
        self.has_source = source is not None
        self._logs = np.log(values)
        self._origin = self.distance(xy).mean()
        self._terms = self._terms_at(self.distance(xy))
        self._residuals = self._logs - (self._terms @ _TREND)[:, None]
        # Level first, so that the unit of the values cannot matter.
        self._level = self._residuals.mean(axis=0)
        self._residuals -= self._level
        kernels = [kind(length) for kind in KERNELS.values() for length in _LENGTHS]
        self._grid = list(product(kernels, _NUGGETS))
        matrices = np.array([self._between(kernel, nugget, xy) for kernel, nugget in self._grid])
        lengths = np.array([kernel.length for kernel, _ in self._grid])
        prior = (np.log(lengths / _USUAL_LENGTH) / _LENGTH_LN_SD) ** 2
        self._log_weights = -(np.linalg.slogdet(matrices)[1] + prior)[:, None] / 2
        self._precisions = np.array([linalg.inv(matrix) for matrix in matrices])
        self._solved = self._precisions @ self._residuals
        self._squares = (self._solved * self._residuals).sum(axis=1)
        self._squares += _PRIOR_STATIONS * _USUAL_SD**2
        self._freedom = _PRIOR_STATIONS + len(xy) - 1
        likelihood = self._log_weights - self._freedom / 2 * np.log(self._squares)
        self._weights = special.softmax(likelihood, axis=0)

    def distance(self, xy: FloatArray) -> FloatArray:
        """Metres from the hypocentre, or 0 if that is not known."""
        if self._source is None:
            return np.zeros(len(xy))
        return np.hypot(np.linalg.norm(xy - self._source[:2], axis=1), self._source[2])

    def at(self, xy: FloatArray) -> LogNormal:
        """The measures at any places: (places, measures)."""
        terms = self._terms_at(self.distance(xy))
        own = 1 + ((terms * _TREND_SD) ** 2).sum(axis=1)
        kept = np.flatnonzero((self._weights / self._weights.max(axis=0)).max(axis=1) > _NEGLIGIBLE)
        means, spreads = [], []
        for index in kept:
            cross = self._between(*self._grid[index], xy)
            left = (own - ((cross @ self._precisions[index]) * cross).sum(axis=1)).clip(0)
            means.append(cross @ self._solved[index])
            spreads.append(np.outer(left, self._squares[index]))
        weights = self._weights[kept, None] / self._weights[kept].sum(axis=0)
        return self._mixed(terms, weights, np.array(means), np.array(spreads), self._freedom)

    @cached_property
    def left_out(self) -> LogNormal:
        """Each station from the others alone, with σ and the grid's weights found without it."""
        diagonal = np.diagonal(self._precisions, axis1=1, axis2=2)[..., None]
        squares = self._squares[:, None] - self._solved**2 / diagonal
        freedom = self._freedom - 1
        likelihood = self._log_weights[:, None] - (np.log(diagonal) + freedom * np.log(squares)) / 2
        means = self._residuals - self._solved / diagonal
        weights = special.softmax(likelihood, axis=0)
        return self._mixed(self._terms, weights, means, squares / diagonal, freedom)

    def scores(self) -> list[dict[str, float]]:
        """For each measure, the rms log error at a left-out station, the same if the nearest
        station's value is taken instead, and how many stations are inside their 90% band."""
        found, values = self.left_out, np.exp(self._logs)
        nearest = self._logs[np.argsort(cdist(self.xy, self.xy), axis=1)[:, 1]]
        errors = np.sqrt(np.mean((np.array([found.centre, nearest]) - self._logs) ** 2, axis=1))
        inside = (found.quantile(0.05) <= values) & (values <= found.quantile(0.95))
        return [
            {"log_error": own, "nearest_log_error": other, "in_band": count}
            for own, other, count in zip(*errors.tolist(), inside.sum(axis=0).tolist(), strict=True)
        ]

    def trend(self, distance: FloatArray) -> FloatArray:
        """The fitted decay at these distances from the hypocentre: (distances, measures)."""
        solved = (self._weights[:, None] * self._solved).sum(axis=0)
        coefficients = _TREND[:, None] + _TREND_SD[:, None] ** 2 * (self._terms.T @ solved)
        return np.exp(self._level + self._terms_at(distance) @ coefficients)

    def _mixed(
        self,
        terms: FloatArray,
        weights: FloatArray,
        means: FloatArray,
        spreads: FloatArray,
        freedom: int,
    ) -> LogNormal:
        mean = (weights * means).sum(axis=0)
        between = (means - mean) ** 2 * (freedom - 2)
        scale = np.sqrt((weights * (spreads + between)).sum(axis=0) / freedom)
        return LogNormal(mean + self._level + (terms @ _TREND)[:, None], scale, freedom)

    def _terms_at(self, distance: FloatArray) -> FloatArray:
        ratio = np.hypot(distance, _SATURATION) / np.hypot(self._origin, _SATURATION)
        return np.column_stack([np.ones(len(distance)), np.log(ratio), distance - self._origin])

    def _between(self, kernel: Kernel, nugget: float, xy: FloatArray) -> FloatArray:
        """The covariance over σ² of these places with the stations, the trend's doubt included."""
        apart = cdist(xy, self.xy)
        field = np.where(apart < SAME_PLACE, 1.0, (1 - nugget) * kernel.correlation(apart))
        return field + (self._terms_at(self.distance(xy)) * _TREND_SD**2) @ self._terms.T
