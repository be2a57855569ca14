"""A downhole array's table of sensors, and the events that its records make."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import constants

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.layout import Layout
from geosettle.io.seismic_formats import other_horizontal
from geosettle.io.tables import FilePath, Table, read_table, split_layer
from geosettle.jobs.accelerograms import RecordOptions
from geosettle.records import ACCELERATION, Records, acceleration_factor
from geosettle.site_response import Event, Motion, Sensor
from geosettle.site_response.column.motions import MAX_RECORDS
from geosettle.site_response.files.naming import named_for
from geosettle.site_response.files.profiles import table_warnings
from geosettle.site_response.orientation import turned_back

_PSF = constants.pound_force / constants.foot**2
_FACTORS = {
    "strain": {"m/m": 1.0, "strain": 1.0, "%": 1e-2, "mm/m": 1e-3, "microstrain": 1e-6},
    "stress": {"pa": 1.0, "kpa": 1e3, "kn/m2": 1e3, "mpa": 1e6, "psi": constants.psi, "psf": _PSF},
}
_LONG_SECONDS = 60.0
# Shares of the input's energy between which a long record is kept, and seconds either side.
_ENERGY, _MARGINS = (0.001, 0.995), (-3.0, 5.0)


@dataclass(frozen=True)
class Channel:
    """A sensor, the `unit` of a record that states none, and a `scale` such as -1 to reverse it."""

    sensor: Sensor
    unit: str = ""
    scale: float = 1.0


@dataclass(frozen=True)
class Array:
    """The channel that drives the column, as a "within" or "outcrop" motion, and the others."""

    source: Channel
    kind: str
    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Recording:
    """An input motion, the `event` if other sensors recorded it too, and notes for the user."""

    motion: Motion
    event: Event | None
    notes: tuple[str, ...]


def read_array(path: FilePath, *, layout: Layout | None = None) -> Array:
    """Read ``sensor`` and ``depth``, and any of ``quantity, input, unit, noise_sd, scale``."""
    table = read_table(path, layout=layout)
    if not 2 <= len(table) <= MAX_RECORDS:
        raise InputError(
            f"{table.source}: an array needs 2 to {MAX_RECORDS} sensors, the input among them."
        )
    names = list(table.text(table.require("sensor", "name", "station", "channel", "record", "id")))
    depth = table.require("depth", "sensor_depth", "z", "深さ", "深度")
    depths = table.in_units(depth, METRES, missing=True)
    quantities, kinds = _words(table, "quantity", "type"), _words(table, "input")
    units = _words(table, "unit", "units")
    noises, scales = _numbers(table, "noise_sd", 0.0), _numbers(table, "scale", 1.0)
    channels = []
    for row, name in enumerate(names):
        if name in names[:row]:
            raise table.error(row, f"{name!r} is listed twice.")
        if kinds[row] not in ("", "no", "within", "outcrop"):
            raise table.error(row, "'input' must be within or outcrop on one row, or else empty.")
        quantity = quantities[row].removeprefix("shear").strip(" _") or "acceleration"
        quantity = "acceleration" if quantity.startswith("acc") else quantity
        try:
            sensor = Sensor(name, 0.0 if kinds[row] == "outcrop" else depths[row].item(), quantity)
            channels.append(_channel(sensor, units[row], noises[row], scales[row]))
        except InputError as error:
            raise table.error(row, str(error)) from None
    row = _input_row(table, [channel.sensor for channel in channels], kinds)
    kind = "outcrop" if kinds[row] == "outcrop" else "within"
    return Array(channels.pop(row), kind, tuple(channels), tuple(table_warnings(table)))


def _words(table: Table, *usual: str) -> list[str]:
    column = table.find(*usual)
    texts = table.text(column, missing=True) if column else [""] * len(table)
    return ["" if text == "-" else text.casefold() for text in texts]


def _numbers(table: Table, name: str, usual: float) -> list[float]:
    if (column := table.find(name)) is None:
        return [usual] * len(table)
    return np.nan_to_num(table.numbers(column, missing=True), nan=usual).tolist()


def _channel(sensor: Sensor, unit: str, noise_sd: float, scale: float) -> Channel:
    if scale == 0:
        raise InputError("a scale of 0 leaves no record. Leave the row out.")
    if noise_sd and not unit:
        raise InputError("a noise_sd needs its unit in the column 'unit'.")
    noise_sd *= _factor(sensor, unit) if unit else 1
    return Channel(replace(sensor, noise_sd=noise_sd), unit, scale)


def _factor(sensor: Sensor, unit: str) -> float:
    if sensor.quantity == "acceleration":
        factor, known = acceleration_factor(unit), "m/s2, gal or g"
    else:
        units = _FACTORS[sensor.quantity]
        spelled = unit.casefold().replace("²", "2").replace("μ", "micro")
        factor, known = units.get(spelled.replace("ustr", "microstr")), ", ".join(units)
    if factor is None:
        found = f"{unit!r} is not a unit" if unit else "there is no unit"
        raise InputError(
            f"{found} of {sensor.quantity} for {sensor.name!r}. In the sensors' table, check its "
            f"'quantity' and give its 'unit': {known}."
        )
    return factor


def _input_row(table: Table, sensors: list[Sensor], kinds: list[str]) -> int:
    rows = [row for row, kind in enumerate(kinds) if kind in ("within", "outcrop")]
    if not rows:
        depths = [s.depth if s.quantity == "acceleration" else -1 for s in sensors]
        rows = [row for row, depth in enumerate(depths) if depth == max(depths)]
    if len(rows) > 1:
        cause = "two sensors could be the input. Write within or outcrop under 'input' for one."
        raise table.error(rows[1], cause)
    row, source = rows[0], sensors[rows[0]]
    if source.quantity != "acceleration":
        raise table.error(row, "the input must be an accelerometer.")
    for other, sensor in enumerate(sensors):
        if kinds[row] != "outcrop" and other != row and sensor.depth >= source.depth:
            raise table.error(other, f"a sensor must lie above the input, {source.name!r}.")
    return row


def read_event(paths: Sequence[FilePath], array: Array, reading: RecordOptions) -> Recording:
    """One earthquake to fit. A long record is cut to its strong part, which saves much time."""
    try:
        records = _read(paths, array, reading)
        recording = _recording(records, array, trim=True)
        if recording.event is None:
            raise InputError(
                f"no sensor but the input has a record. The records are {', '.join(records.names)}."
            )
    except InputError as error:
        raise _located(error, paths) from None
    fitted = {sensor.name for sensor in recording.event.sensors} | {array.source.sensor.name}
    listed = [channel.sensor.name for channel in array.channels]
    notes = [f"{name!r} has no record, and was left out." for name in listed if name not in fitted]
    if unused := [name for name in records.names if name not in fitted and name not in listed]:
        notes.append(f"Not in the sensors' table, and left out: {', '.join(unused)}.")
    return replace(recording, notes=(*recording.notes, *(f"{paths[0]}: {n}" for n in notes)))


def read_scenario(
    paths: Sequence[FilePath], array: Array | None, kind: str | None, reading: RecordOptions
) -> Recording:
    """An earthquake to predict: the array's input channel, or else a lone record on outcrop."""
    try:
        records = _read(paths, array, reading)
        if array and array.source.sensor.name in records.names:
            return _recording(records, replace(array, kind=kind or array.kind), trim=False)
        if len(records.names) > 1:
            named = f", or one named {array.source.sensor.name!r}" if array else ""
            raise InputError(
                f"it holds {', '.join(records.names)}. To predict, give a single record{named}."
            )
        lone = Channel(Sensor(records.names[0], array.source.sensor.depth if array else 0.0))
        return _recording(records, Array(lone, kind or "outcrop", ()), trim=False)
    except InputError as error:
        raise _located(error, paths) from None


