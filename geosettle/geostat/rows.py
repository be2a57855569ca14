"""Arithmetic on rows of readings that have gaps, which are NaN."""

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.geostat.kriging import inverse_from_root

# Up to this many values are put in order faster by comparing whole arrays than by sorting.
_FEW = 8


def median(values: np.ndarray, axis: int = -1) -> FloatArray:
    """The median without the NaNs, or 0 if there is nothing else. Faster than `np.nanmedian`.

    >>> median(np.array([[1, np.nan, 4], [np.nan] * 3]))
    array([2.5, 0. ])
    """
    values = np.moveaxis(values, axis, 0)
    if not (size := len(values)):
        return np.zeros(values.shape[1:])
    ordered = _lower_half(values) if size <= _FEW < values[0].size else np.sort(values, axis=0)
    middle = np.array((ordered[(size - 1) // 2] + ordered[size // 2]) / 2)
    if len(gaps := np.flatnonzero(np.isnan(ordered[size // 2 :]).any(axis=0))):
        some = ordered.reshape(size, -1)[:, gaps]
        at, count = np.arange(len(gaps)), size - np.isnan(some).sum(axis=0)
        middle.flat[gaps] = known(some[(count - 1) // 2, at] + some[count // 2, at]) / 2
    return middle


def _lower_half(values: FloatArray) -> FloatArray:
    """Sorted along the first axis as far as the middle. Any NaNs lie after the numbers there."""
    ordered = np.array(values, order="C")
    for done in range(len(ordered) // 2 + 1):
        for later in ordered[done + 1 :]:
            least = np.fmin(ordered[done], later)
            np.maximum(ordered[done], later, out=later)
            ordered[done] = least
    return ordered


def known(values: np.ndarray) -> FloatArray:
    """With zero for NaN. Faster than `np.nan_to_num`."""
    return np.where(np.isnan(values), 0, values)


def running(changes: FloatArray) -> FloatArray:
    """The running sums along rows, most of which are all zero."""
    sums, rows = np.zeros(changes.shape), changes.any(axis=1)
    sums[rows] = np.cumsum(changes[rows], axis=1)
    return sums


def shifted(values: np.ndarray, by: int, fill: float = np.nan) -> np.ndarray:
    """Each column holds what stood `by` columns before it."""
    moved = np.roll(values, by)
    moved[..., slice(by) if by >= 0 else slice(by, None)] = fill
    return moved


def latest(read: BoolArray) -> IntArray:
    """The column of the last reading up to each column, or -1."""
    return np.maximum.accumulate(np.where(read, np.arange(read.shape[1]), -1), axis=1)


def interpolated(values: FloatArray, days: FloatArray) -> FloatArray:
    """Straight lines across the gaps. Before a row's first reading and after its last is NaN."""
    unread, width = np.isnan(values).ravel(), len(days)
    gaps, read = np.flatnonzero(unread), np.concatenate([[-1], np.flatnonzero(~unread), [-1]])
    passed = gaps - np.arange(len(gaps))
    inside = read[passed] // width == gaps // width
    inside &= read[passed + 1] // width == gaps // width
    gaps, before, after = gaps[inside], read[passed[inside]], read[passed[inside] + 1]
    share = (days[gaps % width] - days[before % width]) / (
        days[after % width] - days[before % width]
    )
    through = values.flatten()
    through[gaps] = through[before] + share * (through[after] - through[before])
    return through.reshape(values.shape)


def alike_columns(marked: BoolArray) -> list[tuple[IntArray, IntArray]]:
    """Each distinct set of marked rows, with the columns that have it."""
    found: dict[bytes, list[int]] = {}
    for column, marks in enumerate(marked.T):
        found.setdefault(marks.tobytes(), []).append(column)
    return [(np.flatnonzero(marked[:, each[0]]), np.array(each)) for each in found.values()]


def precision_of(covariance: FloatArray) -> FloatArray:
    """The inverse of a covariance."""
    return inverse_from_root(linalg.cholesky(covariance, lower=True, check_finite=False))


def marginal(precision: FloatArray, rows: IntArray) -> FloatArray:
    """The precision of some of the points alone."""
    if len(rows) == len(precision):
        return precision
    others = np.delete(np.arange(len(precision)), rows)
    theirs = precision[others]
    across = theirs[:, rows]
    return precision[rows][:, rows] - across.T @ np.linalg.solve(theirs[:, others], across)


def nearest(xy: FloatArray, count: int) -> IntArray:
    """Each point's nearest others (points, at most `count`)."""
    found = KDTree(xy).query(xy, range(1, min(count + 1, len(xy)) + 1))[1]
    # Among points at one place, a point need not come first in its own list.
    order = np.argsort(found == np.arange(len(xy))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, order[:, :-1], axis=1)
