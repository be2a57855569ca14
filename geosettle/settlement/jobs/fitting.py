"""The options that say how to fit settlement, and the summary of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import click
import geopandas as gpd

from geosettle.errors import InputError
from geosettle.io.layout import Layout
from geosettle.jobs.keywords import Flag, stated
from geosettle.jobs.options import INPUT, POSITIVE, SOURCE, Number, OpenChoice, switch
from geosettle.notices import some
from geosettle.settlement.jobs.reading import ReadOptions
from geosettle.settlement.models.catalogue import MODELS
from geosettle.settlement.readings.covariates import read_covariate
from geosettle.settlement.readings.driver import read_driver
from geosettle.settlement.readings.loads import read_loads
from geosettle.settlement.readings.stack import Stack, outline_of
from geosettle.settlement.site.options import APPROXIMATIONS, COVARIANCES, SOIL_PRIORS, TRENDS

# A model may be defined after this module is loaded.
_MODEL = OpenChoice(sorted(MODELS), lambda name: str(name) in MODELS)


def _priors(given: tuple[Any, ...]) -> dict[str, tuple[float, float]] | None:
    """From texts such as ``m1=109.7:43.88``, or from ``{"m1": (109.7, 43.88)}``."""
    priors: dict[str, tuple[float, float]] = {}
    for one in given:
        name, _, numbers = str(one).partition("=")
        pairs = one if isinstance(one, Mapping) else {name: numbers.split(":")}
        try:
            priors |= {key.strip(): (float(mean), float(sd)) for key, (mean, sd) in pairs.items()}
        except (ValueError, TypeError):
            raise InputError(
                f"--prior {one}: write NAME=MEAN:SD, such as m1=109.7:43.88."
            ) from None
    return priors or None


def _forgetting(text: str) -> float | str:
    return text if text == "auto" else Number().convert(text, None, None)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The model."""

    loads: Annotated[
        Path | None, Flag("Fill heights in time, planned stages too.", SOURCE, "FILE")
    ] = None
    driver: Annotated[
        Path | None, Flag("A head or pumping series that settlement follows.", SOURCE, "FILE")
    ] = None
    driver_column: Annotated[
        str | None, Flag("Its column of values, or its well, if it has several.", str, "NAME")
    ] = None
    covariates: Annotated[
        tuple[Path, ...],
        Flag(
            "A raster for the trend, such as the thickness of the clay.",
            INPUT,
            "RASTER",
            name="--covariate",
            multiple=True,
        ),
    ] = ()
    start: Annotated[
        str | None, Flag("The start of loading. [default: day 0, or the first date]", str, "WHEN")
    ] = None
    since: Annotated[str | None, Flag("Use no reading before this.", str, "WHEN")] = None
    until: Annotated[str | None, Flag("Use no reading after this.", str, "WHEN")] = None
    model: Annotated[str | None, Flag("The model. [default: auto]", _MODEL)] = None
    blunders: Annotated[
        str | None,
        Flag(
            "Mark blunders and leave them out, or keep every reading. [default: flag]",
            ["flag", "keep"],
        ),
    ] = None
    seasonal: Annotated[
        bool | None, switch("A yearly wave. [default: if one shows]", "--seasonal/--no-seasonal")
    ] = None
    correlation_length: Annotated[float | None, Flag("In metres.", POSITIVE, "L")] = None
    noise_sd: Annotated[float | None, Flag("In the readings' unit.", POSITIVE, "SD")] = None
    covariance: Annotated[str | None, Flag("The kernel.", COVARIANCES)] = None
    trend: Annotated[str | None, Flag("The trend over the site.", TRENDS)] = None
    forgetting: Annotated[
        float | str | None, Flag("Count older surveys for less.", str, "A|auto", parse=_forgetting)
    ] = None
    approximation: Annotated[
        str | None,
        Flag(
            "Krige from every point, or from those nearby. [default: local above 1,000 points]",
            APPROXIMATIONS,
        ),
    ] = None
    priors: Annotated[
        dict[str, tuple[float, float]] | None,
        Flag(
            "A prior for m0 or m1 (log-time), for beta0 or beta1 (asaoka), or for the soil under "
            f"a change of fill: {', '.join(SOIL_PRIORS)}.",
            click.UNPROCESSED,
            "NAME=MEAN:SD",
            name="--prior",
            parse=_priors,
            multiple=True,
        ),
    ] = None
    step: Annotated[float | None, Flag("The equal step of the asaoka model.", POSITIVE, "DAYS")] = (
        None
    )

    @property
    def inputs(self) -> list[Path | None]:
        return [self.loads, self.driver, *self.covariates]

    def keywords(self, readings: gpd.GeoDataFrame | Stack, reading: ReadOptions) -> dict[str, Any]:
        """The stated keywords of `geosettle.fit`, with the files read."""
        keywords = stated(self)
        readings, given = outline_of(readings), reading.layout
        layout = Layout(encoding=given.encoding, date_order=given.date_order, decimal=given.decimal)
        column = keywords.pop("driver_column", None)
        if self.driver is not None:
            keywords["driver"] = read_driver(self.driver, column, layout=layout)
        elif column:
            raise InputError("--driver-column needs --driver.")
        if self.loads is not None:
            keywords["loads"] = read_loads(self.loads, crs=readings.crs, layout=layout)
        if self.covariates:
            keywords["covariates"] = [read_covariate(path, readings) for path in self.covariates]
        return keywords


