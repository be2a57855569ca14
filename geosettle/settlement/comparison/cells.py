"""A raster's cells beside the forecast: aligned, and without what is not settlement."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from geosettle._types import BoolArray, FloatArray, Progress
from geosettle.constants import MAD_TO_SD, METRES
from geosettle.errors import InputError
from geosettle.geostat.parallel.threads import blas_for
from geosettle.settlement.comparison import alignment, wording
from geosettle.settlement.comparison.blocks import MOST_BLOCKS
from geosettle.settlement.comparison.earthworks import COLUMNS, find_earthworks
from geosettle.settlement.comparison.observed import Observed, SurveyRaster, period
from geosettle.settlement.comparison.robust import nmad
from geosettle.settlement.comparison.shift import find_shift
from geosettle.settlement.comparison.survey_error import SurveyError
from geosettle.settlement.forecasts.krigers import kriger, require_map
from geosettle.settlement.forecasts.maps import krige_grid
from geosettle.settlement.posterior.distribution import Distribution, Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site import sources
from geosettle.settlement.site.site import Site
from geosettle.timeline import FINAL

# A lift's thickness is known to about this share of itself.
_FILL_SD = 0.05
# Plates in a line enclose too little of a survey to stand for its site.
_LEAST_AMONG = 0.2


def observe_raster(
    model: Estimate, survey: SurveyRaster, since: float, accuracy: float | None, progress: Progress
) -> tuple[Observed, BoolArray, pd.DataFrame]:
    """The cells of a raster that are on the site, where they are on its grid, and what is left out.

    `accuracy` is that of each raster.
    """
    site, grid, day = model.site, survey.grid, _day(model.site, survey, since)
    forecast = _forecast(model, survey, since, day, progress)
    stable = np.zeros(grid.shape, dtype=bool) if survey.stable is None else survey.stable
    progress("Aligning the survey", 0, 1)
    xy = site.frame.metres(grid.centres().reshape(-1, 2), grid.crs).reshape(*grid.shape, 2)
    corners = site.frame.metres(grid.place(*(np.eye(3, 2) + np.divide(grid.shape, 2)).T), grid.crs)
    steps = corners[:2] - corners[2]
    cell, fill = float(np.sqrt(abs(np.linalg.det(steps)))), np.zeros(grid.shape)
    if elevations := survey.pair is not None:
        mapped = np.isfinite(forecast.mean)
        fill[mapped] = _fill_placed(site, xy[mapped], since, day)
    surveyed, shift = _shifted(survey, forecast.mean - fill, steps)
    if not (used := np.isfinite(surveyed - forecast.mean) & ~stable).any():
        raise InputError(f"{survey.source}: the raster has no value on the site.")
    values = np.where(used, surveyed + fill, np.nan)
    stated = None if accuracy is None else float(accuracy * np.sqrt(1 + elevations))
    own = _cell_noise(values - forecast.mean) if stated is None else stated
    centre, plane = xy[used].mean(axis=0), None
    with blas_for(MOST_BLOCKS):
        if survey.stable is not None:
            still = stable & np.isfinite(surveyed)
            plane, own = alignment.on_stable(site, xy[still], surveyed[still], centre, stated)
        elif elevations:
            residual = (values - forecast.mean)[used]
            fill_sd = _FILL_SD * fill[used]
            plane = alignment.on_plates(model, (since, day), xy[used], residual, own, fill_sd, cell)
            plane = plane or alignment.on_itself(xy[used], residual, centre)
    error = SurveyError.common(model.survey_sd) if plane is None else plane.error
    if plane is not None:
        values[used] -= plane.at(xy[used])
    if fill.any():
        # A plan says only roughly where and when, so each cell shows whether it got its fill.
        misfit = [
            ndimage.uniform_filter(np.nan_to_num(np.abs(values - forecast.mean - less)), 3)
            for less in (0, fill)
        ]
        unfilled = misfit[1] < misfit[0]
        values, fill = values - fill * unfilled, fill * ~unfilled
    sd = np.sqrt(forecast.variance + own**2 + sum(error.sills) + (_FILL_SD * fill) ** 2)
    drop, on_site = values, int(used.sum())
    earthworks = pd.DataFrame(columns=COLUMNS)
    if plane is None:
        # A raster in the wrong unit, or from the wrong date, is not one great earthwork.
        residual = (values - forecast.mean)[used]
        drop, sd = values - np.median(residual), np.maximum(sd, nmad(residual))
    if site.unit is not None:
        lengths = (METRES[site.unit] * one for one in (drop, forecast.mean, sd))
        works, earthworks = find_earthworks(grid, cell, *lengths)
        if not (used := used & ~works).any():
            raise InputError(
                f"{survey.source}: all of the site changed by far more than any settlement. Check "
                "the unit (--unit), and that the forecast knows of the fill (--loads)."
            )
    count, filled = int(used.sum()), np.count_nonzero(fill[used]) * cell**2
    sought = np.ones(count, dtype=bool) if survey.bounded else _among_plates(site, xy[used])
    aligned = None if plane is None else plane.to_json() | shift
    notices = [
        *survey.notices,
        *wording.of_alignment(aligned, site.unit),
        *wording.of_error(own, error, site.unit, stated=accuracy is not None),
        *wording.of_margin(count - int(sought.sum())),
        *wording.of_works([*earthworks["volume"]], on_site - count, filled),
    ]
    observed = Observed(
        xy=xy[used],
        day=np.full(count, day),
        since=np.full(count, since),
        settlement=values[used],
        **vars(forecast.take(used)),
        own_sd=np.full(count, own),
        fill_sd=_FILL_SD * np.abs(fill[used]),
        error=error,
        latest=sought,
        alignment=aligned,
        notices=notices,
    )
    progress("Aligning the survey", 1, 1)
    return observed, used, earthworks


def _among_plates(site: Site, xy: FloatArray) -> BoolArray:
    """The cells that are surely on the site. Ground beyond its edge would drown what is on it."""
    hull = shapely.multipoints(site.xy[~sources.cells(site)]).convex_hull
    spacing = np.sqrt(hull.area / np.sum(~sources.cells(site)))
    inside = shapely.contains_xy(hull.buffer(spacing / 4), *xy.T)
    return inside if inside.mean() > _LEAST_AMONG else np.ones(len(xy), dtype=bool)


def _day(site: Site, survey: SurveyRaster, since: float) -> float:
    require_map(site)
    if (day := site.timeline.day(survey.time)) == FINAL:
        raise InputError("A survey has a date or a day number, and 'final' is neither.")
    if day <= np.nan_to_num(since):
        times = (site.timeline.describe(float(np.nan_to_num(time))) for time in (day, since))
        raise InputError("The survey's time, {}, must be later than {}.".format(*times))
    if survey.pair is not None and np.isnan(since):
        raise InputError("Two rasters of elevation need the time of the first, `counted_from`.")
    return day


def _forecast(
    model: Estimate, survey: SurveyRaster, since: float, day: float, progress: Progress
) -> Distribution:
    floored = Floored.of(model.posterior, [period(since, day)])
    maps = krige_grid(kriger(model, floored.queries), model.site, survey.grid, progress=progress)
    return floored.distribution(*maps).take(0)


def _fill_placed(site: Site, xy: FloatArray, since: float, day: float) -> FloatArray | float:
    """The thickness that the forecast knows to have gone on, in its unit. Heights are in metres."""
    if (loading := site.loading) is None or site.unit is None:
        return 0.0
    placed = np.array([level.at(day) - level.at(since) for level in loading.levels])
    return placed[loading.of_places(xy, site.xy)] / METRES[site.unit] if placed.any() else 0.0


def _shifted(
    survey: SurveyRaster, expected: FloatArray, steps: FloatArray
) -> tuple[FloatArray, dict[str, Any]]:
    """The survey's values without any shift, and that shift. `steps` are a row's and a column's."""
    if survey.stable is not None:
        expected = np.where(survey.stable, 0, np.nan)
    pair, stable = survey.pair, survey.stable is not None
    if pair is None or (found := find_shift(pair, expected, stable=stable)) is None:
        return survey.values, {"shift": None, "shift_sd": None}
    cells, covariance = found
    sd = float(np.sqrt(np.trace(steps.T @ covariance @ steps)))
    values = pair.drop(cells) if cells.any() else survey.values
    return values, {"shift": (cells @ steps + 0.0).tolist(), "shift_sd": sd}


def _cell_noise(residual: FloatArray) -> float:
    """The sd of white noise, from second differences, which have six times its variance."""
    bends = np.concatenate([np.diff(residual, 2, axis=axis).ravel() for axis in (0, 1)])
    bends = np.abs(bends[np.isfinite(bends)])
    return float(MAD_TO_SD * np.median(bends) / np.sqrt(6)) if bends.size else 0.0
