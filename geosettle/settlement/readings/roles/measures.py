"""Which of several series of numbers is the settlement."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from geosettle._types import FloatArray
from geosettle.constants import METRES
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.notices import Notice
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.scoring import PLAUSIBLE, Contender, UnsettledError, decide

FLAG = "--settlement-column"

_USUAL = (
    (words.SETTLEMENT, 6, "settlement"),
    (names.DISPLACEMENT, 4, "displacement"),
    (words.LEVEL[:5], 3, "level"),
    ((*names.VALUE, "mm", "cm"), 2, None),
    (words.LEVEL[5:], 1, "level"),
)
_WORDED = {"settlement": 5, "displacement": 3.5, "level": 2.5, "value": 1.5}
_HINTS = {
    "total": (2, "names a running total"),
    "measured": (1, "says that it was measured"),
    "vertical": (1, "says that it is vertical"),
}
_LEVEL_HINTS = {
    "plate": (1.5, "names the plate"),
    "ground": (-1, "names the ground"),
    "rod": (-0.5, "names the rod"),
}
_NOT_LENGTH = re.compile(
    r"[a-z]+\d?/\D.*|[km]?pa|m?bar|psi|k?n|%|hz|km|m[23]|deg|° ?[cf]|μ[εs]|m?v"
)
_RATIOS = np.array([*10.0 ** np.arange(-4, 5), 12, 1 / 12, 25.4, 1 / 25.4, 304.8, 1 / 304.8])


@dataclass(frozen=True)
class Quantity:
    """A column of a long table, or a group of columns of a wide one.

    `read` gives some of its numbers as (plates, readings) in order of time, padded with NaN.
    `above` is the merged header over it, and `gaps` gives the times between those readings.
    """

    name: str
    unit: str | None
    read: Callable[[], FloatArray]
    above: str = ""
    gaps: Callable[[], FloatArray] | None = None

    @cached_property
    def values(self) -> FloatArray:
        return self.read()

    @cached_property
    def changes(self) -> FloatArray:
        """Each reading less the plate's last one before it."""
        known = np.isfinite(self.values)
        last = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), 0), axis=1)
        return self.values[:, 1:] - np.take_along_axis(self.values, last, axis=1)[:, :-1]

    @cached_property
    def resolution(self) -> float:
        """The last digit to which the numbers are written."""
        return resolution(self.values)

    @property
    def kind(self) -> str | None:
        return kind_of(self.name) or kind_of(self.above)


def resolution(values: FloatArray) -> float:
    """The last digit to which some numbers are written, from 1 down to a millionth."""
    known = values[np.isfinite(values)]
    exact = (n for n in range(6) if np.allclose(known, known.round(n), rtol=0, atol=1e-8))
    return 10.0 ** -next(exact, 6)


def kind_of(header: str) -> str | None:
    """The kind of value that a header names."""
    for usual, _, kind in _USUAL:
        if kind and names.is_one_of(header, usual):
            return kind
    found = words.tags(header) & words.KINDS
    return next(iter(found)) if len(found) == 1 else None


def is_not_length(unit: str | None) -> bool:
    """Whether a unit is plainly that of something else."""
    return bool(unit and _NOT_LENGTH.fullmatch(unit))


def by_words(table: Table, name: str, unit: str | None, above: str = "") -> Contender:
    """What a header and its unit say for and against it."""
    one, found = Contender(name), words.tags(name)
    upper = words.tags(above)
    found |= upper & {"design", "horizontal", "total"} if found & words.KINDS else upper
    usual = next((entry for entry in _USUAL if names.is_one_of(name, entry[0])), None)
    if usual:
        one.add(usual[1], f"is a usual name for {usual[2] or 'a reading'}")
        found -= {"increment"} if names.key(name).startswith(_CHANGES) else set()
    elif tag := next((tag for tag in _WORDED if tag in found), None):
        one.add(_WORDED[tag], f"speaks of {'a reading' if tag == 'value' else tag}")
    elif "total" in found and unit in ("mm", "cm"):
        one.add(3.5, "is a length")
    elif "total" in found and len(names.plain(name).split()) == 1:
        one.add(*_HINTS["total"])
        found -= {"total"}
    elif "measured" in found and unit in ("mm", "cm"):
        one.add(1, "is a length")
    kind = kind_of(name) or kind_of(above)
    for tag, (points, reason) in (_HINTS | (_LEVEL_HINTS if kind == "level" else {})).items():
        if tag in found and one.score:
            one.add(points, reason)
    if kind and kind == table.layout.values:
        one.add(4 if kind == "level" else 1, f"holds {kind}, as --values says")
    for reason in words.objections(found):
        one.add(-8, reason)
    return one.add(-8, f"is in {unit}") if is_not_length(unit) else one


# "Level change" is how a total is headed, whatever its second word says elsewhere.
_CHANGES = ("heightchange", "levelchange", "elevationchange", "deltaz", "deltah")