def describe_fit(summary: dict[str, Any]) -> Iterator[str]:
    """What a fit used and chose."""
    unit = f" {summary['unit']}" if summary["unit"] else ""
    yield from summary["notes"]
    if taken := [r for r in summary.get("roles", ()) if r["role"] in ("values", "unit", "crs")]:
        said = "; ".join(f"{role['role']}: {role['chosen'] or 'not stated'}" for role in taken)
        yield f"Read as {said}. To see why, run geosettle inspect."
    for one in summary.get("sources", ())[1:]:
        things = "marks" if one["form"] == "points" else "squares"
        sd = f"sd {one['accuracy']:.2g}{unit}"
        yield f"Joined by {one['source']}: {one['points']:,} {things}, {sd}."
    day = "" if isinstance(summary["first"], str) else "days "
    yield (
        f"Fitted {summary['readings']:,} readings of {summary['points']:,} "
        f"{summary['noun']}{'s' * (summary['points'] > 1)}, {day}{summary['first']} to "
        f"{summary['last']}."
    )
    shares = summary.get("combination", summary).get("weights", {})
    weights = [f"{name} {w:.0%}" for name, w in shares.items() if w >= 0.005]
    parts = [
        f"Model: {summary['model']}"
        + f" ({', '.join(weights)})" * (summary["model"] in ("auto", "consolidation"))
    ]
    parts += ["stages from the fill heights"] * summary.get("fill", False)
    parts += ["a yearly wave"] * summary.get("seasonal", False)
    parts += [f"forgetting {summary['forgetting']:g}"] * (summary["forgetting"] > 0)
    yield ("; ".join([*parts, f"noise sd {summary['noise_sd']:.3g}{unit}."]))
    if "combination" in summary:
        yield summary["combination"]["sentence"]
    if summary["correlation_length"] is not None:
        shape = "anisotropic " * bool(summary["anisotropy"]) + summary["covariance"]
        trend = " with ".join([f"{summary['trend']} trend", *summary["covariates"]])
        yield (
            f"In space: {shape} covariance, correlation length "
            f"{summary['correlation_length']:,.1f} m, {trend}."
        )
    if blunders := [f"{one['point']} ({one['time']})" for one in summary["blunders"]]:
        yield (f"Blunders, marked and left out of the fit: {some(blunders)}.")
