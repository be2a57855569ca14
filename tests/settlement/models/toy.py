"""A whole model, as small as one can be: each point settles with the square root of time."""

import numpy as np

from geosettle.geostat.covariance import Correlation, Matern32
from geosettle.geostat.neighbourhood import SpatialLaw
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.field import FieldPosterior, Points
from geosettle.settlement.posterior.terms import Basis, Term


def root_time(site, progress, held):
    """S = slope √t, by least squares at each point."""
    slope, total, squares = np.zeros(site.count), np.zeros(site.count), 0.0
    for rows in site.chunks():
        series = site.series_of(rows)
        root = np.sqrt(series.time)
        total[rows] = np.bincount(series.plate, series.time)
        slope[rows] = np.bincount(series.plate, root * series.value) / total[rows]
        squares += np.sum((series.value - slope[rows][series.plate] * root) ** 2)
    noise_sd = float(np.sqrt(squares / (site.reading_count - site.count)))
    if held is not None:
        noise_sd = held.noise_sd

    days = site.last * np.linspace(0, 10, 1001) ** 2
    sd = noise_sd / np.sqrt(total)
    term = Term(Basis(days, np.sqrt(days)[:, None]), slope[:, None], sd[:, None])
    zero = np.zeros(site.count)
    points = Points(site.xy, zero, zero.astype(int), zero, zero + noise_sd, zero)
    law = SpatialLaw(Correlation(Matern32(float(np.ptp(site.xy, axis=0).max()) / 2), nugget=1e-3))
    trend = Trend.of(site.xy, 0, site.covariates)
    posterior = FieldPosterior((term,), points, law, trend, in_patches=site.in_patches)
    return Estimate(site, posterior, law.correlation, noise_sd)
