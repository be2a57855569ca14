"""The answers to an engineer's questions: limits, release, polygons, profiles and next plates."""

from typing import Any

import geopandas as gpd
import pandas as pd

from geosettle.report.axes import Axis
from geosettle.report.page import (
    MOST_ROWS,
    Block,
    Figure,
    Finding,
    Gallery,
    Heading,
    Listing,
    Section,
    Tone,
)
from geosettle.report.svg import FULL, Chart, evenly
from geosettle.report.wording import Amounts, number, rough, share, when
from geosettle.settlement.report.layers import by_time, row_names
from geosettle.settlement.report.maps import MOST_BANDS
from geosettle.settlement.report.plate_forecasts import PlateForecasts
from geosettle.timeline import FINAL

_MOST_LINES, _MOST_ZONES = 6, 16
_MOST_STATIONS = 500


def decision_findings(forecasts: PlateForecasts) -> list[Finding]:
    """What the decision maps say of the horizon."""
    decisions, band, findings, unit = forecasts.decisions, forecasts.band, [], forecasts.site.unit
    horizon = forecasts.when(forecasts.horizon)
    by = "by the final settlement" if forecasts.horizon == FINAL else f"by {horizon}"
    limit = f"{decisions.get('limit') or 0:g} {unit or ''}".strip()
    if "exceedance" in decisions:
        likely = decisions["exceedance"]["share_likely"][band]
        highest = decisions["maps"]["exceedance"]["maximum"][band]
        if likely is not None and highest is not None:
            tone: Tone = "bad" if likely else "caution" if highest > 0.1 else "good"
            where = f"on {share(likely)} of the site" if likely else "nowhere on the site"
            lead = f"{_quantity(decisions)} is likely to pass {limit} {where} {by}."
            grounds = f"Likely is more than even odds; the highest probability is {share(highest)}."
            findings.append(Finding(tone, lead, grounds))
    if "release" in decisions:
        release, names = decisions["release"], ("first", "last", "share_already", "share_never")
        first, last, already, never = (release[name][band] for name in names)
        rule = f"less than {limit} is left to come"
        if height := decisions.get("remove"):
            rule = f"the fill can be lowered by {height:g} and leave less than {limit} to come"
        grounds = (
            f"Ground is released once {rule} {by}, with {decisions['confidence']:.0%} confidence. "
            f"At {when(decisions['from'])}, that is {share(already or 0)} of the site."
        )
        if never or last is None:
            until = when(release["searched_until"])
            lead = f"{share(never or 1)} of the site is not released by {until}."
            findings.append(Finding("bad", lead, grounds))
        else:
            lead = f"The whole site is released by {when(last)}."
            grounds += f" The first ground is released on {when(first)}." * (not already)
            findings.append(Finding("plain", lead, grounds))
    largest = {name: one["maximum"][band] for name, one in decisions.get("maps", {}).items()}
    if (expected := largest.get("distortion")) is not None:
        upper = largest["distortion_upper"]
        amounts = Amounts.of(unit, upper)
        lead = (
            f"Differential {_quantity(decisions).lower()} over {decisions['span']:g} m is expected "
            f"to reach {amounts(expected)} {by}."
        )
        grounds = (
            f"That is at the worst place. At any one place it stays under {amounts(upper)} with "
            f"{decisions['confidence']:.0%} confidence."
        )
        findings.append(Finding("plain", lead, grounds))
    return findings


def places_section(forecasts: PlateForecasts) -> Section:
    """The polygons, profiles, sites and next plates that were asked for."""
    decisions, layers = forecasts.decisions, forecasts.layers
    unit, quantity, blocks = forecasts.site.unit, _quantity(decisions), list[Block]()
    if "polygons" in layers:
        blocks += [
            Heading("Polygons"),
            f"{quantity} averaged over each polygon. Lowest and highest are of the map within it.",
            _polygons(layers["polygons"], unit, decisions.get("limit")),
        ]
    if "profile" in layers:
        lines = list(layers["profile"].groupby("line"))
        figures = [_profile(rows, unit, decisions) for _, rows in lines[:_MOST_LINES]]
        blocks += [Heading("Profiles"), Gallery(figures, 1)]
        if len(lines) > _MOST_LINES:
            blocks.append(f"Of {len(lines):,} lines, the first {_MOST_LINES} are shown.")
    if "sites" in layers:
        rows, amounts = _named(layers["sites"], "time"), forecasts.amounts
        columns = {
            "Site": rows["label"],
            "Time": rows["time"],
            amounts.titled("Settlement"): rows["mean"].map(amounts.bare),
            "90% from": rows["lower"].map(amounts.bare),
            "to": rows["upper"].map(amounts.bare),
        }
        blocks += [Heading("Sites"), Listing.of(columns, 2, len(layers["sites"]))]
    if "next_plates" in layers:
        blocks += [
            Heading("Where to put the next plates"),
            "The reduction is the share of the variance between the plates that a new plate, with "
            "those ranked before it, would remove.",
            _next_plates(layers["next_plates"], unit),
        ]
    return Section("places", "Places", blocks)


