"""Fit a type curve to drawdowns, by least squares and then allowing for correlated misfit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse

from geosettle._types import FloatArray
from geosettle.groundwater.curves.drawdowns import Drawdowns
from geosettle.groundwater.curves.misfit import Misfit
from geosettle.groundwater.curves.response import Green, UniformAquifer
from geosettle.groundwater.inputs.assumptions import DAY

# The median of each unknown and the sd of its natural log: wide enough for any aquifer.
_PRIORS = {"transmissivity": (1e-3, 5.0), "storativity": (1e-3, 3.5), "leakance": (1e-3 / DAY, 3.0)}
_SKIN_SD = 5.0
_CASING_SD = 1.5
_STATED_SD = 1e-4
_FARTHEST = 4.0
_ROUNDS = 6


@dataclass(frozen=True)
class CurvePosterior:
    """The `mean` and `covariance` of the natural logs of T, S and the leakance.

    Each pump's `casing` and `well_loss` are zero unless they are stated or the data show them.
    """

    mean: FloatArray
    covariance: FloatArray
    casing: FloatArray
    well_loss: FloatArray
    abic: float


class TypeCurve:
    """The uniform `aquifer` of one kind that fits best by least squares, and its `drawdown`.

    The unknowns are scaled to a standard normal prior. They are the `logs` of T, S and the
    leakance. A pump that is read adds its skin, its casing if that is not stated, and its turbulent
    loss if it ran at several rates.
    """

    def __init__(
        self, data: Drawdowns, green: Green, *, leaky: bool, stated: dict[str, float]
    ) -> None:
        self.data, self.green, self.leaky = data, green, leaky
        wells, table = data.wells, data.table
        self.observed = table["drawdown"].to_numpy()
        priors = _PRIORS | {name: (value, _STATED_SD) for name, value in stated.items()}
        self.mean, self.sd = np.zeros((2, 3 + 3 * len(wells.pumps)))
        self.mean[:3], self.sd[:3] = np.array([(np.log(m), sd) for m, sd in priors.values()]).T
        self.sd[2] *= leaky
        rates = table["rate"].to_numpy()[:, None] * (table[["borehole"]].to_numpy() == wells.pumps)
        self.squared_rates = rates * np.abs(rates)
        self.read = np.isin(wells.pumps, table["borehole"][table["pumped"]])
        highest = np.abs(rates).max(axis=0)
        stepped = ((rates != 0) & (np.abs(rates) < 0.8 * highest)).any(axis=0)
        skin, casing, loss = self.sd[3:].reshape(3, -1)
        skin[self.read] = _SKIN_SD
        casing[self.read & np.isnan(wells.casing[wells.pumps])] = _CASING_SD
        loss[stepped] = np.abs(self.observed).max() / highest[stepped] ** 2
        self.free = np.flatnonzero(self.sd)
        self._best = self._least_squares()
        self.logs = self._values(self._best)[:3]
        self.aquifer, self.drawdown = self._aquifer(self._best), self._drawdown(self._best)

    @property
    def rmse(self) -> float:
        """In metres, over the piezometers if there are any."""
        pumped = self.data.table["pumped"].to_numpy()
        return float(np.sqrt(np.mean((self.drawdown - self.observed)[~pumped | pumped.all()] ** 2)))

    def _values(self, unknowns: FloatArray) -> FloatArray:
        values = self.mean.copy()
        values[self.free] += self.sd[self.free] * unknowns
        return values

    def _aquifer(self, unknowns: FloatArray) -> UniformAquifer:
        wells, values = self.data.wells, self._values(unknowns)
        transmissivity, storativity, leakance = np.exp(values[:3]).tolist()
        skin, log_casing, loss = values[3:].reshape(3, -1)
        guess = self.read * np.pi * wells.radius[wells.pumps] ** 2 * np.exp(log_casing)
        casing = np.where(np.isnan(stated := wells.casing[wells.pumps]), guess, stated)
        return UniformAquifer(
            transmissivity, storativity, leakance * self.leaky, skin, casing, loss
        )

    def _response(self, unknowns: FloatArray) -> FloatArray:
        return self._aquifer(unknowns).step_response(self.data.wells, self.green, self.data.lags)

    def _drawdown(self, unknowns: FloatArray) -> FloatArray:
        loss = self.squared_rates @ self._aquifer(unknowns).well_loss
        return self.data.superposed(self._response(unknowns)) + loss

    def _jacobian(self, unknowns: FloatArray) -> FloatArray:
        # A step well above the rounding of the Laplace inversion.
        here, nudges = self._drawdown(unknowns), 1e-4 * np.eye(len(unknowns))
        return np.column_stack(
            [(self._drawdown(unknowns + nudge) - here) / 1e-4 for nudge in nudges]
        )

    def _least_squares(self) -> FloatArray:
        """The usual fit. A pumped well's far greater drawdown is scaled to the piezometers'."""
        weight = 1 / self.data.table["size"].to_numpy()
        unknowns = self._first_guess(weight)
        # The scatter only sets how little the prior counts.
        for _ in range(2):
            scatter = np.sqrt(np.mean((weight * (self._drawdown(unknowns) - self.observed)) ** 2))
            unknowns = self._improve(unknowns, sparse.diags_array(weight / max(scatter, 1e-4)).dot)
        return unknowns

    def posterior(self, *, regional: bool) -> CurvePosterior:
        """Under correlated misfit."""
        # Held at the first curve: a misfit that followed the estimate would swing about with it.
        misfit = Misfit.about(self.data, self._response(self._best), regional=regional)
        unknowns, sizes, abic = self._best, np.zeros(len(misfit.parts[0])), np.inf
        for _ in range(_ROUNDS):
            design = self._jacobian(unknowns)
            residual = self.observed - self._drawdown(unknowns) + design @ unknowns
            before, (sizes, abic) = abic, misfit.tune(residual, design, sizes)
            whiten = partial(misfit.whiten, misfit.whiteners(sizes))
            unknowns = self._improve(unknowns, whiten)
            if abs(abic - before) < 0.3:
                break
        x, scale = whiten(self._jacobian(unknowns)), np.diag(self.sd)[:, self.free]
        covariance = scale @ np.linalg.solve(x.T @ x + np.eye(len(unknowns)), scale.T)
        aquifer = self._aquifer(unknowns)
        _, casing_sd, loss_sd = np.sqrt(np.diag(covariance))[3:].reshape(3, -1)
        casing = aquifer.casing * (casing_sd < _CASING_SD / 3)
        loss = aquifer.well_loss * (aquifer.well_loss > 3 * loss_sd)
        return CurvePosterior(self._values(unknowns)[:3], covariance[:3, :3], casing, loss, abic)

    def _improve(
        self, unknowns: FloatArray, whiten: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        return optimize.least_squares(
            lambda u: np.concatenate([whiten(self._drawdown(u) - self.observed), u]),
            unknowns,
            lambda u: np.vstack([whiten(self._jacobian(u)), np.eye(len(u))]),
            bounds=(-_FARTHEST, _FARTHEST),
            ftol=1e-5,
            max_nfev=40,
        ).x

    def _first_guess(self, weight: FloatArray) -> FloatArray:
        """Match curves of many diffusivities and leakages. A curve's height is then 1 / T."""
        wells, observed = self.data.wells, weight * self.observed
        none, best = np.zeros(len(wells.pumps)), (np.inf, self.mean[:3])
        for storativity in np.geomspace(1e-5, 1e4, 19):
            for leaked in (0.1, 1.0, 10.0) if self.leaky else (1e-9,):
                leakance = leaked * storativity / self.data.lags[-1]
                unit = UniformAquifer(1.0, storativity, leakance, none, none, none)
                shape = self.data.superposed(unit.step_response(wells, self.green, self.data.lags))
                shape *= weight
                if (height := shape @ observed / (shape @ shape + 1e-30)) > 0:
                    logs = np.log(np.array([1, storativity, leakance]) / height)
                    misfit = np.sum((observed - height * shape) ** 2)
                    best = min(best, (misfit, logs), key=lambda guess: guess[0])
        values = np.concatenate([best[1], self.mean[3:]])
        return ((values - self.mean)[self.free] / self.sd[self.free]).clip(-3, 3)
