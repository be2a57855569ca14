"""The readings of a site that came as a stack."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.settlement.readings.spool import fetch, steps
from geosettle.settlement.readings.stack import Stack


@dataclass(frozen=True)
class Whole:
    """The stack, in metres and `days`, and what of it is in use.

    `given` is the same with the readings that a review has dropped from it.
    """

    stack: Stack
    given: Stack
    xy: FloatArray
    days: FloatArray
    columns: slice
    readings: int

    def counts(self, columns: slice) -> IntArray:
        """How many readings each point has on some of the dates."""
        return np.concatenate([read.sum(axis=1) for read in self._read(columns)])

    def first_read(self) -> FloatArray:
        """The day of each point's first reading in use."""
        first = [read.argmax(axis=1) for read in self._read(self.columns)]
        return self.days[self.columns][np.concatenate(first)]

    def last_read(self) -> FloatArray:
        """The day of each point's last reading in use."""
        back = [read[:, ::-1].argmax(axis=1) for read in self._read(self.columns)]
        return self.days[self.columns][::-1][np.concatenate(back)]

    def days_of(self, rows: IntArray, places: IntArray) -> FloatArray:
        """The days of readings, each given by its point and its place among those in use."""
        columns = np.empty(len(rows), np.intp)
        for part in steps(len(rows), 8 * len(self.days)):
            read = np.isfinite(fetch(self.stack.values, rows[part], self.columns))
            columns[part] = (read.cumsum(axis=1) > places[part, None]).argmax(axis=1)
        return self.days[self.columns][columns]

    def _read(self, columns: slice) -> Iterator[BoolArray]:
        for rows in steps(*self.stack.values.shape):
            yield np.isfinite(fetch(self.stack.values, rows, columns))
