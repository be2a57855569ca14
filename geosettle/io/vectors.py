"""The one way to read points, lines and polygons, and to write layers."""

import errno
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyogrio.errors
import shapely

from geosettle.errors import InputError
from geosettle.geostat.frame import reproject
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.io.folders import move_together, remove
from geosettle.io.layout import Layout
from geosettle.io.places import Given, geometry_of, locate
from geosettle.io.tables import FilePath, read_tables, which_layer

Rows: TypeAlias = pd.DataFrame | Iterator[pd.DataFrame]
"""A table to write, whole or as parts that follow each other."""

_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}
_MANY_ROWS = 5_000


def read_points(path: FilePath, *, crs: Any = None) -> gpd.GeoDataFrame:
    """Points from a vector file, or from a table with coordinate columns, with all its columns.

    `crs` serves where the file states none. ``attrs`` holds ``source``, ``notes`` and
    ``warnings``.
    """
    return points_of(read_layer(path, "point"), crs=crs)


def read_layer(path: FilePath, kind: str = "point", *, layout: Layout | None = None) -> Table:
    """The one sheet or layer of a file that holds this `kind` of geometry."""
    tables = read_tables(path, layout=layout)
    suitable = [table for table in tables if len(tables) == 1 or _holds(table, kind)]
    if len(suitable) > 1 and suitable[0].typed:
        raise which_layer(path, suitable)
    return (suitable or tables)[0]


def points_of(table: Table, *, crs: Any = None) -> gpd.GeoDataFrame:
    """The points of a table, row for row, so that the table can still name a row in an error."""
    places = locate(table, Given(crs, strict=False))
    if places is None:
        raise table.lacks("pair of coordinates, such as x and y or lon and lat,")
    table.refuse(~np.isfinite(places.xy).all(axis=1), "it has no position.")
    return _layer(table, shapely.points(places.xy), places.crs)


def read_shapes(
    path: FilePath,
    *,
    crs: Any = None,
    kind: Literal["polygon", "line"] = "polygon",
    layout: Layout | None = None,
) -> gpd.GeoDataFrame:
    """Polygons or lines from a vector file, a column of WKT, or a table of one shape's vertices.

    A closed line counts as a polygon, as drawings have it, and crossed outlines are repaired.
    """
    return shapes_of(read_layer(path, kind, layout=layout), crs=crs, kind=kind)


def read_boundary(
    path: FilePath, points: gpd.GeoDataFrame, *, swap_xy: bool | None = None
) -> gpd.GeoDataFrame:
    """The outline of a site, which must hold one of its `points`.

    A closed line inside another is a hole. If the points were read with `swap_xy`, so is a table
    of vertices that would otherwise miss them.
    """
    table = read_layer(path, "polygon")
    for swap in (False, True) if swap_xy and table.geometry is None else (None,):
        table = replace(table, layout=Layout(swap_xy=swap))
        shapes, drawn = shapes_of(table, crs=points.crs), geometry_of(table, points.crs)
        if drawn is not None and (shapely.get_dimensions(drawn.values) == 1).all():
            shapes = _with_holes(shapes)
        placed = reproject(np.asarray(shapes.geometry.values), shapes.crs, points.crs)
        outline = shapely.union_all(shapely.make_valid(placed))
        if points.intersects(outline).any():
            return shapes
    raise table.problem(
        "the boundary holds none of the points. Check its CRS, and whether its x and y are swapped."
    )


def _with_holes(shapes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Outlines, of which one that lies inside an odd number of others is cut out of its own."""
    outlines = np.array(shapes.geometry.values, dtype=object)
    around, inner = shapely.STRtree(outlines).query(outlines, "contains_properly")
    depth = np.bincount(inner, minlength=len(outlines))
    for outer, hole in zip(around, inner, strict=True):
        if depth[hole] == depth[outer] + 1 and depth[hole] % 2:
            outlines[outer] = outlines[outer].difference(shapes.geometry.iloc[hole])
    return shapes.set_geometry(gpd.array.from_shapely(outlines, shapes.crs))[depth % 2 == 0]


def shapes_of(table: Table, *, crs: Any = None, kind: str = "polygon") -> gpd.GeoDataFrame:
    """The polygons or lines of a table: row for row, unless the rows are one shape's vertices."""
    shapes = geometry_of(table, crs)
    if shapes is None:
        vertices = points_of(table, crs=crs)
        if len(vertices) <= _DIMENSIONS[kind]:
            raise table.problem(f"it has too few vertices for a {kind}.")
        join = shapely.polygons if kind == "polygon" else shapely.linestrings
        table = Table(table.source, table.frame.iloc[:1, :0], notes=table.notes)
        shapes = gpd.GeoSeries([join(vertices.get_coordinates().to_numpy())], crs=vertices.crs)
    geometry = np.array(shapes.values, dtype=object)
    for position, shape in enumerate(geometry):
        if shape is None or shape.is_empty:
            raise table.error(position, "it has no geometry.")
        if not np.isfinite(shapely.get_coordinates(shape)).all():
            raise table.error(position, "it has a vertex that is not a finite position.")
        geometry[position] = _as_kind(shape, kind)
        if geometry[position].is_empty:
            extent = "area" if kind == "polygon" else "length"
            cause = f"a {kind} is needed, and this {shape.geom_type} has no {extent}."
            raise table.error(position, cause)
    return _layer(table, geometry, shapes.crs)


def _as_kind(shape: Any, kind: str) -> Any:
    dimension = _DIMENSIONS[kind]
    if kind in shape.geom_type.lower() and shape.is_valid:
        return shape
    if kind == "polygon" and shapely.get_dimensions(shape) == 1:
        shape = shapely.build_area(shapely.node(shape))
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    if kind == "line":
        parts = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == dimension])


