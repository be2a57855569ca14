"""The angle between two sensors of an array, from their two horizontal components.

Level ground passes both components alike. So, whatever its transfer function H and whatever the
clocks, a sensor turned by θ gives, with the other's (x, y) and at each frequency,

    a = x' x* + y' y* = H P cos θ,      b = y' x* - x' y* = H P sin θ

The real ratio of b to a gives θ to within half a turn. Long waves, for which H is near 1, say
which half.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import fft, signal

from geosettle._types import FloatArray
from geosettle.records import Records
from geosettle.site_response.column.motions import Sensor

# Sensors d metres apart move together below this over d, in Hz: a quarter wave at 240 m/s.
_TOGETHER = 60.0
# The angle is taken from this share of that frequency to so many octaves above it.
_LOWEST_SHARE, _OCTAVES = 0.2, 3
# Standard errors by which the angle must differ from 0, and the least angle that matters.
_SIGNIFICANT, _NEGLIGIBLE = 3.0, np.radians(3)


def turned_back(records: Records, across: Records, scales: Mapping[Sensor, float]) -> Records:
    """One component of each accelerometer, on the azimuth of the shallowest.

    `across` is the other component. `scales` are the factors that the records have yet to get.
    """
    in_both = set(records.names) & set(across.names)
    sensors = [s for s in scales if s.quantity == "acceleration" and s.name in in_both]
    shift = (across.start - records.start) / records.time_step
    same_clock = across.time_step == records.time_step and abs(shift - round(shift)) <= 0.01
    if len(sensors) < 2 or not same_clock:
        return records
    rows = np.arange(len(records.values)) - round(shift)
    padded = np.vstack([across.values, np.full(len(across.names), np.nan)])
    second = padded[np.where((rows >= 0) & (rows < len(across.values)), rows, -1)]
    values, notes = records.values.copy(), list(records.notes)

    def pair(name: str) -> FloatArray:
        return np.array([values[:, records.names.index(name)], second[:, across.names.index(name)]])

    top, *others = sorted(sensors, key=lambda sensor: sensor.depth)
    reference = pair(top.name)
    # A table with no components gives the same records, whichever is asked for.
    if np.array_equal(reference[0], reference[1], equal_nan=True):
        return records
    for sensor in others:
        own, sign = pair(sensor.name), np.sign(scales[sensor] * scales[top])
        distance, column = sensor.depth - top.depth, records.names.index(sensor.name)
        if turn := _turn_between(reference, sign * own, records.time_step, distance):
            values[:, column] = np.cos(turn) * own[0] + np.sin(turn) * own[1]
            notes.append(
                f"{sensor.name!r} is turned {abs(np.degrees(turn)):.0f}° from {top.name!r}, and "
                "its two components were turned back."
            )
    return replace(records, values=values, notes=tuple(notes))


def _turn_between(
    reference: FloatArray, other: FloatArray, time_step: float, distance: float
) -> float:
    """Radians from x toward y by which the motion in `other` is turned; 0 if it may not be.

    Each is (2, samples), with NaN in a gap. The sensors are `distance` metres apart.
    """
    pair = np.array([reference, other])
    shared = np.isfinite(pair).all(axis=(0, 1))
    if shared.sum() < 2:
        return 0.0
    centred = np.where(shared, pair - pair[..., shared].mean(axis=-1, keepdims=True), 0)
    (x, y), (u, v) = fft.rfft(centred * signal.windows.tukey(len(shared), 0.1))
    hertz = fft.rfftfreq(len(shared), time_step)
    together = min(_TOGETHER / max(distance, 1), hertz[-1] / 2**_OCTAVES)
    a, b = u * x.conj() + v * y.conj(), v * x.conj() - u * y.conj()
    power = np.abs(a) ** 2 + np.abs(b) ** 2 + 1e-300
    doubled = (np.abs(a) ** 2 - np.abs(b) ** 2 + 2j * (a * b.conj()).real) / power
    # Each octave counts alike, but for what is too weak to be more than noise.
    weights = power / (power + 1e-6 * power.max()) / np.maximum(hertz, hertz[1])
    weights *= (hertz >= _LOWEST_SHARE * together) & (hertz <= 2**_OCTAVES * together)
    if not abs(total := weights @ doubled):
        return 0.0
    angle = np.angle(total) / 2
    error = np.linalg.norm(weights * (doubled * total.conjugate()).imag) / abs(total) ** 2 / 2
    along = (a * np.cos(angle) + b * np.sin(angle)).real / np.sqrt(power)
    if (weights * along)[hertz <= together].sum() < 0:
        angle -= np.copysign(np.pi, angle)
    sure = error < np.radians(10) and abs(angle) > max(_SIGNIFICANT * error, _NEGLIGIBLE)
    return float(angle) if sure else 0.0
