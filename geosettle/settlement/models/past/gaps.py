"""What a point did while it was not read, from its neighbours and from how it moved among them.

The changes Z (points, intervals) have the separable covariance R ⊗ B, with R in space and B in
time. The missing levels minimise tr(Zᵀ R⁻¹ Z B⁻¹), which is their cokriging. No zero enters, so a
mark that begins late or has only two readings is a point like any other. B is estimated by one
step of EM (Dempster, Laird and Rubin 1977) from a rate that persists.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.past.rows import (
    alike_columns,
    interpolated,
    known,
    latest,
    marginal,
    precision_of,
)

_MOST_ITERATIONS = 300
# The squared errors, in variances, to which the levels are solved: to learn B, and in the end.
_ROUGHLY, _CLOSELY = 1e-2, 1e-4


@dataclass(frozen=True)
class Filled:
    """The `values` without gaps, and the sd of each, which is zero where it was read."""

    values: FloatArray
    sd: FloatArray


def fill_gaps(
    values: FloatArray,
    days: FloatArray,
    precision: FloatArray,
    noise_sd: float,
    extra_sd: FloatArray,
    constants: Constants,
) -> Filled:
    """`precision` is R⁻¹. Readings with an `extra_sd`, given by point, are only leant towards."""
    read = np.isfinite(values)
    unknown = ~read | (extra_sd > 0)[:, None]
    if not unknown.any():
        return Filled(values, np.zeros(values.shape))
    weights = np.where(read & unknown, 1 / np.maximum(extra_sd, 1e-100)[:, None] ** 2, 0)
    changes, data = np.diff(interpolated(values, days)), known(values)
    absences = _Absences(np.isnan(changes), latest(read)[:, :-1] < 0, precision)
    prior = _persistent_rate(changes, days, precision, noise_sd, constants)
    opening = np.take_along_axis(values, read.argmax(axis=1)[:, None], axis=1)
    guess = opening + np.cumsum(np.pad(known(changes), [(0, 0), (1, 0)]), axis=1)
    system = _System(precision, prior, unknown, weights, absences)
    guess = system.solve(guess, data, _ROUGHLY)

    # Values that were filled in only repeat the prior, so B is learnt from the best-read points.
    counts = read.sum(axis=1)
    well = counts >= 0.6 * np.sort(counts)[-min(len(counts), 5)]
    among = marginal(precision, np.flatnonzero(well))
    changes, lean = np.diff(guess[well]), len(days) / 2
    scatter = changes.T @ among @ changes + system.expected_scatter(well)
    covariance = (scatter + lean * prior) / (well.sum() + lean)
    system = _System(precision, covariance, unknown, weights, absences)
    guess = system.solve(guess, data, _CLOSELY)

    # Each point's own scatter about its neighbours says how far it may have strayed unread.
    strays = precision @ guess
    misfit = np.sum(strays @ system.time * strays, axis=1) / precision.diagonal()
    scale = (misfit + constants.noise_prior) / (counts - 1 + constants.noise_prior)
    variances = system.variances() * scale[:, None]
    variances[absences.rows] *= absences.isolation()
    return Filled(guess, np.sqrt(variances))


class _Absences:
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


def _persistent_rate(
    changes: FloatArray,
    days: FloatArray,
    precision: FloatArray,
    noise_sd: float,
    constants: Constants,
) -> FloatArray:
    """A first B: rates that stay correlated, of the size seen in each interval, and noise."""
    gaps, middles, seen = np.diff(days), (days[1:] + days[:-1]) / 2, np.isfinite(changes)
    rates = known(changes) / gaps
    rates = np.where(seen, rates, rates.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    squares = np.einsum("ij,ij->j", rates, precision @ rates)
    squares = np.maximum(squares - 2 * seen.sum(axis=0) * noise_sd**2 / gaps**2, squares / 10)
    apart = np.abs(middles[:, None] - middles) / np.ptp(days)
    pooled = np.exp(-apart * 30) * gaps
    sd = gaps * np.sqrt((pooled @ squares + 1e-100) / (pooled @ seen.sum(axis=0) + 1e-100))
    sd = np.maximum(sd, 0.02 * gaps * np.median(sd / gaps))
    correlation = np.exp(-apart / constants.rate_memory)
    correlation += constants.rate_roughness * np.diag(np.median(gaps) / gaps)
    noise = noise_sd**2 * np.diff(np.diff(np.eye(len(days)), axis=0), axis=1)
    return sd[:, None] * correlation * sd + noise


class _System:
    """The normal equations of the unknown levels, and their block for each point."""

    def __init__(
        self,
        space: FloatArray,
        covariance: FloatArray,
        unknown: BoolArray,
        weights: FloatArray,
        absences: _Absences,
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

    def solve(self, guess: FloatArray, data: FloatArray, tolerance: float) -> FloatArray:
        """By conjugate gradients, preconditioned by the points' blocks and the intervals'."""
        levels = guess.copy()
        residual = self.weights * data - self._product(levels)
        direction = self._precondition(residual)
        size = np.vdot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= tolerance * self.unknown.sum():
                break
            product = self._product(direction)
            step = size / np.vdot(direction, product)
            levels += step * direction
            residual -= step * product
            eased = self._precondition(residual)
            size, before = np.vdot(residual, eased), size
            direction = eased + size / before * direction
        return levels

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

    def _product(self, levels: FloatArray) -> FloatArray:
        return (self.space @ levels @ self.time + self.weights * levels) * self.unknown

    def _precondition(self, residual: FloatArray) -> FloatArray:
        eased = np.zeros(residual.shape)
        for rows, columns, inverse in self.blocks:
            eased[rows, columns] = (inverse @ residual[rows, columns][..., None])[..., 0]
        absent = self.absences.rows
        eased[absent] += self.absences.eased(residual[absent], self.variance)
        return eased
