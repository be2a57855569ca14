"""From an estimate and some queries to a function of place."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.ordinary import common_share, equally_correlated, ordinary_kriger
from geosettle.geostat.patches import Patches
from geosettle.geostat.squares import even_rows
from geosettle.settlement.posterior.distribution import Distribution, Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.interface import Kriger, with_noise
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site

_PROBES = 30
FAR = "far outside the network of plates, where the forecast is little more than the trend"
"""What a warning says of places that are not `Site.near`."""


def require_map(site: Site) -> None:
    """Refuse a site with plates at fewer than three places."""
    if not site.mappable:
        raise InputError(
            "One or two plates cannot make a map, or a forecast anywhere but at the plates: "
            "that needs plates at three places or more."
        )


def kriger(
    model: Estimate,
    queries: Iterable[Query],
    kriging: str = "simple",
    variogram: str | None = None,
    *,
    reading: bool = False,
) -> Kriger:
    """What evaluates these queries at any places: as true settlement, or as a `reading`."""
    if kriging not in ("simple", "ordinary"):
        raise InputError(f"Kriging is 'simple' or 'ordinary', not {kriging!r}.")
    if variogram is not None and kriging != "ordinary":
        raise InputError("A variogram is for ordinary kriging.")
    site, posterior, asked = model.site, model.posterior, list(queries)
    found: Kriger
    with site.solving():
        if not site.mappable:
            found = partial(_at_plates_only, site, posterior.at_all_points(asked, site.count))
        elif kriging == "simple":
            return posterior.kriger(asked, reading)
        else:
            found = posterior.ordinary(asked, variogram) or _ordinary(model, asked, variogram)
    return with_noise(found, asked, model.noise_sd**2 + model.survey_sd**2) if reading else found


def forecaster(
    model: Estimate,
    queries: Sequence[Query],
    kriging: str = "simple",
    variogram: str | None = None,
    *,
    reading: bool = False,
) -> Callable[[FloatArray], Distribution]:
    """What gives the distributions (queries, places) at any positions."""
    floored = Floored.of(model.posterior, queries)
    evaluate = kriger(model, floored.queries, kriging, variogram, reading=reading)
    return partial(_distribution, floored, evaluate)


def _ordinary(model: Estimate, queries: Sequence[Query], variogram: str | None) -> Kriger:
    """Ordinary kriging of any posterior's values at its points, with their own errors."""
    site, posterior = model.site, model.posterior
    probes = site.xy[even_rows(site.count, _PROBES)]
    common = [common_share(posterior.surface(query), probes) for query in queries]
    known = partial(equally_correlated, posterior.at_all_points(queries, site.count), common)
    layout = Patches(site.xy) if site.in_patches else None
    return ordinary_kriger(site.xy, known, model.correlation, variogram, layout=layout)


def _distribution(floored: Floored, evaluate: Kriger, xy: FloatArray) -> Distribution:
    return floored.distribution(*evaluate(xy))


def _at_plates_only(site: Site, known: FloatArray, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    gap, plate = KDTree(site.xy).query(xy)
    if (gap > SAME_PLACE).any():
        require_map(site)
    return known[0][:, plate], known[1][:, plate]
