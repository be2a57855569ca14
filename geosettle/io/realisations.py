"""Realisations as one GeoTIFF, streamed band by band.

Its bands are stored apart, where a Cloud Optimized GeoTIFF would mix them in every tile. So one
realisation can be written, or shown in a GIS, without the others in memory.
"""

import errno
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError

from geosettle._types import Progress, no_progress
from geosettle.errors import InputError
from geosettle.geostat.grid import TILE, Grid
from geosettle.io.rasters import _CACHE_BYTES, NODATA, Layer, _check_space
from geosettle.io.styles import write_style
from geosettle.settlement.simulation import Realisations

NAME = "realisations"


def write_realisations(
    folder: Path, realisations: Realisations, progress: Progress = no_progress
) -> None:
    """Write ``realisations.tif`` and its style into a staging folder."""
    grid, count = realisations.grid, realisations.count
    bands = tuple(f"{realisations.time}, realisation {number + 1}" for number in range(count))
    layer = Layer(NAME, realisations.unit or "", bands)
    _check_space(folder, grid, [layer])
    low, high = np.inf, -np.inf
    progress("Simulating", 0, count)
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PAM_ENABLED="NO"),
            _create(folder / f"{NAME}.tif", grid, layer) as file,
        ):
            for band, values in enumerate(realisations, 1):
                empty = np.isnan(values)
                if not (valid := values[~empty]).size:
                    raise InputError("No cell of the map has a value of every covariate.")
                low, high = min(low, valid.min()), max(high, valid.max())
                values[empty] = NODATA
                file.write(values, band)
                file.update_tags(
                    band,
                    STATISTICS_MINIMUM=valid.min(),
                    STATISTICS_MAXIMUM=valid.max(),
                    STATISTICS_MEAN=valid.mean(dtype=np.float64),
                    STATISTICS_STDDEV=valid.std(dtype=np.float64),
                    STATISTICS_VALID_PERCENT=100 * valid.size / values.size,
                )
                progress("Simulating", band, count)
    except (rasterio.errors.RasterioError, CPLE_BaseError) as error:
        cause = error.__cause__ or error
        raise OSError(
            errno.EIO, f"a raster could not be written; is the disk full? ({cause})"
        ) from None
    write_style(folder / f"{NAME}.qml", layer.ramp, float(low), float(high), layer.unit)


def _create(path: Path, grid: Grid, layer: Layer) -> Any:
    file = rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=grid.width,
        height=grid.height,
        count=len(layer.bands),
        dtype="float32",
        crs=rasterio.crs.CRS.from_wkt(grid.crs.to_wkt()),
        transform=grid.transform,
        nodata=NODATA,
        tiled=True,
        # A tile's sides are multiples of 16, and a small grid has no use for a large one.
        blockxsize=min(TILE, -(-grid.width // 16) * 16),
        blockysize=min(TILE, -(-grid.height // 16) * 16),
        interleave="band",
        compress="DEFLATE",
        zlevel=1,
        predictor=3,
        bigtiff="IF_SAFER",
    )
    file.descriptions = layer.bands
    file.units = (layer.unit,) * len(layer.bands)
    return file
