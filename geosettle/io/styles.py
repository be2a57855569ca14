"""QGIS styles (``.qml``) for rasters, and the colour ramps that plots share with them."""

import math
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np

# ColorBrewer schemes by Cynthia Brewer: YlOrBr, Purples, RdBu, YlOrRd and YlGnBu.
RAMPS = {
    "amount": ("#ffffd4", "#fed98e", "#fe9929", "#d95f0e", "#993404"),
    "uncertainty": ("#f2f0f7", "#cbc9e2", "#9e9ac8", "#756bb1", "#54278f"),
    "difference": ("#0571b0", "#92c5de", "#f7f7f7", "#f4a582", "#ca0020"),
    "probability": ("#ffffb2", "#fecc5c", "#fd8d3c", "#f03b20", "#bd0026"),
    "water": ("#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494"),
}


def colour_range(ramp: str, low: float, high: float) -> tuple[float, float]:
    """The values at the two ends of a ramp, for data from `low` to `high`."""
    if ramp == "probability":
        return 0.0, 1.0
    if not low <= high:
        return 0.0, 1.0
    if ramp == "difference":
        high = max(abs(low), abs(high))
        low = -high
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def write_style(path: Path, ramp: str, low: float, high: float, unit: str) -> None:
    """Write a pseudocolour style for values from `low` to `high`, with the unit in its legend."""
    low, high = colour_range(ramp, low, high)
    decimals = max(0, 2 - math.floor(math.log10(high - low)))
    suffix = f" {unit}" if unit else ""
    root = ET.Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = ET.SubElement(
        ET.SubElement(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
        alphaBand="-1",
        classificationMin=repr(low),
        classificationMax=repr(high),
    )
    shader = ET.SubElement(
        ET.SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        classificationMode="1",
        clip="0",
        minimumValue=repr(low),
        maximumValue=repr(high),
        labelPrecision=str(decimals),
    )
    colours = RAMPS[ramp]
    for value, colour in zip(np.linspace(low, high, len(colours)).tolist(), colours, strict=True):
        label = f"{value:.{decimals}f}{suffix}"
        ET.SubElement(shader, "item", value=repr(value), color=colour, alpha="255", label=label)
    ET.SubElement(shader, "rampLegendSettings", useContinuousLegend="0", suffix=suffix)
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8")
