"""The user's aquifer: its outline, its edges and its zones, placed in metres."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.groundwater.flow.elements import Elements
from geosettle.groundwater.flow.zonation import Pilots, Zones
from geosettle.groundwater.inputs.assumptions import FIELD
from geosettle.groundwater.inputs.records import numbers, refuse, source

# As shares of the square root of the domain's area: the detail of the outline that is dropped,
# and how far from the outline a fixed-head line may be drawn.
_DETAIL = 0.002
_SNAP = 0.01
_CLEARANCE = 0.1
_CORNERS = 150


@dataclass(frozen=True, kw_only=True)
class Aquifer:
    """A level aquifer of one layer. It is confined, unless its `base` is given.

    Parameters
    ----------
    domain
        Polygons, in any CRS, that together make one area. It may have holes. By default it is a
        disc as wide as the tests reach, which ends at any `fixed_heads`.
    thickness
        The thickness of a confined aquifer, in metres. Without it, the maps are of transmissivity.
    base
        The level of an unconfined aquifer's base, in metres on the datum of the heads.
    fixed_heads
        Lines along the outline where the head is held, as by a river; no water crosses the rest.
        A column ``head`` gives each line's level, and ``head_end`` another at its last vertex.
    zonations
        Layers of polygons by name, for ABIC to rank. Each polygon has one permeability, and those
        with the same ``zone`` share it. None in place of a layer is the continuous field, which
        is also the default.
    refine
        Divides the size of the elements.
    leakage
        Whether water leaks in through an aquitard. By default ABIC decides.
    """

    domain: gpd.GeoDataFrame | None = None
    thickness: float | None = None
    base: float | None = None
    fixed_heads: gpd.GeoDataFrame | None = None
    zonations: Mapping[str, gpd.GeoDataFrame | None] | None = None
    refine: float = 1.0
    leakage: bool | None = None

    def __post_init__(self) -> None:
        if self.thickness is not None and self.base is not None:
            raise InputError(
                "Give either the thickness of a confined aquifer (--thickness) or the level of "
                "an unconfined aquifer's base (--base), not both."
            )
        if self.thickness is not None and not 0 < self.thickness < math.inf:
            raise InputError(f"The thickness must be above zero, not {self.thickness:g}.")
        if self.base is not None and not math.isfinite(self.base):
            raise InputError(f"The base must be a level in metres, not {self.base:g}.")
        if not 0.25 <= self.refine <= 8:
            raise InputError(f"The refinement must be from 0.25 to 8, not {self.refine:g}.")


@dataclass(frozen=True)
class Plane:
    """Metres from an origin among the wells, which keeps small triangles clear of rounding."""

    frame: Frame
    origin: FloatArray

    @classmethod
    def of(cls, wells: gpd.GeoDataFrame) -> "Plane":
        frame = Frame.of(wells)
        return cls(frame, frame.locate(wells, "wells").mean(axis=0))

    def locate(self, points: gpd.GeoDataFrame, what: str) -> FloatArray:
        return self.frame.locate(points, what) - self.origin

    def shapes(self, layer: gpd.GeoDataFrame, what: str, dimension: int) -> Any:
        """A layer of lines (`dimension` 1) or polygons (2) in this plane."""
        if layer.crs is None or layer.empty:
            raise InputError(f"{source(layer, what)}: it needs a CRS and at least one shape.")
        shapes = np.asarray(layer.geometry.values)
        wrong = (shapely.get_dimensions(shapes) != dimension) | shapely.is_empty(shapes)
        refuse(layer, what, wrong, f"it is not a {'line' if dimension == 1 else 'polygon'}.")
        shapes = shapely.transform(self.frame.shape(shapes, layer.crs), lambda xy: xy - self.origin)
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError(f"{source(layer, what)}: it cannot be placed. Check its CRS.")
        return shapely.make_valid(shapes)

    def layer(self, shapes: Any, **columns: Any) -> gpd.GeoDataFrame:
        """Shapes of this plane as a layer in the CRS of the maps."""
        crs = self.frame.map_crs
        placed = shapely.transform(shapes, lambda xy: self.frame.unproject(xy + self.origin, crs))
        return gpd.GeoDataFrame(columns, geometry=placed, crs=crs)


def outline_of(aquifer: Aquifer, plane: Plane, wells: gpd.GeoDataFrame) -> Any:
    """The polygon to mesh: simplified, and with a vertex at each end of a fixed-head line."""
    parts = shapely.get_parts(shapely.union_all(plane.shapes(aquifer.domain, "domain", 2)))
    parts = parts[shapely.area(parts) > 1e-6 * shapely.area(parts).sum()]
    if len(parts) != 1:
        raise InputError(
            f"{source(aquifer.domain, 'domain')}: it falls into {len(parts)} separate areas. "
            "Give the one polygon that holds the wells."
        )
    size = np.sqrt(parts[0].area)
    # Neighbouring polygons that were drawn by hand leave slivers between them.
    holes = [
        h for h in parts[0].interiors if shapely.Polygon(h).area > _DETAIL * size * h.length / 8
    ]
    outline = shapely.Polygon(parts[0].exterior, holes)
    points = shapely.points(plane.locate(wells, "wells"))
    beyond, clearance = outline.distance(points), outline.boundary.distance(points)
    cause = f"well {{well}} lies {beyond[np.argmax(beyond > 0)]:,.1f} m outside the domain. "
    cause += "Check its position and the CRS, or widen the domain."
    refuse(wells, "wells", beyond > 0, cause)
    cause = "well {well} is on the domain's edge. Move the edge away from it."
    refuse(wells, "wells", clearance < _CLEARANCE, cause)
    outline = _simplified(outline, points, clearance)
    if aquifer.fixed_heads is None:
        return outline
    lines = plane.shapes(aquifer.fixed_heads, "fixed heads", 1)
    ends = shapely.points(shapely.get_coordinates(shapely.boundary(shapely.line_merge(lines))))
    rings = []
    for ring in shapely.get_rings(outline):
        xy = shapely.get_coordinates(ring)
        along = list(np.concatenate([[0], np.hypot(*np.diff(xy, axis=0).T).cumsum()]))
        for place in ring.project(ends[ring.distance(ends) <= _SNAP * size]):
            if np.abs(np.array(along) - place).min() > _DETAIL * size:
                along.append(place)
        rings.append(shapely.get_coordinates(ring.interpolate(np.sort(along)[:-1])))
    return shapely.Polygon(rings[0], rings[1:])


def _simplified(outline: Any, wells: Any, clearance: FloatArray) -> Any:
    """The outline without the detail of a surveyed bank, which would cost elements to no end.

    Each well stays inside, and its distance from the edge changes by a tenth at most.
    """
    kept, size = outline, np.sqrt(outline.area)
    for tolerance in size * _SNAP / 2.0 ** np.arange(10, 0, -1):
        if tolerance > _DETAIL * size and shapely.get_num_coordinates(kept) <= _CORNERS:
            break
        simpler = outline.simplify(tolerance)
        moved = np.abs(simpler.boundary.distance(wells) / clearance - 1)
        if simpler.contains(wells).all() and moved.max() <= 0.1:
            kept = simpler
    return kept


def fixed_nodes(
    lines: gpd.GeoDataFrame, plane: Plane, outline: Any, elements: Elements
) -> tuple[IntArray, FloatArray]:
    """The nodes on the fixed-head lines, and their heads, which are NaN where a line has none."""
    what, reach = "fixed heads", _SNAP * np.sqrt(outline.area)
    shapes = shapely.line_merge(plane.shapes(lines, what, 1), directed=True)
    first, last = numbers(lines, what, "head"), numbers(lines, what, "head_end")
    refuse(lines, what, np.isnan(first) & ~np.isnan(last), "it has a head_end but no head.")
    last = np.where(np.isnan(last), first, last)
    cause = (
        f"the line must follow the domain's outline, within {reach:.3g} m. For a river that "
        "crosses the site, end the domain at it; for a pond, cut a hole."
    )
    refuse(lines, what, shapely.length(outline.buffer(-reach).intersection(shapes)) > 0, cause)
    edges = elements.edges()
    points = shapely.points(elements.nodes[edges])
    length = shapely.distance(points[:, 0], points[:, 1])
    heads: dict[int, float] = {}
    for row, line in enumerate(shapes):
        along = line.project(points)
        # An edge that turns away at a corner, or goes on past the line's end, is not on it.
        on = (line.distance(points[:, 2]) <= reach) & (np.ptp(along, axis=1) > 0.6 * length)
        refuse(lines, what, (np.arange(len(shapes)) == row) & ~on.any(), cause)
        values = first[row] + (last[row] - first[row]) * along[on] / line.length
        heads.update(zip(edges[on].ravel().tolist(), values.ravel().tolist(), strict=True))
    return np.array(list(heads), dtype=np.intp), np.array(list(heads.values()))


def zonations_of(
    aquifer: Aquifer, plane: Plane, elements: Elements, wells: FloatArray
) -> dict[str, Pilots | Zones]:
    """Each candidate description of the permeability."""
    found: dict[str, Pilots | Zones] = {}
    for name, layer in (aquifer.zonations or {FIELD: None}).items():
        if layer is None:
            found[name] = Pilots.around(wells, elements)
            continue
        polygons = plane.shapes(layer, f"zonation {name}", 2)
        names = [str(number + 1) for number in range(len(layer))]
        if "zone" in layer:
            refuse(layer, f"zonation {name}", layer["zone"].isna(), "the zone has no name.")
            names = list(layer["zone"].astype(str))
        try:
            found[name] = Zones.of(polygons, names, elements)
        except InputError as error:
            raise InputError(f"{source(layer, f'zonation {name}')}: {error}") from None
    return found
