"""Time series that are not tables: one pixel's series, HDF5 cubes and rasters."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, cast

import pandas as pd

from geosettle.errors import InputError
from geosettle.io import bundles
from geosettle.io.bundles import Source
from geosettle.io.cells import limits
from geosettle.io.cells.decoding import decode
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import TableStream, TypedStream
from geosettle.io.streams.opening import open_stream
from geosettle.io.tables import Entry, FilePath, file_errors, split_layer, table_of
from geosettle.settlement.readings.insar.cubes import open_cube
from geosettle.settlement.readings.insar.rasters import count_bands, open_rasters

Item: TypeAlias = FilePath | tuple[FilePath, ...]
"""A file, or the rasters that together make one stack."""

_HDF5 = b"\x89HDF"
_PIXEL = re.compile(rb"# time-series file = |# x, y +: \d")


def items_of(source: Source, layer: str | None = None) -> list[Item]:
    """Each file by itself, but rasters of one band together."""
    files = bundles.expand(source, layer)
    rasters = [path for path in files if bundles.is_raster(path)]
    dates = tuple(path for path in rasters if count_bands(path) == 1)
    alone = [(path,) if path in rasters else path for path in files if path not in dates]
    return [*alone, dates] if dates else [*alone]


def read_own_format(item: Item, layout: Layout) -> list[Table]:
    """The table that such a file amounts to, or nothing for any other file."""
    if (stream := _own_stream(item, layout)) is None:
        file = split_layer(cast(FilePath, item))[0]
        return [_pixel(file, layout)] if _PIXEL.search(_head(file)) else []
    head = stream.head
    limits.check_shape(head.source, stream.rows, len(head.columns))
    whole = table_of(pd.concat(stream.frames(100_000)), head.source, layout)
    return [replace(head, frame=whole.frame, geometry=whole.geometry)]


def open_any_stream(item: Item, layout: Layout) -> TableStream | None:
    """`open_stream`, which here takes HDF5 cubes and rasters as well."""
    if (stream := _own_stream(item, layout)) is not None or isinstance(item, tuple):
        return stream
    return None if _PIXEL.search(_head(split_layer(item)[0])) else open_stream(item, layout)


def _own_stream(item: Item, layout: Layout) -> TypedStream | None:
    if isinstance(item, tuple):
        return open_rasters(item, layout)
    file = split_layer(item)[0]
    return open_cube(file, layout) if _head(file).startswith(_HDF5) else None


def _head(file: Path) -> bytes:
    if not file.is_file():
        return b""
    with file_errors(file), file.open("rb") as handle:
        return handle.read(32)


def _pixel(file: Path, layout: Layout) -> Table:
    """From ``tsview.py`` or ``LiCSBAS_cum2tstxt.py``: comments, then rows of a date and a value."""
    text = decode(Entry.of(file).read(), file.name, layout.encoding).text
    lines = enumerate(text.splitlines(), 1)
    rows = {row: line.split() for row, line in lines if line.strip() and not line.startswith("#")}
    if {len(cells) for cells in rows.values()} != {2}:
        cause = "a pixel's series should have a date and a value on each row."
        raise InputError(f"{file.name}: {cause}")
    frame = pd.DataFrame(rows.values(), list(rows), ["date", "los_displacement"], dtype=object)
    if place := re.search(r"lat(?:/|, )lon ?[=:] (-?[\d.]+), (-?[\d.]+)", text):
        frame = frame.assign(lat=place[1], lon=place[2])
    stated = re.search(r"# unit: (\w+)", text)
    unit = stated[1] if stated else "mm" if "# x, y" in text else None
    units = {"los_displacement": unit} if unit else {}
    return Table(file.name, frame.assign(point=file.stem), file.stem, units=units, layout=layout)
