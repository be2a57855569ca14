"""Evaluating a posterior on a grid, tile by tile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from geosettle._types import BoolArray, FloatArray, Progress, no_progress
from geosettle.dates import parse_when
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import TILE, Grid, Tile
from geosettle.geostat.parallel.journal import resumable_map
from geosettle.geostat.parallel.threads import on_a_cluster
from geosettle.settlement.posterior.interface import Kriger
from geosettle.settlement.posterior.mapping import Mapper
from geosettle.settlement.site.site import Site

# In patches, a tile costs by its points. These keep the jobs even, and their rims and memory small.
_POINTS_A_TILE, _VALUES_A_TILE, _FEWEST_TILES = 30_000, 2_000_000, 8
_MOST_VALUES_IN_MEMORY = 250_000_000


@dataclass(frozen=True)
class Maps:
    """The mean and variance of true settlement, NaN outside the mask.

    The arrays are (rows, columns) for one time, and (times, rows, columns) for a list of times.
    Row 0 is the grid's first, which is north on a north-up grid.
    """

    grid: Grid
    times: tuple[str, ...]
    unit: str | None
    mean: FloatArray
    variance: FloatArray

    @property
    def sd(self) -> FloatArray:
        """The standard deviation."""
        return np.sqrt(self.variance)

    def to_xarray(self) -> Any:
        """An xarray dataset of `mean`, `variance` and `sd` on (time, y, x), which rioxarray reads.

        Maps of one time have no dimension of time. Times are dates or day numbers, or text if
        one of them is "final".
        """
        try:
            import xarray
        except ImportError:
            raise InputError("This needs xarray: pip install xarray") from None
        crs, t = self.grid.crs, self.grid.transform
        placing = crs.to_cf() | {"GeoTransform": " ".join(map(repr, t.to_gdal()))}
        times = list(self.times) if "final" in self.times else [*map(parse_when, self.times)]
        axes = ("time", "y", "x")[-self.mean.ndim :]
        coords = {"time": times if "time" in axes else times[0], "spatial_ref": ((), 0, placing)}
        if t.is_rectilinear and t.a:
            coords["x"] = t.c + t.a * (np.arange(self.grid.width) + 0.5)
            coords["y"] = t.f + t.e * (np.arange(self.grid.height) + 0.5)
        maps = {}
        for name, power in {"mean": "", "variance": "2", "sd": ""}.items():
            unit = {"units": self.unit + power} if self.unit else {}
            maps[name] = axes, getattr(self, name), unit, {"grid_mapping": "spatial_ref"}
        return xarray.Dataset(maps, coords)


def require_memory(grid: Grid, bands: int) -> None:
    """Refuse maps that are too large to hold."""
    if bands * grid.width * grid.height > _MOST_VALUES_IN_MEMORY:
        raise InputError(
            f"Maps held in memory are limited to {_MOST_VALUES_IN_MEMORY:,} values. Use "
            "larger cells, or `geosettle.forecast`, which streams them to disk."
        )


def masked(grid: Grid, site: Site) -> Grid:
    """The grid with its own boundary, or else one that leaves out ground far from the plates."""
    if grid.boundary is None:
        grid = replace(grid, boundary=site.frame.outline(site.near, grid.crs))
    placed = np.isfinite(shapely.get_coordinates(grid.boundary)).all()
    if not (placed and shapely.intersects(grid.boundary, shapely.box(*grid.bounds))):
        raise InputError("The grid does not reach the plates, or its boundary. Check their CRS.")
    return grid


def krige_tiles(
    kriger: Kriger,
    site: Site,
    grid: Grid,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Iterator[tuple[Tile, FloatArray, FloatArray]]:
    """Each tile with its means and variances (queries, rows, columns), NaN outside the mask."""
    queries = len(kriger(site.xy[:1])[0])
    tiles = _tiles(kriger, queries, site, grid)
    # A GeoTIFF's block can be compressed once all its tiles have come.
    tiles.sort(key=lambda tile: (tile.row // TILE, tile.column // TILE))
    mapper = kriger if isinstance(kriger, Mapper) and on_a_cluster() else None

    def job(tile: Tile) -> tuple[Tile, BoolArray, Kriger | None]:
        mask = grid.mask(tile)
        if mapper is None or not mask.any():
            return tile, mask, None
        return tile, mask, mapper.only_at(_places(site.frame, grid, tile, mask))

    sent = None if mapper else kriger
    work = partial(_krige_tile, sent, queries, site.frame, replace(grid, boundary=None))
    filled = False
    for done, (mean, variance) in enumerate(resumable_map("tile", work, tiles, job, threads)):
        progress("Kriging", done + 1, len(tiles))
        filled = filled or not np.isnan(mean[0]).all()
        yield tiles[done], mean, variance
    if not filled:
        raise InputError(
            "No cell has its centre on the site. Use smaller cells, or check the boundary."
        )


def krige_grid(
    kriger: Kriger,
    site: Site,
    grid: Grid,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> FloatArray:
    """`krige_tiles` in memory: the means and variances (2, queries, rows, columns)."""
    maps = np.empty((2, len(kriger(site.xy[:1])[0]), *grid.shape))
    for tile, *both in krige_tiles(kriger, site, grid, threads, progress):
        maps[:, :, *tile.slices] = both
    return maps


def _tiles(kriger: Kriger, queries: int, site: Site, grid: Grid) -> list[Tile]:
    size, cells = TILE, grid.width * grid.height
    most = min(_POINTS_A_TILE * cells / site.count, _VALUES_A_TILE / queries)
    # Small tiles pay only where all the sensors are kriged from, and most of them are far.
    if most >= TILE**2 and not (site.in_patches or isinstance(kriger, Mapper)):
        return grid.tiles_for(site.count)
    while size > 8 and size**2 > min(most, max(cells / _FEWEST_TILES, 64**2)):
        size //= 2
    return list(grid.tiles(size))


def _places(frame: Frame, grid: Grid, tile: Tile, mask: BoolArray) -> FloatArray:
    centres = grid.centres(tile)
    return frame.metres(centres.reshape(-1, 2) if mask.all() else centres[mask], grid.crs)


def _krige_tile(
    kriger: Kriger | None, queries: int, frame: Frame, grid: Grid, job: tuple[Tile, BoolArray, Any]
) -> tuple[FloatArray, FloatArray]:
    tile, mask, own = job
    maps = np.full((2, queries, *mask.shape), np.nan)
    if (kriger := own or kriger) and mask.any():
        found = np.concatenate(kriger(_places(frame, grid, tile, mask)))
        for band, values in zip(maps.reshape(-1, *mask.shape), found, strict=True):
            band[mask] = values
    return maps[0], maps[1]
