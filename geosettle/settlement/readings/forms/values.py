"""What a file's values are: their numbers, their kind and their unit."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.numbers import as_text, is_missing
from geosettle.io.cells.table import Table
from geosettle.io.layout import CHOICES
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.columns import above, cell_kinds, lenient
from geosettle.settlement.readings.roles.measures import FLAG, is_not_length, resolution
from geosettle.settlement.readings.roles.scoring import UnsettledError

DESCRIPTIONS = {
    "settlement": "Values were read as settlement, positive downward.",
    "displacement": "Values were read as displacement, negative downward.",
    "level": "Values were read as levels, and reduced to each plate's first reading.",
}
_LARGEST = 1e9
# A remark in place of a reading has no digit, or begins with a word, as "lost on 3 May" does.
_REMARK = re.compile(r"\D+|#.*|[^\W\d]{4,}\b.*|[^\W\d]{2,} [^\W\d]{2,}.*", re.DOTALL)
_LENGTH = r"(mm|cm|m|in|ft)\b"
_UNIT_WORD = re.compile("unit|einheit|単位|单位|단위")
_TITLE_UNIT = re.compile(
    r"(?:units?\W{1,4}|単位\W{0,2}|(?:settlement|displacement|level|reading|value)s?)"
    r"(?: are)?(?: in | ?[(\[])?([a-z]+)\b(?!/| [a-z])"
)
_SCALES = (
    (rf"(?<![\d.])1 ?[/⁄] ?(10+) ?{_LENGTH}", lambda n: 1 / float(n)),
    (rf"(?<![\d.])(0[.,]0*1) ?{_LENGTH}", lambda n: float(n.replace(",", "."))),
    (rf"(?:(?<!\d)10 ?\^?|\b1e)[-−](\d) ?{_LENGTH}", lambda n: 10.0 ** -int(n)),
    (
        r"\b(tenth|zehntel|dixi.me|d.cima|hundredth|hundertstel)\D{0,8}?(mm|mill)",
        lambda n: 0.01 if n[0] == "h" else 0.1,
    ),
    (r"\b(?=mm ?/ ?(10+)\b)(mm)", lambda n: 1 / float(n)),
    (r"[(\[](μ|u)(m)[)\]]", lambda _: 1e-6),
    (r"[(\[](d)(m)[)\]]", lambda _: 0.1),
)


def measured(table: Table, columns: Sequence[str]) -> FloatArray:
    """Readings (columns, rows), with NaN where one is missing or a remark stands in its place."""
    block, remarks, rows = np.empty((len(columns), len(table))), Counter[str](), set()
    for place, column in enumerate(columns):
        try:
            block[place] = table.numbers(column, missing=True)
        except InputError:
            texts = table.text(column, missing=True)
            found = [t for t in set(texts) if _REMARK.fullmatch(t) and not is_missing(t)]
            worded = pd.Series(texts).isin(found).to_numpy()
            frame = table.frame[[column]].astype(object)
            frame.loc[worded, column] = ""
            layout = replace(table.layout, decimal=table.layout.decimal or table.decimal)
            block[place] = replace(table, frame=frame, layout=layout).numbers(column, missing=True)
            remarks.update(texts[worded])
            rows |= set(table.rows[worded])
    if (huge := np.abs(block) > _LARGEST).any():
        place, position = np.argwhere(huge)[0]
        cause = "is too large to be a reading. If it is missing, leave it empty."
        raise table.error(position, f"{block[place, position]:g} {cause}", columns[place])
    if remarks:
        listed = ", ".join(f"{text[:30]!r} ({count:,})" for text, count in remarks.most_common(5))
        said = f"Left out as words in place of readings: {listed}, in {list_rows(sorted(rows))}."
        table.note(said, "left-out")
    if not (table.typed or table.layout.decimal):
        _refuse_thousands(table, columns, block)
    return block


def initial_levels(table: Table, used: Iterable[str | None]) -> FloatArray | None:
    """The column that gives each plate's level before the first survey, if there is one."""
    used = set(used)
    found = [
        column
        for column in table.columns[:60]
        if column not in used
        and "initial" in (tags := words.tags(column))
        and tags <= {"initial", "level", "value", "plate", "measured"}
        and (tags & {"level", "value"} or len(names.plain(column).split()) <= 2)
        and set(cell_kinds(table, column)) == {"number"}
        and not names.speaks_of_dates(column)
    ]
    if len(found) != 1:
        return None
    table.took("initial", found[0], "it names a first level", None)
    return lenient(table, found[0])


