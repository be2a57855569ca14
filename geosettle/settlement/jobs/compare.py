"""Setting a later survey against a stored forecast."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from geosettle._types import no_progress
from geosettle.errors import InputError
from geosettle.io.folders import Staging, read_summary, result_folder
from geosettle.io.rasters import RasterLayer, write_raster
from geosettle.io.styles import write_style
from geosettle.io.vectors import write_layers
from geosettle.jobs.keywords import Flag, job
from geosettle.jobs.options import SOURCE, Number, Out, Report, Reporter
from geosettle.jobs.result import Result
from geosettle.settlement.comparison.compare import Comparison
from geosettle.settlement.comparison.compare import compare as compare_survey
from geosettle.settlement.comparison.robust import nmad
from geosettle.settlement.comparison.wording import counted
from geosettle.settlement.jobs.mapping import ForecastFolder, stored_grid
from geosettle.settlement.jobs.reading import ReadOptions
from geosettle.settlement.jobs.result import SettlementResult
from geosettle.settlement.jobs.surveys import SurveyOptions
from geosettle.settlement.readings.review import ruled
from geosettle.settlement.report.comparison import area_findings, write_report
from geosettle.settlement.results.stored import POINTS, load_fit


@job
def compare(
    folder: ForecastFolder,
    survey: Annotated[Path, Flag("Levelled points, or a raster.", SOURCE)],
    *,
    out: Out,
    stated: SurveyOptions,
    false_alarms: Annotated[
        float,
        Flag("The chance of marking any area of a sound forecast.", Number(0.001, 0.5), "RATE"),
    ] = 0.05,
    reading: ReadOptions,
    report: Report = True,
    progress: Reporter = no_progress,
) -> Result:
    """Set a later survey against a forecast, and find where it departs.

    DIR is the result of `forecast` or `update`. SURVEY is a file of levelled points, a raster of
    measured settlement, or with --before a raster of elevations.
    """
    fit, grid = load_fit(folder), stored_grid(folder, read_summary(folder))
    measured, grounds = stated.raster(survey, fit, grid, reading), {}
    if measured is None:
        marks = reading.read_survey(survey, known=fit.model.site.known, time=stated.date)
        measured = marks[~ruled(marks.attrs.get("review", ()), ["drop"], ["keep"], marks)]
        grounds = {"stable": stated.stable, "exclude": stated.exclude}
    elif reading.review is not None:
        raise InputError(f"{survey.name} is a raster, so --review has no use.")
    inputs = [folder, survey, *stated.inputs, *reading.inputs]
    with result_folder(out, "comparison", inputs) as staging:
        comparison = compare_survey(
            fit,
            measured,
            counted_from=stated.before_date,
            accuracy=stated.accuracy,
            false_alarms=false_alarms,
            grid=grid,
            progress=progress,
            **grounds,
        )
        layers = _stage(comparison, staging)
        if report:
            write_report(staging, fit, layers, progress)
    return SettlementResult.of(out, *_describe(staging.summary), f"Wrote {out}.")


def _stage(comparison: Comparison, staging: Staging) -> dict[str, Any]:
    """Put a comparison's layers, rasters and summary in a staged result, and give the layers."""
    summary = staging.summary
    summary.update(comparison.summary)
    found = {name: getattr(comparison, name) for name in ("residuals", "areas", "earthworks")}
    layers = {name: one for name, one in found.items() if one is not None and len(one)}
    write_layers(staging.path / POINTS, layers)
    rasters = {"difference": (comparison.difference, summary["unit"]), "z": (comparison.z, "")}
    for name, (values, unit) in rasters.items():
        if comparison.grid is not None and values is not None:
            layer = RasterLayer(name, unit or "", (str(summary["survey"]["last"]),), "difference")
            write_raster(staging.path, comparison.grid, layer, values)
            reach = colour_reach(values, summary["areas"] if name == "difference" else [])
            write_style(staging.path / f"{name}.qml", layer.ramp, -reach, reach, layer.unit)
    return layers


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    unit = f" {summary['unit']}" if summary["unit"] else ""
    yield from summary["notes"]
    yield (
        f"Compared {counted(summary)}: RMSE {summary['rmse']:.3g}{unit}, bias "
        f"{summary['bias']:+.3g}{unit} (survey less forecast), "
        f"{summary['coverage']:.0%} inside the 90% band."
    )
    yield from (finding.lead for finding in area_findings(summary))
    if not summary["areas"]:
        yield summary["verdict"]


def colour_reach(values: np.ndarray, areas: list[dict[str, Any]]) -> float:
    """The end of a scale that shows the ordinary scatter and the areas, whatever the outliers."""
    known = values[np.isfinite(values)]
    # Noise stays pale, so that what departs stands out from it.
    usual = abs(float(np.median(known))) + 4 * nmad(known) if known.size else 0.0
    reach = max([usual, *(1.5 * abs(area["excess"]) for area in areas)])
    return min(reach or np.inf, float(np.abs(known).max(initial=0)))
