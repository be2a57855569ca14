"""Comparing a forecast with a later survey."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.frame import crs_text, reproject
from geosettle.geostat.grid import Grid, surroundings
from geosettle.geostat.kriging import Network, krige
from geosettle.geostat.parallel.threads import blas_for
from geosettle.geostat.trend import Trend
from geosettle.notices import Notices, summary_fields
from geosettle.settlement.comparison.areas import Area, Departures, find_departures
from geosettle.settlement.comparison.blocks import Blocks
from geosettle.settlement.comparison.cells import observe_raster
from geosettle.settlement.comparison.observed import (
    Observed,
    SurveyRaster,
    observe_points,
    since_of,
)
from geosettle.settlement.comparison.offsets import align_points
from geosettle.settlement.comparison.rasters import Polygons, ground_of
from geosettle.settlement.comparison.wording import of_outcome, verdict
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.forecasts.maps import krige_grid, masked
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.site.positions import spans_a_map
from geosettle.settlement.site.site import Site
from geosettle.timeline import When

_SAMPLED_CELLS = 5000
_MOST_INTERPOLATED_CELLS = 1_000_000
# A survey that scatters this many times more than it should disagrees, though no area stands out.
_TOO_SCATTERED = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A survey against a forecast. A residual is the survey less the forecast.

    `summary` holds the fields of ``summary.json``, and `residuals`, `areas` and `earthworks` are
    its layers.
    `difference` is a map of the residuals on `grid`, or None for points at under three places.
    `z` is each cell's residual over its sd, or None for points.
    """

    summary: dict[str, Any]
    residuals: gpd.GeoDataFrame
    areas: gpd.GeoDataFrame
    grid: Grid | None
    difference: FloatArray | None
    z: FloatArray | None
    earthworks: gpd.GeoDataFrame | None = None

    def __repr__(self) -> str:
        scores = "{count} values, rmse {rmse:.3g}, bias {bias:.3g}".format_map(self.summary)
        return f"<Comparison: {scores}, {len(self.areas)} areas depart>"


