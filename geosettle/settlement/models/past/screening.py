"""Telling blunders from movement, by what the neighbours and the next surveys show.

A jump is the part of a change between two readings that neither the point's own rate at that time
nor its neighbours' changes explain. What two neighbours share is movement. Of the rest, one that
is taken back is a blunder, one that goes on is movement, one that stays is a step, and one in the
point's last reading cannot be told yet.
"""

from typing import NamedTuple

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.constants import MAD_TO_SD
from geosettle.geostat.rows import interpolated, known, median, shifted
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.site.series import KEEP, NO_STEP, STEP


class Screen(NamedTuple):
    """Each is (points, surveys), and zero or false where nothing was found.

    `step` is the size of a jump that is in the readings and not in the ground. `unconfirmed` is a
    lone jump in a point's last reading. `sudden` is real movement far beyond the rate around it,
    and `once` marks where it came and stopped, so that it says nothing of the rate.
    """

    blunder: BoolArray
    step: FloatArray
    unconfirmed: FloatArray
    sudden: FloatArray
    once: BoolArray


class Jumps(NamedTuple):
    """Of each change (points, readings), with each point's readings packed to the left.

    `size` is its excess over what the median of the six rates around it `expected`. `sd` is what
    a sound change's would have: more after a long gap, or at a high rate.
    """

    size: FloatArray
    expected: FloatArray
    sd: FloatArray

    @classmethod
    def of(cls, values: FloatArray, gap: FloatArray, least: float, constants: Constants) -> "Jumps":
        """`gap` is the time since the reading before."""
        change = (values - shifted(values, 1)).astype(np.float32)
        rate = change / gap
        around = np.array([shifted(rate, by) for by in (-3, -2, -1, 1, 2, 3)])
        expected = median(around, axis=0) * gap
        longer = np.sqrt(np.maximum(gap / (median(gap)[:, None] + 1e-12), 1))
        sizes = np.abs(change - expected) / longer
        site = MAD_TO_SD * median(sizes.ravel())
        count = np.isfinite(sizes).sum(axis=1, dtype=np.float32)
        own = site + (MAD_TO_SD * median(sizes) - site) * count / (count + 4)
        usual = np.maximum(np.maximum(own, site), least)[:, None] * longer
        sd = np.sqrt(usual**2 + (constants.rate_scatter * expected) ** 2)
        return cls(change - expected, expected, sd)


def screen(
    values: FloatArray,
    days: FloatArray,
    neighbours: IntArray,
    loaded: BoolArray,
    rulings: IntArray,
    least_sd: float,
    constants: Constants,
) -> Screen:
    """`loaded` marks surveys by which the fill had just changed, and `rulings` are the review's."""
    order = np.argsort(np.isnan(values), axis=1, kind="stable")
    cells = order + len(days) * np.arange(len(values))[:, None]
    own = values.take(cells)
    gap = _gaps(np.where(np.isnan(own), np.nan, days[order]))
    theirs = np.diff(interpolated(values, days), prepend=np.nan).astype(np.float32)[neighbours.T]
    common = np.cumsum(median(theirs, axis=0), axis=1, dtype=np.float64).take(cells)
    alone, against = (Jumps.of(one, gap, least_sd, constants) for one in (own, own - common))
    sd = np.maximum(against.sd, constants.rate_scatter * abs(alone.expected) / 2)
    size = np.minimum(
        np.maximum(against.size, np.minimum(alone.size, 0)), np.maximum(alone.size, 0)
    )
    z = known(size / np.fmin(alone.sd, sd))

    # Neighbours are consulted only about the few changes that stand out.
    rows, places = np.nonzero(np.abs(z) > constants.blunder_sds)
    by_survey, lone = np.empty(z.shape, np.float32), np.zeros(z.shape, dtype=bool)
    by_survey.ravel()[cells] = alone.size
    shown = known(by_survey[neighbours[rows], order[rows, places, None]])
    shown = np.sort(np.pad(shown * np.sign(z[rows, places, None]), [(0, 0), (2, 0)]), axis=1)
    lone[rows, places] = shown[:, -2] < np.abs(size[rows, places]) / 3

    # Only the points that have such a change, or a ruling, can have a fault.
    large = np.abs(alone.size) > constants.jump_sds / np.sqrt(2) * alone.sd
    rows = np.flatnonzero((lone | large | (rulings & STEP != 0)).any(axis=1))
    company = np.isfinite(theirs[:, rows]).sum(axis=0) >= 2
    packed = rows[:, None], order[rows]
    found = _judged(
        Jumps(*(one[rows] for one in alone)),
        size[rows],
        z[rows],
        lone[rows],
        np.where(lone & (against.sd < alone.sd), against.size, alone.size)[rows],
        np.take_along_axis(company, order[rows], axis=1),
        loaded[packed],
        rulings[packed],
        constants,
    )
    faults = Screen._make(np.zeros(z.shape, one.dtype) for one in found)
    for every, some in zip(faults, found, strict=True):
        every[packed] = some
    return faults


