"""Read the wells, pumping, readings and outlines of pumping tests, in metres and seconds."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.groundwater.inputs import headers
from geosettle.groundwater.inputs.units import RATE_UNITS, TIME_UNITS, factor, unit_name
from geosettle.groundwater.inputs.wide import columns_of_wells, stacked
from geosettle.io.cells import names, numbers
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.places import Given, coordinate_columns, locate, titled_crs
from geosettle.io.tables import FilePath, read_table
from geosettle.io.vectors import points_of, read_layer, shapes_of
from geosettle.jobs.keywords import Flag
from geosettle.jobs.options import Crs, DateOrder, DecimalMark, Encoding, SwapXy


@dataclass(frozen=True, kw_only=True)
class Reader:
    """Reading the files.

    It gathers their notes and warnings, and the `guesses` that the user should see.
    """

    crs: Crs = None
    time_unit: Annotated[str | None, Flag("For times whose header has none.", [*TIME_UNITS])] = None
    rate_unit: Annotated[str | None, Flag("For rates whose header has none.", [*RATE_UNITS])] = None
    encoding: Encoding = None
    decimal: DecimalMark = None
    date_order: DateOrder = None
    swap_xy: SwapXy = None
    guesses: list[str] = field(default_factory=list, init=False)
    _tables: list[Table] = field(default_factory=list, init=False, repr=False)

    @property
    def notes(self) -> list[str]:
        return [f"{table.source}: {note}" for table in self._tables for note in table.notes]

    @property
    def warnings(self) -> list[str]:
        return [warning for table in self._tables for warning in table.warnings]

    @names.knowing(headers.OWN)
    def wells(self, path: FilePath) -> Any:
        """``well, radius, casing_radius``, and a point or else a ``distance``."""
        table = self._read(path, "point")
        columns = {"well": _names(table, table.require(*headers.WELL))}
        for usual in (("radius", "well_radius"), ("casing_radius",)):
            if column := table.find(*usual):
                columns[usual[0]] = table.in_units(column, METRES, missing=True)
        if not self._on_map(table) and (distance := table.find(*headers.DISTANCE)):
            columns["distance"] = table.in_units(distance, METRES, missing=True)
            return _rows(table, columns)
        return _rows(table, columns, points_of(table, crs=self.crs))

    def polygons(self, path: FilePath) -> gpd.GeoDataFrame:
        """The domain or a zonation, with its column ``zone`` if it has one."""
        table = self._read(path, "polygon")
        shapes, column = shapes_of(table, crs=self.crs), table.find("zone", "zone_id", "zone_name")
        if len(shapes) != len(table):
            if column and len(set(table.text(column))) > 1:
                raise table.problem("give several zones as a layer, or in WKT.")
            return shapes
        return _rows(table, {"zone": table.text(column)} if column else {}, shapes)

    def fixed_heads(self, path: FilePath) -> gpd.GeoDataFrame:
        """Lines with ``head`` and ``head_end``. A table of vertices is one line, piece by piece."""
        table = self._read(path, "line")
        shapes = shapes_of(table, crs=self.crs, kind="line")
        columns = {
            name: table.in_units(column, METRES, missing=True)
            for name, usual in (("head", headers.HEAD), ("head_end", ("head_end", "end_head")))
            if (column := table.find(*usual))
        }
        if len(shapes) == len(table):
            return _rows(table, columns, shapes)
        if not columns:
            return shapes
        xy = shapes.get_coordinates().to_numpy()
        heads = table.in_units(table.require(*headers.HEAD), METRES)
        pieces = gpd.GeoSeries(shapely.linestrings(np.stack([xy[:-1], xy[1:]], 1)), crs=shapes.crs)
        return _rows(table.take(slice(-1)), {"head": heads[:-1], "head_end": heads[1:]}, pieces)

    @names.knowing(headers.OWN)
    def pumping(self, path: FilePath) -> pd.DataFrame:
        """``test, well, time, rate``."""
        table = self._read(path)
        wells = _names(table, table.require(*headers.WELL))
        rates = self._rates(table, _rate_column(table) or table.require("rate"), missing=False)
        return self._timed(table).assign(well=wells, rate=rates)

    @names.knowing(headers.OWN)
    def readings(self, path: FilePath, *, places: bool = False, rates: bool = False) -> Any:
        """``test, well, time``, and one of ``drawdown``, ``head`` and ``depth``, which may be NaN.

        With `places` and `rates`, any ``distance`` or ``position``, and any ``rate``, come too.
        The table may have a column for each well.
        """
        table = self._read(path)
        frame, well = self._timed(table), table.find(*headers.WELL)
        if rates and (rate := _rate_column(table)):
            frame["rate"] = self._rates(table, rate, missing=True)
        if well is None and (wide := columns_of_wells(table, _rate_column(table))):
            return stacked(table, frame, wide)
        found = ((name, table.find(*usual)) for name, usual in headers.QUANTITIES)
        quantity, column = next((pair for pair in found if pair[1]), ("", None))
        if column is None:
            raise table.lacks("column named 'drawdown', 'head' or 'depth to water'")
        frame[quantity] = table.in_units(column, METRES, missing=True)
        table.note(f"The {quantity}s are from the column {column!r}.")
        frame = self._placed(table, frame) if places else frame
        if places and well is None:
            frame["well"] = _named_by_place(table, frame)
        else:
            frame["well"] = _names(table, table.require(*headers.WELL))
        if (empty := frame[quantity].isna()).any():
            table.warn(f"no {quantity}, so left out: {list_rows(table.rows[empty])}.", "left-out")
        return frame

    def _read(self, path: FilePath, kind: str | None = None) -> Table:
        """A table, or the layer of a `kind` of geometry, which is kept for what it has to say."""
        stated = ("encoding", "decimal", "date_order", "swap_xy")
        layout = Layout(**{name: getattr(self, name) for name in stated})
        table = read_layer(path, kind, layout=layout) if kind else read_table(path, layout=layout)
        self._tables.append(table)
        return table

    def _on_map(self, table: Table) -> bool:
        return table.geometry is not None or coordinate_columns(table, self.crs) is not None

    def _placed(self, table: Table, frame: pd.DataFrame) -> pd.DataFrame:
        """With each row's ``position``, x + iy in ``attrs["crs"]``, or else any ``distance``."""
        if not self._on_map(table):
            if column := table.find(*headers.DISTANCE):
                frame["distance"] = table.in_units(column, METRES, missing=True)
            return frame
        crs = self.crs or titled_crs(table) or "local"
        places: Any = locate(table, Given(crs, strict=False))
        if self.crs is None and places.crs.is_engineering:
            guess = "Positions were taken as metres on a local grid; if not, give --crs."
            self.guesses.append(guess)
        frame.attrs["crs"] = places.crs
        return frame.assign(position=places.xy @ [1, 1j])

    def _rates(self, table: Table, column: str, *, missing: bool) -> FloatArray:
        ending = re.sub(f"^({'|'.join(names.keys(headers.RATE))})+", "", names.key(column))
        own = unit_name(table.unit(column) or "")
        if own not in RATE_UNITS and unit_name(ending) in RATE_UNITS:
            own = unit_name(ending)
        what = f"{table.source}: the column {column!r}"
        size = factor(what, own, self.rate_unit, RATE_UNITS, "--rate-unit")
        return size * table.numbers(column, missing=missing)

    def _timed(self, table: Table) -> pd.DataFrame:
        """Each row's time and any test. ``attrs`` has the `seconds` in the column's unit."""
        times, seconds = self._times(table)
        frame = _rows(table, {"time": times})
        if test := table.find(*headers.TEST):
            frame.insert(0, "test", _names(table, test))
        frame.attrs["seconds"] = seconds
        return frame

    def _times(self, table: Table) -> tuple[np.ndarray, float | None]:
        if date := table.find(*names.DATE):
            times, clock = table.times(date), table.find(*names.CLOCK)
            if times.dtype.kind != "M":
                raise table.problem(f"the column {date!r} holds no dates.")
            if clock is None:
                # A day's date beside the elapsed times is only a label.
                if (times != times.astype("M8[D]")).any() or not table.find(*headers.ELAPSED):
                    return times, None
            elif (of_day := table.clock(clock)) is not None:
                return times + of_day, None
        column = table.find(*headers.ELAPSED) or table.require("time")
        # A table gives elapsed times in days, and would take a long test's seconds for dates.
        first = table.text(column)[:5]
        if all(re.fullmatch(r"\d+:[0-5]\d:[0-5]\d", cell) for cell in first):
            return _stopwatch(table, column), None
        if not any(numbers.meanings(cell) or names.unit_name(cell.split()[-1]) for cell in first):
            times = table.times(column)
            if times.dtype.kind == "M":
                return times, None
        unit = table.unit(column) or names.unit_name(column) or ""
        what = f"{table.source}: the column {column!r}"
        seconds = factor(what, unit, self.time_unit, TIME_UNITS, "--time-unit")
        return seconds * table.numbers(column), seconds


