"""The user's tables of wells, pumping and readings, checked and sorted into tests."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.groundwater.flow.stepping import Experiment, Schedule, Steps
from geosettle.notices import some

MAX_TESTS = 20
MAX_WELLS = 100
MAX_WELLS_READ = 40
MAX_READINGS = 1_000_000
MAX_RATE = 10.0


def source(frame: pd.DataFrame, what: str) -> str:
    """The file that a table came from, or else what it holds."""
    return frame.attrs.get("source") or f"The {what}"


def refuse(frame: pd.DataFrame, what: str, bad: Any, cause: str) -> None:
    """Raise for the first row where `bad` holds. `cause` may name its `{well}` and `{test}`."""
    if np.any(bad):
        first = int(np.argmax(np.asarray(bad)))
        names = {key: repr(str(frame[key].iloc[first])) for key in ("well", "test") if key in frame}
        cause = cause.format(**names)
        raise InputError(f"{source(frame, what)}, row {frame.index[first]}: {cause}")


def numbers(frame: pd.DataFrame, what: str, column: str) -> FloatArray:
    """A column in which a value may be missing, as may the column."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    refuse(frame, what, ~np.isfinite(values) & frame[column].notna(), f"{column} is not a number.")
    return values


def placed(wells: pd.DataFrame, positions: Any, crs: Any) -> gpd.GeoDataFrame:
    """The table as a layer of points at x + iy, which still knows its source."""
    points = gpd.points_from_xy(np.real(positions), np.imag(positions))
    layer = gpd.GeoDataFrame(wells, geometry=points, crs=crs)
    layer.attrs = wells.attrs
    return layer


@dataclass(frozen=True)
class PumpingRecords:
    """The wells in use, and tables whose `time` is in seconds since their test's pumping began.

    `quantity` is ``"head"`` or ``"drawdown"``, the column of `readings` that holds the values.
    """

    wells: gpd.GeoDataFrame
    pumping: pd.DataFrame
    readings: pd.DataFrame
    quantity: str
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, wells: gpd.GeoDataFrame, pumping: pd.DataFrame, readings: pd.DataFrame
    ) -> "PumpingRecords":
        """Check the tables, each by itself and against the others."""
        quantity = next((name for name in ("drawdown", "depth") if name in readings), "head")
        if len(readings) > MAX_READINGS:
            raise InputError(f"More than {MAX_READINGS:,} readings are too many. Thin them out.")
        if ("test" in pumping) != ("test" in readings):
            raise InputError(
                "Give the column 'test' in both the pumping and the readings, or none."
            )
        wells = _named(wells, "wells", ["well"])
        refuse(wells, "wells", wells["well"].duplicated(), "well {well} is listed twice.")
        pumping = _checked(pumping, "pumping", "rate", wells)
        readings = _checked(readings, "readings", quantity, wells)
        _check_pumping(pumping, readings)
        if (pumping["time"].dtype.kind == "M") != (readings["time"].dtype.kind == "M"):
            raise InputError("Give the pumping and the readings both dates, or both elapsed times.")
        begins = pumping[pumping["rate"] != 0].groupby("test")["time"].min()
        idle = ~readings["test"].isin(begins.index)
        refuse(readings, "readings", idle, "no well is pumped in test {test}.")
        for frame in (pumping, readings):
            frame["time"] = _seconds(frame["time"] - frame["test"].map(begins))
        last = readings.groupby("test")["time"].transform("max")
        cause = "test {test} has no reading after its pumping starts. Check both clocks."
        refuse(readings, "readings", last <= 0, cause)
        if quantity == "depth":
            quantity, depth = "drawdown", readings["depth"].to_numpy()
            rest = _at_rest(readings, depth)
            cause = "well {well} has no depth at or before the start of pumping. Add that row."
            refuse(readings, "readings", np.isnan(rest), cause)
            readings = readings.drop(columns="depth").assign(drawdown=depth - rest)
        if quantity == "drawdown":
            peak = readings["drawdown"].abs().groupby(readings["well"].to_numpy()).transform("max")
            before = (readings["time"] <= 0).to_numpy()
            far = before & (readings["drawdown"].abs() > peak / 2).to_numpy()
            if far.sum() > before.sum() / 2:
                cause = (
                    "well {well} has a large drawdown before pumping. If these are levels or "
                    "depths, head them 'head' or 'depth to water'. Else check the pump's start."
                )
                refuse(readings, "readings", far, cause)
        used = wells["well"].isin([*pumping["well"], *readings["well"].unique()])
        if used.sum() > MAX_WELLS:
            raise InputError(f"{used.sum():,} wells are too many: the limit is {MAX_WELLS}.")
        unused = some(wells["well"][~used], 12)
        notes = (f"Neither pumped nor read, and left out: {unused}.",) if unused else ()
        return cls(wells[used], pumping[pumping["time"] >= 0], readings, quantity, notes)

    @property
    def tests(self) -> list[str]:
        """The names of the tests, in the order of the pumping table."""
        return list(self.pumping["test"].unique())

    def at_rest(self, values: FloatArray) -> FloatArray:
        """For each reading, the mean of its well's `values` before that test, or NaN if none."""
        return _at_rest(self.readings, values)

    def rough_drawdown(self, level: float | None = None) -> FloatArray:
        """The drawdowns. Heads count from `level`, or from each well's at rest, or its first."""
        values = self.readings[self.quantity].to_numpy()
        if self.quantity == "drawdown":
            return values
        if level is not None:
            return level - values
        first = self.readings.groupby(["test", "well"])["time"].transform("min").clip(lower=0)
        return _at_rest(self.readings.assign(time=self.readings["time"] - first), values) - values

    def schedule(self, test: str, node: dict[str, int]) -> Schedule:
        """One test's pumping, given each well's node."""
        pumping = self.pumping[self.pumping["test"] == test]
        rates = pumping.pivot(index="time", columns="well", values="rate").ffill().fillna(0.0)
        rates = rates.loc[:, rates.any()].T.groupby(node).sum().T
        return Schedule(rates.columns.to_numpy(np.intp), rates.index.to_numpy(), rates.to_numpy())

    def experiment(self, test: str, node: dict[str, int], change: FloatArray | None) -> Experiment:
        """One test, given each reading's `change` of head if that is used."""
        schedule = self.schedule(test, node)
        rows = (self.readings["test"] == test).to_numpy()
        readings = self.readings[rows]
        times = np.maximum(readings["time"].to_numpy(), 0)
        values = readings["head"].to_numpy() if change is None else change[rows]
        try:
            if readings["well"].nunique() > MAX_WELLS_READ:
                raise InputError(f"at most {MAX_WELLS_READ} wells can be read in one test.")
            made = Experiment.of(
                test,
                Steps.plan(schedule, times),
                (readings["well"].map(node).to_numpy(np.intp), times, values),
                relative=change is not None,
            )
            if not made.response:
                raise InputError("no well shows any response.")
            signs = np.unique(np.sign(schedule.rates[schedule.rates != 0]))
            if change is not None and len(signs) == 1 and signs[0] * values.sum() > 0:
                raise InputError(
                    "the water moves against the pumping. A rate is positive for pumping out, "
                    "a drawdown is positive downward, and a head is a level, not a depth."
                )
        except InputError as error:
            raise InputError(f"Test {test}: {error}") from None
        return made


