"""The main jobs: readings in and maps out, afresh or from a stored forecast."""

import inspect
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from geosettle._types import Progress
from geosettle.errors import InputError
from geosettle.io.folders import SUMMARY, check_result_folder, read_summary
from geosettle.jobs.keywords import job
from geosettle.jobs.options import switch
from geosettle.jobs.result import Result
from geosettle.settlement.forecasts.fit import Fit, fit, succeeding
from geosettle.settlement.jobs.durations import Workload, expect_reading
from geosettle.settlement.jobs.fitting import FitOptions
from geosettle.settlement.jobs.mapping import ForecastFolder, MapOptions, stored_grid
from geosettle.settlement.jobs.reading import ReadingsFiles, ReadOptions
from geosettle.settlement.jobs.surveys import SurveyOptions
from geosettle.settlement.jobs.writing import RunOptions, write_forecast
from geosettle.settlement.readings.review import checked, read_review
from geosettle.settlement.readings.stack import Stack, outline_of
from geosettle.settlement.results.checks import stored_checks
from geosettle.settlement.results.exports import stored_layer
from geosettle.settlement.results.stored import KIND, load_fit


@job
def forecast(
    readings: ReadingsFiles,
    *,
    mapping: MapOptions,
    fitting: FitOptions,
    reading: ReadOptions,
    run: RunOptions,
) -> Result:
    """Map settlement at any date, with its variance.

    READINGS is a table or a vector file of plates read again and again. The plainest is a CSV
    with the columns point,x,y,date,settlement. Several files, a folder or a zip are read as one.
    If the first is a result folder, its run is repeated, with any newer readings after it.
    """
    if (readings[0] / SUMMARY).is_file():
        # The options are checked and in their groups already, which `job` would do again.
        groups = {"mapping": mapping, "fitting": fitting, "reading": reading, "run": run}
        return inspect.unwrap(update)(readings[0], readings[1:], survey=SurveyOptions(), **groups)
    if not mapping.at:
        raise InputError("Say when to forecast with --at: a date, a day number or 'final'.")
    inputs = [*readings, *reading.inputs, *fitting.inputs, *mapping.inputs]
    check_result_folder(run.out, KIND, inputs)
    with run.working():
        expect_reading(run.progress, readings)
        table = reading.read_any_size(readings, run.progress)
        grid = mapping.grid(outline_of(table))
        run.expect_fit(work := Workload.of(table), grid, mapping)
        with run.resumable(work, inputs, mapping, fitting, reading):
            fitted = fit(table, progress=run.progress, **fitting.keywords(table, reading))
            return write_forecast(fitted, grid, mapping, run, inputs)


@job
def update(
    folder: ForecastFolder,
    new_readings: ReadingsFiles = (),
    *,
    survey: SurveyOptions,
    hold: Annotated[
        bool, switch("Keep the hyperparameters, and update the posterior alone.")
    ] = False,
    mapping: MapOptions,
    fitting: FitOptions,
    reading: ReadOptions,
    run: RunOptions,
) -> Result:
    """Add a survey to a stored fit, and flag readings that depart from its forecast.

    DIR is the result of `forecast` or of an earlier `update`. Its options, times, grid, maps and
    layers are used again unless others are given, and NEW_READINGS are read as its first file was.
    They may also be a raster of settlement, or with --before one of elevations.
    With none, the run is repeated: for other times or maps, or under another review.
    """
    files = new_readings
    inputs = [folder, *files, *survey.inputs, *reading.inputs, *fitting.inputs, *mapping.inputs]
    check_result_folder(run.out, KIND, inputs)
    with run.working(), ExitStack() as stack:
        expect_reading(run.progress, files)
        earlier, stored = load_fit(folder), read_summary(folder)
        site, mapping = earlier.model.site, mapping.repeating(stored, folder)
        if not mapping.at:
            raise InputError(
                f"{folder} holds no forecast to repeat. Say when to forecast with --at."
            )
        mapping.check(site.table)
        keywords = fitting.keywords(site.outline, reading)
        earlier_grid = stored_grid(folder, stored)
        new = survey.to_join(files, earlier, earlier_grid, reading, run.progress) if files else None
        run.expect_fit(work := Workload.of_site(site), earlier_grid, mapping)
        stack.enter_context(run.resumable(work, inputs, mapping, fitting, reading, survey, hold))
        if new is not None:
            fitted = earlier.update(new, hold=hold, progress=run.progress, **keywords)
        elif hold or survey != SurveyOptions():
            raise InputError(
                "--hold, --date and the survey's options are for new readings, and none are given."
            )
        else:
            fitted = _again(earlier, reading.review, keywords, run.progress)
        grid = mapping.grid(fitted.model.site.outline, earlier_grid)
        departed = stored.get("status", {}).get("departures", [])
        checks = stored_checks(folder, stored) if fitted is earlier else None
        if fitted is earlier:
            judged = stored_layer(folder, "departures")
            fitted = Fit(earlier.model, judged if len(judged) else None)
        return write_forecast(fitted, grid, mapping, run, inputs, departed, checks)


def _again(earlier: Fit, review: Path | None, options: dict[str, Any], progress: Progress) -> Fit:
    """A fit to the same readings, which is the stored one unless something has changed."""
    if review is None and not options:
        return earlier
    site = earlier.model.site
    readings = site.given
    rulings = [*readings.attrs.get("review", ()), *checked(read_review(review), readings)]
    if isinstance(readings, Stack):
        readings = replace(readings, attrs=readings.attrs | {"review": rulings})
    else:
        readings = readings.copy()
        readings.attrs = readings.attrs | {"review": rulings}
    later = fit(readings, progress=progress, **vars(site.options) | options)
    return Fit(succeeding(earlier.model, later.model))
