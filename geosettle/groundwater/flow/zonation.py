"""The two ways to describe log10 K by a few hundred numbers: pilot points, or zones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.interpolate import griddata
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.kriging import Network
from geosettle.groundwater.flow.elements import Elements

Surface = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""Takes positions (n, 2) to the mean and the variance of log10 K there."""

MAX_ZONES = 300
# Pilot points besides those at the wells: more for each well, up to a limit.
_PILOTS, _PILOTS_A_WELL, _MOST_PILOTS = 50, 12, 150
_SAMPLES_PER_PILOT = 4
# Pilot points are no closer than this share of the distance to a well plus the wells' spacing.
_FINEST = 0.2
_SAMPLES = 600


@dataclass(frozen=True)
class Pilots:
    """A continuous field, which `spread` takes linearly from pilot points to the elements.

    Water senses the ground between the pilot points as well. So their values are not the field's
    at those places, but those that best fit it at the denser `samples`, as `averaging` gives them.
    """

    spread: Any
    samples: FloatArray
    averaging: FloatArray

    @classmethod
    def around(cls, wells: FloatArray, elements: Elements) -> "Pilots":
        """A pilot point at each well, and others that thin out away from the wells."""
        places = np.vstack([wells, elements.nodes, elements.centres])
        gaps = KDTree(wells).query(wells, k=2)[0][:, 1]
        spacing = np.where(np.isfinite(gaps), gaps, 0.05 * np.ptp(places, axis=0).max())
        wanted = (cdist(places, wells) + spacing).min(axis=1)
        chosen, nearest = list(range(len(wells))), cdist(places, wells).min(axis=1)
        count = len(wells)
        most = count + min(_PILOTS + _PILOTS_A_WELL * count, _MOST_PILOTS)
        while len(chosen) < _SAMPLES_PER_PILOT * count and nearest.max() > 0:
            chosen.append(int(np.argmax(nearest / wanted)))
            coarse = nearest[chosen[-1]] > _FINEST * wanted[chosen[-1]]
            count += bool(coarse and count < most) or count < 8
            nearest = np.minimum(nearest, np.linalg.norm(places - places[chosen[-1]], axis=1))
        samples = places[chosen]
        spread = sparse.csr_array(_linear_weights(samples[:count], elements.centres))
        return cls(spread, samples, np.linalg.pinv(_linear_weights(samples[:count], samples)))

    def correlation(self, length: float) -> FloatArray:
        among = Correlation(Exponential(length)).among(self.samples)
        return self.averaging @ among @ self.averaging.T

    def surface(self, known: Gaussian, sd: float, length: float) -> Surface:
        """The field everywhere, from the pilot points' values followed by the field's mean."""
        network = Network(
            self.samples, Correlation(Exponential(length)), lambda xy: np.ones((len(xy), 1))
        )
        among = network.correlation.among(self.samples)
        cross = self.averaging @ among
        weights = np.linalg.solve(cross @ self.averaging.T, cross).T
        carry = np.pad(weights, (0, 1))
        carry[:, -1] = 1 - carry.sum(axis=1)
        unresolved = np.pad(sd**2 * (among - weights @ cross), (0, 1))
        covariance = carry @ known.covariance @ carry.T + unresolved
        return network.simple(Gaussian(carry @ known.mean, covariance), sd**2).at


