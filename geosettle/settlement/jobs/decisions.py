"""The options that choose maps and ask an engineer's questions of a forecast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import click
import geopandas as gpd

from geosettle.errors import InputError
from geosettle.io.vectors import read_shapes
from geosettle.jobs.keywords import Flag, filled, stated
from geosettle.jobs.options import POSITIVE, SOURCE, Number
from geosettle.settlement.readings.loads import read_scenarios
from geosettle.settlement.results.stored import POINTS

BASIC = ("mean", "variance", "sd")
MAPS = (
    *BASIC,
    *("lower", "upper", "rate", "residual", "consolidation", "exceedance", "release", "distortion"),
)
_LAYERS = ("contours", "profile", "polygons", "next_plates", "scenarios")
# What makes use of each setting. "of_residual" is --of residual.
_USERS = {
    "of": ("exceedance", "distortion", *_LAYERS[:-1]),
    "counted_from": ("residual", "release", "scenarios", "of_residual"),
    "limit": ("exceedance", "release", "polygons", "scenarios"),
    "confidence": ("lower", "upper", "release", "distortion", "scenarios"),
    "span": ("distortion",),
    "remove": ("release", "scenarios"),
}
_NEEDS = {
    "exceedance": ("limit", "the settlement that must not be passed, in the readings' unit"),
    "release": ("limit", "the residual settlement that is allowed, in the readings' unit"),
    "distortion": ("span", "the distance in metres over which settlement is compared"),
}


def _maps(texts: tuple[str, ...]) -> tuple[str, ...]:
    choice = click.Choice(MAPS, case_sensitive=False)
    names = (name for text in texts for name in text.replace(",", " ").split())
    return tuple(dict.fromkeys(choice.convert(name, None, None) for name in names))


@dataclass(frozen=True, kw_only=True)
class DecisionOptions:
    """Decision maps and layers."""

    maps: Annotated[
        tuple[str, ...],
        Flag(
            f"A map to write; repeat it, or use commas: {', '.join(MAPS)}. Mean, variance and sd "
            "are written unless one of them is named.",
            metavar="NAME",
            name="--map",
            parse=_maps,
            multiple=True,
        ),
    ] = ()
    of: Annotated[
        str | None,
        Flag(
            "What exceedance, distortion, contours, the profile, polygons and next plates "
            "describe. [default: settlement]",
            ["settlement", "residual"],
        ),
    ] = None
    counted_from: Annotated[
        str | None,
        Flag(
            "Residual settlement counts from then to each --at. [default: the last survey]",
            metavar="WHEN",
            name="--from",
        ),
    ] = None
    limit: Annotated[
        float | None,
        Flag("For exceedance, release and polygons, in the readings' unit.", Number(), "AMOUNT"),
    ] = None
    confidence: Annotated[
        float | None,
        Flag(
            "For lower, upper, release and distortion. [default: 0.9]",
            Number(0.5, 1, max_open=True),
            "P",
        ),
    ] = None
    span: Annotated[
        float | None,
        Flag("For distortion: how far apart settlement is compared.", Number(min=0.1), "METRES"),
    ] = None
    remove: Annotated[
        float | None,
        Flag(
            "For release: the height of fill that comes off on that day, in the unit of the loads.",
            Number(min=0),
            "HEIGHT",
        ),
    ] = None
    scenarios: Annotated[
        Path | None,
        Flag(
            "Plans of fill to compare with the forecast: a table of scenario, zone, date and fill.",
            SOURCE,
            "FILE",
        ),
    ] = None
    contours: Annotated[
        float | None,
        Flag("Draw contours this far apart, in the readings' unit.", POSITIVE, "INTERVAL"),
    ] = None
    profile: Annotated[Path | None, Flag("Forecast along these lines.", SOURCE, "LINES")] = None
    polygons: Annotated[
        Path | None,
        Flag("Give each one's mean settlement and volume, with variances.", SOURCE, "POLYGONS"),
    ] = None
    next_plates: Annotated[
        int | None,
        Flag("Find the best places for this many more plates.", click.IntRange(1, 100), "N"),
    ] = None

    @property
    def chosen(self) -> tuple[str, ...]:
        """The maps to write: those named, and the basic three unless one of them is named."""
        return self.maps if set(self.maps) & set(BASIC) else BASIC + self.maps

    @property
    def layers(self) -> tuple[str, ...]:
        """The vector layers that are asked for."""
        return tuple(name for name in _LAYERS if getattr(self, name) is not None)

    @property
    def any(self) -> bool:
        """Whether more than the basic maps is asked for."""
        return bool(self.layers or set(self.maps) - set(BASIC))

    @property
    def settings(self) -> dict[str, Any]:
        """The stated keywords of `Decisions`."""
        return {name: value for name in _USERS if (value := getattr(self, name)) is not None}

    def check(self) -> None:
        """Refuse a map that lacks a setting, and a setting that nothing uses."""
        for name, (setting, meaning) in _NEEDS.items():
            if name in self.maps and getattr(self, setting) is None:
                raise InputError(f"--map {name} needs {_flag(setting)}: {meaning}.")
        if "release" in self.maps and not (self.limit or 0) > 0:
            raise InputError("--map release needs a --limit of more than zero.")
        if self.scenarios is not None:
            if self.remove is not None and self.limit is None:
                raise InputError(f"--remove needs --limit: {_NEEDS['release'][1]}.")
            read_scenarios(self.scenarios)
        for setting in self.settings:
            if not self.uses(setting):
                *others, last = map(_flag, _USERS[setting])
                users = f"{', '.join(others)} or {last}" if others else last
                raise InputError(f"Nothing uses {_flag(setting)}, which goes with {users}.")

    def repeating(self, stored: dict[str, Any], folder: Path) -> "DecisionOptions":
        """These options, and a stored run's wherever these say nothing."""
        earlier = {name: stored.get(name) for name in _LAYERS}
        for name in ("profile", "polygons", "scenarios"):
            earlier[name] = folder / f"{POINTS}|layername={name}_input" if earlier[name] else None
        merged = filled(self, earlier | {"maps": tuple(stored.get("maps", ()))})
        for setting in _USERS:
            if merged.uses(setting):
                merged = filled(merged, {setting: stored.get(setting)})
        return merged

    def to_json(self) -> dict[str, Any]:
        """What `repeating` needs."""
        names = {name: value.name for name, value in vars(self).items() if isinstance(value, Path)}
        return stated(self) | names | {"maps": list(self.chosen)}

    def shapes(self, crs: Any) -> dict[str, gpd.GeoDataFrame]:
        """The lines of `profile` and the polygons of `polygons`, where they are given."""
        files = {"profile": (self.profile, "line"), "polygons": (self.polygons, "polygon")}
        return {
            name: read_shapes(path, crs=crs, kind=kind)  # type: ignore[arg-type]
            for name, (path, kind) in files.items()
            if path is not None
        }

    def uses(self, setting: str) -> bool:
        """Whether anything that is asked for has a use for a setting."""
        asked = {*self.maps, *self.layers, f"of_{self.of}"}
        return not asked.isdisjoint(_USERS[setting])


def _flag(name: str) -> str:
    special = {"counted_from": "--from", "of_residual": "--of residual"}
    return f"--map {name}" if name in MAPS else special.get(name, f"--{name.replace('_', '-')}")
