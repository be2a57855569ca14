"""Where the rows of a table are: their coordinates, and the CRS of those."""

import re
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geosettle._types import BoolArray, FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.geostat.frame import metres_per_unit, parse_crs, transform
from geosettle.io.cells import names
from geosettle.io.cells.numbers import SENTINELS, angle, is_missing, meanings
from geosettle.io.cells.table import Table

_LON_LAT = CRS.from_epsg(4326)

# Degrees by which a site may lie outside its CRS's area of use without remark.
_MARGIN = 1.0

_AXES = {
    axis: {names.plain(word) for word in usual + names.words(more)}
    for axis, usual, more in (
        ("east", names.EASTING, "e ost est oost rechts 東 东 東西 동 восток"),
        ("north", names.NORTHING, "n nord noord hoch 北 南北 북 север"),
        ("lon", names.LONGITUDE, "longitudine lengtegraad länge долгота"),
        ("lat", names.LATITUDE, "latitudine breedtegraad breite широта"),
    )
}
_PAIRS = (("east", "north"), ("lon", "lat"))
_SIDES = {"W": "w(est)?", "S": "s(outh)?"}
_FILLERS = re.compile(
    r"\b([xy]|m|ft|deg|dd|dms|pnt|point|[ck]o+rd\w*|utm|grid|local|gps|(wgs|etrs|osgb) ?\d*)\b"
    r"|座標|坐标|좌표|方向"
)


class NoCRSError(InputError):
    """Neither the file nor the user says what the coordinates are in."""


class Given(NamedTuple):
    """The user's CRS for files that state none. If `strict`, a file may not contradict it."""

    crs: Any = None
    strict: bool = True


class Positions(NamedTuple):
    """A position (n, 2) for each row, NaN where it has none, and the columns that gave them."""

    xy: FloatArray
    crs: CRS
    columns: tuple[str, ...] = ()


def coordinate_columns(table: Table, crs: Any = None) -> tuple[str, str] | None:
    """The columns of eastings and northings. Of two pairs, the one that suits `crs` is taken."""
    layout = table.layout
    pairs = [
        (names.EASTING, names.NORTHING),
        (names.X, names.Y),
        (names.E, names.N),
        (names.LONGITUDE, names.LATITUDE),
    ]
    if layout.x_column or layout.y_column:
        x = table.choose(layout.x_column, sum((pair[0] for pair in pairs), ()))
        y = table.choose(layout.y_column, sum((pair[1] for pair in pairs), ()))
        return (x, y) if x and y else None
    crs = crs if crs is not None else titled_crs(table)
    if crs is None or parse_crs(crs).is_geographic:
        pairs.insert(0, pairs.pop())
    for east, north in pairs:
        if (x := table.find(*east)) and (y := table.find(*north)):
            turned = layout.swap_xy is None and (_axis(y), _axis(x)) in _PAIRS
            return (y, x) if turned else (x, y)
    for axes in _PAIRS:
        xs, ys = ([c for c in table.columns[:40] if _axis(c) == axis] for axis in axes)
        if len(xs) == len(ys) == 1:
            return xs[0], ys[0]
    return None


def _axis(header: str) -> str | None:
    """The axis that a header such as ``X (North)`` or ``pnt_lon`` names, and nothing besides."""
    text = _FILLERS.sub(" ", names.plain(header))
    words = set(re.sub(r"\b([xy])(?=[^\W\da-z])", "", text).split())
    return next((axis for axis, own in _AXES.items() if words and words <= own), None)


def guess_columns(table: Table, crs: Any) -> tuple[str, str] | None:
    """The coordinates of a list of points that has no header, as survey instruments write it."""
    if len(table.columns) < 3 or table.columns[1:3] != ["column 2", "column 3"]:
        return None
    pair = table.columns[1], table.columns[2]
    centre = np.nanmedian([_coordinates(table, column) for column in pair], axis=1)
    given = parse_crs("local" if crs is None else crs)
    fits = [given.is_engineering or _in_area(xy, given) for xy in (centre, centre[::-1])]
    if table.layout.swap_xy is not None or fits[0] != fits[1]:
        return pair if fits[0] or table.layout.swap_xy is not None else (pair[1], pair[0])
    # Point, northing, easting, level and description is the usual order of such five columns.
    x, y = pair[::-1] if len(table.columns) > 4 else pair
    table.warn(
        f"it has no header, so {x} was taken for the easting and {y} for the northing. Name them "
        f"to be sure: --x-column {x[-1]} --y-column {y[-1]}, or the other way round.",
        "axes-guessed",
        option="--x-column",
    )
    return x, y


def titled_crs(table: Table) -> CRS | None:
    """The CRS that the rows above the header name."""
    codes = set(re.findall(r"(?i)EPSG\W{0,3}(\d{4,5})\b", " ".join(table.title_cells)))
    return parse_crs(f"EPSG:{codes.pop()}") if len(codes) == 1 else None


