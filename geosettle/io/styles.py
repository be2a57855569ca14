"""QGIS styles (``.qml``) for rasters, and the colour ramps that plots share with them."""

import math
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

Stop = tuple[float, str, str]
"""A value, its colour and its label."""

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
    if ramp == "probability" or not low <= high:
        return 0.0, 1.0
    if ramp == "difference":
        high = max(abs(low), abs(high))
        low = -high
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def write_style(
    path: Path, ramp: str, low: float, high: float, unit: str, stops: Sequence[Stop] = ()
) -> None:
    """Write a pseudocolour style for values from `low` to `high`, with the unit in its legend.

    `stops` replace the ramp's own.
    """
    low, high = colour_range(ramp, low, high)
    decimals = max(0, 2 - math.floor(math.log10(high - low)))
    suffix = f" {unit}" if unit else ""
    even = zip(np.linspace(low, high, len(RAMPS[ramp])).tolist(), RAMPS[ramp], strict=True)
    items = "".join(
        f'<item value="{value!r}" color="{colour}" alpha="255" label={quoteattr(label)}/>\n'
        for value, colour, label in stops or [(v, c, f"{v:.{decimals}f}{suffix}") for v, c in even]
    )
    style = f"""<qgis version="3.22.0" styleCategories="Symbology"><pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
 classificationMin="{low!r}" classificationMax="{high!r}"><rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
 minimumValue="{low!r}" maximumValue="{high!r}" labelPrecision="{decimals}">
{items}<rampLegendSettings useContinuousLegend="0" suffix={quoteattr(suffix)}/>
</colorrampshader></rastershader></rasterrenderer></pipe></qgis>
"""
    path.write_text(style, encoding="utf-8")
