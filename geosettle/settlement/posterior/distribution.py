"""The distribution of a forecast, and so its band.

Under a load that does not fall, settlement is what is there now, which is Gaussian, plus what is to
come, which is never negative and is taken as lognormal. Their means and variances add up to the
forecast's. Elsewhere it is all Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage, special

from geosettle._types import FloatArray
from geosettle.settlement.posterior.interface import Posterior
from geosettle.settlement.posterior.query import Query

# The sd of what is to come is at most this many times its mean. Any more is left Gaussian, so that
# the band changes smoothly where the mean passes through zero. Stored fits depend on this.
_MOST_SKEWED = 4.0
_WIDEST = np.sqrt(np.log1p(_MOST_SKEWED**2))
# A floor that is within so many sds of the mean differs from it only by rounding.
_ROUNDING = 1e-4
_NODES, _WEIGHTS = special.roots_hermitenorm(24)
_TABLE = (41, 33)
_SCORES = np.linspace(-5, 5, 101)


@dataclass(frozen=True)
class Distribution:
    """`to_come` and `spread` are the mean and the variance of the part that is never negative."""

    mean: FloatArray
    variance: FloatArray
    to_come: FloatArray
    spread: FloatArray

    @classmethod
    def of(
        cls, mean: FloatArray, variance: FloatArray, floor: FloatArray | None = None
    ) -> "Distribution":
        """`floor` holds the mean and the variance of what cannot be undercut, or NaN."""
        variance = np.maximum(variance, 0)
        if floor is None:
            return cls(mean, variance, *np.zeros((2, *np.shape(mean))))
        to_come = np.where(mean - floor[0] > _ROUNDING * np.sqrt(variance), mean - floor[0], 0)
        spread = np.clip(np.nan_to_num(variance - floor[1]), 0, (_MOST_SKEWED * to_come) ** 2)
        return cls(mean, variance, to_come, np.minimum(spread, variance))

    def take(self, index: Any) -> "Distribution":
        return Distribution(*(part[index] for part in vars(self).values()))

    def quantile(self, chance: float) -> FloatArray:
        """The value that has this chance of not being passed."""
        z, skewed = np.full(np.shape(self.mean), special.ndtri(chance)), self.spread > 0
        if skewed.any():
            places = self.take(skewed).skew()
            z[skewed] = ndimage.map_coordinates(_quantiles(chance), places, order=1, mode="nearest")
        return self.mean + z * np.sqrt(self.variance)

    def skew(self) -> FloatArray:
        """Where each distribution lies in the tables of quantiles. A Gaussian is at (0, 0)."""
        shape = np.sqrt(np.log1p(self.spread / np.maximum(self.to_come**2, 1e-300)))
        angle = np.arcsin(np.sqrt(self.spread / np.maximum(self.variance, 1e-300)))
        return np.array([shape / _WIDEST * (_TABLE[0] - 1), angle / (np.pi / 2) * (_TABLE[1] - 1)])

    def band(self, confidence: float = 0.9) -> dict[str, FloatArray]:
        """The columns `mean`, `variance`, `lower` and `upper`."""
        lower, upper = (self.quantile(round((1 + side * confidence) / 2, 12)) for side in (-1, 1))
        return {"mean": self.mean, "variance": self.variance, "lower": lower, "upper": upper}

    def normal_score(self, value: FloatArray | float) -> FloatArray:
        """How many sds of a Gaussian the value is from the middle, for the same chance."""
        excess, skewed = value - self.mean, self.spread > 0
        z = excess / np.maximum(np.sqrt(self.variance), 1e-150)
        if skewed.any():
            own = self.take(skewed)
            chance = _chance_under(excess[skewed], own.variance, own.to_come, own.spread)
            found = special.ndtri(np.clip(chance, 1e-9, 1 - 1e-9))
            beyond = np.sign(found) * np.maximum(6, np.abs(z[skewed]))
            z[skewed] = np.where(np.abs(found) > 5.99, beyond, found)
        return z

    def chance_over(self, limit: float) -> FloatArray:
        """What is exactly at the limit has not passed it.

        >>> Distribution.of(np.array([1.0, 1, 3]), np.array([1.0, 0, 4])).chance_over(1).round(3)
        array([0.5  , 0.   , 0.841])
        """
        return np.where(
            self.variance == 0, self.mean > limit, special.ndtr(-self.normal_score(limit))
        )


def _chance_under(
    excess: FloatArray, variance: FloatArray, to_come: FloatArray, spread: FloatArray
) -> FloatArray:
    """Of a `Distribution` about its mean, by quadrature over the narrower of its two parts."""
    shape = np.sqrt(np.log1p(spread / to_come**2)) + 1e-12
    median, value = to_come * np.exp(-(shape**2) / 2), excess + to_come
    sd = np.sqrt(np.maximum(variance - spread, 1e-200))
    narrow, chance = sd < np.maximum(value, 0) * shape, np.zeros(np.shape(value))
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        of_lognormal = np.log(np.maximum(value - sd * node, 1e-200) / median) / shape
        chance += weight * special.ndtr(
            np.where(narrow, of_lognormal, (value - median * np.exp(shape * node)) / sd)
        )
    return chance


def skewed_scores(skew: FloatArray, scores: FloatArray) -> FloatArray:
    """The values with these normal scores, in sds from the mean, for a `Distribution.skew`."""
    place = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    return ndimage.map_coordinates(_by_score(), [*skew, place], order=1, mode="nearest")


@lru_cache(maxsize=1)
def _by_score() -> FloatArray:
    """`_quantiles` at the chance of each of `_SCORES`."""
    shape, spread, to_come = (part.reshape(-1, 1) for part in _tabulated())
    # The sum of the two parts' own quantiles spans those of their sum, at about the right pitch.
    values = np.sqrt(1 - spread) * _SCORES + to_come * np.expm1(shape * _SCORES - shape**2 / 2)
    # Slices of the lognormal, since the few nodes of `_chance_under` would leave flat stretches.
    middles, sd = (_SCORES[1:] + _SCORES[:-1]) / 2, np.sqrt(np.maximum(1 - spread, 1e-20))
    chances = np.zeros(values.shape)
    for score, weight in zip(middles, np.diff(special.ndtr(_SCORES)), strict=True):
        part = to_come * np.expm1(shape * score - shape**2 / 2)
        chances += weight * special.ndtr((values - part) / sd)
    found = np.maximum.accumulate(special.ndtri(np.clip(chances, 1e-12, 1 - 1e-12)), axis=1)
    rows = [np.interp(_SCORES, *pair) for pair in zip(found, values, strict=True)]
    return np.reshape(rows, (*_TABLE, -1))


def _tabulated() -> tuple[FloatArray, FloatArray, FloatArray]:
    """The lognormal's shape, variance and mean in each cell of a table, for a total sd of one."""
    shapes, angles = np.linspace(1e-6, _WIDEST, _TABLE[0]), np.linspace(1e-6, np.pi / 2, _TABLE[1])
    shape, angle = np.meshgrid(shapes, angles, indexing="ij")
    spread = np.sin(angle) ** 2
    return shape, spread, np.sqrt(spread / np.expm1(shape**2))


