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
        if gap := np.isnan(series).sum() * records.time_step:
            whole = len(series) * records.time_step
            if gap > 0.01 * whole:
                found.append(f"{name} is missing or flat for {gap:.1f} s of {whole:.1f} s.")
        if offset := _offset(series[~np.isnan(series)]):
            series -= offset
            found.append(f"{name}: an offset of {offset:.3g} m/s² was removed.")
    return replace(records, values=values), found + _compare_sizes(values, records.names)


def _blank_flat_stretches(series: FloatArray, others: FloatArray, time_step: float) -> None:
    """Make a gap of each long run of one value, if the other stations were shaking meanwhile."""
    edges = np.flatnonzero(np.r_[True, series[1:] != series[:-1], True])
    for run in np.flatnonzero(np.diff(edges) * time_step >= _FLAT_SECONDS):
        stretch = slice(edges[run], edges[run + 1])
        if others.size and np.mean(others[stretch] ** 2) > 0.01 * np.mean(others**2):
            series[stretch] = np.nan


def _offset(series: FloatArray) -> float:
    """The mean, if slow motion cannot explain it."""
    if len(series) < 32:
        return 0.0
    parts = np.array([part.mean() for part in np.array_split(series, 16)])
    mean = float(series.mean())
    return mean if abs(mean) > max(1.5 * parts.std(), 0.01 * series.std()) else 0.0


def _compare_sizes(values: FloatArray, names: tuple[str, ...]) -> list[str]:
    found = []
    squares, present = np.nan_to_num(values) ** 2, (~np.isnan(values)).astype(np.float64)
    # Each pair is compared over the time that it shares, as one may have missed the strong part.
    shared = squares.T @ present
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
    return found
