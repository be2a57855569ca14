"""The work of ``geosettle shaking``: records in, a result folder out."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import geopandas as gpd
from click import IntRange

from geosettle._types import no_progress
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame, reproject
from geosettle.geostat.grid import Grid
from geosettle.io.folders import result_folder
from geosettle.io.layout import Layout
from geosettle.io.rasters import write_raster
from geosettle.io.vectors import read_shapes, write_layers
from geosettle.jobs.accelerograms import RecordOptions
from geosettle.jobs.keywords import Flag, job
from geosettle.jobs.options import (
    POSITIVE,
    SOURCE,
    Boundary,
    Cell,
    Crs,
    Like,
    Number,
    Out,
    Reporter,
    SwapXy,
    switch,
)
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result
from geosettle.shaking import files
from geosettle.shaking.fitting import ShakingFit, fit
from geosettle.shaking.maps import check_grid
from geosettle.shaking.regional.measures import PERIODS

_ESTIMATED = " [default: from the records]"


@dataclass(frozen=True, kw_only=True)
class WaveOptions:
    """The wave."""

    velocity: Annotated[float | None, Flag("Apparent velocity." + _ESTIMATED, POSITIVE, "M/S")] = (
        None
    )
    azimuth: Annotated[
        float | None,
        Flag(
            "Where it travels to, clockwise from north." + _ESTIMATED, Number(-360, 360), "DEGREES"
        ),
    ] = None
    coherency_loss: Annotated[
        float | None, Flag("The loss per wavelength." + _ESTIMATED, Number(0), "ALPHA")
    ] = None
    stationary: Annotated[bool, switch("Do not let the variance follow the motion.")] = False


@dataclass(frozen=True, kw_only=True)
class RegionalOptions:
    """Stations too far apart for waveforms."""

    hypocentre: Annotated[
        tuple[float, float, float] | None,
        Flag("In degrees and km. [default: from K-NET or SAC headers]", Number(), "LON LAT DEPTH"),
    ] = None
    period: Annotated[
        tuple[float, ...],
        Flag(
            "Of a spectral acceleration to map. May be repeated. [default: 0.3, 1 and 3]",
            POSITIVE,
            "SECONDS",
        ),
    ] = ()


@dataclass(frozen=True, kw_only=True)
class DrawOptions:
    """Time histories and realisations."""

    delay: Annotated[
        float | None,
        Flag(
            "Give the time histories as in real time, this far behind the data. [default: use the "
            "whole record]",
            Number(0),
            "SECONDS",
        ),
    ] = None
    count: Annotated[int, Flag("Realisations behind the peaks.", IntRange(2, 10_000), "N")] = 100
    histories: Annotated[int, Flag("Realisations to save at targets.", IntRange(0, 999), "N")] = 1
    seed: Annotated[int, Flag("The seed of the realisations.", IntRange(0), "N")] = 0


@dataclass(frozen=True, kw_only=True)
class ShakingMapOptions:
    """Maps and pictures."""

    cell: Cell = None
    like: Like = None
    boundary: Boundary = None
    maps: Annotated[bool, switch("Write no GeoTIFFs.", "--no-maps")] = True
    plots: Annotated[bool, switch("Write no pictures.", "--no-plots")] = True

    def __post_init__(self) -> None:
        if self.cell and self.like:
            raise InputError("Give --cell or --like, not both.")
        if not self.maps and (self.cell or self.like or self.boundary):
            raise InputError("--cell, --like and --boundary describe maps: drop them or --no-maps.")


@job
def run(
    records: Annotated[tuple[Path, ...], Flag("Files or folders.", SOURCE)],
    *,
    stations: Annotated[
        Path | None,
        Flag(
            "Points named as the records are. [default: the records' own headers]", SOURCE, "FILE"
        ),
    ] = None,
    targets: Annotated[Path | None, Flag("Points at which to estimate.", SOURCE, "FILE")] = None,
    out: Out,
    crs: Crs = None,
    reading: RecordOptions,
    wave: WaveOptions,
    regional: RegionalOptions,
    draws: DrawOptions,
    mapping: ShakingMapOptions,
    swap_xy: SwapXy = None,
    progress: Reporter = no_progress,
) -> Result:
    """Estimate and simulate ground shaking between instruments.

    RECORDS are accelerograms of one event: tables of time and a column a station, or files or
    folders in a format that ObsPy reads, such as miniSEED, SAC or K-NET.
    """
    if draws.delay is not None and not targets:
        raise InputError("--delay applies to time histories, so it needs --targets.")
    layout = replace(reading.layout, swap_xy=swap_xy)
    observed = files.at_the_surface(reading.read(records))
    if stations:
        sites = files.read_places(stations, crs=crs, layout=layout)
    else:
        sites = files.stations_in(observed)
    places = peaks = motions = grid = maps = None
    if targets:
        places = files.read_places(targets, crs=crs or sites.crs, layout=layout, prefix="T")
    read = [layer for layer in (sites, places) if layer is not None]
    inputs = [*records, stations, targets, mapping.boundary, mapping.like, reading.inventory]

    with result_folder(out, files.KIND, inputs) as staging:
        found = fit(
            observed,
            _named(sites),
            **asdict(wave),
            hypocentre=regional.hypocentre,
            periods=regional.period or PERIODS,
        )
        if mapping.maps:
            grid = _grid(mapping, found.stations, places, crs or sites.crs, layout)
        drawn: dict[str, Any] = {"seed": draws.seed, "progress": progress}
        layers = {"stations": found.left_out}
        if places is not None:
            expect(progress, "Estimating at the targets", 3, later=10)
            motions = found.predict(
                _named(places), count=draws.histories, delay=draws.delay, **drawn
            )
            files.write_motions(staging.path, motions, found.records.start)
            peaks = found.peaks(places.assign(target=places.index), count=draws.count, **drawn)
            layers["targets"] = peaks
        if grid is not None:
            expect(progress, "Mapping", 8, later=2)
            maps = found.predict_grid(grid, count=draws.count, **drawn)
            for layer in files.map_layers(found):
                write_raster(staging.path, grid, layer, maps[layer.name])
        write_layers(staging.path / "points.gpkg", layers)
        if mapping.plots:
            from geosettle.jobs.figures import save_figures  # Matplotlib is slow to load.
            from geosettle.shaking.report import figures

            save_figures(staging.path, figures(found, places, motions, maps))
        warnings = [text for layer in read for text in layer.attrs.get("warnings", ())]
        if regional.period and not found.regional:
            warnings.append("--period was not used: spectral values are for regional networks.")
        staging.summary.update(count=draws.count, seed=draws.seed, delay=draws.delay)
        staging.summary.update(warnings=[*warnings, *found.warnings], **files.summarise(found))
    return Result.of(out, *_findings(found, peaks), f"Results are in {out}.")


def _named(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return layer.geometry.to_frame("geometry").assign(station=layer.index)


def _grid(
    options: ShakingMapOptions,
    stations: gpd.GeoDataFrame,
    targets: gpd.GeoDataFrame | None,
    crs: Any,
    layout: Layout,
) -> Grid:
    boundary = read_shapes(options.boundary, crs=crs, layout=layout) if options.boundary else None
    places = list(stations.geometry)
    if targets is not None:
        Frame.of(stations).locate(targets, "targets")
        places += list(reproject(targets.geometry.to_numpy(), targets.crs, stations.crs))
    if options.like:
        grid = Grid.like(options.like, boundary=boundary, crs=crs)
    else:
        points = gpd.GeoDataFrame(geometry=places, crs=stations.crs)
        grid = Grid.around(points, options.cell, boundary=boundary)
    check_grid(grid)
    if not grid.mask().any():
        raise InputError("No cell of the map lies inside the boundary.")
    return grid


def _findings(fit: ShakingFit, peaks: gpd.GeoDataFrame | None) -> Iterator[str]:
    records, model, checks = fit.records, fit.model, fit.left_out
    yield (
        f"Stations: {len(records.names)}, with {len(records.values) * records.time_step:g} s "
        f"at {1 / records.time_step:g} Hz. The largest peak is {checks['peak'].max():.3g} m/s²."
    )
    if model.nugget < 1:
        terms = [f"coherency loss {model.coherency_loss:.3g}"]
        terms += [f"exponent {model.exponent:.2f}"] * (model.exponent != 1)
        terms += [f"nugget {model.nugget:.2g}"] * (model.nugget > 0)
        if math.isfinite(model.correlation_length):
            terms.append(f"correlation length {model.correlation_length:,.0f} m")
        yield (
            f"The wave travels at {model.velocity:,.0f} m/s toward {model.azimuth:.0f}°, with "
            f"{', '.join(terms)}."
        )
    if fit.regional:
        for measure, score in zip(fit.measures, fit.regional.scores().values(), strict=True):
            yield (
                "{title}: a left-out station's log error is {log_error:.2f} (the nearest station's "
                "is {nearest_log_error:.2f}), and {in_band} of {count} are in their 90% band."
            ).format(title=measure.title, count=len(checks), **score)
    elif len(checks) > 1:
        explained = max(checks["explained"].median(), 0)
        yield (
            f"Left out in turn, a station is {explained:.0%} explained by the others, and "
            f"their 90% band covers {checks['coverage'].mean():.0%} of its samples."
        )
    if peaks is not None:
        top = peaks.loc[peaks["peak_mean"].idxmax()]
        yield (
            "The strongest target is {target}, with a peak of {peak_mean:.3g} m/s² "
            "(90% band {peak_lower:.3g} to {peak_upper:.3g})."
        ).format_map(top)
