"""What a fit used and chose, as plain data."""

from typing import Any

import numpy as np

from geosettle.geostat.frame import crs_text
from geosettle.geostat.trend import TREND_NAMES
from geosettle.notices import Notice, gathered, some, summary_fields
from geosettle.settlement.forecasts.merging import MOST_READINGS_LISTED
from geosettle.settlement.posterior.estimate import Estimate, Marked
from geosettle.settlement.site.series import STEP
from geosettle.settlement.site.sources import cells, described, source_numbers
from geosettle.settlement.site.tidy import retold

_MOST_LISTED = 1000


def summarise(model: Estimate) -> dict[str, Any]:
    """The fields of ``summary.json`` that describe the fit."""
    site, timeline, correlation = model.site, model.site.timeline, model.correlation
    squares = cells(site)
    of_squares = int(site.read_until(site.last)[squares].sum()) if squares.any() else 0

    def listed(marked: Marked) -> list[dict[str, Any]]:
        own = np.flatnonzero(~squares[marked.rows])[:_MOST_LISTED]
        rows = zip(*marked.listed(site, own), strict=True)
        return [{"point": name, "time": time} for name, time in rows]

    read = [table.attrs for table in (site.table, site.options.driver) if table is not None]
    warnings = [*(text for one in read for text in one.get("warnings", ())), *site.warnings]
    notes = [*(text for one in read for text in one.get("notes", ())), *site.notes]
    notices = gathered(
        [*warnings, *model.notices, *_found_steps(model), *_zeroed_late(model)], notes
    )
    length = correlation.kernel.length if site.mappable else site.options.correlation_length
    azimuth = float(90 - np.degrees(correlation.angle)) % 180
    anisotropy = {"ratio": correlation.ratio, "azimuth": azimuth}
    return {
        "model": site.options.model,
        "noun": model.noun,
        "unit": site.unit,
        "crs": crs_text(site.frame.map_crs),
        "points": int(np.sum(~squares)),
        "readings": site.reading_count - of_squares - int(np.sum(~squares[model.blunders.rows])),
        "sources": described(site, model.noise_sd),
        "start": timeline.plain(0),
        "first": timeline.plain(site.first),
        "last": timeline.plain(site.last),
        "correlation_length": length,
        "noise_sd": model.noise_sd,
        "survey_sd": model.survey_sd,
        "abic": 0.0,
        "covariance": correlation.kernel.name,
        "nugget": correlation.nugget,
        "anisotropy": None if correlation.ratio == 1 else anisotropy,
        "trend": TREND_NAMES[model.trend_order],
        "covariates": [covariate.name for covariate in site.options.covariates],
        "forgetting": 0.0,
        "blunders": listed(model.blunders),
        "steps": listed(model.steps),
        "review": list(site.table.attrs.get("review", ())),
        "roles": list(site.table.attrs.get("roles", ())),
        **summary_fields(one.reworded(retold(one, model.noun)) for one in notices),
        **model.details,
        **_approximation(model),
    }


def _approximation(model: Estimate) -> dict[str, Any]:
    """Of a site in patches: how many faults there are, as its lists may be cut short."""
    if not model.site.in_patches:
        return {}
    counts = {"blunders": len(model.blunders.rows), "steps": len(model.steps.rows)}
    listed = {"all_readings_listed": model.site.reading_count <= MOST_READINGS_LISTED}
    return {"approximation": {**model.details.get("approximation", {}), **counts, **listed}}


def _found_steps(model: Estimate) -> list[Notice]:
    """A warning of the steps that the review did not declare."""
    site, rows = model.site, np.unique(model.steps.rows)[:_MOST_LISTED]
    if not len(rows):
        return []
    series, faults = model.screened(rows)
    if not (found := faults.step & ~series.is_ruled(STEP)).any():
        return []
    points = site.all_names[rows[series.plate[found]]].tolist()
    times = [site.timeline.plain(day) for day in series.time[found]]
    cause = (
        "a rod that was extended or struck"
        if model.noun == "plate"
        else "a jump in the readings and not in the ground"
    )
    steps = some([f"{point} ({time})" for point, time in zip(points, times, strict=True)])
    text = f"Taken as {cause}, and carried on across: {steps}."
    return [Notice("step", "warning", text, tuple(points), tuple(times), "--review")]


def _zeroed_late(model: Estimate) -> list[Notice]:
    """A note of the points with a zero of their own, unless the model has given one."""
    site = model.site
    names = site.late if model.late is None else site.all_names[model.late].tolist()
    joined = source_numbers(site.given.attrs, names) > 0
    names = [name for name, of_source in zip(names, joined, strict=True) if not of_source]
    if not names or any(notice.code == "late-zero" for notice in model.notices):
        return []
    text = f"Zeroed late, with the settlement before that estimated: {some(names)}."
    return [Notice("late-zero", "note", text, tuple(names), option="--review")]
