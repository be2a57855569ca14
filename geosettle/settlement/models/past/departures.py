"""The part of a point's change that is so unlike its neighbours' that it says nothing of them.

It stays in the point's own settlement, and is left out of the kriging between points. It is what
passes a few sds of the misses around it, when each point is left out in turn (Huber 1964).
"""

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.constants import MAD_TO_SD
from geosettle.geostat.rows import alike_columns, known, marginal, median, nearest, running
from geosettle.settlement.models.constants import Constants

NEAREST, _FEWEST_POINTS = 6, 5


def departures(
    changes: FloatArray, xy: FloatArray, near: IntArray, precision: FloatArray, constants: Constants
) -> FloatArray:
    """Of `changes` (points, intervals), judged among the points that have one.

    `near` are each point's nearest others. Whatever the `precision`, the mean is taken as unknown.
    """
    found = np.zeros(changes.shape)
    for rows, columns in alike_columns(np.isfinite(changes)):
        if len(rows) >= _FEWEST_POINTS:
            among, cells = marginal(precision, rows), np.ix_(rows, columns)
            pulls = among.sum(axis=0)
            among = among - np.outer(pulls / pulls.sum(), pulls)
            around = near[:, :NEAREST] if len(rows) == len(xy) else nearest(xy[rows], NEAREST)
            found[cells] = _excess(changes[cells], among, around, constants.lone_sds)
    return found


def misses_around(sizes: FloatArray, near: IntArray) -> FloatArray:
    """The sd of the misses near each point, or of all if that is more, from their `sizes`."""
    return MAD_TO_SD * np.maximum(median(sizes[near.T], axis=0), median(sizes, axis=0))


def _excess(changes: FloatArray, precision: FloatArray, near: IntArray, sds: float) -> FloatArray:
    sd = precision.diagonal()[:, None] ** -0.5
    scaled, found = (precision * sd * sd.T).astype(np.float32), np.zeros(changes.shape, np.float32)
    first = (precision @ changes * sd).astype(np.float32)
    for again in range(3):
        misses = first - scaled @ found if again else first
        limit, whole = sds * misses_around(np.abs(misses), near), misses + found
        found = (np.maximum(whole - limit, 0) + np.minimum(whole + limit, 0)) * (limit > 0)
    return found * sd


def from_twins(
    values: FloatArray, changes: FloatArray, xy: FloatArray, near: IntArray
) -> FloatArray:
    """What to add to filled `values`, so that a mark beside another did as that one while unread.

    `changes` are NaN where a mark had not begun or had ended, as in the first column.
    """
    if len(xy) < _FEWEST_POINTS:
        return np.zeros(values.shape)
    absent, gaps = np.isnan(changes), np.linalg.norm(xy[near[:, :4]] - xy[:, None], axis=2)
    beside = np.maximum(1 - 10 * gaps[:, :1] / (gaps[:, 3:] + 1e-9), 0)
    beside *= ~absent.all(axis=1, keepdims=True)
    differences = known(changes[near[:, 0]] - np.diff(values, prepend=np.nan))
    added = running(absent * beside * differences)
    return added - np.take_along_axis(added, absent.argmin(axis=1)[:, None], axis=1)
