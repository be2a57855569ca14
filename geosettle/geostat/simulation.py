"""Conditional simulation: whole maps drawn from a kriged posterior.

With k(x) a place's correlations with the sensors and R theirs with each other, the covariance of
a `Surface` is that of a simple-kriging residual, plus a positive part of low rank:

    sill ρ - uᵀAu' = sill (ρ - kᵀR⁻¹k') + uᵀBu',        B = sill R⁻¹ - A = LLᵀ

So from an unconditional field z of variance one, and white noise ξ, a realisation is

    √sill z(x) + u(x)ᵀ (α + Lξ - √sill R⁻¹ z(sensors))

and costs one FFT and one kriging of the mean.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid, Tile
from geosettle.geostat.kriging import Surface
from geosettle.geostat.off_grid import JointField
from geosettle.geostat.threads import single_threaded_blas, threaded_map

_BATCH_VALUES = 1 << 24
_MOST_IN_BATCH = 64
_FEATURE_VALUES = 1 << 18
_MOST_DISTORTION = 0.05


class Simulator:
    """Draws a posterior on a grid, which may be in any CRS. Cells outside its mask are NaN."""

    def __init__(self, surface: Surface, grid: Grid, frame: Frame) -> None:
        self._surface, self._grid, self._frame = surface, grid, frame
        self._mask = grid.mask()
        if not self._mask.any():
            raise InputError(
                "No cell has its centre on the site. Use smaller cells, or check the boundary."
            )
        rows, columns = (np.flatnonzero(self._mask.any(axis=axis)) for axis in (1, 0))
        self._window = window = Tile(rows[0], columns[0], np.ptp(rows) + 1, np.ptp(columns) + 1)
        network = surface.network
        sensors = np.column_stack(grid.index(frame.unproject(network.xy, grid.crs))) - window[:2]
        steps = _steps(grid, frame, window)
        with single_threaded_blas():
            self._field = JointField(network.correlation, window[2:], steps, sensors)
            self._inverse = network._inverse
            self._root = _low_rank_root(surface, self._inverse)

    def batches(self, seed: int, count: int, threads: int | None = None) -> Iterator[np.ndarray]:
        """`count` realisations, a few at a time, as Float32 (realisations, rows, columns).

        Each depends on the seed and its own number alone, so a longer run extends a shorter one.
        """
        size = int(np.clip(_BATCH_VALUES // self._mask.size, 1, _MOST_IN_BATCH))
        for start in range(0, count, size):
            numbers = range(start, min(start + size, count))
            maps = np.empty((len(numbers), *self._mask.shape), np.float32)
            maps.fill(np.nan)
            jobs = zip(numbers, maps, strict=True)
            weights = np.stack(list(threaded_map(partial(self._draw, seed), jobs, threads)))
            for _ in threaded_map(
                partial(self._condition, maps, weights), self._grid.tiles(), threads
            ):
                pass
            yield maps

    def _draw(self, seed: int, job: tuple[int, np.ndarray]) -> FloatArray:
        """Fill a map with the unconditional field, and give the weights that condition it."""
        number, out = job
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        cells, sensors = self._field.draw(random)
        sd, window = np.sqrt(self._surface.sill), self._window.slices
        np.multiply(cells, sd, out=out[window], where=self._mask[window])
        weights = self._surface.weights + self._root @ random.standard_normal(len(self._root))
        weights[: len(sensors)] -= sd * (self._inverse @ sensors)
        return weights

    def _condition(self, maps: np.ndarray, weights: FloatArray, tile: Tile) -> None:
        mask = self._mask[tile.slices]
        xy = self._frame.metres(self._grid.centres(tile)[mask], self._grid.crs)
        rows, columns = np.nonzero(mask)
        block, step = maps[:, *tile.slices], max(256, _FEATURE_VALUES // weights.shape[1])
        for start in range(0, len(xy), step):
            part = slice(start, start + step)
            block[:, rows[part], columns[part]] += weights @ self._surface.network.features(
                xy[part]
            )


def _low_rank_root(surface: Surface, inverse: FloatArray) -> FloatArray:
    """L, as the symmetric root, which unlike the eigenvectors is the same on every machine."""
    positive = -surface.reduction
    positive[: len(inverse), : len(inverse)] += surface.sill * inverse
    values, vectors = linalg.eigh(positive)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _steps(grid: Grid, frame: Frame, window: Tile) -> FloatArray:
    """The frame's metres in one row and in one column, at the middle of a window."""
    found = []
    for down, across in ((0.5, 0.5), (0, 0), (0, 1), (1, 0), (1, 1)):
        row = window.row + int(down * (window.height - 1))
        column = window.column + int(across * (window.width - 1))
        xy = frame.metres(grid.centres(Tile(row, column, 2, 2)).reshape(4, 2), grid.crs)
        found.append(xy[[2, 1]] - xy[0])
    middle, *corners = found
    # A turn changes no distance, so only the stretches count.
    if not np.isfinite(found).all() or (
        np.abs(np.linalg.svdvals(np.linalg.solve(middle, corners)) - 1).max() > _MOST_DISTORTION
    ):
        raise InputError(
            f"The cells' size on the ground changes by more than {_MOST_DISTORTION:.0%} across "
            "the map, which is too much to simulate on. Use a grid in a local projected CRS."
        )
    return middle
