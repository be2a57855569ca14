"""How strong the motion is, here and now, beside the model's average.

An earthquake is not stationary. The kriging weights do not depend on its strength, but the
variance does. So the variance is scaled by the ratio of the stations' squared misfits to what the
model expects of them, averaged over a short time and with more weight on the nearer stations.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from geosettle._types import BoolArray, FloatArray
from geosettle.shaking.estimation.wave_filter import Noise, WaveStep
from geosettle.shaking.layout import spacing_of
from geosettle.shaking.wave.model import WaveModel

# Where the stations imply one another exactly, their misfits say nothing, and the records speak.
_RECORD_SHARE = 1e-3


class Intensity(NamedTuple):
    """Running means, for each station, of the squares `seen` and of those `expected`.

    `silence` is the running share of the time in which no station recorded.
    """

    seen: FloatArray
    expected: FloatArray
    silence: FloatArray

    @classmethod
    def of(cls, step: WaveStep, prior_variance: float, silent: BoolArray | np.bool_) -> "Intensity":
        """The evidence of single samples."""
        own = (..., slice(step.misfit.shape[-1]))
        known = np.maximum(prior_variance - step.variance[own], 0)
        return cls(
            step.misfit**2 + _RECORD_SHARE * step.mean[own] ** 2 + 1e-12 * prior_variance,
            step.misfit_variance + _RECORD_SHARE * known + 1e-12 * prior_variance,
            np.asarray(silent, dtype=np.float64)[..., None],
        )

    def followed_by(self, new: "Intensity", kept: float) -> "Intensity":
        """The running means after one more sample."""
        return Intensity(*(kept * a + (1 - kept) * b for a, b in zip(self, new, strict=True)))

    def smoothed(self, kept: float) -> "Intensity":
        """Means that look both ways along a whole record."""

        def both_ways(values: FloatArray, kept: float) -> FloatArray:
            # Two short passes each way leak less into the quiet before an onset than one long.
            for _ in range(4):
                values = lfilter([1 - kept], [1, -kept], values, axis=0)[::-1]
            return values

        silence = both_ways(self.silence, kept**2)
        # Within an outage a short mean would rest on the few samples at its edges.
        seen, expected = (
            both_ways(values, kept**2) + silence * both_ways(values, kept**0.5)
            for values in (self.seen, self.expected)
        )
        return Intensity(seen, expected, silence)

    def scale(self, nearness: FloatArray) -> FloatArray:
        """The factor on the variance, at places that have this `nearness` (stations, places)."""
        ratio = (self.seen @ nearness) / (self.expected @ nearness)
        # With every station down, nothing shows that the ground is still quiet.
        return ratio + self.silence * np.maximum(1 - ratio, 0)

    def above_noise(self, nearness: FloatArray, variance: FloatArray, noise: Noise) -> FloatArray:
        """As `scale`, but never so low that the `variance` would leave no room for the noise.

        Noise does not fade with the motion. But it cannot be more than the misfits show.
        """
        shown = (self.seen @ nearness) / (noise.in_misfits @ nearness)
        floor = np.minimum(noise.variance, shown) * noise.in_errors
        share = np.divide(floor, variance, out=np.ones_like(floor), where=variance > floor)
        return np.maximum(self.scale(nearness), share)


def nearness(stations: FloatArray, places: FloatArray) -> FloatArray:
    """Weights (stations, places) that fall with the square of distance, beyond a spacing or so."""
    if len(stations) == 1:
        return np.ones((1, len(places)))
    return 1 / (1 + cdist(stations, places, "sqeuclidean") / spacing_of(stations) ** 2)


def retention(model: WaveModel, time_step: float, stations: int) -> float:
    """The share of a running mean that lasts one sample. Narrow spectra need longer means."""
    seconds = max(0.25, 8 * model.spectrum.memory / np.sqrt(stations), 10 * time_step)
    return float(np.exp(-time_step / seconds))
