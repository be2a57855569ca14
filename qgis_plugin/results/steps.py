"""Stepping a result's layers through its dates, tests or realisations together."""

import re
from typing import Any

from qgis.core import QgsExpression

from .. import compat
from .catalogue import Item
from .folders import Result, set_source


def steps(result: Result, project: Any) -> list[str]:
    """The names of a result's steps. It has none if each of its maps has one band."""
    if result.kind == "forecast":
        return [str(time) for time in result.summary.get("at", ())]
    rasters = [layer for item, layer in result.layers(project) if item.raster]
    longest = max(map(_band_names, rasters), key=len, default=[])
    return longest if len(longest) > 1 else []


def current_step(result: Result, project: Any) -> int:
    """The step that the map shows, from 0."""
    drawn = [layer.renderer() for item, layer in result.layers(project) if item.raster]
    return max((compat.band_of(one) - 1 for one in drawn if one and one.usesBands()), default=0)


def show_step(result: Result, project: Any, step: int) -> None:
    """Show one step in every layer. The colour scale covers all steps, so it stays."""
    for item, layer in result.layers(project):
        if layer.isValid():
            show_layer_step(result, item, layer, step)


def show_layer_step(result: Result, item: Item, layer: Any, step: int) -> None:
    """Show one step in one layer, and say which in its name."""
    times = result.summary.get("at", ()) if result.kind == "forecast" else ()
    if item.raster and step < layer.bandCount() and (times or layer.bandCount() > 1):
        compat.set_band(layer.renderer(), step + 1)
        # The legend names the band.
        layer.rendererChanged.emit()
        label = str(times[step]) if step < len(times) else _band_names(layer)[step]
    elif item.dated and step < len(times):
        label = str(times[step])
        # In QGIS 3.22, setSubsetString opens the GeoPackage for writing, after which its other
        # layers cannot be read.
        set_source(layer, f"{result.source(item)}|subset={_rows_at(layer, label)}")
    else:
        return
    # A name that the user has chosen stays.
    if layer.name().startswith(item.title):
        residual = result.of_residual and item.layer in ("contours", "profile", "polygons")
        layer.setName(f"{item.title}{' (residual)' * residual}, {describe(label)}")
    layer.triggerRepaint()


def describe(step: str) -> str:
    """A step's name for a legend."""
    return f"day {step}" if re.fullmatch(r"-?[\d.]+", step) else step


def _rows_at(layer: Any, time: str) -> str:
    field, text = layer.fields().field("time"), QgsExpression.quotedString(time)
    if field.isDateOrTime():
        return f'datetime("time") = datetime({text})'
    return f'"time" = {float(time) if field.isNumeric() else text}'


def _band_names(layer: Any) -> list[str]:
    names = (layer.bandName(band) for band in range(1, layer.bandCount() + 1))
    # QGIS writes "Band 01: description (Gray)".
    return [re.sub(r"^[^:]*: | \(Gray\)$", "", name) for name in names]
