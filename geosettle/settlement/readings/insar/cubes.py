"""The HDF5 cubes of MintPy and LiCSBAS, as tables with a row a pixel."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geosettle.constants import METRES
from geosettle.errors import InputError, MissingLibraryError
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import TypedStream
from geosettle.settlement.readings.stack import check_size

_EOS = "HDFEOS/GRIDS/timeseries/"
# What a cube may have for each pixel, by the column that it becomes.
_PIXELS = {
    "los_east": "E.geo",
    "los_north": "N.geo",
    "los_up": "U.geo",
    "incidence_angle": _EOS + "geometry/incidenceAngle",
}
_PLACES = {"x": _EOS + "geometry/longitude", "y": _EOS + "geometry/latitude"}


@dataclass(frozen=True)
class _Cube:
    """`grid` is the first pixel's centre and the steps, unless each pixel has its own place."""

    maker: str
    values: str
    dates: str
    to_mm: float
    grid: list[float] | None
    epsg: str | None
    constants: dict[str, float]


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        cause = f"{file.name}: reading HDF5 needs h5py: pip install h5py"
        raise MissingLibraryError(cause) from None
    try:
        with h5py.File(file, "r") as cube:
            yield cube
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{file.name}: not a geocoded timeseries.h5 or a .he5 of MintPy, nor a geocoded cum.h5 "
            f"of LiCSBAS ({str(error)[:120]}). Geocode it, or export its points as a table."
        ) from None


def _licsbas(cube: Any) -> _Cube:
    """In mm, and its corner is the middle of the first pixel."""
    grid = [float(cube[key][()]) for key in ("corner_lon", "corner_lat", "post_lon", "post_lat")]
    return _Cube("licsbas", "cum", "imdates", 1.0, grid, "4326", {})


def _mintpy(cube: Any) -> _Cube:
    """In m, and its corner is that of the first pixel."""
    told = {k: v.decode() if isinstance(v, bytes) else str(v) for k, v in cube.attrs.items()}
    told = {key: text for key, text in told.items() if text not in ("", "None")}
    eos, grid, epsg = "HDFEOS" in cube, None, told.get("EPSG")
    if "X_FIRST" in told or not eos:
        x, y, across, down = (float(told[k]) for k in ("X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP"))
        grid = [x + across / 2, y + down / 2, across, down]
    if grid is None or (epsg is None and "UTM_ZONE" not in told):
        epsg = "4326" if grid is None or told.get("X_UNIT", "deg").startswith("deg") else None
    elif epsg is None:
        zone = told["UTM_ZONE"].upper()
        epsg = str((32700 if zone.endswith("S") else 32600) + int(zone[:-1]))
    stated = {"heading": "HEADING", "incidence_angle": "CENTER_INCIDENCE_ANGLE"}
    constants = {column: float(told[key]) for column, key in stated.items() if key in told}
    values = _EOS + "observation/displacement" if eos else "timeseries"
    dates = _EOS + "observation/date" if eos else "date"
    to_mm = 1000 * METRES[told.get("UNIT", "m")]
    return _Cube("mintpy", values, dates, to_mm, grid, epsg, constants)


def _mask(file: Path, cube: Any, shape: tuple[int, int]) -> np.ndarray | None:
    """The pixels that the product keeps. For cum.h5, LiCSBAS writes that in a file of its own."""
    beside = file.parent / "results" / "mask"
    if name := next((name for name in ("mask", _EOS + "quality/mask") if name in cube), None):
        return cube[name][()].reshape(shape) == 1
    if "cum" in cube and beside.is_file() and beside.stat().st_size == 4 * shape[0] * shape[1]:
        return np.fromfile(beside, "<f4").reshape(shape) == 1
    return None


def open_cube(file: Path, layout: Layout) -> TypedStream:
    """The pixels that are not masked, with a column a date, in mm."""
    with _opened(file) as cube:
        own = _licsbas(cube) if "cum" in cube else _mintpy(cube)
        count, height, width = cube[own.values].shape
        check_size(height * width, count)
        headers = np.asarray(cube[own.dates][()]).astype(str).tolist()
        if len(set(headers)) != count:
            raise ValueError(f"{len(set(headers))} dates for {count} images")
        mask = _mask(file, cube, (height, width))
        pixels = {column: key for column, key in _PIXELS.items() if key in cube}
        pixels |= {} if own.grid else _PLACES

    def frames(size: int) -> Iterator[pd.DataFrame]:
        step = max(size // max(width, 1), 1)
        for top in range(0, height, step):
            with _opened(file) as cube, np.errstate(all="ignore"):
                lines = slice(top, top + step)
                block = cube[own.values][:, lines].reshape(count, -1).T.astype(np.float64)
                # MintPy leaves zeros where it has masked a pixel.
                kept = (np.nan_to_num(block) != 0).any(axis=1)
                read = np.flatnonzero(kept if mask is None else kept & mask[lines].ravel())
                row, column = top + read // width, read % width
                x, y, across, down = own.grid or (0, 0, 0, 0)
                frame = pd.DataFrame({"x": x + across * column, "y": y + down * row})
                frame = frame.assign(**{f"{own.maker}_row": row} | own.constants)
                for name, key in pixels.items():
                    frame[name] = cube[key][lines].ravel()[read].astype(float)
                values = pd.DataFrame(own.to_mm * block[read], columns=headers)
            if len(read):
                yield pd.concat([frame, values], axis=1)

    title = ((f"EPSG:{own.epsg}",),) if own.epsg else ()
    rows = height * width if mask is None else int(mask.sum())
    stream = TypedStream.of(frames, rows, file.name, layout, name=file.stem, title=title)
    if stream is None:
        raise InputError(f"{file.name}: every pixel is masked.")
    if mask is not None:
        said = f"Left out by the product's own mask: {mask.size - rows:,} pixels."
        stream.head.note(said, "left-out")
    return stream
