"""The slow part of a field: a polynomial in the coordinates, and covariates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray

Covariate = Callable[[FloatArray], FloatArray]
"""Gives a value at each position (n, 2), or NaN where it has none."""

TREND_NAMES = ("constant", "linear", "quadratic")

# Sensors along a road say nothing of the slope across it, so directions this weak are left out.
_WEAKEST_DIRECTION = 0.03


@dataclass(frozen=True)
class Trend:
    """A constant, then terms that are orthogonal and of unit size at the sensors."""

    order: int
    covariates: tuple[Covariate, ...]
    centre: FloatArray
    radius: float
    offsets: FloatArray
    mixing: FloatArray

    @classmethod
    def of(cls, xy: FloatArray, order: int, covariates: tuple[Covariate, ...] = ()) -> "Trend":
        """The terms up to `order` (0, 1 or 2) that sensors at `xy` can tell apart."""
        centre = xy.mean(axis=0)
        radius = float(np.sqrt(np.mean((xy - centre) ** 2))) or 1.0
        raw = _terms(xy, order, covariates, centre, radius)
        offsets, units = raw.mean(axis=0), np.ones(raw.shape[1])
        if covariates:
            values = raw[:, -len(covariates) :]
            varies = values.std(axis=0) > 1e-6 * np.abs(values).max(axis=0)
            units[-len(covariates) :] = np.where(varies, values.std(axis=0), np.inf)
        scaled = (raw - offsets) / units / np.sqrt(len(xy))
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        kept = sizes > _WEAKEST_DIRECTION
        mixing = directions[kept].T / sizes[kept] / units[:, None]
        return cls(order, covariates, centre, radius, offsets, mixing)

    @property
    def size(self) -> int:
        """The number of terms, with the constant."""
        return 1 + self.mixing.shape[1]

    def __call__(self, xy: FloatArray) -> FloatArray:
        """The terms (n, size) at positions (n, 2)."""
        terms = np.ones((len(xy), self.size))
        if self.size > 1:
            raw = _terms(xy, self.order, self.covariates, self.centre, self.radius)
            terms[:, 1:] = (raw - self.offsets) @ self.mixing
        return terms


def _terms(
    xy: FloatArray, order: int, covariates: tuple[Covariate, ...], centre: FloatArray, radius: float
) -> FloatArray:
    x, y = ((xy - centre) / radius).T
    # The weight of the cross term makes the choice of terms the same however the axes are turned.
    polynomial = [x, y, x * x, np.sqrt(2) * x * y, y * y][: (0, 2, 5)[order]]
    columns = polynomial + [covariate(xy) for covariate in covariates]
    return np.column_stack(columns) if columns else np.empty((len(xy), 0))
