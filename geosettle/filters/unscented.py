"""The unscented Kalman filter, for models that take all the sigma points in one call."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geosettle._types import FloatArray
from geosettle.filters.kalman import Gaussian, condition

Model = Callable[[FloatArray], FloatArray]
"""Maps states to outputs, a row each. The first row is the mean state."""


@dataclass(frozen=True)
class Linearisation:
    """A model as sigma points see it: h(x) ≈ `mean` + `slope` (x - `origin`) + `error` z.

    z is standard normal, and stands for the curvature that the slope leaves out. `centre` is
    h(`origin`) itself.
    """

    origin: FloatArray
    centre: FloatArray
    mean: FloatArray
    slope: FloatArray
    error: FloatArray


def linearise(model: Model, around: Gaussian, alpha: float = 1.0) -> Linearisation:
    """The unscented transform of `around`, in square-root form.

    The points are m ± s Lᵢ, where L Lᵀ is the covariance of n states, s = α √n and α ≤ 1. The odd
    parts of the outputs, (y₊ - y₋) / 2s, are the columns of `slope` L. The even parts,
    eᵢ = (y₊ + y₋) / 2 - y₀, move the mean by d = Σ eᵢ / s² and add Σ eᵢ eᵢᵀ / s² + (2 - α²) d dᵀ
    to the covariance. These are the usual weighted sums for β = 2 and κ = 0, rearranged so that no
    negative weight can spoil the covariance.
    """
    size = len(around.mean)
    spread = alpha * np.sqrt(size)
    root = linalg.cholesky(around.covariance, lower=True)
    outputs = model(around.mean + spread * np.vstack([np.zeros(size), root.T, -root.T]))
    centre, above, below = outputs[0], outputs[1 : size + 1], outputs[size + 1 :]
    slope = linalg.solve_triangular(root, (above - below) / (2 * spread), lower=True, trans="T").T
    even = (above + below) / 2 - centre
    shift = even.sum(axis=0) / spread**2
    error = np.vstack([even / spread, np.sqrt(2 - alpha**2) * shift]).T
    return Linearisation(around.mean, centre, centre + shift, slope, error)


def update(
    state: Gaussian, observed: FloatArray, line: Linearisation, noise_sd: FloatArray
) -> Gaussian:
    """Condition on ``observed = model(state) + error``, the errors being independent.

    With `line` taken around `state`, this is the unscented filter's correction. Taking it again
    around the result, and updating the same `state`, iterates the filter: the data count once,
    and the model is linearised where the posterior lies. The cost is linear in the observations.

    >>> prior = Gaussian(np.zeros(1), np.ones((1, 1)))
    >>> update(prior, np.array([5.0]), linearise(lambda x: 2 * x, prior), np.ones(1)).mean.round(6)
    array([2.])
    """
    size = len(state.mean)
    innovation = observed - line.mean - line.slope @ (state.mean - line.origin)
    white = np.column_stack([line.slope, line.error, innovation]) / noise_sd[:, None]
    # White noise looks the same in any orthonormal basis, and in that of a QR factorisation all
    # but a few observations say nothing of the state.
    few = np.asarray(np.linalg.qr(white, mode="r"))
    design, error = few[:, :size], few[:, size:-1]
    cross = state.covariance @ design.T
    spread = design @ cross + error @ error.T + np.eye(len(few))
    return condition(state, few[:, -1], cross, spread).state
