"""Drawing realisations of a stored forecast."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import click
import numpy as np

from geosettle._types import Progress, no_progress
from geosettle.errors import InputError
from geosettle.io.folders import read_summary, result_folder
from geosettle.io.rasters import RasterLayer, write_bands
from geosettle.jobs.keywords import Flag, job
from geosettle.jobs.options import Out, Reporter, Threads
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result
from geosettle.notices import gathered_warnings, some
from geosettle.report import wording
from geosettle.settlement.forecasts import simulation
from geosettle.settlement.forecasts.krigers import require_map
from geosettle.settlement.jobs.mapping import ForecastFolder, GridOptions, stored_grid
from geosettle.settlement.results.sites import grid_to_json
from geosettle.settlement.results.stored import load_fit


@job
def simulate(
    folder: ForecastFolder,
    *,
    out: Out,
    at: Annotated[
        tuple[str, ...],
        Flag(
            "A date, a day number or 'final'. [default: the forecast's time, if it has only one]",
            metavar="WHEN",
            multiple=True,
        ),
    ] = (),
    count: Annotated[
        int, Flag("The number of realisations.", click.IntRange(1, simulation.MAX_COUNT), "N")
    ] = 100,
    seed: Annotated[
        int, Flag("The same seed gives the same realisations.", click.IntRange(min=0), "S")
    ] = 0,
    cells: GridOptions,
    threads: Threads = None,
    progress: Reporter = no_progress,
) -> Result:
    """Draw maps of settlement that are each as likely as the truth.

    DIR is the result of `forecast` or `update`. The maps are the bands of realisations.tif, on
    the forecast's grid and inside its boundary unless others are given.
    """
    with gathered_warnings() as cautions:
        fit, stored = load_fit(folder), read_summary(folder)
        site = fit.model.site
        require_map(site)
        at = at or (_stored_time(folder, stored),)
        grid = cells.around(site.outline, None if cells.boundary else stored_grid(folder, stored))
        with result_folder(out, "simulation", [folder, cells.like, cells.boundary]) as staging:
            expect(progress, "Simulating", 1 + 1e-7 * count * grid.width * grid.height, 0.5)
            drawn = simulation.simulate(fit, grid, at, count=count, seed=seed, threads=threads)  # type: ignore[arg-type]
            bands = tuple(f"{drawn.time}, realisation {number + 1}" for number in range(count))
            layer = RasterLayer("realisations", site.unit or "", bands)
            write_bands(staging.path, drawn.grid, layer, _counted(drawn, progress))
            day, layout = site.timeline.day(at[0]), grid_to_json(grid)
            if stored.get("kriging") == "ordinary":
                cautions.warn(
                    "kriging",
                    "The forecast's maps were made by ordinary kriging. Realisations follow the "
                    "built-in kriging, so their mean and variance may differ from those maps.",
                )
            staging.summary.update(model=site.options.model, unit=site.unit, crs=layout["crs"])
            staging.summary.update(at=[site.timeline.plain(day)], count=count, seed=seed)
            staging.summary.update(warnings=[*fit.model.unusable, *cautions], grid=layout)
    return Result.of(
        out,
        f"Wrote {out / layer.name}.tif: {wording.count(count, 'realisation')} of "
        f"{grid.width:,} × {grid.height:,} cells ({site.timeline.describe(day)}, seed {seed}).",
    )


def _counted(drawn: simulation.Realisations, progress: Progress) -> Iterator[np.ndarray]:
    progress("Simulating", 0, drawn.count)
    for done, values in enumerate(drawn, 1):
        if np.isnan(values).all():
            raise InputError("No cell of the map has a value of every covariate.")
        yield values
        progress("Simulating", done, drawn.count)


def _stored_time(folder: Path, stored: dict[str, Any]) -> str:
    times = list(dict.fromkeys(map(str, stored.get("at") or ())))
    if len(times) != 1:
        held = f"forecasts for {some(times)}" if times else "no forecast"
        raise InputError(f"{folder} holds {held}. Say when to simulate with --at.")
    return times[0]
