"""The Kalman filter and the kriging that carry the stations' samples to other places.

The state is the last few samples at every station, and it moves by the vector autoregression that
the cross-spectrum implies. A sample that was recorded is known exactly, so only those that were
missed have a covariance. Each target is kriged from the whole window. Its cost is then one row of
weights, and targets never enter the state.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.random_fields import Seed
from geosettle.shaking.wave.autoregression import regress, yule_walker
from geosettle.shaking.wave.model import SampledWave
from geosettle.shaking.wave.synthesis import motions

_STEADY = 1e-7


@dataclass(frozen=True, eq=False)
class WaveStep:
    """The filter's results at one time, or at many along a first axis, for the model's intensity.

    `mean`, `variance` and `deviations` have a row for each station and then each target. Adding
    a column of `deviations` to the mean gives a realisation. `misfit` is how far each station is
    from what the others imply, and `misfit_variance` what the model expects of its square.
    """

    mean: FloatArray
    variance: FloatArray
    deviations: FloatArray
    misfit: FloatArray
    misfit_variance: FloatArray


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise's `variance`, and its multiples in each place's error and each station's misfit."""

    variance: float
    in_errors: FloatArray
    in_misfits: FloatArray


class WaveFilter:
    """Follows a wave's places, of which the first `stations` are observed.

    It sees a window of `length` samples, and estimates `lag` behind the last.
    """

    def __init__(
        self, wave: SampledWave, stations: int, length: int, lag: int, count: int, seed: Seed
    ) -> None:
        if count < 0:
            raise InputError(f"The count of realisations cannot be {count}.")
        self._source = motions(wave, count, seed) if count else None
        prior = wave[:stations].window_covariance(length)
        self.prior_variance = float(prior[0, 0])
        self._stations, self._places = stations, len(wave)
        kriged, self._variance = _kriging(wave, prior, stations, lag)
        contrasts, self._contrast_variance = _left_out(prior, stations, lag)
        self._weights = np.vstack([kriged, contrasts])
        passed = (self._weights**2).sum(axis=1)
        self.noise = Noise(wave.model.noise_sd**2, 1 + passed[: len(wave)], passed[len(wave) :])
        forward = yule_walker(prior, stations)
        self._transition = np.ascontiguousarray(forward.gain)
        self._gaps = _Gaps(prior, self._transition, forward.state.covariance, self._weights)
        self._state = np.zeros((len(prior), 1 + count))
        self._drawn: deque[FloatArray] = deque(maxlen=lag + 1)
        while self._source and len(self._drawn) < lag:
            self._drawn.append(next(self._source))

    def push(self, sample: FloatArray) -> WaveStep:
        """Take one value for each station, NaN if it is missing.

        Unconditional motions pass through the filter beside the records, with the same gaps.
        What it fails to recover of them is distributed as its real error is.
        """
        stations, state, gaps = self._stations, self._state, self._gaps
        observed = sample[:, None]
        if self._source:
            self._drawn.append(next(self._source))
            observed = np.hstack([observed, self._drawn[-1][:stations]])
        present = ~np.isnan(sample)
        gaps.advance(present)
        state[:-stations] = state[stations:]
        if gaps.rows.size:
            newest = state[-stations:]
            newest[:] = self._transition @ state[:-stations]
            state[gaps.rows] += gaps.gain @ (observed - newest)[present]
            newest[present] = observed[present]
        else:
            state[-stations:] = observed
        kriged, end = self._weights @ state, self._places
        return WaveStep(
            mean=kriged[:end, 0],
            variance=self._variance + gaps.excess[:end],
            deviations=self._drawn[0] - kriged[:end, 1:] if self._source else kriged[:end, 1:],
            misfit=kriged[end:, 0],
            misfit_variance=np.maximum(self._contrast_variance - gaps.excess[end:], 0),
        )


class _Gaps:
    """The covariance of the state's unrecorded `rows`, their `gain`, and the variance they add."""

    def __init__(
        self, prior: FloatArray, transition: FloatArray, noise: FloatArray, weights: FloatArray
    ) -> None:
        # Transposed, since rows are far quicker to gather than columns.
        self._transition, self._weights = transition.T.copy(), weights.T.copy()
        self._noise = noise
        self._covariance, self._tolerance = prior, _STEADY * prior[0, 0]
        self._steady_with: bytes | None = None
        self.rows: IntArray = np.arange(len(prior))
        self.gain, self.excess = np.zeros((0, 0)), np.zeros(len(weights))

    def advance(self, present: BoolArray) -> None:
        """One prediction and one update. A dead station, like none, soon gives a steady state."""
        if present.tobytes() == self._steady_with:
            return
        gone = int(np.searchsorted(self.rows, len(present)))
        rows, old = self.rows[gone:] - len(present), self._covariance[gone:, gone:]
        transition = self._transition[rows]
        cross = old @ transition
        new = transition.T @ cross + self._noise
        new = (new + new.T) / 2
        lost = np.flatnonzero(~present)
        if lost.size:
            old = np.block([[old, cross[:, lost]], [cross[:, lost].T, new[np.ix_(lost, lost)]]])
            rows = np.concatenate([rows, len(self._transition) + lost])
            cross = np.vstack([cross, new[lost]])[:, present]
            new = new[np.ix_(present, present)]
        covariance, self.gain = old, np.zeros((len(rows), 0))
        if rows.size and new.size:
            update = regress(old, cross, new)
            covariance, self.gain = update.state.covariance, update.gain
        steady = np.array_equal(rows, self.rows) and (
            np.abs(covariance - self._covariance).max(initial=0) < self._tolerance
        )
        self._steady_with = present.tobytes() if steady else None
        self.rows, self._covariance = rows, covariance
        weights = self._weights[rows]
        self.excess = np.maximum((covariance @ weights * weights).sum(axis=0), 0)


def _kriging(
    wave: SampledWave, prior: FloatArray, stations: int, lag: int
) -> tuple[FloatArray, FloatArray]:
    """Each place's weights on the window, and the variance that they leave."""
    cross = wave.covariances(stations, np.arange(len(prior) // stations)[::-1] - lag)
    cross = cross.transpose(1, 0, 2).reshape(len(wave), -1)
    kriged = regress(prior[0, 0] * np.eye(len(wave)), cross, prior)
    weights, variance = kriged.gain.copy(), np.diag(kriged.state.covariance).clip(0)
    # At a station the answer is its record, and rounding should not blur that.
    distances = cdist(wave.xy, wave.xy[:stations])
    on = np.flatnonzero(distances.min(axis=1) < SAME_PLACE)
    weights[on], variance[on] = 0, 0
    weights[on, len(prior) - (lag + 1) * stations + distances[on].argmin(axis=1)] = 1
    return weights, variance


def _left_out(prior: FloatArray, stations: int, lag: int) -> tuple[FloatArray, FloatArray]:
    """The weights that give each station less its kriging from the others, and their variances.

    With the precision Λ, the errors of a block b are Λ_bb⁻¹ (Λx)_b, and have covariance Λ_bb⁻¹.
    """
    precision = -regress(np.zeros_like(prior), np.eye(len(prior)), prior).state.covariance
    pick = np.eye(len(prior) // stations)[[-1 - lag]]
    weights, variances = [], []
    for station in range(stations):
        own = slice(station, None, stations)
        gain = regress(np.zeros((1, 1)), pick, precision[own, own]).gain[0]
        weights.append(gain @ precision[own])
        variances.append(gain[-1 - lag])
    return np.array(weights), np.array(variances)
