"""Blunders, steps, and new readings that depart from the last forecast."""

import numpy as np
import pandas as pd

from geosettle.constants import BAND
from geosettle.geostat.squares import even_rows
from geosettle.report.axes import Axis
from geosettle.report.page import MOST_ROWS, Block, Finding, Gallery, Heading, Listing, Section
from geosettle.report.plan import Plan, View, thinning_note
from geosettle.report.svg import HALF, Chart
from geosettle.report.wording import Amounts, count, share
from geosettle.settlement.forecasts.surveys import DEPARTURE
from geosettle.settlement.report.backtest import MOST_DOTS
from geosettle.settlement.report.layers import table
from geosettle.settlement.report.plate_forecasts import PlateForecasts

_MOST_LABELS, _MOST_SEARCHED = 30, 4000


def faults_section(forecasts: PlateForecasts) -> Section:
    """The blunders and the steps, the largest of them if they are many."""
    model, amounts, blocks = forecasts.model, forecasts.amounts, list[Block]()
    site, (blunders, steps) = model.site, (len(one.rows) for one in (model.blunders, model.steps))
    readings = site.reading_count
    if site.options.blunders == "keep":
        blocks.append("Blunders were not looked for, as asked: every reading is in the fit.")
    elif not blunders:
        blocks.append(f"No blunder was found among the {readings:,} readings.")
    if not (blunders or steps):
        return Section("blunders", "Blunders", blocks)
    plates = np.sort(forecasts.faulty[:_MOST_SEARCHED])
    records = model.records_of(plates)
    series, faults, read = records.series, records.faults, records.series.value

    def largest(marked: np.ndarray, total: int, size: np.ndarray, **more: np.ndarray) -> Listing:
        at = np.flatnonzero(marked)
        at = np.sort(at[np.argsort(-np.abs(size[at]), kind="stable")[:MOST_ROWS]])
        rows = pd.DataFrame({"read": read, "size": size, **more}).iloc[at].copy()
        rows["point"] = forecasts.names[plates[series.plate[at]]]
        rows["time"] = site.timeline.times(series.time[at])
        return table(rows, "point time read fitted size", amounts, total, point="Plate")

    if blunders and site.options.blunders != "keep":
        fitted = records.true + records.offset
        blocks += [
            f"Of {readings:,} readings, {blunders:,} broke from the plate's curve "
            "and were left out of the fit. Check them against the field book.",
            largest(faults.blunder, blunders, read - fitted, fitted=fitted),
        ]
    if steps:
        blocks += [
            Heading("Steps"),
            "From these times on, a plate's readings are shifted, as when its rod is extended or "
            "struck. The shift is not counted as settlement. If the ground itself moved, the "
            "forecast is wrong by that much.",
            largest(faults.step, steps, series.change(records.offset)),
        ]
    if len(plates) < len(forecasts.faulty):
        blocks.append(f"The tables are of the {len(plates):,} plates with the most faults.")
    return Section("blunders", "Blunders", blocks)


def departures_finding(forecasts: PlateForecasts, new: pd.DataFrame) -> Finding:
    """Whether the readings of an update agree with the forecast before it."""
    inside, departing = float((new["z"].abs() <= BAND).mean()), int(new["departs"].sum())
    bias = float((new["settlement"] - new["mean"]).mean())
    grounds = (
        f"Of {count(len(new), 'new reading')}, {share(inside)} fell inside its 90% band and "
        f"{departing or 'none'} beyond {DEPARTURE:g} standard deviations. On average the ground "
        f"settled {forecasts.amounts(abs(bias))} {'more' if bias > 0 else 'less'} than forecast."
    )
    if departing > 0.1 * len(new):
        return Finding("bad", "The new survey departs from the last forecast.", grounds)
    if departing or inside < 0.6:
        return Finding("caution", "The new survey partly agrees with the last forecast.", grounds)
    return Finding("good", "The new survey agrees with the last forecast.", grounds)


def departures_section(forecasts: PlateForecasts, new: pd.DataFrame) -> Section:
    """The readings of an update against the forecast before it."""
    site, amounts = forecasts.site, forecasts.amounts
    new = new.iloc[np.argsort(-new["z"].abs().to_numpy(), kind="stable")]
    departs, error = new["departs"].to_numpy(), (new["settlement"] - new["mean"]).to_numpy()
    ends = new[["lower", "upper"]].sub(new["mean"], axis=0).to_numpy()
    mean, kept = new["mean"].to_numpy(), even_rows(len(new), MOST_DOTS // 10)
    x = Axis.around(mean, title=amounts.titled("Last forecast"))
    y = Axis.around(error, ends.ravel(), title=amounts.titled("Measured less forecast"))
    chart = Chart(x, y, (HALF, 330))
    chart.plot.line("whisker", *(chart.place(mean[k], ends[k]) for k in kept))
    chart.level(0)
    chart.marks("inside", mean[kept][~departs[kept]], error[kept][~departs[kept]])
    chart.marks("departs", mean[departs][:MOST_DOTS], error[departs][:MOST_DOTS])
    caption = "Above zero, the ground settled more."
    caption += " Those that do not depart are thinned." * (len(kept) < len(new))
    figures = [chart.figure("New readings against the last forecast", caption)]
    if site.mappable:
        xy = site.frame.locate(new, "readings")
        plan = Plan(View.around(site.frame, xy, 0.08), HALF, 330)
        plan.marks("inside", xy[~departs])
        plan.marks("departs", xy[departs])
        named = np.flatnonzero(departs & ~new["point"].duplicated().to_numpy())[:_MOST_LABELS]
        plan.labels(xy[named], new["point"].iloc[named].tolist())
        figures.append(plan.figure("Where they are", thinning_note(len(xy))))
    listed = new.head(min(max(int(departs.sum()), 5), MOST_ROWS))
    key = [("whisker", "90% band"), ("inside", "new reading"), ("departs", "departs")]
    blocks: list[Block] = [
        "The new readings are set against the forecast made without them. One departs if it is "
        f"more than {DEPARTURE:g} standard deviations (z) away, survey noise included. The table "
        "has the furthest.",
        Gallery(figures, key=key),
        residual_table(listed, amounts, len(new)),
    ]
    return Section("departures", "New survey", blocks)


def residual_table(rows: pd.DataFrame, amounts: Amounts, total: int) -> Listing:
    """Readings with the columns point, time, settlement, mean and z."""
    rows = rows.assign(difference=rows["settlement"] - rows["mean"])
    return table(rows, "point time settlement mean difference z", amounts, total)