def _at_rest(readings: pd.DataFrame, values: FloatArray) -> FloatArray:
    before = pd.Series(np.where(readings["time"] <= 0, values, np.nan))
    keys = [readings[key].to_numpy() for key in ("test", "well")]
    return before.groupby(keys).transform("mean").to_numpy()


def _named(frame: Any, what: str, columns: list[str]) -> Any:
    for column in columns:
        if column not in frame:
            raise InputError(f"{source(frame, what)}: there is no column {column!r}.")
        refuse(frame, what, frame[column].isna(), f"the {column} is missing.")
    if frame.empty:
        raise InputError(f"{source(frame, what)}: there are no rows.")
    return frame.assign(well=frame["well"].astype(str))


def _checked(frame: pd.DataFrame, what: str, value: str, wells: pd.DataFrame) -> pd.DataFrame:
    frame = frame if "test" in frame else frame.assign(test="1")
    columns = ["test", "well", "time", value]
    frame = _named(frame, what, columns)[columns]
    frame["test"], frame[value] = frame["test"].astype(str), numbers(frame, what, value)
    if frame["time"].dtype.kind == "m":
        frame["time"] = _seconds(frame["time"])
    elif frame["time"].dtype.kind == "M":
        frame["time"] = pd.to_datetime(frame["time"], utc=True)
    else:
        frame["time"] = numbers(frame, what, "time")
    known = some(wells["well"], 12).replace("{", "{{").replace("}", "}}")
    cause = f"well {{well}} is not among the wells: {known}."
    refuse(frame, what, ~frame["well"].isin(wells["well"]), cause)
    return frame


def _check_pumping(pumping: pd.DataFrame, readings: pd.DataFrame) -> None:
    if pumping["test"].nunique() > MAX_TESTS:
        raise InputError(f"{source(pumping, 'pumping')}: at most {MAX_TESTS} tests can be used.")
    excessive = pumping["rate"].abs() > MAX_RATE
    for bad, cause in [
        (pumping.duplicated(["test", "well", "time"]), "well {well} has two rates at this time."),
        (excessive, f"no well yields over {MAX_RATE:g} m³/s. Check the unit."),
        (~pumping["test"].isin(readings["test"]), "test {test} has no readings."),
    ]:
        refuse(pumping, "pumping", bad, cause)


def _seconds(elapsed: pd.Series) -> pd.Series:
    # Rounded, so that a time is the same whatever unit it came in.
    return (elapsed.dt.total_seconds() if elapsed.dtype.kind == "m" else elapsed).round(6)
