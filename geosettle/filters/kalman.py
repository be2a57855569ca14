"""The Kalman update, which the linear, two-stage and unscented filters share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from geosettle._types import FloatArray


@dataclass(frozen=True)
class Gaussian:
    """A state. `mean` may have a column for each of several series that share `covariance`."""

    mean: FloatArray
    covariance: FloatArray


@dataclass(frozen=True)
class Update:
    """The state after an observation, and how well the state before it had predicted it.

    `deviance` is -2 log of the predictive density. Summed over the steps of a filter, plus twice
    the number of hyperparameters, it is the ABIC. `misfit` is its quadratic part, which averages
    one for each observed value in a sound filter. `root` is the Cholesky factor of the
    innovation's covariance.
    """

    state: Gaussian
    deviance: float
    misfit: float
    root: FloatArray
    _half_gain: FloatArray

    @cached_property
    def gain(self) -> FloatArray:
        """The Kalman gain."""
        return linalg.solve_triangular(self.root, self._half_gain, lower=True, trans="T").T

    def whiten(self, innovation: FloatArray) -> FloatArray:
        """An innovation in units in which it has independent parts of variance one."""
        return linalg.solve_triangular(self.root, innovation, lower=True, check_finite=False)


def condition(
    state: Gaussian, innovation: FloatArray, cross: FloatArray, spread: FloatArray
) -> Update:
    """Condition a state on an observation that is jointly Gaussian with it.

    With `cross` C = cov(state, observation) and `spread` S = cov(observation), the gain is
    K = C S⁻¹, the mean moves by K `innovation`, and the covariance loses K S Kᵀ.
    Raises `numpy.linalg.LinAlgError` where S is not positive definite.
    """
    root = linalg.cholesky(spread, lower=True, check_finite=False)
    half_gain = linalg.solve_triangular(root, cross.T, lower=True, check_finite=False)
    white = linalg.solve_triangular(root, innovation, lower=True, check_finite=False)
    misfit = float(np.sum(white**2))
    series = white.size // len(spread)
    log_det = 2 * np.log(np.diag(root)).sum() + len(spread) * np.log(2 * np.pi)
    after = Gaussian(state.mean + half_gain.T @ white, state.covariance - half_gain.T @ half_gain)
    return Update(after, misfit + series * float(log_det), misfit, root, half_gain)


def update(state: Gaussian, observed: FloatArray, design: FloatArray, noise: FloatArray) -> Update:
    """Condition on ``observed = design @ state + error``, the error having covariance `noise`.

    >>> one = np.ones((1, 1))
    >>> update(Gaussian(np.zeros(1), one), np.array([2.0]), one, one).state.mean.round(6)
    array([1.])
    """
    cross = state.covariance @ design.T
    return condition(state, observed - design @ state.mean, cross, design @ cross + noise)


def predict(state: Gaussian, transition: FloatArray, noise: FloatArray) -> Gaussian:
    """Advance by ``transition @ state + error``, the error having covariance `noise`."""
    covariance = transition @ state.covariance @ transition.T + noise
    return Gaussian(transition @ state.mean, (covariance + covariance.T) / 2)
