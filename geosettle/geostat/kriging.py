"""The kriging engine: carries what is known at the sensors to any other place.

Every variant ends in the same form. With u(x) the correlations of a place with the sensors,
followed by the trend's terms there,

    mean(x) = u(x)ᵀ α        cov(x, x') = sill ρ(x - x') - u(x)ᵀ A u(x')

so a map costs one kriging, however much went into the sensors' own uncertainty.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import SAME_PLACE, Correlation
from geosettle.geostat.far_field import FarField
from geosettle.geostat.parallel.blas import multiply_lower

Terms = Callable[[FloatArray], FloatArray]
"""Gives the values (n, terms) of some known functions at positions (n, 2)."""

Kriger = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""Gives the means and variances (quantities, n) at positions (n, 2) in metres."""

_CACHED_VALUES = 1 << 16
_FEWEST_PLACES = 512
# A far field must match the plain sums at so many places, to this share of the sd and the sill.
_PROBES, _TOLERANCE = 14, 1e-7


@dataclass(frozen=True)
class Drift:
    """A part of a field that is known up to a factor: `coefficients` of the network's `zones`."""

    coefficients: FloatArray
    relative_sd: float


@dataclass(frozen=True)
class Network:
    """Sensors at `xy` (n, 2), in metres, in a field with this correlation and trend."""

    xy: FloatArray
    correlation: Correlation
    trend: Terms
    zones: Terms | None = None

    def simple(self, known: Gaussian, sill: float) -> "Surface":
        """Simple kriging. `known` holds the field at the sensors, then the trend's coefficients."""
        n = len(self.xy)
        reduction = -self.weights(self.weights(known.covariance).T)
        reduction[:n, :n] += sill * self.inverse
        return Surface(self, self.weights(known.mean), reduction, sill)

    def universal(
        self, known: Gaussian, sill: float | None = None, drift: Drift | None = None
    ) -> "Surface":
        """Kriging with the trend estimated from `known`, the field at the sensors.

        With a constant trend this is ordinary kriging. `sill` defaults to `estimate_sill`.
        """
        carry, explained = self._universal
        zones = np.empty((len(self.xy), 0)) if self.zones is None else self.zones(self.xy)
        coefficients = np.zeros(zones.shape[1]) if drift is None else drift.coefficients
        offset = zones @ coefficients
        if sill is None:
            sill = self.estimate_sill(known, drift)
        weights, reduction = carry @ known.mean, sill * explained
        if known.covariance.any():
            reduction -= carry @ known.covariance @ carry.T
        if padding := len(coefficients):
            weights, reduction = np.pad(weights, (0, padding)), np.pad(reduction, (0, padding))
        if drift is not None:
            unexplained = np.concatenate([-carry @ offset, coefficients])
            weights += unexplained
            reduction -= drift.relative_sd**2 * np.outer(unexplained, unexplained)
        return Surface(self, weights, reduction, sill)

    def weights(self, values: FloatArray) -> FloatArray:
        """The α of `simple`, for columns of values at the sensors and then trend coefficients."""
        at_sensors, coefficients = np.split(values, [len(self.xy)])
        residuals = at_sensors - self._terms @ coefficients
        return np.concatenate([self.inverse @ residuals, coefficients])

    def carried(self, values: FloatArray) -> FloatArray:
        """The α of `universal`, for columns of values at the sensors."""
        return self._universal[0] @ values

    def estimate_sill(self, known: Gaussian, drift: Drift | None = None) -> float:
        """The variance about the trend that the field at the sensors implies.

        It is the posterior mean under a scale-free prior, so few sensors give a larger one.
        """
        n, terms = self._terms.shape
        contrasts = self._universal[0][:n]
        mean = known.mean
        if drift is not None and self.zones is not None:
            mean = mean - self.zones(self.xy) @ drift.coefficients
        centred = mean - mean.mean()
        squares = centred @ contrasts @ centred + np.sum(contrasts * known.covariance)
        return max(float(squares), 0.0) / max(n - terms - 2, 1)

    def features(self, xy: FloatArray) -> FloatArray:
        """u(x), as a column for each place."""
        n, correlation = len(self.xy), self.correlation
        terms = self.terms(xy)
        features = np.empty((n + terms.shape[1], len(xy)))
        features[n:] = terms.T
        near = SAME_PLACE / correlation.kernel.length
        shared = features[:n]
        least = self._distances(self.places(xy), shared)
        on_sensor = shared < near if correlation.nugget and least < near else None
        self._shared(shared)
        if on_sensor is not None:
            shared += correlation.nugget * on_sensor / np.maximum(on_sensor.sum(axis=0), 1)
        return features

    def terms(self, xy: FloatArray) -> FloatArray:
        """Those of the trend and then of any zones, as a row for each place."""
        return self.trend(xy) if self.zones is None else np.hstack([self.trend(xy), self.zones(xy)])

    def places(self, xy: FloatArray) -> FloatArray:
        """Rows of scaled coordinates, whose products with `partners` are squared distances.

        |a|² - 2 a·b + |b|² is one matrix product, and three times as fast as the differences.
        """
        x, y = self.correlation.scaled(np.subtract(xy, self._centre, order="F")).T
        return np.array([x, y, x * x + y * y, np.ones(len(xy))]).T

    @cached_property
    def partners(self) -> FloatArray:
        """A column for each sensor."""
        x, y, square, one = self.places(self.xy).T
        return np.array([-2 * x, -2 * y, one, square])

    def _shared(self, scaled: FloatArray) -> FloatArray:
        """Turn scaled distances into correlations without the nugget, in place."""
        self.correlation.kernel.decay(scaled)
        if self.correlation.nugget:
            scaled *= 1 - self.correlation.nugget
        return scaled

    def _distances(self, places: FloatArray, out: FloatArray) -> float:
        """Fill `out` with each sensor's scaled distance from each place, and return the least.

        The product loses digits where a place is almost on a sensor, and then `cdist` serves.
        """
        least = np.matmul(self.partners.T, places.T, out=out).min()
        if least > 1e-9 * self.partners[3].max():
            np.sqrt(out, out=out)
            return float(np.sqrt(least))
        return float(cdist(self.places(self.xy)[:, :2], places[:, :2], out=out).min())

    @cached_property
    def _centre(self) -> FloatArray:
        return self.xy.mean(axis=0)

    @cached_property
    def _terms(self) -> FloatArray:
        return self.trend(self.xy)

    @cached_property
    def inverse(self) -> FloatArray:
        """The inverse of the sensors' correlation matrix."""
        matrix = self.correlation.among(self.xy)
        root, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
        if failed or np.diag(root).min() < 1e-5:
            # Sensors at one place repeat each other, and share that place's weight.
            return linalg.pinvh(matrix, rtol=1e-11)
        return inverse_from_root(root)

    @cached_property
    def _universal(self) -> tuple[FloatArray, FloatArray]:
        """What takes the sensors' values to α, and A for exact values and a sill of one."""
        n, terms = self._terms.shape
        weighted = self.inverse @ self._terms
        spread = linalg.pinvh(self._terms.T @ weighted)
        estimator = spread @ weighted.T
        lever = np.vstack([-weighted, np.eye(terms)])
        explained = (lever @ -spread) @ lever.T
        explained[:n, :n] += self.inverse
        return np.vstack([explained[:n, :n], estimator]), explained


