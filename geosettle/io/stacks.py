"""Reading a wide file of many points into a stack, and keeping one in a GeoPackage table."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geosettle._types import Progress, no_progress
from geosettle.errors import InputError
from geosettle.io.chunks import Chunks, read_chunks
from geosettle.io.layout import Layout
from geosettle.io.tables import FilePath
from geosettle.settlement.large.stack import Stack, check_size

_ROWS_A_RECORD = 20_000


def read_stack(
    path: FilePath,
    *,
    crs: Any = None,
    unit: str | None = None,
    layout: Layout | None = None,
    progress: Progress = no_progress,
) -> Stack:
    """Read a text or vector file with a row a point and a column a date, as InSAR products have.

    It is read once, in chunks, and takes four bytes a reading. The arguments are those of
    `read_readings`.
    """
    chunks = read_chunks(path, crs=crs, unit=unit, layout=layout)
    if chunks is None:
        raise InputError(
            f"{path}: a stack needs a text or vector file with a row a point, its position, and a "
            "column a date. Use read_readings for other forms."
        )
    return gather(chunks, progress)


def gather(chunks: Chunks, progress: Progress) -> Stack:
    """All the chunks of a file, in the order of the points' names."""
    check_size(int(0.9 * chunks.points), len(chunks.times))
    names, places, blocks, count = [], [], [], 0
    for chunk in chunks:
        if not np.nanmax(np.abs(chunk.values)) < 1e9:
            point = chunk.ids[np.nanmax(np.abs(chunk.values), axis=1).argmax()]
            raise InputError(f"{chunks.source}: point {point} has a reading that is not possible.")
        names.append(np.asarray(chunk.ids, dtype=object))
        places.append(chunk.xy)
        blocks.append(chunk.values.astype(np.float32))
        check_size(count := count + len(chunk.ids), len(chunks.times))
        progress("Reading", count, max(chunks.points, count))
    if not count:
        raise InputError(f"{chunks.source}: there are no readings.")
    number, ordered = pd.factorize(np.concatenate(names), sort=True)
    if len(ordered) < count:
        raise InputError(
            f"{chunks.source}: two rows are named {ordered[np.bincount(number).argmax()]}. Give "
            "each point one row, or use --point-column none to name them by position."
        )
    xy, values = np.empty((count, 2)), np.empty((count, len(chunks.times)), np.float32)
    xy[number] = np.concatenate(places)
    while blocks:
        block = blocks.pop()
        values[number[count - len(block) : count]], count = block, count - len(block)
    attrs = {name: getattr(chunks, name) for name in ("unit", "source", "notes", "warnings")}
    return Stack(
        np.asarray(ordered, object), xy, chunks.crs, pd.Series(chunks.times), values, attrs
    )


def pack_stack(stack: Stack, **columns: np.ndarray) -> pd.DataFrame:
    """A stack, and more arrays with a row a point, as compressed text in a table of few rows."""
    arrays = {"xy": stack.xy, "readings": stack.values, **columns}
    records = []
    for start in range(0, len(stack), _ROWS_A_RECORD):
        rows = slice(start, start + _ROWS_A_RECORD)
        names = json.dumps(stack.names[rows].tolist())
        records.append({"names": names} | {name: pack_array(a[rows]) for name, a in arrays.items()})
    return pd.DataFrame(records)


def unpack_stack(
    table: pd.DataFrame, crs: CRS, times: pd.Series, attrs: dict[str, Any]
) -> tuple[Stack, dict[str, np.ndarray]]:
    """The inverse of `pack_stack`."""
    names = np.array([name for text in table["names"] for name in json.loads(text)], dtype=object)
    columns = table.columns.drop("names")
    arrays = {
        name: np.concatenate([unpack_array(text) for text in table[name]]) for name in columns
    }
    return Stack(names, arrays.pop("xy"), crs, times, arrays.pop("readings"), attrs), arrays


def pack_array(array: np.ndarray) -> str:
    """An array of numbers as text: its type, its shape, and its bytes by zlib and Base64."""
    packed = base64.b64encode(zlib.compress(np.ascontiguousarray(array).data, 1)).decode()
    return f"{array.dtype.str} {','.join(map(str, array.shape))} {packed}"


def unpack_array(text: str) -> np.ndarray:
    """The inverse of `pack_array`."""
    kind, sizes, packed = text.split(" ")
    dtype, shape = np.dtype(kind), [int(size) for size in sizes.split(",")]
    length = dtype.itemsize * int(np.prod(shape))
    data = zlib.decompressobj().decompress(base64.b64decode(packed), length)
    return np.frombuffer(data, dtype).reshape(shape)
