"""A site as JSON and arrays: the readings as they were given, and all that was stated of them."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

from geosettle.geostat.frame import crs_text, parse_crs
from geosettle.geostat.grid import Grid
from geosettle.notices import Notice
from geosettle.settlement.readings.covariates import Covariate
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.results.arrays import as_array, as_data
from geosettle.settlement.site.lifts import Loading
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite
from geosettle.timeline import plain_time

Arrays = Mapping[str, np.ndarray]
TABLES = ("loads", "driver")
"""The options that are stored as layers of their own."""

_NOTICES = {"warnings", "notes"}


def pack_site(site: Site) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """All but the `TABLES`."""
    options: dict[str, Any] = vars(site.options) | {"start": site.timeline.start}
    for name in ("start", "since", "until"):
        if options[name] is not None:
            options[name] = plain_time(site.timeline.moment(options[name]))
    covariates, given = options.pop("covariates"), site.given
    attrs = {name: one for name, one in given.attrs.items() if name != "unit" and _is_json(one)}
    for name in attrs.keys() & _NOTICES:
        attrs[name] = [one.to_json() if isinstance(one, Notice) else one for one in attrs[name]]
    state = {
        "crs": crs_text(given.crs),
        "input": attrs,
        "options": {name: value for name, value in options.items() if name not in TABLES},
        "covariates": [{"name": one.name, "grid": grid_to_json(one.grid)} for one in covariates],
        "convex": site.convex,
    }
    arrays = _pack_stack(given) if isinstance(given, Stack) else _pack_table(given)
    arrays |= {f"covariate {number}": one.values for number, one in enumerate(covariates)}
    loading = site.loading and site.loading.to_json()
    return state, arrays | {"late": as_array(site.late), "loading": as_array(loading)}


def unpack_site(
    state: dict[str, Any], arrays: Arrays, unit: str | None, tables: Mapping[str, pd.DataFrame]
) -> Site:
    """The inverse of `pack_site`."""
    crs, attrs = parse_crs(state["crs"]), state["input"] | {"unit": unit}
    for name in attrs.keys() & _NOTICES:
        attrs[name] = [Notice.from_json(n) if isinstance(n, dict) else n for n in attrs[name]]
    covariates = [
        Covariate(one["name"], grid_from_json(one["grid"]), arrays[f"covariate {number}"])
        for number, one in enumerate(state["covariates"])
    ]
    options = Options(**state["options"], **tables, covariates=covariates)  # type: ignore[arg-type]
    late, loading = as_data(arrays["late"]), as_data(arrays["loading"])
    if "values" in arrays:
        site: Site = StackSite.of_stack(_unpack_stack(arrays, crs, attrs), options, late)
    else:
        site = Site.of(_unpack_table(arrays, crs, attrs), options, late)
    loading = loading and Loading.from_json(loading)
    return replace(site, stored_loading=loading, convex=state["convex"])


def grid_to_json(grid: Grid) -> dict[str, Any]:
    """A grid as plain data."""
    return {
        "crs": crs_text(grid.crs),
        "transform": [getattr(grid.transform, name) for name in "abcdef"],
        "width": grid.width,
        "height": grid.height,
        "boundary": grid.boundary and shapely.to_wkt(grid.boundary, rounding_precision=-1),
    }


def grid_from_json(stored: dict[str, Any]) -> Grid:
    """The inverse of `grid_to_json`."""
    crs, boundary = parse_crs(stored["crs"]), shapely.from_wkt(stored["boundary"])
    return Grid(crs, Affine(*stored["transform"]), stored["width"], stored["height"], boundary)


def _pack_stack(stack: Stack) -> dict[str, np.ndarray]:
    names, times = as_array(stack.names.tolist()), stack.times.to_numpy()
    return {"names": names, "xy": stack.xy, "times": times, "values": stack.values}


def _unpack_stack(arrays: Arrays, crs: CRS, attrs: dict[str, Any]) -> Stack:
    names = np.array(as_data(arrays["names"]), dtype=object)
    return Stack(names, arrays["xy"], crs, pd.Series(arrays["times"]), arrays["values"], attrs)


def _pack_table(table: gpd.GeoDataFrame) -> dict[str, np.ndarray]:
    """A place is stored once for each run of rows at it, and a text once for its column."""
    xy = shapely.get_coordinates(table.geometry.values)
    runs = np.flatnonzero(np.diff(xy, axis=0, prepend=np.nan).any(axis=1))
    arrays = {"xy": xy[runs], "runs": np.diff(runs, append=len(xy))}
    for name, column in pd.DataFrame(table).drop(columns="geometry").items():
        if (values := column.to_numpy()).dtype.hasobject:
            values, texts = pd.factorize(values)
            arrays[f"texts {name}"] = as_array(texts.tolist())
        arrays[f"column {name}"] = values
    return arrays


def _unpack_table(arrays: Arrays, crs: CRS, attrs: dict[str, Any]) -> gpd.GeoDataFrame:
    columns = {}
    for name in (key.removeprefix("column ") for key in arrays if key.startswith("column ")):
        columns[name] = values = arrays[f"column {name}"]
        if f"texts {name}" in arrays:
            columns[name] = np.array([*as_data(arrays[f"texts {name}"]), None], object)[values]
    places = np.repeat(shapely.points(arrays["xy"]), arrays["runs"])
    table = gpd.GeoDataFrame(columns, geometry=places, crs=crs)
    table.attrs = attrs
    return table


def _is_json(value: Any) -> bool:
    """A user's own table may carry anything in its `attrs`."""
    try:
        return json.dumps(value, allow_nan=False) != "null"
    except (TypeError, ValueError):
        return False
