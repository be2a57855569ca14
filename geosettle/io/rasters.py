"""The one way to write a raster: Float32 Cloud Optimized GeoTIFFs, streamed tile by tile."""

import errno
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.windows import Window

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.grid import TILE, Grid, Tile
from geosettle.io.folders import remove
from geosettle.io.styles import write_style

# Lower than any value that a map can hold, and understood by programs that mishandle NaN.
NODATA = float(np.finfo(np.float32).min)
# GDAL's default block cache is 5% of the machine's memory, and would grow with the grid.
_CACHE_BYTES_A_BAND, _MOST_CACHE_BYTES = 6 << 20, 32 << 20
_CLOUD_OPTIMIZED = {
    "driver": "COG",
    "compress": "DEFLATE",
    "level": 1,
    "predictor": "YES",
    "blocksize": TILE,
    "overview_resampling": "AVERAGE",
    "bigtiff": "IF_SAFER",
    "num_threads": "ALL_CPUS",
}


@dataclass(frozen=True)
class RasterLayer:
    """One GeoTIFF: its name without a suffix, its unit, its bands' descriptions and its ramp."""

    name: str
    unit: str
    bands: tuple[str, ...]
    ramp: str = "amount"


def write_raster(folder: Path, grid: Grid, layer: RasterLayer, values: FloatArray) -> None:
    """Write an array (rows, columns) or (bands, rows, columns) that is NaN where it has no data."""
    write_rasters(folder, grid, [layer], [(grid.whole, {layer.name: values})])


def write_rasters(
    folder: Path,
    grid: Grid,
    layers: Sequence[RasterLayer],
    tiles: Iterable[tuple[Tile, Mapping[str, FloatArray]]],
) -> None:
    """Write each layer and its style from tiles that hold an array for each layer's name.

    `folder` should be a staging folder: the files are not whole until this returns.
    """
    _check_space(folder, grid, layers)
    # GDAL makes a Cloud Optimized GeoTIFF only as a copy of a finished raster.
    drafts = {layer: folder / f"{layer.name}.draft" for layer in layers}
    with _writing(max((len(layer.bands) for layer in layers), default=1)):
        with ExitStack() as stack:
            files = [stack.enter_context(_tiled(drafts[layer], grid, layer)) for layer in layers]
            for tile, arrays in tiles:
                window = Window.from_slices(*tile.slices)
                for layer, file in zip(layers, files, strict=True):
                    file.write(_stored(arrays[layer.name]).reshape(-1, *tile[2:]), window=window)
        for path in drafts.values():
            rasterio.shutil.copy(path, path.with_suffix(".tif"), **_CLOUD_OPTIMIZED)
            remove(path)
            _require_every_block(path.with_suffix(".tif"))


def write_bands(folder: Path, grid: Grid, layer: RasterLayer, bands: Iterable[np.ndarray]) -> None:
    """Write a layer from whole Float32 bands, one at a time.

    A Cloud Optimized GeoTIFF keeps each cell's bands together, which would need them all in
    memory, so this is a plain tiled one.
    """
    _check_space(folder, grid, [layer])
    packed = {"compress": "DEFLATE", "zlevel": 1, "predictor": 3}
    with _writing(1), _tiled(folder / f"{layer.name}.tif", grid, layer, **packed) as file:
        for number, values in enumerate(bands, 1):
            file.write(_stored(values), number)


def _stored(values: np.ndarray) -> np.ndarray:
    values = values.astype(np.float32, copy=False)
    return np.where(np.isfinite(values), values, NODATA)


@contextmanager
def _tiled(path: Path, grid: Grid, layer: RasterLayer, **options: Any) -> Iterator[Any]:
    """A tiled GeoTIFF to write to, which on closing gets its statistics and its style."""
    with rasterio.open(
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
        bigtiff="IF_SAFER",
        **options,
    ) as file:
        yield file
        file.descriptions, file.units = layer.bands, (layer.unit,) * len(layer.bands)
    _require_every_block(path)
    with rasterio.open(path, "r+") as file:
        file.stats()
        low, high = value_range(file)
    write_style(path.with_suffix(".qml"), layer.ramp, low, high, layer.unit)


def value_range(file: Any) -> tuple[float, float]:
    """The least and the greatest value of all an open raster's bands, by its stored statistics."""
    ends = ("STATISTICS_MINIMUM", "STATISTICS_MAXIMUM")
    bands = map(file.tags, file.indexes)
    found = [float(tags[end]) for tags in bands for end in ends if end in tags]
    return min(found, default=np.nan), max(found, default=np.nan)


def _require_every_block(path: Path) -> None:
    """GDAL does not always pass on a failure to write a block, which then reads as nodata."""
    with rasterio.open(path) as file:
        places = [place for place, _ in file.block_windows()]
        bands = file.indexes if file.profile["interleave"] == "band" else [1]
        size = sum(file.block_size(band, *place) for band in bands for place in places)
    if size > path.stat().st_size:
        raise rasterio.errors.RasterioIOError("blocks are missing")


@contextmanager
def _writing(bands: int) -> Iterator[None]:
    cache = min(bands * _CACHE_BYTES_A_BAND, _MOST_CACHE_BYTES)
    try:
        with rasterio.Env(GDAL_CACHEMAX=cache, GDAL_PAM_ENABLED="NO", COG_TMP_COMPRESSION="NONE"):
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError) as error:
        cause = f"a raster could not be written; is the disk full? ({error.__cause__ or error})"
        raise OSError(errno.EIO, cause) from None


def _check_space(folder: Path, grid: Grid, layers: Sequence[RasterLayer]) -> None:
    sizes = [4 * grid.width * grid.height * len(layer.bands) for layer in layers]
    needed, free = 1.4 * (sum(sizes) + max(sizes, default=0)), shutil.disk_usage(folder).free
    if needed > free:
        factor = np.ceil(np.sqrt(needed / max(free, 1)))
        raise InputError(
            f"The maps need up to {needed / 1e6:,.0f} MB, and the disk has {free / 1e6:,.0f} MB "
            f"free. Make room, or use cells {factor:g} times as wide."
        )
