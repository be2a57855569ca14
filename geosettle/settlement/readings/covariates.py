"""Rasters that explain part of the settlement, such as the thickness of the clay."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geosettle._types import BoolArray, FloatArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame, parse_crs, transform
from geosettle.geostat.grid import Grid, open_raster
from geosettle.io.tables import FilePath

MAX_CELLS_ACROSS = 1500


def is_undeclared_nodata(values: np.ndarray) -> BoolArray:
    """The values that programs write for "no data", and do not always declare."""
    usual = (-999, -9999, -32767, -32768, -99999, -999999)
    return np.isin(values, usual) | (np.abs(values) > 1e30)


@dataclass(frozen=True)
class Covariate:
    """A raster held in memory, NaN where it has no data. `geosettle.read_covariate` makes one."""

    name: str
    grid: Grid
    values: np.ndarray

    def sample(self, frame: Frame, xy: FloatArray) -> FloatArray:
        """Bilinear values at positions in a frame's metres; NaN in an empty cell or outside."""
        row, column = self.grid.index(frame.unproject(xy, self.grid.crs))
        height, width = self.values.shape
        inside = (row >= -0.5) & (row <= height - 0.5) & (column >= -0.5) & (column <= width - 0.5)
        row = np.clip(np.where(inside, row, 0), 0, height - 1)
        column = np.clip(np.where(inside, column, 0), 0, width - 1)
        inside &= np.isfinite(self.values[row.round().astype(int), column.round().astype(int)])
        total, weight = np.zeros((2, len(xy)))
        for r, down in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
            for c, across in ((np.floor(column), 1 - column % 1), (np.ceil(column), column % 1)):
                corner = self.values[r.astype(int), c.astype(int)]
                share = down * across * np.isfinite(corner)
                total += share * np.nan_to_num(corner, posinf=0, neginf=0)
                weight += share
        return np.divide(total, weight, out=np.full(len(xy), np.nan), where=inside)


def read_covariate(path: FilePath, around: gpd.GeoDataFrame) -> Covariate:
    """The first band of a raster in any CRS, over the points of `around` and as far again.

    More than 1,500 cells across are averaged down to that. A raster that states no CRS is taken
    to be in that of the points.
    """
    with open_raster(path) as source:
        crs = parse_crs(source.crs.to_wkt()) if source.crs else around.crs
        xy = transform(shapely.get_coordinates(around.geometry.values), around.crs, crs)
        whole = Grid(crs, source.transform, 1, 1)
        cells = np.column_stack(whole.index(xy)[::-1]) + 0.5
        margin = np.ptp(cells, axis=0).max() + 2
        limits = [source.width, source.height]
        low = np.floor(np.clip(cells.min(axis=0) - margin, 0, limits))
        size = np.ceil(np.clip(cells.max(axis=0) + margin, 0, limits)) - low
        if not (size > 0).all():
            raise InputError(f"{path}: the raster does not reach the plates. Check its CRS.")
        width, height = (math.ceil(n / max(size.max() / MAX_CELLS_ACROSS, 1)) for n in size)
        window = Window(*low, *size)
        read = partial(source.read, 1, window=window, out_shape=(height, width), masked=True)
        try:
            band = read(resampling=Resampling.nearest)
            # An average would take in values that mean "no data" and are not declared.
            if (undeclared := is_undeclared_nodata(band.filled(0))).any():
                band = np.ma.masked_where(undeclared, band)
            else:
                band = read(resampling=Resampling.average)
        except RasterioError as error:
            raise InputError(f"{path}: the raster is damaged ({error}).") from None
        values = band.astype(np.float64).filled(np.nan) * source.scales[0] + source.offsets[0]
    grid = whole.part(low[::-1], values.shape, size[::-1] / values.shape)
    return Covariate(Path(path).name, grid, values.astype(np.float32))
