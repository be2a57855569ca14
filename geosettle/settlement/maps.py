"""Evaluating a posterior on a grid, tile by tile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from geosettle._types import BoolArray, FloatArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid, Tile
from geosettle.geostat.threads import parallel_map
from geosettle.settlement.model import Kriger
from geosettle.settlement.site import Site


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


def masked(grid: Grid, site: Site) -> Grid:
    """The grid with its own boundary, or else one that leaves out ground far from the plates."""
    if grid.boundary is None:
        near = shapely.segmentize(site.near, site.near.length / 200)
        outline = shapely.transform(near, lambda xy: site.frame.unproject(xy, grid.crs))
        grid = replace(grid, boundary=outline)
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
    tiles = grid.tiles_for(len(site.xy)) if site.outline is None else list(grid.tiles())

    work = partial(_krige_tile, kriger, queries, site.frame, replace(grid, boundary=None))
    filled = False
    for done, result in enumerate(
        parallel_map(work, ((t, grid.mask(t)) for t in tiles), threads), 1
    ):
        progress("Kriging", done, len(tiles))
        filled = filled or not np.isnan(result[1][0]).all()
        yield result
    if not filled:
        raise InputError(
            "No cell has its centre on the site. Use smaller cells, or check the boundary."
        )


def _krige_tile(
    kriger: Kriger, queries: int, frame: Frame, grid: Grid, job: tuple[Tile, BoolArray]
) -> tuple[Tile, FloatArray, FloatArray]:
    tile, mask = job
    mean, variance = np.full((2, queries, *mask.shape), np.nan)
    if mask.any():
        mean[:, mask], variance[:, mask] = kriger(frame.metres(grid.centres(tile)[mask], grid.crs))
    return tile, mean, variance
