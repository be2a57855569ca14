"""The order of a fit: amplitudes first, and then waveforms if a column can match them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import special

from geosettle._types import Progress
from geosettle.filters.kalman import Gaussian
from geosettle.site_response.column.parameters import MAX_UNKNOWNS, Parameters, Prior
from geosettle.site_response.column.profile import Profile
from geosettle.site_response.fitting.amplitudes import Amplitudes
from geosettle.site_response.fitting.search import ColumnSearch, Correction
from geosettle.site_response.fitting.spectra import EventData
from geosettle.site_response.fitting.waveforms import Waveforms

WRONG_MODEL = 4.0
"""Chance seldom calls for this much inflation of the noise variance."""

_SCATTERING = 0.3
# Shares of a record's amplitude, noise apart, that a column leaves unexplained. Beyond the first, a
# fit of waveforms gains by damping the motion away. Beyond the second, more search is in vain.
_MATCHED, _HOPELESS = 0.5, 0.7
# The fall in deviance, for each record, at which its clock and gain are taken to be out.
_MISALIGNED = 25.0

Run = list[Correction]


@dataclass(frozen=True, eq=False)
class ColumnFit:
    """The posterior `state` about `start`, the `steps` that led to it, and what was fitted."""

    start: Profile
    state: Gaussian
    steps: Run
    fitted: Amplitudes | Waveforms


def solve(
    profile: Profile, prior: Prior, amplitudes: Amplitudes, starts: int, progress: Progress
) -> ColumnFit:
    """Fit the amplitudes from `starts` places, and go on to the waveforms from the best."""
    events = [records.data for records in amplitudes.events]
    plain, scattered = Parameters(profile, prior), profile
    size = len(plain.names)
    if prior.scattering and size < MAX_UNKNOWNS and any(e.solver.input_depth for e in events):
        scattered = replace(profile, scattering=profile.scattering or _SCATTERING)
    by_ratio = ColumnSearch(Parameters(scattered, prior), amplitudes)
    found = _fit_amplitudes(by_ratio, events, starts, progress)
    # Scattering is the last unknown, and a column that matches waveforms needs none.
    ends = [Gaussian(r[-1].state.mean[:size], r[-1].state.covariance[:size, :size]) for r in found]
    waveforms, runs = _fit_waveforms(plain, events, ends, starts, progress)
    if _unexplained(waveforms, plain, runs[0]) > _MATCHED:
        return ColumnFit(scattered, *_posterior(by_ratio, found), amplitudes)
    return ColumnFit(profile, *_posterior(ColumnSearch(plain, waveforms), runs), waveforms)


def _fit_amplitudes(
    search: ColumnSearch, events: Sequence[EventData], starts: int, progress: Progress
) -> list[Run]:
    """Many quick runs at the starting column's strains, and full ones from their best ends."""
    parameters, count = search.parameters, 2 * starts + 4
    first = parameters.columns(parameters.prior.mean[None])
    held = ColumnSearch(parameters, Amplitudes(events, first))
    scanned = []
    for done, start in enumerate(held.scan(count)):
        progress("Fitting the spectral ratios", done, count)
        scanned.append(list(held.run(start, close=True)))
    found = [list(search.run(run[-1].state, close=True)) for run in _distinct(scanned)[:starts]]
    progress("Fitting the spectral ratios", count, count)
    return sorted(found, key=_cost)


