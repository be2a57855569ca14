"""A survey's own error: of each value, shared by neighbours, and in its datum.

    cov(x, y) = own² δ + Σ sillₖ exp(-|x - y|² / 2 lengthₖ²) + p(x)ᵀ D p(y),     p = (1, x - centre)

The errors of an elevation model are correlated at several scales at once (Rolstad and others,
2009; Hugonnet and others, 2022), so the lengths are a ladder, and their sills are found by
restricted maximum likelihood on ground that did not move. D is what is left unknown of the
survey's height and tilt.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.comparison.scan import VarianceComponents


@dataclass(frozen=True)
class SurveyError:
    """`cells_alike` is the number of cells that average like one, through errors of short range."""

    datum: FloatArray = field(default_factory=lambda: np.zeros((3, 3)))
    centre: FloatArray = field(default_factory=lambda: np.zeros(2))
    cells_alike: float = 1.0
    lengths: tuple[float, ...] = ()
    sills: tuple[float, ...] = ()

    @classmethod
    def common(cls, sd: float) -> "SurveyError":
        """One error that all values share."""
        return cls(np.diag([sd**2, 0, 0]))

    @classmethod
    def measured(
        cls, xy: FloatArray, means: FloatArray, counts: IntArray, own: float, side: float
    ) -> "SurveyError":
        """From the means of squares of stable ground, whose cells each have an `own` sd."""
        distance = cdist(xy, xy)
        lengths = 0.75 * side * 2.0 ** np.arange(8)
        lengths = lengths[lengths < distance.max() / 3]
        white, unit = np.diag(own**2 / counts), own**2 / np.median(counts)
        parts = np.array([white, *(unit * _kernel(distance, length) for length in lengths)])
        components = VarianceComponents(white, parts)
        components.fit(means, np.column_stack([np.ones(len(xy)), xy - xy.mean(axis=0)]))
        more, sills = components.weights[0], tuple(unit * components.weights[1:])
        return cls(cells_alike=1 + more, lengths=tuple(lengths), sills=sills)

    def plane(self, xy: FloatArray) -> FloatArray:
        """The design (n, 3) of a height at the centre and two tilts."""
        return np.column_stack([np.ones(len(xy)), xy - self.centre])

    def correlated(self, xy: FloatArray) -> FloatArray:
        """The covariance of the errors that neighbours share."""
        distance = cdist(xy, xy)
        parts = zip(self.sills, self.lengths, strict=True)
        return sum((sill * _kernel(distance, length) for sill, length in parts), 0 * distance)

    def covariance(self, xy: FloatArray) -> FloatArray:
        """Of all but each value's own error."""
        return self.correlated(xy) + self.plane(xy) @ self.datum @ self.plane(xy).T

    def variance(self, xy: FloatArray) -> FloatArray:
        """The diagonal of `covariance`."""
        return sum(self.sills) + np.sum(self.plane(xy) @ self.datum * self.plane(xy), axis=1)

    @property
    def reach(self) -> float | None:
        """The distance at which the shared errors' correlation has fallen to 5%."""
        if not sum(self.sills):
            return None
        distance = np.linspace(0, 3 * max(self.lengths), 3000)
        left = _kernel(distance[:, None], np.array(self.lengths)) @ self.sills / sum(self.sills)
        return float(distance[np.argmax(left < 0.05)])


def _kernel(distance: FloatArray, length: FloatArray | float) -> FloatArray:
    # Tails that are too small to matter would be slow to multiply.
    return np.exp(-np.minimum((distance / length) ** 2 / 2, 40))
