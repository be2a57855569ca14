"""The options that say what to forecast, map and issue."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import geopandas as gpd
import pandas as pd
from shapely.errors import ShapelyError

from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid
from geosettle.geostat.ordinary import VARIOGRAMS, parse_variogram
from geosettle.io.folders import SUMMARY
from geosettle.io.vectors import read_boundary
from geosettle.jobs.keywords import Flag, filled
from geosettle.jobs.options import INPUT, POSITIVE, SOURCE, Boundary, Cell, Like, OpenChoice
from geosettle.settlement.jobs.decisions import DecisionOptions
from geosettle.settlement.results.sites import grid_from_json
from geosettle.settlement.results.stored import POINTS
from geosettle.settlement.site.positions import spans_a_map
from geosettle.timeline import Timeline

ForecastFolder = Annotated[Path, Flag("The result of `forecast` or `update`.", INPUT, "DIR")]


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """The grid."""

    cell: Cell = None
    like: Like = None
    boundary: Boundary = None

    def __post_init__(self) -> None:
        if self.like is not None and self.cell is not None:
            raise InputError("Give --cell or --like, not both.")

    def around(self, plates: gpd.GeoDataFrame, earlier: Grid | None = None) -> Grid:
        """The grid that is asked for. An `earlier` one lends the cells and boundary not given."""
        swapped = plates.attrs.get("recipe", {}).get("flags", {}).get("swap_xy")
        boundary = self.boundary and read_boundary(self.boundary, plates, swap_xy=swapped)
        if earlier is not None and not (self.cell or self.like):
            if boundary is None:
                return earlier
            cell = math.sqrt(abs(earlier.transform.determinant))
            if earlier.crs == Frame.of(plates).map_crs:
                return Grid.around(plates, cell, boundary=boundary)
        elif earlier is not None and boundary is None and earlier.boundary is not None:
            boundary = gpd.GeoDataFrame(geometry=[earlier.boundary], crs=earlier.crs)
        if self.like is not None:
            return Grid.like(self.like, boundary=boundary, crs=plates.crs)
        return Grid.around(plates, self.cell, boundary=boundary)


@dataclass(frozen=True, kw_only=True)
class IssueOptions:
    """Alerts and the title block."""

    alert_rate: Annotated[
        float | None,
        Flag(
            "Put on alert any point that moves faster, in the readings' unit a day. It also writes "
            "status.csv.",
            POSITIVE,
            "RATE",
        ),
    ] = None
    project: Annotated[str | None, Flag("The project's name, for the report.", str, "TEXT")] = None
    author: Annotated[str | None, Flag("Who prepared the report.", str, "TEXT")] = None
    revision: Annotated[
        str | None, Flag("The report's revision. An update does not repeat it.", str, "TEXT")
    ] = None


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """The forecast."""

    at: Annotated[
        tuple[str, ...],
        Flag(
            "A date, a day number or 'final'. Repeat it for a band each.",
            str,
            "WHEN",
            multiple=True,
        ),
    ] = ()
    sites: Annotated[Path | None, Flag("Also forecast at these points.", SOURCE, "POINTS")] = None
    kriging: Annotated[
        str | None,
        Flag("The built-in kriging, or PyKrige's. [default: simple]", ["simple", "ordinary"]),
    ] = None
    variogram: Annotated[
        str | None,
        Flag(
            "For ordinary kriging, a model for PyKrige to fit in place of the fitted covariance. "
            "Or state it, in metres and the readings' unit squared: spherical:sill=400,range=120.",
            OpenChoice(VARIOGRAMS, parse_variogram),
            parse=str.lower,
        ),
    ] = None
    cells: GridOptions
    decisions: DecisionOptions
    issue: IssueOptions

    @property
    def inputs(self) -> list[Path | None]:
        shapes = [self.sites, self.decisions.profile, self.decisions.polygons]
        return [self.cells.like, self.cells.boundary, *shapes, self.decisions.scenarios]

    @property
    def method(self) -> dict[str, Any]:
        """The keywords that say how to krige."""
        return {"kriging": self.kriging or "simple", "variogram": self.variogram}

    def repeating(self, stored: dict[str, Any], folder: Path) -> "MapOptions":
        """These options, and those of the run stored in `folder` wherever these say nothing."""
        asked = stored.get("asked", {})
        earlier: dict[str, Any] = {
            "at": tuple(map(str, stored.get("at", ()))),
            "sites": asked.get("sites") and folder / f"{POINTS}|layername=sites_input",
            "kriging": stored.get("kriging"),
            "variogram": None if self.kriging else stored.get("variogram"),
        }
        issued = {name: asked.get(name) for name in ("alert_rate", "project", "author")}
        decisions, issue = self.decisions.repeating(asked, folder), filled(self.issue, issued)
        return replace(filled(self, earlier), decisions=decisions, issue=issue)

    def check(self, readings: gpd.GeoDataFrame) -> None:
        """Refuse now whatever would otherwise fail only after the fit."""
        if self.variogram is not None and self.kriging != "ordinary":
            raise InputError("Nothing uses --variogram, which goes with --kriging ordinary.")
        self.decisions.check()
        self.decisions.shapes(readings.crs)
        first = readings["time"].iloc[0]
        timeline = Timeline(first if isinstance(first, pd.Timestamp) else 0.0)
        dated = [when for when in self.at if when.strip().lower() != "final"]
        for when in filter(None, [*dated, self.decisions.counted_from]):
            try:
                timeline.moment(when)
            except InputError as error:
                source = readings.attrs.get("source")
                raise InputError(f"{source}: {error}" if source else str(error)) from None
        for name in {"rate", "consolidation"} & set(self.decisions.maps) if not dated else ():
            raise InputError(f"--map {name} needs a date or a day number in --at.")

    def grid(self, readings: gpd.GeoDataFrame, earlier: Grid | None = None) -> Grid | None:
        """The grid that is asked for, or None if the plates are too few for a map."""
        self.check(readings)
        plates = readings.dropna(subset="settlement").drop_duplicates("point")
        if not spans_a_map(Frame.of(plates).locate(plates, "readings")):
            if self.decisions.any:
                raise InputError("Decision maps and layers need plates at three places or more.")
            return None
        return self.cells.around(plates, earlier)


def stored_grid(folder: Path, summary: dict[str, Any]) -> Grid | None:
    """The grid of a stored forecast, if it made maps."""
    try:
        return grid_from_json(summary["grid"]) if summary.get("grid") else None
    except (KeyError, TypeError, ValueError, ShapelyError):
        raise InputError(
            f"{folder / SUMMARY}: its grid is damaged. Run the forecast again."
        ) from None
