"""What leaves a result: one date of a map as a GeoTIFF or as contours, and the points' status."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio.errors
from rasterio.enums import Resampling
from rasterio.windows import Window

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.frame import positions
from geosettle.geostat.grid import Grid, Tile, open_raster, round_size
from geosettle.io.folders import move_together, read_summary, scratch_folder
from geosettle.io.rasters import RasterLayer, write_rasters
from geosettle.io.spreadsheets import write_workbook
from geosettle.io.tables import write_csv
from geosettle.io.vectors import read_written, write_layers
from geosettle.settlement.decisions.lines import coarser, trace
from geosettle.settlement.decisions.status import COLUMNS, by_urgency
from geosettle.settlement.results.stored import POINTS
from geosettle.timeline import plain_time

_USUAL_CONTOURS = 15
_TIMES = ("time", "release", "release_half", "counted_from")


def export_geotiff(folder: Path, name: str, time: str, path: Path) -> dict[str, Any]:
    """Write one band of the map `name`, and beside it its sd as ``*_sd.tif`` if that is stored.

    Each is labelled with its time and its unit, and has a style.
    """
    source, band, unit = _band(folder, name, time, path)
    prefix = "" if name == "mean" else f"{name}_"
    spreads = (source.with_stem(prefix + kind) for kind in ("sd", "variance"))
    spread = next((file for file in spreads if file.exists()), None)
    sd_path, grid = path.with_stem(f"{path.stem}_sd"), Grid.like(source)
    files = {"map": path} | ({"sd": sd_path} if spread else {})
    targets = {f"{key}.tif": file for key, file in files.items()}
    targets |= {f"{key}.qml": file.with_suffix(".qml") for key, file in files.items()}
    _refuse_own_files(folder, *targets.values())

    def tiles(file: Path, key: str) -> Iterator[tuple[Tile, dict[str, FloatArray]]]:
        with open_raster(file) as raster:
            for tile in grid.tiles():
                window = Window.from_slices(*tile.slices)
                values = raster.read(band, window=window, masked=True).filled(np.nan)
                root = key == "sd" and file.stem.endswith("variance")
                yield tile, {key: np.sqrt(values) if root else values}

    with scratch_folder(path.parent) as scratch:
        write_rasters(scratch, grid, [RasterLayer("map", unit, (time,))], tiles(source, "map"))
        if source.with_suffix(".qml").exists():
            shutil.copyfile(source.with_suffix(".qml"), scratch / "map.qml")
        if spread:
            layer = RasterLayer("sd", unit, (time,), "uncertainty")
            write_rasters(scratch, grid, [layer], tiles(spread, "sd"))
        move_together({file: targets[file.name] for file in sorted(scratch.iterdir())})
    return {"files": [str(file) for file in files.values()]}


def export_contours(
    folder: Path, name: str, time: str, path: Path, interval: float | None = None
) -> dict[str, Any]:
    """Write a GeoPackage with the layer `contours`. By default the interval is a round one."""
    source, band, unit = _band(folder, name, time, path)
    if name == "release":
        raise InputError("The map of release holds dates, which have no contours.")
    grid = coarser(fine := Grid.like(source))
    factor = round(math.sqrt(grid.transform.determinant / fine.transform.determinant))
    with open_raster(source) as raster:
        window = Window(0, 0, factor * grid.width, factor * grid.height)
        read = raster.read(
            band,
            window=window,
            out_shape=grid.shape,
            boundless=factor > 1,
            masked=True,
            resampling=Resampling.average,
        )
    values = read.astype(np.float64).filled(np.nan)
    if interval is None:
        interval = round_size(float(read.max() - read.min()) / _USUAL_CONTOURS or 1)
    levels, shapes = trace(grid, values, interval, unit)
    if not shapes:
        raise InputError(f"There are no contours: the map passes no multiple of {interval:g}.")
    columns = {"time": time, "level": levels, "unit": unit}
    write_layers(path, {"contours": gpd.GeoDataFrame(columns, geometry=shapes, crs=grid.crs)})
    return {"files": [str(path)], "at": time, "interval": interval, "unit": unit}


def write_status(path: Path, status: pd.DataFrame, unit: str | None) -> None:
    """The layer `status` as a spreadsheet, alerts first: a workbook if it is named .xlsx."""
    rows, (x, y) = by_urgency(status), positions(status).T
    table = pd.DataFrame(rows[list(COLUMNS)]).assign(x=x[rows.index], y=y[rows.index])
    units = {"settlement": f"settlement ({unit})", "rate": f"rate ({unit}/day)"} if unit else {}
    write = write_workbook if path.suffix.lower() == ".xlsx" else write_csv
    write(path, table.round({"rate": 9}).rename(columns=units))


def stored_layer(folder: Path, name: str, **options: Any) -> gpd.GeoDataFrame:
    """A layer of a result, which is empty if it is not there."""
    try:
        return read_written(folder / POINTS, name, **options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        return gpd.GeoDataFrame()


def plain_table(layer: pd.DataFrame) -> pd.DataFrame:
    """Without its geometry, and with its times as the user would type them."""
    table = pd.DataFrame(layer).select_dtypes(exclude="geometry")
    for name in table:
        if name in _TIMES or table[name].dtype.kind == "M":
            table[name] = table[name].map({t: plain_time(t) for t in table[name].dropna().unique()})
    return table


def _band(folder: Path, name: str, time: str, target: Path) -> tuple[Path, int, str]:
    """The file of a map, the number of a time's band, and its unit."""
    if f"{name}.tif" not in read_summary(folder)["files"]:
        raise InputError(f"{folder} holds no map named {name}.")
    _refuse_own_files(folder, target)
    with open_raster(source := folder / f"{name}.tif") as raster:
        if time not in raster.descriptions:
            raise InputError(f"{source} has no band for {time}.")
        return source, raster.descriptions.index(time) + 1, raster.units[0] or ""


def _refuse_own_files(folder: Path, *targets: Path) -> None:
    own = {(folder / name).resolve() for name in (*read_summary(folder)["files"], "summary.json")}
    for target in (target for target in targets if target.resolve() in own):
        raise InputError(f"{target} is part of the result. Choose another name.")
