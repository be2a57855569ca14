"""The options that say how to read a file of readings."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import geopandas as gpd

from geosettle._types import Progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.bundles import Source, expand
from geosettle.io.cells.table import Table
from geosettle.io.layout import CHOICES, Layout
from geosettle.io.places import Given
from geosettle.io.tables import split_layer
from geosettle.jobs.keywords import Flag
from geosettle.jobs.options import SOURCE, Crs, DateOrder, DecimalMark, Encoding, SwapXy
from geosettle.settlement.readings.chunks import Chunks
from geosettle.settlement.readings.files import Request, read_survey
from geosettle.settlement.readings.recipe import open_log
from geosettle.settlement.readings.review import checked, read_review
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.readings.tiles import gather, open_tiles
from geosettle.settlement.site.site import MOST_EXACT, Site

_SMALLEST_STACK_BYTES = 100_000

ReadingsFiles = Annotated[
    tuple[Path, ...],
    Flag("Tables or vector files of readings, or folders or zips of them.", SOURCE, multiple=True),
]


def _column(holds: str) -> Flag:
    return Flag(f"The column of {holds}.", str, "NAME")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Reading the file."""

    points: Annotated[Path | None, Flag("The plates' names and coordinates.", SOURCE, "FILE")] = (
        None
    )
    crs: Crs = None
    unit: Annotated[
        str | None, Flag("The unit of the readings, where the header does not say.", list(METRES))
    ] = None
    values: Annotated[
        str | None,
        Flag(
            "What the readings are: settlement (positive downward), displacement (negative "
            "downward) or levels.",
            CHOICES["values"],
        ),
    ] = None
    point_column: Annotated[str | None, _column("plates' names")] = None
    time_column: Annotated[str | None, _column("dates or day numbers")] = None
    settlement_column: Annotated[str | None, _column("readings; in AGS4, their MOND_TYPE")] = None
    x_column: Annotated[str | None, _column("eastings or longitudes")] = None
    y_column: Annotated[str | None, _column("northings or latitudes")] = None
    fill_column: Annotated[str | None, _column("fill heights, or 'none' to ignore it")] = None
    layer: Annotated[
        str | None,
        Flag(
            "The sheet, layer or file to read; * is any text, and not:NAME all others.", str, "NAME"
        ),
    ] = None
    encoding: Encoding = None
    date_order: DateOrder = None
    decimal: DecimalMark = None
    duplicates: Annotated[
        str | None,
        Flag("What to do with different readings of a plate at one time.", CHOICES["duplicates"]),
    ] = None
    positions: Annotated[
        str | None,
        Flag("Which position to use for a plate that has several far apart.", CHOICES["positions"]),
    ] = None
    swap_xy: SwapXy = None
    incidence: Annotated[
        str | None,
        Flag(
            "Project InSAR line-of-sight values to the vertical by this angle, or by one for each "
            "file: 39,34.",
            metavar="DEGREES|COLUMN|auto",
        ),
    ] = None
    preset: Annotated[
        str | None, Flag("A form without a header: zbase for settlement rods.", CHOICES["preset"])
    ] = None
    review: Annotated[
        Path | None,
        Flag(
            "A table of point,date,action, which drops or keeps readings and declares or denies "
            "steps.",
            SOURCE,
            "FILE",
        ),
    ] = None

    @property
    def inputs(self) -> list[Path | None]:
        return [self.points, self.review]

    @property
    def layout(self) -> Layout:
        return Layout(**{one.name: getattr(self, one.name) for one in dataclasses.fields(Layout)})

    @property
    def request(self) -> Request:
        return Request(Given(self.crs), self.unit, self.points, self.review)

    def read_any_size(self, source: Source, progress: Progress) -> gpd.GeoDataFrame | Stack:
        """The readings, as a stack if they are in wide files that are big enough to gain by one."""
        log = open_log(source, self.layout)
        if tiles := self._large_tiles(source, Given(self.crs), log):
            stack = gather(tiles, log, progress)
            stack.attrs["review"] = checked(read_review(self.review), stack)
            return stack
        return self.request.read(source, log)

    def read_later(
        self, source: Source, site: Site, time: Any, progress: Progress
    ) -> gpd.GeoDataFrame | Stack:
        """Later readings of a site of any size."""
        if not isinstance(earlier := site.given, Stack):
            return self.read_survey(source, known=earlier, time=time)
        log = open_log(source, self.layout, earlier.attrs.get("recipe"))
        crs = Given(earlier.crs, strict=False) if self.crs is None else Given(self.crs)
        later: gpd.GeoDataFrame | Stack
        # Levels count from their first readings, which the reader of tables sees to.
        if (tiles := self._large_tiles(source, crs, log)) and tiles[0].wide.kind != "level":
            later = gather(tiles, log, progress)
        else:
            unreviewed = dataclasses.replace(self, review=None)
            later = unreviewed.read_survey(source, known=site.known, time=time)
        # A review may speak of earlier readings, so it is checked once they are all together.
        later.attrs["review"] = read_review(self.review)
        return later

    def _large_tiles(self, source: Source, crs: Given, log: Table) -> list[Chunks]:
        size = sum(split_layer(file)[0].stat().st_size for file in expand(source, self.layer))
        if self.points is not None or size <= _SMALLEST_STACK_BYTES:
            return []
        return open_tiles(source, crs, self.unit, log, least=MOST_EXACT + 1)

    def read_survey(
        self, source: Source, *, known: gpd.GeoDataFrame | None = None, time: Any = None
    ) -> gpd.GeoDataFrame:
        """A later survey of the `known` plates, made at `time` unless the file has times."""
        stated = {name: getattr(self, name) for name in ("crs", "unit", "points", "review")}
        try:
            return read_survey(source, layout=self.layout, known=known, time=time, **stated)
        except InputError as error:
            if error.option != "--time-column":
                raise
            raise InputError(f"{error} Or give the survey's date with --date.", "--date") from None
