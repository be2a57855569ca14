"""A series that drives the settlement, such as a head or a pumping rate."""

import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.tables import FilePath, read_table
from geosettle.settlement.readings.forms.long import read_times
from geosettle.settlement.readings.roles.columns import time_column

_LEVELS = names.words(
    """value head hydraulic_head water_level groundwater_level drawdown depth_to_water level 水位
    地下水位"""
)
_RATES = names.words("rate pumping_rate pumping discharge abstraction extraction q 揚水量")
_WELL = ("well", "well_id", "well_name", "piezometer", "borehole", "井戸")
_CALENDAR = (*names.DATE, *names.DAY, *names.TIME, *names.CLOCK)
_FLAG = "--driver-column"


@names.knowing(_LEVELS + _RATES + _WELL)
def read_driver(
    path: FilePath, column: str | None = None, *, layout: Layout | None = None
) -> pd.DataFrame:
    """Read a head, a pumping rate or any other series, for the `driver` of `geosettle.fit`.

    `column` names the column of values, or one well of a table that has several. A level runs
    straight from row to row. A rate holds until its well's next row, and wells' rates are added.

    Returns
    -------
    DataFrame
        ``time`` and ``value``, in order of time. ``attrs`` holds ``notes`` and ``warnings``.
    """
    table = read_table(path, layout=layout)
    if (when := time_column(table)) is None:
        raise table.lacks("column of dates or day numbers")
    well = table.find(*_WELL)
    if well and column in set(table.text(well)):
        table, column = table.take(table.text(well) == column), None
    column = table.choose(column, _LEVELS + _RATES) or _only_numbers(table, when, well)
    rows = pd.DataFrame(
        {
            "time": read_times(table, when),
            "well": table.text(well) if well else "",
            "value": table.numbers(column, missing=True),
        }
    )
    if (empty := rows["value"].isna()).any():
        table.warn(f"no {column!r}, so left out: {list_rows(table.rows[empty])}.", "left-out")
    if (rows := rows[~empty].drop_duplicates()).empty:
        raise table.problem(f"the column {column!r} has no values.")
    kept = table.take(rows.index.to_numpy())
    kept.refuse(rows["time"].isna().to_numpy(), "the time is missing.")
    repeated = rows.duplicated(["time", "well"]).to_numpy()
    kept.refuse(repeated, "an earlier row gives another value at this time.")
    by_well = rows.pivot(index="time", columns="well", values="value")
    if names.is_one_of(column, _RATES):
        series, manner = _held(by_well.ffill().sum(axis=1)), "each held until the next"
    elif by_well.shape[1] == 1:
        series, manner = by_well.iloc[:, 0], "joined by straight lines"
    else:
        listed = ", ".join(by_well.columns[:12])
        raise table.problem(f"it has the wells {listed}. Choose one with {_FLAG}.")
    table.note(f"The driver is {column!r} of {table.source}: {len(by_well):,} values, {manner}.")
    driver = pd.DataFrame({"time": series.index, "value": series.to_numpy()})
    driver.attrs = {"notes": table.notes, "warnings": table.warnings}
    return driver


def _only_numbers(table: Table, *taken: str | None) -> str:
    """The one column of numbers that is neither a time nor a name."""
    found = []
    for column in table.columns:
        if column not in taken and not names.is_one_of(column, _CALENDAR):
            try:
                found += [column] * bool(np.isfinite(table.numbers(column, missing=True)).any())
            except InputError:
                if len(table.columns) == 2:
                    raise
    if len(found) != 1:
        raise table.lacks("one column that is plainly the driver, such as 'head' or 'rate',", _FLAG)
    return found[0]


def _held(rates: pd.Series) -> pd.Series:
    """A staircase, as points to be joined by straight lines."""
    just_before = rates.index[1:] - (rates.index[1:] - rates.index[:-1]) / 1000
    return pd.concat([rates, pd.Series(rates.to_numpy()[:-1], just_before)]).sort_index()
