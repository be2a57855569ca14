"""From a file's values to settlement, positive downward, and the zero that it counts from."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms import values
from geosettle.settlement.readings.forms.records import RawReadings, show_time

_SAMPLE = 100


def reduce_values(
    records: RawReadings, unit: str | None, log: Table, known: Collection[str] | None
) -> tuple[FloatArray, FloatArray, str | None]:
    """The settlement, its accuracy and their unit, of records that are sorted by plate and time.

    For a later file, `known` names the fit's plates. The first levels pass from file to file in
    the recipe.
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
        return value * (1 if kind == "settlement" else -1), accuracy, unit
    stored = log.earlier.get("first_levels", {})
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
    log.roles["levels"] = {"chosen": (first * to_before).to_dict()}
    log.took("level unit", before, "that of the first levels", None)
    return np.where(level, reduced, value), accuracy, unit


def counts_from_later(block: FloatArray, times: pd.Index, log: Table) -> bool:
    """Whether values (points, ascending times) count from a later date than their first.

    Every point is zero on that date, or near it if a product has left the date out. Plates that
    were given a new zero are too, but their values do not come down to it.
    """
    product = log.roles.get("product", {}).get("chosen")
    common = 2 * np.isfinite(block).sum(axis=0) > len(block)
    if common.sum() < 2 or (len(block) < 3 and not product):
        return False
    block, times = block[:, common], times[common]
    size = np.sqrt(np.nanmean(block**2, axis=0))
    zero, first = int(size.argmin()), show_time(times[0])
    if (begun := log.earlier.get("zero")) not in (None, first):
        log.warn(
            f"it begins at {first}, and the fit counts from {begun}, not from its product's "
            "reference date. Give the whole time series, or the two will not join.",
            "reference-date",
        )
    if product:
        # StaMPS counts from its master image, which its export leaves out.
        later = 3 * size[zero] < size[0] or (product == "StaMPS" and size[0] > 0)
    else:
        crosses = np.nansum(block[:, 0] * block[:, -1]) < 0
        later = size[zero] == 0 < size[0] and (crosses or size[zero - 1] < size[0])
    if later:
        about = "" if size[zero] == 0 else "about "
        log.note(
            f"The values count from a reference date, {about}{show_time(times[zero])}. They were "
            f"made to count from the first date, {first}."
        )
        log.took("zero", first, "it is the first date", None)
    return bool(later)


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
