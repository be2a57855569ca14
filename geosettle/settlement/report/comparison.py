"""The report of a comparison with a later survey."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import Progress
from geosettle.constants import BAND
from geosettle.io.folders import Staging
from geosettle.report.axes import Axis
from geosettle.report.colours import Scale
from geosettle.report.page import (
    Block,
    Bullets,
    Card,
    Facts,
    Figure,
    Finding,
    FirstPage,
    Gallery,
    Heading,
    Section,
    write_page,
)
from geosettle.report.plan import Plan, View, thinning_note
from geosettle.report.rasters import Raster
from geosettle.report.svg import FULL, HALF, Chart
from geosettle.report.wording import Amounts, chance, number, period, share, when
from geosettle.settlement.comparison.wording import amount, beyond, counted, smallest_seen
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.report.backtest import BAND_KEY, agreement
from geosettle.settlement.report.faults import residual_table
from geosettle.settlement.report.inputs import files_line
from geosettle.settlement.report.layers import in_metres, table
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.tidy import retold

_MOST_LISTED = 20
_FEWEST_CHARTED = 5
_FORMS = {
    "points": "levelled points",
    "raster": "a raster of settlement",
    "elevations": "two rasters of elevation",
}
_TAKEN_OFF = ("aligned", "shifted", "offset", "survey-error", "fill-allowed-for", "earthworks")
_MAPS = {"difference": "Survey less forecast", "z": "The same, in standard deviations"}


def write_report(staging: Staging, fit: Fit, layers: dict[str, Any], progress: Progress) -> None:
    """Add ``report.html`` to a staged comparison whose other files are written."""
    progress("Drawing the report", 0, 1)
    site, summary, survey = fit.model.site, staging.summary, staging.summary["survey"]
    amounts = Amounts.of(summary["unit"], 4 * summary["rmse"])
    maps = _maps(staging.path, site, layers, summary)
    sections = [
        Section("areas", "Areas that depart", _areas(summary, amounts)),
        Section("aligning", "Taken off and left out", _taken_off(summary, amounts)),
        Section("residuals", "Residuals", _residuals(layers["residuals"], summary, amounts)),
        Section("inputs", "Inputs and settings", _inputs(staging, site)),
    ]
    surveyed = period(survey["first"], survey["last"])
    subtitle = " · ".join(filter(None, [survey["source"], counted(summary), surveyed]))
    first, retell = _first_page(summary, amounts, maps), partial(retold, noun=fit.model.noun)
    write_page(staging, "Survey against forecast", subtitle, first, sections, retell)
    progress("Drawing the report", 1, 1)


def _first_page(summary: dict[str, Any], amounts: Amounts, maps: list[Block]) -> FirstPage:
    areas, unit, seen = summary["areas"], summary["unit"], summary["smallest_change"]
    rate = f"at a false-alarm rate of {100 * summary['false_alarms']:g}%"
    usual = f"chance alone gives ± {amounts(BAND * summary['bias_sd'])} (90%)"
    level = Card("On average, survey less forecast", amounts(summary["bias"], signed=True), usual)
    if (summary["alignment"] or {}).get("tied_to") == "nothing":
        level = Card("On average, survey less forecast", "Not known", "it needs stable ground")
    cards = [
        Card("Areas that depart", str(len(areas) or "None"), rate, "bad" if areas else "good"),
        level,
        Card("Typical difference", amounts(summary["rmse"]), f"RMSE of {counted(summary)}"),
    ]
    if seen is not None:
        patch = f"over a patch {amount(seen['width'], 'm')} across"
        cards.append(Card("Smallest change it can show", amount(seen["change"], unit), patch))
    warnings = [text for text in summary["warnings"] if text != summary["verdict"]]
    return FirstPage(summary["verdict"], cards, area_findings(summary)[:3], warnings, maps)


def area_findings(summary: dict[str, Any]) -> list[Finding]:
    """One for each area that departs, or else that none does."""
    findings = []
    for area in summary["areas"]:
        patch = "Area {number}, of {area:,.0f} m² about ({x:.0f}, {y:.0f}),".format_map(area)
        subject = "The whole survey" if area["extent"] == "site" else patch
        lead = f"{subject} settled {beyond(area['excess'], summary['unit'])}."
        grounds = f"Were the forecast sound, the chance of this would be {chance(area['p'])}."
        findings.append(Finding("bad", lead, grounds))
    rate = f"at a false-alarm rate of {100 * summary['false_alarms']:g}%"
    none = Finding("good", f"No area departs from the forecast, {rate}.", smallest_seen(summary))
    return findings or [none]


def _maps(
    folder: Path, site: Site, layers: dict[str, gpd.GeoDataFrame], summary: dict[str, Any]
) -> list[Block]:
    """Each raster, with the areas and the plates or the surveyed points."""
    frame, residuals, figures = site.frame, layers["residuals"], []
    points = summary["survey"]["form"] == "points"
    rasters = [Raster.open(path) for path in sorted(folder.glob("*.tif"))]
    if not rasters:
        return []
    xy, z = frame.locate(residuals), residuals["z"].to_numpy()
    view = View.around(frame, np.vstack([rasters[0].ground(frame), xy]))
    width = FULL if len(rasters) == 1 else HALF
    for raster in rasters:
        plan, values = Plan(view, width, 520), raster.picture(0, view, min(2 * width, 1300))
        caption = f"{raster.path.name}. Red ground settled more than forecast."
        plan.picture(values, Scale.over(raster.ramp, *raster.styled, raster.unit))
        if points:
            caption += " It is interpolated between the surveyed points." + thinning_note(len(xy))
            plan.plates(xy)
            outside = np.flatnonzero(np.abs(z) > BAND)
            plan.marks("ring", xy[outside[:: max(len(xy) // 500, 1)]], "ring")
        if (works := layers.get("earthworks")) is not None:
            plan.shapes("outline", in_metres(works, frame))
        if (areas := layers.get("areas")) is not None:
            patches = areas[areas["extent"] == "patch"]
            plan.shapes("area", shapes := in_metres(patches, frame))
            inside = shapely.get_coordinates(shapely.point_on_surface(shapes))
            names = [f"area {one}" for one in patches["number"]]
            plan.labels(inside, names, centred=True, style="name")
        figures.append(plan.figure(_MAPS[raster.name], caption))
    key = [("plate", "surveyed point"), ("ring", "outside its 90% band")] * points
    key += [("area", "area that departs")] * ("areas" in layers)
    key += [("outline", "earthworks, left out")] * ("earthworks" in layers)
    return [Gallery(figures, 1 if width == FULL else 2, key)]


def _areas(summary: dict[str, Any], amounts: Amounts) -> list[Block]:
    if (areas := pd.DataFrame(summary["areas"])).empty:
        return []
    areas["extent"] = areas["extent"].replace("site", "whole survey")
    intro = (
        "The excess is how much more a patch settled, on average, than the forecast and the ground "
        "about it would suggest. The chance is that of "
        "so strong a departure anywhere on the site, if the forecast were sound."
    )
    return [intro, table(areas, "number extent area x y excess p", amounts, p="Chance")]


def _taken_off(summary: dict[str, Any], amounts: Amounts) -> list[Block]:
    said = [one["text"] for one in summary["notices"] if one["code"] in _TAKEN_OFF]
    blocks: list[Block] = [Bullets(said)] if said else []
    if len(works := pd.DataFrame(summary["earthworks"][:_MOST_LISTED])):
        works["kind"] = np.where(works["volume"] > 0, "fill", "cut")
        works[["volume", "height"]] = works[["volume", "height"]].abs()
        names = "number kind volume area height x y"
        blocks.append(table(works, names, amounts, number="Earthworks", height="Height (m)"))
    return blocks


def _residuals(rows: gpd.GeoDataFrame, summary: dict[str, Any], amounts: Amounts) -> list[Block]:
    z = rows["z"].to_numpy()
    intro = (
        "Each reading is set against the forecast at its own place and time. "
        f"{share(summary['coverage'])} are inside the 90% band, with the survey's own error."
    )
    if len(rows) < summary["count"]:
        intro += f" The charts use an even sample of {len(rows):,} of the {counted(summary)}."
    blocks: list[Block] = [intro]
    if len(z) >= _FEWEST_CHARTED:
        blocks.append(Gallery([agreement(rows, amounts), _histogram(z)], key=BAND_KEY))
    if summary["survey"]["form"] == "points":
        furthest = rows.iloc[np.argsort(-np.abs(z), kind="stable")[:_MOST_LISTED]]
        blocks += [Heading("Furthest from the forecast"), residual_table(furthest, amounts, len(z))]
    return blocks


def _histogram(z: np.ndarray) -> Figure:
    """The z-scores beside the normal curve that they should follow."""
    reach = float(np.clip(np.ceil(np.abs(z).max()), 4, 8))
    counts, edges = np.histogram(np.clip(z, -reach, reach), int(4 * reach), (-reach, reach))
    along = np.linspace(-reach, reach, 97)
    normal = len(z) * (edges[1] - edges[0]) * np.exp(-(along**2) / 2) / np.sqrt(2 * np.pi)
    y = Axis.around(0, counts, normal, title="Readings")
    y = replace(y, start=0, ticks=[tick for tick in y.ticks if tick[0] >= 0])
    x = Axis.around(edges, title="Difference, in standard deviations", most=8, margin=0)
    chart, gap = Chart(x, y, (HALF, 300)), 0.03
    for left, right, height in zip(edges[:-1], edges[1:], counts, strict=True):
        chart.band("minor", [left + gap, right - gap], 0, height)
    chart.line("mean", along, normal)
    chart.upright(-BAND)
    chart.upright(BAND)
    caption = (
        "The curve is what sound forecasts give over many surveys, and the dashes are the 90% "
        "band. One survey's errors are shared, so its bars may sit to one side."
    )
    return chart.figure("Spread of the differences", caption)


def _inputs(staging: Staging, site: Site) -> list[Block]:
    summary, survey = staging.summary, staging.summary["survey"]
    unit, since = f" {summary['unit'] or ''}", survey["counted_from"]
    stated = "as stated" if survey["accuracy_stated"] else "estimated"
    pairs = {
        "Survey": survey["source"],
        "Form": _FORMS[survey["form"]],
        "Surveyed": period(survey["first"], survey["last"]),
        "Counted from": "the start" if since is None else when(since),
        "Accuracy (sd)": f"{number(survey['accuracy'])}{unit}, {stated}",
        "Local scatter (sd)": summary["roughness"] and number(summary["roughness"]) + unit,
        "False-alarm rate": f"{100 * summary['false_alarms']:g}%",
        "Forecast's model": summary["model"],
        "Forecast's plates": f"{len(site.xy):,}",
        "Forecast's last survey": when(site.timeline.time(site.last)),
        "Unit": summary["unit"] or "not stated",
    }
    notes = [one for one in summary["notes"] if one.code not in _TAKEN_OFF]
    return [Facts(pairs), Bullets(notes), files_line(staging)]
