"""A random field on a grid and, jointly with it, at sensors that lie anywhere.

Moving a sensor to its nearest cell would leave too little variance beside it. Instead each sensor
is drawn in turn, given the nearest sensors before it and a stencil of cells (Vecchia, 1988). The
stencil is dense around the sensor and ever sparser away from it, so it screens the rest of the
grid at every scale, also for a sensor that lies outside the grid.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import SAME_PLACE, Correlation
from geosettle.geostat.random_fields import GridField

_EARLIER_SENSORS = 40
# Cells on each side of a sensor at every stride, for a sensor inside the grid and one outside.
_INSIDE, _OUTSIDE = 2, 5
# A sensor that close to the ones before it, in variance, repeats them.
_REPEATS = 1e-13


class JointField:
    """A field of mean zero and variance one, at the cells of a grid and at sensors.

    `steps` holds the metres (x, y) of one row and of one column, and `sensors` (n, 2) their
    fractional rows and columns, which are whole numbers at cell centres.
    """

    def __init__(
        self,
        correlation: Correlation,
        shape: tuple[int, int],
        steps: FloatArray,
        sensors: FloatArray,
    ) -> None:
        self._nugget = correlation.nugget
        shared = replace(correlation, nugget=0.0)
        self._field = GridField(shared, shape, steps)
        # Early sensors that are far apart carry the long distances for those that follow.
        self._order = np.random.default_rng(0).permutation(len(sensors))
        self._regress(shared, shape, shared.scaled(steps), sensors[self._order])

        nearest = np.clip(np.rint(sensors), 0, np.subtract(shape, 1))
        gap = np.linalg.norm(correlation.scaled((sensors - nearest) @ steps), axis=1)
        self._centred = np.flatnonzero(gap * correlation.kernel.length < SAME_PLACE)
        cells = np.ravel_multi_index(tuple(nearest[self._centred].astype(np.intp).T), shape)
        self._occupied, self._cell_of, self._sharing = np.unique(
            cells, return_inverse=True, return_counts=True
        )

    def draw(self, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """One realisation, at the cells (rows, columns) and at the sensors (n,)."""
        cells, count = self._field.draw(random), len(self._order)
        given = self._from_cells @ cells.ravel() + self._own_sd * random.standard_normal(count)
        sensors = np.empty(count)
        sensors[self._order] = spsolve_triangular(self._chain, given, unit_diagonal=True)
        if not self._nugget:
            return cells, sensors
        white, own = random.standard_normal(cells.size), random.standard_normal(count)
        # As in kriging, a cell centre shares the nugget of the sensors that stand on it.
        white[self._occupied] *= np.sqrt(1 - 1 / self._sharing)
        white[self._occupied] += np.bincount(self._cell_of, own[self._centred]) / self._sharing
        shared_sd, own_sd = np.sqrt([1 - self._nugget, self._nugget])
        cells *= shared_sd
        cells += own_sd * white.reshape(cells.shape)
        return cells, shared_sd * sensors + own_sd * own

    def _regress(
        self, shared: Correlation, shape: tuple[int, int], axes: FloatArray, sensors: FloatArray
    ) -> None:
        """Find each sensor's weights on its cells and earlier sensors, and the sd that is left."""
        count, places = len(sensors), sensors @ axes
        self._own_sd = np.empty(count)
        on_cells, on_sensors = [], []
        for number, earlier in enumerate(_earlier_neighbours(places)):
            cells = _stencil(sensors[number], shape, np.linalg.norm(axes, axis=1))
            lags = np.vstack([np.transpose(np.divmod(cells, shape[1])) @ axes, places[earlier]])
            lags -= places[number]
            matrix = shared.kernel.decay(cdist(lags, lags))
            # The grid's field is only so exact, and a smooth one would magnify its error.
            ridge = np.repeat([self._field.error, _REPEATS], [len(cells), len(earlier)])
            matrix[np.diag_indices_from(matrix)] += ridge
            towards = shared.kernel.decay(np.linalg.norm(lags, axis=1))
            root = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
            weights = linalg.cho_solve(root, towards, check_finite=False)
            self._own_sd[number] = np.sqrt(max(1 - weights @ towards, 0))
            on_cells.append((cells, weights[: len(cells)]))
            on_sensors.append((np.append(earlier, number), np.append(-weights[len(cells) :], 1)))
        self._from_cells = _rows(on_cells, shape[0] * shape[1])
        self._chain = _rows(on_sensors, count)


def _stencil(sensor: FloatArray, shape: tuple[int, int], sizes: FloatArray) -> IntArray:
    """The flat indices of blocks of cells around a sensor, at strides that double."""
    last = np.subtract(shape, 1)
    nearest = np.clip(sensor, 0, last)
    outside = np.linalg.norm((sensor - nearest) * sizes)
    reach = _INSIDE if outside < sizes.min() else _OUTSIDE
    offsets, blocks = np.arange(1 - reach, reach + 1), []
    spacing = max(sizes.min(), outside / 8)
    while not blocks or spacing < (last * sizes).max():
        strides = 2 ** np.maximum(np.rint(np.log2(spacing / sizes)), 0)
        lines = ((nearest // strides)[:, None] + offsets) * strides[:, None]
        rows, columns = np.clip(lines, 0, last[:, None]).astype(np.intp)
        blocks.append(rows[:, None] * shape[1] + columns)
        spacing *= 2
    return np.unique(blocks)


def _earlier_neighbours(places: FloatArray) -> list[IntArray]:
    """For each place, the nearest of those before it."""
    found = [np.arange(number) for number in range(min(len(places), _EARLIER_SENSORS + 1))]
    while len(found) < len(places):
        start, stop = len(found), min(2 * len(found), len(places))
        near = KDTree(places[:stop]).query(places[start:stop], min(3 * _EARLIER_SENSORS, stop))[1]
        found += [row[row < own][:_EARLIER_SENSORS] for own, row in enumerate(near, start)]
    return found


def _rows(rows: list[tuple[IntArray, FloatArray]], columns: int) -> sparse.csr_array:
    """The sparse matrix with these columns and values in each row."""
    indices, values = (np.concatenate(part) for part in zip(*rows, strict=True))
    starts = np.cumsum([0, *(len(row) for row, _ in rows)], dtype=np.int32)
    matrix = sparse.csr_array((values, indices.astype(np.int32), starts), (len(rows), columns))
    matrix.sort_indices()
    return matrix
