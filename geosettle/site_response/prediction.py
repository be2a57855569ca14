"""The response to an earthquake with its band, and the same beside that earthquake's records."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.response_spectra import response_spectrum
from geosettle.site_response.column.equivalent_linear import Analysis, Response, Solver, respond
from geosettle.site_response.column.motions import Motion, Sensor
from geosettle.site_response.column.parameters import Parameters
from geosettle.site_response.fitting.misfit import ColumnMisfit, Distortion
from geosettle.site_response.fitting.spectra import EventData

DRAWS = 200
MAX_PREDICTED = 600_000
PERIODS = np.geomspace(0.02, 5, 49)
# A usual limit of the method, which holds one modulus and damping for the whole record.
TRUSTED_STRAIN = 0.004

_BATCH = 10


@dataclass(frozen=True, eq=False)
class Band:
    """The fitted column's `value`, and the 5th and 95th percentiles over the columns drawn."""

    value: FloatArray
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Prediction:
    """`histories` has a row for each sensor and `peaks` a value. `spectrum` is the 5%-damped
    pseudo-spectral acceleration of the surface at `periods`, and `response` the fitted column's."""

    sensors: tuple[Sensor, ...]
    times: FloatArray
    histories: Band
    peaks: Band
    periods: FloatArray
    spectrum: Band
    response: Response
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Recorded:
    """By sensor, the `records` less their offsets, and the prediction's `rrmse` against them.

    `spectrum` is that of the surface, if a sensor is there.
    """

    records: dict[str, FloatArray] = field(default_factory=dict)
    rrmse: dict[str, float] = field(default_factory=dict)
    spectrum: FloatArray | None = None


def draw(state: Gaussian) -> FloatArray:
    """States from a Latin hypercube, which is the same on every run."""
    levels = np.tile(special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS), (len(state.mean), 1))
    normal = np.random.default_rng(0).permuted(levels, axis=1)
    return state.mean + (np.linalg.cholesky(state.covariance) @ normal).T


def check_size(motion: Motion, sensors: Sequence[Sensor]) -> None:
    """Refuse a prediction whose draws would not fit in memory."""
    if not 0 < len(sensors) * len(motion.acceleration) <= MAX_PREDICTED:
        raise InputError(
            f"A prediction needs a sensor, and holds {MAX_PREDICTED:,} values at most. This has "
            f"{len(sensors)} records of {len(motion.acceleration):,} samples."
        )


def predict(
    parameters: Parameters,
    state: Gaussian,
    misfits: Sequence[ColumnMisfit],
    analysis: Analysis,
    motion: Motion,
    sensors: Sequence[Sensor],
    progress: Progress,
    *,
    typical: bool,
) -> Prediction:
    """Shake the mean column, and `DRAWS` others from `state`, each with a misfit of its own.

    A column that cannot match a waveform peaks where its waves happen to add up. The values of
    the peaks and the spectrum are then better the `typical` ones: the medians of the draws.
    """
    check_size(motion, sensors)
    response = respond(parameters.profile(state.mean), motion, sensors, analysis=analysis)
    states = np.vstack([state.mean, draw(state)])
    histories = np.empty((len(states), *response.histories.shape), np.float32)
    periods = PERIODS[2 * motion.time_step <= PERIODS]
    spectra = np.empty((len(states), len(periods)))
    places = [*sensors, Sensor("surface", 0.0)]
    solver = Solver(parameters.start, motion, places, analysis)
    depths = [one.depth for one in places]
    distortion = Distortion(misfits, depths, len(states)) if misfits else None
    for start in range(0, len(states), _BATCH):
        rows = slice(start, start + _BATCH)
        records = solver.histories(parameters.columns(states[rows]))
        if distortion:
            records = distortion.applied(records, motion.time_step, rows)
        histories[rows] = records[:, :-1]
        spectra[rows] = response_spectrum(records[:, -1], motion.time_step, periods)
        progress("Predicting", min(start + _BATCH, len(states)), len(states))
    return Prediction(
        tuple(sensors),
        motion.times,
        _band(histories),
        _band(np.maximum(histories.max(axis=-1), -histories.min(axis=-1)), typical),
        periods,
        _band(spectra, typical),
        response,
        tuple(strain_warnings(response, "the predicted earthquake")),
    )


def _band(members: np.ndarray, typical: bool = False) -> Band:
    lower, median, upper = np.quantile(members[1:], [0.05, 0.5, 0.95], axis=0).astype(float)
    return Band(median if typical else members[0].astype(float), lower, upper)


def check(prediction: Prediction, data: EventData, *, aligned: bool) -> Recorded:
    """If the fit `aligned` its records, clocks and polarities are allowed for again."""
    event = data.event
    predicted = prediction.histories.value[list(map(prediction.sensors.index, event.sensors))]
    records = event.records - np.nanmean(event.records - predicted, axis=1, keepdims=True)
    shown = records
    if aligned:
        lag, gain = data.align(data.coefficients(predicted))
        predicted = data.moved(predicted, lag, np.sign(gain))
        shown = data.moved(np.nan_to_num(records), -lag, np.sign(gain))
    spectra = response_spectrum(np.nan_to_num(records), event.motion.time_step, prediction.periods)
    names, depths = zip(*((sensor.name, sensor.depth) for sensor in event.sensors), strict=True)
    return Recorded(
        dict(zip(names, shown, strict=True)),
        dict(zip(names, data.rrmse(predicted).tolist(), strict=True)),
        spectra[depths.index(0)] if 0 in depths else None,
    )


def strain_warnings(response: Response, earthquake: str) -> list[str]:
    """Where the equivalent-linear method is out of its depth."""
    warnings, worst = [], int(np.argmax(response.peak_strain))
    if response.peak_strain[worst] > TRUSTED_STRAIN:
        warnings.append(
            f"In {earthquake} the strain reaches {response.peak_strain[worst]:.2%} at "
            f"{response.depth[worst]:.1f} m. Beyond {TRUSTED_STRAIN:.1%} the equivalent-linear "
            "method damps short periods too much."
        )
    if not response.converged:
        warnings.append(f"In {earthquake} the strains did not settle, so the response is rough.")
    return warnings