def zones_blocks(forecasts: PlateForecasts) -> list[Block]:
    """For the first page, the polygons at the horizon."""
    decisions, layers = forecasts.decisions, forecasts.layers
    if "polygons" not in layers:
        return []
    time = forecasts.when(forecasts.horizon)
    rows = (every := by_time(layers["polygons"])[time]).head(_MOST_ZONES)
    amounts = Amounts.of(forecasts.site.unit, rows["mean"], rows["upper"] - rows["mean"])
    columns = {"Zone": row_names(rows, "area"), **_averages(rows, amounts)}
    if "exceedance" in rows:
        columns[f"Chance of passing {decisions['limit']:g}"] = rows["exceedance"].map(share)
    if "release" in rows:
        columns["All of it released"] = rows["release"].map(release_day)
        columns["Half of it"] = rows["release_half"].map(release_day)
    if "fill_volume" in rows:
        columns["Make-up fill (m³)"] = rows["fill_volume"].map(rough)
    title = f"{_quantity(decisions)} by zone ({time})"
    note = ["Only the dates allow for the removal: the averages are with that fill left on."]
    table = Listing.of(columns, 1, len(every))
    return [Heading(title), table, *note * bool(decisions.get("remove") and "release" in rows)]


def release_day(time: Any) -> str:
    """A polygon's day of release, for a table."""
    return "never" if pd.isna(time) else when(time)


def _quantity(decisions: dict[str, Any]) -> str:
    if decisions.get("of") == "residual":
        return f"Settlement after {when(decisions['from'])}"
    return "Settlement"


def _named(layer: gpd.GeoDataFrame, results_from: str) -> Any:
    """The first rows of a few of a layer's times, with a `label` and the time in words."""
    times = list(by_time(layer).items())
    shown = [times[k] for k in evenly(len(times), MOST_BANDS)]
    parts = (
        rows.assign(label=row_names(rows, results_from), time=time).head(MOST_ROWS // len(shown))
        for time, rows in shown
    )
    return pd.concat(parts)


def _averages(rows: pd.DataFrame, amounts: Amounts) -> dict[str, Any]:
    band = map(amounts.between, rows["lower"], rows["upper"])
    return {amounts.titled("Average"): rows["mean"].map(amounts.bare), "90%\u00a0band": band}


def _polygons(layer: gpd.GeoDataFrame, unit: str | None, limit: float | None) -> Listing:
    rows = _named(layer, "area")
    amounts = Amounts.of(unit, rows["mean"], rows["upper"] - rows["mean"])
    columns = {
        "Polygon": rows["label"],
        "Time": rows["time"],
        "Area (m²)": rows["area"].map(number),
        **_averages(rows, amounts),
        "Lowest": rows["minimum"].map(amounts.bare),
        "Highest": rows["maximum"].map(amounts.bare),
    }
    if "volume" in rows and rows["volume"].notna().any():
        columns["Volume (m³)"] = rows["volume"].map(rough)
    if limit is not None and "exceedance" in rows:
        columns[f"Chance that the average passes {limit:g}"] = rows["exceedance"].map(share)
        columns[f"Area over {limit:g}"] = rows["share_over"].map(share)
    return Listing.of(columns, 2, len(layer))


def _profile(line: gpd.GeoDataFrame, unit: str | None, decisions: dict[str, Any]) -> Figure:
    times, limit = list(by_time(line).items()), decisions.get("limit")
    shown = [times[k] for k in evenly(len(times), MOST_BANDS)]
    limits = [limit] if limit is not None and "exceedance" in decisions else []
    x = Axis.around(line["chainage"], title="Chainage (m)", most=12, margin=0)
    title = Amounts(unit, 0).titled(_quantity(decisions))
    y = Axis.around(line["lower"], line["upper"], limits, title=title, margin=0.08)
    chart = Chart(x, y.reversed, (FULL, 300))
    for level in limits:
        chart.level(level, "limit")
        chart.plot.text("label", 6, chart.place(0, level)[0, 1] - 4, "limit")
    for order, (time, every) in enumerate(shown):
        rows = every.dropna(subset="mean")
        if len(rows := rows.iloc[evenly(len(rows), _MOST_STATIONS)]):
            chart.band("band", rows["chainage"], rows["lower"], rows["upper"])
            chart.line("mean", rows["chainage"], rows["mean"])
            row = rows.iloc[len(rows) * (order + 1) // (len(shown) + 1)]
            across, down = chart.place(row["chainage"], row["mean"])[0]
            chart.plot.text("middle label", across, down - 6, time)
    name, row_number = row_names(line.head(1), "line")[0], line["line"].iloc[0]
    title = f"Line {row_number}" + f": {name}" * (name != "1")
    return chart.figure(title, "The estimate and its 90% band, drawn downward.")


def _next_plates(layer: gpd.GeoDataFrame, unit: str | None) -> Listing:
    amounts = Amounts.of(unit, layer["sd"])
    decimals = 6 if layer.crs is not None and layer.crs.is_geographic else 1
    columns = {
        "Rank": layer["rank"].map("#{}".format),
        **{axis: [f"{value:.{decimals}f}" for value in layer[axis]] for axis in "xy"},
        amounts.titled("Forecast's sd there"): layer["sd"].map(amounts.bare),
        "Reduction": layer["reduction"].map(share),
    }
    return Listing.of(columns)
