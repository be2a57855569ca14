"""A posterior of the plates, updated by surveys that saw the ground between them once or twice.

Such a survey measures one change P. What it adds to the plates' map of P is a kriged field ρ(x),
of variance v(x), and any other query q follows by its regression β on P:

    mean_q(x) += β ρ(x)
    var_q(x)   = f² var_q(x) + (1 - f²) var_(q - βP)(x) + β² (1 - f) v(x)

f is the share of the field's prior variance that the survey leaves. So far from the marks nothing
changes, and among them the variance of P is v. Where ρ is beyond what the plates allowed for, it
may or may not go on, and the variance of other times grows by that doubt. A reading's noise is
added afterwards, so that β does not magnify it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import Correlation
from geosettle.geostat.kriging import Kriger, Network, Surface
from geosettle.geostat.patches import AnySurface
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.interface import KINDS, Component, Posterior, under, within
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.posterior.terms import Basis
from geosettle.settlement.site.site import Site

# The sd of what an unforeseen movement does at other times, as a share of what is carried there.
_UNFORESEEN = 0.7


START = -1.0
"""Stands for the time before any settlement, of which not every model can be asked."""


def change(since: float, day: float) -> Query:
    """The settlement between two days, either of which may be `START`."""
    whole = Query.at(day) if day >= 0 else Query((1.0,), (0.0,))
    return whole - Query.at(since) if since >= 0 else whole


@dataclass(frozen=True)
class Update:
    """What marks at `xy` showed of the change over a `period`, as the arrays of a `Surface`.

    `prior` is the field's variance without them, and `noise` that of one mark's change.
    `detail` is that of the ground within a raster's squares, which their means do not show.
    `carried` has rows of a day, and the regression of the settlement then on the change.
    """

    period: FloatArray
    xy: FloatArray
    weights: FloatArray
    reduction: FloatArray
    carried: FloatArray
    correlation: Correlation
    sill: float
    prior: float
    noise: float
    detail: float = 0.0

    @cached_property
    def field(self) -> Surface:
        network = Network(self.xy, self.correlation, Trend.of(self.xy, 0))
        return Surface(network, self.weights, self.reduction, self.sill)

    @property
    def query(self) -> Query:
        return change(*self.period.tolist())

    def regressions(self, queries: Sequence[Query]) -> FloatArray:
        """β (2, queries, 1): whole, and its part from outside the period. A floor takes none."""
        days, whole = self.carried.T
        within = np.diff(np.interp(self.period, days, whole))
        outside = whole - np.interp(np.clip(days, *self.period), days, whole) * np.sign(within)
        found = Basis(days, np.column_stack([whole, outside])).weights(queries)
        return (found.T * [not one.floor for one in queries])[..., None]


@dataclass(frozen=True)
class _Asked:
    """Some `queries` and then each update's period, with their `regressions` on each period."""

    updates: Sequence[Update]
    queries: list[Query]
    regressions: list[FloatArray]

    @classmethod
    def of(cls, updates: Sequence[Update], queries: Sequence[Query]) -> "_Asked":
        every = [*queries, *(one.query for one in updates)]
        return cls(updates, every, [one.regressions(every) for one in updates])

    @cached_property
    def _multiples(self) -> FloatArray:
        betas = np.array([beta for beta, _ in self.regressions]).reshape(-1, len(self.queries), 1)
        return np.where(np.abs(betas) > 1e-3, betas, 1)

    @cached_property
    def of_base(self) -> list[Query]:
        """The queries, and each less a multiple of each period, which tells their covariance."""
        return self.queries + [
            (query - update.query * float(multiple)).until(np.inf)
            for update, multiples in zip(self.updates, self._multiples[..., 0], strict=True)
            for query, multiple in zip(self.queries, multiples, strict=True)
        ]

    def updated(self, xy: FloatArray, base: Any) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        """The means and variances, and the factors on the plates' error and on each update's."""
        size, count = len(self.queries), len(self.queries) - len(self.updates)
        mean, variances = base[0][:size], np.reshape(base[1], (-1, size, len(xy)))
        variance, less = variances[0], variances[1:]
        periods, multiples = variance[count:, None], self._multiples
        covariance = (variance + multiples**2 * periods - less) / (2 * multiples)
        factors = [np.ones(mean.shape)]
        for number, update in enumerate(self.updates):
            beta, outside = self.regressions[number]
            (shown, left), before = update.field.at(xy), variance[count + number]
            share = np.clip(left / update.prior, 0, 1)
            unseen = left + np.minimum(update.detail, before)
            taken, added = 1 - share**2, (1 - share) * unseen
            pull = taken * (covariance[number] - beta * before / 2)
            doubt = _UNFORESEEN**2 * outside * np.maximum(shown**2 - before, 0)
            kept = np.maximum(variance - 2 * beta * pull, 0) + doubt * outside
            theirs = beta[count:, None]
            covariance += theirs * (beta * added - pull) - beta * pull[count:, None]
            covariance += doubt * outside[count:, None]
            scale = np.sqrt(kept / (variance + 1e-100))
            factors = [*(one * scale for one in factors), beta * np.sqrt(added / (left + 1e-100))]
            mean, variance = mean + beta * shown, kept + beta**2 * added
        return mean[:count], variance[:count], [one[:count] for one in factors]

    def moments(self, xy: FloatArray, base: Any, read: Any, marks: Any = True) -> Any:
        """The means and variances: of readings, if those are `read` before the updates.

        Their noise is the plates', or at `marks` a survey's, if that is greater and is carried.
        """
        if read is None:
            return self.updated(xy, base)[:2]
        signal = np.minimum(base[1], read[1])
        mean, variance, _ = self.updated(xy, (read[0], signal))
        readings = np.array([[one.readings] for one in self.queries])
        noise = (read[1] - signal)[: len(readings)]
        for update, (beta, _) in zip(self.updates, self.regressions, strict=True):
            shown = np.clip(1 - update.field.at(xy)[1] / update.prior, 0, 1)
            theirs = marks * shown * np.minimum(beta**2, 1)
            noise += theirs * np.maximum(readings * update.noise / update.query.readings - noise, 0)
        return mean, variance + noise[: len(mean)]


