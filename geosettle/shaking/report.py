"""Plots of ground shaking: the records and their wave, the motions at targets, and the maps."""

from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from geosettle.constants import BAND
from geosettle.geostat.frame import positions, transform
from geosettle.jobs.figures import BLUE, ORANGE, PALE, draw_history, draw_map, panels, with_legend
from geosettle.report.wording import shortened
from geosettle.shaking import Motions, ShakingFit, ShakingMaps
from geosettle.shaking.files import map_layers
from geosettle.shaking.layout import locate_stations
from geosettle.shaking.pairs import measured_coherency
from geosettle.shaking.regional.measures import RegionalMeasures

_MOST_TARGETS, _MOST_STATIONS, _MOST_MEASURES = 6, 24, 6

_short = partial(shortened, length=14)


def figures(
    fit: ShakingFit,
    targets: gpd.GeoDataFrame | None,
    motions: Motions | None,
    maps: ShakingMaps | None,
) -> Iterator[tuple[str, Figure]]:
    """Each plot that has something to show, with its name."""
    yield "wave", wave_figure(fit)
    if fit.regional:
        yield "regional", regional_figure(fit.regional)
    if motions is not None:
        yield "motions", motions_figure(motions)
    if maps is not None:
        yield "maps", maps_figure(maps, fit, targets)


def wave_figure(fit: ShakingFit) -> Figure:
    """The records in order of arrival, their spectrum, and their coherency beside the model's."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["records", "spectrum"], ["records", "coherency"]])
    records, model = fit.records, fit.model
    wave = model.sampled(locate_stations(fit.stations)[1], records.time_step)
    order = np.argsort(wave.arrivals)[:: 1 + (len(records.names) - 1) // _MOST_STATIONS]
    peak = np.nanmax(np.abs(records.values))
    for row, column in enumerate(order):
        series = row - 0.6 * records.values[:, column] / peak
        axes["records"].plot(records.times, series, color=BLUE, linewidth=0.4)
    axes["records"].set_yticks(range(len(order)), [_short(records.names[i]) for i in order])
    axes["records"].invert_yaxis()
    axes["records"].set(title=f"Records in order of arrival (peak {peak:.2g} m/s²)", xlabel="s")

    hertz, density = model.spectrum.frequencies, model.spectrum.density
    top = hertz[np.searchsorted(np.cumsum(density), 0.995 * density.sum())]
    axes["spectrum"].plot(hertz, density, color=BLUE)
    axes["spectrum"].set(title="Power spectrum", xlabel="Hz", ylabel="(m/s²)²/Hz", ylim=0)
    axes["spectrum"].set_xlim(0, max(top, hertz[1]))

    distances, bands = pdist(wave.xy), measured_coherency(records, wave.arrivals)
    line = np.linspace(0, 1.05 * distances.max(initial=100), 200)
    for (hertz, shares, measured), colour in zip(bands, (BLUE, "#41ab5d", ORANGE), strict=False):
        label = f"{hertz[0]:.1f} to {hertz[-1]:.1f} Hz"
        expected = model.coherency(line[:, None, None] * model.heading, hertz) @ shares
        axes["coherency"].plot(line, expected, color=colour, label=label)
        axes["coherency"].plot(distances, measured, ".", color=colour, markersize=4)
    axes["coherency"].set(title="Coherency of pairs (dots) and of the model (lines)", xlabel="m")
    axes["coherency"].legend()
    return figure


def regional_figure(regional: RegionalMeasures) -> Figure:
    """Each measure against distance, with its trend and each station's band when left out."""
    measures, kriging = regional.measures[:_MOST_MEASURES], regional.kriging
    figure, subplots = panels(len(measures), 3, (4.3, 3.5))
    distance, found = kriging.distance(kriging.xy), kriging.left_out
    x = distance / 1000 if kriging.has_source else np.arange(1, len(distance) + 1)
    line = np.linspace(0.95 * distance.min(), 1.05 * distance.max(), 100)
    lower, upper, trend = found.quantile(0.05), found.quantile(0.95), kriging.trend(line)
    for column, (axes, measure) in enumerate(zip(subplots, measures, strict=True)):
        values = regional.values[:, column]
        axes.vlines(x, lower[:, column], upper[:, column], PALE, lw=4, label="90% band, left out")
        axes.plot(x, np.exp(found.centre[:, column]), "_", color=BLUE, label="kriged, left out")
        axes.plot(x, values, "^", color=ORANGE, label="recorded")
        if kriging.has_source:
            axes.plot(line / 1000, trend[:, column], color="0.4", lw=1, label="trend")
        for row in np.flatnonzero((values < lower[:, column]) | (values > upper[:, column]))[:8]:
            axes.annotate(f"  {_short(regional.names[row])}", (x[row], values[row]), fontsize=7)
        axes.set(title=measure.title, ylabel=measure.unit, yscale="log")
        axes.set_xlabel("km from the hypocentre" if kriging.has_source else "Station")
    return with_legend(figure, axes)


def motions_figure(motions: Motions) -> Figure:
    """Some of the targets: the whole history, and the strongest seconds with the 90% band."""
    shown = np.unique(np.linspace(0, len(motions.names) - 1, _MOST_TARGETS).round().astype(int))
    figure = Figure(figsize=(11, 1 + 1.7 * len(shown)), layout="constrained")
    figure.suptitle(f"{len(shown)} of {len(motions.names)} targets, and their strongest seconds")
    rows = figure.subplots(len(shown), 2, squeeze=False, sharey=True)
    for pair, target in zip(rows, shown, strict=True):
        mean, half = motions.mean[:, target], BAND * np.sqrt(motions.variance[:, target])
        lines = {"Mean": (mean, BLUE, 1.0)}
        if len(motions.realisations):
            lines = {"A realisation": (motions.realisations[0, :, target], ORANGE, 0.7)} | lines
        label = f"{_short(motions.names[target])} (m/s²)"
        draw_history(pair, motions.times, lines, (mean - half, mean + half), ylabel=label)
    return with_legend(figure, pair[1])


def maps_figure(maps: ShakingMaps, fit: ShakingFit, targets: gpd.GeoDataFrame | None) -> Figure:
    """The maps, with the stations as triangles and the targets as circles."""
    grid, layers = maps.grid, map_layers(fit)[: 2 * _MOST_MEASURES]
    figure, subplots = panels(len(layers), 4 if fit.regional else 2, (5, 4))
    origin = "Kriged logarithms" if fit.regional else "Statistics of realisations"
    figure.suptitle(f"{origin}. Triangles are stations and circles are targets.")
    for axes, layer in zip(subplots, layers, strict=True):
        draw_map(axes, grid, maps[layer.name], layer.ramp, layer.bands[0], layer.unit)
        for points, marker in ((fit.stations, "k^"), (targets, "wo")):
            if points is not None:
                xy = transform(positions(points), points.crs, grid.crs)
                axes.plot(*xy.T, marker, markersize=4, markeredgecolor="black", mew=0.6)
    return figure
