"""A plane wave that loses coherency as it crosses the site."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.shaking.spectrum import Spectrum

FLOOR = 1e-6
"""The share of the variance that is white noise at each place, which keeps matrices regular."""

_LONGEST_TRANSFORM = 2**18


@dataclass(frozen=True, eq=False)
class Places:
    """Positions in metres, and the time at which the wave reaches each."""

    xy: FloatArray
    arrivals: FloatArray

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: slice | IntArray) -> "Places":
        return Places(self.xy[rows], self.arrivals[rows])

    def in_wave_time(self, time_step: float) -> tuple["Places", IntArray]:
        """These places with their clocks set back by whole samples, and those samples.

        The wave then reaches all of them within one sample, however wide the array is.
        """
        shifts = np.rint(self.arrivals / time_step).astype(np.intp)
        return Places(self.xy, self.arrivals - shifts * time_step), shifts


@dataclass(frozen=True)
class WaveModel:
    """The cross-spectrum of acceleration at two places that lie a vector r apart.

    S(r, f) = S(f) exp(-2πi f p·r) (1 - ν) exp(-(α f |r| / c)^μ - |r| / L)

    Sato and Imabayashi's model has ν = 0, μ = 1 and L infinite. Kiyono and Suzuki's has α = 0.

    Attributes
    ----------
    spectrum : S(f).
    velocity : the apparent velocity c in m/s; the slowness p has length 1/c. It may be infinite.
    azimuth : where the wave travels to, in degrees clockwise from grid north.
    coherency_loss : α, the loss of coherency in one wavelength.
    exponent : μ, up to 2.
    correlation_length : L in metres, a loss that is the same at every frequency.
    nugget : ν, the share of the motion that no two places have in common.
    """

    spectrum: Spectrum
    _: KW_ONLY
    velocity: float
    azimuth: float = 90.0
    coherency_loss: float = 0.0
    exponent: float = 1.0
    correlation_length: float = math.inf
    nugget: float = 0.0

    def __post_init__(self) -> None:
        limits = {
            "velocity": (self.velocity > 0, "positive"),
            "azimuth": (math.isfinite(self.azimuth), "finite"),
            "coherency_loss": (0 <= self.coherency_loss < math.inf, "zero or more"),
            "exponent": (0 < self.exponent <= 2, "above 0 and at most 2"),
            "correlation_length": (self.correlation_length > 0, "positive"),
            "nugget": (0 <= self.nugget <= 1, "from 0 to 1"),
        }
        for name, (sound, rule) in limits.items():
            if not sound:
                raise InputError(f"The {name} must be {rule}, not {getattr(self, name):g}.")

    @property
    def slowness(self) -> FloatArray:
        """The delay for each metre east and each metre north."""
        angle = math.radians(self.azimuth)
        return np.array([math.sin(angle), math.cos(angle)]) / self.velocity

    def coherency(self, distance: ArrayLike, frequency: ArrayLike) -> FloatArray:
        """The lagged coherency at distances in metres and frequencies in Hz, which broadcast."""
        metres = np.asarray(distance, dtype=np.float64)
        metres = np.where(metres < SAME_PLACE, 0.0, metres)
        loss = self.coherency_loss / self.velocity * np.asarray(frequency) * metres
        level = (1 - self.nugget * (metres > 0)) * np.exp(-metres / self.correlation_length)
        return level * np.exp(-(loss**self.exponent))


def place(model: WaveModel, xy: FloatArray) -> Places:
    """Positions in metres, with arrivals counted from the first one's."""
    return Places(xy, (xy - xy[0]) @ model.slowness)


def transform_size(places: Places, time_step: float, lags: int = 0) -> int:
    """An FFT length beside which the delays and the field's memory are short."""
    crossing = float(np.ptp(places.arrivals))
    needed = max(2048, 20 / time_step, 8 * crossing / time_step, 4 * lags)
    if needed > _LONGEST_TRANSFORM:
        raise InputError(
            f"A wave that takes {crossing:,.1f} s to cross these points cannot be followed in "
            f"steps of {time_step:g} s. Check their CRS, the velocity and the time step."
        )
    return 2 ** math.ceil(math.log2(needed))


def covariances(
    model: WaveModel, places: Places, others: int, time_step: float, lags: IntArray
) -> FloatArray:
    """cov(zᵢ(t + lag), zⱼ(t)) as (lags, i, j), for every place i and the first `others` as j."""
    size = transform_size(places, time_step, int(np.abs(lags).max()))
    frequencies, power = model.spectrum.sampled(size, time_step)
    floor = FLOOR * fft.irfft(power, size)[0]
    distances = cdist(places.xy, places.xy[:others])
    ahead = np.exp(2j * np.pi * frequencies * places.arrivals[:others, None]) * power
    result = np.empty((len(lags), len(places), others))
    for row, (distance, arrival) in enumerate(zip(distances, places.arrivals, strict=True)):
        cross = ahead * np.exp(-2j * np.pi * frequencies * arrival)
        cross *= model.coherency(distance[:, None], frequencies)
        cross[distance < SAME_PLACE] += floor
        result[:, row] = fft.irfft(cross, size)[:, lags].T
    return result


def window_covariance(
    model: WaveModel, places: Places, time_step: float, length: int
) -> FloatArray:
    """The block Toeplitz covariance of `length` samples at every place, the oldest first."""
    by_lag = covariances(model, places, len(places), time_step, np.arange(1 - length, length))
    steps = np.arange(length)
    blocks = by_lag[steps[:, None] - steps + length - 1]
    return blocks.transpose(0, 2, 1, 3).reshape(length * len(places), -1)