def _stopwatch(table: Table, column: str) -> FloatArray:
    """Elapsed times written as hours:minutes:seconds."""
    spans = pd.to_timedelta(table.text(column), errors="coerce").total_seconds().to_numpy()
    table.refuse(np.isnan(spans), "{cell} is not hours:minutes:seconds.", column)
    if not names.is_one_of(column, headers.ELAPSED[:6]) and spans.min() > 3600:
        remedy = "Add a column 'date', or name it 'elapsed time'."
        raise table.problem(f"the column {column!r} seems to hold times of day. {remedy}")
    return spans


def _named_by_place(table: Table, frame: pd.DataFrame) -> Any:
    """Names for wells that have none. A place may stand on its first row alone."""
    if "distance" in frame:
        labels = frame["distance"].map("{:g} m".format, na_action="ignore")
    elif "position" in frame:
        labels = frame["position"].map("{0.real:.10g} {0.imag:.10g}".format, na_action="ignore")
    else:
        return "1"
    if pd.isna(labels.iloc[0]):
        raise table.error(0, "it has no distance or position.")
    return labels.ffill()


def _names(table: Table, column: str) -> np.ndarray:
    """Names that match between files, however each system composes its accents."""
    return np.array([unicodedata.normalize("NFC", name) for name in table.text(column)], object)


def _rate_column(table: Table) -> str | None:
    """The column of rates, whose header may spell its unit without a stroke: ``rate_m3_h``."""
    spelled = [f"{name}_{unit}" for name in headers.RATE for unit in [*RATE_UNITS, "m3/d"]]
    return table.find(*headers.RATE, *spelled)


def _rows(table: Table, columns: dict[str, Any], shapes: Any = None) -> Any:
    """A frame, or with `shapes` a layer, that knows its file and the numbers of its rows."""
    frame = pd.DataFrame(columns, index=table.rows)
    if shapes is not None:
        frame = gpd.GeoDataFrame(frame, geometry=shapes.geometry.values)
    frame.attrs["source"] = table.source
    return frame
