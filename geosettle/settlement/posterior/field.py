"""A posterior that is terms in time at the points, and one law in space between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import shapely

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.neighbourhood import Neighbourhood, SpatialLaw
from geosettle.geostat.patches import CORE, PATCH, Patches, Recent
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.interface import Component, Posterior, under, within
from geosettle.settlement.posterior.mapping import Mapper, Patch, PointMoments
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.posterior.surface import FieldSurface
from geosettle.settlement.posterior.terms import Term
from geosettle.settlement.readings.spool import steps
from geosettle.settlement.site.lifts import zone_of
from geosettle.settlement.site.site import Site

# So many patches have their points worked together, since neighbours share most of theirs.
_TOGETHER = 24


class Points(NamedTuple):
    """For each point: where it is, its variance beside the nugget, and its group.

    Then the level that its readings now count from, their noise, and the share of what is to come
    that cannot be negative.
    """

    xy: FloatArray
    own: FloatArray
    group: IntArray
    offset: FloatArray
    noise_sd: FloatArray
    one_way: FloatArray


@dataclass(frozen=True, eq=False)
class FieldPosterior(Posterior):
    """`terms[future]` is what comes after the last survey, as increments between rungs of days.

    `zones` are the polygons of the groups, if they are known. Each place is kriged from all the
    points, or `in_patches` from those around it: `patch` gives the points in one and in its core.
    """

    terms: tuple[Term, ...]
    points: Points
    law: SpatialLaw
    trend: Trend
    zones: np.ndarray | None = None
    in_patches: bool = False
    future: int = 0
    patch: tuple[int, int] = (128, 64)
    kind: ClassVar[str] = "field"

    def at_points(
        self, queries: Sequence[Query], rows: IntArray, reading: bool = False
    ) -> FloatArray:
        asked = _Asked(self, queries, reading, False)
        found = np.empty((2, len(queries), len(rows)))
        for part in steps(len(rows), 400 + 5 * len(queries)):
            found[..., part] = asked.moments(rows[part])[:2]
        if reading:
            found[0] += np.outer([sum(one.weights) for one in queries], self.points.offset[rows])
        return found

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Mapper:
        return Mapper(self._layout, _Asked(self, queries, reading, True).patches)

    def surface(self, query: Query) -> FieldSurface:
        return FieldSurface(self.kriger([query]), self._neighbourhood)

    def components(self, query: Query) -> list[Component]:
        return self.surface(query).components()

    def floor(self, query: Query) -> Query | None:
        weights = self.terms[self.future].basis.weights([query])
        return replace(query, floor=True) if weights.max() > 0 <= weights.min() else None

    def state(self) -> dict[str, Any]:
        return {
            "terms": [term.state() for term in self.terms],
            "law": self.law.to_json(),
            "trend_order": self.trend.order,
            "zones": None if self.zones is None else shapely.to_wkb(self.zones, hex=True).tolist(),
            "in_patches": self.in_patches,
            "future": self.future,
            "patch": self.patch,
        }

    def arrays(self) -> dict[str, np.ndarray]:
        found = within("points_", self.points._asdict())
        for number, term in enumerate(self.terms):
            found |= within(f"term{number}_", vars(term) | vars(term.basis))
        return found

    @classmethod
    def restore(
        cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> "FieldPosterior":
        points = Points(**under("points_", arrays))
        terms = enumerate(state["terms"])
        return cls(
            tuple(Term.restore(one, under(f"term{k}_", arrays)) for k, one in terms),
            points,
            SpatialLaw.from_json(state["law"]),
            Trend.of(points.xy, state["trend_order"], site.covariates),
            state["zones"] and shapely.from_wkb(state["zones"]),
            state["in_patches"],
            state["future"],
            tuple(state.get("patch", (PATCH, CORE))),
        )

    @cached_property
    def _layout(self) -> Patches:
        xy = self.points.xy
        return Patches(xy, *self.patch) if self.in_patches else Patches(xy, len(xy), len(xy))

    @cached_property
    def _neighbourhood(self) -> Recent[Neighbourhood]:
        zones = None if self.zones is None else partial(zone_of, self.zones)
        whole = Neighbourhood(self.law, *self.points[:3], self.trend, zones, self.in_patches)
        return Recent(partial(_part_of, whole, self._layout), self._layout.size)


def _part_of(whole: Neighbourhood, layout: Patches, patch: int) -> Neighbourhood:
    rows = layout.members(patch)
    return replace(whole, xy=whole.xy[rows], own=whole.own[rows], group=whole.group[rows])


class _Asked:
    """Some queries, as `weights` on the coefficients of each term that counts.

    Where readings are `mapped`, their noise so far shows in the misses between points.
    """

    def __init__(
        self, posterior: FieldPosterior, queries: Sequence[Query], reading: bool, mapped: bool
    ) -> None:
        scopes = "both", "reading" if reading else "ground"
        self.posterior, self.floors = posterior, np.array([one.floor for one in queries])
        self.weights = {
            number: term.basis.weights(queries)
            for number, term in enumerate(posterior.terms)
            if term.scope in scopes or (mapped and term.unread)
        }
        last, furthest = posterior.terms[posterior.future].basis.days[[0, -1]]
        if any(furthest < time < np.inf for one in queries for time in one.times):
            raise InputError(
                "A forecast can reach 250 times the length of the record, which is "
                f"{furthest:,.0f} days from the start."
            )
        last = last if mapped else -np.inf
        later = ([w for t, w in zip(q.times, q.weights, strict=True) if t > last] for q in queries)
        self.noises = reading * np.array([np.sum(np.square(each)) for each in later])

    def moments(self, rows: IntArray) -> FloatArray:
        """The rows of `PointMoments`."""
        posterior, points = self.posterior, self.posterior.points
        found = np.zeros((5, len(self.floors), len(rows)))
        for number, weights in self.weights.items():
            term = posterior.terms[number]
            mean, variance = term.means(weights, rows), term.variances(weights, rows)
            lone = replace(term, mean=term.lone).means(weights, rows)
            each = np.array([mean, variance, term.common * variance, lone, term.unread * variance])
            if number == posterior.future:
                each *= 1 - np.outer(self.floors, points.one_way[rows])
            found += each
        found[1] += np.outer(self.noises, points.noise_sd[rows] ** 2)
        return found

    def patches(self, numbers: list[int]) -> Iterator[Patch]:
        layout, neighbourhood = self.posterior._layout, self.posterior._neighbourhood
        for start in range(0, len(numbers), _TOGETHER):
            members = {one: layout.members(one) for one in numbers[start : start + _TOGETHER]}
            rows = np.unique(np.concatenate([*members.values()]))
            moments = self.moments(rows)
            for number, own in members.items():
                yield neighbourhood(number), PointMoments(*moments[..., np.searchsorted(rows, own)])
