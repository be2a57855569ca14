"""Maps of peak and RMS acceleration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid
from geosettle.shaking.estimation.peaks import PeakSampler
from geosettle.shaking.regional.measures import RegionalMeasures

MAX_CELLS = 25_000_000

_LATTICE = 1000
_REFINED = 2


@dataclass(frozen=True, eq=False)
class ShakingMaps:
    """Means and standard deviations in m/s², NaN outside the boundary.

    For a regional network, `others` holds more maps by name, such as ``sa_1s_mean``.
    """

    grid: Grid
    peak_mean: FloatArray
    peak_sd: FloatArray
    rms_mean: FloatArray
    rms_sd: FloatArray
    others: Mapping[str, FloatArray] = field(default_factory=dict)

    def __getitem__(self, name: str) -> FloatArray:
        return self.others[name] if name in self.others else getattr(self, name)


def check_grid(grid: Grid) -> None:
    """Refuse a grid that is too large to hold."""
    if grid.width * grid.height > MAX_CELLS:
        raise InputError(
            f"A grid of {grid.width:,} × {grid.height:,} cells is too large: maps of shaking "
            f"have at most {MAX_CELLS:,}. Use a larger --cell."
        )


def draw_maps(
    sampler: PeakSampler | RegionalMeasures,
    grid: Grid,
    frame: Frame,
    stations: FloatArray,
    progress: Progress,
) -> ShakingMaps:
    """Realisations at a lattice of cells that grows finer toward each station, and lines between.

    The maps bend sharply only at the stations, so their cost need not grow with the grid.
    """
    nodes = _nodes(grid, np.column_stack(grid.index(frame.unproject(stations, grid.crs))))
    statistics = sampler.statistics(frame.metres(grid.place(*nodes.T), grid.crs), progress)
    names = [name for name in statistics if name.endswith(("_mean", "_sd"))]
    values = np.column_stack([statistics[name] for name in names])
    # Kriged maps are many, and are stored in single precision in any case.
    maps: np.ndarray = np.empty((len(names), *grid.shape), float if len(names) == 4 else np.float32)
    between = LinearNDInterpolator(nodes, values)
    for tile in grid.tiles():
        maps[(..., *tile.slices)] = np.moveaxis(between(*np.mgrid[tile.slices]), -1, 0)
    maps[:, ~grid.mask()] = np.nan
    others = dict(zip(names[4:], maps[4:], strict=True))
    return ShakingMaps(grid, maps[0], maps[1], maps[2], maps[3], others)


def _nodes(grid: Grid, stations: FloatArray) -> IntArray:
    """The rows and columns of the cells at which realisations are drawn."""
    last = np.maximum(grid.shape, 2) - 1  # A single row of nodes would make no triangles.
    stride = max(1, math.ceil(math.sqrt(grid.width * grid.height / _LATTICE)))
    lattice = np.mgrid[0 : last[0] + stride : stride, 0 : last[1] + stride : stride]
    found, step = [lattice.reshape(2, -1).T, np.rint(stations)], stride
    around = np.mgrid[-_REFINED : _REFINED + 1, -_REFINED : _REFINED + 1].reshape(2, -1).T
    while step > max(1, stride // 16):
        step = math.ceil(step / 2)
        found.append((np.rint(stations / step)[:, None] + around).reshape(-1, 2) * step)
    return np.unique(np.vstack(found).clip(0, last).astype(np.intp), axis=0)
