"""The pictures in a result folder: their style, their panels and their files."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from geosettle._types import FloatArray
from geosettle.geostat.grid import Grid
from geosettle.io.styles import RAMPS

BLUE, PALE, ORANGE, BLACK = "#0b61a4", "#9ecae1", "#d95f0e", "0.15"

# Without mathtext, a name with dollar signs in it stays text.
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.titlesize": 9, "figure.dpi": 110}
_STYLE |= {"axes.grid": True, "axes.axisbelow": True, "grid.alpha": 0.3, "legend.frameon": False}
_MOST_CELLS = 500


def save_figures(folder: Path, figures: Iterable[tuple[str, Figure]]) -> None:
    """Write a PNG of each name. `figures` should be a generator, to be drawn in the style."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the tables keep it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, figure in figures:
            for axes in figure.axes:
                _plain_log_ticks(axes)
            # Laid out once here, which spares savefig a second drawing.
            engine: Any = figure.get_layout_engine()
            engine.execute(figure)
            figure.set_layout_engine(None)
            figure.savefig(folder / f"{name}.png", dpi="figure")


def _plain_log_ticks(axes: Axes) -> None:
    """A log axis's usual labels are mathtext, which is off."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            ticks = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
            axis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")


def panels(
    count: int, columns: int, size: tuple[float, float], least_width: float = 0, margin: float = 0.6
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels of `size` inches each, and a `margin` of height for titles."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    whole = max(size[0] * columns, least_width), margin + size[1] * rows
    figure = Figure(figsize=whole, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def with_legend(figure: Figure, axes: Axes) -> Figure:
    """The figure with the legend of one panel below them all."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def draw_history(
    pair: Sequence[Any],
    times: FloatArray,
    lines: Mapping[str, tuple[FloatArray, str, float]],
    band: Sequence[FloatArray] = (),
    **labels: str,
) -> None:
    """A whole record, with its `labels`, and beside it the strongest seconds.

    `lines` has the values, the colour and the width of each, by name. `band` is lower and upper.
    """
    size = np.fmax.reduce(np.abs([*band, *(line[0] for line in lines.values())]))
    seconds = min(4, times[-1] / 8)
    start = np.clip(times[np.nanargmax(size)] - seconds / 2, 0, times[-1] - seconds)
    near = (times >= start) & (times <= start + seconds)
    for axes, span, scale in ((pair[0], slice(None), 0.5), (pair[1], near, 1.0)):
        if band:
            lower, upper = band[0][span], band[1][span]
            axes.fill_between(times[span], lower, upper, color=PALE, lw=0, label="90% band")
        for name, (values, colour, width) in lines.items():
            axes.plot(times[span], values[span], color=colour, lw=scale * width, label=name)
        axes.set(xlabel="Seconds" * axes.get_subplotspec().is_last_row(), xmargin=0)
    pair[0].set(**labels)


def draw_map(axes: Axes, grid: Grid, values: FloatArray, ramp: str, title: str, unit: str) -> None:
    """Values on a grid, with a colour bar. What is drawn later does not widen the view."""
    skip = 1 + max(grid.shape) // _MOST_CELLS
    rows, columns = (np.r_[0:cells:skip, cells] for cells in grid.shape)
    x, y = grid.place(rows[:, None] - 0.5, columns - 0.5).transpose(2, 0, 1)
    colours = LinearSegmentedColormap.from_list(ramp, RAMPS[ramp])
    mesh = axes.pcolormesh(x, y, values[::skip, ::skip], cmap=colours)
    axes.figure.colorbar(mesh, label=unit, shrink=0.8)
    west, south, east, north = grid.bounds
    edge = 0.01 * (east - west)  # so that a line along the edge shows
    axes.set(xlim=(west - edge, east + edge), ylim=(south - edge, north + edge))
    axes.set(title=title, aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
