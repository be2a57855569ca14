"""Settlement against time at any place, with its readings and its fill."""

import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.settlement.forecasts.krigers import forecaster
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.review import Review
from geosettle.timeline import FINAL, plain_time

_MOST_TIMES, _FEWEST_TIMES = 80, 12
# Each time keeps a matrix of plates by plates, so a large site gets fewer times.
_MOST_VALUES = 60_000_000


class PlaceCurves:
    """Settlement against time at any place, from surfaces that are computed once."""

    def __init__(self, model: Estimate, summary: dict[str, Any]) -> None:
        self._model = model
        self._site = site = model.site
        self._dropped = site.table[Review.of(site.table).dropped]
        count = int(np.clip(_MOST_VALUES // site.solved_together**2, _FEWEST_TIMES, _MOST_TIMES))
        self._rows = {name: row for row, name in enumerate(site.all_names)}
        asked = [site.timeline.day(time) for time in summary.get("at", ())]
        self._days = _days(site.series.time, [day for day in asked if day != FINAL], count)
        method = summary.get("kriging") or "simple", summary.get("variogram")
        self._evaluate = forecaster(model, [*map(Query.at, self._days.tolist())], *method)

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """The curve at the plate or the place that a request names."""
        point = request.get("point")
        xy = self._plate(point) if point is not None else self._place(request)
        band = self._evaluate(xy[None]).band()
        if not np.isfinite(band["mean"] + band["variance"]).all():
            raise InputError("There is no forecast here, as a covariate has no value.")
        rows = self._readings_of(point)
        notes = []
        if rows["offset"].any():
            notes.append("Readings are shifted to make up for a late zero or a step in the rod.")
        if self._site.mappable and not shapely.contains_xy(self._site.near, *xy):
            notes.append("Far outside the plates, the forecast is little more than the trend.")
        return {
            "point": point,
            "days": self._days.tolist(),
            **{name: band[name][:, 0].tolist() for name in ("mean", "lower", "upper")},
            "readings": {
                "days": self._site.timeline.days(rows["time"]).tolist(),
                "settlement": (rows["settlement"] - rows["offset"]).tolist(),
                "time": [plain_time(time) for time in rows["time"]],
                **{mark: rows[mark].tolist() for mark in ("blunder", "step", "dropped")},
            },
            "fill": self._fill(xy),
            "notes": notes,
        }

    def _plate(self, point: Any) -> FloatArray:
        if not isinstance(point, str) or point not in self._rows:
            raise InputError(f"The fit has no plate named {point!r}.")
        return self._site.xy[self._rows[point]]

    def _readings_of(self, point: str | None) -> pd.DataFrame:
        readings = self._model.readings_of(np.array([self._rows.get(point, 0)]))
        used = readings[readings["point"] == point].assign(dropped=False)
        given = self._dropped[self._dropped["point"] == point]
        if given.empty or used.empty:
            return used
        # A dropped reading counts from the same level as the nearest one in use.
        days = self._site.timeline.days
        nearest = np.abs(days(given["time"])[:, None] - days(used["time"])).argmin(axis=1)
        given = given.assign(offset=used["offset"].to_numpy()[nearest], blunder=False, step=False)
        return pd.concat([used, given.assign(dropped=True)]).sort_values("time", kind="stable")

    def _fill(self, xy: FloatArray) -> dict[str, list[float]] | None:
        """The height of fill that the model was given, in this zone or at the nearest plate."""
        site, loading = self._site, self._site.loading
        if loading is None:
            return None
        level, ends = loading.levels[loading.of_places(xy[None], site.xy)[0]], self._days[[0, -1]]
        days = np.unique(np.clip([*ends, *level.time], *ends))
        return {"days": days.tolist(), "height": level.at(days).tolist()}

    def _place(self, request: Any) -> FloatArray:
        try:
            xy = np.array([[float(request["x"]), float(request["y"])]])
        except (KeyError, TypeError, ValueError):
            raise InputError("A request gives 'point', or 'x' and 'y'.") from None
        metres = self._site.frame.metres(xy, self._site.table.crs)[0]
        if not np.isfinite(metres).all():
            raise InputError("This is not a possible position in the site's CRS.")
        return metres


def _days(read: FloatArray, asked: list[float], count: int) -> FloatArray:
    """Times from the first reading to the last map, or to half as long again as the record."""
    first, last = float(read.min()), float(read.max())
    end = max([*asked, last + 0.5 * (last - first)])
    # The record keeps its detail however far ahead the forecast looks.
    record, ahead = np.linspace(first, last, count // 2), np.linspace(last, end, count // 2)
    return np.unique([*record, *ahead, *asked[:: math.ceil(len(asked) / count) or 1]])
