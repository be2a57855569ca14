"""A user's readings, checked and turned into arrays in metres and days."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat import trend
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.footprint import footprint
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import surroundings
from geosettle.geostat.patches import PATCH
from geosettle.notices import Notice
from geosettle.settlement.readings.review import without_dropped
from geosettle.settlement.readings.spool import fetch, steps
from geosettle.settlement.readings.stack import Stack, as_typed, outline_of, sample_rows
from geosettle.settlement.site.faults import Faults
from geosettle.settlement.site.isolated import isolated
from geosettle.settlement.site.lifts import Loading
from geosettle.settlement.site.loads import driver_of, loading_of
from geosettle.settlement.site.mean_curve import MeanCurve
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.review import Review
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.tidy import some, tidy_readings
from geosettle.settlement.site.whole import Whole
from geosettle.timeline import Timeline, tidy_times

USUALLY_EXACT, MOST_EXACT = 1000, 4000
_MOST_SURVEYS = 10_000
_FARTHEST_APART = 5.0


@dataclass(frozen=True)
class Site:
    """Readings of any size, and all that the user has stated of them.

    The points are those with a reading in use, in the order of their names, and `xy` is where they
    are in the frame's metres. `series_of` and `table_of` give the readings of any of them, and
    `chunks` runs of them that are small enough to work on. Nothing outside this folder need know
    how they are kept, which is as they came:

    - A `table` has every row that was given, by plate and time, and `used` picks those of `series`.
    - A stack stays in `whole`. Then `table`, `series` and `plates` are of an even sample.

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
    whole: Whole | None = None
    stored_loading: Loading | None = None
    convex: bool = False

    @classmethod
    def read(
        cls, readings: gpd.GeoDataFrame | Stack, options: Options, frame: Frame | None = None
    ) -> "Site":
        """The site of a user's readings. A stack of few points is as well a table."""
        if isinstance(readings, Stack) and len(readings) > USUALLY_EXACT:
            return cls.of_stack(readings, options, frame=frame)
        table = readings.table() if isinstance(readings, Stack) else readings
        return cls.of(tidy_readings(table), options, frame=frame)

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
        xy = _positions(table, frame, number)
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
        series = Faults.none(len(series)).reviewed(series).stepped(series)
        plates = table.iloc[used[first]][["point", "geometry"]].reset_index(drop=True)
        if unused := sorted(set(table["point"]) - set(plates["point"])):
            notes.append(
                Notice("unused-points", "note", f"No reading of {some(unused)} is in use.", unused)
            )
        xy, names = xy[used[first]], plates["point"].to_numpy()
        said = tuple(notes), position_warnings(xy, names)
        site = cls(table, used, series, plates, xy, frame, timeline, options, *said)
        site.check_covariates(xy, names)
        return site

    @classmethod
    def of_stack(
        cls,
        stack: Stack,
        options: Options,
        late: Collection[str] | None = None,
        frame: Frame | None = None,
    ) -> "Site":
        """`of`, for a stack."""
        given, stack, timeline = stack, without_dropped(stack), timeline_of(stack.times, options)
        parts = steps(*stack.values.shape)
        counts = np.sum(
            [np.isfinite(fetch(stack.values, rows)).sum(axis=0) for rows in parts], axis=0
        )
        chosen, notes = choose_readings(timeline.days(stack.times), counts, timeline, options)
        first, last = np.flatnonzero(chosen)[[0, -1]]
        columns = slice(first, last + 1)
        read = (np.isfinite(fetch(stack.values, rows)[:, columns]).any(axis=1) for rows in parts)
        if not (used := np.concatenate([*read])).all():
            unused = stack.names[~used].tolist()
            text = f"Points with no reading in use, and left out: {some(unused)}."
            note = Notice("unused-points", "note", text, unused)
            attrs = stack.attrs | {"notes": [*stack.attrs.get("notes", ()), note]}
            given = replace(given.take(np.flatnonzero(used)), attrs=attrs)
            stack = without_dropped(given)
        sample = tidy_readings(stack.table(sample_rows(len(stack))))
        site = cls.of(sample, replace(options, start=timeline.start), late, frame)
        xy = site.frame.metres(stack.xy, stack.crs)
        if not (placed := np.isfinite(xy).all(axis=1)).all():
            raise InputError(
                f"Point {stack.names[placed.argmin()]} has no possible position "
                f"in {stack.crs.name}."
            )
        warnings = position_warnings(xy, stack.names)
        days = timeline.days(stack.times)
        whole = Whole(stack, given, xy, days, columns, int(counts[columns].sum()))
        site = replace(site, xy=xy, notes=tuple(notes), warnings=warnings, whole=whole)
        site.check_covariates(xy, stack.names)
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
        if not self.convex:
            return footprint(self.xy)
        if self.whole is None:
            return surroundings(self.xy)
        outline = shapely.get_coordinates(shapely.linestrings(self.whole.xy).convex_hull)
        return surroundings(np.vstack([self.xy[sample_rows(self.count)], outline]))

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

    @cached_property
    def all_names(self) -> np.ndarray:
        return self.plates["point"].to_numpy() if self.whole is None else self.whole.stack.names

    @property
    def outline(self) -> gpd.GeoDataFrame:
        """Enough readings to show where and when they all are."""
        return outline_of(self.table if self.whole is None else self.whole.stack)

    def all_points(self) -> gpd.GeoDataFrame:
        """The name and the geometry of every point."""
        return self.points(slice(None))

    def points(self, rows: IntArray | slice) -> gpd.GeoDataFrame:
        """Some rows of `all_points`."""
        if self.whole is None:
            return self.plates.iloc[rows].reset_index(drop=True)
        return self.whole.stack.points(rows)

    def chunks(self, rows: IntArray | None = None) -> list[IntArray]:
        """Some rows, by default all, in runs whose readings are few enough to work on."""
        rows = np.arange(self.count) if rows is None else rows
        return [rows[part] for part in steps(len(rows), 2 * self.reading_count // self.count)]

    def take(self, rows: IntArray, options: Options | None = None) -> "Site":
        """The site of some ascending rows, with the same start, frame and fill."""
        options = replace(options or self.options, start=self.timeline.start)
        if self.whole is None:
            table = self.table[self.table["point"].isin(self.all_names[rows])]
            site = Site.of(table.reset_index(drop=True), options, self.late, self.frame)
        else:
            site = Site.read(self.whole.stack.take(rows), options, self.frame)
        if (loading := self.loading) is None:
            return site
        own = loading.of_plate[self.rows_of(site.all_names)]
        return replace(site, stored_loading=replace(loading, of_plate=own))

    @property
    def known(self) -> gpd.GeoDataFrame:
        """What a later survey is read against: every point's name and place, and any levels."""
        if self.whole is None:
            return self.table
        points = self.all_points()
        points.attrs = {name: one for name, one in self.given.attrs.items() if name != "review"}
        return points

    def rows_of(self, names: pd.Series | np.ndarray) -> IntArray:
        """Where these points are among them all, or -1."""
        return self._index.get_indexer(pd.Index(names))

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.all_names)

    def first_read(self) -> FloatArray:
        """The day of every point's first reading in use."""
        if self.whole is None:
            return self.series.time[self.series.first]
        return self.whole.first_read()

    def last_read(self) -> FloatArray:
        """The day of every point's last reading in use."""
        return self.series.time[self.series.last] if self.whole is None else self.whole.last_read()

    @cached_property
    def survey_days(self) -> FloatArray:
        """The last time of each survey, which is the readings of one day."""
        if self.whole is None:
            return self.series.surveys(_MOST_SURVEYS)[1]
        return self.whole.days[self.whole.columns]

    @cached_property
    def first(self) -> float:
        """The day of the first reading in use."""
        return float(self.series.time.min() if self.whole is None else self.survey_days[0])

    @property
    def last(self) -> float:
        """The day of the last reading in use."""
        return float(self.survey_days[-1])

    def read_in(self, surveys: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """The row, the day and the value of each point's last reading in each of some surveys."""
        if (whole := self.whole) is None:
            series, survey = self.series, np.searchsorted(self.survey_days, self.series.time)
            wanted = np.isin(survey, surveys) & (series.last | (np.diff(survey, append=-1) != 0))
            return series.plate[wanted], series.time[wanted], series.value[wanted]
        parts = (fetch(whole.stack.values, rows, whole.columns) for rows in self.chunks())
        values = np.vstack([part[:, surveys] for part in parts])
        row, column = np.nonzero(np.isfinite(values))
        return row, self.survey_days[surveys][column], as_typed(values[row, column])

    def holds(self, rows: IntArray, days: FloatArray) -> BoolArray:
        """Whether these points were given a reading on these days, up to the last one in use."""
        if self.whole is None:
            table = self.table.dropna(subset="settlement")
            given = self.rows_of(table["point"]) + 1j * self.timeline.days(table["time"])
            return np.isin(rows + 1j * days, given) & (rows >= 0) & (days <= self.last)
        column = np.searchsorted(self.whole.days, np.minimum(days, self.last))
        found = (rows >= 0) & (self.whole.days[column] == days)
        found[found] = np.isfinite(self.whole.stack.values[rows[found], column[found]])
        return found

    @property
    def reading_count(self) -> int:
        """The number of readings in use."""
        return len(self.series) if self.whole is None else self.whole.readings

    @property
    def given(self) -> gpd.GeoDataFrame | Stack:
        """All the readings, in use or not, in the form that they came in."""
        return self.table if self.whole is None else self.whole.given

    @property
    def unused(self) -> gpd.GeoDataFrame | None:
        """The rows of a table that are not readings in use."""
        return self.table.drop(index=self.used) if self.whole is None else None

    def table_of(self, rows: IntArray) -> gpd.GeoDataFrame:
        """The readings in use of some ascending rows of `all_points`."""
        if self.whole is not None:
            return self.whole.stack.table(rows, self.whole.columns)
        return self.table.iloc[self.used[self.series.rows_of(rows)[0]]].reset_index(drop=True)

    def series_of(self, rows: IntArray) -> Series:
        """The same as arrays, with their zeros and the review's rulings. Points count from 0."""
        if (whole := self.whole) is None:
            return self.series.of_plates(rows)
        values = fetch(whole.stack.values, rows)
        read = np.isfinite(values)
        first = read.argmax(axis=1)
        late = starts_late(self._mean_curve, whole.days[first], values[np.arange(len(rows)), first])
        point, column = np.nonzero(read)
        value, datum, ruled = as_typed(values[read]), late[point].astype(np.intp), None
        if whole.stack.attrs.get("review"):
            review = Review.of(whole.stack.table(rows))
            datum[review.late], datum[review.not_late], ruled = 1, 0, review.ruled
        used = (whole.columns.start <= column) & (column < whole.columns.stop)
        series = Series(point, whole.days[column], value, datum, ruled).take(used)
        return Faults.none(len(series)).reviewed(series).stepped(series)

    @cached_property
    def _mean_curve(self) -> MeanCurve:
        return MeanCurve.of(self.series)

    def read_until(self, day: float) -> IntArray:
        """How many readings in use each point has, up to a day."""
        if (whole := self.whole) is None:
            return np.bincount(self.series.plate[self.series.time <= day], minlength=self.count)
        stop = min(int(np.searchsorted(whole.days, day, "right")), whole.columns.stop)
        return whole.counts(slice(whole.columns.start, stop))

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

    def check_covariates(self, xy: FloatArray, names: np.ndarray) -> None:
        """Refuse covariates that are too many, or that have no value at one of these plates."""
        if self.covariates and len(self.xy) < len(self.covariates) + 4:
            raise InputError(
                f"{len(self.xy)} plates are too few to weigh {len(self.covariates)} covariates. "
                "There must be four more plates than covariates."
            )
        for covariate, sample in zip(self.options.covariates, self.covariates, strict=True):
            if (empty := np.isnan(sample(xy))).any():
                plates = some(names[empty].tolist())
                raise InputError(f"{covariate.name}: the covariate has no value at {plates}.")


def spans_a_map(xy: FloatArray) -> bool:
    """Whether positions in metres are three distinct places or more."""
    for _ in range(2):
        xy = xy[np.linalg.norm(xy - xy[:1], axis=1) > SAME_PLACE] if len(xy) else xy
    return len(xy) > 0


def position_warnings(xy: FloatArray, names: np.ndarray) -> tuple[str, ...]:
    """What to say of points that are far from all the others."""
    if not (far := names[isolated(xy)].tolist()):
        return ()
    text = f"Far from all the other points, so check the coordinates: {some(far)}."
    return (Notice("isolated", "warning", text, far, option="--points"),)


def timeline_of(times: pd.Series, options: Options) -> Timeline:
    """The stated start, or else the earliest of day 0, the first reading and the first load."""
    first = times.min()
    timeline = Timeline(first if isinstance(first, pd.Timestamp) else min(float(first), 0.0))
    if options.start is not None:
        return Timeline(timeline.moment(options.start))
    if options.loads is not None and "time" in options.loads and len(options.loads):
        earliest = timeline.days(tidy_times(options.loads["time"], "loads")).min()
        return Timeline(timeline.time(min(earliest, 0.0))) if earliest < 0 else timeline
    return timeline


def _positions(table: gpd.GeoDataFrame, frame: Frame, number: IntArray) -> FloatArray:
    xy = frame.locate(table, "readings")
    gap = np.linalg.norm(xy - xy[np.searchsorted(number, number)], axis=1)
    require_one_place(gap, table["point"].to_numpy())
    return xy


def require_one_place(gap: FloatArray, names: np.ndarray) -> None:
    """Refuse plates whose positions are further apart than a survey's error, in metres."""
    if gap.max() > _FARTHEST_APART:
        raise InputError(
            f"Plate {names[gap.argmax()]} has two positions {gap.max():,.0f} m "
            "apart. Give each place a name of its own."
        )


def starts_late(typical: MeanCurve, day: FloatArray, value: FloatArray) -> BoolArray:
    """Whether plates' first readings are near zero although the others had settled by then."""
    missed = np.abs(typical.at(day))
    return (missed > 0.02 * np.ptp(typical.value)) & (np.abs(value) < 0.2 * missed)


def _zeroed_late(series: Series) -> IntArray:
    """One for the readings of a plate that was zeroed late."""
    first = series.first
    late = starts_late(MeanCurve.of(series), series.time[first], series.value[first])
    return late[np.cumsum(first) - 1].astype(np.intp)


def choose_readings(
    day: FloatArray, counts: BoolArray | IntArray, timeline: Timeline, options: Options
) -> tuple[BoolArray, list[str]]:
    """Which rows to use, each holding so many readings, and a note on each kind left out."""
    read = counts > 0
    since, until = (
        default if when is None else timeline.days(pd.Series([timeline.moment(when)]))[0]
        for when, default in ((options.since, -np.inf), (options.until, np.inf))
    )
    if options.until is not None and timeline.dated:
        moment = timeline.moment(options.until)
        # A date alone includes the readings taken during that day.
        until += (1 - 1e-9) * (moment == moment.normalize())
    reasons = {
        "outside the times asked for": (day < since) | (day > until),
        "before the start": day < 0,
        "at the start, which has no logarithm": (day == 0) & (options.model == "log-time"),
    }
    notes: list[str] = []
    for reason, left_out in reasons.items():
        if count := int(counts[read & left_out].sum()):
            text = f"Not used: {count:,} reading{'s' * (count > 1)} {reason}."
            notes.append(Notice("unused-readings", "note", text))
        read = read & ~left_out
    if len(np.unique(day[read])) < 2:
        found = "they are all from one" if read.any() else "there are none"
        problem = f"A forecast needs readings from two times or more, and {found}."
        raise InputError(" ".join([problem, *notes]))
    return read, notes
