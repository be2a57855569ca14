"""A patch's readings without their faults, each counting from a zero that is accounted for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.geostat.rows import interpolated, median, nearest, running
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.past.screening import Screen, screen, survey_offsets
from geosettle.settlement.models.past.zeros import join_late_points
from geosettle.settlement.site.series import KEEP, NO_STEP
from geosettle.settlement.site.surveys import Block

NEIGHBOURS = 8


@dataclass(frozen=True)
class Cleaning:
    """What the whole site tells of its readings.

    Each survey is off by its `offsets`, and all points make the `last_jump` in the last one.
    `least_sd` is the least noise that they can have. Without `screens`, every reading is kept.
    """

    days: FloatArray
    offsets: FloatArray
    last_jump: float
    least_sd: float
    screens: bool
    constants: Constants

    @classmethod
    def of(
        cls,
        values: FloatArray,
        days: FloatArray,
        loaded: bool,
        noise_sd: float | None,
        screens: bool,
        constants: Constants,
    ) -> "Cleaning":
        """From a sample of the points. `loaded` says that fill went on before the last survey."""
        # Readings are no better than their last digit, nor than a thousandth of their range.
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        digit = np.quantile(steps, 0.25) if len(steps) > 20 else 0
        usual = median(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
        least_sd = noise_sd or max(float(digit) / 2, 1e-3 * float(usual), 1e-9)
        offsets, jump = survey_offsets(values, days, least_sd, constants)
        return cls(days, offsets * screens, jump * (screens > loaded), least_sd, screens, constants)

    def __call__(self, block: Block) -> "Cleaned":
        days, constants = self.days, self.constants
        values, neighbours = block.values - self.offsets, nearest(block.xy, NEIGHBOURS)
        values[:, -1] -= self.last_jump
        heights, changed = block.heights(days)
        rulings = block.rulings | (0 if self.screens else KEEP | NO_STEP)
        faults = screen(values, days, neighbours, changed, rulings, self.least_sd, constants)
        values -= running(faults.step) + faults.unconfirmed
        values[faults.blunder] = np.nan
        read = np.isfinite(values)
        before = heights[np.arange(len(read)), np.maximum(read.argmax(axis=1) - 1, 0)]
        unloaded = (before == 0) & bool(block.levels)
        joined = join_late_points(values, days, block.xy, unloaded, block.zero, constants)
        return Cleaned(days, neighbours, joined[0], read, faults, *joined[1:])


@dataclass(frozen=True)
class Cleaned:
    """`values` lack the blunders, steps and unconfirmed jumps, and hold what is known of a start.

    `start` is the settlement at the first survey. A point that began after that is `late` if it
    missed what its neighbours show, and `fresh` if it missed nothing.
    """

    days: FloatArray
    neighbours: IntArray
    values: FloatArray
    read: BoolArray
    faults: Screen
    start: FloatArray
    late: BoolArray
    fresh: BoolArray

    @cached_property
    def through(self) -> FloatArray:
        """The values, with straight lines across their gaps."""
        return interpolated(self.values, self.days)

    def continued(self) -> FloatArray:
        """The values, carried across every gap by the site's usual changes."""
        changes = np.diff(self.through, prepend=np.nan)
        return np.cumsum(np.where(np.isnan(changes), median(changes, axis=0), changes), axis=1)

    def changes(self, periods: int, noise: FloatArray | float = 0.0) -> FloatArray:
        """Over about equal parts of the record (points, periods), without any `noise`."""
        through, days = self.through - noise, self.days
        wanted = np.linspace(days[0], days[-1], periods + 1)
        return np.diff(through[:, np.unique(np.abs(days[:, None] - wanted).argmin(axis=0))])

    def patterns(self, constants: Constants, noise: FloatArray | float = 0.0) -> FloatArray:
        """The `changes` that the law in space is learnt from, and what had settled before them."""
        return np.column_stack([self.changes(constants.periods, noise), self.values[:, 0]])
