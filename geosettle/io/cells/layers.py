"""The layers of vector files, through GDAL, and GeoParquet through Arrow."""

import json
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells import limits
from geosettle.io.cells.decoding import guess_code_page
from geosettle.io.cells.workbooks import pick

SUFFIXES = (
    *(".gpkg", ".shp", ".shz", ".dbf", ".geojson", ".json", ".geojsonl", ".geojsons", ".fgb"),
    *(".kml", ".kmz", ".gml", ".gpx", ".sqlite", ".gdb", ".tab", ".mif", ".dxf"),
)


@contextmanager
def gdal_errors(source: str) -> Iterator[None]:
    """Turn GDAL's complaints about a file into an `InputError`."""
    import pyogrio.errors
    from shapely.errors import ShapelyError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (pyogrio.errors.DataSourceError, RuntimeError, ValueError, ShapelyError) as error:
        cause = str(error).split(";")[0].split(" Set SHAPE_RESTORE")[0].rstrip(". ")[:200]
        raise InputError(f"{source}: cannot be read as a vector file ({cause}).") from None


def list_layers(path: Path, source: str, layer: str | None) -> list[tuple[str, str]]:
    """GDAL's address and the name of one layer, or of every layer of data."""
    import pyogrio

    addresses = [str(path.absolute())]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [n for n in archive.namelist() if not n.startswith("__MACOSX")]
        addresses = [
            f"/vsizip/{path.absolute().as_posix()}/{name}"
            for name in members
            if name.lower().endswith(SUFFIXES) and not name.lower().endswith(".dbf")
        ] or addresses
    with gdal_errors(source):
        found = [
            (address, str(name))
            for address in addresses
            for name, _ in pyogrio.list_layers(address)
            if name not in ("layer_styles", "qgis_projects")
        ]
    if not found:
        raise InputError(f"{source}: it holds no layers.")
    if layer is not None:
        wanted = pick(layer, [name for _, name in found], source, "layer")
        return [each for each in found if each[1] == wanted][:1]
    return found


def read_layer(
    address: str, layer: str, source: str, encoding: str | None, **window: Any
) -> pd.DataFrame:
    """A layer, or a `window` of its features, with whole numbers kept whole beside nulls."""
    import pyogrio

    with gdal_errors(source):
        encoding = encoding or _dbf_encoding(address, layer, source)
        info = pyogrio.read_info(address, layer=layer, encoding=encoding)
        if not window:
            limits.check_shape(source, info["features"], len(info["fields"]) + 1)
        frame = pyogrio.read_dataframe(
            address, layer=layer, encoding=encoding, force_2d=True, **window
        )
    for name, dtype in zip(info["fields"], map(str, info["dtypes"]), strict=True):
        if name in frame and frame[name].dtype.kind == "f" and dtype.startswith(("int", "bool")):
            frame[name] = frame[name].astype("boolean" if dtype == "bool" else "Int64")
    if isinstance(frame, gpd.GeoDataFrame) and frame.crs and "undefined" in frame.crs.name.lower():
        frame = frame.set_crs(None, allow_override=True)
    return frame


def _dbf_encoding(address: str, layer: str, source: str) -> str | None:
    """The code page of a Shapefile that does not state one."""
    import pyogrio

    if not address.lower().endswith((".shp", ".dbf")):
        return None
    if pyogrio.read_info(address, layer=layer)["encoding"] == "UTF-8":
        return None  # stated, and GDAL recodes it
    head = pyogrio.read_dataframe(
        address, layer=layer, encoding="ISO-8859-1", read_geometry=False, max_features=2000
    )
    cells = [*head.columns, *head.select_dtypes(exclude=np.number).to_numpy().ravel()]
    data = " ".join(cell for cell in cells if isinstance(cell, str)).encode("latin-1", "ignore")
    try:
        data.decode()
    except UnicodeError:
        return guess_code_page(data, source).upper().replace("_", "-")
    return "UTF-8"


def open_parquet(path: Path, source: str) -> Any:
    """A ``pyarrow.parquet.ParquetFile``."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{source}: reading Parquet needs pyarrow: pip install pyarrow") from None
    try:
        return parquet.ParquetFile(path)
    except (ValueError, OSError) as error:
        raise InputError(f"{source}: damaged, or not Parquet ({error}).") from None


def read_parquet(path: Path, source: str) -> pd.DataFrame:
    """A Parquet file, with its geometry if it is GeoParquet."""
    with open_parquet(path, source) as file, gdal_errors(source):
        limits.check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        frame = gpd.read_parquet(path) if geo else file.read().to_pandas()
    return frame.reset_index(drop=frame.index.names == [None])
