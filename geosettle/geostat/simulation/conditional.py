"""Conditional simulation: whole maps drawn from a kriged posterior.

A realisation costs one FFT and one kriging of the mean, and no cells × cells matrix.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid, Tile
from geosettle.geostat.kriging import Surface, Terms
from geosettle.geostat.parallel.threads import single_threaded_blas, threaded_map
from geosettle.geostat.patches import PatchedSurface, Patches, Piece
from geosettle.geostat.simulation.conditioning import Conditioner
from geosettle.geostat.simulation.off_grid import JointField

_BATCH_VALUES = 1 << 24
_MOST_IN_BATCH = 64
_FEATURE_VALUES = 1 << 18
_MOST_DISTORTION = 0.05


class Simulator:
    """Draws a posterior's error on a grid, which may be in any CRS.

    The error is the departure from the mean, times any `scale`. Cells outside the mask are NaN.
    Simulators of different `stream`s are independent, for the same seed.
    """

    def __init__(
        self,
        surface: Surface | PatchedSurface,
        grid: Grid,
        frame: Frame,
        scale: Terms | None = None,
        threads: int | None = None,
        stream: int = 0,
    ) -> None:
        if isinstance(surface, Surface):
            xy, whole = surface.network.xy, Piece.of(surface)
            surface = PatchedSurface(Patches(xy, len(xy), len(xy)), lambda _: whole)
        self._scale, self._stream = scale, (stream,) if stream else ()
        self._layout, self._grid, self._frame = surface.layout, grid, frame
        self._mask = grid.mask()
        if not self._mask.any():
            raise InputError(
                "No cell has its centre on the site. Use smaller cells, or check the boundary."
            )
        rows, columns = (np.flatnonzero(self._mask.any(axis=axis)).tolist() for axis in (1, 0))
        self._window = window = Tile(
            rows[0], columns[0], rows[-1] - rows[0] + 1, columns[-1] - columns[0] + 1
        )
        steps = _steps(grid, frame, window)
        self._tiles = [tile for tile in grid.tiles() if self._mask[tile.slices].any()]
        with single_threaded_blas():
            covering = (self._layout.cover(self._places(tile)) for tile in self._tiles)
            patches = list(dict.fromkeys(share[0] for shares in covering for share in shares))
            self._numbers = {patch: number for number, patch in enumerate(patches)}
            xy, members = self._sensors(patches)
            self._conditioner = Conditioner(
                members, len(xy), lambda number: surface.build(patches[number]), threads
            )
            sensors = np.column_stack(grid.index(frame.unproject(xy, grid.crs)))
            correlation = self._conditioner.networks[0].correlation
            self._field = JointField(correlation, window[2:], steps, sensors - window[:2])

    def batches(self, seed: int, count: int, threads: int | None = None) -> Iterator[np.ndarray]:
        """`count` realisations, a few at a time, as Float32 (realisations, rows, columns).

        Each depends on the seed and its own number alone, so a longer run extends a shorter one.
        """
        values = max(self._mask.size, self._conditioner.size)
        size = int(np.clip(_BATCH_VALUES // values, 1, _MOST_IN_BATCH))
        for start in range(0, count, size):
            yield self._batch(seed, range(start, min(start + size, count)), threads)

    def _sensors(self, patches: list[int]) -> tuple[FloatArray, list[IntArray]]:
        """The sensors of some patches, each once, and which of them are in each."""
        members = [self._layout.members(patch) for patch in patches]
        numbers, used = pd.factorize(np.concatenate(members))
        return self._layout.xy[used], np.split(numbers, np.cumsum([*map(len, members)])[:-1])

    def _batch(self, seed: int, numbers: range, threads: int | None) -> np.ndarray:
        maps = np.full((len(numbers), *self._mask.shape), np.nan, np.float32)
        drawn = threaded_map(partial(self._draw, seed), zip(numbers, maps, strict=True), threads)
        field, noise = (np.column_stack(part) for part in zip(*drawn, strict=True))
        with single_threaded_blas():
            weights = self._conditioner.weights(field, noise)
        list(threaded_map(partial(self._condition, maps, weights), self._tiles, threads))
        return maps

    def _draw(self, seed: int, job: tuple[int, np.ndarray]) -> tuple[FloatArray, FloatArray]:
        """Fill a map with the unconditional field. Gives it at the sensors, and white noise."""
        number, out = job
        random = np.random.default_rng(
            np.random.SeedSequence(seed, spawn_key=(number, *self._stream))
        )
        cells, sensors = self._field.draw(random)
        window = self._window.slices
        np.multiply(cells, self._conditioner.sd, out=out[window], where=self._mask[window])
        return sensors, random.standard_normal(self._conditioner.size)

    def _condition(self, maps: np.ndarray, weights: dict[int, FloatArray], tile: Tile) -> None:
        xy, block = self._places(tile), maps[:, *tile.slices]
        rows, columns = np.nonzero(self._mask[tile.slices])
        for patch, covered, share in self._layout.cover(xy):
            number = self._numbers[patch]
            network, own = self._conditioner.networks[number], weights[number].T
            step = max(256, _FEATURE_VALUES // own.shape[1])
            for start in range(0, len(covered), step):
                part = covered[start : start + step]
                kriged = share[start : start + step] * (own @ network.features(xy[part]))
                block[:, rows[part], columns[part]] += kriged
        if self._scale is not None:
            block[:, rows, columns] *= self._scale(xy)

    def _places(self, tile: Tile) -> FloatArray:
        return self._frame.metres(self._grid.centres(tile)[self._mask[tile.slices]], self._grid.crs)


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
