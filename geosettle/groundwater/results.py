"""The result folder of an identified aquifer, and its findings in words."""

import math
from collections.abc import Iterator

from geosettle._types import FloatArray, Progress
from geosettle.geostat.frame import crs_text
from geosettle.geostat.grid import Grid, Tile
from geosettle.groundwater.identification import Identification
from geosettle.groundwater.inputs.assumptions import DAY
from geosettle.groundwater.report import figures
from geosettle.io.folders import Staging
from geosettle.io.rasters import RasterLayer, write_rasters
from geosettle.io.tables import write_csv
from geosettle.io.vectors import write_layers
from geosettle.jobs.figures import save_figures


def write_identification(
    staging: Staging, found: Identification, grid: Grid, progress: Progress
) -> None:
    """Write the GeoTIFFs, the tables, ``site.gpkg``, the plots and the summary."""
    tests, readings, layers, of = found.tests, found.readings, found.layers, found.mapped
    bands = tuple(f"test {t.test} after {t.mapped_at / 3600:.4g} h" for t in tests.itertuples())
    stem, unit = f"log10_{of.lower()}", "m/s" if of == "K" else "m2/s"
    rasters = [
        RasterLayer(f"{stem}_mean", f"log10 {unit}", (f"mean of log10 {of}",), "water"),
        RasterLayer(f"{stem}_variance", "", (f"variance of log10 {of}",), "uncertainty"),
        RasterLayer(f"{stem}_sd", "", (f"sd of log10 {of}",), "uncertainty"),
        RasterLayer("head", "m", bands, "water"),
        RasterLayer("drawdown", "m", bands, "amount"),
    ]

    def tiles() -> Iterator[tuple[Tile, dict[str, FloatArray]]]:
        total = sum(1 for _ in grid.tiles())
        for done, (tile, maps) in enumerate(found.predict_tiles(grid), 1):
            arrays = maps.mean, maps.variance, maps.variance**0.5, maps.head, maps.drawdown
            yield tile, {layer.name: array for layer, array in zip(rasters, arrays, strict=True)}
            progress("Mapping", done, total)

    write_rasters(staging.path, grid, rasters, tiles())
    write_csv(staging.path / "abic.csv", found.ranking.round({"abic": 2, "delta": 2}))
    timed = {"readings": readings.round({"fitted": 5}), "curves": found.curves.round(5)}
    for name, table in timed.items():
        write_csv(staging.path / f"{name}.csv", table.rename(columns={"time": "time (s)"}))
    write_layers(staging.path / "site.gpkg", layers)
    save_figures(staging.path, figures(found, grid))
    counts = {"wells": len(layers["wells"]), "readings": len(readings)}
    staging.summary.update(crs=crs_text(grid.crs), **counts, elements=len(layers["mesh"]))
    staging.summary.update(**found.hydraulics, mapped=of, abic=found.abic, **found.parameters)
    staging.summary.update(tests=tests.to_dict("records"))


def findings(found: Identification) -> Iterator[str]:
    """The main results, a sentence each."""
    aquifer, values = found.hydraulics, found.parameters

    def band(of: dict[str, float], unit: str = "", scale: float = 1.0) -> str:
        mean, lower, upper = (_figure(scale * of[end]) for end in ("mean", "lower", "upper"))
        return f"{mean}{unit} ({lower} to {upper})"

    t = aquifer["transmissivity"]
    yield f"Transmissivity {band(t, ' m²/s')}, or {band(t, ' m²/day', DAY)}. Bands hold 90%."
    conductivity = aquifer["conductivity"] and f"; K {band(aquifer['conductivity'], ' m/s')}"
    yield f"Storativity {band(aquifer['storativity'])}{conductivity or ''}."
    abic = found.ranking.query("assumption == 'leaky'").set_index("value")["abic"].to_dict()
    gap = abic.get(False, math.nan) - abic.get(True, math.nan)
    better = f"ABIC is {abs(gap):.1f} {'lower' if gap > 0 else 'higher'} with it"
    better = "the other choice diverged" if math.isnan(gap) else better
    if leakage := aquifer["leakage"]:
        resistance, factor = band(leakage["resistance"], " days"), band(leakage["factor"], " m")
        yield f"Leakage ({better}): resistance {resistance}, leakage factor {factor}."
    else:
        yield f"No leakage ({better})."
    for name in ("theis", "hantush"):
        fit = aquifer[name]
        resistance = fit["resistance"] and f", resistance {_figure(fit['resistance'])} days"
        yield (
            f"{name.capitalize()}{' within the edges' * aquifer['edges_felt']}: "
            f"T {_figure(fit['transmissivity'])} m²/s, S {_figure(fit['storativity'])}"
            f"{resistance or ''}, RMS misfit {fit['rmse']:.2g} m."
        )
    if well := aquifer["pumped_well"]:
        casing = well["casing_radius"] and f", casing radius {well['casing_radius']:.2g} m"
        loss = well["well_loss"] and f", turbulent loss {_figure(well['well_loss'])} s²/m⁵ × Q²"
        yield f"Pumped well: skin {well['skin']:.1f}{casing or ''}{loss or ''}."
    yield (
        f"In the map, {found.mapped} is typically {10 ** values['prior_mean']:.2g} "
        f"{'m/s' if found.mapped == 'K' else 'm²/s'}; log10 {found.mapped} varies by "
        f"{values['prior_sd']:.2g} (sd) over {values['correlation_length']:.0f} m."
    )
    for test in found.tests.itertuples():
        yield f"Test {test.test}: {test.readings:,} readings, RMS misfit {test.rmse:.2g} m."
    yield (
        f"Storage {values['storage']:.2g}, noise {values['noise_sd']:.2g} m, system noise "
        f"{values['system_noise']:.2%}, ABIC {found.abic:.1f}."
    )
    ranked = found.ranking.query("method == 'refitted' and assumption != 'leaky'")
    for name, rows in ranked.groupby("assumption", sort=False):
        if len(rows) > 1:
            best, second = rows.sort_values("abic").iloc[:2].itertuples()
            margin = f"by {second.delta:.1f} over {second.value}"
            yield f"ABIC chose {best.value} for the {name.replace('_', ' ')}, {margin}."


def _figure(value: float) -> str:
    """Three digits, without an exponent from 0.01 to a million."""
    if 100 <= abs(value) < 1e6:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}" if 0.01 <= abs(value) < 100 else f"{value:.2e}"
