"""The law that carries values at the points to the places between them.

    v(x) = trend(x) + effect of x's group + field(x) + the place's own part

The field has one correlation. A point that keeps departing from its neighbours has a larger own
part, and so less say. Groups that move alike each have an effect, which lets them meet at an edge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import SAME_PLACE, Correlation
from geosettle.geostat.kriging import Network, Surface, Terms
from geosettle.geostat.parallel.blas import multiply_rows

_FREE = 1e6
_EDGE_POWER = 4
_CACHED_VALUES, _FEWEST_PLACES = 1 << 16, 256
# Single precision errs by about 1e-6 of the sill, so it serves while no variance is under this.
_LEAST_IN_SINGLE = 1e-3


@dataclass(frozen=True)
class SpatialLaw:
    """`group_variance` is that of a group's effect, with the field's as one."""

    correlation: Correlation
    group_variance: float = 0.0

    def to_json(self) -> dict[str, Any]:
        return self.correlation.to_json() | {"groups": self.group_variance}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SpatialLaw":
        return cls(Correlation.from_json(stored), stored["groups"])

    def covariance(self, xy: FloatArray, own: FloatArray, group: IntArray) -> FloatArray:
        """Among points that have the variances `own` beside the nugget."""
        matrix = self.correlation.among(xy)
        matrix[np.diag_indices(len(xy))] += own + 1e-9
        if self.group_variance:
            matrix += self.group_variance * (group[:, None] == group)
        return matrix


class Kriged(NamedTuple):
    """For some places: the `nearest` point and its scaled distance, and the kriging `variance`.

    `means` (rows, places) are kriged, and `sums` are over the points, weighted by their closeness.
    """

    nearest: IntArray
    gap: FloatArray
    variance: FloatArray
    means: FloatArray
    sums: FloatArray


@dataclass(frozen=True)
class Neighbourhood:
    """Universal kriging from some points. `zones` tells the group of any place, if that is known.

    With u(x) a place's correlations k with the points and then its terms, the mean is
    uᵀ `solved`(v), and the variance 1 - |W k|² + |B u|² for a sill of one. W is the inverse of the
    Cholesky factor of the points' covariance, and B u the error of the terms' coefficients. Sums
    of squares cancel little, so places may be in `single` precision, at twice the speed.
    """

    law: SpatialLaw
    xy: FloatArray
    own: FloatArray
    group: IntArray
    trend: Terms
    zones: Callable[[FloatArray], IntArray] | None = None
    single: bool = False

    @cached_property
    def network(self) -> Network:
        # The copy keeps the network, which may be held for long, free of the matrices here.
        return Network(self.xy, self.law.correlation, self.trend, replace(self).membership)

    @cached_property
    def groups(self) -> FloatArray:
        """Which points (groups, points) are in each group that has an effect."""
        present = np.unique(self.group)
        if len(present) < 2 or not self.law.group_variance:
            present = present[:0]
        return (present[:, None] == self.group).astype(np.float64)

    @cached_property
    def _roots(self) -> tuple[FloatArray, FloatArray]:
        """W and B."""
        among = SpatialLaw(self.law.correlation).covariance(self.xy, self.own, self.group)
        root = linalg.cholesky(among.T, overwrite_a=True, check_finite=False)
        whitening = linalg.lapack.dtrtri(root, overwrite_c=True)[0].T
        terms = whitening @ np.hstack([self.trend(self.xy), self.groups.T])
        priors = np.full(terms.shape[1], _FREE)
        priors[terms.shape[1] - len(self.groups) :] = self.law.group_variance
        known = np.linalg.qr(np.vstack([terms, np.diag(priors**-0.5)]), mode="r")
        unexplained = np.hstack([-terms.T @ whitening, np.eye(len(priors))])
        return whitening, np.linalg.inv(known).T @ unexplained

    @cached_property
    def error(self) -> Surface:
        """The error of the kriging, for a sill of one."""
        whitening, lever = self._roots
        reduction = np.pad(whitening.T @ whitening, (0, len(lever))) - lever.T @ lever
        return Surface(self.network, np.zeros(len(reduction)), reduction, 1.0)

    @cached_property
    def precision(self) -> FloatArray:
        """One over each point's variance, given the others."""
        own, lost = (np.einsum("ij,ij->j", root, root) for root in self._roots)
        return np.asarray(own - lost[: len(own)])

    def solved(self, values: FloatArray) -> FloatArray:
        """The weights (queries, features) for values (queries, points)."""
        (whitening, lever), count = self._roots, len(self.xy)
        weights = -values @ lever[:, :count].T @ lever
        weights[:, :count] += values @ whitening.T @ whitening
        return weights

    def residuals(self, solved: FloatArray) -> FloatArray:
        """Each point's miss when it is left out, in the sds of a new place for a sill of one."""
        at_a_new_place = np.maximum(1 / self.precision - self.own, 1e-12)
        return solved[:, : len(self.xy)] / (self.precision * np.sqrt(at_a_new_place))

    @cached_property
    def spacing(self) -> FloatArray:
        """The scaled distances (3, points) to the nearest other point, the fourth and the last."""
        squares = np.sort(self.network.places(self.xy) @ self.network.partners)
        ranks = np.minimum([1, 4, len(squares)], len(squares) - 1)
        least = 4 * SAME_PLACE / self.law.correlation.kernel.length
        return np.sqrt(np.maximum(squares.T[ranks], least**2))

    def krige(self, xy: FloatArray, weights: FloatArray, summed: FloatArray) -> Kriged:
        """At some places, with `weights` from `solved` and values (rows, points) to be `summed`.

        A point's closeness is (1 + d²/s²)⁻², where s is its distance from its fourth neighbour.
        """
        (whitening, lever), count, correlation = self._roots, len(self.xy), self.law.correlation
        single = self.single and self.precision.max() * _LEAST_IN_SINGLE < 1
        dtype: Any = np.float32 if single else np.float64
        forms, places = np.vstack([lever, weights]), self.network.places(xy)
        shared = 1 - correlation.nugget
        root, on_points, summed, widths = (
            np.asarray(one, dtype)
            for one in (whitening, shared * forms[:, :count], summed, self.spacing[1] ** 2)
        )
        nearest, (gap, explained) = np.empty(len(xy), np.intp), np.empty((2, len(xy)))
        linear, sums = np.empty((len(forms), len(xy))), np.empty((len(summed), len(xy)))
        step = max(_CACHED_VALUES // count, _FEWEST_PLACES)
        for part in (slice(start, start + step) for start in range(0, len(xy), step)):
            squares = np.abs(places[part] @ self.network.partners, dtype=dtype)
            closeness = squares + widths
            np.divide(widths, closeness, out=closeness)
            sums[:, part] = summed @ np.square(closeness, out=closeness).T
            distances = np.sqrt(squares, out=squares)
            nearest[part] = distances.argmin(axis=1)
            gap[part] = distances[np.arange(len(distances)), nearest[part]]
            decayed = correlation.kernel.decay(distances)
            linear[:, part] = on_points @ decayed.T
            whitened = multiply_rows(root, decayed)
            explained[part] = np.vecdot(whitened, whitened)
        linear += np.dot(forms[:, count:], self.network.terms(xy).T)
        variance = 1 - shared**2 * explained + np.sum(linear[: len(lever)] ** 2, axis=0)
        return Kriged(nearest, gap, np.maximum(variance, 0), linear[len(lever) :], sums)

    def membership(self, xy: FloatArray) -> FloatArray:
        """The chance (places, groups) that a place is in each group, from its nearest of each."""
        if not len(self.groups):
            return np.empty((len(xy), 0))
        if self.zones is not None:
            return (self.zones(xy)[:, None] == np.unique(self.group)).astype(np.float64)
        parts = np.array_split(self.network.places(xy).T, len(xy) // _FEWEST_PLACES + 1, axis=1)
        members = (self.network.partners.T[inside > 0] for inside in self.groups)
        squares = [np.hstack([(own @ part).min(axis=0) for part in parts]) for own in members]
        gaps = np.sqrt(np.abs(squares)) + 1e-12
        pull = (gaps.min(axis=0) / gaps) ** _EDGE_POWER
        return (pull / pull.sum(axis=0)).T
