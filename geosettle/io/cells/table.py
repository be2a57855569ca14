"""A table that knows where each of its cells came from."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import BoolArray, FloatArray
from geosettle.dates import spell, time_of_day
from geosettle.errors import InputError
from geosettle.io.cells import names, numbers, times
from geosettle.io.cells.numbers import CellError, as_text, is_missing
from geosettle.io.layout import Layout
from geosettle.notices import Notice, some

_MISSING = "the value is missing."
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file, sheet or layer.

    Attributes
    ----------
    source
        The file's name, and the sheet's or layer's if it has several, for messages.
    frame
        The cells as they were found, by header. The index is each row's number in the file.
    name
        The name of the sheet or layer, or the file's without its suffix.
    geometry
        A vector layer's geometry, with the same index.
    units
        The row of units under the header, if there was one.
    title
        The cells that are not empty in each row above the header.
    typed
        Whether the file gives each column a type, as vector files do.
    parts
        The upper and the lower text of each header that stands on two rows.
    file
        The file's name without its suffix.
    flaws
        Lines of an AGS4 group that could not be read, which matter only if the group is used.
    notes, warnings, roles
        Sentences on how the table was read, and what was taken for each role. They grow as its
        columns are read.
    earlier
        What was taken for each role in an earlier file, which settles what this one leaves open.
    origin
        The instrument's format that it was read from, if any.
    listed
        The names of the points whose positions are known from elsewhere, loosely spelled.
    """

    source: str
    frame: pd.DataFrame
    name: str = ""
    geometry: gpd.GeoSeries | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    title: tuple[tuple[str, ...], ...] = ()
    typed: bool = False
    delimiter: str | None = None
    layout: Layout = field(default_factory=Layout)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    parts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    file: str = ""
    flaws: tuple[str, ...] = ()
    roles: dict[str, dict[str, Any]] = field(default_factory=dict)
    earlier: Mapping[str, Any] = field(default_factory=dict)
    origin: str = ""
    listed: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def columns(self) -> list[str]:
        """The headers, as written."""
        return list(self.frame.columns)

    @property
    def rows(self) -> np.ndarray:
        """Each row's number in the file, from 1."""
        return self.frame.index.to_numpy()

    @property
    def title_cells(self) -> list[str]:
        """What is written above the header."""
        return [cell for row in self.title for cell in row]

    def is_listed(self, name: str) -> bool:
        """Whether a name is that of a point whose position is known from elsewhere."""
        return names.loose(name) in self.listed

    def stating(self, **layout: Any) -> "Table":
        """The table with these fields of its layout replaced."""
        return replace(self, layout=replace(self.layout, **layout))

    def take(self, rows: Any) -> "Table":
        """The rows that a mask or some positions select. Notes are shared with this table."""
        geometry = None if self.geometry is None else self.geometry.iloc[rows]
        return replace(self, frame=self.frame.iloc[rows], geometry=geometry)

    def note(
        self,
        sentence: str,
        code: str = "read-as",
        points: Iterable[str] = (),
        option: str | None = None,
    ) -> None:
        """Say how something was read. The other arguments are a `Notice`'s."""
        self.tell(Notice(code, "note", sentence, points, option=option))

    def warn(
        self,
        sentence: str,
        code: str,
        points: Iterable[str] = (),
        option: str | None = None,
        at: str | None = None,
    ) -> None:
        """Say what needs a check, after the file's name or the place that it is `at`."""
        self.tell(Notice(code, "warning", f"{at or self.source}: {sentence}", points, (), option))

    def tell(self, notice: Notice) -> None:
        """Add to the notes or the warnings, once."""
        if notice not in (said := self.notes if notice.level == "note" else self.warnings):
            said.append(notice)

    def took(
        self, role: str, chosen: str | None, why: str, flag: str | None, among: Iterable[str] = ()
    ) -> None:
        """Record what was taken for a role. Of several tables, the first speaks for all."""
        found = {"chosen": chosen, "why": why, "candidates": list(among), "flag": flag}
        self.roles.setdefault(role, {"role": role} | found)

    def aside(self) -> "Table":
        """A copy on which to try a reading that leaves no note."""
        return replace(self, notes=[], warnings=[], roles={})

    def adopt(self, other: "Table") -> None:
        """Take over what was said of a table that was read aside."""
        self.notes.extend(other.notes)
        self.warnings.extend(other.warnings)
        self.roles.update(other.roles | self.roles)

    def logging_to(self, log: "Table") -> "Table":
        """A copy whose notes, warnings and roles are those of `log`."""
        return replace(self, notes=log.notes, warnings=log.warnings, roles=log.roles)

    def problem(self, cause: str, option: str | None = None) -> InputError:
        """An error that names the file. `option` is the flag that it asks for."""
        return InputError(f"{self.source}: {cause}", option)

    def error(
        self, position: int, cause: str, column: str | None = None, option: str | None = None
    ) -> InputError:
        """An error that names the file and the row at this position, counted from 0."""
        where = f", column {column!r}" if column else ""
        return InputError(f"{self.source}, row {self.rows[position]}{where}: {cause}", option)

    def refuse(self, bad: BoolArray | np.bool_, cause: str, column: str | None = None) -> None:
        """Raise the error for the first row that is `bad`, if any. It may quote the ``{cell}``."""
        if bad.any():
            first = int(bad.argmax())
            cell = as_text(self.frame[column].iloc[first]) if column else ""
            raise self.error(first, cause.replace("{cell}", repr(cell[:40])), column)

    def matches(self, usual: Sequence[str]) -> dict[str, tuple[int, int]]:
        """The headers that bear one of these names, best first, each with its rank.

        The earlier name ranks first, and of its headers the whole one, then one with a unit, then
        one that a Shapefile has cut to ten characters, unless that is a usual name in itself.
        """
        whole, stems, cut = self._by_name
        ranks: dict[str, tuple[int, int]] = {}
        for place, name in enumerate(usual):
            shortened = [column for column in cut[name[:10]] if not names.is_known(column)]
            for way, columns in enumerate((whole[key := names.key(name)], stems[key], shortened)):
                for column in columns:
                    ranks.setdefault(column, (place, way))
        return ranks

    def find(self, *usual: str) -> str | None:
        """The header that matches the earliest of these names, or None.

        Case, accents, spaces, punctuation and a unit do not count, so ``"water_level"`` finds
        ``Water level (m)``. Two columns that match equally well and differ are an error.
        """
        if not (ranks := self.matches(usual)):
            return None
        first = min(ranks.values())
        best, *rivals = (column for column, rank in ranks.items() if rank == first)
        if not all(self.frame[best].equals(self.frame[other]) for other in rivals):
            raise self.problem(
                f"the columns {best!r} and {rivals[0]!r} could both be the {usual[first[0]]}. "
                "Name the right one with its flag, or rename the other."
            )
        return best

    def require(self, *usual: str, flag: str | None = None) -> str:
        """As `find`, but a missing column is an error, which mentions the `flag` that names it."""
        if (column := self.find(*usual)) is None:
            raise self.lacks(f"column named {usual[0]!r}", flag)
        return column

    def choose(self, stated: str | None, usual: tuple[str, ...]) -> str | None:
        """The column `stated` by header or number (``"none"`` for none), or one of the `usual`."""
        if stated is None:
            return self.find(*usual)
        if stated in self.columns:
            return stated
        if re.fullmatch(r"[1-9]\d{0,4}", stated) and int(stated) <= len(self.columns):
            return self.columns[int(stated) - 1]
        return None if stated.lower() == "none" else self.require(stated)

    def lacks(self, what: str, flag: str | None = None) -> InputError:
        """An error that says what is not there, and lists the columns that are."""
        listed = some((repr(column[:30]) for column in self.columns), 12)
        remedy, option = (f" Give {flag}.", flag.split()[0]) if flag else ("", None)
        return self.problem(f"there is no {what} among {listed}.{remedy}", option)

    def unit(self, column: str) -> str | None:
        """A column's unit in lower case, from the units row, its header or its cells."""
        unit = self.units.get(column) or names.parse_header(column).unit
        for position, cell in enumerate(self.frame[column].to_numpy()[:20]):
            if isinstance(cell, str) and cell[-1:].isalpha() and numbers.meanings(cell):
                typed = numbers.unit_after(cell)
                if typed and unit not in (None, typed):
                    raise self.error(position, f"{cell!r} is not in the header's {unit}.", column)
                return unit or typed
        return unit

    def text(self, column: str, *, missing: bool = False) -> np.ndarray:
        """A column as an array of `str`. An empty cell is an error unless `missing` allows it."""
        codes, texts = self._distinct(column)
        values = np.array(texts, dtype=object)[codes]
        self.refuse((values == "") & (not missing), _MISSING, column)
        return values

    def numbers(self, column: str, *, missing: bool = False, sentinels: bool = True) -> FloatArray:
        """A column as floats.

        With `missing`, blanks, ``-``, ``n/a``, and the `sentinels` -999 and -9999 give NaN. Without
        it, a cell that holds no number is an error, and -999 is a number.
        """
        cells, mark = self.frame[column], self.layout.decimal
        with self._cells_of(column):
            values = numbers.parse_numbers(cells, stated=mark, usual=self.decimal)
        if missing and sentinels:
            low = np.flatnonzero(values <= max(numbers.SENTINELS))
            values[low[np.isin(values[low], numbers.SENTINELS)]] = np.nan
        self.refuse(np.isnan(values) & (not missing), _MISSING, column)
        return values

    def in_units(
        self, column: str, units: Mapping[str, float], *, missing: bool = False
    ) -> FloatArray:
        """`numbers` times the factor of the unit that the column states, if it states one."""
        unit = re.sub(r"[\s^]", "", self.unit(column) or "").replace("³", "3")
        if unit and unit not in units:
            raise self.problem(f"{column!r} is in {unit!r}. Use one of {', '.join(units)}.")
        return self.numbers(column, missing=missing) * units.get(unit, 1.0)

    def times(self, column: str, *, missing: bool = False) -> np.ndarray:
        """A column as ``datetime64[ns]`` without a time zone, or as float day numbers.

        Numbers are days, or are converted to days from the unit in the header, unless they are
        plainly serial dates. With `missing`, an empty cell gives NaT or NaN.
        """
        values = self._times(column)
        self.refuse(pd.isna(values) & (not missing), _MISSING, column)
        return values

    def dates(self, texts: Sequence[str]) -> np.ndarray:
        """Some of the table's texts as dates in one order. A bad one raises a `CellError`."""
        usual = self.earlier.get("date order")
        dates, order = times.parse_dates(texts, self.layout.date_order, usual)
        if order:
            self.note(f"Dates were read with the {times.ORDER_NAMES[order]}.")
            why = "stated" if self.layout.date_order else "the dates read best that way"
            self.took("date order", order, why, "--date-order", times.ORDER_NAMES)
            if (mended := times.half_converted(texts, dates)) is not None:
                dates = mended
                self.warn(
                    "true dates are mixed with dates left as text, and a spreadsheet has swapped "
                    "the day and month of the true ones. They were swapped back; check them.",
                    "dates-swapped",
                )
        return dates

    def clock(self, column: str) -> np.ndarray | None:
        """A column of times of day as ``timedelta64``, or None if it holds something else."""
        codes, texts = self._distinct(column)
        spans = [dt.timedelta() if is_missing(text) else time_of_day(text) for text in texts]
        if not any(spans):
            return None
        self.refuse(pd.isna(spans)[codes], "{cell} is not a time of day.", column)
        return np.array(spans, dtype="m8[ns]")[codes]

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark that the file's numbers show, if they agree."""
        if self.typed:
            return None
        sample = self.frame.iloc[:: max(1, len(self) // 40), :40].to_numpy().ravel()
        shown = numbers.marks_shown(sample)
        if len(shown) == 1:
            return shown.pop()
        commas = any(isinstance(c, str) and "," in c and numbers.meanings(c) for c in sample)
        return "comma" if not shown and commas and self.delimiter == ";" else None

    def _times(self, column: str) -> np.ndarray:
        series = self.frame[column]
        if series.dtype.kind == "M":
            return series.dt.tz_localize(None).to_numpy("M8[ns]")
        codes, texts = self._distinct(column)
        sample = [text for text in texts[:50] if not is_missing(text)]
        dated = sum(spell(text) is not None for text in sample)
        counted = sum(spell(text) is None and bool(numbers.meanings(text)) for text in sample)
        if counted > dated or not sample:
            try:
                return self._numbered(column)
            except InputError:
                if not dated or any(re.fullmatch(r"\d{1,4}", text) for text in sample):
                    raise
        if len(texts) > 1000 and all(map(_ISO.fullmatch, texts)):
            dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
            if not dates.hasnans and dates.year.min() > 1700 and dates.year.max() < 2262:
                return dates.to_numpy("M8[ns]")[codes]
        with self._cells_of(column):
            return self.dates(texts)[codes]

    def _numbered(self, column: str) -> np.ndarray:
        values = self.numbers(column, missing=True)
        unit = self.unit(column) or names.unit_name(column.lower().removesuffix("s"))
        if unit != "day" and not names.is_one_of(column, names.DAY):
            dated = names.is_one_of(column, (*names.DATE, "epoch", "month", "decimal_year"))
            years = dated or unit == "year" or names.speaks_of_dates(column)
            if years and (digits := times.as_digits(values)):
                self.note(f"The numbers in column {column!r} were read as the digits of dates.")
                return replace(self, frame=self.frame.assign(**{column: digits}))._times(column)
            if converted := times.from_numbers(values, years=years):
                self.note(f"Column {column!r} was read as {converted[1]}.")
                return converted[0]
            cause = "{cell} is not a date. Write it as 2024-03-01."
            self.refuse((values > 1e5) & years, cause, column)
        if unit in times.DAYS and unit != "day":
            self.note(f"Column {column!r} was converted to days.")
            return values * times.DAYS[unit]
        return values

    @cached_property
    def _by_name(self) -> tuple[defaultdict[str, list[str]], ...]:
        whole, stems, cut = (defaultdict[str, list[str]](list) for _ in range(3))
        for column in self.columns:
            header = names.parse_header(re.sub(r" \(\d\)$", "", column))
            whole[header.key].append(column)
            stems[header.stem].append(column)
            if self.typed and len(column) == 10:
                cut[column.lower()].append(column)
        return whole, stems, cut

    def _distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        codes, cells = pd.factorize(self.frame[column].to_numpy(object), use_na_sentinel=False)
        return codes, [c.strip() if type(c) is str else as_text(c) for c in cells.tolist()]

    @contextmanager
    def _cells_of(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            position = int(np.argmax(self.text(column, missing=True) == error.text))
            raise self.error(position, str(error), column, error.option) from None
