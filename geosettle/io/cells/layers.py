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
import pyogrio
import pyogrio.errors
from shapely.errors import ShapelyError

from geosettle.errors import InputError
from geosettle.io.cells import limits
from geosettle.io.cells.decoding import decode, guess_code_pages
from geosettle.io.cells.workbooks import pick

JSON = (".geojson", ".json")
SUFFIXES = (
    *(".gpkg", ".shp", ".shz", ".dbf", *JSON, ".geojsonl", ".geojsons", ".fgb"),
    *(".kml", ".kmz", ".gml", ".gpx", ".sqlite", ".gdb", ".tab", ".mif", ".dxf"),
)


@contextmanager
def gdal_errors(source: str) -> Iterator[None]:
    """Turn GDAL's complaints about a file into an `InputError`."""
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
    address: str | bytes, layer: str | None, source: str, encoding: str | None, **window: Any
) -> pd.DataFrame:
    """A layer, or a `window` of its features, with whole numbers kept whole beside nulls."""
    with gdal_errors(source):
        if isinstance(address, str) and address.lower().endswith((".shp", ".dbf")):
            encoding = encoding or _dbf_encoding(address, layer, source)
        info = pyogrio.read_info(address, layer=layer, encoding=encoding)
        if not window:
            limits.check_shape(source, info["features"], len(info["fields"]) + 1)
        frame = pyogrio.read_dataframe(address, layer=layer, encoding=encoding, **window)
    for name, dtype in zip(info["fields"], map(str, info["dtypes"]), strict=True):
        if name in frame and frame[name].dtype.kind == "f" and dtype.startswith(("int", "bool")):
            frame[name] = frame[name].astype("boolean" if dtype == "bool" else "Int64")
    return frame


def read_geojson(data: bytes, source: str, encoding: str | None) -> pd.DataFrame | None:
    """A feature collection in any encoding, or None if the file is other JSON.

    GDAL passes over a feature that it does not understand, so the features are counted here.
    """
    text = decode(data, source, encoding).text
    del data
    try:
        # Keeping only what is checked holds the memory down.
        root = json.loads(text, object_hook=_outline)
    except (ValueError, RecursionError) as error:
        if "Extra data" in str(error):
            return None  # a feature a line
        raise InputError(f"{source}: it is not valid JSON ({error}).") from None
    if not (isinstance(root, dict) and "type" in root and isinstance(root.get("features"), list)):
        return None
    for row, feature in enumerate(root["features"], 1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(f'{source}, row {row}: its "type" is not "Feature".')
    frame = read_layer(text.encode(), None, source, None)
    for row in np.flatnonzero(frame.geometry.isna().to_numpy()[: len(root["features"])]).tolist():
        if root["features"][row].get("geometry") is not None:
            raise InputError(f"{source}, row {row + 1}: its geometry is not valid GeoJSON.")
    return frame


def _outline(member: dict[str, Any]) -> dict[str, Any]:
    return {key: member[key] for key in ("type", "features", "geometry") if key in member}


def count_features(address: str, layer: str, source: str) -> int:
    """The number of features in a layer."""
    with gdal_errors(source):
        return int(pyogrio.read_info(address, layer=layer, force_feature_count=True)["features"])


def _dbf_encoding(address: str, layer: str | None, source: str) -> str | None:
    """The code page of a Shapefile that does not state one."""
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
        return guess_code_pages(data, source)[0].upper().replace("_", "-")
    return "UTF-8"


def open_parquet(path: Path, source: str) -> Any:
    """A ``pyarrow.parquet.ParquetFile``."""
    from pyarrow import parquet  # slow to import, and few files need it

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


def parquet_blocks(path: Path, source: str, size: int) -> Iterator[pd.DataFrame]:
    """A Parquet file, `size` rows at a time."""
    with open_parquet(path, source) as file:
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        batches = file.iter_batches(size)
        while True:
            with gdal_errors(source):
                if (batch := next(batches, None)) is None:
                    return
                frame = batch.to_pandas(ignore_metadata=True)
                if column := geo.get("primary_column"):
                    about, cells = geo["columns"][column], frame.pop(column)
                    if about["encoding"] == "point":
                        shapes = gpd.points_from_xy(cells.str["x"], cells.str["y"])
                    else:
                        shapes = gpd.array.from_wkb(cells.to_numpy())
                    frame = gpd.GeoDataFrame(frame, geometry=shapes, crs=about.get("crs", 4326))
            yield frame
