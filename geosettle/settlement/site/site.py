"""A user's readings, checked and turned into arrays in metres and days."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat import trend
from geosettle.geostat.footprint import footprint
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import surroundings
from geosettle.geostat.parallel.threads import blas_for
from geosettle.geostat.patches import PATCH
from geosettle.notices import Notice, some
from geosettle.settlement.readings.spool import steps
from geosettle.settlement.readings.stack import Stack, outline_of
from geosettle.settlement.site.faults import with_declared_steps
from geosettle.settlement.site.lifts import Loading
from geosettle.settlement.site.loads import driver_of, loading_of
from geosettle.settlement.site.mean_curve import MeanCurve
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.period import choose_readings, timeline_of
from geosettle.settlement.site.positions import position_warnings, require_one_place, spans_a_map
from geosettle.settlement.site.review import Review
from geosettle.settlement.site.series import Series
from geosettle.timeline import Timeline

USUALLY_EXACT, MOST_EXACT = 1000, 4000
_MOST_SURVEYS = 10_000


@dataclass(frozen=True)
class Site:
    """Readings of any size, and all that the user has stated of them.

    The points are those with a reading in use, in the order of their names, and `xy` is where they
    are in the frame's metres. `series_of` and `table_of` give the readings of any of them, and
    `chunks` runs of them that are small enough to work on. Nothing outside this folder need know
    how they are kept, which is as they came. Here `table` has every row that was given, by plate
    and time, and `used` picks those of `series`. A stack makes a `StackSite`.

    A fit stored in formats 1 to 3 has a `convex` mask, and keeps it.
    """

    table: gpd.GeoDataFrame
    used: IntArray
    series: Series
    plates: gpd.GeoDataFrame
    xy: FloatArray
    frame: Frame
    timeline: Timeline
    options: Options
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    stored_loading: Loading | None = None
    convex: bool = False

    @classmethod
    def of(
        cls,
        table: gpd.GeoDataFrame,
        options: Options,
        late: Collection[str] | None = None,
        frame: Frame | None = None,
    ) -> "Site":
        """The site of those tidy readings that `options` asks for.

        `late` names the plates that were zeroed late, if that is known.
        """
        frame = frame or Frame.of(table)
        timeline = timeline_of(table["time"], options)
        day, value = timeline.days(table["time"]), table["settlement"].to_numpy()
        number = pd.factorize(table["point"])[0]
        xy = frame.locate(table, "readings")
        gap = np.linalg.norm(xy - xy[np.searchsorted(number, number)], axis=1)
        require_one_place(gap, table["point"].to_numpy())
        review, datum = Review.of(table), np.zeros(len(table), dtype=np.intp)
        read = np.isfinite(value) & ~review.dropped
        every = Series(number, day, value, datum, review.ruled)
        chosen, notes = choose_readings(day, read, timeline, options)
        if dropped := int(review.dropped.sum()):
            text = f"Dropped by the review: {dropped:,} reading{'s' * (dropped > 1)}."
            notes.append(Notice("dropped", "note", text))
        if late is None:
            datum[read] = _zeroed_late(every.take(read))
            datum[review.late], datum[review.not_late] = 1, 0
        else:
            datum[table["point"].isin(late)] = 1
        used = np.flatnonzero(chosen)
        _, first, plate = np.unique(number[used], return_index=True, return_inverse=True)
        series = replace(every.take(used), plate=plate)
        if series.datum.all():
            # With no plate on the site's own zero, theirs is the only one there is.
            series = replace(series, datum=np.zeros_like(series.datum))
        series = with_declared_steps(series)
        plates = table.iloc[used[first]][["point", "geometry"]].reset_index(drop=True)
        if unused := sorted(set(table["point"].unique()) - set(plates["point"])):
            text = f"No reading of {some(unused)} is in use."
            notes.append(Notice("unused-points", "note", text, unused))
        xy, names = xy[used[first]], plates["point"].to_numpy()
        said = tuple(notes), position_warnings(xy, names)
        site = cls(table, used, series, plates, xy, frame, timeline, options, *said)
        site.check_covariates()
        return site

    @property
    def unit(self) -> str | None:
        """The readings' unit, if it is known."""
        return self.table.attrs.get("unit")

    @cached_property
    def mappable(self) -> bool:
        """Whether the plates can make a map."""
        return spans_a_map(self.xy)

    @cached_property
    def covariates(self) -> tuple[trend.Covariate, ...]:
        """The covariates as functions of position in metres."""
        return tuple(partial(one.sample, self.frame) for one in self.options.covariates)

    @cached_property
    def near(self) -> Any:
        """The ground that the plates speak for, as a polygon in the frame's metres."""
        return surroundings(self._outermost()) if self.convex else footprint(self.xy)

    def _outermost(self) -> FloatArray:
        """Enough of the points to give their hull and their spacing."""
        return self.xy

    @property
    def count(self) -> int:
        """The number of points."""
        return len(self.xy)

    @property
    def in_patches(self) -> bool:
        """Whether each place is kriged from the points around it, and not from all."""
        stated = self.options.approximation
        return stated == "local" or (stated == "auto" and self.count > USUALLY_EXACT)

    @property
    def solved_together(self) -> int:
        """About how many points one matrix of the spatial solver has."""
        return min(self.count, PATCH) if self.in_patches else self.count

    def solving(self) -> Any:
        """A context in which BLAS has as many threads as suit those matrices."""
        return blas_for(self.solved_together)

    @cached_property
    def all_names(self) -> np.ndarray:
        return self.plates["point"].to_numpy()

    @property
    def outline(self) -> gpd.GeoDataFrame:
        """Enough readings to show where and when they all are."""
        return outline_of(self.given)

    def all_points(self) -> gpd.GeoDataFrame:
        """The name and the geometry of every point."""
        return self.points(slice(None))

    def points(self, rows: IntArray | slice) -> gpd.GeoDataFrame:
        """Some rows of `all_points`."""
        return self.plates.iloc[rows].reset_index(drop=True)

    def chunks(self, rows: IntArray | None = None) -> list[IntArray]:
        """Some rows, by default all, in runs whose readings are few enough to work on."""
        rows = np.arange(self.count) if rows is None else rows
        return [rows[part] for part in steps(len(rows), 2 * self.reading_count // self.count)]

    def take(self, rows: IntArray, options: Options | None = None) -> "Site":
        """The site of some ascending rows, with the same start, frame and fill."""
        site = self._part(rows, replace(options or self.options, start=self.timeline.start))
        if (loading := self.loading) is None:
            return site
        own = loading.of_plate[self.rows_of(site.all_names)]
        return replace(site, stored_loading=replace(loading, of_plate=own))

    def _part(self, rows: IntArray, options: Options) -> "Site":
        table = self.table[self.table["point"].isin(self.all_names[rows])]
        return Site.of(table.reset_index(drop=True), options, self.late, self.frame)

    @property
    def known(self) -> gpd.GeoDataFrame:
        """What a later survey is read against: every point's name and place, and any levels."""
        return self.table

    def rows_of(self, names: pd.Series | np.ndarray) -> IntArray:
        """Where these points are among them all, or -1."""
        return self._index.get_indexer(pd.Index(names))

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.all_names)

    def first_read(self) -> FloatArray:
        """The day of every point's first reading in use."""
        return self.series.time[self.series.first]

    def last_read(self) -> FloatArray:
        """The day of every point's last reading in use."""
        return self.series.time[self.series.last]

    @cached_property
    def survey_days(self) -> FloatArray:
        """The last time of each survey, which is the readings of one day."""
        return self.series.surveys(_MOST_SURVEYS)[1]

    @cached_property
    def first(self) -> float:
        """The day of the first reading in use."""
        return float(self.series.time.min())

    @property
    def last(self) -> float:
        """The day of the last reading in use."""
        return float(self.survey_days[-1])

    def read_in(self, surveys: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """The row, the day and the value of each point's last reading in each of some surveys."""
        series, survey = self.series, np.searchsorted(self.survey_days, self.series.time)
        wanted = np.isin(survey, surveys) & (series.last | (np.diff(survey, append=-1) != 0))
        return series.plate[wanted], series.time[wanted], series.value[wanted]

    def holds(self, rows: IntArray, days: FloatArray) -> BoolArray:
        """Whether these points were given a reading on these days, up to the last one in use."""
        table = self.table.dropna(subset="settlement")
        given = self.rows_of(table["point"]) + 1j * self.timeline.days(table["time"])
        return np.isin(rows + 1j * days, given) & (rows >= 0) & (days <= self.last)

    @cached_property
    def reading_count(self) -> int:
        """The number of readings in use."""
        return int(self.read_until(self.last).sum())

    @property
    def given(self) -> gpd.GeoDataFrame | Stack:
        """All the readings, in use or not, in the form that they came in."""
        return self.table

    @property
    def unused(self) -> gpd.GeoDataFrame | None:
        """The rows of a table that are not readings in use."""
        return self.table.drop(index=self.used)

    def table_of(self, rows: IntArray) -> gpd.GeoDataFrame:
        """The readings in use of some ascending rows of `all_points`."""
        return self.table.iloc[self.used[self.series.rows_of(rows)[0]]].reset_index(drop=True)

    def series_of(self, rows: IntArray) -> Series:
        """The same as arrays, with their zeros and the review's rulings. Points count from 0."""
        rows, plate = self.series.rows_of(rows)
        return replace(self.series.take(rows), plate=plate)

    def read_until(self, day: float) -> IntArray:
        """How many readings in use each point has, up to a day."""
        return np.bincount(self.series.plate[self.series.time <= day], minlength=self.count)

    @property
    def late(self) -> list[str]:
        """The plates that were zeroed late."""
        return self.plates["point"][self.series.rezeroed[self.series.first]].tolist()

    @property
    def has_plates(self) -> bool:
        """Whether there is fill, or the user calls the points plates."""
        words = " ".join([str(self.table.attrs.get("source")), *self.plates["point"]])
        return self.loading is not None or "plate" in words.lower()

    @cached_property
    def driver(self) -> FloatArray | None:
        """The days and values of the series that drives the settlement, if one is given."""
        return driver_of(self)

    @property
    def loading(self) -> Loading | None:
        """The fill against time, if any is given."""
        return self.stored_loading or self._loading[0]

    @property
    def load_warnings(self) -> list[str]:
        """What the user should check in the fill that was given."""
        return [] if self.stored_loading else self._loading[1]

    @cached_property
    def _loading(self) -> tuple[Loading | None, list[str]]:
        return loading_of(self)

    def check_covariates(self) -> None:
        """Refuse covariates that are too many, or that have no value at one of the plates."""
        if self.covariates and len(self.xy) < len(self.covariates) + 4:
            raise InputError(
                f"{len(self.xy)} plates are too few to weigh {len(self.covariates)} covariates. "
                "There must be four more plates than covariates."
            )
        for covariate, sample in zip(self.options.covariates, self.covariates, strict=True):
            if (empty := np.isnan(sample(self.xy))).any():
                plates = some(self.all_names[empty].tolist())
                raise InputError(f"{covariate.name}: the covariate has no value at {plates}.")


def _zeroed_late(series: Series) -> IntArray:
    """One for the readings of a plate that was zeroed late."""
    first = series.first
    late = MeanCurve.of(series).starts_late(series.time[first], series.value[first])
    return late[np.cumsum(first) - 1].astype(np.intp)
