"""Plots of ground shaking: the records and their wave, the motions at targets, and the maps."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.spatial.distance import pdist

from geosettle.constants import BAND
from geosettle.geostat.frame import positions, transform
from geosettle.io.styles import RAMPS
from geosettle.jobs.figures import plain_labels
from geosettle.report.wording import shortened
from geosettle.shaking import Motions, ShakingFit, ShakingMaps
from geosettle.shaking.files import map_layers
from geosettle.shaking.layout import locate_stations
from geosettle.shaking.pairs import measured_coherency
from geosettle.shaking.regional.measures import RegionalMeasures

_MOST_TARGETS, _MOST_STATIONS, _MOST_CELLS, _MOST_MEASURES = 6, 24, 500, 6
_INK, _BAND, _ACCENT = "#08306b", "#9ecae1", "#d95f0e"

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
        axes["records"].plot(records.times, series, color=_INK, linewidth=0.4)
    axes["records"].set_yticks(range(len(order)), [_short(records.names[i]) for i in order])
    axes["records"].invert_yaxis()
    axes["records"].set(title=f"Records in order of arrival (peak {peak:.2g} m/s²)", xlabel="s")

    hertz, density = model.spectrum.frequencies, model.spectrum.density
    top = hertz[np.searchsorted(np.cumsum(density), 0.995 * density.sum())]
    axes["spectrum"].plot(hertz, density, color=_INK)
    axes["spectrum"].set(title="Power spectrum", xlabel="Hz", ylabel="(m/s²)²/Hz", ylim=0)
    axes["spectrum"].set_xlim(0, max(top, hertz[1]))

    distances, bands = pdist(wave.xy), measured_coherency(records, wave.arrivals)
    line = np.linspace(0, 1.05 * distances.max(initial=100), 200)
    path = np.array([np.sin(np.radians(model.azimuth)), np.cos(np.radians(model.azimuth))])
    for (hertz, shares, measured), colour in zip(bands, (_INK, "#41ab5d", _ACCENT), strict=False):
        label = f"{hertz[0]:.1f} to {hertz[-1]:.1f} Hz"
        expected = model.coherency(line[:, None, None] * path, hertz) @ shares
        axes["coherency"].plot(line, expected, color=colour, label=label)
        axes["coherency"].plot(distances, measured, ".", color=colour, markersize=4)
    axes["coherency"].set(title="Coherency of pairs (dots) and of the model (lines)", xlabel="m")
    axes["coherency"].legend(frameon=False)
    for panel in axes.values():
        panel.grid()
    return figure


def regional_figure(regional: RegionalMeasures) -> Figure:
    """Each measure against distance, with its trend and each station's band when left out."""
    measures, kriging = regional.measures[:_MOST_MEASURES], regional.kriging
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    distance, found = kriging.distance(kriging.xy), kriging.left_out
    x = distance / 1000 if kriging.has_source else np.arange(1, len(distance) + 1)
    line = np.linspace(0.95 * distance.min(), 1.05 * distance.max(), 100)
    lower, upper, trend = found.quantile(0.05), found.quantile(0.95), kriging.trend(line)
    for column, measure in enumerate(measures):
        axes, values = figure.add_subplot(2, 3, column + 1), regional.values[:, column]
        axes.vlines(x, lower[:, column], upper[:, column], _BAND, lw=4, label="90% band, left out")
        axes.plot(x, np.exp(found.centre[:, column]), "_", color=_INK, label="kriged, left out")
        axes.plot(x, values, "^", color=_ACCENT, label="recorded")
        if kriging.has_source:
            axes.plot(line / 1000, trend[:, column], color="0.4", lw=1, label="trend")
        for row in np.flatnonzero((values < lower[:, column]) | (values > upper[:, column]))[:8]:
            axes.annotate(f"  {_short(regional.names[row])}", (x[row], values[row]), fontsize=7)
        axes.set(title=measure.title, ylabel=measure.unit, yscale="log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        plain_labels(axes.yaxis)
        axes.set_xlabel("km from the hypocentre" if kriging.has_source else "Station")
        axes.grid()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def motions_figure(motions: Motions) -> Figure:
    """Some of the targets: the whole history, and the strongest seconds with the 90% band."""
    shown = np.unique(np.linspace(0, len(motions.names) - 1, _MOST_TARGETS).round().astype(int))
    figure = Figure(figsize=(11, 1 + 1.5 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 2, squeeze=False, sharex="col", sharey=True)
    strongest = motions.times[(motions.mean**2 + motions.variance).sum(axis=1).argmax()]
    near = np.abs(motions.times - strongest) <= 1.0
    for (whole, close), target in zip(rows, shown, strict=True):
        for axes, span, width in ((whole, slice(None), 0.4), (close, near, 0.9)):
            times, mean = motions.times[span], motions.mean[span, target]
            half = BAND * np.sqrt(motions.variance[span, target])
            axes.fill_between(times, mean - half, mean + half, color=_BAND, lw=0, label="90% band")
            axes.plot(times, mean, color=_INK, linewidth=width, label="mean")
            axes.grid()
        for drawn in motions.realisations[:1]:
            close.plot(times, drawn[near, target], color=_ACCENT, lw=0.7, label="a realisation")
        whole.set_ylabel(f"{_short(motions.names[target])} (m/s²)")
    rows[0, 0].set_title(f"{len(shown)} of {len(motions.names)} targets")
    rows[0, 1].set_title("The strongest two seconds")
    for axes in rows[-1]:
        axes.set_xlabel("Seconds since the first sample")
    handles = rows[0, 1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def maps_figure(maps: ShakingMaps, fit: ShakingFit, targets: gpd.GeoDataFrame | None) -> Figure:
    """The maps, with the stations as triangles and the targets as circles."""
    grid = maps.grid
    layers = map_layers(fit)[: 2 * _MOST_MEASURES]
    across = 2 if len(layers) == 4 else 4
    down = -(-len(layers) // across)
    size = (5.75 if across == 2 else 4.6) * np.array([across, 0.8 * down])
    figure = Figure(figsize=size, layout="compressed")
    origin = "Kriged logarithms" if fit.regional else "Statistics of realisations"
    figure.suptitle(f"{origin}. Triangles are stations and circles are targets.")
    skip = 1 + max(grid.shape) // _MOST_CELLS
    rows, columns = (np.r_[0:cells:skip, cells] for cells in grid.shape)
    x, y = grid.place(rows[:, None] - 0.5, columns - 0.5).transpose(2, 0, 1)
    west, south, east, north = grid.bounds
    for number, layer in enumerate(layers, 1):
        axes = figure.add_subplot(down, across, number)
        colours = LinearSegmentedColormap.from_list(layer.name, RAMPS[layer.ramp])
        mesh = axes.pcolormesh(x, y, maps[layer.name][::skip, ::skip], cmap=colours)
        figure.colorbar(mesh, ax=axes, label=layer.unit, shrink=0.8)
        _mark(axes, fit.stations, grid.crs, "^", "black")
        if targets is not None:
            _mark(axes, targets, grid.crs, "o", "white")
        axes.set(title=layer.bands[0], aspect="equal", xlim=(west, east), ylim=(south, north))
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=5)
    return figure


def _mark(axes: Any, layer: gpd.GeoDataFrame, crs: Any, marker: str, colour: str) -> None:
    xy = transform(positions(layer), layer.crs, crs)
    axes.plot(*xy.T, marker, markersize=4, color=colour, markeredgecolor="black", mew=0.6)
