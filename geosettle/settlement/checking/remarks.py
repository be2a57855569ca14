"""A forecast's notices, blunders and rulings, each tied to the plates that it speaks of."""

from collections.abc import Collection
from typing import Any

from geosettle.notices import MOST_LISTED, Notice, notices_of, some

Part = dict[str, str]


def remarks(summary: dict[str, Any], names: Collection[str]) -> list[dict[str, Any]]:
    """Each has a `kind`, and `parts` that are a "text" or a "point", to be read in order.

    The kind of a notice is its level. A note is given only if it names plates.
    """
    known = set(names)
    found = [
        {"kind": one.level, "code": one.code, "parts": _parts(one, known)}
        for one in notices_of(summary)
        if one.level != "note" or known.intersection(one.points)
    ]
    for kind, lead in (("blunders", "Blunders, left out of the fit: "), ("review", "Review: ")):
        if rows := summary.get(kind):
            found.append({"kind": kind, "parts": [{"text": lead}, *_listed(rows), {"text": "."}]})
    return found


def _parts(notice: Notice, known: set[str]) -> list[Part]:
    """The list of its points takes the place of the short one in its text, or else follows it."""
    paired = len(notice.times) == len(notice.points)
    times = notice.times if paired else [None] * len(notice.points)
    every = [{"point": p, "time": t} for p, t in zip(notice.points, times, strict=True)]
    if not (rows := [row for row in every if row["point"] in known]):
        return [{"text": notice.text}]
    readings = [f"{row['point']} ({row['time']})" for row in every]
    for short in map(some, (readings, list(dict.fromkeys(notice.points)))):
        if rows == every and notice.text.endswith(f" {short}."):
            return [{"text": notice.text.removesuffix(f"{short}.")}, *_listed(rows), {"text": "."}]
    return [{"text": f"{notice.text} See "}, *_listed(rows), {"text": "."}]


def _listed(rows: list[dict[str, Any]]) -> list[Part]:
    parts: list[Part] = []
    for row in rows[:MOST_LISTED]:
        details = [str(row[key]) for key in ("time", "action") if row.get(key) not in (None, "")]
        parts += [
            {"text": ", "},
            {"point": row["point"]} if row["point"] else {"text": "every plate"},
        ]
        parts += [{"text": f" ({', '.join(details)})"}] * bool(details)
    more = len(rows) - MOST_LISTED
    return parts[1:] + [{"text": f" and {more:,} more"}] * (more > 0)
