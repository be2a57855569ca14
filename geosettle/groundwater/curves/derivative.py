"""The slope of drawdown in log time, whose shape tells the kind of aquifer."""

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.groundwater.curves.fitting import TypeCurve

_SMOOTHING = 0.4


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


def with_derivatives(curves: dict[str, TypeCurve]) -> pd.DataFrame:
    """The thinned drawdowns and the curves, each with its derivative while the first rate holds."""
    data = next(iter(curves.values())).data.table
    table = data[["test", "well", "time", "drawdown"]]
    table = table.assign(**{name: curve.drawdown for name, curve in curves.items()})
    for name in ("drawdown", *curves):
        slope = np.full(len(table), np.nan)
        for _, own in table[data["stage"] == 0].groupby(["test", "well"]):
            slope[own.index] = bourdet(own["time"].to_numpy(), own[name].to_numpy())
        table["derivative" if name == "drawdown" else f"{name}_derivative"] = slope
    return table
