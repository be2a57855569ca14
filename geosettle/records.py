"""Time histories on one clock, and the alignment that puts them there."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.special import i0

from geosettle._types import FloatArray
from geosettle.errors import InputError

ACCELERATION = "m/s²"
MAX_VALUES = 100_000_000

_PER_SECOND_SQUARED = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_PER_SECOND_SQUARED |= {"ft": 0.3048, "in": 0.0254}
ACCELERATION_UNITS = {f"{length}/s2": size for length, size in _PER_SECOND_SQUARED.items()}
ACCELERATION_UNITS |= {"gal": 1e-2, "g": 9.80665, "mg": 9.80665e-3, "%g": 9.80665e-2}

_LOBES = 24
_KAISER = 8.0
# A slower record than this share of the fastest would throw away what the others measured.
_SLOWEST_SHARE = 1 / 20


def acceleration_factor(unit: str) -> float | None:
    """One `unit` in m/s², however it is spelled, or None if it is no unit of acceleration.

    >>> acceleration_factor("cm/sec^2"), acceleration_factor("kPa")
    (0.01, None)
    """
    text = unicodedata.normalize("NFKC", unit).lower().replace("sec", "s").replace("μ", "u")
    text = re.sub(r"[\s^*·]", "", text).replace("−", "-")
    return ACCELERATION_UNITS.get(
        re.sub(r"(/s/s|/ss|s-2|[_p]?s2)$", "/s2", text).replace("//", "/")
    )


def check_time_step(time_step: float) -> None:
    """Refuse a time step that is not a positive number of seconds."""
    if not 0 < time_step < math.inf:
        raise InputError(f"The time step must be positive, not {time_step:g}.")


@dataclass(frozen=True, eq=False)
class Records:
    """Channels sampled together.

    Attributes
    ----------
    names : one for each channel.
    time_step : seconds between samples.
    values : (samples, channels), NaN in a gap. Accelerations are in m/s².
    start : the time of the first sample in seconds, since 1970 in UTC if `dated`.
    units : each channel's unit, by default m/s². Strain and stress keep the one they came in.
    lon_lat : the positions that the files gave, by name.
    notes : what was assumed or changed on the way, for the user to check.
    hypocentre : the longitude, latitude and depth in km that the files gave.
    in_borehole : by name, whether a KiK-net channel is the borehole's or the surface's.
    """

    names: tuple[str, ...]
    time_step: float
    values: FloatArray
    start: float = 0.0
    dated: bool = False
    units: tuple[str, ...] = ()
    lon_lat: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    hypocentre: tuple[float, float, float] | None = None
    in_borehole: Mapping[str, bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = tuple(str(name) for name in self.names)
        values = np.array(self.values, dtype=np.float64)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or values.shape[1] != len(names) or not values.size:
            raise InputError(
                f"The values must have a row for each sample and {len(names)} columns, one for "
                f"each name, not the shape {values.shape}."
            )
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two records are named {twice[0]}.")
        check_time_step(self.time_step)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"Sample {row + 1} of {names[column]} is infinite.")
        values.flags.writeable = False
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "units", tuple(self.units) or (ACCELERATION,) * len(names))

    @property
    def times(self) -> FloatArray:
        """Seconds since the first sample."""
        return np.arange(len(self.values), dtype=np.float64) * self.time_step

    @property
    def end(self) -> float:
        """The time of the last sample, on the clock of `start`."""
        return self.start + (len(self.values) - 1) * self.time_step

    def clock(self, time: float) -> str:
        """A time on the clock of `start`, as text."""
        if not self.dated:
            return f"{time:g} s"
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def select(self, names: Sequence[str]) -> "Records":
        """These channels, in this order."""
        for name in names:
            if name not in self.names:
                raise InputError(f"No record is named {name}. There are {', '.join(self.names)}.")
        columns = [self.names.index(name) for name in names]
        units = tuple(self.units[column] for column in columns)
        return replace(self, names=tuple(names), values=self.values[:, columns], units=units)


def align(parts: Sequence[Records]) -> Records:
    """Put records of different rates and start times on one clock.

    The result runs from the first start to the last end, at the slowest rate. Faster records are
    low-pass filtered first, so that nothing is aliased. Parts that bear the same name are pieces of
    one channel, with a gap between them.
    """
    if not parts:
        raise InputError("There are no records.")
    _check_clocks(parts)
    slowest = max(parts, key=lambda part: part.time_step)
    step = slowest.time_step
    fastest = min(parts, key=lambda part: part.time_step)
    if fastest.time_step < _SLOWEST_SHARE * step:
        raise InputError(
            f"{slowest.names[0]} has {1 / step:g} samples a second and {fastest.names[0]} has "
            f"{1 / fastest.time_step:g}, which is too far apart to align. Leave one out, or check "
            "the unit of its times."
        )
    first, last = min(part.start for part in parts), max(part.end for part in parts)
    start = slowest.start - math.floor((slowest.start - first) / step + 1e-3) * step
    count = math.floor((last - start) / step + 1e-3) + 1
    units = {n: unit for part in parts for n, unit in zip(part.names, part.units, strict=True)}
    names = list(units)
    if count * len(names) > MAX_VALUES:
        raise InputError(
            f"The records run from {slowest.clock(first)} to {slowest.clock(last)}, which makes "
            f"more than {MAX_VALUES:,} values. Give one event at a time."
        )
    values = np.full((count, len(names)), np.nan)
    notes = [note for part in parts for note in part.notes]
    for part in parts:
        offset, ratio = (start - part.start) / part.time_step, step / part.time_step
        low = max(0, math.ceil(-offset / ratio - 1e-3))
        high = min(count, math.floor((len(part.values) - 1 - offset) / ratio + 1e-3) + 1)
        for name, series in zip(part.names, part.values.T, strict=True):
            piece = _resample(series, offset + ratio * np.arange(low, high), ratio)
            _merge(values[low:high, names.index(name)], piece, name)
        if abs(ratio - 1) > 1e-3:
            rates = f"from {1 / part.time_step:g} to {1 / step:g} samples a second"
            notes.append(f"{', '.join(part.names)}: resampled {rates}.")
    _check_overlap(values, names, parts)
    return Records(
        tuple(names),
        step,
        values,
        start,
        slowest.dated,
        tuple(units.values()),
        lon_lat={name: place for part in parts for name, place in part.lon_lat.items()},
        notes=tuple(dict.fromkeys(notes)),
        hypocentre=next((part.hypocentre for part in parts if part.hypocentre), None),
        in_borehole={name: deep for part in parts for name, deep in part.in_borehole.items()},
    )


def _check_clocks(parts: Sequence[Records]) -> None:
    named = {part.dated: part.names[0] for part in parts}
    if len(named) > 1:
        raise InputError(
            f"{named[True]} has dates and {named[False]} has only seconds, so they cannot be put "
            "on one clock. Give dates and times in both, or seconds from one origin in both."
        )


def _check_overlap(values: FloatArray, names: list[str], parts: Sequence[Records]) -> None:
    present = ~np.isnan(values)
    shared = present[present.sum(axis=1) > 1].any(axis=0)
    alive = present.any(axis=0)
    if alive.sum() > 1 and (lonely := alive & ~shared).any():
        name = names[int(np.argmax(lonely))]
        own = next(part for part in parts if name in part.names)
        other = next(part for part in parts if name not in part.names or len(part.names) > 1)
        raise InputError(
            f"{name} ({own.clock(own.start)} to {own.clock(own.end)}) shares no time with the "
            f"other records, such as {other.names[0]} ({other.clock(other.start)} to "
            f"{other.clock(other.end)}). Check its clock and time zone, or leave it out."
        )


def _merge(channel: FloatArray, piece: FloatArray, name: str) -> None:
    both = ~np.isnan(channel) & ~np.isnan(piece)
    if not np.allclose(channel[both], piece[both], rtol=1e-6, atol=0):
        raise InputError(
            f"Two records of {name} cover the same time with different values. Leave one out, "
            "or rename it."
        )
    np.copyto(channel, piece, where=~np.isnan(piece))


def _resample(series: FloatArray, at: FloatArray, ratio: float) -> FloatArray:
    """Values at fractional indices `ratio` apart, by a Kaiser-windowed sinc; NaN beside a gap."""
    nearest = np.rint(at).astype(np.intp).clip(0, len(series) - 1)
    if ratio < 1.001 and np.all(np.abs(at - nearest) < 2e-3):
        return series[nearest]
    known = ~np.isnan(series)
    if not known.any():
        return np.full(len(at), np.nan)
    # The filter's transition band must end, not begin, at the new Nyquist frequency.
    width = ratio / 0.9 if ratio > 1.001 else 1.0
    reach = math.ceil(_LOBES * width)
    index = np.arange(len(series))
    padded = np.pad(np.interp(index, index[known], series[known]), reach, mode="reflect")
    taps = np.arange(-reach, reach + 1)
    out = np.empty(len(at))
    for low in range(0, len(at), 4096):
        block = slice(low, low + 4096)
        # Clocks in a simple ratio repeat a few phases, and each needs its weights only once.
        phases, which = np.unique((at - nearest)[block].round(5), return_inverse=True)
        distance = taps - phases[:, None]
        weights = np.sinc(distance / width)
        weights *= i0(_KAISER * np.sqrt(1 - (distance / (reach + 1)) ** 2))
        weights /= weights.sum(axis=1, keepdims=True)
        out[block] = (padded[nearest[block, None] + taps + reach] * weights[which]).sum(axis=1)
    sides = np.array([np.floor(at + 2e-3), np.ceil(at - 2e-3)], dtype=np.intp)
    out[~known[sides.clip(0, len(series) - 1)].all(axis=0)] = np.nan
    return out
