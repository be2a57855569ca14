"""The horizontal shift between two rasters of elevation.

A shift s shows as a change in height that follows the slope (Nuth and Kääb, 2011):

    earlier(x - s) - later(x) = plane(x) + settlement(x) + noise

It is solved by Newton's method on Σ w ∇later · residual = 0. Interpolation smooths the noise of
the earlier raster, which would draw plain least squares towards half a cell. The later raster's
slope shares no noise with the residual, so this equation has no such pull, and flat ground gives no
shift. The variance comes from the scatter of the sum between tiles, so it holds for correlated
errors.
"""

import numpy as np
from scipy import ndimage

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.frame import transform
from geosettle.geostat.grid import Grid
from geosettle.settlement.comparison.robust import beyond_chance, biweight, nmad

_MOST_CELLS, _FEWEST_CELLS = 150_000, 100
_TILES_ACROSS, _LEVELS_ACROSS, _MOST_STEPS = 5, 15, 25


class Pair:
    """Two rasters of elevation. Cubic splines take the `earlier` `onto` the `later`'s grid."""

    def __init__(self, earlier: FloatArray, grid: Grid, later: FloatArray, onto: Grid) -> None:
        self.later, self._grid, self._onto = later, grid, onto
        self._known = np.isfinite(earlier).astype(np.float32)
        nearest = ndimage.distance_transform_edt(self._known == 0, None, False, True)
        self._filled = np.nan_to_num(earlier[tuple(nearest)])
        self._spline = ndimage.spline_filter(self._filled, mode="nearest")

    def index(self, cells: np.ndarray) -> FloatArray:
        """The earlier raster's rows and columns (2, n) at those of the later."""
        xy = transform(self._onto.place(*cells), self._onto.crs, self._grid.crs)
        return np.array(self._grid.index(xy))

    def at(self, index: FloatArray) -> FloatArray:
        """The earlier heights: NaN outside the raster, and beside a cell that has no value."""
        known = ndimage.map_coordinates(self._known, index, order=1, mode="grid-constant")
        values = ndimage.map_coordinates(self._spline, index, mode="nearest", prefilter=False)
        return np.where(known > 0.99, values, np.nan)

    def rise(self, index: FloatArray, step: FloatArray) -> FloatArray:
        """The change in earlier height over a step that is centred on each place."""
        ahead, behind = (
            ndimage.map_coordinates(self._filled, index + way * step, order=1, mode="nearest")
            for way in (0.5, -0.5)
        )
        return ahead - behind

    def drop(self, shift: FloatArray | None = None) -> FloatArray:
        """The fall in elevation, where the later raster lies so many rows and columns off."""
        cells = np.indices(self.later.shape).reshape(2, -1)
        index = self.index(cells if shift is None else cells - shift[:, None])
        return self.at(index).reshape(self.later.shape) - self.later


def find_shift(
    pair: Pair, expected: FloatArray, *, stable: bool
) -> tuple[FloatArray, FloatArray] | None:
    """The shift in rows and columns, and its covariance, or None if it cannot be found.

    It uses the cells that have an `expected` drop. Unless they are `stable`, small squares have
    levels of their own, which take the error of that expectation.
    """
    later = pair.later
    if min(later.shape) < 3:
        return None
    slope = np.array(np.gradient(later))
    inner = np.pad(np.ones(np.subtract(later.shape, 2), dtype=bool), 1)
    cells = np.array(np.nonzero(inner & np.isfinite(later + expected + slope.sum(axis=0))))
    cells = cells[:, np.random.default_rng(0).permutation(cells.shape[1])[:_MOST_CELLS]]
    if cells.shape[1] < _FEWEST_CELLS:
        return None
    heights, slope = (later + expected)[*cells], slope[:, *cells]
    across = (cells - cells.min(axis=1, keepdims=True)) / (np.ptp(cells, axis=1)[:, None] + 1)
    tile, level = (
        np.array([count, 1]) @ (across * count).astype(np.intp)
        for count in (_TILES_ACROSS, 1 if stable else _LEVELS_ACROSS)
    )
    start, middle = pair.index(cells), cells.mean(axis=1, keepdims=True)
    steps = pair.index(middle + np.eye(2)) - pair.index(middle)
    shift, leeway, weights = np.zeros(2), 2.0, np.ones(len(tile))
    for _ in range(_MOST_STEPS):
        index = start - steps @ shift[:, None]
        drop = pair.at(index) - heights
        if (known := np.isfinite(drop)).sum() < _FEWEST_CELLS:
            return None
        rise = np.array([pair.rise(index, step[:, None]) for step in steps.T])
        drop, weights = np.nan_to_num(drop), weights * known
        (residual,) = _detrended(drop[None], across, level, weights)
        # While the shift is unknown, steep ground is far off and must not be taken for outliers.
        sd = np.hypot(nmad(residual[known]), leeway * np.hypot(*rise))
        weights = known * (biweight(residual, sd + 1e-9) + 1e-9)
        residual, *own = _detrended(np.vstack([drop, slope]), across, level, weights)
        weighted = weights * own
        inverse = np.linalg.pinv(weighted @ rise.T, 1e-9)
        step = inverse @ weighted @ residual
        sums = np.array([np.bincount(tile, one * (residual - step @ rise)) for one in weighted])
        sums -= sums.sum(axis=1, keepdims=True) * np.bincount(tile, weights) / weights.sum()
        covariance = inverse @ sums @ sums.T @ inverse.T + 1e-12 * np.eye(2)
        variances, axes = np.linalg.eigh(covariance)
        step = axes @ beyond_chance((shift + step) @ axes, np.sqrt(np.abs(variances))) - shift
        shift, leeway = shift + step, max(leeway / 4, float(np.hypot(*step)))
        if leeway < 0.01:
            return shift, covariance
    return None


def _detrended(
    rows: FloatArray, across: FloatArray, level: IntArray, weights: FloatArray
) -> FloatArray:
    """Each row less its weighted mean in each `level`, and less one tilt."""
    totals = np.bincount(level, weights) + 1e-100
    both = np.array(
        [row - (np.bincount(level, weights * row) / totals)[level] for row in (*across, *rows)]
    )
    tilts = np.linalg.pinv(weights * both[:2] @ both[:2].T, 1e-9) @ (weights * both[:2] @ both.T)
    return both[2:] - tilts[:, 2:].T @ both[:2]
