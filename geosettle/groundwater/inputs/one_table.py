"""A test whose wells or pumping have no file: they are in the readings' table, or in options."""

from dataclasses import dataclass
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle.constants import METRES
from geosettle.dates import parse_when, spell
from geosettle.errors import InputError
from geosettle.geostat.frame import crs_text
from geosettle.groundwater.inputs import units
from geosettle.groundwater.inputs.files import Reader
from geosettle.groundwater.inputs.records import placed, refuse, source
from geosettle.jobs.keywords import Flag
from geosettle.jobs.options import POSITIVE, Number
from geosettle.notices import some

_PUMP = "pumped well"
_VALUES = ["drawdown", "head", "depth"]
# In metres: a well this near the pump is the pumped well, and no piezometer is farther than this.
_IN_THE_WELL, _FARTHEST = 0.5, 5000.0


@dataclass(frozen=True, kw_only=True)
class SingleTest:
    """One test in one table, in place of --pumping and --wells."""

    rate: Annotated[
        str | None, Flag("The steady rate, such as '788 m3/day' or '12 l/s'.", str, "RATE")
    ] = None
    start: Annotated[
        str | None, Flag("When the pump started. [default: time 0, or the first date]", str, "WHEN")
    ] = None
    stop: Annotated[
        str | None, Flag("When it stopped, such as '8 h'. Recovery follows.", str, "WHEN")
    ] = None
    distance: Annotated[
        str | None, Flag("Of the one well read, in m or as '820 ft'; 0 if pumped.", str, "R")
    ] = None
    pumped_well: Annotated[str | None, Flag("The well that is pumped.", str, "NAME")] = None
    pumped_at: Annotated[
        tuple[float, float] | None,
        Flag("Or its position. [default: 0 0 on a local grid]", Number(), "X Y"),
    ] = None
    well_radius: Annotated[
        float | None, Flag("The pumped well's radius, in m. [default: 0.1]", POSITIVE, "M")
    ] = None

    def tables(
        self, reader: Reader, wells: Any, pumping: pd.DataFrame | None, readings: pd.DataFrame
    ) -> tuple[Any, pd.DataFrame, pd.DataFrame]:
        """The three tables of `identify`, of which `wells` and `pumping` may be None so far."""
        if wells is None:
            wells = self._wells(readings)
        elif self.distance is not None:
            raise InputError("Give --distance or --wells, not both.")
        if pumping is None:
            if "test" in readings and readings["test"].nunique() > 1:
                raise InputError(f"{source(readings, '')}: it has several tests. Give --pumping.")
            readings = readings.drop(columns="test", errors="ignore")
            wells, name = self._with_pump(reader, wells, readings)
            pumping = self._pumping(reader, readings).assign(well=name)
        elif stated := [n for n, v in vars(self).items() if v is not None and n != "distance"]:
            flag = "--" + stated[0].replace("_", "-")
            raise InputError(f"{flag} is for a test without --pumping. Give one of the two.")
        elif "geometry" not in wells and pumping["well"].nunique() == 1:
            wells = _with(wells, pumping["well"].iloc[0], distance=0.0)
        if "geometry" not in wells:
            in_the_well = wells["distance"].between(0, _IN_THE_WELL)
            wells = wells.assign(distance=wells["distance"].mask(in_the_well, 0))
        return wells, pumping, readings.dropna(subset=readings.columns.intersection(_VALUES))

    def _wells(self, readings: pd.DataFrame) -> Any:
        """A row for each well, from the positions or distances beside the readings."""
        if self.distance is not None:
            if readings["well"].nunique() > 1 or {"distance", "position"} & set(readings):
                raise InputError(
                    "--distance is for a table of one well, with no distances or positions in it."
                )
            value, unit = units.amount(self.distance, "--distance", METRES)
            readings = readings.assign(distance=value * METRES[unit or "m"])
        if not (held := [name for name in ("position", "distance") if name in readings]):
            raise InputError(
                f"{source(readings, '')}: nothing tells where the wells are. Add a column "
                "'distance', or 'x' and 'y', or give --distance or --wells."
            )
        known = readings.dropna(subset=held[0]).drop_duplicates(["well", held[0]])
        refuse(known, "", known["well"].duplicated(), "well {well} is in two places.")
        refuse(readings, "", ~readings["well"].isin(known["well"]), "well {well} has no place.")
        wells = known[["well", held[0]]]
        return placed(wells, wells["position"], wells.attrs["crs"]) if "position" in held else wells

    def _with_pump(self, reader: Reader, wells: Any, readings: pd.DataFrame) -> tuple[Any, str]:
        """The wells with the pumped one among them, and its name."""
        name, on_map = self.pumped_well, "geometry" in wells
        rated = readings.dropna(subset="rate")["well"].unique() if "rate" in readings else []
        if name is None and on_map and not self.pumped_at and len(rated) == 1 < len(wells):
            name = rated[0]
        if not on_map:
            if self.pumped_at:
                raise InputError("--pumped-at needs the wells' positions, and these are distances.")
            near = wells["distance"].between(0, _IN_THE_WELL)
            name = name or next(iter(wells["well"][near]), _PUMP)
            wells = _with(wells, name, distance=0.0)
        elif self.pumped_at or name not in set(wells["well"]):
            pump = shapely.Point(self.pumped_at or (0, 0))
            away = shapely.distance(np.asarray(wells.geometry.values), pump)
            if not self.pumped_at:
                if name or crs_text(wells.crs) != "local" or away.min() > _FARTHEST:
                    raise InputError(
                        f"Name the pumped well with --pumped-well, as one of "
                        f"{some(wells['well'], 12)}, or place it with --pumped-at X Y."
                    )
                reader.guesses.append("The pump was taken to be at 0, 0; if not, give --pumped-at.")
            near = away < (1e-6 if wells.crs.is_geographic else _IN_THE_WELL)
            name = name or next(iter(wells["well"][near]), _PUMP)
            wells = _with(wells, name, geometry=pump)
        if self.well_radius is not None:
            others = wells.get("radius", np.nan)
            wells = wells.assign(radius=np.where(wells["well"] == name, self.well_radius, others))
        return wells, str(name)

    def _pumping(self, reader: Reader, readings: pd.DataFrame) -> pd.DataFrame:
        times, where = readings["time"], source(readings, "")
        start: Any = times.min() if times.dtype.kind == "M" else 0.0
        if self.start is not None:
            start = _when(self.start, "--start", 0.0, readings)
        elif times.dtype.kind == "M" and "rate" not in readings:
            reader.guesses.append(f"The pump was taken to start at {start}; if not, give --start.")
        if self.rate is not None:
            if "rate" in readings:
                raise InputError(f"{where}: it has a column of rates, so leave out --rate.")
            value, unit = units.amount(self.rate, "--rate", units.RATE_UNITS)
            size = units.factor("--rate", unit, reader.rate_unit, units.RATE_UNITS, "--rate-unit")
            changes = pd.Series([value * size], [start])
        elif "rate" in readings and readings["rate"].notna().any():
            changes = _changes(reader, readings, start)
        else:
            raise InputError("Give the rate, as in --rate '12 l/s', or a table with --pumping.")
        if self.stop is not None:
            if not (stop := _when(self.stop, "--stop", start, readings)) > changes.index[-1]:
                raise InputError(
                    f"--stop {self.stop} is not after the pump's start or last change."
                )
            changes[stop] = 0.0
        pumping = pd.DataFrame({"time": changes.index, "rate": changes.to_numpy()})
        pumping.index += 1
        pumping.attrs["source"] = "The rates"
        return pumping


