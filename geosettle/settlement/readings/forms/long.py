"""The long form, a row a reading, and with it a sheet a plate and a sheet a survey."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.dates import split_date
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import SIGN_OFF, kind
from geosettle.io.cells.table import Table
from geosettle.io.places import Given, Positions, locate
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.records import RawReadings, list_names, records_frame
from geosettle.settlement.readings.insar import sight
from geosettle.settlement.readings.roles import columns as roles
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.measures import is_not_length, kind_of
from geosettle.settlement.readings.roles.scoring import PLAUSIBLE

_HEIGHT = "the points' Z"
_OFFICE = re.compile(r"(?i)\b(issued?|rev(is\w+)?|report(ed)? (date|on)|next|due|contract)\b")
_LABEL_END = re.compile(r"[:：=;](?!\d\d\b(?!\.))|, ")
_TYPE = names.words(
    "type instrument_type sensor_type instrument parameter quantity variable typ art"
)


def read_times(table: Table, column: str) -> np.ndarray:
    """The times of a table, joined with the time of day or the year and month if they are apart."""
    calendar = [table.find(part) for part in ("year", "month", "day")]
    if all(calendar) and column in calendar:
        parts = [table.text(str(part), missing=True) for part in calendar]
        joined = [" ".join(date).strip() for date in zip(*parts, strict=True)]
        frame = pd.DataFrame({"year, month, day": joined}, index=table.frame.index)
        return replace(table, frame=frame).times("year, month, day", missing=True)
    times = table.times(column, missing=True)
    clock = table.find(*names.CLOCK)
    if times.dtype.kind != "M":
        return times
    if clock and clock != column and (spans := table.clock(clock)) is not None:
        return times.astype("M8[D]") + spans
    if (days := table.find(*names.DAY)) and days != column:
        said = f"To count in days instead of dates, give --time-column {days!r}."
        table.note(said, option="--time-column")
    return times


def judge_together(surveys: Mapping[Table, Any]) -> dict[Table, tuple[str, str | None]]:
    """For like sheets of one survey each, the column of readings that all their numbers show."""
    first = next(iter(surveys), None)
    like = [table for table in surveys if first and table.columns == first.columns]
    if first is None or len(like) < 3:
        return {}
    frame = pd.concat([table.frame for table in like])
    whole = replace(first.aside(), frame=frame, geometry=None)
    times = np.repeat([surveys[table] for table in like], [len(table) for table in like])
    try:
        if (point := roles.point_column(whole)) is None:
            return {}
        chosen = roles.value_column(whole, whole.text(point, missing=True), times, [point])
    except InputError:
        return {}  # each sheet then says what is wrong with it
    first.adopt(whole)
    return dict.fromkeys(like, chosen)


def read_long(
    table: Table,
    crs: Given,
    *,
    time: Any = None,
    plate: str = "",
    chosen: tuple[str, str | None] | None = None,
) -> RawReadings:
    """Read a long table. `time` and `plate` serve where it has no column for them.

    `chosen` is the column of readings and their kind, if they are settled already.
    """
    table = _of_settlement(with_heights(table))
    when = roles.time_column(table)
    if when is None and time is None:
        if table.origin:
            cause = "it does not say when it was levelled."
            raise table.problem(f"{cause} Put the date in its name, as in 2024-03-01.")
        raise table.lacks("column of dates or day numbers", "--time-column")
    point = roles.point_column(table, when)
    places = locate(table, crs) or _places_in_title(table, crs)
    if point is None and places and table.layout.point_column is None:
        point = _names_the_positions(table, places)
        if point:
            table.roles["point"] |= {"chosen": point, "why": "it has one name for each position"}
    times = read_times(table, when) if when else _constant(time, len(table))
    if point:
        written = table.text(point, missing=True)
    else:
        plate = _in_title(table, words.PLATE[: -len(words.VAGUE)]) or plate
        written = np.full(len(table), plate, dtype=object)
    plates, carried = _carried(written, written == ""), _carried(times, pd.isna(times))
    keys = plates if point or not places else places.xy @ [1, np.pi]
    used = [point, when, *(places.columns if places else ())]
    value, shown = chosen or roles.value_column(table, keys, carried, used)
    fill = roles.fill_column(table, [value])
    said = {"plates": point, "times": when, "values": value, "fill heights": fill}
    table.note("Columns: " + ", ".join(f"{k} in {c!r}" for k, c in said.items() if c) + ".")
    unit, factor = _one_unit(table, value)
    numbers = values.measured(table, [value])[0] * factor
    read = ~np.isnan(numbers)
    if point and (read & (written == "")).any() and (written != "").any():
        table.refuse(read & (plates == ""), "the plate has no name.", point)
        table.note("A row without a plate's name was given the name above it.")
        written = plates
    undated = carried is not times and (read & pd.isna(times)).any()
    if undated and not pd.DataFrame({"plate": keys, "time": carried})[read].duplicated().any():
        table.note("A row without a date was given the date above it.")
        times = carried
    frame = records_frame(
        table,
        places and places.xy,
        point=written,
        time=times,
        value=numbers / sight.vertical_share(table),
        fill=table.numbers(fill, missing=True) if fill else None,
        initial=values.initial_levels(table, [*used, value]),
        **values.accuracies(table, factor),
    )
    what = "level" if value == _HEIGHT else shown or kind_of(value)
    what = what or kind_of(roles.above(table, value)) or values.kind_in_title(table)
    dated = [c for c in roles.number_columns(table, [*used, value, fill]) if split_date(c)]
    if dated := [c for c in dated if c != table.roles.get("initial", {}).get("chosen")]:
        table.warn(f"left out, though their headers hold dates: {list_names(dated)}.", "left-out")
    return RawReadings(frame, places and places.crs, unit, what, value, origin=table.origin)


def with_heights(table: Table) -> Table:
    """The table with its points' Z as a column, if no other may hold the readings."""
    if table.geometry is None or not table.geometry.has_z.any() or _HEIGHT in table.columns:
        return table
    plausible = [one.name for one in roles.value_candidates(table) if one.score >= PLAUSIBLE]
    if table.layout.values == "level":
        plausible = [name for name in plausible if kind_of(name) in ("level", None)]
    if plausible or table.layout.settlement_column or (table.geometry.geom_type != "Point").any():
        return table
    frame = table.frame.assign(**{_HEIGHT: table.geometry.z})
    return replace(table, frame=frame).stating(settlement_column=_HEIGHT)