def _located(error: InputError, paths: Sequence[FilePath]) -> InputError:
    named = any(split_layer(path)[0].name in str(error) for path in paths)
    return error if named else InputError(f"{paths[0]}: {error}")


def _read(paths: Sequence[FilePath], array: Array | None, reading: RecordOptions) -> Records:
    """Named for the sensors, and turned to one azimuth if the files hold both horizontals."""
    channels = [array.source, *array.channels] if array else []
    soil = [c.sensor.name for c in channels if c.sensor.quantity != "acceleration"]
    units = {acceleration_factor(c.unit): c.unit for c in channels if c.sensor.name not in soil}
    units.pop(None, None)
    if len(units) > 1 and reading.unit is None:
        raise InputError(
            "the accelerometers have different units. Put each in its record's header, as in "
            "'top (gal)', and give --unit for any that has none."
        )
    reading = replace(reading, unit=reading.unit or next(iter(units.values()), None))
    scales = {channel.sensor: channel.scale for channel in channels}
    records = named_for(reading.read(paths, soil), list(scales))
    if array and (across := reading.component and other_horizontal(reading.component)):
        with suppress(InputError):  # The files may hold only the one.
            others = replace(reading, component=across).read(paths, soil)
            return turned_back(records, named_for(others, list(scales)), scales)
    return records


def _series(records: Records, channel: Channel) -> FloatArray:
    sensor = channel.sensor
    one = records.select([sensor.name])
    if one.units[0] == ACCELERATION and sensor.quantity != "acceleration":
        raise InputError(f"{sensor.name!r} is a {sensor.quantity}, which only a table can hold.")
    return one.values[:, 0] * _factor(sensor, one.units[0] or channel.unit) * channel.scale


def _recording(records: Records, array: Array, *, trim: bool) -> Recording:
    source, kind = array.source, array.kind
    acceleration, notes = _series(records, source), list(records.notes)
    known = np.flatnonzero(~np.isnan(acceleration))
    if not len(known):
        raise InputError(f"the input, {source.sensor.name!r}, has no samples.")
    first, last, step = known[0], known[-1] + 1, records.time_step
    if trim and (last - first) * step > _LONG_SECONDS:
        energy = np.nancumsum((acceleration - np.nanmean(acceleration)) ** 2)
        ends = np.searchsorted(energy, energy[-1] * np.array(_ENERGY)) + np.array(_MARGINS) / step
        first, last = np.clip(np.rint(ends), first, last).astype(int)
        notes.append(f"Fitted the strong motion only, from {first * step:g} to {last * step:g} s.")
    if (gaps := np.isnan(acceleration[first:last])).any():
        when = records.clock(records.start + (first + gaps.argmax()) * step)
        raise InputError(f"the input, {source.sensor.name!r}, has a gap at {when}. Fill or cut it.")
    depth = source.sensor.depth if kind == "within" and source.sensor.depth else None
    motion = Motion(acceleration[first:last], step, kind=kind, depth=depth)
    present = [c for c in array.channels if c.sensor.name in records.names]
    rows = {channel.sensor: _series(records, channel)[first:last] for channel in present}
    rows = {sensor: row for sensor, row in rows.items() if not np.isnan(row).all()}
    event = Event(motion, tuple(rows), np.array(list(rows.values()))) if rows else None
    return Recording(motion, event, tuple(notes))
