"""The wide form with a row a survey and a column a plate, as site spreadsheets have it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from geosettle.constants import METRES
from geosettle.io.cells import names
from geosettle.io.cells.body import kind
from geosettle.io.cells.table import Table
from geosettle.io.places import Given, locate
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.groups import PLAIN, choose_group
from geosettle.settlement.readings.forms.long import read_times
from geosettle.settlement.readings.forms.records import RawReadings, list_names, records_frame
from geosettle.settlement.readings.insar import sight
from geosettle.settlement.readings.roles import columns as roles
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.measures import is_not_length

_TIMES = names.DATE + names.DAY + names.TIME + names.CLOCK
_OTHER = names.words("no nr survey survey_no remark remarks comment comments note notes weather")
_SIDES = names.words("left right centre center north south east west")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[\s_,/-]+(mm|cm|m|in|ft)$")
_JOINING = ("of", "at", "since", "from", "to", "in")


def plate_groups(table: Table, when: str) -> dict[str, dict[str, str]]:
    """For each label such as "Level (m)", the columns that hold it and their plates."""
    lower = Counter(low for _, low in table.parts.values())
    groups: dict[str, dict[str, str]] = {}
    for column in table.columns:
        own = table.parts.get(column, ("", column))[1]
        if column in (when, table.layout.fill_column) or _is_time(own):
            continue
        kinds = roles.cell_kinds(table, column)
        numbers = kinds.count("number")
        if names.is_one_of(column, _OTHER + words.FILL) or (numbers < min(2, len(kinds) / 2)):
            continue
        plate, label = _split(table, column, lower[own] > 1)
        if plate:
            unit = roles.stated_unit(table, column)
            unit = unit if unit in METRES or is_not_length(unit) else None
            said = label + (f" ({unit})" if unit and unit != names.parse_header(label).unit else "")
            groups.setdefault(said.strip() or PLAIN, {})[column] = plate
    return groups


def _is_time(header: str) -> bool:
    return names.is_one_of(header, _TIMES) or names.speaks_of_dates(header)


def _split(table: Table, column: str, repeated: bool) -> tuple[str, str]:
    """A header's plate, which is empty if it names none, and what it says was read."""
    upper, own = table.parts.get(column, ("", column))
    if not upper and table.is_listed(_without_unit(own)):
        return _without_unit(own), ""
    worded = names.unit_name(own) or len(own) > 2 or words.tags(own)
    if upper and repeated and worded and not re.search(r"\d", own) and own.lower() not in _SIDES:
        return _without_unit(upper), "" if names.unit_name(own) else own
    if words.tags(upper) & words.MEASURES or words.objections(words.tags(upper)):
        return _without_unit(own), upper
    text = _without_unit(column)
    tokens = re.split(r"([\s_:]+|(?<=\w)-(?=[^\W\d]{4})|(?<=[^\W\d]{4})-)", text)
    numbered = [re.search(r"\d", token) is not None for token in tokens]
    # After the name, the word for a plate belongs to what was read: "SP3 plate level".
    said = [
        not numbered[place] and bool(tags if any(numbered[:place]) else tags - {"plate"})
        for place, tags in enumerate(map(words.tags, tokens))
    ]
    # "Fill 3" may be a plate's name, where "Fill" is none and "SP3 fill" has a label.
    coded = any(said) and any(re.search(r"[^\W\d].*\d", token) for token in tokens)
    if not (coded or words.tags(text) & words.MEASURES):
        objected = words.objections(words.tags(text)) and not re.search(r"\d", text)
        return ("" if objected else text), ""
    label = [word for place, word in enumerate(tokens) if said[place] or word.lower() in _JOINING]
    plate = "".join(token for token in tokens if token not in label)
    return plate.strip(" _:-"), " ".join(label)


def _without_unit(text: str) -> str:
    unit = names.parse_header(text).unit
    return _UNIT.sub("", text) if unit in METRES or is_not_length(unit) else text


def read_by_plate(table: Table, when: str, crs: Given) -> RawReadings:
    """Melt a table with a column a plate. Rows headed x and y may give the positions."""
    groups = plate_groups(table, when)
    side = _side_rows(table, when)
    body = table.take(~np.isin(np.arange(len(table)), list(side.values())))
    dates = names.DATE + names.DAY
    clocks = {up: c for c, (up, low) in table.parts.items() if names.is_one_of(low, dates)}
    if len(clocks) < 2:
        clocks, when = {}, roles.time_column(body) or when
    order = np.argsort(read_times(body.aside(), when), kind="stable")
    label, what, chosen = choose_group(body.take(order), groups, dated=False)
    columns, listed = list(chosen), np.array(list(chosen.values()), dtype=object)
    table.note(f"Wide form: times in {when!r}, and a column for each of {len(columns):,} plates.")
    table.took("point", list_names(listed), "the headers name them", None)
    fill = roles.fill_column(body, columns)
    grouped = {when, fill, *clocks.values()}.union(*groups.values())
    others = [c for c in table.columns if c not in grouped and "fill" not in words.tags(c)]
    if others := [column for column in others if "number" in roles.cell_kinds(body, column)]:
        table.note(f"Left out, as they are not plates: {list_names(others)}.", "left-out")
    unit, factor = values.unit_of(body, columns)
    block = values.measured(body, columns) * factor / sight.vertical_share(body)
    times = {column: read_times(body, column) for column in {when, *clocks.values()}}
    turned = _turned(table, columns, side)
    places = locate(turned, crs) if turned.columns else None
    initial = values.initial_levels(turned, ())
    frame = records_frame(
        body,
        places and places.xy[:, None],
        point=listed[:, None],
        time=np.array([times[clocks.get(plate, when)] for plate in listed]),
        value=block,
        fill=body.numbers(fill, missing=True) if fill else None,
        initial=None if initial is None else initial[:, None],
    )
    return RawReadings(frame, places and places.crs, unit, what, label, wide=True)


def _side_rows(table: Table, when: str) -> dict[str, int]:
    """The rows that give each plate's position or first level, by their heads."""
    found = {}
    for column in dict.fromkeys([table.columns[0], when]):
        for position, text in enumerate(table.text(column, missing=True)):
            if names.is_one_of(text, names.COORDINATES) or (
                column == when and kind(text) == "text" and "initial" in words.tags(text)
            ):
                found[text] = position
    return found


def _turned(table: Table, columns: list[str], side: dict[str, int]) -> Table:
    """The side rows, and those above the header, as a table with a row a plate."""
    cells = table.frame[columns]
    stated = {head: cells.iloc[position].to_numpy() for head, position in side.items()}
    for row in table.title:
        if len(row) == len(columns) + 1 and names.is_one_of(row[0], names.COORDINATES):
            stated[row[0]] = np.array(row[1:], dtype=object)
    rows = [table.rows[min(side.values(), default=0)]] * len(columns)
    return replace(table, frame=pd.DataFrame(stated, index=rows, dtype=object), geometry=None)