def _holds(table: Table, kind: str) -> bool:
    if table.geometry is not None:
        return bool((shapely.get_dimensions(table.geometry.values) == _DIMENSIONS[kind]).any())
    return not table.typed and any(
        names.is_one_of(column, names.COORDINATES + names.WKT) for column in table.columns
    )


def _layer(table: Table, geometry: np.ndarray, crs: Any) -> gpd.GeoDataFrame:
    columns = {
        column: table.frame[column].array if table.typed else _typed(table, column)
        for column in table.columns
        if column != "geometry"
    }
    layer = gpd.GeoDataFrame(columns, geometry=geometry, crs=crs)
    layer.attrs = {"source": table.source, "notes": table.notes, "warnings": table.warnings}
    return layer


def _typed(table: Table, column: str) -> np.ndarray:
    """A column of a text table as numbers where nothing is lost by that, and else as text."""
    texts = table.text(column, missing=True)
    if names.is_one_of(column, names.POINT) or any(re.match(r"0\d|\d{16}", t) for t in set(texts)):
        return texts
    try:
        values = table.numbers(column, missing=True, sentinels=False)
    except InputError:
        return texts
    if np.isnan(values).all():
        return texts
    whole = all(re.fullmatch(r"-?\d+", text) for text in set(texts))
    return values.astype(np.int64) if whole else values


def write_layers(path: FilePath, layers: Mapping[str, Rows]) -> None:
    """Write a GeoPackage of these layers, which replaces `path` once it is whole.

    A column whose name differs from an earlier one's only in case gets a number: ``ID_2``.
    """
    path = Path(path)
    draft = path.with_name(f".{path.stem}.{os.getpid()}.gpkg")
    try:
        for name, layer in layers.items():
            count = 0
            for part in [layer] if isinstance(layer, pd.DataFrame) else layer:
                _write_rows(draft, name, _writable(part), append=count > 0)
                count += len(part)
            # SQLite can fail at the last commit without GDAL passing that on.
            if pyogrio.read_info(draft, layer=name)["features"] != count:
                raise pyogrio.errors.DataLayerError("rows are missing")
        move_together({draft: path})
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = f"it could not be written; is the disk full? ({str(error)[-150:]})"
        raise OSError(errno.EIO, cause, str(path)) from None
    finally:
        for suffix in ("", "-journal"):
            remove(draft.with_name(draft.name + suffix))


def _write_rows(path: Path, name: str, rows: pd.DataFrame, *, append: bool) -> None:
    taken = {column.lower() for column in rows.columns}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(
            rows,
            path,
            layer=name,
            driver="GPKG",
            append=append,
            use_arrow=len(rows) > _MANY_ROWS and all(_is_plain(rows[name]) for name in rows),
            # The GDAL of QGIS 3.22 warns of any later version.
            dataset_options={"VERSION": "1.2"},
            layer_options={"FID": _unused("fid", taken), "GEOMETRY_NAME": _unused("geom", taken)},
        )


def _is_plain(column: pd.Series) -> bool:
    """Whether Arrow, which writes three times as fast, gives the column the same type."""
    if column.dtype.name == "geometry" or column.dtype.kind == "M":
        return True
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "bif":
        return True
    return pd.api.types.infer_dtype(column) == "string"


def _writable(layer: pd.DataFrame) -> pd.DataFrame:
    active = layer.active_geometry_name if isinstance(layer, gpd.GeoDataFrame) else None
    taken = {"geometry"} if active else set()
    columns = {}
    for name, values in layer.reset_index(drop=True).items():
        if name != active:
            unique = _unused(str(name).strip() or "field", taken)
            taken.add(unique.lower())
            columns[unique] = _storable(values)
    if active is None:
        return pd.DataFrame(columns)
    return gpd.GeoDataFrame(columns, geometry=layer.geometry.reset_index(drop=True).rename(None))


def _storable(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "M":
        # A GeoPackage's times must be marked as UTC, so the site's own clock is passed off as that.
        return values.dt.tz_convert("UTC") if values.dt.tz else values.dt.tz_localize("UTC")
    return values.astype(str) if values.dtype.kind == "m" else values


def read_written(path: FilePath, layer: str, **options: Any) -> gpd.GeoDataFrame:
    """A layer that `write_layers` wrote, with its times on the site's clock again."""
    rows = pyogrio.read_dataframe(path, layer=layer, **options)
    timed = [name for name, kind in rows.dtypes.items() if isinstance(kind, pd.DatetimeTZDtype)]
    return rows.assign(**{name: rows[name].dt.tz_localize(None) for name in timed})


def _unused(name: str, taken: set[str]) -> str:
    candidate, number = name, 1
    while candidate.lower() in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
