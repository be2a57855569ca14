"""The user's last word on the readings: a small table of rulings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geosettle._types import BoolArray
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import NoRowsError
from geosettle.io.tables import FilePath, read_table
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.spool import fetch, spool, steps
from geosettle.settlement.readings.stack import Stack
from geosettle.timeline import plain_time

Ruling: TypeAlias = dict[str, Any]
"""``point`` and ``time`` (None for all), ``action``, ``reason``, and ``source``: who rules."""

ACTIONS = ("drop", "keep", "step", "no step", "zero", "no zero")
JUMPS = ("step", "zero")

_SPELLINGS = {names.key(action): action for action in ACTIONS}
_SPELLINGS |= {"newzero": "zero", "nonewzero": "no zero", "exclude": "drop", "include": "keep"}
_MOST_RULINGS = 10_000


def read_review(path: FilePath | None) -> list[Ruling]:
    """The rows of a table with the columns point, date, action and, if wanted, reason."""
    if path is None:
        return []
    try:
        table = read_table(path)
    except NoRowsError:
        return []
    if len(table) > _MOST_RULINGS:
        raise table.problem(f"a review may have up to {_MOST_RULINGS:,} rows.")
    action = table.find("action", "ruling", "decision")
    point, when = table.find(*words.PLATE), table.find(*names.DATE, *names.DAY, *names.TIME)
    if action is None or not (point or when):
        raise table.lacks("header point,date,action")
    plates, reasons = (
        table.text(column, missing=True) if column else [""] * len(table)
        for column in (point, table.find("reason", "remark", "note", "comment"))
    )
    times = pd.Series(table.times(when, missing=True) if when else [np.nan] * len(table))
    rulings = []
    for position, text in enumerate(table.text(action)):
        plate, time = plates[position], times[position]
        if (verb := _SPELLINGS.get(names.key(text))) is None:
            raise table.error(position, f"{text!r} is not one of {', '.join(ACTIONS)}.", action)
        if pd.isna(time) and verb in JUMPS:
            raise table.error(position, f"give the date of the first reading after the {verb}.")
        if pd.isna(time) and not plate and verb == "drop":
            raise table.error(position, "give the plate or the date to drop, or both.")
        time = None if pd.isna(time) else plain_time(time)
        source = f"{table.source}, row {table.rows[position]}"
        rulings.append(ruling(plate or None, time, verb, reasons[position], source))
    return rulings


def ruling(
    point: str | None, time: str | float | None, action: str, reason: str, source: str
) -> Ruling:
    """One row of a review."""
    return {"point": point, "time": time, "action": action, "reason": reason, "source": source}


def matches(one: Ruling, points: np.ndarray, times: np.ndarray) -> BoolArray:
    """The readings that a ruling speaks of. A step or a zero is at each plate's first from then."""
    found = np.full(len(points), True) if one["point"] is None else points == one["point"]
    if one["time"] is None:
        return found
    if isinstance(one["time"], str) != (times.dtype.kind == "M"):
        kinds = "dates" if times.dtype.kind == "M" else "day numbers"
        raise InputError(f"{one['source']}: the readings have {kinds}, so give those.")
    if isinstance(one["time"], str):
        start = np.datetime64(one["time"])
        end = start + np.timedelta64(1, "s" if "T" in one["time"] else "D")
    else:
        start, end = one["time"] - 1e-6, one["time"] + 1e-6
    if one["action"] not in JUMPS:
        return found & (times >= start) & (times < end)
    later = np.flatnonzero(found & (times >= start))
    later = later[np.argsort(times[later], kind="stable")]
    return np.isin(np.arange(len(points)), later[~pd.Series(points[later]).duplicated().to_numpy()])


def ruled(
    rulings: Sequence[Ruling], yes: Sequence[str], no: Sequence[str], table: pd.DataFrame
) -> BoolArray:
    """The rows of a table for which the last of these actions to be ruled is one of `yes`."""
    verdict = np.zeros(len(table), dtype=bool)
    if own := [one for one in rulings if one["action"] in (*yes, *no)]:
        points, times = table["point"].to_numpy(object), table["time"].to_numpy()
        for one in own:
            verdict[matches(one, points, times)] = one["action"] in yes
    return verdict


def checked(rulings: Sequence[Ruling], readings: pd.DataFrame | Stack) -> list[Ruling]:
    """The rulings with their plates spelled as in the readings, of which each must speak."""
    if not rulings:
        return []
    stacked = isinstance(readings, Stack)
    points = readings.names if isinstance(readings, Stack) else readings["point"].to_numpy(object)
    times = (readings.times if isinstance(readings, Stack) else readings["time"]).to_numpy()
    listed, found = set(points), []
    for one in rulings:
        if one["point"] is not None and one["point"] not in listed:
            alike = [name for name in listed if names.loose(name) == names.loose(one["point"])]
            if len(alike) != 1:
                raise InputError(f"{one['source']}: there is no plate {one['point']!r}.")
            one = one | {"point": alike[0]}
        if not matches(one, np.full(len(times), one["point"]) if stacked else points, times).any():
            of = f" of {one['point']!r}" if one["point"] else ""
            raise InputError(f"{one['source']}: there is no reading{of} at {one['time']}.")
        found.append(one)
    return found


def without_dropped(stack: Stack) -> Stack:
    """A stack less the readings that its review drops."""
    rulings = [one for one in stack.attrs.get("review", ()) if one["action"] in ("drop", "keep")]
    if not rulings:
        return stack
    times = stack.times.to_numpy()

    def block(rows: slice) -> np.ndarray:
        values = fetch(stack.values, rows)
        dropped = np.zeros(values.shape, dtype=bool)
        for one in rulings:
            own = slice(None) if one["point"] is None else stack.names[rows] == one["point"]
            when = matches(one, np.full(len(times), one["point"]), times)
            dropped[own] = np.where(when, one["action"] == "drop", dropped[own])
        return np.where(dropped, np.nan, values)

    return replace(stack, values=spool(map(block, steps(*stack.values.shape)), len(times)))
