"""The files of a shaking run: its stations and targets, and its result folder."""

import math
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.frame import crs_text
from geosettle.io.cells import names
from geosettle.io.folders import SUMMARY, read_summary
from geosettle.io.layout import Layout
from geosettle.io.rasters import RasterLayer
from geosettle.io.tables import FilePath, write_csv
from geosettle.io.vectors import points_of, read_layer
from geosettle.records import ACCELERATION, Records
from geosettle.shaking import Motions, ShakingFit, Spectrum, WaveModel

KIND = "shaking"

_STATION = ("station", "station_code", "sta", "target", *names.POINT)
_PARAMETERS = tuple(field.name for field in fields(WaveModel) if field.name != "spectrum")


def read_places(
    path: FilePath, *, crs: Any = None, layout: Layout | None = None, prefix: str | None = None
) -> gpd.GeoDataFrame:
    """Points with their own columns, indexed by name. Only with a `prefix` may names be lacking."""
    table = read_layer(path, "point", layout=layout)
    layer = points_of(table, crs=crs)
    column = table.find(*_STATION) if prefix else table.require(*_STATION)
    labels = table.text(column) if column else [f"{prefix}{row + 1}" for row in range(len(table))]
    layer.index = pd.Index(labels)
    table.refuse(layer.index.duplicated(), "an earlier row has the same name.", column)
    return layer


def at_the_surface(records: Records) -> Records:
    """Without KiK-net's borehole channels, where a station has both of its own."""
    deep = [n for n in records.names if records.in_borehole.get(n) and n.endswith(".1")]
    if not deep:
        return records
    kept = records.select([name for name in records.names if name not in deep])
    plain = {f"{name[:-1]}2": name[:-2] for name in deep}
    return replace(
        kept,
        names=tuple(plain.get(name, name) for name in kept.names),
        lon_lat={plain.get(name, name): place for name, place in kept.lon_lat.items()},
        notes=(*kept.notes, f"The borehole records of {len(deep)} station(s) were left out."),
    )


def stations_in(records: Records) -> gpd.GeoDataFrame:
    """The stations whose positions came with their records, indexed by name."""
    if unplaced := [name for name in records.names if name not in records.lon_lat]:
        raise InputError(f"The record {unplaced[0]} gives no position. Give --stations.")
    lon, lat = np.array([records.lon_lat[name] for name in records.names]).T
    return gpd.GeoDataFrame(index=records.names, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def write_motions(folder: Path, motions: Motions, start: float) -> None:
    """Write the time histories as tables that `read_records` reads. The first time is `start`."""

    def write(name: str, values: FloatArray, unit: str) -> None:
        headers = ["time (s)", *(f"{target} ({unit})" for target in motions.names)]
        table = np.column_stack([(start + motions.times).round(7), _seven_digits(values)])
        write_csv(folder / f"{name}.csv", pd.DataFrame(table, columns=headers))

    write("mean", motions.mean, "m/s2")
    write("variance", motions.variance, "m2/s4")
    for number, values in enumerate(motions.realisations, start=1):
        write(f"realisation_{number:03d}", values, "m/s2")


def _seven_digits(values: FloatArray) -> FloatArray:
    size = np.floor(np.log10(np.maximum(np.abs(values), 1e-12)))
    return np.rint(values * 10 ** (6 - size)) / 10 ** (6 - size)


def map_layers(fit: ShakingFit) -> list[RasterLayer]:
    """The mean and the standard deviation of each measure."""
    mean = "geometric mean" if fit.regional else "mean"
    kinds = (("mean", mean, "amount"), ("sd", "standard deviation", "uncertainty"))
    return [
        RasterLayer(f"{measure.name}_{suffix}", measure.unit, (f"{measure.title}: {title}",), ramp)
        for measure in fit.measures
        for suffix, title, ramp in kinds
    ]


def summarise(fit: ShakingFit) -> dict[str, Any]:
    """The fields of ``summary.json`` that describe the records and the wave. Null is infinite."""
    records, model, checks = fit.records, fit.model, fit.left_out
    several = len(records.names) > 1
    return {
        "unit": ACCELERATION,
        "crs": crs_text(fit.stations.crs),
        "stations": len(records.names),
        "samples": len(records.values),
        "time_step": records.time_step,
        "start": records.clock(records.start) if records.dated else records.start,
        **{n: v if math.isfinite(v := getattr(model, n)) else None for n in _PARAMETERS},
        "stationary": fit.stationary,
        "site_sd": fit.site_sd,
        "explained": float(checks["explained"].median()) if several else None,
        "coverage": float(checks["coverage"].mean()) if several else None,
        **({"regional": fit.regional.scores()} if fit.regional else {}),
        "spectrum": {"frequencies": model.spectrum.frequencies, "density": model.spectrum.density},
    }


def read_wave_model(folder: str | os.PathLike[str]) -> WaveModel:
    """The wave that ``geosettle shaking`` found, from its result folder."""
    summary = read_summary(folder)
    if summary.get("kind") != KIND:
        raise InputError(f"{folder}: holds a {summary.get('kind')} result, not one of shaking.")
    try:
        given = {n: math.inf if summary[n] is None else float(summary[n]) for n in _PARAMETERS}
        return WaveModel(Spectrum(**summary["spectrum"]), **given)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{Path(folder) / SUMMARY}: the wave is damaged ({error}).") from None
