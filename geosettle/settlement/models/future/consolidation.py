"""The forecast of ground that consolidates: an average over curves, each on the point's own clock.

    reading(t) = level + a g(t) + drift(t) + noise

g is one of the `Curves`, a is free, and the drift follows one of a few `Laws`, which admit that no
curve is right. Each pair is weighed by its marginal likelihood at the point and at those like it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future.curves import Curves, Load
from geosettle.settlement.models.future.laws import Filters, Laws
from geosettle.settlement.models.future.record import Calendar, Forecast, Record

# Points pool their evidence with about so many of the nearest.
_POOLED = 30


@cache
def drift_laws(seasonal: bool | None, transient: float) -> Laws:
    """From next to none to much, with and without a wave."""
    walk, wander, wave = np.array(
        [[1, 0, 0], [1, 0, 10], [20, 0, 0], [20, 30, 30], [300, 0, 0], [300, 3e3, 30], [1e4, 0, 0]]
    ).T
    wave = np.full(len(wave), 30.0) if seasonal else wave * (seasonal is None)
    none, one = np.zeros(len(walk)), np.ones(len(walk))
    return Laws(walk, wander, 0.3 * one, none, none, none, one, wave, none, transient)


@dataclass(frozen=True)
class Design:
    """All that points on one clock share. `curves` (laws, changes, curves) are whitened.

    They are scaled to a length of one, from `lengths`. `ahead` (laws, curves, outputs) is what
    each adds to the filters' outputs, and `unexplained` each law's variance in all.
    """

    start: int
    filters: Filters
    curves: FloatArray
    lengths: FloatArray
    ahead: FloatArray
    prior: FloatArray
    unexplained: FloatArray

    @classmethod
    def of(
        cls,
        curves: Curves,
        laws: Laws,
        calendar: Calendar,
        start: int,
        load: Load | None,
        noise: FloatArray,
        constants: Constants,
    ) -> "Design":
        """From the bin `start` on, under a known `load` or under one that came before that bin."""
        days, bins = np.append(calendar.centres[start:], calendar.rungs), len(noise) - start
        stage = calendar.days[-1] - (days[0] if load is None else load.begin)
        time = (days - days[0]) / (calendar.days[-1] - days[0])
        if load is None:
            shapes, usual = curves.after_one_load(time), constants.time_scale
            settled = np.log1p(10 * time) / np.log(11)
        else:
            span = calendar.days[-1] - load.days[0]
            shapes = curves.under_fill(load, days, span)
            usual = constants.time_scale * (stage / span) ** 0.75
            settled = np.median((shapes - shapes[0]) / (shapes[bins] - shapes[0] + 1e-12), axis=1)
            settled = np.append(0, np.cumsum(np.abs(np.diff(settled))))
        filters = Filters.of(laws, calendar, start, (time + settled) / 2, noise)
        rise = np.ptp(shapes[: bins + 1], axis=0)
        shapes = (shapes - shapes[bins - 1]) / np.maximum(rise, 1e-9)
        whitened = filters.whiten @ np.diff(shapes[:bins], axis=0)
        lengths = np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-6
        ahead = -(filters.gain @ whitened)
        ahead[:, : len(calendar.rungs)] += shapes[bins:]
        prior = -((np.log(curves.time_scale / usual) / constants.time_scale_sd) ** 2) / 2
        for family in np.unique(curves.family):
            own = curves.family == family
            prior[own] -= np.log(np.mean(np.exp(prior[own])))
        prior[rise <= 1e-9] = -1e3
        ahead = np.ascontiguousarray((ahead / lengths).swapaxes(1, 2), np.float32)
        unexplained = 1 + laws.walk + laws.wander / 3
        return cls(start, filters, whitened / lengths, lengths, ahead, prior, unexplained)


@dataclass(frozen=True)
class CurveFits:
    """Of points on one `Design`, in sds of their noise.

    The arrays are (laws, points, curves), but for the innovations. `size` is the length of each
    whitened curve that fits best, and `noise` the variance that it leaves.
    """

    design: Design
    record: Record
    innovations: FloatArray
    size: np.ndarray
    noise: FloatArray
    likelihood: FloatArray

    @classmethod
    def of(cls, design: Design, record: Record, constants: Constants) -> "CurveFits":
        changes = np.diff(record.values[:, design.start :]) / record.noise_sd[:, None]
        innovations = changes @ design.filters.whiten.swapaxes(1, 2)
        squares = innovations @ design.curves
        # Single precision is enough for all but this difference, and twice as fast.
        size, total = squares.astype(np.float32), np.sum(innovations**2, axis=2, keepdims=True)
        np.subtract(total + constants.noise_prior, np.square(squares, out=squares), out=squares)
        noise = np.abs(squares, dtype=np.float32)
        read = np.minimum(record.readings[:, design.start + 1 :], 1).astype(np.float32)
        read = read.mean(axis=1, keepdims=True)
        freedom = read * (changes.shape[1] - 1) + constants.noise_prior
        spread = np.log(design.filters.spread).sum(axis=1)[:, None, None] + np.log(design.lengths)
        likelihood = np.log(noise)
        likelihood *= -freedom / 2
        likelihood -= read * spread.astype(np.float32)
        noise /= freedom
        law, points = likelihood.max(axis=2).argmax(axis=0), np.arange(len(changes))
        curve = likelihood[law, points].argmax(axis=1)
        likelihood -= likelihood[law, points, curve][:, None]
        # Where even the best curve leaves much unexplained, that is no independent noise.
        left = np.sqrt(noise[law, points, curve] * design.unexplained[law])
        left /= np.hypot(size[law, points, curve] / design.lengths[law, 0, curve], 1e-6)
        likelihood /= (1 + left[:, None] / constants.evidence_misfit).astype(np.float32)
        return cls(design, record, innovations, size, noise, likelihood)

    def forecast(self, weights: FloatArray) -> Forecast:
        """Under these weights."""
        design, filters, unit = self.design, self.design.filters, self.record.noise_sd[:, None]
        rungs = filters.variance.shape[1]
        drift = self.innovations @ filters.gain.swapaxes(1, 2)
        sized, noise = weights * self.size, weights * self.noise
        each, of_law = sized @ design.ahead, weights.sum(axis=2, keepdims=True)
        mean, noises = np.sum(each + of_law * drift, axis=0), noise.sum(axis=2).T
        sized *= self.size
        size = np.sum(sized @ design.lengths.swapaxes(1, 2).astype(np.float32) ** -2, axis=(0, 2))
        sized += noise
        square = np.sum(sized @ design.ahead**2 + drift * (2 * each + of_law * drift), axis=0)
        variance = np.maximum(square - mean**2, 0)[:, :rungs] + noises @ filters.variance
        ahead, coefficients = np.hsplit(unit * mean, [rungs])
        misfit = np.sqrt(noises @ design.unexplained / (size + 1e-30))
        return Forecast(
            self.record.values[:, -1:] + ahead, unit**2 * variance, coefficients, misfit
        )


def pooled_weights(fits: list[CurveFits], constants: Constants) -> list[FloatArray]:
    """Each point's weights, with the evidence of those near it added to its own.

    Another point counts as far as their weights overlap (Bhattacharyya 1943), so that ground with
    another pace has no say. Points err together, so all of them count for only a few.
    """
    own = np.concatenate([one.likelihood for one in fits], axis=1)
    xy, sizes = np.vstack([one.record.xy for one in fits]), [len(one.record.xy) for one in fits]
    alone = own + np.repeat([one.design.prior for one in fits], sizes, axis=0).astype(np.float32)
    roots = _weights(alone.copy()).sum(axis=0)
    roots = np.sqrt(roots / roots.sum(axis=1, keepdims=True))
    apart = cdist(xy, xy, "sqeuclidean").astype(np.float32)
    reach = np.sort(apart, axis=1)[:, min(_POOLED, len(xy) - 1), None] + 1e-9
    alike = (roots @ roots.T) ** 2 / (1 + np.minimum(apart / reach, 1e4) ** 2)
    np.fill_diagonal(alike, 0)
    alike *= constants.curve_pooling / (1 + alike.sum(axis=1, keepdims=True))
    alone += (alike + 1e-15) @ own
    weights = _weights(alone)
    weights /= weights.sum(axis=0).sum(axis=1, keepdims=True)
    return np.split(weights, np.cumsum(sizes)[:-1], axis=1)


def _weights(logs: FloatArray) -> FloatArray:
    """In place. They are at most one, and never so small that arithmetic on them is slow."""
    logs -= logs.max(axis=0).max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -30, out=logs), out=logs)
