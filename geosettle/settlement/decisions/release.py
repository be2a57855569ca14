"""The day from which the settlement still to come stays under a limit.

With R(t) = S(horizon) - S(t), ground is released once the quantile of R at the confidence is
under the limit for good. That bound is kriged on a ladder of days and interpolated between them.
The rungs go where interpolation errs most on ground that is released about then.
Where fill is to come off on the day of release, each rung has it come off on that day.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.settlement.decisions.plans import Effect, Plan, UnderPlan
from geosettle.settlement.decisions.question import Legend, MapRecipe, Question
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.interface import Kriger
from geosettle.settlement.posterior.query import Query
from geosettle.timeline import FINAL

NEVER = 999_999.0
"""The value of ground that is not released. It is large so that `release <= day` is false."""

MOST_HORIZONS = 12
_RECORDS_SEARCHED = 10
_FIRST_RUNGS, _MOST_RUNGS, _FEWEST_RUNGS = 6, 40, 16
# Each rung holds a matrix of plates × plates, so a large network gets fewer. So does a plan, for
# which each is a run of the soils.
_MATRIX_VALUES = 40_000_000
_PROBES = 400
_CLOSE_ENOUGH = 0.25

_Forecaster = Callable[[FloatArray], Distribution]
_Ladder = tuple[FloatArray, _Forecaster]


def release(question: Question) -> MapRecipe:
    """Whole days since `origin`, for each horizon."""
    days, timeline = own_release_days(question), question.model.site.timeline
    off = "with"
    if question.remove:
        off = f"on which the fill can be lowered by {question.remove:g} and leave"
    title = (
        f"First day {off} under {question.amount(question.limit or 0)} still to come, "
        f"with {100 * question.confidence:g}% confidence"
    )
    unit = f"days since {timeline.label(origin(question))}" if timeline.dated else "day"
    return MapRecipe((Legend("release", title, unit),), days)


def own_release_days(question: Question) -> Kriger:
    """`release_days` for the whole site, under the fit's own plan."""
    if "release" not in question.worked:
        plan, xy = question.plan if question.remove else None, question.model.site.xy
        question.worked["release"] = release_days(question, plan, _probes(xy))
    return question.worked["release"]


def release_days(question: Question, plan: Plan | None, probes: FloatArray) -> Kriger:
    """Gives the map's values (horizons, places), and the same with infinity for `NEVER`.

    They are most exact near the `probes`.
    """
    limit = question.stated("limit", "release")
    if limit <= 0:
        raise InputError(f"The limit for release must be more than zero, not {limit:g}.")
    if len(question.residuals) > MOST_HORIZONS:
        raise InputError(f"Release is mapped for up to {MOST_HORIZONS} times. Give fewer --at.")
    zero = origin(question)
    if max(abs(question.start - zero), search_end(question, max(question.days)) - zero) >= NEVER:
        raise InputError(f"Release is mapped for day numbers under {NEVER:,.0f}.")
    ladders = [_ladder(question, limit, horizon, plan, probes) for horizon in question.days]
    return partial(_days, ladders, question.confidence, limit, question.start, zero)


def release_columns(
    question: Question, days: Kriger, xy: FloatArray, shares: FloatArray
) -> dict[str, np.ndarray]:
    """For each horizon, when all of a polygon's places are released, and when half its area is.

    The first of `xy` stand for these `shares` of the area. Never is no value.
    """
    timeline, zero, found = question.model.site.timeline, origin(question), days(xy)[0]
    half = np.quantile(found[:, : len(shares)], 0.5, 1, method="inverted_cdf", weights=shares)
    return {
        name: np.array(
            [timeline.time(zero + day) if day < NEVER else None for day in values],
            dtype="datetime64[s]" if timeline.dated else np.float64,
        )
        for name, values in {"release": np.nanmax(found, axis=1), "release_half": half}.items()
    }


def origin(question: Question) -> float:
    """The day, counted from the start of loading, that has the value 0 on the map."""
    timeline = question.model.site.timeline
    zero = timeline.time(question.start).normalize() if timeline.dated else 0.0
    return float(timeline.days(pd.Series([zero]))[0])


def search_end(question: Question, horizon: float) -> float:
    """The last day on which release is looked for."""
    record = question.model.site.last
    return horizon if horizon < FINAL else question.start + math.ceil(_RECORDS_SEARCHED * record)


