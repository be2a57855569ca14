"""The default estimator, in which neighbours are evidence. docs/method.md gives its equations.

What the whole site shares is learnt from a sample of its points. Each patch is then estimated by
itself, so the work is the same at every size, and the results become the terms of a posterior.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.geostat.neighbourhood import SpatialLaw
from geosettle.geostat.parallel.journal import Arrays, resumable_map
from geosettle.geostat.patches import Patches
from geosettle.geostat.squares import even_rows
from geosettle.geostat.trend import TREND_NAMES, Trend
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.findings import estimate_of, marked
from geosettle.settlement.models.future.curves import FAMILIES, library_size
from geosettle.settlement.models.future.forecaster import Forecaster
from geosettle.settlement.models.future.record import Calendar, driver_table
from geosettle.settlement.models.handover import gathered
from geosettle.settlement.models.past import groups
from geosettle.settlement.models.past.cleaning import Cleaning
from geosettle.settlement.models.past.covariance import Choice, Cluster, choose_law, trend_terms
from geosettle.settlement.models.past.noise import Smoother
from geosettle.settlement.models.patch import (
    BLUNDER,
    STEP,
    UNCONFIRMED,
    Patch,
    Shared,
    estimate_patch,
    listed,
)
from geosettle.settlement.posterior.estimate import Estimate, Marked
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.surveys import Block, Surveys

NAMES = ("auto", "regional", *(name for name in FAMILIES if name != "logarithmic"))
"""The default, and the names of its restrictions."""

# The most points that are solved together; and above that, the most in a patch's core,
# and those around it.
_WHOLE, _CORE, _RIM = 400, 280, 50
# The law in space is learnt from so many compact clusters of so many points, and one spread out.
_CLUSTERS, _CLUSTER = 4, 100


def estimate(
    site: Site,
    progress: Progress,
    held: Estimate | None = None,
    constants: Constants = Constants(),  # noqa: B008
) -> Estimate:
    """With `held`, the law in space and the noise stay as they were."""
    shared, choice = learn(site, progress, held, constants)
    found = gathered(each_patch(site, partial(estimate_patch, shared), progress), site.count)
    return estimate_of(site, shared, found, choice, _trend(site))


def learn(
    site: Site, progress: Progress, held: Estimate | None, constants: Constants
) -> tuple[Shared, Choice]:
    """What all the patches share, from a sample of the points."""
    surveys, trend, options = Surveys.of(site), _trend(site), site.options
    progress("Choosing the covariance", 0, 1)
    clusters, rows = _sample(site.xy)
    sample, days = surveys.block(rows), surveys.days
    cleaning = _cleaning(site, sample, days, constants)
    cleaned = cleaning(sample)
    smoother = Smoother.of(days)
    noise_sd, continued = options.noise_sd, cleaned.continued()
    noise = smoother.noise(continued, cleaned.read.mean(axis=1), constants)
    shapes = groups.find_shapes(cleaned, float(np.median(noise.sd)), constants)
    if held is not None and "law" in held.hyperparameters:
        noise_sd = held.noise_sd
        choice = Choice(SpatialLaw.from_json(held.hyperparameters["law"]), held.tried, held.profile)
    else:
        # The law is the ground's, and noise would pass for a nugget.
        changes = cleaned.patterns(constants, noise.noise)
        group = groups.assign(shapes, cleaned, sample)
        parts = [
            Cluster(sample.xy[at], changes[at], group[at], trend_terms(trend, sample.xy[at]))
            for at in clusters
        ]
        choice = choose_law(parts, options.covariance, options.correlation_length, constants)
    progress("Choosing the covariance", 1, 1)
    driver = None if site.driver is None else driver_table(site.driver, days[0], days[-1])
    forgetting = 0.0 if isinstance(options.forgetting, str) else options.forgetting
    calendar = Calendar(days, driver)
    curves = library_size(np.median(np.ptp(continued, axis=1)), np.median(noise.sd))
    forecaster = Forecaster(
        calendar, options.model, curves, options.seasonal, forgetting, constants
    )
    return Shared(cleaning, choice.law, shapes, smoother, forecaster, noise_sd), choice


def screen(site: Site) -> tuple[Marked, Marked]:
    """The blunders and the steps that `estimate` finds, for a model that has no screen."""
    surveys = Surveys.of(site)
    cleaning = _cleaning(site, surveys.block(_sample(site.xy)[1]), surveys.days, Constants())
    every = np.vstack([found for _, (found,) in each_patch(site, partial(_faults, cleaning))])
    every[every[:, 2] == UNCONFIRMED, 2] = BLUNDER  # such a model has no band that covers both
    return marked(every, BLUNDER, surveys.days), marked(every, STEP, surveys.days)


def _faults(cleaning: Cleaning, patch: Patch) -> Arrays:
    return [listed(cleaning(patch.block).faults, patch)]


def _trend(site: Site) -> Trend:
    """By default a constant. The field follows a slope, and unlike a trend stops at the edge."""
    stated = site.options.trend
    trend = Trend.of(site.xy, 0 if stated == "auto" else TREND_NAMES.index(stated), site.covariates)
    if trend.size > 1 and site.count < trend.size + 2:
        raise InputError(f"A {stated} trend needs {trend.size + 2} plates or more.")
    return trend


def _sample(xy: FloatArray) -> tuple[list[IntArray], IntArray]:
    """Clusters of points, each as places among the rows of them all; and those rows."""
    layout = Patches(xy, _CLUSTER, _CLUSTER)
    chosen = [np.sort(layout.members(k)) for k in layout.evenly(_CLUSTERS)]
    if len(layout.cores) > 1:
        chosen.append(np.sort(np.concatenate(layout.cores)[even_rows(len(xy), _CLUSTER)]))
    rows = np.unique(np.concatenate(chosen))
    return [np.searchsorted(rows, cluster) for cluster in chosen], rows


def _cleaning(site: Site, sample: Block, days: FloatArray, constants: Constants) -> Cleaning:
    loaded, options = bool(sample.heights(days)[1][:, -1].any()), site.options
    screens = options.blunders == "flag"
    return Cleaning.of(sample.values, days, loaded, options.noise_sd, screens, constants)


def _layout(xy: FloatArray) -> Patches:
    """The patches double in number, so that one more point seldom moves their edges."""
    if len(xy) <= _WHOLE:
        return Patches(xy, _WHOLE, _WHOLE)
    core = math.ceil(len(xy) / 2 ** math.ceil(math.log2(len(xy) / _CORE)))
    return Patches(xy, core + _RIM, core)


def each_patch(
    site: Site,
    work: Callable[[Patch], Arrays],
    progress: Progress = no_progress,
    prepare: Callable[[Patch], Patch] = lambda patch: patch,
) -> Iterator[tuple[IntArray, Arrays]]:
    """The rows of each core, and what `work` makes of its patch. Only that goes to a worker."""
    surveys, trend, layout = Surveys.of(site), _trend(site), _layout(site.xy)
    cores = layout.cores

    def job(number: int) -> Patch:
        rows = np.sort(layout.members(number))
        block, core = surveys.block(rows), np.searchsorted(rows, cores[number])
        return prepare(Patch(rows, block, core, trend_terms(trend, block.xy)))

    for number, arrays in enumerate(resumable_map("patch", work, range(len(cores)), job)):
        progress("Fitting the points", number + 1, len(cores))
        yield cores[number], arrays
