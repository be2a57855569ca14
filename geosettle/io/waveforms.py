"""Time histories from tables and from seismic files, on one clock and in m/s²."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError, MissingLibraryError
from geosettle.io import seismic_formats
from geosettle.io.cells import names
from geosettle.io.layout import Layout
from geosettle.io.peer import read_at2
from geosettle.io.seismic_formats import MISSING_OBSPY
from geosettle.io.tables import FilePath, Table, read_table, split_layer
from geosettle.notices import gathered
from geosettle.records import (
    ACCELERATION,
    ACCELERATION_UNITS,
    MAX_VALUES,
    Records,
    acceleration_factor,
    align,
)

_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")
# UTF-16 and zipped tables hold zero bytes too.
_TABLE_MARKS = (b"\xff\xfe", b"\xfe\xff", b"PK\x03\x04")
_ELAPSED = ("time", "t", "seconds", "sec", "elapsed", "elapsed_time", "zeit", "temps", "tiempo")
_TIME = (*_ELAPSED, "時間", "時刻", "时间", "timestamp", "datetime", "utc", "date")
_ACCELERATION = ("acceleration", "accel", "acc", "加速度", "value", "amplitude")
_COUNTERS = ("index", "sample", "step", "no", "row", "column 1")
_COMPONENTS = ("E", "N", "Z", "EW", "NS", "UD")
_SECONDS = {None: 1.0, "s": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "hour": 3600.0}
_SOIL = re.compile("strain|stress|pressure", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"[km]?pa|kn/m2|psi|[pk]sf|%|-|(micro|[uμµ])?strain|[cm]?m(/s(ec)?)?|kine"
)


def read_records(
    paths: FilePath | Iterable[FilePath],
    *,
    unit: str | None = None,
    component: str | None = None,
    inventory: FilePath | None = None,
    unconverted: Collection[str] = (),
    layout: Layout | None = None,
) -> Records:
    """Read time histories, convert accelerations to m/s², and align them.

    Parameters
    ----------
    paths
        Files or folders. A table has a ``time`` column, in seconds or as dates and times, and
        either a column for each channel or the columns ``station`` and ``acceleration``. A PEER
        AT2 file is one channel, named as the file is. Any other file is read by ObsPy.
    unit
        The unit of accelerations whose file states none, such as ``"gal"`` or ``"g"``.
    component
        Which of several to read: ``"E"``, ``"N"``, ``"Z"``, or a whole code such as ``"HNE"``.
    inventory
        A StationXML file, whose sensitivities turn counts into accelerations.
    unconverted
        Columns to leave as they are. So is any column whose header says strain, stress or
        pressure, or gives a unit such as kPa or %. `Records.units` keeps what it says.
    """
    factor = None if unit is None else acceleration_factor(unit)
    if unit is not None and factor is None:
        known = ", ".join(ACCELERATION_UNITS)
        raise InputError(f"{unit!r} is not a unit of acceleration. Use one of {known}.")
    parts: list[Records] = []
    traces: list[Any] = []
    for path in _files(paths):
        file = split_layer(path)[0]
        if record := read_at2(file, factor):
            parts.append(record)
        elif (found := _traces(file)) is not None:
            traces += found
        else:
            for rows, time, channels in _groups(read_table(path, layout=layout), component):
                parts.append(_records(rows, time, channels, factor, unconverted))
    if traces:
        instruments = inventory and seismic_formats.read_inventory(Path(inventory))
        parts += seismic_formats.to_records(traces, factor, component, instruments or None)
    return align(parts)


def _files(paths: FilePath | Iterable[FilePath]) -> Iterator[FilePath]:
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if (file := split_layer(path)[0]).is_dir():
            inside = [f for f in sorted(file.iterdir()) if f.is_file() and f.name[0] != "."]
            if not inside:
                raise InputError(f"{file}: the folder holds no files.")
            yield from inside
        elif file.is_file():
            yield path
        else:
            raise InputError(f"{file}: there is no such file.")


def _traces(file: Path) -> list[Any] | None:
    """The traces of a seismic file, or None for what can only be a table."""
    if file.suffix.lower() in _TABLES or not file.stat().st_size:
        return None
    with file.open("rb") as handle:
        head = handle.read(512)
    binary = b"\0" in head and not head.startswith(_TABLE_MARKS)
    try:
        traces = seismic_formats.read_traces(file)
    except ImportError:
        if binary or head.startswith((b"Origin Time", b"TIMESERIES")):
            raise MissingLibraryError(f"{file}: this format {MISSING_OBSPY}") from None
        return None
    if traces is None and binary:
        raise InputError(f"{file}: is neither a table nor in a format that ObsPy reads.")
    return traces


def _groups(table: Table, asked: str | None) -> Iterator[tuple[Table, str, dict[str, str]]]:
    """The rows that share a clock, with their column of times and the column of each channel."""
    time = table.choose(table.layout.time_column, _TIME)
    if time is None:
        raise table.lacks("column named 'time'")
    if component := table.find("component", "channel"):
        codes = table.text(component)
        table = table.take(codes == _pick(table, sorted(set(codes)), asked))
    value = table.find(*_ACCELERATION)
    station = table.find(*names.POINT) if value else None
    if value and station and not names.is_one_of(station, _COUNTERS):
        labels = table.text(station)
        for name in dict.fromkeys(labels):
            yield table.take(labels == name), time, {name: value}
    else:
        skipped = (time, component, table.find("date"))
        columns = [c for c in table.columns if c not in skipped and _holds_samples(table, c)]
        yield table, time, _channels(table, columns, asked)


def _holds_samples(table: Table, column: str) -> bool:
    cells = table.frame[column].iloc[:: 1 + len(table) // 200].astype(str)
    words = cells.str.contains(r"[^\W\d]{4}").any() and not cells.str.match(r"\W*\d").any()
    if words or names.is_one_of(column, _COUNTERS):
        table.note(f"Column {column!r} is not a record, and was left out.")
        return False
    return True


def _pick(table: Table, codes: list[str], asked: str | None) -> str:
    way = seismic_formats.direction
    chosen = [code for code in codes if asked is None or code.upper() == asked.upper()]
    chosen = chosen or [code for code in codes if way(code) == way(asked or "")]
    if len(chosen) != 1:
        raise InputError(
            f"{table.source}: holds the components {', '.join(codes)}. Choose one with --component."
        )
    return chosen[0]


def _channels(table: Table, columns: list[str], component: str | None) -> dict[str, str]:
    """The column of each channel, by name. A file of one station takes the file's name."""
    if not columns:
        raise table.lacks("column of samples")
    named = {_split_header(column)[0]: column for column in columns}
    if len(named) < len(columns) or any(f"{column} (2)" in columns for column in columns):
        raise InputError(f"{table.source}: two of its columns have the same name.")
    if all(name.upper().replace("-", "") in _COMPONENTS for name in named):
        return {table.name: named[_pick(table, list(named), component)]}
    if len(columns) == 1 and names.is_one_of(next(iter(named)), _ACCELERATION):
        return {table.name: columns[0]}
    return named


