"""The columns of names, times, readings and fill in a table with a row a reading."""

import re
from collections.abc import Iterable
from functools import cache, partial
from itertools import zip_longest

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import kind
from geosettle.io.cells.numbers import as_text, meanings
from geosettle.io.cells.table import Table
from geosettle.io.places import coordinate_columns
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.measures import Quantity, by_words, choose_measure
from geosettle.settlement.readings.roles.scoring import Contender, decide, likeliest

_SAMPLE_ROWS, _SAMPLE_PLATES, _MOST_COLUMNS = 4000, 30, 60
_SAMPLE_READINGS = _SAMPLE_ROWS // _SAMPLE_PLATES
_IDENTIFIER = re.compile(r"\b(id|name|no|nr|ref|number|code)\b|nummer|番号|编号|번호")


def cell_kinds(table: Table, column: str) -> list[str]:
    """The kinds of some of a column's cells that are not missing."""
    cells = table.frame[column].to_numpy()
    cells = np.concatenate([cells[:20], cells[20 :: len(cells) // 20 + 1]])
    return [found for cell in cells if (found := kind(as_text(cell))) != "missing"]


def _by_name(
    table: Table, usual: tuple[str, ...], points: float, what: str
) -> dict[str, Contender]:
    """Candidates for the columns that bear one of these names. The earliest name leads by one."""
    ranks, reason = table.matches(usual), f"is a usual name for {what}"
    return {
        column: Contender(column).add(points - (ranks[column] > min(ranks.values())), reason)
        for column in table.columns
        if column in ranks
    }


def _fill_role(table: Table, role: str, found: dict[str, Contender], ask: bool) -> str | None:
    flag, stated = f"--{role}-column", getattr(table.layout, f"{role}_column")
    if stated is not None:
        column = table.choose(stated, ())
        if ask:
            table.took(role, column, "stated", flag, table.columns[:40])
        return column
    listed = list(found.values())
    if (earlier := table.earlier.get(role)) in table.columns and earlier not in found:
        listed.append(Contender(earlier))
    if not ask:
        return likeliest(table, role, listed)

    def agree(one: str, other: str) -> bool:
        codes = [pd.factorize(table.frame[c].iloc[:_SAMPLE_ROWS])[0] for c in (one, other)]
        same = table.frame[one].equals(table.frame[other])
        return same or (role == "point" and np.array_equal(*codes))

    best = decide(table, role, flag, listed, agree)
    return best.name if best else None


def time_column(table: Table, *, ask: bool = True) -> str | None:
    """The column of dates, or else of day numbers. Without `ask`, the likeliest."""
    found = _by_name(table, names.TIME, 2.5, "times") | _by_name(table, names.DAY, 5, "day numbers")
    found |= _by_name(table, names.DATE, 7, "dates")
    for column in table.columns[:_MOST_COLUMNS]:
        if column in found or kind(column) != "text":
            continue
        texts = [text for cell in table.frame[column].to_numpy()[:40] if (text := as_text(cell))]
        # Eight digits may as well be a coordinate or a serial number.
        dated = sum(kind(text) == "date" and not text.isdigit() for text in texts[:20])
        tags = words.tags(column)
        if 2 * dated > len(texts[:20]):
            found[column] = Contender(column).add(2 + names.speaks_of_dates(column), "holds dates")
        elif names.speaks_of_dates(column) and names.parse_header(column).unit is None:
            points = 0 if tags & words.MEASURES else 1
            found[column] = Contender(column).add(points, "speaks of dates")
        elif "time" in tags and tags <= {"time", "total", "initial", "fill"}:
            found[column] = Contender(column).add(1, "speaks of days")
    counts = {column: table.frame[column].iloc[:_SAMPLE_ROWS].nunique() for column in found}
    for column, one in found.items():
        kinds, tags = cell_kinds(table, column), words.tags(column)
        if not kinds and not (table.frame[column].notna() & (table.frame[column] != "")).any():
            one.add(-8, "is empty")
        elif "date" in kinds and one.score < 3 and names.is_one_of(column, names.TIME):
            one.add(1.5, "holds dates")
        if tags & {"initial", "increment", "design"} and "time" not in tags:
            one.add(-8, "names another time than that of the reading")
        if counts[column] == 1 and any(n > 2 for c, n in counts.items() if found[c].score >= 4):
            one.add(-4, "never changes")
    return _fill_role(table, "time", found, ask)


def point_column(table: Table, when: str | None = None, *, ask: bool = True) -> str | None:
    """The column of plates' names, in a table whose times are in `when` if it has any."""
    found = _by_name(table, words.PLATE, 5, "plates")
    for column in table.columns[:_MOST_COLUMNS]:
        text, tags = names.plain(column), words.tags(column)
        of_points = "plate" in tags or not names.keys(words.PLATE[:40]).isdisjoint(text.split())
        if column not in found and of_points and _IDENTIFIER.search(text):
            found[column] = Contender(column).add(3, "speaks of plates' names")
    head = table.frame.iloc[:_SAMPLE_ROWS]
    shared = {c: head.duplicated([c, when] if when else c).mean() > 0.3 for c in found}
    for column, one in found.items():
        labels = [as_text(cell) for cell in head[column]]
        if len(found) > 1 and not any(labels):
            one.add(-8, "is empty")
        if when and len(set(labels)) == len(labels) > 2 and head[when].nunique() > 2:
            if names.is_one_of(column, words.VAGUE) and all(map(str.isdigit, labels)):
                one.add(-8, "numbers the rows")
                shared[column] = True
            elif len(found) > 1:
                shared[column] = True
    for column, one in found.items():
        if shared[column] and not all(shared.values()):
            one.add(-2.5, "does not tell the plates apart")
    return _fill_role(table, "point", found, ask)


def fill_column(table: Table, used: Iterable[str | None] = ()) -> str | None:
    """The column of fill heights. One that only speaks of fill is named in a note."""
    found = _by_name(table, words.FILL, 5, "fill heights")
    for other in table.columns[:_MOST_COLUMNS]:
        tags = words.tags(other)
        if other not in (*found, *used) and "fill" in tags and "settlement" not in tags:
            # It may be a level, a pressure or one lift, and the loads shape the forecast.
            found[other] = Contender(other).add(0.5, "speaks of fill")
    column = _fill_role(table, "fill", found, True)
    if found and column is None and table.layout.fill_column is None:
        first = next(iter(found))
        note_fill(table, f"Column {first!r}", first)
    return column


def note_fill(table: Table, what: str, name: str) -> None:
    """Say that something which may be fill was not used."""
    said = f'{what} was left out. If it holds heights of fill, give --fill-column "{name}".'
    table.note(said, "left-out", option="--fill-column")


def number_columns(table: Table, used: Iterable[str | None]) -> list[str]:
    """The columns that may hold readings: of numbers, or under a header that says so."""
    taken = {*used, *(coordinate_columns(table) or ())}
    found = []
    for place, column in enumerate(table.columns):
        worded = words.tags(column) & words.MEASURES or column == table.earlier.get("value")
        if column not in taken and (worded or place < _MOST_COLUMNS):
            kinds = cell_kinds(table, column)
            usual = names.is_one_of(column, words.SETTLEMENT + names.DISPLACEMENT)
            if usual or kinds.count("number") >= (1 if worded else len(kinds) / 2):
                found.append(column)
    return found


def above(table: Table, column: str) -> str:
    """The merged header over a column, if there is one."""
    return table.parts.get(column, ("", ""))[0]


def stated_unit(table: Table, column: str) -> str | None:
    """The unit that a column's headers state."""
    own = table.units.get(column) or names.parse_header(column).unit
    return own or names.parse_header(above(table, column)).unit


def value_candidates(table: Table, used: Iterable[str | None] = ()) -> list[Contender]:
    """The columns that may hold readings, by their headers alone."""
    return [
        by_words(table, column, stated_unit(table, column), above(table, column))
        for column in number_columns(table, used)
    ]


def value_column(
    table: Table, plates: np.ndarray, times: np.ndarray, used: Iterable[str | None]
) -> tuple[str, str | None]:
    """The column of readings, given each row's plate and time, and their kind if it shows."""
    if (stated := table.layout.settlement_column) and (column := table.choose(stated, ())):
        table.took("value", column, "stated", "--settlement-column", number_columns(table, used))
        return column, None

    @cache
    def sample() -> IntArray:
        """Some plates' first rows (plates, readings) in order of time, padded with -1."""
        plate = pd.factorize(plates, use_na_sentinel=False)[0]
        own = (np.flatnonzero(plate == number) for number in range(_SAMPLE_PLATES))
        firsts = [rows[np.argsort(times[rows], kind="stable")][:_SAMPLE_READINGS] for rows in own]
        return np.array([*zip_longest(*filter(len, firsts), fillvalue=-1)]).T

    def read(column: str) -> FloatArray:
        values, there = np.full(sample().shape, np.nan), sample() >= 0
        values[there] = lenient(table.take(sample()[there]), column)
        return values

    def gaps() -> FloatArray:
        return np.diff(np.where(sample() >= 0, times[sample()].astype(np.float64), np.nan))

    measures = [
        Quantity(c, stated_unit(table, c), partial(read, c), above(table, c), gaps)
        for c in number_columns(table, used)
    ]
    return choose_measure(table, measures)


def lenient(table: Table, column: str) -> FloatArray:
    """A column's numbers, with NaN for whatever is not one: for judging, and not for use."""
    try:
        return table.numbers(column, missing=True)
    except InputError:
        found = [meanings(as_text(cell)) for cell in table.frame[column]]
        mark = table.layout.decimal or table.decimal or "point"
        return np.array([one.get(mark, next(iter(one.values()), np.nan)) for one in found])