def _of_settlement(table: Table) -> Table:
    """The table less the rows whose column of types says that they are of something else."""
    for column in [column for column in table.columns if names.is_one_of(column, _TYPE)]:
        types = table.text(column, missing=True)
        tagged = {text: words.tags(text) - {"initial", "quality", "fill"} for text in set(types)}
        others = sorted(t for t, tags in tagged.items() if words.objections(tags))
        if others and len(others) < len(tagged):
            said = f"Left out, by column {column!r}: the rows of {list_names(others)}."
            table.note(said, "left-out")
            table = table.take(~np.isin(types, others))
    return table


def _constant(time: Any, count: int) -> np.ndarray:
    if isinstance(time, int | float):
        return np.full(count, float(time))
    return np.full(count, pd.Timestamp(time).to_datetime64(), dtype="M8[ns]")


def _names_the_positions(table: Table, places: Positions) -> str | None:
    """The first column, if under an unusual header it has one name for each position."""
    column = table.columns[0]
    labels = table.text(column, missing=True)
    if names.is_known(column) or all(kind(text) != "text" for text in set(labels)):
        return None
    pairs = pd.DataFrame(places.xy).assign(label=labels).drop_duplicates()
    return None if pairs["label"].duplicated().any() or pairs.duplicated([0, 1]).any() else column


def _carried(cells: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Names or times carried down, if each is written once above its rows, as merged cells are."""
    written = cells[~blank]
    if blank[0] or blank.sum() < len(written) or len(pd.unique(written)) < len(written):
        return cells
    return written[np.cumsum(~blank) - 1]


def _one_unit(table: Table, column: str) -> tuple[str | None, FloatArray]:
    """The unit of a column of readings, and each row's factor to it."""
    unit, factor = values.unit_of(table, [column])
    factors = np.full(len(table), factor, dtype=np.float64)
    if (listed := table.find(*names.UNIT)) is None:
        return unit, factors
    texts, read = table.text(listed, missing=True), ~np.isnan(values.measured(table, [column])[0])
    units = {text: names.unit_name(text) for text in dict.fromkeys(texts[read]) if text}
    if not any(each in METRES or is_not_length(each) for each in units.values()):
        return unit, factors  # such as the unit of soil
    for text, each in units.items():
        if each is None or each not in METRES:
            position = int(np.argmax(texts == text))
            raise table.error(position, f"{text!r} is not a unit of length, such as mm.", listed)
        unit = unit or each
        if each != unit:
            factors[texts == text] *= METRES[each] / METRES[unit]
            table.note(f"Readings in {each} were converted to {unit}.")
    return unit, factors


def labelled(table: Table) -> dict[str, str]:
    """What the rows above the header state, as in ``Easting:, 1200`` or ``X = 1200``."""
    found: dict[str, str] = {}
    for row in table.title:
        parts = (part.strip() for cell in row for part in _LABEL_END.split(cell))
        for label, text in pairwise(filter(None, parts)):
            if kind(label) == "text":
                found.setdefault(label, text)
    return found


def _in_title(table: Table, usual: tuple[str, ...]) -> str | None:
    found = [text for label, text in labelled(table).items() if names.is_one_of(label, usual)]
    return found[0] if found else None


def date_in_title(table: Table) -> str | None:
    """The date of a survey that is written above its header."""
    if stated := _in_title(table, names.DATE):
        return stated
    # A title may also tell when the first survey was made, or when the sheet was printed.
    found = [one for row in table.title if (one := split_date(" ".join(row)))]
    other = {"initial", "increment", "design"}
    dates = {
        date
        for date, rest in found
        if not (words.tags(rest) & other or SIGN_OFF.search(rest) or _OFFICE.search(rest))
    }
    return dates.pop() if len(dates) == 1 else None


def _places_in_title(table: Table, crs: Given) -> Positions | None:
    stated = {label: text for label, text in labelled(table).items() if kind(text) == "number"}
    if len(stated) < 2 or table.layout.x_column:
        return None
    frame = pd.DataFrame(stated, index=[1], dtype=object)
    places = locate(replace(table, frame=frame), crs)
    return places and places._replace(xy=np.repeat(places.xy, len(table), axis=0))
