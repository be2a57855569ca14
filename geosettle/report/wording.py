"""Numbers, amounts and times as a reader would write them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from geosettle.timeline import plain_time

MISSING = "–"


def decimals_for(size: float, digits: int = 3) -> int:
    """The decimals that give a number of this size so many significant digits.

    >>> decimals_for(0.0432), decimals_for(1250)
    (4, 0)
    """
    if not 0 < abs(size) < math.inf:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(size))), 0), 9)


def number(value: float, decimals: int | None = None, *, signed: bool = False) -> str:
    """A number with a true minus sign, by default to three significant digits.

    >>> number(-1234.5), number(0.04321), number(-0.01, 1), number(2, 0, signed=True)
    ('−1,234', '0.0432', '0.0', '+2')
    """
    if not math.isfinite(value):
        return MISSING
    decimals = decimals_for(value) if decimals is None else decimals
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def rough(value: float) -> str:
    """A large amount, such as a volume, to three significant digits.

    >>> rough(238_566), rough(12.34)
    ('239,000', '12.3')
    """
    return number(float(f"{value:.3g}"))


def share(value: float) -> str:
    """A percentage that is 0% or 100% only if it is exactly so.

    >>> share(0.998), share(1), share(0.001)
    ('>99%', '100%', '<1%')
    """
    if not math.isfinite(value):
        return MISSING
    return "<1%" if 0 < value <= 0.005 else ">99%" if 0.995 <= value < 1 else f"{value:.0%}"


def chance(p: float) -> str:
    """A small probability, as a percentage."""
    return "under 0.1%" if p < 0.001 else f"{100 * p:.2g}%"


def count(how_many: int, noun: str) -> str:
    """A number of things."""
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def shortened(name: str, length: int = 24) -> str:
    """A name for a label, with an ellipsis if it is longer than that."""
    return name if len(name) <= length else name[: length - 1] + "…"


def when(time: Any) -> str:
    """A date, a day number or the final time, for a sentence or a table."""
    plain = plain_time(time)
    if isinstance(plain, str) and plain.lstrip("-").replace(".", "", 1).isdigit():
        plain = float(plain)
    return plain[:16].replace("T", " ") if isinstance(plain, str) else f"day {plain:z.10g}"


def period(first: Any, last: Any) -> str:
    """From one time to another, or the one time if they are the same."""
    return " to ".join(dict.fromkeys([when(first), when(last)]))


def duration(days: float) -> str:
    """A length of time in the unit that suits it.

    >>> duration(20), duration(400), duration(1000)
    ('20 days', '13 months', '2.7 years')
    """
    if days < 2:
        return count(round(24 * days), "hour")
    if days < 90:
        return count(round(days), "day")
    return count(round(days / 30.44), "month") if days < 720 else f"{days / 365.25:.1f} years"


@dataclass(frozen=True)
class Amounts:
    """Writes a site's settlements, all to the same decimals."""

    unit: str | None
    decimals: int

    @classmethod
    def of(cls, unit: str | None, values: Any, spreads: Any = ()) -> "Amounts":
        """With three digits for the largest of `values`, and more if `spreads` would vanish."""
        sizes = [np.abs(np.asarray(one, dtype=np.float64)).ravel() for one in (values, spreads)]
        large, small = (one[np.isfinite(one)] for one in sizes)
        decimals = decimals_for(float(large.max(initial=0)))
        needed = decimals_for(float(np.median(small)), 1) if small.size else 0
        return cls(unit, min(max(decimals, needed), decimals + 2))

    def bare(self, value: float) -> str:
        """Without the unit, for a table."""
        return number(value, self.decimals)

    def signed(self, value: float) -> str:
        """A difference, for a table."""
        return number(value, self.decimals, signed=True)

    def __call__(self, value: float, *, signed: bool = False) -> str:
        return self._with_unit(number(value, self.decimals, signed=signed))

    def span(self, values: Any) -> str:
        """From the least to the greatest."""
        ends = dict.fromkeys(map(self.bare, (np.nanmin(values), np.nanmax(values))))
        return self._with_unit(" to ".join(ends))

    def between(self, lower: float, upper: float) -> str:
        """The ends of a band, which may be skewed, for a table."""
        return f"{self.bare(lower)}\u00a0to\u00a0{self.bare(upper)}"

    def titled(self, title: str) -> str:
        """The title of an axis or a column."""
        return f"{title} ({self.unit})" if self.unit else title

    def _with_unit(self, text: str) -> str:
        return f"{text}\u00a0{self.unit}" if self.unit else text
