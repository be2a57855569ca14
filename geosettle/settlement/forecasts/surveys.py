"""Later readings, set against a forecast of them."""

from collections.abc import Callable
from functools import partial

import geopandas as gpd
import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.constants import METRES
from geosettle.geostat.frame import reproject
from geosettle.geostat.squares import even_rows
from geosettle.settlement.forecasts.krigers import forecaster
from geosettle.settlement.posterior.distribution import Distribution, Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.sources import source_numbers

DEPARTURE = 3.0
"""A new reading departs from the forecast if it is more standard deviations away than this."""

# Of forecasts at the plates, and of those between them, which each need a surface.
_DAYS_AT_ONCE, _SURFACES_AT_ONCE = 60, 6
# Among more distinct times than this, forecasts are interpolated between evenly chosen ones.
_MOST_DAYS = 120

_Forecast = Callable[[list[float], IntArray], Distribution]


def in_terms_of(site: Site, readings: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Tidy readings in the site's CRS and unit."""
    site.timeline.days(readings["time"])
    shapes = reproject(np.asarray(readings.geometry.values), readings.crs, site.table.crs)
    moved = readings.set_geometry(gpd.array.from_shapely(shapes, site.table.crs))
    if site.unit and (unit := readings.attrs.get("unit")):
        lengths = moved.columns.intersection(["settlement", "accuracy"])
        moved[lengths] *= METRES[unit] / METRES[site.unit]
    return moved


def reading_forecasts(model: Estimate, days: list[float], rows: IntArray) -> Distribution:
    """Of the readings (days, rows) of the ascending `rows` of a site's points."""
    floored = Floored.of(model.posterior, [*map(Query.at, days)])
    return floored.distribution(*model.posterior.at_points(floored.queries, rows, True))


def expected_readings(model: Estimate, readings: gpd.GeoDataFrame) -> Distribution:
    """What a model forecasts for tidy readings, survey noise included."""
    site = model.site
    day, plate = site.timeline.days(readings["time"]), site.rows_of(readings["point"])
    return expected_at(model, day, plate, site.frame.locate(readings, "readings"))


def expected_at(model: Estimate, day: FloatArray, plate: IntArray, xy: FloatArray) -> Distribution:
    """A `plate` that is a row of the site is forecast from its own level, and -1 by kriging."""
    parts = np.full((4, len(day)), np.nan)

    def kriged(days: list[float], rows: IntArray) -> Distribution:
        return forecaster(model, [*map(Query.at, days)], reading=True)(xy[rows])

    with model.site.solving():
        if len(at := np.flatnonzero((day > 0) & (plate >= 0))):
            own = partial(reading_forecasts, model)
            parts[:, at] = _paired(own, day[at], plate[at], _DAYS_AT_ONCE)
        if model.site.mappable and len(at := np.flatnonzero((day > 0) & (plate < 0))):
            places = xy[at, 0] + 1j * xy[at, 1]
            first, place = np.unique(places, return_index=True, return_inverse=True)[1:]
            parts[:, at] = _paired(kriged, day[at], at[first][place], _SURFACES_AT_ONCE)
    return Distribution(*parts)


def _paired(forecast: _Forecast, day: FloatArray, place: IntArray, most: int) -> FloatArray:
    """The parts of each place's distribution on its own day, from `most` days at a time."""
    days = np.unique(day)
    days = days[even_rows(len(days), _MOST_DAYS)]
    below, share = np.divmod(np.interp(day, days, np.arange(len(days))), 1)
    between = np.flatnonzero(share)
    reading = np.append(np.arange(len(day)), between)
    knot, weight = np.append(below, below[between] + 1), np.append(1 - share, share[between])
    parts = np.zeros((4, len(day)))
    # A survey that takes weeks has many days, of which each plate needs only its own.
    for start in range(0, len(days), most):
        at = np.flatnonzero((start <= knot) & (knot < start + most))
        places, column = np.unique(place[reading[at]], return_inverse=True)
        found = forecast(days[start : start + most].tolist(), places)
        cells = knot[at].astype(np.intp) - start, column
        for total, part in zip(parts, vars(found).values(), strict=True):
            total += np.bincount(reading[at], weight[at] * part[cells], len(day))
    return parts


def set_against(model: Estimate, readings: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Tidy readings with their forecast, its 90% band, and how many sds off they are, as `z`."""
    found = expected_readings(model, readings)
    return readings.assign(**found.band(), z=found.normal_score(readings["settlement"].to_numpy()))


def departures(model: Estimate, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """New readings beside the forecast of them. A new plate that starts at zero is not judged."""
    starts = new.groupby("point")["settlement"].transform("first")
    # A survey that joins as a source has been aligned, and is judged as a whole by `compare`.
    own = source_numbers(new.attrs, new["point"]) == 0
    new = new[(model.site.rows_of(new["point"]) >= 0) | ((starts != 0) & own)]
    table = set_against(model, new[["point", "time", "settlement", "geometry"]])
    table["departs"] = table["z"].abs() > DEPARTURE
    return table[np.isfinite(table["z"])].reset_index(drop=True)
