"""Scoring a model on a site's own later readings."""

from collections.abc import Iterator
from dataclasses import asdict

from geosettle._types import no_progress
from geosettle.io.folders import result_folder
from geosettle.io.vectors import write_layers
from geosettle.jobs.keywords import job
from geosettle.jobs.options import Out, Report, Reporter
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.jobs.durations import Workload, expect_reading
from geosettle.settlement.jobs.fitting import FitOptions, describe_fit
from geosettle.settlement.jobs.reading import ReadingsFiles, ReadOptions
from geosettle.settlement.jobs.result import SettlementResult
from geosettle.settlement.report.validation import write_report
from geosettle.settlement.results.stored import POINTS
from geosettle.settlement.validation import backtest


@job
def validate(
    readings: ReadingsFiles,
    *,
    out: Out,
    fitting: FitOptions,
    reading: ReadOptions,
    report: Report = True,
    progress: Reporter = no_progress,
) -> Result:
    """Forecast from the readings up to --until, and score against those after it.

    The published method and plate-by-plate Asaoka and hyperbolic fits are scored too, each plate
    is forecast from the others alone, and the map is set beside ordinary kriging. Without --until,
    the last third is held back.
    """
    with result_folder(out, "validation", [*readings, *reading.inputs, *fitting.inputs]) as staging:
        expect_reading(progress, readings)
        table = reading.read_any_size(readings, progress)
        expect(progress, "Validating", (work := Workload.of(table)).fit + 2 * work.report, 1)
        result = backtest.validate(table, progress=progress, **fitting.keywords(table, reading))
        summary = staging.summary
        summary.update(result.fit.summary, until=result.until)
        summary["notes"] += result.notes
        summary.update(asdict(next(iter(result.backtest.values()))))
        for test in ("backtest", "leave_one_out", "map"):
            summary[test] = {method: asdict(one) for method, one in getattr(result, test).items()}
        layers = {"forecasts": result.forecasts, "scores": result.points}
        write_layers(staging.path / POINTS, layers)
        if report:
            write_report(staging, result)
    return SettlementResult.of(
        out,
        *describe_fit(summary),
        *_score_table(f"Backtest from {result.until}", result.backtest),
        *_score_table("Each plate left out", result.leave_one_out),
        *_score_table("The map, at plates left out", result.map),
        f"Wrote {out}.",
    )


def _score_table(title: str, scores: dict[str, Scores]) -> Iterator[str]:
    width = max([28, *map(len, scores)])
    if scores:
        yield f"{title:<{width + 2}}{'readings':>9}{'RMSE':>9}{'bias':>9}{'in band':>9}{'CRPS':>9}"
    for method, one in scores.items():
        coverage = "-" if one.coverage is None else f"{one.coverage:.0%}"
        yield (
            f"  {method:<{width}}{one.count:>9,}{one.rmse:>9.3g}{one.bias:>9.3g}"
            f"{coverage:>9}{one.crps:>9.3g}"
        )
