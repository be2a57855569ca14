"""Where the table is among a sheet's cells: its header, its units and its rows of data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from geosettle.dates import spell
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.numbers import as_text, is_missing, meanings
from geosettle.io.cells.table import Table
from geosettle.notices import some

_HEADER_WITHIN = 60
_VALUES = ("number", "date")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|max(imum)?|min(imum)?|count"
    r"|summary|totaal|totale|totaux|razem|итого|всего"
    r"|std ?dev|mittelwert|moyenne|合計|平均|最大|最小|合计|합계|평균)( \D*|:)?",
    re.IGNORECASE,
)
SIGN_OFF = re.compile(r"(?i)(printed|exported|generated|checked|approved|prepared|page)\b")


class NoRowsError(InputError):
    """A header stands over nothing."""


@lru_cache(maxsize=8192)
def kind(text: str) -> str:
    """``"missing"``, ``"number"``, ``"date"`` or ``"text"``."""
    if re.fullmatch(r"-?\d{1,7}(\.\d+)?", text):
        return "number"
    if is_missing(text):
        return "missing"
    if (spelling := spell(text)) and spelling.meanings:
        return "date"
    return "number" if meanings(text) else "text"


def list_rows(rows: Collection[int]) -> str:
    """Row numbers for a message."""
    *first, last = rows
    if len(rows) > 6:
        return f"rows {some(rows, 5)}"
    return f"rows {some(first)} and {last}" if first else f"row {last}"


def note_left_out(table: Table, rows: np.ndarray, first: np.ndarray) -> None:
    """Note the rows that are not data, with the cells of the first of them."""
    example = " ".join(filter(None, map(as_text, first)))[:40]
    table.note(f"Left out as headings or footers: {list_rows(rows)} ({example!r}).", "left-out")


def names_a_summary(cell: str) -> bool:
    """Whether a row that begins with this cell may be a total or an average of the others."""
    return _SUMMARY.fullmatch(cell.strip()) is not None


def find_body(cells: np.ndarray, blank: Table, offset: int = 0) -> Table:
    """The `blank` table filled from an array of cells, in which an empty one is the empty text.

    `offset` is added to the row numbers, for cells from the middle of a file.
    """
    table = blank.aside()
    filled = cells != ""
    rows, used = np.flatnonzero(filled.any(axis=1)), filled.any(axis=0)
    if not rows.size:
        raise table.problem("the file is empty.")
    if len(rows) < len(cells) or not used.all():
        cells, filled = cells[np.ix_(rows, used)], filled[np.ix_(rows, used)]
    rows += 1 + offset
    top = [[as_text(cell) for cell in row] for row in cells[: 2 * _HEADER_WITHIN]]
    usual = usual_kinds(top)
    at = header_row(top, usual)
    units, start = {}, 0
    headers, pairs = [""] * cells.shape[1], [("", "")] * cells.shape[1]
    title = [tuple(filter(None, row)) for row in top[: at or 0]]
    if at is not None:
        headers, start = list(top[at]), at + 1
        pairs = [("", own) for own in headers]
        if at and heads(top[at - 1], headers):
            headers, pairs = _joined(top[at - 1], headers)
        if start < len(top) and _lower_header(top[start], headers):
            title += [tuple(filter(None, headers))]
            headers, pairs = _joined(headers, top[start])
            start += 1
        if start < len(top) and _is_units(top[start]):
            units = dict(enumerate(top[start]))
            start += 1
        if at:
            table.note(f"The header is on row {rows[at]}.")
            _check_title(top[:at], rows, table)
    keep = np.arange(len(cells)) >= start
    if skipped := _not_data(cells, rows, start, headers, usual):
        keep[skipped] = False
        note_left_out(table, rows[skipped], cells[skipped[0]])
    if not keep.any():
        raise NoRowsError(f"{table.source}: there are no rows of data under the header.")
    if table.delimiter and at is not None:
        _refuse_overflow(cells, rows, keep, headers, table.source)
    shown = [i for i, header in enumerate(headers) if header or filled[keep, i].any()]
    labels = _distinct([" ".join(headers[i].split()) or f"column {i + 1}" for i in shown])
    places = dict(zip(labels, shown, strict=True))
    stated = {label: units.get(i, "").strip("()[] ") for label, i in places.items()}
    return replace(
        table,
        frame=pd.DataFrame(cells[np.ix_(keep, np.array(shown))], rows[keep], labels, dtype=object),
        units={c: names.unit_name(u) or u.lower() for c, u in stated.items() if not is_missing(u)},
        title=(*table.title, *title),
        parts={label: pairs[i] for label, i in places.items() if all(pairs[i])},
    )


def _check_title(title: list[list[str]], rows: np.ndarray, table: Table) -> None:
    """Warn of rows of data that stand above the header."""
    found = [
        row
        for row, cells in zip(rows, title, strict=False)
        if sum(kind(cell) in _VALUES for cell in cells) > max(2, len(cells) / 2)
        and not names.is_one_of(next(filter(None, cells)), names.COORDINATES)
    ]
    if len(found) > 1:
        table.warn(f"numbers above the header were left out, in {list_rows(found)}.", "left-out")


def usual_kinds(top: list[list[str]]) -> list[str]:
    """What each column mostly holds, judged by the lower rows, which are below any title."""
    widths = [sum(map(bool, row)) for row in top]
    typical = sorted(widths)[-min(2, len(widths))]  # the widest row may be a title
    full = [row for row, width in zip(top, widths, strict=True) if 2 * width > typical]
    usual = []
    for column in zip(*(full[1:] or top[-1:])[:-16:-1], strict=True):
        counts = Counter(found for cell in column if (found := kind(cell)) != "missing")
        usual.append(counts.most_common(1)[0][0] if counts else "missing")
    return usual


def header_row(top: list[list[str]], usual: list[str]) -> int | None:
    """The row that is fullest, least like the data and richest in usual names, if any."""
    best, best_score, data_rows = None, 0.0, 0
    for position, row in enumerate(top[:_HEADER_WITHIN]):
        evidence = width = values = 0.0
        below = top[position + 1 : position + 4]
        measured = sum(bool(re.fullmatch(r"-?\d{3,}[.,]\d+", cell)) for cell in row[1:3]) == 2
        for column, (cell, expected) in enumerate(zip(row[:200], usual, strict=False)):
            found = kind(cell)
            if found == "missing" or cell.endswith((":", "：", "=")):
                continue
            known = found == "text" and names.is_known(cell)
            # A word such as PLATE beside coordinates, or all down its column, describes a point.
            known &= not (measured and column) and not (
                len(below) > 1 and all(other[column] == cell for other in below)
            )
            width += expected != "missing"
            values += found == expected != "text"
            evidence += known + (found != expected != "text" and not names.unit_name(cell))
        # Over a column of dates, a blank corner leaves the row to points named by numbers.
        evidence += usual[0] == "date" and not row[0] and not data_rows and width > 1
        # Without a column of values to compare with, a row of words is taken for the header.
        if not set(usual) & set(_VALUES):
            evidence += 0.1
        score = evidence + 2 * width if evidence else 0
        if score > best_score:
            best, best_score = position, score
        data_rows += not evidence and values > 0 and 2 * width > len(usual[:200])
        if data_rows > 2:
            break
    return best


def heads(above: list[str], headers: list[str]) -> bool:
    """Whether the row above is part of the header: it fills its blanks, or parts its repeats."""
    gaps = [cell for cell, own in zip(above, headers, strict=True) if cell and not own]
    return any(names.is_known(cell) for cell in gaps) or _tells_apart(above, headers)


def _lower_header(below: list[str], headers: list[str]) -> bool:
    """Whether the row below divides headers that are merged over several columns."""
    gaps = [cell for cell, own in zip(below, headers, strict=True) if cell and not own]
    under = [cell for cell, own in zip(below, headers, strict=True) if own]
    data = 2 * sum(kind(cell) in _VALUES for cell in under) > len(under)
    if bool(headers[0] and gaps) and below[0] in ("", headers[0]) and not data:
        return True
    worded = all(kind(cell) not in _VALUES for cell in below) and not _is_units(below)
    return worded and _tells_apart(headers, below)


def _tells_apart(upper: list[str], lower: list[str]) -> bool:
    """Whether headers repeat along the lower row, and the upper gives each its own group."""
    counts = Counter(cell for cell in lower if not is_missing(cell))
    pairs = [pair for pair in zip(_spread(upper), lower, strict=True) if counts[pair[1]] > 1]
    return len(pairs) > 1 and len(set(pairs)) == len(pairs) and all(up for up, _ in pairs)


def _spread(row: list[str]) -> list[str]:
    """A row in which each merged cell stands in all the columns that it covers."""
    last = ""
    return [last := cell or last for cell in row]


def _joined(upper: list[str], lower: list[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """One header for each column of two rows, and its two parts."""
    counts, headers = Counter(lower), []
    pairs = [(up if up != low else "", low) for up, low in zip(_spread(upper), lower, strict=True)]
    for own, (up, low) in zip(upper, pairs, strict=True):
        if up and (unit := names.unit_name(low)) and not names.is_known(low):
            headers.append(f"{up} ({unit})")
        else:
            headers.append(f"{up} {low}".strip() if low and counts[low] > 1 else low or own)
    return headers, pairs


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if not is_missing(cell)]
    units = sum(bool(names.unit_name(cell)) or cell[0] + cell[-1] in ("()", "[]") for cell in cells)
    return units > 0 and all(kind(cell) == "text" for cell in cells) and 2 * units >= len(cells) - 1


def _not_data(
    cells: np.ndarray, rows: np.ndarray, start: int, headers: list[str], usual: list[str]
) -> list[int]:
    """The positions of repeated headers, comments, rules and footers."""
    valued = [i for i, expected in enumerate(usual) if expected in _VALUES]

    def is_prose(position: int) -> bool:
        row = [as_text(cell) for cell in cells[position]]
        first = next(filter(None, row))
        if all(kind(cell) == "missing" for cell in row):
            return True
        if kind(first) != "text":
            return False
        if first.endswith((":", "：")) or first.startswith(("# ", "//")):
            return True
        if names_a_summary(first) and not (cells[start:position, 0] == first).any():
            return True
        count = sum(map(bool, row))
        sparse = count == 1 or 2 * count <= len(row)
        wordy = count == 1 or " " in first or any(kind(row[i]) == "text" for i in valued)
        held = sum(kind(row[i]) in _VALUES for i in valued)
        signed = held < len(valued) and SIGN_OFF.match(first) is not None
        return bool(valued) and ((not held and sparse and wordy) or signed)

    def is_remark(position: int) -> bool:
        kinds = [kind(as_text(cells[position, i])) for i in valued]
        return "text" in kinds and sum(found in _VALUES for found in kinds) <= len(kinds) / 3

    skipped: set[int] = set()
    end = len(cells)
    gaps = [int(gap) + 1 for gap in np.flatnonzero(np.diff(rows) > 1) if gap >= start]
    if gaps and end - gaps[-1] < 10:  # a few rows set apart at the end
        skipped |= {p for p in range(gaps[-1], end) if is_remark(p) or is_prose(p)}
    while end > max(start, len(cells) - _HEADER_WITHIN) and (
        end - 1 in skipped or is_prose(end - 1)
    ):
        end -= 1
        skipped.add(end)
    lead = next((i for i, header in enumerate(headers) if header), 0)
    first = cells[start:end, lead]
    for position in start + np.flatnonzero(first == (headers[lead] or None)):
        if [as_text(cell) for cell in cells[position]] == headers:
            skipped.add(int(position))
    marked = np.isin(first.astype("U1"), ("#", "-", "=", "/"))
    marked &= ~np.isin(first.astype("U2"), [f"-{digit}" for digit in range(10)])
    for position in start + np.flatnonzero(marked):
        text = "".join(map(as_text, cells[position]))
        comment = text.startswith(("#", "//")) and kind(as_text(cells[position, -1])) != "number"
        if (comment and is_prose(int(position))) or re.fullmatch(r"[-=+:]{4,}", text):
            skipped.add(int(position))
    return sorted(skipped)


def _refuse_overflow(
    cells: np.ndarray, rows: np.ndarray, keep: np.ndarray, headers: list[str], source: str
) -> None:
    """A number beyond the last header means that the row's cells have slipped."""
    width = max(i for i, header in enumerate(headers) if header) + 1
    for position, column in zip(*np.nonzero((cells[:, width:] != "") & keep[:, None]), strict=True):
        if kind(cells[position, width + column]) == "number":
            raise InputError(
                f"{source}, row {rows[position]}: it has more cells than the header's {width}. "
                "Look for a missing header, or a decimal comma in a file separated by commas."
            )


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for label in labels:
        seen[label] += 1
        result.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return result
