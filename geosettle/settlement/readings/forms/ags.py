"""The monitoring readings of an AGS4 file, in LOCA, MONG and MOND, by the data dictionary."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.cells import names
from geosettle.io.cells.numbers import as_text
from geosettle.io.cells.table import Table
from geosettle.settlement.readings.forms.records import list_names
from geosettle.settlement.readings.roles.measures import FLAG, by_words, kind_of
from geosettle.settlement.readings.roles.scoring import PLAUSIBLE, Contender, UnsettledError, decide

_USED = ("LOCA", "MONG", "MOND")
_SERIES = ["LOCA_ID", "MONG_ID", "MOND_TYPE"]
_GRIDS = {"OSGB": 27700, "OSGB36": 27700, "OSI": 29902, "ITM": 2157, "NZTM": 2193}
_DATUMS = {
    **{"wgs84": 4326, "wgs1984": 4326, "etrs89": 4258, "osgb36": 4277, "osgb1936": 4277},
    **{"osgb": 4277, "tm65": 4299, "tm75": 4300, "irenet95": 4173, "ed50": 4230, "hk80": 4611},
    **{"nzgd2000": 4167, "nzgd49": 4272, "gda94": 4283, "gda2020": 7844, "nad83": 4269},
    **{"nad27": 4267, "svy21": 4757},
}
# The dictionary's own types that are lengths, and codes that are usual where it has none.
_MEANINGS = {
    "LEV|LEVL|LVL|RL|ELEV": "level",
    "SETT?|SETL": "settlement",
    "DI?SPZ|VDISP|DZ": "vertical displacement",
    "WDEP|WHD|RLEVEL|W.*": "water",
    "DBSE|DST[ABL]|GAUG|RAIN|[DL]NAPL": "length",
    "EAST|NRTH": "horizontal",
}
_WET = ("SP", "SPIE", "EPIE", "HPIE", "PPIE", "GWMP", "SWMP", "GMP", "RIVER", "RAIN")


def has_monitoring(tables: Sequence[Table]) -> bool:
    """Whether these are the groups of AGS4 files."""
    return any(table.name in _USED and "LOCA_ID" in table.columns for table in tables)


def monitoring(tables: Sequence[Table]) -> tuple[list[Table], list[Table]]:
    """Long tables of the readings of vertical movement, and the tables of their locations."""
    readings, locations = [], []
    for file in dict.fromkeys(table.file for table in tables):
        groups = {table.name: table for table in tables if table.file == file}
        for table in groups.values():
            for flaw in table.flaws[:1]:
                if table.name in _USED:
                    raise InputError(f"{flaw} Correct that line of the group {table.name}.")
                said = f"Left out, in the group {table.name}, which is not needed: {flaw}"
                table.note(said, "left-out")
        # In a workbook that has lost AGS4's own rows, a code may have become a number.
        groups = {
            name: replace(t, frame=t.frame.map(as_text).astype(object))
            for name, t in groups.items()
            if len(t) and name in (*_USED, "ABBR")
        }
        if "MOND" in groups:
            readings += _vertical(groups)
        if "LOCA" in groups:
            locations.append(groups["LOCA"])
    if not readings:
        raise tables[0].problem("the AGS4 file has no readings (group MOND).")
    plates = np.concatenate([table.text("point") for table in readings])
    return readings, [found for table in locations if (found := _locations(table, plates))]


def _vertical(groups: Mapping[str, Table]) -> list[Table]:
    """At each location the best type of reading, from the instrument nearest the surface."""
    readings = groups["MOND"]
    for needed in ("LOCA_ID", "MOND_DTIM", "MOND_TYPE", "MOND_RDNG"):
        if needed not in readings.columns:
            raise readings.lacks(f"heading {needed}")
    rows = _with_instruments(readings, groups.get("MONG"))
    meanings = _abbreviations(groups.get("ABBR"))
    found: dict[str, dict[str, Contender]] = {}
    every: dict[str, Contender] = {}
    kinds = {}
    for row in rows.drop_duplicates(_SERIES).to_dict("records"):
        one, kind = _judge(readings, row, meanings)
        kinds[tuple(row[key] for key in _SERIES)] = kind if one.score >= PLAUSIBLE else None
        own = found.setdefault(row["LOCA_ID"], {})
        for best in (own, every):
            best[one.name] = max(one, best.get(one.name, one), key=lambda each: each.score)
    codes = {}
    for location, own in found.items():
        there = replace(readings.aside(), source=f"{readings.source}, location {location}")
        if chosen := decide(there, "value", FLAG, own.values(), agree=lambda *_: False):
            codes[location] = chosen.name
    if not codes:
        faults = {code: (one.faults or ["is not named as such"])[0] for code, one in every.items()}
        said = "; ".join(map(" ".join, faults.items()))
        raise UnsettledError(
            f"{readings.source}: no type of reading is vertical movement in a unit of length "
            f"({said}). If one is, name its MOND_TYPE with {FLAG}.",
            FLAG,
            list(every),
        )
    used = list(dict.fromkeys(codes.values()))
    readings.note(f"AGS4: readings of type {' and '.join(map(repr, used))} were used.")
    readings.took("value", used[0], "it " + ", and ".join(every[used[0]].merits), FLAG, every)
    if unused := [location for location in found if location not in codes]:
        said = f"Left out, with no type of vertical movement: {list_names(unused)}."
        readings.note(said, "left-out")
    kinds = {key: kind for key, kind in kinds.items() if codes.get(key[0]) == key[2]}
    kind_by_row = np.array([kinds.get(tuple(key)) for key in rows[_SERIES].to_numpy()], object)
    kind_by_row[~_shallowest(readings, pd.notna(kind_by_row))] = None
    types = rows["MOND_TYPE"].to_numpy()
    return [
        _long(readings.take((kind_by_row == kind) & (types == code)), kind, code)
        for kind, code in dict.fromkeys(zip(kind_by_row, types, strict=True))
        if kind
    ]


def _with_instruments(readings: Table, instruments: Table | None) -> pd.DataFrame:
    """The readings' rows, each with what MONG says of its instrument."""
    key = ["LOCA_ID", "MONG_ID"]
    rows = readings.frame.reindex(columns=[*key, "MOND_TYPE", "MOND_UNIT"], fill_value="")
    if instruments is None or not set(key) <= set(instruments.columns):
        return rows
    told = instruments.frame.filter(regex="^LOCA_ID$|^MONG_").drop_duplicates(key)
    return rows.merge(told, "left", key).fillna("")


