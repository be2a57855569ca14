"""A raster a date, or a band a date, as a table with a row a cell."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geosettle.constants import METRES
from geosettle.dates import split_date
from geosettle.errors import InputError
from geosettle.geostat.grid import open_raster
from geosettle.io import bundles
from geosettle.io.cells import names
from geosettle.io.cells.numbers import CellError
from geosettle.io.cells.times import parse_dates
from geosettle.io.layout import Layout
from geosettle.io.streams.blocks import TypedStream
from geosettle.io.tables import FilePath, split_layer
from geosettle.settlement.readings.covariates import is_undeclared_nodata
from geosettle.settlement.readings.forms.records import list_names
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.scoring import question
from geosettle.settlement.readings.stack import check_size

_MEANINGS = {
    "displacement": r"\b(up?|ud|vert\w*|los|disp\w*)\b",
    "level": r"\b(dem|dsm|dtm|height)\b",
}

_OTHER = re.compile(r"\b(east|ew|ns|north|horiz\w*|coh|coherence|vel|velocity)\b")


class _Band(NamedTuple):
    """`label` is the name of its file or its own, with ``*`` in place of the `date`."""

    path: FilePath
    number: int
    date: str
    label: str
    unit: str
    grid: tuple[Any, ...]


@contextmanager
def _opened(path: FilePath) -> Iterator[Any]:
    file, member = split_layer(path)
    try:
        with open_raster(f"/vsizip/{file.absolute()}/{member}" if member else file) as raster:
            yield raster
    except (RasterioError, UnicodeError) as error:
        raise InputError(f"{path}: the raster is damaged ({error}).") from None


def count_bands(path: FilePath) -> int:
    """The number of a raster's bands."""
    with _opened(path) as raster:
        return int(raster.count)


def _dated(text: str) -> tuple[str, str] | None:
    """The date in a name, and the name around it. Of a pair of dates, it is the second."""
    pair = re.search(r"(?<!\d)\d{8}[_-](\d{8})(?!\d)", text)
    found = split_date(pair[1] if pair else text)
    return found and (found[0], "*".join(text.rsplit(found[0], 1)))


def _bands(path: FilePath) -> Iterator[_Band]:
    stem = bundles.stem_of(path)
    with _opened(path) as raster:
        grid = (raster.shape, raster.transform, raster.crs)
        bands = zip(raster.indexes, raster.descriptions, raster.units, strict=True)
        for number, name, unit in bands:
            told = [text for key, text in raster.tags(number).items() if "date" in key.lower()]
            texts = [*[stem] * (raster.count == 1), name or "", *told]
            date, label = next(filter(None, map(_dated, texts)), ("", stem))
            yield _Band(path, number, date, label, unit or "", grid)


def _chosen(files: Sequence[FilePath], source: str, layer: str | None) -> list[_Band]:
    """The dated bands of one quantity, on one grid."""
    bands = [band for path in files for band in _bands(path) if band.date]
    if layer:
        named = {band: band.label.replace("*", band.date) for band in bands}
        bands = [band for band in bands if fnmatchcase(named[band], layer)] or bands
    if len(bands) < 2:
        raise InputError(
            f"{source}: rasters of readings need two dates or more, in the names of the files or "
            "of the bands, such as 2024-03-01."
        )
    labels = sorted({band.label for band in bands})
    if len({band.date for band in bands}) < len(bands) and len(labels) > 1:
        raise question(source, "could each hold the readings", "--layer", labels)
    if len({pair[1] for band in bands if (pair := re.search(r"(\d{8})[_-]\*", band.label))}) > 1:
        raise InputError(
            f"{source}: by their names, these are changes between pairs of dates. Give a time "
            "series, in which all count from one date."
        )
    shape, transform, crs = bands[0].grid
    for band in bands:
        cell = abs(transform.determinant) ** 0.5
        if band.grid[::2] != (shape, crs) or not band.grid[1].almost_equals(transform, cell / 1e3):
            raise InputError(
                f"{band.path}: its grid is not that of {bundles.stem_of(bands[0].path)}. Bring "
                "them to one grid first, as with gdalwarp."
            )
    return bands