@lru_cache(maxsize=16)
def _quantiles(chance: float) -> FloatArray:
    """In sds from the mean, by the lognormal's shape and the arcsine of its share of the sd."""
    _, spread, to_come = _tabulated()
    low, width = np.full(_TABLE, -8.0), 40.0
    for _ in range(22):
        width /= 2
        low += width * (_chance_under(low + width, np.ones(_TABLE), to_come, spread) < chance)
    return low + width / 2


@dataclass(frozen=True)
class Floored:
    """Some queries, followed by their distinct floors. `rows` gives each query's floor, or -1."""

    queries: list[Query]
    rows: list[int]

    @classmethod
    def of(cls, posterior: Posterior, queries: Sequence[Query]) -> "Floored":
        floors = [posterior.floor(query) for query in queries]
        distinct = list(dict.fromkeys(floor for floor in floors if floor is not None))
        rows = [-1 if floor is None else len(queries) + distinct.index(floor) for floor in floors]
        return cls([*queries, *distinct], rows)

    def distribution(self, mean: FloatArray, variance: FloatArray) -> Distribution:
        """Of the first queries, given the means and variances (queries, places) of all."""
        count, floor = len(self.rows), None
        if len(self.queries) > count:
            floor = np.array([mean[self.rows], variance[self.rows]])
            floor[:, np.array(self.rows) < 0] = np.nan
        return Distribution.of(mean[:count], variance[:count], floor)
