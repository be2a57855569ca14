"""Finding patches in residuals that are correlated in space.

For a patch of shape a and residuals r of covariance C, the best test is

    z = aᵀPr / √(aᵀPa)        P = C⁻¹ - C⁻¹X (XᵀC⁻¹X)⁻¹ XᵀC⁻¹

where X holds what is not being tested: the site's level, and the patches found so far. Discs and
bumps of every size are tried at every place, and the largest |z| is set against its distribution
in draws from C, so the rate of false alarms holds for the search as a whole.

A dense survey sees detail that the plates could not, and such a test would take any error in C's
fine structure for a patch. So C is first widened, never narrowed, by restricted maximum
likelihood, with the patch in question in X so that it cannot hide itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.geostat.kriging import inverse_from_root

FEWEST_TO_SCAN = 4
FEWEST_TO_WIDEN = 10
MOST_PATCHES = 12
_GROWTH = 1.45
_POWER = 0.8
_DRAWS, _DRAWS_IN_TAIL = 2000, 40


@dataclass(frozen=True)
class Patch:
    """`shape` is one at the centre, and a half at `radius`. `chance` is for the whole search."""

    centre: FloatArray
    radius: float
    shape: FloatArray
    excess: float
    z: float
    chance: float


@dataclass(frozen=True)
class Scan:
    """The patches, the |z| that each had to reach, and the widened covariance.

    `smallest` gives, for each width of patch, the height that is found four times in five.
    """

    patches: list[Patch]
    threshold: float | None
    covariance: FloatArray
    smallest: dict[float, float]


def scan(
    xy: FloatArray,
    residuals: FloatArray,
    covariance: FloatArray,
    known: FloatArray,
    forecast: FloatArray,
    false_alarms: float,
    freedom: float,
) -> Scan:
    """Find patches, strongest first.

    `known` (n, k) holds the patterns that are not patches, `forecast` is each place's mean, and
    `freedom` is the degrees of freedom with which the covariance is known.
    """
    if len(xy) < FEWEST_TO_SCAN or not np.ptp(xy, axis=0).any():
        return Scan([], None, covariance, {})
    distance = cdist(xy, xy)
    spacing = float(np.median(np.where(distance > 0, distance, np.inf).min(axis=1)))
    shapes, centres, radii = _shapes(distance, spacing)
    widening = _widening(covariance, distance / spacing, forecast)
    design = level = linalg.orth(known)
    found, largest = list[int](), None
    kept = widening.fit(residuals, design)
    while len(found) < min(MOST_PATCHES, len(xy) // 4):
        best = int(np.abs(_directions(kept, design, shapes).scores(residuals)).argmax())
        wider = np.column_stack([design, shapes[:, best]])
        trial = widening.fit(residuals, wider)
        directions = _directions(trial, design, shapes)
        if largest is None:
            largest = directions.largest(max(_DRAWS, int(_DRAWS_IN_TAIL / false_alarms)), freedom)
            threshold = float(np.quantile(largest, 1 - false_alarms))
        scores = np.abs(directions.scores(residuals))
        if scores[best] <= threshold:
            break
        found.append(int(scores.argmax()))
        design = np.column_stack([design, shapes[:, found[-1]]])
        kept = trial if found[-1] == best else widening.fit(residuals, design)
    assert largest is not None
    heights = (threshold + special.ndtri(_POWER)) / directions.sizes
    smallest = {
        2 * float(radius): float(np.median(heights[own]))
        for radius in np.unique(radii)
        if (own := (radii == radius) & (heights > 0)).any()
    }
    patches = []
    # Each is weighed again beside all the others, weakest first, and may prove needless.
    for number in reversed(found.copy()):
        others = np.column_stack([level, shapes[:, [n for n in found if n != number]]])
        alone = _directions(kept, others, shapes[:, [number]])
        if abs(z := float(alone.scores(residuals)[0])) <= threshold and len(found) > 1:
            found.remove(number)
            continue
        chance = (1 + np.sum(largest >= abs(z))) / (1 + len(largest))
        near = distance[centres[number]] <= 2 * radii[number] + 1.5 * spacing
        height = _height(residuals[near], shapes[np.ix_(near, found)], found.index(number))
        excess = height if height * z > 0 else z / float(alone.sizes[0])
        where = xy[centres[number]], float(radii[number]), shapes[:, number]
        patches.append(Patch(*where, excess, z, float(chance)))
    return Scan(sorted(patches, key=lambda patch: -abs(patch.z)), threshold, kept, smallest)


def _height(residuals: FloatArray, shapes: FloatArray, number: int) -> float:
    """One shape's height above the ground about it, by plain least squares.

    The test's own estimate leans on the patch's edge, and is too low if that is slightly off.
    """
    design = np.column_stack([shapes, np.ones(len(shapes))])
    return float(np.linalg.lstsq(design, residuals, rcond=1e-3)[0][number])


def _shapes(distance: FloatArray, spacing: float) -> tuple[FloatArray, np.ndarray, FloatArray]:
    """Shapes (n, m), with their centres' rows and their radii. None covers half the places."""
    places = len(distance)
    shapes, centres, radii = [np.eye(places)], [np.arange(places)], [np.full(places, spacing / 2)]
    radius = 0.75 * spacing
    while radius < distance.max() / 3:
        free, apart = np.ones(places, dtype=bool), []
        for row in range(places):
            if free[row]:
                apart.append(row)
                free &= distance[row] > radius / 2.5
        reach = distance[:, apart] / radius
        inside = np.sum(reach <= 1, axis=0)
        # A disc's edge is one spacing wide, since it passes somewhere between the places.
        disc = np.clip(0.5 + (1 - reach) * radius / spacing, 0, 1)
        for shape, fewest in ((0.5 ** (reach**2), 1), (disc, 2)):
            useful = (inside >= fewest) & (inside <= places / 2)
            shapes.append(shape[:, useful])
            centres.append(np.array(apart)[useful])
            radii.append(np.full(useful.sum(), radius))
        radius *= _GROWTH
    # Tails that are too small to matter would be slow to multiply.
    table = np.asfortranarray(np.hstack(shapes))
    table[table < 1e-9] = 0
    return table, np.concatenate(centres), np.concatenate(radii)


