"""A column of times: dates in one order throughout, serial dates, or day numbers."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.dates import Spelling, spell
from geosettle.io.cells.numbers import CellError, is_missing

DAYS = {
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
    "hour": 1 / 24,
    "min": 1 / 1440,
    "s": 1 / 86400,
}
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# 1954 to 2119 in a spreadsheet, and more days than any monitoring record is long.
_SERIALS = (20_000, 80_000)
_EPOCH = dt.datetime(1899, 12, 30)
_MATLAB = (723_000, 760_000)


def _within(numbers: FloatArray, low: float, high: float) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(known.size and known.min() >= low and known.max() <= high)


def from_numbers(numbers: FloatArray, *, years: bool) -> tuple[np.ndarray, str] | None:
    """Dates from serial numbers, Unix times or decimal `years`, and which of them they were."""
    if _within(numbers, *_SERIALS):
        seconds, kind = (numbers - 25569) * 86400, "spreadsheet serial dates"
    elif years and _within(numbers, *_MATLAB):
        seconds, kind = (numbers - 719_529) * 86400, "MATLAB day numbers"
    elif _within(numbers, 3e8, 5e9):
        seconds, kind = numbers, "Unix times"
    elif _within(numbers, 3e11, 5e12):
        seconds, kind = numbers / 1000, "Unix times in milliseconds"
    elif years and _within(numbers, 1850, 2200):
        whole = np.floor(np.nan_to_num(numbers, nan=1970)).astype(int)
        start, end = (
            (whole - 1970 + step).astype("M8[Y]").astype("M8[s]").astype(float) for step in (0, 1)
        )
        seconds, kind = start + (numbers - whole) * (end - start), "decimal years"
    else:
        return None
    return pd.to_datetime(np.round(seconds), unit="s").to_numpy("M8[ns]"), kind


def as_digits(numbers: FloatArray) -> list[str] | None:
    """Numbers such as 2023.06, 202306 or 240304 as the dates whose digits they are, if all are.

    >>> as_digits(np.array([2023.09, 2023.1])), as_digits(np.array([40324.0, 180324.0]))
    (['2023-09', '2023-10'], ['04/03/24', '18/03/24'])
    """
    known = np.unique(numbers[~np.isnan(numbers)])
    for scaled in (known * 100, known):
        year, month = np.divmod(np.round(scaled), 100)
        whole = np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-6)
        if whole and _within(year, 1900, 2099) and _within(month, 1, 12) and np.ptp(month):
            texts = [f"{y:.0f}-{m:02.0f}" for y, m in zip(year, month, strict=True)]
            break
    else:
        if (known % 1).any() or not _within(known, 10_100, 999_999):
            return None
        if _within(known, *_SERIALS) or _within(known, *_MATLAB):
            return None
        texts = [f"{n // 10_000:02d}/{n // 100 % 100:02d}/{n % 100:02d}" for n in map(int, known)]
    written = dict(zip(known, texts, strict=True))
    return [written.get(number, "") for number in numbers]


def half_converted(texts: Sequence[str], dates: np.ndarray) -> np.ndarray | None:
    """The dates mended, if a spreadsheet of another country has converted those that it could.

    It takes 04/03/2024 for the 3rd of April, and leaves 18/03/2024 as text.
    """
    known = np.flatnonzero(~np.isnat(dates))
    stamps = pd.DatetimeIndex(dates[known])
    spellings = (spell(texts[position]) for position in known.tolist())
    true = np.array([one is None or "" in one.meanings for one in spellings])
    if not true.any() or (true != (stamps.day <= 12)).any() or _is_sorted(stamps):
        return None
    mended = dates.copy()
    mended[known[true]] = [s.replace(month=s.day, day=s.month).asm8 for s in stamps[true]]
    if _is_sorted(pd.DatetimeIndex(mended[known])):
        return mended
    if np.ptp(mended[known]) < np.ptp(dates[known]):
        raise CellError(
            texts[known[np.argmax(mended[known] != dates[known])]],
            "is a true date among dates left as text, and such dates may have their day and month "
            "swapped. Write all of them as 2024-03-01.",
        )
    return None


def _is_sorted(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def parse_dates(
    texts: Sequence[str], order: str | None, usual: str | None = None
) -> tuple[np.ndarray, str | None]:
    """The dates that these texts mean, NaT where one is missing, and the order that was needed.

    The `usual` order settles what the dates leave open. Times that state an offset from UTC are all
    given on the clock of the first.
    """
    spellings: dict[str, Spelling] = {}
    for text in texts:
        if spelling := spell(text) or _serial(text):
            if not spelling.meanings:
                raise CellError(text, "is not a date in the calendar.")
            spellings[text] = spelling
        elif not is_missing(text) and text not in ("-999", "-9999"):
            raise CellError(text, "is not a date, such as 2024-03-01.")
    _check_months({text: s.meanings[""] for text, s in spellings.items() if s.short_year})
    order = _order({text: s for text, s in spellings.items() if "" not in s.meanings}, order, usual)
    dates = {text: s.meanings.get("") or s.meanings[order or ""] for text, s in spellings.items()}
    zone = next((date.tzinfo for date in dates.values() if date.tzinfo), None)
    for text, date in dates.items():
        if date.tzinfo:
            dates[text] = date.astimezone(zone).replace(tzinfo=None)
    return np.array([dates.get(text) for text in texts], dtype="M8[ns]"), order


def _serial(text: str) -> Spelling | None:
    """A date among others that has lost its format in a spreadsheet."""
    try:
        days = float(text.replace(",", "."))
    except ValueError:
        return None
    if not _SERIALS[0] <= days <= _SERIALS[1]:
        return None
    return Spelling({"": _EPOCH + dt.timedelta(seconds=round(days * 86400))})


def _check_months(dates: dict[str, dt.datetime]) -> None:
    """``Jun-23`` is June 2023 among months that follow each other, and else may be the 23rd."""
    gaps = np.diff([date.toordinal() for date in dates.values()])
    if not dates or (len(gaps) and np.median(np.abs(gaps)) <= 366 and np.mean(gaps > 0) % 1 < 0.01):
        return
    ordered = np.diff(sorted({date.toordinal() for date in dates.values()}))
    if len(ordered) < 3 or ordered.max() > 190:
        cause = "can be a month, or a day without its year. Write it as 2024-03-01."
        raise CellError(next(iter(dates)), cause)


def _order(spellings: dict[str, Spelling], stated: str | None, usual: str | None) -> str | None:
    if not spellings:
        return None
    possible = [stated] if stated else list(ORDER_NAMES)
    for text, spelling in spellings.items():
        left = [order for order in possible if order in spelling.meanings]
        if not left:
            reason = "as --date-order states" if stated else "as the dates before it have"
            raise CellError(text, f"is not a date with the {ORDER_NAMES[possible[0]]}, {reason}.")
        possible = left
    if len(possible) > 1 and "ymd" in possible:
        # Read with the year first, the days of the month would scatter over up to 30 years.
        years = {
            order: np.ptp([spelling.meanings[order].year for spelling in spellings.values()])
            for order in possible
        }
        possible = [order for order in possible if years[order] <= min(years.values()) + 4]
    if usual in possible:
        return usual
    if "dmy" in possible and all(spelling.dotted for spelling in spellings.values()):
        # Nobody puts the month first between full stops, but in East Asia the year comes first.
        possible = [order for order in possible if order != "mdy"]
        last = [max(s.meanings[order].year for s in spellings.values()) for order in possible]
        if not last[0] < last[-1] <= dt.date.today().year:
            return "dmy"
    for text, (meanings, *_) in spellings.items():
        if len({meanings[order] for order in possible}) > 1:
            dates = " or ".join(f"{meanings[order]:%Y-%m-%d}" for order in possible)
            cause = f"can be {dates}, and no other date settles it."
            remedy = f"Give --date-order {' or '.join(possible)}."
            raise CellError(text, f"{cause} {remedy}", "--date-order")
    return possible[0]
