"""Stationary Gaussian fields on a regular grid, drawn exactly by circulant embedding.

A correlation that dies out within a short reach embeds in a torus only that much larger than the
grid, where the FFT diagonalises it (Dietrich and Newsam, 1997). A long one would need a torus many
times the grid. But a Matérn correlation of smoothness ν is a mixture of Gaussians,

    C(d) = E[exp(-d² / 2s²)],    ν s² ~ Gamma(ν),

so it splits at any scale s₀ into two valid correlations. The part with s < s₀ is short, and goes
to the FFT. The rest is so smooth that its values at a few Chebyshev nodes fix it everywhere.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike
from scipy import fft, interpolate, linalg
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import Correlation, Kernel

SMOOTHNESS = {"exponential": 0.5, "matern-3/2": 1.5, "matern-5/2": 2.5}
MAX_CELLS = 100_000_000

Seed = int | np.random.SeedSequence | np.random.Generator
Radial = Callable[[FloatArray], FloatArray]

_NEGLIGIBLE = 1e-8
_REACH_IN_SCALES = 6.0
_TORUS_CELLS = 2**25
_NODE_BUDGETS = (1600, 4100)


def in_lengths(correlation: Kernel | Correlation, vectors: FloatArray) -> FloatArray:
    """Vectors (n, 1 to 3) in the coordinates where the correlation has length one all round.

    Anisotropy acts on x and y. A third coordinate keeps the kernel's own length.
    """
    correlation = as_correlation(correlation)
    full = np.pad(vectors, [(0, 0), (0, max(0, 2 - vectors.shape[1]))])
    return np.hstack([correlation.scaled(full[:, :2]), full[:, 2:] / correlation.kernel.length])


def as_correlation(correlation: Kernel | Correlation) -> Correlation:
    """A checked `Correlation`, from one or from a bare kernel."""
    whole = Correlation(correlation) if isinstance(correlation, Kernel) else correlation
    if not (0 < whole.kernel.length < math.inf and 0 < whole.ratio < math.inf):
        raise InputError("The correlation length and the anisotropy ratio must be positive.")
    if not 0 <= whole.nugget <= 1:
        raise InputError(f"The nugget is a share from 0 to 1, not {whole.nugget:g}.")
    return whole


class GridField:
    """A field of mean zero and variance one on a grid: set up once, drawn many times.

    Parameters
    ----------
    correlation : a kernel, or a `Correlation` with anisotropy and a nugget.
    shape : the cells along each of one, two or three array axes.
    steps : the cell size in metres; or a size for each axis, which then run along x, y and z; or
        a row for each axis that holds the (x, y[, z]) of one step along it. A north-up raster has
        ``[[0, -cell], [cell, 0]]``.

    Attributes
    ----------
    error : about the largest difference between the draws' correlation and the one asked for.
        It is under 1e-6 unless memory limits the torus, as with extreme oblique anisotropy.

    Examples
    --------
    >>> from geosettle.geostat.covariance import Exponential
    >>> field = GridField(Exponential(30.0), (40, 50), 2.0)
    >>> field.draw(1).shape, field.error < 1e-6
    ((40, 50), True)
    """

    def __init__(
        self, correlation: Kernel | Correlation, shape: Sequence[int], steps: ArrayLike = 1.0
    ) -> None:
        correlation = as_correlation(correlation)
        self.shape = tuple(int(cells) for cells in shape)
        cells = np.array(self.shape)
        axes = in_lengths(correlation, _checked_steps(self.shape, steps))
        scale, reach = _plan(correlation.kernel, cells, axes)
        short, smooth = _split(correlation.kernel, scale)

        self._torus = tuple(fft.next_fast_len(int(size), real=True) for size in cells + reach)
        power = fft.rfftn(_wrapped(short, axes, reach, self._torus)).real
        self.error = _NEGLIGIBLE - 2 * float(power[power < 0].sum()) / math.prod(self._torus)
        power = power.clip(0) * (1 - correlation.nugget) + correlation.nugget
        # The real FFT counts each frequency twice, but for the two that are their own mirrors.
        power[..., 1 : (self._torus[-1] + 1) // 2] /= 2
        self._amplitude = np.sqrt(power / math.prod(self._torus))

        self._smooth = None
        if scale < math.inf:
            self._smooth = _SmoothPart(smooth, cells, axes, _nodes(cells, axes, scale))
            self.error += self._smooth.error
        self._shared_sd = math.sqrt(1 - correlation.nugget)

    def draw(self, seed: Seed) -> FloatArray:
        """One realisation. Pass one `numpy.random.Generator` again and again for a series."""
        random = np.random.default_rng(seed)
        noise = random.standard_normal((*self._amplitude.shape, 2)).view(np.complex128)[..., 0]
        noise *= self._amplitude
        for axis, cells in enumerate(self.shape[:-1]):
            noise = fft.ifft(noise, axis=axis, norm="forward", overwrite_x=True)
            noise = noise[(slice(None),) * axis + (slice(cells),)]
        field = fft.irfft(noise, self._torus[-1], norm="forward")[..., : self.shape[-1]].copy()
        if self._smooth is not None:
            field += self._shared_sd * self._smooth.draw(random)
        return field


class _SmoothPart:
    """A very smooth field, drawn at Chebyshev nodes and interpolated to the cells."""

    def __init__(self, smooth: Radial, cells: np.ndarray, axes: FloatArray, nodes: np.ndarray):
        places, self._spreads = zip(*map(_chebyshev, cells, nodes), strict=True)
        at_nodes = np.array(list(product(*places))) @ axes
        matrix = smooth(cdist(at_nodes, at_nodes))
        factor, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=1e-13, lower=True)
        self._root = np.tril(factor[:, :rank])[np.argsort(pivots)]

        probes = np.rint(np.random.default_rng(0).beta(0.5, 0.5, (200, len(cells))) * (cells - 1))
        weights = np.ones((len(probes), 1))
        for spread, index in zip(self._spreads, probes.T.astype(np.intp), strict=True):
            weights = (weights[:, :, None] * spread[index, None, :]).reshape(len(probes), -1)
        root, at_probes = weights @ self._root, probes @ axes
        self.error = float(np.abs(root @ root.T - smooth(cdist(at_probes, at_probes))).max())

    def draw(self, random: np.random.Generator) -> FloatArray:
        field = self._root @ random.standard_normal(self._root.shape[1])
        field = field.reshape([spread.shape[1] for spread in self._spreads])
        for spread in self._spreads:
            field = np.tensordot(field, spread, axes=(0, 1))
        return field


def _checked_steps(shape: tuple[int, ...], steps: ArrayLike) -> FloatArray:
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise InputError(f"A field has one to three axes of one cell or more, not {shape}.")
    if math.prod(shape) > MAX_CELLS:
        raise InputError(f"A field can have at most {MAX_CELLS:,} cells. Use larger cells.")
    vectors = np.asarray(steps, dtype=np.float64)
    if vectors.ndim < 2 and vectors.size in (1, len(shape)):
        vectors = np.eye(len(shape)) * vectors
    sound = vectors.ndim == 2 and len(vectors) == len(shape) and np.isfinite(vectors).all()
    if not sound or np.linalg.matrix_rank(vectors) < len(shape):
        raise InputError("The steps must give each axis a size, and a direction of its own.")
    return vectors


def _plan(kernel: Kernel, cells: np.ndarray, axes: FloatArray) -> tuple[float, np.ndarray]:
    """The scale of the split (infinite for none), and the short part's reach in cells."""
    cells_per_length = np.linalg.norm(np.linalg.pinv(axes), axis=0) * (cells > 1)
    distances = np.geomspace(0.1, 1000, 400)
    whole = distances[np.argmax(kernel.decay(distances.copy()) < _NEGLIGIBLE)]
    limit = max(_TORUS_CELLS, 2 ** len(cells) * cells.prod())
    scale, reach = math.inf, whole * cells_per_length
    for budget in _NODE_BUDGETS if kernel.name in SMOOTHNESS else ():
        extent = (cells * np.linalg.norm(axes, axis=1)).max()
        # Finer scales than these would shrink the torus no further.
        scales = extent * np.geomspace(0.03 if len(cells) == 1 else 0.001, 100, 200)
        finest = next(s for s in scales if _nodes(cells, axes, s).prod() <= budget)
        if _REACH_IN_SCALES * finest < whole:
            scale, reach = finest, _REACH_IN_SCALES * finest * cells_per_length
        if (cells + reach).prod() <= limit:
            break
    least = np.minimum(reach, cells - 1)
    while (cells + reach).prod() > limit and (reach > least).any():
        reach = np.maximum(least, 0.9 * reach)
    return scale, np.ceil(reach).astype(np.intp)


