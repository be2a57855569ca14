"""A wide file of any length, a block of points at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geosettle._types import FloatArray
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.io.places import Given, locate
from geosettle.io.streams.blocks import TableStream
from geosettle.settlement.readings import recipe
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.by_date import Wide, describe_wide, wide_values
from geosettle.settlement.readings.forms.detect import FORMS, forms_of
from geosettle.settlement.readings.forms.plates import position_names
from geosettle.settlement.readings.forms.reduction import counts_from_later
from geosettle.settlement.readings.insar import products, sight
from geosettle.settlement.readings.insar.own_formats import Item, open_any_stream
from geosettle.settlement.readings.roles import words


class Chunk(NamedTuple):
    """Names (n), positions (n, 2), and settlement (n, times): positive downward, NaN if missing.

    `look` (n, 2) is the way to the satellite. It has no columns unless two tracks are joined.
    """

    ids: np.ndarray
    xy: FloatArray
    values: FloatArray
    look: FloatArray


@dataclass(frozen=True)
class Chunks:
    """A wide file. Each iteration reads it again from the start, and yields a `Chunk` at a time.

    The times of `wide` ascend. The notes and warnings of `head`, its first rows, grow during an
    iteration. With `from_first`, each point counts from its first value.
    If it is one of two tracks, `paired`, its values stay along the line of sight.
    """

    head: Table
    crs: CRS
    unit: str | None
    stream: TableStream
    wide: Wide
    given: Given
    factor: float
    size: int
    from_first: bool
    paired: bool = False

    def __iter__(self) -> Iterator[Chunk]:
        written, missing = dict(zip(self.head.columns, self.stream.head.columns, strict=True)), 0
        numeric = [written[column] for column in self.wide.columns]
        for chunk, lacking in self.stream.blocks(self.size, numeric, self._read):
            missing += lacking
            if chunk is not None and len(chunk.ids):
                yield chunk
        if missing:
            self.head.note(f"Missing readings were left out: {missing:,}.", "left-out")

    def _read(self, rows: Table) -> tuple[Chunk | None, int]:
        """A block's chunk, and how many of its readings are missing."""
        head = self.head
        # Which column is which, and whether they are swapped, was settled on the first rows.
        axes = {f"{a}_column": head.roles[a]["chosen"] for a in "xy" if a in head.roles}
        layout = replace(head.layout, swap_xy=bool(head.layout.swap_xy), **axes)
        frame = rows.frame.set_axis(head.columns, axis=1)
        table = replace(head.logging_to(rows), frame=frame, geometry=rows.geometry, layout=layout)
        if len(table) and table.rows[0] < head.rows[0]:
            table = table.take(table.rows >= head.rows[0])
        if not len(table):
            return None, 0
        block = wide_values(table.stating(incidence=None) if self.paired else table, self.wide)
        missing = int(np.isnan(block).sum())
        places = locate(table, self.given)
        read = ~np.isnan(block).all(axis=1)
        xy = np.full((len(table), 2), np.nan) if places is None else places.xy
        table.refuse(read & ~np.isfinite(xy).all(axis=1), "it has no position.")
        if not read.all():
            table, block, xy = table.take(read), block[read], xy[read]
        if self.from_first:
            block = np.round(block - _first(block)[:, None], 9)
        ids = table.text(self.wide.point) if self.wide.point else position_names(xy)
        look = sight.look(table) if self.paired and len(table) else xy[:, :0]
        settlement = np.multiply(block, self.factor, order="C")
        settlement += 0.0  # a zero whose sign was turned is no -0.0
        return Chunk(ids, xy, settlement, look), missing


@names.knowing(words.OWN)
def open_wide(path: Item, log: Table) -> tuple[TableStream, Table] | None:
    """A stream of a file with a column a date, and its first rows."""
    if (stream := open_any_stream(path, log.layout)) is None:
        return None
    head = products.prepare(recipe.inherit(replace(stream.head, earlier=log.earlier)))
    return (stream, head) if forms_of(head)[0] == "by date" else None


@names.knowing(words.OWN)
def chunks_of(
    stream: TableStream, head: Table, crs: Given, unit: str | None, size: int = 20_000
) -> Chunks | None:
    """The chunks of a wide file, or None if it has no positions."""
    head.took("form", FORMS["by date"], "by its header", None)
    head.roles["columns"] = {"candidates": head.columns}
    wide, places = describe_wide(head), locate(head, crs)
    if places is None:
        return None
    order = np.argsort(wide.times, kind="stable")
    wide = replace(wide, columns=tuple(wide.columns[i] for i in order), times=wide.times[order])
    block = wide_values(head, wide)
    kind = values.settle_kind(wide.kind, wide.label, _first(block[:, ::-1]) - _first(block), head)
    found = wide.unit or (values.level_unit(block, unit, head) if kind == "level" else None)
    unit, factor = values.settle_unit(found, unit, kind, head)
    factor = factor if kind == "settlement" else -factor
    from_first = kind == "level" or counts_from_later(block, pd.Index(wide.times), head)
    wide = replace(wide, kind=kind)
    return Chunks(head, places.crs, unit, stream, wide, crs, factor, size, from_first)


def _first(block: FloatArray) -> FloatArray:
    """Each row's first value that is not missing."""
    return block[np.arange(len(block)), np.isfinite(block).argmax(axis=1)]
