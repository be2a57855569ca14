"""Identify a column from the events that an array recorded, and say how well that went."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geosettle._types import FloatArray, Progress, no_progress
from geosettle.constants import BAND
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.site_response.column.equivalent_linear import Analysis, respond
from geosettle.site_response.column.motions import MAX_RECORDS, Event, Motion, Sensor
from geosettle.site_response.column.parameters import Parameters, Prior
from geosettle.site_response.column.profile import Profile
from geosettle.site_response.fitting.amplitudes import Amplitudes
from geosettle.site_response.fitting.misfit import ColumnMisfit, measure_misfits
from geosettle.site_response.fitting.search import Correction
from geosettle.site_response.fitting.spectra import EventData
from geosettle.site_response.fitting.stages import WRONG_MODEL, solve
from geosettle.site_response.fitting.waveforms import Waveforms
from geosettle.site_response.matches import Match, explained, match_warnings, top_matches, transfers
from geosettle.site_response.prediction import Prediction, predict, strain_warnings

IDENTIFIED = 0.5
"""A parameter is identified if the records cut its sd to this share of the prior's."""

_LEAST_EXPLAINED = 0.1

WAVEFORMS, AMPLITUDES, NOTHING = "waveforms", "spectral ratios", "nothing"


@dataclass(frozen=True)
class ParameterEstimate:
    """One parameter. `lower` to `upper` is a 90% interval, and `cv` is the sd of ln `value`."""

    name: str
    start: float
    value: float
    lower: float
    upper: float
    prior_cv: float
    cv: float
    identified: bool


