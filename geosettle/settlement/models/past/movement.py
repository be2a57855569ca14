"""The settlement of a patch's points at every survey: gaps filled, and noise taken out."""

from dataclasses import dataclass

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.rows import precision_of, running
from geosettle.settlement.models.past.cleaning import Cleaned, Cleaning
from geosettle.settlement.models.past.departures import departures, from_twins
from geosettle.settlement.models.past.gaps import fill_gaps
from geosettle.settlement.models.past.noise import Smoother
from geosettle.settlement.site.surveys import Block

# The variance of what the whole site does, beside a sill of one.
_COMMON = 3.0


@dataclass(frozen=True)
class Movement:
    """Of a patch's core. The first five are (points, surveys).

    `values` are the readings without gaps, of which no neighbour shares the `own_noise`.
    `settlement` is without any noise, and `lone` is its part that says nothing of the neighbours.
    `own_share` of the noise's variance is the point's own, and `error_sd` is what is left of it.
    `taken` is the share of each mode that was noise, and `precision` that among all the patch.
    """

    values: FloatArray
    own_noise: FloatArray
    settlement: FloatArray
    lone: FloatArray
    gap_sd: FloatArray
    noise_sd: FloatArray
    own_share: FloatArray
    error_sd: FloatArray
    taken: FloatArray
    precision: FloatArray

    @classmethod
    def of(
        cls,
        block: Block,
        core: IntArray,
        cleaned: Cleaned,
        covariance: FloatArray,
        nugget: float,
        cleaning: Cleaning,
        smoother: Smoother,
        stated_sd: float | None,
    ) -> "Movement":
        """`covariance` is that among the points, with this `nugget`."""
        days, constants, least = cleaning.days, cleaning.constants, cleaning.least_sd
        changes, near = np.diff(cleaned.through, prepend=np.nan), cleaned.neighbours
        precision = precision_of(covariance + _COMMON)
        lone = np.cumsum(departures(changes, block.xy, near, precision, constants), axis=1)
        extra_sd = np.sqrt(block.accuracy**2 - block.accuracy.min() ** 2)
        filled, gap_sd = fill_gaps(
            cleaned.values - lone, days, precision, least, extra_sd, constants
        )
        twins = from_twins(filled + lone, changes, block.xy, near)
        values, lone = filled + lone + twins, lone + twins - twins[:, :1]

        calm = values - running(cleaned.faults.sudden)
        own, own_variance, kept = smoother.own_noise(calm - lone, covariance, nugget)
        share = cleaned.read[core].mean(axis=1)
        own_variance /= cleaned.read.mean()
        rest = smoother.noise((calm - own)[core], share, constants)
        found_sd = np.sqrt(own_variance * (1 + kept) + rest.sd**2) + 1e-100
        noise_sd = np.maximum(found_sd, np.maximum(block.accuracy[core], least / 10))
        noise_sd = noise_sd if stated_sd is None else np.full(len(core), stated_sd)
        limit = constants.noise_limit * noise_sd[:, None]
        left = (own_variance * kept + rest.sd**2) * (1 - rest.taken.sum(axis=1) / len(days))
        return cls(
            values[core],
            np.clip(own[core], -limit, limit),
            values[core] - np.clip(own[core] + rest.noise, -limit, limit),
            lone[core],
            gap_sd[core],
            noise_sd,
            own_variance / found_sd**2,
            np.sqrt(np.minimum(left / found_sd**2, 1)) * noise_sd,
            rest.taken.mean(axis=0),
            precision,
        )
