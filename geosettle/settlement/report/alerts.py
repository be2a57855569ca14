"""The points on alert, which lead the report, and those that are no longer read."""

from typing import Any

import pandas as pd

from geosettle.notices import some
from geosettle.report.page import Finding, Listing
from geosettle.report.wording import Amounts, number, when
from geosettle.settlement.decisions.status import by_urgency

_MOST_ALERTS = 15


def alert_blocks(status: pd.DataFrame, summary: dict[str, Any]) -> list[Finding | Listing]:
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
    columns = {
        "Plate": shown["point"],
        "Why": shown["alert"],
        "Last read": shown["time"].map(when),
        amounts.titled("Reading"): shown["settlement"].map(amounts.bare),
        f"Rate ({daily})": shown["rate"].map(number),
    }
    lead = f"{total:,} of {len(rows):,} plates {'are' if total > 1 else 'is'} on alert."
    grounds = f"This comes from the readings as given, whatever the forecast makes of them. {level}"
    return [Finding("bad", lead, grounds), Listing.of(columns, 3, total)]


def lost_caution(status: pd.DataFrame) -> list[str]:
    """The plates that are no longer read, those that moved fastest coming first."""
    if (lost := by_urgency(status[status["lost"]])).empty:
        return []
    times = lost["time"].map({time: when(time) for time in lost["time"].unique()})
    named = (lost["point"] + " (last read " + times + ")").tolist()
    return [f"No longer read, so that even the settlement so far is a forecast: {some(named, 3)}."]
