"""What a fitted column still gets wrong, and the same kind of error put on its predictions.

The ground's transfer function is taken to be the column's times exp(a(f) + iφ(f)). The sizes of a
and φ are measured from the fitted records, less their noise. Where φ is large the prediction keeps
its energy and loses its waveform, as scattered motion does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from geosettle._types import FloatArray
from geosettle.site_response.fitting.amplitudes import SmoothedRecords, misfit_correlation

# Konno and Ohmachi's b for a window about an octave wide, and the frequencies of stored misfits.
_OCTAVE = 6.0
_HERTZ = np.geomspace(0.05, 100, 153)
_LEAST_COHERENCE = 0.05
# Scattered motion differs by this much in ln amplitude from one earthquake to the next, even if
# the column happens to match the one that it was fitted to.
_SCATTERED_SD = 0.35


@dataclass(frozen=True)
class ColumnMisfit:
    """The sd of the error in ln amplitude and in phase, by frequency, of records at one depth."""

    depth: float
    frequency: Sequence[float]
    amplitude_sd: Sequence[float]
    phase_sd: Sequence[float]

    def __post_init__(self) -> None:
        table = np.array([self.frequency, self.amplitude_sd, self.phase_sd], float)
        if not (table.size and np.isfinite(table).all() and np.isfinite(self.depth)):
            raise ValueError("its misfit is not a table of numbers")


def measure_misfits(
    fitted: Sequence[tuple[SmoothedRecords, FloatArray]],
) -> tuple[ColumnMisfit, ...]:
    """From each event's records and the column's histories: one for each accelerometer's depth."""
    hertz = _HERTZ[::8]
    found: dict[float, list] = {}
    for records, histories in fitted:
        data = records.data
        predicted = data.coefficients(histories)
        at = hertz.clip(data.frequency[0], data.frequency[-1])
        window = data.window(at, _OCTAVE)
        spectra = data.observed, predicted, data.observed - predicted
        observed, model, error = (np.abs(one) ** 2 @ window for one in spectra)
        noise = data.noise(data.event.records - histories) @ window
        # The noise is seen in a tenth of the record or so, and is taken a standard error high.
        noise *= 1 + np.sqrt(10 * (window**2).sum(axis=0))
        # For records of like size, E|exp(iφ) - 1|² = 2 (1 - exp(-σ²/2)).
        coherence = 1 - np.maximum(error - noise, 0) / (observed + model)
        phase = -2 * np.log(coherence.clip(_LEAST_COHERENCE))
        near = np.exp(-(np.log2(data.centres[:, None] / at) ** 2) / 2)
        squares, counts = records.misfit(predicted) ** 2, records.sound**2
        # An octave holds few independent values, and the fit will have matched some by chance.
        overall = squares.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        amplitude = np.maximum(squares @ near / (counts @ near), overall)
        # Where the waveform is matched the amplitude is too, whatever noise makes of its ratio.
        amplitude = np.minimum(amplitude, phase)
        amplitude = np.maximum(amplitude, _SCATTERED_SD**2 * -np.expm1(-phase))
        for row, sensor in enumerate(data.event.sensors):
            if sensor.quantity == "acceleration" or row == data.top:
                found.setdefault(sensor.depth, []).append([amplitude[row], phase[row]])
    sds = {depth: np.sqrt(np.mean(rows, axis=0)).round(5).tolist() for depth, rows in found.items()}
    return tuple(ColumnMisfit(depth, hertz.round(4).tolist(), *sds[depth]) for depth in sds)


class Distortion:
    """Draws of exp(a + iφ), for places that each take the misfit at the nearest depth.

    The first of the `count` is no distortion at all.
    """

    def __init__(
        self, misfits: Sequence[ColumnMisfit], depths: Sequence[float], count: int
    ) -> None:
        nearest = [min(misfits, key=lambda one: abs(one.depth - depth)) for depth in depths]
        amplitude_sd = [np.interp(_HERTZ, one.frequency, one.amplitude_sd) for one in nearest]
        phase_sd = [np.interp(_HERTZ, one.frequency, one.phase_sd) for one in nearest]
        normal = np.random.default_rng(1).standard_normal((2, count, 1, len(_HERTZ)))
        amplitude, phase = normal @ np.linalg.cholesky(misfit_correlation(_HERTZ)).T
        self._logs = amplitude * amplitude_sd + 1j * phase * phase_sd
        self._logs[0] = 0

    def applied(self, histories: FloatArray, time_step: float, rows: slice) -> FloatArray:
        """Histories (draws, places, samples), each under its own one of these `rows` of draws."""
        samples = histories.shape[-1]
        size = fft.next_fast_len(samples + min(samples, round(10 / time_step)), real=True)
        hertz = fft.rfftfreq(size, time_step).clip(_HERTZ[0], _HERTZ[-1])
        logs = make_interp_spline(_HERTZ, self._logs[rows], k=1, axis=-1)(hertz)
        return fft.irfft(fft.rfft(histories, size) * np.exp(logs), size)[..., :samples]