def crossing(days: FloatArray, bound: FloatArray, limit: float) -> FloatArray:
    """When `bound` (days, n) falls under `limit` for the last time; infinite if it ends above.

    Consolidation decays about exponentially, so the logarithm is interpolated where there is one.

    >>> crossing(np.array([0.0, 2.0]), np.array([[8.0, 1.0, 9.0], [2.0, 0.0, 5.0]]), 4.0)
    array([ 1.,  0., inf])
    """
    over, places = bound >= limit, np.arange(bound.shape[1])
    last = len(days) - 1 - over[::-1].argmax(axis=0)
    following = np.minimum(last + 1, len(days) - 1)
    high, low = bound[last, places], bound[following, places]
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithmic = np.log(high / limit) / np.log(high / low)
        share = np.where(low > 0.01 * limit, logarithmic, (high - limit) / (high - low))
        day = days[last] + share * (days[following] - days[last])
    day = np.where(over[-1], np.inf, np.where(over.any(axis=0), day, days[0]))
    return np.where(np.isnan(bound[0]), np.nan, day)


def _ladder(
    question: Question, limit: float, horizon: float, plan: Plan | None, probes: FloatArray
) -> _Ladder:
    """Some days, and what forecasts the residual from each."""
    site, confidence = question.model.site, question.confidence
    start, end = question.start, max(search_end(question, horizon), question.start)

    def residual(day: float) -> Query:
        return Query.at(horizon) - Query.at(min(day, horizon))

    @cache
    def effect(day: float) -> FloatArray:
        assert plan is not None
        return plan.released(day, residual(day))

    def forecaster(days: list[float]) -> _Forecaster:
        if plan is None:
            return question.forecaster(map(residual, days))
        effects = Effect.of(question.model, plan.ground, np.stack([*map(effect, days)], axis=1))
        # Scenarios ask for many of the same days.
        if (queries := (*map(residual, days), Query.at(site.last))) not in question.worked:
            question.worked[queries] = question.forecaster(queries)
        return UnderPlan(question.worked[queries], effects)

    def bound(day: float) -> FloatArray:
        return forecaster([day])(probes).quantile(confidence)[0]

    first = start + (end - start) * np.linspace(0, 1, _FIRST_RUNGS) ** 2
    bounds = {day: bound(day) for day in np.unique(first).tolist()}
    doubts = {pair: _doubt(pair, bounds, limit) for pair in pairwise(bounds)}
    rungs = np.clip(_MATRIX_VALUES // site.solved_together**2, _FEWEST_RUNGS, _MOST_RUNGS)
    rungs = rungs if plan is None else _FEWEST_RUNGS
    while len(bounds) < rungs and max(doubts.values(), default=0) > _CLOSE_ENOUGH:
        early, late = max(doubts, key=doubts.__getitem__)
        middle = (early + late) / 2
        bounds[middle] = bound(middle)
        # How far the new rung moves the days that the two old ones would have given.
        levels = np.abs(bounds[middle]) + 1e-300
        ends = np.array([bounds[early], bounds[late]]) / levels
        moved = np.abs(crossing(np.array([early, late]), ends, 1.0) - middle)
        bend = min(float(np.nanmean(np.minimum(moved / (late - early), 0.5))), 0.5)
        del doubts[early, late]
        for pair in ((early, middle), (middle, late)):
            doubts[pair] = (bend + 0.02) * _doubt(pair, bounds, limit)
    days = np.array(sorted(bounds))
    return days, forecaster(days.tolist())


def _doubt(pair: tuple[float, float], bounds: dict[float, FloatArray], limit: float) -> float:
    """The days between two rungs, counted for less if little ground is released in them."""
    early, late = pair
    near = (bounds[early] > limit / 1.3) & (bounds[late] < 1.3 * limit)
    return (late - early) * (0.01 + np.sqrt(near.mean()))


def _probes(xy: FloatArray) -> FloatArray:
    """Some plates, and places between and beyond them."""
    rng = np.random.default_rng(0)
    one, other = xy[rng.integers(len(xy), size=(2, _PROBES))]
    between = one + rng.uniform(-0.15, 0.5, (_PROBES, 1)) * (other - one)
    return np.vstack([one[: min(len(xy), _PROBES // 4)], between])


def _days(
    ladders: list[_Ladder],
    confidence: float,
    limit: float,
    start: float,
    zero: float,
    xy: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    found = np.array([crossing(days, at(xy).quantile(confidence), limit) for days, at in ladders])
    # Ground that is released already keeps that day; any other waits for the next whole one.
    days = np.where(found == start, np.floor(found - zero + 1e-6), np.ceil(found - zero - 1e-6))
    return np.minimum(days, NEVER) + 0.0, days
