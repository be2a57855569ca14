"""The answers to an engineer's questions: limits, release, places, and other plans of fill."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.geostat.squares import even_rows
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
from geosettle.report.svg import FULL, HALF, Chart
from geosettle.report.wording import Amounts, period, share, when
from geosettle.settlement.report.layers import by_time, row_names, table
from geosettle.settlement.report.maps import MOST_BANDS
from geosettle.settlement.report.plate_forecasts import PlateForecasts
from geosettle.settlement.site.site import Site

_MOST_LINES, _MOST_ZONES = 6, 16
_MOST_STATIONS = 500
_MOST_PLOTS, _COLOURS = 8, 6


def decision_findings(summary: dict[str, Any], band: int) -> list[Finding]:
    """What a forecast's decision maps say of the time of one band."""
    decisions, time, unit = summary.get("decisions") or {}, summary["at"][band], summary["unit"]
    by, findings = "by the final settlement" if time == "final" else f"by {when(time)}", []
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
        if first is not None:
            grounds += f" The days of release are {period(first, last)}."
        if never or last is None:
            until = when(release["searched_until"])
            tone, lead = "bad", f"{share(never or 1)} of the site is not released by {until}."
        else:
            tone, lead = "plain", f"The whole site is released by {when(last)}."
        findings.append(Finding(tone, lead, grounds))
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
        rows, total = _named(layers["polygons"], "zone", "area"), len(layers["polygons"])
        names = "zone time area mean band minimum maximum volume exceedance share_over"
        blocks += [
            Heading("Polygons"),
            f"{quantity} averaged over each polygon. Lowest and highest are of the map within it.",
            _averages(forecasts, rows, names, total),
        ]
    if "profile" in layers:
        lines = list(layers["profile"].groupby("line"))
        figures = [_profile(rows, unit, decisions) for _, rows in lines[:_MOST_LINES]]
        blocks += [Heading("Profiles"), Gallery(figures, 1)]
        if len(lines) > _MOST_LINES:
            blocks.append(f"Of {len(lines):,} lines, the first {_MOST_LINES} are shown.")
    if "sites" in layers:
        rows, total = _named(layers["sites"], "site", "time"), len(layers["sites"])
        blocks += [Heading("Sites"), table(rows, "site time mean band", forecasts.amounts, total)]
    if (ranked := layers.get("next_plates")) is not None:
        amounts = Amounts.of(unit, ranked["sd"])
        blocks += [
            Heading("Where to put the next plates"),
            "The reduction is the share of the variance between the plates that a new plate, with "
            "those ranked before it, would remove.",
            table(ranked, "rank x y sd reduction", amounts, sd="Forecast's sd there"),
        ]
    return Section("places", "Places", blocks)


def zones_blocks(forecasts: PlateForecasts) -> list[Block]:
    """For the first page, the polygons at the horizon."""
    decisions, layers = forecasts.decisions, forecasts.layers
    if "polygons" not in layers:
        return []
    time = forecasts.when(forecasts.horizon)
    rows = by_time(layers["polygons"])[time]
    names = "zone mean band exceedance release release_half fill_volume"
    zones = _averages(forecasts, _named(rows, "zone", "area").head(_MOST_ZONES), names, len(rows))
    blocks: list[Block] = [Heading(f"{_quantity(decisions)} by zone ({time})"), zones]
    if decisions.get("remove") and "release" in rows:
        blocks += ["Only the dates allow for the removal: the averages are with that fill left on."]
    return blocks


def _quantity(decisions: dict[str, Any]) -> str:
    if decisions.get("of") == "residual":
        return f"Settlement after {when(decisions['from'])}"
    return "Settlement"


def _few_times(layer: gpd.GeoDataFrame) -> list[tuple[str, gpd.GeoDataFrame]]:
    times = list(by_time(layer).items())
    return [times[k] for k in even_rows(len(times), MOST_BANDS)]


