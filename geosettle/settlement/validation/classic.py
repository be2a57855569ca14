"""The published method and the plate-by-plate forecasts, which `validate` sets beside ours.

The last two are given their best chance: where the line implies a curve that speeds up, which is
where they go wild, the plate carries on at its mean rate instead.
"""

import geopandas as gpd
import numpy as np

from geosettle._types import FloatArray, IntArray, no_progress
from geosettle.errors import InputError
from geosettle.notices import Notices
from geosettle.settlement.models.published import log_time
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.published.asaoka import advance
from geosettle.settlement.site.options import Options
from geosettle.settlement.validation.outcome import BACKTEST

PUBLISHED = "published log-time"


def published(model: Estimate, rows: IntArray, notes: Notices) -> dict[str, Estimate]:
    """Its estimate for some of the same points, by its name. If there is none, `notes` say why."""
    stated = {name: getattr(model.site.options, name) for name in ("since", "until", "blunders")}
    try:
        site = model.site.take(rows, Options(model="log-time", **stated))
        with site.solving():
            return {PUBLISHED: log_time.estimate(site, no_progress)}
    except InputError as error:
        notes.note("published-unfitted", f"The published method could not be fitted. {error}")
        return {}


def plate_by_plate(model: Estimate, later: gpd.GeoDataFrame) -> list[gpd.GeoDataFrame]:
    """Each method's forecasts of some later readings, from the sound ones of the last stage."""
    site, day = model.site, model.site.timeline.days(later["time"])
    asked = later.groupby(site.rows_of(later["point"])).indices
    plates = np.array(sorted(asked))
    series, faults = model.screened(plates)
    begins = np.zeros(len(plates)) if model.stage_begins is None else model.stage_begins[plates]
    sound, tables = series.take(~faults.blunder), []
    for method in (asaoka, hyperbolic):
        mean = np.full(len(later), np.nan)
        for plate, rows, begin in zip(plates, sound.slices, begins, strict=True):
            time, value = sound.time[rows], sound.value[rows]
            stage = time >= min(begin, time[-1])
            mean[asked[plate]] = method(time[stage], value[stage], day[asked[plate]])
        name = f"plate-by-plate {method.__name__}"
        tables.append(later.assign(test=BACKTEST, method=name, mean=mean, variance=np.nan))
    return tables


def asaoka(time: FloatArray, value: FloatArray, at: FloatArray) -> FloatArray:
    """The line of Asaoka (1978) through one plate's readings, resampled to at most 12 steps."""
    steps = min(len(time) - 1, 12)
    if steps < 3:
        return _steady(time, value, at)
    levels = np.interp(np.linspace(time[0], time[-1], steps + 1), time, value)
    intercept, slope = _line(levels[:-1], levels[1:])
    if not 0 < slope < 1:
        return _steady(time, value, at)
    return advance(intercept, slope, levels[-1], (at - time[-1]) * steps / np.ptp(time))


def hyperbolic(time: FloatArray, value: FloatArray, at: FloatArray) -> FloatArray:
    """The straight line t / S = α + β t, with t and S counted from the first reading."""
    elapsed, settled = time - time[0], value - value[0]
    # Early on, S is mostly noise and t / S is meaningless.
    usable = settled * np.sign(settled[-1]) > 0.1 * np.abs(settled[-1])
    if usable.sum() < 3:
        return _steady(time, value, at)
    alpha, beta = _line(elapsed[usable], elapsed[usable] / settled[usable])
    if alpha * beta <= 0:
        return _steady(time, value, at)
    return value[0] + (at - time[0]) / (alpha + beta * (at - time[0]))


def _steady(time: FloatArray, value: FloatArray, at: FloatArray) -> FloatArray:
    return value[-1] + (at - time[-1]) * _line(time, value)[1]


def _line(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    slope = float(np.mean((x - x.mean()) * y) / x.var()) if np.ptp(x) else 0.0
    return float(y.mean() - slope * x.mean()), slope
