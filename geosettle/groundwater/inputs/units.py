"""The units of times, rates and lengths, in headers and in options."""

import re
import unicodedata

from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.cells import names

TIME_UNITS = {"s": 1.0, "min": 60.0, "hour": 3600.0, "day": 86_400.0}
RATE_UNITS = {
    "m3/s": 1.0,
    "m3/min": 1 / 60,
    "m3/h": 1 / 3600,
    "m3/day": 1 / 86_400,
    "l/s": 1e-3,
    "l/min": 1e-3 / 60,
    "gpm": 3.785411784e-3 / 60,
    "ft3/s": METRES["ft"] ** 3,
    "ft3/min": METRES["ft"] ** 3 / 60,
    "ft3/day": METRES["ft"] ** 3 / 86_400,
}

_RATES = {names.key(unit): unit for unit in RATE_UNITS} | {"lps": "l/s", "lpm": "l/min"}
_RATES |= {"cfs": "ft3/s", "usgpm": "gpm", "galmin": "gpm"}
_PERIODS = {"d": "day", "hr": "h", "hour": "h", "sec": "s"}
_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*([a-zA-Z].*)?")


def unit_name(text: str) -> str:
    """The short name of the unit that a text spells, or the text if that is not known.

    >>> unit_name("m³/d"), unit_name("L/sec"), unit_name("Feet"), unit_name("ML/day")
    ('m3/day', 'l/s', 'ft', 'ML/day')
    """
    key = re.sub(r"(d|hr|hour|sec)$", lambda match: _PERIODS[match[1]], names.key(text))
    return _RATES.get(key) or names.unit_name(text) or text


def factor(what: str, own: str, stated: str | None, units: dict[str, float], flag: str) -> float:
    """What takes `what` to SI, by its `own` unit or else the one `stated` with `flag`."""
    if own in units and stated not in (None, own):
        raise InputError(f"{what} is in {own}, and {flag} says {stated}.")
    if (unit := own if own in units else stated) is None:
        cause = f"is in {own!r}, which is not known" if own else "states no unit"
        raise InputError(f"{what} {cause}. Give {flag}: one of {', '.join(units)}.")
    return units[unit]


def amount(text: str, flag: str, units: dict[str, float]) -> tuple[float, str]:
    """The number in an option such as ``788 m3/day``, and which of the `units` follows, if any."""
    if not (match := _AMOUNT.fullmatch(unicodedata.normalize("NFKC", text).strip())):
        raise InputError(f"{flag} {text}: write a number with a decimal point, and then its unit.")
    if (unit := unit_name(match[2] or "")) and unit not in units:
        raise InputError(f"{flag} {text}: use one of {', '.join(units)}.")
    return float(match[1]), unit
