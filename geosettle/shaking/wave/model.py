"""A plane wave that loses coherency as it crosses the site."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.shaking.wave.spectrum import Spectrum

FLOOR = 1e-6
"""The share of the variance that is white noise at each place, which keeps matrices regular."""

_LONGEST_TRANSFORM = 2**18


@dataclass(frozen=True)
class WaveModel:
    """The cross-spectrum of acceleration at two places that lie a vector r apart.

    S(r, f) = S(f) exp(-2πi f p·r) (1 - ν) exp(-(α f |r| / c)^μ - |r| / L - (2π f σ r⊥)² / 2)

    Here r⊥ is the part of r across the wave's path. Sato and Imabayashi's model is the default but
    for α, and Kiyono and Suzuki's has α = 0.

    Attributes
    ----------
    spectrum : S(f).
    velocity : the apparent velocity c in m/s; the slowness p has length 1/c. It may be infinite.
    azimuth : where the wave travels to, in degrees clockwise from grid north.
    coherency_loss : α, the loss of coherency in one wavelength.
    exponent : μ, up to 2.
    correlation_length : L in metres, a loss that is the same at every frequency.
    nugget : ν, the share of the motion that no two places have in common.
    scatter : σ in s/m, the standard deviation of the slowness across the wave's path.
    noise_sd : white noise in m/s² that each place has beside the wave, however strong that is.
    """

    spectrum: Spectrum
    _: KW_ONLY
    velocity: float
    azimuth: float = 90.0
    coherency_loss: float = 0.0
    exponent: float = 1.0
    correlation_length: float = math.inf
    nugget: float = 0.0
    scatter: float = 0.0
    noise_sd: float = 0.0

    def __post_init__(self) -> None:
        limits = {
            "velocity": (self.velocity > 0, "positive"),
            "azimuth": (math.isfinite(self.azimuth), "finite"),
            "coherency_loss": (0 <= self.coherency_loss < math.inf, "zero or more"),
            "exponent": (0 < self.exponent <= 2, "above 0 and at most 2"),
            "correlation_length": (self.correlation_length > 0, "positive"),
            "nugget": (0 <= self.nugget <= 1, "from 0 to 1"),
            "scatter": (0 <= self.scatter < math.inf, "zero or more"),
            "noise_sd": (0 <= self.noise_sd < math.inf, "zero or more"),
        }
        for name, (sound, rule) in limits.items():
            if not sound:
                raise InputError(f"The {name} must be {rule}, not {getattr(self, name):g}.")

    @property
    def heading(self) -> FloatArray:
        """The unit vector, east and north, along which the wave travels."""
        angle = math.radians(self.azimuth)
        return np.array([math.sin(angle), math.cos(angle)])

    @property
    def slowness(self) -> FloatArray:
        """The delay for each metre east and each metre north."""
        return self.heading / self.velocity

    def coherency(self, offset: ArrayLike, frequency: ArrayLike) -> FloatArray:
        """The wave's lagged coherency at offsets (..., 2) in metres and at frequencies in Hz."""
        east, north = np.moveaxis(np.asarray(offset, dtype=np.float64), -1, 0)
        hertz, metres = np.asarray(frequency), np.hypot(east, north)
        apart = metres >= SAME_PLACE
        loss = (self.coherency_loss / self.velocity * hertz * (metres * apart)) ** self.exponent
        if self.scatter:
            across = (east * self.heading[1] - north * self.heading[0]) * apart
            loss = loss + (2 * np.pi * self.scatter * hertz * across) ** 2 / 2
        level = np.where(apart, (1 - self.nugget) * np.exp(-metres / self.correlation_length), 1)
        return level * np.exp(-loss)

    def sampled(self, xy: FloatArray, time_step: float) -> "SampledWave":
        """The wave at these positions, with arrivals counted from the first one's."""
        return SampledWave(self, time_step, xy, (xy - xy[0]) @ self.slowness)


@dataclass(frozen=True, eq=False)
class SampledWave:
    """The wave and the noise together, as samples `time_step` apart show them.

    The places `xy` are in metres, and `arrivals` are the times at which the wave reaches them.
    """

    model: WaveModel
    time_step: float
    xy: FloatArray
    arrivals: FloatArray

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: slice | IntArray) -> "SampledWave":
        return replace(self, xy=self.xy[rows], arrivals=self.arrivals[rows])

    def in_wave_time(self) -> tuple["SampledWave", IntArray]:
        """The wave with the places' clocks set back by whole samples, and those samples.

        It then reaches all of them within one sample, however wide the array is.
        """
        shifts = np.rint(self.arrivals / self.time_step).astype(np.intp)
        return replace(self, arrivals=self.arrivals - shifts * self.time_step), shifts

    def power(self, hertz: FloatArray) -> FloatArray:
        """The spectrum, scaled so that its inverse FFT is the covariance."""
        return self.model.spectrum.at(hertz) / (2 * self.time_step) + self.model.noise_sd**2

    def coherency(self, offset: FloatArray, hertz: FloatArray) -> FloatArray:
        """The wave's coherency, less what the noise takes from it."""
        power = np.maximum(self.power(hertz), np.finfo(float).tiny)
        shared = (1 - self.model.noise_sd**2 / power) * self.model.coherency(offset, hertz)
        return np.where(np.linalg.norm(offset, axis=-1) < SAME_PLACE, 1.0, shared)

    def transform_size(self, lags: int = 0) -> int:
        """An FFT length beside which the delays and the field's memory are short."""
        crossing, step = float(np.ptp(self.arrivals)), self.time_step
        needed = max(2048, 20 / step, 8 * crossing / step, 4 * lags)
        if needed > _LONGEST_TRANSFORM:
            raise InputError(
                f"A wave that takes {crossing:,.1f} s to cross these points cannot be followed in "
                f"steps of {step:g} s. Check their CRS, the velocity and the time step."
            )
        return 2 ** math.ceil(math.log2(needed))

    def covariances(self, others: int, lags: IntArray) -> FloatArray:
        """cov(zᵢ(t + lag), zⱼ(t)) as (lags, i, j), for each place i and the first `others` as j."""
        size, step = self.transform_size(int(np.abs(lags).max())), self.time_step
        frequencies = fft.rfftfreq(size, step)
        power = self.power(frequencies)
        if not (floor := FLOOR * fft.irfft(power, size)[0]):
            raise InputError(f"The spectrum has no power that a step of {step:g} s can show.")
        ahead = np.exp(2j * np.pi * frequencies * self.arrivals[:others, None]) * power
        result = np.empty((len(lags), len(self), others))
        for row, (xy, arrival) in enumerate(zip(self.xy, self.arrivals, strict=True)):
            offsets = xy - self.xy[:others]
            cross = ahead * np.exp(-2j * np.pi * frequencies * arrival)
            cross *= self.coherency(offsets[:, None], frequencies)
            cross[np.hypot(*offsets.T) < SAME_PLACE] += floor
            result[:, row] = fft.irfft(cross, size)[:, lags].T
        return result

    def window_covariance(self, length: int) -> FloatArray:
        """The block Toeplitz covariance of `length` samples at every place, the oldest first."""
        by_lag = self.covariances(len(self), np.arange(1 - length, length))
        steps = np.arange(length)
        blocks = by_lag[steps[:, None] - steps + length - 1]
        return blocks.transpose(0, 2, 1, 3).reshape(length * len(self), -1)
