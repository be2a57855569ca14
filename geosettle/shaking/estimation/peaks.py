"""Peak and RMS acceleration over realisations, at any number of places.

The peak at a place depends on the motion there alone. So each place is kriged frequency by
frequency and given a residual with its own conditional spectrum, and no covariance between places
is ever formed. All places use the same random numbers, which keeps a map smooth.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.records import MAX_VALUES, Records
from geosettle.shaking.estimation.intensity import Intensity, nearness
from geosettle.shaking.estimation.smoothing import smooth
from geosettle.shaking.layout import spacing_of
from geosettle.shaking.wave.autoregression import regress
from geosettle.shaking.wave.model import WaveModel

STATISTICS = ("peak_mean", "peak_sd", "peak_lower", "peak_upper", "rms_mean", "rms_sd")

_KNOTS = 96
_BATCH = 128
_IGNORED_ENERGY = 2e-4


class PeakSampler:
    """Draws `count` conditional motions at single places, and keeps their peaks and RMS.

    If `stationary`, their strength stays the model's. Otherwise each has a site's gain of its own.
    """

    def __init__(
        self,
        model: WaveModel,
        records: Records,
        xy: FloatArray,
        stationary: bool,
        count: int,
        seed: int,
        progress: Progress,
    ) -> None:
        self._wave = model.sampled(xy, records.time_step).in_wave_time()[0]
        self._xy, self._samples = xy, len(records.values)
        if not 2 <= count <= (most := max(2, MAX_VALUES // (4 * self._samples))):
            raise InputError(f"The count must be from 2 to {most:,} for records of this length.")
        self._gapped = np.flatnonzero(np.isnan(records.values).any(axis=0))
        fills = count if self._gapped.size else 0
        filled = smooth(model, records, xy, fills, seed, progress)
        series, whole = filled.steps.mean, filled.intensity
        deviations = filled.steps.deviations[:, self._gapped]
        if not stationary:
            deviations *= np.sqrt(whole.scale(nearness(xy, xy[self._gapped])))[..., None]

        # Long quiet ends hold no peak and next to no energy, and would only cost time.
        energy = np.cumsum((series**2).sum(axis=1) + (deviations**2).sum(axis=(1, 2)) / count)
        ends = np.searchsorted(energy / energy[-1], [_IGNORED_ENERGY, 1 - _IGNORED_ENERGY])
        strong = slice(None) if stationary else slice(max(ends[0] - 50, 0), ends[1] + 50)
        self._intensity = None if stationary else Intensity(*(one[strong] for one in whole))
        self._starts, self._length = filled.starts - (strong.start or 0), len(series[strong])

        self._size = fft.next_fast_len(self._length + 64, real=True)
        self._hertz = fft.rfftfreq(self._size, records.time_step)
        early = np.exp(2j * np.pi * self._hertz[:, None] * self._wave.arrivals)
        self._spectra = fft.rfft(series[strong], self._size, axis=0) * early
        # What the gaps may have held, as (gapped stations, realisations, frequencies).
        self._fills = np.empty((len(self._gapped), fills, len(self._hertz)), np.complex64)
        for row, station in enumerate(self._gapped):
            self._fills[row] = fft.rfft(deviations[strong, row].T, self._size) * early[:, station]
        noise = np.random.default_rng([seed, 1]).standard_normal((count, self._size))
        self._gains = np.random.default_rng([seed, 2]).standard_normal(count)
        self._site_sd = 0.0 if stationary else site_sd(model, records, xy)
        shaped = fft.rfft(noise) * np.sqrt(self._wave.power(self._hertz))
        self._noise = shaped.astype(np.complex64)

        # The weights change slowly with frequency, and fastest near zero.
        self._knots = np.linspace(0, 1, _KNOTS) ** 2 * self._hertz[-1]

    def statistics(self, xy: FloatArray, progress: Progress) -> dict[str, FloatArray]:
        """Each of `STATISTICS` at positions in metres. Lower and upper bound 90% of the peaks."""
        rows = []
        for low in range(0, len(xy), _BATCH):
            batch = xy[low : low + _BATCH]
            drawn = [self._draw(*one) for one in zip(batch, self._kriging(batch), strict=True)]
            doubt = _gain_sd(self._site_sd, self._xy, batch)[:, None]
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
        table = make_interp_spline(self._knots, table, k=1)(self._hertz).astype(np.float32)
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


def site_sd(model: WaveModel, records: Records, xy: FloatArray) -> float:
    """The standard deviation of the log of a site's gain, from each station and its nearest.

    By chance alone, the log of the ratio of two RMS values has variance
    ∫S²(1 - γ²) df / (2 T (∫S df)²) over T seconds of strong motion. The excess is the sites'.
    """
    if len(xy) < 2:
        return 0.0
    hertz, density = model.spectrum.frequencies, model.spectrum.density / model.spectrum.variance
    seen, chance = [], []
    for own, other in enumerate(KDTree(xy).query(xy, k=2)[1][:, 1]):
        squares = records.values[:, [own, other]] ** 2
        squares = squares[np.isfinite(squares.sum(axis=1))]
        if not squares.sum(axis=0).all():
            continue
        energy = ndimage.uniform_filter1d(squares.sum(axis=1), int(1 + 1 / records.time_step))
        seconds = records.time_step * energy.sum() ** 2 / (energy**2).sum()
        unshared = 1 - model.coherency(xy[own] - xy[other], hertz) ** 2
        chance.append(np.trapezoid(density**2 * unshared, hertz) / (2 * seconds))
        seen.append(np.diff(np.log(squares.sum(axis=0)))[0] ** 2 / 4)
    if sum(seen) <= 2 * sum(chance):
        return 0.0
    return float(np.sqrt((np.mean(seen) - np.mean(chance)) / 2))


def _gain_sd(site_sd: float, stations: FloatArray, places: FloatArray) -> FloatArray:
    """The doubt in the log gain at `places`: none at a station, and full well short of the next.

    The gains of the stations from which a place is kriged add about a third to its own variance.
    """
    if not site_sd:
        return np.zeros(len(places))
    nearest = KDTree(stations).query(places)[0]
    return site_sd * np.sqrt(4 / 3 * -np.expm1(-4 * nearest / spacing_of(stations)))
