"""Stations and targets: their names, and their positions in metres."""

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.frame import Frame, positions

MAX_STATIONS = 200
MAX_TARGETS = 2000

_NAME_COLUMNS = ("station", "point", "name", "id")


def names_of(layer: gpd.GeoDataFrame, what: str) -> tuple[str, ...]:
    """The first of the columns station, point, name and id, or else the index."""
    columns = {str(column).lower(): column for column in layer.columns}
    column = next((columns[name] for name in _NAME_COLUMNS if name in columns), None)
    names = tuple(str(name).strip() for name in (layer.index if column is None else layer[column]))
    if len(set(names)) < len(names):
        twice = next(name for row, name in enumerate(names) if name in names[:row])
        raise InputError(f"Two of the {what} are named {twice}.")
    return names


def locate(layer: gpd.GeoDataFrame, what: str) -> tuple[Frame, FloatArray]:
    """The plane in which a layer of points is measured, and their positions in it."""
    if not len(layer):
        raise InputError(f"There are no {what}.")
    positions(layer, what)  # Names a row that is no point, which `Frame.of` would trip over.
    frame = Frame.of(layer)
    return frame, frame.locate(layer, what)


def locate_stations(stations: gpd.GeoDataFrame) -> tuple[Frame, FloatArray]:
    """The stations' frame and their positions in it."""
    if len(stations) > MAX_STATIONS:
        raise InputError(f"There are {len(stations):,} stations; the limit is {MAX_STATIONS}.")
    frame, xy = locate(stations, "stations")
    if (pairs := np.argwhere(np.triu(cdist(xy, xy) < SAME_PLACE, 1))).size:
        first, second = (names_of(stations, "stations")[row] for row in pairs[0])
        raise InputError(
            f"Stations {first} and {second} are at one place. Keep the one at the surface."
        )
    return frame, xy


def locate_targets(targets: gpd.GeoDataFrame, frame: Frame) -> FloatArray:
    """The targets' positions in the stations' frame."""
    if not 0 < len(targets) <= MAX_TARGETS:
        raise InputError(
            f"There are {len(targets):,} targets; from 1 to {MAX_TARGETS:,} can be followed."
        )
    return frame.locate(targets, "targets")


def spacing_of(xy: FloatArray) -> float:
    """The median distance from a station to the next, and 0 for a lone one."""
    return float(np.median(KDTree(xy).query(xy, k=2)[0][:, 1])) if len(xy) > 1 else 0.0


def line_of(xy: FloatArray) -> FloatArray | None:
    """The direction of the line on which all these positions lie, if there is one."""
    if len(xy) < 2:
        return None
    _, spreads, directions = np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)
    return directions[0] if spreads[1] < 0.02 * spreads[0] else None
