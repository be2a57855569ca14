"""Which fields hold what, for the field pickers. A picker left empty is left to the core."""

import json
import re
import unicodedata
from functools import lru_cache
from typing import Any, Optional

from ..core.location import PLUGIN

_TIME = re.compile(
    r"(d|day|date)?[ _]?(\d+(\.\d+)?|\d{1,4}([-./_])\d{1,2}\4\d{1,4}([ t].*)?)", re.I
)
_UNIT = re.compile(r"[(\[【（].*?[)\]】）]|[\s_,]+(mm|cm|m|in|ft)$", re.I)


def is_time(name: str) -> bool:
    """Whether a field is named after a date or a day, as each survey's is in wide form."""
    return _TIME.fullmatch(_UNIT.sub("", name).strip()) is not None


def guess(fields: Any) -> dict[str, Any]:
    """A value, or None, for each picker."""
    names = fields.names()
    surveys = [name for name in names if is_time(name)]
    value = _first(names, "SETTLEMENT", "DISPLACEMENT", "LEVEL")
    dates = [field.name() for field in fields if field.isDateOrTime()]
    time = _first(names, "DATE", "DAY", "TIME") or (dates[0] if len(dates) == 1 else None)
    # Numbers beside a field of times are plates, each with a field of its own.
    wide = len(surveys) > 1 and not (time and (value or all(len(n) < 8 for n in surveys)))
    return {
        "POINT_COLUMN": _first(names, "POINT") if wide or value or not surveys else None,
        "TIME_COLUMN": None if wide else time,
        "SETTLEMENT_COLUMN": None if wide else value,
        "FILL_COLUMN": None if wide else _first(names, "FILL"),
        "DATE_FIELDS": surveys if wide else None,
    }


def _first(names: list[str], *roles: str) -> Optional[str]:
    stems = {_key(_UNIT.sub("", name)): name for name in reversed(names)}
    usual = (_key(name) for role in roles for name in _usual().get(role, ()))
    return next((stems[key] for key in usual if key in stems), None)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


@lru_cache(maxsize=1)
def _usual() -> dict[str, list[str]]:
    """The core's lists of usual names, best first, which are copied into the zip as it is built."""
    path = PLUGIN / "column_names.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
