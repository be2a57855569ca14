"""The offset in zero and in rate between two instruments that watched the same ground.

    surveyed - known = zero + rate × years since the mark's own zero

InSAR counts from a reference point that may itself move, and GNSS and levelling from benchmarks of
their own. The known settlement is none on stable ground, or else the fit's, on dates within its
record. Marks are weighed by the inverse of the fit's covariance, so those beside plates count most.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import linalg, optimize
from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.constants import YEAR
from geosettle.errors import InputError
from geosettle.settlement.comparison import wording
from geosettle.settlement.comparison.alignment import FEWEST_PLATES, read_between
from geosettle.settlement.comparison.blocks import Blocks
from geosettle.settlement.comparison.observed import Observed
from geosettle.settlement.comparison.robust import beyond_chance
from geosettle.settlement.comparison.survey_error import SurveyError
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.sources import cells

_MOST_PLACES = 400
_FEWEST_DATES = 4


def align_points(model: Estimate, observed: Observed, stable: Any) -> Observed:
    """Marks less their offset, where that can be told. `stable` is in the frame's metres."""
    site = model.site
    if stable is not None:
        if (still := shapely.intersects_xy(stable, *observed.xy.T)).all() or not still.any():
            which = "Every" if still.any() else "No"
            raise InputError(f"{which} mark of the survey is on the ground of --stable.")
        known, observed = observed.take(still), observed.take(~still)
        known = replace(known, mean=0 * known.mean, variance=0 * known.variance)
    elif (site.rows_of(observed.names) >= 0).any() or not side_by_side(site, observed.xy):
        return observed
    else:
        days = np.unique(observed.day)
        read = [day for day in days if read_between(site, day, day).sum() >= FEWEST_PLATES]
        if not read:
            return observed
        known = observed.take(np.isin(observed.day, read))
    found = {"tied_to": "plates" if stable is None else "stable", **_offset(model, known)}
    taken = offset_at(found, observed.day - np.nan_to_num(observed.since))
    return replace(
        observed,
        settlement=observed.settlement - taken,
        error=observed.error if stable is None else SurveyError.common(found["offset_sd"]),
        alignment=found,
        notices=[*observed.notices, *wording.of_offset(found, site.unit)],
    )


def offset_at(alignment: dict[str, Any], elapsed: FloatArray) -> FloatArray:
    """What is taken off readings that are so many days after their marks' zeros."""
    return (alignment["zero"] + alignment["rate"] * elapsed / YEAR) * (elapsed > 0)


def side_by_side(site: Site, xy: FloatArray) -> bool:
    """Whether marks stand by several plates. Elsewhere an offset may be the ground's own."""
    if len(plates := site.xy[~cells(site)]) < FEWEST_PLATES:
        return False
    spacing = np.median(KDTree(plates).query(plates, k=2)[0][:, 1])
    gap, mark = KDTree(xy).query(plates)
    return len(np.unique(mark[gap <= spacing / 3])) >= FEWEST_PLATES


def _offset(model: Estimate, known: Observed) -> dict[str, Any]:
    blocks = Blocks.of(model, known, _MOST_PLACES)
    root = linalg.cholesky(blocks.covariance, lower=True)
    white = linalg.solve_triangular(root, np.ones(len(root)), lower=True)
    # The weights of least variance that are not negative, so that they serve for every date.
    weights = optimize.nnls(root.T, white)[0]
    weights /= weights.sum()
    level_sd = float(np.linalg.norm(weights @ root))
    by_name = pd.Series((weights / blocks.counts)[blocks.block], known.names[known.latest])
    weight = by_name[known.names].to_numpy() + 1e-12
    dates = np.unique(known.day, return_inverse=True)[1]
    years, residual = (
        np.bincount(dates, weight * values) / np.bincount(dates, weight)
        for values in ((known.day - np.nan_to_num(known.since)) / YEAR, known.residual)
    )
    # One date cannot tell a rate, and a few cannot tell it from a zero.
    free = np.array([not 1 < len(years) < _FEWEST_DATES, len(years) > 1])
    design = np.column_stack([np.ones(len(years)), years])
    spread = np.array([level_sd * np.isnan(known.since).any(), level_sd / years.max()])
    terms, sd = np.zeros(2), np.zeros(2)
    inverse = np.linalg.pinv(design[:, free])
    terms[free] = inverse @ residual
    scatter = np.sum((residual - design @ terms) ** 2) / max(len(years) - free.sum(), 1)
    # Every reading counts from the first date, and so holds that one date's error whole.
    spread[0] = np.hypot(spread[0], np.sqrt(scatter))
    sd[free] = np.sqrt(scatter * np.sum(inverse**2, axis=1) + spread[free] ** 2)
    sd[0] = sd[0] if len(years) > 1 else level_sd
    # A zero that chance explains is left to the rate, which is then told better.
    zero = float(beyond_chance(terms[:1], sd[:1])[0])
    terms[1] = free[1] * years @ (residual - zero) / (years @ years)
    return {
        "count": int(known.latest.sum()),
        "zero": zero,
        "zero_sd": float(sd[0]) if free[0] else None,
        "rate": float(beyond_chance(terms[1:], sd[1:])[0]),
        "rate_sd": float(sd[1]) if free[1] else None,
        "offset_sd": level_sd,
    }
