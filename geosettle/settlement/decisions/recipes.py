"""Every map by name, and those that follow from means and variances at one place."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from geosettle._types import FloatArray
from geosettle.constants import YEAR
from geosettle.errors import InputError
from geosettle.settlement.decisions.distortion import distortion
from geosettle.settlement.decisions.question import Legend, MapRecipe, Question
from geosettle.settlement.decisions.release import release
from geosettle.settlement.posterior.distribution import Floored
from geosettle.settlement.posterior.query import Query
from geosettle.timeline import FINAL

# A rate is taken over this many days either side, and over less while the curve bends sharply.
_HALF_WINDOW, _SHARE_OF_AGE = 15.0, 0.05
_OF_SETTLEMENT = ("mean", "variance", "sd", "lower", "upper")


def recipes(question: Question, names: Sequence[str]) -> Iterator[tuple[str, MapRecipe]]:
    """Each recipe after the name of its work. It is made only when its turn comes."""
    if unknown := [name for name in names if name not in (*_OF_SETTLEMENT, *_OTHERS)]:
        known = ", ".join((*_OF_SETTLEMENT, *_OTHERS))
        raise InputError(f"There is no map {unknown[0]!r}. The maps are {known}.")
    if together := [name for name in _OF_SETTLEMENT if name in names]:
        yield "settlement", _settlement(question, together)
    for name in dict.fromkeys(name for name in names if name in _OTHERS):
        yield name, _OTHERS[name](question)


def _settlement(question: Question, names: list[str]) -> MapRecipe:
    band, unit = f"the {100 * question.confidence:g}% band of settlement", question.unit
    legends = {
        "mean": ("Settlement", unit, "amount"),
        "variance": ("Variance of settlement", unit and f"{unit}²", "uncertainty"),
        "sd": ("Standard deviation of settlement", unit, "uncertainty"),
        "lower": (f"Lower end of {band}", unit, "amount"),
        "upper": (f"Upper end of {band}", unit, "amount"),
    }
    skewed, queries = {"lower", "upper"} & set(names), question.settlements
    floored = question.floored(queries) if skewed else Floored(queries, [-1] * len(queries))

    def finish(*both: FloatArray) -> list[FloatArray]:
        arrays = floored.distribution(*both).band(question.confidence)
        return [np.sqrt(arrays["variance"]) if name == "sd" else arrays[name] for name in names]

    chosen = tuple(Legend(name, *legends[name]) for name in names)
    return MapRecipe(chosen, question.kriger(floored.queries), finish)


def _rate(question: Question) -> MapRecipe:
    _require_a_date(question, "rate")
    queries = []
    for day in question.days:
        half = min(_HALF_WINDOW, _SHARE_OF_AGE * day) or 0.5
        begin, end = max(day - half, 0.0), day + half
        per_year = 0.0 if day == FINAL else YEAR / (end - begin)
        queries.append((Query.at(end) - Query.at(begin)) * per_year)
    unit = f"{question.unit}/year" if question.unit else "per year"
    return MapRecipe((Legend("rate", "Rate of settlement", unit),), question.kriger(queries))


def _residual(question: Question) -> MapRecipe:
    after = f"after {question.model.site.timeline.describe(question.start)}"
    mean = Legend("residual", f"Settlement {after}", question.unit)
    legends = mean, Legend.of_variance("residual", f"settlement {after}", question.unit)
    return MapRecipe(legends, question.kriger(question.residuals))


def _consolidation(question: Question) -> MapRecipe:
    _require_a_date(question, "degree of consolidation")
    final, reached = Query.at(FINAL), question.settlements
    legends = (
        Legend("consolidation", "Share of the final settlement reached", "", "water"),
        Legend("consolidation_sd", "Standard deviation of the share reached", "", "uncertainty"),
    )
    queries = [final, *reached, *(final - query for query in reached)]
    return MapRecipe(legends, question.kriger(queries), _degree)


def _degree(mean: FloatArray, variance: FloatArray) -> list[FloatArray]:
    """U = S / F, and to first order var U = (var S - 2 U cov(S, F) + U² var F) / F²."""
    final = np.where(mean[0] > 0, mean[0], np.nan)
    degree = np.split(mean[1:], 2)[0] / final
    of_reached, of_rest = np.split(variance[1:], 2)
    covariance = (of_reached + variance[0] - of_rest) / 2
    spread = of_reached - 2 * degree * covariance + degree**2 * variance[0]
    return [np.clip(degree, 0, 1), np.minimum(np.sqrt(np.maximum(spread, 0)) / final, 1)]


def _exceedance(question: Question) -> MapRecipe:
    limit = question.stated("limit", "exceedance")
    title = f"Probability that {question.subject} passes {question.amount(limit)}"
    legend = Legend("exceedance", title, "", "probability")
    floored = question.floored(question.queries)
    return MapRecipe(
        (legend,),
        question.kriger(floored.queries),
        lambda *both: [floored.distribution(*both).chance_over(limit)],
    )


def _require_a_date(question: Question, what: str) -> None:
    if min(question.days) == FINAL:
        raise InputError(f"The {what} is mapped at a date or a day. Give one with --at.")


_OTHERS: dict[str, Callable[[Question], MapRecipe]] = {
    "rate": _rate,
    "residual": _residual,
    "consolidation": _consolidation,
    "exceedance": _exceedance,
    "release": release,
    "distortion": distortion,
}