def choose_measure(
    table: Table, measures: Sequence[Quantity], least: float = 0
) -> tuple[str, str | None]:
    """The name of the measure that holds the readings, and their kind if the numbers show it.

    A measure whose words say nothing starts with `least`.
    """
    named = {one.name: one for one in measures}
    if (stated := table.layout.settlement_column) is not None:
        found = [n for n in named if n == stated] or [
            n for n in named if names.key(stated) in names.parse_header(n)[:2]
        ]
        if not found:
            raise _none_plausible(table, f"there is no column named {stated!r}", list(named))
        table.took("value", found[0], "stated", FLAG, named)
        return found[0], None
    scores = {one.name: by_words(table, one.name, one.unit, one.above) for one in measures}
    for one in scores.values():
        if least and not one.merits:
            one.add(least, "holds the numbers under the plates or dates")
    for name, one in scores.items() if table.typed else ():
        # A Shapefile cuts two long names to "settlement" and "settleme_1", and neither is whole.
        for twin in scores if len(name) == 10 else ():
            if re.fullmatch(rf"{re.escape(name[:8])}_\d", twin):
                scores[twin].score = one.score
    if len(measures) > 1:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            _by_numbers(measures, scores)
    if all(one.score < PLAUSIBLE for one in scores.values()):
        for name, one in scores.items():
            # With nothing better, "Daily settlement" may still be a total, as its numbers show.
            doubts = words.tags(name) - {"increment", "other", "quality"}
            sound = "settlement" in doubts and not words.objections(doubts)
            if sound and not is_not_length(named[name].unit) and _share(named[name]) > 0.8:
                one.add(PLAUSIBLE - one.score, "adds up over time")
    lengths = [m for m in measures if m.unit in METRES and not scores[m.name].faults]
    lone = len(lengths) == 1 and all(one.score < PLAUSIBLE for one in scores.values())
    if lone and _follows_time(lengths[0]):
        scores[lengths[0].name].add(PLAUSIBLE, "is the only length, and changes with time")
        guess = (
            f"Column {lengths[0].name!r} was taken for the readings, as it is the only length and "
            "changes with time. Its name does not say that it is vertical movement."
        )
        table.tell(Notice("column-guessed", "warning", guess, option=FLAG))
    best = decide(table, "value", FLAG, scores.values(), lambda a, b: _agree(named[a], named[b]))
    others = [one for one in scores.values() if one is not best and one.merits]
    said = "; ".join(
        f"{one.name!r}, which {one.faults[0]}" if one.faults else repr(one.name)
        for one in others[:6]
    )
    if best is None:
        passed = f" (passed over: {said})" if others else ""
        problem = f"no column holds settlement, displacement or level{passed}"
        raise _none_plausible(table, problem, list(named))
    if others:
        table.note(f"Left out in favour of {best.name!r}: {said}.", "left-out")
    levels = [m for m in measures if m.kind == "level" and "ground" not in words.tags(m.name)]
    levels = [m for m in levels if not words.objections(words.tags(m.name))]
    return best.name, _shown_by_levels(table, named[best.name], levels)


def _none_plausible(table: Table, problem: str, candidates: list[str]) -> UnsettledError:
    def wording(answers: Sequence[str]) -> str:
        listed = ", ".join(repr(name[:30]) for name in (answers or table.columns)[:12])
        remedy = f"If one of {listed} holds each plate's total so far, name it with {FLAG}."
        return f"{table.source}: {problem}. {remedy}"

    return UnsettledError(wording, FLAG, candidates)


def _shown_by_levels(table: Table, best: Quantity, levels: list[Quantity]) -> str | None:
    """The kind of a measure's values, if levels beside it show which way its sign goes."""
    level = next((one for one in levels if best.kind != "level" and _agree(best, one)), None)
    if level is None or table.layout.values:
        return None
    shown = "displacement" if np.nansum(best.changes * level.changes) > 0 else "settlement"
    if best.kind in (None, shown):
        return shown if best.kind or np.nansum(level.changes) < 0 else None
    if np.nansum(level.changes) < 0:
        table.note(f"By {level.name!r} beside it, {best.name!r} holds {shown}, despite its name.")
        return shown
    table.warn(
        f"by {best.name!r} the ground sinks, and by {level.name!r} it rises. The first was "
        f"followed; for the second, give --values {shown}.",
        "sign",
        option="--values",
    )
    return None


def _follows_time(measure: Quantity) -> bool:
    """Whether a typical plate's numbers have a trend, as ground that moves gives them."""
    series = [row[np.isfinite(row)] for row in measure.values]
    series = [row for row in series if len(row) > 2 and np.ptp(row) > 0]
    fits = [abs(np.corrcoef(row, np.arange(len(row)))[0, 1]) for row in series]
    return bool(fits and np.median(fits) > 0.7)