def _split_header(header: str) -> tuple[str, str | None]:
    """A channel's name and unit.

    >>> _split_header("A1 (cm/s²)"), _split_header("top_gal"), _split_header("B_G")
    (('A1', 'cm/s²'), ('top', 'gal'), ('B_G', None))
    """
    if match := re.fullmatch(r"(.+?)\s*[(\[（]\s*([^(\[（]+?)\s*[)\]）]", header):
        if acceleration_factor(match[2]) or _OTHER_UNITS.fullmatch(match[2].lower()):
            return match[1], match[2]
    elif match := re.fullmatch(r"(.+?)[ _](g|(?i:gal|[cm]?m[/_p]?s\S*|[km]?pa|%))", header):
        return (match[1], match[2]) if match[2].lower() != "ms" else (header, None)
    return header, None


def _records(
    table: Table, time: str, channels: dict[str, str], usual: float | None, soil: Collection[str]
) -> Records:
    seconds, dated = _seconds(table, time)
    step, slots = _slots(table, time, seconds)
    if (slots.max() + 1) * len(channels) > MAX_VALUES:
        raise table.error(int(slots.argmax()), "this time is too far from the others.", time)
    values = np.full((slots.max() + 1, len(channels)), np.nan)
    units, notes = [], []
    for position, (name, column) in enumerate(channels.items()):
        series = table.numbers(column, missing=True, sentinels=False)
        # Among large numbers, a lone -999 is a sample like any other.
        for sentinel in (-999.0, -9999.0):
            marked = series == sentinel
            apart = np.nanmax(np.abs(series[~marked]), initial=0) < -sentinel / 2
            if apart or (marked[1:] & marked[:-1]).any():
                series[marked] = np.nan
        stated = table.units.get(column) or _split_header(column)[1]
        factor = acceleration_factor(stated) if stated else usual
        if name in soil or _SOIL.search(name) or (stated and factor is None):
            units.append(stated or "")
        else:
            units.append(ACCELERATION)
            if factor is None:
                notes.append(seismic_formats.ASSUMED_SI)
                seismic_formats.assume_si(series, f"{table.source}, column {column!r}")
            series = series * (factor or 1)
        values[slots, position] = series
    left_out = [note for note in gathered(notes=table.notes) if note.code == "left-out"]
    notes += [f"{table.source}: {note}" for note in left_out]
    start = float(seconds.min())
    return Records(tuple(channels), step, values, start, dated, tuple(units), notes=tuple(notes))


