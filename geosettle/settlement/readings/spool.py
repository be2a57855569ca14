"""Matrices of readings that live in a temporary file, so that memory need not hold them."""

import mmap
import tempfile
from collections.abc import Iterable

import numpy as np

from geosettle._types import IntArray

MOST_BYTES_IN_MEMORY = 64 << 20
_VALUES_A_STEP = 2_000_000


def spool(blocks: Iterable[np.ndarray], width: int) -> np.ndarray:
    """Blocks of rows as one Float32 matrix. A large one maps a file that goes when it does."""
    held, rest = bytearray(), (np.ascontiguousarray(block, np.float32).ravel() for block in blocks)
    try:
        for block in rest:
            held += block.data
            if len(held) > MOST_BYTES_IN_MEMORY:
                with tempfile.TemporaryFile() as file:
                    file.write(held)
                    held.clear()
                    file.writelines(one.data for one in rest)
                    file.flush()
                    shape = file.tell() // (4 * width), width
                    return np.ndarray(shape, np.float32, mmap.mmap(file.fileno(), 0))
        return np.ndarray((len(held) // (4 * width), width), np.float32, held)
    except OSError as error:
        cause = (
            f"{error.strerror}. The readings take up to 8 bytes each here; set TMPDIR to move them."
        )
        raise OSError(error.errno, cause, tempfile.gettempdir()) from None


def fetch(values: np.ndarray, rows: IntArray | slice, columns: slice = slice(None)) -> np.ndarray:
    """A copy of some rows. If they come from a file, its pages are handed back to the system."""
    found = np.array(values[rows, columns])
    if isinstance(values.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        values.base.madvise(mmap.MADV_DONTNEED)
    return found


def steps(rows: int, width: int) -> list[slice]:
    """The rows of a matrix, in runs that are small enough to work on."""
    size = max(_VALUES_A_STEP // width, 1)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
