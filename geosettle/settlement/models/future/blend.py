"""Curves of consolidation and a wandering rate, weighed at each point.

With π the chance that a point's ground is consolidating, the wandering rate has the share

    w(h) = (1 - π) + π s exp(-h / reach),        s = m / (m + m₀)

of what comes h days ahead, and the curves have the rest. m is the curves' misfit. The wandering
rate knows no physics, so on consolidating ground its say fades out. Far ahead, π gives way to the
likelier of the two, since a small chance of a steady rate would outweigh all else. With d
the difference between the two kinds of ground, the variance gains 2 π (1 - π) d².
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from geosettle._types import FloatArray, IntArray
from geosettle.constants import YEAR
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future.record import Calendar, Forecast, Record

# In lengths of the record: how long a rate lasts if it has been dying away, and if it is steady.
_DYING, _STEADY = 4, 30


class Outlook(NamedTuple):
    """What is to come at some points.

    `level` is the settlement at the last survey. `mean` and `sd` are of the increments between
    rungs, without the regressors, whose `coefficients` are given. `consolidating` is π, and
    `wander_share` is w(0).
    """

    level: FloatArray
    mean: FloatArray
    sd: FloatArray
    coefficients: FloatArray
    consolidating: FloatArray
    wander_share: FloatArray


def consolidation_odds(
    record: Record, misfit: FloatArray, start: IntArray, calendar: Calendar, constants: Constants
) -> FloatArray:
    """The log odds that each point is consolidating, where no fill is known.

    They grow as a curve explains its last stage, from the bin `start`, and as it has not come back
    up. A misfit counts against them only by that stage's share of the movement. They fall with
    the years, as fill is seldom followed for long without its heights.
    """
    values = record.values
    back = np.max(np.maximum.accumulate(values, axis=1) - values, axis=1) + 3 * record.noise_sd
    odds = np.minimum(np.log(np.ptp(values, axis=1) / back / 10 + 1e-9), 2)
    stage = np.abs(values[:, -1] - values[np.arange(len(values)), start])
    share = np.minimum(stage / (np.ptp(values, axis=1) + 1e-100) + 0.02, 1)
    odds += np.log((constants.usual_misfit / misfit) ** 2 / share)
    return odds - 2 * np.log1p((calendar.span / (constants.years * YEAR)) ** 4)


@dataclass(frozen=True)
class Blend:
    """Each point's log `odds` of consolidating, its s, and the days that its `stage` has lasted.

    These are (points, 1). `around` (points, k) holds each point and its nearest that are like it.
    """

    odds: FloatArray
    say: FloatArray
    stage: FloatArray
    around: IntArray
    calendar: Calendar
    constants: Constants

    def __call__(self, record: Record, rates: Forecast, curves: Forecast) -> Outlook:
        calendar, constants, chance = self.calendar, self.constants, special.expit(self.odds)
        ahead = calendar.rungs - calendar.days[-1]
        horizon, size = ahead / self.stage, np.ptp(record.values, axis=1)[:, None] + 1e-100
        far = special.expit(self.odds * (1 + np.log1p(horizon)))
        lent = self.say * np.exp(-horizon / constants.reach)
        theirs = np.diff(rates.mean)
        steady = np.minimum(np.abs(theirs[:, -1:]) / np.diff(ahead)[-1] * calendar.span / size, 1)
        lasts = calendar.span * (_DYING + _STEADY * steady)
        lasting = np.exp(-((ahead / lasts) ** 2))
        share = (1 - far) * lasting + far * lent
        # Under one load, each point goes on at its neighbours' pace, in proportion to its size.
        pace = np.sum((theirs * size)[self.around], axis=1) / np.sum(size[self.around] ** 2, axis=1)
        theirs += constants.pace_pooling * chance * (pace * size - theirs)
        gap = (lasting - lent)[:, 1:] * theirs - (1 - lent)[:, 1:] * np.diff(curves.mean)
        steps = lasting[:, 1:] * theirs - far[:, 1:] * gap

        # A law's sd grows faster with the horizon than real errors do.
        damping = constants.damping * (ahead / calendar.span + 0.02) ** -0.125
        variance = _shared_growth(rates, damping, share)
        variance += _shared_growth(curves, constants.curve_band, chance * (1 - lent))
        error = chance * constants.curve_error * (1 + 0.3 * np.log1p(np.minimum(horizon, 15)))
        error += (1 - chance) * constants.change_error
        variance += (error[:, 1:] * np.cumsum(steps, axis=1)) ** 2
        # The ground is of one kind or the other, so the band has to reach the less likely.
        variance += 2 * chance * (1 - chance) * np.cumsum(gap, axis=1) ** 2
        # Two or three readings cannot tell movement from noise, and the laws then lean to noise.
        variance *= 1 + 20 / max(record.readings.sum(axis=1).max() - 1, 1) ** 3
        now = curves.mixed(rates, share[:, :1])
        level = now.mean[:, 0] + now.coefficients @ calendar.regressors[len(calendar.centres)]
        sd = _increments(variance, calendar.rung_correlation)
        return Outlook(level, steps, sd, now.coefficients, chance[:, 0], share[:, 0])


def _shared_growth(forecast: Forecast, factor: FloatArray | float, share: FloatArray) -> FloatArray:
    """What a forecast's variance has gained by each rung after the first, for its share."""
    growth = factor**2 * np.maximum(forecast.variance - forecast.variance[:, :1], 0)
    return np.cumsum(share[:, 1:] * np.diff(growth), axis=1)


def _increments(variance: FloatArray, correlation: FloatArray) -> FloatArray:
    """The sds of increments with this `correlation` whose sums have at least this `variance`."""
    growth = np.diff(np.maximum.accumulate(np.maximum(variance, 0), axis=1), prepend=0)
    sd = np.zeros(growth.shape)
    for rung in range(growth.shape[1]):
        earlier = sd @ correlation[rung]
        sd[:, rung] = np.sqrt(earlier**2 + growth[:, rung]) - earlier
    return sd
