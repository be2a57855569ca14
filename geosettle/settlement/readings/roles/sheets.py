"""Which of several sheets, blocks or files hold readings, and which of those belong together."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from geosettle.constants import METRES
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import RawReadings
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.columns import value_candidates
from geosettle.settlement.readings.roles.scoring import (
    MARGIN,
    PLAUSIBLE,
    Contender,
    UnsettledError,
    question,
)

EXCEPT = "not:"
"""Before a name given to ``--layer``, this asks for all the other sheets."""

_MERITS = {"settlement": 2, "displacement": 1, "level": 1, "measured": 1, "total": 1}
_INSTRUMENTS = re.compile(r"(?i)(v?w?pz|vwp?|piez\w*|inc\w*|ipi|ow|gw)\W?\d")
# Of a plate's range: two sheets that lie closer than this hold the same curve.
_SAME_CURVE = 0.03


def holds_settlement(table: Table) -> bool:
    """Whether a header names settlement."""
    found = [one for one in value_candidates(table.aside()) if one.score >= PLAUSIBLE]
    return any("settlement" in words.tags(one.name) for one in found)


def by_name(table: Table, typical: bool) -> Contender:
    """What a sheet's name and title say. A header that names settlement answers most doubts.

    A `typical` sheet has the header of most of the others.
    """
    one, holds = Contender(table.name), holds_settlement(table)
    # The words in a plate's own name say nothing of what was read.
    name, file = (
        frozenset[str]() if table.is_listed(text) and (typical or holds) else words.tags(text)
        for text in (table.name, table.file)
    )
    found = name | (file & {"design", "other", "fill", "settlement"})
    lines = [words.tags(row[0]) for row in table.title[:3] if len(row) == 1 and ":" not in row[0]]
    for line in lines[table.is_listed(" ".join(table.title[0])) if table.title else 0 :]:
        # A title also tells of the project, whose name may hold any word.
        if line & words.MEASURES or not any(other & words.KINDS for other in lines):
            found |= line
            break
    for tag in found & _MERITS.keys():
        one.add(_MERITS[tag], f"speaks of {tag}")
    found -= {"initial", "time"} | ({"other", "fill", "increment"} if holds else set())
    for reason in words.objections(found - {"increment"} if "value" in found else found):
        one.add(-8, reason)
    return one


def pool(
    parts: Mapping[Table, RawReadings],
    scores: Mapping[Table, Contender],
    placed: Mapping[Table, float],
    source: str,
) -> list[Table]:
    """The tables to read together. The others' `scores` say why they were passed over.

    Tables with other plates or other times add to each other. Two that give the same plates over
    the same time are rivals: the better is taken, and between equals the user is asked. `placed` is
    the share of each table's plates that have a position.
    """
    for table, part in parts.items():
        plates = part.frame["point"].unique()
        if part.kind != "settlement" and all(_INSTRUMENTS.match(name) for name in plates):
            scores[table].add(-8, "names other instruments")
        scores[table].score += (part.kind == "settlement") - ("ground" in words.tags(part.header))
        scores[table].score += 2 * placed[table]
    order = sorted(parts, key=lambda table: -scores[table].score)
    kept: list[Table] = []
    owners: dict[str, Table] = {}
    for table in order:
        part, own = parts[table], scores[table]
        if kept and own.faults:
            continue
        plates = [name for name in part.frame["point"].unique() if name]
        rivals = dict.fromkeys(owners[name] for name in plates if name in owners)
        rivals |= dict.fromkeys([one for one in kept if one.columns != table.columns][:20])
        clash = next((other for other in rivals if _clash(parts[other], part)), None)
        if clash and scores[clash].score - own.score >= MARGIN:
            own.add(-8, f"gives other values for the plates of {clash.name!r}")
            continue
        odd = kept and all(table.columns != other.columns for other in kept)
        if odd and placed[kept[0]] and not placed[table] and len(plates) < 2:
            own.add(-8, "names no plate that has a position, and is unlike the others")
            continue
        unlike = kept[0] if kept and not _alike(parts[kept[0]], part) else None
        if other := (clash if table.layout.duplicates is None else None) or unlike:
            raise _which(source, [other, table], parts)
        kept.append(table)
        owners = dict.fromkeys(plates, table) | owners
    return [table for table in parts if table in kept]


def _which(source: str, rivals: list[Table], parts: Mapping[Table, RawReadings]) -> UnsettledError:
    """The question between two tables. One that has others like it is chosen along with those."""
    rivals.sort(key=lambda table: parts[table].kind is None)
    labels = [label_of(table, parts) for table in rivals]
    alone = [sum(table.columns == other.columns for other in parts) == 1 for table in rivals]
    answers = [
        f"{EXCEPT}{labels[1 - n]}" if alone[1 - n] and not alone[n] else labels[n] for n in (0, 1)
    ]
    return question(source, "could each hold the readings", "--layer", labels, answers)


def label_of(table: Table, tables: Collection[Table]) -> str:
    """What to give to ``--layer`` for a table: its name, or its file's if others share that."""
    twins = [other for other in tables if other.name == table.name and other.file != table.file]
    if not twins:
        return table.name
    alone = all(other is table or other.file != table.file for other in tables)
    return table.file if alone else f"{table.file}/{table.name}"


def _alike(one: RawReadings, other: RawReadings) -> bool:
    """Whether two tables hold one quantity, as far as they say."""
    if one.kind and other.kind:
        return one.kind == other.kind
    return one.header == other.header or None in (one.unit, other.unit) or one.unit == other.unit


def _clash(one: RawReadings, other: RawReadings) -> bool:
    """Whether two tables cover the same time for some plates, with different values."""
    factor = METRES[other.unit] / METRES[one.unit] if one.unit and other.unit else 1
    frames = [part.frame.dropna(subset=["value", "time"]) for part in (one, other)]
    gaps = []
    for name in np.intersect1d(*(frame["point"].unique().astype(str) for frame in frames))[:10]:
        (time, value), (at, own) = (_series(frame[frame["point"] == name]) for frame in frames)
        inside = (at >= time[0]) & (at <= time[-1])
        if inside.sum() > ((one.header, one.wide) == (other.header, other.wide)):
            gap = np.abs(factor * own - np.interp(at, time, value))[inside]
            gaps.append(
                np.quantile(gap, 0.75)
                > _SAME_CURVE * np.ptp(value) * (not np.isin(at[inside], time).all())
            )
    return bool(gaps) and np.mean(gaps) > 0.5


def _series(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    frame = frame.sort_values("time")
    return frame["time"].to_numpy().astype(np.float64), frame["value"].to_numpy()
