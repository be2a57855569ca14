"""Backtests: forecast from the readings up to a cut-off, and score against those after it."""

from dataclasses import replace
from os import PathLike
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import IntArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.geostat.patches import clusters
from geosettle.geostat.squares import even_rows
from geosettle.notices import Notices
from geosettle.settlement.forecasts.fit import Fit, estimate, fit
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.forecasts.surveys import expected_at, set_against
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.validation import classic
from geosettle.settlement.validation.later import Later, later_readings
from geosettle.settlement.validation.mapping import FEWEST_POINTS, check_map
from geosettle.settlement.validation.outcome import (
    BACKTEST,
    LEFT_OUT,
    LISTED_ONLY,
    MAP,
    WORST,
    Validation,
    scores_by_point,
    scores_of,
)
from geosettle.timeline import When

_MOST_SINGLE_FOLDS, _FOLDS = 60, 10
# Folds are fitted until they have had this many points between them.
_POINTS_REFITTED = 10_000
_MOST_COMPARED, _WORST_LISTED = 2000, 50
# Above this, it would take longer than the rest of a report.
_MOST_PUBLISHED = 20_000
# Above so many points a brief test grows as their cube root, in clusters of this size.
_ALL_TESTED, _CLUSTER = 4000, 250


def validate(
    readings: gpd.GeoDataFrame | Stack,
    until: When | None = None,
    *,
    leave_out: bool = True,
    progress: Progress = no_progress,
    **options: Any,
) -> Validation:
    """Score a model beside the published method and plate-by-plate fits.

    `until` is the cut-off, by default the survey two thirds of the way through. With `leave_out`,
    each plate's later readings are also forecast from the other plates alone, and the map is set
    beside ordinary kriging. `options` are those of `geosettle.fit`.
    """
    if "out" in options or isinstance(readings, str | PathLike):
        raise InputError("This works in memory. For files, call geosettle.settlement.validate.")
    return validate_fit(fit(readings, progress=progress, **options), until, leave_out, progress)