def _with(wells: Any, name: str, **place: Any) -> Any:
    """The wells, with this one added if it is not among them."""
    if name in set(wells["well"]):
        return wells
    pump = pd.DataFrame({"well": [name], **{key: [value] for key, value in place.items()}})
    if "geometry" in place:
        pump = gpd.GeoDataFrame(pump, crs=wells.crs)
    pump.attrs = wells.attrs
    return pd.concat([wells, pump])


def _changes(reader: Reader, readings: pd.DataFrame, start: Any) -> pd.Series:
    """The rate from each time on, from a column of rates beside the readings."""
    rates = readings.groupby("time")["rate"].mean()
    if rates.notna().all():
        reader.guesses.append("Each rate was taken to hold up to its reading, from the one before.")
        rates = rates[rates.index > start]
        rates.index = pd.Index([start, *rates.index[:-1]])
    else:
        reader.guesses.append("Each rate was taken to hold from its reading, until the next rate.")
        rates = rates.dropna()
        if rates.index[0] == readings["time"][readings["time"] >= start].min():
            rates.index = pd.Index([start, *rates.index[1:]])
    return rates[rates.diff() != 0]


def _when(text: str, flag: str, origin: Any, readings: pd.DataFrame) -> Any:
    """A date, or a time on the readings' clock. Among dates, a duration counts from `origin`."""
    dated = readings["time"].dtype.kind == "M"
    if spell(text) and not text.replace(".", "").isdigit():
        if not dated:
            raise InputError(f"{flag} {text} is a date, and the readings have elapsed times.")
        return parse_when(text)
    if dated and not isinstance(origin, pd.Timestamp):
        raise InputError(f"{flag} {text}: the readings have dates, so write 2026-03-01T09:30.")
    value, unit = units.amount(text, flag, units.TIME_UNITS)
    if (size := units.TIME_UNITS.get(unit, readings.attrs["seconds"])) is None:
        raise InputError(f"{flag} {text}: add one of the units {', '.join(units.TIME_UNITS)}.")
    return origin + pd.Timedelta(seconds=value * size) if dated else value * size
