"""The options that say what to forecast and map."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import geopandas as gpd

from geosettle.cli import deciding, options
from geosettle.cli.reading import SOURCE
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid
from geosettle.geostat.ordinary import VARIOGRAMS
from geosettle.io.vectors import read_shapes
from geosettle.settlement.site import spans_a_map


@dataclass(frozen=True)
class Mapping:
    """What to forecast, where and how."""

    at: tuple[str, ...]
    kriging: str | None
    variogram: str | None
    cell: float | None
    like: Path | None
    boundary: Path | None
    sites: Path | None
    report: bool
    threads: int | None
    deciding: deciding.Deciding

    @property
    def inputs(self) -> list[Path | None]:
        return [self.like, self.boundary, self.sites, self.deciding.profile, self.deciding.polygons]

    def grid(self, readings: gpd.GeoDataFrame) -> Grid | None:
        """The grid that is asked for, or None if the plates are too few for a map."""
        if self.like is not None and self.cell is not None:
            raise InputError("Give --cell or --like, not both.")
        plates = readings.dropna(subset="settlement").drop_duplicates("point")
        boundary = self.boundary and read_shapes(self.boundary, crs=readings.crs)
        if not spans_a_map(Frame.of(plates).locate(plates, "readings")):
            return None
        if self.like is not None:
            return Grid.like(self.like, boundary=boundary, crs=readings.crs)
        return Grid.around(plates, self.cell, boundary=boundary)


_OPTIONS = options.together(
    click.option(
        "--at",
        multiple=True,
        metavar="WHEN",
        help="A date, a day number or 'final'. Repeat it for a band each.",
    ),
    click.option(
        "--kriging",
        type=click.Choice(["simple", "ordinary"]),
        help="The built-in kriging, or PyKrige's. [default: simple]",
    ),
    click.option(
        "--variogram",
        type=click.Choice(VARIOGRAMS),
        help="For ordinary kriging, a model for PyKrige to fit in place of the fitted covariance.",
    ),
    options.grid,
    click.option("--boundary", type=SOURCE, metavar="POLYGONS", help="Clip the maps to these."),
    click.option("--sites", type=SOURCE, metavar="POINTS", help="Also forecast at these points."),
    deciding.OPTIONS,
    click.option("--no-report", "report", flag_value=False, default=True, help="Write no report."),
    options.threads,
)


def mapping_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the mapping flags to a command, which gets them as one argument, `mapping`."""

    @functools.wraps(command)
    def gather(*arguments: Any, **others: Any) -> Any:
        others["deciding"] = deciding.take_deciding(others)
        mapping = Mapping(**{f.name: others.pop(f.name) for f in dataclasses.fields(Mapping)})
        return command(*arguments, mapping=mapping, **others)

    return _OPTIONS(gather)
