"""Carrying a large estimate on through a few more surveys, without going over all of its past.

New surveys tell little of what happened many surveys before. So the past is estimated again only
from the last `_WINDOW` of the old surveys on, and replaces the last `_REVISED` of them. The law in
space and each point's group, zero and noise stay. The forecast is made from the whole record.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.geostat.parallel.journal import Arrays
from geosettle.notices import Notice
from geosettle.settlement.models import default
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.findings import estimate_of
from geosettle.settlement.models.handover import gathered, past_of
from geosettle.settlement.models.past.noise import Smoother
from geosettle.settlement.models.patch import BLUNDER, STEP, Patch, PatchResult, estimate_patch
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.field import FieldPosterior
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
        or len(old) <= _WINDOW
        or not np.array_equal(days[: len(old)], old)
        or not np.array_equal(site.all_names, before.all_names)
        or site.read_until(old[-1]).sum() != before.reading_count
        or site.loading is not None
        or site.given.attrs.get("review")
    ):
        return None
    shared, choice = default.learn(site, progress, earlier, Constants())
    first, seam, cleaning = len(old) - _WINDOW, len(old) - _REVISED, shared.cleaning
    window = replace(cleaning, days=days[first:], offsets=cleaning.offsets[first:])
    recent = replace(
        shared, cleaning=window, smoother=Smoother.of(window.days), noise_sd=site.options.noise_sd
    )
    splice = _Splice(earlier, posterior, old, cleaning.offsets)
    parts = default.each_patch(site, partial(estimate_patch, recent), progress, splice.recent)
    found = gathered(((rows, splice.whole(rows, part)) for rows, part in parts), site.count)
    faults = np.vstack([splice.faults, found.faults + np.array([0, first, 0, 0])])
    # The record now has a few more modes, over the same range of periods.
    now, then = (np.linspace(0, 1, count) for count in (shared.smoother.modes.shape[1], len(taken)))
    found = found._replace(
        taken=np.interp(now, then, taken), faults=faults[np.lexsort(faults.T[1::-1])]
    )
    later = estimate_of(site, shared, found, choice, posterior.trend)
    text = (
        f"The settlement before {site.timeline.describe(days[seam])}, the covariance and the noise "
        "are carried over from the earlier fit. To estimate them again, run forecast."
    )
    return replace(
        later,
        notices=(*later.notices, Notice("carried-over", "note", text)),
        hyperparameters={**later.hyperparameters, "surveys": whole},
    )


@dataclass(frozen=True)
class _Splice:
    """The `earlier` estimate, of surveys on these `days` that are off by these `offsets`."""

    earlier: Estimate
    posterior: FieldPosterior
    days: FloatArray
    offsets: FloatArray

    @cached_property
    def faults(self) -> FloatArray:
        """Those that stand, as in `PatchResult.faults`."""
        every = np.vstack(
            [
                np.column_stack([rows, np.searchsorted(self.days, days), 0 * rows + kind, 0 * rows])
                for kind, (rows, days, _) in (
                    (BLUNDER, self.earlier.blunders),
                    (STEP, self.earlier.steps),
                )
            ]
        )
        return every[every[:, 1] < len(self.days) - _UNDECIDED]

    def recent(self, patch: Patch) -> Patch:
        """The window of a patch, without its known faults, and counting from the ground's zero."""
        rows, block, count = patch.rows, patch.block, len(self.days)
        settlement, scatter = past_of(self.posterior, rows, "settlement", "scatter")
        first, decided, points = count - _WINDOW, count - _UNDECIDED, self.posterior.points
        values, rulings = block.values - points.offset[rows, None], block.rulings.copy()
        point, survey, kind, _ = self.faults[np.isin(self.faults[:, 0], rows)].T
        values[np.searchsorted(rows, point[kind == BLUNDER]), survey[kind == BLUNDER]] = np.nan
        read = np.isfinite(values)
        # Every point starts the window with a value, so none is taken for a late one.
        read_again = read[:, :decided] | (np.arange(decided) == first)
        values[:, :decided] = np.where(read_again, (settlement + scatter)[:, :decided], np.nan)
        rulings[:, : count - _REVISED] |= KEEP | NO_STEP
        block = replace(block, values=values[:, first:], rulings=rulings[:, first:])
        older = settlement[:, :first], scatter[:, :first] - self.offsets[:first], read[:, :first]
        return patch._replace(
            block=replace(block, zone=points.group[rows]),
            older=np.array([one[patch.core] for one in older]),
        )

    def whole(self, rows: IntArray, arrays: Arrays) -> PatchResult:
        """What was found in the window, after what is kept of the past."""
        found, points, seam = PatchResult(*arrays), self.posterior.points, _WINDOW - _REVISED
        names = "settlement", "scatter", "lone", "gap_sd", "missed_sd"
        old = dict(zip(names, past_of(self.posterior, rows, *names), strict=True))
        new = {name: getattr(found, name)[:, seam:] for name in names}
        lone, gap_sd, missed_sd = old["lone"], old["gap_sd"], old["missed_sd"]
        new["lone"] = new["lone"] + lone[:, -_REVISED, None] - new["lone"][:, :1]
        # A point that has not been read since the window began was already unsure then.
        lost = np.logical_and.accumulate(found.gap_sd[:, 1:] > 0, axis=1)[:, seam - 1 :]
        new["gap_sd"] = new["gap_sd"] + lost * gap_sd[:, -_WINDOW, None]
        new["missed_sd"] = np.broadcast_to(missed_sd[:, -1:], lost.shape)
        error_sd, zero_sd = past_of(self.posterior, rows, "error_sd", "zero_sd")
        faults = found.faults[found.faults[:, 1] >= seam]
        return found._replace(
            **{name: np.hstack([old[name][:, :-_REVISED], new[name]]) for name in names},
            offset=points.offset[rows] + found.offset,
            noise_sd=np.sqrt(points.noise_sd[rows] ** 2 - error_sd**2),
            error_sd=error_sd,
            zero_sd=zero_sd,
            own=points.own[rows],
            late=np.isin(rows, np.asarray(self.earlier.late)),
            faults=faults,
        )
