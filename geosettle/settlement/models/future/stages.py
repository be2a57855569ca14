"""Each point's own clock: the bin from which its settlement has only slowed down."""

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.constants import MAD_TO_SD
from geosettle.geostat.rows import median
from geosettle.settlement.models.constants import Constants

FEWEST_BINS = 4
_SPANS = 1, 3, 9


def stage_starts(
    values: FloatArray, days: FloatArray, noise_sd: FloatArray, constants: Constants
) -> tuple[IntArray, IntArray]:
    """The bins at which the last stage began, and by which its rate had peaked.

    Under one load a curve is concave. A stage begins where the curve last sags below one of its
    chords, or at its highest point if the ground has been coming back up since.
    """
    count, bins, rows = len(days), np.arange(len(days)), np.arange(len(values))
    bends = np.abs(_sags(values, days, 1, 1)[:, 1:-1])
    scatter = np.maximum(noise_sd, MAD_TO_SD * median(bends))
    slack = constants.stage_sds * scatter + constants.stage_slack * np.ptp(values, axis=1)
    rising = values.max(axis=1) - values[:, -1] > slack
    begin = np.where(rising, values.argmax(axis=1), 0)
    values = np.where(rising[:, None], -values, values)
    sag = np.max([_sags(values, days, back, on) for back in _SPANS for on in _SPANS], axis=0)
    sags = sag > slack[:, None]
    begin = np.maximum(begin, np.max(sags * bins, axis=1))
    elapsed = np.where(bins > begin[:, None], days - days[begin, None], np.nan)
    rise, noise = values - values[rows, begin, None], 2 * noise_sd[:, None]
    fastest = np.fmax.reduce((rise - noise) / elapsed, axis=1, keepdims=True)
    peak = np.argmax((rise + noise) / elapsed >= fastest - 0.1 * np.abs(fastest), axis=1)
    return begin, np.maximum(np.minimum(peak, count - FEWEST_BINS), 0)


def _sags(values: FloatArray, days: FloatArray, back: int, on: int) -> FloatArray:
    """How far each value lies below the chord from `back` bins before it to `on` bins after."""
    bins = np.arange(len(days))
    low, high = np.maximum(bins - back, 0), np.minimum(bins + on, len(days) - 1)
    share = (days - days[low]) / (days[high] - days[low])
    return values[:, low] + share * (values[:, high] - values[:, low]) - values
