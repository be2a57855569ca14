"""The layer `status`: each point's last reading, its rate, and why it is on alert if it is.

It comes from the readings as they were given, blunders and all, and never from a fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtri

from geosettle._types import FloatArray
from geosettle.notices import Notice, some
from geosettle.settlement.decisions.trends import WINDOW, Trends
from geosettle.settlement.site.recent import recent_readings
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.sources import cells, source_numbers
from geosettle.timeline import plain_time

COLUMNS = ("point", "time", "settlement", "rate", "alert", "lost")

# The chance that noise alone takes any point past one test, however many points there are.
_FALSE_ALARM = 0.01
# A point is lost once it has gone unread for this many of its usual intervals.
_MISSED = 3


def status(
    site: Site, limit: float | None = None, departures: Sequence[Mapping[str, Any]] = ()
) -> gpd.GeoDataFrame:
    """A row for each point, with its `rate` in the readings' unit a day.

    `departures` are readings, as a summary lists them, that left the band of the forecast
    before them. A point that is `lost` is not on alert, as nothing is known of it now.
    """
    points, xy, sample, blocks = recent_readings(site, WINDOW)
    z, noise = float(-ndtri(_FALSE_ALARM / len(points) / 2)), Trends(*sample).site_noise()
    parts, done = [], 0
    for trends in (Trends(*block) for block in blocks):
        places = xy[done : (done := done + len(trends.day))]
        judged = trends.judge(noise, _last_loaded(site, places, trends.day[:, 0]), z)
        interval = trends.day[:, 0] - trends.day[:, 1]
        # Copies, since views would keep every block in memory.
        parts.append((trends.day[:, 0].copy(), trends.value[:, 0].copy(), interval, *judged))
    day, value, interval, rate, faster, off = map(np.concatenate, zip(*parts, strict=True))
    time = site.timeline.times(day)
    if far := [one for one in departures if abs(one["z"]) > z]:
        off |= _departed(points["point"], time, far) & ~faster
    usual = np.fmax(interval, np.median(np.nan_to_num(interval)))
    # Each source keeps its own round of surveys.
    source = source_numbers(site.given.attrs, points["point"])
    lost = pd.Series(day).groupby(source).transform("max").to_numpy() - day > _MISSED * usual
    over = f"over {limit or 0:g} {site.unit or ''}".strip()
    reasons = {
        f"{over} a day": np.abs(rate) > (limit or np.inf),
        "speeds up with no new fill" if site.has_plates else "speeds up": faster,
        "leaves its band": off,
    }
    alert = pd.Series("", index=points.index, dtype=object)
    for reason, found in reasons.items():
        alert[found & ~lost] += f"; {reason}"
    alert[alert != ""] = alert[alert != ""].str.removeprefix("; ")
    table = points.assign(time=time, settlement=value, rate=rate, alert=alert, lost=lost)
    return table[[*COLUMNS, "geometry"]][~cells(site, table["point"])]


def by_urgency(table: pd.DataFrame) -> pd.DataFrame:
    """Those on alert first, and the lost last. Within each, the fastest lead."""
    keys = -table["rate"].abs().fillna(0), table["lost"], table["alert"] == ""
    return table.iloc[np.lexsort(keys)]


def alert_notices(table: pd.DataFrame, noun: str) -> list[Notice]:
    """A warning that names the points on alert, if any is."""
    if (rows := by_urgency(table[table["alert"] != ""])).empty:
        return []
    times = tuple(map(plain_time, rows["time"]))
    named = some([f"{point} ({time})" for point, time in zip(rows["point"], times, strict=True)])
    reasons = "; ".join(dict.fromkeys("; ".join(rows["alert"].unique()).split("; ")))
    text = f"On alert ({reasons}), {len(rows):,} of {len(table):,} {noun}s: {named}."
    return [Notice("alert", "warning", text, tuple(rows["point"]), times)]


def _departed(names: pd.Series, time: np.ndarray, far: list[Mapping[str, Any]]) -> np.ndarray:
    """Which points' last readings are among these, unless they only undo the one before."""
    rows = pd.Index(names).get_indexer(pd.Index([one["point"] for one in far]))
    found, before = np.zeros(len(names), dtype=bool), np.zeros(len(names))
    for row, one in zip(rows, far, strict=True):
        if row >= 0:
            found[row] = before[row] * one["z"] >= 0 and plain_time(time[row]) == one["time"]
            before[row] = one["z"]
    return found


def _last_loaded(site: Site, xy: FloatArray, last: FloatArray) -> FloatArray:
    """The day on which each place's fill last changed, of the changes begun before it was read."""
    loaded, loading = np.full(len(last), -np.inf), site.loading
    if loading is not None:
        own = loading.of_places(xy, site.xy)
        for number, level in enumerate(loading.levels):
            rows, changes = own == number, np.diff(level.height, prepend=0) != 0
            begins, ends = np.append(level.time[0], level.time[:-1])[changes], level.time[changes]
            loaded[rows] = np.append(-np.inf, ends - 1e-3)[np.searchsorted(begins, last[rows])]
    return loaded
