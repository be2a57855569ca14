"""Slips in keeping a sheet: a mistyped year, and rows that are not filled in yet."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.io.cells.table import Table
from geosettle.notices import Notice
from geosettle.settlement.readings.forms.records import show_time, where
from geosettle.settlement.readings.roles.measures import resolution

MOST_PLATES = 2000
"""With more points than this, the readings are taken to be a machine's."""

_DAY = np.timedelta64(1, "D")
_LONG_GAP = 200 * _DAY


def rows_by_plate(frame: pd.DataFrame) -> Iterator[IntArray]:
    """The positions of each plate's readings, in the frame's order."""
    read = np.flatnonzero(frame["value"].notna().to_numpy())
    return (read[rows] for rows in frame.iloc[read].groupby("point", sort=False).indices.values())


def mend_years(frame: pd.DataFrame, kept: BoolArray, log: Table) -> pd.DataFrame:
    """Put right a year that breaks the order of a plate's rows, and that of its values as well."""
    times, values = frame["time"].to_numpy().copy(), frame["value"].to_numpy()
    if times.dtype.kind != "M":
        return frame
    for rows in rows_by_plate(frame):
        if len(rows) > 4 and not kept[rows].any():
            times[rows] = _in_order(times[rows], values[rows])
    if (wrong := (times != frame["time"].to_numpy()) & frame["time"].notna().to_numpy()).any():
        slipped = frame[wrong]
        old, new = slipped["time"].iloc[0], pd.Timestamp(times[wrong][0])
        said = (
            f"the date {show_time(old)} lies years from those around it, and was read as "
            f"{show_time(new)}. Correct the file, or keep it with --review."
        )
        log.warn(said, "wrong-year", slipped["point"].unique(), "--review", where(slipped))
        frame = frame.assign(time=times)
    _check_ends(frame[frame["value"].notna().to_numpy() & ~kept], log)
    return frame


def _in_order(times: np.ndarray, values: FloatArray) -> np.ndarray:
    def is_sorted(some: np.ndarray) -> bool:
        gaps = np.diff(some) / _DAY
        return bool((gaps >= 0).all() or (gaps <= 0).all())

    def path(some: np.ndarray) -> float:
        return float(np.abs(np.diff(values[np.argsort(some, kind="stable")])).sum())

    runs = np.split(np.arange(len(times)), 1 + np.flatnonzero(np.abs(np.diff(times)) > _LONG_GAP))
    if is_sorted(times) or not 1 < len(runs) <= 3:
        return times
    for run in (run for run in runs if 2 * len(run) < len(times)):
        beside = times[run[0] - 1 if run[0] else run[-1] + 1]
        nearest = round((beside - times[run[0]]) / _DAY / 365.25)
        for years in (nearest, nearest + 1, nearest - 1):
            mended = times.copy()
            mended[run] = pd.DatetimeIndex(times[run]) + pd.DateOffset(years=years)
            close = np.abs(np.diff(mended)).max() <= _LONG_GAP
            if is_sorted(mended) and close and path(mended) < path(times):
                return mended
    return times


def _check_ends(frame: pd.DataFrame, log: Table) -> None:
    """Name a first or last date that stands alone, a year or more from all the others."""
    dates = frame["time"].to_numpy().astype("M8[D]")
    days = np.unique(dates)
    if len(days) < 5:
        return
    gaps = np.diff(days) / _DAY
    usual = np.median(gaps)
    for day, gap in ((days[0], gaps[0]), (days[-1], gaps[-1])):
        yearly = gap % 365.25 < 2.5 * usual
        if gap > max(300, 8 * usual) and (yearly or gap > 2 * (gaps.sum() - gap)):
            said = (
                f"{where(frame[dates == day])}: the date {day} lies {gap / 365.25:.1f} years from "
                "all the others. Correct its year, or drop or keep it with --review."
            )
            if day == days[-1] and gap > 3650 and day > np.datetime64(dt.date.today()):
                raise InputError(said, "--review")
            log.warnings.append(Notice("wrong-year", "warning", said, option="--review"))


def drop_placeholders(frame: pd.DataFrame, kept: BoolArray, log: Table) -> pd.DataFrame:
    """Leave out the zeros, or whatever else a formula gives, in rows that are not filled in yet."""
    values, times = frame["value"].to_numpy(), frame["time"].to_numpy()
    plates = [rows[np.argsort(times[rows], kind="stable")] for rows in rows_by_plate(frame)]
    digit = resolution(values)
    tails: dict[str, list[IntArray]] = {}
    for rows in plates:
        if tail := _tail(values[rows], digit):
            tails.setdefault(tail[0], []).append(rows[tail[1] :])
    dropped = np.zeros(len(frame), dtype=bool)
    for kind, found in tails.items():
        together = max(pd.Series([times[rows[0]] for rows in found]).value_counts())
        everywhere = together >= 0.8 * len(plates) and len(plates) >= (3 if kind == "held" else 1)
        for rows in found:
            dropped[rows] = everywhere or (kind == "zeros" and len(rows) > 1)
    if (dropped := dropped & ~kept).any():
        unfilled = frame[dropped]
        first = show_time(unfilled["time"].min())
        said = (
            f"{dropped.sum():,} values from {first} on were left out, as placeholders in rows that "
            "are not filled in yet. If they are readings, or a new zero, keep them with --review."
        )
        log.warn(said, "left-out", unfilled["point"].unique(), "--review", where(unfilled))
    return frame.assign(value=np.where(dropped, np.nan, values))


def _tail(values: FloatArray, digit: float) -> tuple[str, int] | None:
    """Where a plate's last values, all the same, begin, if they do not follow from the others."""
    start = int(np.flatnonzero(np.append(True, values != values[-1]))[-1])
    if start < 3:
        return None
    before, count = values[:start], len(values) - start
    jump, step = abs(values[-1] - before[-1]), np.median(np.abs(np.diff(before)))
    if values[-1] == 0 and jump >= 0.7 * np.abs(before).max() and jump > max(1.5 * step, 5 * digit):
        return "zeros", start
    if count > 1 and jump > 5 * np.ptp(before) > 0:
        return "far", start
    return ("held", start + 1) if count > 2 and jump >= 4 * digit else None