@dataclass(frozen=True, eq=False)
class JoinedPosterior(Posterior):
    """`base` is of the rows `plates` among the points at `xy`. The others read `offset` more."""

    base: Posterior
    plates: IntArray
    xy: FloatArray
    offset: FloatArray
    updates: tuple[Update, ...]
    kind: ClassVar[str] = "joined"

    def at_points(
        self, queries: Sequence[Query], rows: IntArray, reading: bool = False
    ) -> FloatArray:
        asked, own = _Asked.of(self.updates, queries), np.isin(rows, self.plates)

        def before(reading: bool) -> FloatArray:
            found = np.empty((2, len(asked.of_base), len(rows)))
            if own.any():
                places = np.searchsorted(self.plates, rows[own])
                found[..., own] = self.base.at_points(asked.of_base, places, reading)
            if not own.all():
                found[..., ~own] = self.base.kriger(asked.of_base, reading)(self.xy[rows[~own]])
            return found

        read = before(True) if reading else None
        found = np.array(asked.moments(self.xy[rows], before(False), read, ~own))
        found[0] += reading * np.outer([sum(one.weights) for one in queries], self.offset[rows])
        return found

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        asked = _Asked.of(self.updates, queries)
        read = self.base.kriger(asked.of_base, True) if reading else None
        return partial(_kriged, asked, self.base.kriger(asked.of_base), read)

    def surface(self, query: Query) -> "_Sum":
        asked = _Asked.of(self.updates, [query])
        errors = [self.base.surface(query), *(one.field for one in self.updates)]
        return _Sum(asked, self.base.kriger(asked.of_base), errors)

    def components(self, query: Query) -> list[Component]:
        whole, parts = self.surface(query), [self.base.components(query)]
        parts += [[(one.field, None)] for one in self.updates]
        return [
            (error, partial(whole.factor, number, factor))
            for number, part in enumerate(parts)
            for error, factor in part
        ]

    def floor(self, query: Query) -> Query | None:
        floor = self.base.floor(query)
        return floor and replace(floor, floor=True)

    def state(self) -> dict[str, Any]:
        updates = [
            {name: getattr(one, name) for name in ("sill", "prior", "noise", "detail")}
            | {"correlation": one.correlation.to_json()}
            for one in self.updates
        ]
        return {"kind": self.base.kind, "base": self.base.state(), "updates": updates}

    def arrays(self) -> dict[str, np.ndarray]:
        found = {"plates": self.plates, "offset": self.offset} | within("base_", self.base.arrays())
        for number, update in enumerate(self.updates):
            found |= within(f"update{number}_", vars(update))
        return found

    @classmethod
    def restore(cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        plates, updates = arrays["plates"], []
        for number, own in enumerate(state["updates"]):
            correlation = {"correlation": Correlation.from_json(own["correlation"])}
            updates.append(Update(**own | correlation, **under(f"update{number}_", arrays)))
        kind = KINDS[state["kind"]]
        base = kind.restore(site.take(plates), state["base"], under("base_", arrays))
        return cls(base, plates, site.xy, arrays["offset"], tuple(updates))


def at_plates(model: Estimate) -> Estimate:
    """The same forecast with the plates as its only points. Marks have no curves to show."""
    if not isinstance(joined := model.posterior, JoinedPosterior):
        return model
    rows, every = joined.plates, np.arange(len(joined.plates))
    own = JoinedPosterior(joined.base, every, joined.xy[rows], np.zeros(len(rows)), joined.updates)
    return model.moved(model.site.take(rows), own, rows)


def _kriged(asked: _Asked, base: Kriger, read: Kriger | None, xy: FloatArray) -> Any:
    return asked.moments(xy, base(xy), read and read(xy))


@dataclass(frozen=True)
class _Sum(AnySurface):
    """One query's surface, whose error is a sum of independent `errors` times factors of place."""

    asked: _Asked
    base: Kriger
    errors: list[AnySurface]

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, variance, _ = self._parts(xy)
        return mean[0], variance[0]

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        each = zip(self.errors, self._parts(xy)[2], self._parts(other)[2], strict=True)
        return np.sum([one.covariance(xy, other) * np.outer(a, b) for one, a, b in each], axis=0)

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        (*here, factors), (*there, others) = self._parts(xy), self._parts(other)
        each = zip(self.errors, factors, others, strict=True)
        shared = np.sum([one.paired(xy, other) * a * b for one, a, b in each], axis=0)
        return np.vstack([*here, *there, shared])

    def factor(self, number: int, own: Any, xy: FloatArray) -> FloatArray:
        return self._parts(xy)[2][number][0] * (1 if own is None else own(xy))

    def _parts(self, xy: FloatArray) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        return self.asked.updated(xy, self.base(xy))
