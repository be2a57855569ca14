"""Several tables down one sheet, each under a caption of its own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geosettle.io.cells import names
from geosettle.io.cells.body import SIGN_OFF, header_row, heads, kind, names_a_summary, usual_kinds
from geosettle.io.cells.numbers import as_text

_MOST_ROWS = 200_000
_LONGEST_CAPTION = 8

Row = tuple[str, ...]


class SheetBlock(NamedTuple):
    """A block's cells from its header on, the rows before those, and the text above it."""

    cells: np.ndarray
    offset: int
    caption: tuple[Row, ...]
    common: tuple[Row, ...]


def split_blocks(cells: np.ndarray) -> list[SheetBlock]:
    """The blocks of a sheet, or nothing if it is one table.

    A block begins where the header comes again under a caption, or with other columns. In a table
    that lacks a column of names or of times, a caption alone begins one.
    """
    rows = np.flatnonzero((cells != "").any(axis=1))
    if not 3 < len(rows) <= _MOST_ROWS:
        return []
    top = [[as_text(cell) for cell in row] for row in cells[rows[:120]]]
    usual = usual_kinds(top)
    if (at := header_row(top, usual)) is None:
        return []
    lead = next(i for i, cell in enumerate(top[at]) if cell)
    sheet = _Sheet(cells, rows[at], usual, lead)
    beside = top[at][lead + 1 :][:1]
    if usual[lead] == "date" and not names.is_known(top[at][lead]) and any(beside):
        # Each block's name may stand in its header, over the dates.
        again = rows[cells[rows, lead + 1] == beside[0]].tolist()
        if len({as_text(cell) for cell in cells[again, lead]}) > 1:
            return [
                SheetBlock(cells[row:end], row, (sheet.text(row)[:1],), sheet.lines(0, rows[at]))
                for row, end in pairwise([*again, len(cells)])
            ]
    again = rows[cells[rows, lead] == top[at][lead]].tolist()
    again = [row for row in again if sheet.is_header(row)]
    if len(again) > 1 and at and heads(top[at - 1], top[at]):
        # A header on two rows begins at the upper, wherever that comes again.
        uppers = rows[np.searchsorted(rows, again) - 1].tolist()
        upper = [[as_text(cell) for cell in cells[row]] for row in uppers]
        if all(heads(row, top[at]) for row in upper):
            return sheet.under_headers(uppers, pages=False)
    if len(again) > 1:
        return sheet.under_headers(again)
    timed = "date" in usual or any(
        kind(cell) != "text" or names.is_one_of(cell, names.DAY + names.TIME)
        for cell in top[at]
        if cell
    )
    named = any(
        expected == "text" and names.is_known(cell)
        for cell, expected in zip(top[at], usual, strict=True)
    )
    return [] if timed and named else sheet.under_captions(rows)


class _Sheet:
    def __init__(self, cells: np.ndarray, header: int, usual: list[str], lead: int) -> None:
        self.cells, self.header, self.lead = cells, header, lead
        self.valued = usual[lead] in ("date", "number")

    def text(self, row: int) -> Row:
        return tuple(filter(None, map(as_text, self.cells[row])))

    def lines(self, start: int, stop: int) -> tuple[Row, ...]:
        return tuple(filter(None, map(self.text, range(start, stop))))

    def is_header(self, row: int) -> bool:
        """Whether a row has the header's width, or its first two words."""
        own, usual = self.text(row), self.text(self.header)
        return own[:2] == usual[:2] or (len(own) > 2 and kind(own[1]) == kind(usual[1]))

    def is_caption(self, row: int, *, strict: bool = False) -> bool:
        text = self.text(row)
        if not text or names_a_summary(text[0]):
            return not text
        if len(text) == 1:
            return kind(text[0]) == "text" or (kind(text[0]) == "date" and not self.valued)
        values = sum(kind(cell) in ("number", "date") for cell in text)
        beside = self.valued and kind(as_text(self.cells[row, self.lead])) == "number"
        if beside and self.lead and values > len(self.text(self.header)) / 2:
            return False  # a point's row
        labelled = text[0].endswith((":", "：", "=")) or names.is_known(text[0])
        worded = self.valued or all(kind(cell) == "text" for cell in text)
        return kind(text[0]) == "text" and (labelled or (worded and not strict))

    def under_headers(self, headers: list[int], *, pages: bool = True) -> list[SheetBlock]:
        starts = [0]
        for before, header in pairwise(headers):
            start, highest = header, max(before + 1, header - _LONGEST_CAPTION) + 1
            while start > highest and self.is_caption(start - 1):
                start -= 1
            starts.append(start)
        captions = [self.lines(*span) for span in zip(starts, headers, strict=True)]
        own = {line for lines in captions[1:] for line in lines if not SIGN_OFF.match(line[0])}
        if pages and own <= set(captions[0]) and len(set(map(self.text, headers))) == 1:
            return []  # the header of each printed page
        captions[0], common = self._parted(captions[0], len(captions[1]))
        ends = [*starts[1:], len(self.cells)]
        return [
            SheetBlock(self.cells[header:end], header, caption, common)
            for header, end, caption in zip(headers, ends, captions, strict=True)
        ]

    def under_captions(self, rows: np.ndarray) -> list[SheetBlock]:
        rows = rows[rows > self.header]
        widths, leads = (self.cells[rows] != "").sum(axis=1), self.cells[rows, self.lead]
        worded = np.array([type(cell) is str and not cell[:1].isdigit() for cell in leads], bool)
        marked = np.zeros(len(rows), bool)
        maybe = np.flatnonzero((widths == 1) | ((widths <= 6) & worded))
        marked[maybe] = [self.is_caption(row, strict=True) for row in rows[maybe]]
        runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(marked.astype(int)) > 0) + 1)
        runs = [run for run in runs if not marked[run].all()]
        if len(runs) < 2:
            return []
        captions = [tuple(map(self.text, rows[run[marked[run]]])) for run in runs]
        common = self.lines(0, self.header)
        if not captions[0]:
            captions[0], common = self._parted(common, len(captions[1]))
        if not captions[0]:
            return []
        sections = []
        for run, caption in zip(runs, captions, strict=True):
            first, last = rows[run[~marked[run]]][[0, -1]]
            cells = np.vstack([self.cells[self.header], self.cells[first : last + 1]])
            sections.append(SheetBlock(cells, int(first) - 1, caption, common))
        return sections

    @staticmethod
    def _parted(lines: tuple[Row, ...], own: int) -> tuple[tuple[Row, ...], tuple[Row, ...]]:
        """The first block's own caption, and the title of the whole sheet above that."""
        split = max(len(lines) - own, 0)
        return lines[split:], lines[:split]
