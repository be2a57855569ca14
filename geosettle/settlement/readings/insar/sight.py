"""The radar's line of sight, and the share of a vertical movement that it shows."""

import re

import numpy as np

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.insar.products import recognise

_COSINES = ("los_up", "los_u", "up_cosine", "cos_incidence", "cos_inc")
_ANGLES = ("incidence_angle", "incidence", "incidence_", "inc_angle", "pnt_incidangle", "inc")
_HEADINGS = ("track_angle", "heading", "heading_angle")
# Radar satellites look to the right, and fly within about 12° of north or south.
_USUAL_HEADINGS = {"asc": -12.0, "desc": 192.0}
_STEEPEST = 80


def is_sighted(table: Table) -> bool:
    """Whether a table's values are along a line of sight."""
    product = recognise(table)
    marks = ("los", "los_displacement", *_COSINES, *_ANGLES[:-1])
    said = re.search(r"\blos\b(?! angeles)|line of sight", _words(table))
    return bool((product and product.sighted) or table.find(*marks) or said)


def _words(table: Table) -> str:
    """What a table's name, title and last headers say."""
    texts = [table.name, *table.title_cells, *table.columns[-20:]]
    return " ".join(map(names.plain, texts))


def _may_be_sighted(table: Table) -> bool:
    """Whether it is of InSAR, and nothing says that it has been brought to the vertical."""
    if (product := recognise(table)) is None:
        return False
    if product.name != "InSAR":
        return table.find(*_HEADINGS) is not None
    return not re.search(r"\b(vert\w*|u|up|ud|ortho)\b", _words(table))


def incidence_for(table: Table, number: int, count: int) -> Table:
    """The table of one of `count` files with its own part of ``39,34`` or ``asc=39,desc=34``."""
    parts = str(table.layout.incidence).replace(" ", "").lower().split(",")
    if not all(re.fullmatch(r"((asc|desc)=)?\d+(\.\d*)?", part) for part in parts):
        return table
    ways = dict(part.split("=") for part in parts if "=" in part)
    if ways and (flight := heading(table)) is not None:
        own = ways.get("asc" if np.cos(np.radians(flight[0])) > 0 else "desc")
    else:
        own = parts[number % len(parts)] if len(parts) in (1, count) and not ways else None
    if own is None:
        remedy = "Give one for each file, in their order, as in 39,34."
        cause = f"--incidence {table.layout.incidence} has no angle for it. {remedy}"
        raise table.problem(cause, "--incidence")
    return table.stating(incidence=own)


def vertical_share(table: Table) -> FloatArray:
    """For each row, cos(incidence) where the user asks for the projection, and otherwise 1."""
    if table.layout.incidence is not None:
        cosines, by = _cosines(table, table.layout.incidence)
        table.note(f"Line-of-sight values were projected to the vertical by {by}.", "line-of-sight")
        return cosines
    if (sure := is_sighted(table)) or _may_be_sighted(table):
        table.warn(
            f"the values {'are' if sure else 'may be'} along the radar's line of sight, and "
            f"{'' if sure else 'would then '}understate vertical movement. "
            "To project them, give --incidence with the angle, or 'auto'.",
            "line-of-sight",
            option="--incidence",
        )
    return np.ones(len(table))


def _cosines(table: Table, asked: float | str) -> tuple[FloatArray, str]:
    try:
        angle = float(asked)
    except ValueError:
        column = table.choose(None if asked == "auto" else str(asked), _COSINES + _ANGLES)
        if column is None:
            raise table.lacks("column of incidence angles", "--incidence DEGREES") from None
        return _from_column(table, column), f"column {column!r}"
    if not (angle == 0 or np.pi / 2 < angle <= _STEEPEST):
        raise InputError(
            f"--incidence {angle:g} is not a radar's angle from the vertical. Give it in degrees, "
            f"up to {_STEEPEST}, such as 39."
        )
    return np.full(len(table), np.cos(np.radians(angle))), f"an incidence of {angle:g}°"


def _geometry(table: Table, column: str) -> FloatArray:
    """A column of the radar's geometry. It varies slowly, so the others stand in for a gap."""
    numbers = table.numbers(column, missing=True)
    if not (known := np.isfinite(numbers) & (numbers != 0)).any():
        return table.numbers(column)
    if not known.all():
        table.note(f"Where column {column!r} is empty or zero, the other rows' median was used.")
    return np.where(known, numbers, np.median(numbers[known]))


def _from_column(table: Table, column: str) -> FloatArray:
    numbers, said = _geometry(table, column), names.plain(column)
    if re.search(r"\brad", said):
        angles = np.degrees(numbers)
    elif np.abs(numbers).max() > np.pi / 2 or not numbers.any():
        angles = numbers
    elif re.search(r"\b(e|n|east\w*|north\w*)\b", said):
        cause = "it is a horizontal direction cosine. Give the upward one to --incidence."
        raise table.error(0, cause, column, "--incidence")
    elif re.search(r"cos|\b(up?|z|v|vert\w*)\b", said):
        angles = np.degrees(np.arccos(np.clip(np.abs(numbers), 0, 1)))
    else:
        cause = (
            f"{numbers[0]:g} is too small for degrees, and can be a cosine or radians. Put 'cos' "
            "or 'rad' in the header, or give --incidence in degrees."
        )
        raise table.error(0, cause, column, "--incidence")
    if (bad := ~((angles >= 0) & (angles <= _STEEPEST))).any():
        cause = f"an incidence of {angles[bad][0]:g}° is not between 0° and {_STEEPEST}°."
        raise table.error(int(bad.argmax()), cause, column)
    return np.cos(np.radians(angles))


def heading(table: Table) -> FloatArray | None:
    """Each row's direction of flight in degrees from north, from its columns or the file's name."""
    if east := table.find("los_east", "los_e"):
        north = table.find("los_north", "los_n")
        eastward = _geometry(table, east)
        northward = _geometry(table, north) if north else -0.2 * np.abs(eastward)
        return np.degrees(np.arctan2(northward, -eastward))
    if column := table.find(*_HEADINGS):
        return _geometry(table, column)
    named = names.plain(f"{table.source} {table.name}")
    found = {"asc": re.search(r"\basc", named), "desc": re.search(r"\bde?sc(?!r)", named)}
    ways = [way for way, match in found.items() if match]
    return np.full(len(table), _USUAL_HEADINGS[ways[0]]) if len(ways) == 1 else None


def look(table: Table) -> FloatArray:
    """The east and up parts (rows, 2) of the unit vector from each point to the satellite."""
    up, flight = _cosines(table, table.layout.incidence or "auto")[0], heading(table)
    assert flight is not None
    return np.column_stack([-np.sqrt(1 - up**2) * np.cos(np.radians(flight)), up])
