"""The client's questions, answered from a stored forecast with no new fit and no change to it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import no_progress
from geosettle.constants import YEAR
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.io.folders import Staging, move_together, read_summary, result_folder, scratch_folder
from geosettle.io.vectors import read_shapes, write_layers
from geosettle.notices import MOST_LISTED, gathered_warnings, notices_of
from geosettle.settlement.checking.long_section import long_section
from geosettle.settlement.checking.requests import Request
from geosettle.settlement.decisions.decisions import Decisions
from geosettle.settlement.decisions.plans import assumptions
from geosettle.settlement.decisions.polygons import feature_names
from geosettle.settlement.decisions.question import Legend, Question
from geosettle.settlement.decisions.status import by_urgency, status
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.forecasts.krigers import require_map
from geosettle.settlement.forecasts.maps import krige_tiles, masked
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.stack import sample_rows
from geosettle.settlement.results.exports import plain_table, write_status
from geosettle.settlement.results.geotiffs import stage_decision_maps, write_decision_rasters
from geosettle.settlement.results.sites import grid_from_json
from geosettle.settlement.results.stored import POINTS
from geosettle.timeline import FINAL

Answer = dict[str, Any]


class Adviser:
    """An answer with a map goes in a folder of its own, `to`, and is that folder's summary."""

    def __init__(self, folder: Path, fit: Fit, summary: dict[str, Any]) -> None:
        self._folder, self._fit, self._summary, self._site = folder, fit, summary, fit.model.site

    def answer(self, values: dict[str, Any]) -> Answer:
        """The answer to a request's `question`, with the `warnings` that it raised."""
        request, question = Request(values, self._site.plates.crs), str(values.get("question"))
        ways: dict[str, Callable[..., Answer]] = {
            "alerts": self._alerts,
            "section": self._section,
            "scenarios": self._scenarios,
            **dict.fromkeys(("residual", "exceedance", "release"), self._by_zone),
            "rate": self._rate,
            "next_plates": self._next_plates,
        }
        if question not in ways:
            raise InputError(f"A question is one of {', '.join(ways)}.")

        def answered(*staging: Staging) -> Answer:
            with gathered_warnings() as met:
                found = ways[question](request, *staging)
            grave = [one for one in notices_of(self._summary) if one.level == "unusable"]
            said = dict.fromkeys(one.text for one in grave + met)
            return found | {"question": question, "warnings": [*said]}

        out = request.text("to", needed=question not in ("alerts", "section", "scenarios"))
        if out is None or question in ("section", "scenarios"):
            return answered()
        with result_folder(out, "answer") as staging:
            staging.summary.update(answered(staging))
        return read_summary(out)

    def _decisions(self, request: Request, **more: Any) -> Decisions:
        confidence = request.number("confidence") or 90
        if not 50 <= confidence < 100:
            raise InputError(f"--confidence must be from 50 to under 100, not {confidence:g}.")
        stated = {
            "counted_from": request.text("from"),
            "limit": request.number("limit"),
            "confidence": confidence / 100,
            "remove": request.number("remove"),
        }
        method = {name: self._summary.get(name) for name in ("kriging", "variogram")}
        keywords = {name: value for name, value in (stated | method).items() if value is not None}
        return Decisions(self._fit, [request.text("at", needed=True)], **keywords | more)

    def _grid(self) -> Grid:
        require_map(self._site)
        stored = self._summary.get("grid")
        grid = grid_from_json(stored) if stored else Grid.around(self._site.outline)
        return masked(grid, self._site)

    def _zones(self, request: Request) -> gpd.GeoDataFrame:
        """Those of the request, or else of the forecast, or else the whole map as one."""
        zones = request.shapes("polygons", "polygon")
        if zones is None and self._summary.get("asked", {}).get("polygons"):
            zones = read_shapes(self._folder / f"{POINTS}|layername=polygons_input")
        if zones is None:
            grid = self._grid()
            whole = shapely.intersection(grid.boundary, shapely.box(*grid.bounds))
            return gpd.GeoDataFrame({"zone": ["site"]}, geometry=[whole], crs=grid.crs)
        return gpd.GeoDataFrame({"zone": feature_names(zones)}, geometry=zones.geometry.values)

    def _alerts(self, request: Request, staging: Staging | None = None) -> Answer:
        departures = self._summary.get("status", {}).get("departures", ())
        table = status(self._site, request.number("alert-rate"), departures)
        if path := request.text("export"):
            with scratch_folder((target := Path(path)).parent) as scratch:
                write_status(scratch / target.name, table, self._site.unit)
                move_together({scratch / target.name: target})
        if len(alerted := table[table["alert"] != ""]) and staging is not None:
            write_layers(staging.path / POINTS, {"alerts": alerted})
        counts = {"alerts": len(alerted), "points": len(table)}
        return counts | {"rows": _rows(by_urgency(table).head(MOST_LISTED))}

    def _by_zone(self, request: Request, staging: Staging) -> Answer:
        name, decisions = request.text("question"), self._decisions(request, of="residual")
        request.number("limit", needed=name != "residual")
        zones = decisions.polygons(self._zones(request), release=name == "release")
        write_layers(staging.path / POINTS, {"zones": zones})
        grid, question = self._grid(), decisions.question
        found = stage_decision_maps(decisions, grid, [name], staging.path, no_progress)
        sd = Legend("residual_sd", "", question.unit, "uncertainty")
        self._write_maps(question, question.residuals[0], None, sd, staging)
        return found | {
            "spread": sd.name,
            "title": found["maps"][name]["title"],
            "at": self._site.timeline.label(question.days[0]),
            "rows": _rows(zones.head(MOST_LISTED)),
            "count": len(zones),
            "assumptions": assumptions(self._fit.model) if question.remove else [],
        }

    def _rate(self, request: Request, staging: Staging) -> Answer:
        """The mean rate between two days, which over whole years leaves out the seasons."""
        question, timeline = self._decisions(request).question, self._site.timeline
        request.text("from", needed=True)
        if not (begin := question.start) < (end := question.days[0]) < FINAL:
            raise InputError("For a rate, --at must be a date or a day that is after --from.")
        query = (Query.at(end) - Query.at(begin)) * (YEAR / (end - begin))
        sample = self._site.xy[sample_rows(self._site.count)]
        low, high = np.nanquantile(question.kriger([query])(sample)[0], [0.02, 0.98])
        ramp = "difference" if -low > 0.1 * high else "amount"
        unit, at = f"{question.unit}/year" if question.unit else "per year", timeline.label(end)
        legends = Legend("rate", "", unit, ramp), Legend("rate_sd", "", unit, "uncertainty")
        tallies = self._write_maps(question, query, *legends, staging)
        return {
            "title": f"Mean rate of settlement from {timeline.describe(begin)}",
            "at": at,
            "range": [float(tallies["rate"].low[0]), float(tallies["rate"].high[0])],
            "sd": float(tallies["rate_sd"].total[0] / tallies["rate_sd"].counted[0]),
            "rate_unit": unit,
            "spread": "rate_sd",
        }

    def _write_maps(
        self, question: Question, query: Query, mean: Legend | None, sd: Legend, staging: Staging
    ) -> dict[str, Any]:
        grid, at = self._grid(), self._site.timeline.label(question.days[0])
        kriged = krige_tiles(question.kriger([query]), self._site, grid)
        tiles = (
            (tile, {sd.name: np.sqrt(variance)} | ({mean.name: values} if mean else {}))
            for tile, values, variance in kriged
        )
        return write_decision_rasters(staging.path, grid, (at,), filter(None, (mean, sd)), tiles)

    def _next_plates(self, request: Request, staging: Staging) -> Answer:
        count = int(request.number("next-plates", needed=True))
        places = self._decisions(request).next_plates(self._grid(), count)
        write_layers(staging.path / POINTS, {"next_plates": places})
        return {"rows": _rows(places)}

    def _section(self, request: Request) -> Answer:
        if (line := request.shapes("profile", "line")) is None:
            raise InputError("Draw a line on the map, or click one.")
        of = "residual" if request.text("from") else "settlement"
        return long_section(self._decisions(request, of=of, span=request.number("span")), line)

    def _scenarios(self, request: Request) -> Answer:
        columns = ["scenario", "zone", "time", "fill"]
        try:
            plans = pd.DataFrame(request.values.get("scenarios") or [], columns=columns)
        except ValueError:
            raise InputError(f"A row of the scenarios gives {', '.join(columns)}.") from None
        table, curves = self._decisions(request).scenarios(plans, self._zones(request))
        days = {one: self._site.timeline.day(one) for one in curves["time"].unique()}
        curves = curves.assign(x=curves["time"].map(days))
        drawn = curves[np.isfinite(curves["x"])].groupby(["zone", "scenario"], sort=False)
        return {
            "rows": _rows(table),
            "curves": [
                {"zone": zone, "name": name} | one[["x", "mean", "lower", "upper"]].to_dict("list")
                for (zone, name), one in drawn
            ],
            "assumptions": assumptions(self._fit.model),
        }


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """As JSON, with null for what is missing."""
    return json.loads(plain_table(table).to_json(orient="records"))
