"""The estimator's work on one patch of points, which needs nothing of the others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.geostat.neighbourhood import SpatialLaw
from geosettle.geostat.rows import latest, nearest, running
from geosettle.settlement.models.future.blend import Outlook
from geosettle.settlement.models.future.curves import Load
from geosettle.settlement.models.future.forecaster import Forecaster
from geosettle.settlement.models.future.record import Record
from geosettle.settlement.models.past import groups
from geosettle.settlement.models.past.cleaning import NEIGHBOURS, Cleaned, Cleaning
from geosettle.settlement.models.past.covariance import Cluster, own_parts
from geosettle.settlement.models.past.departures import departures
from geosettle.settlement.models.past.movement import Movement
from geosettle.settlement.models.past.noise import Smoother
from geosettle.settlement.models.past.screening import Screen
from geosettle.settlement.site.surveys import Block

BLUNDER, STEP, UNCONFIRMED, SUDDEN = range(4)
"""The kinds of fault in `PatchResult.faults`."""


@dataclass(frozen=True)
class Shared:
    """All that the patches of a site share. `noise_sd` is one that the user stated."""

    cleaning: Cleaning
    law: SpatialLaw
    shapes: FloatArray
    smoother: Smoother
    forecaster: Forecaster
    noise_sd: float | None


class Patch(NamedTuple):
    """Some `rows` of the site, of which the `core` is wanted, with the `terms` of their trend.

    If the block has only the later surveys, `older` (3, core, surveys) holds the rest for the
    forecast: the settlement, the scatter, and whether each was read. The `own` parts are then held.
    """

    rows: IntArray
    block: Block
    core: IntArray
    terms: FloatArray
    older: FloatArray | None = None
    own: FloatArray | None = None


class PatchResult(NamedTuple):
    """For the points of a core, but for the last two. `Movement` and `Outlook` describe most.

    `scatter` is what the readings showed beside the true `settlement`, and `missed_sd` the error
    of what a point missed before it began. What is `to_come` is in increments between rungs.
    `offset` is the level that a point's readings now count from, and `zero_sd` its error. `faults`
    has a row for each: its row in the site, survey, kind and size.
    """

    settlement: FloatArray
    lone: FloatArray
    scatter: FloatArray
    gap_sd: FloatArray
    missed_sd: FloatArray
    to_come: FloatArray
    lone_to_come: FloatArray
    to_come_sd: FloatArray
    coefficients: FloatArray
    families: FloatArray
    offset: FloatArray
    noise_sd: FloatArray
    own_share: FloatArray
    error_sd: FloatArray
    zero_sd: FloatArray
    own: FloatArray
    group: IntArray
    late: BoolArray
    fresh: BoolArray
    consolidating: FloatArray
    wander_share: FloatArray
    stage_begins: FloatArray
    faults: FloatArray
    taken: FloatArray


def estimate_patch(shared: Shared, patch: Patch) -> PatchResult:
    """Screen the readings, fill their gaps, take out their noise, and forecast from them."""
    block, core, cleaning, law = patch.block, patch.core, shared.cleaning, shared.law
    cleaned, constants = cleaning(block), cleaning.constants
    group = groups.assign(shared.shapes, cleaned, block)
    covariance = law.covariance(block.xy, np.zeros(len(group)), group)
    if (own := patch.own) is None:
        cluster = Cluster(block.xy, cleaned.patterns(constants), group, patch.terms)
        own = own_parts(cluster, cleaned.neighbours, covariance, constants)
    covariance[np.diag_indices(len(own))] += own
    space = covariance, law.correlation.nugget
    past = Movement.of(block, core, cleaned, *space, cleaning, shared.smoother, shared.noise_sd)
    outlook, families, stage_begins = _forecast(shared, patch, cleaned, past, group[core])
    read, late = cleaned.read[core], cleaned.late[core]
    live = np.full((len(own), outlook.mean.shape[1]), np.nan)
    live[core] = np.where(read[:, -2:].any(axis=1, keepdims=True), outlook.mean, np.nan)
    lone_to_come = departures(live, block.xy, cleaned.neighbours, past.precision, constants)[core]

    # The forecast knows the present level best, as far as the readings allow.
    settlement, limit = past.settlement.copy(), constants.noise_limit * past.noise_sd
    settlement[:, -1] = past.values[:, -1] + np.clip(outlook.level, -limit, limit)
    # A jump that cannot be told from a blunder yet is real by its chance, and the band covers both.
    # Ground does not jump up, so only the band allows for that.
    lone_jumps = running(cleaned.faults.unconfirmed[core])
    jumps = lone_jumps + cleaning.last_jump * (np.arange(read.shape[1]) == read.shape[1] - 1)
    real = constants.jump_chance * np.maximum(jumps, 0)
    scatter = past.values + cleaning.offsets - settlement
    scatter[:, -1] += cleaning.last_jump - constants.jump_chance * max(cleaning.last_jump, 0)
    # A first reading of zero is the point's own zero, and has noise like any other.
    zeroed = late | (block.values[core, 0] == 0)
    zero = np.where(zeroed, settlement[:, 0] - cleaned.start[core], 0)
    before = (latest(read) < 0) & late[:, None]
    missed = np.maximum(past.gap_sd[:, :1] ** 2 - (past.gap_sd * before) ** 2, 0) * late[:, None]
    found = PatchResult(
        settlement=settlement - zero[:, None] + real,
        lone=past.lone + real * (lone_jumps > 0),
        scatter=scatter,
        gap_sd=np.hypot(past.gap_sd * ~before, (jumps - real) / 1.5),
        missed_sd=np.sqrt(missed),
        to_come=outlook.mean,
        lone_to_come=lone_to_come,
        to_come_sd=outlook.sd,
        coefficients=outlook.coefficients,
        families=families,
        offset=zero + cleaned.faults.step[core].sum(axis=1),
        noise_sd=past.noise_sd,
        own_share=past.own_share,
        error_sd=past.error_sd,
        zero_sd=past.error_sd * zeroed,
        own=own[core],
        group=group[core],
        late=late,
        fresh=cleaned.fresh[core],
        consolidating=outlook.consolidating,
        wander_share=outlook.wander_share,
        stage_begins=stage_begins,
        faults=listed(cleaned.faults, patch),
        taken=past.taken,
    )
    # The matrices are kept in single precision, and are then half as much to send and to keep.
    return PatchResult._make(
        one.astype(np.float32) if one.ndim == 2 and one is not found.faults else one
        for one in found
    )


def listed(faults: Screen, patch: Patch) -> FloatArray:
    """`PatchResult.faults`."""
    kinds = faults.blunder, faults.step, faults.unconfirmed, faults.sudden
    sizes = np.array([one[patch.core] for one in kinds])
    kind, point, survey = at = np.unravel_index(np.flatnonzero(sizes != 0), sizes.shape)
    return np.column_stack([patch.rows[patch.core[point]], survey, kind, sizes[at]])


def _forecast(
    shared: Shared, patch: Patch, cleaned: Cleaned, past: Movement, group: IntArray
) -> tuple[Outlook, FloatArray, FloatArray]:
    """The outlook's `level` counts from the last survey's value."""
    block, core = patch.block, patch.core
    calendar, faults = shared.forecaster.calendar, cleaned.faults
    # A drop that came and stopped is in the map, but says nothing of the rate.
    values = past.values - running((faults.sudden * faults.once)[core])
    values, last, read = values - past.own_noise, values[:, -1:], cleaned.read[core]
    if patch.older is not None:
        settled, scatter, was_read = patch.older
        values = np.hstack([settled + (1 - past.own_share[:, None]) * scatter, values])
        read = np.hstack([was_read, read])
    values, readings = values - last, read @ calendar.averaging * calendar.counts
    record = Record(values @ calendar.averaging, readings, past.noise_sd, block.xy[core])
    used, load_of = np.unique(block.level_of[core], return_inverse=True)
    loads = [Load.of(block.levels[k], calendar.days[-1]) if block.levels else None for k in used]
    alike = np.repeat(np.arange(len(core))[:, None], 1 + NEIGHBOURS, axis=1)
    for rows in (np.flatnonzero(group == number) for number in np.unique(group)):
        near = rows[nearest(block.xy[core[rows]], NEIGHBOURS)]
        alike[rows, 1 : 1 + near.shape[1]] = near
    return shared.forecaster(record, loads, load_of, alike)