@dataclass(frozen=True)
class _Directions:
    """The shapes as unit vectors in the space where residuals are white, and their lengths."""

    root: FloatArray
    units: FloatArray
    sizes: FloatArray

    def scores(self, residuals: FloatArray) -> FloatArray:
        return linalg.solve_triangular(self.root, residuals, lower=True) @ self.units

    def largest(self, draws: int, freedom: float) -> FloatArray:
        """The largest |z| in each of some draws without a patch."""
        rng, units = np.random.default_rng(0), self.units.astype(np.float32)
        batches = (rng.standard_normal((500, len(units)), np.float32) for _ in range(draws // 500))
        largest = np.concatenate([np.abs(batch @ units).max(axis=1) for batch in batches])
        return largest * np.sqrt(freedom / rng.chisquare(freedom, len(largest)))


def _directions(covariance: FloatArray, design: FloatArray, shapes: FloatArray) -> _Directions:
    root = linalg.cholesky(covariance, lower=True)
    basis = linalg.orth(linalg.solve_triangular(root, design, lower=True))
    white = linalg.blas.dtrmm(1.0, linalg.lapack.dtrtri(root, lower=True)[0], shapes, lower=True)
    explained = basis.T @ white
    white = linalg.blas.dgemm(-1.0, basis, explained, 1.0, white, overwrite_c=True)
    sizes = np.sqrt(np.einsum("ij,ij->j", white, white))
    sizes = np.where(sizes > 1e-6 * np.linalg.norm(explained, axis=0), sizes, np.inf)
    return _Directions(root, np.divide(white, sizes, out=white), sizes)


def _widening(
    covariance: FloatArray, spacings: FloatArray, forecast: FloatArray
) -> "VarianceComponents":
    """White scatter, scatter over a few spacings, and more of the covariance itself.

    The last part is scatter where the forecast is steep: plates cannot place an edge between them.
    """
    shared = covariance.mean(axis=1)
    local = covariance - np.outer(shared, shared) / shared.mean()
    finest = len(covariance) / np.trace(np.linalg.inv(covariance))
    nearby, weights = np.exp(-spacings / 2), np.exp(-np.minimum(spacings**2 / 4, 40))
    steep = np.sqrt(np.sum(weights * (forecast[:, None] - forecast) ** 2, 1) / weights.sum(1))
    steep /= np.sqrt(np.mean(steep**2)) + 1e-100
    scatters = finest * np.array([np.eye(len(local)), nearby, nearby * np.outer(steep, steep)])
    return VarianceComponents(covariance, np.array([*scatters[:2], local, scatters[2]]))


class VarianceComponents:
    """C + Σ θ K, with the `weights` θ ≥ 0 of the parts K by restricted maximum likelihood."""

    def __init__(self, covariance: FloatArray, parts: FloatArray) -> None:
        self._covariance, self._parts, self._start = covariance, parts, np.full(len(parts), 0.1)

    @property
    def weights(self) -> FloatArray:
        return np.expm1(self._start)

    def fit(self, residuals: FloatArray, design: FloatArray) -> FloatArray:
        """The most likely covariance of what the design leaves of the residuals."""
        if len(residuals) < FEWEST_TO_WIDEN:
            return self._covariance
        self._start = optimize.minimize(
            self._deviance,
            self._start,
            (residuals, linalg.orth(design)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 20)] * len(self._parts),
            options={"maxfun": 40, "gtol": 0.02, "ftol": 1e-5},
        ).x
        return self._with(self._start)

    def _with(self, logs: FloatArray) -> FloatArray:
        return self._covariance + np.tensordot(np.expm1(logs), self._parts, 1)

    def _deviance(
        self, logs: FloatArray, residuals: FloatArray, design: FloatArray
    ) -> tuple[float, FloatArray]:
        """-2 log of the restricted likelihood, per √n, and its gradient by log(1 + θ)."""
        root, failed = linalg.lapack.dpotrf(self._with(logs), lower=True)
        if failed:
            return 1e30, np.ones(len(logs))
        precision = inverse_from_root(root)
        weighted = precision @ design
        gram = design.T @ weighted
        precision -= weighted @ np.linalg.solve(gram, weighted.T)
        pull = precision @ residuals
        deviance = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(gram)[1] + residuals @ pull
        slope = np.tensordot(self._parts, precision - np.outer(pull, pull), 2) * np.exp(logs)
        scale = np.sqrt(len(residuals))
        return float(deviance / scale), slope / scale
