"""The wide form with a row a point and a column a date, as InSAR products have it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray
from geosettle.dates import split_date
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import kind
from geosettle.io.cells.numbers import CellError, as_text
from geosettle.io.cells.table import Table
from geosettle.io.cells.times import DAYS, as_digits, from_numbers
from geosettle.io.places import Given, locate
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.groups import PLAIN, choose_group
from geosettle.settlement.readings.forms.plates import position_names, twin_suffixes
from geosettle.settlement.readings.forms.records import RawReadings, list_names, records_frame
from geosettle.settlement.readings.insar import products, sight
from geosettle.settlement.readings.roles import columns as roles
from geosettle.settlement.readings.roles import words

_COUNT = re.compile(r"(.*?)[\s_=]*(-?\d+(?:[.,]\d+)?)[\s_]*(\D*)")
_LENGTH = re.compile(r"\s*[(\[](?:mm|cm|m|in|ft)[)\]]|[ _](?:mm|cm|m|in|ft)$")


@dataclass(frozen=True)
class Wide:
    """What the header of a wide table says: its `columns` of values, and their `times`."""

    columns: tuple[str, ...]
    times: np.ndarray
    point: str | None
    kind: str | None
    unit: str | None
    factor: float
    label: str


def _split_count(header: str) -> tuple[float, str | None, str] | None:
    """A header such as ``day 14`` or ``3 (months)``: its number, unit of time and label."""
    text = unicodedata.normalize("NFKC", header)
    length = _LENGTH.search(text)
    if not (match := _COUNT.fullmatch(_LENGTH.sub("", text).strip())):
        return None
    unit, label = None, []
    for word in re.findall(r"[^\W_]+", f"{match[1]} {match[3]}"):
        if names.unit_name(word) in DAYS and word.lower() not in ("s", "h"):
            unit = names.unit_name(word)
        elif words.tags(word) & words.MEASURES or names.is_one_of(word, names.VALUE):
            label.append(word)
        elif word.lower() not in ("t", "at", "after"):
            return None
    said = " ".join(label) + (length[0] if length else "")
    return float(match[2].replace(",", ".")), unit, said.strip()


def time_headers(table: Table) -> dict[str, dict[str, str | float]]:
    """For each label, the columns headed with a date or else a count of days, and that time."""
    dates: dict[str, dict[str, str | float]] = {}
    days: dict[str, dict[str, str | float]] = {}
    found: dict[str, tuple[str, list[str]]] = {}
    usual = _unit_of_time(table)
    for column in table.columns:
        upper = roles.above(table, column)
        upper = upper if words.tags(upper) & words.MEASURES and upper not in column else ""
        if dated := split_date(column):
            found[column] = dated[0], f"{upper} {dated[1]}".split()
        elif counted := _split_count(column):
            number, unit, label = counted
            days.setdefault(label or upper or PLAIN, {})[column] = number * DAYS[unit or usual]
    # A word that stands by one date alone, as "3rd" does, names the survey and not what was read.
    dates_of = Counter(word for _, word in {(d, w) for d, said in found.values() for w in said})
    several = len({date for date, _ in found.values()}) > 1
    for column, (date, said) in found.items():
        kept = [w for w in said if not several or dates_of[w] > 1 or _says_what(w)]
        dates.setdefault(" ".join(kept) or PLAIN, {})[column] = date
    largest = [max(map(len, groups.values()), default=0) for groups in (dates, days)]
    return dates if 2 * largest[0] >= largest[1] else days


def _says_what(word: str) -> bool:
    ordinal = word.lower() in ("first", "last", "final")
    return not ordinal and bool(words.tags(word) or names.parse_header(f"x {word}").unit)


def _unit_of_time(table: Table) -> str:
    """The unit of bare numbers in the header, as in "Time (months)" above them."""
    for text in [*{upper for upper, _ in table.parts.values()}, *table.title_cells]:
        said = re.findall(r"(?i)(?:^|[(\[]|\b(?:in|en|elapsed) )([^\W\d]{3,})(?:[)\]]|$)", text)
        if units := {names.unit_name(word) for word in said} & {"week", "month", "year"}:
            return str(units.pop())
    return "day"


def describe_wide(table: Table) -> Wide:
    """How to read a table with a column a date."""
    groups, product = time_headers(table), products.recognise(table)
    passed = set(table.columns).difference(*groups.values())
    if product and product.label in groups:
        groups = {product.label: groups[product.label]}
    label, what, chosen = choose_group(table, groups, dated=True)
    columns, times = tuple(chosen), header_times(table, list(chosen.values()))
    if odd := _unread(table, passed, columns):
        table.warn(f"left out, as their headers are not times: {list_names(odd)}.", "left-out")
    point = roles.point_column(table) if product else names_column(table, passed)
    unit, factor = values.unit_of(table, columns)
    if product:
        products.introduce(table, product)
        unit, what = unit or product.unit, what if product.unsigned else "displacement"
    span = f"from {columns[0]!r} to {columns[-1]!r}"
    table.note(f"Wide form: {len(columns):,} columns of times, {span}.")
    table.took("time", span, "the headers are times", None)
    return Wide(columns, times, point, what, unit, factor, label)


def names_column(table: Table, undated: Collection[str]) -> str | None:
    """The column of plates' names, among those whose headers are not times."""
    point, first = roles.point_column(table), table.columns[0]
    # The corner cell often heads the row of dates, and not the column of names.
    unknown = not names.is_known(first) or names.is_one_of(first, names.DATE + names.DAY)
    if point or table.layout.point_column or table.typed or not (unknown and first in undated):
        return point
    table.roles["point"] |= {"chosen": first, "why": "it is the first column"}
    return first