def locate(table: Table, crs: Given) -> Positions | None:
    """The positions of a table's rows, or None if it has neither geometry nor coordinates."""
    given = None if crs.crs is None else parse_crs(crs.crs)
    by_columns = table.geometry is None or table.layout.x_column
    if by_columns and (columns := coordinate_columns(table, given)):
        return _from_columns(table, columns, given)
    shapes = geometry_of(table, given, strict=crs.strict)
    if shapes is None:
        return None
    geometry = np.asarray(shapes.values)
    counts = shapely.get_num_coordinates(geometry)
    if (counts > 1).any():
        position = int(np.argmax(counts > 1))
        raise table.error(position, f"it is a {geometry[position].geom_type}, not a point.")
    xy = np.full((len(table), 2), np.nan)
    xy[counts == 1] = shapely.get_coordinates(geometry)
    used = () if table.geometry is not None else (table.require(*names.WKT),)
    why = "the file states it" if given is None else "stated"
    table.took("crs", shapes.crs.name, why, "--crs")
    xy = _checked(table, xy, shapes.crs, named=table.geometry is not None)
    return Positions(xy, shapes.crs, used)


def geometry_of(table: Table, crs: Any = None, *, strict: bool = False) -> gpd.GeoSeries | None:
    """A layer's geometry, or that in a column of WKT, with its CRS. None if there is neither."""
    given = None if crs is None else parse_crs(crs)
    shapes = table.geometry
    if shapes is None:
        if (column := table.find(*names.WKT)) is None:
            return None
        texts = table.text(column, missing=True)
        with np.errstate(invalid="ignore"):
            parsed = shapely.force_2d(shapely.from_wkt(texts, on_invalid="ignore"))
        unread = shapely.is_missing(parsed) & (texts != "")
        table.refuse(unread, "it is not a geometry in WKT.", column)
        shapes = gpd.GeoSeries(parsed, index=table.frame.index)
    if shapes.has_z.any():
        shapes = shapes.force_2d()
    stated = shapes.crs
    if stated is not None and stated.name.lower().startswith("undefined"):
        stated = None  # a GeoPackage's way to state none
    if stated is not None and stated.is_geographic and np.abs(shapes.total_bounds).max() > 360:
        stated = None  # GeoJSON claims degrees whenever it names no CRS
    if stated is None:
        return shapes.set_crs(_fallback(table, given), allow_override=True)
    if strict and given is not None and not same_crs(stated, given):
        cause = f"the file states that it is in {stated.name}, and --crs says {given.name}."
        raise table.problem(f"{cause} Leave --crs out, or correct the file.", "--crs")
    if stated.is_engineering and metres_per_unit(stated) == 1:
        stated = parse_crs("local")
    return shapes.set_crs(parse_crs(stated), allow_override=True)


def same_crs(one: CRS, other: CRS) -> bool:
    """Whether two CRSs put x and y in the same place, however they are written."""
    if one.is_engineering or other.is_engineering:
        both = one.is_engineering and other.is_engineering
        return both and metres_per_unit(one) == metres_per_unit(other)
    one, other = one.to_2d(), other.to_2d()
    if one.equals(other, ignore_axis_order=True):
        return True
    return one.to_epsg() is not None and one.to_epsg() == other.to_epsg()


def _fallback(table: Table, given: CRS | None) -> CRS:
    if given is not None:
        table.took("crs", given.name, "stated", "--crs")
        return given
    if (implied := titled_crs(table)) is None:
        raise NoCRSError(
            f"{table.source}: the file states no CRS. Give --crs, such as --crs EPSG:6677, or "
            "--crs local for a site grid in metres.",
            "--crs",
        )
    table.note(f"The file implies that its coordinates are in {implied.to_string()}.")
    table.took("crs", implied.name, "the file implies it", "--crs")
    return implied


def _coordinates(table: Table, column: str) -> FloatArray:
    """A column of numbers, or else of angles such as ``52 28 55.47 N`` and ``1.3949W``."""
    try:
        return table.numbers(column, missing=True, sentinels=False)
    except InputError:
        texts = table.text(column, missing=True)
        angles = {text: angle(text) for text in set(texts) if not is_missing(text)}
        if all(map(meanings, angles)) or set(angles.values()) == {None}:
            raise
    bad = [text for text, degrees in angles.items() if degrees is None]
    table.refuse(np.isin(texts, bad), "{cell} is not an angle.", column)
    table.note("Longitude and latitude were read as degrees, minutes and seconds.")
    return np.array([angles.get(text) for text in texts], dtype=np.float64)


def _hemispheres(table: Table, column: str, negative: str) -> BoolArray:
    """Which rows' angles are west or south, by their header or by a letter beside them."""
    place = table.columns.index(column)
    for beside in table.columns[place + 1 : place + 2]:
        if table.frame[beside].iloc[0] in (negative, "N" if negative == "S" else "E"):
            return table.text(beside, missing=True) == negative
    headed = re.search(rf"(?i)[ (\[°_]{_SIDES[negative]}[)\]]?$", column)
    return np.full(len(table), headed is not None)


