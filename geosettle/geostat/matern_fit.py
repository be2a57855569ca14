"""The most probable Matérn field, given values whose errors are correlated and partly unknown."""

from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.geostat.covariance import Correlation, Matern32
from geosettle.geostat.kriging import Network, Surface
from geosettle.geostat.trend import Trend


def fit_matern(
    xy: FloatArray,
    values: FloatArray,
    noise: FloatArray,
    unstated: FloatArray,
    mean_variance: float,
    guess: list[float],
) -> tuple[Surface, float]:
    """The kriged field, about a mean of this prior variance, and a factor on `unstated`.

    The errors have the covariance `noise`, plus that factor times the variances `unstated`. The
    smooth sill, its length, the nugget and the factor each have a lognormal prior about their
    `guess`, so that a few values cannot make them absurd.
    """
    distance, middle, known = cdist(xy, xy), np.log(guess), noise + mean_variance

    def deviance(logs: FloatArray) -> float:
        smooth, length, rough, factor = np.exp(logs)
        matrix = smooth * Matern32.decay(np.minimum(distance / length, 25)) + known
        matrix[np.diag_indices(len(xy))] += rough + factor * unstated
        root = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        white = linalg.solve_triangular(root, values, lower=True, check_finite=False)
        misfit = 2 * np.log(root.diagonal()).sum() + white @ white
        return float(misfit + np.sum(((logs - middle) / [2, 1, 2, 1]) ** 2))

    simplex = middle + np.vstack([np.zeros(4), -np.eye(4)])
    options: Any = {"initial_simplex": simplex, "xatol": 0.3, "fatol": 0.5, "maxfev": 100}
    best = optimize.minimize(deviance, middle, method="Nelder-Mead", options=options)
    smooth, length, rough, factor = np.exp(best.x).tolist()

    sill, ones = smooth + rough, np.ones((len(xy), 1))
    network = Network(xy, Correlation(Matern32(length), rough / sill), Trend.of(xy, 0))
    among = network.correlation.among(xy) + (noise + np.diag(factor * unstated)) / sill
    inverse = linalg.inv(np.block([[among, ones], [ones.T, -sill / mean_variance]]))
    return Surface(network, values @ inverse[:-1], sill * inverse, sill), factor
