"""Average settlement and volume by polygon.

The average over an area A has the variance A⁻² ∬ cov(x, x') dx dx'. The polygon is cut
into pieces, each standing at its centroid. A piece's covariance with itself is taken between
places inside it, so the nugget averages out, as it does in the ground.
"""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray, Progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.patches import AnySurface
from geosettle.settlement.decisions.question import Question
from geosettle.settlement.decisions.release import release_columns
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.interface import Kriger

MAX_POLYGONS = 20_000
_NAMING = ("zone", "name", "label", "id", "plot", "point", "site")
_FEWEST_PIECES, _MOST_PIECES = 32, 768
# Pieces are this much smaller than both the correlation length and the plates' spacing.
_FINENESS = 8
# Two places drawn from a square of side one are 0.52 apart on average.
_LAGS = 0.5214 * np.array([[0.92, 0.39], [-0.39, 0.92]])
# No piece may stand exactly on a plate, whose own nugget it would take for the whole of it.
_NUDGE = SAME_PLACE * np.array([1.3, 0.7])


@dataclass(frozen=True)
class Pieces:
    """The centroids (n, 2), shares of the area, and widths and heights (n, 2) of some pieces."""

    xy: FloatArray
    shares: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, polygon: Any, side: float) -> "Pieces":
        """Halve the largest pieces of a polygon until they are no longer than `side`."""
        pieces = np.array([polygon])
        while True:
            bounds = shapely.bounds(pieces)
            sizes = bounds[:, 2:] - bounds[:, :2]
            longest = sizes.max(axis=1)
            cut = longest > longest.max() / 1.5
            fine = longest.max() <= side and len(pieces) >= _FEWEST_PIECES
            if fine or len(pieces) + cut.sum() > _MOST_PIECES or longest.max() < 10 * SAME_PLACE:
                break
            halves = np.array([bounds[cut], bounds[cut]])
            rows, axis = np.arange(cut.sum()), sizes[cut].argmax(axis=1)
            middle = bounds[cut][rows, axis] + longest[cut] / 2
            halves[0, rows, axis + 2] = halves[1, rows, axis] = middle
            parts = shapely.intersection(pieces[cut], shapely.box(*np.moveaxis(halves, 2, 0)))
            pieces = np.append(pieces[~cut], _polygonal(parts[shapely.area(parts) > 0]))
        areas = shapely.area(pieces)
        xy = shapely.get_coordinates(shapely.centroid(pieces)) + _NUDGE
        return cls(xy, areas / areas.sum(), sizes)

    def variance(self, surface: AnySurface) -> float:
        """The variance of a surface's average over the pieces."""
        covariance = surface.covariance(self.xy, self.xy)
        halves = self.sizes * _LAGS[:, None] / 2
        within = np.mean([surface.paired(self.xy - h, self.xy + h) for h in halves], axis=0)
        np.fill_diagonal(covariance, np.fmin(within, covariance.diagonal()))
        return max(float(self.shares @ covariance @ self.shares), 0.0)


def piece_side(model: Estimate) -> float:
    """The size of piece that follows both the ground and the plates."""
    spacing = np.ptp(model.site.xy, axis=0).max() / np.sqrt(len(model.site.xy))
    return min(model.correlation.kernel.length, spacing) / _FINENESS


def extreme_places(shape: Any, points: FloatArray) -> FloatArray:
    """Where a polygon's extremes often are: along its edge, at its corners, and at its points."""
    along = np.linspace(0, 1, 64)
    edge = shapely.line_interpolate_point(shapely.boundary(shape), along, normalized=True)
    corners = shapely.get_coordinates(shape.convex_hull)
    inside = points[shapely.contains_xy(shape, *points.T)]
    thinned = (some[:: 1 + len(some) // 256] for some in (corners, inside))
    return np.vstack([shapely.get_coordinates(edge), *thinned])


def polygon_statistics(
    question: Question,
    polygons: gpd.GeoDataFrame,
    shapes: np.ndarray,
    release: Kriger | None,
    progress: Progress,
) -> gpd.GeoDataFrame:
    """A row for each polygon and day. `shapes` are the polygons in the frame's metres."""
    model, site, limit = question.model, question.model.site, question.limit
    if len(shapes) > MAX_POLYGONS:
        raise InputError(f"There are {len(shapes):,} polygons, and the limit is {MAX_POLYGONS:,}.")
    side, floored = piece_side(model), question.floored(question.queries)
    settlement = question.kriger(question.settlements) if question.of == "residual" else None
    totals, dates, days = [], [], len(question.days)
    surfaces = [model.posterior.surface(query) for query in floored.queries]
    averages, results = np.zeros((2, len(surfaces), len(shapes))), np.zeros((3, days, len(shapes)))
    for row, shape in enumerate(shapes):
        pieces = Pieces.of(shape, side)
        xy = np.vstack([pieces.xy, extreme_places(shape, site.xy)])
        everywhere = np.stack([surface.at(xy) for surface in surfaces], axis=1)
        inside = everywhere[..., : len(pieces.xy)]
        if np.isnan(inside).any():
            raise InputError(
                f"Row {row + 1} of the polygons reaches where a covariate has no value."
            )
        averages[..., row] = inside[0] @ pieces.shares, [*map(pieces.variance, surfaces)]
        results[:2, :, row] = np.nanmin(everywhere[0, :days], 1), np.nanmax(everywhere[0, :days], 1)
        if limit is not None:
            results[2, :, row] = floored.distribution(*inside).chance_over(limit) @ pieces.shares
        settled = settlement(pieces.xy)[0] if settlement else inside[0, :days]
        totals.append(settled @ pieces.shares)
        if release is not None:
            dates.append(release_columns(question, release, xy, pieces.shares))
        progress("Polygons", row + 1, len(shapes))
    found, (minimum, maximum, share_over) = floored.distribution(*averages), results
    area = shapely.area(shapes)
    columns = {"area": area, "time": question.times, **found.band()}
    columns |= {"minimum": minimum, "maximum": maximum}
    if site.unit:
        scale = area * METRES[site.unit]
        columns |= {"volume": scale * found.mean, "volume_variance": scale**2 * found.variance}
        columns["fill_volume"] = scale * np.transpose(totals)
    if limit is not None:
        columns |= {"exceedance": found.chance_over(limit), "share_over": share_over}
    for name in dates[0] if dates else ():
        columns[name] = np.column_stack([one[name] for one in dates])
    return question.table(polygons, columns)


def feature_names(layer: pd.DataFrame) -> list[str]:
    """From the first likely column that names each feature differently, or else its row."""
    columns = {str(name).lower(): layer[name] for name in layer}
    likely = [columns[name] for name in _NAMING if name in columns]
    for column in [*likely, *filter(pd.api.types.is_string_dtype, columns.values())]:
        if column.notna().all() and column.is_unique:
            return [*map(name_text, column)]
    return [str(row + 1) for row in range(len(layer))]


def name_text(name: Any) -> str:
    """A name as it was typed, though it may have been read as a number."""
    return "" if pd.isna(name) else f"{name:g}" if isinstance(name, float) else str(name).strip()


def _polygonal(shapes: np.ndarray) -> np.ndarray:
    """The shapes without the lines and points that a cut along an edge leaves."""
    for row in np.flatnonzero(shapely.get_type_id(shapes) == 7):
        parts = shapely.get_parts(shapes[row])
        shapes[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes
