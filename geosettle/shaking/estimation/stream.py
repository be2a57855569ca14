"""Estimates at the targets, sample by sample as the stations' data arrive."""

import math
from collections import deque
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.records import check_time_step
from geosettle.shaking.estimation.intensity import Intensity, nearness, retention
from geosettle.shaking.estimation.wave_filter import WaveFilter
from geosettle.shaking.layout import locate_stations, locate_targets
from geosettle.shaking.wave.autoregression import MAX_STATE, as_sample
from geosettle.shaking.wave.model import WaveModel

MEMORY = 0.3
"""Seconds before and after a wave's arrival in which a station's record still helps."""

_STUCK_SECONDS = 1.0
_ASSUMED_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class Estimate:
    """The acceleration at each target at one `time`, in seconds since the first sample.

    `realisations` is (count, targets). A row, followed through time, is one possible motion.
    """

    time: float
    mean: FloatArray
    variance: FloatArray
    realisations: FloatArray


class Stream:
    """Push one sample from the stations, and get the estimate at the targets.

    Parameters
    ----------
    stations, targets : points in any CRS. A sample lists the stations in their rows' order.
    model : the wave: from `fit` on an earlier event, from a `Tracker`, or stated. If it has no
        `noise_sd`, noise of up to 1% of its RMS is allowed for.
    time_step : seconds between samples.
    delay : seconds by which the estimates trail the data. A target that the wave reaches before
        the stations is known only once it has reached them.
    count, seed : how many realisations to draw, and from what seed.
    stationary : keep the model's variance, instead of following the strength of the motion.

    Examples
    --------
    >>> from geosettle.shaking import Spectrum
    >>> points = gpd.GeoDataFrame(geometry=gpd.points_from_xy([0, 200, 100], [0] * 3), crs=6677)
    >>> wave = WaveModel(Spectrum.kanai_tajimi(0.5), velocity=1000, coherency_loss=0.02)
    >>> stream = Stream(points[:2], points[1:], wave, time_step=0.01)
    >>> estimate = stream.push([0.3, -0.2])
    >>> float(estimate.mean[0]), float(estimate.variance[0]), bool(estimate.variance[1] > 0)
    (-0.2, 0.0, True)
    """

    def __init__(
        self,
        stations: gpd.GeoDataFrame,
        targets: gpd.GeoDataFrame,
        model: WaveModel,
        *,
        time_step: float,
        delay: float = 0.0,
        count: int = 0,
        seed: int = 0,
        stationary: bool = False,
    ) -> None:
        check_time_step(time_step)
        frame, xy = locate_stations(stations)
        self._stations, self._xy = len(xy), np.vstack([xy, locate_targets(targets, frame)])
        self._longest = MAX_STATE // len(xy)
        if not 0 <= delay <= (self._longest - 1) * time_step:
            raise InputError(
                f"With {len(xy)} stations at this rate the delay can be from 0 to "
                f"{(self._longest - 1) * time_step:g} s, not {delay:g}."
            )
        self._time_step, self._lag = time_step, round(delay / time_step)
        self._count, self._random = count, np.random.default_rng(seed)
        self._nearness = None if stationary else nearness(xy, self._xy)
        self._recent: deque[FloatArray] = deque(maxlen=self._longest)
        self._last, self._repeats = np.full(len(xy), np.nan), np.zeros(len(xy))
        self._pushed = 0
        self.retune(model)

    def retune(self, model: WaveModel) -> None:
        """Go on with another model. Realisations start afresh; the recent samples are kept."""
        if not model.noise_sd:
            # Weights that counted on an empty part of the spectrum would magnify any noise there.
            emptiest = float(model.spectrum.at(0.4 / self._time_step)) / (2 * self._time_step)
            lacking = _ASSUMED_NOISE**2 * model.spectrum.variance - emptiest
            model = replace(model, noise_sd=math.sqrt(max(lacking, 0)))
        wave, stations = model.sampled(self._xy, self._time_step), self._stations
        behind = wave.arrivals.max() - wave.arrivals[:stations].min() + MEMORY
        length = min(self._longest, self._lag + 1 + math.ceil(behind / self._time_step))
        self._filter = WaveFilter(wave, stations, length, self._lag, self._count, self._random)
        self._kept = retention(model, self._time_step, stations)
        self._intensity = Intensity(np.zeros(stations), np.zeros(stations), np.zeros(1))
        for sample in self._recent:
            self._estimate(sample)

    def push(self, sample: ArrayLike) -> Estimate:
        """Take each station's acceleration in m/s², free of any offset; NaN or None in a gap.

        A station that repeats one value for a second, while others move, counts as dead.
        """
        values = as_sample(sample, self._stations)
        self._repeats = np.where(values == self._last, self._repeats + 1, 0)
        self._last = values
        stuck = self._repeats * self._time_step >= _STUCK_SECONDS
        if stuck.any() and not (stuck | np.isnan(values)).all():
            values = np.where(stuck, np.nan, values)
        self._recent.append(values)
        self._pushed += 1
        return self._estimate(values)

    def _estimate(self, values: FloatArray) -> Estimate:
        step, scale = self._filter.push(values), np.ones(1)
        if self._nearness is not None:
            evidence = Intensity.of(step, self._filter.prior_variance, np.isnan(values).all())
            self._intensity = self._intensity.followed_by(evidence, self._kept)
            scale = self._intensity.above_noise(self._nearness, step.variance, self._filter.noise)
        drawn, first = step.mean + step.deviations.T * np.sqrt(scale), self._stations
        time = (self._pushed - 1 - self._lag) * self._time_step
        return Estimate(time, step.mean[first:], (step.variance * scale)[first:], drawn[:, first:])
