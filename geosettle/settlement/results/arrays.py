"""Named arrays as binary rows of one GeoPackage table, written and read a part at a time.

Their types, shapes and checksums are kept elsewhere, so another run's table is never taken for
them. Many matrices are mostly runs of one value, which are stored once. Nothing else is compressed:
these numbers shrink little, and that would take ten times as long.
"""

import errno
import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio

from geosettle.settlement.readings.spool import fetch, spool, steps

TABLE = "arrays"
Index = dict[str, dict[str, Any]]
"""Each array's `type`, `shape` and `crc32`, and whether it is stored as `runs`, by its name."""


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> Index:
    """Add arrays to a GeoPackage that is still being staged."""
    index: Index = {}
    try:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(
                f"""PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
                CREATE TABLE IF NOT EXISTS {TABLE}
                (fid INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT, part BLOB);
                INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier)
                VALUES ('{TABLE}', 'attributes', '{TABLE}');"""
            )
            for name, array in arrays.items():
                crc, runs = 0, _has_runs(array)
                for values in _parts(array):
                    part = (_runs(values) if runs else values).ravel().view(np.uint8).data
                    database.execute(f"INSERT INTO {TABLE} VALUES (NULL, ?, ?)", (name, part))
                    crc = zlib.crc32(part, crc)
                form = {"type": array.dtype.str, "shape": list(array.shape), "runs": runs}
                index[name] = form | {"crc32": crc}
            database.commit()
    except sqlite3.OperationalError as error:
        cause = f"it could not be written; is the disk full? ({error})"
        raise OSError(errno.EIO, cause, str(path)) from None
    return index


def read_arrays(path: Path, index: Index) -> dict[str, np.ndarray]:
    """The arrays of an index. Large Float32 matrices lie in temporary files.

    Raises `ValueError` if they are not the ones that the index was made from.
    """
    names = pyogrio.read_dataframe(path, layer=TABLE, columns=["name"], fid_as_index=True)["name"]
    arrays = {}
    for name, entry in index.items():
        dtype, shape = np.dtype(entry["type"]), tuple(entry["shape"])
        parts = _checked(path, names.index[names == name], entry["crc32"])
        if dtype == np.float32 and len(shape) == 2 and all(shape):
            blocks = (np.frombuffer(part, dtype) for part in parts)
            whole = (_from_runs(one, shape) for one in blocks) if entry.get("runs") else blocks
            arrays[name] = spool(whole, shape[1])
        else:
            arrays[name] = np.frombuffer(bytearray().join(parts), dtype).reshape(shape)
    return arrays


def as_array(data: Any) -> np.ndarray:
    """Plain data that is too long for the summary, as the bytes of its JSON."""
    return np.frombuffer(json.dumps(data).encode(), np.uint8)


def as_data(array: np.ndarray) -> Any:
    """The inverse of `as_array`."""
    return json.loads(array.tobytes())


def _parts(array: np.ndarray) -> Iterator[np.ndarray]:
    if array.dtype.hasobject:
        raise TypeError("Only arrays of numbers can be stored.")
    matrix = array if array.ndim == 2 and array.size else array.reshape(-1, 1)
    return (fetch(matrix, rows) for rows in steps(*matrix.shape))


def _has_runs(array: np.ndarray) -> bool:
    if array.dtype != np.float32 or array.ndim != 2 or not array.size:
        return False
    return _runs(sample := fetch(array, slice(1000))).size < sample.size / 2


def _runs(values: np.ndarray) -> np.ndarray:
    """A row for each run: the bits of its value, and its length."""
    bits = values.ravel().view(np.int32)
    starts = np.flatnonzero(np.append(True, bits[1:] != bits[:-1]))
    return np.column_stack([bits[starts], np.diff(starts, append=len(bits))]).astype(np.int32)


def _from_runs(runs: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    # A damaged length could fill the memory before the checksum is reached.
    if (lengths := runs.view(np.uint32)[1::2]).sum(dtype=np.int64) > shape[0] * shape[1]:
        raise ValueError("the runs are too long")
    return np.repeat(runs[::2], lengths.astype(np.intp))


def _checked(path: Path, fids: Any, expected: int) -> Iterator[bytes]:
    crc = 0
    for fid in fids:
        part = pyogrio.raw.read(path, layer=TABLE, columns=["part"], fids=[fid])[3][0][0]
        crc = zlib.crc32(part, crc)
        yield part
    if crc != expected:
        raise ValueError("the checksums differ")