def _from_columns(table: Table, columns: tuple[str, str], given: CRS | None) -> Positions:
    x, y = columns
    xy = np.column_stack([_coordinates(table, column) for column in columns])
    xy[np.isin(xy, SENTINELS).all(axis=1)] = np.nan
    for role, column in zip("xy", columns, strict=True):
        why = "stated" if table.layout.x_column else "by its header"
        table.took(role, column, why, f"--{role}-column", columns)
    degrees = names.is_one_of(x, names.LONGITUDE) and names.is_one_of(y, names.LATITUDE)
    degrees = (degrees or (_axis(x), _axis(y)) == ("lon", "lat")) and not (np.abs(xy) > 360).any()
    if degrees:
        turned = np.column_stack([_hemispheres(table, x, "W"), _hemispheres(table, y, "S")])
        xy[turned & (xy > 0)] *= -1
    titled = titled_crs(table)
    if not degrees or (given and given.is_geographic):
        crs = _fallback(table, given)
    elif titled and titled.is_geographic:
        crs = _fallback(table, None)
    else:
        crs = _LON_LAT
        table.took("crs", crs.name, "the columns are longitude and latitude", "--crs")
        table.note("Longitude and latitude were taken to be WGS 84 (EPSG:4326).")
    unit = table.unit(x)
    if unit in METRES and not crs.is_geographic:
        factor = METRES[unit] / metres_per_unit(crs)
        if crs.is_engineering and factor != 1:
            xy = xy * factor
            table.note(f"Coordinates were converted from {unit} to the site grid's metres.")
        elif abs(factor - 1) > 1e-4:
            cause = f"column {x!r} is in {unit}, and {crs.name} is in {crs.axis_info[0].unit_name}."
            raise table.problem(f"{cause} Check --crs.", "--crs")
    table.note(f"Positions are from the columns {x!r} and {y!r}.")
    named = bool(_axis(x)) or not names.is_one_of(x, names.X)
    return Positions(_checked(table, xy, crs, named=named), crs, columns)


def _checked(table: Table, xy: FloatArray, crs: CRS, *, named: bool) -> FloatArray:
    """Positions in the right order. Unless the axes are `named`, x may be the northing."""
    swap = table.layout.swap_xy
    if swap:
        xy = xy[:, ::-1]
        table.note("x and y were swapped.")
    known = xy[np.isfinite(xy).all(axis=1)]
    if crs.is_engineering or not len(known):
        return xy
    if crs.is_geographic and (bad := (np.abs(xy) > (360, 90)).any(axis=1)).any():
        first = int(bad.argmax())
        turned = bool((np.abs(known) <= (90, 360)).all())
        remedy = "If they are swapped, give --swap-xy." if turned else "Check --crs."
        pair = f"({xy[first, 0]:.10g}, {xy[first, 1]:.10g})"
        cause = f"{pair} is not a longitude and a latitude. {remedy}"
        raise table.error(first, cause, option="--swap-xy" if turned else "--crs")
    centre = np.median(known, axis=0)
    typical = f"positions such as ({centre[0]:.10g}, {centre[1]:.10g})"
    if not _in_area(centre, crs):
        outside = f"{typical} lie outside the area of {crs.name}"
        if swap is None and table.geometry is None and _in_area(centre[::-1], crs):
            remedy = "Give --swap-xy, or --no-swap-xy if they are right."
            cause = f"{outside}, and inside it with x and y swapped."
            raise table.problem(f"{cause} {remedy}", "--swap-xy")
        table.warn(f"{outside}. Check the CRS.", "crs", option="--crs")
    elif swap is None and not named and crs.is_projected and crs.axis_info[0].direction == "north":
        table.note(
            f"x was read as the easting. Surveyors in {crs.name} often call the northing X: if "
            "this file does, give --swap-xy.",
            "axes",
            option="--swap-xy",
        )
    tiny = len(known) > 2 and 0 < np.ptp(known, axis=0).max() < 0.5
    if crs.is_projected and tiny and (np.abs(known) <= 180).all():
        cause = f"{typical} look like degrees, and {crs.name} is not in degrees."
        raise table.problem(f"{cause} For longitude and latitude, give --crs EPSG:4326.", "--crs")
    return xy


def _in_area(xy: FloatArray, crs: CRS) -> bool:
    area, earth = crs.area_of_use, crs.geodetic_crs
    if area is None or earth is None or earth.prime_meridian is None:
        return True
    if earth.prime_meridian.longitude:
        earth = _LON_LAT
    lon, lat = transform(xy[None], crs, earth)[0]
    if not np.isfinite([lon, lat]).all():
        return False
    width = (area.east - area.west) % 360 or 360
    inside = (lon - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
    return bool(inside and area.south - _MARGIN <= lat <= area.north + _MARGIN)