def accuracies(table: Table, factor: float | FloatArray) -> dict[str, FloatArray]:
    """The column ``accuracy`` for `RawReadings`. `factor` is that of the readings' own numbers."""
    column = table.find(*words.ACCURACY)
    if column is None or "number" not in cell_kinds(table, column):  # a class, such as "high"
        return {}
    sd, unit = measured(table, [column])[0], table.unit(column)
    table.refuse(sd < 0, "an accuracy cannot be negative.", column)
    table.note(f"Column {column!r} was read as each reading's standard deviation.")
    if unit in METRES:
        return {"accuracy in metres": sd * METRES[unit]}
    return {"accuracy": sd * factor}


def _refuse_thousands(table: Table, columns: Sequence[str], block: FloatArray) -> None:
    """Among whole numbers such as 980, 1.955 may be 1955."""
    if table.delimiter is None or not (parts := np.abs(block - np.round(block)) > 0).any():
        return
    size = np.abs(block[parts])
    if size.min() < 1 or 20 * size.max() > np.nanmax(np.abs(block)) or table.decimal:
        return
    place, position = np.argwhere(parts)[0]
    text = as_text(table.frame[columns[place]].iloc[position])
    if re.fullmatch(r"-?\d{1,3}\.\d{3}", text):
        cause = (
            f"among whole numbers, {text!r} can be {text.replace('.', '')} or {float(text):g}. "
            "Give --decimal comma for the first, or --decimal point."
        )
        raise table.error(position, cause, columns[place], "--decimal")


def kind_in_title(table: Table) -> str | None:
    """The kind of value that a title speaks of, if it speaks of just one."""
    title = " ".join(table.title_cells).lower()
    if re.search(r"negative (is |= )?down|down(wards?)? (is |= )?negative", title):
        return "displacement"
    tagged = map(words.tags, table.title_cells)
    found = {kind for tags in tagged if not words.objections(tags) for kind in tags & words.KINDS}
    return found.pop() if len(found) == 1 else None


def unit_of(table: Table, columns: Sequence[str]) -> tuple[str | None, float]:
    """The one unit of length that these columns or else the title state, and the factor to it."""
    head = f"{above(table, columns[0])} {columns[0]} [{table.units.get(columns[0], '')}]"
    if scaled := _scaled(table, head):
        return scaled
    if odd := re.search(rf"[(\[]([\d.,x×* ]*\d ?{_LENGTH}|{_LENGTH} ?[x×*/] ?\d+)[)\]]", head):
        raise _not_a_length(table, columns[0], odd[1])
    stated = {table.unit(c) or names.parse_header(above(table, c)).unit: c for c in columns}
    for unit, column in stated.items():
        if is_not_length(unit):
            raise _not_a_length(table, column, str(unit))
    units = {unit for unit in stated if unit in METRES}
    if len(units) > 1:
        raise table.problem(f"its columns are in {' and '.join(sorted(units))}.")
    if units:
        return units.pop(), 1.0
    lines = [" ".join(row).lower() for row in table.title]
    lines = [line for line in lines if _UNIT_WORD.search(line) or words.tags(line) & words.MEASURES]
    sound = [line for line in lines if not words.objections(words.tags(line))]
    for line in sound:
        if scaled := _scaled(table, line):
            return scaled
    found = _TITLE_UNIT.findall(" ; ".join(lines))
    found = [word for word in found if names.unit_name(word) in METRES]
    found = found or [names.parse_header(line).unit or "" for line in sound]
    units = {unit for word in found if (unit := names.unit_name(word)) in METRES}
    return units.pop() if len(units) == 1 else None, 1.0


def _not_a_length(table: Table, column: str, unit: str) -> InputError:
    cause = f"column {column!r} is in {unit}, and readings must be in one of {', '.join(METRES)}."
    return table.problem(f"{cause} Convert it, or name another with {FLAG}.", FLAG)


