"""A finished estimate, set against the readings as they were given.

It uses only the posterior and the readings, so it sees a fault in any step between the two.
"""

from collections.abc import Iterator

import numpy as np

from geosettle._types import BoolArray, FloatArray
from geosettle.geostat.squares import even_rows
from geosettle.notices import Notice, some
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query

# A result is not to be used if this share of its points fails a check.
_TOLERATED, _MOST_POINTS = 0.2, 60
# A miss counts if it passes so many sds of the noise, and this share of the point's movement.
_SDS, _SHARE = 5.0, 0.2
# Over one more length of the record, a point may move this many times as fast as any has.
_FASTER = 2.0


def self_check(estimate: Estimate) -> Iterator[Notice]:
    """Why the result is not to be used, if it is not."""
    site, rows = estimate.site, even_rows(estimate.site.count, _MOST_POINTS)
    every = site.all_names[rows]
    series, faults = estimate.screened(rows)
    # Each point's change over its whole record, without its blunders and steps.
    steps = np.cumsum(np.where(faults.step & ~series.first, series.change(series.value), 0))
    kept = ~faults.blunder
    sound, values = series.take(kept), (series.value - steps)[kept]
    first, last = sound.time[sound.first], sound.time[sound.last]
    read, rows = values[sound.last] - values[sound.first], rows[sound.plate[sound.first]]
    days = np.linspace(series.time.min(), site.last, 41)
    queries = [*map(Query.at, [*days.tolist(), 2 * site.last - days[0]])]
    (*mapped, ahead), variance = estimate.posterior.at_points(queries, rows)
    curves = np.transpose(mapped)
    if site.mappable:
        curves = estimate.posterior.kriger(queries[:-1])(site.xy[rows])[0].T
    ends = zip(first, last, curves, strict=True)
    shown = np.array([np.diff(np.interp([a, b], days, curve))[0] for a, b, curve in ends])
    noise = np.hypot(estimate.noise_sd, estimate.survey_sd)
    allowed = _SDS * np.sqrt(noise**2 + variance[-2]) + _SHARE * np.ptp(curves, axis=1)
    names = site.all_names[rows]
    text = "the map misses the readings of {}. Check their positions, and their zeros."
    yield from _failed(np.abs(shown - read) > allowed, names, "map-misses-readings", text)

    faulty = np.bincount(series.plate, faults.blunder | faults.step) / np.bincount(series.plate)
    text = "over a fifth of the readings of {} were taken for faults. Check them."
    yield from _failed(faulty > _TOLERATED, every, "many-faults", text)

    if site.driver is None:
        rates = np.diff(np.array(mapped)[::4], axis=0) * 10
        text = "at {} the forecast goes where no reading points. Give fill heights, or --since."
        yield from _failed(
            _unfounded(ahead - mapped[-1], rates, noise), names, "forecast-unfounded", text
        )


def _unfounded(to_come: FloatArray, rates: FloatArray, noise: float) -> BoolArray:
    """Where a point is to move faster, or in another direction, than any has for a while."""
    low, high = _FASTER * min(rates.min(), 0), _FASTER * max(rates.max(), 0)
    slack = _SDS * noise + 0.02 * (high - low) / _FASTER
    return (to_come < low - slack) | (to_come > high + slack)


def _failed(failed: BoolArray, names: np.ndarray, code: str, cause: str) -> Iterator[Notice]:
    if failed.mean() > _TOLERATED:
        points = names[failed].tolist()
        text = "Do not use this result: " + cause.format(some(points))
        yield Notice(code, "unusable", text, tuple(points))
