"""Which readings are blunders, and which follow a step."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from geosettle._types import BoolArray
from geosettle.settlement.site.series import KEEP, NO_STEP, STEP, Series

AnySeries = TypeVar("AnySeries", bound=Series)


@dataclass(frozen=True)
class Faults:
    """Which readings are blunders, and which are the first after a step."""

    blunder: BoolArray
    step: BoolArray

    def stepped(self, series: AnySeries) -> AnySeries:
        """The series with a new, unknown level after each step."""
        steps = np.cumsum(self.step.astype(np.intp))
        steps -= steps[series.first][np.cumsum(series.first) - 1]
        return replace(series, datum=series.datum + 2 * steps)

    def reviewed(self, series: Series) -> "Faults":
        """These faults as the user's review overrules them."""
        step = (self.step & ~series.is_ruled(NO_STEP)) | series.is_ruled(STEP)
        return Faults(self.blunder & ~series.is_ruled(KEEP), step)


def with_declared_steps(series: AnySeries) -> AnySeries:
    """The series with a new, unknown level after each step that the review declares."""
    return Faults(np.zeros(len(series), dtype=bool), series.is_ruled(STEP)).stepped(series)
