"""Where a survey departs from its forecast: as a whole, and in patches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import special

from geosettle._types import FloatArray
from geosettle.geostat.grid import surroundings
from geosettle.settlement.comparison.blocks import Blocks
from geosettle.settlement.comparison.scan import FEWEST_TO_WIDEN, Patch, scan
from geosettle.settlement.site.positions import spans_a_map

# The share of the false alarms that is spent on the survey as a whole.
_SITE_SHARE = 0.2
# Real errors have heavier tails than Gaussian ones, so z is read as Student's t with at most this
# many degrees of freedom, however many places there are: for patches, and for the whole survey.
_PATCH_FREEDOM, _SITE_FREEDOM = 30, 10


@dataclass(frozen=True)
class Area:
    """`outline` and `centre` are in the frame's metres."""

    extent: str
    outline: Any
    centre: FloatArray
    excess: float
    z: float
    p: float


@dataclass(frozen=True)
class Departures:
    """`roughness` is the sd that widened the covariance, and `scatter` the factor on its sd."""

    areas: list[Area]
    threshold: float | None
    bias_sd: float
    roughness: float
    scatter: float
    smallest: dict[float, float]


def find_departures(
    blocks: Blocks, false_alarms: float, plates: int, *, pattern_only: bool = False
) -> Departures:
    """Test the patches against the rest of the survey, and the rest against the forecast.

    With `pattern_only`, the survey's height and tilt are unknown, and say nothing.
    """
    xy, places = blocks.xy, len(blocks.xy)
    # A forecast that is wrong everywhere is wrong by a constant, or by a share of itself.
    patterns = [np.ones(places), blocks.mean / max(np.abs(blocks.mean).max(), 1e-300)]
    known = np.column_stack(patterns[: 2 if places >= FEWEST_TO_WIDEN else 1])
    if pattern_only and places >= FEWEST_TO_WIDEN:
        known = np.column_stack([known, (xy - xy.mean(axis=0)) / np.ptp(xy)])
    # The covariance was estimated from the plates, and its widenings from the places.
    freedom = min(max((places + plates) / 3, _SITE_FREEDOM), _PATCH_FREEDOM)
    rate = (1 - _SITE_SHARE) * false_alarms
    found = scan(xy, blocks.residual, blocks.covariance, known, blocks.mean, rate, freedom)
    ground = _ground(xy)
    # Beside a trough, ordinary ground stands out too. A patch must itself lie to its own side.
    off = blocks.residual - np.median(blocks.residual)
    areas = _merged(found.patches, ground, off)

    weights = blocks.counts / blocks.counts.sum()
    rest = weights @ (blocks.residual - sum(one.excess * one.shape for one in found.patches))
    z = float(rest / np.sqrt(weights @ found.covariance @ weights))
    p = 2 * special.stdtr(_SITE_FREEDOM, -abs(z)) / (1 if found.threshold is None else _SITE_SHARE)
    if p < false_alarms and not pattern_only:
        areas.append(Area("site", ground, weights @ xy, float(rest), z, float(p)))
    stated, widened = (weights @ one.diagonal() for one in (blocks.covariance, found.covariance))
    return Departures(
        areas,
        found.threshold,
        float(np.sqrt(weights @ blocks.covariance @ weights)),
        float(np.sqrt(max(widened - stated, 0))),
        float(np.sqrt(widened / stated)),
        found.smallest,
    )


def _ground(xy: FloatArray) -> Any:
    """The ground that a survey covers."""
    hull = shapely.multipoints(xy).convex_hull
    if not spans_a_map(xy):
        return hull.buffer(max(hull.length / 4, 1.0))
    spacing = max(np.sqrt(hull.area / len(xy)), hull.length / len(xy) / 2)
    return surroundings(xy).intersection(hull.buffer(spacing / 2))


def _merged(patches: list[Patch], ground: Any, off: FloatArray) -> list[Area]:
    """Patches that overlap are one area. A weaker one of the other sign only trims its shape."""
    groups: list[tuple[Patch, Any]] = []
    for patch in patches:
        disc = shapely.Point(patch.centre).buffer(patch.radius)
        for number, (strongest, outline) in enumerate(groups):
            if shapely.intersects(outline, disc):
                if patch.z * strongest.z > 0:
                    groups[number] = strongest, outline.union(disc)
                break
        else:
            groups.append((patch, disc))
    return [
        Area(
            "patch",
            outline.intersection(ground),
            patch.centre,
            float(sum(one.excess * one.shape[patch.shape >= 0.5].mean() for one in patches)),
            patch.z,
            min(patch.chance / (1 - _SITE_SHARE), 1.0),
        )
        for patch, outline in groups
        if patch.z * (patch.shape @ off) > 0
    ]
