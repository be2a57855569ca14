"""What a fit says of its plates: how far they have settled, and how far they will."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.squares import even_rows
from geosettle.report.wording import Amounts, when
from geosettle.settlement.posterior.distribution import Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.stack import sample_rows
from geosettle.timeline import FINAL

MOST_CURVES = 100
_EXTREMES = 5


class Interval(NamedTuple):
    """A mean, and the ends of its 90% band."""

    mean: FloatArray
    lower: FloatArray
    upper: FloatArray

    def take(self, index: Any) -> "Interval":
        return Interval(*(part[index] for part in self))


def estimates(model: Estimate, queries: list[Query], plates: IntArray | None = None) -> Interval:
    """Arrays (queries, plates), by default at all of them."""
    floored = Floored.of(model.posterior, queries)
    with model.site.solving():
        if plates is None:
            both = model.posterior.at_all_points(floored.queries, model.site.count)
        else:
            both = model.posterior.at_points(floored.queries, plates)
    band = floored.distribution(*both).band()
    return Interval(band["mean"], band["lower"], band["upper"])


class PlateForecasts:
    """What the sections of a forecast's report draw on. `layers` are those of its GeoPackage.

    The first page is about one day, the `horizon`, whose `band` of the rasters counts from 0.
    Every plate has `settled` by the `last` survey, and has more `to_come` for its `total` by then.
    `records` are the readings of the plates that are `shown`.
    """

    def __init__(self, model: Estimate, summary: dict[str, Any], layers: dict[str, Any]) -> None:
        self.model, self.summary, self.layers = model, summary, layers
        self.site = site = model.site
        self.names, self.last, self.status = site.all_names, site.last, layers["status"]
        self.decisions: dict[str, Any] = summary.get("decisions") or {}
        self.days = tuple(map(site.timeline.day, summary["at"]))
        self.horizon = self._horizon()
        self.band, self.ahead = self.days.index(self.horizon), self.horizon > self.last
        now, then = Query.at(self.last), Query.at(self.horizon)
        found = estimates(model, [now, then, then - now])
        self.settled, self.total, self.to_come = map(found.take, range(3))
        half_width = (self.total.upper - self.total.lower) / 2
        self.amounts = Amounts.of(site.unit, self.settled.mean, half_width)
        self.faulty = self._faulty()
        self.shown = self._shown(self.settled.mean, self.to_come.mean, half_width)
        with site.solving():
            self.records = model.records_of(self.shown)

    def when(self, day: float) -> str:
        """A day from the start, for a sentence."""
        return when(self.site.timeline.time(day))

    def _horizon(self) -> float:
        """The latest day. Curves that never level off can pass the final, which then gives way."""
        latest = sorted(set(self.days))[-2:]
        if latest[-1] < FINAL or not self.last < latest[0] < FINAL:
            return latest[-1]
        found = estimates(self.model, [*map(Query.at, latest)], sample_rows(len(self.names)))
        dated, final = np.abs(found.mean).mean(axis=1)
        return latest[0] if dated > final else FINAL

    def _faulty(self) -> IntArray:
        """Plates with faults: those that depart or are on alert, then by steps and blunders."""
        blunders, steps = (
            np.bincount(one.rows, minlength=len(self.names))
            for one in (self.model.blunders, self.model.steps)
        )
        flagged = [one["point"] for one in self.summary.get("departures", ())]
        flagged += self.status["point"][self.status["alert"] != ""].tolist()
        score = blunders + 3 * steps + 1000 * pd.Index(self.names).isin(flagged)
        return np.argsort(-score, kind="stable")[: np.count_nonzero(score)]

    def _shown(self, *measures: FloatArray) -> IntArray:
        """The plates that get a curve: extremes, faulty ones, and a spread of others."""
        if len(self.names) <= MOST_CURVES:
            return np.arange(len(self.names))
        orders = [np.argsort(measure, kind="stable") for measure in measures]
        extremes = [end for order in orders for end in (order[:_EXTREMES], order[-_EXTREMES:])]
        chosen = np.unique(np.concatenate([*extremes, self.faulty[: MOST_CURVES // 2]]))
        others = orders[0][~np.isin(orders[0], chosen)]
        return np.union1d(chosen, others[even_rows(len(others), MOST_CURVES - len(chosen))])
