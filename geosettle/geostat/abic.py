"""Choosing the hyperparameters of parameter fields by their marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.geostat.covariance import SAME_PLACE, Correlation, Exponential, Kernel
from geosettle.geostat.fields import Evidence, generalised_inverse, observe
from geosettle.geostat.kriging import inverse_from_root
from geosettle.geostat.patches import Patches
from geosettle.geostat.search import minimise

_LENGTH, _NUGGET, _NOISE, _SDS = 0, 1, 2, slice(3, None)
_STEP = 1e-6
_MOST_EXACT, _GROUP, _GROUPS = 500, 200, 10


@dataclass(frozen=True)
class Hyperparameters:
    """The fields' shared correlation, each field's standard deviation, and the readings' noise."""

    correlation: Correlation
    sds: FloatArray
    noise_sd: float


@dataclass(frozen=True)
class Search:
    """What is stated, and what is to be chosen. A value of None is chosen.

    With a `nugget` come weak priors on the correlation, which keep a few sensors from settling on
    an extreme. Without it the choice is the plain ABIC of Akaike (1980).
    """

    sds: tuple[float | None, ...]
    noise_sd: float | None = None
    length: float | None = None
    kernel: type[Kernel] = Exponential
    nugget: bool = False


class Choice(NamedTuple):
    """The best hyperparameters of a search, and their ABIC."""

    hyperparameters: Hyperparameters
    abic: float


