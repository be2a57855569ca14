"""What a point did while it was not read, from its neighbours and from how it moved among them.

The changes Z (points, intervals) have the separable covariance R ⊗ B, with R in space and B in
time. The missing levels minimise tr(Zᵀ R⁻¹ Z B⁻¹), which is their cokriging. No zero enters, so a
mark that begins late or has only two readings is a point like any other. B is estimated by one
step of EM (Dempster, Laird and Rubin 1977) from a rate that persists.
"""

import numpy as np

from geosettle._types import FloatArray
from geosettle.geostat.rows import interpolated, known, latest, marginal
from geosettle.geostat.separable import Absences, Cokriging
from geosettle.settlement.models.constants import Constants

# The squared errors, in variances, to which the levels are solved: to learn B, and in the end.
_ROUGHLY, _CLOSELY = 1e-2, 1e-4


def fill_gaps(
    values: FloatArray,
    days: FloatArray,
    precision: FloatArray,
    noise_sd: float,
    extra_sd: FloatArray,
    constants: Constants,
) -> tuple[FloatArray, FloatArray]:
    """The values without gaps, and the sd of each, which is zero where it was read.

    `precision` is R⁻¹. Readings with an `extra_sd`, given by point, are only leant towards.
    """
    read = np.isfinite(values)
    unknown = ~read | (extra_sd > 0)[:, None]
    if not unknown.any():
        return values, np.zeros(values.shape)
    weights = np.where(read & unknown, 1 / np.maximum(extra_sd, 1e-100)[:, None] ** 2, 0)
    changes, data = np.diff(interpolated(values, days)), known(values)
    absences = Absences(np.isnan(changes), latest(read)[:, :-1] < 0, precision)
    prior = _persistent_rate(changes, days, precision, noise_sd, constants)
    opening = np.take_along_axis(values, read.argmax(axis=1)[:, None], axis=1)
    guess = opening + np.cumsum(np.pad(known(changes), [(0, 0), (1, 0)]), axis=1)
    system = Cokriging(precision, prior, unknown, weights, absences)
    system.solve(guess, strays := precision @ guess, data, _ROUGHLY)

    # Values that were filled in only repeat the prior, so B is learnt from the best-read points.
    counts = read.sum(axis=1)
    well = counts >= 0.6 * np.sort(counts)[-min(len(counts), 5)]
    among = marginal(precision, np.flatnonzero(well))
    changes, lean = np.diff(guess[well]), len(days) / 2
    scatter = changes.T @ among @ changes + system.expected_scatter(well)
    covariance = (scatter + lean * prior) / (well.sum() + lean)
    system = Cokriging(precision, covariance, unknown, weights, absences)
    system.solve(guess, strays, data, _CLOSELY)

    # Each point's own scatter about its neighbours says how far it may have strayed unread.
    misfit = np.sum(strays @ system.time * strays, axis=1) / precision.diagonal()
    scale = (misfit + constants.noise_prior) / (counts - 1 + constants.noise_prior)
    variances = system.variances() * scale[:, None]
    variances[absences.rows] *= absences.isolation()
    return guess, np.sqrt(variances)


def _persistent_rate(
    changes: FloatArray,
    days: FloatArray,
    precision: FloatArray,
    noise_sd: float,
    constants: Constants,
) -> FloatArray:
    """A first B: rates that stay correlated, of the size seen in each interval, and noise."""
    gaps, middles, seen = np.diff(days), (days[1:] + days[:-1]) / 2, np.isfinite(changes)
    rates = known(changes) / gaps
    rates = np.where(seen, rates, rates.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    squares = np.einsum("ij,ij->j", rates, precision @ rates)
    squares = np.maximum(squares - 2 * seen.sum(axis=0) * noise_sd**2 / gaps**2, squares / 10)
    apart = np.abs(middles[:, None] - middles) / np.ptp(days)
    pooled = np.exp(-apart * 30) * gaps
    sd = gaps * np.sqrt((pooled @ squares + 1e-100) / (pooled @ seen.sum(axis=0) + 1e-100))
    sd = np.maximum(sd, 0.02 * gaps * np.median(sd / gaps))
    correlation = np.exp(-apart / constants.rate_memory)
    correlation += constants.rate_roughness * np.diag(np.median(gaps) / gaps)
    noise = noise_sd**2 * np.diff(np.diff(np.eye(len(days)), axis=0), axis=1)
    return sd[:, None] * correlation * sd + noise
