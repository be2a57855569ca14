"""A result's rasters, read no finer than a page can show them."""

from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import rasterio
from scipy import ndimage

from geosettle._types import FloatArray
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid
from geosettle.io.rasters import value_range
from geosettle.io.styles import RAMPS
from geosettle.report.plan import View

_MOST_CELLS_ACROSS = 1000


@dataclass(frozen=True)
class Raster:
    """A GeoTIFF that `write_rasters` wrote. `low` and `high` are of all its bands, in full.

    `stops` are the values and colours of its own style, so that a picture and QGIS agree.
    """

    path: Path
    grid: Grid
    bands: tuple[str, ...]
    unit: str
    stops: list[tuple[float, str]]
    low: float
    high: float
    root: bool = False

    @classmethod
    def open(cls, path: Path) -> "Raster":
        with rasterio.open(path) as file:
            bands, unit = tuple(text or "" for text in file.descriptions), file.units[0] or ""
            items = ET.parse(path.with_suffix(".qml")).iter("item")
            stops = [(float(item.attrib["value"]), item.attrib["color"]) for item in items]
            return cls(path, Grid.like(path), bands, unit, stops, *value_range(file))

    @property
    def ramp(self) -> str:
        colours = {colour for _, colour in self.stops}
        return next((name for name, ramp in RAMPS.items() if set(ramp) <= colours), "amount")

    @property
    def styled(self) -> tuple[float, float]:
        """The values at the two ends of its ramp."""
        return self.stops[0][0], self.stops[len(RAMPS[self.ramp]) - 1][0]

    @property
    def name(self) -> str:
        return self.path.stem.replace("variance", "sd") if self.root else self.path.stem

    def rooted(self) -> "Raster":
        """A raster of variances as standard deviations, and any other as it is."""
        if not self.name.endswith("variance"):
            return self
        low, high = np.sqrt([self.low, self.high])
        return replace(self, unit=self.unit.removesuffix("²"), low=low, high=high, root=True)

    def ground(self, frame: Frame) -> FloatArray:
        """Positions (n, 2), in metres, that span the first band's values, or else the grid."""
        empty = np.isnan(self.read(0, 200))
        rows, columns = np.nonzero(~empty | empty.all())
        corners = np.concatenate([np.column_stack([rows, columns]) + side for side in (0, 1)])
        cells = corners * np.array(self.grid.shape) / empty.shape - 0.5
        return frame.metres(self.grid.place(*cells.T), self.grid.crs)

    def picture(self, band: int, view: View, columns: int, *, smooth: bool = True) -> FloatArray:
        """A band at each pixel of a view, NaN where it has none. `smooth` blends the cells."""
        values, centres = self.read(band), view.centres(columns)
        cells = self.grid.index(view.frame.unproject(centres.reshape(-1, 2), self.grid.crs))
        at = np.add(cells, 0.5) * (np.array(values.shape) / self.grid.shape)[:, None] - 0.5
        at, known = np.nan_to_num(at, nan=-9, posinf=-9, neginf=-9), np.isfinite(values)
        inside = ndimage.map_coordinates(known, at, order=0, mode="grid-constant")
        total, weight = (
            ndimage.map_coordinates(part, at[:, inside], order=int(smooth), mode="nearest")
            for part in (np.where(known, values, 0), known.astype(np.float64))
        )
        picture = np.full(len(inside), np.nan)
        picture[inside] = total / weight
        return picture.reshape(centres.shape[:2])

    def read(self, band: int, most: int = _MOST_CELLS_ACROSS) -> FloatArray:
        """A band, counted from 0, thinned to so many cells each way."""
        shape = tuple(min(size, most) for size in self.grid.shape)
        with rasterio.open(self.path) as file:
            values = file.read(band + 1, out_shape=shape, masked=True)
        return values.astype(np.float64).filled(np.nan) ** (0.5 if self.root else 1)
