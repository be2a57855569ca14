"""A whole record through the filter, each estimate seeing the samples on both sides of it."""

import math
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.errors import InputError
from geosettle.records import MAX_VALUES, Records
from geosettle.shaking.estimation.intensity import Intensity, retention
from geosettle.shaking.estimation.stream import MEMORY
from geosettle.shaking.estimation.wave_filter import Noise, WaveFilter, WaveStep
from geosettle.shaking.wave.model import WaveModel

# Many stations make up for a short window, and the set-up grows with the cube of this.
_STATE = 1200


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The filter's steps in wave time. Place i's own first sample is row `starts[i]`."""

    steps: WaveStep
    intensity: Intensity
    noise: Noise
    starts: IntArray
    samples: int

    def on_the_clock(self, values: FloatArray) -> FloatArray:
        """An array (wave times, places, ...) at the records' own times."""
        spans = [slice(start, start + self.samples) for start in self.starts]
        return np.stack([values[span, place] for place, span in enumerate(spans)], axis=1)


def check_size(samples: int, places: int, count: int) -> None:
    """Refuse a mean, a variance and `count` realisations that are too large to hold."""
    if samples * places * (2 + count) > MAX_VALUES:
        raise InputError(
            f"The time histories would hold more than {MAX_VALUES:,} values. Use fewer targets "
            "or realisations, or shorter records."
        )


def smooth(
    model: WaveModel, records: Records, xy: FloatArray, count: int, seed: int, progress: Progress
) -> Smoothed:
    """Estimates at `xy`, which lists the stations and then the targets.

    Each place's clock is set back by the wave's delay, so a short window serves any array.
    """
    samples, stations = records.values.shape
    wave, shifts = model.sampled(xy, records.time_step).in_wave_time()
    if np.ptp(shifts) > max(samples, 1000):
        raise InputError(
            f"At {model.velocity:,.0f} m/s the wave takes {np.ptp(shifts) * records.time_step:,.0f}"
            " s to cross the stations and targets, which is longer than the records. Check their "
            "CRS, and that the velocity is in m/s."
        )
    starts = shifts.max() - shifts
    total = samples + int(starts.max())
    check_size(total, len(xy), count)
    lag = min(math.ceil(MEMORY / records.time_step), max(5, _STATE // (2 * stations)))
    if model.nugget == 1:  # No station informs another, and only its own gaps gain from a window.
        lag = 2
    follower = WaveFilter(wave, stations, 2 * lag + 1, lag, count, seed)
    lined = np.full((total + lag, stations), np.nan)
    for station, series in enumerate(records.values.T):
        lined[starts[station] : starts[station] + samples, station] = series

    arrays: dict[str, FloatArray] = {}
    for row, sample in enumerate(lined, start=-lag):
        step = follower.push(sample)
        if row == 0:
            arrays = {name: np.empty((total, *one.shape)) for name, one in vars(step).items()}
        for name, array in arrays.items():
            array[row] = getattr(step, name)
        if row % 500 == 0 and row >= 0:
            progress("Filtering", row, total)
    progress("Filtering", total, total)

    steps = WaveStep(**arrays)
    silent = np.isnan(np.fmax.reduce(lined[:total], axis=1))
    silent[: starts[:stations].min()] = silent[starts[:stations].max() + samples :] = False
    evidence = Intensity.of(steps, follower.prior_variance, silent)
    intensity = evidence.smoothed(retention(model, records.time_step, stations))
    return Smoothed(steps, intensity, follower.noise, starts, samples)
