"""Records with their phase: Fourier coefficients, in bands that each have their noise."""

from collections.abc import Sequence

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.site_response.column.columns import Columns
from geosettle.site_response.fitting.spectra import FEWEST_BINS, Coefficients, EventData

MAX_VALUES = 200_000

_BAND_RATIO = 1.25
# No record is trusted beyond this share of its rms, which is well above the solver's tolerance.
_LEAST_NOISE = 1e-3


def _bands(frequency: FloatArray) -> IntArray:
    """The band of each frequency: a third of an octave, or enough to measure a variance."""
    band, first = np.zeros(len(frequency), np.intp), 0
    while True:
        edge = int(np.searchsorted(frequency, _BAND_RATIO * frequency[first]))
        first = max(edge, first + FEWEST_BINS)
        if first + FEWEST_BINS > len(band):
            return band
        band[first:] += 1


def _real(coefficients: Coefficients) -> FloatArray:
    return np.ascontiguousarray(coefficients).view(np.float64)


class Waveforms:
    """All events' coefficients as one vector of `values`.

    Each value has a `frequency`, a `band` of one record within which the noise is level, and a
    `block`, which is that band of all the event's records. If they are to be `aligned`, each
    record's clock and gain are those that suit each column best.
    """

    def __init__(self, events: Sequence[EventData], *, aligned: bool = False) -> None:
        self.events, self.aligned = events, aligned
        self.values = np.concatenate([_real(data.observed).ravel() for data in events])
        if len(self.values) > MAX_VALUES:
            raise InputError(
                f"The records hold {len(self.values):,} values in the band, and at most "
                f"{MAX_VALUES:,} can be fitted. Cut them to the strong motion, or narrow the band."
            )
        frequency, band, block = [], [], []
        floor: list[float] = []
        for data in self.events:
            bands = np.repeat(_bands(data.frequency), 2)
            block.append(np.tile(bands + len(floor), len(data.observed)))
            for sensor, observed in zip(data.event.sensors, data.observed, strict=True):
                frequency.append(np.repeat(data.frequency, 2))
                band.append(bands + len(floor))
                least = max(sensor.noise_sd, _LEAST_NOISE * _real(observed).std())
                floor += [least] * (bands[-1] + 1)
        self.frequency, self.band = np.concatenate(frequency), np.concatenate(band)
        self.block, self._floor = np.concatenate(block), np.array(floor)

    def predict(self, columns: Columns, near: bool, rough: bool) -> FloatArray:
        """The vector that each column would give."""
        parts = []
        for data in self.events:
            predicted = data.predict(columns, near, rough=rough)
            if self.aligned:
                lag, gain = data.align(predicted, near)
                delay = np.exp(-2j * np.pi * data.frequency * lag[..., None])
                predicted *= gain[..., None] * delay
            parts.append(_real(predicted).reshape(len(columns), -1))
        return np.hstack(parts)

    def up_to(self, frequency: float) -> BoolArray:
        """The values of the bands that begin at or below a frequency, and each record's first."""
        starts = np.flatnonzero(np.diff(self.band, prepend=-1))
        lowest = self.frequency[starts]
        return ((lowest <= frequency) | (np.diff(lowest, prepend=np.inf) <= 0))[self.band]

    def noise_sd(self, predicted: FloatArray) -> FloatArray:
        """The likeliest noise of each value, if `predicted` were true: its band's rms misfit."""
        power = np.bincount(self.band, (self.values - predicted) ** 2) / np.bincount(self.band)
        return np.maximum(np.sqrt(power), self._floor)[self.band]

    def deviance(self, predicted: FloatArray, used: BoolArray) -> float:
        """-2 log likelihood of the `used` values at their likeliest noise, less a constant."""
        sd = self.noise_sd(predicted)
        return float(np.sum((((self.values - predicted) / sd) ** 2 + 2 * np.log(sd))[used]))
