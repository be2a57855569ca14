"""The patches' results become a posterior, which no longer needs the estimator."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from geosettle._types import IntArray
from geosettle.constants import YEAR
from geosettle.geostat.parallel.journal import Arrays
from geosettle.geostat.trend import Trend
from geosettle.settlement.models.future.record import seasons
from geosettle.settlement.models.patch import PatchResult, Shared
from geosettle.settlement.posterior.field import FieldPosterior, Points
from geosettle.settlement.posterior.terms import Basis, Term
from geosettle.settlement.readings.spool import fetch, spool, steps
from geosettle.settlement.site.site import Site

# Above this, kriging from every point costs much and gains nothing.
_MOST_DENSE = 400
# The share of the variance of what is to come that the whole site has in common.
_COMMON = 0.3
_HEAVE_ODDS = 0.05
# The errors in a gap are related over this share of the record.
_GAP_MEMORY = 1 / 3


def gathered(patches: Iterable[tuple[IntArray, Arrays]], count: int) -> PatchResult:
    """The results of all `count` points. Matrices are Float32, and large ones lie on disk."""
    arrays: dict[str, np.ndarray] = {}
    faults, taken = [], []
    for rows, (*each, found, share) in patches:
        for name, values in zip(PatchResult._fields, each, strict=False):
            if name not in arrays:
                arrays[name] = _zeros(count, values)
            if values.any():
                arrays[name][rows] = values
            if values.ndim == 2:
                fetch(arrays[name], slice(0))  # which hands the written pages back
        faults.append(found)
        taken.append(share)
    return PatchResult(**arrays, faults=np.vstack(faults), taken=np.mean(taken, axis=0))


def _zeros(count: int, like: np.ndarray) -> np.ndarray:
    if like.ndim == 1:
        return np.zeros(count, like.dtype)
    width = like.shape[1]
    blocks = (np.zeros((one.stop - one.start, width), np.float32) for one in steps(count, width))
    return spool(blocks, width)


def posterior_of(site: Site, shared: Shared, found: PatchResult, trend: Trend) -> FieldPosterior:
    """With the fill held as it is at the last survey."""
    calendar, stated = shared.forecaster.calendar, site.options.approximation
    rungs = calendar.rungs
    future = Term(
        Basis(rungs, np.tri(len(rungs), len(rungs) - 1, -1)),
        found.to_come,
        found.to_come_sd,
        correlation=calendar.rung_correlation,
        common=_COMMON,
        lone=found.lone_to_come,
    )
    terms = [future, *_past(shared, found)]
    if (driver := calendar.driver) is not None:
        later = driver[:, driver[0] >= calendar.days[-1]]
        responses = np.array(found.coefficients[:, 2:])
        terms.append(Term(Basis(later[0], (later[1:] - later[1:, :1]).T), responses))
    # A reading to come also has the error of the present level.
    noise_sd = np.hypot(found.noise_sd, found.error_sd)
    # Ground that may well be consolidating has not been seen to come back up.
    one_way = found.consolidating / (found.consolidating + _HEAVE_ODDS * (1 - found.consolidating))
    own = found.own, found.group, found.offset, noise_sd, one_way
    return FieldPosterior(
        tuple(terms),
        Points(site.xy, *own),
        shared.law,
        trend,
        None if site.loading is None else site.loading.zones,
        stated == "local" or (stated == "auto" and site.count > _MOST_DENSE),
    )


def past_of(posterior: FieldPosterior) -> dict[str, Any]:
    """Those fields of the `PatchResult` that it was made from which have a column for each survey.

    `missed_sd` is None if no point was late.
    """
    settled, scattered, *_, gaps = posterior.terms[1:8]
    missed = next((term.sd for term in posterior.terms[8:] if term.unread), None)
    means = {"settlement": settled.mean, "lone": settled.lone, "scatter": scattered.mean}
    return means | {"gap_sd": gaps.sd, "missed_sd": missed}


def noise_of(posterior: FieldPosterior) -> dict[str, Any]:
    """And those that describe each point's noise."""
    error_sd, zero_sd = (np.asarray(term.scale) for term in posterior.terms[5:7])
    noise_sd = np.sqrt(posterior.points.noise_sd**2 - error_sd**2)
    return {"noise_sd": noise_sd, "error_sd": error_sd, "zero_sd": zero_sd}


def _past(shared: Shared, found: PatchResult) -> list[Term]:
    days, modes = shared.cleaning.days, shared.smoother.modes
    surveys, eye, year = Basis(days), np.eye(len(days)), np.linspace(0, YEAR, 74)
    if days[0] > 0:
        surveys = Basis(np.append(0, days), np.vstack([0 * days, eye]))
    smoothing = eye - modes * found.taken @ modes.T
    profile = np.sqrt(smoothing.diagonal())
    usual = np.sqrt(np.mean(profile**2))
    in_a_gap = np.exp(-np.abs(days[:, None] - days) / (_GAP_MEMORY * np.ptp(days)))
    # What the last survey showed beside the ground is gone by the next.
    passing = Basis(np.append(days, 2 * days[-1] - days[-2]), np.vstack([eye, 0 * days]))
    wave, alike = np.array(found.coefficients[:, :2]), np.zeros(len(found.own), np.intp)
    since_zero = Basis(days[:2], np.array([[0.0], [1.0]]))
    terms = [
        Term(surveys, found.settlement, lone=found.lone),
        Term(passing, found.scatter, scope="reading"),
        # The wave is in the surveys already, so it adds only what lies between and after them.
        Term(Basis(year, seasons(year), YEAR), wave),
        Term(Basis(surveys.days, -seasons(surveys.days)), wave),
        Term(
            Basis(days),
            sd=profile[None] / usual,
            which=alike,
            scale=found.error_sd,
            correlation=smoothing / np.outer(profile, profile),
            common=(1 - float(np.median(found.own_share))) / 2,
            scope="ground",
        ),
        Term(
            since_zero,
            sd=profile[None, :1] / usual,
            which=alike,
            scale=found.zero_sd,
            scope="ground",
        ),
        Term(surveys, sd=found.gap_sd, correlation=in_a_gap, unread=True),
    ]
    if found.late.any():
        whole = np.ones(eye.shape)
        terms += [Term(surveys, sd=found.missed_sd, correlation=whole, scope="ground", unread=True)]
    return terms
