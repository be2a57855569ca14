"""The extended Kalman filter in one pass, against which the iterated, two-stage one is judged."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geosettle._types import FloatArray
from geosettle.filters import kalman
from geosettle.filters.kalman import Gaussian, Update

Model = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""Gives a function's value and its Jacobian at a state."""


@dataclass(frozen=True)
class Step:
    """One step of x' = f(x) + w and y = g(x') + v. `observed` is y, and may be empty."""

    advance: Model
    system_noise: FloatArray
    observe: Model
    observed: FloatArray
    noise: FloatArray


class Filtered(NamedTuple):
    """A step's update, with the error of its prediction and that error's covariance."""

    update: Update
    innovation: FloatArray
    spread: FloatArray


def linear(matrix: FloatArray) -> Model:
    """The model ``matrix @ state``."""
    return lambda state: (matrix @ state, matrix)


def extended_filter(state: Gaussian, steps: Iterable[Step]) -> Iterator[Filtered]:
    """Run the filter, linearising f and g at the latest estimate.

    The deviances of the updates add up to -2 log of the marginal likelihood.

    >>> one = np.ones((1, 1))
    >>> square = lambda x: (x**2, np.diag(2 * x))
    >>> step = Step(linear(one), 0 * one, square, np.array([6.0]), one)
    >>> next(extended_filter(Gaussian(np.array([2.0]), one), [step])).update.state.mean.round(3)
    array([2.471])
    """
    for step in steps:
        mean, transition = step.advance(state.mean)
        moved = kalman.predict(
            Gaussian(np.zeros(len(state.mean)), state.covariance), transition, step.system_noise
        )
        state = Gaussian(mean, moved.covariance)
        if len(step.observed):
            expected, design = step.observe(mean)
            cross = state.covariance @ design.T
            innovation, spread = step.observed - expected, design @ cross + step.noise
            update = kalman.condition(state, innovation, cross, spread)
            state = update.state
            yield Filtered(update, innovation, spread)
