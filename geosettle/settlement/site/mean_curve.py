"""The site's typical curve, and when its last stage began."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from geosettle._types import BoolArray, FloatArray
from geosettle.settlement.site.series import Series

_MOST_TIMES = 200
_MOST_PLATES = 300
# A new stage must lift the curve by this share of the record, and speed it up by this factor.
_FIRST_STAGE, _LATER_STAGE = 0.01, 0.002
_SPEED_UP = 1.3


@dataclass(frozen=True)
class MeanCurve:
    """The plates' mean settlement since the first survey, proof against blunders and steps.

    `noise` is the sd of one survey's mean. Surveys that are wrong as a whole, as when the
    benchmark was misread, are left out.
    """

    time: FloatArray
    value: FloatArray
    noise: float = 0.0

    @classmethod
    def of(cls, series: Series) -> "MeanCurve":
        """Add up the mean increments, so that plates may come and go."""
        series = series.bridged()
        times = series.surveys(_MOST_TIMES)[1]
        times[0] = series.time.min()
        plates = series.slices[:: 1 + len(series.slices) // _MOST_PLATES]

        def increments(clean: Callable[[FloatArray], FloatArray]) -> FloatArray:
            curves = [
                np.interp(times, series.time[rows], clean(series.value[rows]), np.nan, np.nan)
                for rows in plates
            ]
            changes = np.diff(curves, axis=1)
            changes[:, np.isnan(changes).all(axis=0)] = 0
            middle = np.nanmedian(changes, axis=0)
            reach = 6 * np.nanmedian(np.abs(changes - middle), axis=0)
            return np.nanmean(np.clip(changes, middle - reach, middle + reach), axis=0)

        change = increments(despike)
        if len(plates) < 3 and len(change) > 4:
            # With no neighbour to compare with, a sudden rise of the plate is a longer rod.
            sudden = max(0.05 * change[change > 0].sum(), 8 * np.median(np.abs(change)))
            change[change < -sudden] = 0
        raw, gaps = increments(np.asarray), np.diff(times)
        # How far each survey lies from the line between its neighbours.
        wobble = (raw[:-1] * gaps[1:] - raw[1:] * gaps[:-1]) / (gaps[:-1] + gaps[1:])
        noise = 1.21 * float(np.median(np.abs(wobble))) if wobble.size else 0.0
        curve, size = np.append(0.0, np.cumsum(change)), np.abs(wobble)
        # Such a survey stands out one way, and so makes both its neighbours stand out the other.
        sides = -np.sign(wobble) * np.array([np.append(0, wobble)[:-1], np.append(wobble, 0)[1:]])
        off = (size > max(8 * noise, _FIRST_STAGE * np.ptp(curve))) & (sides > size / 4).all(axis=0)
        if len(plates) >= 3 and off.any():
            wrong = 1 + np.flatnonzero(off)
            return cls.of(series.take(~np.isin(series.surveys(_MOST_TIMES)[0], wrong)))
        return cls(times, curve, noise)

    def at(self, time: FloatArray) -> FloatArray:
        """The curve at some times."""
        return np.interp(time, self.time, self.value)

    def starts_late(self, day: FloatArray, value: FloatArray) -> BoolArray:
        """Whether plates' first readings are near zero although the others had settled by then."""
        missed = np.abs(self.at(day))
        return (missed > 0.02 * np.ptp(self.value)) & (np.abs(value) < 0.2 * missed)

    def last_stage(self) -> float | None:
        """When the last stage of loading began, if that was after the first survey.

        Under one load, settlement only slows down. So wherever the curve sags below its concave
        hull by more than noise, load was added.
        """
        time, value = self.time, self.value
        if len(time) < 5 or value[-1] <= 0:
            return None
        begin = 0
        while True:
            sags = _sags(time[begin:], value[begin:])
            # Once filling is known to have gone on, a smaller sag is enough to show more of it.
            least = max(4.5 * self.noise, (_LATER_STAGE if begin else _FIRST_STAGE) * value[-1])
            found = [
                begin + deepest
                for deepest, depth, speed_up in sags
                if begin + deepest < len(time) - 2
                and depth > least
                and (begin or speed_up > _SPEED_UP)
            ]
            if not found:
                return float(time[begin]) if begin else None
            begin = found[-1]


def despike(values: FloatArray) -> FloatArray:
    """A running median of three, which leaves a steadily rising curve as it is."""
    if len(values) < 3:
        return values
    before, here, after = values[:-2], values[1:-1], values[2:]
    middle = np.clip(here, np.minimum(before, after), np.maximum(before, after))
    return np.concatenate([values[:1], middle, values[-1:]])


def _sags(time: FloatArray, value: FloatArray) -> list[tuple[int, float, float]]:
    """Each bridge of the concave hull: its deepest point, depth and ratio of rates."""

    def rate(left: int, right: int) -> float:
        return (value[right] - value[left]) / (time[right] - time[left])

    hull: list[int] = []
    for index in range(len(time)):
        while len(hull) > 1 and rate(hull[-2], hull[-1]) <= rate(hull[-2], index):
            hull.pop()
        hull.append(index)
    depth = np.interp(time, time[hull], value[hull]) - value
    sags = []
    for left, right in pairwise(hull):
        if right > left + 1:
            deepest = left + 1 + int(depth[left + 1 : right].argmax())
            speed_up = rate(deepest, right) / max(rate(left, deepest), 1e-12 * value.max())
            sags.append((deepest, float(depth[deepest]), speed_up))
    return sags