@dataclass(frozen=True)
class Likelihood:
    """Evidence at `xy` on fields whose mean is `trend` times unknown coefficients.

    Above 500 sensors it is a composite likelihood: that of some compact groups, which show the
    short distances, and of one group spread over the whole network, taken as independent.
    They share one trend, since a compact group's own would take up most of its field.
    """

    xy: FloatArray
    evidence: Evidence
    trend: FloatArray

    def deviance(self, hyper: Hyperparameters) -> float:
        """-2 log of the marginal likelihood, with the trend's coefficients at their best."""
        return self._total(hyper, [])[0]

    def restricted(self, hyper: Hyperparameters) -> float:
        """The deviance with the trend's coefficients integrated out."""
        return self._total(hyper, [])[1]

    def profile(self, hyper: Hyperparameters) -> FloatArray:
        """Correlation lengths around the one chosen, and the ABIC at each less that at this one."""
        kernel, (shortest, longest) = hyper.correlation.kernel, length_limits(self.xy)
        low = min(max(kernel.length / 10, shortest), kernel.length / 2)
        high = max(min(kernel.length * 10, longest), kernel.length * 2)
        half = 16 if len(self.xy) <= 300 else 5
        lengths = np.unique(np.geomspace([low, kernel.length], [kernel.length, high], half))
        others = (replace(hyper.correlation, kernel=type(kernel)(one)) for one in lengths)
        abic = np.array([self.restricted(replace(hyper, correlation=one)) for one in others])
        return np.array([lengths, abic - self.restricted(hyper)])

    @cached_property
    def _parts(self) -> list["Likelihood"]:
        if len(self.xy) <= _MOST_EXACT:
            return [self]
        layout = Patches(self.xy, core=_GROUP)
        groups = [layout.cores[k] for k in layout.evenly(_GROUPS)]
        groups.append(np.concatenate(layout.cores)[:: len(self.xy) // _GROUP])
        rows = self.trend.reshape(*self.evidence.data.shape, -1)
        return [
            Likelihood(
                self.xy[g], self.evidence.take(g), rows[g].reshape(len(g) * rows.shape[1], -1)
            )
            for g in groups
        ]

    def _total(
        self, hyper: Hyperparameters, nudged: list[Correlation]
    ) -> tuple[float, float, FloatArray]:
        """Both deviances, and the gradient along each nudge, then by log noise and log sds."""
        evidence, noise = self.evidence, hyper.noise_sd**2
        spare = evidence.count - evidence.data.size
        deviance = spare * np.log(2 * np.pi * noise) + evidence.leftover / noise
        gradient = np.zeros(len(nudged) + 1 + len(hyper.sds))
        gradient[len(nudged)] = 2 * (spare - evidence.leftover / noise)
        parts = [_Factorised(part, hyper) for part in self._parts]
        information = np.sum([part.information for part in parts], axis=0)
        covariance = generalised_inverse(information)
        coefficients = covariance @ np.sum([part.moment for part in parts], axis=0)
        for part in parts:
            own, by_scales, by_matrix = part.about(coefficients, covariance)
            deviance += own
            changes = [np.vdot(by_matrix, one.among(part.xy) - part.matrix) for one in nudged]
            gradient += np.append(np.divide(changes, _STEP), by_scales)
        penalty = np.linalg.slogdet(information + np.diag(1e-10 * information.diagonal() + 1e-100))
        return deviance, deviance + penalty[1], gradient

    def choose(self, search: Search, guess: Hyperparameters) -> Choice:
        """Search from `guess`, whose sds and noise must be of about the right size.

        The restricted likelihood is maximised, so that variances are not biased low by the
        trend. ABIC counts the trend's coefficients among the hyperparameters.
        """
        start, free, bounds = self._space(search, guess)
        centre = np.array([np.log(0.25 * _extent(self.xy)), -3.0])
        strength = search.nugget * free[:_NOISE] / np.array([1.0, 1.5]) ** 2

        def objective(values: FloatArray) -> tuple[float, FloatArray]:
            point = start.copy()
            point[free] = values
            nudges = point + _STEP * np.eye(len(point))[:_NOISE][free[:_NOISE]]
            nudged = [_unpack(nudge, search).correlation for nudge in nudges]
            _, restricted, found = self._total(_unpack(point, search), nudged)
            gradient = np.append(2 * strength * (point[:_NOISE] - centre), found[len(nudged) :])
            gradient[np.flatnonzero(free[:_NOISE])] += found[: len(nudged)]
            return restricted + strength @ (point[:_NOISE] - centre) ** 2, gradient[free]

        if free.any():
            # The noise is known from every reading, and the rest from every sensor.
            curvature = np.full(len(start), sum(len(part.xy) for part in self._parts) / 2)
            curvature[_SDS] *= 6
            curvature[_NUGGET] /= 8
            curvature[_NOISE] = 4 * max(self.evidence.count, len(self.xy))
            tolerance = 1e-3 if search.nugget else 1e-7
            start[free] = minimise(objective, start[free], bounds[free], curvature[free], tolerance)
        hyper = _unpack(start, search)
        # The compact groups see the trend once between them, and the spread group again.
        coefficients = self.trend.shape[1] * min(len(self._parts), 2)
        return Choice(hyper, self.deviance(hyper) + 2 * (int(free.sum()) + coefficients))

    def _space(
        self, search: Search, guess: Hyperparameters
    ) -> tuple[FloatArray, np.ndarray, FloatArray]:
        """The starting point, which of its entries are free, and their bounds."""
        stated = [search.noise_sd, *search.sds]
        sizes = [
            g if s is None else s for s, g in zip(stated, [guess.noise_sd, *guess.sds], strict=True)
        ]
        length = search.length or guess.correlation.kernel.length
        start = np.array([np.log(length), special.logit(0.05), *np.log(sizes)])
        spatial = len(self.xy) > 2
        free = [search.length is None, search.nugget]
        bounds = [np.log(length_limits(self.xy)), (-7.0, 3.0)]
        bounds += [(size - 8, size + 5) for size in start[_NOISE:]]
        free = [f and spatial for f in free] + [value is None for value in stated]
        return start, np.array(free), np.array(bounds)


class _Factorised:
    """A group's evidence under some hyperparameters, and what it says of the trend."""

    def __init__(self, group: Likelihood, hyper: Hyperparameters) -> None:
        self.xy, self.matrix = group.xy, hyper.correlation.among(group.xy)
        evidence, self._noise = group.evidence, hyper.noise_sd**2
        n, fields, _ = evidence.root.shape
        self._loadings = (evidence.root * hyper.sds).reshape(-1, fields)
        self._products = (self._loadings @ self._loadings.T).reshape(n, fields, n, fields)
        spread = (self._products * self.matrix[:, None, :, None]).reshape(n * fields, -1)
        # The ridge is at rounding level. It lets exact readings at one place be factorised.
        spread[np.diag_indices_from(spread)] += self._noise + 1e-13 * spread.diagonal()
        root = linalg.cholesky(spread, lower=True, overwrite_a=True, check_finite=False)
        self._constant = 2 * np.log(root.diagonal()).sum() + len(root) * np.log(2 * np.pi)
        self._precision = inverse_from_root(root)
        self._data, self._seen = evidence.data.ravel(), observe(evidence.root, group.trend)
        self._weighted = self._precision @ self._seen
        self.information, self.moment = self._seen.T @ self._weighted, self._data @ self._weighted

    def about(
        self, coefficients: FloatArray, covariance: FloatArray
    ) -> tuple[float, FloatArray, FloatArray]:
        """The deviance about a trend, and this group's part of the restricted one's gradients.

        The first gradient is by log noise and log sds, the second by the correlation matrix.
        """
        residual = self._data - self._seen @ coefficients
        alpha = self._precision @ residual
        weights = self._precision - self._weighted @ covariance @ self._weighted.T
        weights -= np.outer(alpha, alpha)
        by_noise = 2 * self._noise * np.trace(weights)
        blocks = weights.reshape(self._products.shape)
        correlated = (blocks * self.matrix[:, None, :, None]).reshape(weights.shape)
        by_sds = 2 * np.sum(correlated @ self._loadings * self._loadings, axis=0)
        by_correlation = np.einsum("iajb,iajb->ij", blocks, self._products)
        return self._constant + residual @ alpha, np.append(by_noise, by_sds), by_correlation


def first_guess(xy: FloatArray, sds: FloatArray, noise_sd: float) -> Hyperparameters:
    """Hyperparameters with a correlation length that suits the network."""
    shortest, longest = length_limits(xy)
    return Hyperparameters(Correlation(Exponential(np.sqrt(shortest * longest))), sds, noise_sd)


def length_limits(xy: FloatArray) -> tuple[float, float]:
    """The correlation lengths that a network can tell apart."""
    # On a very large network, the points nearest to one of them show the spacing well enough.
    near = xy[np.argpartition(np.abs(xy - xy[0]).sum(axis=1), min(len(xy), 5000) - 1)[:5000]]
    gaps = KDTree(near).query(near, k=2)[0][:, 1]
    gaps = gaps[np.isfinite(gaps) & (gaps > SAME_PLACE)]
    extent = _extent(xy)
    return (float(np.median(gaps)) if gaps.size else extent / 10) / 10, 10 * extent


def _extent(xy: FloatArray) -> float:
    return max(2 * float(np.linalg.norm(xy - xy.mean(axis=0), axis=1).max()), 1.0)


def _unpack(point: FloatArray, search: Search) -> Hyperparameters:
    kernel = search.kernel(search.length or float(np.exp(point[_LENGTH])))
    nugget = float(special.expit(point[_NUGGET])) if search.nugget else 0.0
    noise_sd = search.noise_sd or float(np.exp(point[_NOISE]))
    return Hyperparameters(Correlation(kernel, nugget), np.exp(point[_SDS]), noise_sd)
