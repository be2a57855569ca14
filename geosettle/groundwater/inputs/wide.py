"""A table of readings with a column for each well."""

import re
import unicodedata
from dataclasses import replace

import pandas as pd

from geosettle.constants import METRES
from geosettle.groundwater.inputs import headers
from geosettle.io.cells import names
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.table import Table
from geosettle.notices import some

# As in "P1 (r = 30 m)" and "Drawdown at 100 ft (ft)".
_DISTANCE = re.compile(r"(?i)(?:\b[rd]\s*=\s*|(?<![\w.,]))(\d+(?:\.\d+)?)\s*(m|ft)\b")
_WORDS = {"depth": r"depth to water|depth|dtw", "head": r"head|water level|level"}
_NOT_THE_NAME = re.compile(rf"(?i)[(\[].*?[)\]]|\b({'|'.join(_WORDS.values())}|drawdown|at|in)\b")
_NO_WELL = headers.TEST + headers.ELAPSED + headers.REMARKS + names.DATE + names.CLOCK
_LONG = sum((usual for _, usual in headers.QUANTITIES), headers.DISTANCE + names.COORDINATES)


def columns_of_wells(table: Table, rate: str | None) -> list[str]:
    """The columns that each hold one well's readings, if the table has that form."""
    columns = [c for c in table.columns if not names.is_one_of(c, _NO_WELL) and c != rate]
    is_long = any(names.is_one_of(c, _LONG) and not _DISTANCE.search(c) for c in columns)
    return [] if is_long else columns


def stacked(table: Table, times: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row for each cell of the columns, which hold drawdowns unless their headers say."""
    kinds = {
        next((q for q, words in _WORDS.items() if re.search(rf"(?i)\b({words})\b", c)), "drawdown")
        for c in columns
    }
    listed = some(map(repr, columns), 12)
    if len(kinds) > 1:
        raise table.problem(f"{listed} must all be drawdowns, or heads, or depths.")
    quantity, parts = kinds.pop(), []
    for column in columns:
        header, part = unicodedata.normalize("NFKC", column), times.copy()
        if place := _DISTANCE.search(header):
            part["distance"] = float(place[1]) * METRES[place[2].lower()]
            header = re.sub(r"[(\[]\W*[)\]]", "", header.replace(place[0], "")).strip()
        name = _NOT_THE_NAME.sub("", header).strip(" _,;:-@")
        part["well"] = f"{place[1]} {place[2]}" if place and name in ("", "s") else name or column
        # Without its distance, the header can only state the readings' unit.
        header = header or quantity
        frame = table.frame[[column]].set_axis([header], axis=1)
        own = replace(table, frame=frame, units={header: table.units.get(column, "")})
        if place and place[2].lower() != "m" and own.unit(header) is None:
            raise table.problem(f"add the {quantity}'s unit to {column!r}, as in (ft).")
        part[quantity] = own.in_units(header, METRES, missing=True)
        if (empty := part[quantity].isna().to_numpy()).all():
            table.warn(f"the column {column!r} is empty.", "left-out")
        elif empty.any():
            table.note(f"The column {column!r} has no reading in {list_rows(table.rows[empty])}.")
        parts.append(part)
    table.note(f"Each of the columns {listed} was read as one well's {quantity}s.")
    return pd.concat(parts)
