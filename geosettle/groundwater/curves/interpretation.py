"""Theis or Hantush: which the drawdowns want, and how well they tell T, S and the leakage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, Progress, no_progress
from geosettle.constants import BAND
from geosettle.groundwater.curves.drawdowns import Drawdowns
from geosettle.groundwater.curves.fitting import CurvePosterior, TypeCurve
from geosettle.groundwater.curves.response import Green, UniformAquifer, unbounded
from geosettle.groundwater.inputs.assumptions import DAY

THEIS, HANTUSH = "theis", "hantush"

# A smaller gap in ABIC means nothing, and the simpler curve is kept.
CLEAR_GAP = 2.0
# T and S are in proportion to the rate, which a flow meter or a weir gives to about this sd.
_RATE_SD = 0.02
# A misfit in shape of this share of the drawdown draws a warning.
_POOR = 0.03
_SMOOTHING = 0.4
_LATE_CAUSES = (
    "Late drawdown slows: there may be a river, more permeable ground farther out, or leakage.",
    "Late drawdown quickens: there may be a barrier, tighter ground farther out, or delayed yield.",
)


def least_squares(
    data: Drawdowns, stated: dict[str, list[float]], green: Green | None = None
) -> dict[str, TypeCurve]:
    """Both curves. The storage and the resistance are held where `stated` has one value."""
    one = {name: values[0] for name, values in stated.items() if len(values) == 1}
    held = {"storativity": one["storage"]} if "storage" in one else {}
    if "resistance" in one:
        held["leakance"] = 1 / (one["resistance"] * DAY)
    green = green or unbounded(data.wells)
    return {
        name: TypeCurve(data, green, leaky=name == HANTUSH, stated=held)
        for name in (THEIS, HANTUSH)
    }


def bourdet(time: FloatArray, drawdown: FloatArray) -> FloatArray:
    """ds / d ln t from the nearest readings at least 0.4 away in ln t (Bourdet et al., 1989).

    Near the ends the first or last reading serves, and at the ends themselves it is NaN.

    >>> t = np.geomspace(1, 1000, 7)
    >>> bourdet(t, 2 * np.log(t)).round(6)
    array([nan,  2.,  2.,  2.,  2.,  2., nan])
    """
    x = np.log(time)
    left = (np.searchsorted(x, x - _SMOOTHING, side="right") - 1).clip(0)
    right = np.searchsorted(x, x + _SMOOTHING).clip(max=len(x) - 1)
    before, after = x - x[left], x[right] - x
    with np.errstate(invalid="ignore"):
        slopes = (drawdown - drawdown[left]) / before, (drawdown[right] - drawdown) / after
        return (slopes[0] * after + slopes[1] * before) / (before + after)


@dataclass(frozen=True)
class Interpretation:
    """The least-squares `curves`, their `abic`, and the name of the one that is `kept`.

    Leakage is a departure from Theis that all wells share, so `abic` allows each well a misfit of
    its own only. The `posteriors` allow for shared misfit too. `stated` says that the user chose.
    """

    curves: dict[str, TypeCurve]
    abic: dict[str, float]
    posteriors: dict[str, CurvePosterior]
    kept: str
    stated: bool
    edges_felt: bool

    @classmethod
    def of(
        cls,
        curves: dict[str, TypeCurve],
        leakage: bool | None,
        progress: Progress = no_progress,
        *,
        edges_felt: bool = False,
    ) -> "Interpretation":
        """Choose a curve, unless `leakage` does."""
        abic, posteriors = {}, {}
        for name, curve in curves.items():
            abic[name] = curve.posterior(regional=False).abic
            posteriors[name] = curve.posterior(regional=True)
            progress("Fitting type curves", len(abic), len(curves))
        leaky = abic[HANTUSH] < abic[THEIS] - CLEAR_GAP if leakage is None else leakage
        kept = HANTUSH if leaky else THEIS
        return cls(curves, abic, posteriors, kept, leakage is not None, edges_felt)

    @property
    def curve(self) -> TypeCurve:
        return self.curves[self.kept]

    @property
    def aquifer(self) -> UniformAquifer:
        """The kept curve's, with only such casings and turbulent losses as the data show.

        Of several pumps, one that stands in tighter ground would seem to have both.
        """
        casing, loss = self.posteriors[self.kept].casing, self.posteriors[self.kept].well_loss
        if len((wells := self.curve.data.wells).pumps) > 1:
            casing, loss = np.nan_to_num(wells.casing[wells.pumps]), 0 * loss
        return replace(self.curve.aquifer, casing=casing, well_loss=loss)

    def with_derivatives(self) -> pd.DataFrame:
        """The drawdowns and the curves, each with its derivative while the first rate holds."""
        data = self.curve.data.table
        table = data[["test", "well", "time", "drawdown"]]
        table = table.assign(**{name: curve.drawdown for name, curve in self.curves.items()})
        for name in ("drawdown", *self.curves):
            slope = np.full(len(table), np.nan)
            for _, own in table[data["stage"] == 0].groupby(["test", "well"]):
                slope[own.index] = bourdet(own["time"].to_numpy(), own[name].to_numpy())
            table["derivative" if name == "drawdown" else f"{name}_derivative"] = slope
        return table

    @property
    def mimicked(self) -> bool:
        """Whether uneven ground or a regional trend would do as well as the leakage found."""
        return self.kept == HANTUSH and not self.stated and self._wide_gap < CLEAR_GAP

    @property
    def error(self) -> FloatArray:
        """The mean square error matrix of the kept curve's ln T, ln S and ln leakance.

        It allows for the other curve as far as ABIC leaves that likely under shared misfit.
        """
        estimate = self.curve.logs
        errors = {
            name: one.covariance + np.outer(one.mean - estimate, one.mean - estimate)
            for name, one in self.posteriors.items()
        }
        error = errors[self.kept].copy()
        if not self.stated:
            share = (1 + np.tanh(self._wide_gap / 4)) / 2
            error[:2, :2] = (share * errors[HANTUSH] + (1 - share) * errors[THEIS])[:2, :2]
        return error + _RATE_SD**2

    @property
    def _wide_gap(self) -> float:
        return self.posteriors[THEIS].abic - self.posteriors[HANTUSH].abic

    @property
    def notes(self) -> list[str]:
        """What the figures do not show."""
        notes = []
        if self.mimicked:
            notes.append(
                "Uneven ground or a regional trend in the heads would explain the readings about "
                "as well as leakage does, and the bands allow for that."
            )
        if self.curve.data.table["pumped"].all():
            notes.append("Only the pumped well was read, which cannot tell storativity from skin.")
        return notes

    @property
    def warnings(self) -> list[str]:
        """If the kept curve has the wrong shape, what the late derivative says of the cause."""
        table, fitted = self.curve.data.table, self.curve.drawdown
        misfit = (table["drawdown"] - fitted) / table["size"]
        # Neighbours share a real misfit, and do not share scatter.
        by_well = misfit.groupby([table["test"], table["well"]])
        lasting = (misfit * by_well.shift()).mean()
        if not lasting - (by_well.transform("mean") ** 2).mean() > _POOR**2:
            return []
        slopes = self.with_derivatives().dropna()
        late = slopes[slopes["time"] > slopes.groupby("test")["time"].transform("max") / 5]
        excess = late["derivative"].abs().sum() - late[f"{self.kept}_derivative"].abs().sum()
        if not abs(excess) > 0.15 * late["derivative"].abs().sum():
            return []
        return [
            f"The type curve misses the drawdowns by {np.sqrt(lasting):.0%}, so T and S are "
            f"averages over a changing response. {_LATE_CAUSES[bool(excess > 0)]}"
        ]

    def summary(self, thickness: float | None) -> dict[str, Any]:
        """The aquifer's properties with their 90% bands, and both fits."""
        aquifer, error = self.aquifer, self.error

        def band(value: float, *powers: float) -> dict[str, float]:
            spread = np.exp(BAND * np.sqrt(np.array(powers) @ error @ powers))
            return {"mean": value, "lower": float(value / spread), "upper": float(value * spread)}

        found: dict[str, Any] = {
            "transmissivity": band(aquifer.transmissivity, 1, 0, 0),
            "storativity": band(aquifer.storativity, 0, 1, 0),
            "conductivity": thickness and band(aquifer.transmissivity / thickness, 1, 0, 0),
            "leakage": None,
            "edges_felt": self.edges_felt,
        }
        if aquifer.leakance:
            found["leakage"] = {
                "resistance": band(1 / (aquifer.leakance * DAY), 0, 0, -1),
                "factor": band((aquifer.transmissivity / aquifer.leakance) ** 0.5, 0.5, 0, -0.5),
            }
        for name, curve in self.curves.items():
            own = curve.aquifer
            found[name] = {
                "transmissivity": own.transmissivity,
                "storativity": own.storativity,
                "resistance": 1 / (own.leakance * DAY) if own.leakance else None,
                "rmse": curve.rmse,
                "abic": self.abic[name],
                "kept": name == self.kept,
            }
        found["pumped_well"] = None
        if self.curve.read.tolist() == [True]:
            found["pumped_well"] = {
                "skin": float(aquifer.skin[0]),
                "casing_radius": float(np.sqrt(aquifer.casing[0] / np.pi)) or None,
                "well_loss": float(aquifer.well_loss[0]) or None,
            }
        return found
