"""Plots of an identified aquifer: the fit to the readings, the ABIC table and the maps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from geosettle.geostat.frame import reproject
from geosettle.geostat.grid import Grid
from geosettle.groundwater.identification import Identification
from geosettle.groundwater.reach import RINGS
from geosettle.jobs.figures import BLACK, BLUE, ORANGE, draw_map, panels, with_legend
from geosettle.report.wording import shortened

_MOST_DOTS = 400
_MOST_PANELS = 12


def figures(found: Identification, grid: Grid) -> Iterator[tuple[str, Figure]]:
    """Each plot, with its name."""
    yield "type_curves", type_curve_figure(found.curves, found.hydraulics)
    yield "fit", fit_figure(found.readings)
    yield "permeability", map_figure(found, grid)
    yield "abic", abic_figure(found.ranking)


def type_curve_figure(curves: pd.DataFrame, hydraulics: dict[str, Any]) -> Figure:
    """The log-log diagnostic plot of each well: its drawdown, its derivative and both curves."""
    wells = sorted(
        curves.groupby(["test", "well"]), key=lambda one: -one[1]["drawdown"].abs().max()
    )
    shown = [wells[k] for k in np.unique(np.linspace(0, len(wells) - 1, _MOST_PANELS).astype(int))]
    figure, subplots = panels(len(shown), 2 if len(shown) == 4 else 3, (4.2, 3.2), 8, 1.3)
    t, s = hydraulics["transmissivity"], hydraulics["storativity"]
    figure.suptitle(
        f"T = {t['mean']:.3g} m²/s (90%: {t['lower']:.3g} to {t['upper']:.3g}), S = {s['mean']:.2g}"
        + f"\n{len(shown)} of the {len(wells)} records, by their drawdown"
        * (len(shown) < len(wells))
    )
    for axes, ((test, well), own) in zip(subplots, shown, strict=True):
        minutes, sign = own["time"] / 60, np.sign(own["drawdown"].sum()) or 1
        read = sign * own[["drawdown", "derivative"]]
        axes.plot(minutes, read["drawdown"], "o", color=BLACK, ms=3.5, label="Drawdown")
        label = "Derivative, ds/d ln t"
        axes.plot(minutes, read["derivative"], "^", color="0.4", mfc="none", ms=4, label=label)
        for name, colour in (("theis", BLUE), ("hantush", ORANGE)):
            kept = hydraulics[name]["kept"]
            label = f"{name.capitalize()}{' within the edges' * hydraulics['edges_felt']}"
            style: Any = {"color": colour, "linestyle": "-" if kept else "--", "linewidth": 1.2}
            axes.plot(minutes, sign * own[name], **style, label=label + " (kept)" * kept)
            axes.plot(minutes, sign * own[f"{name}_derivative"], **style)
        top = max(read.max().max(), (sign * own[["theis", "hantush"]]).max().max(), 1e-3)
        bottom = np.clip(read[read > 0].min().fillna(top).min() / 1.5, top / 1000, top / 10)
        title = shortened(well) + f", test {shortened(test)}" * (curves["test"].nunique() > 1)
        axes.set(ylim=(bottom, 1.5 * top), ylabel="m" if sign > 0 else "m of rise", title=title)
        axes.set_yscale("log", nonpositive="mask")
        axes.set(xscale="log", xlabel="Minutes since pumping began")
        axes.grid(True, which="both", alpha=0.2)
    return with_legend(figure, axes)


def fit_figure(readings: pd.DataFrame) -> Figure:
    """For each test, the readings and the fitted curves in log time, and the residuals."""
    quantity = "drawdown" if "drawdown" in readings else "head"
    tests = list(readings[readings["time"] > 0].groupby("test", sort=False))
    figure = Figure(figsize=(11, 0.4 + 3.1 * len(tests)), layout="constrained")
    figure.suptitle("Readings (dots) and the fitted model (lines)")
    colours = matplotlib.colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    order = {well: k for k, well in enumerate(readings["well"].unique())}
    rows = figure.subplots(len(tests), 2, squeeze=False, width_ratios=(3, 2))
    for (curves, residuals), (name, test) in zip(rows, tests, strict=True):
        lines, labels = [], []
        for well, own in test.sort_values("time").groupby("well"):
            colour, hours = colours[order[well] % 20], own["time"].to_numpy() / 3600
            lines += curves.plot(hours, own["fitted"], color=colour, linewidth=1)
            labels.append(shortened(well))
            marks = np.geomspace(hours[0], hours[-1], _MOST_DOTS)
            shown = np.unique(np.searchsorted(hours, marks).clip(max=len(hours) - 1))
            read, fitted = own[quantity].to_numpy()[shown], own["fitted"].to_numpy()[shown]
            curves.plot(hours[shown], read, ".", color=colour, markersize=4)
            residuals.plot(hours[shown], read - fitted, ".", color=colour, markersize=4)
        curves.set(title=f"Test {shortened(name)}", ylabel=f"{quantity.capitalize()} (m)")
        curves.yaxis.set_inverted(quantity == "drawdown")
        residuals.set(title="Reading minus model", ylabel="m")
        residuals.axhline(0, color="0.3", linewidth=0.6)
        columns = 1 + len(lines) // 14
        residuals.legend(lines, labels, ncols=columns, loc="upper left", bbox_to_anchor=(1, 1))
        for axes in (curves, residuals):
            axes.set(xscale="log", xlabel="Hours since pumping began")
    return figure


def abic_figure(ranking: pd.DataFrame) -> Figure:
    """A panel for each assumption, with the ABIC of its values above that of the chosen one."""
    groups = list(ranking.groupby("assumption", sort=False))
    figure, subplots = panels(len(groups), 2 if len(groups) == 4 else 3, (3.7, 2.2), 5, 0.4)
    figure.suptitle("ABIC above the chosen model's. Under 2 is no real difference.")
    for axes, (name, table) in zip(subplots, groups, strict=True):
        places, delta = np.arange(len(table)), table["delta"].to_numpy(float)
        lengths = np.where(np.isfinite(delta), delta, 0).clip(min=0)
        texts = [
            "chosen" if chosen else f"{value:,.1f}" if np.isfinite(value) else "diverged"
            for chosen, value in zip(table["chosen"], delta, strict=True)
        ]
        axes.bar_label(axes.barh(places, lengths, color=BLUE), texts, padding=3)
        digits = 5 if name.endswith("head") else 3
        labels = [
            shortened(str(v)) if isinstance(v, str | bool) else f"{v:.{digits}g}"
            for v in table["value"]
        ]
        axes.set_yticks(places, labels)
        axes.set(title=name.replace("_", " ").capitalize(), xlim=(0, 1.35 * max(lengths.max(), 4)))
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def map_figure(found: Identification, grid: Grid) -> Figure:
    """The mean and the sd of the field over a grid's ground, with the wells and the edges."""
    layers = found.layers | {"domain": found.domain}

    def placed(name: str) -> Any:
        return reproject(layers[name].geometry.to_numpy(), layers[name].crs, grid.crs)

    west, south, east, north = grid.bounds
    coarse = Grid.covering(grid.bounds, grid.crs, max(east - west, north - south) / 200)
    maps = found.predict_grid(replace(coarse, boundary=grid.boundary))
    height = float(np.clip(4.6 * (north - south) / (east - west), 2.5, 7))
    figure, subplots = panels(2, 2, (6, height), margin=1)
    unit = "m/s" if found.mapped == "K" else "m²/s"
    shown = [
        (maps.mean, "water", f"Mean of log10 {found.mapped}", f"log10 {unit}"),
        (np.sqrt(maps.variance), "uncertainty", f"Sd of log10 {found.mapped}", ""),
    ]
    wells, pumped = shapely.get_coordinates(placed("wells")), layers["wells"]["skin"].notna()
    for axes, layer in zip(subplots, shown, strict=True):
        draw_map(axes, coarse, *layer)
        if found.hydraulics["edges_felt"]:
            _draw_lines(axes, shapely.get_rings(placed("domain")), "0.3", 0.8, "No flow")
        if "fixed_heads" in layers:
            _draw_lines(axes, placed("fixed_heads"), ORANGE, 2.5, "Fixed head")
        for chosen, marker, label in ((~pumped, "o", "Well read"), (pumped, "^", "Well pumped")):
            x, y = wells[chosen].T
            if found.parameters["zonation"] == RINGS and marker == "o":
                circles = shapely.buffer(shapely.Point(0, 0), np.hypot(x, y))
                _draw_lines(axes, circles, "0.2", 0.6, "Distance of a well read")
                continue
            axes.plot(x, y, marker, color="white", mec="black", markersize=5, label=label)
    return with_legend(figure, axes)


def _draw_lines(axes: Any, lines: Any, colour: str, width: float, label: str) -> None:
    gap = np.full((1, 2), np.nan)
    xy = np.vstack([gap, *(np.vstack([shapely.get_coordinates(line), gap]) for line in lines)])
    axes.plot(*xy.T, color=colour, linewidth=width, label=label)
