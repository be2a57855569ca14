"""When a site's clock starts, and which of its readings lie in the period that is used."""

import numpy as np
import pandas as pd

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.notices import Notice
from geosettle.settlement.site.options import Options
from geosettle.timeline import Timeline, tidy_times


def timeline_of(times: pd.Series, options: Options) -> Timeline:
    """The stated start, or else the earliest of day 0, the first reading and the first load."""
    first = times.min()
    timeline = Timeline(first if isinstance(first, pd.Timestamp) else min(float(first), 0.0))
    if options.start is not None:
        return Timeline(timeline.moment(options.start))
    if options.loads is not None and "time" in options.loads and len(options.loads):
        earliest = timeline.days(tidy_times(options.loads["time"], "loads")).min()
        return Timeline(timeline.time(min(earliest, 0.0))) if earliest < 0 else timeline
    return timeline


def choose_readings(
    day: FloatArray, counts: BoolArray | IntArray, timeline: Timeline, options: Options
) -> tuple[BoolArray, list[str]]:
    """Which rows to use, each holding so many readings, and a note on each kind left out."""
    read = counts > 0
    since, until = (
        default if when is None else timeline.days(pd.Series([timeline.moment(when)]))[0]
        for when, default in ((options.since, -np.inf), (options.until, np.inf))
    )
    if options.until is not None and timeline.dated:
        moment = timeline.moment(options.until)
        # A date alone includes the readings taken during that day.
        until += (1 - 1e-9) * (moment == moment.normalize())
    reasons = {
        "outside the times asked for": (day < since) | (day > until),
        "before the start": day < 0,
        "at the start, which has no logarithm": (day == 0) & (options.model == "log-time"),
    }
    notes: list[str] = []
    for reason, left_out in reasons.items():
        if count := int(counts[read & left_out].sum()):
            text = f"Not used: {count:,} reading{'s' * (count > 1)} {reason}."
            notes.append(Notice("unused-readings", "note", text))
        read = read & ~left_out
    if len(np.unique(day[read])) < 2:
        found = "they are all from one" if read.any() else "there are none"
        problem = f"A forecast needs readings from two times or more, and {found}."
        raise InputError(" ".join([problem, *notes]))
    return read, notes