@dataclass(frozen=True)
class Surface:
    """A field's posterior over the whole plane: α is `weights` and A is `reduction`."""

    network: Network
    weights: FloatArray
    reduction: FloatArray
    sill: float

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance at positions (n, 2)."""
        mean, variance = krige([self], xy)
        return mean[0], variance[0]

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        """The covariance of each of `xy` with each of `other`."""
        network = self.network
        prior = self.sill * network.correlation.at_lag(xy[:, None] - other)
        return prior - network.features(xy).T @ self.reduction @ network.features(other)

    def paired(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        """The covariance of each of `xy` with the place in the same row of `other`."""
        network = self.network
        covariance = self.sill * network.correlation.at_lag(xy - other)
        for part in _chunks(network, len(xy)):
            reduced = self.reduction @ network.features(other[part])
            covariance[part] -= np.einsum("ij,ij->j", network.features(xy[part]), reduced)
        return covariance

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        """Rows: the mean and variance at `xy`, those at `other`, and their `paired` covariance."""
        return np.array([*self.at(xy), *self.at(other), self.paired(xy, other)])

    @cached_property
    def _triangle(self) -> FloatArray:
        return _fold(self.reduction)


def krige(surfaces: Sequence[Surface], xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The means and variances (surfaces, n) at positions (n, 2) of surfaces on one network.

    Correlations are computed once for all the surfaces, for as many places as fit the cache.
    """
    network = surfaces[0].network
    sensors, places = (network.places(one)[:, :2] for one in (network.xy, xy))
    if (far := FarField.of(sensors, places, network._shared)) is not None:
        found = _krige_near(surfaces, xy, places, far)
        # Where A is ill-conditioned, the parts that cancel in it can outgrow the polynomial.
        probes = np.linspace(0, len(xy) - 1, _PROBES).astype(np.intp)
        gap = np.abs(found[..., probes] - _krige_all(surfaces, xy[probes]))
        sills = np.array([[surface.sill] for surface in surfaces])
        if not (gap > _TOLERANCE * np.stack([np.sqrt(sills), sills])).any():
            return found[0], np.maximum(found[1], 0)
    mean, variance = _krige_all(surfaces, xy)
    return mean, np.maximum(variance, 0, out=variance)


