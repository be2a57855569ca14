"""The report of a forecast."""

from functools import partial
from typing import Any

from geosettle._types import Progress
from geosettle.io.folders import Staging
from geosettle.report.page import Block, Bullets, Gallery, Heading, Section, write_page
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.report.asaoka import asaoka_section
from geosettle.settlement.report.backtest import TrialReport
from geosettle.settlement.report.choice import model_section
from geosettle.settlement.report.curves import Curves
from geosettle.settlement.report.decisions import (
    decision_findings,
    places_section,
    scenarios_section,
    zones_blocks,
)
from geosettle.settlement.report.faults import (
    departures_finding,
    departures_section,
    faults_section,
)
from geosettle.settlement.report.first_page import forecast_first_page
from geosettle.settlement.report.inputs import inputs_section, subtitle
from geosettle.settlement.report.maps import Atlas
from geosettle.settlement.report.plate_forecasts import PlateForecasts
from geosettle.settlement.site.tidy import retold
from geosettle.settlement.validation.trials import Checks


def write_report(
    staging: Staging, fit: Fit, layers: dict[str, Any], checks: Checks, progress: Progress
) -> None:
    """Add ``report.html`` to a staged forecast, and its backtest to the summary as `holdout`."""
    model, site, summary = fit.model, fit.model.site, staging.summary
    forecasts = PlateForecasts(model, summary, layers)
    curves = Curves(forecasts, progress)
    sections, findings, overview = [], decision_findings(summary, forecasts.band), list[Block]()
    if (new := fit.departures) is not None and len(new):
        findings.insert(0, departures_finding(forecasts, new))
        sections.append(departures_section(forecasts, new))
    if any(staging.path.glob("*.tif")):
        atlas = Atlas(staging.path, forecasts)
        overview += [atlas.headline(), *zones_blocks(forecasts)]
        sections.append(atlas.section())
    # One plate's own chart comes next, and says it all.
    overview.append(Gallery([curves.overview()] if site.count > 1 else [], 1))
    overview += [Heading("Assumptions"), Bullets(summary["assumptions"])]

    trial, mapped = (
        one if isinstance(one, str) else TrialReport(one, site) for one in checks.values()
    )
    if not isinstance(mapped, str):
        findings.append(mapped.finding())
    map_test = _tested(mapped, "The map is not tested.") if site.mappable else []
    sections += [
        places_section(forecasts),
        scenarios_section(site, layers),
        curves.section(),
        asaoka_section(forecasts),
        faults_section(forecasts),
        model_section(model, summary),
        Section("backtest", "Backtest", _tested(trial, "There is no backtest.")),
        Section("map-test", "Test of the map", map_test),
        inputs_section(site, staging),
    ]
    first = forecast_first_page(forecasts, trial, findings, overview)
    retell = partial(retold, noun=model.noun)
    summary["holdout"] = {"sentence": retell(str(first.findings[0]))}
    write_page(staging, "Settlement forecast", subtitle(site, summary), first, sections, retell)


def _tested(trial: TrialReport | str, none: str) -> list[Block]:
    return [f"{none} {trial}"] if isinstance(trial, str) else trial.blocks()