def _fit_waveforms(
    parameters: Parameters,
    events: Sequence[EventData],
    ends: list[Gaussian],
    starts: int,
    progress: Progress,
) -> tuple[Waveforms, list[Run]]:
    """The runs, best first, with clocks and gains left free only if the records need that."""
    in_step, aligned = Waveforms(events), Waveforms(events, aligned=True)

    def attempt(waveforms: Waveforms, start: Gaussian) -> Run:
        steps = ColumnSearch(parameters, waveforms).run(start, close=True)
        run = list(islice(steps, 3))
        return run if _unexplained(waveforms, parameters, run) > _HOPELESS else [*run, *steps]

    def misaligned(free: Run, fixed: Run) -> bool:
        fall = (_cost(fixed) - _cost(free)) / free[-1].inflation
        left = [np.sum((in_step.values - run[-1].predicted) ** 2) for run in (free, fixed)]
        records = sum(len(data.observed) for data in events)
        # A lag also helps a column that is merely wrong, but it does not remove most of the misfit.
        return fall > _MISALIGNED * records and 2 * left[0] < left[1]

    progress("Fitting the waveforms", 0, starts)
    free = attempt(aligned, ends[0])
    waveforms, runs = in_step, [free + attempt(in_step, free[-1].state)]
    search = ColumnSearch(parameters, in_step)
    others = search.starts()
    # The amplitudes may have misled, so neither a clock nor the ground is blamed on their word.
    if (
        starts > 1
        or misaligned(free, runs[0])
        or _unexplained(in_step, parameters, runs[0]) > _MATCHED
    ):
        runs.append(list(search.run(next(others))))
    if misaligned(free, min(runs, key=_cost)):
        waveforms, runs = aligned, [free]
        search, others = ColumnSearch(parameters, aligned), iter(ends[1:])
    for start in islice(others, max(starts - len(runs), 0)):
        if _unexplained(waveforms, parameters, min(runs, key=_cost)) > _HOPELESS:
            break
        progress("Fitting the waveforms", len(runs), starts)
        runs.append(list(search.run(start, close=waveforms.aligned)))
    progress("Fitting the waveforms", starts, starts)
    return waveforms, sorted(runs, key=_cost)


def _cost(run: Run) -> float:
    return run[-1].cost


def _distinct(runs: list[Run]) -> list[Run]:
    """The runs from the best down, without any that ends within the spread of a better one."""
    kept: list[Run] = []
    for run in sorted(runs, key=_cost):
        ends = [(run[-1].state.mean - one[-1].state.mean, one[-1].state.covariance) for one in kept]
        if all(gap @ np.linalg.solve(spread, gap) > len(gap) for gap, spread in ends):
            kept.append(run)
    return kept


def _unexplained(waveforms: Waveforms, parameters: Parameters, run: Run) -> float:
    """At the top of the column, noise apart, averaged over the events."""
    column, shares = parameters.columns(run[-1].state.mean[None]), []
    for data in waveforms.events:
        histories = data.solver.histories(column)[0]
        if waveforms.aligned:
            histories = data.moved(histories, *data.align(data.coefficients(histories)))
        predicted = data.coefficients(histories)[data.top]
        error = np.sum(np.abs(data.observed[data.top] - predicted) ** 2)
        stated = 2 * data.event.sensors[data.top].noise_sd ** 2 * len(data.frequency)
        noise = max(data.noise(data.event.records - histories)[data.top].sum(), stated)
        # The noise is known only roughly, so a record that is little else shows no match.
        left = max(error - noise, 0.1 * error)
        shares.append(np.sqrt(left / (left + np.sum(np.abs(predicted) ** 2) + 1e-300)))
    return float(np.mean(shares))


def _posterior(search: ColumnSearch, runs: list[Run]) -> tuple[Gaussian, Run]:
    """The best run refined, with a covariance that reaches to the runs that fit as well."""
    best, *others = runs
    steps = [*best, *search.refine(best[-1])]
    last = steps[-1]
    margin = 2 * len(last.state.mean) * last.inflation
    ends = [run[-1] for run in others if _cost(run) < _cost(best) + margin]
    # Half the log likelihood, since no column is the truth and the best wins partly by chance.
    weights = special.softmax([-end.cost / (4 * last.inflation) for end in (best[-1], *ends)])
    if last.inflation > WRONG_MODEL:
        # They have bent to fit the model's error, and must first be let go as the best was.
        ends = [[*search.refine(replace(end, inflation=last.inflation))][-1] for end in ends]
    gaps = np.array([end.state.mean for end in (last, *ends)]) - last.state.mean
    # The bands disagree over the part of the model's error that no parameter could absorb. The
    # part that was absorbed is unseen, and is allowed for by inflating the variance once more.
    covariance = search.parameters.loosened(last.state, records=last.inflation).covariance
    return Gaussian(last.state.mean, covariance + gaps.T * weights @ gaps), steps
