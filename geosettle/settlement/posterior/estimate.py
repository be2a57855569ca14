"""What a model hands over. Nothing outside `models` sees more of a model than this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import Correlation
from geosettle.notices import Notice
from geosettle.settlement.posterior.interface import Posterior
from geosettle.settlement.site.faults import Faults
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import Site


class Marked(NamedTuple):
    """Some readings: the `rows` of their points among `Site.all_points`, and their `days`.

    Each is its point's reading nearest to that day. Of several at one time, `nth` says which.
    """

    rows: IntArray = np.empty(0, np.intp)
    days: FloatArray = np.empty(0)
    nth: IntArray | None = None

    def moved(self, rows: IntArray, since: float = -np.inf) -> "Marked":
        """For another site, where each point has one of `rows` or -1, and that begins on a day."""
        kept = (rows[self.rows] >= 0) & (self.days >= since)
        nth = None if self.nth is None else self.nth[kept]
        return Marked(rows[self.rows[kept]], self.days[kept], nth)

    def listed(self, site: Site, some: IntArray) -> tuple[list[str], list[Any]]:
        """The names and the times of `some` of them, as they were read: a survey can last days."""
        if not len(some):
            return [], []
        rows, point = np.unique(self.rows[some], return_inverse=True)
        series = site.series_of(rows)
        days = series.time[series.nearest(point, self.days[some])]
        return site.all_names[rows[point]].tolist(), [*map(site.timeline.plain, days)]

    def among(self, rows: IntArray, series: Series) -> BoolArray:
        """Which they are in the `series` of some ascending `rows`."""
        own, marked = np.isin(self.rows, rows), np.zeros(len(series), dtype=bool)
        if not own.any():
            return marked
        at = series.nearest(np.searchsorted(rows, self.rows[own]), self.days[own])
        marked[at if self.nth is None else at + self.nth[own]] = True
        return marked


@dataclass(frozen=True)
class AsaokaLines:
    """Each plate's line (plates, 2) through its values `after` and `before` a step of some days."""

    step: float
    lines: FloatArray
    after: Series
    before: FloatArray


@dataclass(frozen=True)
class PointReadings:
    """The readings in use of some points, which are numbered from 0, and the `true` settlement."""

    series: Series
    faults: Faults
    true: FloatArray

    @cached_property
    def offset(self) -> FloatArray:
        """The level that each reading counts from."""
        stepped = self.faults.stepped(self.series)
        return stepped.offsets(self.series.value - self.true, ~self.faults.blunder)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A site's posterior, and what was found on the way to it. All of it is data, and is stored.

    Parameters
    ----------
    correlation, trend_order
        Of the settlement in space: for the summary, the variogram and ordinary kriging.
    noise_sd, survey_sd
        The error of one reading, and that which all the readings of a survey share.
    blunders, steps
        The readings that were left out, and the first after each jump that is not the ground's.
    survey_offsets
        Rows of a first day, a last day, and the amount that is taken off every reading in them.
    late
        The rows of the points that count from a zero of their own. By default, the site's.
    groups, stage_begins
        Each point's group, numbered from 0, and the day on which its last stage of loading began.
    details
        Further fields of the summary, as JSON.
    notices, final_notices
        What the user should know, and what more if the final settlement is asked for. An
        "unusable" one among the latter refuses that question.
    hyperparameters
        JSON for the model's own use when it is asked to hold them.
    description, tried, profile, asaoka
        For the report: a paragraph on the model, the ABIC of each covariance that was weighed,
        rows of correlation lengths and of the ABIC at each less that used, and Asaoka's lines.
    outdated
        Whether an earlier release's estimator made it.
    """

    site: Site
    posterior: Posterior
    correlation: Correlation
    noise_sd: float
    survey_sd: float = 0.0
    trend_order: int = 0
    blunders: Marked = field(default_factory=Marked)
    steps: Marked = field(default_factory=Marked)
    survey_offsets: FloatArray | None = None
    late: IntArray | None = None
    groups: IntArray | None = None
    stage_begins: FloatArray | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    final_notices: tuple[Notice, ...] = ()
    hyperparameters: Mapping[str, Any] = field(default_factory=dict)
    noun: str = "plate"
    description: str = ""
    tried: Mapping[str, float] = field(default_factory=dict)
    profile: FloatArray | None = None
    asaoka: AsaokaLines | None = None
    outdated: bool = False

    @property
    def unusable(self) -> list[Notice]:
        """Why the fit is not to be used, if it is not. Whatever is made from it repeats these."""
        return [notice for notice in self.notices if notice.level == "unusable"]

    def __post_init__(self) -> None:
        # InSAR has no plates, whichever model suits it.
        if any(role["role"] == "product" for role in self.site.table.attrs.get("roles", ())):
            vars(self)["noun"] = "point"

    def moved(self, site: Site, posterior: Posterior, like: IntArray) -> "Estimate":
        """For a site of more points or fewer, each in the group of the one that it is `like`."""
        rows = site.rows_of(self.site.all_names)
        return replace(
            self,
            site=site,
            posterior=posterior,
            blunders=self.blunders.moved(rows),
            steps=self.steps.moved(rows),
            late=None if self.late is None else np.setdiff1d(rows[self.late], -1),
            groups=None if self.groups is None else self.groups[like],
            stage_begins=None if self.stage_begins is None else self.stage_begins[like],
        )

    def final_warnings(self) -> tuple[Notice, ...]:
        """Why the final settlement cannot be relied on. Raises if there is none."""
        for notice in self.final_notices:
            if notice.level == "unusable":
                raise InputError(notice.text)
        return self.final_notices

    def screened(self, rows: IntArray) -> tuple[Series, Faults]:
        """The readings in use of some ascending rows of `Site.all_points`, and their faults."""
        series = self.site.series_of(rows)
        for first, last, amount in () if self.survey_offsets is None else self.survey_offsets:
            during = (first <= series.time) & (series.time <= last)
            series = replace(series, value=series.value - amount * during)
        if self.late is not None:
            series = replace(series, datum=np.isin(rows, self.late).astype(np.intp)[series.plate])
        return series, Faults(self.blunders.among(rows, series), self.steps.among(rows, series))

    def records_of(self, rows: IntArray) -> PointReadings:
        """`screened`, with the true settlement at each reading."""
        series, faults = self.screened(rows)
        return PointReadings(series, faults, self.posterior.fitted(rows, series.plate, series.time))

    def readings_of(self, rows: IntArray) -> gpd.GeoDataFrame:
        """The same as a table, with the columns `fitted`, `blunder`, `step` and `offset`."""
        read, table = self.records_of(rows), self.site.table_of(rows)
        return table.assign(fitted=read.true + read.offset, **vars(read.faults), offset=read.offset)
