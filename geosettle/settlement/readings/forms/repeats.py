"""Readings that are missing, and readings of one plate at one time."""

import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import list_names, show_time, where
from geosettle.settlement.readings.roles.measures import resolution

_KEY = ["point", "time"]

# Two readings that differ by less than this share of their plate's range are survey noise.
_NOISE = 0.02


def share_stages(frame: pd.DataFrame, log: Table) -> pd.DataFrame:
    """Give every plate the stages of fill that are listed with no plate and no position."""
    if "fill" not in frame:
        return frame
    plates = frame.loc[frame["point"] != "", ["point"]].drop_duplicates()
    unplaced = (frame["point"] == "") & frame["x"].isna()
    shared = unplaced & frame["fill"].notna() & frame["value"].isna()
    if plates.empty or not shared.any():
        return frame
    log.note(f"Fill heights that name no plate apply to all: {where(frame[shared])}.")
    stages = frame[shared].drop(columns="point").merge(plates, how="cross")
    return pd.concat([frame[~shared], stages], ignore_index=True)


def drop_missing(frame: pd.DataFrame, log: Table) -> pd.DataFrame:
    """The records that hold a reading, or a fill height that may be a planned stage."""
    read = frame["value"].notna()
    if (undated := read & frame["time"].isna()).any():
        rows, read = frame[undated], read & ~undated
        if not rows["value"].any():
            log.note(f"Left out as zeros without a date: {where(rows)}.", "left-out")
        elif _sum_up(rows, frame[read]):
            log.note(f"Left out, as they only sum up the rows above: {where(rows)}.", "left-out")
        else:
            raise InputError(f"{where(rows)}: the reading has no date or day number.")
    if not read.any():
        raise log.problem("it holds no readings, as every value is missing.")
    keep = read.copy()
    if "fill" in frame:
        keep |= frame["fill"].notna() & frame["time"].notna()
    if count := int((~read).sum()):
        staged = int((keep & ~read).sum())
        rest = f", except {staged:,} whose rows give a fill height" if staged else ""
        log.note(f"Missing readings were left out: {count:,}{rest}.", "left-out")
        if idle := sorted({*frame["point"].unique()} - {"", *frame["point"][read].unique()}):
            log.note(f"There are no readings of {list_names(idle)}.", "left-out", idle)
            keep &= ~frame["point"].isin(idle)
    return frame[keep]


def _sum_up(undated: pd.DataFrame, dated: pd.DataFrame) -> bool:
    """Whether each undated value is below its plate's rows, and their last, range or the like."""
    plates = dated.groupby(["source", "point"], observed=True)
    for row in undated.itertuples():
        if (row.source, row.point) not in plates.indices:
            return False
        own = plates.get_group((row.source, row.point))
        values = own["value"].to_numpy()
        moved = values[-1] - values[0]
        summaries = np.array([moved, -moved, *values[[0, -1]], values.min(), values.max()])
        summaries = np.append(summaries, [values.mean(), values.sum()])
        near = np.abs(summaries - row.value) <= 0.51 * resolution(np.append(values, row.value))
        if row.row <= own["row"].max() or not near.any():
            return False
    return True


def resolve_repeats(frame: pd.DataFrame, log: Table) -> pd.DataFrame:
    """Count exact repeats once, and keep, merge or refuse readings that differ."""
    if not frame.duplicated(_KEY).any():
        return frame
    fill = ["fill"] if "fill" in frame else []
    exact = frame.duplicated([*_KEY, "value", *fill])
    if exact.any():
        log.note(f"Exact repeats count once: {where(frame[exact])}.")
        frame = frame[~exact]
    read = frame[frame["value"].notna()]
    clashing = read[read.duplicated(_KEY, keep=False)]
    if clashing.empty:
        return frame
    choice = log.layout.duplicates
    if choice is None:
        _refuse_conflicts(clashing, read, fill)
        said = (
            "a plate has two readings at one time. All were kept; --duplicates mean, first or last "
            "keeps one."
        )
        log.warn(said, "duplicates", option="--duplicates", at=where(clashing))
        return frame
    log.note(f"Readings at one time were settled by --duplicates {choice}: {where(clashing)}.")
    if choice == "keep":
        return frame
    if choice == "mean":
        frame = frame.copy()
        frame.loc[clashing.index, "value"] = clashing.groupby(_KEY)["value"].transform("mean")
    spare = clashing.duplicated(_KEY, keep="first" if choice == "first" else "last")
    return frame.drop(clashing.index[spare])


def _refuse_conflicts(clashing: pd.DataFrame, read: pd.DataFrame, fill: list[str]) -> None:
    by_plate = read.groupby("point")["value"]
    ranges = clashing["point"].map(by_plate.max() - by_plate.min())
    groups = clashing.groupby([*_KEY, *fill], dropna=False)
    spread = groups["value"].transform("max") - groups["value"].transform("min")
    if (bad := (spread > 0) & (spread >= _NOISE * ranges)).any():
        number = groups.ngroup()
        pair = clashing[number == number[bad].iloc[0]]
        others = number[bad].nunique() - 1
        more = f", and there are {others:,} more such cases" if others else ""
        raise InputError(
            f"{where(pair)}: plate {pair['point'].iloc[0]!r} has different readings at "
            f"{show_time(pair['time'].iloc[0])} ({pair['value'].min():g} and "
            f"{pair['value'].max():g}){more}. "
            "Correct them, or give --duplicates keep, mean, first or last.",
            "--duplicates",
        )