def _gaps(days: FloatArray) -> FloatArray:
    return (days - shifted(days, 1)).astype(np.float32)


def _judged(
    alone: Jumps,
    size: FloatArray,
    z: FloatArray,
    lone: BoolArray,
    best: FloatArray,
    company: BoolArray,
    loaded: BoolArray,
    ruled: IntArray,
    constants: Constants,
) -> Screen:
    """`size` and `z` are what neighbours leave of the jumps, and `best` their likeliest size."""
    blunder = _taken_back(z, size, lone) & (ruled & KEEP == 0)
    spoilt = blunder | shifted(blunder, 1, False)
    excess, goes_on = ~spoilt * known(alone.size / alone.sd), np.zeros(z.shape, dtype=bool)
    run = np.abs(excess)
    for by in (-1, 1):
        same = shifted(alone.size, by) * alone.size > alone.size**2 / 4
        goes_on |= same
        run = np.maximum(run, same * np.abs(excess + shifted(excess, by, 0)) / np.sqrt(2))
    # Fill explains a drop, and with no neighbours so might fill that nobody has told of.
    explained = (alone.size > 0) & (loaded | ~company)
    doubtful = lone & ~spoilt & ~goes_on & ~explained & (np.abs(z) > constants.jump_sds)
    last = np.isfinite(size) & np.isnan(shifted(size, -1))
    unconfirmed = doubtful & last & (ruled & (KEEP | STEP) == 0)
    # Ground does not jump up alone. Until two more readings make that a step, they are left out.
    early = doubtful & (size < 0) & shifted(last, -1, False) & (ruled & (KEEP | STEP) == 0)
    blunder |= (early | shifted(early, 1, False)) & (ruled & KEEP == 0)
    step = doubtful & np.isfinite(shifted(size, -2)) & (np.abs(z) > constants.step_sds)
    step = (step & (ruled & NO_STEP == 0)) | ((ruled & STEP != 0) & np.isfinite(size))
    sudden = (run > constants.jump_sds) & ~(spoilt | blunder | step | unconfirmed | loaded)
    # The first changes are fast on any curve of consolidation.
    sudden[:, :2], sudden[:, 2:4] = False, sudden[:, 2:4] & ~goes_on[:, 2:4]
    sizes = np.where([step, unconfirmed, sudden], [best, size, alone.size], 0)
    return Screen(blunder & ~step, sizes[0], sizes[1], sizes[2], sudden & ~goes_on & ~last)


def _taken_back(z: FloatArray, size: FloatArray, lone: BoolArray) -> BoolArray:
    """One or two readings in a row that a lone jump leads to and another leads back from."""
    blunder = np.zeros(z.shape, dtype=bool)
    for length in (1, 2):
        back = -shifted(size, -length) * np.sign(z)
        found = lone & shifted(lone, -length, False) & (back > np.abs(size) / 3)
        found &= (back < 3 * np.abs(size)) & ~shifted(blunder, 1, False) & ~blunder
        if length == 2:
            found &= ~shifted(blunder, -1, False) & ~shifted(blunder, -2, False)
        # Between two blunders lies a sound reading that also seems to be one.
        found &= ~(shifted(found, 1, False) & shifted(found, -1, False))
        blunder |= found | shifted(found, length - 1, False)
    return blunder


def survey_offsets(
    values: FloatArray, days: FloatArray, least_sd: float, constants: Constants
) -> tuple[FloatArray, float]:
    """What every point is off by in each survey, as when the benchmark is misread.

    An offset is much the same at all points, and is gone in the next survey. The second result is
    such a jump in the last survey, which may yet prove real.
    """
    through = interpolated(values, days)
    curve = np.cumsum(median(np.diff(through, prepend=np.nan), axis=0))[None]
    site, each = (Jumps.of(one, _gaps(days[None]), least_sd, constants) for one in (curve, through))
    size, z = known(site.size), known(site.size / site.sd)
    read = np.isfinite(values) & np.isfinite(each.size)
    scatter = median(np.where(read, np.abs(each.size - size), np.nan), axis=0)
    uniform = (np.abs(z) > constants.jump_sds) & (scatter < np.abs(size) / 4)
    uniform &= read.sum(axis=0) >= 3
    off = _taken_back(z, size, uniform)
    offsets = curve - interpolated(np.where(off, np.nan, curve), days)
    fresh = uniform[0, -1] and not off[0, -2] and size[0, -2] / size[0, -1] < 0.25
    return offsets[0], float(size[0, -1]) if fresh else 0.0
