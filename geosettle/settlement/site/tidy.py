"""A table of readings in known types and in order, and the site's own word for a plate."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.geostat.frame import positions
from geosettle.timeline import tidy_times

_LARGEST_VALUE = 1e9


def retold(text: str, noun: str) -> str:
    """A sentence that speaks of plates, with the site's own word. Quotes and file names stay.

    >>> retold("Plates from 'plate' in plates.csv: one plate.", "point")
    "Points from 'plate' in plates.csv: one point."
    """
    pattern = r"(?<![-\w'/\\])([Pp])late(?=s?(?![-\w/\\]|\.\w))"
    return re.sub(pattern, lambda found: noun if found[1] == "p" else noun.capitalize(), text)


def tidy_readings(readings: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A copy with only the columns that count, in known types, sorted by plate and time."""
    if not isinstance(readings, gpd.GeoDataFrame) or readings.active_geometry_name is None:
        raise InputError("The readings must be a GeoDataFrame with a geometry column.")
    if missing := [name for name in ("point", "time", "settlement") if name not in readings]:
        raise InputError(f"The readings have no column {' or '.join(missing)}.")
    if readings.crs is None:
        raise InputError("The readings have no CRS. State one, or 'local' for a site grid.")
    readings = readings.reset_index(drop=True)
    if (unnamed := readings["point"].isna()).any():
        raise InputError(f"Row {np.argmax(unnamed) + 1} of the readings names no point.")
    columns = {
        "point": readings["point"].astype(str),
        "time": tidy_times(readings["time"], "readings"),
    }
    columns |= {
        name: numbers(readings[name], "readings")
        for name in ("settlement", "fill", "accuracy")
        if name in readings
    }
    if columns["settlement"].isna().all():
        raise InputError("There are no readings.")
    positions(readings, "readings")
    table = gpd.GeoDataFrame(columns, geometry=readings.geometry.values, crs=readings.crs)
    table = table.sort_values(["point", "time"], kind="stable", ignore_index=True)
    table.attrs = dict(readings.attrs)
    return table


def numbers(column: pd.Series, what: str) -> pd.Series:
    """A column as floats, NaN where it is empty."""
    values = pd.to_numeric(column, errors="coerce").astype(np.float64)
    if (bad := column.notna() & ~(values.abs() < _LARGEST_VALUE)).any():
        row = int(np.argmax(bad))
        raise InputError(
            f"Row {row + 1} of the {what}: {column.iloc[row]} is not a possible {column.name}."
        )
    return values
