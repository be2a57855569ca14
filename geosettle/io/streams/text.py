"""Delimited text as a stream, whose plain parts any worker can read by itself."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from csv import reader
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise, tee

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from geosettle.errors import InputError
from geosettle.geostat.parallel.threads import parallel_map
from geosettle.io import ags
from geosettle.io.cells import delimited
from geosettle.io.cells.body import find_body, names_a_summary, note_left_out
from geosettle.io.cells.decoding import decode
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import HEAD_ROWS, Found, TableStream
from geosettle.io.tables import Entry, file_errors, text_tables

_HEAD_BYTES = 1 << 20
_ARROW_BYTES = 1 << 22
_LINES_IN_A_CELL = 50
_NULLS = ["", "nan", "NaN", "NA", "n/a", "-"]
# A worker cannot know the numbers of its rows, and counts from this one.
_SOME_LATER_ROW = 10**12


@dataclass(frozen=True)
class _Span:
    """Whole lines of a file, which whoever needs them reads."""

    entry: Entry
    encoding: str
    start: int
    stop: int

    def __call__(self) -> str:
        if self.entry.file.stat().st_size != self.entry.size:
            raise InputError(f"{self.entry.source}: it changed while it was being read.")
        with self.entry.open() as handle:
            handle.seek(self.start)
            data = io.BytesIO(handle.read(self.stop - self.start))
        return io.TextIOWrapper(data, self.encoding).read()


def _in_quotes(text: str) -> bool:
    return text.count('"') % 2 == 1


def _whole_rows(text: str) -> tuple[str, str]:
    """The text up to any row that it ends inside of, and the rest.

    A quotation mark that has been open for very many lines is taken for a stray one.
    """
    end, inside = len(text), _in_quotes(text)
    for _ in range(_LINES_IN_A_CELL):
        if inside:
            start = text.rfind("\n", 0, end - 1) + 1
            end, inside = start, not _in_quotes(text[start:end])
    return (text, "") if inside else (text[:end], text[end:])


def _ended(text: str) -> str:
    return text.rstrip("\x1a").removesuffix("\n") + "\n"


@dataclass(frozen=True)
class TextStream(TableStream):
    """It is `seekable` if a line begins after each byte of a line feed, and nowhere else."""

    entry: Entry
    encoding: str
    line_length: int
    seekable: bool

    @classmethod
    def open(cls, entry: Entry, layout: Layout) -> "TextStream | None":
        name, size = entry.file.name, entry.size
        with entry.open() as handle:
            data = handle.read(_HEAD_BYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf")):
            return None
        text, encoding, _ = decode(data, name, layout.encoding, whole=len(data) == size)
        lines = io.StringIO(text, newline=None).readlines()
        whole = lines if len(data) == size else lines[:-1]
        if ags.is_ags(text, name) or not whole:
            return None
        top = "".join(whole[:HEAD_ROWS])
        top = _whole_rows(top)[0] if len(whole) > HEAD_ROWS else top
        layout = replace(layout, encoding=encoding)
        head = text_tables(top.encode(encoding), entry.source, layout, name=entry.name)[0]
        rows = round(len(lines) * size / len(data)) - int(head.rows[0]) + 1
        seekable = entry.member is None and not re.search(rb"\0|\r[^\n]", data)
        return cls(head, rows, entry, encoding, len(text) // len(lines) + 1, seekable)

    def blocks(
        self, size: int, numeric: Sequence[str], work: Callable[[Table], Found]
    ) -> Iterator[Found]:
        row = int(self.head.rows[0])
        length, left = self._rows_at_once(size) * self.line_length, ""

        def here(text: str) -> tuple[int, Found]:
            text, top = _ended(text), "".join(flat[: row - 1])
            block = self._plain(text, row, numeric) or self._careful(top, text, row)
            return text.count("\n"), self._noting(work, block)

        try:
            with file_errors(self.entry.file):
                # With a row of data under it, the header is found again above any block.
                above = self._records(row)
                flat = [one.removesuffix("\n").replace("\n", " ") + "\n" for one in above]
                pieces, sent = tee(self._pieces("".join(above[:-1]).count("\n"), length))
                attempts = parallel_map(partial(self._attempt, numeric, work), enumerate(sent))
                with closing(attempts):
                    for piece, found in zip(pieces, attempts, strict=True):
                        if found is None or left:
                            text, left = _whole_rows(left + piece())
                            found = here(text) if text else None
                        if found is not None:
                            yield found[1]
                            row += found[0]
                if left:
                    yield here(left)[1]
        except UnicodeError:
            raise InputError(
                f"{self.head.source}, after row {row}: not {self.encoding} text. Save it as "
                "UTF-8, or give its --encoding.",
                "--encoding",
            ) from None

    def _records(self, count: int) -> list[str]:
        """The text of the first rows, each of which may take several lines."""
        with self.entry.open() as handle:
            lines = [*islice(io.TextIOWrapper(handle, self.encoding), 2 * HEAD_ROWS)]
        rows = reader(lines, delimiter=self.head.delimiter or ",")
        ends = [0, *(rows.line_num for _ in islice(rows, count))]
        return ["".join(lines[start:stop]) for start, stop in pairwise(ends)]

    def _pieces(self, skipped: int, length: int) -> Iterator[Callable[[], str]]:
        """What gives each run of whole lines, after those that are `skipped`."""
        with self.entry.open() as handle:
            lines = io.TextIOWrapper(handle, self.encoding)
            for _ in range(skipped):
                (handle if self.seekable else lines).readline()
            if not self.seekable:
                while text := lines.read(length):
                    yield partial(str, text + lines.readline(_HEAD_BYTES))
                return
            entry = replace(self.entry, file=self.entry.file.absolute())
            while (start := handle.tell()) < entry.size:
                handle.seek(min(start + length, entry.size))
                handle.readline(_HEAD_BYTES)
                yield _Span(entry, self.encoding, start, handle.tell())

    def _attempt(
        self,
        numeric: Sequence[str],
        work: Callable[[Table], Found],
        job: tuple[int, Callable[[], str]],
    ) -> tuple[int, Found] | None:
        """The number of lines and the work's result, unless there is something new to say of them.

        That takes the rows' numbers, and so is left to the caller, as is a file that is not here.
        """
        with suppress(InputError, OSError, UnicodeError):
            text, row = _ended(job[1]()), _SOME_LATER_ROW if job[0] else int(self.head.rows[0])
            if not _in_quotes(text) and (block := self._plain(text, row, numeric)):
                found = work(block := block.aside())
                if set(block.notes) <= set(self.head.notes):
                    return len(block), found
        return None

    def _plain(self, text: str, row: int, numeric: Sequence[str]) -> Table | None:
        """The fast way, for a block in which every row is whole and every value a number."""
        head, delimiter = self.head, self.head.delimiter or ","
        if "\0" in text or delimiter == " ":
            return None
        wanted = set(numeric)
        mark = "," if (head.layout.decimal or head.decimal) == "comma" else "."
        types = {c: pa.float64() if c in wanted else pa.string() for c in head.columns}
        reading = csv.ReadOptions(column_names=[*types], block_size=_ARROW_BYTES, use_threads=False)
        parsing = csv.ParseOptions(delimiter=delimiter)
        converting = csv.ConvertOptions(column_types=types, null_values=_NULLS, decimal_point=mark)
        try:
            columns = csv.read_csv(pa.BufferReader(text.encode()), reading, parsing, converting)
        except pa.ArrowException:
            return None
        if len(columns) != text.count("\n"):
            return None
        frame = columns.to_pandas(use_threads=False)
        summed = names_a_summary(str(frame.iloc[-1, 0]))
        if summed or frame.iloc[-1:][list(numeric)].isna().all(axis=None):
            return None  # it may be a footer
        return replace(head, frame=frame.set_axis(pd.RangeIndex(row, row + len(frame))))

    def _careful(self, above: str, text: str, row: int) -> Table:
        source, skipped = self.head.source, above.count("\n")
        offset = row - skipped - 1
        cells, _ = delimited.split(above + text, source, self.head.delimiter, offset)
        frame = find_body(cells, self.head, offset).frame
        frame = frame[frame.index >= row].reindex(columns=self.head.columns, fill_value="")
        filled = 1 + offset + np.flatnonzero((cells != "").any(axis=1))
        if (lost := np.setdiff1d(filled[filled >= row], frame.index)).size:
            note_left_out(self.head, lost, cells[lost[0] - 1 - offset])
        return replace(self.head, frame=frame)
