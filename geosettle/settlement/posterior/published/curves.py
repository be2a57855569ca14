"""What the two published posteriors share: the noise and the zero of a reading."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import Correlation
from geosettle.geostat.fields import ParameterFields
from geosettle.geostat.trend import Trend
from geosettle.settlement.posterior.interface import Posterior
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site

_ARRAYS = ("root", "data", "sds", "means")


@dataclass(frozen=True, eq=False)
class CurvePosterior(Posterior):
    """A subclass turns the parameters into settlement.

    Each point's readings now count from its `offset`. Where that is unknown and had to be
    estimated, `since` is the day of its last reading, and else NaN.
    """

    fields: ParameterFields
    noise_sd: float
    offset: FloatArray
    since: FloatArray

    @abstractmethod
    def marginals(self, queries: Sequence[Query], rows: IntArray) -> FloatArray:
        """`at_points`, of the true settlement."""

    def at_points(
        self, queries: Sequence[Query], rows: IntArray, reading: bool = False
    ) -> FloatArray:
        both = self.marginals(queries, rows)
        if not reading:
            return both
        offset, since = self.offset[rows], self.since[rows]
        both[0] += np.outer([sum(one.weights) for one in queries], offset)
        # From an unknown level, only the change since the last reading can be forecast.
        days = np.array([one.times[0] if one.weights == (1.0,) else -np.inf for one in queries])
        for last in np.unique(since[since < days.max()]).tolist():
            later, points = np.flatnonzero(days > last).tolist(), since == last
            change = self.marginals([queries[k] - Query.at(last) for k in later], rows[points])
            both[1][np.ix_(later, points)] = change[1] + self.noise_sd**2 / 2
        both[1] += self.noise_sd**2 * np.array([[one.readings] for one in queries])
        return both

    def state(self) -> dict[str, Any]:
        return {
            "correlation": self.fields.correlation.to_json(),
            "order": self.fields.trend.order,
            "estimated": self.fields.estimated,
            "inflation": self.fields.inflation,
            "noise_sd": self.noise_sd,
        }

    def arrays(self) -> dict[str, np.ndarray]:
        levels = {"offset": self.offset, "since": self.since}
        return {name: getattr(self.fields, name) for name in _ARRAYS} | levels


def restored(
    site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[ParameterFields, float, FloatArray, FloatArray]:
    """The fields of a `CurvePosterior`, from its `state` and its `arrays`."""
    root, data, sds, means = (arrays[name] for name in _ARRAYS)
    trend = Trend.of(site.xy, state["order"], site.covariates)
    law = Correlation.from_json(state["correlation"]), trend, state["estimated"], state["inflation"]
    fields = ParameterFields(site.xy, root, data, sds, means, *law)
    return fields, state["noise_sd"], arrays["offset"], arrays["since"]
