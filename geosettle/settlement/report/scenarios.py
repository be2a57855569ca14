"""Plans of fill beside the forecast: one table, and a plot for each zone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from geosettle.report.axes import Axis
from geosettle.report.page import Block, Figure, Gallery, Listing, Section
from geosettle.report.svg import HALF, Chart
from geosettle.report.wording import Amounts, rough, when
from geosettle.settlement.report.decisions import release_day
from geosettle.settlement.site.site import Site

_MOST_ZONES, _COLOURS = 8, 6


def scenarios_section(site: Site, layers: dict[str, pd.DataFrame]) -> Section:
    """It is empty if there are no scenarios."""
    if (rows := layers.get("scenarios")) is None:
        return Section("scenarios", "Scenarios", [])
    amounts, names = Amounts.of(site.unit, rows["mean"]), rows["scenario"].unique().tolist()
    columns: dict[str, Iterable[str]] = {
        "Zone": rows["zone"],
        "Scenario": rows["scenario"],
        "Highest fill": rows["fill"].map("{:.3g}".format),
        amounts.titled("Settlement"): rows["mean"].map(amounts.bare),
        "Residual from": rows["counted_from"].map(when),
        amounts.titled("Residual"): rows["residual"].map(amounts.bare),
        "90%\u00a0band": map(amounts.between, rows["residual_lower"], rows["residual_upper"]),
    }
    if "release" in rows:
        columns["Released"] = rows["release"].map(release_day)
    if "fill_volume" in rows:
        columns["Make-up fill (m³)"] = rows["fill_volume"].map(rough)
    zones = list(layers["scenario_curves"].groupby("zone", sort=False))[:_MOST_ZONES]
    blocks: list[Block] = [
        f"Each zone's average by {when(rows['time'].iloc[0])}, under each plan of fill. The "
        "scenario “forecast” is the plan that the rest of this report assumes. Only the dates "
        "allow for fill that comes off on the day of release.",
        Listing.of(columns, 2, len(rows)),
        Gallery(
            [_plot(site, str(zone), curves, names, amounts) for zone, curves in zones],
            key=[(f"plan plan-{k % _COLOURS}", name) for k, name in enumerate(names)],
        ),
    ]
    return Section("scenarios", "Scenarios", blocks)


def _plot(site: Site, zone: str, rows: pd.DataFrame, names: list[str], amounts: Amounts) -> Figure:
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
