"""True metres from any coordinate reference system."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geosettle._types import FloatArray
from geosettle.errors import InputError

LOCAL_CRS = CRS.from_wkt(
    'LOCAL_CS["Local site grid",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
)
_LON_LAT = CRS.from_epsg(4326)

# Surveyors' projections (UTM, national grids) stay inside this, and their distances are kept.
_SCALE_TOLERANCE = 0.002


def parse_crs(crs: Any) -> CRS:
    """A CRS from anything that pyproj reads, or from ``"local"`` for a site grid in metres."""
    if isinstance(crs, str) and crs.strip().lower() == "local":
        return LOCAL_CRS
    try:
        parsed = CRS.from_user_input(crs)
    except ProjError:
        raise InputError(
            f"{str(crs)[:80]!r} is not a known CRS. Give a code such as EPSG:6677, "
            "or 'local' for a site grid in metres."
        ) from None
    if not (parsed.is_projected or parsed.is_geographic or parsed.is_engineering):
        raise InputError(f"The CRS {parsed.name} does not give positions on a map.")
    return parsed


def crs_text(crs: CRS) -> str:
    """The shortest text from which `parse_crs` gives this CRS back."""
    if crs.is_engineering and metres_per_unit(crs) == 1:
        return "local"
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else crs.to_wkt()


def metres_per_unit(crs: CRS) -> float:
    """The nominal length of one unit of a projected or local CRS."""
    return float(crs.axis_info[0].unit_conversion_factor)


@lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> Transformer | None:
    if source.is_engineering and target.is_engineering:
        return None
    if source.is_engineering or target.is_engineering:
        raise InputError(
            f"A local site grid cannot be placed on the Earth, so {source.name} and "
            f"{target.name} cannot be combined. Give every input in the same system."
        )
    return None if source == target else Transformer.from_crs(source, target, always_xy=True)


def transform(xy: FloatArray, source: CRS, target: CRS) -> FloatArray:
    """Positions (n, 2), easting or longitude first, in another CRS."""
    transformer = None if source is target else _transformer(source, target)
    if transformer is None:
        return xy
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def reproject(geometry: Any, source: CRS, target: CRS) -> Any:
    """A shapely geometry, or an array of them, in another CRS."""
    return shapely.transform(geometry, lambda xy: transform(xy, source, target))


def positions(layer: gpd.GeoDataFrame | gpd.GeoSeries, what: str = "points") -> FloatArray:
    """The coordinates (n, 2) of a layer of points. `what` names the layer in an error."""
    geometry = np.asarray(layer.geometry.values)
    single = np.isin(shapely.get_type_id(geometry), (0, 4))
    single &= shapely.get_num_coordinates(geometry) == 1
    if single.all():
        xy = shapely.get_coordinates(geometry)
        single = np.isfinite(xy).all(axis=1)
        if single.all():
            return xy
    raise InputError(f"Row {np.argmin(single) + 1} of the {what} is not a point with a position.")


@dataclass(frozen=True)
class Frame:
    """The plane in which a site's distances are measured.

    `crs` is the input's own where its scale is true at the site, and otherwise a transverse
    Mercator projection centred there. `map_crs` is where maps go by default.
    """

    crs: CRS
    map_crs: CRS

    @classmethod
    def of(cls, layer: gpd.GeoDataFrame | gpd.GeoSeries) -> "Frame":
        """The frame that suits a layer of any geometry."""
        if layer.crs is None:
            raise InputError("The layer has no CRS. State one, or 'local' for a site grid.")
        return cls.around(shapely.get_coordinates(np.asarray(layer.geometry.values)), layer.crs)

    @classmethod
    def around(cls, xy: FloatArray, crs: CRS) -> "Frame":
        """The frame that suits positions (n, 2) given in `crs`."""
        if crs.is_engineering:
            return cls(crs, crs)
        extremes = xy[np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])]
        earth = crs.geodetic_crs
        if earth is None or earth.axis_info[0].unit_name != "degree" or crs.is_geographic:
            earth = _LON_LAT
        lon, lat = transform(extremes, crs, earth).T
        if not (np.all(np.abs(lat) <= 90) and np.all(np.abs(lon) <= 360)):
            raise InputError(
                f"Coordinates such as ({xy[0, 0]:g}, {xy[0, 1]:g}) are not possible in "
                f"{crs.name}. Check the CRS, and that x and y are not swapped."
            )
        # A circular mean keeps a site on the 180th meridian in one piece.
        centre = float(np.degrees(np.angle(np.exp(1j * np.radians(lon)).mean()))), lat.mean()
        map_crs = crs if crs.is_projected else _zone(*centre)
        if _true_to_scale(map_crs, transform(extremes, crs, map_crs)):
            return cls(map_crs, map_crs)
        local = CRS.from_proj4(
            f"+proj=tmerc +lon_0={centre[0]:.2f} +lat_0={centre[1]:.2f} +datum=WGS84 +units=m"
        )
        return cls(local, map_crs)

    def metres(self, xy: FloatArray, crs: CRS) -> FloatArray:
        """Positions (n, 2) given in `crs`, in this frame's metres."""
        return transform(xy, crs, self.crs) * metres_per_unit(self.crs)

    def unproject(self, metres: FloatArray, crs: CRS) -> FloatArray:
        """The inverse of `metres`."""
        return transform(metres / metres_per_unit(self.crs), self.crs, crs)

    def locate(self, layer: gpd.GeoDataFrame | gpd.GeoSeries, what: str = "points") -> FloatArray:
        """A layer of points in this frame's metres."""
        if layer.crs is None:
            raise InputError(f"The {what} have no CRS. State one, or 'local' for a site grid.")
        metres = self.metres(positions(layer, what), layer.crs)
        if not (placed := np.isfinite(metres).all(axis=1)).all():
            raise InputError(
                f"Row {np.argmin(placed) + 1} of the {what} is not a possible position in "
                f"{layer.crs.name}. Check the CRS, and that x and y are not swapped."
            )
        return metres

    def shape(self, geometry: Any, crs: CRS) -> Any:
        """A shapely geometry given in `crs`, or an array of them, in this frame's metres."""
        return shapely.transform(geometry, lambda xy: self.metres(xy, crs))

    def outline(self, ground: Any, crs: CRS) -> Any:
        """Ground in this frame's metres, in `crs` and with enough vertices to keep its shape."""
        dense = shapely.segmentize(ground, ground.length / 200)
        return shapely.transform(dense, lambda xy: self.unproject(xy, crs))


def _zone(lon: float, lat: float) -> CRS:
    """The UTM zone of a place, or the polar projection beyond the zones."""
    if not -80 <= lat <= 84:
        return CRS.from_epsg(5041 if lat > 0 else 5042)
    return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)


def _true_to_scale(crs: CRS, xy: FloatArray) -> bool:
    """Whether 100 m on the grid is 100 m on the ground, in three directions at each position."""
    steps = np.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]]) * 100 / metres_per_unit(crs)
    starts = np.repeat(xy, len(steps), axis=0)
    ends = starts + np.tile(steps, (len(xy), 1))
    earth, ellipsoid = crs.geodetic_crs, crs.get_geod()
    if earth is None or ellipsoid is None:
        return True
    to_degrees = np.degrees(earth.axis_info[0].unit_conversion_factor)
    lines = np.hstack([transform(starts, crs, earth), transform(ends, crs, earth)]) * to_degrees
    ground = ellipsoid.inv(*lines.T)[2]
    return bool(np.all(np.abs(ground / 100 - 1) < _SCALE_TOLERANCE))
