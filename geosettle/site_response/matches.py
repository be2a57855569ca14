"""Each record and its spectral ratio beside the fitted column's, and what is amiss with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from geosettle._types import FloatArray
from geosettle.site_response.column.columns import Columns
from geosettle.site_response.column.motions import Sensor
from geosettle.site_response.fitting.amplitudes import SmoothedRecords

_POOR_RRMSE = 50.0
_TURNED = 0.95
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


@dataclass(frozen=True, eq=False)
class Match:
    """One record beside the starting and the fitted column's. The RRMSEs are in percent.

    `event` counts from 0. The record's offset is removed, as the model has none. If its clock
    or orientation was out, `after` is delayed by `lag` seconds and multiplied by `gain`.
    """

    event: int
    sensor: Sensor
    times: FloatArray
    observed: FloatArray
    before: FloatArray
    after: FloatArray
    rrmse_before: float
    rrmse_after: float
    lag: float = 0.0
    gain: float = 1.0
    transfer: Transfer | None = None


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


def top_matches(matches: Sequence[Match]) -> list[Match]:
    """Each event's shallowest accelerometer."""
    ordered = sorted(matches, key=lambda m: (m.transfer is None, m.sensor.depth), reverse=True)
    return list({match.event: match for match in ordered}.values())


def explained(matches: Sequence[Match]) -> float:
    """The share of the variance of their spectral ratios that the fit explains."""
    shares = [match.transfer.explained if match.transfer else 0.0 for match in top_matches(matches)]
    return float(np.mean(shares))


def match_warnings(matches: Sequence[Match], *, by_waveform: bool) -> Iterator[str]:
    """Records that fit poorly, with the likely cause, and clocks and orientations that are out."""
    for match in matches:
        name = f"'{match.sensor.name}'" + f" in event {match.event + 1}" * bool(matches[-1].event)
        as_noisy_as_stated = np.nanstd(match.observed - match.after) < 3 * match.sensor.noise_sd
        size = np.nanstd(match.observed) * abs(match.gain) / max(match.after.std(), 1e-30)
        poor = f"{name} fits poorly (RRMSE {match.rrmse_after:.0f}%)."
        if match.rrmse_after <= _POOR_RRMSE or as_noisy_as_stated:
            yield from _alignment_warnings(name, match)
        elif not 1 / 5 < size < 5:
            yield (
                f"{poor} It is {size:.2g} times the model's size: check its unit, or "
                "whether it is noise."
            )
        elif by_waveform:
            yield f"{poor} Check its noise, depth and orientation, and the kind of input motion."


def _alignment_warnings(name: str, match: Match) -> Iterator[str]:
    if abs(match.lag) > match.times[1] / 2:
        sense = "late" if match.lag > 0 else "early"
        yield f"The record of {name} is {abs(match.lag):.3f} s {sense}. Its clock was allowed for."
    if match.gain < 0:
        yield f"The polarity of {name} is the reverse of the input's, which was allowed for."
    if abs(match.gain) < _TURNED:
        yield (
            f"{name} follows the column at only {abs(match.gain):.2f} times its size, as a turned "
            "sensor would. That was allowed for, but it blurs the damping. Give both horizontal "
            "components, and the sensor is turned back."
        )