def validate_fit(
    whole: Fit, until: When | None, leave_out: bool, progress: Progress, *, brief: bool = False
) -> Validation:
    """`validate`, given the fit to all the readings, which says which of them are sound.

    If it is `brief`, it takes only clusters of a large site, and the published method only if the
    readings are few.
    """
    site, name = whole.model.site, whole.model.site.options.model
    if until is None:
        until = site.timeline.time(site.survey_days[max((2 * len(site.survey_days)) // 3 - 1, 0)])
    options = replace(site.options, start=site.timeline.start, until=until)
    notes, tested = Notices(), site
    most = round(_ALL_TESTED * (site.count / _ALL_TESTED) ** (1 / 3) / _CLUSTER)
    if brief and site.count > max(_ALL_TESTED, most * _CLUSTER):
        tested = site.take(rows := clusters(site.xy, most, _CLUSTER))
        early = estimate(site.take(rows, options), progress, None)
        text = f"It took {len(rows):,} of the {site.count:,} points, in {most} compact clusters"
        notes.note("tested-sample", f"{text} spread over the site. `validate` takes them all.")
    else:
        early = fit(site.given, progress=progress, **vars(options)).model
    later = later_readings(whole.model, tested, early.site, notes)
    found = expected_at(early, later.day, later.row, early.site.xy[later.row])
    z = found.normal_score(later.value)
    points = scores_by_point(early.site, later.row, later.value - found.mean, z)

    every = points.index.to_numpy()
    compared = every[even_rows(len(every), _MOST_COMPARED)]
    worst = np.setdiff1d(points.nlargest(_WORST_LISTED, "rmse").index, compared)
    listed = _listed(early, later, found, compared).assign(test=BACKTEST, method=name)
    tables = [listed, _listed(early, later, found, worst).assign(test=WORST, method=name)]
    rivals: dict[str, Estimate] = {}
    if name != "log-time" and not (brief and early.site.reading_count > _MOST_PUBLISHED):
        few = compared if early.site.count > _MOST_COMPARED else np.arange(early.site.count)
        rivals = classic.published(early, few, notes)
    tables += [set_against(one, listed.assign(method=method)) for method, one in rivals.items()]
    tables += classic.plate_by_plate(early, listed.drop(columns=["lower", "upper", "z"]))
    backtest = scores_of(pd.concat(tables).dropna(subset="mean"), BACKTEST)
    if len(compared) < len(every):
        own = Scores.of(later.value, found.mean, found.variance, z)
        backtest = {name: own, name + LISTED_ONLY: backtest.pop(name), **backtest}
        notes.note(
            "scored-sample",
            f"All {len(every):,} points fitted are scored. The other methods are compared at "
            f"{len(compared):,} of them, spread evenly.",
        )
        rivals = {}  # which know only those points, and so cannot be tested between them
    left_out: dict[str, Scores] = {}
    if leave_out and early.site.count < FEWEST_POINTS:
        text = f"Leaving plates out needs {FEWEST_POINTS} plates or more."
        notes.note("leave-out-untested", text)
    elif leave_out and len(rows := np.setdiff1d(later.row, _zeroed_late(early))):
        folds = _folds(rows, early.site.count)
        for method, one in {name: early, **rivals}.items():
            left_out[method], table = _leave_out(one, early, later, folds, progress)
            tables.append(table.assign(test=LEFT_OUT, method=method))
        if (tried := sum(map(len, folds))) < len(rows):
            text = f"{tried:,} of {len(rows):,} points were forecast from the others."
            notes.note("leave-out", text)
    if leave_out and site.count >= FEWEST_POINTS:
        try:
            table, note = check_map(whole.model, progress)
            tables.append(table)
            notes.append(note)
        except InputError as error:
            notes.note("map-untested", f"The map is not tested. {error}")
    notes += whole.model.unusable
    forecasts = pd.concat([one for one in tables if len(one)], ignore_index=True)
    forecasts, cut = forecasts.dropna(subset="mean"), site.timeline.plain(site.timeline.day(until))
    maps = scores_of(forecasts, MAP)
    return Validation(Fit(early), cut, backtest, left_out, forecasts, tuple(notes), points, maps)


def _listed(model: Estimate, later: Later, found: Distribution, rows: IntArray) -> gpd.GeoDataFrame:
    """The later readings of some points, with their forecasts."""
    at = np.isin(later.row, rows)
    later, found = later.take(at), found.take(at)
    return later.table(model.site).assign(**found.band(), z=found.normal_score(later.value))


def _zeroed_late(model: Estimate) -> IntArray:
    """The rows of the points whose readings no map can foretell, as they have their own zero."""
    if model.late is not None:
        return model.late
    runs = ((rows, model.site.series_of(rows)) for rows in model.site.chunks())
    return np.concatenate([rows[series.datum[series.first] > 0] for rows, series in runs])


def _folds(rows: IntArray, count: int) -> list[IntArray]:
    """Each plate alone or, on a large site, as many of its tenths as there is time for."""
    if len(rows) <= _MOST_SINGLE_FOLDS:
        return list(rows[:, None])
    return [rows[fold::_FOLDS] for fold in range(np.clip(_POINTS_REFITTED // count, 1, _FOLDS))]


def _leave_out(
    model: Estimate, early: Estimate, later: Later, folds: list[IntArray], progress: Progress
) -> tuple[Scores, gpd.GeoDataFrame]:
    """Forecast the points of each fold from the others, with the hyperparameters held."""
    site, later = model.site, later.take(np.isin(later.row, np.concatenate(folds)))
    parts = np.empty((4, len(later.row)))
    for done, rows in enumerate(folds, 1):
        progress(f"Leaving plates out ({site.options.model})", done, len(folds))
        kept = np.setdiff1d(np.arange(site.count), site.rows_of(early.site.all_names[rows]))
        others = estimate(site.take(kept), no_progress, model)
        own = later.take(at := np.isin(later.row, rows))
        found = expected_at(others, own.day, np.full(len(own.row), -1), early.site.xy[own.row])
        parts[:, at] = [*vars(found).values()]
    found, rows = Distribution(*parts), np.unique(later.row)
    scores = Scores.of(later.value, found.mean, found.variance, found.normal_score(later.value))
    return scores, _listed(early, later, found, rows[even_rows(len(rows), _MOST_COMPARED)])
