"""The covariance of a mapped query between places.

Its error is that of the kriging plus that of the points themselves. Each is a field with a known
correlation, scaled at every place to the variance that the map has there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from geosettle._types import FloatArray
from geosettle.geostat.kriging import Network, Surface
from geosettle.geostat.neighbourhood import Neighbourhood
from geosettle.geostat.patches import AnySurface, PatchedSurface, Piece
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.interface import Component
from geosettle.settlement.posterior.mapping import Mapper


@dataclass(frozen=True)
class FieldSurface(AnySurface):
    """`mapper` has one query, and `neighbourhood` gives that of each of its patches."""

    mapper: Mapper
    neighbourhood: Callable[[int], Neighbourhood]

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, variance = self.mapper(xy)
        return mean[0], variance[0]

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        factors = self._factors(xy)
        others = factors if other is xy else self._factors(other)
        each = zip(self._errors, factors, others, strict=True)
        return np.sum([one.covariance(xy, other) * np.outer(a, b) for one, a, b in each], axis=0)

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        (mean, *here), (other_mean, *there) = (self.mapper.parts(at)[:, 0] for at in (xy, other))
        shared = np.zeros(len(xy))
        for error, a, b in zip(self._errors, here, there, strict=True):
            _, first, _, second, both = error.moments(xy, other)
            shared += np.sqrt(a * b) * np.clip(both / np.sqrt(first * second + 1e-30), -1, 1)
        return np.array([mean, sum(here), other_mean, sum(there), shared])

    def components(self) -> list[Component]:
        return [(error, partial(self._factor, k)) for k, error in enumerate(self._errors)]

    def _piece(self, patch: int) -> Piece:
        return Piece.of(self.neighbourhood(patch).error)

    def _factor(self, component: int, xy: FloatArray) -> FloatArray:
        return self._factors(xy)[component]

    def _factors(self, xy: FloatArray) -> FloatArray:
        """The factor on each error."""
        _, between, known = self.mapper.parts(xy)[:, 0]
        return np.sqrt([between / np.maximum(self._errors[0].at(xy)[1], 1e-12), known])

    @cached_property
    def _errors(self) -> tuple[Surface | PatchedSurface, Surface]:
        layout, near, common = self.mapper.layout, self.neighbourhood(0), self.mapper.common[0]
        kriging = PatchedSurface(layout, self._piece) if len(layout.cores) > 1 else near.error
        # A field that no reading conditions: its one sensor has no weight.
        nowhere = Network(near.xy[:1], near.law.correlation, Trend.of(near.xy, 0))
        return kriging, Surface(nowhere, np.zeros(2), np.diag([0, -common]), 1 - common)