def _unread(table: Table, passed: set[str], read: tuple[str, ...]) -> list[str]:
    """The columns that may be surveys, by their headers' digits or their place among the dates."""
    first, last = (table.columns.index(column) for column in (read[0], read[-1]))
    found = []
    for place, column in enumerate(table.columns):
        if column in passed:
            unknown = not (words.tags(column) - words.KINDS or names.is_known(column))
            among = first < place < last or (place > last and re.search(r"\d", column))
            among = among or (place == first - 1 and re.search(r"\d{4}", column))
            numbers = unknown and among and "number" in roles.cell_kinds(table, column)
            if numbers or len(re.findall(r"\d", column)) > 5:
                found.append(column)
    return found


def header_times(table: Table, headers: list[str | float]) -> np.ndarray:
    """The times that `time_headers` found, as dates or as days."""
    texts = [header for header in headers if isinstance(header, str)]
    if not texts:
        days = np.array(headers, dtype=np.float64)
        if not (texts := as_digits(days) or []):
            converted = from_numbers(days, years=True)
            table.note(f"The headers were read as {converted[1] if converted else 'days'}.")
            return converted[0] if converted else days
    try:
        return table.dates(texts)
    except CellError as error:
        raise InputError(f"{table.source}, in the header: {error}", error.option) from None


def wide_values(table: Table, wide: Wide) -> FloatArray:
    """The values (points, times), projected to the vertical if that was asked for."""
    block = values.measured(table, wide.columns)
    block *= wide.factor
    block /= sight.vertical_share(table)
    return block.T


def read_by_date(table: Table, crs: Given) -> RawReadings:
    """Melt a wide table into a row a reading."""
    wide = describe_wide(table)
    table, fill = _without_side_rows(table, wide)
    block = wide_values(table, wide)
    plates = np.full(len(table), "", dtype=object)
    if wide.point:
        plates = table.text(wide.point, missing=True)
        read = ~np.isnan(block).all(axis=1)
        table.refuse(read & (plates == ""), "the plate has no name.", wide.point)
    places = locate(table, crs)
    if places and not wide.point and products.recognise(table):
        own = position_names(places.xy)
        plates = np.where((twins := twin_suffixes(own)) == "", plates, own + twins)
    frame = records_frame(
        table,
        places and places.xy,
        point=plates,
        time=wide.times[:, None],
        value=block.T,
        fill=None if fill is None else fill[:, None],
        initial=values.initial_levels(table, wide.columns),
        **values.accuracies(table, wide.factor),
    )
    return RawReadings(frame, places and places.crs, wide.unit, wide.kind, wide.label, wide=True)


def _without_side_rows(table: Table, wide: Wide) -> tuple[Table, FloatArray | None]:
    """The table less its rows of days, fill and the like, and the fill if its row was named."""
    others = [column for column in table.columns if column not in wide.columns]
    if table.typed or not others:
        return table, None
    cells, side, fill = table.frame[others].to_numpy(), [], None
    days = wide.times - wide.times[0]
    days = days / np.timedelta64(1, "D") if days.dtype.kind == "m" else days
    gaps = np.diff(days, prepend=0)
    # A plate has a position or other attributes, or at least a number in its name.
    for position in np.flatnonzero((cells != "").sum(axis=1) <= 2)[:200]:
        texts = [text for cell in cells[position] if (text := as_text(cell))]
        name = " ".join(texts)
        if any(kind(text) == "number" or table.is_listed(text) for text in texts):
            continue
        row = table.take([position])
        numbered = re.search(r"\d", name)
        tags = frozenset[str]() if numbered else words.tags(name)
        if counts := not (tags or numbered) and len(days) > 2:
            numbers = np.array([roles.lenient(row, column)[0] for column in wide.columns])
            counts = any(np.allclose(numbers - numbers[0], one) for one in (days, gaps))
        if name and name == table.layout.fill_column:
            fill = values.measured(row, wide.columns)[:, 0]
        elif "fill" in tags:
            roles.note_fill(table, f"Row {row.rows[0]}", name)
        elif counts or words.objections(tags) or names.is_one_of(name, names.DAY + names.TIME):
            said = f"Row {row.rows[0]} ({name!r}) was left out, as it is not a plate."
            table.note(said, "left-out")
        else:
            continue
        side.append(position)
    if len(side) == len(table):
        raise table.problem("no row under the dates is a plate's.")
    return table.take(np.delete(np.arange(len(table)), side)), fill
