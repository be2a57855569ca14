"""A site's loading, from its table of loads or the fill heights beside its readings."""

from dataclasses import replace
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.notices import Notice, some
from geosettle.settlement.site.lifts import Level, Loading, surveyed_levels
from geosettle.settlement.site.sources import source_numbers
from geosettle.settlement.site.tidy import numbers
from geosettle.timeline import tidy_times

if TYPE_CHECKING:
    from geosettle.settlement.site.site import Site


def loading_of(site: "Site") -> tuple[Loading | None, list[str]]:
    """The loading, if any fill is given, and warnings.

    Loads that begin after the fill column's first lift continue it. Otherwise they take its place.
    """
    last = site.last
    surveyed = _surveyed(site)
    warnings: list[str] = []
    if site.options.loads is None:
        if surveyed is None:
            return None, []
        loading = Loading.by_plate(surveyed)
    else:
        loads = _tidy(site.options.loads, site)
        if surveyed is not None and any(level.at(loads["day"].min()) > 0 for level in surveyed):
            loading = _from_loads(loads, site, surveyed)
        else:
            loading = _from_loads(loads, site, None)
            if surveyed is not None:
                text = "The loads are used, and the readings' fill column is not."
                warnings.append(Notice("fill-unused", "warning", text, option="--fill-column"))
    levels = [loading.levels[number] for number in np.unique(loading.of_plate)]
    if not any(level.at(np.minimum(level.time, last)).any() for level in levels):
        if site.options.loads is None and not any(level.height.any() for level in levels):
            return None, []
        raise InputError(
            "No fill was placed before the last reading, so nothing shows how the ground answers "
            "to it. Give the fill heights from the start of loading, not only the planned ones."
        )
    if loading.zones is not None:
        ground = shapely.union_all(loading.zones).buffer(0.01)
        if outside := site.all_names[~shapely.contains_xy(ground, *site.xy.T)].tolist():
            text = f"In no load polygon, and so given the nearest: {some(outside)}."
            warnings.append(
                Notice("outside-load-polygons", "warning", text, outside, option="--loads")
            )
    return loading, warnings


def _surveyed(site: "Site") -> list[Level] | None:
    table = site.table
    if "fill" not in table:
        return None
    rows = pd.DataFrame(
        {
            "plate": pd.Index(site.plates["point"]).get_indexer(table["point"]),
            "day": site.timeline.days(table["time"]),
            "fill": table["fill"].clip(lower=0),
            "settlement": table["settlement"],
        }
    )
    rows = rows[(rows["plate"] >= 0) & rows["fill"].notna()]
    return surveyed_levels(rows, site.xy, site.last) if len(rows) else None


def _tidy(loads: pd.DataFrame, site: "Site") -> pd.DataFrame:
    if missing := [name for name in ("time", "fill") if name not in loads]:
        raise InputError(f"The loads have no column {' or '.join(missing)}.")
    if loads.empty:
        raise InputError("The loads have no rows.")
    day = site.timeline.days(tidy_times(loads["time"], "loads"))
    rows = pd.DataFrame({"day": day, "fill": numbers(loads["fill"], "loads").to_numpy()})
    if (bad := ~(rows["fill"] >= 0)).any():
        raise InputError(
            f"Row {np.argmax(bad) + 1} of the loads has no height, or one below zero. "
            "Give the whole height of the fill from that time, not the change."
        )
    if isinstance(loads, gpd.GeoDataFrame) and (loads.geom_type.str.contains("Polygon")).any():
        shapes = site.frame.shape(np.asarray(loads.geometry.values), loads.crs or site.table.crs)
        rows["polygon"] = shapely.to_wkb(shapely.make_valid(shapes))
        if (bad := ~(shapely.area(shapes) > 0)).any():
            raise InputError(f"Row {np.argmax(bad) + 1} of the loads has no polygon.")
    elif "point" in loads:
        rows["point"] = loads["point"].fillna("").astype(str).to_numpy()
        if unknown := sorted(set(rows["point"]) - {"", *site.table["point"], *site.all_names}):
            raise InputError(f"The loads name plates that have no readings: {some(unknown)}.")
    return rows.sort_values("day", kind="stable")


def _level(rows: pd.DataFrame) -> Level:
    return Level.of(rows["day"].to_numpy(), rows["fill"].to_numpy())


def _from_loads(loads: pd.DataFrame, site: "Site", surveyed: list[Level] | None) -> Loading:
    """`surveyed` holds each plate's level so far, if the loads only continue it."""
    if "polygon" in loads:
        groups = list(loads.groupby("polygon", sort=False))
        polygons = [shapely.from_wkb(polygon) for polygon, _ in groups]
        if surveyed is None:
            return Loading.by_polygon(polygons, [_level(rows) for _, rows in groups], site.xy)
        inside = np.array([shapely.intersects_xy(polygon, *site.xy.T) for polygon in polygons])
        each = [
            pd.concat([loads[:0], *(groups[k][1] for k in np.flatnonzero(over))])
            for over in inside.T
        ]
        number = np.arange(site.count)
    elif "point" in loads:
        own = dict(list(loads.groupby("point")))
        each = [*own.values(), own.get("", loads[:0])]
        number = pd.Index(list(own)).get_indexer(pd.Index(site.all_names)) % len(each)
        joined = (source_numbers(site.given.attrs, site.all_names) > 0) & (number == len(own))
        if joined.any() and not joined.all():
            # The marks of a survey that has joined have the fill of the nearest plate.
            number[joined] = number[~joined][KDTree(site.xy[~joined]).query(site.xy[joined])[1]]
        if surveyed is None and each[-1].empty and (bare := number == len(own)).any():
            raise InputError(
                f"The loads give no fill for {some(site.all_names[bare].tolist())}. Add rows for "
                "them, or rows with no plate's name, which serve for all the others."
            )
    else:
        each, number = [loads], np.zeros(site.count, np.intp)
    if surveyed is None:
        used, number = np.unique(number, return_inverse=True)
        loading = Loading.by_plate([_level(each[k]) for k in used])
        return replace(loading, of_plate=loading.of_plate[number])
    plans = (each[k].sort_values("day", kind="stable") for k in number)
    return Loading.by_plate(
        [
            level.continued(plan["day"].to_numpy(), plan["fill"].to_numpy())
            for level, plan in zip(surveyed, plans, strict=True)
        ]
    )


def driver_of(site: "Site") -> FloatArray | None:
    """The days and the values of the site's driver, if it has one. It must span the readings."""
    if (driver := site.options.driver) is None:
        return None
    if missing := [name for name in ("time", "value") if name not in driver]:
        raise InputError(f"The driver has no column {' or '.join(missing)}.")
    days = site.timeline.days(tidy_times(driver["time"], "driver"))
    values = numbers(driver["value"], "driver").groupby(days).mean().dropna()
    first, last = site.first, site.last
    slack = 0.1 * (last - first)
    if values.nunique() < 2:
        raise InputError("The driver's values never change, so it can explain nothing.")
    if values.index[0] > first + slack or values.index[-1] < last - slack:
        known, read = (
            " to ".join(map(site.timeline.describe, ends))
            for ends in (values.index[[0, -1]], (first, last))
        )
        raise InputError(f"The driver runs from {known}, and must span the readings, {read}.")
    return np.array([values.index, values], dtype=np.float64)
