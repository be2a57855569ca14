"""Numbers, with either decimal mark, and the ways of writing that there is none."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError

_MISSING = re.compile(
    r"[-–—―ー−.?*/]*|#?n[/.]?a\.?|n[/.]?[dmr]\.?|-?nan|nat|null|none|<na>|\\n|missing|no ?data"
    r"|no reading|not (read|measured|surveyed)|k\.a\.|欠測|缺测|결측"
)
SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -9999.9, -999.99, -9999.99)

_WHOLE = r"\d+|[1-9]\d{0,2}(?:[_ '’]\d{3})+|[1-9]\d?(?:[_]\d\d)+[_]\d{3}"  # _ is the group mark
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:{_WHOLE.replace('_', group)})(?:[{own}]\d*)?|[{own}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, own, group in (("point", ".", ","), ("comma", ",", "."))
}
_UNIT_AFTER = re.compile(r"(?<=\d)\s*(mm|cm|m|in|ft|°)$")
_ANGLE = re.compile(
    r"([nsew+-]?)\s*(\d{1,3}(?:\.\d+)?)(?:[-\s:d°]+(\d\d?(?:\.\d+)?)"
    r"(?:[-\s:m'′’]+(\d\d?(?:\.\d+)?))?)?[\s°'′’\"”]*([nsew]?)"
)


class CellError(InputError):
    """A cell that cannot be read. Whoever knows where that `text` stands names the place."""

    def __init__(self, text: str, cause: str, option: str | None = None) -> None:
        super().__init__(f"{text[:40]!r} {cause}", option)
        self.text = text


def as_text(cell: Any) -> str:
    """A cell as its author would type it: 7.0 is ``7``, and nothing is the empty text."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 1e16:
        return str(int(cell))
    return str(cell)


def is_missing(text: str) -> bool:
    """Whether a cell says that it has no value."""
    return _MISSING.fullmatch(unicodedata.normalize("NFKC", text).lower()) is not None


def _tidy(text: str) -> str:
    text = re.sub("[−–‐‑]", "-", unicodedata.normalize("NFKC", text).lower()).lstrip("'")
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def unit_after(text: str) -> str | None:
    """The unit typed after a number, as in ``12 mm``."""
    match = _UNIT_AFTER.search(_tidy(text))
    return match[1] if match else None


def meanings(text: str) -> dict[str, float]:
    """The number that a text means under each decimal mark that it allows.

    >>> meanings("1,5"), meanings("1,500")
    ({'comma': 1.5}, {'point': 1500.0, 'comma': 1.5})
    """
    if len(text) > 60:
        return {}
    bare = _UNIT_AFTER.sub("", _tidy(text))
    found = {
        mark: float(re.sub("[, '’]" if mark == "point" else "[. '’]", "", bare).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(bare)
    }
    if not found and "°" in text and (degrees := angle(text)) is not None:
        return dict.fromkeys(_FORMS, degrees)
    return found


def angle(text: str) -> float | None:
    """The degrees in an angle with or without its signs, negative to the south and west.

    >>> angle("35°30′S"), angle("52 15 00 N"), angle("1,25W")
    (-35.5, 52.25, -1.25)
    """
    text = _tidy(text.replace("º", "°")).replace(",", ".")
    text = re.sub(r"°(?=\s*[\d.]+\s*([\"”]|''|′′))", "°0'", text)  # seconds without minutes
    if len(text) > 60 or not (match := _ANGLE.fullmatch(text)):
        return None
    degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:4])
    if degrees > 360 or minutes > 60 or seconds > 60:
        return None
    sign = -1 if {match[1], match[5]} & set("-sw") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    found = (meanings(cell) for cell in set(cells) if isinstance(cell, str))
    return {mark for meaning in found if len(meaning) == 1 for mark in meaning}


def parse_numbers(column: pd.Series, *, stated: str | None, usual: str | None) -> FloatArray:
    """The numbers in a column of cells, with NaN where one is missing.

    A cell such as ``1,234`` follows the `stated` decimal mark, or else the one that its column
    shows, or else the one that is `usual` in its file.
    """
    if column.dtype == np.float32:  # by its digits, so that 0.1 stays 0.1
        values = column.to_numpy().astype(str).astype(np.float64)
    elif column.dtype.kind in "fiu":
        values = column.to_numpy(np.float64, copy=True, na_value=np.nan)
    elif (plain := _plain(column.to_numpy(object), stated or usual)) is not None:
        values = plain
    else:
        codes, distinct = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
        values = _spelled(distinct.tolist(), stated, usual)[codes]
    if (infinite := np.isinf(values)).any():
        raise CellError(as_text(column.iloc[infinite.argmax()]), "is not a finite number.")
    return values


def _plain(cells: np.ndarray, mark: str | None) -> FloatArray | None:
    """The fast way, for a column that holds only numbers with one mark, and blanks."""
    try:
        joined = "\n".join(cells)
        if "_" in joined or ("." if mark == "comma" else ",") in joined:
            return None
        if mark == "comma":
            commas = np.array(joined.replace(",", ".").split("\n"), dtype=object)
            if len(commas) != len(cells):
                return None
            cells = commas
        if "\n\n" in f"\n{joined}\n":
            cells = np.where(cells == "", "nan", cells)
        return cells.astype(np.float64)
    except (TypeError, ValueError):
        return None


def _spelled(cells: list[Any], stated: str | None, usual: str | None) -> FloatArray:
    values = np.full(len(cells), math.nan)
    shown: set[str] = set()
    units: set[str | None] = set()
    open_cells = {}
    for position, cell in enumerate(cells):
        if isinstance(cell, float):
            values[position] = cell
        elif not is_missing(text := as_text(cell)):
            if not (found := meanings(text)):
                raise CellError(text, "is not a number.")
            units |= {unit_after(text)} - {None}
            if len(units) > 1:
                raise CellError(text, "is in another unit than the rows above it.")
            if len(found) == 1:
                shown |= found.keys()
            if len(set(found.values())) > 1:
                open_cells[position] = found
            values[position] = next(iter(found.values()))
    mark = stated or (usual if not shown else shown.pop() if len(shown) == 1 else None)
    # In a column of nothing but 1.234, the file's decimal comma does not prove them thousands.
    only_open = not stated and not shown and len(open_cells) == np.isfinite(values).sum()
    for position, found in open_cells.items():
        text = as_text(cells[position])
        if only_open and mark is not None and found[mark] != min(found.values(), key=abs):
            mark = None
        if mark is None and ("," in text or shown or usual):
            either = f"can be {found['comma']:g} or {found['point']:g}."
            raise CellError(text, f"{either} Give --decimal comma or --decimal point.", "--decimal")
        values[position] = found[mark or "point"]
    return values
