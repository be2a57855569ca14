"""The curves that are averaged, their prior weights, and the table of lags they are kept on."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.settlement import curves

PRIOR_WEIGHTS = {
    "consolidation": 0.68,
    "hyperbolic": 0.10,
    "exponential": 0.08,
    "logarithmic": 0.06,
    "power": 0.06,
    "linear": 0.02,
}

TIME_SCALE_SD = 1.3
"""Sites are read for about as long as they take to settle: the sd of the log of that ratio."""

REACH = 1000
"""How far ahead a forecast may go, in lengths of the record."""

ENDLESS = 10
"""The final value of a curve that never levels off is taken at this many lengths of the record."""

_NODES = 160
_SHORTEST_LAG = 1e-4
_TIME_SCALES = (0.02, 12.0)
_CONSOLIDATION_CURVES = 768
# Creep fades after this many time scales, or records, so that a curve has a final value.
_CREEP_LASTS = 20


@dataclass(frozen=True)
class Lags:
    """Lags from zero to `REACH` times `span`, evenly spaced in asinh, and then the final one.

    Any load history acts on a curve as a linear map of its values at these lags, so a thousand
    curves cost one matrix product.
    """

    span: float
    size = _NODES + 1

    @cached_property
    def step(self) -> float:
        """The spacing of the nodes, in the logarithm of the lag."""
        return float(np.arcsinh(1.3 * REACH / _SHORTEST_LAG) / (_NODES - 1))

    @cached_property
    def days(self) -> FloatArray:
        """The finite lags."""
        return self.span * _SHORTEST_LAG * np.sinh(self.step * np.arange(_NODES))

    def stencil(self, days: FloatArray) -> tuple[IntArray, FloatArray]:
        """The four nodes and weights (..., 4) that interpolate a cubic at each lag."""
        final = np.isinf(days)
        position = np.arcsinh(days / (self.span * _SHORTEST_LAG)) / self.step
        position = np.minimum(position, _NODES - 1)
        first = np.clip(position.astype(np.intp) - 1, 0, _NODES - 4)
        a, b, c, d = (position - first - node for node in range(4))
        weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
        nodes = first[..., None] + np.arange(4)
        nodes[final], weights[final] = _NODES, 0.25
        return nodes, weights

    def stretch(self, table: FloatArray) -> FloatArray:
        """A curve's derivative by the logarithm of its rate. The final value does not change."""
        slope = np.gradient(table[:-1], self.step) * np.tanh(self.step * np.arange(_NODES))
        return np.append(slope, 0.0)


@dataclass(frozen=True)
class Library:
    """Curves as columns of `table`, with each one's family, prior weight and `Curve.ends`."""

    table: FloatArray
    families: np.ndarray
    prior: FloatArray
    ends: FloatArray

    def take(self, kept: BoolArray) -> "Library":
        """Some of the curves."""
        return Library(self.table[:, kept], self.families[kept], self.prior[kept], self.ends[kept])


@lru_cache(maxsize=4)
def library(model: str, span: float, stage: float, loading_known: bool) -> Library:
    """Every family for ``"auto"``, or else the one named, for a record of `span` days.

    The last stage has lasted `stage` days. Fill is added only once the ground has answered to what
    is there, so the likeliest time scale lies between the two.
    """
    chosen = [c for c in _curves(span, loading_known) if model in ("auto", c.family)]
    families, ends = np.array([c.family for c in chosen]), np.array([c.ends for c in chosen])
    names, family = np.unique(families, return_inverse=True)
    likeliest = np.sqrt(span * max(stage, span / 10))
    scales = np.array([getattr(c, "time_scale", likeliest) for c in chosen]) / likeliest
    prior = np.exp(-0.5 * (np.log(scales) / TIME_SCALE_SD) ** 2)
    prior *= (np.array([PRIOR_WEIGHTS[name] for name in names]) / np.bincount(family, prior))[
        family
    ]
    finals = np.where(np.isinf(ends), ENDLESS * span, np.maximum(ends, span))
    days = Lags(span).days
    table = np.column_stack([c(np.append(days, t)) for c, t in zip(chosen, finals, strict=True)])
    return Library(table, families, prior / prior.sum(), ends)


def _curves(span: float, loading_known: bool) -> list[curves.Curve]:
    scales = span * np.geomspace(*_TIME_SCALES, 96)
    ages = [0.0] if loading_known else [0.0, 0.05 * span, 0.4 * span]
    found: list[curves.Curve] = [curves.Linear()]
    found += [curves.Exponential(scale) for scale in scales]
    found += [curves.Hyperbolic(scale) for scale in scales]
    found += [curves.Logarithmic(scale) for scale in span * np.geomspace(0.003, 5, 48)]
    found += [curves.Power(p, age) for p in np.linspace(0.1, 1.2, 23) for age in ages]
    for rate, shape, creep, onset in _spread_evenly(_CONSOLIDATION_CURVES):
        scale = span * _between(*_TIME_SCALES, rate)
        found.append(
            curves.Consolidation(
                time_scale=scale,
                exponent=0.45 + 0.65 * shape,
                creep=0.0 if creep < 0.3 else _between(0.015, 0.25, (creep - 0.3) / 0.7),
                creep_ends=_CREEP_LASTS * max(span, scale),
                immediate=max(0.0, 0.3 - onset) * 0.7,
                age=0.0
                if loading_known or onset < 0.7
                else span * _between(0.01, 1, (onset - 0.7) / 0.3),
            )
        )
    return found


def _between(low: float, high: float, share: float) -> float:
    return low * (high / low) ** share


def _spread_evenly(count: int) -> list[list[float]]:
    """Points of a Kronecker sequence in the four-dimensional unit cube."""
    root = 1.1673039782614187  # of x⁵ = x + 1
    return ((0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, 5))) % 1).tolist()
