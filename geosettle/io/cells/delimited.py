"""Cells from text that is separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from itertools import pairwise, repeat

import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells import limits, names
from geosettle.io.cells.body import kind

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_UNCLOSED = "a quotation mark is opened and not closed."


def split(
    text: str, source: str, delimiter: str | None = None, offset: int = 0
) -> tuple[np.ndarray, str]:
    """The trimmed cells of a text, a row for each of its rows, and the delimiter."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{source}: the file is empty.")
    if stated := re.match(r'"?sep=([\t;|, ])"?[;,]*(?=\n)', text):
        text, delimiter = text[stated.end() :], stated[1]
    elif delimiter is None:
        delimiter = _delimiter(text[:200_000].split("\n", 80)[:80])
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1 + offset
        raise InputError(f"{source}, row {row}: the file is damaged, as it holds a zero byte.")
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        text = re.sub(r"(?m)^# +", "#", text)
        text = re.sub(r" +(?=[(\[])", "\xa0", re.sub(r"  +", " ", text))
        text = re.sub(r"(?<=\d\d[-/.]\d\d) (?=\d\d?:\d\d)", "\xa0", text)
    lines = text.split("\n")
    width = max(map(str.count, lines, repeat(delimiter))) + 1
    if '"' in text and width > 50:  # delimiters inside quotes, as in WKT, make no columns
        width = max(line.count(delimiter) for line in re.sub('"[^"]*"', "", text).split("\n")) + 1
    elif '"' in text and any(line.count('"') % 2 for line in lines):
        width *= 2  # a row may run over several lines
    limits.check_shape(source, len(lines), width)
    del lines
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != " ",
            low_memory=False,
        ).to_numpy()
    except pd.errors.ParserError as error:
        opened = re.search(r"EOF inside string starting at row (\d+)", str(error))
        where = f", row {int(opened[1]) + 1 + offset}" if opened else ""
        raise InputError(f"{source}{where}: {_UNCLOSED}") from None
    if '"' in text:
        _refuse_swallowed_rows(cells, delimiter, source, offset)
    if not text.isascii() or " " in text or (delimiter != "\t" and "\t" in text):
        cells = np.frompyfunc(str.strip, 1, 1)(cells)
    if '="' in text:  # how programs keep a spreadsheet from dropping the zeros of 007
        cells = np.frompyfunc(lambda cell: re.sub('^="(.*)"$', r"\1", cell), 1, 1)(cells)
    if "'" in text and re.search("'[-=+@]", text):  # and from taking text for a formula
        cells = np.frompyfunc(lambda cell: re.sub("^'(?=[-=+@])", "", cell), 1, 1)(cells)
    return cells, delimiter


def is_prose(text: str) -> bool:
    """Whether a text is mostly words, with no two rows of data one after the other."""
    lines = [line for line in text[:50_000].splitlines() if line.strip()]
    tokens = " ".join(lines).split()
    if sum(token.strip(".,:()").isalpha() for token in tokens) <= 0.6 * len(tokens):
        return False

    def is_row(line: str) -> bool:
        parted = re.search(r"[\t;|]|,\S", line)
        cells = re.split(r"[\t;|,]", line) if parted else line.split()
        values = sum(kind(cell.strip('" ')) in ("number", "date") for cell in cells)
        return values > 0 if parted else 2 * values >= len(cells)

    rows = [is_row(line) for line in lines]
    return (
        len(tokens) > 5 and not (rows[-1] and len(rows) < 3) and not any(map(all, pairwise(rows)))
    )


def _delimiter(lines: list[str]) -> str:
    """The delimiter that yields the most numbers, dates and usual names."""
    lines = [line[:1000] for line in lines if line.strip()]
    lines = lines[:8] + lines[8:][-12:]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in lines]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        clean = sum(kind(cell) in ("number", "date") or names.is_known(cell) for cell in cells)
        return clean, sum(len(row) > 1 for row in rows)

    tabbed = [line for line in lines if "\t" in line]
    # Between tabs that stand alike in every row, a space is part of a header.
    ruled = len(tabbed) > len(lines) / 2 and len({line.count("\t") for line in tabbed}) == 1
    ruled = ruled and not re.search(r"\d +-?\d|[;|]", tabbed[-1])
    if ruled and re.search(r"[^\W\d]\S* +\S", tabbed[0]):
        return "\t"
    # Spaces also part the words of a title, and the numbers of a WKT geometry.
    marked = 2 * sum(bool(re.search(r"[;|,]\D|\D,|\(\d", line)) for line in lines) > len(lines)
    unspaced = marked or all(len(line.split()) == 1 for line in lines[-2:])
    scores = {one: score(one) for one in DELIMITERS if not (one == " " and unspaced)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][1] else ";" if "," in "".join(lines) else ","


def _refuse_swallowed_rows(cells: np.ndarray, delimiter: str, source: str, offset: int) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    width = int((cells[:50] != "").sum(axis=1).max())
    for column in cells.T:
        if "\n" in "".join(column):
            for position, cell in enumerate(column):
                if "\n" in cell and cell.count(delimiter) >= max(width - 1, 2) and "((" not in cell:
                    raise InputError(f"{source}, row {position + 1 + offset}: {_UNCLOSED}")
