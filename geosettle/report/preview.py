"""A quick look at a result folder's rasters or pictures, drawn by matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors, image
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geosettle.errors import InputError
from geosettle.geostat.frame import Frame
from geosettle.io.styles import RAMPS
from geosettle.report.plan import View
from geosettle.report.rasters import Raster

_PIXELS = 700


def draw_folder(
    figure: Figure, files: list[Path], names: tuple[str, ...], band: int, points: Any = None
) -> None:
    """Draw the named files side by side, with a layer of `points` on the maps.

    By default they are a mean and its sd, or else the first two.
    """
    held = {path.stem: path for kind in (".tif", ".png") for path in files if path.suffix == kind}
    if not held or not set(names) <= set(held):
        raise InputError(f"The result has these to plot: {', '.join(held) or 'none'}.")
    mean = next((name for name in held if name.endswith("mean")), "mean")
    usual = [name for name in (mean, mean.removesuffix("mean") + "sd") if name in held]
    shown = names or usual or list(held)[:2]
    columns, rows = min(len(shown), 2), (len(shown) + 1) // 2
    for number, name in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, number)
        if held[name].suffix == ".png":
            axes.imshow(image.imread(held[name]))
            axes.set_axis_off()
        else:
            _draw_raster(axes, Raster.open(held[name]), band, points)
    tallest = max(axes.get_data_ratio() for axes in figure.axes if axes.images)
    figure.set_size_inches(5.5 * columns, (0.9 + 4 * tallest) * rows)


def _draw_raster(axes: Axes, raster: Raster, band: int, points: Any) -> None:
    if not -len(raster.bands) <= band < len(raster.bands):
        raise InputError(f"{raster.name} has the bands 0 to {len(raster.bands) - 1}, not {band}.")
    band %= len(raster.bands)
    frame = Frame.around(np.reshape(raster.grid.bounds, (2, 2)), raster.grid.crs)
    view = View.around(frame, raster.ground(frame))
    values = raster.picture(band, view, _PIXELS, smooth=False)
    ramp = colors.LinearSegmentedColormap.from_list(raster.ramp, RAMPS[raster.ramp])
    (low, high), beyond = raster.styled, raster.stops[-1][1]
    extent = (view.west, view.east, view.south, view.north)
    drawn = axes.imshow(values, ramp.with_extremes(over=beyond), vmin=low, vmax=high, extent=extent)
    axes.figure.colorbar(drawn, axes.inset_axes((1.03, 0, 0.04, 1)), label=raster.unit)
    if points is not None:
        axes.plot(*frame.locate(points).T, "k.", markersize=3, scalex=False, scaley=False)
    axes.set(title=", ".join(filter(None, [raster.name, raster.bands[band]])), xlabel="metres")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=5)
