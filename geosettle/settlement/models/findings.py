"""What the default estimator found, as the summary's fields and as notices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.trend import Trend
from geosettle.notices import MOST_LISTED, Level, Notice, some
from geosettle.settlement.models.future.curves import ENDLESS, FAMILIES
from geosettle.settlement.models.handover import posterior_of
from geosettle.settlement.models.past.covariance import Choice
from geosettle.settlement.models.patch import (
    BLUNDER,
    STEP,
    SUDDEN,
    UNCONFIRMED,
    PatchResult,
    Shared,
)
from geosettle.settlement.models.planned import with_plan
from geosettle.settlement.models.self_check import self_check
from geosettle.settlement.posterior.estimate import Estimate, Marked
from geosettle.settlement.posterior.field import FieldPosterior
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.spool import fetch
from geosettle.settlement.readings.stack import sample_rows
from geosettle.settlement.site.site import Site
from geosettle.timeline import FINAL

_DESCRIPTION = (
    "The past keeps to the readings, and what a point missed comes from its neighbours. What is to "
    "come is forecast at each point on its own clock, by curves of consolidation and by a rate "
    "that wanders, each weighted by how well it explains that point and those like it."
)
_FEWEST_SURVEYS = 4


def marked(faults: FloatArray, kind: int, days: FloatArray) -> Marked:
    """The readings of `_of_kind`."""
    rows, columns = _of_kind(faults, kind)[:, :2].astype(np.intp).T
    return Marked(rows, days[columns])


def _of_kind(faults: FloatArray, kind: int) -> FloatArray:
    """Those of `PatchResult.faults` that are of one kind, by point and then by day."""
    own = faults[faults[:, 2] == kind]
    return own[np.unique(own[:, :2], axis=0, return_index=True)[1]]


def estimate_of(
    site: Site, shared: Shared, found: PatchResult, choice: Choice, trend: Trend
) -> Estimate:
    """With any planned change of the fill. The self-check is made without that."""
    held_fill = posterior_of(site, shared, found, trend)
    posterior = with_plan(held_fill, site)
    cleaning, rows = shared.cleaning, sample_rows(site.count)
    days, off = cleaning.days, np.flatnonzero(cleaning.offsets)
    noise_sd = float(np.median(found.noise_sd))
    # What is left in the mean of the points' noise is an error of the whole survey.
    scatter = fetch(found.scatter, rows) - cleaning.offsets
    common = np.var(scatter.mean(axis=0)) - np.var(scatter) / len(rows)
    survey_sd = float(np.sqrt(np.clip(common, 0, 0.9 * noise_sd**2)))
    bounds = np.concatenate([days[:1], (days[1:] + days[:-1]) / 2, days[-1:]])
    estimate = Estimate(
        site,
        posterior,
        shared.law.correlation,
        shared.noise_sd or float(np.sqrt(noise_sd**2 - survey_sd**2)),
        survey_sd,
        trend.order,
        blunders=marked(found.faults, BLUNDER, days),
        steps=marked(found.faults, STEP, days),
        survey_offsets=np.column_stack([bounds[off], bounds[off + 1], cleaning.offsets[off]]),
        late=np.flatnonzero(found.late),
        groups=found.group,
        stage_begins=found.stage_begins,
        details=_details(site, shared, found, choice, rows),
        notices=(*_of_readings(site, shared, found), *_of_forecast(site, days, found)),
        final_notices=tuple(_of_final(site, found, posterior, rows)),
        hyperparameters={
            "law": shared.law.to_json(),
            "taken": found.taken.tolist(),
            "surveys": len(days),
        },
        noun="plate" if site.has_plates or found.consolidating.mean() > 0.5 else "point",
        description=_DESCRIPTION,
        tried=choice.tried,
        profile=choice.profile,
    )
    unusable = self_check(replace(estimate, posterior=held_fill))
    return replace(estimate, notices=(*unusable, *estimate.notices))


def _details(
    site: Site, shared: Shared, found: PatchResult, choice: Choice, rows: IntArray
) -> dict[str, Any]:
    timeline, model = site.timeline, site.options.model
    families = zip(FAMILIES, fetch(found.families, rows).mean(axis=0).tolist(), strict=True)
    weights = {name: share for name, share in sorted(families, key=lambda one: -one[1]) if share}
    wander, begun = float(found.wander_share.mean()), _stage(site, found, np.arange(site.count))
    shares = {"consolidation": 1 - wander, "regional": wander}
    wave = np.hypot(*fetch(found.coefficients, rows)[:, :2].T)
    groups = []
    for number in np.unique(found.group).tolist():
        own = np.flatnonzero(found.group == number)
        some_of, day = own[sample_rows(len(own))], _stage(site, found, own)
        settled = float(fetch(found.settlement, some_of)[:, -1].mean())
        stage = None if day is None else timeline.plain(day)
        groups += [
            {"group": number + 1, "points": len(own), "settlement": settled, "last_stage": stage}
        ]
    return {
        "abic": min(choice.tried.values(), default=0.0),
        "weights": {} if model == "regional" else weights,
        "combination": {
            "weights": {name: share for name, share in shares.items() if share > 1e-9},
            "band_factor": 1.0,
            "sentence": f"Of what comes next, curves of consolidation have {1 - wander:.0%} and "
            f"a rate that wanders has {wander:.0%}, on average over the points.",
        },
        "backtest": None,
        "groups": groups,
        "seasonal": bool(site.options.seasonal or np.median(wave / found.noise_sd[rows]) > 0.5),
        "fill": site.loading is not None and model != "regional",
        "driver": site.driver is not None,
        "last_stage": None if begun is None else timeline.plain(begun),
        "forgetting": shared.forecaster.forgetting,
    }


def _stage(site: Site, found: PatchResult, rows: IntArray) -> float | None:
    """The day on which most of these points began a stage that no fill height tells of."""
    begins = found.stage_begins[rows] * (found.consolidating[rows] > 0.5)
    day, soon = float(np.median(begins)), 0.1 * (site.last - site.first)
    # What speeds up at the very start is the first load going on.
    again = day > site.first + soon and np.median(np.abs(begins - day)) < soon
    return day if again and site.loading is None else None


def _of_readings(site: Site, shared: Shared, found: PatchResult) -> Iterator[Notice]:
    cleaning, timeline = shared.cleaning, site.timeline
    days, off = cleaning.days, np.flatnonzero(cleaning.offsets)
    if len(off):
        listed = some([f"{timeline.describe(days[k])} ({cleaning.offsets[k]:+.3g})" for k in off])
        text = (
            f"Every plate is off by about the same amount on {listed}, as when the benchmark is "
            "misread, and is back after. That amount is taken off."
        )
        times = tuple(timeline.plain(day) for day in days[off])
        yield Notice("survey-offset", "warning", text, (), times, "--blunders")
    if cleaning.last_jump:
        text = (
            f"Every plate jumps by about {cleaning.last_jump:+.3g} in the last survey, on "
            f"{timeline.describe(days[-1])}. Only the next can tell a misread benchmark from "
            "movement, so the band covers both. If the survey is right, use --blunders keep."
        )
        yield Notice("last-survey", "warning", text, (), (timeline.plain(days[-1]),), "--blunders")
    for kind, code, option, sentence in (
        (SUDDEN, "sudden-movement", None, "Moved suddenly, which is mapped as real: {}."),
        (
            UNCONFIRMED,
            "unconfirmed-jump",
            "--review",
            "The last reading jumps, and the neighbours' do not: {}. Only the next survey can tell "
            "a blunder from movement, so the band covers both.",
        ),
    ):
        own = _of_kind(found.faults, kind)
        largest = np.argsort(-np.abs(own[:, 3]))[:MOST_LISTED]
        names, when = marked(own, kind, days).listed(site, largest)
        if pairs := [f"{name} ({time})" for name, time in zip(names, when, strict=True)]:
            text = sentence.format(some(pairs + [""] * (len(own) - len(pairs))))
            yield Notice(code, "warning", text, tuple(names), tuple(when), option)
    level: Level = "note"
    for chosen, code, sentence in (
        (found.late, "late-zero", "Zeroed late, with the settlement before that estimated: {}."),
        (found.fresh, "fresh-curve", "Set late, on ground that had not begun to settle: {}."),
    ):
        if names := site.all_names[chosen].tolist():
            text = sentence.format(some(names))
            yield Notice(code, level, text, tuple(names[:MOST_LISTED]), option="--review")


def _of_forecast(site: Site, days: FloatArray, found: PatchResult) -> Iterator[Notice]:
    timeline = site.timeline
    yield from (Notice.of(text, "warning") for text in site.load_warnings)
    if site.loading is not None and site.options.model == "regional":
        text = "The regional model does not use the fill heights."
        yield Notice("fill-unused", "warning", text, option="--model")
    groups = (np.flatnonzero(found.group == number) for number in np.unique(found.group))
    if begun := sorted({day for rows in groups if (day := _stage(site, found, rows))}):
        text = (
            f"Settlement speeds up again at about {some([*map(timeline.describe, begun)])}, as it "
            "does under new fill. The last stage there is taken to begin then, and the forecast "
            "assumes no more fill. Give fill heights (a fill column, or --loads) to use them all."
        )
        yield Notice("stage", "warning", text, (), tuple(map(timeline.plain, begun)), "--loads")
    since = np.median(found.stage_begins * (found.consolidating > 0.5))
    if (count := int(np.sum(days >= since))) < _FEWEST_SURVEYS:
        text = (
            f"The last stage has only {count} survey{'s' * (count != 1)}, so the forecast is "
            "largely assumed."
        )
        yield Notice("few-surveys", "warning", text)
    if site.driver is not None:
        text = (
            f"The driver is known until {timeline.describe(site.driver[0, -1])}, and is taken to "
            "stay at that value after. The band takes its values as certain."
        )
        yield Notice("driver-ends", "warning", text, option="--driver")


def _of_final(
    site: Site, found: PatchResult, posterior: FieldPosterior, rows: IntArray
) -> Iterator[Notice]:
    if (model := site.options.model) in ENDLESS:
        text = f"The {model} model never levels off, so it has no final settlement."
        yield Notice("no-final", "unusable", text, option="--model")
    levelling = fetch(found.families, rows)[:, : -len(ENDLESS)].sum(axis=1)
    endless = 1 - float(np.mean(levelling * found.consolidating[rows]))
    mean, variance = posterior.at_points([Query.at(FINAL)], rows)[:, 0]
    spread, reasons = float(np.sqrt(variance.mean() / max(np.mean(mean**2), 1e-300))), []
    if endless > 0.25:
        reasons.append(f"forecasts that never level off have {endless:.0%} of the weight")
    if spread > 0.25:
        reasons.append(f"its standard deviation is {min(spread, 9.99):.0%} of its size")
    if reasons:
        text = (
            f"The readings cannot yet tell the final settlement: {', and '.join(reasons)}. "
            "Do not rely on it; forecast to a date, or wait for more surveys."
        )
        yield Notice("final-unknown", "warning", text, option="--at")
