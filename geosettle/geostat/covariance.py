"""Correlation functions, and the anisotropy and nugget that can go with any of them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray

SAME_PLACE = 0.01
"""Positions closer than this many metres are one place."""


@dataclass(frozen=True)
class Kernel:
    """A correlation that depends on distance alone. A subclass supplies `decay`."""

    length: float
    name: ClassVar[str]

    @staticmethod
    def decay(scaled: FloatArray) -> FloatArray:
        """Correlation at distances counted in lengths. Overwrites `scaled`, and returns it."""
        raise NotImplementedError

    def correlation(self, distance: FloatArray) -> FloatArray:
        """Correlation at distances in metres.

        >>> Exponential(30.0).correlation(np.array([0.0, 30.0])).round(3)
        array([1.   , 0.368])
        """
        return self.decay(np.asarray(distance / self.length))


class Exponential(Kernel):
    """Correlation exp(-d / length). The practical range is 3 * length."""

    name = "exponential"

    @staticmethod
    def decay(scaled: FloatArray) -> FloatArray:
        return np.exp(np.negative(scaled, out=scaled), out=scaled)


class Matern32(Kernel):
    """Matérn of smoothness 3/2: (1 + r) exp(-r), with r = √3 d / length."""

    name = "matern-3/2"

    @staticmethod
    def decay(scaled: FloatArray) -> FloatArray:
        scaled *= -(3**0.5)
        factor = 1 - scaled
        return np.multiply(np.exp(scaled, out=scaled), factor, out=scaled)


class Matern52(Kernel):
    """Matérn of smoothness 5/2: (1 + r + r²/3) exp(-r), with r = √5 d / length."""

    name = "matern-5/2"

    @staticmethod
    def decay(scaled: FloatArray) -> FloatArray:
        scaled *= -(5**0.5)
        factor = scaled * (1 / 3)
        factor -= 1
        factor *= scaled
        factor += 1
        return np.multiply(np.exp(scaled, out=scaled), factor, out=scaled)


KERNELS: dict[str, type[Kernel]] = {k.name: k for k in (Exponential, Matern32, Matern52)}


@dataclass(frozen=True)
class Correlation:
    """The correlation of a field in the plane.

    `ratio` is the longest correlation length over the shortest, and the kernel's length is their
    geometric mean. `angle` is the direction of the longest, in radians anticlockwise from the x
    axis. `nugget` is the share of the variance that no two places have in common.
    """

    kernel: Kernel
    nugget: float = 0.0
    ratio: float = 1.0
    angle: float = 0.0

    def to_json(self) -> dict[str, Any]:
        """The correlation as plain data."""
        return vars(self) | {"kernel": self.kernel.name, "length": self.kernel.length}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Correlation":
        """The inverse of `to_json`."""
        kernel = KERNELS[stored["kernel"]](stored["length"])
        return cls(kernel, stored["nugget"], stored["ratio"], stored["angle"])

    def scaled(self, xy: FloatArray) -> FloatArray:
        """Coordinates in which the correlation is isotropic and has length one."""
        cos, sin, stretch = np.cos(self.angle), np.sin(self.angle), np.sqrt(self.ratio)
        axes = np.array([[cos / stretch, -sin * stretch], [sin / stretch, cos * stretch]])
        return xy @ (axes / self.kernel.length)

    def among(self, xy: FloatArray) -> FloatArray:
        """The correlation matrix of sensors, each with a nugget of its own."""
        scaled = self.scaled(xy - xy[0])
        matrix = self.kernel.decay(cdist(scaled, scaled))
        matrix *= 1 - self.nugget
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def at_lag(self, lag: FloatArray) -> FloatArray:
        """The correlation of places that are `lag` (..., 2) apart."""
        shared = self.kernel.decay(np.linalg.norm(self.scaled(lag), axis=-1))
        same = np.linalg.norm(lag, axis=-1) < SAME_PLACE
        return (1 - self.nugget) * shared + self.nugget * same