def compare(
    fit: Fit,
    survey: gpd.GeoDataFrame | SurveyRaster,
    *,
    counted_from: When | None = None,
    accuracy: float | None = None,
    false_alarms: float = 0.05,
    grid: Grid | None = None,
    stable: Polygons = None,
    exclude: Polygons = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Set a later survey against a fit's forecast, and find the areas where it departs.

    Parameters
    ----------
    survey
        Readings, as `geosettle.fit` takes them, or a raster from `read_survey_raster`.
    counted_from
        The time from which the survey counts its settlement. By default, the start.
    accuracy
        The sd of one reading or cell in the fit's unit, and for elevations of each raster's. By
        default the plates' noise, or for a raster an estimate from neighbouring cells.
    false_alarms
        The chance of marking any area when the forecast is sound.
    grid
        The cells on which to interpolate the residuals of points.
    stable, exclude
        For points, polygons or their file: ground that did not move, and ground to leave out. A
        raster is given them when it is read.
    """
    model, site = fit.model, fit.model.site
    if not 0.001 <= false_alarms <= 0.5:
        raise InputError(f"The rate of false alarms is from 0.001 to 0.5, not {false_alarms:g}.")
    since = since_of(site, counted_from, accuracy)
    difference = z = earthworks = None
    if isinstance(survey, SurveyRaster):
        if stable is not None or exclude is not None:
            raise InputError("A raster is given `stable` and `exclude` by read_survey_raster.")
        observed, used, works = observe_raster(model, survey, since, accuracy, progress)
        grid, earthworks = survey.grid, _earthworks(site, survey.grid, works)
        difference, z = np.full((2, *used.shape), np.nan)
        difference[used] = observed.residual
        z[used] = observed.residual / np.sqrt(observed.total_variance)
        stride = math.ceil(math.sqrt(used.sum() / _SAMPLED_CELLS))
        row, column = np.nonzero(used)
        listed = ((row - row[0]) % stride == 0) & ((column - column[0]) % stride == 0)
        source, form = survey.source, survey.form
    else:
        observed = observe_points(model, survey, since, accuracy, ground_of(site, exclude))
        observed = align_points(model, observed, ground_of(site, stable))
        listed = np.ones(len(observed.xy), dtype=bool)
        source, form = survey.attrs.get("source"), "points"
    progress("Testing for departures", 0, 1)
    with blas_for(int(observed.latest.sum())):
        blocks = Blocks.of(model, observed)
        plates, pattern_only = len(site.xy), observed.pattern_only
        found = find_departures(blocks, false_alarms, plates, pattern_only=pattern_only)
        moran = blocks.morans_i()
    progress("Testing for departures", 1, 1)
    if difference is None:
        grid, difference = _interpolated(site, blocks, grid, progress)
    areas, z_scores = _areas(site, found.areas), observed.forecast.normal_score(observed.settlement)
    summary = {
        "model": site.options.model,
        "unit": site.unit,
        "crs": crs_text(site.frame.map_crs),
        "survey": {
            "source": source,
            "form": form,
            "first": site.timeline.plain(observed.day.min()),
            "last": site.timeline.plain(observed.day.max()),
            "counted_from": site.timeline.plain(0 if counted_from is None else since),
            "accuracy": float(np.median(observed.own_sd)),
            "accuracy_stated": accuracy is not None or "accuracy" in getattr(survey, "columns", ()),
            "correlated_sd": math.sqrt(sum(observed.error.sills)) if observed.error.sills else None,
            "correlation_range": observed.error.reach,
        },
        "alignment": observed.alignment,
        **asdict(Scores.of(observed.settlement, observed.mean, observed.total_variance, z_scores)),
        "bias_sd": found.bias_sd,
        **dict(zip(("morans_i", "morans_i_expected", "morans_i_p"), moran, strict=True)),
        "false_alarms": false_alarms,
        "threshold": found.threshold,
        "roughness": found.roughness,
        "areas": _records(areas),
        "earthworks": [] if earthworks is None else _records(earthworks),
        "smallest_change": _smallest(found.smallest, blocks),
        "agrees": areas.empty and found.scatter < _TOO_SCATTERED,
    }
    summary["verdict"] = verdict(summary)
    if fit.model.unusable:
        summary["agrees"] = False
        summary["verdict"] = "The forecast is not to be used, so the survey cannot confirm it."
    cautions = [*_cautions(observed, found), *model.unusable]
    summary |= summary_fields([*of_outcome(summary), *observed.notices, *cautions])
    residuals = _residuals(site, observed.take(listed), found.areas)
    return Comparison(summary, residuals, areas, grid, difference, z, earthworks)


def _records(layer: gpd.GeoDataFrame) -> list[dict[Any, Any]]:
    return layer.drop(columns="geometry").to_dict("records")


def _smallest(heights: dict[float, float], blocks: Blocks) -> dict[str, Any] | None:
    """For a patch about an eighth as wide as the survey, and for the others that were tried."""
    if not heights:
        return None
    wanted = np.sqrt(shapely.multipoints(blocks.xy).convex_hull.area) / 8
    every = [{"width": width, "change": change} for width, change in heights.items()]
    return min(every, key=lambda one: abs(one["width"] - wanted)) | {"by_width": every}


def _earthworks(site: Site, grid: Grid, works: pd.DataFrame) -> gpd.GeoDataFrame:
    crs = site.frame.map_crs
    outlines = gpd.GeoSeries(reproject(works.pop("geometry").to_numpy(), grid.crs, crs))
    works.insert(0, "number", works.index + 1)
    table = works.assign(x=outlines.centroid.x, y=outlines.centroid.y)
    return gpd.GeoDataFrame(table, geometry=outlines, crs=crs)


def _cautions(observed: Observed, found: Departures) -> Notices:
    cautions = Notices()
    ratio = float(observed.settlement @ observed.mean / (observed.mean @ observed.mean + 1e-300))
    if not 1 / 2.4 < ratio < 2.4 and abs(observed.residual.mean()) > 4 * found.bias_sd:
        cautions.warn(
            "out-of-scale",
            f"The survey is {ratio:.3g} times the forecast. Check its unit (--unit), its sign "
            "(--values), and the time from which it counts (--before-date).",
            option="--unit",
        )
    sds = observed.residual[observed.latest].mean() / found.bias_sd
    if abs(sds) > 2 and not (found.areas or observed.pattern_only):
        cautions.warn(
            "bias",
            f"As a whole the survey settled {'more' if sds > 0 else 'less'} than forecast, by "
            f"{abs(sds):.1f} standard deviations. That is short of a departure, but update the "
            "forecast before relying on it.",
        )
    if found.scatter >= _TOO_SCATTERED:
        cautions.warn(
            "scatter",
            f"The survey scatters about the forecast {found.scatter:.1f} times as much as the "
            "forecast's variance and the survey's accuracy allow. Areas were tested against that "
            "wider scatter. Check --accuracy, and do not rely on the forecast's band.",
            option="--accuracy",
        )
    return cautions


def _residuals(site: Site, observed: Observed, areas: list[Area]) -> gpd.GeoDataFrame:
    xy = observed.xy
    within = np.zeros(len(xy), dtype=np.int64)
    for number, area in enumerate(areas, 1):
        if area.extent == "patch":
            within[shapely.intersects_xy(area.outline, *xy.T) & (within == 0)] = number
    cells = np.arange(1, len(xy) + 1).astype(str)
    columns = {
        "point": cells if observed.names is None else observed.names,
        "time": site.timeline.times(observed.day),
        "settlement": observed.settlement,
        **observed.forecast.band(),
        "residual": observed.residual,
        "z": observed.forecast.normal_score(observed.settlement),
        "area": within,
    }
    points = gpd.points_from_xy(*site.frame.unproject(xy, site.frame.map_crs).T)
    return gpd.GeoDataFrame(columns, geometry=points, crs=site.frame.map_crs)


def _areas(site: Site, areas: list[Area]) -> gpd.GeoDataFrame:
    to_map = partial(site.frame.unproject, crs=site.frame.map_crs)
    rows = [
        (n, one.extent, one.excess, one.z, one.p, one.outline.area, *to_map(one.centre[None])[0])
        for n, one in enumerate(areas, 1)
    ]
    table = pd.DataFrame(rows, columns=["number", "extent", "excess", "z", "p", "area", "x", "y"])
    outlines = gpd.GeoSeries([shapely.transform(one.outline, to_map) for one in areas])
    return gpd.GeoDataFrame(table, geometry=outlines, crs=site.frame.map_crs)


def _interpolated(
    site: Site, blocks: Blocks, grid: Grid | None, progress: Progress
) -> tuple[Grid, FloatArray] | tuple[None, None]:
    """The residuals of points by ordinary kriging, which returns to their mean away from them."""
    if not (site.mappable and spans_a_map(blocks.xy)):
        return None, None
    near = surroundings(blocks.xy)
    crs = site.frame.map_crs if grid is None else grid.crs
    outline = site.frame.outline(near, crs)
    if grid is not None and grid.boundary is not None:
        both = outline.intersection(grid.boundary)
        outline = both if both.area else outline
    own = Grid.covering(outline.bounds, crs)
    if grid is not None and grid.width * grid.height <= _MOST_INTERPOLATED_CELLS:
        on_grid = outline.intersection(shapely.box(*grid.bounds)).area
        own = grid if on_grid > 20 * abs(grid.transform.determinant) else own
    grid = masked(replace(own, boundary=outline), site)
    correlation = Correlation(Exponential(2 * np.sqrt(near.area / len(blocks.xy))))
    exact = Gaussian(blocks.residual, np.zeros_like(blocks.covariance))
    surface = Network(blocks.xy, correlation, Trend.of(blocks.xy, 0)).universal(exact, sill=1.0)
    return grid, krige_grid(partial(krige, [surface]), site, grid, progress=progress)[0, 0]
