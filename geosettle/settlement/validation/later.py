"""The readings after a cut-off that a forecast is scored against."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.squares import even_rows
from geosettle.notices import Notices
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site.site import Site

# Later surveys are scored: as many as make so many readings, within these limits.
_READINGS, _FEWEST_SURVEYS, _MOST_SURVEYS = 400_000, 4, 60


class Later(NamedTuple):
    """Readings by point and time. `row` is each one's point among those of the earlier site."""

    row: IntArray
    day: FloatArray
    value: FloatArray

    def take(self, index: Any) -> "Later":
        return Later(*(part[index] for part in self))

    def table(self, site: Site) -> gpd.GeoDataFrame:
        """As tidy readings."""
        rows, point = np.unique(self.row, return_inverse=True)
        table = site.points(rows).iloc[point].reset_index(drop=True)
        table.insert(1, "time", site.timeline.times(self.day))
        table.insert(2, "settlement", self.value)
        return table


def later_readings(whole: Estimate, site: Site, early: Site, notes: Notices) -> Later:
    """Those of the `site`, or part of one, that the `whole` fit finds sound. The rest are noted."""
    surveys = np.flatnonzero(site.survey_days > early.last)
    most = int(np.clip(_READINGS // site.count, _FEWEST_SURVEYS, _MOST_SURVEYS))
    if len(surveys) > most:
        text = f"Of {len(surveys):,} later surveys, {most} evenly chosen ones are scored."
        notes.note("scored-sample", text)
        surveys = surveys[even_rows(len(surveys), most)]
    later = Later(*site.read_in(surveys))
    later, known = later.take(later.day > early.last), early.rows_of(site.all_names)
    blunder, stepped = _faults(whole, later, whole.site.rows_of(site.all_names)[later.row])
    reasons = {
        "blunders": blunder,
        "after a step": stepped,
        "of plates with no reading before the cut-off": known[later.row] < 0,
    }
    sound = np.ones(len(later.row), dtype=bool)
    for reason, unfit in reasons.items():
        if count := int((sound & unfit).sum()):
            notes.note("not-scored", f"Later readings not scored, {reason}: {count:,}.")
        sound &= ~unfit
    if not sound.any():
        last = site.timeline.describe(site.last)
        raise InputError(f"No sound reading comes after the cut-off; the last survey is {last}.")
    return later._replace(row=known[later.row]).take(sound)


def _faults(whole: Estimate, later: Later, row: IntArray) -> tuple[BoolArray, BoolArray]:
    blunder, stepped = np.zeros((2, len(row)), dtype=bool)
    for rows in whole.site.chunks(
        np.intersect1d(row, np.append(whole.blunders.rows, whole.steps.rows))
    ):
        series, faults = whole.screened(rows)
        own = np.flatnonzero(np.isin(row, rows))
        at = series.nearest(np.searchsorted(rows, row[own]), later.day[own])
        blunder[own], stepped[own] = faults.blunder[at], faults.stepped(series).datum[at] > 1
    return blunder, stepped
