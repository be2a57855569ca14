"""Readings of settlement, from files in any of the forms in which they come."""

import re
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import no_progress
from geosettle.constants import METRES
from geosettle.dates import parse_when
from geosettle.io.bundles import Source
from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.places import Given
from geosettle.io.tables import FilePath
from geosettle.io.vectors import read_layer
from geosettle.settlement.readings import jumps, recipe
from geosettle.settlement.readings.forms import plates
from geosettle.settlement.readings.forms.detect import read_records
from geosettle.settlement.readings.forms.records import RawReadings
from geosettle.settlement.readings.forms.reduction import reduce_values
from geosettle.settlement.readings.forms.repeats import drop_missing, resolve_repeats, share_stages
from geosettle.settlement.readings.review import checked, read_review, ruled
from geosettle.settlement.readings.roles import words
from geosettle.settlement.readings.roles.scoring import UnsettledError, tried
from geosettle.settlement.readings.slips import MOST_PLATES, drop_placeholders, mend_years
from geosettle.settlement.readings.tiles import gather, open_tiles

Points: TypeAlias = FilePath | gpd.GeoDataFrame | None

_MOST_NAMES = 20_000


def read_readings(
    path: Source,
    *,
    crs: Any = None,
    unit: str | None = None,
    points: Points = None,
    layout: Layout | None = None,
    review: FilePath | None = None,
) -> gpd.GeoDataFrame:
    """Read settlement plates, levelling marks or InSAR points.

    Parameters
    ----------
    path
        Delimited text, a workbook, a vector file or AGS4, in long or wide form; or dated rasters,
        or the files of a GNSS service or a digital level. A list, a folder or a zip archive of
        such files is read as one.
    crs
        The CRS of coordinates that come without one, or ``"local"`` for a site grid in metres.
    unit
        ``"mm"``, ``"cm"``, ``"m"``, ``"in"`` or ``"ft"``, where the header does not say.
    points
        A file or a layer with the plates' names (``point``) and positions.
    layout
        Whatever else the file leaves open.
    review
        A table of rulings, which drop or keep readings and declare or deny steps.

    Returns
    -------
    GeoDataFrame
        ``point``, ``time`` (dates or day numbers), ``settlement`` (positive downward), ``fill`` and
        ``accuracy`` (an sd, NaN where none is stated) if the file has them, and the geometry,
        sorted by plate and time. Settlement is NaN only in a row that gives a fill height.
        ``attrs`` holds ``unit``, ``source``, ``notes`` and ``roles`` on how the file was read,
        ``warnings``, and the ``recipe`` and ``review`` that a fit stores.
    """
    return Request(Given(crs), unit, points, review).read(path, recipe.open_log(path, layout))


def read_survey(
    path: Source,
    *,
    crs: Any = None,
    unit: str | None = None,
    points: Points = None,
    layout: Layout | None = None,
    known: gpd.GeoDataFrame | None = None,
    time: float | str | pd.Timestamp | None = None,
    review: FilePath | None = None,
) -> gpd.GeoDataFrame:
    """Read a later survey of a site, as `read_readings` does.

    Parameters
    ----------
    known
        The site's plates (``point`` and geometry, repeats allowed). They place readings that
        have no coordinates, name those that have no name, and lend their CRS to a file without.
        If they are a fit's readings, the file is read as theirs was, and levels count from their
        first levels.
    time
        The survey's date or day number, for a file that has no column of times.
    """
    if known is None and isinstance(points, gpd.GeoDataFrame):
        known, points = points, None
    given = Given(known.crs, strict=False) if crs is None and known is not None else Given(crs)
    time = parse_when(time) if isinstance(time, str) else time
    request = Request(given, unit, points, review, known, time, later=True)
    return request.read(path, recipe.open_log(path, layout, request.stored.get("recipe")))