def _named(layer: gpd.GeoDataFrame, column: str, results_from: str) -> pd.DataFrame:
    """The first results at a few of a layer's times, with the features' names in a `column`."""
    times = [rows for _, rows in _few_times(layer)]
    named = (
        rows.loc[:, results_from:].assign(**{column: row_names(rows, results_from)})
        for rows in times
    )
    return pd.concat(rows.head(MOST_ROWS // len(times)) for rows in named)


def _averages(forecasts: PlateForecasts, rows: pd.DataFrame, names: str, total: int) -> Listing:
    amounts = Amounts.of(forecasts.site.unit, rows["mean"], rows["upper"] - rows["mean"])
    limit = f"{forecasts.decisions.get('limit') or 0:g}"
    passes, over = f"Chance that the average passes {limit}", f"Area over {limit}"
    return table(rows, names, amounts, total, mean="Average", exceedance=passes, share_over=over)


def _profile(line: gpd.GeoDataFrame, unit: str | None, decisions: dict[str, Any]) -> Figure:
    shown, limit = _few_times(line), decisions.get("limit")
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
        if len(rows := rows.iloc[even_rows(len(rows), _MOST_STATIONS)]):
            chart.band("band", rows["chainage"], rows["lower"], rows["upper"])
            chart.line("mean", rows["chainage"], rows["mean"])
            row = rows.iloc[len(rows) * (order + 1) // (len(shown) + 1)]
            across, down = chart.place(row["chainage"], row["mean"])[0]
            chart.plot.text("middle label", across, down - 6, time)
    name, row_number = row_names(line.head(1), "line")[0], line["line"].iloc[0]
    title = f"Line {row_number}" + f": {name}" * (name != "1")
    return chart.figure(title, "The estimate and its 90% band, drawn downward.")


def scenarios_section(site: Site, layers: dict[str, pd.DataFrame]) -> Section:
    """It is empty if there are no scenarios."""
    if (rows := layers.get("scenarios")) is None:
        return Section("scenarios", "Scenarios", [])
    amounts, names = Amounts.of(site.unit, rows["mean"]), rows["scenario"].unique().tolist()
    rows = rows.assign(lower=rows["residual_lower"], upper=rows["residual_upper"])
    columns = "zone scenario fill mean counted_from residual band release fill_volume"
    headings = {"fill": "Highest fill", "mean": "Settlement", "counted_from": "Residual from"}
    zones = list(layers["scenario_curves"].groupby("zone", sort=False))[:_MOST_PLOTS]
    blocks: list[Block] = [
        f"Each zone's average by {when(rows['time'].iloc[0])}, under each plan of fill. The "
        "scenario “forecast” is the plan that the rest of this report assumes. Only the dates "
        "allow for fill that comes off on the day of release.",
        table(rows, columns, amounts, len(rows), **headings),
        Gallery(
            [_scenario_chart(site, str(zone), curves, names, amounts) for zone, curves in zones],
            key=[(f"plan plan-{k % _COLOURS}", name) for k, name in enumerate(names)],
        ),
    ]
    return Section("scenarios", "Scenarios", blocks)


def _scenario_chart(
    site: Site, zone: str, rows: pd.DataFrame, names: list[str], amounts: Amounts
) -> Figure:
    rows = rows.assign(day=rows["time"].map(site.timeline.day))
    rows = rows[np.isfinite(rows["day"])]
    x = Axis.of_time(site.timeline, rows["day"].min(), rows["day"].max(), 6)
    y = Axis.around(rows["lower"], rows["upper"], title=amounts.titled("Settlement"))
    chart = Chart(x, y.reversed, (HALF, 280))
    chart.shade_from(site.last)
    # The forecast comes last, so that a plan which leaves this zone alone does not hide it.
    for name, one in reversed([*rows.groupby("scenario", sort=False)]):
        colour = f"plan-{names.index(str(name)) % _COLOURS}"
        chart.band(f"plan-band {colour}", one["day"], one["lower"], one["upper"])
        chart.line(f"plan {colour}", one["day"], one["mean"])
    return chart.figure(f"Zone {zone}", "With 90% bands.", f"Scenarios in zone {zone}")
