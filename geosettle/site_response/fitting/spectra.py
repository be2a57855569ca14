"""One event's records as Fourier coefficients, and the same view of a column's response."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from geosettle._types import BoolArray, FloatArray
from geosettle.errors import InputError
from geosettle.site_response.column.columns import Columns
from geosettle.site_response.column.equivalent_linear import Analysis, Solver
from geosettle.site_response.column.motions import Event
from geosettle.site_response.column.profile import Profile

Coefficients = NDArray[np.complex128]

FEWEST_BINS = 12
BANDWIDTH = 40.0
"""Konno and Ohmachi's b. The window is about 12% of its frequency wide."""

# Samples of model records held at once.
_BATCH = 1_000_000
_CENTRE_RATIO = 1.08
_TAPER_SECONDS = 2.0
# The ground is quiet while the input's power, over these seconds, is this share of its mean.
_RINGING, _QUIET = 0.5, 0.05


class EventData:
    """The coefficients within the analysis band, scaled so that white noise keeps its variance.

    Records and models alike are tapered at their ends, lest a strong band leak into a weak one.
    """

    def __init__(self, profile: Profile, event: Event, analysis: Analysis) -> None:
        self.event = event
        self.solver = Solver(profile, event.motion, event.sensors, analysis)
        self._known = ~np.isnan(event.records)
        self._samples = event.records.shape[1]
        share = min(2 * _TAPER_SECONDS / event.motion.times[-1], 0.1)
        self._taper = signal.windows.tukey(self._samples, share)
        self._hertz = fft.rfftfreq(self._samples, event.motion.time_step)
        low, high = analysis.min_frequency, analysis.max_frequency
        self._bins = (self._hertz >= low) & (self._hertz <= high)
        self._bins[[0, -1]] = False
        self.frequency = self._hertz[self._bins]
        if len(self.frequency) < FEWEST_BINS:
            raise InputError(
                f"Records of {event.motion.times[-1]:g} s, every {event.motion.time_step:g} s, "
                f"hold too little from {low:g} to {high:g} Hz. Widen the band, or check that times "
                "are in seconds."
            )
        self.observed = self.coefficients(event.records)
        self.input = self.coefficients(event.motion.acceleration, np.ones(self._samples, bool))
        ranks = [(sensor.quantity != "acceleration", sensor.depth) for sensor in event.sensors]
        self.top = ranks.index(min(ranks))
        """The row of the shallowest accelerometer."""

    def coefficients(self, histories: FloatArray, known: BoolArray | None = None) -> Coefficients:
        """(..., sensors, frequencies). Offsets are removed, and the records' gaps are blanked."""
        known = self._known if known is None else known
        filled = np.where(known, histories, 0)
        count = np.maximum(known.sum(axis=-1, keepdims=True), 1)
        centred = filled - filled.sum(axis=-1, keepdims=True) / count * known
        return np.sqrt(2) * fft.rfft(centred * self._taper, norm="ortho")[..., self._bins]

    def predict(self, columns: Columns, near: bool, *, rough: bool) -> Coefficients:
        """Each column's coefficients. If all are `near` the first, its strains start the rest."""
        first = columns.take(slice(1))
        guess = self.solver.strains(first, rough=rough).effective if near else None
        return self.at_strains(columns, self.solver.strains(columns, guess, rough=rough).effective)

    def at_strains(self, columns: Columns, strains: FloatArray) -> Coefficients:
        """Each column's coefficients at given effective strains."""
        strains = np.broadcast_to(strains, columns.vs.shape)
        predicted = np.empty((len(columns), *self.observed.shape), complex)
        batch = max(_BATCH // self.event.records.size, 1)
        for rows in (slice(start, start + batch) for start in range(0, len(columns), batch)):
            histories = self.solver.histories(columns.take(rows), strains[rows])
            predicted[rows] = self.coefficients(histories)
        return predicted

    def rrmse(self, histories: FloatArray) -> FloatArray:
        """100 ‖records - histories‖ / ‖records‖ in the band."""
        error = np.linalg.norm(self.coefficients(histories) - self.observed, axis=-1)
        return 100 * error / np.linalg.norm(self.observed, axis=-1)

    @cached_property
    def centres(self) -> FloatArray:
        """The frequencies at which spectra are smoothed, a little under a window apart."""
        ends = self._warped(self.frequency[[0, -1]])
        count = int(np.ptp(ends) / np.log10(_CENTRE_RATIO)) + 2
        return 10 ** np.linspace(ends[0], ends[1], count) - 4 * self._hertz[1]

    def window(self, centres: FloatArray, bandwidth: float = BANDWIDTH) -> FloatArray:
        """Konno and Ohmachi's smoothing, as weights (frequencies, centres)."""
        angle = bandwidth * (self._warped(self.frequency)[:, None] - self._warped(centres))
        # The side lobes would carry a strong band into a weak one.
        weights = np.sinc(angle / np.pi) ** 4 * (np.abs(angle) < np.pi) + 1e-30
        return weights / weights.sum(axis=0)

    def _warped(self, hertz: FloatArray) -> FloatArray:
        """Log frequency, shifted so that the lowest windows still span a coefficient or two."""
        return np.log10(hertz + 4 * self._hertz[1])

    def noise(self, histories: FloatArray) -> FloatArray:
        """The power at each frequency of what goes on while the input is quiet, if it ever is."""
        present = ~np.isnan(histories)
        weights = self._quiet * present
        total = np.maximum(weights.sum(axis=-1, keepdims=True), 1e-9)
        filled = np.nan_to_num(histories)
        quiet = weights * (filled - (weights * filled).sum(axis=-1, keepdims=True) / total)
        share = (weights**2).sum(axis=-1, keepdims=True) / (present @ self._taper[:, None] ** 2)
        power = 2 * np.abs(fft.rfft(quiet, norm="ortho")[..., self._bins]) ** 2
        return power / np.maximum(share, 1e-9)

    @cached_property
    def _quiet(self) -> FloatArray:
        """A smooth window on the quietest stretches of the input."""
        motion = self.event.motion
        kept = np.exp(-motion.time_step / _RINGING)
        squares = (motion.acceleration - motion.acceleration.mean()) ** 2
        power = signal.lfilter([1 - kept], [1, -kept], squares)
        quiet = power <= min(_QUIET * power.mean(), np.quantile(power, 0.2))
        window = np.zeros(len(quiet))
        for (stretch,) in ndimage.find_objects(ndimage.label(quiet)[0]):
            if (length := stretch.stop - stretch.start) * motion.time_step >= _RINGING:
                window[stretch] = signal.windows.hann(length)
        return window

    def align(self, predicted: Coefficients, near: bool = False) -> tuple[FloatArray, FloatArray]:
        """The lag and the gain at which each of (..., sensors, frequencies) best fits its record.

        The record is `lag` seconds late. A sensor that is turned by θ records cos θ of the motion,
        so the gain is from -1 to 1. Columns `near` the first follow its peak of the correlation.
        """
        cross, omega = self.observed * predicted.conj(), 2 * np.pi * self.frequency
        searched = cross[:1] if near else cross
        whole = np.zeros((*searched.shape[:-1], len(self._hertz)), complex)
        whole[..., self._bins] = searched
        size = fft.next_fast_len(8 * int(np.flatnonzero(self._bins)[-1]), real=True)
        peak = np.abs(fft.irfft(whole, size)).argmax(axis=-1)
        lag = ((peak / size + 0.5) % 1 - 0.5) / self._hertz[1] + np.zeros(cross.shape[:-1])
        for _ in range(3):
            turned = cross * np.exp(1j * omega * lag[..., None])
            step = (turned.imag @ omega) / (turned.real @ omega**2 + 1e-300)
            lag = lag - np.clip(step, -1 / omega[-1], 1 / omega[-1])
        gain = turned.real.sum(axis=-1) / np.maximum((np.abs(predicted) ** 2).sum(axis=-1), 1e-300)
        return lag, np.clip(gain, -1, 1)

    def moved(self, histories: FloatArray, lag: FloatArray, gain: FloatArray) -> FloatArray:
        """A model's records (sensors, samples) as the sensors would have made them."""
        delay = np.exp(-2j * np.pi * self._hertz * lag[:, None])
        return gain[:, None] * fft.irfft(fft.rfft(histories) * delay, self._samples)