def _krige_all(surfaces: Sequence[Surface], xy: FloatArray) -> FloatArray:
    network = surfaces[0].network
    weights = np.stack([surface.weights for surface in surfaces])
    found = np.empty((2, len(surfaces), len(xy)))
    for part in _chunks(network, len(xy)):
        features = network.features(xy[part])
        found[0, :, part] = weights @ features
        for row, surface in enumerate(surfaces):
            reduced = multiply_lower(surface._triangle, features)
            found[1, row, part] = surface.sill - np.einsum("ij,ij->j", reduced, features)
    return found


def _krige_near(
    surfaces: Sequence[Surface], xy: FloatArray, places: FloatArray, far: FarField
) -> FloatArray:
    """`_krige_all`, with only the near sensors and the trend evaluated at every place."""
    network = surfaces[0].network
    near = replace(network, xy=network.xy[far.near])
    kept = np.append(far.near, np.arange(len(network.xy), len(surfaces[0].weights)))
    weights = np.stack([surface.weights[kept] for surface in surfaces])
    triangles = [_fold(surface.reduction[np.ix_(kept, kept)]) for surface in surfaces]
    expansions = [far.expand(surface.weights, surface.reduction, kept) for surface in surfaces]
    found = np.empty((2, len(surfaces), len(xy)))
    whole = far.polynomials(places) if (across := far.across) else None
    for part in _chunks(near, len(xy), across or 1):
        features = near.features(xy[part])
        if whole:
            polynomials = whole[0], whole[1][:, part.start // across : part.stop // across]
        else:
            polynomials = far.polynomials(places[part])
        found[0, :, part] = weights @ features
        for row, surface in enumerate(surfaces):
            distant, square = expansions[row].at(*polynomials)
            reduced = multiply_lower(triangles[row], features)
            reduced += distant[1:]
            explained = square + np.einsum("ij,ij->j", reduced, features)
            found[0, row, part] += distant[0]
            found[1, row, part] = surface.sill - explained
    return found


def _fold(matrix: FloatArray) -> FloatArray:
    """A matrix whose lower triangle L gives uᵀLu = uᵀAu, at half the work."""
    triangle = matrix + matrix.T
    np.fill_diagonal(triangle, np.diag(matrix))
    return triangle


def _chunks(network: Network, places: int, row: int = 1) -> list[slice]:
    step = -(-max(_FEWEST_PLACES, _CACHED_VALUES // len(network.xy)) // row) * row
    return [slice(start, start + step) for start in range(0, places, step)]


def inverse_from_root(root: FloatArray) -> FloatArray:
    """The inverse of a symmetric matrix, from its Cholesky factor, zero above the diagonal."""
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, np.diag(lower))
    return inverse
