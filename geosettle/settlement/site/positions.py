"""Checks on where a site's points are."""

import numpy as np

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.notices import Notice, some

_FARTHEST_APART = 5.0
_GAP = 10
_MOST_STRAYS = 0.2


def spans_a_map(xy: FloatArray) -> bool:
    """Whether positions in metres are three distinct places or more."""
    for _ in range(2):
        xy = xy[np.linalg.norm(xy - xy[:1], axis=1) > SAME_PLACE] if len(xy) else xy
    return len(xy) > 0


def require_one_place(gap: FloatArray, names: np.ndarray) -> None:
    """Refuse plates whose positions are further apart than a survey's error, in metres."""
    if gap.max() > _FARTHEST_APART:
        raise InputError(
            f"Plate {names[gap.argmax()]} has two positions {gap.max():,.0f} m "
            "apart. Give each place a name of its own."
        )


def position_warnings(xy: FloatArray, names: np.ndarray) -> tuple[str, ...]:
    """Of the few points over ten times as far from the middle as the rest, as if mistyped."""
    distance = np.linalg.norm(xy - np.median(xy, axis=0), axis=1)
    outer = np.argsort(distance)[-1 - int(_MOST_STRAYS * len(xy)) :]
    gaps = np.flatnonzero(distance[outer[1:]] > _GAP * distance[outer[:-1]])
    if not gaps.size:
        return ()
    far = names[outer[gaps[0] + 1 :]].tolist()
    text = f"Far from all the other points, so check the coordinates: {some(far)}."
    return (Notice("isolated", "warning", text, far, option="--points"),)
