"""Observed and fitted transfer functions from the input to an accelerometer, and their peaks."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from geosettle._types import FloatArray
from geosettle.site_response.column.columns import Columns
from geosettle.site_response.fitting.amplitudes import SmoothedRecords

_POINTS = 400
_RESONANCES = 3
# One earthquake's ratio is rough, so its peaks are picked on a wider window, and must stand this
# many times above the troughs beside them.
_PICKING_BANDWIDTH, _PROMINENCE = 20.0, 1.25
_SOUND = 0.4


@dataclass(frozen=True, eq=False)
class Transfer:
    """Amplitudes over the input's, at each `frequency` in Hz.

    `observed`, `before` and `after` are ratios of smoothed spectra: the record's, and the starting
    and the fitted column's under the same input. `column` is the fitted column's own transfer
    function, unsmoothed, at this earthquake's strains. `resonances` are its first peaks, and
    `observed_resonances` those of the record's ratio. `explained` is the share of the variance
    of the log of `observed` that `after` accounts for.
    """

    frequency: FloatArray
    observed: FloatArray
    before: FloatArray
    after: FloatArray
    column: FloatArray
    resonances: tuple[float, ...]
    observed_resonances: tuple[float, ...]
    explained: float


def transfers(
    records: SmoothedRecords, before: FloatArray, after: FloatArray, fitted: Columns
) -> list[Transfer | None]:
    """One for each sensor that is an accelerometer, from the two columns' histories."""
    data = records.data
    hertz = np.geomspace(data.frequency[0], data.frequency[-1], _POINTS)
    spectra = [data.observed, data.coefficients(before), data.coefficients(after)]

    def ratios(window: FloatArray) -> FloatArray:
        return np.sqrt(np.abs(spectra) ** 2 @ window / (np.abs(data.input) ** 2 @ window))

    shown, picked = ratios(data.window(hertz)), ratios(data.window(hertz, _PICKING_BANDWIDTH))[0]
    own = data.solver.transfer(fitted, hertz)
    explained = records.explained(spectra[2]).tolist()
    found: list[Transfer | None] = []
    for row, sensor in enumerate(data.event.sensors):
        sound = np.interp(hertz, data.centres, records.sound[row]) > _SOUND
        peaks = _peaks(hertz, own[row], 1.02, True), _peaks(hertz, picked[row], _PROMINENCE, sound)
        observed, start, fit = shown[:, row]
        one = Transfer(hertz, observed, start, fit, own[row], *peaks, explained[row])
        found.append(one if sensor.quantity == "acceleration" else None)
    return found


def _peaks(
    hertz: FloatArray, ratio: FloatArray, prominence: float, sound: np.ndarray | bool
) -> tuple[float, ...]:
    peaks = signal.find_peaks(np.log(ratio + 1e-30), prominence=np.log(prominence))[0]
    amplified = (ratio > 1.5) & sound
    return tuple(hertz[peaks[amplified[peaks]]][:_RESONANCES].round(3).tolist())
