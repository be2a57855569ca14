"""An ensemble of soils for each point, drawn towards that point's settlement.

It is the ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013), in square-
root form. The settlement is taken in several times, with shares of its precision that add up to
one, and the soils are run afresh each time. Each is scaled to fit, so only its shape is judged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.models.planned.isotache import State, settle, time_steps
from geosettle.settlement.models.planned.soils import PACE_SD, Soils, normal_scores
from geosettle.settlement.site.lifts import Level
from geosettle.settlement.site.options import SOIL_PRIORS
from geosettle.settlement.site.site import Site

_PRECISIONS = np.diff(np.geomspace(0.001, 1, 8), prepend=0)
# Four elements are not the ground. They may miss a reading by this share of the settlement, and
# a forecast, which rests on the same readings, by this share of itself as well.
_MISFIT, _MISFIT_AHEAD = 0.005, 0.25
# A point that has told little yet takes after the others: in size within about this share, and in
# the logarithm of its pace within this.
_SCATTER, _PACE_SCATTER = 0.3, 0.8
_CENTURY = 36_525.0


@dataclass(frozen=True)
class FittedSoils:
    """Equally likely `soils`, their `state` on the day `last`, and their `size` (points, soils).

    `length` is the days from the first fill until then.
    """

    soils: Soils
    state: State
    last: float
    length: float
    size: FloatArray

    @classmethod
    def of(
        cls, site: Site, levels: Sequence[Level], days: FloatArray, moments: FloatArray
    ) -> "FittedSoils":
        """From the `moments` (2, points, days) of S(day) - S(last), under each point's level.

        `days` ascend from the first fill, and those after the site's last reading are forecasts.
        """
        (seen, variance), last, priors = moments, site.last, SOIL_PRIORS | dict(site.options.priors)
        past, length = days < last, last - days[0]
        heights = np.array([[level.held(last).height.max()] for level in levels])
        steps = time_steps(levels, np.append(days[past], last), length / 40, length / 20)
        later = time_steps(levels, np.append(last, days[~past]), length / 6)
        columns = np.searchsorted(np.append(steps, later), days)
        scale = np.abs(seen[:, past]).max(axis=1, keepdims=True)
        # What ground does under little or no fill is mostly not its answer to that fill.
        scale += scale.max() * (0.05 + 5 * (1 - heights / heights.max()) ** 4)
        slack = _MISFIT * scale + _MISFIT_AHEAD * np.abs(seen) * ~past
        sd = np.maximum(np.sqrt(variance + slack**2), 1e-12)
        scores = np.tile(normal_scores(), (len(levels), 1, 1))
        for precision in [*_PRECISIONS, None]:
            soils = Soils.of(scores, priors, heights.max(), length)
            strain, state = settle(soils, levels, steps, State.at_rest(scores.shape[:2]))
            strains = np.concatenate([strain, settle(soils, levels, later, state)[0]], axis=2)
            shapes = (strains[..., columns] - strain[..., -1:]) / sd[:, None]
            size, size_sd = _sizes(shapes, seen / sd)
            if precision is not None:
                misfit = np.dstack([size[..., None] * shapes - (seen / sd)[:, None], _odd(scores)])
                scores = _updated(scores, np.sqrt(precision) * misfit)
        return cls(soils, state, last, length, size + size_sd * normal_scores()[:, -1])

    def of_points(self, rows: IntArray) -> "FittedSoils":
        soils, state = self.soils.of_points(rows), self.state.of_points(rows)
        return FittedSoils(soils, state, self.last, self.length, self.size[rows])

    def steps(self, levels: Sequence[Level], days: FloatArray) -> FloatArray:
        """Days to step through from the last reading. Creep has no end: 'final' is a century."""
        days = np.clip([self.last, *days], self.last, self.last + _CENTURY)
        return time_steps(levels, np.unique(days), self.length / 150)

    def forecast(self, levels: Sequence[Level], steps: FloatArray) -> FloatArray:
        """The settlement (points, soils, steps) after the last reading, under each one's level."""
        strain = settle(self.soils, levels, steps, self.state)[0]
        return (strain - strain[..., :1]) * self.size[..., None]


def _sizes(shapes: FloatArray, seen: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The factor (points, soils) that fits each shape to what was seen, and its sd."""
    precision, pull = np.sum(shapes**2, axis=2), (shapes @ seen[..., None])[..., 0]
    typical = pull.sum(axis=0) / np.maximum(precision.sum(axis=0), 1e-100)
    prior = 1 / np.maximum(_SCATTER * np.abs(typical), 1e-50) ** 2
    return (pull + prior * typical) / (precision + prior), 1 / np.sqrt(precision + prior)


def _odd(scores: FloatArray) -> FloatArray:
    """How far each soil's pace is from that of the points which know theirs, in sds."""
    pace = scores[..., 0]
    usual = np.average(pace.mean(axis=1), weights=1 / pace.var(axis=1))
    return (pace - usual) * PACE_SD / _PACE_SCATTER


def _updated(scores: FloatArray, misfit: FloatArray) -> FloatArray:
    """The scores after a Kalman update towards no `misfit` (points, soils, data), of unit noise."""
    root, centre = np.sqrt(scores.shape[1]), misfit.mean(axis=1, keepdims=True)
    left, spread, right = np.linalg.svd((misfit - centre) / root, full_matrices=False)
    along, spread = left.mT @ (scores - scores.mean(axis=1, keepdims=True)), spread[..., None]
    shift = (spread / (1 + spread**2) * (right @ centre.mT)).mT @ along / root
    return scores - shift - left @ ((1 - 1 / np.sqrt(1 + spread**2)) * along)
