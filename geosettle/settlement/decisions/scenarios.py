"""Named plans of fill by zone, side by side with the fit's own."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, Progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.notices import caution, some
from geosettle.settlement.decisions import release
from geosettle.settlement.decisions.plans import Effect, Plan, nearness
from geosettle.settlement.decisions.polygons import Pieces, extreme_places, name_text, piece_side
from geosettle.settlement.decisions.question import Question
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.lifts import Level
from geosettle.settlement.site.tidy import numbers
from geosettle.timeline import tidy_times

FORECAST = "forecast"
"""The name of the fit's own plan among the scenarios."""

MOST_ROWS = 120
# A point with less of a say than this in a zone is left out of it.
_LEAST_SAY = 0.003


def compare_scenarios(
    question: Question,
    plans: pd.DataFrame,
    zones: dict[str, Any],
    from_last_change: bool,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each scenario and zone, and its curve. `zones` are in the frame's metres."""
    site, horizon = question.model.site, max(question.days)
    if horizon <= site.last:
        raise InputError("Scenarios need a time to forecast after the last survey: give --at.")
    if len(question.days) > 1:
        question = replace(question, days=(horizon,))
    stages = _stages(question, plans, list(zones))
    names = [FORECAST, *plans["scenario"].astype(str).unique()]
    if len(names) * len(zones) > MOST_ROWS:
        raise InputError(
            f"{len(names)} scenarios in {len(zones):,} zones are more than {MOST_ROWS} rows. "
            "Give fewer of either."
        )
    days = _days(question, stages["day"].to_numpy())
    surface = cache(question.model.posterior.surface)
    rows, curves = [], []
    for label, shape in zones.items():
        zone = _Zone(question, shape, surface, days, from_last_change)
        usual = zone.under(stages[:0])
        for name in names:
            own = stages[(stages["scenario"] == name) & stages["zone"].isin(["", label])]
            # Of two rows for one day, the zone's own counts, and not that for all the zones.
            row, curve = zone.under(own.drop_duplicates("day", keep="last")) if len(own) else usual
            rows.append({"scenario": name, "zone": label} | row)
            curves.append(pd.DataFrame({"scenario": name, "zone": label} | curve))
            progress("Scenarios", len(rows), len(names) * len(zones))
    return pd.DataFrame(rows), pd.concat(curves, ignore_index=True)


def _stages(question: Question, plans: pd.DataFrame, zones: list[str]) -> pd.DataFrame:
    """The plans in order of `day`, which is never before the last survey."""
    site = question.model.site
    if missing := [name for name in ("scenario", "time", "fill") if name not in plans]:
        raise InputError(f"The scenarios have no column {' or '.join(missing)}.")
    # A zone is given by its name, or by its row.
    by_row = {str(row): name for row, name in enumerate(zones, 1) if str(row) not in zones}
    given = plans["zone"].map(name_text) if "zone" in plans else [""] * len(plans)
    stages = pd.DataFrame(
        {
            "scenario": plans["scenario"].astype(str).to_numpy(),
            "zone": [by_row.get(zone, zone) for zone in given],
            "day": site.timeline.days(tidy_times(plans["time"], "scenarios")) if len(plans) else [],
            "fill": numbers(plans["fill"], "scenarios").to_numpy(),
        }
    )
    highest = max(level.height.max() for level in question.plan.ground.levels)
    name, zone, _, fill = (stages[column] for column in stages)
    faults = {
        "has no height, or one below zero. Give the whole height, not the change": ~(fill >= 0),
        f"has over ten times the highest fill, {highest:g}. Use the same unit": fill > 10 * highest,
        f"names a zone of --polygons that is not among {some(zones)}": ~zone.isin(["", *zones]),
        f"is named {FORECAST!r}, which stands for the fit's own plan": name == FORECAST,
        "repeats the scenario, zone and time of an earlier one": stages.iloc[:, :3].duplicated(),
    }
    for cause, bad in faults.items():
        if bad.any():
            raise InputError(f"Row {np.argmax(bad) + 1} of the scenarios {cause}.")
    if passed := name[stages["day"] < site.last].unique().tolist():
        caution(
            "scenario-overtaken",
            f"Stages of {some(passed)} are dated before the last survey. They are taken to come "
            f"on {site.timeline.describe(site.last)}, from the fill that was there then.",
            option="--scenarios",
        )
    stages = stages.sort_values(["day", "zone"], kind="stable")
    return stages.assign(day=stages["day"].clip(lower=site.last))


def _days(question: Question, changes: FloatArray) -> FloatArray:
    """The days of the curves: even over the record, then sparser but for each change of fill."""
    last, end = question.model.site.last, release.search_end(question, question.days[0])
    changes = np.unique(changes)
    after = changes[:: 1 + len(changes) // 8, None] + last * np.array([-0.002, 0, 0.03, 0.1])
    ahead = last + np.geomspace(min(last, end - last) / 12, end - last, 20)
    days = np.unique([*np.linspace(0, last, 13), *ahead[:-1], *after.ravel()])
    return np.append(days[days < end], end)


class _Zone:
    """A zone's average settlement, as the fit forecasts it and under any plan."""

    def __init__(
        self, question: Question, shape: Any, surface: Any, days: FloatArray, from_last_change: bool
    ) -> None:
        self.question, self.shape, self.surface = question, shape, surface
        self.days, self.from_last_change = days, from_last_change
        # A curve takes many variances, and each is a sum over all pairs of pieces.
        side = piece_side(question.model)
        self.pieces, self.coarse = Pieces.of(shape, side), Pieces.of(shape, 8 * side)
        ground, xy = question.plan.ground, question.model.site.xy
        say = nearness(xy[ground.rows], self.pieces.xy) @ self.pieces.shares
        near = np.flatnonzero(say >= min(_LEAST_SAY, say.max()))
        self.ground, self.say = ground.of_points(near), say[near] / say[near].sum()
        self.totals = [*map(Query.at, [*days.tolist(), *question.days, question.model.site.last])]
        self.forecast = self._average(self.totals)

    def under(self, stages: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        """The row and the curve for these stages, or for the fit's own plan if there are none."""
        question, site, ground = self.question, self.question.model.site, self.ground
        day, fill = stages["day"].to_numpy(), stages["fill"].to_numpy()
        levels = [level.continued(day, fill).simplified() for level in ground.levels]
        horizon, start = question.days[0], question.start
        if self.from_last_change:
            # The points that have most of the say, since the next zone's may have other dates.
            start = max(site.last, levels[self.say.argmax()].time[-1].round(4))
        residual = Query.at(horizon) - Query.at(min(start, horizon))
        queries = [*self.totals, residual]
        # The totals are what the same loads would give, and the residual is that of the dates.
        trust = np.ones((len(levels), len(queries)))
        trust[:, -1:] = Plan(ground, levels).trust
        effect = Effect.of(question.model, ground, ground.effect(levels, queries, trust))
        values = (effect.at(self.pieces.xy) @ self.pieces.shares)[..., None]
        settled = self.forecast.take(-1)
        total = effect.on(values[:, :-1], self.forecast, self._ahead(), settled).band()
        both = self._average([residual, residual.after(site.last)])
        left = effect.on(values[:, -1], both.take(0), both.take(1), settled)

        own = levels[self.say.argmax()]
        top, band = own.rising(site.last).height[-1], ("mean", "lower", "upper")
        row = {"time": question.times[0, 0], "fill": top, "final_fill": own.height[-1]}
        row |= {name: total[name][-2, 0] for name in band}
        if site.unit:
            row["fill_volume"] = row["mean"] * self.shape.area * METRES[site.unit]
        row["counted_from"] = site.timeline.time(start)
        row |= {f"residual_{name}".removesuffix("_mean"): left.band()[name][0] for name in band}
        if question.limit is not None:
            row["exceedance"] = left.chance_over(question.limit)[0]
            row |= self._release(levels if len(stages) else None, top)
        times = [site.timeline.time(day) for day in self.days]
        curve = {"time": times, "fill": own.at(self.days + 1e-3)}
        return row, curve | {name: total[name][:-2, 0] for name in band}

    def _release(self, levels: list[Level] | None, top: float) -> dict[str, Any]:
        """With fill to remove, each scenario comes down to the same height as the fit's plan."""
        question, ground, row = self.question, self.ground, {}
        if question.remove:
            usual = ground.levels[self.say.argmax()].rising(ground.soils.last).height[-1]
            row["remove"] = max(top - max(usual - question.remove, 0), 0)
        xy = np.vstack([self.pieces.xy, extreme_places(self.shape, question.model.site.xy)])
        if levels is None:
            days = release.own_release_days(question)
        else:
            days = release.release_days(question, Plan(ground, levels, row.get("remove", 0.0)), xy)
        dates = release.release_columns(question, days, xy, self.pieces.shares)
        return row | {name: values[0] for name, values in dates.items()}

    def _average(self, queries: list[Query]) -> Distribution:
        """Over the zone, with the shape (queries, 1)."""
        floored, pieces = self.question.floored(queries), self.pieces
        means = self.question.model.posterior.kriger(floored.queries)(pieces.xy)[0]
        mean = means @ pieces.shares[:, None]
        if np.isnan(mean).any():
            raise InputError("A zone of the scenarios reaches where a covariate has no value.")
        variance = [[self.coarse.variance(self.surface(query))] for query in floored.queries]
        return floored.distribution(mean, np.array(variance))

    def _ahead(self) -> Distribution:
        """The part of `forecast` that comes after the last reading."""
        later = np.array([query.times for query in self.totals]) > self.totals[-1].times[0]
        mean, variance = self.forecast.mean, self.forecast.variance
        return Distribution.of(later * (mean - mean[-1]), later * (variance - variance[-1]))
