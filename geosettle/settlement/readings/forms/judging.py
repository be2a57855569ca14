"""Whole readings of a table, judged by how much of it they explain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geosettle.errors import InputError
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import RawReadings, list_names
from geosettle.settlement.readings.roles.columns import cell_kinds

# The lead that another form needs over the one that the header suggests.
_MARGIN = 0.25


@dataclass(frozen=True)
class Attempt:
    """A table read in one form, or the error that stopped it. `table` holds what was said."""

    table: Table
    records: RawReadings | None = None
    error: InputError | None = None

    @property
    def placed(self) -> float:
        """The share of its plates that have a position, of their own or in a list."""
        if self.records is None or self.records.frame.empty:
            return 0.0
        plates = self.records.frame.drop_duplicates("point").head(200)
        # A caption may stand around the name, as in "Plate A1".
        listed = [any(map(self.table.is_listed, (name, *name.split()))) for name in plates["point"]]
        return float(np.mean(plates["x"].notna().to_numpy() | listed))

    @property
    def score(self) -> float:
        """Its plates are known, it takes in the table's numbers, and it begins with its zero."""
        if self.records is None:
            return 0.0
        table, frame = self.table, self.records.frame.dropna(subset="value")
        numbers = len(table) * sum("number" in cell_kinds(table, c) for c in table.columns)
        firsts = frame.sort_values("time").groupby("point")["value"].first()
        zeroed = self.records.kind == "level" or not firsts.any()
        return 2 * self.placed + len(frame) / max(numbers, len(frame), 1) + 0.2 * zeroed


def best_attempt(
    table: Table, forms: Sequence[str | None], read: Callable[[Table, str | None], RawReadings]
) -> Attempt:
    """Read a table in each form. The first stands, unless another explains it better.

    A refusal gives way only to a reading whose plates are known, so that a mistyped cell is
    reported, and does not send the reader off to some other meaning of the table.
    """
    attempts = []
    for form in forms:
        own = table.aside()
        try:
            attempts.append(Attempt(own, read(own, form)))
        except InputError as error:
            attempts.append(Attempt(own, error=error))
    first, *others = attempts
    if not (others := [one for one in others if one.placed > 0.5]):
        return first
    best = max(others, key=lambda one: one.score)
    if best.score < first.score + _MARGIN:
        return first
    best.table.roles["form"]["why"] = "it explains the table best"
    return best


def compare_signs(parts: Mapping[str, RawReadings], log: Table) -> None:
    """Warn if the plates of one sheet or type of reading rise, about as others sink."""
    sinking = {}
    for name, part in parts.items():
        values = part.frame.sort_values("time").groupby("point")["value"]
        change = np.sign(values.last() - values.first())
        if (change := change[change.abs() > 0]).size:
            sinking[name] = change.mean() * (-1 if part.kind in ("level", "displacement") else 1)
    up, down = ([name for name, way in sinking.items() if side * way > 0.6] for side in (-1, 1))
    if up and down:
        log.warn(
            f"as they were read, the plates of {list_names(up)} rise, and those of "
            f"{list_names(down)} sink. If they differ only in sign, correct the file.",
            "sign",
            points=[*up, *down],
        )
