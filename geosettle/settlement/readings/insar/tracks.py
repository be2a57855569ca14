"""Vertical movement from an ascending and a descending track."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.spool import fetch, spool, steps
from geosettle.settlement.readings.stack import Stack

REACH = 100.0
"""Metres within which two tracks' points count as the same ground: a cell of EGMS's own tiles."""


class Track(NamedTuple):
    """Movement away from the satellite, and the east and up parts (points, 2) of the way to it."""

    stack: Stack
    look: FloatArray


def vertical(one: Track, other: Track, log: Table) -> Stack:
    """Settlement at the points of the sparser track, on its dates within the time that both cover.

    Each track sees d = e E + u U, and the little that it sees of movement to the north is
    neglected. So U = (e2 d1 - e1 d2) / (e2 u1 - e1 u2), from the first of those dates.
    """
    (first, look), (second, other_look) = sorted((one, other), key=lambda track: len(track.stack))
    source = f"{first.attrs['source']} and {second.attrs['source']}"
    times, other_times = (stack.times.to_numpy().astype(np.float64) for stack in (first, second))
    shared = (times >= other_times[0]) & (times <= other_times[-1])
    frame = Frame.of(first.points(slice(100)))
    places = [frame.metres(stack.xy, stack.crs) for stack in (first, second)]
    gap, nearest = KDTree(places[1]).query(places[0], distance_upper_bound=REACH)
    paired = np.flatnonzero(np.isfinite(gap))
    if shared.sum() < 2 or not len(paired):
        lacking = "fewer than two dates" if len(paired) else f"no points within {REACH:g} m"
        raise InputError(f"{source}: the two tracks have {lacking} in common. Give one at a time.")

    def blocks() -> Iterator[np.ndarray]:
        for part in steps(len(paired), len(times) + len(other_times)):
            rows, others = paired[part], nearest[paired[part]]
            (e1, u1), (e2, u2) = look[rows].T[..., None], other_look[others].T[..., None]
            d1, d2 = fetch(first.values, rows)[:, shared], _at(second, others, times[shared])
            down = (e2 * d1 - e1 * d2) / (e2 * u1 - e1 * u2)
            yield down - down[np.arange(len(down)), np.isfinite(down).argmax(axis=1), None]

    log.note(
        f"Vertical movement is from two tracks, at the {len(paired):,} points of "
        f"{first.attrs['source']} that have one of the other within {REACH:g} m; "
        f"{len(first) - len(paired):,} were left out.",
        "left-out",
    )
    dates = first.times[shared].reset_index(drop=True)
    values = spool(blocks(), len(dates))
    return Stack(first.names[paired], first.xy[paired], first.crs, dates, values)


def _at(stack: Stack, rows: IntArray, times: FloatArray) -> FloatArray:
    """Some points' values at other times, on the line between the dates on either side."""
    own = stack.times.to_numpy().astype(np.float64)
    place = np.interp(times, own, np.arange(len(own)))
    values, share = fetch(stack.values, rows), place % 1
    before, after = (values[:, side(place).astype(int)] for side in (np.floor, np.ceil))
    return before * (1 - share) + after * share
