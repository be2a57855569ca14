"""Readings as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray

KEEP, NO_STEP, STEP = 1, 2, 4
"""In `Series.ruled`: never a blunder; never a step; and, times their number, the steps so far."""


@dataclass(frozen=True)
class Series:
    """Readings sorted by plate and then by time, in days from the start. No plate is empty.

    `datum` is 0 where a reading counts from the site's own zero. Readings of a plate that share
    another number count from one unknown level: the plate was zeroed late, or its rod moved.
    `ruled` holds the review's rulings on each reading, if there are any.
    """

    plate: IntArray
    time: FloatArray
    value: FloatArray
    datum: IntArray
    ruled: IntArray | None = None

    def __len__(self) -> int:
        return len(self.time)

    def arrays(self) -> dict[str, np.ndarray]:
        """The keywords that make this series again, less its rulings."""
        return {name: getattr(self, name) for name in ("plate", "time", "value", "datum")}

    def take(self, rows: BoolArray | IntArray | slice) -> "Series":
        """Some of the readings, their plates keeping their numbers."""
        ruled = None if self.ruled is None else self.ruled[rows]
        return Series(self.plate[rows], self.time[rows], self.value[rows], self.datum[rows], ruled)

    def rows_of(self, plates: IntArray) -> tuple[IntArray, IntArray]:
        """The rows of some ascending plates, and for each row its plate's place among those."""
        starts, stops = (np.searchsorted(self.plate, plates, side) for side in ("left", "right"))
        counts = stops - starts
        place = np.repeat(np.arange(len(plates)), counts)
        return np.arange(len(place)) + (starts - np.cumsum(counts) + counts)[place], place

    def nearest(self, plates: IntArray, days: FloatArray) -> IntArray:
        """Each of these plates' reading that is nearest to its day, and the first of any such."""
        # Complex numbers sort by their real parts, and then by their imaginary ones.
        keys = self.plate + 1j * self.time
        after = np.searchsorted(keys, plates + 1j * days)
        either = np.clip([after - 1, after], 0, len(self) - 1)
        gaps = np.where(self.plate[either] == plates, np.abs(self.time[either] - days), np.inf)
        return np.searchsorted(keys, keys[np.where(gaps[0] < gaps[1], *either)])

    def is_ruled(self, ruling: int) -> BoolArray:
        """The readings of which the review says `KEEP` or `NO_STEP`, or which follow a `STEP`."""
        if self.ruled is None:
            return np.zeros(len(self), dtype=bool)
        if ruling == STEP:  # by the count, since the reading at the step may have been left out
            return (np.diff(self.ruled // STEP, prepend=0) != 0) & ~self.first
        return self.ruled & ruling != 0

    def bridged(self) -> "Series":
        """The series with each declared step closed at the plate's own rate: for a first look."""
        if not (steps := self.is_ruled(STEP)).any():
            return self
        change, gap = self.change(self.value), self.change(self.time)
        middle, sound = self.time - gap / 2, ~steps & ~self.first & (gap > 0)
        for rows in self.slices:
            at, known = (rows.start + np.flatnonzero(mask[rows]) for mask in (steps, sound))
            rate = (
                np.interp(middle[at], middle[known], change[known] / gap[known])
                if len(known)
                else 0
            )
            change[at] = rate * gap[at]
        value = np.concatenate([np.cumsum(change[rows]) for rows in self.slices])
        return Series(self.plate, self.time, value, self.datum)

    @cached_property
    def first(self) -> BoolArray:
        """Whether each reading is its plate's first."""
        return np.diff(self.plate, prepend=-1) != 0

    @cached_property
    def last(self) -> BoolArray:
        """Whether each reading is its plate's last."""
        return np.diff(self.plate, append=-1) != 0

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each plate."""
        edges = [*np.flatnonzero(self.first).tolist(), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def rezeroed(self) -> BoolArray:
        """Whether a reading is the first from an unknown level."""
        return self.datum != np.where(self.first, 0, np.roll(self.datum, 1))

    def change(self, values: FloatArray) -> FloatArray:
        """Each row less the plate's row before it. A plate's first row stays as it is."""
        change = values.astype(np.float64)
        change[1:] -= values[:-1]
        change[self.first] = values[self.first]
        return change

    def offsets(self, residual: FloatArray, weights: BoolArray | FloatArray) -> FloatArray:
        """For each reading, the weighted mean residual of those from its level, if unknown."""
        segment = np.cumsum(self.first | self.rezeroed) - 1
        total = np.bincount(segment, weights * residual)
        mean = total / np.maximum(np.bincount(segment, weights), 1e-300)
        return np.where(self.datum > 0, mean[segment], 0.0)

    def surveys(self, most: int) -> tuple[IntArray, FloatArray]:
        """Each reading's survey, and each survey's last time.

        A survey is the readings of one day, or of several days in a row if there would be more
        than `most` surveys. A record of only hours has a survey for each time.
        """
        brief = np.ptp(self.time) < 10
        days, day = np.unique(self.time if brief else np.floor(self.time), return_inverse=True)
        survey = day * min(most, len(days)) // len(days)
        times = np.full(survey.max() + 1, -np.inf)
        np.maximum.at(times, survey, self.time)
        return survey, times
