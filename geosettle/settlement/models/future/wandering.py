"""The forecast of a rate that wanders: an average over many `Laws`, which knows no physics.

Law k has at point i the log weight

    prior_k + α ℓ_ik + β Σ_j ℓ_jk - γ log e_ik - δ log Σ_j e_jk

over the points j of its patch. ℓ is the likelihood of the innovations under Student's t, the older
ones counting less, and e is the error of forecasts from four earlier dates.
"""

from functools import cache

import numpy as np
from scipy import special

from geosettle._types import FloatArray
from geosettle.geostat.rows import median
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future.laws import (
    Filters,
    Laws,
    between,
    sometimes,
    spread_evenly,
)
from geosettle.settlement.models.future.record import Calendar, Forecast, Record

_LAWS, _FREEDOM = 64, 4.0
# Student's squared scale of Gaussian errors is this share of their variance.
_GAUSSIAN_SHARE = 0.7


@cache
def library(seasonal: bool | None) -> tuple[Laws, FloatArray]:
    """Laws spread evenly over what ground does, and their log priors."""
    size, kind, lasts, reddening, steadiness, onset, waving, tint, driven = spread_evenly(_LAWS, 9)
    red = sometimes(2 / 3, 0.1, 300, reddening)
    # The variance that movement adds over a record, and the odds that it is a walk and not a rate.
    movement, odds = between(0.03, 1e5, size) * (1 + red / 10), between(1e-3, 30, kind)
    memory = between(0.1, 5, lasts)
    initial = movement * sometimes(0.5, 3, 300, onset) / np.minimum(memory, 1) ** 2
    wave = between(3, 300, waving) if seasonal else sometimes(0.5, 0.3, 100, waving)
    laws = Laws(
        walk=movement * odds / (1 + odds),
        wander=movement / (1 + odds) * (1 + 1.5 * memory) * (1 + memory) / (2 * memory),
        memory=memory,
        initial=initial,
        steady=np.maximum(movement, 10) * sometimes(0.5, 1, 100, steadiness),
        red=red,
        red_memory=between(0.01, 0.1, tint),
        wave=wave * (1 + red / 10) * (seasonal is not False),
        driver=between(10, 1e5, driven),
    )
    return laws, 0.7 * kind - 0.6 * (initial > 0)


def forecast(
    record: Record, calendar: Calendar, filters: Filters, prior: FloatArray, constants: Constants
) -> Forecast:
    """From the last bins, as many as the `filters` were made for."""
    (count, size), points = filters.spread.shape, len(record.values)
    values, centres = record.values[:, -size - 1 :], calendar.centres[-size - 1 :]
    whiten = filters.whiten.reshape(count * size, size).astype(np.float32)
    changes = np.diff(values)
    unit = np.abs(changes).mean() + 1e-12
    innovations = ((changes / unit).astype(np.float32) @ whiten.T).reshape(points, count, size)
    age = (centres[-1] - centres[1:]) / np.ptp(centres)
    weights = np.exp(-age / constants.memory) * np.minimum(record.readings[:, -size:], 1)
    likelihood, scale = _student(innovations, filters.spread, weights)
    readings = weights.sum(axis=1, keepdims=True)
    likelihood *= constants.most_readings / (constants.most_readings + readings)
    pooled = likelihood.sum(axis=0) / (1 + points / constants.pooled_points)
    errors = filters.hindsight.swapaxes(1, 2).astype(np.float32) @ innovations.transpose(1, 2, 0)
    errors = np.abs(errors).sum(axis=1).T.astype(np.float64) + 1e-100
    # A point counts by the root of its usual error, so that none decides alone.
    total = np.sum(errors * readings / np.sqrt(median(errors))[:, None], axis=0)
    logs = prior + constants.own_evidence * likelihood + constants.site_evidence * pooled
    logs -= constants.own_hindsight * np.log(errors)
    logs -= constants.site_hindsight * min(points / 8, 1) * np.log(total + 1e-100)
    shares = special.softmax(logs, axis=1)

    informed = (readings[:, 0] >= np.median(readings)) & (scale[:, 0] > 1e-15)
    usual = np.median(np.log(scale[informed] if informed.any() else scale), axis=0)
    lean = constants.noise_prior / (constants.noise_prior + readings)
    log_scale = np.sum(shares * ((1 - lean) * np.log(scale).clip(usual - 8) + lean * usual), axis=1)
    gain = filters.gain.swapaxes(1, 2).reshape(count * size, -1).astype(np.float32)
    innovations *= np.maximum(shares, 1e-12)[..., None].astype(np.float32)
    outputs = unit * (innovations.reshape(points, -1) @ gain)
    mean, coefficients = np.hsplit(outputs, [len(calendar.rungs)])
    variance = unit**2 * np.exp(shares @ np.log(filters.variance) + log_scale[:, None])
    return Forecast(values[:, -1:] + mean, variance, coefficients, np.zeros(points))


def _student(
    innovations: FloatArray, spread: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The weighted log likelihood (points, laws), and the noise's variance by EM."""
    misfit = np.square(innovations)
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    shares = (weights / total).astype(np.float32)[..., None]
    scale, work = np.maximum(_GAUSSIAN_SHARE * (misfit @ shares), 1e-18), np.empty_like(misfit)
    for _ in range(2):
        np.divide(misfit, np.add(misfit, _FREEDOM * scale, out=work), out=work)
        scale = np.maximum((_FREEDOM + 1) * scale * (work @ shares), 1e-18)
    np.log(np.add(misfit, _FREEDOM * scale, out=work), out=work)
    deviance = ((_FREEDOM + 1) * (work @ shares) - _FREEDOM * np.log(scale))[..., 0]
    deviance = deviance * total + 2 * weights @ np.log(spread).T
    return -deviance / 2, scale[..., 0].astype(np.float64) / _GAUSSIAN_SHARE
