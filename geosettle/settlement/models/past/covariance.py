"""Choosing the spatial law from the changes over several periods, in clusters of points.

Each period has its own mean and sill, and all share the correlation. The criterion is mostly

    Σ_periods 2 n log Σ_i |miss_i|

where each point is left out in turn: the deviance of misses with Laplace's distribution. Real
ground is rough in some places and calm in others, and a Gaussian likelihood then picks a field so
smooth that it overshoots. The restricted one (Patterson and Thompson 1971) keeps a small share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.spatial import KDTree

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import KERNELS, Correlation, Kernel
from geosettle.geostat.kriging import Terms, inverse_from_root
from geosettle.geostat.neighbourhood import SpatialLaw
from geosettle.geostat.rows import alike_columns, marginal, precision_of
from geosettle.geostat.search import minimise
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.past.departures import NEAREST, misses_around

_STEP, _ROUNDING = 1e-5, 0.2
# The variance that stands for a coefficient of the trend being unknown.
_FREE = 1e5
_Scored = tuple[float, FloatArray]


class Choice(NamedTuple):
    """The best `law`, the criterion of each kernel `tried`, and its `profile` by length."""

    law: SpatialLaw
    tried: Mapping[str, float]
    profile: FloatArray | None


@dataclass(frozen=True)
class Cluster:
    """Some points, with their `changes` (points, periods) and the terms of their trend."""

    xy: FloatArray
    changes: FloatArray
    group: IntArray
    terms: FloatArray

    def alike(self) -> list[tuple[IntArray, FloatArray]]:
        """The points that were read through the same periods, and their changes in those."""
        varies = np.fmax.reduce(self.changes, axis=0) > np.fmin.reduce(self.changes, axis=0)
        return [
            (rows, self.changes[np.ix_(rows, columns)])
            for rows, columns in alike_columns(np.isfinite(self.changes) & varies)
            if len(rows) > self.terms.shape[1] + 1
        ]


def own_parts(
    cluster: Cluster, near: IntArray, covariance: FloatArray, constants: Constants
) -> FloatArray:
    """The variance to add to each point's nugget, from its misses when it is left out.

    Only what passes the misses `near` it counts: where they all miss, the ground is rough.
    """
    excess, counts = np.zeros((2, len(near)))
    whole = precision_of(covariance + _FREE * cluster.terms @ cluster.terms.T)
    for rows, changes in cluster.alike():
        contrasts = marginal(whole, rows)
        variance = 1 / contrasts.diagonal()[:, None].clip(1e-9)
        misses = np.full((len(near), changes.shape[1]), np.nan)
        misses[rows] = np.abs(contrasts @ (changes - changes.mean(axis=0))) * np.sqrt(variance)
        ratios = (misses / (misses_around(misses, near[:, :NEAREST]) + 1e-100))[rows] ** 2
        excess[rows] += np.sum((np.minimum(ratios, 100) - 1) * variance, axis=1)
        counts[rows] += changes.shape[1]
    return constants.own_share * np.maximum(excess, 0) / (counts + 3)


def choose_law(
    clusters: Sequence[Cluster],
    covariance: str,
    length: float | None,
    constants: Constants,
) -> Choice:
    """Among the kernels that `covariance` allows, with the `length` if one is stated."""
    xy = np.unique(np.vstack([cluster.xy for cluster in clusters]), axis=0)
    extent = max(float(np.hypot(*np.ptp(xy, axis=0))), 1.0)
    spacing = float(np.median(KDTree(xy).query(xy, [2])[0].clip(1e-3 * extent, extent)))
    grouped = any(np.ptp(cluster.group) for cluster in clusters)
    sets = [cluster.alike() for cluster in clusters]
    # A point that is in several clusters still counts once.
    share = constants.period_evidence * len(xy) / sum(len(cluster.xy) for cluster in clusters)
    # Log length, log odds of the nugget, two of anisotropy, and the log of the groups' variance.
    usual = np.array([np.log(length or np.sqrt(spacing * extent)), -2, 0, 0, -2])
    prior_sd = np.array([1.5, 3, constants.anisotropy_sd, constants.anisotropy_sd, 3])
    bounds = usual[:, None] + np.outer([0 if length else 4, 7, 2, 2, 7 * grouped], [-1, 1])
    bounds[0, 0] = min(max(bounds[0, 0], np.log(spacing)), usual[0])
    bounds[2:4] *= length is None

    def objective(kernel: type[Kernel], point: FloatArray, sloped: bool = True) -> _Scored:
        free = np.flatnonzero(np.ptp(bounds, axis=1) * sloped)
        value, slope = _criterion(
            clusters, sets, partial(_law, kernel, grouped), point, free, constants
        )
        z = (point - usual) / prior_sd
        # Student's t, with the two of anisotropy as one, so that no direction is favoured.
        tails = 1 + np.array([z[0] ** 2, z[1] ** 2, z[2:4] @ z[2:4], z[4] ** 2]) / 4
        pull = 2 * z / prior_sd / tails[[0, 1, 2, 2, 3]]
        return share * value + 4 * np.log(tails).sum(), share * slope + pull

    point, found = usual, {}
    for kernel in (one for name, one in KERNELS.items() if covariance in ("auto", name)):
        curvature = np.full(len(usual), 2 + len(xy) / 10)
        point = minimise(partial(objective, kernel), point, bounds, curvature, 0.03)
        found[kernel] = objective(kernel, point, False)[0], point
    kernel = min(found, key=lambda one: found[one][0])
    least, point = found[kernel]
    law = _law(kernel, grouped, point)
    logs = point[0] + np.linspace(-2, 2, 9)
    profile = [objective(kernel, np.append(log, point[1:]), False)[0] - least for log in logs]
    tried = {one.name: value for one, (value, _) in found.items()}
    return Choice(law, tried, np.array([np.exp(logs), profile]) if any(sets) else None)


def trend_terms(trend: Terms, xy: FloatArray) -> FloatArray:
    """The terms that these points can tell apart."""
    return linalg.orth(trend(xy), rcond=1e-6)


def _law(kernel: type[Kernel], grouped: bool, point: FloatArray) -> SpatialLaw:
    length, odds, cosine, sine, groups = point.tolist()
    ratio, angle = float(np.exp(np.hypot(cosine, sine))), float(np.arctan2(sine, cosine) / 2)
    correlation = Correlation(
        kernel(float(np.exp(length))), float(special.expit(odds)), ratio, angle
    )
    return SpatialLaw(correlation, grouped * float(np.exp(groups)))


def _contrasts(covariance: FloatArray, terms: FloatArray) -> tuple[FloatArray, float]:
    """The precision of what the trend leaves, and the log determinant that goes with it."""
    root = linalg.cholesky(covariance, lower=True, check_finite=False)
    inverse = inverse_from_root(root)
    weighted = inverse @ terms
    spread = terms.T @ weighted + 1e-12 * np.eye(terms.shape[1])
    determinant = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(spread)[1]
    return inverse - weighted @ np.linalg.solve(spread, weighted.T), float(determinant)


def _criterion(
    clusters: Sequence[Cluster],
    sets: list[list[tuple[IntArray, FloatArray]]],
    law_at: Callable[[FloatArray], SpatialLaw],
    point: FloatArray,
    free: IntArray,
    constants: Constants,
) -> _Scored:
    """With its gradient, which is tr(W ∂R) for a matrix W that all the parameters share."""
    total, slope = 0.0, np.zeros(len(point))
    for cluster, alike in zip(clusters, sets, strict=True):
        where = cluster.xy, np.zeros(len(cluster.xy)), cluster.group
        covariance = law_at(point).covariance(*where)
        pull = np.zeros(covariance.shape)
        sds = [sd for _, changes in alike for sd in np.std(changes, axis=0)]
        usual, share = float(np.median(sds or [1])), constants.likelihood_share
        for rows, changes in alike:
            square = np.ix_(rows, rows)
            value, own = _of_periods(covariance[square], cluster.terms[rows], changes, usual, share)
            total += value
            pull[square] += own
        for one in free:
            moved = law_at(point + _STEP * np.eye(len(point))[one])
            slope[one] += np.vdot(pull, moved.covariance(*where) - covariance) / _STEP
    return total, slope


def _of_periods(
    covariance: FloatArray, terms: FloatArray, changes: FloatArray, usual: float, share: float
) -> _Scored:
    """The criterion of changes (points, periods) that have no gaps, and its W."""
    contrasts, determinant = _contrasts(covariance, terms)
    freedom = len(terms) - terms.shape[1]
    solved = contrasts @ (changes - changes.mean(axis=0))
    sills = np.sum(solved * changes, axis=0).clip(1e-100) / freedom
    # A period whose movement dwarfs the others' is most of any map, and counts for more.
    weights = np.maximum(np.std(changes, axis=0) / (3 * usual), 1)
    deviance = weights @ (determinant + freedom * np.log(sills))
    of_deviance = weights.sum() * contrasts - solved * (weights / sills) @ solved.T
    precision = contrasts.diagonal()[:, None].clip(1e-9)
    misses = solved / precision
    # The absolute value is rounded off near zero, so that it has a slope there.
    sizes = np.hypot(misses, _ROUNDING * np.abs(misses).mean(axis=0)) + 1e-100
    rounding = _ROUNDING**2 * np.abs(misses).mean(axis=0) * np.mean(1 / sizes, axis=0)
    slopes = (misses / sizes + np.sign(misses) * rounding) * 2 * freedom / sizes.sum(axis=0)
    slopes *= weights / precision
    of_misses = (
        contrasts * np.sum(slopes * misses, axis=1) @ contrasts - contrasts @ slopes @ solved.T
    )
    value = 2 * freedom * np.log(sizes.sum(axis=0)) @ weights
    return share * deviance + (1 - share) * value, share * of_deviance + (1 - share) * of_misses