def _nodes(cells: np.ndarray, axes: FloatArray, scale: float) -> np.ndarray:
    """The Chebyshev nodes along each axis that follow a Gaussian of this scale to about 1e-7."""
    span = (cells - 1) * np.linalg.norm(axes, axis=1) / scale
    return np.minimum(cells, np.ceil(5 + 2 * np.sqrt(span) + 2.2 * span)).astype(np.intp)


def _chebyshev(cells: int, nodes: int) -> tuple[FloatArray, FloatArray]:
    """The nodes' fractional indices, and the matrix that takes values at them to the cells."""
    if nodes == cells:
        return np.arange(float(cells)), np.eye(cells)
    places = chebyshev.chebpts1(nodes)
    basis = chebyshev.chebvander(np.linspace(-1, 1, cells), nodes - 1)
    return (places + 1) * (cells - 1) / 2, basis @ linalg.inv(
        chebyshev.chebvander(places, nodes - 1)
    )


def _split(kernel: Kernel, scale: float) -> tuple[Radial, Radial]:
    """The short and the smooth part of a kernel, as functions of distance in lengths."""
    if scale == math.inf:
        return kernel.decay, np.zeros_like
    smoothness, reach = SMOOTHNESS[kernel.name], 8 * scale
    low, high = np.log(smoothness * scale**2), np.log(smoothness * scale**2 + 50)
    points, weights = legendre.leggauss(300)
    gamma = np.exp(low + (points + 1) * (high - low) / 2)
    weights *= (high - low) / 2 * gamma**smoothness * np.exp(-gamma) / math.gamma(smoothness)
    table = np.linspace(0, reach, 4000)
    spline = interpolate.CubicSpline(
        table, np.exp(-smoothness * table[:, None] ** 2 / (2 * gamma)) @ weights
    )

    def smooth(distance: FloatArray) -> FloatArray:
        values, near = kernel.decay(distance.copy()), distance < reach
        values[near] = spline(distance[near])
        return values

    return lambda distance: kernel.decay(distance.copy()) - smooth(distance), smooth


def _wrapped(
    radial: Radial, axes: FloatArray, reach: np.ndarray, torus: tuple[int, ...]
) -> FloatArray:
    """A correlation, cut off at `reach` cells, summed over its images on the torus."""
    wrapped = np.zeros(torus)
    rows = max(1, 2**20 // math.prod(torus[1:]))
    for behind in product((False, True), repeat=len(torus)):
        lags = [
            np.arange(-far, 0) if back else np.arange(far + 1)
            for back, far in zip(behind, reach, strict=True)
        ]
        for row in range(0, len(lags[0]), rows):
            block = np.ix_(lags[0][row : row + rows], *lags[1:])
            squares = sum(
                sum(lag * step for lag, step in zip(block, along, strict=True)) ** 2
                for along in axes.T
            )
            wrapped[block] += radial(np.sqrt(squares))
    return wrapped
