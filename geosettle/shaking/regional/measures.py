"""Peak and spectral values at the stations of a regional network, and anywhere between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.records import ACCELERATION, Records
from geosettle.response_spectra import response_spectrum
from geosettle.shaking.regional.kriging import LogKriging, LogNormal

PERIODS = (0.3, 1.0, 3.0)

# Slower motion than this, in Hz, is mostly the drift of integration.
_VELOCITY_CORNER = 0.1
# Sites seldom differ by more than the first factor. The second lies halfway to gal for m/s².
_ODD, _IMPOSSIBLE, _UNLIKELY = 6.0, 50.0, 1e-3


@dataclass(frozen=True)
class Measure:
    """A measure of shaking. Its `name` starts its columns and its files."""

    name: str
    title: str
    unit: str = ACCELERATION


PEAK, RMS = Measure("peak", "Peak acceleration"), Measure("rms", "RMS acceleration")


class RegionalMeasures:
    """The `measures`, their `values` at the stations (stations, measures), and their `kriging`."""

    def __init__(
        self, records: Records, xy: FloatArray, source: FloatArray | None, periods: Sequence[float]
    ) -> None:
        step, periods = records.time_step, sorted(set(periods))
        if wrong := [period for period in periods if not 2 * step <= period <= 20]:
            raise InputError(f"A period must be from {2 * step:g} to 20 s, not {wrong[0]:g}.")
        self.names = records.names
        self.measures = [PEAK, RMS, Measure("pgv", "Peak velocity", "m/s")] + [
            Measure(f"sa_{period:g}s".replace(".", "p"), f"Spectral acceleration at {period:g} s")
            for period in periods
        ]
        # A triggered recorder is off while the ground is quiet.
        series = np.nan_to_num(records.values).T
        self.values = np.column_stack(
            [
                np.abs(series).max(axis=1),
                np.sqrt(np.mean(series**2, axis=1)),
                [np.abs(_velocity(one, step)).max() for one in series],
                response_spectrum(series, step, np.array(periods)),
            ]
        )
        self.kriging = LogKriging(xy, self.values, source)

    def statistics(self, xy: FloatArray, progress: Progress) -> dict[str, FloatArray]:
        """Each measure's geometric mean, its 90% band, and that mean times the sd of its log."""
        found = self.kriging.at(xy)
        mean = np.exp(found.centre)
        progress("Kriging", 1, 1)
        return self._columns({"_mean": mean, "_sd": mean * found.sd}, found)

    def at_stations(self) -> dict[str, FloatArray]:
        """Each measure as it was recorded, and as the other stations predict it."""
        found = self.kriging.left_out
        return self._columns({"": self.values, "_left_out": np.exp(found.centre)}, found)

    def scores(self) -> dict[str, dict[str, float]]:
        """The kriging's scores, by the name of their measure."""
        return dict(zip((one.name for one in self.measures), self.kriging.scores(), strict=True))

    def _columns(self, values: dict[str, FloatArray], found: LogNormal) -> dict[str, FloatArray]:
        values = values | {"_lower": found.quantile(0.05), "_upper": found.quantile(0.95)}
        return {
            measure.name + suffix: table[:, column]
            for column, measure in enumerate(self.measures)
            for suffix, table in values.items()
        }

    def odd_sizes(self) -> list[str]:
        """Stations far stronger or weaker than their distance and their neighbours explain."""
        found, peaks = self.kriging.left_out, self.values[:, 0]
        ratios = peaks / np.exp(found.centre[:, 0])
        least, most = (found.quantile(level)[:, 0] for level in (_UNLIKELY, 1 - _UNLIKELY))
        usual = (least < peaks) & (peaks < most)
        told = []
        for row in np.flatnonzero(~usual & (np.abs(np.log(ratios)) > np.log(_ODD))):
            size = f"{self.names[row]} is {ratios[row]:.3g} times as strong as the others imply."
            # Without a trend, a station beside the source would be taken for a wrong one.
            trended = len(peaks) > 3 and self.kriging.has_source
            if trended and abs(np.log(ratios[row])) > np.log(_IMPOSSIBLE):
                raise InputError(f"{size} Check its unit and calibration, or leave it out.")
            told.append(f"{size} Check its unit, and check it for a spike.")
        return told


def _velocity(acceleration: FloatArray, time_step: float) -> FloatArray:
    size = fft.next_fast_len(len(acceleration) + round(3 / _VELOCITY_CORNER / time_step), real=True)
    hertz = fft.rfftfreq(size, time_step)
    # 1 / iω times a zero-phase Butterworth high-pass, f⁴ / (f⁴ + corner⁴).
    integrate = hertz**3 / (2j * np.pi * (hertz**4 + _VELOCITY_CORNER**4))
    return fft.irfft(fft.rfft(acceleration, size) * integrate, size)
