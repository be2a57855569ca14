"""Primary consolidation by the method of Asaoka (1978): S_k = β0 + β1 S_(k-1) at equal steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.fields import marginal
from geosettle.geostat.kriging import Kriger, Surface, krige
from geosettle.geostat.ordinary import ordinary_kriger
from geosettle.notices import some
from geosettle.settlement.posterior.interface import Component, with_noise
from geosettle.settlement.posterior.published.curves import CurvePosterior, restored
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import Site
from geosettle.timeline import FINAL

_SMALLEST_SLOPE = 1e-6


@dataclass(frozen=True, eq=False)
class AsaokaPosterior(CurvePosterior):
    """Forecasts run on from each plate's last `settlement`, with a variance of first order."""

    step: float
    settlement: Series
    names: np.ndarray
    kind: ClassVar[str] = "asaoka"

    def jointly(self, query: Query) -> Gaussian:
        """The joint posterior of a query at the plates."""
        if FINAL in query.times and (reason := self.why_no_final()):
            raise InputError(reason)
        known, (intercept, slope) = self.settlement, self.fields.parameters.T
        times, weights = np.array(query.times)[:, None], np.array(query.weights)
        starts = np.clip(times, known.time[known.first], known.time[known.last])
        each = zip(starts.T, known.slices, strict=True)
        value = np.array([np.interp(days, known.time[at], known.value[at]) for days, at in each]).T
        steps, nudge = (times - starts) / self.step, 1e-7
        above, below = (advance(intercept, slope + side, value, steps) for side in (nudge, -nudge))
        by_line = weights @ [advance(1.0, slope, 0.0, steps), (above - below) / (2 * nudge)]
        blocks = self.fields.covariances
        covariance = np.einsum("pi,ipjq,qj->ij", by_line, blocks, by_line, optimize=True)
        # The regression's error holds the noise of two readings, and a forecast starts from one.
        carried = weights[:, None] * advance(0.0, slope, 1.0, steps)
        share = np.sum(carried[:, None] * carried * (starts[:, None] == starts), axis=(0, 1))
        covariance += np.diag(share * self.noise_sd**2 / (1 + slope**2))
        if not np.abs(covariance).max() < 1e30:
            raise InputError("Asaoka's line has a slope over one, and its forecast runs away.")
        return Gaussian(weights @ advance(intercept, slope, value, steps), covariance)

    def marginals(self, queries: Sequence[Query], rows: IntArray) -> FloatArray:
        both = [(one.mean, one.covariance.diagonal()) for one in map(self.jointly, queries)]
        return np.stack(both, axis=1)[..., rows]

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        kriger = partial(krige, [self.surface(query) for query in queries])
        return with_noise(kriger, queries, reading * self.noise_sd**2)

    def ordinary(self, queries: Sequence[Query], variogram: str | None) -> Kriger:
        known = partial(marginal, [self.jointly(query) for query in queries])
        return ordinary_kriger(self.fields.xy, known, self.fields.correlation, variogram)

    def surface(self, query: Query) -> Surface:
        return self.fields.network.universal(self.jointly(query))

    def components(self, query: Query) -> list[Component]:
        return [(self.surface(query), None)]

    def fitted(self, rows: IntArray, point: IntArray, day: FloatArray) -> FloatArray:
        """Each reading as the line predicts it from one step before."""
        known, fitted = self.settlement, []
        days = np.split(day, np.searchsorted(point, np.arange(1, len(rows))))
        for plate, time in zip(rows, days, strict=True):
            read, values = known.time[known.slices[plate]], known.value[known.slices[plate]]
            anchor = np.clip(time - self.step, read[0], read[-1])
            (intercept, slope), steps = self.fields.parameters[plate], (time - anchor) / self.step
            fitted.append(advance(intercept, slope, np.interp(anchor, read, values), steps))
        return np.concatenate(fitted)

    def why_no_final(self) -> str | None:
        """Why there is no final settlement, if there is none."""
        slope = self.fields.parameters[:, 1]
        if not (endless := self.names[(slope <= 0) | (slope >= 1)].tolist()):
            return None
        return (
            f"The readings cannot yet tell the final settlement at {some(endless)}: the slope of "
            "Asaoka's line is not between 0 and 1. Forecast to a date, or use the auto model."
        )

    def state(self) -> dict[str, Any]:
        return super().state() | {"step": self.step}

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self.settlement.arrays()

    @classmethod
    def restore(cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        settlement = Series(*(arrays[name] for name in ("plate", "time", "value", "datum")))
        return cls(*restored(site, state, arrays), state["step"], settlement, site.all_names)


def advance(intercept: Any, slope: Any, value: Any, steps: FloatArray) -> FloatArray:
    """The solution of the recurrence, any number of steps on from `value`."""
    rate = np.log(np.maximum(slope, _SMALLEST_SLOPE))
    rate = np.where(rate == 0, -1e-15, rate)
    growth = np.minimum(rate * steps, 100)
    return value * np.exp(growth) + intercept * np.expm1(growth) / np.expm1(rate)
