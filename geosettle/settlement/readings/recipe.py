"""How a site's first file was read, which its fit keeps so that later files are read alike."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from geosettle.io import bundles
from geosettle.io.bundles import Source
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.places import coordinate_columns
from geosettle.io.tables import FilePath, read_tables
from geosettle.notices import gathered

_ROLES = (
    *("sheet", "form", "preset", "product", "point", "time", "date order", "value"),
    *("initial", "fill", "x", "y", "values", "zero", "unit", "crs"),
)
_UNSHOWN = ("header", "level unit")
_ALWAYS = ("duplicates", "positions")


def open_log(
    source: Source, layout: Layout | None, recipe: Mapping[str, Any] | None = None
) -> Table:
    """An empty table in which to gather what is said of some files, given an earlier `recipe`."""
    earlier = {**recipe["roles"], **recipe} if recipe else {}
    name = bundles.name_of(source)
    return Table(name, pd.DataFrame(), layout=layout or Layout(), earlier=earlier)


def roles_of(log: Table) -> list[dict[str, Any]]:
    """What was taken for each role, from the sheet down to the CRS."""
    return [log.roles[role] for role in _ROLES if role in log.roles]


def attrs_of(log: Table, unit: str | None) -> dict[str, Any]:
    """The ``attrs`` of readings."""
    flags = {name: value for name, value in asdict(log.layout).items() if value is not None}
    chosen = {role: log.roles[role]["chosen"] for role in _ROLES + _UNSHOWN if role in log.roles}
    levels = {"first_levels": log.roles["levels"]["chosen"]} if "levels" in log.roles else {}
    return {
        "unit": unit,
        "source": log.source,
        "notes": list(dict.fromkeys(log.notes)),
        "warnings": list(dict.fromkeys(log.warnings)),
        "roles": roles_of(log),
        "recipe": {"flags": flags, "roles": chosen, **levels},
    }


def _carried_on(earlier: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe after a later file: the first one's, unless the user has stated another."""
    unit = earlier["roles"].get("level unit") or new["roles"].get("level unit")
    return {
        "flags": earlier["flags"] | new["flags"],
        "roles": (new if new["flags"] else earlier)["roles"] | {"level unit": unit},
        "first_levels": new.get("first_levels", {}) | earlier.get("first_levels", {}),
    }


def carried_over(earlier: Mapping[Any, Any], later: Mapping[Any, Any]) -> dict[Any, Any]:
    """The ``attrs`` of all a site's readings, which keep its unit, its recipe and its review."""
    attrs = {**later, "unit": earlier.get("unit") or later.get("unit")}
    if "sources" in earlier:
        attrs.setdefault("sources", earlier["sources"])
    attrs["files"] = [*earlier.get("files", [earlier.get("source")]), later.get("source")]
    if "recipe" in earlier:
        attrs["recipe"] = _carried_on(earlier["recipe"], later.get("recipe", earlier["recipe"]))
    old, new = earlier.get("review", []), later.get("review", [])
    if old:
        attrs["review"] = new if new[: len(old)] == old else old + new
    return attrs


def read_as_before(file: FilePath, layout: Layout, log: Table) -> list[Table]:
    """A file's tables, in the earlier file's encoding if their own would be a guess."""
    tables = read_tables(file, layout=layout, blocks=True)
    earlier = log.earlier.get("flags", {}).get("encoding")
    guessed = any(one.code == "encoding" for one in gathered(tables[0].warnings, tables[0].notes))
    if earlier and guessed:
        return read_tables(file, layout=replace(layout, encoding=earlier), blocks=True)
    return tables


def inherit(table: Table) -> Table:
    """The table with those of the earlier flags that still apply to it, and are not overruled.

    Columns that were chosen before are not among them: those lead the scoring.
    """
    earlier = table.earlier
    if not (flags := earlier.get("flags")):
        return table
    applies = dict.fromkeys(_ALWAYS, True)
    placed = {earlier.get("x"), earlier.get("y")} <= set(table.columns)
    applies |= dict.fromkeys(("x_column", "y_column"), placed)
    applies["swap_xy"] = placed or (earlier.get("x") is None and coordinate_columns(table) is None)
    applies["decimal"] = table.decimal is None
    applies["preset"] = table.columns[:1] == ["column 1"]
    wide = earlier.get("form") == "a column a date"
    applies["incidence"] = placed or earlier.get("value") in table.columns or (wide and table.typed)
    applies |= {name: flags.get(name) == "none" for name in ("point_column", "fill_column")}
    kept = {
        name: value
        for name, value in flags.items()
        if applies.get(name) and getattr(table.layout, name) is None
    }
    return table.stating(**kept)
