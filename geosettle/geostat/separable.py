"""Cokriging the missing levels of points in time, whose changes have a separable covariance.

With Z the changes, and their covariance R ⊗ B, the levels minimise tr(Zᵀ R⁻¹ Z B⁻¹).
"""

from typing import Any

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.geostat.rows import alike_columns, precision_of

_MOST_ITERATIONS = 300


class Absences:
    """The intervals `before` and `after` the readings, of the points at `rows` that have any.

    Each interval's absent points are kriged together, which the points' own blocks cannot do.
    """

    def __init__(self, absent: BoolArray, before: BoolArray, precision: FloatArray) -> None:
        self.rows = np.flatnonzero(absent.any(axis=1))
        absent, self.before = absent[self.rows], before[self.rows]
        self.after, self.precision = absent & ~self.before, precision[self.rows][:, self.rows]
        self.levels = np.pad(self.before, [(0, 0), (0, 1)]) | np.pad(self.after, [(0, 0), (1, 0)])
        self.blocks: list[tuple[Any, np.ndarray]] = []
        for rows, columns in alike_columns(absent):
            if len(rows):
                inverse = np.linalg.inv(self.precision[np.ix_(rows, rows)])
                self.blocks.append((np.ix_(rows, columns), inverse))

    def eased(self, residual: FloatArray, variances: FloatArray) -> FloatArray:
        """The solution for these residuals of the levels, were the intervals independent."""
        sums = np.cumsum(residual * self.levels, axis=1)
        pulls = np.where(self.before, -sums[:, :-1], sums[:, -1:] - sums[:, :-1])
        changes, levels = np.zeros(pulls.shape), np.zeros(sums.shape)
        for cells, inverse in self.blocks:
            changes[cells] = inverse @ pulls[cells]
        changes *= variances
        np.cumsum(changes, axis=1, out=levels[:, 1:])
        return (levels - np.sum(changes * self.before, axis=1, keepdims=True)) * self.levels

    def isolation(self) -> FloatArray:
        """The factor (points, surveys) on a variance for the neighbours that were absent too."""
        factor = np.ones(self.before.shape)
        for (rows, columns), inverse in self.blocks:
            factor[rows, columns] = inverse.diagonal()[:, None] * self.precision[rows, rows]
        early, late = np.where(self.before, factor, 1), np.where(self.after, factor, 1)
        counts = np.arange(1, self.before.shape[1] + 1)
        # A level's error is the sum of those of the intervals between it and the readings.
        back = np.cumsum((early - 1)[:, ::-1], axis=1)[:, ::-1]
        back /= np.maximum(self.before.sum(axis=1, keepdims=True) - counts + 1, 1)
        on = np.cumsum(late - 1, axis=1) / np.maximum(np.cumsum(self.after, axis=1), 1)
        return 1 + np.pad(back, [(0, 0), (0, 1)]) + np.pad(on, [(0, 0), (1, 0)])


class Cokriging:
    """The normal equations of the `unknown` levels, and their block for each point.

    `space` is R⁻¹ and `covariance` is B. An unknown level leans to its datum by its `weights`.
    """

    def __init__(
        self,
        space: FloatArray,
        covariance: FloatArray,
        unknown: BoolArray,
        weights: FloatArray,
        absences: Absences,
    ) -> None:
        inverse, self.absences = precision_of(covariance), absences
        self.time = np.diff(np.diff(np.pad(inverse, 1), axis=0), axis=1)
        self.variance = 1 / inverse.diagonal()
        self.space, self.unknown, self.weights = space, unknown, weights
        self.blocks: list[tuple[IntArray, IntArray, np.ndarray]] = []
        counts = unknown.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)[:, None]
            columns = np.nonzero(unknown[rows[:, 0]])[1].reshape(len(rows), count)
            block = self.time[columns[:, :, None], columns[:, None]] * space[rows, rows][..., None]
            block[:, np.arange(count), np.arange(count)] += weights[rows, columns]
            self.blocks.append((rows, columns, np.linalg.inv(block)))

    def solve(
        self, levels: FloatArray, strays: FloatArray, data: FloatArray, tolerance: float
    ) -> None:
        """Improve the `levels` in place, and with them the `strays`, which are `space` @ levels.

        By conjugate gradients, preconditioned by the points' blocks and the intervals'.
        """
        residual = self.weights * data - self._product(levels, strays)
        direction = self._precondition(residual)
        size = np.vdot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= tolerance * self.unknown.sum():
                break
            product = self._product(direction, turn := self.space @ direction)
            step = size / np.vdot(direction, product)
            levels += step * direction
            strays += step * turn
            residual -= step * product
            eased = self._precondition(residual)
            size, before = np.vdot(residual, eased), size
            direction = eased + size / before * direction

    def variances(self) -> FloatArray:
        """Of each unknown level, were the other points known."""
        found = np.zeros(self.unknown.shape)
        for rows, columns, inverse in self.blocks:
            found[rows, columns] = np.diagonal(inverse, axis1=1, axis2=2)
        return found

    def expected_scatter(self, among: BoolArray) -> FloatArray:
        """What the errors of the unknown levels of some points add to Zᵀ R⁻¹ Z."""
        size = len(self.time)
        total = np.zeros(size * size)
        for rows, columns, inverse in self.blocks:
            cells = columns[:, :, None] * size + columns[:, None]
            scaled = inverse * (self.space[rows, rows] * among[rows])[..., None]
            total += np.bincount(cells.ravel(), scaled.ravel(), size * size)
        return np.diff(np.diff(total.reshape(size, size), axis=0), axis=1)

    def _product(self, levels: FloatArray, strays: FloatArray) -> FloatArray:
        return (strays @ self.time + self.weights * levels) * self.unknown

    def _precondition(self, residual: FloatArray) -> FloatArray:
        eased = np.zeros(residual.shape)
        for rows, columns, inverse in self.blocks:
            eased[rows, columns] = (inverse @ residual[rows, columns][..., None])[..., 0]
        absent = self.absences.rows
        eased[absent] += self.absences.eased(residual[absent], self.variance)
        return eased
