"""Records without their phase: the logarithms of smoothed Fourier amplitudes.

Fitting these is fitting the spectral ratio to the input. It needs no common clock or polarity, and
holds where scattering has made the waveforms unlike. Its misfit is the model's and not noise, so
it is correlated along frequency, and the values are whitened for that.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from geosettle._types import BoolArray, FloatArray
from geosettle.site_response.column.columns import Columns
from geosettle.site_response.fitting.spectra import Coefficients, EventData

# The shares of a misfit that are one window's own, as wide as a resonance, and an octave or more
# wide, and their correlation lengths in ln f.
_MISFIT = ((0.3, 0.02), (0.45, 0.15), (0.25, 1.0))
_LEAST_MISFIT = 0.03
# A band this far below the strongest, in power, holds leakage from it.
_LEAKAGE = 1e-4


def misfit_correlation(hertz: FloatArray) -> FloatArray:
    """The correlation between frequencies of a column's error in ln amplitude."""
    apart = np.abs(np.log(hertz[:, None] / hertz))
    return np.sum([share * np.exp(-apart / length) for share, length in _MISFIT], axis=0)


class SmoothedRecords:
    """One event's smoothed `power` and `noise` (sensors, centres), and how far each is `sound`."""

    def __init__(self, data: EventData) -> None:
        self.data, self._window = data, data.window(data.centres)
        self.power, self.input = self.smoothed(data.observed), self.smoothed(data.input)
        # Noise is seen only briefly, so it is smoothed more.
        broad = data.window(data.centres, 10)
        stated = np.array([[2 * sensor.noise_sd**2] for sensor in data.event.sensors])
        noise = np.maximum(data.noise(data.event.records) @ broad, stated)
        self.noise = np.minimum(noise, self.power)
        input_noise = data.noise(data.event.motion.acceleration) @ broad
        unsound = [
            (noise + _LEAKAGE * power.max(axis=-1, keepdims=True)) / power
            for noise, power in ((self.noise, self.power), (input_noise, self.input))
        ]
        self.sound = 1 / (1 + 4 * unsound[0] + 4 * unsound[1])
        root = linalg.cholesky(misfit_correlation(data.centres), lower=True)
        self._whitening = linalg.inv(root).T

    def smoothed(self, coefficients: Coefficients) -> FloatArray:
        """Power at the centres."""
        return np.abs(coefficients) ** 2 @ self._window + 1e-300

    def misfit(self, predicted: Coefficients) -> FloatArray:
        """ln(recorded / predicted amplitude), shrunk toward 0 where the records are not sound."""
        return self.sound * np.log(self.power / (self.smoothed(predicted) + self.noise)) / 2

    def white_misfit(self, predicted: Coefficients) -> FloatArray:
        """The misfit as independent values of one variance."""
        return self.misfit(predicted) @ self._whitening

    def explained(self, predicted: Coefficients) -> FloatArray:
        """The share of the variance of each record's log spectral ratio that a column explains."""
        weights = self.sound**2 / (self.sound**2).sum(axis=-1, keepdims=True)
        ratio = np.log(self.power / self.input)
        ratio -= (weights * ratio).sum(axis=-1, keepdims=True)
        left = np.log(self.power / self.smoothed(predicted))
        return 1 - (weights * left**2).sum(axis=-1) / ((weights * ratio**2).sum(axis=-1) + 1e-12)


class Amplitudes:
    """What the filter observes. The values are 0, and a column predicts its misfit.

    Columns keep the strains of the one that is `held`, if any, which is many times quicker.
    """

    def __init__(self, events: Sequence[EventData], held: Columns | None = None) -> None:
        self._strains = [data.solver.strains(held).effective for data in events] if held else []
        self.events = [SmoothedRecords(data) for data in events]
        centres = [data.centres for data in events for _ in data.event.sensors]
        self.frequency = np.concatenate(centres)
        self.values = np.zeros(len(self.frequency))
        self._record = np.repeat(np.arange(len(centres)), [len(one) for one in centres])
        # Values that are not sound were shrunk, and would make the misfit look smaller than it is.
        self._counts = np.concatenate([(one.sound**2).sum(axis=-1) for one in self.events])
        # An event's records share its input, and so a part of their misfit, octave by octave.
        octaves = [np.log2(data.centres / data.centres[0]).astype(np.intp) for data in events]
        self.block = np.concatenate(
            [np.tile(100 * k + octaves[k], len(data.observed)) for k, data in enumerate(events)]
        )

    def predict(self, columns: Columns, near: bool, rough: bool) -> FloatArray:
        """The whitened misfit of each column. Amplitudes never need more than rough strains."""
        parts = []
        for number, records in enumerate(self.events):
            if self._strains:
                predicted = records.data.at_strains(columns, self._strains[number])
            else:
                predicted = records.data.predict(columns, near, rough=True)
            parts.append(records.white_misfit(predicted).reshape(len(columns), -1))
        return np.hstack(parts)

    def up_to(self, frequency: float) -> BoolArray:
        """The values at or below a frequency, and each record's first."""
        return (self.frequency <= frequency) | (np.diff(self._record, prepend=-1) > 0)

    def noise_sd(self, predicted: FloatArray) -> FloatArray:
        """Each value's record's rms misfit."""
        return np.sqrt(self._variances(predicted))[self._record]

    def deviance(self, predicted: FloatArray, used: BoolArray) -> float:
        """-2 log likelihood of the `used` values at their likeliest variance, less a constant."""
        share = np.bincount(self._record, used) / np.bincount(self._record)
        variances = self._variances(predicted * used / np.sqrt(share)[self._record])
        return float(share * self._counts @ np.log(variances))

    def _variances(self, predicted: FloatArray) -> FloatArray:
        return np.bincount(self._record, predicted**2) / self._counts + _LEAST_MISFIT**2
