"""The semivariogram of the plates' settlement, beside the model that the maps are kriged with."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.kriging import Network
from geosettle.geostat.squares import even_rows
from geosettle.geostat.trend import TREND_NAMES, Trend
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query

_MOST_LAGS, _PAIRS_A_LAG = 12, 30
_MOST_POINTS = 1000


def variogram(model: Estimate) -> dict[str, Any]:
    """Matheron's estimator, γ(h) = mean of (r(x) - r(x'))² / 2 over the pairs about h apart.

    r is the settlement at the last survey, less its trend. Lags hold equal numbers of pairs, out
    to the distance within which two thirds of the pairs lie: longer ones say more of the site's
    edges than of its ground. Under anisotropy, distances are those in which the model is isotropic.
    Of many points, an even sample is taken.
    """
    site = model.site
    if not site.mappable:
        raise InputError("A variogram needs plates at three places or more.")
    last, correlation = site.last, model.correlation
    rows = even_rows(site.count, _MOST_POINTS)
    xy = site.xy[rows]
    mean, variance = model.posterior.at_points([Query.at(last)], rows)[:, 0]
    network = Network(xy, correlation, Trend.of(xy, model.trend_order, site.covariates))
    surface = network.universal(Gaussian(mean, np.diag(variance)))
    residuals = mean - network.trend(xy) @ surface.weights[len(xy) :]
    distance = correlation.kernel.length * pdist(correlation.scaled(xy - xy[0]))
    halves = pdist(residuals[:, None], "sqeuclidean") / 2
    nearest = np.argsort(distance)[: max(2 * len(distance) // 3, 3)]
    lags = np.array_split(nearest, np.clip(len(nearest) // _PAIRS_A_LAG, 3, _MOST_LAGS))
    along: FloatArray = np.linspace(0, distance[nearest[-1]], 60)
    shared = (1 - correlation.nugget) * correlation.kernel.correlation(along)
    stretched = f", stretched {correlation.ratio:.2g} to 1" * (correlation.ratio != 1)
    trend = " with ".join(
        [f"{TREND_NAMES[model.trend_order]} trend", *(c.name for c in site.options.covariates)]
    )
    return {
        "unit": site.unit,
        "points": {
            "distance": [float(distance[lag].mean()) for lag in lags],
            "semivariance": [float(halves[lag].mean()) for lag in lags],
            "pairs": [len(lag) for lag in lags],
        },
        "model": {
            "distance": along.tolist(),
            "semivariance": (surface.sill * (1 - shared)).tolist(),
        },
        "caption": (
            f"Settlement at {site.timeline.describe(last)}, less its {trend}. The model "
            f"({correlation.kernel.name}, length {correlation.kernel.length:,.0f} m{stretched}) is "
            "fitted to the readings by likelihood, not to these points."
        ),
    }