@dataclass(frozen=True, eq=False)
class Identification:
    """What is known of a column. `state` is ln(value / start), in the order of `estimates`.

    `fitted_to` is "waveforms", "spectral ratios", or "nothing" if neither could be explained.
    `aligned` says that the records' clocks or orientations were out, and were estimated too.
    """

    start: Profile
    prior: Prior
    analysis: Analysis
    state: Gaussian
    matches: tuple[Match, ...] = ()
    steps: tuple[Correction, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    fitted_to: str | None = None
    aligned: bool = False
    misfits: tuple[ColumnMisfit, ...] = field(default=(), repr=False)

    @property
    def parameters(self) -> Parameters:
        """The map from states to columns."""
        return Parameters(self.start, self.prior)

    @property
    def profile(self) -> Profile:
        """The fitted profile."""
        return self.parameters.profile(self.state.mean)

    @property
    def estimates(self) -> tuple[ParameterEstimate, ...]:
        """Every parameter that was free to move."""
        parameters, cvs = self.parameters, np.sqrt(np.diag(self.state.covariance))
        values = parameters.values(self.state.mean + np.outer([0, -BAND, BAND], cvs)).T.tolist()
        rows = zip(parameters.unknowns, values, cvs.tolist(), strict=True)
        return tuple(
            ParameterEstimate(u.name, u.start, value, low, high, u.cv, cv, cv <= IDENTIFIED * u.cv)
            for u, (value, low, high), cv in rows
        )

    def predict(
        self, motion: Motion, sensors: Sequence[Sensor], *, progress: Progress = no_progress
    ) -> Prediction:
        """The response to another earthquake, with a 90% band for the parameters and the misfit."""
        typical = self.fitted_to in (AMPLITUDES, NOTHING)
        parameters, state = self.parameters, self.state
        if self.misfits:
            state = parameters.loosened(state, table=parameters.surprise(state))
        model = parameters, state, self.misfits, self.analysis
        return predict(*model, motion, sensors, progress, typical=typical)


def identify(
    profile: Profile,
    events: Event | Sequence[Event],
    *,
    prior: Prior | None = None,
    analysis: Analysis | None = None,
    starts: int = 4,
    progress: Progress = no_progress,
) -> Identification:
    """Estimate velocities, curves and, if the `prior` frees them, thicknesses.

    The spectral ratios are fitted first, and then the waveforms if a column can match them, each
    from `starts` places. With no events the result is the prior, which can still predict.
    """
    prior, analysis = prior or Prior(), analysis or Analysis()
    events = [events] if isinstance(events, Event) else list(events)
    parameters = Parameters(profile, prior)
    if starts < 1:
        raise InputError("The filter needs at least one start.")
    if not events:
        return Identification(profile, prior, analysis, parameters.prior)
    if (count := sum(len(event.sensors) for event in events)) > MAX_RECORDS:
        raise InputError(f"There are {count} records to fit, and must be 1 to {MAX_RECORDS}.")
    amplitudes = Amplitudes([EventData(profile, event, analysis) for event in events])
    found = solve(profile, prior, amplitudes, starts, progress)
    fitted_to = WAVEFORMS if isinstance(found.fitted, Waveforms) else AMPLITUDES
    aligned = isinstance(found.fitted, Waveforms) and found.fitted.aligned
    fit = Identification(found.start, prior, analysis, found.state, steps=tuple(found.steps))
    fit = _checked(replace(fit, fitted_to=fitted_to, aligned=aligned), parameters, amplitudes)
    if fitted_to == AMPLITUDES and explained(fit.matches) < _LEAST_EXPLAINED:
        fit = Identification(profile, prior, analysis, parameters.prior, fitted_to=NOTHING)
        fit = _checked(fit, parameters, amplitudes)
    warnings = list(_verdict(fit, len(events)))
    warnings += match_warnings(fit.matches, by_waveform=fitted_to == WAVEFORMS)
    warnings += _state_warnings(fit.parameters, fit.state.mean)
    for event in events:
        response = respond(fit.profile, event.motion, [], analysis=analysis)
        warnings += strain_warnings(response, "a fitted earthquake")
    return replace(fit, warnings=tuple(dict.fromkeys(warnings)))


def _verdict(fit: Identification, events: int) -> Iterator[str]:
    tops = top_matches(fit.matches)
    name, rrmse = tops[0].sensor.name, np.mean([match.rrmse_after for match in tops])
    if fit.fitted_to == NOTHING:
        yield (
            "The fit explains nothing: no column near the profile matches the waveform of "
            f"'{name}', nor its spectral ratio better than a constant does. The profile is left as "
            "it was, and no value is identified. Check the profile, the depths and the units, and "
            "that the records are of one earthquake."
        )
    elif fit.fitted_to == AMPLITUDES:
        yield (
            f"No column explains the waveform of '{name}' (RRMSE {rrmse:.0f}%, where no motion at "
            "all scores 100%), as is usual where waves are scattered. The spectral ratio was "
            f"fitted instead, and {explained(fit.matches):.0%} of its variance is explained. Use "
            "the predicted peaks and spectrum, and not the time histories."
        )
        if events == 1:
            yield "One earthquake's ratio can have peaks that others lack. Add more with --event."
    if fit.steps and (inflation := fit.steps[-1].inflation) > WRONG_MODEL:
        yield (
            "The misfit is not like noise: the column leaves out something that the records "
            f"show. The intervals were widened up to {inflation:.0f} times for it. "
            "Try more layers, free thicknesses, a narrower band or more starts."
        )


def _checked(fit: Identification, start: Parameters, amplitudes: Amplitudes) -> Identification:
    """The fit with its `matches` and its `misfits`."""
    columns = start.columns(start.prior.mean[None]), fit.parameters.columns(fit.state.mean[None])
    matches, ground = [], []
    for number, records in enumerate(amplitudes.events):
        data, event = records.data, records.data.event
        before, after = (data.solver.histories(column)[0] for column in columns)
        ratios, count = transfers(records, before, after, columns[1]), len(after)
        lag, gain = np.zeros(count), np.ones(count)
        if fit.aligned:
            lag, gain = data.align(data.coefficients(after))
        # A wrong clock or polarity is the sensor's error. A gain may as well be the column's.
        ground.append((records, data.moved(after, lag, np.sign(gain))))
        after = data.moved(after, lag, gain)
        observed = event.records - np.nanmean(event.records - after, axis=1, keepdims=True)
        numbers = np.array([data.rrmse(before), data.rrmse(after), lag, gain])
        rows = zip(event.sensors, observed, before, after, *numbers.tolist(), ratios, strict=True)
        matches += [Match(number, sensor, event.motion.times, *row) for sensor, *row in rows]
    return replace(fit, matches=tuple(matches), misfits=measure_misfits(ground))


def _state_warnings(parameters: Parameters, mean: FloatArray) -> Iterator[str]:
    values = parameters.values(mean)
    for unknown, move, value, limits in zip(
        parameters.unknowns, mean, values, parameters.limits.T, strict=True
    ):
        if value in limits and value != unknown.start:
            yield f"The {unknown.name} ran to its physical limit of {value:g}. Do not rely on it."
        elif abs(move) > 3 * unknown.cv:
            yield (
                f"The {unknown.name} moved from {unknown.start:.3g} to {value:.3g}, more than "
                "three prior standard deviations. Check the profile, or widen the prior."
            )
