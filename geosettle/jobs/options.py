"""The options that the jobs of every subject share."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import click

from geosettle._types import Progress
from geosettle.io.bundles import matching
from geosettle.io.layout import CHOICES
from geosettle.io.tables import split_layer
from geosettle.jobs.keywords import Flag
from geosettle.jobs.progress import MODES


class Number(click.FloatRange):
    """A finite number, which click's own range does not insist on."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class _LayerPath(click.Path):
    """A file that exists, with or without ``|layername=NAME`` after it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if len(files := matching(value)) > 1:
            # The keyword expands it, once click has passed it on.
            if param and (param.multiple or param.nargs == -1):
                return Path(value)
            self.fail(f"{value} matches {len(files):,} files, and one is needed.", param, ctx)
        super().convert(split_layer(files[0])[0], param, ctx)
        return Path(files[0])


class OpenChoice(click.Choice):
    """The choices that the help lists, and `also` any value that passes a test."""

    def __init__(self, choices: Sequence[str], also: Callable[[Any], object]) -> None:
        super().__init__(choices)
        self._also = also

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if self._also(value) else super().convert(value, param, ctx)


POSITIVE = Number(min=0, min_open=True)
INPUT = click.Path(exists=True, path_type=Path)
SOURCE = _LayerPath(exists=True)


def switch(help: str, name: str | None = None) -> Flag:
    """A flag that takes no value. `name` may be ``"--x/--no-x"``, or ``"--no-x"``."""
    return Flag(help, click.BOOL, name=name, is_flag=True)


Out = Annotated[
    Path,
    Flag(
        "The result folder. An earlier result in it is replaced; other files stay.",
        click.Path(file_okay=False, path_type=Path),
        "DIR",
    ),
]
Crs = Annotated[
    Any,
    Flag(
        "The CRS of files that state none, such as EPSG:6677, or 'local' for a grid in metres.",
        click.UNPROCESSED,
        "CRS",
    ),
]
Cell = Annotated[float | None, Flag("Cell size, in the unit of the map's CRS.", POSITIVE, "SIZE")]
Like = Annotated[Path | None, Flag("Map on exactly this raster's grid.", INPUT, "RASTER")]
Boundary = Annotated[Path | None, Flag("Clip the maps to these.", SOURCE, "POLYGONS")]
Encoding = Annotated[str | None, Flag("The encoding of text files, such as cp932.", str, "NAME")]
DateOrder = Annotated[
    str | None, Flag("The order of dates such as 01/02/2024.", CHOICES["date_order"])
]
DecimalMark = Annotated[
    str | None, Flag("The decimal mark in numbers such as 1,234.", CHOICES["decimal"])
]
SwapXy = Annotated[
    bool | None, switch("Whether x is the northing or the latitude.", "--swap-xy/--no-swap-xy")
]
Report = Annotated[bool, switch("Write no report.", "--no-report")]
Threads = Annotated[
    int | None, Flag("Threads to use. [default: all]", click.IntRange(1, 1024), "N")
]
Scheduler = Annotated[
    Any,
    Flag(
        "Run on the Dask cluster at this address, or 'local' for processes on this machine.",
        click.UNPROCESSED,
        "ADDRESS",
    ),
]
Reporter = Annotated[
    Progress,
    Flag(
        "Progress as a bar, as one JSON object a line, or not at all.",
        OpenChoice(MODES, callable),  # from Python, a callback will do too
        default="bar",
    ),
]
