"""How far the tests reach, and the domain and the zones that follow where the user gives none."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle.errors import InputError
from geosettle.geostat.frame import LOCAL_CRS
from geosettle.groundwater.curves.fitting import TypeCurve
from geosettle.groundwater.inputs.aquifer import Aquifer
from geosettle.groundwater.inputs.records import numbers, placed, refuse
from geosettle.groundwater.inputs.wellfield import Wellfield

RINGS = "rings"

_FARTHEST = 100_000.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def reach_of(curves: Iterable[TypeCurve]) -> float:
    """The distance in metres at which no curve has a thousandth of Q / 2πT by its last reading."""

    def reach(curve: TypeCurve) -> float:
        aquifer = curve.aquifer
        pace = aquifer.storativity / curve.data.table["time"].max()
        return 4 * np.sqrt(aquifer.transmissivity / max(pace, aquifer.leakance / 3))

    return float(min(max(map(reach, curves)), _FARTHEST))


def edges_felt(outline: Any, wells: Wellfield, reach: float) -> bool:
    """Whether drawdown can get from a pump to the outline, and back to a well."""
    clearance = outline.boundary.distance(shapely.points(wells.xy))
    return bool(clearance[wells.pumps].min() + clearance.min() < 1.2 * reach)


def within_reach(aquifer: Aquifer, wells: Wellfield, reach: float) -> Aquifer:
    """The aquifer in a disc around the wells, cut off at its fixed heads."""
    radius = max(reach + wells.extent, 3 * wells.extent, 10.0)
    disc, lines = shapely.Point(0, 0).buffer(radius, quad_segs=6), aquifer.fixed_heads
    if lines is None:
        return replace(aquifer, domain=wells.plane.layer(np.array([disc])))
    shapes = shapely.line_merge(wells.plane.shapes(lines, "fixed heads", 1), directed=True)
    first, last = (numbers(lines, "fixed heads", name) for name in ("head", "head_end"))
    rows = [*zip(shapes, first, np.where(np.isnan(last), first, last), strict=True)]
    # A river goes on where its drawing stops: straight on, at the level that it has there.
    for line in shapely.get_parts(shapely.line_merge(shapely.union_all(shapes))):
        xy = shapely.get_coordinates(line)
        for end, other in () if line.is_closed else ((xy[0], xy[-1]), (xy[-1], xy[0])):
            if disc.contains(point := shapely.Point(end)):
                own, *heads = rows[int(shapely.distance(shapes, point).argmin())]
                head = np.interp(own.project(point, normalized=True), [0, 1], heads)
                far = end + 2 * radius * (end - other) / np.linalg.norm(end - other)
                rows.append((shapely.LineString([end, far]), head, head))
    cuts = shapely.union_all([disc.boundary, *(row[0] for row in rows)])
    parts = shapely.get_parts(shapely.polygonize(shapely.get_parts(cuts)))
    parts = parts[shapely.contains(parts, shapely.multipoints(wells.xy))]
    if not len(parts):
        raise InputError(
            "The fixed heads, carried straight on from their ends, pass between the wells. "
            "Give the aquifer's outline with --domain."
        )
    rows = [row for row in rows if row[0].intersection(parts[0].buffer(1e-3)).length > radius / 50]
    shapes, first, last = map(np.array, zip(*rows, strict=True)) if rows else (shapes[:0],) * 3
    kept = wells.plane.layer(shapes, head=first, head_end=last) if rows else None
    return replace(aquifer, domain=wells.plane.layer(parts), fixed_heads=kept)


def placed_by_distance(wells: pd.DataFrame) -> gpd.GeoDataFrame:
    """Wells at their ``distance`` from the origin, on bearings that keep them apart."""
    distance = numbers(wells, "wells", "distance")
    cause = f"well {{well}} needs a position, or a distance of 0 to {_FARTHEST:,.0f} m."
    refuse(wells, "wells", ~((distance >= 0) & (distance <= _FARTHEST)), cause)
    order = np.argsort(np.argsort(distance, kind="stable"))
    return placed(wells, distance * np.exp(1j * _GOLDEN_ANGLE * order), LOCAL_CRS)


def in_rings(aquifer: Aquifer, wells: Wellfield) -> Aquifer:
    """With zones that are rings around the pump, each twice as wide as the one inside it.

    Distances alone cannot tell one direction from another, so the map must not either.
    """
    centre = shapely.Point(wells.xy[wells.pumps[0]])
    outer = wells.plane.shapes(aquifer.domain, "domain", 2)[0].boundary.distance(centre)
    inner = wells.distance[~wells.pumped].min(initial=outer / 10) / np.sqrt(2)
    radii = inner * 2.0 ** np.arange(max(np.log2(outer / inner) - 0.5, 1))
    discs = shapely.buffer(centre, [*radii, 3 * outer], quad_segs=32)
    rings = np.array([discs[0], *shapely.difference(discs[1:], discs[:-1])])
    names = [f"to {radius:,.3g} m" if radius < 100 else f"to {radius:,.0f} m" for radius in radii]
    return replace(aquifer, zonations={RINGS: wells.plane.layer(rings, zone=[*names, "beyond"])})
