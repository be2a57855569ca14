"""The job: the files of pumping tests in, a result folder out."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from geosettle._types import no_progress
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.groundwater.analysis import MAPPING_SECONDS, identify
from geosettle.groundwater.identification import Identification
from geosettle.groundwater.inputs.aquifer import Aquifer
from geosettle.groundwater.inputs.assumptions import FIELD, Assumptions
from geosettle.groundwater.inputs.files import Reader
from geosettle.groundwater.inputs.one_table import SingleTest
from geosettle.groundwater.results import findings, write_identification
from geosettle.io.folders import result_folder
from geosettle.jobs.keywords import Flag, job
from geosettle.jobs.options import POSITIVE, Cell, Like, Number, Out, Reporter, switch
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result


@dataclass(frozen=True, kw_only=True)
class AquiferOptions:
    """The aquifer."""

    thickness: Annotated[
        float | None, Flag("If confined, in m. Without it, T is mapped, not K.", POSITIVE, "M")
    ] = None
    base: Annotated[float | None, Flag("If unconfined: its floor, in m.", Number(), "LEVEL")] = None
    leakage: Annotated[
        bool | None,
        switch("Through an aquitard. [default: if ABIC wants it]", "--leakage/--no-leakage"),
    ] = None
    domain: Annotated[
        Path | None, Flag("Its polygon. [default: as far as the tests reach]", Path, "FILE")
    ] = None
    fixed_heads: Annotated[
        Path | None, Flag("Rivers: lines with a 'head'. Other edges pass no water.", Path, "FILE")
    ] = None
    zones: Annotated[
        tuple[Path, ...], Flag("Polygons of one K each, or 'field'. Repeat to rank.", Path, "FILE")
    ] = ()
    refine: Annotated[float, Flag("Divides the size of the elements.", Number(0.25, 8))] = 1.0

    def read(self, reader: Reader) -> Aquifer:
        return Aquifer(
            domain=reader.polygons(self.domain) if self.domain else None,
            fixed_heads=reader.fixed_heads(self.fixed_heads) if self.fixed_heads else None,
            zonations={n: None if p == FIELD else reader.polygons(p) for n, p in self._zones()},
            **{name: getattr(self, name) for name in ("thickness", "base", "leakage", "refine")},
        )

    def _zones(self) -> Iterator[tuple[str, str]]:
        """Each file by its stem or layer, unless two would be the same."""
        paths = list(dict.fromkeys(map(str, self.zones)))
        short = [path.partition("|layername=")[2] or Path(path).stem for path in paths]
        return zip(short if len(set(short)) == len(short) else paths, paths, strict=True)


@dataclass(frozen=True, kw_only=True)
class MapExtent:
    """The maps."""

    margin: Annotated[
        float | None,
        Flag("How far beyond the wells, in m. [default: twice their extent]", POSITIVE, "M"),
    ] = None
    cell: Cell = None
    like: Like = None

    def __post_init__(self) -> None:
        if self.like and (self.cell or self.margin):
            raise InputError(f"Give --{'cell' if self.cell else 'margin'} or --like, not both.")

    def grid(self, found: Identification, like: Grid | None) -> Grid:
        if like is None:
            return found.grid(self.cell, self.margin)
        grid = Grid.like(str(self.like), boundary=found.domain, crs=like.crs)
        if not any(grid.mask(tile).any() for tile in grid.tiles()):
            raise InputError(f"{self.like}: the raster does not cover the domain.")
        return grid


@job
def run(
    readings: Annotated[Path, Flag(kind=Path, metavar="READINGS")],
    *,
    out: Out,
    wells: Annotated[
        Path | None, Flag("A column 'well', with points or a 'distance'.", Path, "FILE")
    ] = None,
    pumping: Annotated[Path | None, Flag("Test, well, time and rate.", Path, "FILE")] = None,
    test: SingleTest,
    ground: AquiferOptions,
    assumptions: Assumptions,
    maps: MapExtent,
    reader: Reader,
    progress: Reporter = no_progress,
) -> Result:
    """Find transmissivity, storativity and leakage from pumping tests, and map K.

    READINGS is a table of time, and drawdown, head or depth to water. With the wells' distances
    or positions in it, a rate is all else that is needed.
    """
    expect(progress, "Reading", 1, later=10)
    aquifer = ground.read(reader)
    tables = test.tables(
        reader,
        reader.wells(wells) if wells else None,
        reader.pumping(pumping) if pumping else None,
        reader.readings(readings, places=not wells, rates=not pumping),
    )
    # Opened now, so that a bad raster is refused before the work.
    like = Grid.like(maps.like, crs=reader.crs) if maps.like else None
    paths = readings, wells, pumping, ground.domain, ground.fixed_heads, maps.like, *ground.zones
    with result_folder(out, "groundwater", paths) as staging:
        found = identify(aquifer, *tables, assumptions=assumptions, progress=progress)
        expect(progress, "Mapping", MAPPING_SECONDS)
        write_identification(staging, found, maps.grid(found, like), progress)
        notes = [*reader.notes, *reader.guesses, *found.notes]
        staging.summary.update(warnings=[*reader.warnings, *found.warnings], notes=notes)
    shown = [*(note for note in reader.notes if " --" in note), *reader.guesses, *found.notes]
    return Result.of(out, *shown, *findings(found), f"Results are in {out}.")