def _scaled(table: Table, text: str) -> tuple[str, float] | None:
    """A unit such as 1/10 mm, as the plain one nearest to it."""
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern, factor in _SCALES:
        if match := re.search(pattern, text):
            unit = match[2].replace("mill", "mm")
            size = factor(match[1]) * METRES[unit]
            unit = "mm" if unit in ("cm", "m") else unit
            table.note(f"Values in {match[0].strip('([])')} were converted to {unit}.")
            return unit, round(size / METRES[unit], 12)
    return None


def settle_kind(
    kind: str | None, header: str, change: FloatArray, table: Table, *, from_zero: bool = False
) -> str:
    """The kind of the values, checked against each plate's `change` from first to last reading."""
    stated, why, earlier = table.layout.values, "the file says so", table.earlier.get("values")
    if table.roles.get("product", {}).get("chosen") not in (None, "rasters"):
        why = "as the product's makers specify"
    before = table.earlier.get("header") or [None, None]
    table.roles["header"] = {"chosen": [header, kind]}
    if stated:
        why = "stated"
    elif earlier and (
        [header, kind] == before or header == before[0] != "" or (not kind and earlier != "level")
    ):
        stated, why = earlier, "as in the earlier file"
    moved = change[np.isfinite(change) & (change != 0)]
    falling = float(np.mean(moved < 0)) if moved.size else 0.5
    # A header such as Z over numbers that grow from zero does not make them levels.
    doubted = kind == "level" and from_zero and falling < 0.2
    if stated is None and (kind is None or doubted):
        why = "the file does not say, and the values grow with time"
        # Most of a stack may be still ground, so the largest movements count as well as the most.
        falls = falling > 0.6 or np.sum(moved**3) < 0
        if falls or doubted or earlier == "level" or "product" in table.roles:
            table.took("values", None, "the file does not say", "--values", CHOICES["values"])
            trend = "the values fall with time, and " if falls else ""
            raise UnsettledError(
                f"{table.source}: {trend}the file does not say what its values are. Give --values "
                "displacement (negative downward), level, or settlement (positive downward).",
                "--values",
                CHOICES["values"],
            )
    kind = stated or kind or "settlement"
    rising = falling if kind == "settlement" else 1 - falling
    if stated is None and rising > 0.8 and "product" not in table.roles:
        other = "displacement" if kind == "settlement" else "settlement"
        said = f"read as {kind}, the values say that the ground rises."
        table.warn(f"{said} If it settles, give --values {other}.", "sign", option="--values")
    table.note(DESCRIPTIONS[kind])
    table.took("values", kind, why, "--values", CHOICES["values"])
    return kind


def level_unit(levels: FloatArray, stated: str | None, table: Table) -> str | None:
    """The unit of levels that state none, if it is not that of `--unit`."""
    if earlier := table.earlier.get("level unit"):
        return earlier
    # Nobody levels to a hundredth of a millimetre, nor to a thousandth of a centimetre.
    finest = {"mm": 0.01, "cm": 0.001}.get(stated or "", 0)
    if 1e-5 <= resolution(levels) <= finest and np.nanmax(np.abs(levels)) < 9000:
        table.warn(
            f"its levels state no unit, and by their decimals were taken for metres; --unit "
            f"{stated} is the unit of the result. If they are not, state theirs in the header.",
            "unit",
            option="--unit",
        )
        return "m"
    return None


def settle_unit(
    found: str | None, stated: str | None, kind: str, table: Table
) -> tuple[str | None, float]:
    """The unit of the result, and the factor to it. Only levels are converted."""
    if stated is not None and stated not in METRES:
        raise InputError(f"The unit {stated!r} is not one of {', '.join(METRES)}.")
    why = "stated" if stated else "the file says so" if found else "the file does not say"
    table.took("unit", stated or found, why, "--unit", METRES)
    if found is None or stated in (None, found):
        return stated or found, 1.0
    if kind != "level":
        cause = f"the file says that its values are in {found}, and --unit says {stated}."
        raise table.problem(f"{cause} Leave --unit out, or correct the file.", "--unit")
    table.note(f"Levels in {found} were converted to settlement in {stated}.")
    return stated, METRES[found] / METRES[stated or found]
