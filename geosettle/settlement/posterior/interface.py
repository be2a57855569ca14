"""What is known of the settlement everywhere and at all times, once the readings are in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress, no_progress
from geosettle.geostat.kriging import Kriger, Surface, Terms
from geosettle.geostat.patches import AnySurface, PatchedSurface
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site

Component = tuple[Surface | PatchedSurface, Terms | None]
"""An error: a draw from the surface less its mean, times a factor of place, if there is one."""

KINDS: dict[str, type["Posterior"]] = {}
"""Every kind of posterior, by the name under which it is stored."""

_MOST_DAYS = 400


class Posterior(ABC):
    """The moments of any `Query`. It holds numbers, and calls none of the model that made it.

    `rows` ascend among `Site.all_points`. With `reading`, moments are of what a survey would read:
    with its noise and, at a point, from that point's own zero. A query that has no answer, such
    as the final settlement of a curve that never levels off, raises `InputError`.

    A subclass that sets `kind` can be stored and restored under that name.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def at_points(
        self, queries: Sequence[Query], rows: IntArray, reading: bool = False
    ) -> FloatArray:
        """The means and variances (2, queries, rows)."""

    @abstractmethod
    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        """The same at any places. It pickles, so that a cluster can run it."""

    @abstractmethod
    def surface(self, query: Query) -> AnySurface:
        """One query everywhere, with its covariances."""

    @abstractmethod
    def components(self, query: Query) -> list[Component]:
        """Independent errors that add up to that of `surface`, for realisations."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Its few numbers, as JSON."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The rest of them. Large Float32 matrices may lie on disk, and are restored so."""

    @classmethod
    @abstractmethod
    def restore(cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """The posterior that gave this `state` and these `arrays`."""

    def floor(self, query: Query) -> Query | None:
        """What the query cannot fall below, where the load keeps the ground from rising."""
        return None

    def ordinary(self, queries: Sequence[Query], variogram: str | None) -> Kriger | None:
        """Ordinary kriging, if the posterior has a way of its own. Else `at_points` is kriged."""
        return None

    def at_all_points(
        self, queries: Sequence[Query], count: int, progress: Progress = no_progress
    ) -> FloatArray:
        """`at_points` for all `count` of them, which may take long enough to report on."""
        return self.at_points(queries, np.arange(count))

    def fitted(self, rows: IntArray, point: IntArray, day: FloatArray) -> FloatArray:
        """The mean settlement of each ``rows[point]`` on its `day`.

        Among very many distinct days it is interpolated between evenly chosen ones.
        """
        days = np.unique(day)
        days = days[np.unique(np.linspace(0, len(days) - 1, _MOST_DAYS).round().astype(np.intp))]
        means = self.at_points([*map(Query.at, days.tolist())], rows)[0]
        place = np.interp(day, days, np.arange(len(days)))
        below = place.astype(np.intp)
        above, share = np.minimum(below + 1, len(days) - 1), place - below
        return (1 - share) * means[below, point] + share * means[above, point]


def within(prefix: str, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Those of some values that are arrays, with a prefix to their names."""
    return {prefix + name: one for name, one in values.items() if isinstance(one, np.ndarray)}


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The inverse of `within`."""
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def with_noise(kriger: Kriger, queries: Sequence[Query], variance: float) -> Kriger:
    """A kriger of readings, each of which has an independent error of this variance."""
    return partial(_noisy, kriger, variance * np.array([[one.readings] for one in queries]))


def _noisy(kriger: Kriger, noise: FloatArray, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, variance = kriger(xy)
    return mean, variance + noise
