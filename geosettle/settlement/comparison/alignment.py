"""The height and tilt by which a raster is off, found on ground whose settlement is known.

    surveyed(x) - known(x) = -offset - tilt · (x - centre) + error(x)

The known ground is stable ground, or the plates where they were read near both dates. The plane is
fitted by generalised least squares, after a robust fit has set aside what moved after all. With
neither, it is the plane that best fits the survey to the forecast, and only the pattern is left.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from geosettle._types import BoolArray, FloatArray
from geosettle.constants import METRES
from geosettle.geostat.squares import Squares
from geosettle.settlement.comparison.blocks import forecast_covariance
from geosettle.settlement.comparison.observed import period
from geosettle.settlement.comparison.robust import biweight, nmad, robust_fit
from geosettle.settlement.comparison.scan import VarianceComponents
from geosettle.settlement.comparison.survey_error import SurveyError
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.sources import cells

FEWEST_STABLE, FEWEST_PLATES = 30, 3
_MOST_SQUARES, _MOST_CELLS = 400, 20_000
# The sd of a tilt before it is measured. It matters only if the known ground is small.
_TILT_SD = 0.0005
# Plates are read near a date if within this share of the time between the two.
_NEAR = 0.1
_MOST_PLATES = 400
# The cells within this many metres of a plate are taken to have settled as it did.
_BESIDE_A_PLATE = 5.0


@dataclass(frozen=True)
class Plane:
    """`terms` are the false settlement at the `error`'s centre, and its slope east and north."""

    tied_to: Literal["stable", "plates", "nothing"]
    terms: FloatArray
    error: SurveyError
    count: int

    def at(self, xy: FloatArray) -> FloatArray:
        return self.error.plane(xy) @ self.terms

    def to_json(self) -> dict[str, Any]:
        """As heights, so that a survey that stands too high has a positive offset."""
        known = self.tied_to != "nothing"
        return {
            "tied_to": self.tied_to,
            "count": self.count,
            "offset": -float(self.terms[0]),
            "offset_sd": float(np.sqrt(self.error.datum[0, 0])) if known else None,
            "tilt": (-self.terms[1:]).tolist(),
        }


def on_stable(
    site: Site, xy: FloatArray, drop: FloatArray, centre: FloatArray, own: float | None
) -> tuple[Plane, float]:
    """The plane on cells that did not move, and the sd of a cell unless its `own` is stated."""
    residual = drop - on_itself(xy, drop, centre).at(xy)
    kept = biweight(residual, max(nmad(residual), 1e-9)) > 0
    xy, drop, residual = xy[kept], drop[kept], residual[kept]
    squares = Squares.over(xy, min(_MOST_SQUARES, len(xy) // 4))
    means, counts = squares.mean(residual), squares.counts
    within = np.sum((residual - means[squares.of]) ** 2) / (len(xy) - len(counts))
    own = float(np.sqrt(within)) if own is None else own
    least = max(own, 1e-6 * np.abs(drop).max(), 1e-9)
    still = biweight(means, np.hypot(nmad(means), least / np.sqrt(counts))) > 0
    places, values, counts = squares.xy[still], squares.mean(drop)[still], counts[still]
    error = SurveyError.measured(places, values, counts, least, squares.side)
    error = replace(error, centre=centre)
    covariance = error.correlated(places) + np.diag(least**2 * error.cells_alike / counts)
    terms, error = _fitted(site, error, places, values, covariance)
    return Plane("stable", terms, error, int(counts.sum())), own


def read_between(site: Site, since: float, day: float, slack: float = 0.0) -> BoolArray:
    """The plates whose records span two days, but for half an interval or some `slack`."""
    gaps = np.diff(site.series.time)[~site.series.first[1:]]
    slack = max(slack, float(np.median(gaps)) / 2 if gaps.size else 0.0)
    return (site.first_read() <= since + slack) & (site.last_read() >= day - slack) & ~cells(site)


def on_plates(
    model: Estimate,
    days: tuple[float, float],
    xy: FloatArray,
    residual: FloatArray,
    own: float,
    fill_sd: FloatArray,
    cell: float,
) -> Plane | None:
    """The plane from the `residual` of the cells beside plates, if enough of those were read."""
    site, error = model.site, SurveyError(centre=xy.mean(axis=0))
    plates = site.xy[read_between(site, *days, _NEAR * (days[1] - days[0]))]
    plates = plates[:: 1 + len(plates) // _MOST_PLATES]
    reach = max(_BESIDE_A_PLATE, 1.5 * cell)
    about = KDTree(xy, balanced_tree=False).query_ball_point(plates, reach)
    plates, about = plates[[*map(bool, about)]], [*filter(None, about)]
    if len(plates) < FEWEST_PLATES:
        return None
    # A median passes over the plate's own rod, and has π/2 times the variance of a mean.
    medians, lifts = np.array([np.median([residual[at], fill_sd[at]], axis=1) for at in about]).T
    scatter = np.pi / 2 * own**2 / np.array([*map(len, about)]) + lifts**2
    covariance = forecast_covariance(model, period(*days), plates)[0] + np.diag(scatter + 1e-9)
    misfit = medians - on_itself(plates, medians, error.centre).at(plates)
    kept = biweight(misfit, np.hypot(nmad(misfit), np.sqrt(covariance.diagonal()))) > 0
    plates, medians, covariance = plates[kept], medians[kept], covariance[np.ix_(kept, kept)]
    scatter = np.median(covariance.diagonal()) * np.eye(len(plates))
    covariance = VarianceComponents(covariance, scatter[None]).fit(medians, error.plane(plates))
    return Plane("plates", *_fitted(site, error, plates, medians, covariance), len(plates))


def on_itself(xy: FloatArray, values: FloatArray, centre: FloatArray) -> Plane:
    """The plane that most of the values follow."""
    error = SurveyError(centre=centre)
    some = np.random.default_rng(0).permutation(len(xy))[:_MOST_CELLS]
    return Plane("nothing", robust_fit(error.plane(xy[some]), values[some]), error, len(xy))


def tilt_prior(site: Site) -> float:
    """The sd of a tilt that has not been measured, in the site's unit a metre."""
    return _TILT_SD / METRES[site.unit or "mm"]


def _fitted(
    site: Site, error: SurveyError, xy: FloatArray, values: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, SurveyError]:
    design = error.plane(xy)
    weighted = np.linalg.solve(covariance, design)
    prior = np.diag([0, 1, 1]) / tilt_prior(site) ** 2
    datum = linalg.inv(design.T @ weighted + prior)
    return datum @ weighted.T @ values, replace(error, datum=datum)