def _abbreviations(table: Table | None) -> dict[tuple[str, str], str]:
    columns = ["ABBR_HDNG", "ABBR_CODE", "ABBR_DESC"]
    if table is None or not set(columns) <= set(table.columns):
        return {}
    return {(heading, code): text for heading, code, text in table.frame[columns].to_numpy()}


def _judge(
    table: Table, row: Mapping[str, str], meanings: Mapping[tuple[str, str], str]
) -> tuple[Contender, str]:
    """How likely one instrument's type of reading is settlement, and the kind of its values."""
    code, instrument = row["MOND_TYPE"], row.get("MONG_TYPE", "")
    usual = next((text for key, text in _MEANINGS.items() if re.fullmatch(key, code.upper())), "")
    text = f"{usual} {meanings.get(('MOND_TYPE', code), code)}"
    if axis := re.fullmatch("DSP([ABC])", code.upper()):
        one, kind = _along(row, axis[1])
    else:
        one, kind = by_words(table, text, None), kind_of(text) or "value"
    one.name = code
    if (stated := table.layout.settlement_column) is not None:
        points, reason = (9, "was stated") if stated == code else (-9, "was not stated")
        one = Contender(code).add(points, reason)
    unit = row["MOND_UNIT"] or table.units.get("MOND_RDNG", "")
    if unit and names.unit_name(unit) not in METRES:
        one.faults.clear()
        one.add(-30, f"is in {unit}")
    described = meanings.get(("MONG_TYPE", instrument))
    wet = described is None and instrument in _WET and kind != "settlement"
    if wet or re.search("(?i)piez|standpipe|water", instrument if described is None else described):
        one.add(-30, "is read on an instrument for water")
    return one, kind