def _by_numbers(measures: Sequence[Quantity], scores: dict[str, Contender]) -> None:
    """A total is the running sum of its increments, and a design value is constant or smooth."""
    moving = [one for one in measures if np.nansum(np.abs(one.changes)) > 0]
    for one in measures:
        if not np.isfinite(one.values).any():
            scores[one.name].add(-8, "is empty")
        elif moving and not any(one is other for other in moving):
            if np.isfinite(one.changes).any():
                scores[one.name].add(-8, "never changes")
        elif one.kind == "level" and np.nanmedian(np.nansum(one.changes, axis=1)) > 0:
            scores[one.name].add(-1 if scores[one.name].score >= 2 else 0, "rises")
    before = {name: one.score for name, one in scores.items()}
    steps = set()
    for total, step in permutations(moving, 2):
        own = max(before[total.name], before[step.name] + 8 * bool(scores[step.name].faults))
        if own >= PLAUSIBLE and step.name not in steps and _sums(total, step):
            steps.add(step.name)
            named = bool(scores[step.name].merits)
            reason = f"is the change in {total.name!r} between readings, or its rate"
            scores[step.name].add(-8, reason)
            if named and not scores[total.name].faults:
                gain = max(before[step.name] - before[total.name], 0) + 1
                scores[total.name].add(gain, f"is the running sum of {step.name!r}")
    plausible = [one for one in moving if scores[one.name].score >= PLAUSIBLE]
    totals = [one for one in plausible if not scores[one.name].faults and _share(one) > 0.8]
    for one in plausible:
        if _share(one) < 0.5 and not all(_agree(one, total) for total in totals):
            scores[one.name].add(-3, "does not add up over time")
    for one, other in permutations(plausible, 2):
        lead = scores[one.name].score - scores[other.name].score
        if other.kind and not one.kind and lead >= 0 and _agree(one, other):
            scores[one.name].add(-lead - 0.1, f"repeats {other.name!r} without saying what it is")
    for one, level in permutations(plausible, 2):
        sinks = level.kind == "level" and not scores[level.name].faults
        if sinks and one.kind != "level" and not _agree(one, level):
            lead = max(scores[one.name].score - scores[level.name].score, 0)
            scores[one.name].add(-0.5 if one.kind else -lead, f"does not follow {level.name!r}")
            nets = [np.nansum(each.changes, axis=1) for each in (one, level)]
            if 4 * _roughness(one) < _roughness(level) and not _near(*nets):
                scores[one.name].add(-2.5, "is smoother than measurements are")


def _sums(total: Quantity, step: Quantity) -> bool:
    """Whether `step` is the change in `total` from reading to reading, or that over the time."""
    if _agree(total, step):
        return False
    slack = total.resolution, step.resolution / 2
    if _proportional(total.changes, step.values[:, 1:], slack):
        return True
    gaps = total.gaps() if total.gaps else 1.0
    rate, own = (part.ravel() for part in (total.changes / gaps, step.values[:, 1:]))
    rate, own = (part[np.isfinite(rate) & np.isfinite(own)] for part in (rate, own))
    if len(rate) < 8 or not np.std(rate) > 0.2 * np.abs(rate).mean():
        return False
    return bool((rate @ own) ** 2 > 0.995 * (rate @ rate) * (own @ own))


def _share(measure: Quantity) -> float:
    """How much of the way that a typical plate's numbers go is progress: 1 if they never turn."""
    way = np.nansum(np.abs(measure.changes), axis=1)
    shares = np.abs(np.nansum(measure.changes, axis=1))[way > 0] / way[way > 0]
    return float(np.median(shares)) if shares.size else 0.0


def _agree(one: Quantity, other: Quantity) -> bool:
    """Whether two measures tell of the same movement, whatever their zero, sign and unit."""
    if np.array_equal(one.values, other.values, equal_nan=True):
        return True
    return _proportional(one.changes, other.changes, (one.resolution, other.resolution))


def _proportional(one: FloatArray, other: FloatArray, slack: tuple[float, float]) -> bool:
    """Whether, but for rounding and a few slips, one is the other in another unit or sign."""
    if one.shape != other.shape:
        return False
    both = np.isfinite(one) & np.isfinite(other)
    one, other = one[both], other[both]
    if not (moved := (one != 0) & (other != 0)).any():
        return False
    ratio = float(np.median(other[moved] / one[moved]))
    factor = np.sign(ratio) * _RATIOS[np.abs(np.log(_RATIOS / (abs(ratio) or 1))).argmin()]
    allowed = min(1.01 * (abs(factor) * slack[0] + slack[1]), 0.3 * np.abs(other).mean())
    # Rounding alone must not make a steady count pass for something that varies.
    allowed = min(allowed, 2 * max(np.std(other), abs(factor) * np.std(one)))
    near = np.abs(other - factor * one) <= allowed + 1e-6 * np.abs(other)
    return bool(near[(one != 0) | (other != 0)].mean() >= 0.8)


def _near(one: FloatArray, other: FloatArray) -> bool:
    """Whether two movements are within a fifth of each other, in some unit."""
    return bool(abs((np.log10(np.abs(one).sum() / np.abs(other).sum()) + 0.5) % 1 - 0.5) < 0.08)


def _roughness(measure: Quantity) -> float:
    """Scatter about a smooth curve, as a share of the movement."""
    scatter = np.nanmedian(np.abs(np.diff(measure.changes, 3, axis=1)))
    return float(scatter / np.nanmean(np.nansum(np.abs(measure.changes), axis=1)))
