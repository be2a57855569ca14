"""A Cloud Optimized GeoTIFF whose tiles are compressed while later ones are still being computed.

GDAL's driver only copies a finished raster, and compresses it again. So it is given an empty one
with the real overviews. That makes all of the file but its last part, the full-size tiles, and
those are appended as they stand in a compressed draft.
"""

import struct
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.windows import Window

from geosettle.geostat.grid import TILE, Tile

# Lower than any value that a map can hold, and understood by programs that mishandle NaN.
NODATA = float(np.finfo(np.float32).min)

_TILED = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "bigtiff": "IF_SAFER"}
_PACKED = {"compress": "DEFLATE", "num_threads": "ALL_CPUS"}
# A plain TIFF ends at 4 GB, and the overviews add a third to the draft.
_LARGEST_PLAIN_DRAFT = 2_500_000_000
_TILE_OFFSETS, _TILE_SIZES = 324, 325
_INTEGERS = {3: "u2", 4: "u4", 16: "u8"}


class CogWriter(ExitStack):
    """Takes tiles that cover the raster once, in any order, and then `finish` makes `path`.

    `profile` is rasterio's, for a Float32 GeoTIFF. Drafts are kept beside `path` until the exit.
    """

    def __init__(self, path: Path, profile: dict[str, Any]) -> None:
        super().__init__()
        self._path, self._profile = path, profile | _TILED
        self._shape = height, width = profile["height"], profile["width"]
        self._draft, self._empty, self._half = (
            path.with_suffix(suffix) for suffix in (".draft", ".empty", ".empty.ovr")
        )
        for draft in (self._draft, self._empty, self._half):
            self.callback(draft.unlink, missing_ok=True)
        self._waiting: dict[tuple[int, int], tuple[np.ndarray, int]] = {}
        self._full = self._open(self._draft, **_PACKED, zlevel=1, predictor=3, interleave="pixel")
        self._overview = None
        if max(self._shape) > TILE and min(self._shape) > 1:
            half = {"height": height // 2, "width": width // 2}
            # Each tile fills a whole block of it, so that none need wait in GDAL's cache.
            half |= {"blockxsize": TILE // 2, "blockysize": TILE // 2}
            self._overview = self._open(self._half, **half, interleave="band")

    def write(self, tile: Tile, values: np.ndarray) -> None:
        """Take a tile's values (bands, rows, columns), which are NaN where there is no data."""
        for top in range(tile.row // TILE * TILE, tile.row + tile.height, TILE):
            for left in range(tile.column // TILE * TILE, tile.column + tile.width, TILE):
                shape = min(TILE, self._shape[0] - top), min(TILE, self._shape[1] - left)
                block, filled = self._waiting.pop((top, left), None) or (
                    np.empty((len(values), *shape), np.float32),
                    0,
                )
                down, across = top - tile.row, left - tile.column
                part = values[:, max(down, 0) : down + TILE, max(across, 0) : across + TILE]
                place = Tile(max(-down, 0), max(-across, 0), *part.shape[1:])
                block[:, *place.slices], filled = part, filled + part[0].size
                if filled < block[0].size:
                    self._waiting[top, left] = block, filled
                    continue
                _put(self._full, top, left, block)
                if self._overview is not None and min(shape) > 1:
                    _put(self._overview, top // 2, left // 2, _halve(block))

    def finish(self, describe: Callable[[Any], None]) -> None:
        """Make the file. `describe` is given a dataset on which to set names, units and tags."""
        if self._waiting:
            raise ValueError("the tiles do not cover the raster")
        self._full.close()
        if (overview := self._overview) is not None:
            side = max(overview.shape)
            factors = [2 << k for k in range(side.bit_length()) if side > TILE << k]
            if factors:
                overview.build_overviews(factors, Resampling.average)
            overview.close()
        with self._open(self._empty, sparse_ok=True, interleave="band") as empty:
            describe(empty)
        rasterio.shutil.copy(
            self._empty,
            self._path,
            driver="COG",
            **_PACKED,
            level=1,
            predictor="YES",
            blocksize=TILE,
            overviews="NONE" if overview is None else "FORCE_USE_EXISTING",
            sparse_ok=True,
            bigtiff="YES" if self._draft.stat().st_size > _LARGEST_PLAIN_DRAFT else "NO",
        )
        _append_tiles(self._draft, self._path)
        self.close()

    def _open(self, path: Path, **options: Any) -> Any:
        file = rasterio.open(path, "w", **self._profile | options)
        self.callback(file.close)
        return file


def _put(file: Any, top: int, left: int, block: np.ndarray) -> None:
    window = Window(left, top, block.shape[2], block.shape[1])
    file.write(np.where(np.isnan(block), np.float32(NODATA), block), window=window)


def _halve(block: np.ndarray) -> np.ndarray:
    """The mean of the values in each square of four cells. An odd last row or column is left."""
    even = block[:, : block.shape[1] // 2 * 2, : block.shape[2] // 2 * 2]
    valid = ~np.isnan(even)
    rows = (one[:, ::2] + one[:, 1::2] for one in (np.where(valid, even / 4, 0), valid.view("u1")))
    total, count = (one[..., ::2] + one[..., 1::2] for one in rows)
    with np.errstate(invalid="ignore"):
        return np.asarray(total / count * 4)


def _append_tiles(draft: Path, path: Path) -> None:
    """Each tile goes between its size and its last four bytes again, as GDAL's layout has it."""
    with draft.open("rb") as source, path.open("r+b") as target:
        starts, sizes = (_tile_table(source, tag)[1] for tag in (_TILE_OFFSETS, _TILE_SIZES))
        # GDAL does not always pass on a failure to write a tile.
        if not sizes.all() or (starts + sizes).max() > source.seek(0, 2):
            raise rasterio.errors.RasterioIOError("tiles are missing")
        places = []
        target.seek(0, 2)
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
            source.seek(start)
            data = source.read(size)
            places.append(target.tell() + 4)
            target.writelines((struct.pack("<I", size), data, data[-4:]))
        for tag, values in ((_TILE_OFFSETS, places), (_TILE_SIZES, sizes.tolist())):
            position, blank = _tile_table(target, tag)
            target.seek(position)
            target.write(np.array(values, blank.dtype).reshape(blank.shape).tobytes())


def _tile_table(file: IO[bytes], tag: int) -> tuple[int, np.ndarray]:
    """Where the first image's values of a tag lie in a TIFF or a BigTIFF, and those values."""
    file.seek(0)
    order = "<" if file.read(2) == b"II" else ">"

    def read(layout: str) -> tuple[int, ...]:
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    big = read("H")[0] == 43
    word, width = ("Q", 8) if big else ("I", 4)
    file.seek(width)
    file.seek(read(word)[0])
    for _ in range(read("Q" if big else "H")[0]):
        number, kind, count, position = read("HH" + 2 * word)
        if number == tag:
            dtype = np.dtype(order + _INTEGERS[kind])
            size = count * dtype.itemsize
            position = file.seek(position if size > width else file.tell() - width)
            return position, np.frombuffer(file.read(size), dtype)
    raise rasterio.errors.RasterioIOError("the table of tiles is missing")
