"""Dates as people type them."""

import datetime as dt
import math
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from geosettle.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_YEARS = range(1700, 2262)  # what nanosecond timestamps can hold

# English, German, French, Spanish, Italian, Portuguese and Dutch, without their accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# The year before the first of each Japanese era.
_ERAS = {"r": 2018, "令和": 2018, "h": 1988, "平成": 1988, "s": 1925, "昭和": 1925}

_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"(?:d_?|date_?)?(\d{4})_?(\d\d)_?(\d\d)(?:[t_ ]?(\d\d)(\d\d)(\d\d)?z?)?")
_ERA = re.compile(rf"({'|'.join(_ERAS)})\s*(\d\d?|元)[年./](\d\d?)[月./](\d\d?)日?")
_YEAR_FIRST = re.compile(r"[dx]?(\d{4})\s*[-/._年년 ]\s*(\d\d?)\s*[-/._月월 ]\s*(\d\d?)\s*[日일.]?")
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/](\d\d)|\s*[年년]\s*(\d\d?)[月월])")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/]((?:19|20)\d\d)")
_MONTH_SHORT_YEAR = re.compile(r"([^\W\d]{3,}\.?)[-/ '’]{1,2}(\d\d)")
_SHORT = re.compile(r"(\d\d?)\s*([-/.])\s*(\d\d?)\s*\2\s*(\d{4}|\d\d)\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|\s*\(\w{1,3}\)")


class Spelling(NamedTuple):
    """The dates that a text can mean, by order. The key ``""`` marks one that needs no order."""

    meanings: dict[str, dt.datetime]
    dotted: bool = False
    short_year: bool = False


def spell(text: str) -> Spelling | None:
    """What `text` can mean as a date, or None if it is not shaped like one.

    A text such as 31/02/2024, which has the shape and no meaning, gives empty `meanings`.

    >>> sorted(spell("01/02/2024").meanings), sorted(spell("13/02/2024").meanings)
    (['dmy', 'mdy'], ['dmy'])
    """
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).lower().strip().lstrip("'"))
    text = re.sub("[‐‑–−]", "-", text)
    clock: tuple[dt.timedelta, dt.timezone | None] | None = (dt.timedelta(), None)
    if match := _CLOCK.search(text):
        text, clock = text[: match.start()], _clock(match)
    dotted = False
    if match := _COMPACT.fullmatch(text):
        year, month, day, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if not (1900 <= year < 2200 and hours < 24):
            return None
        if match[4]:
            clock = dt.timedelta(hours=hours, minutes=minutes, seconds=seconds), None
        parts = {"": (year, month, day)}
    elif match := _YEAR_FIRST.fullmatch(text):
        parts = {"": (int(match[1]), int(match[2]), int(match[3]))}
    elif match := _YEAR_MONTH.fullmatch(text):
        parts = {"": (int(match[1]), int(match[2] or match[3]), 1)}
    elif match := _MONTH_YEAR.fullmatch(text):
        parts = {"": (int(match[2]), int(match[1]), 1)}
    elif (match := _MONTH_SHORT_YEAR.fullmatch(text)) and (
        named := _with_month_name(f"{match[1]} {_year(match[2])}")
    ):
        return Spelling({"": dt.datetime(*named)}, short_year=True)
    elif match := _ERA.fullmatch(text):
        year = _ERAS[match[1]] + int(match[2].replace("元", "1"))
        parts = {"": (year, int(match[3]), int(match[4]))}
    elif match := _SHORT.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        parts = {"dmy": (year, second, first), "mdy": (year, first, second)}
        if len(match[1]) == len(match[4]) == 2:
            parts["ymd"] = (_year(match[1]), second, int(match[4]))
        dotted = match[2] == "."
    elif named := _with_month_name(text):
        parts = {"": named}
    else:
        return None
    meanings = {}
    for order, (year, month, day) in parts.items():
        if clock and year in _YEARS:
            with suppress(ValueError):
                meanings[order] = dt.datetime(year, month, day, tzinfo=clock[1]) + clock[0]
    return Spelling(meanings, dotted)


@lru_cache(maxsize=8192)
def split_date(text: str) -> tuple[str, str] | None:
    """The date inside a header or a name, and the rest of it.

    >>> split_date("h2ph_20220107"), split_date("04/03/2024 Level (m)")
    (('20220107', 'h2ph'), ('04/03/2024', 'Level (m)'))
    """
    text = unicodedata.normalize("NFKC", text).strip()
    tokens = list(re.finditer(r"\d+|[^\W\d_]+", text))
    if not 0 < len(tokens) <= 16 or not re.search(r"\d\d", text):
        return None
    if spell(text):
        return text, ""
    spans = [(a.start(), b.end()) for i, a in enumerate(tokens) for b in tokens[i:]]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        rest = re.sub(r"\( *\)|\[ *\]", "", f"{text[:start]} {text[end:]}")
        found = spell(text[start:end])
        if found and found.meanings and not found.short_year and not re.search(r"\d{4}", rest):
            return text[start:end], re.sub(r"(?<!\w)\d+\b", "", rest).strip(" _-:,.#")
    return None


def time_of_day(text: str) -> dt.timedelta | None:
    """The time since midnight of a text such as ``14:30`` or ``2:30 PM``, or None."""
    match = _CLOCK.fullmatch(unicodedata.normalize("NFKC", text).lower().strip())
    clock = _clock(match) if match else None
    return clock[0] if clock else None


def parse_when(text: str) -> float | pd.Timestamp:
    """A day number, or a date that can be read in only one way.

    >>> parse_when("365"), parse_when("1 June 2027")
    (365.0, Timestamp('2027-06-01 00:00:00'))
    """
    text = str(text).strip()
    spelling = spell(text)
    if spelling is None or spelling.short_year:
        with suppress(ValueError):
            if math.isfinite(day := float(text.lower().removeprefix("day"))):
                return day
        raise InputError(f"{text[:60]!r} is not a day number, or a date such as 2027-06-01.")
    meanings = spelling.meanings
    if spelling.dotted and "dmy" in meanings:
        meanings = {"dmy": meanings["dmy"]}
    dates = sorted(set(meanings.values()))
    if not dates:
        raise InputError(f"{text!r} is not a date in the calendar between 1700 and 2261.")
    if len(dates) > 1:
        choices = " or ".join(f"{date:%Y-%m-%d}" for date in dates)
        raise InputError(f"{text!r} is ambiguous. Write it as {choices}.")
    return pd.Timestamp(dates[0].replace(tzinfo=None))


def _clock(match: re.Match[str]) -> tuple[dt.timedelta, dt.timezone | None] | None:
    hours, minutes = int(match[1]), int(match[2])
    seconds = float((match[3] or "0").replace(",", "."))
    offset = dt.timedelta(hours=int(match[7] or 0), minutes=int(match[8] or 0))
    if hours > (12 if match[4] else 24) or minutes > 59 or seconds >= 61 or offset.days:
        return None
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "p")
    zone = dt.timezone(-offset if match[6] == "-" else offset) if match[5] or match[6] else None
    return dt.timedelta(hours=hours, minutes=minutes, seconds=seconds), zone


def _year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def _with_month_name(text: str) -> tuple[int, int, int] | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3:
        return None
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4 and int(numbers[0]) in _YEARS:
        return int(numbers[0]), months[0], 1
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return (_year(year), months[0], int(day)) if len(year) in (2, 4) and len(day) < 3 else None
