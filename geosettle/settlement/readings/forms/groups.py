"""Wide tables in which each date or plate has several columns, or other things stand among them."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from geosettle._types import FloatArray
from geosettle.dates import split_date
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import list_names
from geosettle.settlement.readings.forms.values import kind_in_title
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.columns import cell_kinds, lenient, stated_unit
from geosettle.settlement.readings.roles.measures import Quantity, choose_measure, kind_of

Key = TypeVar("Key", bound=Hashable)

PLAIN = "no label"
"""The label of columns whose header is only a date or a plate's name."""

_SAMPLE = 60


def choose_group(
    table: Table, groups: Mapping[str, Mapping[str, Key]], *, dated: bool
) -> tuple[str, str | None, dict[str, Key]]:
    """The readings' label and kind, if they have any, and their columns in the file's order.

    `groups` gives, for each label such as "Level (m)", its columns and their plates or, if it
    is `dated`, their dates.
    """
    largest = max(map(len, groups.values()))
    full = {label: own for label, own in groups.items() if 2 * len(own) > largest}
    keys = list(dict.fromkeys(key for own in full.values() for key in own.values()))[:_SAMPLE]
    head = table.take(slice(_SAMPLE))

    def read(label: str) -> FloatArray:
        columns = {key: column for column, key in groups[label].items()}
        blank = np.full(len(head), np.nan)
        numbers = np.array([lenient(head, columns[k]) if k in columns else blank for k in keys])
        return numbers.T if dated else numbers

    def unit(label: str) -> str | None:
        stated = stated_unit(table, next(iter(groups[label])))
        return None if stated and split_date(stated) else stated

    measures = [Quantity(label, unit(label), partial(read, label)) for label in full]
    label, shown = choose_measure(table, measures, least=2)
    kind, chosen = shown or kind_of(label) or kind_in_title(table), dict(groups[label])
    for other in (other for other in groups if other not in full):
        # One survey headed "Initial", or one plate whose header has no unit, belongs with the rest.
        sound = not words.objections(words.tags(other) - {"initial", "increment"})
        if "initial" in words.tags(other):
            first, following = (lenient(head, next(iter(groups[g]))) for g in (other, label))
            sound &= _begins(first, following, table.layout.values or kind)
            kind = kind or (kind_of(other) if sound else None)
        sound &= kind_of(other) in (None, kind)
        sound &= unit(other) in (None, unit(label)) or (dated and unit(label) is None)
        if sound:
            chosen |= {c: key for c, key in groups[other].items() if key not in chosen.values()}
    odd = [c for other in groups if other not in full for c in groups[other] if c not in chosen]
    # Where its date or its plate has no other column, a reading may be lost.
    taken = set(chosen.values())
    keyed = {c: key for own in groups.values() for c, key in own.items() if key not in taken}
    lost = [c for c, key in keyed.items() if dated or table.is_listed(str(key))]
    unlike = "as they are unlike the columns of readings"
    if lost := [column for column in lost if "number" in cell_kinds(table, column)]:
        table.warn(f"left out, {unlike}: {list_names(lost)}.", "left-out")
    if odd := [column for column in odd if column not in lost]:
        table.note(f"Left out, {unlike}: {list_names(odd)}.", "left-out")
    columns = {column: chosen[column] for column in table.columns if column in chosen}
    return "" if label == PLAIN else label, kind, columns


def _begins(first: FloatArray, following: FloatArray, kind: str | None) -> bool:
    """Whether a column can be the first survey: levels before levels, and else zeros."""
    known = np.isfinite(first) & np.isfinite(following)
    if not first[known].any():
        return kind != "level" or not known.any()
    near = np.median(np.abs(following - first)[known]) < 0.2 * np.median(np.abs(first[known]))
    return kind == "level" or (kind is None and bool(near))
