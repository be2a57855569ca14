"""Forecasts anywhere under another plan of fill than the fit's own.

The plan's effect is worked out at the points and carried to other places by inverse distance. Its
shift goes with the settlement so far, and so follows the clay's thickness as the map does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.settlement.models.planned.ground import GONE, Ground
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.lifts import Level
from geosettle.settlement.site.options import SOIL_PRIORS

_PLACES_AT_ONCE = 4096


def ground_of(model: Estimate) -> Ground:
    """The soils that suit a fit."""
    if model.site.loading is None:
        raise InputError(
            "To change the fill, the fit must know how much is there. Give its heights in "
            "--loads, or in a column beside the readings."
        )
    return Ground.of(model.posterior, model.site, model.site.loading.levels)


def nearness(points: FloatArray, places: FloatArray) -> FloatArray:
    """Each point's say (points, places), by the inverse fourth power of distance."""
    weights = (cdist(points, places, "sqeuclidean") + 1e-6) ** -2
    return weights / weights.sum(axis=0)


@dataclass(frozen=True)
class Effect:
    """`values` (3, queries, points) are those of `Ground.effect` at the points `xy`.

    Its shift and sd are shares of the settlement so far plus `least`.
    """

    xy: FloatArray
    values: FloatArray
    least: float

    @classmethod
    def of(cls, model: Estimate, ground: Ground, values: FloatArray) -> "Effect":
        scale, (gain, shift, variance) = np.abs(ground.settled) + ground.least, values
        shares = np.array([gain, shift / scale, np.sqrt(variance) / scale])
        return cls(model.site.xy[ground.rows], shares, ground.least)

    def at(self, xy: FloatArray) -> FloatArray:
        """The values (3, queries, places)."""
        parts = np.array_split(xy, 1 + len(xy) // _PLACES_AT_ONCE)
        return np.concatenate([self.values @ nearness(self.xy, some) for some in parts], axis=2)

    def on(
        self, values: FloatArray, whole: Distribution, ahead: Distribution, settled: Distribution
    ) -> Distribution:
        """The `whole` of some queries under the plan, given their part `ahead` of the readings."""
        gain, shift, sd = values
        scale = np.abs(settled.mean) + self.least
        past = np.maximum(whole.variance - ahead.variance, 0)
        own = (sd * scale) ** 2 + shift**2 * settled.variance
        mean = whole.mean + (gain - 1) * ahead.mean + shift * scale
        variance = past + gain**2 * np.minimum(ahead.variance, whole.variance) + own
        spread = np.minimum(gain**2 * whole.spread, variance)
        return Distribution(mean, variance, gain * whole.to_come, spread)


@dataclass(frozen=True)
class UnderPlan:
    """`forecaster` gives queries about the time ahead, and then the settlement so far."""

    forecaster: Callable[[FloatArray], Distribution]
    effect: Effect

    def __call__(self, xy: FloatArray) -> Distribution:
        found = self.forecaster(xy)
        ahead = found.take(slice(-1))
        return self.effect.on(self.effect.at(xy), ahead, ahead, found.take(-1))


@dataclass(frozen=True)
class Plan:
    """The fill at each point of the `ground`, and the height to `remove` on the day of release."""

    ground: Ground
    levels: Sequence[Level]
    remove: float = 0.0

    @cached_property
    def trust(self) -> FloatArray:
        """The forecast's say (points, 1) in a residual, beside that of the soils.

        What follows a removal is creep years ahead, of which the readings' curves tell little. So
        it falls with the share of the fill that comes off, beyond any in the fit's own plan.
        """
        last, shares = self.ground.soils.last, []
        for level, own in zip(self.levels, self.ground.levels, strict=True):
            off, usual = (one.rising(last).height[-1] - one.height[-1] for one in (level, own))
            shares.append((self.remove or max(off - usual, 0)) / max(level.height.max(), 1e-30))
        return np.exp(-np.array(shares)[:, None] / GONE)

    def released(self, day: float, residual: Query) -> FloatArray:
        """The effect (3, points) on a residual. The removal takes the place of any planned."""
        levels = self.levels
        if self.remove:
            last = self.ground.soils.last
            levels = [level.rising(last).lowered(day, self.remove) for level in levels]
        return self.ground.effect(levels, [residual], self.trust)[:, 0]


def assumptions(model: Estimate) -> list[str]:
    """What a change of fill rests on, in plain words."""
    stated = model.site.options.priors
    swelling, creep, ocr, stress = (
        "{:g} ± {:g}".format(*stated.get(name, usual)) + " (as stated)" * (name in stated)
        for name, usual in SOIL_PRIORS.items()
    )
    return [
        "A change of fill follows the isotache law: the clay goes on consolidating under the load "
        "that remains, swells where it had passed that load, and then creeps more slowly.",
        f"The readings tell little of swelling and creep. Before them, Cr/Cc is taken as {swelling}"
        f", Cα/Cc as {creep}, the overconsolidation ratio as {ocr}, and the clay's initial "
        f"effective stress as {stress} times the weight of the fill.",
        "Residual settlement is net of any rebound, and allows for no load but the fill.",
    ]
