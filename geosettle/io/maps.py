"""Settlement maps as GeoTIFFs."""

from pathlib import Path

import numpy as np

from geosettle._types import FloatArray
from geosettle.io.folders import move_into_place, scratch_folder
from geosettle.io.rasters import Layer, write_rasters
from geosettle.io.tables import FilePath
from geosettle.settlement.maps import Maps


def write_geotiffs(maps: Maps, out: FilePath) -> None:
    """Write ``mean.tif``, ``variance.tif`` and ``sd.tif`` and their styles into a folder."""
    out, tiles = Path(out), [(maps.grid.whole, basic_values(maps.mean, maps.variance))]
    with scratch_folder(out) as scratch:
        write_rasters(scratch, maps.grid, basic_layers(maps.times, maps.unit), tiles)
        for file in sorted(scratch.iterdir()):
            move_into_place(file, out / file.name)


def basic_layers(times: tuple[str, ...], unit: str | None) -> list[Layer]:
    """The layers of the mean, the variance and the standard deviation."""
    return [
        Layer("mean", unit or "", times),
        Layer("variance", f"{unit}²" if unit else "", times, "uncertainty"),
        Layer("sd", unit or "", times, "uncertainty"),
    ]


def basic_values(mean: FloatArray, variance: FloatArray) -> dict[str, FloatArray]:
    """The arrays of `basic_layers`."""
    return {"mean": mean, "variance": variance, "sd": np.sqrt(variance)}
