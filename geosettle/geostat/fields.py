"""Parameters that are random fields, seen through linear readings at the sensors.

Sensor i gives readings yᵢ = Mᵢ θᵢ + noise. They enter only through the triangular factor of
[Mᵢ yᵢ], so the cost is linear in the readings and cubic in parameters × sensors. Vectors run
sensor by sensor, with each sensor's parameters together.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.filters.kalman import Gaussian, condition
from geosettle.geostat.covariance import Correlation
from geosettle.geostat.kriging import Kriger, Network, Surface, krige
from geosettle.geostat.ordinary import ordinary_kriger
from geosettle.geostat.parallel.blas import whiten_rows
from geosettle.geostat.trend import Trend


@dataclass(frozen=True)
class Evidence:
    """Readings reduced to ``data[i] = root[i] @ θᵢ + noise``, and what no θ can explain."""

    root: FloatArray
    data: FloatArray
    leftover: float
    count: int

    @classmethod
    def of(cls, sensors: int, sensor: IntArray, table: FloatArray, count: int) -> "Evidence":
        """Reduce a `table` of each parameter's design and then the readings, which is used up.

        It has a column for each reading of a `sensor`, and `count` degrees of freedom. The method
        is modified Gram-Schmidt, on all the sensors at once.
        """
        factor = np.zeros((sensors, len(table) - 1, len(table)))
        for k in range(len(table) - 1):
            factor[:, k, k] = np.sqrt(np.bincount(sensor, table[k] ** 2, sensors))
            unit = table[k] / np.maximum(factor[sensor, k, k], 1e-150)
            for later in range(k + 1, len(table)):
                factor[:, k, later] = np.bincount(sensor, unit * table[later], sensors)
                table[later] -= unit * factor[sensor, k, later]
        return cls(factor[..., :-1], factor[..., -1], float(table[-1] @ table[-1]), count)

    def identifies(self, trend: FloatArray) -> bool:
        """Whether the readings fix every coefficient of a trend."""
        seen = observe(self.root, trend)
        seen = seen / (np.linalg.norm(seen, axis=0) + 1e-300)
        return not seen.size or bool(np.linalg.matrix_rank(seen, tol=1e-7) == seen.shape[1])

    def take(self, sensors: IntArray) -> "Evidence":
        """Some sensors' part, without `leftover`."""
        return Evidence(self.root[sensors], self.data[sensors], 0.0, self.data[sensors].size)


@dataclass(frozen=True, eq=False)
class ParameterFields:
    """Two parameters θ that vary as independent random fields (Rungbanaphan, 2010).

        θ(x) = means + trend(x) β + e(x),    cov(e(x), e(x')) = inflation ρ(x - x') diag(sds²)

    β has a flat prior, and is zero for a parameter that is not `estimated`. All that sensor i's
    readings say is ``data[i] = root[i] @ (θᵢ - means)`` + noise of variance one. `levers` (n, 2)
    ask for n combinations of θ, which come from one dense solve.
    """

    xy: FloatArray
    root: FloatArray
    data: FloatArray
    sds: FloatArray
    means: FloatArray
    correlation: Correlation
    trend: Trend
    estimated: list[bool]
    inflation: float = 1.0

    @cached_property
    def joint(self) -> Gaussian:
        """The posterior of each sensor's two parameters in turn, then of β."""
        prior = self.inflation * np.kron(self.correlation.among(self.xy), np.diag(self.sds**2))
        design = spread_trend(self.trend(self.xy), self.estimated)
        found = posterior(self.root, self.data.reshape(-1, 1), prior.astype(float), design)
        mean = found.mean[:, 0]
        mean[: self.data.size] += np.tile(self.means, len(self.xy))
        return Gaussian(mean, found.covariance)

    @property
    def parameters(self) -> FloatArray:
        """The means (sensors, 2) of `joint`."""
        return self.joint.mean[: self.data.size].reshape(-1, 2)

    @property
    def covariances(self) -> FloatArray:
        """Their covariances (sensors, 2, sensors, 2)."""
        size = self.data.size
        return self.joint.covariance[:size, :size].reshape(*self.data.shape, *self.data.shape)

    @cached_property
    def network(self) -> Network:
        return Network(self.xy, self.correlation, self.trend)

    def sills(self, levers: FloatArray) -> FloatArray:
        """The prior variances about the trend."""
        return np.sum((levers * self.sds) ** 2, axis=-1)

    def at_sensors(self, levers: FloatArray, rows: IntArray) -> FloatArray:
        """The means and variances (2, levers, rows)."""
        variance = np.einsum("qa,nab,qb->qn", levers, self.covariances[rows, :, rows], levers)
        return np.array([levers @ self.parameters[rows].T, variance])

    def at_all_sensors(self, levers: FloatArray, progress: Progress) -> FloatArray:
        return self.at_sensors(levers, np.arange(len(self.xy)))

    def surface(self, lever: FloatArray, to_draw: bool = False) -> Surface:
        """One combination everywhere. The same serves for realisations."""
        return self.network.simple(self._with_trend(lever), float(self.sills(lever)))

    def kriger(self, levers: FloatArray) -> Kriger:
        return partial(krige, [self.surface(lever) for lever in levers])

    def ordinary(self, levers: FloatArray, variogram: str | None) -> Kriger:
        """Ordinary kriging. It leaves out any trend, so the prior's sill is then too small."""
        known = partial(marginal, [self._with_trend(lever) for lever in levers])
        sills = self.sills(levers) if self.trend.size == 1 else None
        return ordinary_kriger(self.xy, known, self.correlation, variogram, sills)

    def _with_trend(self, lever: FloatArray) -> Gaussian:
        """A combination at the sensors, followed by the coefficients of its trend."""
        count, trend = len(self.xy), np.kron(np.eye(self.trend.size), lever[self.estimated])
        select = sparse.block_diag([sparse.kron(sparse.eye(count), lever), trend], format="csr")
        mean = select @ self.joint.mean
        mean[count] += lever @ self.means
        return Gaussian(mean, select @ (select @ self.joint.covariance).T)


