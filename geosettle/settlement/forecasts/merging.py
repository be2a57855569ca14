"""Adding later readings to a site's own."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import IntArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.notices import Notice
from geosettle.settlement.forecasts.surveys import in_terms_of
from geosettle.settlement.readings.recipe import carried_over
from geosettle.settlement.readings.review import checked
from geosettle.settlement.readings.stack import Overlay, Stack, as_typed
from geosettle.settlement.site.positions import require_one_place
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.tidy import tidy_readings
from geosettle.timeline import plain_time

MOST_READINGS_LISTED = 1_000_000
_NOTHING_NEW = "The fit already holds every one of these readings."
# Later readings may leave a stack with this many cells for each reading.
_SPARSEST = 4
_MOST_ROWS = 20_000_000


def merge(
    site: Site, later: gpd.GeoDataFrame | Stack
) -> tuple[gpd.GeoDataFrame | Stack, gpd.GeoDataFrame]:
    """All the readings, and a table of those that are new.

    The later ones may repeat earlier ones, and have other points. A stack stays one if they fit in
    it. If the new ones are then too many for a table, it holds each point's last.
    """
    earlier = site.given
    if isinstance(later, Stack):
        site.timeline.days(later.times)
        if isinstance(earlier, Stack):
            return _in_a_stack(site, earlier, later)
        later = later.table()
    later = in_terms_of(site, tidy_readings(later))
    if not isinstance(earlier, Stack):
        return _in_a_table(site, earlier, later)
    points = len(earlier) + int(np.sum(site.rows_of(later["point"].unique()) < 0))
    cells = points * len(np.union1d(earlier.times, later["time"]))
    plain = later.columns.intersection(["fill", "accuracy"]).empty
    if plain and cells <= _SPARSEST * (earlier.values.size + len(later)):
        attrs = later.attrs | {"unit": site.unit or later.attrs.get("unit")}
        return _in_a_stack(site, earlier, replace(Stack.of(later), attrs=attrs))
    if earlier.values.size > _MOST_ROWS:
        raise InputError(
            "Readings with a fill, an accuracy or times of their own can join up to "
            f"{_MOST_ROWS:,} earlier readings, and there are {earlier.values.size:,}."
        )
    table, new = _in_a_table(site, earlier.table(), later)
    _check_review(earlier, table)
    return table, new


def _check_review(earlier: Stack, merged: gpd.GeoDataFrame | Stack) -> None:
    """The reader saw only the later readings, and their review may speak of any."""
    before = earlier.attrs.get("review", [])
    if ruled := merged.attrs.get("review", [])[len(before) :]:
        merged.attrs["review"] = before + checked(ruled, merged)


def _in_a_table(
    site: Site, earlier: gpd.GeoDataFrame, later: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    old = earlier.copy()
    # Readings that `until` set aside stay aside. Their fill heights still say what was planned.
    old.loc[site.timeline.days(old["time"]) > site.last, "settlement"] = np.nan
    known = old.dropna(subset="settlement")[["point", "time", "settlement"]]
    pairs = later.reset_index().merge(known, on=["point", "time"], suffixes=("", "_before"))
    pairs["same"] = ~(
        (pairs["settlement"] - pairs["settlement_before"]).abs()
        > 1e-9 * known["settlement"].abs().max()
    )
    repeated = pairs.groupby("index")["same"].any()
    if not repeated.all():
        row = pairs[pairs["index"] == repeated.idxmin()].iloc[0]
        raise _already_read(*row[["point", "time", "settlement_before", "settlement"]])
    new = later.drop(index=repeated.index)
    if new["settlement"].isna().all():
        raise InputError(_NOTHING_NEW)
    planned = old["fill"].notna() if "fill" in old else False
    if "fill" in new:
        # What was built replaces what was planned, up to each plate's latest height.
        latest = old["point"].map(new.dropna(subset="fill").groupby("point")["time"].max())
        overtaken = latest.notna() & (site.timeline.days(old["time"]) > site.last)
        overtaken[overtaken] = old["time"][overtaken] <= latest[overtaken]
        planned = planned & ~overtaken
    table = pd.concat([old[old["settlement"].notna() | planned], new], ignore_index=True)
    table.attrs = carried_over(earlier.attrs, later.attrs)
    return table, new.dropna(subset="settlement").reset_index(drop=True)


def _already_read(point: str, time: Any, before: float, now: float) -> InputError:
    return InputError(
        f"Plate {point} already has the reading {before:g} at {plain_time(time)}, and now has "
        f"{now:g}. To correct a reading, mend the first file and forecast again."
    )


def _in_a_stack(site: Site, old: Stack, later: Stack) -> tuple[Stack, gpd.GeoDataFrame]:
    unit = later.attrs.get("unit")
    factor = METRES[unit] / METRES[site.unit] if unit and site.unit else 1
    # Readings that `until` set aside stay aside.
    kept = old.times[site.timeline.days(old.times) <= site.last]
    both = Overlay([replace(old, times=kept), later])
    places = both.stated[len(old) :], both.xy[both.number[len(old) :]]
    metres = (site.frame.metres(xy, old.crs) for xy in places)
    require_one_place(np.linalg.norm(np.subtract(*metres), axis=1), later.names)
    every, latest, count = [], [], 0

    def admit(_: Stack, points: IntArray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        nonlocal count
        after = after * np.float32(factor)
        if (clash := np.abs(before - after) > 1e-6 * np.abs(before)).any():
            point, time = np.argwhere(clash)[0]
            name, when = both.names[points[point]], later.times.iloc[time]
            raise _already_read(name, when, before[point, time], after[point, time])
        row, time = np.nonzero(np.isnan(before) & ~np.isnan(after))
        cells = np.array([points[row], time, as_typed(after[row, time])])
        latest.append(cells[:, np.diff(row, append=-1) != 0])
        if (count := count + len(row)) <= MOST_READINGS_LISTED:
            every.append(cells)
        return after

    stack = both.joined(admit, attrs := carried_over(old.attrs, later.attrs))
    if not count:
        raise InputError(_NOTHING_NEW)
    _check_review(old, stack)
    if count > MOST_READINGS_LISTED:
        note = f"Of {count:,} new readings, each point's last is set against the earlier forecast."
        attrs["notes"] = [*attrs.get("notes", ()), Notice("departures-sampled", "note", note)]
    cells = np.hstack(latest if count > MOST_READINGS_LISTED else every)
    point, time = cells[:2].astype(np.intp)
    times = later.times.to_numpy(both.times.dtype)[time]
    return stack, stack.points(point).assign(time=times, settlement=cells[2])
