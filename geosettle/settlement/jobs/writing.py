"""Writing the result folder of `forecast` and `update`."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geosettle._types import Progress, no_progress
from geosettle.geostat.grid import Grid
from geosettle.geostat.parallel.cluster import on_cluster
from geosettle.geostat.parallel.threads import workers
from geosettle.io.folders import result_folder
from geosettle.io.rasters import write_rasters
from geosettle.io.vectors import read_points
from geosettle.jobs.keywords import stated
from geosettle.jobs.options import Out, Report, Reporter, Scheduler, Threads
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result
from geosettle.jobs.resuming import describe_resumption, resuming
from geosettle.notices import caution, gathered, gathered_warnings, notices_of, some, summary_fields
from geosettle.report.wording import when
from geosettle.settlement.decisions.polygons import feature_names
from geosettle.settlement.decisions.status import alert_notices
from geosettle.settlement.forecasts.fit import Fit, days_of
from geosettle.settlement.forecasts.krigers import FAR, kriger
from geosettle.settlement.forecasts.maps import krige_tiles, masked
from geosettle.settlement.jobs.answers import describe_answers, stage_answers, stage_status
from geosettle.settlement.jobs.decisions import BASIC
from geosettle.settlement.jobs.durations import Workload
from geosettle.settlement.jobs.fitting import describe_fit
from geosettle.settlement.jobs.mapping import MapOptions
from geosettle.settlement.jobs.result import SettlementResult
from geosettle.settlement.posterior.joined import at_plates
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.report.assumptions import assumptions
from geosettle.settlement.report.forecast import write_report
from geosettle.settlement.results.checks import stage_checks
from geosettle.settlement.results.geotiffs import basic_layers, basic_values
from geosettle.settlement.results.sites import grid_to_json
from geosettle.settlement.results.stored import KIND, stage_fit
from geosettle.settlement.site.sources import cells
from geosettle.settlement.site.tidy import retold
from geosettle.settlement.validation.trials import Checks, run_checks
from geosettle.timeline import plain_time

_FEWEST_TO_RESUME = 20_000


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The run."""

    out: Out
    report: Report = True
    threads: Threads = None
    scheduler: Scheduler = None
    progress: Reporter = no_progress

    def working(self) -> AbstractContextManager[Any]:
        """A context in which chunks and tiles go to these threads, or to this cluster."""
        if self.scheduler is None:
            return workers(self.threads)
        return on_cluster(self.scheduler, self.threads)

    def resumable(
        self, work: Workload, inputs: Iterable[Path | None], *options: object
    ) -> AbstractContextManager[Any]:
        """A context in which a long job keeps its finished parts, and goes on from any kept."""
        long = work.points >= _FEWEST_TO_RESUME
        return resuming(self.out, inputs, *options) if long else nullcontext()

    def expect_fit(self, work: Workload, grid: Grid | None, mapping: MapOptions) -> None:
        """Tell the progress bar that the fit begins, and what is to follow."""
        expect(self.progress, "Fitting", work.fit, sum(self.phases(work, grid, mapping).values()))

    def phases(self, work: Workload, grid: Grid | None, mapping: MapOptions) -> dict[str, float]:
        """The seconds expected of each phase after the fit."""
        one, asked = work.maps(grid, len(mapping.at)), mapping.decisions
        more = len(set(asked.maps) - set(BASIC)) + len(asked.layers)
        return {
            "Forecasting": work.maps(None, len(mapping.at)) + 2 * more * one,
            "Kriging": one * (grid is not None),
            "Writing the report": work.report * self.report,
        }