def _along(row: Mapping[str, str], axis: str) -> tuple[Contender, str]:
    """A displacement along an instrument's axis, whose dip and sign convention MONG gives."""
    one, sign = Contender(axis), row.get(f"MONG_RSC{axis}", "").lower()
    dip = pd.to_numeric(row.get(f"MONG_INC{axis}", ""), errors="coerce")
    # "Up +ve, down -ve" is settled by its first clause.
    way = re.search(r"\b(up|heave|ris)|\b(down|settle|subsid)", sign)
    polarity = re.search(r"(\+|posit)|((?<!\w)-|negat)", sign)
    if abs(dip) < 80 or (not way and re.search("east|west|north|south|horiz", sign)):
        return one.add(-8, "is horizontal movement"), "value"
    if way:
        up = bool(way[1]) != bool(polarity and polarity[2])
        kind = "displacement" if up else "settlement"
        return one.add(4.5, f"is vertical, by MONG_RSC{axis}"), kind
    if abs(dip) >= 80:  # the dictionary measures the dip downward from the horizontal
        kind = "settlement" if dip > 0 else "displacement"
        return one.add(4.5, f"is vertical, by MONG_INC{axis}"), kind
    if axis == "C":
        return one.add(1.5, "is along axis C, which is usually vertical"), "value"
    return one.add(-8, f"is along axis {axis}, which MONG does not call vertical"), "value"


def _shallowest(readings: Table, wanted: np.ndarray) -> np.ndarray:
    """Which readings are those nearest the surface: an extensometer has several depths."""
    if "MONG_DIS" not in readings.columns:
        return wanted
    depths = np.nan_to_num(readings.numbers("MONG_DIS", missing=True))
    depth = pd.Series(np.where(wanted, depths, np.inf))
    top = (depth == depth.groupby(readings.text("LOCA_ID")).transform("min")).to_numpy()
    if deeper := np.sum(wanted & ~top):
        said = f"{deeper:,} readings below a location's top instrument were left out."
        readings.note(said, "left-out")
    return wanted & top


def _long(readings: Table, kind: str, code: str) -> Table:
    headers = {"LOCA_ID": "point", "MOND_DTIM": "date", "MOND_RDNG": kind, "MOND_UNIT": "unit"}
    frame = readings.frame[[header for header in headers if header in readings.columns]]
    layout = replace(readings.layout, point_column=None, time_column=None, settlement_column=kind)
    units = {kind: readings.units["MOND_RDNG"]} if "MOND_RDNG" in readings.units else {}
    frame = frame.rename(columns=headers)
    return replace(readings, frame=frame, name=code, layout=layout, units=units)


def _locations(table: Table, plates: np.ndarray) -> Table | None:
    key = table.require("LOCA_ID")
    table = table.take(pd.Series(table.text(key)).isin(plates).to_numpy())
    table = table.stating(point_column=None, x_column=None, y_column=None)
    for pair, crs_of in (
        ({"LOCA_NATE": "easting", "LOCA_NATN": "northing"}, _grid),
        ({"LOCA_LON": "longitude", "LOCA_LAT": "latitude"}, _datum),
        ({"LOCA_LOCX": "x", "LOCA_LOCY": "y"}, None),
    ):
        if set(pair) <= set(table.columns) and (table.frame[list(pair)] != "").any(axis=None):
            frame = table.frame[[key, *pair]].rename(columns=pair)
            units = {pair[h]: unit for h in pair if (unit := table.units.get(h)) in METRES}
            title = crs_of(table) if crs_of else ()
            return replace(table, frame=frame, title=(title,), units=units)
    return None


def _stated(table: Table, heading: str) -> set[str]:
    return set(table.text(heading, missing=True)) - {""} if heading in table.columns else set()


def _grid(table: Table) -> tuple[str, ...]:
    grids = {grid.upper() for grid in _stated(table, "LOCA_GREF")}
    return tuple(f"EPSG:{_GRIDS[grid]}" if grid in _GRIDS else grid for grid in grids)


def _datum(table: Table) -> tuple[str, ...]:
    stated = _stated(table, "LOCA_LLZ")
    codes = {f"EPSG:{_DATUMS[names.key(d)]}" if names.key(d) in _DATUMS else d for d in stated}
    if len(codes) > 1:
        raise table.problem(f"LOCA_LLZ gives {list_names(sorted(stated))}. Use one datum.")
    if codes and not re.search(r"(?i)EPSG\W*\d{4}", next(iter(codes))):
        table.warn(
            f"the datum in LOCA_LLZ, {next(iter(stated))!r}, is not known. Unless --crs names it, "
            "WGS 84 is assumed, which may put the site hundreds of metres off.",
            "crs",
            option="--crs",
        )
    return tuple(codes)
