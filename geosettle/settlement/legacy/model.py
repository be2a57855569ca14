"""What the stored models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import ndimage

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import KERNELS, Correlation
from geosettle.geostat.kriging import Network, Surface, krige
from geosettle.geostat.ordinary import OrdinarySurface, krige_each
from geosettle.geostat.parallel.threads import threaded_map
from geosettle.geostat.patches import PatchedSurface, Patches, blend
from geosettle.geostat.trend import Trend
from geosettle.settlement.legacy.site.sample import Sample
from geosettle.settlement.legacy.site.series import last_stage
from geosettle.settlement.posterior.interface import Kriger
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.faults import Faults

State = dict[str, Any]
Arrays = Mapping[str, np.ndarray]
EVERY: Any = slice(None)


@dataclass(frozen=True)
class LocalScale:
    """A factor s(x) on the errors, on a lattice over `box`: a corner and two sides."""

    box: FloatArray
    nodes: FloatArray

    def __call__(self, xy: FloatArray) -> FloatArray:
        places = (xy - self.box[0]) @ (np.linalg.inv(self.box[1:]) * (len(self.nodes) - 1))
        return ndimage.map_coordinates(self.nodes, places.T, order=1, mode="nearest")

    def evened(self, xy: FloatArray, known: Gaussian) -> Gaussian:
        """What the stationary field must be given at `xy`, for the scaled one to have `known`."""
        return Gaussian(known.mean, known.covariance / np.outer(self(xy), self(xy)))

    def apply(self, even: Kriger, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, variance = even(xy)
        return mean, variance * self(xy) ** 2


@dataclass(frozen=True)
class ScaledSurface:
    """An `even` surface whose covariance is multiplied by s(x) s(x')."""

    even: Surface | PatchedSurface
    scale: LocalScale

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.scale.apply(self.even.at, xy)

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        return self.even.covariance(xy, other) * np.outer(self.scale(xy), self.scale(other))

    def paired(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        return self.even.paired(xy, other) * self.scale(xy) * self.scale(other)

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        one, two, moments = self.scale(xy), self.scale(other), self.even.moments(xy, other)
        moments[[1, 3, 4]] *= np.array([one * one, two * two, one * two])
        return moments


class Model(ABC):
    """A posterior at a sample's plates. `surface` and `kriger` come before any local `scale`.

    `base` is the model that tells of its stages and its final settlement.
    """

    scale: LocalScale | None = None
    zeroed = False

    def __init__(self, sample: Sample, spatial: State, faults: Faults) -> None:
        self.sample, self.spatial, self.faults = sample, spatial, faults
        self.base: Any = self
        kernel = KERNELS[spatial["kernel"]](spatial["length"])
        correlation = Correlation(kernel, spatial["nugget"], spatial["ratio"], spatial["angle"])
        self.trend = sample.trend(spatial["order"])
        self.network = Network(sample.xy, correlation, self.trend)

    @abstractmethod
    def at_plates(self, query: Query) -> Gaussian: ...

    def at_points(self, queries: list[Query], rows: Any = EVERY) -> FloatArray:
        """The means and variances (2, queries, rows)."""
        both = [[one.mean, one.covariance.diagonal()] for one in map(self.at_plates, queries)]
        return np.stack(both, axis=1)[..., rows]

    def at_readings(
        self, days: list[float], rows: IntArray, noise: FloatArray, true: FloatArray
    ) -> FloatArray:
        """The same of readings, given the variances of a reading's and of a survey's `noise`."""
        series = self.faults.stepped(self.sample.series)
        both = self.at_points([*map(Query.at, days)])
        # The error of a zero reading is in every later one, as an unknown level is.
        levels = replace(series, datum=series.datum + self.zeroed)
        both[0] += levels.offsets(series.value - true, ~self.faults.blunder)[series.last]
        # From an unknown level, only the change since the last reading can be forecast.
        unknown, read = series.datum[series.last] > 0, series.time[series.last]
        for since in np.unique(read[rows][unknown[rows]]).tolist():
            if later := [row for row, day in enumerate(days) if day > since]:
                change = self.at_points([Query.at(days[row]) - Query.at(since) for row in later])
                plates = unknown & (read == since)
                both[1][np.ix_(later, plates)] = change[1][:, plates] + noise[0] / 2
        both[1] += noise.sum()
        return both[..., rows]

    def surface(self, query: Query) -> Surface | PatchedSurface:
        return self.network.universal(self.at_plates(query))

    def kriger(self, queries: list[Query]) -> Kriger:
        return partial(krige, [cast(Surface, self.surface(query)) for query in queries])

    def ordinary(self, queries: list[Query], variogram: str | None) -> Kriger:
        xy, correlation = self.sample.xy, self.network.correlation
        surfaces = [
            OrdinarySurface.of(xy, self.at_plates(query), correlation, self.sill(query), variogram)
            for query in queries
        ]
        return partial(krige_each, surfaces)

    def sill(self, query: Query) -> float:
        level = Network(self.sample.xy, self.network.correlation, Trend.of(self.sample.xy, 0))
        return level.estimate_sill(self.at_plates(query))

    def floor(self, query: Query) -> Query | None:
        return None

    def stage_begins(self) -> FloatArray:
        sound = self.sample.series.take(~self.faults.blunder)
        return np.full(len(self.sample.xy), last_stage(sound))

    def final_doubt(self) -> str | None:
        """Why the readings cannot yet tell the final settlement. Raises if there is none."""
        raise InputError(
            f"The {self.sample.site.options.model} model never levels off, so it has no final "
            "settlement. Forecast to a date, or use the auto or asaoka model."
        )

    def require_reach(self, times: Any, limit: float, records: int) -> None:
        if any(limit < time < np.inf for time in times):
            raise InputError(
                f"A forecast can reach {records} times the length of the record, which is to "
                f"{self.sample.site.timeline.describe(round(limit))}."
            )


class InPatches(Model):
    """A model of a stack. What `local` gives works out each patch when it is asked for."""

    layout: Patches

    @abstractmethod
    def local(self, queries: list[Query], rows: Any = EVERY) -> Any: ...

    def at_points(self, queries: list[Query], rows: Any = EVERY) -> FloatArray:
        patch, place = self.layout.home[rows].T
        patches, number = np.unique(patch, return_inverse=True)
        starts = np.cumsum([0, *(len(self.layout.cores[one]) for one in patches)])
        values = [*threaded_map(self.local(queries, rows).at_core, patches.tolist())]
        return np.concatenate(values, axis=-1)[..., starts[number] + place]

    def surface(self, query: Query) -> PatchedSurface:
        return PatchedSurface.of(self.layout, self.local([query]).pieces)

    def kriger(self, queries: list[Query]) -> Kriger:
        local = self.local(queries)
        # The sills are computed here once, and not by every thread or worker.
        return partial(blend, self.layout, partial(_simple, local), len(local.sills))

    def ordinary(self, queries: list[Query], variogram: str | None) -> Kriger:
        local = self.local(queries)
        return partial(blend, self.layout, partial(local.ordinary, variogram), len(local.sills))


def _simple(local: Any, patch: int, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    return krige([piece.surface for piece in local.pieces(patch)], xy)


def inflation(forgetting: float, surveys: int | IntArray) -> FloatArray:
    """The factor by which forgetting has raised a variance, so many surveys later."""
    return np.exp(np.minimum(surveys * np.log1p(forgetting), np.log(1e6)))