def _title(own: _Band, source: str, stated: bool) -> tuple[tuple[str, ...], ...]:
    """What a band's name and unit say of the values, as a sheet's title would."""
    text = names.plain(f"{own.label} {bundles.stem_of(own.path)}")
    direction = re.findall(r"\b(?:los|vert\w*|up|ud)\b", text)
    kinds = words.tags(text) & words.KINDS
    if _OTHER.search(text) and not (stated or direction or "settlement" in kinds):
        raise InputError(
            f"{source}: by its name, {own.label!r} is not vertical movement. If it is, say how it "
            "counts with --values.",
            "--values",
        )
    kinds = kinds or frozenset(k for k, pattern in _MEANINGS.items() if re.search(pattern, text))
    said = [own.unit, *(word for word in text.split() if word != "in")]
    units = [f"Unit: {unit}" for word in said if (unit := names.unit_name(word)) in METRES]
    return tuple((line,) for line in (*kinds, *units[:1], *direction))


def _values(path: FilePath, numbers: list[int], window: Window) -> np.ndarray:
    """Some bands (bands, cells) of a window, with NaN where there is no data."""
    with _opened(path) as raster, np.errstate(all="ignore"):
        values = raster.read(numbers, window=window, masked=True).astype(np.float64).filled(np.nan)
        values[is_undeclared_nodata(values)] = np.nan
        scales, offsets = np.array([raster.scales, raster.offsets])[:, np.subtract(numbers, 1)]
        return values.reshape(len(numbers), -1) * scales[:, None] + offsets[:, None]


def open_rasters(files: Sequence[FilePath], layout: Layout) -> TypedStream:
    """The cells that have data, placed at their centres, with a column a date."""
    source = bundles.name_of(list(dict.fromkeys(split_layer(path)[0] for path in files)))
    bands = _chosen(files, source, layout.layer)
    try:
        dates = pd.DatetimeIndex(parse_dates([b.date for b in bands], layout.date_order)[0])
    except CellError as error:
        path = next(band.path for band in bands if band.date == error.text)
        raise InputError(f"{path}: {error}", error.option) from None
    if dates.has_duplicates:
        raise InputError(f"{source}: two rasters have the same date. Give one of them.")
    headers = dates.strftime("%Y%m%d" if dates.is_normalized else "%Y%m%dT%H%M%S")
    (height, width), transform, crs = bands[0].grid
    check_size(height * width, len(bands))
    title = _title(bands[0], source, layout.values is not None)
    numbers: dict[FilePath, list[int]] = {}
    for band in bands:
        numbers.setdefault(band.path, []).append(band.number)

    def frames(size: int) -> Iterator[pd.DataFrame]:
        step = max(size // width, 1)
        for top in range(0, height, step):
            window = Window(0, top, width, min(step, height - top))
            block = np.vstack([_values(path, own, window) for path, own in numbers.items()]).T
            # A cell that is zero on every date was masked.
            if len(read := np.flatnonzero((np.nan_to_num(block) != 0).any(axis=1))):
                row, column = top + read // width, read % width
                centres = np.column_stack([column + 0.5, row + 0.5, np.ones(len(read))])
                places = gpd.points_from_xy(*np.reshape(transform[:6], (2, 3)) @ centres.T)
                frame = pd.DataFrame(block[read], columns=headers).assign(raster_row=row)
                yield gpd.GeoDataFrame(frame, geometry=places, crs=crs and crs.to_wkt())

    stream = TypedStream.of(frames, height * width, source, layout, title=title)
    if stream is None:
        raise InputError(f"{source}: no cell has data.")
    unused = [bundles.stem_of(path) for path in files if path not in numbers]
    if unused and layout.layer is None:
        said = f"left out, as their names hold no date: {list_names(unused)}."
        stream.head.warn(said, "left-out")
    return stream
