"""Taking the noise out of readings, and no more than the noise.

Both filters work on the eigenvectors of a random walk's covariance in time, with eigenvalues λ.

In space, mode m of the points has the covariance s_m R + w_m I, by maximum likelihood. The noise is
the part of w_m that the quickest modes have too, and a Wiener filter takes it out.

In time, a row is a random walk, a rate that wanders, and white noise, which neighbours may share.
Its spectrum is σ² (1 + a λ + b λ²). Each pair (a, b) of a grid gives a Wiener filter, and they
are averaged by their likelihood (Whittle 1953).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from geosettle._types import FloatArray
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future.record import seasons

_FEWEST_POINTS = 5


@dataclass(frozen=True)
class Noise:
    """The `noise` in each value, its `sd` by row, and the share of each mode that was `taken`."""

    noise: FloatArray
    sd: FloatArray
    taken: FloatArray


@dataclass(frozen=True)
class Smoother:
    """`lines` and `modes` are orthonormal columns. `spectra` (modes, filters) count in σ²."""

    lines: FloatArray
    modes: FloatArray
    spectra: FloatArray

    @classmethod
    def of(cls, days: FloatArray) -> "Smoother":
        time = (days - days[0]) / np.median(np.diff(days))
        # A level, a steady rate, the quick start under a load and a yearly wave are never noise.
        shapes = np.column_stack([time**0, time / time[-1], np.log1p(2 * time), seasons(days)])
        lines = linalg.orth(shapes[:, : max(2, len(days) // 3)], rcond=1e-6)
        free = linalg.null_space(lines.T)
        values, vectors = np.linalg.eigh(free.T @ np.minimum(time[:, None], time) @ free)
        values, vectors = values[::-1, None], vectors[:, ::-1]
        a, b = np.meshgrid(np.geomspace(1e-3, 100, 8), np.geomspace(1e-6, 100, 8))
        return cls(lines, free @ vectors, 1 + a.ravel() * values + b.ravel() * values**2)

    def own_noise(
        self, values: FloatArray, covariance: FloatArray, nugget: float
    ) -> tuple[FloatArray, float, float]:
        """What no neighbour shares, its variance, and the share of that which stays in."""
        count, modes = len(values), np.hstack([self.lines, self.modes])
        if count < _FEWEST_POINTS or not self.modes.size:
            return np.zeros(values.shape), 0.0, 1.0
        centred = covariance - covariance.mean(axis=0)
        centred = (centred - centred.mean(axis=1)[:, None]).astype(np.float32)
        sizes, patterns = linalg.eigh(centred, driver="evd", check_finite=False)
        sizes, patterns = np.maximum(sizes[1:, None] - nugget, 1e-9), patterns[:, 1:]
        amounts = patterns.T @ ((values - values.mean(axis=0)) @ modes).astype(np.float32)
        squares = amounts.astype(np.float64) ** 2 + 1e-30
        sills, white = np.mean(squares / sizes, axis=0), np.median(squares[: count // 2], axis=0)
        sills = np.minimum(sills, squares.mean(axis=0) / sizes.mean())
        for _ in range(12):
            inverse = 1 / (sills * sizes + white)
            excess = squares * inverse**2
            sills *= (sizes.T @ excess)[0] / (sizes.T @ inverse)[0]
            white *= excess.sum(axis=0) / inverse.sum(axis=0)
        # Real movement of single points is slow, so the noise is what is white in the quick modes.
        quick = slice(len(sills) // 2, None)
        variance = float(np.mean(white[quick]))
        taken = variance / (sills * sizes + np.maximum(white, variance))
        return patterns @ (amounts * taken) @ modes.T, variance, 1 - float(taken[:, quick].mean())

    def noise(self, values: FloatArray, share: FloatArray, constants: Constants) -> Noise:
        """`share` of each row was really read. The rows lean on what is usual among them."""
        amounts, count = values @ self.modes, len(self.spectra)
        squares = amounts**2 @ (1 / self.spectra) + 1e-20
        spread = share[:, None] * np.log(self.spectra).sum(axis=0)
        freedom = (share * count)[:, None]
        own = -(spread + freedom * np.log(squares)) / 2
        own -= own.max(axis=1, keepdims=True)
        usual = constants.pooled_points * own.sum(axis=0) / (len(own) + constants.pooled_points)
        weights = special.softmax(own + usual / 4, axis=1)
        each = np.exp(np.sum(weights * np.log(squares / np.maximum(freedom, 1)), axis=1))
        typical = np.median(each[share >= np.median(share)])
        lean = constants.noise_prior
        misfit = squares + lean * typical
        weights = special.softmax(usual / 4 - (spread + (freedom + lean) * np.log(misfit)) / 2, 1)
        sd = np.sqrt(np.sum(weights * misfit / (freedom + lean), axis=1))
        taken = weights @ (1 / self.spectra).T
        limit = constants.noise_limit * sd[:, None]
        noise = np.clip((amounts * taken) @ self.modes.T, -limit, limit)
        return Noise(noise, sd, taken)
