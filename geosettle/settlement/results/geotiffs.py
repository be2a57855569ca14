"""Maps as GeoTIFFs, with their styles and their part of ``summary.json``."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, Progress
from geosettle.geostat.grid import Grid, Tile
from geosettle.io.folders import move_together, scratch_folder
from geosettle.io.rasters import RasterLayer, write_rasters
from geosettle.io.styles import RAMPS, write_style
from geosettle.io.tables import FilePath
from geosettle.settlement.decisions import release
from geosettle.settlement.decisions.decisions import DecisionMaps, Decisions
from geosettle.settlement.decisions.plans import assumptions
from geosettle.settlement.decisions.question import Legend, Question
from geosettle.settlement.forecasts.maps import Maps
from geosettle.timeline import Timeline

Tiles = Iterable[tuple[Tile, Mapping[str, FloatArray]]]

_GREY = "#737373"
_DATED = "days since "


def write_geotiffs(maps: Maps | DecisionMaps, out: FilePath) -> None:
    """Write maps and their styles into a folder.

    Those of `Fit.predict_grid` become ``mean.tif``, ``variance.tif`` and ``sd.tif``, and those of
    `Decisions.maps` a file for each name.
    """
    out, grid = Path(out), maps.grid
    with scratch_folder(out) as scratch:
        if isinstance(maps, Maps):
            tiles = [(grid.whole, basic_values(maps.mean, maps.variance))]
            write_rasters(scratch, grid, basic_layers(maps.times, maps.unit), tiles)
        else:
            legends = maps.legends.values()
            write_decision_rasters(scratch, grid, maps.times, legends, [(grid.whole, maps)])
        move_together({file: out / file.name for file in sorted(scratch.iterdir())})


def basic_layers(times: tuple[str, ...], unit: str | None) -> list[RasterLayer]:
    """The layers of the mean, the variance and the standard deviation."""
    return [
        RasterLayer("mean", unit or "", times),
        RasterLayer("variance", f"{unit}²" if unit else "", times, "uncertainty"),
        RasterLayer("sd", unit or "", times, "uncertainty"),
    ]


def basic_values(mean: FloatArray, variance: FloatArray) -> dict[str, FloatArray]:
    """The arrays of `basic_layers`."""
    return {"mean": mean, "variance": variance, "sd": np.sqrt(variance)}


@dataclass
class _Tally:
    """For each band: its cells, how many are at most `mark`, and the range of all but the never."""

    mark: float
    cells: Any = 0
    under: Any = 0
    counted: Any = 0
    total: Any = 0.0
    low: Any = np.inf
    high: Any = -np.inf

    def add(self, block: FloatArray, ceiling: float) -> None:
        values = block.reshape(-1, block.shape[-2] * block.shape[-1])
        real = values < ceiling
        self.cells += np.isfinite(values).sum(axis=1)
        self.under += (values <= self.mark).sum(axis=1)
        self.counted += real.sum(axis=1)
        self.total += values.sum(axis=1, where=real)
        self.low = np.minimum(self.low, values.min(axis=1, where=real, initial=np.inf))
        self.high = np.maximum(self.high, values.max(axis=1, where=real, initial=-np.inf))

    def listed(self, values: FloatArray) -> list[float | None]:
        return [v if n else None for v, n in zip(values.tolist(), self.counted, strict=True)]


def write_decision_rasters(
    folder: Path,
    grid: Grid,
    times: tuple[str, ...],
    legends: Iterable[Legend],
    tiles: Tiles,
    marks: Mapping[str, float] | None = None,
) -> dict[str, _Tally]:
    """Write a raster and a style for each legend, and tell what they hold."""
    layers = {one.name: RasterLayer(one.name, one.unit, times, one.ramp) for one in legends}
    tallies = {name: _Tally((marks or {}).get(name, 0.0)) for name in layers}

    def counted() -> Iterator[tuple[Tile, Mapping[str, FloatArray]]]:
        for tile, arrays in tiles:
            for name, tally in tallies.items():
                tally.add(arrays[name], release.NEVER if name == "release" else np.inf)
            yield tile, arrays

    write_rasters(folder, grid, list(layers.values()), counted())
    if "release" in layers:
        _style_release(folder / "release.qml", layers["release"].unit, tallies["release"])
    return tallies


def stage_decision_maps(
    decisions: Decisions, grid: Grid, names: Sequence[str], folder: Path, progress: Progress
) -> dict[str, Any]:
    """Stream the named maps into a folder, and give the summary's field `decisions`."""
    question, timeline = decisions.question, decisions.question.model.site.timeline
    times = tuple(map(timeline.label, question.days))
    summary: dict[str, Any] = {"of": question.of, "from": timeline.plain(question.start)}
    summary |= {name: getattr(question, name) for name in ("limit", "confidence", "span", "remove")}
    summary["maps"] = {}
    if question.remove:
        summary["assumptions"] = assumptions(question.model)
    marks = {"exceedance": 0.5, "release": question.start - release.origin(question) + 1e-6}
    for legends, tiles in decisions.stream(grid, names, progress):
        tallies = write_decision_rasters(folder, grid, times, legends, tiles, marks)
        for legend in legends:
            tally = tallies[legend.name]
            summary["maps"][legend.name] = {
                "title": legend.title,
                "unit": legend.unit,
                "ramp": legend.ramp,
                "minimum": tally.listed(tally.low),
                "maximum": tally.listed(tally.high),
                "mean": tally.listed(tally.total / np.maximum(tally.counted, 1)),
            }
            if legend.name == "exceedance":
                summary["exceedance"] = {"share_likely": (1 - tally.under / tally.cells).tolist()}
            if legend.name == "release":
                summary["release"] = _release_summary(question, tally)
    return summary


def _release_summary(question: Question, tally: _Tally) -> dict[str, Any]:
    timeline, zero = question.model.site.timeline, release.origin(question)
    first, last = (
        [None if day is None else timeline.plain(zero + day) for day in tally.listed(days)]
        for days in (tally.low, tally.high)
    )
    return {
        "origin": timeline.plain(zero),
        "never": int(release.NEVER),
        "searched_until": timeline.plain(release.search_end(question, max(question.days))),
        "first": first,
        "last": last,
        "share_already": (tally.under / tally.cells).tolist(),
        "share_never": (1 - tally.counted / tally.cells).tolist(),
    }


def _style_release(path: Path, unit: str, tally: _Tally) -> None:
    """A ramp over the days of release, labelled with dates, and grey for ground never released."""
    timeline = Timeline(pd.Timestamp(unit.removeprefix(_DATED)) if _DATED in unit else 0.0)
    low, high = (tally.low.min(), tally.high.max()) if tally.counted.any() else (0.0, 0.0)
    steps = len(RAMPS["amount"]) - 1
    high = low + steps * max(np.ceil((high - low) / steps), 1)
    days = zip(np.linspace(low, high, steps + 1).tolist(), RAMPS["amount"], strict=True)
    stops = [(day, colour, timeline.describe(day)) for day, colour in days]
    if (tally.counted < tally.cells).any():
        # Next to the last day, so that the blends of a zoomed-out view are grey too.
        stops.append((float(high + 1), _GREY, "not released"))
    write_style(path, "amount", float(low), float(high), "", stops)
