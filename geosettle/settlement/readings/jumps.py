"""Jumps of many plates at one survey, which a search plate by plate would take for movement."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.constants import METRES
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import list_names, show_time
from geosettle.settlement.readings.review import Ruling, ruling
from geosettle.settlement.readings.slips import rows_by_plate
from geosettle.timeline import plain_time

READER = "the reader"
"""The source of the rulings that are not the user's."""

_SHORTEST_ROD = 0.4


def find_jumps(readings: pd.DataFrame, unit: str | None, log: Table) -> list[Ruling]:
    """Rulings for the jumps that are past doubt, and a warning for each.

    `readings` has point, time and ``value``: settlement, sorted by plate and time. Only the
    rows that are ``new`` are judged.
    """
    values = readings["value"].to_numpy()
    plates = [rows for rows in rows_by_plate(readings) if len(rows) > 2]
    rod = _SHORTEST_ROD / METRES[unit] if unit else np.inf
    _check_totals([values[rows] for rows in plates], log)
    rulings = []
    for before, after, sure, share in _together(readings, plates, rod):
        sizes, rows = values[after] - values[before], readings.iloc[after]
        rose = sizes[0] < 0
        # A load moves each plate by its own amount, and a benchmark or a cut rod all by the same.
        if not rose and np.std(sizes) > 0.1 * np.mean(sizes):
            continue
        who = "every plate" if share == 1 else list_names(rows["point"])
        size = f"{abs(np.median(sizes)):.4g} {unit or ''}".strip()
        date, way = show_time(rows["time"].iloc[0]), "rose" if rose else "fell"
        said = f"at {date}, {who} {way} by about {size}"
        if sure:
            zeroed = np.median(np.abs(values[after]) - np.abs(values[before]) / 2) < 0
            action = "zero" if zeroed else "step"
            cause = "a new zero" if zeroed else "a change of the rods or the benchmark"
            log.warn(
                f"{said}, which was taken for {cause}. If the ground did move so, say "
                f"'no {action}' with --review.",
                "site-wide-step",
                rows["point"].tolist(),
                "--review",
            )
            times = map(plain_time, rows["time"])
            rulings += [
                ruling(*at, action, cause, READER) for at in zip(rows["point"], times, strict=True)
            ]
        elif share >= 0.9 and len(rows) > 2:
            log.warn(
                f"{said}. If the benchmark was changed, or the site zeroed anew, declare a step "
                "with --review.",
                "site-wide-step",
                option="--review",
            )
    return rulings


def _together(
    readings: pd.DataFrame, plates: list[IntArray], rod: float
) -> Iterator[tuple[IntArray, IntArray, bool, float]]:
    """Each common jump: the rows on either side, whether it is sure, and its share of plates."""
    values, times = readings["value"].to_numpy(), readings["time"].to_numpy()
    found = [
        (rows[at], rows[at + 1], sure)
        for rows in plates
        for at, sure in _sudden(values[rows], times[rows], rod)
    ]
    if len(found) < 2:
        return
    before, after, sure = map(np.array, zip(*found, strict=True))
    begins, ends = (times[[rows[end] for rows in plates]] for end in (0, -1))
    left, rose = readings["new"].to_numpy()[after], values[after] < values[before]
    for one in np.argsort(times[after], kind="stable"):
        if left[one]:
            time = times[after[one]]
            group = left & (rose == rose[one]) & (times[before] < time) & (times[after] >= time)
            share = group.sum() / np.sum((begins < time) & (ends >= time))
            if group.sum() > 1 and share >= 0.4:
                left = left & ~group
                yield before[group], after[group], bool(sure[group].mean() >= 0.5), share


def _sudden(values: FloatArray, times: np.ndarray, rod: float) -> Iterator[tuple[int, bool]]:
    """The readings after which a plate jumped and stayed, and whether that cannot be the ground."""
    change, gaps = np.diff(values), np.diff(times).astype(np.float64)
    # In a longer record, third differences tell noise from the bend of the curve.
    order, step = 2 if len(change) > 8 else 1, np.median(np.abs(change))
    noise = np.quantile(np.abs(np.diff(change, order)), 0.4)
    gained = np.append(0, np.cumsum(np.maximum(change, -step)))
    whole = np.ptp(gained)
    for at in np.flatnonzero(np.abs(change) > 3 * noise).tolist():
        size, later = abs(change[at]), change[at + 1 : at + 2]
        beside = np.abs(np.append(change[max(at - 1, 0) : at], later)).max()
        sudden = size > max(8 * noise, 2 * beside, 0.03 * whole)
        of_a_rod = size >= max(rod, 5 * beside)
        if change[at] > 0:
            if sudden and at > 1 and size > 4 * beside and gaps[at] <= 2 * np.median(gaps):
                yield at, bool(of_a_rod)
        elif values[at + 1] == 0 and (later < size).any() and size > 0.5 * gained[at] > 0:
            yield at, True
        elif sudden:
            yield at, bool(size > 0.3 * whole or of_a_rod)


def _check_totals(plates: list[FloatArray], log: Table) -> None:
    """Changes between readings rise at once and then die away, which a total does not."""
    fading = [
        own[1:3].max() == own.max() > 2.5 * abs(own[-1]) and np.mean(np.diff(own[1:]) < 0) > 0.7
        for own in plates
        if len(own) > 5
    ]
    if fading and np.mean(fading) > 0.7:
        log.warn(
            "the values rise at once and then die away, like the increment since the reading "
            "before. Each must be the plate's cumulative total: give a column of those.",
            "increments",
        )
