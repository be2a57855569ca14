"""What every stream provides, and the stream of a file whose columns have types."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.tables import table_of
from geosettle.notices import Notice

HEAD_ROWS = 300
_BLOCK_CELLS = 4_000_000
_MOST_NOTES = 30

Found = TypeVar("Found")
Frames = Callable[[int], Iterator[pd.DataFrame]]
"""What gives a table's rows, so many at a time."""


@dataclass(frozen=True)
class TableStream(ABC):
    """The first rows of a table, about how many it has, and a way to read them all.

    `rows` is exact for a vector file, and for text is estimated from the file's size.
    """

    head: Table
    rows: int

    @abstractmethod
    def blocks(
        self, size: int, numeric: Sequence[str], work: Callable[[Table], Found]
    ) -> Iterator[Found]:
        """What `work` makes of about `size` rows at a time, perhaps on a worker of a cluster.

        The `numeric` columns are parsed as they are read. Each block's notes join those of `head`.
        """

    def _rows_at_once(self, size: int) -> int:
        return max(1, min(size, _BLOCK_CELLS // (len(self.head.columns) + 1)))

    def _noting(self, work: Callable[[Table], Found], block: Table) -> Found:
        found = work(block := block.aside())
        for note in block.notes if len(self.head.notes) < _MOST_NOTES else ():
            self.head.tell(Notice.of(note, "note"))
        return found


@dataclass(frozen=True)
class TypedStream(TableStream):
    """A vector layer, a Parquet file, or any other frames whose columns have types."""

    frames: Frames

    @classmethod
    def of(
        cls, frames: Frames, rows: int, source: str, layout: Layout, **told: Any
    ) -> "TypedStream | None":
        """A stream whose head is `told` its name or its title, or None if there are no rows."""
        if (first := next(frames(HEAD_ROWS), None)) is None:
            return None
        return cls(replace(table_of(first, source, layout), **told), rows, frames)

    def blocks(
        self, size: int, numeric: Sequence[str], work: Callable[[Table], Found]
    ) -> Iterator[Found]:
        row = 1
        for frame in self.frames(self._rows_at_once(size)):
            # Float32 goes back to Float32 in a stack, so its digits need not be spelled out.
            frame = frame.astype({c: float for c in numeric if frame[c].dtype == np.float32})
            yield self._noting(work, table_of(frame, self.head.source, self.head.layout, row=row))
            row += len(frame)
