"""Dates or day numbers on the outside, days from the start on the inside."""

import datetime
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.dates import parse_when
from geosettle.errors import InputError

When = str | float | datetime.date | np.datetime64
"""A date, a day number, either of them as text, or ``"final"``."""

FINAL = math.inf
"""The time of the final settlement."""


@dataclass(frozen=True)
class Timeline:
    """The start of loading, as a date or as a day number."""

    start: pd.Timestamp | float

    @property
    def dated(self) -> bool:
        """Whether the site's times are dates."""
        return isinstance(self.start, pd.Timestamp)

    def moment(self, when: When) -> Any:
        """`when` as a timestamp or a float, whichever this site uses."""
        value = parse_when(when) if isinstance(when, str) else when
        if isinstance(value, Real) != (not self.dated):
            kind = "dates, so give a date such as 2027-06-01"
            kind = kind if self.dated else "day numbers, so give a day number"
            raise InputError(f"The readings have {kind}, not {when}.")
        moment = pd.Timestamp(value).tz_localize(None) if self.dated else float(value)  # type: ignore[arg-type]
        if pd.isna(moment) or moment in (math.inf, -math.inf):
            raise InputError(f"{when} is not a time.")
        return moment

    def day(self, when: When) -> float:
        """Days from the start, for a forecast."""
        if isinstance(when, str) and when.strip().lower() == "final":
            return FINAL
        day = float(self.days(pd.Series([self.moment(when)]))[0])
        if day < 0:
            raise InputError(f"{self.describe(day)} is before the start, {self.describe(0)}.")
        return day

    def days(self, times: pd.Series) -> FloatArray:
        """Days from the start, for a column of times."""
        if pd.api.types.is_datetime64_any_dtype(times) != self.dated:
            kinds = ("dates", "day numbers") if self.dated else ("day numbers", "dates")
            raise InputError("The readings have {}, but the other times are {}.".format(*kinds))
        if self.dated:
            since = times.to_numpy("datetime64[us]") - pd.Timestamp(self.start).to_datetime64()
            return since / np.timedelta64(1, "D")
        return times.to_numpy(np.float64) - self.start

    def time(self, day: float) -> Any:
        """The timestamp or day number of a day from the start. The final time stays text."""
        if day == FINAL:
            return "final"
        if isinstance(self.start, pd.Timestamp):
            seconds = np.timedelta64(round(day * 86_400), "s")
            return pd.Timestamp(np.datetime64(self.start, "us") + seconds)
        return round(self.start + float(day), 9)

    def times(self, days: FloatArray) -> np.ndarray:
        """`time` for a column, in which the same days may come many times."""
        distinct, which = np.unique(days, return_inverse=True)
        return pd.Series([self.time(day) for day in distinct.tolist()]).to_numpy()[which]

    def plain(self, day: float) -> str | float:
        """A day from the start for JSON: an ISO date, a day number or ``"final"``."""
        return plain_time(self.time(day))

    def label(self, day: float) -> str:
        """A day from the start as the user would type it."""
        return str(self.plain(day))

    def describe(self, day: float) -> str:
        """A day from the start, for a sentence."""
        return self.label(day) if self.dated or day == FINAL else f"day {self.label(day)}"


def plain_time(time: Any) -> str | float:
    """A timestamp as ISO text without a needless midnight, or a number without a needless .0."""
    if isinstance(time, str):
        return time
    if isinstance(time, Real):
        return int(float(time)) if float(time).is_integer() else float(time)
    return pd.Timestamp(time).isoformat().removesuffix("T00:00:00")


def tidy_times(times: pd.Series, what: str) -> pd.Series:
    """A user's column of times as floats or as dates without a zone."""
    if not (pd.api.types.is_numeric_dtype(times) or pd.api.types.is_datetime64_any_dtype(times)):
        parsed = {v: parse_when(v) if isinstance(v, str) else v for v in times.dropna().unique()}
        numeric = [isinstance(value, Real) for value in parsed.values()]
        if any(numeric) and not all(numeric):
            raise InputError(f"The times of the {what} mix dates and day numbers.")
        times = (
            times.map(parsed).astype(float) if all(numeric) else pd.to_datetime(times.map(parsed))
        )
    if pd.api.types.is_numeric_dtype(times):
        times = times.astype(np.float64).replace([np.inf, -np.inf], np.nan)
    else:
        times = times.dt.tz_localize(None)
    if times.isna().any():
        raise InputError(f"Row {np.argmax(times.isna()) + 1} of the {what} has no time.")
    return times
