"""Asaoka's plots: each settlement against that one step before."""

import numpy as np

from geosettle.geostat.squares import even_rows
from geosettle.report.axes import Axis
from geosettle.report.page import Gallery, Section
from geosettle.report.svg import HALF, THIRD, Chart
from geosettle.report.wording import number
from geosettle.settlement.report.plate_forecasts import PlateForecasts

_MOST_STEPS = 150
_KEY = [
    ("reading", "resampled readings"),
    ("mean", "fitted line"),
    ("guide", "no more settlement"),
    ("target", "final settlement"),
]


def asaoka_section(forecasts: PlateForecasts) -> Section:
    """A plot for each plate shown, or nothing if the model draws no such lines."""
    if (found := forecasts.model.asaoka) is None:
        return Section("asaoka", "Asaoka plots", [])
    plates, amounts = forecasts.shown, forecasts.amounts
    series = found.after
    columns, size = (2, (HALF, 380)) if len(plates) <= 4 else (3, (THIRD, 270))
    figures = []
    for plate in plates:
        intercept, slope = found.lines[plate]
        rows = np.flatnonzero(series.plate == plate)
        rows = rows[even_rows(len(rows), _MOST_STEPS)]
        before, after = found.before[rows], series.value[rows]
        final = intercept / (1 - slope) if 0 < slope < 1 else np.nan
        # A crossing that is far off would squeeze the readings into a corner.
        near = len(rows) and abs(final - after[-1]) < 3 * np.ptp(np.append(before, after))
        reach = (before, after, final if near or not len(rows) else np.nan)
        x = Axis.around(*reach, title=amounts.titled("One step before"), most=5, margin=0.07)
        y = Axis.around(*reach, title=amounts.titled("Settlement"), most=5, margin=0.07)
        chart, ends = Chart(x, y, size), np.array([x.start, x.end])
        chart.line("guide", ends, ends)
        chart.line("mean", ends, intercept + slope * ends)
        chart.marks("reading", before, after)
        chart.marks("target", final, final, "diamond")
        outcome = f"final {amounts(final)}" if np.isfinite(final) else "no final settlement"
        caption = f"β0 = {number(intercept)}, β1 = {number(slope, 4)}; {outcome}"
        name = forecasts.names[plate]
        figures.append(chart.figure(name, caption, f"Asaoka plot of {name}"))
    intro = (
        f"The readings are resampled every {found.step:.4g} days. Settlement ends where the line "
        "meets the diagonal, at β0 / (1 − β1). The lines are fitted together, so a plate with few "
        "readings leans on its neighbours."
    )
    return Section("asaoka", "Asaoka plots", [intro, Gallery(figures, columns, _KEY)])
