"""The work of ``geosettle site-response``: read and check everything, then fit and predict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from click import IntRange
from threadpoolctl import threadpool_limits

from geosettle._types import no_progress
from geosettle.errors import InputError
from geosettle.io.folders import result_folder
from geosettle.io.layout import Layout
from geosettle.jobs.accelerograms import RecordOptions
from geosettle.jobs.figures import save_figures
from geosettle.jobs.keywords import Flag, job
from geosettle.jobs.options import POSITIVE, SOURCE, Number, Out, Reporter, switch
from geosettle.jobs.progress import expect
from geosettle.jobs.result import Result
from geosettle.site_response.column.equivalent_linear import Analysis, respond
from geosettle.site_response.column.motions import UNITS, Event, Sensor
from geosettle.site_response.column.parameters import Prior
from geosettle.site_response.column.profile import Profile
from geosettle.site_response.column.sensitivity import tornado
from geosettle.site_response.files import results
from geosettle.site_response.files.arrays import Array, read_array, read_event, read_scenario
from geosettle.site_response.files.profiles import read_profile
from geosettle.site_response.fitting.spectra import EventData
from geosettle.site_response.identification import Identification, identify
from geosettle.site_response.prediction import Recorded, check, check_size
from geosettle.site_response.report import figures

_THICKNESS_CV = 0.2


@dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """The column and its fit."""

    water_table: Annotated[float | None, Flag("In metres. [default: dry]", Number(0), "DEPTH")] = (
        None
    )
    k0: Annotated[float, Flag("Horizontal over vertical effective stress.", Number(0, 4, True))] = (
        0.5
    )
    thicknesses: Annotated[bool, switch("Estimate the layers' thicknesses too.")] = False
    prior: Annotated[
        tuple[str, ...],
        Flag(
            "How far the table may be out, and 0 to hold it fixed. [default: vs=0.25, "
            "reference_strain=0.5, curvature=0.15, stress_exponent=0.3, min_damping=0.6, "
            "scattering=1, and with --thicknesses thickness=0.2]",
            metavar="NAME=CV",
        ),
    ] = ()
    band: Annotated[
        tuple[float, float],
        Flag("The frequencies to fit, in Hz. [default: 0.1 25]", Number(0), "LOW HIGH"),
    ] = (0.1, 25)
    strain_ratio: Annotated[float, Flag("Effective over peak strain.", Number(0, 1, True))] = 0.65
    starts: Annotated[
        int, Flag("Places to start from. More are slower, and safer.", IntRange(1, 50), "N")
    ] = 4


@dataclass(frozen=True, kw_only=True)
class ScenarioOptions:
    """Predicting an earthquake."""

    predict: Annotated[
        tuple[Path, ...],
        Flag("An earthquake to predict. Repeat it for each of its files.", SOURCE, "RECORD"),
    ] = ()
    predict_as: Annotated[
        str | None,
        Flag(
            "[default: as the array's input if the record bears its name, else outcrop]",
            ("within", "outcrop"),
        ),
    ] = None
    depth: Annotated[
        tuple[float, ...],
        Flag(
            "Also predict acceleration, strain and stress here, in metres. May be repeated.",
            POSITIVE,
            "DEPTH",
        ),
    ] = ()


@job
def run(
    profile: Annotated[Path, Flag("A table of layers, or an earlier result folder.", SOURCE)],
    records: Annotated[tuple[Path, ...], Flag("One earthquake.", SOURCE)] = (),
    *,
    sensors: Annotated[
        Path | None,
        Flag(
            "A table with the columns sensor and depth. The deepest accelerometer is the input, "
            "unless a column 'input' says within or outcrop for one.",
            SOURCE,
            "FILE",
        ),
    ] = None,
    out: Out,
    event: Annotated[
        tuple[Path, ...], Flag("A further earthquake to fit. May be repeated.", SOURCE, "RECORDS")
    ] = (),
    reading: RecordOptions,
    column: ColumnOptions,
    asked: ScenarioOptions,
    progress: Reporter = no_progress,
) -> Result:
    """Identify a soil column from a downhole array.

    Estimate the velocities and the modulus and damping curves of the layers in PROFILE from the
    RECORDS of one earthquake, and predict the response to another.

    PROFILE is a table with the columns thickness, vs, density and soil, whose last row is the
    half-space. To predict with an earlier fit, give its result folder as PROFILE.
    """
    groups = [paths for paths in (records, *zip(event)) if paths]
    _check(profile.is_dir(), bool(groups), bool(sensors), column, asked)
    # Every file is read before the fit, so that no mistake waits for it.
    array = read_array(sensors, layout=reading.layout) if sensors else None
    warnings = list(array.warnings if array else ())
    if profile.is_dir():
        fit, stored = results.read_fit(profile)
        array = array or stored
    else:
        fit = _read_prior(profile, column, reading.layout, warnings)
    events = _read_events(groups, fit.start, array, reading, warnings) if array and groups else []
    scenario, targets = None, _targets(array, asked.depth)
    if asked.predict:
        scenario = read_scenario(asked.predict, array, asked.predict_as, reading)
        warnings += scenario.notes
        check_size(scenario.motion, targets)
        respond(fit.start, scenario.motion, targets, analysis=fit.analysis)

    inputs = (profile, sensors, reading.inventory, *asked.predict, *records, *event)
    swings, prediction, seen = None, None, Recorded()
    # The matrices are small, and more threads only wait for each other.
    with result_folder(out, results.KIND, inputs) as staging, threadpool_limits(1):
        if events:
            model: dict[str, Any] = {"prior": fit.prior, "analysis": fit.analysis}
            expect(progress, "Fitting", 3 * len(events) * column.starts, later=8)
            fit = identify(fit.start, events, **model, starts=column.starts, progress=progress)
            strongest = max(events, key=lambda one: np.ptp(one.motion.acceleration))
            swings = tornado(fit.profile, strongest.motion, strongest.sensors, **model)
            results.write_matches(staging, fit)
            results.write_tornado(staging, swings)
        results.write_fit(staging, fit, array)
        warnings += fit.warnings
        if scenario:
            expect(progress, "Predicting", 4, later=4)
            prediction = fit.predict(scenario.motion, targets, progress=progress)
            if scenario.event:
                data = EventData(fit.start, scenario.event, fit.analysis)
                seen = check(prediction, data, aligned=fit.aligned)
            results.write_prediction(staging, prediction, scenario.motion.kind, seen)
            warnings += prediction.warnings
        staging.summary["warnings"] = list(dict.fromkeys(warnings))
        save_figures(staging.path, figures(fit, swings, prediction, seen))
    return Result.of(out, *_findings(staging.summary), f"Wrote {out}")


def _check(
    earlier: bool, records: bool, sensors: bool, column: ColumnOptions, asked: ScenarioOptions
) -> None:
    changed = [f.name for f in fields(column) if getattr(column, f.name) != f.default]
    if earlier and (changed or records):
        what = f"--{changed[0].replace('_', '-')}" if changed else "Records"
        raise InputError(f"{what} cannot change an earlier result. Give a profile to fit again.")
    if not asked.predict and (asked.predict_as or asked.depth):
        raise InputError(f"{'--depth' if asked.depth else '--predict-as'} needs --predict.")
    if not records and "starts" in changed:
        raise InputError("--starts needs RECORDS to fit.")
    if not (records or asked.predict):
        raise InputError("Give RECORDS to fit, an earthquake to --predict, or both.")
    if records and not sensors:
        raise InputError("Give --sensors, a table with the name and the depth of each record.")


def _read_prior(
    path: Path, column: ColumnOptions, layout: Layout, warnings: list[str]
) -> Identification:
    profile, told = read_profile(path, water_table=column.water_table, k0=column.k0, layout=layout)
    warnings += told
    if column.water_table is None:
        warnings.append("No --water-table was given, so the ground was taken to be dry.")
    low, high = column.band
    analysis = Analysis(strain_ratio=column.strain_ratio, min_frequency=low, max_frequency=high)
    return identify(profile, [], prior=_prior(column), analysis=analysis)


def _read_events(
    groups: Sequence[Sequence[Path]],
    profile: Profile,
    array: Array,
    options: RecordOptions,
    warnings: list[str],
) -> list[Event]:
    deepest = max((array.source, *array.channels), key=lambda c: c.sensor.depth).sensor
    if deepest.depth > 1.5 * profile.tops[-1]:
        warnings.append(
            f"{deepest.name!r} at {deepest.depth:g} m is far below the top of the half-space at "
            f"{profile.tops[-1]:g} m. Check that both tables state their units."
        )
    events: list[Event] = []
    for number, paths in enumerate(groups):
        if any(paths[0].resolve() == earlier[0].resolve() for earlier in groups[:number]):
            raise InputError(f"{paths[0]} is given twice, and would count twice.")
        recording = read_event(paths, array, options)
        events += filter(None, [recording.event])
        warnings += recording.notes
    return events


def _prior(column: ColumnOptions) -> Prior:
    cvs, names = {"thickness": _THICKNESS_CV * column.thicknesses}, [f.name for f in fields(Prior)]
    for text in column.prior:
        name, _, number = text.partition("=")
        try:
            cvs[names[names.index(name.strip().lower().replace("-", "_"))]] = float(number)
        except ValueError:
            raise InputError(
                f"--prior {text}: write NAME=CV, as in vs=0.1. The names are {', '.join(names)}."
            ) from None
    return Prior(**cvs)


def _targets(array: Array | None, depths: tuple[float, ...]) -> list[Sensor]:
    targets = [channel.sensor for channel in array.channels] if array else []
    places = [(depth, quantity) for depth in dict.fromkeys(depths) for quantity in UNITS]
    if not any(sensor.depth == 0 for sensor in targets):
        places.insert(0, (0.0, "acceleration"))
    targets += [Sensor(f"{quantity} at {depth:g} m", depth, quantity) for depth, quantity in places]
    return targets


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    if misfits := summary.get("rrmse"):
        source = summary["fit"]["array"]["source"]["sensor"]
        where = "within the ground at {depth:g} m" if source["depth"] else "on outcrop"
        yield f"Input: {source['name']}, {where.format(**source)}"
        yield f"Fitted to: {summary['fitted_to']}"
        for row in misfits:
            event = f" in event {row['event']}" if misfits[-1]["event"] > 1 else ""
            misfit = f"{row['before']:.1f}% before, {row['after']:.1f}% after"
            yield f"RRMSE of {row['sensor']}{event}: {misfit}"
        for row in summary["resonances"]:
            event = f" in event {row['event']}" if misfits[-1]["event"] > 1 else ""
            seen, fitted = (
                ", ".join(f"{f:.3g}" for f in row[k]) or "none" for k in ("observed", "fitted")
            )
            yield f"Resonances of {row['sensor']}{event}, in Hz: {seen} observed; {fitted} fitted"
        numbers = "{name}: {value:.4g} (90%: {lower:.4g} to {upper:.4g}; start {start:.4g})"
        for row in summary["average_vs"]:
            yield numbers.format(name=f"Vs over the top {row['depth']:g} m", **row)
        yield from (numbers.format(**row) for row in summary["parameters"] if row["identified"])
        if summary["unidentified"]:
            yield f"Not identified by these records: {', '.join(summary['unidentified'])}"
    if prediction := summary.get("prediction"):
        for row in prediction["peaks"]:
            peak = "{value:.3g} {unit} (90%: {lower:.3g} to {upper:.3g})".format(**row)
            if "recorded" in row:
                rrmse = prediction["rrmse"][row["sensor"]]
                peak += f"; recorded {row['recorded']:.3g}; RRMSE {rrmse:.1f}% against its record"
            yield f"Peak of {row['sensor']}, {prediction['input']} input: {peak}"
        if (share := prediction.get("spectrum_in_band")) is not None:
            yield f"The band holds the surface's recorded spectrum at {share:.0%} of the periods."