def marginal(joints: list[Gaussian], rows: IntArray) -> list[Gaussian]:
    """Some rows of each."""
    return [Gaussian(one.mean[rows], one.covariance[np.ix_(rows, rows)]) for one in joints]


def observe(root: FloatArray, parameters: FloatArray) -> FloatArray:
    """Multiply the rows of `parameters` by the block-diagonal matrix whose blocks are `root`."""
    sensors, size, _ = root.shape
    return (root @ parameters.reshape(sensors, size, -1)).reshape(parameters.shape)


def spread_trend(terms: FloatArray, estimated: Iterable[bool]) -> FloatArray:
    """The design that gives each `estimated` parameter its own coefficients of `terms`."""
    chosen = np.array(list(estimated), dtype=bool)
    return np.kron(terms, np.eye(len(chosen))[:, chosen]).astype(np.float64)


def posterior(root: FloatArray, data: FloatArray, prior: FloatArray, trend: FloatArray) -> Gaussian:
    """The posterior of θ and then β, where θ = `trend` β + N(0, `prior`) and β has a flat prior.

    `data` (sensors × parameters, series) has noise of variance one. The mean has a column for
    each series.
    """
    size, series = data.shape
    seen_trend = observe(root, trend)
    cross = observe(root, prior).T
    spread = observe(root, cross)
    spread[np.diag_indices(size)] += 1
    innovation = np.hstack([data, seen_trend])
    step = condition(Gaussian(np.zeros(innovation.shape), prior), innovation, cross, spread)
    white = step.whiten(innovation)
    information = white[:, series:].T @ white
    trend_covariance = generalised_inverse(information[:, series:])
    coefficients = trend_covariance @ information[:, :series]
    terms = trend.shape[1]
    lever = np.vstack([trend - step.state.mean[:, series:], np.eye(terms)])
    mean = np.pad(step.state.mean[:, :series], ((0, terms), (0, 0))) + lever @ coefficients
    covariance = lever @ trend_covariance @ lever.T
    covariance[:size, :size] += step.state.covariance
    return Gaussian(mean, covariance)


def combinations(
    root: FloatArray,
    data: FloatArray,
    relation: FloatArray,
    spread: FloatArray,
    levers: Sequence[FloatArray],
) -> tuple[list[Gaussian], FloatArray]:
    """For each lever (m, parameters), the posterior of lever[i] @ θᵢ at the first m sensors.

    The posterior mean of θ (sensors, parameters) comes with them.
    The prior is N(0, ``kron(relation, spread @ spread.T)``). This is `posterior` at a fraction of
    the cost, as the covariance of all of θ is never formed.
    """
    fields = len(spread)
    loadings, wide = (root @ spread).reshape(-1, fields), np.repeat(relation, fields, axis=1)
    crosses = [(lever @ spread) @ loadings.T * wide[: len(lever)] for lever in levers]
    observed = seen_covariance(root, relation, spread)
    white = whiten_rows(observed, np.vstack([data.ravel(), *crosses]))
    found = []
    for lever, half_gain in zip(levers, np.split(white[1:], len(levers)), strict=True):
        count, own = len(lever), lever @ spread
        covariance = own @ own.T * relation[:count, :count] - half_gain @ half_gain.T
        found.append(Gaussian(half_gain @ white[0], covariance))
    weights = linalg.solve_triangular(observed.T, white[0], check_finite=False)
    pull = (loadings * weights[:, None]).reshape(-1, fields, fields).sum(axis=1)
    return found, relation @ pull @ spread.T


def seen_covariance(root: FloatArray, relation: FloatArray, spread: FloatArray) -> FloatArray:
    """The covariance of the data, noise included, under the prior of `combinations`."""
    sensors, fields, _ = root.shape
    loadings = (root @ spread).reshape(-1, fields)
    observed = loadings @ loadings.T.copy()
    by_sensor = observed.reshape(sensors, fields, -1)
    by_sensor *= np.repeat(relation, fields, axis=1)[:, None]
    observed[np.diag_indices_from(observed)] += 1
    return observed


def generalised_inverse(matrix: FloatArray) -> FloatArray:
    """The inverse of a small symmetric matrix whose rows may be in very different units."""
    if not matrix.size:
        return matrix
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return linalg.pinvh(matrix / np.outer(scale, scale)) / np.outer(scale, scale)