def _seconds(table: Table, column: str) -> tuple[FloatArray, bool]:
    """Each row's time in seconds, and whether they count from 1970 in UTC."""
    first = str(table.frame[column].iloc[0]).strip()
    if not re.search(r"\d:\d", first):
        unit = table.unit(column) or ("ms" if column.lower().endswith("_ms") else None)
        if unit not in _SECONDS:
            raise InputError(f"{table.source}: give {column!r} in seconds, not in {unit}.")
        seconds = table.numbers(column) * _SECONDS[unit]
        return seconds, bool(seconds.min() > 3e8)
    texts = table.text(column)
    if re.match(r"\d+:\d", first):
        spans = pd.to_timedelta(texts, errors="coerce")
        table.refuse(spans.isna(), "this is not a time of day.", column)
        day = table.find("date")
        if day in (None, column) or (dates := table.times(str(day))).dtype.kind != "M":
            return spans.total_seconds().to_numpy(), False
        moments = dates + spans.to_numpy()
    else:
        parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        moments = table.times(column) if parsed.hasnans else parsed.tz_localize(None).to_numpy()
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True


def _slots(table: Table, column: str, seconds: FloatArray) -> tuple[float, np.ndarray]:
    """The time step, and each row's place on the even clock. Rows that are absent leave gaps."""
    if len(seconds) < 2:
        raise table.error(0, "a record needs more than one sample.")
    order = np.argsort(seconds, kind="stable")
    elapsed = seconds[order] - seconds[order[0]]
    steps = np.diff(elapsed)
    if not steps.all():
        cause = "this time occurs twice. If the times are rounded, save them with more decimals."
        raise table.error(int(order[steps.argmin() + 1]), cause, column)
    # Printed times are rounded, so only many steps together tell the rate.
    usual = np.quantile(steps, 0.5, method="lower")
    counts = np.rint(steps / steps[np.abs(steps / usual - 1) < 0.4].mean()).clip(1)
    slots = np.concatenate([[0], np.cumsum(counts)])
    step = elapsed[-1] / slots[-1]
    if (rate := round(1 / step)) and np.ptp(elapsed * rate - slots) < 0.3:
        step = 1 / rate
    if np.abs(elapsed / step - slots).max() > 0.3:
        worst = int(np.abs(steps / step - counts).argmax())
        raise table.error(
            int(order[worst + 1]),
            f"the times are not evenly spaced: this step is {steps[worst]:g} s, and the usual one "
            f"is {usual:g} s. Resample the record at one rate.",
            column,
        )
    return float(step), slots.astype(np.intp)[np.argsort(order)]
