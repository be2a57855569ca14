"""The map between the points, set beside ordinary kriging at points that neither was given.

What is mapped is the measured change over one period, so no point's zero is needed.
"""

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.abic import Likelihood, Search, first_guess
from geosettle.geostat.covariance import Correlation
from geosettle.geostat.fields import Evidence
from geosettle.geostat.kriging import Network
from geosettle.geostat.patches import clusters
from geosettle.geostat.trend import Trend
from geosettle.notices import Notice
from geosettle.settlement.forecasts.fit import estimate
from geosettle.settlement.forecasts.krigers import forecaster
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.validation.outcome import MAP

ORDINARY = "ordinary kriging"
FEWEST_POINTS = 5
_FOLDS = 5
# Of a large site, so many compact clusters of so many points are tried.
_CLUSTERS, _CLUSTER = 3, 120


def check_map(model: Estimate, progress: Progress) -> tuple[gpd.GeoDataFrame, Notice]:
    """A row for each method and point, and a note on how it was done.

    Both methods keep the hyperparameters that they chose from all the points.
    """
    site, rows = model.site, clusters(model.site.xy, _CLUSTERS, _CLUSTER)
    (start, end), change = _measured_change(model, rows)
    tried, change = rows[np.isfinite(change)], change[np.isfinite(change)]
    if len(tried) < FEWEST_POINTS or not np.ptp(change):
        raise InputError(
            f"Testing the map needs {FEWEST_POINTS} plates that moved differently over one period."
        )
    xy, query = site.xy[tried], Query.at(end) - Query.at(start)
    correlation, found = _best_correlation(xy, change), np.empty((2, 4, len(tried)))
    # Neighbours in name are often neighbours on the ground, and would share a fold's gap.
    fold = np.random.default_rng(0).permutation(len(tried)) % _FOLDS
    for number in range(_FOLDS):
        progress("Testing the map", number, _FOLDS)
        out = fold == number
        others = estimate(site.take(np.setdiff1d(rows, tried[out])), no_progress, model)
        ours = forecaster(others, [query], reading=True)(xy[out]).take(0)
        network = Network(xy[~out], correlation, Trend.of(xy[~out], 0))
        surface = network.universal(Gaussian(change[~out], np.zeros((len(network.xy),) * 2)))
        theirs = Distribution.of(*surface.at(xy[out]))
        found[..., out] = [[*vars(one).values()] for one in (ours, theirs)]
    progress("Testing the map", 1, 1)
    marks = site.points(tried).assign(time=site.timeline.time(end), settlement=change, test=MAP)
    both = {site.options.model: Distribution(*found[0]), ORDINARY: Distribution(*found[1])}
    tables = [
        marks.assign(method=method, **one.band(), z=one.normal_score(change))
        for method, one in both.items()
    ]
    period = " to ".join(map(site.timeline.describe, (start, end)))
    note = (
        f"The map is tested on the change from {period} at {len(tried):,} plates, a fifth of "
        "which are left out at a time."
    )
    return pd.concat(tables, ignore_index=True), Notice("map-test", "note", note)


def _measured_change(model: Estimate, rows: IntArray) -> tuple[tuple[float, float], FloatArray]:
    """The period with the most point-days in it, and each point's change over it, or NaN."""
    records = model.records_of(rows)
    sound = ~records.faults.blunder
    series, level = records.series.take(sound), (records.series.value - records.offset)[sound]
    first, last = series.time[series.first], series.time[series.last]
    starts, ends = np.unique(first), np.unique(last)
    spanning = (first <= starts[:, None]).astype(float) @ (last[:, None] >= ends)
    # Squared, since a longer period is worth little if few points are left to map it from.
    worth = spanning**2 * (ends - starts[:, None])
    start, end = np.unravel_index(worth.argmax(), worth.shape)
    period, change = (float(starts[start]), float(ends[end])), np.full(len(rows), np.nan)
    for own in series.slices:
        before, after = np.interp(period, series.time[own], level[own], np.nan, np.nan)
        change[series.plate[own.start]] = after - before
    return period, change


def _best_correlation(xy: FloatArray, values: FloatArray) -> Correlation:
    """Exponential with a nugget, by restricted likelihood."""
    weight = 1e3 / values.std()  # the values are taken as exact, beside the nugget
    root, data = np.full((len(xy), 1, 1), weight), weight * (values - values.mean())[:, None]
    likelihood = Likelihood(xy, Evidence(root, data, 0.0, len(xy)), np.ones((len(xy), 1)))
    search = Search((None,), 1.0, nugget=True)
    guess = first_guess(xy, np.array([values.std()]), 1.0)
    return likelihood.choose(search, guess).hyperparameters.correlation
