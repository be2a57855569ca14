"""Settlement at the points, as a sum of independent terms that are linear in their coefficients.

    S_i(t) = Σ_terms φ(t) · c_i,        c_i ~ N(mean_i, D_i C D_i)

φ is a table of functions of time, C a correlation that the points share, and D_i holds point i's
standard deviations. So any weighted sum of settlements has a mean and a variance in closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.spool import fetch

Scope = Literal["both", "ground", "reading"]
"""Whether a term is in the true settlement and in a reading, or in only one of them."""


@dataclass(frozen=True)
class Basis:
    """Functions of time with these `values` (days, functions), straight between ascending `days`.

    They keep their first and last values outside those, so the last row is the final settlement.
    With a `period` they repeat, and are zero at the final time. Without `values`, each function is
    one on its own day and zero on the others.

    >>> Basis(np.array([0.0, 10.0, 20.0]))(np.array([5.0, np.inf]))
    array([[0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """

    days: FloatArray
    values: FloatArray | None = None
    period: float = 0.0

    def __call__(self, days: FloatArray) -> FloatArray:
        final = np.isinf(days)
        if self.period:
            days = np.where(final, 0, days) % self.period
        place = np.interp(days, self.days, np.arange(len(self.days)))
        hats = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.days))), 0)
        hats[final & bool(self.period)] = 0
        return hats if self.values is None else hats @ self.values

    def weights(self, queries: Sequence[Query]) -> FloatArray:
        """The weight (queries, functions) of each coefficient in each query."""
        times, weights = np.hstack([(one.times, one.weights) for one in queries])
        own = np.eye(len(queries)).repeat([len(one.times) for one in queries], axis=1)
        return np.asarray(own * weights @ self(times))


@dataclass(frozen=True)
class Term:
    """`mean` is (points, functions), and may lie on disk. Either it or `sd` may be left out.

    Point i's standard deviations are `scale[i] * sd[which[i]]`, so that points which were read
    alike share a row. Without `which`, each has its own. `correlation` (functions, functions) is
    by default the identity, and `common` is the share of the variance that all points share.
    `lone` is the part of `mean` that says nothing of a point's neighbours. `unread` marks the
    errors of times at which a point was not read, which its neighbours do not have.
    """

    basis: Basis
    mean: np.ndarray | None = None
    sd: np.ndarray | None = None
    which: IntArray | None = None
    scale: FloatArray | None = None
    correlation: FloatArray | None = None
    common: float = 0.0
    scope: Scope = "both"
    lone: np.ndarray | None = None
    unread: bool = False

    def state(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("common", "scope", "unread")}
        return own | {"period": self.basis.period}

    @classmethod
    def restore(cls, state: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Term":
        fields: dict[str, Any] = state | arrays
        basis = Basis(fields.pop("days"), fields.pop("values", None), fields.pop("period"))
        return cls(basis, **fields)

    def means(self, weights: FloatArray, rows: IntArray) -> FloatArray:
        """The means (queries, rows) of the sums with these `weights`."""
        if self.mean is None or not weights.any():
            return np.zeros((len(weights), len(rows)))
        used = _span(weights)
        return weights[:, used] @ fetch(self.mean, rows, used).T

    def variances(self, weights: FloatArray, rows: IntArray) -> FloatArray:
        """Their variances (queries, rows)."""
        if self.sd is None or not weights.any():
            return np.zeros((len(weights), len(rows)))
        distinct, row = np.unique(
            rows if self.which is None else self.which[rows], return_inverse=True
        )
        used = _span(weights)
        sd, weights = fetch(self.sd, distinct, used).astype(np.float64), weights[:, used]
        if self.correlation is None or not sd.any():
            found = weights**2 @ sd.T**2
        else:
            found = np.array([_quadratic(sd, one, self.correlation[used, used]) for one in weights])
        return found[:, row] * (1.0 if self.scale is None else self.scale[rows] ** 2)


def _span(weights: FloatArray) -> slice:
    """The functions from the first to the last that has a weight."""
    first, last = np.flatnonzero(weights.any(axis=0))[[0, -1]]
    return slice(first, last + 1)


def _quadratic(sd: FloatArray, weights: FloatArray, correlation: FloatArray) -> FloatArray:
    used = weights != 0
    scaled = sd[:, used] * weights[used]
    return np.maximum(np.einsum("ij,ij->i", scaled @ correlation[used][:, used], scaled), 0)
