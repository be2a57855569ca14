"""The first page of a forecast's report, which the points on alert lead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geosettle.notices import notices_of, some
from geosettle.report.page import Block, Card, Finding, FirstPage, Listing
from geosettle.report.wording import Amounts, count, duration, number, when
from geosettle.settlement.decisions.status import by_urgency
from geosettle.settlement.report.backtest import TrialReport
from geosettle.settlement.report.inputs import title_block
from geosettle.settlement.report.layers import table
from geosettle.settlement.report.plate_forecasts import PlateForecasts
from geosettle.timeline import FINAL

_MOST_ALERTS = 15


def forecast_first_page(
    forecasts: PlateForecasts,
    backtest: TrialReport | str,
    findings: Sequence[Finding],
    blocks: Sequence[Block],
) -> FirstPage:
    """`backtest` is a reason where there is none. `findings` follow the backtest's own."""
    summary, status = forecasts.summary, forecasts.status
    if isinstance(backtest, str):
        card = Card("Backtest", "None", "the bands are untested on this site", "caution")
        finding = Finding("caution", "No backtest has checked the bands.", backtest)
    else:
        card, finding = backtest.card("Backtest"), backtest.finding()
        if (ahead := forecasts.horizon - forecasts.last) > 1.5 * backtest.lead:
            further = "to the final settlement" if ahead == FINAL else f"{duration(ahead)} ahead"
            grounds = f"{finding.grounds} This forecast looks {further}, further than was tested."
            finding = Finding(finding.tone, finding.lead, grounds)
    cards, headline = [*_cards(forecasts), card], _headline(forecasts) + _planned(forecasts)
    alerts = [one for one in notices_of(summary) if one.code == "alert"]
    items = [item for item in attention(summary) if item not in alerts] + _lost_caution(status)
    leading = title_block(summary), _alert_blocks(status, summary)
    return FirstPage(headline, cards, [finding, *findings], items, blocks, *leading)


def attention(summary: dict[str, Any]) -> list[str]:
    """A fit's warnings, and its blunders."""
    items = list(summary["warnings"])
    if blunders := summary["blunders"]:
        plates = list(dict.fromkeys(one["point"] for one in blunders))
        total = summary.get("approximation", {}).get("blunders", len(blunders))
        items.append(f"{count(total, 'blunder')} left out of the fit, at {some(plates)}.")
    return items


def _alert_blocks(status: pd.DataFrame, summary: dict[str, Any]) -> list[Finding | Listing]:
    """A verdict on the layer `status`, and a table of any alerts."""
    unit, limit, rows = summary["unit"], summary["asked"].get("alert_rate"), by_urgency(status)
    daily = f"{unit}/day" if unit else "a day"
    level = (
        f"The limit on the rate is {limit:g} {daily}." if limit else "No rate was set as a limit."
    )
    if not (total := int((rows["alert"] != "").sum())):
        for point, rate in rows[["point", "rate"]].head(1).dropna().to_numpy():
            level += f" The fastest is {point}, at {number(rate)} {daily}."
        return [Finding("good", "No plate is on alert.", level)]
    shown = rows.head(min(total, _MOST_ALERTS))
    amounts = Amounts.of(unit, shown["settlement"])
    headings = {"point": "Plate", "alert": "Why", "time": "Last read", "settlement": "Reading"}
    headings["rate"] = f"Rate ({daily})"
    lead = f"{total:,} of {len(rows):,} plates {'are' if total > 1 else 'is'} on alert."
    grounds = f"This comes from the readings as given, whatever the forecast makes of them. {level}"
    return [
        Finding("bad", lead, grounds),
        table(shown, " ".join(headings), amounts, total, **headings),
    ]


def _lost_caution(status: pd.DataFrame) -> list[str]:
    """The plates that are no longer read, those that moved fastest coming first."""
    if (lost := by_urgency(status[status["lost"]])).empty:
        return []
    times = lost["time"].map({time: when(time) for time in lost["time"].unique()})
    named = (lost["point"] + " (last read " + times + ")").tolist()
    return [f"No longer read, so that even the settlement so far is a forecast: {some(named, 3)}."]


def _headline(forecasts: PlateForecasts) -> str:
    amounts, plates = forecasts.amounts, len(forecasts.names)
    subject = "the plates" if plates > 1 else f"plate {forecasts.names[0]}"
    text = f"By {forecasts.when(forecasts.last)}, {subject} had settled "
    text += f"{amounts.span(forecasts.settled.mean)}"
    text += " (below zero is heave). " if "−" in amounts.span(forecasts.settled.mean) else ". "
    if not forecasts.ahead:
        return text + "No later time was asked for, so this report forecasts nothing."
    mean, horizon = forecasts.to_come.mean, forecasts.when(forecasts.horizon)
    by = "before the final settlement" if forecasts.horizon == FINAL else f"by {horizon}"
    most = int(np.argmax(np.abs(mean)))
    band = amounts.span(forecasts.to_come.take(most)[1:])
    text += f"A further {amounts.span(mean)} is expected {by}"
    if plates > 1:
        return f"{text}, most at {forecasts.names[most]}, where the 90% band is {band}."
    return f"{text} (90% band {band})."


def _planned(forecasts: PlateForecasts) -> str:
    """A sentence on the planned changes of fill that the forecast counts on, if any."""
    loading = forecasts.model.site.loading if forecasts.model.details.get("fill") else None
    levels = () if loading is None else loading.levels
    changes = {
        change: [day for one in levels for day in one.time[1:][sign * np.diff(one.height) > 0]]
        for change, sign in (("fill", 1), ("removal of fill", -1))
    }
    planned = [
        f"the {change} planned for {forecasts.when(round(min(ahead), 3))}"
        + " and later" * bool(max(ahead) - min(ahead) > 1)
        for change, days in changes.items()
        if (ahead := [day for day in days if forecasts.last + 0.01 < day < forecasts.horizon])
    ]
    return f" This allows for {' and '.join(planned)}." if planned else ""


def _cards(forecasts: PlateForecasts) -> list[Card]:
    amounts, several = forecasts.amounts, len(forecasts.names) > 1

    def card(label: str, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Card:
        most = int(np.argmax(np.abs(mean)))
        note = f"{amounts.span([lower[most], upper[most]])} (90%)"
        if several:
            name = forecasts.names[most]
            note += f" at {name}; the median plate, {amounts(np.median(mean))}"
        return Card(f"{'largest ' * several}{label}".capitalize(), amounts(mean[most]), note)

    horizon = forecasts.when(forecasts.horizon)
    cards = [card("settlement so far", *forecasts.settled)]
    if forecasts.ahead:
        cards.append(card("amount still to come", *forecasts.to_come))
    if forecasts.horizon != forecasts.last:
        label = "final settlement" if forecasts.horizon == FINAL else f"total by {horizon}"
        cards.append(card(label, *forecasts.total))
    return cards
