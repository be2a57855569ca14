"""A posterior of the plates, updated by surveys that saw the ground between them once or twice.

Such a survey measures one change P. What it adds to the plates' map of P is a kriged field ρ(x),
of variance v(x), and any other query q follows by its regression β on P:

    mean_q(x) += β ρ(x)
    var_q(x)   = f² var_q(x) + (1 - f²) var_(q - βP)(x) + β² (1 - f) v(x)

f is the share of the field's prior variance that the survey leaves. So far from the marks nothing
changes, and among them the variance of P is v. Where ρ is beyond what the plates allowed for, it
may or may not go on, and the variance of other times grows by that doubt.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import Correlation
from geosettle.geostat.kriging import Network, Surface
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.interface import KINDS, Component, Kriger, Posterior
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
    reading: bool

    @classmethod
    def of(cls, updates: Sequence[Update], queries: Sequence[Query], reading: bool) -> "_Asked":
        every = [*queries, *(one.query for one in updates)]
        return cls(updates, every, [one.regressions(every) for one in updates], reading)

    @cached_property
    def _multiples(self) -> FloatArray:
        betas = np.array([beta for beta, _ in self.regressions]).reshape(-1, len(self.queries), 1)
        return np.where(np.abs(betas) > 1e-3, betas, 1)

    @cached_property
    def of_base(self) -> list[Query]:
        """The queries, and each less a multiple of each period, which tells their covariance."""
        return self.queries + [
            (query - update.query * multiple).until(np.inf)
            for update, multiples in zip(
                self.updates, self._multiples[..., 0].tolist(), strict=True
            )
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
        for number, (update, (beta, outside)) in enumerate(
            zip(self.updates, self.regressions, strict=True)
        ):
            (shown, left), before = update.field.at(xy), variance[count + number]
            share = np.clip(left / update.prior, 0, 1)
            unseen = left + np.minimum(update.detail, before) + self.reading * update.noise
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
        asked, own = _Asked.of(self.updates, queries, reading), np.isin(rows, self.plates)
        before = np.empty((2, len(asked.of_base), len(rows)))
        if own.any():
            places = np.searchsorted(self.plates, rows[own])
            before[..., own] = self.base.at_points(asked.of_base, places, reading)
        if not own.all():
            before[..., ~own] = self.base.kriger(asked.of_base, reading)(self.xy[rows[~own]])
        found = np.array(asked.updated(self.xy[rows], before)[:2])
        found[0] += reading * np.outer([sum(one.weights) for one in queries], self.offset[rows])
        return found

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        asked = _Asked.of(self.updates, queries, reading)
        return partial(_kriged, asked, self.base.kriger(asked.of_base, reading))

    def surface(self, query: Query) -> Any:
        asked = _Asked.of(self.updates, [query], False)
        errors = [self.base.surface(query), *(one.field for one in self.updates)]
        return _Sum(asked, self.base.kriger(asked.of_base), errors)

    def components(self, query: Query) -> list[Component]:
        whole = self.surface(query)
        found: list[Component] = [
            (error, partial(whole.factor, 0, factor))
            for error, factor in self.base.components(query)
        ]
        return found + [
            (one.field, partial(whole.factor, number, None))
            for number, one in enumerate(self.updates, 1)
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
        found = {"plates": self.plates, "offset": self.offset}
        for number, update in enumerate(self.updates):
            own = {k: v for k, v in vars(update).items() if isinstance(v, np.ndarray)}
            found |= {f"update{number}_{name}": values for name, values in own.items()}
        return found | {f"base_{name}": values for name, values in self.base.arrays().items()}

    @classmethod
    def restore(
        cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> "JoinedPosterior":
        def named(prefix: str) -> dict[str, Any]:
            own = (name for name in arrays if name.startswith(prefix))
            return {name.removeprefix(prefix): arrays[name] for name in own}

        plates = arrays["plates"]
        base = KINDS[state["kind"]].restore(site.take(plates), state["base"], named("base_"))
        updates = (
            Update(
                **one | {"correlation": Correlation.from_json(one["correlation"])},
                **named(f"update{k}_"),
            )
            for k, one in enumerate(state["updates"])
        )
        return cls(base, plates, site.xy, arrays["offset"], tuple(updates))


def at_plates(model: Estimate) -> Estimate:
    """The same forecast with the plates as its only points. Marks have no curves to show."""
    if not isinstance(joined := model.posterior, JoinedPosterior):
        return model
    rows = joined.plates
    own = replace(
        joined, plates=np.arange(len(rows)), xy=joined.xy[rows], offset=np.zeros(len(rows))
    )
    return model.moved(model.site.take(rows), own, rows)


def _kriged(asked: _Asked, base: Kriger, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    return asked.updated(xy, base(xy))[:2]


@dataclass(frozen=True)
class _Sum:
    """One query's surface, whose error is a sum of independent `errors` times factors of place."""

    asked: _Asked
    base: Kriger
    errors: list[Any]

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, variance, _ = self._parts(xy)
        return mean[0], variance[0]

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        each = zip(self.errors, self._parts(xy)[2], self._parts(other)[2], strict=True)
        return np.sum([one.covariance(xy, other) * np.outer(a, b) for one, a, b in each], axis=0)

    def paired(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        return self.moments(xy, other)[4]

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        (*here, factors), (*there, others) = self._parts(xy), self._parts(other)
        each = zip(self.errors, factors, others, strict=True)
        shared = np.sum([one.paired(xy, other) * a * b for one, a, b in each], axis=0)
        return np.vstack([*here, *there, shared])

    def factor(self, number: int, own: Any, xy: FloatArray) -> FloatArray:
        return self._parts(xy)[2][number][0] * (1 if own is None else own(xy))

    def _parts(self, xy: FloatArray) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        return self.asked.updated(xy, self.base(xy))