@dataclass(frozen=True)
class Zones:
    """Polygons of one permeability each, which is the mean of a field over the `samples` in it."""

    polygons: Any
    names: tuple[str, ...]
    spread: Any
    samples: FloatArray
    averaging: Any

    @classmethod
    def of(cls, polygons: Any, names: list[str], elements: Elements) -> "Zones":
        """Zones clipped to the mesh. Polygons of one name are one zone, and so is what is left."""
        distinct = list(dict.fromkeys(names))
        if len(distinct) > MAX_ZONES:
            raise InputError(f"{len(distinct):,} zones are too many: the limit is {MAX_ZONES}.")
        whole = shapely.union_all(elements.polygons)
        parts = [
            _area(shapely.union_all(polygons[np.array(names) == name]).intersection(whole))
            for name in distinct
        ]
        for name, part in zip(distinct, parts, strict=True):
            if part.is_empty:
                raise InputError(f"zone {name} lies outside the domain. Check its CRS.")
        for one, other in shapely.STRtree(parts).query(parts, predicate="intersects").T:
            shared = parts[one].intersection(parts[other]).area if one < other else 0
            if shared > 0.01 * min(parts[one].area, parts[other].area):
                raise InputError(f"zones {distinct[one]} and {distinct[other]} overlap.")
        rest = _area(whole.difference(shapely.union_all(parts)))
        if rest.area > 1e-3 * whole.area:
            parts, distinct = [*parts, rest], [*distinct, "(rest)"]
        shapes = np.array(parts)
        points = [_inside(shape, int(np.clip(_SAMPLES // len(parts), 4, 50))) for shape in parts]
        counts = np.array([len(inner) for inner in points])
        zone = np.repeat(np.arange(len(parts)), counts)
        averaging = sparse.csr_array((1 / counts[zone], (zone, np.arange(len(zone)))))
        return cls(shapes, tuple(distinct), _shares(shapes, elements), np.vstack(points), averaging)

    def correlation(self, length: float) -> FloatArray:
        among = Correlation(Exponential(length)).among(self.samples)
        return self.averaging @ (self.averaging @ among).T

    def surface(self, known: Gaussian, sd: float, length: float) -> Surface:
        """The field everywhere, from its value in each zone."""

        def at(xy: FloatArray) -> tuple[FloatArray, FloatArray]:
            zone = np.full(len(xy), -1)
            for index, polygon in enumerate(self.polygons):
                zone[shapely.intersects_xy(polygon, *xy.T)] = index
            zone[zone < 0] = shapely.STRtree(self.polygons).nearest(shapely.points(xy[zone < 0]))
            return known.mean[zone], np.diag(known.covariance)[zone]

        return at


def _area(shape: Any) -> Any:
    """A shape without the lines and points that clipping leaves."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def _linear_weights(pilots: FloatArray, xy: FloatArray) -> np.ndarray:
    """Linear interpolation between the pilot points, and the nearest one's value beyond them."""
    each = np.eye(len(pilots))
    inside, nearest = (griddata(pilots, each, xy, method) for method in ("linear", "nearest"))
    return np.where(np.isnan(inside), nearest, inside)


def _shares(zones: Any, elements: Elements) -> Any:
    """The share of each element's area that lies in each zone."""
    tree = shapely.STRtree(zones)
    element, zone = tree.query(elements.polygons, predicate="intersects")
    area = shapely.area(shapely.intersection(elements.polygons[element], zones[zone]))
    element, zone, area = element[area > 0], zone[area > 0], area[area > 0]
    left = np.setdiff1d(np.arange(len(elements.dofs)), element)
    element, area = np.concatenate([element, left]), np.concatenate([area, np.ones(len(left))])
    zone = np.concatenate([zone, tree.nearest(elements.polygons[left])])
    share = area / np.bincount(element, area)[element]
    return sparse.csr_array((share, (element, zone)), shape=(len(elements.dofs), len(zones)))


def _inside(shape: Any, count: int) -> FloatArray:
    """About `count` places on a lattice in a polygon, and at least one."""
    west, south, east, north = shape.bounds
    step = np.sqrt(shape.area / count)
    across, up = (int(np.clip(round(side / step), 1, 200)) for side in (east - west, north - south))
    x, y = np.meshgrid(
        west + (east - west) * (np.arange(across) + 0.5) / across,
        south + (north - south) * (np.arange(up) + 0.5) / up,
    )
    within = shapely.contains_xy(shape, x, y)
    if not within.any():
        return shapely.get_coordinates(shape.point_on_surface())
    return np.column_stack([x[within], y[within]])
