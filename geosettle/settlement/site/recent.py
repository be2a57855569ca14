"""Each point's latest readings as they were given, with any that a review dropped."""

from collections.abc import Iterator
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.readings.spool import fetch
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite


class Recent(NamedTuple):
    """Some `points` at `xy`, and their readings' days and values (2, points, window).

    The latest comes first, and NaN stands for readings that a point does not have. `blocks` give
    these for run after run of the points, and `sample` for some that stand for them all.
    """

    points: gpd.GeoDataFrame
    xy: FloatArray
    sample: FloatArray
    blocks: Iterator[FloatArray]


def recent_readings(site: Site, window: int) -> Recent:
    """Readings of one point at one time are averaged. Those after `until` are not yet taken."""
    table = site.table.assign(day=site.timeline.days(site.table["time"]))
    until = np.inf if site.options.until is None else site.last
    table = table[table["settlement"].notna() & (table["day"] <= until)]
    means = table.groupby([pd.factorize(table["point"])[0], "day"])["settlement"].mean()
    row, day = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
    listed = _windows(window, row, day, means.to_numpy())
    if isinstance(site, StackSite):
        return Recent(site.all_points(), site.xy, listed, _of_stack(site, window))
    points = table.drop_duplicates("point")[["point", "geometry"]].reset_index(drop=True)
    return Recent(points, site.frame.locate(points, "readings"), listed, iter([listed]))


def _of_stack(site: StackSite, window: int) -> Iterator[FloatArray]:
    columns = slice(None if site.options.until is None else site.columns.stop)
    for rows in site.chunks():
        block = fetch(site.given.values, rows, columns)
        read = np.isfinite(block)
        read &= read[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1] <= window
        row, column = np.nonzero(read)
        yield _windows(window, row, site.days[column], block[read])


def _windows(window: int, row: IntArray, day: FloatArray, value: FloatArray) -> FloatArray:
    """From readings in the order of their rows, and then of time."""
    counts = np.bincount(row)
    back = np.cumsum(counts)[row] - 1 - np.arange(len(row))
    kept, both = back < window, np.full((2, len(counts), window), np.nan)
    both[:, row[kept], back[kept]] = day[kept], value[kept]
    return both
