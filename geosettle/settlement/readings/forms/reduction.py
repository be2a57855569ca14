"""From a file's values to settlement, positive downward: levels count from each plate's first."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.records import RawReadings
from geosettle.settlement.readings.insar.reference import counts_from_later

_SAMPLE = 100


class Reduced(NamedTuple):
    """Settlement and its unit and, if it is from levels, the plates' first ones and theirs."""

    settlement: FloatArray
    accuracy: FloatArray
    unit: str | None
    first_levels: dict[str, float]
    level_unit: str | None


def reduce_values(
    records: RawReadings,
    unit: str | None,
    stored: Mapping[str, float],
    log: Table,
    known: Collection[str] | None,
) -> Reduced:
    """Reduce records that are sorted by plate and time.

    For a later file, `known` names the fit's plates and `stored` has their first levels.
    """
    frame = records.frame
    value, groups = frame["value"].to_numpy(), frame.groupby("point", sort=False)["value"]
    way = change = (groups.last() - groups.first()).to_numpy()
    if records.kind == "level":  # where a rod was extended, only the usual step shows the way
        way = groups.diff().groupby(frame["point"]).median().to_numpy()
    from_zero = not groups.first().any()
    kind = values.settle_kind(records.kind, records.header, way, log, from_zero=from_zero)
    level = np.broadcast_to(frame.get("level", kind == "level"), len(frame))
    found = records.unit or (values.level_unit(value, unit, log) if kind == "level" else None)
    unit, factor = values.settle_unit(found, unit, kind, log)
    if unit is None and "accuracy in metres" in frame:
        said = "its accuracies were left out, as the readings state no unit. Give --unit."
        log.warn(said, "left-out", option="--unit")
    stated = frame.reindex(columns=["accuracy", "accuracy in metres"]).to_numpy(float)
    accuracy = np.fmin(*(stated * [factor, 1 / METRES[unit] if unit else np.nan]).T)
    if not level.any():
        if not from_zero or "zero" in log.earlier:
            some = frame[frame["point"].isin(frame["point"].unique()[:_SAMPLE])]
            wide = some.groupby(["point", "time"])["value"].first().unstack()
            if counts_from_later(wide.to_numpy(), wide.columns, log):
                value = np.round(value - groups.transform("first").to_numpy(), 9)
        return Reduced(value * (1 if kind == "settlement" else -1), accuracy, unit, {}, None)
    if not stored and "initial" not in frame:
        again = known is not None and frame["point"].isin(known).any()
        _check_first_levels(log, known is not None, bool(again), bool(change.any()))
    found = found or unit
    before = log.earlier.get("level unit") or found
    to_before = METRES[found] / METRES[before] if found and before else 1
    first = _first_levels(frame[level], replace(log, warnings=[]) if stored else log)
    first = first.index.to_series().map(stored).astype(float).div(to_before).fillna(first)
    # Rounding takes off what subtracting two levels leaves in the last digits.
    reduced = np.round((frame["point"].map(first).to_numpy(float) - value) * factor, 9)
    firsts = (first * to_before).to_dict()
    return Reduced(np.where(level, reduced, value), accuracy, unit, firsts, before)


def _check_first_levels(log: Table, later: bool, known: bool, changing: bool) -> None:
    stated = log.layout.values is not None
    # A plate that has settled already must not start again from zero unasked.
    if later and not (changing and (stated or not known)):
        raise InputError(
            f"{log.source}: levels give settlement only against each plate's first reading, and "
            "the fit holds no levels. Give settlement, or a file that begins with those readings "
            "and --values level.",
            "--values",
        )
    if not (stated or changing):
        raise log.lacks("column of settlement, and no level that changes,", "--settlement-column")


def _first_levels(frame: pd.DataFrame, log: Table) -> pd.Series:
    """Each plate's stated initial level, or else its first reading."""
    groups = frame.groupby("point", sort=False)
    first = groups["value"].first()
    if "initial" not in frame or not (gap := (groups["initial"].first() - first).abs()).max() > 0:
        return first
    column = log.roles["initial"]["chosen"]
    if gap.median() > (groups["value"].max() - groups["value"].min()).median() > 0:
        log.warn(
            f"{column!r} was left out, as it is too far from the readings to be their initial "
            "level. The zero is each plate's first reading.",
            "left-out",
        )
        return first
    log.warn(
        f"settlement counts from the initial levels in {column!r}, and that zero has no date. "
        "Give the day of those levels with --start.",
        "undated-zero",
        option="--start",
    )
    return groups["initial"].first().fillna(first)
