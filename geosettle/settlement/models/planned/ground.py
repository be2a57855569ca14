"""What another plan of fill would do to a forecast, with no new fit.

The soils are run under the forecast's own fill and under the plan, and the second is regressed on
the first. Whatever is asked of the time after the last reading then becomes

    under the plan = gain × forecast + shift + an error of its own

With no change, that is the forecast itself. The more fill comes off, the less the forecast and its
error count, and the more the priors of swelling and creep do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.models.planned.fitting import FittedSoils
from geosettle.settlement.posterior.interface import Posterior
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.posterior.terms import Basis
from geosettle.settlement.site.lifts import Level
from geosettle.settlement.site.site import Site

LAW_ERROR = 0.1
"""The sd of a shift, as a share of it, for what the law leaves out: layers, fill under water."""

GONE = 0.1
"""With this share of the fill gone, a forecast from curves keeps 1 / e of its say."""

_MOST_POINTS = 120
_ZEROED = 0.03
# In lengths of the record. The readings are closest together where they tell most of the future.
_DAYS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.91, 0.96, 1.5, 3, 10])


@dataclass(frozen=True)
class Ground:
    """The `soils` at some `rows` of a site's points, which the forecast has under these `levels`.

    `settled` is what those had settled by the last reading. A shift goes with that plus
    `least`, which stands in for it on ground that has had no fill yet.
    """

    rows: IntArray
    levels: tuple[Level, ...]
    settled: FloatArray
    least: float
    soils: FittedSoils

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        site: Site,
        levels: Sequence[Level],
        rows: IntArray | None = None,
        trust: FloatArray | None = None,
    ) -> "Ground":
        """`levels` and the `trust` in the forecast, from 0 to 1, go with the loading's levels."""
        assert site.loading is not None
        last, number = site.last, site.loading.of_plate
        rows = representatives(site)[0] if rows is None else rows
        own = tuple(levels[k] for k in number[rows])
        loaded = min(level.time[0] for level in own if level.height.any())
        first = max(site.first, loaded)
        days = first + (last - first) * _DAYS
        queries = [Query.at(day) - Query.at(last) for day in days.tolist()]
        mean, variance = posterior.at_points([Query.at(last) * -1.0, *queries], rows).mT
        settled, days = -mean[:, 0], np.append(loaded, days)
        # Readings that begin at about zero may count from then, and not from before the fill.
        at_first = np.abs(settled + mean[:, 1]) / np.maximum(np.abs(settled), 1e-30)
        variance[:, 0] += (settled * np.exp(-at_first / _ZEROED)) ** 2
        if trust is not None:
            doubt = 1 / np.maximum(trust[number[rows], None], 1e-6) - 1
            variance += (days > last) * doubt * (variance + mean**2 + 1e-4 * mean[:, :1] ** 2)
        soils = FittedSoils.of(site, own, days, np.array([mean, variance]))
        return cls(rows, own, settled, 0.1 * float(np.abs(settled).max()) + 1e-30, soils)

    def of_points(self, some: IntArray) -> "Ground":
        """At `some` of its own points alone."""
        levels = tuple(self.levels[k] for k in some)
        soils = self.soils.of_points(some)
        return Ground(self.rows[some], levels, self.settled[some], self.least, soils)

    def both(self, plans: Sequence[Level], steps: FloatArray) -> FloatArray:
        """What comes (2, points, soils, steps) under the forecast's fill and under the plans."""
        twice = self.soils.of_points(np.tile(np.arange(len(plans)), 2))
        return np.array(np.split(twice.forecast([*self.levels, *plans], steps), 2))

    def effect(
        self, plans: Sequence[Level], queries: Sequence[Query], trust: FloatArray | float = 1.0
    ) -> FloatArray:
        """The gain, the shift and the error's variance (3, queries, rows), for each row's plan.

        With less `trust` (rows, 1), the soils' own forecast stands in for that much of the fit's.
        """
        days = np.concatenate([query.times for query in queries])
        steps = self.soils.steps([*self.levels, *plans], days)
        weights = Basis(steps).weights(queries).T
        forecast, planned = self.both(plans, steps) @ weights
        gain = gains(forecast, planned)
        rest = planned - gain[:, None] * forecast
        shift = rest.mean(axis=1)
        variance = rest.var(axis=1) + (LAW_ERROR * shift) ** 2
        variance += (1 - trust**2) * gain**2 * forecast.var(axis=1)
        shift += (1 - trust) * gain * forecast.mean(axis=1)
        return np.array([trust * gain, shift, variance]).mT


def gains(forecast: FloatArray, planned: FloatArray) -> FloatArray:
    """The slopes (points, n) of values (points, soils, n). No plan magnifies a forecast's error."""
    forecast, tiny = forecast - forecast.mean(axis=1, keepdims=True), 1e-30
    slope = (np.sum(forecast * planned, axis=1) + tiny) / (np.sum(forecast**2, axis=1) + tiny)
    return np.clip(slope, 0, 1)


def representatives(site: Site) -> tuple[IntArray, IntArray]:
    """The points most unlike in fill and then in place, and which stands for each point."""
    if site.count <= _MOST_POINTS:
        return np.arange(site.count), np.arange(site.count)
    assert site.loading is not None
    bends = np.unique(np.concatenate([level.time for level in site.loading.levels]))
    days = np.quantile(bends, np.linspace(0, 1, 24)) + 1
    heights = np.array([level.at(days) for level in site.loading.levels])
    heights *= 10 * np.ptp(site.xy, axis=0).max() / heights.max()
    (x, y), number = np.array(site.xy.T), site.loading.of_plate
    rows, gap, nearest = [0], np.full(site.count, np.inf), np.zeros(site.count, dtype=np.intp)
    for _ in range(_MOST_POINTS):
        row = rows[-1]
        unlike = np.mean((heights - heights[number[row]]) ** 2, axis=1)[number]
        apart = (x - x[row]) ** 2 + (y - y[row]) ** 2 + unlike
        nearest[apart < gap], gap = row, np.minimum(gap, apart)
        rows.append(int(gap.argmax()))
    return np.unique(nearest, return_inverse=True)
