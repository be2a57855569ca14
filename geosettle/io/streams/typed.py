"""A file whose columns have types, as a stream."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import HEAD_ROWS, Found, TableStream
from geosettle.io.tables import table_of

Frames = Callable[[int], Iterator[pd.DataFrame]]
"""What gives a table's rows, so many at a time."""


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
