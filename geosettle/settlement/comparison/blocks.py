"""A survey as a few hundred residuals with their joint covariance, and their Moran's I."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.squares import Squares
from geosettle.settlement.comparison.observed import Observed, period
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query

MOST_BLOCKS = 800
_NEIGHBOURS, _FEWEST_FOR_MORAN, _DRAWS = 8, 10, 999


@dataclass(frozen=True)
class Blocks:
    """Each place's latest residual or, where there are too many, their averages over squares.

    `covariance` is what the residuals would have if the forecast and the survey were sound.
    """

    xy: FloatArray
    residual: FloatArray
    mean: FloatArray
    counts: IntArray
    covariance: FloatArray
    block: IntArray | None = None

    @classmethod
    def of(cls, model: Estimate, observed: Observed, most: int | None = None) -> "Blocks":
        """`block` says which one each of the latest values went into."""
        last = observed.take(observed.latest)
        squares = Squares.over(last.xy, most or MOST_BLOCKS)
        xy, counts = squares.xy, squares.counts
        residual, mean, variance, own, fill = map(
            squares.mean, (last.residual, last.mean, last.variance, last.own_sd**2, last.fill_sd)
        )
        # Readings of other days keep their own variances, and borrow the middle day's correlation.
        middle = np.argsort(last.day)[len(last.day) // 2]
        joint, nugget = forecast_covariance(model, period(last.since[middle], last.day[middle]), xy)
        # A block's centre can fall in a hole in a covariate, though its readings do not.
        joint = np.nan_to_num(joint) + np.diag(np.isnan(joint.diagonal()) * variance)
        scale = np.sqrt(variance / np.maximum(joint.diagonal(), 1e-100))
        joint = (joint - np.diag(nugget * (1 - 1 / counts))) * np.outer(scale, scale)
        # Half of the doubt of a lift's thickness is taken to be shared, and half to be local.
        joint += last.error.covariance(xy) + (np.outer(fill, fill) + np.diag(fill**2)) / 2
        values, vectors = linalg.eigh(joint)
        floor = 1e-8 * max(values.max(), np.mean(residual**2), 1e-50)
        covariance = (vectors * np.maximum(values, floor)) @ vectors.T
        covariance += np.diag(own * np.minimum(last.error.cells_alike / counts, 1))
        return cls(xy, residual, mean, counts, covariance, squares.of)

    def morans_i(self) -> tuple[float, float, float] | tuple[None, None, None]:
        """Moran's I over each place's eight nearest, its mean in draws, and the share as large.

        The usual test asks whether residuals are independent, which a forecast's never are. These
        draws are from `covariance`, and ask whether they are more clustered than they should be.
        """
        places = len(self.xy)
        if places < _FEWEST_FOR_MORAN or not np.ptp(self.residual):
            return None, None, None
        nearest = KDTree(self.xy).query(self.xy, k=min(_NEIGHBOURS, places // 3) + 1)[1][:, 1:]
        white = np.random.default_rng(0).standard_normal((places, _DRAWS))
        fields = np.column_stack([self.residual, np.linalg.cholesky(self.covariance) @ white])
        fields -= fields.mean(axis=0)
        around = sum(fields[rows] for rows in nearest.T) / nearest.shape[1]
        found, *drawn = np.sum(fields * around, axis=0) / np.sum(fields**2, axis=0)
        chance = (1 + np.sum(np.array(drawn) >= found)) / (1 + _DRAWS)
        return float(found), float(np.mean(drawn)), float(chance)


def forecast_covariance(
    model: Estimate, query: Query, xy: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Of the forecast's errors at some places, and the part of each variance that is its own."""
    if not model.site.mappable:
        plates = KDTree(model.site.xy).query(xy)[1]
        return np.equal.outer(plates, plates).astype(np.float64), np.zeros(len(xy))
    surface, step = model.posterior.surface(query), np.array([SAME_PLACE, SAME_PLACE])
    joint = surface.covariance(xy, xy)
    nugget = np.nan_to_num(joint.diagonal() - surface.paired(xy - step, xy + step))
    return joint, np.maximum(nugget, 0)
