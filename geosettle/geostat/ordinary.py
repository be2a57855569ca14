"""Ordinary kriging through PyKrige, with the sensors' own uncertainty added."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import SAME_PLACE, Correlation, Exponential
from geosettle.geostat.kriging import Kriger, Network
from geosettle.geostat.patches import AnySurface, Patches, blend
from geosettle.geostat.trend import Trend

VARIOGRAMS = ("linear", "power", "gaussian", "spherical", "exponential", "hole-effect")

Known = Callable[[IntArray], list[Gaussian]]
"""Gives what is known of each of some quantities, jointly at any of the sensors."""

# PyKrige's vectorized back end takes about 44 bytes for each pair of a sensor and a place.
_PAIRS_AT_ONCE = 1_000_000
_SINGULAR = 1e12
# The sill is pooled over this many patches, which fixes it to about one per cent.
_SILL_PATCHES = 40
_PARAMETERS = {"linear": ("slope", "nugget"), "power": ("scale", "exponent", "nugget")}


def parse_variogram(text: str) -> tuple[str, dict[str, float] | None]:
    """A model's name, and PyKrige's parameters for it if they are stated.

    >>> parse_variogram("spherical:sill=400,range=120")
    ('spherical', {'nugget': 0.0, 'sill': 400.0, 'range': 120.0})
    """
    name, _, stated = text.lower().partition(":")
    if name not in VARIOGRAMS:
        raise InputError(f"The variogram is one of {', '.join(VARIOGRAMS)}, and not {name!r}.")
    if not stated:
        return name, None
    wanted = _PARAMETERS.get(name, ("sill", "range", "nugget"))
    try:
        pairs = (pair.split("=") for pair in stated.split(","))
        found = {"nugget": 0.0} | {key.strip(): float(value) for key, value in pairs}
    except ValueError:
        found = {}
    if set(found) != set(wanted) or not (
        all(0 < found[key] < np.inf for key in wanted[:-1])
        and 0 <= found["nugget"] < found.get("sill", np.inf)
        and found.get("exponent", 1) < 2
    ):
        raise InputError(
            f"Write the variogram as {name}:{','.join(f'{key}=NUMBER' for key in wanted)}, in "
            "metres and the readings' unit squared. Each is above zero but the nugget, which is "
            "optional and under any sill. An exponent is under 2."
        )
    return name, found


@dataclass(frozen=True)
class OrdinarySurface:
    """A field kriged by PyKrige.

    PyKrige is given merged places, because coincident points make it singular. It fits a named
    variogram to metres and the values as they are, since its fit depends on the units. It then
    kriges standardised values, which changes nothing but the rounding.
    """

    kriger: Any
    origin: FloatArray
    correlation: Correlation
    level: float
    scale: float
    carried: FloatArray

    @classmethod
    def of(
        cls,
        xy: FloatArray,
        known: Gaussian,
        correlation: Correlation,
        sill: float,
        variogram: str | None = None,
    ) -> "OrdinarySurface":
        """Krige `known` with this correlation and sill, or with a `variogram` that PyKrige fits."""
        merge = _merger(xy)
        values, level = merge @ known.mean, float(known.mean.mean())
        if variogram is None:
            curve, nugget = partial(_fitted, correlation), correlation.nugget
        else:
            curve, nugget, sill = _named(variogram, merge @ xy, values)
            correlation = Correlation(Exponential(1.0))
        places, scale = correlation.scaled(merge @ (xy - xy[0])), np.sqrt(sill) or 1.0
        kriger = _pykrige(
            places,
            (values - level) / scale,
            variogram_model="custom",
            variogram_parameters=[nugget],
            variogram_function=curve,
            pseudo_inv=True,
        )
        # PyKrige keeps its weights to itself, so they are solved for again to carry the variance.
        system = np.pad(_semivariance(kriger, places), (0, 1), constant_values=1.0)
        system[-1, -1] = 0
        solver = merge.T @ linalg.pinv(system)[:-1]
        return cls(kriger, xy[0], correlation, level, scale, solver.T @ known.covariance @ solver)

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance at positions (n, 2)."""
        places = self.correlation.scaled(xy - self.origin)
        sensors = np.column_stack([self.kriger.X_ORIG, self.kriger.Y_ORIG])
        gap, nearest = KDTree(sensors).query(places)
        on_sensor = gap < SAME_PLACE / self.correlation.kernel.length
        if self.kriger.variogram_model_parameters[-1] > 0:  # the nugget, in every model
            places[on_sensor] = sensors[nearest[on_sensor]]
        mean, variance = np.empty((2, len(xy)))
        step = max(_PAIRS_AT_ONCE // len(sensors), 2 * len(sensors))
        for start in range(0, len(xy), step):
            part = slice(start, start + step)
            values, errors = self.kriger.execute("points", *places[part].T.copy())
            right = np.pad(
                _semivariance(self.kriger, places[part]), ((0, 1), (0, 0)), constant_values=1.0
            )
            mean[part] = self.level + self.scale * np.asarray(values)
            variance[part] = self.scale**2 * np.maximum(np.asarray(errors), 0)
            variance[part] += np.einsum("ij,ij->j", right, self.carried @ right)
        return mean, np.maximum(variance, 0)


def krige_each(surfaces: list[OrdinarySurface], xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The means and variances (surfaces, n) at positions (n, 2)."""
    mean, variance = np.stack([surface.at(xy) for surface in surfaces], axis=1)
    return mean, variance


def ordinary_kriger(
    xy: FloatArray,
    known: Known,
    correlation: Correlation,
    variogram: str | None,
    sills: FloatArray | None = None,
    layout: Patches | None = None,
) -> Kriger:
    """From all the sensors at `xy`, or in the patches of a `layout`.

    The `sills` are by default the variances about a constant mean that the sensors imply.
    """
    every = np.arange(len(xy))
    if sills is None:
        samples = [every] if layout is None else map(layout.members, layout.evenly(_SILL_PATCHES))
        sills = np.mean([_sills(xy[rows], known(rows), correlation) for rows in samples], axis=0)
    surfaces = partial(_surfaces, xy, known, correlation, variogram, sills)
    if layout is None:
        return partial(krige_each, surfaces(every))
    return partial(blend, layout, partial(_in_patch, layout, surfaces), len(sills))


def equally_correlated(moments: FloatArray, common: list[float], rows: IntArray) -> list[Gaussian]:
    """`Known`, from means and variances (2, quantities, sensors) and each one's `common_share`."""
    found = []
    for mean, variance, share in zip(*moments[..., rows], common, strict=True):
        sd = np.sqrt(np.maximum(variance, 0))
        found.append(Gaussian(mean, share * np.outer(sd, sd) + (1 - share) * np.diag(sd**2)))
    return found


def common_share(surface: AnySurface, xy: FloatArray) -> float:
    """The mean correlation of the errors at some places. Averaging does not lessen that part."""
    covariance = surface.covariance(xy, xy)
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
    pairs = (covariance / np.outer(sd, sd))[np.triu_indices(len(xy), 1)]
    return float(np.clip(pairs.mean(), 0, 1))


def _sills(xy: FloatArray, known: list[Gaussian], correlation: Correlation) -> list[float]:
    return [*map(Network(xy, correlation, Trend.of(xy, 0)).estimate_sill, known)]


def _surfaces(
    xy: FloatArray,
    known: Known,
    correlation: Correlation,
    variogram: str | None,
    sills: FloatArray,
    rows: IntArray,
) -> list[OrdinarySurface]:
    each = zip(known(rows), sills, strict=True)
    return [OrdinarySurface.of(xy[rows], one, correlation, sill, variogram) for one, sill in each]


def _in_patch(
    layout: Patches, surfaces: Callable[[IntArray], Any], patch: int, xy: FloatArray
) -> tuple[FloatArray, FloatArray]:
    return krige_each(surfaces(layout.members(patch)), xy)


def _pykrige(places: FloatArray, values: FloatArray, **options: Any) -> Any:
    # PyKrige loads GSTools where that is installed, which takes over half a second.
    from pykrige.ok import OrdinaryKriging

    return OrdinaryKriging(*places.T, values, **options)


def _fitted(correlation: Correlation, _: Any, distance: FloatArray) -> FloatArray:
    return 1 - (1 - correlation.nugget) * correlation.kernel.decay(distance + 0.0)


def _named(variogram: str, xy: FloatArray, values: FloatArray) -> tuple[Any, float, float]:
    """The variogram that PyKrige fits, as a share of its largest value; its nugget; that value."""
    name, stated = parse_variogram(variogram)
    try:
        with np.errstate(divide="raise", invalid="raise"):
            own = _pykrige(xy, values, variogram_model=name, variogram_parameters=stated)
            size = (among := _semivariance(own, xy)).max()
            singular = np.linalg.cond(among / size) > _SINGULAR
    except (ValueError, FloatingPointError):
        raise InputError(
            f"PyKrige cannot fit a {name} variogram to these plates: they are too few or too "
            "alike. Leave out --variogram to use the fitted covariance."
        ) from None
    *shape, nugget = own.variogram_model_parameters
    # A Gaussian variogram without a nugget can be singular, and PyKrige's maps are then noise.
    nugget += 1e-3 * size * singular
    return lambda _, d: own.variogram_function([*shape, nugget], d) / size, nugget, size


def _semivariance(kriger: Any, places: FloatArray) -> FloatArray:
    distance = cdist(np.column_stack([kriger.X_ORIG, kriger.Y_ORIG]), places)
    values = kriger.variogram_function(kriger.variogram_model_parameters, distance)
    return np.where(distance <= kriger.eps, 0.0, values)


def _merger(xy: FloatArray) -> FloatArray:
    """The matrix (places, sensors) that averages the sensors at each place."""
    count, place = sparse.csgraph.connected_components(cdist(xy, xy) < SAME_PLACE)
    members = place == np.arange(count)[:, None]
    return members / members.sum(axis=1, keepdims=True)
