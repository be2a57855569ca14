"""From a query's moments at the points to its moments anywhere.

    mean(x) = kriged mean + b(x) × what the kriging leaves of the nearest point
    var(x)  = κ(x) (1 - b²) g(x) + s²(x)

g is the kriging variance for a sill of one, and s² the variance at the points nearby. κ is the
geometric mean of two sills: that which those points show when each is left out, and that which
their size suggests (the proportional effect). Far from the points, all are at least the site's.
b falls from one at a point to zero well short of the next, so the map keeps to every point.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.neighbourhood import Neighbourhood
from geosettle.geostat.patches import Patches
from geosettle.settlement.posterior.interface import Kriger

_VALUES_A_STEP = 1 << 13
_SAMPLED_PATCHES = 8
# Stored fits depend on these three. b reaches this share of the way to the nearest other point.
_OWN_REACH = 0.45
# The whole site counts for as much as so many points at the place itself.
_SITE_WEIGHT = 0.3
# The law was chosen on the same misses, so those at new places are larger.
_OPTIMISM = 1.35


class PointMoments(NamedTuple):
    """Each is (queries, points).

    Of the `mean`, `lone` says nothing of the neighbours. Of the `variance`, all the points share
    `common`, and `unread` comes from times at which the point was not read.
    """

    mean: FloatArray
    variance: FloatArray
    common: FloatArray
    lone: FloatArray
    unread: FloatArray


class Solved:
    """Some queries in one neighbourhood.

    `trust` is near zero for a point whose value mostly came from its neighbours, since that tells
    nothing of how well they predict it. `squares` are the left-out misses, and `sizes` what
    those would be in proportion to the values.
    """

    def __init__(self, near: Neighbourhood, points: PointMoments) -> None:
        self.near, self.points, self.weights = near, points, near.solved(points.mean - points.lone)
        squares = (near.residuals(self.weights) + points.lone * np.sqrt(near.precision)) ** 2
        usual = np.mean(squares, axis=1, keepdims=True) / near.precision + 1e-100
        trust, size = 1 / (1 + points.unread / usual), np.abs(points.mean - points.lone)
        sizes = (size + 0.3 * size.mean(axis=1, keepdims=True)) ** 2 + 1e-100
        sizes *= (np.sum(trust * squares, axis=1) / np.sum(trust * sizes, axis=1))[:, None]
        self.squares, self.sizes, self.trust = squares, sizes, trust

    def at(self, xy: FloatArray, usual: FloatArray) -> FloatArray:
        """The mean, and the variances of the kriging and of the points (3, queries, places).

        `usual` (2, queries, 1) holds the whole site's κ and s².
        """
        near, points, trust = self.near, self.points, self.trust
        each = np.array([1 + 0 * trust, self.squares, points.variance - points.unread, self.sizes])
        weights = np.vstack([self.weights, near.solved(np.sqrt(points.unread))])
        nearest, gap, unit, means, sums = near.krige(xy, weights, np.concatenate(trust * each))
        mean, unread = means.reshape(2, -1, len(xy))
        total, *totals = sums.reshape(4, -1, len(xy))
        local = np.maximum(totals / (total + 1e-300), 1e-200)
        far = _SITE_WEIGHT / (_SITE_WEIGHT + total)
        shortfall = np.maximum(usual[[0, 1, 0]] / local, 1)
        sill, known, by_size = local * shortfall ** np.array([far, far, far**2])
        known += unread**2
        # Points cannot show what varies only over distances greater than theirs.
        unit *= 1 + gap**2 / (gap**2 + near.spacing[2][nearest] ** 2)
        # Marks that stand side by side share the ground around them.
        reach = _OWN_REACH * np.maximum(near.spacing[0], near.spacing[1] / 4)
        bump = np.maximum(1 - (gap / reach[nearest]) ** 2, 0) ** 2
        nugget = near.law.correlation.nugget + near.own + 1e-9
        left = nugget * self.weights[:, : len(nugget)] + points.lone
        return np.array(
            [
                mean + bump * left.take(nearest, axis=1),
                _OPTIMISM * np.sqrt(sill * by_size) * unit * (1 - bump**2),
                (1 - bump) * known + bump * points.variance.take(nearest, axis=1),
            ]
        )


Patch = tuple[Neighbourhood, PointMoments]
Shares = Iterable[tuple[Patch, IntArray, FloatArray]]
"""Patches, each with the rows of the places at which it has a say, and its weights there."""


class Mapper:
    """A `Kriger` that blends the patches which `source` gives. `common` is a share of s²."""

    def __init__(self, layout: Patches, source: Callable[[list[int]], Iterable[Patch]]) -> None:
        self.layout, self._source, sums = layout, source, 0.0
        for one in starmap(Solved, source(layout.evenly(_SAMPLED_PATCHES))):
            known = one.points.variance - one.points.unread
            each = np.array([np.ones(known.shape), one.squares, known, one.points.common])
            sums += np.sum(one.trust * each, axis=2)
        trust, squares, known, common = np.asarray(sums) + 1e-200
        self._usual = (np.array([squares, known]) / trust)[..., None]
        self.common = np.clip(common / known, 0, 0.99)

    def __call__(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        return _moments(self._usual, self._shares(xy), xy)

    def parts(self, xy: FloatArray) -> FloatArray:
        """`Solved.at`, for any places."""
        return _blended(self._usual, self._shares(xy), xy)

    def only_at(self, xy: FloatArray) -> Kriger:
        """A kriger for just these places, which is small enough to send to a worker."""
        return partial(_moments, self._usual, list(self._shares(xy)))

    def _shares(self, xy: FloatArray) -> Shares:
        covered = list(self.layout.cover(xy))
        patches = self._source([number for number, *_ in covered])
        return ((patch, *share[1:]) for patch, share in zip(patches, covered, strict=True))


def _moments(usual: FloatArray, shares: Shares, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, between, known = _blended(usual, shares, xy)
    return mean, between + known


def _blended(usual: FloatArray, shares: Shares, xy: FloatArray) -> FloatArray:
    queries = usual.shape[1]
    bands, step = np.zeros((3 * queries, len(xy))), max(_VALUES_A_STEP // queries, 512)
    for patch, rows, weights in shares:
        solved = Solved(*patch)
        for part in (slice(start, start + step) for start in range(0, len(rows), step)):
            found = solved.at(xy.take(rows[part], axis=0), usual) * weights[part]
            for band, values in zip(bands, found.reshape(len(bands), -1), strict=True):
                band[rows[part]] += values
    return bands.reshape(3, queries, len(xy))
