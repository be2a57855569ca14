"""A result's layers in a report. A column is written in one way, whichever table it is in."""

from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.geostat.frame import Frame
from geosettle.report.page import MOST_ROWS, Listing
from geosettle.report.wording import Amounts, chance, number, rough, share, when
from geosettle.settlement.decisions.polygons import feature_names

_TEXT = ("number", "extent", "kind", "point", "site", "zone", "scenario", "alert", "time", "rank")
_AMOUNTS = ("settlement", "read", "fitted", "mean", "residual", "minimum", "maximum", "sd")
_DIFFERENCES = ("difference", "excess", "size")
_FORMATS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("time", "counted_from"), when),
    **dict.fromkeys(("release", "release_half"), lambda t: "never" if pd.isna(t) else when(t)),
    **dict.fromkeys(("area", "height", "fill", "rate"), number),
    **dict.fromkeys(("volume", "fill_volume"), rough),
    **dict.fromkeys(("exceedance", "share_over", "reduction"), share),
    "rank": "#{}".format,
    "p": chance,
    "z": lambda z: number(z, 1, signed=True),
}
# Any other column is headed by its name.
_HEADINGS = {
    "settlement": "Measured",
    "mean": "Forecast",
    "band": "90%\u00a0band",
    "minimum": "Lowest",
    "maximum": "Highest",
    "area": "Area (m²)",
    "volume": "Volume (m³)",
    "fill_volume": "Make-up fill (m³)",
    "release": "All of it released",
    "release_half": "Half of it",
}


def table(
    rows: pd.DataFrame, names: str, amounts: Amounts, total: int = 0, **headings: str
) -> Listing:
    """Those of the columns `names` that the first rows have, under the usual `headings` or these.

    The column "band" runs from `lower` to `upper`. `total` counts the rows that there are in all.
    """
    rows, headings, columns = rows.head(MOST_ROWS), _HEADINGS | headings, {}
    if "lower" in rows:
        rows = rows.assign(band=[*map(amounts.between, rows["lower"], rows["upper"])])
    degrees = (crs := getattr(rows, "crs", None)) is not None and crs.is_geographic
    formats = _FORMATS | dict.fromkeys("xy", ("{:.6f}" if degrees else "{:.1f}").format)
    scaled = dict.fromkeys(_AMOUNTS, amounts.bare) | dict.fromkeys(_DIFFERENCES, amounts.signed)
    present = [name for name in names.split() if name in rows]
    for name in present:
        heading = headings.get(name, name.capitalize() if len(name) > 1 else name)
        write = scaled.get(name) or formats.get(name, str)
        columns[amounts.titled(heading) if name in scaled else heading] = map(write, rows[name])
    return Listing.of(columns, sum(name in _TEXT for name in present), total)


def in_metres(layer: gpd.GeoDataFrame, frame: Frame) -> np.ndarray:
    """A layer's shapes in a frame's metres."""
    return frame.shape(np.asarray(layer.geometry.values), layer.crs or frame.crs)


def by_time(layer: gpd.GeoDataFrame) -> dict[str, gpd.GeoDataFrame]:
    """A layer's rows for each time, as `when` words it, in the layer's own order."""
    times = layer["time"].map({time: when(time) for time in layer["time"].unique()})
    return {time: layer[times == time] for time in times.unique()}


def row_names(rows: pd.DataFrame, results_from: str) -> list[str]:
    """What to call a user's features, whose own columns come before that named `results_from`."""
    return feature_names(rows.iloc[:, : list(rows).index(results_from)])
