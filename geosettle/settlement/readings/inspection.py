"""How some files would be read, or what must be settled first: with no fit."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from textwrap import indent
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geosettle._types import no_progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.geostat.frame import crs_text, transform
from geosettle.geostat.squares import even_rows
from geosettle.io.bundles import Source
from geosettle.io.cells.table import Table
from geosettle.io.layout import CHOICES, Layout
from geosettle.io.places import Given, NoCRSError
from geosettle.notices import Notice
from geosettle.settlement.readings import recipe, tiles
from geosettle.settlement.readings.files import Request
from geosettle.settlement.readings.roles.scoring import UnsettledError
from geosettle.settlement.readings.spool import fetch, steps
from geosettle.settlement.readings.stack import Stack
from geosettle.timeline import plain_time

_MOST_POINTS, _FIRST_ROWS = 5000, 8
# About what is read in a second.
_MOST_VALUES = 10_000_000
_NO_CRS = {"missing": False, "id": None, "name": None, "wkt": None, "lon_lat": None, "place": None}


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `geosettle.inspect` found. The fields are the keys of ``geosettle inspect --json``.

    If the files are not `readable`, `problem` has the message, the flag that settles it and the
    candidates for that flag, and the other fields hold what was found until then.
    """

    source: str
    readable: bool = False
    problem: dict[str, Any] | None = None
    roles: list[dict[str, Any]] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    unit: str | None = None
    values: str | None = None
    crs: dict[str, Any] = field(default_factory=_NO_CRS.copy)
    dates: dict[str, Any] | None = None
    point_count: int | None = None
    reading_count: int | None = None
    points: list[dict[str, Any]] = field(default_factory=list)
    rows: list[dict[str, Any]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        """The fields as one JSON object."""
        return json.dumps(vars(self))

    def __repr__(self) -> str:
        stop = [f"Stops: {self.problem['message']}"] if self.problem else []
        return "\n".join([*self.lines(), *stop])

    def lines(self) -> Iterator[str]:
        """The findings as text."""
        yield self.source
        for role in self.roles:
            yield f"  {role['role']:<11}{role['chosen'] or 'none'}  ({role['why']})"
        if self.crs["place"]:
            yield f"  {'site':<11}{self.crs['place']}"
        if self.dates:
            span = "{count:,}, from {first} to {last}".format(**self.dates)
            yield f"  {'dates' if self.dates['dated'] else 'days':<11}{span}"
            yield f"  {'readings':<11}{self.reading_count:,} of {self.point_count:,} points"
            yield "First rows, with settlement positive downward:"
            yield from indent(pd.DataFrame(self.rows).to_string(index=False), "  ").splitlines()
        told = {"Left out": self.left_out, "Notes": self.notes, "Warnings": self.warnings}
        for title, said in told.items():
            yield from [f"{title}:", *(f"  {sentence}" for sentence in said)] if said else ()


def inspect_files(source: Source, request: Request, layout: Layout) -> Inspection:
    """Read as a forecast would. Without a CRS, go on as if on a local grid, to show the rest."""
    log, readings, problem = _attempt(source, request, layout)
    missing = isinstance(problem, NoCRSError)
    if missing:
        on_a_grid = replace(request, crs=Given("local", strict=False))
        log, readings, _ = _attempt(source, on_a_grid, layout)
        log.roles.pop("crs", None)
        log.took("crs", None, "the file does not say", "--crs")
    notes, warnings = list(dict.fromkeys(log.notes)), list(dict.fromkeys(log.warnings))
    left_out = [one for one in notes + warnings if Notice.of(one, "note").code == "left-out"]
    columns = log.roles.get("columns", {}).get("candidates", [])
    contents = {} if readings is None else _contents(readings)
    contents |= {"crs": _NO_CRS | {"missing": True}} if missing else {}
    return Inspection(
        log.source,
        problem is None,
        None if problem is None else _problem(problem, columns),
        recipe.roles_of(log),
        columns,
        log.roles.get("sheet", {}).get("candidates", []),
        log.roles.get("unit", {}).get("chosen"),
        log.roles.get("values", {}).get("chosen"),
        **contents,
        left_out=left_out,
        notes=[note for note in notes if note not in left_out],
        warnings=warnings,
    )


def _attempt(
    source: Source, request: Request, layout: Layout
) -> tuple[Table, gpd.GeoDataFrame | Stack | None, InputError | None]:
    log = recipe.open_log(source, layout)
    try:
        if request.points is None and (
            found := tiles.open_tiles(source, request.crs, request.unit, log, least=_MOST_POINTS)
        ):
            most = _MOST_VALUES // sum(len(tile.wide.times) for tile in found)
            if any(tile.stream.rows > 1.1 * most for tile in found):
                total = sum(tile.stream.rows for tile in found)
                log.note(f"Of about {total:,} points, only the first of each file were looked at.")
            return log, tiles.gather(found, log, no_progress, most), None
        return log, request.read(source, log), None
    except InputError as error:
        return log, None, error


def _problem(error: InputError, columns: list[str]) -> dict[str, Any]:
    """The message, with the flag that it asks for and that flag's possible values."""
    name = (error.option or "--")[2:].replace("-", "_")
    choices = columns if name.endswith("column") else {**CHOICES, "unit": METRES}.get(name, ())
    candidates = error.candidates if isinstance(error, UnsettledError) else list(choices)
    return {"message": str(error), "flag": error.option, "candidates": candidates}


def _contents(readings: gpd.GeoDataFrame | Stack) -> dict[str, Any]:
    if isinstance(readings, Stack):
        names, xy, times = readings.names, readings.xy, readings.times
        table = readings.table(slice(2))
        parts = steps(*readings.values.shape)
        count = sum(int(np.isfinite(fetch(readings.values, rows)).sum()) for rows in parts)
    else:
        table, plates = readings, readings.drop_duplicates("point")
        names, xy = plates["point"].to_numpy(), plates.get_coordinates().to_numpy()
        times = table["time"][table["settlement"].notna()]
        count = len(times)
    shown = even_rows(len(names), _MOST_POINTS)
    first = pd.DataFrame(table.head(_FIRST_ROWS).drop(columns="geometry"))
    first = first.assign(time=first["time"].map(plain_time)).astype(object)
    return {
        "crs": describe_crs(readings.crs, np.median(xy, axis=0)),
        "dates": {
            "dated": times.dtype.kind == "M",
            "first": plain_time(times.min()),
            "last": plain_time(times.max()),
            "count": times.nunique(),
        },
        "point_count": len(names),
        "reading_count": count,
        "points": [{"point": names[i], "x": float(xy[i, 0]), "y": float(xy[i, 1])} for i in shown],
        "rows": first.where(first.notna(), None).to_dict("records"),
    }


def describe_crs(crs: CRS, centre: np.ndarray) -> dict[str, Any]:
    """A CRS, and where on Earth it puts a site's centre."""
    found = _NO_CRS | {"id": crs_text(crs), "name": crs.name, "wkt": crs.to_wkt()}
    if crs.is_engineering:
        return found | {"id": "local", "place": "on a local grid, which has no place on Earth"}
    lon, lat = transform(centre[None], crs, CRS.from_epsg(4326))[0].tolist()
    if not np.isfinite([lon, lat]).all():
        return found | {"place": f"nowhere on Earth in {crs.name}"}
    place = f"{abs(lat):.4f}° {'NS'[lat < 0]}, {abs(lon):.4f}° {'EW'[lon < 0]}"
    if crs.is_projected and crs.area_of_use:
        area = re.split(r" - |[;(]|\. |, (?=[a-z])", crs.area_of_use.name)[0].strip(" .")
        place += f" (area of the CRS: {area})"
    return found | {"lon_lat": [lon, lat], "place": place}
