"""What a point's readings count from, if it was first read after the others."""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from geosettle._types import BoolArray, FloatArray
from geosettle.geostat.rows import interpolated, median
from geosettle.settlement.models.constants import Constants

_NEIGHBOURS = 5


def join_late_points(
    values: FloatArray,
    days: FloatArray,
    xy: FloatArray,
    unloaded: BoolArray,
    ruling: FloatArray,
    constants: Constants,
) -> tuple[FloatArray, FloatArray, BoolArray, BoolArray]:
    """The values with what is known of their start, and the settlement at the first survey.

    Also marks the points that were zeroed late, and so missed what their neighbours show, and
    those that start a fresh curve, and so missed nothing. `unloaded` points had no fill before
    their first reading. A `ruling` of 1 says that a point was zeroed late, and -1 that it was not.
    """
    first = np.isfinite(values).argmax(axis=1)
    opening = values[np.arange(len(values)), first]
    values, through = values.copy(), interpolated(values, days) if first.any() else values
    start = np.where(first == 0, opening, 0.0)
    late, fresh = np.zeros((2, len(values)), dtype=bool)
    for column in np.unique(first[first > first.min()]):
        rows = np.flatnonzero(first == column)
        earlier = np.flatnonzero((first < column) & np.isfinite(through[:, column]))
        earlier = earlier if len(earlier) else np.flatnonzero(first < column)
        near = earlier[
            KDTree(xy[earlier]).query(xy[rows], range(1, min(_NEIGHBOURS, len(earlier)) + 1))[1]
        ]
        settled = median(through[near, column])
        zero = np.abs(opening[rows]) <= 0.2 * np.abs(settled)
        odds = _fresh_evidence(values[rows], through[near], days, column, first[near])
        anew = unloaded[rows] | (special.expit(odds - constants.fresh_evidence) > 0.5)
        fresh[rows] = zero & anew & (ruling[rows] <= 0)
        late[rows] = np.where(ruling[rows] == 0, zero & ~anew, ruling[rows] > 0)
        start[rows] = np.where(fresh[rows], 0, median(start[near]))
        values[rows[fresh[rows]], :column] = 0
    known = ~late & (first > 0)
    values[known, 0] = start[known]
    return values, start, late, fresh


def _fresh_evidence(
    own: FloatArray, theirs: FloatArray, days: FloatArray, column: int, their_first: np.ndarray
) -> FloatArray:
    """The log likelihood ratio of a curve of its own to one that follows the neighbours'.

    Its own curve is theirs, begun at its first reading, or a decay from that reading.
    """
    age = days[column:] - days[column]
    changes = np.diff(interpolated(own[:, column:], age))
    alongside = median(np.diff(theirs[..., column:]), axis=1)
    when = np.interp(days[their_first][..., None] + age, days, np.arange(len(days)))
    low = np.minimum(when.astype(np.intp), len(days) - 2)
    before, after = (np.take_along_axis(theirs, low + step, axis=2) for step in (0, 1))
    repeated = median(np.diff(before + (when - low) * (after - before)), axis=1)
    decays = [np.diff(np.log1p(age / (share * age[-1] + 1e-9))) for share in (0.01, 0.1)]
    weights = np.isfinite(changes) / np.sqrt(np.diff(age))
    changes = np.nan_to_num(changes) * weights
    total = np.sum(changes**2, axis=1) + 1e-100

    def misfit(shape: FloatArray) -> FloatArray:
        shape = shape * weights
        explained = np.maximum(np.sum(changes * shape, axis=1), 0) ** 2
        return 1.002 * total - explained / (np.sum(shape**2, axis=1) + 1e-100)

    following = np.minimum(misfit(alongside), misfit(np.diff(age)))
    anew = np.min([misfit(shape) for shape in (repeated, *decays)], axis=0)
    count = np.minimum(np.isfinite(own).sum(axis=1) - 2, 20).clip(0)
    return count / 2 * np.log(following / anew) * (anew < total / 4)
