"""The pictures in a result folder: their style, their panels and their files."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Without mathtext, a name with dollar signs in it stays text.
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "figure.dpi": 110, "grid.alpha": 0.3}


def save_figures(folder: Path, figures: Iterable[tuple[str, Figure]]) -> None:
    """Write a PNG of each name. `figures` should be a generator, to be drawn in the style."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the tables keep it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, figure in figures:
            # Laid out once here, which spares savefig a second drawing.
            engine: Any = figure.get_layout_engine()
            engine.execute(figure)
            figure.set_layout_engine(None)
            figure.savefig(folder / f"{name}.png", dpi="figure")


def panels(
    count: int, columns: int, size: tuple[float, float], least_width: float, margin: float
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels of `size` inches each, and a `margin` of height for titles."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    whole = max(size[0] * columns, least_width), margin + size[1] * rows
    figure = Figure(figsize=whole, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def plain_labels(axis: Any) -> None:
    """A log axis's usual labels are mathtext, which is off."""
    axis.set(major_formatter="{x:g}", minor_formatter="")
