"""Vector autoregressions: from a cross-spectrum, or learnt from samples as they come."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.filters import kalman
from geosettle.records import check_time_step
from geosettle.shaking.layout import locate_stations
from geosettle.shaking.wave.model import WaveModel

MAX_STATE = 2400
"""The most values, points times samples, that one autoregression may look back on."""


@dataclass(frozen=True, eq=False)
class Autoregression:
    """z(t) = Σ Aₖ z(t - k) + w(t), for k from 1 to the order.

    `coefficients` holds the Aₖ as (order, points, points), and `noise` is the covariance of w.
    Sato and Imabayashi write the same matrices with the opposite sign.
    """

    coefficients: FloatArray
    noise: FloatArray

    @classmethod
    def of(
        cls, model: WaveModel, points: gpd.GeoDataFrame, *, time_step: float, order: int
    ) -> "Autoregression":
        """The solution of the Yule-Walker equations for a wave at these points."""
        check_time_step(time_step)
        _check_order(len(points), order)
        wave = model.sampled(locate_stations(points)[1], time_step)
        step = yule_walker(wave.window_covariance(order + 1), len(wave))
        return cls(_by_lag(step.gain), step.state.covariance)


def regress(own: FloatArray, cross: FloatArray, spread: FloatArray) -> kalman.Update:
    """The gain and the covariance that conditioning gives, whatever is then observed."""
    prior = kalman.Gaussian(np.zeros(len(own)), own)
    return kalman.condition(prior, np.zeros(len(spread)), cross, spread)


def yule_walker(window: FloatArray, points: int) -> kalman.Update:
    """The newest sample of a window, conditioned on the earlier ones."""
    new, past = slice(-points, None), slice(-points)
    return regress(window[new, new], window[new, past], window[past, past])


class CoefficientFilter:
    """A Kalman filter whose state is the coefficients of the stations' autoregression.

    Each sample is an observation z(t) = Σ Aₖ z(t - k) + w of coefficients that start as N(0, 1).
    `noise_sd` is roughly the size of w; it only sets how soon the data outweigh that start.
    A `forgetting` under 1 discounts each earlier sample by that factor, to follow a change.
    """

    def __init__(
        self, stations: int, *, order: int, noise_sd: float, forgetting: float = 1.0
    ) -> None:
        _check_order(stations, order)
        if not (0 < noise_sd < np.inf and 0 < forgetting <= 1):
            raise InputError("noise_sd must be positive, and forgetting above 0 and at most 1.")
        size = stations * order
        self._state = kalman.Gaussian(np.zeros((size, stations)), np.eye(size))
        self._past = np.full((1, size), np.nan)
        self._noise, self._forgetting = np.array([[noise_sd**2]]), forgetting
        self._squares, self._count = np.zeros((stations, stations)), 0.0

    def push(self, sample: ArrayLike) -> None:
        """Learn from one value for each station. Samples that a gap touches are passed over."""
        values = as_sample(sample, len(self._squares))[None]
        if not (np.isnan(values).any() or np.isnan(self._past).any()):
            spread = self._state.covariance
            # In silence nothing is learnt, and unchecked forgetting would overflow.
            growth = 1 / self._forgetting if spread.trace() < len(spread) else 1.0
            before = kalman.Gaussian(self._state.mean, (spread + spread.T) * (growth / 2))
            self._state = kalman.update(before, values, self._past, self._noise).state
            # These products sum to those of the residuals from the latest coefficients.
            errors = [values - self._past @ state.mean for state in (before, self._state)]
            self._squares = self._forgetting * self._squares + errors[0].T @ errors[1]
            self._count = self._forgetting * self._count + 1
        self._past = np.hstack([self._past[:, values.size :], values])

    @property
    def autoregression(self) -> Autoregression:
        """What has been learnt so far."""
        return Autoregression(_by_lag(self._state.mean.T), self._squares / max(self._count, 1))


def as_sample(sample: ArrayLike, stations: int) -> FloatArray:
    """One value for each station, NaN where it is None, masked or not finite."""
    if isinstance(sample, np.ma.MaskedArray):
        sample = np.where(sample.mask, np.nan, sample.data)
    try:
        values = np.asarray(sample, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("A sample must hold numbers, with NaN or None for a gap.") from None
    if values.size != stations:
        raise InputError(f"A sample has {stations} values, one a station, not {values.size}.")
    return np.where(np.isfinite(values), values, np.nan).ravel()


def _by_lag(oldest_first: FloatArray) -> FloatArray:
    points = len(oldest_first)
    return oldest_first.reshape(points, -1, points).transpose(1, 0, 2)[::-1].copy()


def _check_order(points: int, order: int) -> None:
    if not (points > 0 and 1 <= order <= MAX_STATE // points):
        raise InputError(
            f"The order times the number of points must be from 1 to {MAX_STATE:,}, not "
            f"{order} × {points}."
        )
