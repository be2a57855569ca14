"""The decision maps, the layers and the alerts of `forecast` and `update`."""

import warnings
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import pandas as pd

from geosettle._types import Progress
from geosettle.errors import ForecastWarning
from geosettle.geostat.grid import Grid
from geosettle.io.folders import Staging
from geosettle.io.tables import write_csv
from geosettle.notices import MOST_LISTED, caution, some
from geosettle.report.wording import when
from geosettle.settlement.decisions.decisions import Decisions
from geosettle.settlement.decisions.plans import assumptions
from geosettle.settlement.decisions.status import status
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.jobs.decisions import BASIC
from geosettle.settlement.jobs.mapping import MapOptions
from geosettle.settlement.readings.loads import read_scenarios
from geosettle.settlement.report.decisions import decision_findings
from geosettle.settlement.results.exports import plain_table, write_status
from geosettle.settlement.results.geotiffs import stage_decision_maps
from geosettle.settlement.site.site import Site


def stage_answers(
    fit: Fit, grid: Grid, mapping: MapOptions, staging: Staging, progress: Progress
) -> dict[str, pd.DataFrame]:
    """Write the decision maps, add to the summary, and give the layers."""
    asked, site, folder = mapping.decisions, fit.model.site, staging.path
    decisions = Decisions(fit, mapping.at, **mapping.method, **asked.settings)
    given = asked.shapes(site.table.crs)
    layers: dict[str, pd.DataFrame] = {}
    if "polygons" in given:
        dated = "release" in asked.maps
        layers["polygons"] = decisions.polygons(given["polygons"], release=dated, progress=progress)
    if "profile" in given:
        layers["profile"] = stations = decisions.profile(given["profile"])
        write_csv(folder / "profile.csv", plain_table(stations))
    if asked.next_plates is not None:
        layers["next_plates"] = decisions.next_plates(grid, asked.next_plates)
    if asked.contours is not None:
        contours = decisions.contours(grid, asked.contours)
        layers |= {"contours": contours} if len(contours) else {}
    names = [name for name in asked.maps if name not in BASIC]
    summary = stage_decision_maps(decisions, grid, names, folder, progress)
    staging.summary["decisions"] = summary
    if asked.scenarios is not None:
        given["scenarios"] = plans = read_scenarios(asked.scenarios)
        table, curves = decisions.scenarios(plans, given.get("polygons"), progress=progress)
        layers |= {"scenarios": table, "scenario_curves": curves}
        write_csv(folder / "scenarios.csv", plain_table(table))
        summary["scenarios"] = table["scenario"].unique().tolist()
        summary["assumptions"] = assumptions(fit.model)
    for warning in (one for layer in given.values() for one in layer.attrs["warnings"]):
        warnings.warn(warning, ForecastWarning, stacklevel=2)
    joint = {"distortion", "polygons", "next_plates"} & {*asked.maps, *asked.layers}
    if mapping.kriging == "ordinary" and joint:
        caution(
            "kriging",
            f"Simple kriging was used for {' and '.join(sorted(joint))}, as PyKrige gives no "
            "covariance between places.",
            option="--kriging",
        )
    question = decisions.question
    if asked.uses("counted_from") and min(question.days) <= question.start:
        caution(
            "no-residual",
            f"Residual settlement counts from {site.timeline.describe(question.start)}, so there "
            "is none in the bands and rows for that time or an earlier one.",
            option="--from",
        )
    return layers | {f"{name}_input": layer for name, layer in given.items()}


def stage_status(
    site: Site, limit: float | None, departures: list[dict[str, Any]], staging: Staging
) -> gpd.GeoDataFrame:
    """Add the summary's field `status`, with a limit ``status.csv``, and give the layer.

    The summary keeps the `departures`, so that running again on the same readings, as a review
    does, clears no alert.
    """
    table = status(site, limit, departures)
    if limit is not None:
        write_status(staging.path / "status.csv", table, site.unit)
    alerted = set(table["point"][table["alert"] != ""])
    staging.summary["status"] = {
        "alerts": len(alerted),
        "lost": int(table["lost"].sum()),
        "departures": [one for one in departures if one["point"] in alerted][:MOST_LISTED],
    }
    return table


def describe_answers(summary: dict[str, Any]) -> Iterator[str]:
    """What each decision map shows at the last time that was asked for."""
    decisions, time = summary["decisions"], summary["at"][-1]
    at = "final" if time == "final" else f"at {when(time)}"
    for name, one in decisions["maps"].items():
        low, high = one["minimum"][-1], one["maximum"][-1]
        # Exceedance and release have summaries of their own, which the findings tell.
        if low is not None and name in summary["asked"]["maps"] and name not in decisions:
            yield f"{one['title']} ({at}): {low:.4g} to {high:.4g} {one['unit']}".strip() + "."
    yield from map(str, decision_findings(summary, -1))
    if names := decisions.get("scenarios"):
        yield f"The scenarios {some(names[1:])} stand beside the forecast in scenarios.csv."
