"""Fitting the large path: a sample, one pass over every point, and then the covariance."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.geostat.abic import Likelihood
from geosettle.geostat.fields import Evidence, spread_trend
from geosettle.geostat.patches import Patches
from geosettle.geostat.threads import parallel_map, single_threaded_blas
from geosettle.geostat.trend import Trend
from geosettle.settlement.averaged.model import Averaged
from geosettle.settlement.averaged.sampling import sample_rows
from geosettle.settlement.averaged.spatial import choose_spatial, evidence_of
from geosettle.settlement.blunders import Faults
from geosettle.settlement.large.format_1 import BoxPatches, known_trend
from geosettle.settlement.large.laws import AveragedLaw, Law, LogTimeLaw
from geosettle.settlement.large.model import Large
from geosettle.settlement.large.points import LATE, Block, Common, evidence_about, examine
from geosettle.settlement.large.stack import Stack
from geosettle.settlement.large.trend import SiteTrend
from geosettle.settlement.log_time import LogTime
from geosettle.settlement.model import Spatial, describe
from geosettle.settlement.options import Options
from geosettle.settlement.site import Site, choose_readings, some, starts_late, timeline_of
from geosettle.settlement.typical import TypicalCurve

_CHUNK_VALUES = 200_000


def fit_large(stack: Stack, options: Options, progress: Progress) -> Large:
    """Fit a stack."""
    stack, site, xy, columns = _prepare(stack, options)
    with single_threaded_blas():
        base = (LogTime if options.model == "log-time" else Averaged).fit(site, progress)
        law = _law(base, len(xy))
    common = Common.of(law, site.timeline.days(stack.times)[columns])
    values, size = stack.values[:, columns], max(_CHUNK_VALUES // len(common.days), 100)
    marks, amplitude, unrest = np.zeros(values.shape, np.uint8), *np.ones((2, len(stack)))
    _mark_late(stack, site, columns, marks)
    points = Block(common, values, marks, amplitude, unrest)
    chunks = [
        np.arange(start, min(start + size, len(stack))) for start in range(0, len(stack), size)
    ]
    work = partial(_examine, law, options.blunders == "flag")
    found = []
    for rows, (*own, evidence) in zip(
        chunks, parallel_map(work, map(points.take, chunks)), strict=True
    ):
        marks[rows], amplitude[rows], unrest[rows] = own
        found.append(evidence)
        progress("Fitting every point", rows[-1] + 1, len(stack))
    with single_threaded_blas():
        first, second, statistics = map(np.concatenate, zip(*found, strict=True))
        state = base.state() | {
            "spatial": _choose_spatial(base, xy, first, second, progress).to_json()
        }
        law = _law(type(base).restore(site, state, base.faults), len(xy))
        trend = SiteTrend.of(law, xy, lambda rows: evidence_about(statistics[rows], law.means))
    points = replace(points, common=Common.of(law, common.days))
    return Large(law, stack, xy, columns, points, statistics, trend, Patches(xy))


def restore_large(
    stack: Stack, options: Options, state: dict[str, Any], each: dict[str, np.ndarray]
) -> Large:
    """The model again, from its state and `Large.of_each_point`."""
    stack, site, xy, columns = _prepare(stack, options)
    faults = Faults.none(len(site.series))
    for name, rows in state["sample_faults"].items():
        getattr(faults, name)[rows] = True
    with single_threaded_blas():
        base = (LogTime if options.model == "log-time" else Averaged).restore(site, state, faults)
        law = _law(base, len(xy) if "patch" in state else len(site.xy))
    common = Common.of(law, site.timeline.days(stack.times)[columns])
    own = each["marks"], each["amplitude"], each["unrest"]
    points = Block(common, stack.values[:, columns], *own)
    if "patch" not in state:
        return Large(
            law, stack, xy, columns, points, None, known_trend(state["trend"]), BoxPatches(xy)
        )
    trend, layout = SiteTrend.from_json(state["trend"]), Patches(xy, *state["patch"])
    return Large(law, stack, xy, columns, points, each["statistics"], trend, layout)


def _law(base: Averaged | LogTime, points: int) -> Law:
    if isinstance(base, LogTime):
        return LogTimeLaw(base)
    return AveragedLaw(base, points / len(base.site.xy))


def _prepare(stack: Stack, options: Options) -> tuple[Stack, Site, FloatArray, slice]:
    """The points that have a reading in use, the sample, their places, and the columns in use."""
    timeline = timeline_of(stack.times, options)
    read = np.isfinite(stack.values)
    counts = read.sum(axis=0)
    chosen, notes = choose_readings(timeline.days(stack.times), counts, timeline, options)
    first, last = np.flatnonzero(chosen)[[0, -1]]
    columns = slice(first, last + 1)
    if not (used := read[:, columns].any(axis=1)).all():
        note = f"Points with no reading in use, and left out: {some(stack.names[~used].tolist())}."
        attrs = stack.attrs | {"notes": [*stack.attrs.get("notes", ()), note]}
        stack = replace(stack.take(np.flatnonzero(used)), attrs=attrs)
    site = Site.of(stack.table(sample_rows(len(stack))), replace(options, start=timeline.start))
    xy = site.frame.metres(stack.xy, stack.crs)
    if not (placed := np.isfinite(xy).all(axis=1)).all():
        raise InputError(
            f"Point {stack.names[placed.argmin()]} has no possible position in {stack.crs.name}."
        )
    outline = shapely.get_coordinates(shapely.linestrings(xy).convex_hull)
    site = replace(site, notes=tuple(notes), outline=outline)
    site.check_covariates(xy, stack.names)
    return stack, site, xy, columns


def _mark_late(stack: Stack, site: Site, columns: slice, marks: np.ndarray) -> None:
    first = np.isfinite(stack.values).argmax(axis=1)
    days = site.timeline.days(stack.times)[first]
    opening = stack.values[np.arange(len(stack)), first]
    late = np.flatnonzero(starts_late(TypicalCurve.of(site.series), days, opening))
    marks[late, np.isfinite(stack.values[late, columns]).argmax(axis=1)] = LATE


def _examine(law: Law, screen: bool, block: Block) -> tuple[Any, ...]:
    """A chunk's marks, amplitudes and unrest, and what it says of the covariance and the trend."""
    block = examine(law, block, screen)
    if isinstance(law, LogTimeLaw):
        root, data = block.evidence
        evidence = root * law.noise_sd, data * law.noise_sd
    else:
        latest = block.common.tables.fields[-1]
        evidence = block.departures @ latest, latest @ block.solver.covariance @ latest
    return block.marks, block.amplitude, block.unrest, (*evidence, block.statistics)


def _choose_spatial(
    base: Averaged | LogTime,
    xy: FloatArray,
    first: FloatArray,
    second: FloatArray,
    progress: Progress,
) -> Spatial:
    """The covariance, from the two arrays that `_examine` gave."""
    site = base.site
    if isinstance(base, Averaged):
        scale = base.learned.state.scale
        return choose_spatial(
            replace(site, xy=xy), evidence_of(first, second, scale), scale, progress
        )
    trend = Trend.of(xy, base.spatial.order, site.covariates)
    evidence = Evidence(first, second, 0.0, second.size)
    design = spread_trend(trend(xy), base.estimated)
    search = replace(base.search(), noise_sd=base.noise_sd)
    choice = Likelihood(xy, evidence, design).choose(search, base.spatial.hyperparameters)
    return Spatial(
        choice.hyperparameters, trend.order, {describe(choice, trend.order): choice.abic}
    )
