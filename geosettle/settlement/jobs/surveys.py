"""The options that describe a survey, for `compare` and `update`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import click
import geopandas as gpd

from geosettle._types import Progress
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.jobs.keywords import Flag
from geosettle.jobs.options import INPUT, SOURCE, Number
from geosettle.notices import Notice
from geosettle.settlement.comparison.joining import marks_to_join, raster_as_marks
from geosettle.settlement.comparison.observed import SurveyRaster, since_of
from geosettle.settlement.comparison.rasters import ground_of, is_raster, read_survey_raster
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.jobs.reading import ReadOptions
from geosettle.settlement.readings.review import read_review
from geosettle.settlement.readings.stack import Stack


@dataclass(frozen=True, kw_only=True)
class SurveyOptions:
    """The survey."""

    date: Annotated[
        str | None, Flag("The survey's time, for a raster or a file without times.", str, "WHEN")
    ] = None
    before: Annotated[
        Path | None,
        Flag("Earlier elevations. The survey is then a raster of elevations too.", INPUT, "RASTER"),
    ] = None
    before_date: Annotated[
        str | None,
        Flag(
            "The time of --before, or the time from which the survey counts its settlement. "
            "[default: the start]",
            metavar="WHEN",
        ),
    ] = None
    stable: Annotated[
        Path | None, Flag("Ground that did not move, to align the survey on.", SOURCE, "POLYGONS")
    ] = None
    exclude: Annotated[
        Path | None, Flag("Ground to leave out: stockpiles, works and water.", SOURCE, "POLYGONS")
    ] = None
    band: Annotated[
        int | None, Flag("The band of a raster with several.", click.IntRange(min=1), "N")
    ] = None
    accuracy: Annotated[
        float | None,
        Flag(
            "The sd of one reading or cell, in the forecast's unit. [default: the plates' noise, "
            "or for rasters an estimate]",
            Number(min=0),
            "SD",
        ),
    ] = None

    @property
    def inputs(self) -> list[Path | None]:
        return [self.before, self.stable, self.exclude]

    def raster(
        self, path: Path, fit: Fit, grid: Grid | None, reading: ReadOptions
    ) -> SurveyRaster | None:
        """The survey, if it is a raster. Refuses what is missing, and what it has no use for."""
        if self.before is not None and self.before_date is None:
            raise InputError(
                "Say when the elevations of --before were surveyed, with --before-date."
            )
        raster, others = is_raster(path), {"before": self.before, "band": self.band}
        if raster:
            others = vars(reading.layout) | {"points": reading.points, "values": None}
        for name, value in others.items():
            if value is not None:
                kind = "is a raster" if raster else "is not a raster"
                raise InputError(f"{path.name} {kind}, so --{name.replace('_', '-')} has no use.")
        if not raster:
            return None
        if self.date is None:
            raise InputError(f"{path.name} is a raster. Say when it was surveyed, with --date.")
        stated = {name: getattr(self, name) for name in ("before", "band", "stable", "exclude")}
        stated |= {name: getattr(reading, name) for name in ("crs", "unit", "values")}
        return read_survey_raster(path, fit, time=self.date, grid=grid, **stated)

    def to_join(
        self,
        files: tuple[Path, ...],
        fit: Fit,
        grid: Grid | None,
        reading: ReadOptions,
        progress: Progress,
    ) -> gpd.GeoDataFrame | Stack:
        """Any survey as readings that the fit can take."""
        model, site = fit.model, fit.model.site
        since = since_of(site, self.before_date, self.accuracy)
        if len(files) > 1 and any(map(is_raster, files)):
            raise InputError("Add a raster in an update of its own. An earlier one is --before.")
        if (raster := self.raster(files[0], fit, grid, reading)) is not None:
            marks = raster_as_marks(model, raster, since, self.accuracy, progress)
            earlier = site.given.attrs.get("review", ())
            marks.attrs["review"] = [*earlier, *read_review(reading.review)]
            return marks
        new = reading.read_later(files, site, self.date, progress)
        _introduce(new, site.unit)
        if isinstance(new, Stack):
            if self != SurveyOptions(date=self.date):
                raise InputError("Of the survey's options, a large stack takes only --date.")
            return new
        grounds = (ground_of(site, polygons) for polygons in (self.stable, self.exclude))
        return marks_to_join(model, new, since, self.accuracy, *grounds)


def _introduce(new: gpd.GeoDataFrame | Stack, unit: str | None) -> None:
    """Say which file the notes on reading are about, and what became of its unit."""
    source, own = new.attrs["source"], new.attrs["unit"]
    notes = [Notice("source", "note", f"New readings are from {source}."), *new.attrs["notes"]]
    if unit and own != unit:
        how = f"were converted from {own} to" if own else "state no unit, and are taken to be in"
        notes.append(Notice("unit", "note", f"They {how} {unit}.", option="--unit"))
    new.attrs["notes"] = notes
