"""Secondary compression: S = m0 + m1 log10 t."""

from dataclasses import replace

import numpy as np

from geosettle._types import IntArray, Progress
from geosettle.geostat.fields import Evidence
from geosettle.geostat.patched_fields import layout_for
from geosettle.geostat.patches import PATCH
from geosettle.notices import Notice
from geosettle.settlement.models.published.estimator import (
    Screening,
    hand_over,
    no_levels,
    on_unknown_levels,
    require_dense,
)
from geosettle.settlement.models.published.regression import Chosen, Regression
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.published.log_time import NO_FINAL, LogTimePosterior, design
from geosettle.settlement.readings.stack import sample_rows
from geosettle.settlement.site.site import Site

_DESCRIPTION = (
    "Each plate follows S = m0 + m1 log t, and the two parameters vary over the site as random "
    "fields (Rungbanaphan, 2010)."
)


def estimate(site: Site, progress: Progress, held: Estimate | None = None) -> Estimate:
    """In patches, the noise is chosen on an even sample, and the rest on all the points."""
    if site.options.forgetting:
        require_dense(site, "forgetting in the log-time model")
    local = site.in_patches and not site.options.forgetting and site.count > PATCH
    screening = Screening(site, progress, held)
    sample = _regression(screening, (sample_rows if local else np.arange)(site.count))
    chosen = sample.choose(progress) if held is None else Chosen.from_json(held.hyperparameters)
    if local:
        evidence, unknown = _examine_all(screening)
        chosen = sample.choose_again(chosen, evidence, progress) if held is None else chosen
        fields, days = sample.fields_from(site.xy, evidence, chosen), site.survey_days
        layout = layout_for(fields, design(days[[len(days) // 2, -1]]))
    else:
        fields, unknown, layout = sample.fields(chosen), on_unknown_levels(sample.series), None
    shared = fields, chosen.hyperparameters.noise_sd, *no_levels(site)
    posterior = LogTimePosterior(*shared, site.timeline.describe(0), layout)
    found = hand_over(screening, sample, chosen, posterior, sample.series, unknown)
    if layout is not None:
        found = _approximated(found, len(sample.xy), layout.size)
    refusal = Notice("no-final-settlement", "unusable", NO_FINAL, option="--model")
    return replace(found, description=_DESCRIPTION, final_notices=(refusal,))


def _regression(screening: Screening, rows: IntArray) -> Regression:
    sound = screening.sound(rows)
    return Regression(screening.site, screening.site.xy[rows], sound, design(sound.time))


def _examine_all(screening: Screening) -> tuple[Evidence, IntArray]:
    """Every point's evidence, and the rows of those whose readings end on an unknown level."""
    parts, unknown = [], []
    for rows in screening.site.chunks():
        regression = _regression(screening, rows)
        parts.append(regression.evidence())
        unknown.append(rows[on_unknown_levels(regression.series)])
        screening.progress("Fitting every point", int(rows[-1]) + 1, screening.site.count)
    root, data = np.vstack([one.root for one in parts]), np.vstack([one.data for one in parts])
    return Evidence(root, data, 0.0, data.size), np.concatenate(unknown)


def _approximated(found: Estimate, sample: int, patch: int) -> Estimate:
    text = (
        f"Approximation for {found.site.count:,} points: the noise is fitted on an even sample of "
        f"{sample}, the covariance by a composite likelihood, and each place is kriged from about "
        f"{patch} points around it and from group averages of those farther off."
    )
    note = Notice("approximation", "note", text, option="--approximation")
    details = {**found.details, "approximation": {"sample": sample, "patch": patch}}
    return replace(found, notices=(*found.notices, note), details=details)
