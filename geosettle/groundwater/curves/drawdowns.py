"""Drawdowns thinned evenly in log time, and the pumping that caused each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from geosettle._types import FloatArray
from geosettle.groundwater.flow.stepping import Schedule, Steps
from geosettle.groundwater.inputs.records import PumpingRecords
from geosettle.groundwater.inputs.wellfield import Wellfield

# Bins in a decade of time: the most that leave a test no more than `_MOST_A_TEST` drawdowns.
_DENSITIES = (20, 14, 10, 7, 5, 3, 2, 1)
_MOST_A_TEST = 300
_LAGS_A_DECADE = 6


@dataclass(frozen=True)
class Drawdowns:
    """A `table` of means over bins, and what takes a step response to them.

    The columns are ``test, well, borehole, time, drawdown``; the `stage` of pumping, from 0; the
    `rate` of the well itself, and whether it is `pumped` in this test; and `size`, the drawdown
    against which its errors are judged. `history` (rows, pumps, lags) weighs each pump's step
    response at the `lags`, and so superposes its changes of rate.
    """

    wells: Wellfield
    table: pd.DataFrame
    lags: FloatArray
    history: FloatArray

    @classmethod
    def of(cls, records: PumpingRecords, wells: Wellfield, drawdown: FloatArray) -> "Drawdowns":
        """From the `drawdown` of each of the records' readings."""
        readings = records.readings[["test", "well", "time"]].assign(drawdown=drawdown)
        tables, changes = [], []
        for name in records.tests:
            own = readings[(readings["test"] == name) & (readings["time"] > 0)]
            schedule = records.schedule(name, wells.borehole)
            tables.append(table := _thinned(own, schedule.stages(own["time"].max())))
            table["borehole"] = table["well"].map(wells.borehole)
            table["rate"] = schedule.rate_of(table["borehole"].to_numpy(), table["time"].to_numpy())
            table["pumped"] = pumped = table["borehole"].isin(schedule.pumps)
            peak = table["drawdown"].abs().groupby(table["well"]).transform("max")
            typical = max(np.median(peak if pumped.all() else peak[~pumped]), 1e-3 * peak.max())
            table["size"] = np.where(pumped, np.maximum(peak, typical), typical)
            changes.append(_changes(schedule, table["time"].to_numpy()))
        spans = np.concatenate([lag[lag > 0] for lag, _, _ in changes])
        last = spans.max()
        first = np.clip(spans.min(), 1e-8 * last, last / 10)
        lags = np.geomspace(first, last, 2 + int(_LAGS_A_DECADE * np.log10(last / first)))
        spline, histories = CubicSpline(np.log(lags), np.eye(len(lags))), []
        for lag, steps, pumps in changes:
            history = np.zeros((len(lag), len(wells.pumps), len(lags)))
            for since, step in zip(lag.T, steps, strict=True):
                weights = spline(np.log(since.clip(first))) * (since > 0)[:, None]
                history[:, np.searchsorted(wells.pumps, pumps)] += step[:, None] * weights[:, None]
            histories.append(history)
        return cls(wells, pd.concat(tables, ignore_index=True), lags, np.concatenate(histories))

    def superposed(self, response: FloatArray) -> FloatArray:
        """The table's drawdowns under a step response (boreholes, pumps, lags)."""
        return np.einsum("npk,npk->n", self.history, response[self.table["borehole"].to_numpy()])


def _thinned(readings: pd.DataFrame, stages: FloatArray) -> pd.DataFrame:
    """Each well's means over bins of equal width in the log of the time since the rate changed."""
    stage = np.searchsorted(stages, readings["time"]) - 1
    decades = np.log10(readings["time"].to_numpy() - stages[stage])
    well, names = pd.factorize(readings["well"], sort=True)
    for density in _DENSITIES:
        # The offset keeps round times, such as 10 minutes, clear of the bins' edges.
        bins = np.floor(density * decades + 0.317).astype(int)
        key = (well * len(stages) + stage) * (np.ptp(bins) + 1) + bins - bins.min()
        if len(np.unique(key)) <= _MOST_A_TEST:
            break
    _, first, group, count = np.unique(key, True, True, True)
    since = 10 ** (np.bincount(group, decades) / count)
    columns = {
        "test": readings["test"].iloc[0],
        "well": names[well[first]],
        "time": stages[stage[first]] + since,
        "drawdown": np.bincount(group, readings["drawdown"]) / count,
    }
    return pd.DataFrame(columns).assign(stage=stage[first])


def _changes(schedule: Schedule, times: FloatArray) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """The time (times, changes) since each change of rate, its size (changes, pumps), the pumps."""
    # By the solver's steps, in which a flow meter's thousands of small changes are averaged.
    steps = Steps.plan(schedule, times)
    size = np.diff(steps.rates, axis=0, prepend=0)
    real = np.abs(size).max(axis=1) > 1e-9 * np.abs(steps.rates).max()
    return times[:, None] - steps.times[:-1][real], size[real], steps.pumps
