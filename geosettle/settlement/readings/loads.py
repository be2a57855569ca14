"""The history of loading: the height of fill from each time on, by itself or beside readings."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.tables import FilePath, read_tables
from geosettle.io.vectors import read_layer, shapes_of
from geosettle.notices import Notice
from geosettle.settlement.readings.forms import by_date, by_plate
from geosettle.settlement.readings.forms.long import read_times
from geosettle.settlement.readings.forms.records import RawReadings, list_names, records_frame
from geosettle.settlement.readings.forms.values import measured, unit_of
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.columns import cell_kinds, point_column, time_column

_FILL = (*words.FILL, "total_fill", "total_height", "height", "thickness", "surcharge", "load", "h")
_HEIGHTS = (*words.FILL, *names.words("fill_heights fills filling fill_log fill_record loads"))
_HEIGHT = re.compile("(?i)height|thick|höhe|hauteur|altura|altezza|hoogte|dikte|высот|高|厚")
_START = ("start", "start_date", "start_day", "from", "since", "placed")
# A column such as `id` or `name` labels the stage, and does not name a plate.
_POINT = words.PLATE[: words.PLATE.index("name")]


@names.knowing(words.OWN)
def read_loads(
    path: FilePath, *, crs: Any = None, layout: Layout | None = None
) -> pd.DataFrame | gpd.GeoDataFrame:
    """Read stages of fill for the whole site, by plate or by polygon.

    The table may also have a column a date or a plate, as the readings may. Of a workbook, the
    sheet that speaks of fill is read.

    Returns
    -------
    DataFrame
        ``time`` and ``fill``, the total height from that time on, in order of time. It has
        ``point`` if the file names plates, and is a GeoDataFrame if the file has polygons.
        ``attrs`` holds ``unit``, ``source``, ``notes`` and ``warnings``.
    """
    tables = read_tables(path, layout=layout, blocks=True)
    named = [table for table in tables if tables[1:] and not table.typed and holds_fill(table)]
    return _loads(named[0] if named else read_layer(path, "polygon", layout=layout), crs)


@names.knowing(words.OWN)
def read_scenarios(path: FilePath) -> pd.DataFrame:
    """Named plans of fill, row for row: `scenario`, `zone` (empty for all), `time` and `fill`."""
    table = read_layer(path, "polygon")
    name = table.require("scenario", "plan", "option", "case", "name")
    zone = table.find("zone", "area", "polygon")
    plans = _stages(table)[0]
    plans.insert(0, "scenario", table.text(name))
    plans.insert(1, "zone", table.text(zone, missing=True) if zone else "")
    plans.attrs["warnings"] = table.warnings
    return plans


def holds_fill(table: Table) -> bool:
    """Whether a sheet says that it holds the heights of the fill that was built."""
    texts = [table.name, table.file, *table.title_cells[:3]]
    said = [words.tags(text) - ({"level"} if _HEIGHT.search(text) else set()) for text in texts]
    # Levels, pressures, single lifts and plans are not heights, and a project's name is no sign.
    other = words.MEASURES - {"total", "value"} | {"design", "other", "horizontal"}
    if frozenset().union(said[0], *(tags for tags in said if "fill" in tags)) & other:
        return False
    titled = any("fill" in words.tags(text) and _HEIGHT.search(text) for text in texts)
    return titled or any(names.is_one_of(text, _HEIGHTS) for text in texts + table.columns)


def with_fill(
    records: RawReadings, read: Sequence[Table], sheets: Sequence[Table], log: Table
) -> tuple[RawReadings, list[Table]]:
    """The records with the fill of the tables `read` or else of `sheets`, and the sheets used."""
    frame = records.frame
    if "fill" in frame or log.layout.fill_column == "none":
        return records, []
    found: dict[Table, pd.DataFrame] = {}
    for table in read if records.wide else ():
        with suppress(InputError):
            if heights := _wide_heights(table.aside(), labelled=True):
                found[table] = _loads(heights)
    for table in () if found else sheets:
        try:
            # The flags that name the readings' columns do not apply to it.
            layout = Layout(date_order=table.layout.date_order, decimal=table.layout.decimal)
            found[table] = _loads(replace(table.aside(), layout=layout))
        except InputError as error:
            unused = f"The heights of fill were not used. {error}"
            log.tell(Notice("fill-unused", "warning", unused, option="--loads"))
    own = frame["point"].unique()
    # A plate's name may still end a caption, as in "Plate A1".
    spelled = {names.loose(name.rpartition(" ")[2]): name for name in own}
    spelled |= {names.loose(name): name for name in own}
    parts = {}
    for table, stages in found.items():
        if "point" in stages:
            stages = stages.assign(point=stages["point"].map(names.loose).map(spelled)).dropna()
        elif len(found) == 1 and "geometry" not in stages:
            stages = stages.assign(point="")
        if "point" in stages and len(stages) and stages["time"].dtype == frame["time"].dtype:
            parts[table] = stages
    if not parts:
        return records, []
    stages = pd.concat(parts.values()).drop_duplicates(["point", "time"])
    frame = frame.merge(stages, "outer", ["point", "time"], sort=False)
    frame = frame.fillna({"source": records.frame["source"].iloc[0], "row": 0})
    frame = frame.astype({"row": int}).sort_values(["source", "row"], kind="stable")
    if "level" in frame:
        frame["level"] = frame["level"].eq(True)
    said = list_names([table.name for table in parts])
    log.note(
        f"Heights of fill are from {said}. To leave them out, give --fill-column none.",
        option="--fill-column",
    )
    log.roles["fill"] = {"role": "fill", "chosen": said, "why": "it speaks of fill"}
    log.roles["fill"] |= {"candidates": ["none"], "flag": "--fill-column"}
    return replace(records, frame=frame.reset_index(drop=True)), list(parts)


def _wide_heights(table: Table, *, labelled: bool = False) -> Table | None:
    """A table with a column a date or a plate as one with a row a height, or None if it is not.

    If it must be `labelled`, only columns that are called fill count, as beside the readings.
    """
    when, dated = time_column(table, ask=False), by_date.time_headers(table)
    groups: Mapping[str, Mapping[str, Any]] = dated
    # Beside a column of times and none of names, S1 and S2 are plates, and not s on days 1 and 2.
    coded = all(names.parse_header(label).stem == "s" for label in dated)
    nameless = when and "text" not in cell_kinds(table, when) and not point_column(table, ask=False)
    if when and ((coded and nameless) or max(map(len, dated.values()), default=0) < 2):
        dated, groups = {}, by_plate.plate_groups(table, when)
    own = [own for label, own in groups.items() if names.is_one_of(label, words.FILL)]
    if not labelled and not any(names.is_one_of(column, _FILL) for column in table.columns):
        own = own or list(groups.values())
    if len(columns := max(own, key=len, default={})) < 2:
        return None
    heights, keys = measured(table, list(columns)), list(columns.values())
    if not dated:
        plates, times = np.array(keys, dtype=object)[:, None], read_times(table, str(when))
    elif point := by_date.names_column(table, set(table.columns) - set(columns)):
        plates, times = table.text(point, missing=True), by_date.header_times(table, keys)[:, None]
    else:
        raise table.lacks("column of plates' names")
    frame = records_frame(table, None, point=plates, time=times, fill=heights).set_index("row")
    frame = frame.loc[frame["fill"].notna() & (frame["point"] != ""), ["point", "time", "fill"]]
    units = {"fill": unit} if (unit := unit_of(table, list(columns))[0]) else {}
    return replace(table, frame=frame, geometry=None, units=units, layout=Layout())


def _loads(table: Table, crs: Any = None) -> pd.DataFrame | gpd.GeoDataFrame:
    """The stages of fill in a table of any form, as `read_loads` gives them."""
    table = _wide_heights(table) or table
    loads, height = _stages(table)
    place = np.zeros(len(table), dtype=object)
    point = table.choose(table.layout.point_column, _POINT)
    shaped = table.geometry is not None or table.find(*names.WKT)
    at_points = table.geometry is not None and (table.geometry.geom_type == "Point").all()
    if point and (at_points or not shaped):
        place = table.text(point)
        loads.insert(0, "point", place.astype(str))
    elif shaped:
        shapes = shapes_of(table, crs=crs).geometry
        loads, place = gpd.GeoDataFrame(loads, geometry=shapes), shapes.to_wkb().to_numpy()
    stages = pd.DataFrame(loads[["time", "fill"]]).assign(place=place).drop_duplicates()
    if (clash := stages.duplicated(["place", "time"])).any():
        cause = "an earlier row gives another height for the same place and time."
        raise table.error(int(clash.idxmax()), cause)
    loads = loads.loc[stages.index].sort_values("time", kind="stable", ignore_index=True)
    loads.attrs = {"unit": table.unit(height), "source": table.source}
    loads.attrs |= {"notes": table.notes, "warnings": table.warnings}
    return loads


def _stages(table: Table) -> tuple[pd.DataFrame, str]:
    """A table's `time` and `fill`, and the header of the latter."""
    when = time_column(table) or table.find(*_START)
    if when is None:
        raise table.lacks("column of dates or day numbers")
    height = table.choose(table.layout.fill_column, _FILL) or table.require(*_FILL)
    fill, times = table.numbers(height), read_times(table, when)
    table.refuse(pd.isna(times), "the time is missing.", when)
    cause = "it is negative. Give the total height of fill from that time, not the change."
    table.refuse(fill < 0, cause, height)
    return pd.DataFrame({"time": times, "fill": fill}), height
