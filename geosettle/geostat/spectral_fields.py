"""Random fields at any points as a sum of cosines, as in Rungbanaphan (2010)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import Correlation, Kernel
from geosettle.geostat.random_fields import SMOOTHNESS, Seed, as_correlation, in_lengths

_MAX_WAVES = 10_000_000
_BLOCK = 2**23


class SpectralField:
    """X(x) = Σ √(2 S(ω) Δω) cos(ω·x + φ), over a regular grid of wavenumbers with random phases.

    In d dimensions, with κ² = 2ν and ω counted per correlation length, a Matérn kernel has
    S(ω) = Γ(ν + d/2) κ^2ν / (Γ(ν) π^(d/2) (κ² + ω²)^(ν + d/2)).
    What lies beyond the cut-off is lost, so the field is smoother than the kernel and its
    `variance` is under one. `GridField` has no such loss.

    Parameters
    ----------
    correlation : a kernel, or a `Correlation` with anisotropy and a nugget.
    points : positions in metres, (n,) or (n, 1 to 3).
    cutoff : the share of S(0) at which each axis of wavenumbers ends. The default is the
        thesis's: 0.0025 on a line, and otherwise 0.005.
    intervals : the wavenumbers along each axis; by default the thesis's 200, or 50 in 3-D.

    Examples
    --------
    >>> from geosettle.geostat.covariance import Exponential
    >>> field = SpectralField(Exponential(10.0), [[0, 0], [5, 0], [0, 20]])
    >>> field.draw(1, count=4).shape, round(field.variance, 3)
    ((4, 3), 0.846)
    """

    def __init__(
        self,
        correlation: Kernel | Correlation,
        points: ArrayLike,
        *,
        cutoff: float | None = None,
        intervals: int | None = None,
    ) -> None:
        correlation = as_correlation(correlation)
        places = np.asarray(points, dtype=np.float64)
        places = places[:, None] if places.ndim == 1 else places
        if places.ndim != 2 or not places.size or places.shape[1] > 3:
            raise InputError("The points must have a row each, of one to three coordinates.")
        if not np.isfinite(places).all():
            raise InputError("Every point must have finite coordinates.")
        if correlation.kernel.name not in SMOOTHNESS:
            raise InputError(f"The spectrum of the {correlation.kernel.name} kernel is not known.")
        dimensions = places.shape[1]
        cutoff = (0.0025 if dimensions == 1 else 0.005) if cutoff is None else cutoff
        intervals = (50 if dimensions == 3 else 200) if intervals is None else intervals
        if not 0 < cutoff < 1:
            raise InputError(f"The cut-off is a share between 0 and 1, not {cutoff:g}.")
        if intervals < 2 or intervals**dimensions > _MAX_WAVES:
            raise InputError(f"The intervals must make from 2 to {_MAX_WAVES:,} waves.")

        smoothness = SMOOTHNESS[correlation.kernel.name]
        exponent = smoothness + dimensions / 2
        highest = math.sqrt(2 * smoothness * (cutoff ** (-1 / exponent) - 1))
        step = 2 * highest / intervals
        along = step * (np.arange(intervals) + 0.5) - highest
        self._waves = np.stack(np.meshgrid(*[along] * dimensions)).reshape(dimensions, -1)
        power = (1 + (self._waves**2).sum(axis=0) / (2 * smoothness)) ** -exponent
        power *= math.gamma(exponent) / math.gamma(smoothness)
        power *= (step / math.sqrt(2 * math.pi * smoothness)) ** dimensions
        self._power = power * (1 - correlation.nugget)
        self._nugget = correlation.nugget
        self.variance = float(self._power.sum() + self._nugget)

        self._places = in_lengths(correlation, places - places[0])
        if dimensions == 1:
            self._places = np.linalg.norm(self._places, axis=1)[:, None] * np.sign(
                places - places[0]
            )
        # Evenly spaced wavenumbers make a field that repeats, with its sign changed.
        span = np.ptp(self._places, axis=0).max() + 5
        if span > 2 * math.pi / step:
            raise InputError(
                f"With {intervals} intervals the field would repeat among these points. Use "
                f"{math.ceil(span * highest / math.pi)} intervals or more, or a higher cut-off."
            )
        small = len(places) * len(power) <= _BLOCK
        self._kept = list(self._bases()) if small else None

    def draw(self, seed: Seed, count: int | None = None) -> FloatArray:
        """One realisation (points,), or `count` of them (count, points)."""
        random = np.random.default_rng(seed)
        fields = np.empty((1 if count is None else count, len(self._places)))
        batch = max(1, _BLOCK // (4 * len(self._power)))
        for rows in (fields[low : low + batch] for low in range(0, len(fields), batch)):
            # Single precision is several times faster, and its error is far below the cut-off's.
            phases = random.random((len(rows), len(self._power)), np.float32) * (2 * math.pi)
            cos, sin = np.cos(phases), np.sin(phases)
            rows[:] = np.hstack([cos @ c - sin @ s for c, s in self._kept or self._bases()])
        if self._nugget:
            fields += math.sqrt(self._nugget) * random.standard_normal(fields.shape)
        return fields[0] if count is None else fields

    def _bases(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each wave's cosine and sine at the points, times its amplitude, a block at a time."""
        amplitude = np.sqrt(2 * self._power, dtype=np.float32)[:, None]
        size = max(1, _BLOCK // (4 * len(self._power)))
        for low in range(0, len(self._places), size):
            angles = (self._waves.T @ self._places[low : low + size].T).astype(np.float32)
            yield amplitude * np.cos(angles), amplitude * np.sin(angles)