@dataclass(frozen=True)
class Request:
    """The arguments of `read_readings` or, if the files are `later` ones, of `read_survey`."""

    crs: Given
    unit: str | None = None
    points: Points = None
    review: FilePath | None = None
    known: gpd.GeoDataFrame | None = None
    time: Any = None
    later: bool = False

    @property
    def stored(self) -> dict[str, Any]:
        """The ``attrs`` of the known readings."""
        return {} if self.known is None else self.known.attrs

    @names.knowing(words.OWN)
    def read(self, source: Source, log: Table) -> gpd.GeoDataFrame:
        """The readings. `log` gathers what is found, also if they then have to be refused."""
        try:
            return self._read(source, log)
        except UnsettledError as error:
            raise tried(error, source, log, self._read) from None

    def _read(self, source: Source, log: Table) -> gpd.GeoDataFrame:
        rulings, review = list(self.stored.get("review", ())), read_review(self.review)
        own_places = self.points is None
        tiles = open_tiles(source, self.crs, self.unit, log, insar=True) if own_places else []
        if tiles:
            readings = gather(tiles, log, no_progress).table()
        else:
            readings = self._read_tables(source, log, rulings + review)
        history = self._history(readings)
        known = 0 if self.known is None else self.known["point"].nunique()
        if "product" not in log.roles and max(history["point"].nunique(), known) <= MOST_PLATES:
            unit = self.stored.get("unit") or readings.attrs["unit"]
            rulings += jumps.find_jumps(history, unit, log)
        rulings += checked(review, history)
        readings.attrs["warnings"] = list(dict.fromkeys(log.warnings))
        readings.attrs |= {"review": rulings} if rulings else {}
        return readings

    def _history(self, readings: gpd.GeoDataFrame) -> pd.DataFrame:
        """The known readings and the ``new`` ones, with their settlement as ``value``."""
        columns = {"point": "point", "time": "time", "settlement": "value"}
        new = pd.DataFrame({name: readings[column].to_numpy() for column, name in columns.items()})
        known, new = self.known, new.assign(new=True)
        if known is None or not set(columns) <= set(known):
            return new
        if known["time"].dtype.kind != new["time"].dtype.kind:
            return new
        old = pd.DataFrame({name: known[column].to_numpy() for column, name in columns.items()})
        if (unit := self.stored.get("unit")) and readings.attrs["unit"]:
            new["value"] *= METRES[readings.attrs["unit"]] / METRES[unit]
        both = pd.concat([old.dropna().assign(new=False), new], ignore_index=True)
        return both.drop_duplicates(["point", "time"]).sort_values(["point", "time"], kind="stable")

    def _read_tables(
        self, source: Source, log: Table, rulings: list[dict[str, Any]]
    ) -> gpd.GeoDataFrame:
        stated = [] if self.points is None else [self._stated_points(self.points, log)]
        known = [] if self.known is None else [plates.listed_by(self.known, self.crs.crs)]
        given = [one.frame["point"].unique()[:_MOST_NAMES] for one in stated + known]
        reading = replace(log, listed=frozenset(map(names.loose, chain(*given))) - {""})
        if stated:  # the readings' own columns of positions are then not read
            reading = reading.stating(x_column="none", y_column="none")
        records, positions, said = read_records(source, self.crs, reading, self.time)
        others = known if stated else [*(plates.listed_in(t, self.crs) for t in positions), *known]
        frame = _named(records, stated + others, said)
        sources = [*stated, replace(records, frame=frame), *others]
        if records.wide or records.origin:
            frame = plates.without_unlisted(frame, sources, said, levelled=bool(records.origin))
        frame = drop_missing(frame, said)
        if "product" not in said.roles and frame["point"].nunique() <= MOST_PLATES:
            frame = mend_years(frame, ruled(rulings, ["keep", "drop"], [], frame), said)
            frame = drop_placeholders(frame, ruled(rulings, ["keep", "zero"], [], frame), said)
            frame = drop_missing(frame, said.aside())
        frame = resolve_repeats(frame, said)
        listed = np.array(sorted(frame["point"].unique(), key=_natural), dtype=object)
        xy, crs = plates.place_plates(listed, sources, frame, said)
        number = pd.Index(listed).get_indexer(frame["point"])
        order = np.lexsort((frame["time"].to_numpy(), number))
        frame, number = frame.iloc[order], number[order]
        fitted = () if self.known is None else self.known["point"].unique()
        settlement, accuracy, unit = reduce_values(
            replace(records, frame=frame), self.unit, said, fitted if self.later else None
        )
        columns = {
            "point": pd.array(listed[number], dtype=str),
            "time": frame["time"].to_numpy(),
            "settlement": settlement + 0.0,
        }
        if "fill" in frame and frame["fill"].notna().any():
            columns["fill"] = frame["fill"].to_numpy()
        if np.isfinite(accuracy).any():
            columns["accuracy"] = accuracy
        geometry = gpd.array.from_shapely(shapely.points(xy))[number]
        readings = gpd.GeoDataFrame(columns, geometry=geometry, crs=crs)
        readings.attrs = recipe.attrs_of(log, unit)
        return readings

    def _stated_points(self, points: FilePath | gpd.GeoDataFrame, log: Table) -> RawReadings:
        if isinstance(points, gpd.GeoDataFrame):
            return plates.listed_by(points, self.crs.crs)
        table = read_layer(points, layout=replace(log.layout, layer=None)).logging_to(log)
        table.note(f"Positions are from {table.source}.")
        return plates.listed_in(table, self.crs)


def _named(records: RawReadings, others: list[RawReadings], log: Table) -> pd.DataFrame:
    """The records, each with its plate's one name."""
    frame = share_stages(records.frame, log).copy()
    filled = frame.filter(["value", "fill"]).notna().any(axis=1)
    if (unnamed := filled & (frame["point"] == "")).any():
        found = plates.name_plates(replace(records, frame=frame[unnamed]), others, log)
        frame.loc[unnamed, "point"] = found
    return plates.respell(frame, others, log)


def _natural(name: str) -> tuple[str, str]:
    """A key by which P2 comes before P10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
