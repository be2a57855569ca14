"""Each plate's curve with its band, readings, faults and fill."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.geostat.squares import even_rows
from geosettle.report.axes import Axis
from geosettle.report.page import Block, Figure, Gallery, Heading, Listing, Section
from geosettle.report.svg import FULL, HALF, THIRD, Chart, Drawing
from geosettle.report.wording import count
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.report.plate_forecasts import PlateForecasts, estimates
from geosettle.settlement.site.lifts import Level
from geosettle.timeline import FINAL

_MOST_READINGS = 200
_FILL_HEIGHT = 26
# Beyond this many lengths of the record, an even time axis would crush the readings.
_LONG_FORECAST = 4


class Curves:
    """`values` are the means and bands (3, `times`, plates) of the plates shown.

    `final` has their final ones (3, 1, plates), or none (3, 0, plates) if those are not asked for.
    """

    def __init__(self, forecasts: PlateForecasts, progress: Progress) -> None:
        model, plates = forecasts.model, forecasts.shown
        self.forecasts, self.loading, self.times = forecasts, model.site.loading, _times(forecasts)
        self._rows = forecasts.records.series.slices
        self.values = np.full((3, len(self.times), len(plates)), np.nan)
        queries = [*map(Query.at, self.times.tolist())]
        progress("Drawing the report", 0, 1)
        try:
            self.values[:] = estimates(model, queries, plates)
        except InputError:
            # Asaoka's line can run away at a time that was not asked for. That leaves a gap.
            for row, query in enumerate(queries):
                with suppress(InputError):
                    self.values[:, row] = estimates(model, [query], plates).take(0)
        progress("Drawing the report", 1, 1)
        self.final = np.empty((3, 0, len(plates)))
        if FINAL in forecasts.days:
            self.final = np.array(estimates(model, [Query.at(FINAL)], plates))

    def overview(self) -> Figure:
        """All the curves on one scale, with the band of the plate that settles most."""
        forecasts = self.forecasts
        deepest = int(np.argmax(np.abs(forecasts.total.mean[forecasts.shown])))
        drawn = [self._curve(column) for column in range(len(forecasts.shown))]
        title = forecasts.amounts.titled("Settlement")
        chart = self._chart(deepest, [curve[1] for curve in drawn], (FULL, 300), title)
        chart.plot.line("faint", *(chart.place(*curve[:2]) for curve in drawn))
        self._draw_curve(chart, deepest)
        name = forecasts.names[forecasts.shown[deepest]]
        caption = f"The 90% band{' and the fill are' if self.loading else ' is'} of {name}"
        caption += ", which moves most." + " The shaded part is the forecast." * forecasts.ahead
        return chart.figure("Settlement with time", caption)

    def section(self) -> Section:
        """A chart for each plate, and their figures as a table."""
        forecasts, shown = self.forecasts, len(self.forecasts.shown)
        faults, unit = forecasts.records.faults, forecasts.amounts.unit
        shifted = forecasts.records.offset.any()
        columns = 1 if shown == 1 else 2 if shown <= 6 else 3
        size = {1: (FULL, 400), 2: (HALF, 290), 3: (THIRD, 205)}[columns]
        intro = f"Settlement{f' in {unit}' if unit else ''} is drawn downward"
        intro += ", each plate to its own scale. " if shown > 1 else ". "
        intro += "The band is of true settlement, so readings scatter about it by their noise."
        intro += " A blunder beyond the scale is drawn at its edge." * bool(faults.blunder.any())
        if any(rows.stop - rows.start > _MOST_READINGS for rows in self._rows):
            intro += f" A plate's sound readings are thinned to {_MOST_READINGS}."
        if shown < len(forecasts.names):
            intro += (
                f" Of {len(forecasts.names):,} plates, {shown} are shown: the extremes, those with "
                "the most faults, and an even spread of the rest. All are in points.gpkg."
            )
        key = [
            ("reading", "reading", True),
            ("mean", "estimate", True),
            ("band", "90% band", True),
            ("future", "forecast", forecasts.ahead),
            ("target", "time asked for", True),
            ("blunder", "blunder", faults.blunder.any()),
            ("step", "step", faults.step.any()),
            ("raw", "as read, before a step or late zero is allowed for", shifted),
            ("fill", "fill", self.loading is not None),
        ]
        figures = [self._figure(column, size) for column in range(shown)]
        blocks: list[Block] = [
            intro,
            Gallery(figures, columns, [(style, text) for style, text, used in key if used]),
            Heading("The plates in figures"),
            self._table(),
        ]
        return Section("plates", "Plates", blocks)

    def _curve(self, column: int) -> tuple[FloatArray, ...]:
        model = self.forecasts.model
        # Asaoka's line runs forward from a reading, and says nothing of the time before the first.
        first = self.forecasts.records.series.time[self._rows[column]][0]
        kept = self.times >= (first if model.asaoka else 0)
        return self.times[kept], *self.values[:, kept, column]

    def _chart(self, column: int, reach: list, size: tuple[int, int], title: str = "") -> Chart:
        """With a plate's fill, and with room for its bands and for the values of `reach`."""
        forecasts, first, last = self.forecasts, self.times[0], self.times[-1]
        room = (last - first) * (0.18 if self.final.size else 0.03)
        timeline, ticks = forecasts.site.timeline, size[0] // 80 + 1
        if last - first > _LONG_FORECAST * (forecasts.last - first):
            x = Axis.of_root_time(timeline, first - 4e-4 * (last - first), last + 2 * room, ticks)
        else:
            x = Axis.of_time(timeline, first - 0.02 * (last - first), last + room, ticks)
        if self.final.size:
            x = replace(x, ticks=[tick for tick in x.ticks if tick[0] <= last])
        bands = *self._curve(column)[2:], self.final[..., column]
        y = Axis.around(*reach, *bands, title=title, most=size[1] // 32).reversed
        chart = Chart(x, y, size, above=_FILL_HEIGHT * (self.loading is not None))
        if forecasts.ahead:
            chart.shade_from(forecasts.last)
        if self.loading is not None:
            plate = forecasts.shown[column]
            _draw_fill(chart, self.loading.levels[self.loading.of_plate[plate]])
        return chart

    def _draw_curve(self, chart: Chart, column: int) -> None:
        time, mean, lower, upper = self._curve(column)
        chart.band("band", time, lower, upper)
        chart.line("mean", time, mean)
        asked = np.isin(time, self.forecasts.days)
        chart.marks("target", time[asked], mean[asked], "diamond")
        for middle, low, high in self.final[..., column].T:
            x = 0.4 * self.times[-1] + 0.6 * chart.x.end
            chart.upright(0.8 * self.times[-1] + 0.2 * chart.x.end, "frame")
            chart.line("mean", x, [low, middle, high])
            chart.marks("target", x, middle, "diamond")
            chart.plot.text("middle label", chart.place(x, 0)[0, 0], 12, "final")

    def _figure(self, column: int, size: tuple[int, int]) -> Figure:
        forecasts, rows, row = self.forecasts, self._rows[column], self.forecasts.shown[column]
        series, faults = forecasts.records.series, forecasts.records.faults
        time, raw, offset = series.time[rows], series.value[rows], forecasts.records.offset[rows]
        value, blunder, step = raw - offset, faults.blunder[rows], faults.step[rows]
        sound = np.flatnonzero(~blunder)
        sound = sound[even_rows(len(sound), _MOST_READINGS)]
        moved = sound[offset[sound] != 0]
        chart = self._chart(column, [value[sound], raw[moved]], size)
        chart.marks("raw", time[moved], raw[moved])
        self._draw_curve(chart, column)
        chart.marks("reading", time[sound], value[sound])
        # A wild blunder is pinned to the edge, so that it does not flatten the curve.
        inset = 0.025 * (chart.y.start - chart.y.end)
        pinned = np.clip(value, chart.y.end + inset, chart.y.start - inset)
        chart.marks("step", time[step], pinned[step], "triangle")
        chart.marks("blunder", time[blunder], pinned[blunder], "cross")
        amounts, name = forecasts.amounts, forecasts.names[row]
        caption = f"{amounts(forecasts.settled.mean[row])} so far"
        if forecasts.ahead:
            caption += f", {amounts.span(forecasts.to_come.take(row)[1:])} to come"
        return chart.figure(name, caption, f"Settlement of {name} with time")

    def _table(self) -> Listing:
        forecasts, amounts = self.forecasts, self.forecasts.amounts
        series, faults = forecasts.records.series, forecasts.records.faults
        at = "Final" if forecasts.horizon == FINAL else f"At {forecasts.when(forecasts.horizon)}"
        shown = {"So far": forecasts.settled, "To come": forecasts.to_come, at: forecasts.total}
        if not forecasts.ahead:
            del shown["To come"]
        head = ["Plate", "Last read", "Faults", "Readings"]
        head += [part for name in shown for part in (amounts.titled(name), "90%\u00a0band")]
        body = []
        for row, rows in zip(forecasts.shown, self._rows, strict=True):
            found = {"blunder": faults.blunder[rows].sum(), "step": faults.step[rows].sum()}
            listed = ", ".join(count(many, noun) for noun, many in found.items() if many)
            cells = [forecasts.names[row], forecasts.when(series.time[rows][-1]), listed]
            cells.append(f"{rows.stop - rows.start:,}")
            for mean, lower, upper in (np.array(one.take(row)) for one in shown.values()):
                cells += [amounts.bare(mean), amounts.between(lower, upper)]
            body.append(cells)
        return Listing(head, body, words=3, total=len(forecasts.names))


def _times(forecasts: PlateForecasts) -> FloatArray:
    """Where to evaluate the curves: closer together early on, and just after each lift."""
    site, last = forecasts.site, forecasts.last
    asked = np.array(sorted(day for day in forecasts.days if day < FINAL))
    first = min([site.first, *asked])
    end = max([last + (last - first) / 2 * (forecasts.horizon == FINAL), *asked])
    # Each time may cost a solve of all the points that are solved together.
    steps = 24 if site.solved_together <= 300 else 12 if site.solved_together <= 1000 else 5
    surveys = site.survey_days
    parts = [
        first + (last - first) * np.linspace(0, 1, steps) ** 1.5,
        last + (end - last) * np.linspace(0, 1, steps) ** 2,
        surveys[even_rows(len(surveys), steps)],
    ]
    if site.loading is not None:
        edges = np.unique(np.concatenate([level.time for level in site.loading.levels]))
        edges = edges[(edges > last) & (edges < end)]
        edges = edges[even_rows(len(edges), steps // 4)]
        parts += [np.minimum(edges + share * (end - first), end) for share in (0, 0.01, 0.03)]
    return np.unique(
        np.concatenate([*parts, [last, end], asked[even_rows(len(asked), steps // 2)]])
    )


def _draw_fill(chart: Chart, level: Level) -> None:
    """The height of the fill, in the strip above a chart."""
    time = np.unique(np.clip([chart.x.start, *level.time, chart.x.end], chart.x.start, chart.x.end))
    height = level.at(time)
    if not height.any():
        return
    strip, x = Drawing(chart.plot.width, _FILL_HEIGHT), chart.place(time, 0)[:, 0]
    outline = np.column_stack([x, _FILL_HEIGHT * (1 - height / height.max())])
    strip.line("fill", [(x[0], _FILL_HEIGHT), *outline, (x[-1], _FILL_HEIGHT)], closed=True)
    chart.outer.insert(strip, chart.left, chart.top - _FILL_HEIGHT)
    label = f"fill, at most {height.max():.3g}"
    chart.outer.text("end small", chart.left + strip.width - 4, chart.top - 4, label)
