"""The forgetting factor a: before each survey, the covariance is multiplied by 1 + a."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.filters.kalman import Gaussian, update

FORGETTING_FACTORS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0)

# Beyond this the prior has been forgotten altogether, and more would only cost digits.
_MOST_FORGOTTEN = 1e6

Survey = tuple[Any, FloatArray]
"""The sparse design (readings, state) of one survey, and its readings."""


def inflation(forgetting: float, surveys: int | IntArray) -> FloatArray:
    """The factor by which a variance has grown, so many surveys later."""
    return np.exp(np.minimum(surveys * np.log1p(forgetting), np.log(_MOST_FORGOTTEN)))


def reading_weights(forgetting: float, plate: IntArray, survey: IntArray) -> FloatArray:
    """What is left of each reading's weight at the last survey.

    A plate that is no longer read fades only so far. Within a plate there is no such floor, or
    the many old readings of a long record would together outweigh the recent ones.
    """
    last = np.zeros(plate.max() + 1, dtype=np.intp)
    np.maximum.at(last, plate, survey)
    within = np.exp(np.maximum((survey - last[plate]) * np.log1p(forgetting), -200))
    return within / inflation(forgetting, survey.max() - last[plate])


def predictive_deviance(
    prior: Gaussian, surveys: Iterable[Survey], noise_sd: float, forgetting: float
) -> tuple[float, float]:
    """Run the Kalman filter. Returns its deviance, and its mean squared standardised error.

    Each survey is scored by the forecast made before it, so forgetting gains only where it helps
    to predict. The state holds each plate's parameters in turn.
    """
    state, deviance, misfit, count = prior, 0.0, 0.0, 0
    ceiling = _MOST_FORGOTTEN * prior.covariance.diagonal().min()
    for design, values in surveys:
        # A plate that is no longer read would grow without limit.
        growth = np.sqrt(np.where(state.covariance.diagonal() < ceiling, 1 + forgetting, 1))
        state = Gaussian(state.mean, state.covariance * np.outer(growth, growth))
        step = update(state, values, design, noise_sd**2 * np.eye(len(values)))
        state, deviance = step.state, deviance + step.deviance
        misfit, count = misfit + step.misfit, count + len(values)
    return deviance, misfit / count
