"""Exports of instruments, known by their columns and given the header of a plain table."""

import re
from dataclasses import replace

import numpy as np

from geosettle.io.cells import names
from geosettle.io.cells.body import list_rows
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.roles.columns import lenient

_ZBASE = [
    *("point", "date", "status", "rod top", "plate", "ground"),
    *("settlement (m)", "fill (m)", "sway", "easting", "northing"),
]
# As the BAEC library (CEMS) reads the codes: expired, deselected twice over, and fictional.
_ZBASE_VOID = (3, 7, 8, 9)
_RD_NEW = np.array([[-7_000, 289_000], [300_000, 629_000]])

_AXES = (
    "e|ew|east|eastwest|easting",
    "n|ns|north|northsouth|northing",
    "u|ud|up|updown|v|vert|vertical",
)
_UP = "upward displacement"
# No station moves as many metres, and few sites' coordinates stay under them.
_FARTHEST = 20


def zbase(table: Table) -> Table:
    """The table with the header that its preset gives it, if one is stated or evident."""
    bare = table.columns == [f"column {number + 1}" for number in range(len(_ZBASE))]
    layout, stated = table.layout, table.layout.preset is not None
    if not stated and not (bare and layout.settlement_column is None and _is_zbase(table)):
        return table
    if len(table.columns) != len(_ZBASE):
        needed = f"--preset zbase needs these {len(_ZBASE)}: {', '.join(_ZBASE)}"
        raise table.problem(f"it has {len(table.columns)} columns, and {needed}.")
    table = replace(
        table,
        frame=table.frame.set_axis(_ZBASE, axis=1),
        # A rod sways by a metre or two as the fill rises around it.
        layout=replace(layout, settlement_column=_ZBASE[6], positions=layout.positions or "first"),
        earlier={**table.earlier, "date order": table.earlier.get("date order") or "mdy"},
    )
    table.note("The file was read as a zBase export of settlement rods.")
    table.took("preset", "zbase", "stated" if stated else "its columns fit", "--preset", ["zbase"])
    xy = np.column_stack([lenient(table, column) for column in _ZBASE[-2:]])
    if not ((xy < _RD_NEW[0]) | (xy > _RD_NEW[1])).any():
        table = replace(table, title=(*table.title, ("EPSG:28992",)))
    if (void := np.isin(lenient(table, "status"), _ZBASE_VOID)).all():
        raise table.problem("by its status, no row is a valid reading.")
    if void.any():
        said = f"Left out as expired, deselected or fictional: {list_rows(table.rows[void])}."
        table.note(said, "left-out")
    return table.take(~void)


def _is_zbase(table: Table) -> bool:
    """Whether the seventh column grows by just what the fifth, the plate's level, falls."""
    first = table.take((table.frame.iloc[:, 0] == table.frame.iloc[0, 0]).to_numpy())
    plate, settlement = (lenient(first, table.columns[place]) for place in (4, 6))
    moved = np.abs(np.diff(settlement)) > 0
    return bool(moved.any() and np.mean(np.abs(np.diff(plate + settlement))[moved] < 0.002) > 0.8)


def upward(table: Table) -> Table:
    """Of a station's movement to the east, to the north and upward, the table with the last."""
    if table.layout.settlement_column:
        return table
    stems = {column: names.parse_header(column).stem for column in table.columns[:40]}
    found = [
        [c for c, stem in stems.items() if re.fullmatch(f"(d|delta|δ)?({axis})(disp\\w*)?", stem)]
        for axis in _AXES
    ]
    if any(len(own) != 1 for own in found):
        return table
    east, north, up = (own[0] for own in found)
    # Eastings and northings may as well be the position, and E, N and U a line of sight.
    small = (np.abs(np.nan_to_num(lenient(table, east))) < _FARTHEST).all()
    moved = small or table.unit(east) in ("mm", "cm") or stems[east] == "ew"
    if not moved or not table.find(*names.DATE, *names.DAY, *names.TIME):
        return table
    table.note(f"Of the three components, the upward one was read: {up!r}.")
    frame = table.frame.drop(columns=[east, north]).rename(columns={up: _UP})
    unit = table.unit(up)
    return replace(table, frame=frame, units={**table.units, **({_UP: unit} if unit else {})})
