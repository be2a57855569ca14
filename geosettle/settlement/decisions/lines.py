"""Profiles along lines, and contours."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from contourpy import contour_generator

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid, round_size
from geosettle.settlement.decisions.question import Question
from geosettle.settlement.forecasts.maps import krige_grid

MAX_LEVELS = 500
_STATIONS_A_LINE, _MOST_STATIONS = 200, 50_000
_CONTOUR_CELLS = 1_000_000


def profile(question: Question, lines: gpd.GeoDataFrame, shapes: np.ndarray) -> gpd.GeoDataFrame:
    """A row for each day and station. `shapes` are the lines in the frame's metres."""
    frame = question.model.site.frame
    shapes = shapely.line_merge(shapes, directed=True)
    lengths = shapely.length(shapes)
    rough = max(lengths.max() / _STATIONS_A_LINE, lengths.sum() / _MOST_STATIONS)
    step = round_size(rough, up=False)
    stations = [np.append(np.arange(0, length - step / 100, step), length) for length in lengths]
    line = np.repeat(np.arange(len(shapes)), [len(one) for one in stations])
    chainage = np.concatenate(stations).round(9)
    xy = shapely.get_coordinates(shapely.line_interpolate_point(shapes[line], chainage))
    found = question.forecaster(question.queries)(xy)
    if (empty := np.isnan(found.mean[0])).any():
        raise InputError(
            f"Row {line[empty.argmax()] + 1} of the lines reaches where a covariate has no value, "
            f"{chainage[empty.argmax()]:g} m along."
        )
    x, y = frame.unproject(xy, frame.map_crs).T
    columns = lines.drop(columns=lines.active_geometry_name).iloc[line].reset_index(drop=True)
    points = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=frame.map_crs)
    where = {"line": line + 1, "chainage": chainage, "x": x, "y": y}
    return question.table(points, where | {"time": question.times, **found.band()})


def contours(
    question: Question, grid: Grid, interval: float, threads: int | None
) -> gpd.GeoDataFrame:
    """Lines of the mean at multiples of `interval`, traced on at most a million cells."""
    grid, site = coarser(grid), question.model.site
    counts, levels, shapes = [], [], []
    for query in question.queries:
        values = krige_grid(question.kriger([query]), site, grid, threads)[0, 0]
        heights, traced = trace(grid, values, interval, question.unit)
        levels += heights
        shapes += traced
        counts.append(len(traced))
    columns = {"time": question.times.repeat(counts), "level": np.array(levels, dtype=np.float64)}
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes), crs=grid.crs)


def trace(
    grid: Grid, values: FloatArray, interval: float, unit: str
) -> tuple[list[float], list[Any]]:
    """The level and the shape of each contour of a map."""
    if not 0 < interval < math.inf:
        raise InputError(f"The contour interval must be a positive number, not {interval:g}.")
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low > MAX_LEVELS * interval:
        top = f"{float(f'{high:.4g}'):g} {unit}".strip()
        raise InputError(
            f"The map runs from {low:.4g} to {top}, which is more than {MAX_LEVELS} contours "
            f"{interval:g} apart. Give a wider interval."
        )
    levels: list[float] = []
    shapes: list[Any] = []
    if min(grid.shape) > 1 and high - low > 1e-6 * interval:
        x, y = np.moveaxis(grid.centres(), 2, 0)
        tracer = contour_generator(x, y, np.ma.masked_invalid(values), line_type="Separate")
        for level in interval * np.arange(np.ceil(low / interval), high / interval):
            traced = [shapely.linestrings(one) for one in tracer.lines(level)]  # type: ignore[arg-type]
            shapes += traced
            levels += [float(f"{level:.12g}")] * len(traced)
    return levels, shapes


def coarser(grid: Grid) -> Grid:
    """A grid of at most a million cells, each a square of this one's."""
    factor = math.ceil(math.sqrt(grid.width * grid.height / _CONTOUR_CELLS))
    return grid.part((0, 0), [math.ceil(n / factor) for n in grid.shape], (factor, factor))
