"""Carrying a large estimate on through a few more surveys, without going over all of its past.

New surveys tell little of what happened many surveys before. So the past is estimated again only
from the last `_WINDOW` of the old surveys on, and replaces the last `_REVISED` of them. The law in
space and each point's group, zero and noise stay. The forecast is made from the whole record.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.geostat.parallel.journal import Arrays
from geosettle.notices import Notice
from geosettle.settlement.models import default
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.findings import estimate_of
from geosettle.settlement.models.handover import gathered, noise_of, past_of
from geosettle.settlement.models.past.noise import Smoother
from geosettle.settlement.models.patch import BLUNDER, STEP, Patch, PatchResult, estimate_patch
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.field import FieldPosterior, Points
from geosettle.settlement.readings.spool import fetch
from geosettle.settlement.site.series import KEEP, NO_STEP
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.surveys import Surveys

FEWEST_READINGS = 1_000_000
"""A smaller site is quickly fitted whole."""

_WINDOW, _REVISED, _MOST_GROWTH = 40, 6, 1.2
# A fault is told by the two readings after it, so these are judged again.
_UNDECIDED = 2


def carried_on(earlier: Estimate, site: Site, progress: Progress, hold: bool) -> Estimate | None:
    """None unless the site is the earlier one, with later surveys of the same points and no more.

    Without `hold`, also None once the surveys have grown by a fifth since all were last fitted.
    """
    posterior, before = earlier.posterior, earlier.site
    if site.reading_count < FEWEST_READINGS or not isinstance(posterior, FieldPosterior):
        return None
    old, days = Surveys.of(before).days, Surveys.of(site).days
    taken, whole = (earlier.hyperparameters.get(name, 0) for name in ("taken", "surveys"))
    if (
        not (whole and (hold or len(days) <= _MOST_GROWTH * whole))
        or len(old) <= 2 * _WINDOW
        or not np.array_equal(days[: len(old)], old)
        or not np.array_equal(site.all_names, before.all_names)
        or site.read_until(old[-1]).sum() != before.reading_count
        or site.loading is not None
        or site.given.attrs.get("review")
    ):
        return None
    shared, choice = default.learn(site, progress, earlier, Constants())
    first, cleaning, points = len(old) - _WINDOW, shared.cleaning, posterior.points
    window = replace(cleaning, days=days[first:], offsets=cleaning.offsets[first:])
    recent = replace(shared, cleaning=window, smoother=Smoother.of(window.days))
    work = partial(estimate_patch, replace(recent, noise_sd=site.options.noise_sd))
    splice = _Splice(past_of(posterior), points, _standing(earlier, old), cleaning.offsets[:first])
    parts = default.each_patch(site, work, progress, splice.window)
    found = gathered(((rows, splice.whole(rows, part)) for rows, part in parts), site.count)
    revised = found.faults[found.faults[:, 1] >= _WINDOW - _REVISED] + np.array([0, first, 0, 0])
    # The record now has a few more modes, over the same range of periods.
    now, then = (np.linspace(0, 1, count) for count in (shared.smoother.modes.shape[1], len(taken)))
    found = found._replace(
        **noise_of(posterior),
        offset=points.offset + found.offset,
        late=np.isin(np.arange(site.count), np.asarray(earlier.late)),
        faults=np.vstack([splice.faults, revised]),
        taken=np.interp(now, then, taken),
    )
    later = estimate_of(site, shared, found, choice, posterior.trend)
    text = (
        f"The settlement before {site.timeline.describe(old[-_REVISED])}, the covariance and the "
        "noise are carried over from the earlier fit. To estimate them again, run forecast."
    )
    return replace(
        later,
        notices=(*later.notices, Notice("carried-over", "note", text)),
        hyperparameters={**later.hyperparameters, "surveys": whole},
    )


def _standing(earlier: Estimate, days: FloatArray) -> IntArray:
    """The faults that are not judged again, as in `PatchResult.faults`."""
    every = [
        np.column_stack([rows, np.searchsorted(days, when), 0 * rows + kind, 0 * rows])
        for kind, (rows, when, _) in ((BLUNDER, earlier.blunders), (STEP, earlier.steps))
    ]
    return np.vstack([one[one[:, 1] < len(days) - _UNDECIDED] for one in every])


@dataclass(frozen=True)
class _Splice:
    """The earlier `past`, and the `offsets` of the surveys before the window."""

    past: dict[str, Any]
    points: Points
    faults: IntArray
    offsets: FloatArray

    def window(self, patch: Patch) -> Patch:
        """The patch's window, without its known faults, and counting from the ground's zero."""
        rows, block, core, first = patch.rows, patch.block, patch.core, len(self.offsets)
        settlement, scatter = (fetch(self.past[name], rows) for name in ("settlement", "scatter"))
        point, survey, kind, _ = self.faults[np.isin(self.faults[:, 0], rows)].T
        read, rulings = np.isfinite(block.values), block.rulings[:, first:].copy()
        read[np.searchsorted(rows, point[kind == BLUNDER]), survey[kind == BLUNDER]] = False
        values = block.values[:, first:] - self.points.offset[rows, None]
        values[:, : _WINDOW - _UNDECIDED] = (settlement + scatter)[:, first:-_UNDECIDED]
        # Every point starts the window with a value, so none is taken for a late one.
        values[:, 1:][~read[:, first + 1 :]] = np.nan
        rulings[:, : _WINDOW - _REVISED] |= KEEP | NO_STEP
        older = np.array([one[core, :first] for one in (settlement, scatter, read)])
        older[1] -= self.offsets
        block = replace(block, values=values, rulings=rulings, zone=self.points.group[rows])
        return patch._replace(block=block, older=older, own=self.points.own[rows])

    def whole(self, rows: IntArray, arrays: Arrays) -> PatchResult:
        """What was found in the window, after what is kept of the past."""
        found, seam = PatchResult(*arrays), _WINDOW - _REVISED
        old = {name: fetch(one, rows) for name, one in self.past.items() if one is not None}
        new = {name: getattr(found, name)[:, seam:] for name in old}
        new["lone"] = new["lone"] + old["lone"][:, -_REVISED, None] - new["lone"][:, :1]
        # A point that has not been read since the window began was already unsure then.
        lost = np.logical_and.accumulate(found.gap_sd[:, 1:] > 0, axis=1)[:, seam - 1 :]
        new["gap_sd"] = new["gap_sd"] + lost * old["gap_sd"][:, -_WINDOW, None]
        if "missed_sd" in old:
            new["missed_sd"] = np.broadcast_to(old["missed_sd"][:, -1:], lost.shape)
        both: Any = {name: np.hstack([old[name][:, :-_REVISED], new[name]]) for name in old}
        return found._replace(**both)
