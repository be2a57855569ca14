"""Peak and RMS acceleration over realisations, at any number of places.

The peak at a place depends on the motion there alone. So each place is kriged frequency by
frequency and given a residual with its own conditional spectrum, and no covariance between places
is ever formed. All places use the same random numbers, which keeps a map smooth.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.records import MAX_VALUES, Records
from geosettle.shaking.estimation.intensity import Intensity, nearness
from geosettle.shaking.estimation.site_gain import gain_sd
from geosettle.shaking.estimation.smoothing import smooth
from geosettle.shaking.wave.autoregression import regress
from geosettle.shaking.wave.model import WaveModel

STATISTICS = ("peak_mean", "peak_sd", "peak_lower", "peak_upper", "rms_mean", "rms_sd")

_KNOTS = 96
_BATCH = 128
_IGNORED_ENERGY = 2e-4


@dataclass(frozen=True)
class Draws:
    """How many realisations, from what seed, and whether their strength stays the model's.

    `site_sd` is the standard deviation of the log of the gain that each realisation is given.
    """

    count: int
    seed: int
    stationary: bool
    site_sd: float


class PeakSampler:
    """Draws conditional motions at single places, and keeps their peaks and RMS."""

    def __init__(
        self, model: WaveModel, records: Records, xy: FloatArray, draws: Draws, progress: Progress
    ) -> None:
        self._wave = model.sampled(xy, records.time_step).in_wave_time()[0]
        self._xy, self._samples = xy, len(records.values)
        if not 2 <= draws.count <= (most := max(2, MAX_VALUES // (4 * self._samples))):
            raise InputError(f"The count must be from 2 to {most:,} for records of this length.")
        self._gapped = np.flatnonzero(np.isnan(records.values).any(axis=0))
        fills = draws.count if self._gapped.size else 0
        filled = smooth(model, records, xy, fills, draws.seed, progress)
        series, whole = filled.steps.mean, filled.intensity
        deviations = filled.steps.deviations[:, self._gapped]
        if not draws.stationary:
            deviations *= np.sqrt(whole.scale(nearness(xy, xy[self._gapped])))[..., None]

        # Long quiet ends hold no peak and next to no energy, and would only cost time.
        energy = np.cumsum((series**2).sum(axis=1) + (deviations**2).sum(axis=(1, 2)) / draws.count)
        ends = np.searchsorted(energy / energy[-1], [_IGNORED_ENERGY, 1 - _IGNORED_ENERGY])
        strong = slice(None) if draws.stationary else slice(max(ends[0] - 50, 0), ends[1] + 50)
        self._intensity = None if draws.stationary else Intensity(*(one[strong] for one in whole))
        self._starts, self._length = filled.starts - (strong.start or 0), len(series[strong])

        self._size = fft.next_fast_len(self._length + 64, real=True)
        self._hertz = fft.rfftfreq(self._size, records.time_step)
        early = np.exp(2j * np.pi * self._hertz[:, None] * self._wave.arrivals)
        self._spectra = fft.rfft(series[strong], self._size, axis=0) * early
        # What the gaps may have held, as (gapped stations, realisations, frequencies).
        self._fills = np.empty((len(self._gapped), fills, len(self._hertz)), np.complex64)
        for row, station in enumerate(self._gapped):
            self._fills[row] = fft.rfft(deviations[strong, row].T, self._size) * early[:, station]
        noise = np.random.default_rng([draws.seed, 1]).standard_normal((draws.count, self._size))
        self._gains = np.random.default_rng([draws.seed, 2]).standard_normal(draws.count)
        self._site_sd = draws.site_sd
        self._noise = (fft.rfft(noise) * np.sqrt(self._wave.power(self._hertz))).astype(
            np.complex64
        )

        # The weights change slowly with frequency, and fastest near zero.
        self._knots = np.linspace(0, 1, _KNOTS) ** 2 * self._hertz[-1]
        position = np.interp(self._hertz, self._knots, np.arange(_KNOTS))
        self._below = position.astype(np.intp).clip(max=_KNOTS - 2)
        self._share = (position - self._below).astype(np.float32)[:, None]

    def statistics(self, xy: FloatArray, progress: Progress) -> dict[str, FloatArray]:
        """Each of `STATISTICS` at positions in metres. Lower and upper bound 90% of the peaks."""
        rows = []
        for low in range(0, len(xy), _BATCH):
            batch = xy[low : low + _BATCH]
            drawn = [self._draw(*one) for one in zip(batch, self._kriging(batch), strict=True)]
            doubt = gain_sd(self._site_sd, self._xy, batch)[:, None]
            gains = np.exp(doubt * self._gains)
            peaks, rms = np.swapaxes(drawn, 0, 1) * gains / gains.mean(axis=1, keepdims=True)
            # These plotting positions give a band that holds 90% of new draws at any count.
            band = np.quantile(peaks, [0.05, 0.95], axis=1, method="weibull")
            spreads = [values.std(axis=1, ddof=1) for values in (peaks, rms)]
            rows.append([peaks.mean(axis=1), spreads[0], *band, rms.mean(axis=1), spreads[1]])
            progress("Drawing realisations", low + len(batch), len(xy))
        return dict(zip(STATISTICS, np.hstack(rows), strict=True))

    def _kriging(self, xy: FloatArray) -> np.ndarray:
        """(places, knots, stations + 1): the weights, and then the variance that they leave."""
        among, between = self._xy[:, None] - self._xy, xy[:, None] - self._xy
        table = np.empty((len(xy), _KNOTS, len(among) + 1), np.float32)
        for knot, hertz in enumerate(self._knots):
            spread = self._wave.coherency(among, hertz) + 1e-10 * np.eye(len(among))
            update = regress(np.eye(len(xy)), self._wave.coherency(between, hertz), spread)
            table[:, knot] = np.column_stack([update.gain, np.diag(update.state.covariance)])
        return table

    def _draw(self, xy: FloatArray, table: np.ndarray) -> tuple[FloatArray, FloatArray]:
        table = table[self._below] * (1 - self._share) + table[self._below + 1] * self._share
        shift = round((xy - self._xy[0]) @ self._wave.model.slowness / self._wave.time_step)
        # Where the samples fall on a crest changes its height a little. Following the wave's own
        # delay would stripe the map, so each place samples as the stations near it do.
        closeness = 1 / (((self._xy - xy) ** 2).sum(axis=1) + 1e-9)
        delay = np.average(self._wave.arrivals, weights=closeness)
        weights = table[:, :-1] * np.exp(-2j * np.pi * self._hertz * delay)[:, None]
        mean = np.einsum("fs,fs->f", weights, self._spectra).astype(np.complex64)[None]
        for station, fill in zip(self._gapped, self._fills, strict=True):
            mean = mean + fill * weights[:, station].astype(np.complex64)
        start = int(np.clip(self._starts[0] - shift, self._starts.min(), self._starts.max()))
        span = slice(max(start, 0), max(min(start + self._samples, self._length), 0))
        motion = fft.irfft(self._noise * np.sqrt(table[:, -1].clip(0)), self._size)[:, span]
        if self._intensity is not None:
            scale = self._intensity.scale(nearness(self._xy, xy[None]))[span, 0]
            motion *= np.sqrt(scale, dtype=np.float32)
        motion += fft.irfft(mean, self._size)[:, span]
        peak = np.maximum(motion.max(axis=1, initial=0), -motion.min(axis=1, initial=0))
        squares = np.einsum("ij,ij->i", motion, motion)
        return peak.astype(np.float64), np.sqrt(squares / self._samples, dtype=np.float64)
