"""Opening the fits of formats 1 to 3, whose arrays are compressed text in tables of few rows."""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyproj import CRS

from geosettle.geostat.frame import parse_crs
from geosettle.settlement.legacy.opening import migrate, open_fit
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.covariates import Covariate
from geosettle.settlement.readings.spool import spool
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.results.sites import TABLES, grid_from_json
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite
from geosettle.settlement.site.tidy import tidy_readings
from geosettle.timeline import tidy_times


def open_older(summary: dict[str, Any], path: Path) -> Estimate:
    """`path` is the GeoPackage."""
    stored, used = summary["fit"], pyogrio.read_dataframe(path, layer="readings")
    if summary["format"] < 3:
        stored, arrays = migrate(stored, map(_of_points, _records(path, "stack")))
    elif sorted(arrays := _unpack_arrays(_records(path, "arrays"))) != stored["arrays"]:
        raise ValueError("the arrays differ")
    summary = summary | {"fit": stored}
    site = replace(_site(summary, path, used), convex=True)
    with site.solving():
        model = open_fit(site, summary, arrays, used)
    if (first := _layer(path, "forecast", max_features=1)) is not None and len(first):
        _require_one_run(model, first.iloc[0])
    return model


def _require_one_run(model: Estimate, stored: pd.Series) -> None:
    """These formats have no checksums, but two runs' files do not give the forecast of either."""
    query = Query.at(model.site.timeline.day(stored["time"]))
    mean, variance = model.posterior.at_points([query], model.site.rows_of([stored["point"]])).flat
    sd = stored["variance"] ** 0.5
    if max(abs(mean - stored["mean"]), abs(variance**0.5 - sd)) > 0.05 * sd + 1e-6 * abs(mean):
        raise ValueError("the forecasts differ")


def _layer(path: Path, name: str, **options: Any) -> Any:
    """A layer, or None if there is no such."""
    present = name in pyogrio.list_layers(path)[:, 0]
    return pyogrio.read_dataframe(path, layer=name, **options) if present else None


def _records(path: Path, layer: str) -> Iterator[dict[Any, Any]]:
    """The rows of a table, if it is there, each read when it is asked for."""
    rows = _layer(path, layer, columns=[], read_geometry=False, fid_as_index=True)
    for fid in () if rows is None else rows.index:
        yield from pyogrio.read_dataframe(path, layer=layer, fids=[fid]).to_dict("records")


def _site(summary: dict[str, Any], path: Path, used: gpd.GeoDataFrame) -> Site:
    stored, tables = summary["fit"], {name: _layer(path, name) for name in TABLES}
    crs, attrs = parse_crs(stored["crs"]), stored["input"] | {"unit": summary["unit"]}
    covariates = [
        Covariate(row["name"], grid_from_json(json.loads(row["grid"])), _unpack_array(row["cells"]))
        for row in _records(path, "covariates")
    ]
    options = Options(**stored["options"], **tables, covariates=covariates)
    if stored["stack_times"] is not None:
        times = tidy_times(pd.Series(stored["stack_times"]), "stack")
        stack = _unpack_stack(_records(path, "stack"), crs, times, attrs)
        return StackSite.of_stack(stack, options, stored["late"])
    table = pd.concat([used, _layer(path, "unused_readings")], ignore_index=True)
    table = table.set_crs(crs, allow_override=True)
    table.attrs = attrs
    site = Site.of(tidy_readings(table), options, stored["late"])
    counts = len(site.series), len(site.xy), (~used["blunder"]).sum()
    if counts != (len(used), summary["points"], summary["readings"]):
        raise ValueError("the counts differ")
    return site


def _of_points(record: dict[str, str]) -> dict[str, Any]:
    """The model's arrays in a row of the stack, where formats 1 and 2 keep them."""
    names = record.keys() & {"marks", "amplitude", "unrest", "statistics"}
    return {name: _unpack_array(record[name]) for name in names}


def _unpack_stack(
    records: Iterable[dict[str, str]], crs: CRS, times: pd.Series, attrs: dict[str, Any]
) -> Stack:
    """From a row for each run of points."""
    names: list[str] = []
    xy = []

    def blocks() -> Iterator[np.ndarray]:
        for record in records:
            names.extend(json.loads(record["names"]))
            xy.append(_unpack_array(record["xy"]))
            yield _unpack_array(record["readings"]).reshape(len(xy[-1]), len(times))

    values = spool(blocks(), len(times))
    return Stack(np.array(names, dtype=object), np.concatenate(xy), crs, times, values, attrs)


def _unpack_arrays(records: Iterable[dict[str, str]]) -> dict[str, np.ndarray]:
    """From a row for each part of each array."""
    parts: dict[str, list[np.ndarray]] = {}
    for record in records:
        parts.setdefault(record["name"], []).append(_unpack_array(record["part"]))
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def _unpack_array(text: str) -> np.ndarray:
    """From its type, its shape, and its bytes by zlib and Base64."""
    kind, sizes, packed = text.split(" ")
    dtype, shape = np.dtype(kind), [int(size) for size in sizes.split(",")]
    length = dtype.itemsize * int(np.prod(shape))
    data = zlib.decompressobj().decompress(base64.b64decode(packed), length or 1)
    return np.frombuffer(data, dtype).reshape(shape)
