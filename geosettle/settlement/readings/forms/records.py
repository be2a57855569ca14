"""Readings as they stand in a file, whatever its form, before they are checked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.geostat.frame import transform
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.table import Table
from geosettle.notices import some


@dataclass(frozen=True)
class RawReadings:
    """A row a reading.

    `frame` has ``point`` (empty if unnamed), ``time``, ``value``, ``x``, ``y``, ``source`` and
    ``row``, and ``fill`` if the file has it. `kind` is what the file calls its values, if it says,
    and `header` its very words. A column ``initial`` holds a stated first level, and ``level``
    marks levels among values of other kinds. An sd is in ``accuracy`` if it shares the values'
    unit, and else in ``accuracy in metres``. In a `wide` table, other things may pass for plates,
    and so they may in the file of an instrument, whose format is the `origin`.
    """

    frame: pd.DataFrame
    crs: CRS | None
    unit: str | None = None
    kind: str | None = None
    header: str = ""
    wide: bool = False
    origin: str = ""


def records_frame(table: Table, xy: FloatArray | None, **columns: Any) -> pd.DataFrame:
    """A frame for `RawReadings`, in the order of the file's rows.

    The `columns` and the positions `xy` broadcast together, with the table's rows along the last
    axis. A wide table is thus melted by giving its values as (columns, rows).
    """
    x, y = (np.nan, np.nan) if xy is None else (xy[..., 0], xy[..., 1])
    given = {name: cells for name, cells in columns.items() if cells is not None}
    given |= {"x": x, "y": y, "row": table.rows}
    melted = (cells.ravel("F") for cells in np.broadcast_arrays(*given.values()))
    frame = pd.DataFrame(dict(zip(given, melted, strict=True)))
    source = pd.Categorical.from_codes(np.zeros(len(frame), np.int8), [table.source])
    return frame.assign(source=source)


def where(frame: pd.DataFrame) -> str:
    """The files and rows of some records, for a message."""
    groups = list(frame.groupby("source", observed=True, sort=False)["row"])[:3]
    return " and ".join(f"{source}, {list_rows(np.unique(rows))}" for source, rows in groups)


def show_time(time: Any) -> str:
    """A time for a message."""
    dated = isinstance(time, pd.Timestamp)
    return str(time).removesuffix(" 00:00:00") if dated else f"day {time:g}"


def list_names(names: Iterable[str]) -> str:
    """Some names for a message."""
    return some((repr(str(name)[:40]) for name in names), 5)


def combine(parts: Sequence[RawReadings], log: Table) -> RawReadings:
    """The records of several sheets as one, in the first one's unit and CRS."""
    if len(parts) == 1:
        return parts[0]
    if len({part.frame["time"].dtype.kind for part in parts}) > 1:
        raise log.problem("some sheets have dates and others day numbers. Give --layer.", "--layer")
    kinds = sorted({part.kind for part in parts if part.kind})
    # Levels are in metres where settlement is in millimetres, and the result should be too.
    stated = sorted((part for part in parts if part.unit), key=lambda part: part.kind == "level")
    unit = stated[0].unit if stated else None
    crs = next((part.crs for part in parts if part.crs), None)
    frames = []
    for part in parts:
        frame = part.frame.copy()
        if unit and part.unit:
            lengths = frame.columns.intersection(["value", "initial", "accuracy"])
            frame[lengths] *= METRES[part.unit] / METRES[unit]
        if len(kinds) > 1:
            frame["value"] *= -1 if part.kind == "displacement" else 1
            frame["level"] = part.kind == "level"
        if crs and part.crs:
            frame[["x", "y"]] = transform(frame[["x", "y"]].to_numpy(), part.crs, crs)
        frames.append(frame)
    kind = "settlement" if len(kinds) > 1 else kinds[0] if kinds else None
    frame = pd.concat(frames, ignore_index=True)
    wide, origin = all(part.wide for part in parts), min(part.origin for part in parts)
    return RawReadings(frame, crs, unit, kind, parts[0].header, wide, origin)
