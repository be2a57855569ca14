"""The model that was chosen, its groups, and the others that were weighed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geosettle._types import FloatArray
from geosettle.report.axes import Axis
from geosettle.report.page import Block, Facts, Figure, Gallery, Listing, Section
from geosettle.report.svg import HALF, Chart, bars
from geosettle.report.wording import MISSING, Amounts, number, share, when
from geosettle.settlement.posterior.estimate import Estimate

# The 90% point of χ² with one degree of freedom.
_PLAUSIBLE = 2.71
_HIGHEST = 30.0


def model_section(model: Estimate, summary: dict[str, Any]) -> Section:
    """`summary` is the fit's own."""
    site = model.site
    score, meaning = _score(summary)
    blocks: list[Block] = [
        f"{model.description} What was not stated was chosen by {meaning}, which is better the "
        "lower it is.",
        Facts(_chosen(model, summary) | {score: number(summary["abic"], 1)}),
    ]
    if len(groups := summary.get("groups", ())) > 1:
        blocks += [
            "The plates fall into groups that move alike. Each learns most from its own group.",
            _groups(groups, summary["unit"]),
        ]
    figures = []
    if len(shares := summary.get("combination", {}).get("weights", ())) > 1:
        caption = "Each one's share of what comes next. “Regional” is a rate that wanders."
        figures.append(_weights(shares, "Models combined", caption))
    if len(summary.get("weights", ())) > 1:
        caption = "Each kind's share of the consolidation. Their disagreement is part of the band."
        figures.append(_weights(summary["weights"], "Curves weighed", caption))
    if model.profile is not None:
        figures.append(_profile(model, score, *model.profile))
    blocks.append(Gallery(figures))
    if site.mappable and len(model.tried) > 1:
        blocks.append(_tried(model.tried, summary))
    return Section("model", "Model", blocks)


def _score(summary: dict[str, Any]) -> tuple[str, str]:
    """What the summary's `abic` is. Only the default estimator has groups."""
    if "groups" in summary:
        return "Deviance", "the deviance of mapping each plate from the others alone"
    return "ABIC", "ABIC, Akaike's Bayesian information criterion"


def _groups(groups: list[dict[str, Any]], unit: str | None) -> Listing:
    amounts = Amounts.of(unit, [one["settlement"] for one in groups])
    stages = (one["last_stage"] for one in groups)
    columns = {
        "Group": [str(one["group"]) for one in groups],
        "Last stage begins": [MISSING if stage is None else when(stage) for stage in stages],
        "Plates": [f"{one['points']:,}" for one in groups],
        amounts.titled("Average so far"): [amounts.bare(one["settlement"]) for one in groups],
    }
    return Listing.of(columns, 2)


def _chosen(model: Estimate, summary: dict[str, Any]) -> dict[str, Any]:
    unit, mappable = f" {summary['unit'] or ''}", model.site.mappable
    skew, stage = summary["anisotropy"], summary.get("last_stage")
    parameters = {
        f"Mean of {name}": f"{one['mean']:.4g} (prior sd {one['prior_sd']:.3g})"
        for name, one in summary.get("parameters", {}).items()
    }
    return {
        "Noise of a reading (sd)": number(summary["noise_sd"]) + unit,
        "Error of a survey (sd)": summary["survey_sd"] and number(summary["survey_sd"]) + unit,
        "Stages": summary.get("fill") and "from the fill heights",
        "Last stage begins": stage is not None and when(stage),
        "Yearly wave": summary.get("seasonal") and "fitted",
        "Forgetting factor": summary["forgetting"] and f"{summary['forgetting']:g}",
        "Step": "step" in summary and f"{summary['step']:.4g} days",
        **parameters,
        "Covariance": mappable and summary["covariance"],
        "Correlation length": mappable and f"{number(summary['correlation_length'])} m",
        "Nugget": mappable and summary["nugget"] and f"{share(summary['nugget'])} of the variance",
        "Anisotropy": skew and f"{skew['ratio']:.2g} to 1, along azimuth {skew['azimuth']:.0f}°",
        "Trend": mappable and " with ".join([summary["trend"], *summary["covariates"]]),
    }


def _weights(weights: dict[str, float], title: str, caption: str) -> Figure:
    rows = [(name, size, share(size)) for name, size in weights.items()]
    return bars(sorted(rows, key=lambda row: -row[1]), title, caption)


def _profile(model: Estimate, score: str, lengths: FloatArray, profile: FloatArray) -> Figure:
    site, chosen, (low, high) = model.site, model.correlation.kernel.length, lengths[[0, -1]]
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    marks = [factor * 10.0**power for power in decades for factor in (1, 2, 5)]
    ticks = [(np.log(mark), f"{mark:,.10g}") for mark in marks if low <= mark <= high]
    x = Axis(np.log(low), np.log(high), ticks, "Correlation length (m)")
    reach = np.minimum(profile, _HIGHEST), [0, 2 * _PLAUSIBLE]
    chart = Chart(x, Axis.around(*reach, title=f"{score} less that used"), (HALF, 250))
    chart.level(np.nanmin(profile) + _PLAUSIBLE)
    chart.line("mean", np.log(lengths), profile)
    chart.marks("target", np.log(chosen), 0, "diamond")
    how = "stated" if site.options.correlation_length else "chosen"
    caption = (
        f"The diamond is the length {how}, {number(chosen)} m, and the other settings are held. "
        "Lengths under the dashed line explain the readings about as well as the best."
    )
    return chart.figure(f"{score} profile", caption)


def _tried(tried: Mapping[str, float], summary: dict[str, Any]) -> Listing:
    shape = "anisotropic " * bool(summary["anisotropy"]) + summary["covariance"]
    used = summary["covariance"], f"{shape} covariance, {summary['trend']} trend"
    best, score = min(tried.values()), _score(summary)[0]
    rows = [
        [name, "used" * (name in used), number(abic - best, 1)]
        for name, abic in sorted(tried.items(), key=lambda item: item[1])
    ]
    if rows[0][0] not in used:
        rows[0][1] = "not better by enough"
    return Listing(["Weighed in space", "Outcome", f"{score} less the lowest"], rows, words=2)
