"""Faults of instruments that would spoil an estimate: dead channels, offsets and wrong units."""

from dataclasses import replace

import numpy as np

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.records import ACCELERATION, Records

_FLAT_SECONDS = 2.0
_ODD, _IMPOSSIBLE = 4.0, 50.0


def screen(records: Records) -> tuple[Records, list[str]]:
    """The records that can be used, and a sentence on each thing that was found."""
    for name, unit in zip(records.names, records.units, strict=True):
        if unit != ACCELERATION:
            raise InputError(f"The record {name} is not an acceleration ({unit or 'no unit'}).")
    moves = np.fmax.reduce(records.values) > np.fmin.reduce(records.values)
    if not moves.any():
        raise InputError("No record shows any motion.")
    named = list(zip(records.names, moves, strict=True))
    found = [f"{name} shows no motion, and was left out." for name, alive in named if not alive]
    records = records.select([name for name, alive in named if alive])

    values = records.values.copy()
    motion = np.nan_to_num(values - np.nanmedian(values, axis=0))
    for column, name in enumerate(records.names):
        series = values[:, column]
        _blank_flat_stretches(series, np.delete(motion, column, axis=1), records.time_step)
        if offset := _offset(series[~np.isnan(series)]):
            series -= offset
            found.append(f"{name}: an offset of {offset:.3g} m/s² was removed.")
    gaps = zip(records.names, np.isnan(values).sum(axis=0), strict=True)
    if lost := [
        f"{name} {n * records.time_step:.1f} s" for name, n in gaps if n > len(values) / 100
    ]:
        found.append(f"Missing or flat, which widens the variance: {', '.join(lost)}.")
    return replace(records, values=values), found + _compare_sizes(values, records.names)


def _blank_flat_stretches(series: FloatArray, others: FloatArray, time_step: float) -> None:
    """Make a gap of each long run of one value, if the other stations were shaking meanwhile."""
    edges = np.flatnonzero(np.r_[True, series[1:] != series[:-1], True])
    for run in np.flatnonzero(np.diff(edges) * time_step >= _FLAT_SECONDS):
        stretch = slice(edges[run], edges[run + 1])
        if others.size and np.mean(others[stretch] ** 2) > 0.01 * np.mean(others**2):
            series[stretch] = np.nan


def _offset(series: FloatArray) -> float:
    """The level about which the record swings, if slow motion cannot explain it."""
    if len(series) < 32:
        return 0.0
    parts = np.array_split(series, 16)
    means = np.array([part.mean() for part in parts])
    # The quiet parts show the level best.
    weights = 1 / (np.array([part.var() for part in parts]) + 1e-9 * series.var() + 1e-300)
    level = float(np.average(means, weights=weights))
    doubt = 1.5 * np.sqrt(np.average((means - level) ** 2, weights=weights))
    return level if abs(level) > max(doubt, 0.01 * series.std()) else 0.0


def _compare_sizes(values: FloatArray, names: tuple[str, ...]) -> list[str]:
    found = []
    squares, present = np.nan_to_num(values) ** 2, (~np.isnan(values)).astype(np.float64)
    # Each pair is compared over the time that it shares, as one may have missed the strong part.
    shared, peaks = squares.T @ present, np.sqrt(squares.max(axis=0))
    for column, name in enumerate(names):
        valid = (shared[column] > 0) & (shared[:, column] > 0) & (np.arange(len(names)) != column)
        if not valid.any():
            continue
        ratios = np.sqrt(shared[column, valid] / shared[valid, column])
        ratio = float(ratios[np.abs(np.log(ratios)).argsort()[(len(ratios) - 1) // 2]])
        size = f"{name} is {ratio:.3g} times as strong as the other records."
        if not 1 / _IMPOSSIBLE < ratio < _IMPOSSIBLE:
            raise InputError(f"{size} Check its unit and calibration, or leave it out.")
        if not 1 / _ODD < ratio < _ODD:
            found.append(f"{size} Check its unit.")
        elif peaks[column] > _ODD * np.delete(peaks, column).max():
            found.append(f"The peak of {name} is far above any other. Check it for a spike.")
    return found