def write_forecast(
    fit: Fit,
    grid: Grid | None,
    mapping: MapOptions,
    run: RunOptions,
    inputs: Iterable[Path | None],
    departed: Iterable[dict[str, Any]] = (),
    checks: Checks | None = None,
) -> Result:
    """Write the result folder of `forecast` or `update`.

    `departed` are an earlier run's, and `checks` those that it made of the same fit.
    """
    model, site = fit.model, fit.model.site
    grid = grid if site.mappable else None
    mask = grid and masked(grid, site)
    phases = run.phases(Workload.of_site(site), grid, mapping)

    def begin(phase: str) -> None:
        expect(run.progress, phase, phases.pop(phase), sum(phases.values()))

    with gathered_warnings() as cautions, result_folder(run.out, KIND, inputs) as staging:
        begin("Forecasting")
        layers = _layers(fit, mapping, run.progress)
        summary, asked = staging.summary, mapping.decisions
        if mask is not None and asked.any:
            layers |= stage_answers(fit, mask, mapping, staging, run.progress)
        if (new := fit.departures) is not None:
            flagged = new[new["departs"]][["point", "time", "z"]].to_dict("records")
            summary["departures"] = [one | {"time": plain_time(one["time"])} for one in flagged]
        every = [*departed, *summary.get("departures", ())]
        layers["status"] = stage_status(site, mapping.issue.alert_rate, every, staging)
        stage_fit(fit, staging, layers)
        alerts = alert_notices(layers["status"], model.noun)
        told = [one.reworded(retold(one, model.noun)) for one in gathered(cautions)]
        summary.update(summary_fields([*alerts, *notices_of(summary), *told]))
        sites = {"sites": mapping.sites.name} if mapping.sites else {}
        summary.update(asked=asked.to_json() | stated(mapping.issue) | sites, **mapping.method)
        summary["at"] = [site.timeline.plain(day) for day in days_of(model, mapping.at)]
        summary["assumptions"] = assumptions(model, summary)
        if "polygons_input" in layers:
            summary["zones"] = feature_names(layers["polygons_input"])
        summary["grid"] = grid and grid_to_json(grid)
        if mask is not None:
            summary["crs"] = summary["grid"]["crs"]
            begin("Kriging")
            _write_maps(fit, mask, mapping, staging.path, run.progress)
        if run.report:
            begin("Writing the report")
            plates = replace(fit, model=at_plates(model))
            checks = checks or run_checks(plates, run.progress)
            write_report(staging, plates, layers, checks, run.progress)
        if checks is not None:
            stage_checks(checks, staging)
    size = "" if grid is None else f", with maps of {grid.width:,} × {grid.height:,} cells"
    return SettlementResult.of(
        run.out,
        *describe_resumption(),
        *describe_fit(summary),
        *_describe_forecast(layers["forecast"], summary),
        *(describe_answers(summary) if "decisions" in summary else ()),
        f"Wrote {run.out}{size}.",
    )


def _layers(fit: Fit, mapping: MapOptions, progress: Progress) -> dict[str, pd.DataFrame]:
    """The forecast's point layers, with a caution for what to check about them."""
    site = fit.model.site
    layers = {"forecast": fit.predict_plates(mapping.at, progress=progress)}
    if (groups := fit.model.groups) is not None:
        layers["forecast"]["group"] = np.resize(groups[~cells(site)] + 1, len(layers["forecast"]))
    if not site.mappable:
        caution(
            "no-map",
            "One or two plates cannot make a map, which needs plates at three places or more. "
            "Only the plates are forecast, in points.gpkg.",
        )
    if mapping.sites is not None:
        sites = read_points(mapping.sites, crs=site.table.crs)
        layers |= {"sites": fit.predict(sites, mapping.at, **mapping.method), "sites_input": sites}
        xy = site.frame.locate(sites, "sites")
        if site.mappable and (far := int(np.sum(~shapely.contains_xy(site.near, *xy.T)))):
            text = f"{far:,} of the {len(sites):,} sites are {FAR}."
            caution("far-outside", text, option="--sites")
    zoned = site.loading is not None and site.loading.zones is not None
    if mapping.kriging == "ordinary" and (site.covariates or zoned):
        caution(
            "kriging",
            "Ordinary kriging has a constant mean: it does not follow covariates or load polygons "
            "between the plates.",
            option="--kriging",
        )
    if (departures := fit.departures) is not None and len(departures):
        layers["departures"] = departures
        if len(flagged := departures[departures["departs"]]):
            caution(
                "departure",
                f"{len(flagged):,} of {len(departures):,} new readings depart from the last "
                f"forecast, at {some(flagged['point'].unique().tolist())}.",
                points=flagged["point"],
                times=map(plain_time, flagged["time"]),
                option="--review",
            )
    return layers


def _write_maps(
    fit: Fit, grid: Grid, mapping: MapOptions, folder: Path, progress: Progress
) -> None:
    site, days = fit.model.site, days_of(fit.model, mapping.at)
    evaluate = kriger(fit.model, map(Query.at, days), **mapping.method)
    tiles = krige_tiles(evaluate, site, grid, progress=progress)
    layers = basic_layers(tuple(map(site.timeline.label, days)), site.unit)
    layers = [layer for layer in layers if layer.name in mapping.decisions.chosen]
    values = ((tile, basic_values(*both)) for tile, *both in tiles)
    write_rasters(folder, grid, layers, values)


def _describe_forecast(forecast: pd.DataFrame, summary: dict[str, Any]) -> Iterator[str]:
    unit, plates = f" {summary['unit']}" if summary["unit"] else "", summary["points"]
    for number, time in enumerate(summary["at"]):
        if number < 4 or number == len(summary["at"]) - 1:
            rows = forecast.iloc[number * plates : (number + 1) * plates]
            span = " to ".join(dict.fromkeys(f"{v:.4g}" for v in rows["mean"].agg(["min", "max"])))
            at = "Final" if time == "final" else f"At {when(time)}"
            half = (rows["upper"] - rows["lower"]).median() / 2
            where = f"{span}{unit} at the {summary['noun']}s"
            yield f"{at}: {where}, ± {half:.3g}{unit} (median 90% band)."
