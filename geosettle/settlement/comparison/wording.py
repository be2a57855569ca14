"""What a comparison found, in sentences for those who are not statisticians."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geosettle.notices import Level, Notice
from geosettle.report.wording import count, decimals_for, number
from geosettle.settlement.comparison.survey_error import SurveyError

_TIES = {"stable": "on stable ground", "plates": "against the plates"}
_WAYS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def amount(value: float, unit: str | None) -> str:
    """A size to at least two figures, without its sign."""
    return f"{number(abs(value), decimals_for(value, 2))} {unit or ''}".strip()


def beyond(excess: float, unit: str | None) -> str:
    return f"{amount(excess, unit)} {'more' if excess > 0 else 'less'} than forecast"


def counted(summary: dict[str, Any]) -> str:
    return count(summary["count"], "reading" if summary["survey"]["form"] == "points" else "cell")


def verdict(summary: dict[str, Any]) -> str:
    """The outcome in one sentence."""
    unit, found = summary["unit"], summary["alignment"] or {}
    patches = [area for area in summary["areas"] if area["extent"] == "patch"]
    parts = [
        f"the ground as a whole settled {beyond(area['excess'], unit)}"
        for area in summary["areas"]
        if area["extent"] == "site"
    ]
    if patches:
        most = max(patches, key=lambda area: abs(area["excess"]))
        size = f"about {amount(np.sqrt(4 * most['area'] / np.pi), 'm')} across"
        parts.append(
            f"one area, {size}, settled {beyond(most['excess'], unit)}"
            if len(patches) == 1
            else f"{len(patches)} areas depart from the forecast, and the worst (area "
            f"{most['number']}, {size}) settled {beyond(most['excess'], unit)}"
        )
    if not parts:
        parts = [
            "the survey agrees with the forecast"
            if summary["agrees"]
            else "no one area departs, but the survey scatters far more than the forecast allows"
        ]
    sentence = "; besides, ".join(parts)
    if found.get("tied_to") == "nothing":
        sentence += "; only the pattern could be judged, as nothing fixes the survey's height"
    elif found.get("zero") or found.get("rate"):
        sentence += f", once its offset of {_offset(found, unit)} is taken off"
    return f"{sentence[0].upper()}{sentence[1:]}."


def smallest_seen(summary: dict[str, Any]) -> str:
    """What could have gone unseen, or nothing if no patches were looked for."""
    if (seen := summary["smallest_change"]) is None:
        return ""
    change, width = amount(seen["change"], summary["unit"]), amount(seen["width"], "m")
    return (
        f"The smallest change that this survey shows, four times in five, is "
        f"{change} over a patch {width} across."
    )


def of_outcome(summary: dict[str, Any]) -> Iterator[Notice]:
    """A departure needs looking into, and so is a warning too."""
    if summary["areas"]:
        yield Notice("survey-departs", "warning", summary["verdict"])
    if text := smallest_seen(summary):
        yield Notice("smallest-change", "note", text)


def of_alignment(found: dict[str, Any] | None, unit: str | None) -> Iterator[Notice]:
    """What was taken off a raster."""
    if found is None:
        return
    doubt = f" (sd {amount(found['offset_sd'], unit)})" if found["offset_sd"] is not None else ""
    east, north = found["tilt"]
    tilt = f"{amount(100 * np.hypot(east, north), unit)} in 100 m up to the {_way(east, north)}"
    taken = f"{amount(found['offset'], unit)} too {'high' if found['offset'] > 0 else 'low'}{doubt}"
    taken += f", and tilted {tilt}"
    if found["tied_to"] == "nothing":
        yield Notice(
            "datum-unknown",
            "warning",
            "A datum error and settlement of the whole site cannot be told apart, as there is no "
            "stable ground and no plates were read near both dates. So only the pattern is judged: "
            f"the survey was taken to be {taken}, which may be real movement. Give --stable.",
            option="--stable",
        )
    else:
        text = f"Aligned {_TIES[found['tied_to']]}: the survey was {taken}. Both were taken off."
        yield Notice("aligned", "note", text)
    if found["shift"] is not None and any(found["shift"]):
        text = (
            f"The later raster lay {amount(np.hypot(*found['shift']), 'm')} to the "
            f"{_way(*found['shift'])} of the earlier (sd {amount(found['shift_sd'], 'm')}), and "
            "that shift was taken off."
        )
        yield Notice("shifted", "note", text)
    elif found["shift_sd"] is not None:
        yield Notice("shifted", "note", "The relief shows no shift between the two rasters.")


def of_offset(found: dict[str, Any], unit: str | None) -> Iterator[Notice]:
    """What was taken off marks."""
    tie = _TIES[found["tied_to"]].capitalize()
    if found["zero"] or found["rate"]:
        level: Level = "warning" if found["tied_to"] == "plates" else "note"
        text = (
            f"{tie}, the survey has an offset of {_offset(found, unit)} (+ is more settlement), "
            "which was taken off. One of the two counts from another zero, or from a reference "
            "point that moves."
        )
        yield Notice("offset", level, text)
    else:
        yield Notice("offset", "note", f"{tie}, the survey shows no offset in zero or in rate.")


def of_error(own: float, error: SurveyError, unit: str | None, *, stated: bool) -> Iterator[Notice]:
    """How good a raster is."""
    if error.lengths:
        shared = (
            f"Neighbours share a further {amount(np.sqrt(sum(error.sills)), unit)}, over distances "
            f"of up to {amount(error.reach, 'm')}."
            if error.reach
            else "No error is shared over longer distances."
        )
        text = f"On stable ground a cell's settlement has an sd of {amount(own, unit)}. {shared}"
        yield Notice("survey-error", "note", text)
    elif not stated:
        text = (
            "The survey's accuracy was estimated from neighbouring cells: an sd of "
            f"{amount(own, unit)} in settlement. State it with --accuracy. The errors that cells "
            "share can be measured only on --stable ground."
        )
        yield Notice("survey-error", "note", text, option="--accuracy")


def of_margin(cells: int) -> Iterator[Notice]:
    """That the cells outside the plates were mapped, and not searched."""
    if cells:
        text = (
            f"The forecast has no boundary, so no area was sought in the {count(cells, 'cell')} "
            "outside the plates. To have them searched, forecast with --boundary."
        )
        yield Notice("no-boundary", "note", text)


def of_works(volumes: list[float], cells: int, filled: float) -> Iterator[Notice]:
    """What was left out as earthworks, and the area whose known fill was allowed for."""
    if filled:
        text = (
            f"The fill that the forecast knows of was allowed for, on {number(filled)} m². Its "
            "thickness is not known exactly, so little can be told of the settlement there."
        )
        yield Notice("fill-allowed-for", "note", text)
    if placed := [volume for volume in volumes if volume > 0]:
        text = f"{count(len(placed), 'area')} of fill or stockpiles, {number(sum(placed))} m³"
        yield Notice("earthworks", "note", f"Left out as earthworks: {text}.")
    if cut := [-volume for volume in volumes if volume < 0]:
        text = (
            f"Left out as earthworks: {count(len(cut), 'cut')}, {number(sum(cut))} m³. If nothing "
            "was dug or carted away there, the ground has failed."
        )
        yield Notice("earthworks", "warning", text)
    if cells and not volumes:
        text = f"Left out: {count(cells, 'cell')} at spikes far beyond any settlement."
        yield Notice("earthworks", "note", text)


def _offset(found: dict[str, Any], unit: str | None) -> str:
    forms = {"zero": "{} in zero", "rate": "{} a year in rate"}
    return " and ".join(
        form.format("+-"[found[name] < 0] + amount(found[name], unit))
        for name, form in forms.items()
        if found[name]
    )


def _way(east: float, north: float) -> str:
    return _WAYS[round(np.arctan2(east, north) / (np.pi / 4)) % 8]
