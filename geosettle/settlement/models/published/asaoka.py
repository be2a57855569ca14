"""Primary consolidation by the method of Asaoka (1978): S_k = β0 + β1 S_(k-1) at equal steps."""

from dataclasses import replace

import numpy as np

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.notices import Notice, some
from geosettle.settlement.models.published.estimator import (
    Screening,
    hand_over,
    no_levels,
    on_unknown_levels,
    require_dense,
)
from geosettle.settlement.models.published.regression import Chosen, Regression
from geosettle.settlement.posterior.estimate import AsaokaLines, Estimate
from geosettle.settlement.posterior.published.asaoka import AsaokaPosterior
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import Site

_MOST_STEPS = 5000
_DISAGREEMENT = 0.05
_DESCRIPTION = (
    "Each plate follows S(k) = β0 + β1 S(k − 1) at equal steps (Asaoka, 1978), and the two "
    "parameters vary over the site as random fields (Rungbanaphan, 2010)."
)


def estimate(site: Site, progress: Progress, held: Estimate | None = None) -> Estimate:
    """β0, β1 and the noise all belong to one step, so it is `held` along with them."""
    require_dense(site, "the asaoka model (the exponential one fits the same curve)")
    screening = Screening(site, progress, held)
    sound = screening.sound(np.arange(site.count))
    earlier = None if held is None else held.hyperparameters.get("step")
    step = _step(sound, site.options.step or earlier)
    settlement = _from_the_sites_zero(screening, sound)
    after, before = _resampled(settlement, step)
    regression = Regression(site, site.xy, after, np.column_stack([np.ones(len(after)), before]))
    chosen = regression.choose(progress) if held is None else Chosen.from_json(held.hyperparameters)
    shared = regression.fields(chosen), chosen.hyperparameters.noise_sd, *no_levels(site)
    posterior = AsaokaPosterior(*shared, step, settlement, site.all_names)
    found = hand_over(screening, regression, chosen, posterior, sound, on_unknown_levels(sound))
    return replace(
        found,
        details={**found.details, "step": step},
        hyperparameters={**found.hyperparameters, "step": step},
        notices=found.notices + _bias(posterior),
        final_notices=_of_the_end(posterior),
        description=_DESCRIPTION,
        asaoka=AsaokaLines(step, posterior.fields.parameters, after, before),
    )


def _step(sound: Series, stated: float | None) -> float:
    """The stated step, or the surveys' own if they are regular, or else their mean interval."""
    gaps = np.diff(sound.surveys(_MOST_STEPS)[1])
    multiples = gaps / np.median(gaps)
    regular = np.allclose(multiples, multiples.round(), atol=0.01) and multiples.min() > 0.5
    step = stated or float(np.median(gaps) if regular else gaps.mean())
    if gaps.sum() / step > _MOST_STEPS:
        raise InputError(f"A step of {step:g} days makes more than {_MOST_STEPS:,} steps.")
    return step


def _from_the_sites_zero(screening: Screening, sound: Series) -> Series:
    """The recurrence needs the settlement itself, so unknown levels have to be estimated."""
    if not sound.datum.any():
        return sound
    offsets = sound.offsets(sound.value - screening.settlement(sound), np.ones(len(sound)))
    return Series(sound.plate, sound.time, sound.value - offsets, np.zeros_like(sound.datum))


def _resampled(settlement: Series, step: float) -> tuple[Series, FloatArray]:
    """The values at equal steps back from each plate's last, and those a step before."""
    parts = []
    for plate, rows in enumerate(settlement.slices):
        time = settlement.time[rows]
        times = time[-1] - step * np.arange(np.ptp(time) // step + 2)[::-1]
        times = times[times > time[0] - 1e-6 * step]
        values = np.interp(times, time, settlement.value[rows])
        parts.append([np.full(len(times) - 1, plate), times[1:], values[1:], values[:-1]])
    plate_of, time, value, before = np.hstack(parts)
    if not len(time):
        raise InputError(f"No plate's readings span one step of {step:g} days.")
    return Series(plate_of.astype(np.intp), time, value, np.zeros(len(time), np.intp)), before


def _of_the_end(posterior: AsaokaPosterior) -> tuple[Notice, ...]:
    if reason := posterior.why_no_final():
        return (Notice("no-final-settlement", "unusable", reason, option="--model"),)
    slope, fields = posterior.fields.parameters[:, 1], posterior.fields
    slope_sd = np.sqrt(fields.covariances[:, 1, :, 1].diagonal())
    if not (unsure := posterior.names[1 - slope < 3 * slope_sd].tolist()):
        return ()
    text = (
        f"The readings cannot yet tell the final settlement at {some(unsure)}: the slope of "
        "Asaoka's line is within three standard deviations of one."
    )
    return (Notice("final-unknown", "warning", text, tuple(unsure), option="--at"),)


def _bias(posterior: AsaokaPosterior) -> tuple[Notice, ...]:
    (intercept, slope), settlement = posterior.fields.parameters.T, posterior.settlement
    ratios = [
        intercept[plate] / (1 - slope[plate]) / direct
        for plate, rows in enumerate(settlement.slices)
        if slope[plate] < 1 and (direct := _direct_final(settlement.take(rows)))
    ]
    if not ratios or abs(np.median(ratios) - 1) <= _DISAGREEMENT:
        return ()
    text = (
        f"Asaoka's regression gives {np.median(ratios):.0%} of the final settlement found by "
        "fitting the same exponential directly. Survey noise biases the regression low: "
        "use a longer --step, or the exponential or auto model."
    )
    return (Notice("asaoka-bias", "warning", text, option="--step"),)


def _direct_final(series: Series) -> float | None:
    """The final settlement of the best exponential through one plate's readings, if it has one."""
    time = series.time - series.time[0]
    if len(np.unique(time)) < 4:
        return None
    shapes = np.exp(-time / (time[-1] * np.geomspace(0.02, 20, 400)[:, None]))
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    size = centred @ series.value / np.sum(centred**2, axis=1)
    best = int(np.argmax(size * (centred @ series.value)))
    return float(series.value.mean() - size[best] * shapes[best].mean())
