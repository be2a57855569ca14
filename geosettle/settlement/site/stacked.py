"""A site whose readings came as a stack, which may be too large for memory."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.notices import Notice, some
from geosettle.settlement.readings.review import without_dropped
from geosettle.settlement.readings.spool import fetch, steps
from geosettle.settlement.readings.stack import Stack, as_typed, sample_rows
from geosettle.settlement.site.faults import with_declared_steps
from geosettle.settlement.site.mean_curve import MeanCurve
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.period import choose_readings, timeline_of
from geosettle.settlement.site.positions import position_warnings
from geosettle.settlement.site.review import Review
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import USUALLY_EXACT, Site
from geosettle.settlement.site.tidy import tidy_readings


def site_of(
    readings: gpd.GeoDataFrame | Stack, options: Options, frame: Frame | None = None
) -> Site:
    """The site of a user's readings. A stack of few points is as well a table."""
    if isinstance(readings, Stack) and len(readings) > USUALLY_EXACT:
        return StackSite.of_stack(readings, options, frame=frame)
    table = readings.table() if isinstance(readings, Stack) else readings
    return Site.of(tidy_readings(table), options, frame=frame)


@dataclass(frozen=True, kw_only=True)
class StackSite(Site):
    """`table`, `series` and `plates` are of an even sample of the points.

    The `stack` is read on `days`, of which some `columns` are in use. `unreviewed` is the same with
    the readings that a review has dropped from it.
    """

    stack: Stack
    unreviewed: Stack
    days: FloatArray
    columns: slice

    @classmethod
    def of_stack(
        cls,
        given: Stack,
        options: Options,
        late: Collection[str] | None = None,
        frame: Frame | None = None,
    ) -> "StackSite":
        """As `Site.of`."""
        stack, timeline = without_dropped(given), timeline_of(given.times, options)
        days, counts = timeline.days(stack.times), [read.sum(axis=0) for read in _read(stack)]
        chosen, notes = choose_readings(days, np.sum(counts, axis=0), timeline, options)
        first, last = np.flatnonzero(chosen)[[0, -1]]
        columns = slice(first, last + 1)
        if not (used := np.concatenate([one.any(axis=1) for one in _read(stack, columns)])).all():
            unused = stack.names[~used].tolist()
            text = f"Points with no reading in use, and left out: {some(unused)}."
            note = Notice("unused-points", "note", text, unused)
            attrs = stack.attrs | {"notes": [*stack.attrs.get("notes", ()), note]}
            given = replace(given.take(np.flatnonzero(used)), attrs=attrs)
            stack = without_dropped(given)
        table = tidy_readings(stack.table(sample_rows(len(stack))))
        sample = Site.of(table, replace(options, start=timeline.start), late, frame)
        xy = sample.frame.metres(stack.xy, stack.crs)
        if not (placed := np.isfinite(xy).all(axis=1)).all():
            name = stack.names[placed.argmin()]
            raise InputError(f"Point {name} has no possible position in {stack.crs.name}.")
        listed = table, sample.used, sample.series, sample.plates, xy, sample.frame
        stated = sample.timeline, sample.options, tuple(notes), position_warnings(xy, stack.names)
        site = cls(*listed, *stated, stack=stack, unreviewed=given, days=days, columns=columns)
        site.check_covariates()
        return site

    @property
    def given(self) -> Stack:
        return self.unreviewed

    @property
    def unused(self) -> None:
        return None

    @property
    def known(self) -> gpd.GeoDataFrame:
        points = self.all_points()
        points.attrs = {name: one for name, one in self.stack.attrs.items() if name != "review"}
        return points

    @cached_property
    def all_names(self) -> np.ndarray:
        return self.stack.names

    def points(self, rows: IntArray | slice) -> gpd.GeoDataFrame:
        return self.stack.points(rows)

    @cached_property
    def survey_days(self) -> FloatArray:
        return self.days[self.columns]

    @cached_property
    def first(self) -> float:
        return float(self.survey_days[0])

    def first_read(self) -> FloatArray:
        first = [read.argmax(axis=1) for read in _read(self.stack, self.columns)]
        return self.survey_days[np.concatenate(first)]

    def last_read(self) -> FloatArray:
        back = [read[:, ::-1].argmax(axis=1) for read in _read(self.stack, self.columns)]
        return self.survey_days[::-1][np.concatenate(back)]

    def read_until(self, day: float) -> IntArray:
        stop = self.columns.start + np.searchsorted(self.survey_days, day, "right")
        parts = _read(self.stack, slice(self.columns.start, stop))
        return np.concatenate([read.sum(axis=1) for read in parts])

    def read_in(self, surveys: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        parts = (fetch(self.stack.values, rows, self.columns) for rows in self.chunks())
        values = np.vstack([part[:, surveys] for part in parts])
        row, column = np.nonzero(np.isfinite(values))
        return row, self.survey_days[surveys][column], as_typed(values[row, column])

    def holds(self, rows: IntArray, days: FloatArray) -> BoolArray:
        column = np.searchsorted(self.days, np.minimum(days, self.last))
        found = (rows >= 0) & (self.days[column] == days)
        found[found] = np.isfinite(self.stack.values[rows[found], column[found]])
        return found

    def table_of(self, rows: IntArray) -> gpd.GeoDataFrame:
        return self.stack.table(rows, self.columns)

    def series_of(self, rows: IntArray) -> Series:
        values = fetch(self.stack.values, rows)
        read = np.isfinite(values)
        first = read.argmax(axis=1)
        late = self._mean_curve.starts_late(self.days[first], values[np.arange(len(rows)), first])
        point, column = np.nonzero(read)
        value, datum, ruled = as_typed(values[read]), late[point].astype(np.intp), None
        if self.stack.attrs.get("review"):
            review = Review.of(self.stack.table(rows))
            datum[review.late], datum[review.not_late], ruled = 1, 0, review.ruled
        used = (self.columns.start <= column) & (column < self.columns.stop)
        return with_declared_steps(Series(point, self.days[column], value, datum, ruled).take(used))

    def days_of(self, rows: IntArray, places: IntArray) -> FloatArray:
        """The days of readings, each given by its point and its place among those in use."""
        columns = np.empty(len(rows), np.intp)
        for part in steps(len(rows), 8 * len(self.days)):
            read = np.isfinite(fetch(self.stack.values, rows[part], self.columns))
            columns[part] = (read.cumsum(axis=1) > places[part, None]).argmax(axis=1)
        return self.survey_days[columns]

    def _part(self, rows: IntArray, options: Options) -> Site:
        return site_of(self.stack.take(rows), options, self.frame)

    def _outermost(self) -> FloatArray:
        outline = shapely.get_coordinates(shapely.linestrings(self.xy).convex_hull)
        return np.vstack([self.xy[sample_rows(self.count)], outline])

    @cached_property
    def _mean_curve(self) -> MeanCurve:
        return MeanCurve.of(self.series)


def _read(stack: Stack, columns: slice = slice(None)) -> Iterator[BoolArray]:
    """Which readings were taken, for run after run of the points."""
    for rows in steps(*stack.values.shape):
        yield np.isfinite(fetch(stack.values, rows, columns))
