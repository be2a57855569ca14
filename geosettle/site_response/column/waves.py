"""Vertical shear waves in linear viscoelastic columns, in the frequency domain.

In a layer, u = A exp(iωz/v) + B exp(-iωz/v), with z downward and v = √(G*/ρ). The first term grows
without bound in deep, damped ground. So the amplitudes are kept as a = A exp(-iωT) and
b = B exp(-iωT), T being the complex travel time from the surface, and every exponential decays::

    down a layer:       b ← b exp(-2iωh/v)
    across a boundary:  a, b ← a - q (a - b), b + q (a - b),    q = (1 - ρv / ρ'v') / 2

With nothing to overflow, single precision serves, at twice the speed.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from geosettle._types import FloatArray
from geosettle.site_response.column.motions import Sensor

Spectra = NDArray[np.complex64]

# Decay beyond exp(-20) is lost in rounding, and subnormal numbers are slow.
_SILENT = -20.0


def delays(times: NDArray[np.complex128], step: float, bins: int) -> Spectra:
    """exp(-iωt) at ω = 0, `step`, ..., on a new last axis.

    It is the outer product of a coarse and a fine table: 2√bins exponentials in place of `bins`.
    """
    width = math.isqrt(bins - 1) + 1
    multiples = np.concatenate([np.arange(width), np.arange(0, bins, width)])
    angle = step * times[..., None] * multiples
    turn = (angle.real - 2 * np.pi * np.rint(angle.real / (2 * np.pi))).astype(np.float32)
    size = np.exp(np.clip(angle.imag, _SILENT, -_SILENT).astype(np.float32))
    table = np.empty(angle.shape, np.complex64)
    table.real, table.imag = size * np.cos(turn), -size * np.sin(turn)
    product = table[..., width:, None] * table[..., None, :width]
    return product.reshape(*times.shape, -1)[..., :bins]


class Waves:
    """The wave field of several columns under one input spectrum.

    `thickness`, `density` and `velocity` (complex) have a row a column and a column a sublayer. The
    input acts at the bottom of the last sublayer. `step` is the spectrum's spacing in rad/s.
    `scattering` is that of `Profile`, or None for an input on outcrop.
    """

    def __init__(
        self,
        thickness: FloatArray,
        density: FloatArray,
        velocity: NDArray[np.complex128],
        spectrum: Spectra,
        step: float,
        scattering: FloatArray | None,
    ) -> None:
        self._thickness, self._density, self._velocity = thickness.T, density.T, velocity.T
        self._step, self._bins = step, len(spectrum)
        crossing = self._thickness / self._velocity
        # The travel time from the middle of each sublayer to the input.
        self._remaining = np.cumsum(crossing[::-1], axis=0)[::-1] - crossing / 2
        impedance = self._density * self._velocity
        contrast = ((1 - impedance[:-1] / impedance[1:]) / 2).astype(np.complex64)
        half_way = delays(crossing, step, self._bins)
        self._up, self._down = np.empty((2, *half_way.shape), np.complex64)
        self._up[0] = down = np.ones(half_way.shape[1:], np.complex64)
        for index, delay in enumerate(half_way):
            np.multiply(down, delay, out=self._down[index])
            np.multiply(self._down[index], delay, out=down)
            if index < len(contrast):
                reflected = self._up[index] - down
                reflected *= contrast[index, :, None]
                np.subtract(self._up[index], reflected, out=self._up[index + 1])
                down += reflected
        if scattering is not None and scattering.any():
            # A wave much longer than the column is not scattered by it.
            travel = crossing.real.sum(axis=0)[:, None]
            quarters = travel * step * np.arange(self._bins) / (np.pi / 2)
            down *= np.exp(-scattering * np.minimum(quarters, 1) ** 2, dtype=np.float32)
        self._drive = spectrum / (self._up[-1] + (self._up[-1] if scattering is None else down))
        # From acceleration to velocity, 1 / iω, since strain is (up - down) velocity / v.
        self._integrate = np.zeros(self._bins, np.complex64)
        self._integrate[1:] = -1j / (step * np.arange(1, self._bins))

    def middle_strains(self) -> Spectra:
        """The strain in the middle of each sublayer: (sublayers, columns, frequencies)."""
        strain = self._up - self._down
        strain *= delays(self._remaining, self._step, self._bins)
        strain *= self._drive * self._integrate
        strain *= (1 / self._velocity).astype(np.complex64)[..., None]
        return strain

    def at(self, sensors: Sequence[Sensor]) -> Spectra:
        """(columns, sensors, frequencies). A sensor on a boundary is in the layer below it."""
        count = self._thickness.shape[1]
        spectra = np.empty((count, len(sensors), self._bins), np.complex64)
        tops = np.cumsum(self._thickness, axis=0) - self._thickness
        for number, sensor in enumerate(sensors):
            here = (np.sum(tops <= sensor.depth + 1e-9, axis=0) - 1, np.arange(count))
            velocity = self._velocity[here]
            past_middle = (sensor.depth - tops[here] - self._thickness[here] / 2) / velocity
            down = self._down[here] * delays(2 * past_middle, self._step, self._bins)
            remaining = self._remaining[here] - past_middle
            drive = self._drive * delays(remaining, self._step, self._bins)
            if sensor.quantity == "acceleration":
                spectra[:, number] = (self._up[here] + down) * drive
            else:
                stress = sensor.quantity == "stress"
                scale = self._density[here] * velocity if stress else 1 / velocity
                spectra[:, number] = (self._up[here] - down) * drive * self._integrate
                spectra[:, number] *= scale[:, None]
        return spectra
