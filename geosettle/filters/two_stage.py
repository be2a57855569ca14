"""The two-stage Kalman filter, for a state that holds constants."""

from dataclasses import dataclass, replace

import numpy as np

from geosettle._types import FloatArray
from geosettle.filters import kalman
from geosettle.filters.kalman import Gaussian, Update

Step = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
"""F, cov(w), H and y in x' = F x + w and y = H x' + v. y may be empty, and v has variance one."""


def whiten(covariance: FloatArray, steps: list[Step]) -> tuple[FloatArray, float]:
    """The innovations of a linear filter that starts at zero, scaled to variance one.

    Each column of the steps' observations is filtered as a series of its own. Also gives the sum
    of the log-determinants of the innovations' covariances.
    """
    series = steps[0][-1].shape[1:]
    state, rows, log_det = Gaussian(np.zeros((len(covariance), *series)), covariance), [], 0.0
    for transition, system_noise, design, observed in steps:
        state = kalman.predict(state, transition, system_noise)
        if len(observed):
            update = kalman.update(state, observed, design, np.eye(len(observed)))
            rows.append(update.whiten(observed - design @ state.mean))
            state, log_det = update.state, log_det + 2 * np.log(np.diag(update.root)).sum()
    return np.concatenate(rows), float(log_det)


@dataclass(frozen=True)
class TwoStage:
    """All that a run of observations says about the constants in a state.

    This is Friedland's (1969) two-stage filter. The changing states are filtered first (`whiten`),
    on the observations and on their sensitivities to the constants alike. That leaves
    ``observed = design @ constants + white noise``, which `condition` takes up. Estimate and
    deviance equal those of one filter on the joint state, but another prior or another scale of
    all the noise needs no second run through time.
    """

    design: FloatArray
    observed: FloatArray
    leftover: float
    log_det: float
    count: int

    @classmethod
    def of(cls, design: FloatArray, observed: FloatArray, log_det: float) -> "TwoStage":
        """Compress whitened observations to no more rows than the design has rank."""
        values, vectors = np.linalg.eigh(design.T @ design)
        keep = values > 1e-13 * values[-1]
        roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
        projected = (observed @ design) @ vectors / roots
        leftover = np.sum((observed - design @ (vectors @ (projected / roots))) ** 2)
        return cls((vectors * roots).T, projected, float(leftover), log_det, len(observed))

    def misfit(self, constants: FloatArray) -> float:
        """The sum of the squared whitened residuals at these constants."""
        return self.leftover + float(np.sum((self.observed - self.design @ constants) ** 2))

    def condition(self, prior: Gaussian, scale: float = 1.0) -> Update:
        """Update the constants, with the sd of every noise multiplied by `scale`."""
        rank = len(self.observed)
        update = kalman.update(prior, self.observed, self.design, scale**2 * np.eye(rank))
        rest = self.leftover / scale**2
        constant = self.log_det + (self.count - rank) * np.log(2 * np.pi * scale**2)
        return replace(
            update, deviance=update.deviance + rest + constant, misfit=update.misfit + rest
        )
