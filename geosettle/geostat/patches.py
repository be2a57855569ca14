"""Local kriging without seams, for more sensors than one matrix can hold.

A k-d tree splits the sensors into small cores. Each core and the sensors around it make a patch
with a kriging of its own. Every split is softened over a strip, so the patches' weights vary
smoothly and sum to one everywhere. The strip widens away from the sensors, where patches agree
less. The weights depend on the sensors alone, and not on any tiles.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.spatial import KDTree

from geosettle._types import FloatArray, IntArray
from geosettle.geostat.kriging import Surface, krige

PATCH, CORE = 180, 60
"""The sensors in a patch at the least, and those of them in its core."""

Built = TypeVar("Built")
_KEPT_VALUES = 400 * PATCH**2
# The half-width of a softened split, as a share of the side of a core near it.
_SOFTNESS = 0.08
# It grows to this share of the distance from the nearest sensor, but at most so many times.
_WIDENING, _WIDEST = 0.4, 40
# That distance is looked up at one place in so many, and elsewhere only if it may matter.
_STRIDE = 6
# Places around the edge of the unit square.
_ALONG, _ENDS = np.tile(np.arange(8) / 8, 2), np.repeat([0.0, 1.0], 8)
_EDGE = np.column_stack(
    [np.append(np.abs(_ALONG - _ENDS), 1 - _ENDS), np.append(_ENDS, np.abs(_ALONG - _ENDS))]
)


@dataclass(frozen=True)
class _Split:
    axis: int
    at: float
    soft: float
    low: "_Split | int"
    high: "_Split | int"


class Patches:
    """The patches of sensors at `xy`. `cores` holds each one's own sensors."""

    _widening = _WIDENING

    def __init__(self, xy: FloatArray, size: int = PATCH, core: int = CORE) -> None:
        self.xy, self.size, self.sizes = xy, min(size, len(xy)), (size, core)
        self.cores: list[IntArray] = []
        self._members: dict[tuple[int, int], np.ndarray] = {}
        self._sides: list[float] = []
        self._cells: list[FloatArray] = []
        whole = np.array([xy.min(axis=0), xy.max(axis=0)])
        self._root = self._split(np.arange(len(xy)), -(-len(xy) // core), whole)

    def with_size(self, size: int) -> "Patches":
        """The same cores, in patches of so many sensors."""
        other = copy(self)
        other.size, other.sizes = min(size, len(self.xy)), (size, self.sizes[1])
        other._tree, other.home = self._tree, self.home
        return other

    def evenly(self, most: int) -> list[int]:
        """At most so many patches, spread over the site."""
        return sorted({round(k) for k in np.linspace(0, len(self.cores) - 1, most).tolist()})

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.xy, balanced_tree=False)

    @cached_property
    def home(self) -> IntArray:
        """For each sensor, the number of its core and its place in it."""
        home = np.empty((len(self.xy), 2), np.intp)
        for number, core in enumerate(self.cores):
            home[core, 0], home[core, 1] = number, np.arange(len(core))
        return home

    def members(self, patch: int) -> IntArray:
        """A patch's core, followed by the nearest sensors to it and to the edge of its ground.

        Each of those places chooses in turn, so a crowd on one side leaves room for the others.
        """
        if (key := (patch, self.size)) not in self._members:
            self._members[key] = self._choose(patch).astype(np.int32)
        return self._members[key].astype(np.intp)

    def _choose(self, patch: int) -> IntArray:
        core, (low, high) = self.cores[patch], self._cells[patch]
        if len(core) == len(self.xy):
            return core
        places = np.vstack([low + _EDGE * (high - low), self.xy[core]])
        most, enough = self.size // 4 + 1, (self.size - len(core)) ** 2 // (2 * self.size) + 6
        # Ties fall otherwise in a shorter search, so the small cores of stored fits make none.
        for turns in (min(enough, most), most) if self.sizes[1] > CORE else (most,):
            in_turn = self._tree.query(places, k=range(1, turns + 1))[1].T.ravel()
            if len(chosen := dict.fromkeys(np.append(core, in_turn).tolist())) >= self.size:
                break
        return np.array([*chosen][: self.size])

    def cover(self, xy: FloatArray) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Each patch that has a say at some of `xy`, with those rows and its weights there."""
        waiting = [(self._root, np.arange(len(xy)), np.ones(len(xy)))]
        if len(self.cores) > 1:
            axes, bounds = np.ascontiguousarray(xy.T), self._widening * self._gaps_at_most(xy)
        while waiting:
            node, rows, weights = waiting.pop()
            if isinstance(node, int):
                yield node, rows, weights
                continue
            across, bound = axes[node.axis][rows] - node.at, bounds[rows]
            soft = np.full(len(rows), node.soft)
            if len(wider := np.flatnonzero(bound > np.maximum(np.abs(across), node.soft))):
                wanted = self._widening * self._tree.query(xy[rows[wider]])[0]
                soft[wider] = np.clip(wanted, node.soft, _WIDEST * node.soft)
            high, strip = (across > 0).astype(np.float64), np.flatnonzero(np.abs(across) < soft)
            along = across[strip] / (2 * soft[strip]) + 0.5
            high[strip] = along * along * (3 - 2 * along)
            for child, share in ((node.high, high), (node.low, 1 - high)):
                if (inside := share > 0).any():
                    waiting.append((child, rows[inside], (weights * share)[inside]))

    def _gaps_at_most(self, xy: FloatArray) -> FloatArray:
        """Bounds on the distances to the nearest sensor, which are close along a grid's rows."""
        probes = xy[::_STRIDE]
        x, y = (xy - probes.repeat(_STRIDE, axis=0)[: len(xy)]).T
        return self._tree.query(probes)[0].repeat(_STRIDE)[: len(xy)] + np.sqrt(x * x + y * y)

    def _split(self, rows: IntArray, cores: int, cell: FloatArray) -> "_Split | int":
        axes = self.xy.take(rows, axis=0).T.copy()
        extent = axes.max(axis=1) - axes.min(axis=1)
        if cores == 1:
            self.cores.append(np.sort(rows))
            self._cells.append(cell)
            self._sides.append(float(extent.sum()) / 2)
            return len(self.cores) - 1
        axis = int(extent.argmax())
        first = len(self.cores)
        count = len(rows) * (cores // 2) // cores
        order = np.argpartition(axes[axis], [count - 1, count])
        at = float(axes[axis, order[count - 1]] + axes[axis, order[count]]) / 2
        below, above = cell.copy(), cell.copy()
        below[1, axis] = above[0, axis] = at
        low = self._split(rows[order[:count]], cores // 2, below)
        high = self._split(rows[order[count:]], cores - cores // 2, above)
        sides = sorted(self._sides[first:])
        return _Split(axis, at, max(_SOFTNESS * sides[len(sides) // 4], 1e-3), low, high)


def clusters(xy: FloatArray, most: int, size: int) -> IntArray:
    """The ascending rows of compact clusters of about this size, spread over the site."""
    layout = Patches(xy, core=size)
    return np.sort(np.concatenate([layout.cores[k] for k in layout.evenly(most)]))


@dataclass(frozen=True)
class Piece:
    """One patch's posterior, and weights (k, features) for the site-wide errors in it."""

    surface: Surface
    shared: FloatArray

    @classmethod
    def of(cls, surface: Surface) -> "Piece":
        """One without site-wide errors."""
        return cls(surface, np.empty((0, len(surface.weights))))


class Recent(Generic[Built]):
    """Keeps the latest that `build` made of patches of this size, as tiles ask for them again."""

    def __init__(self, build: Callable[[int], Built], size: int) -> None:
        self._build, self._most = build, _KEPT_VALUES // size**2
        self._kept: dict[int, Built] = {}

    def __call__(self, patch: int) -> Built:
        if (found := self._kept.get(patch)) is None:
            if len(self._kept) >= self._most:
                self._kept = {}
            found = self._kept[patch] = self._build(patch)
        return found


class AnySurface(Protocol):
    """A field's posterior, with the methods of `Surface`."""

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]: ...

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray: ...

    def paired(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        return self.moments(xy, other)[4]

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray: ...


@dataclass(frozen=True)
class PatchedSurface(AnySurface):
    """A posterior blended from pieces, which `build` makes whenever one is needed."""

    layout: Patches
    build: Callable[[int], Piece]

    @classmethod
    def of(cls, layout: Patches, pieces: Callable[[int], list[Piece]]) -> "PatchedSurface":
        """From the first of each patch's `pieces`, of which the latest are kept."""
        return cls(layout, Recent(partial(_first, pieces), layout.size))

    def at(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance at positions (n, 2)."""
        mean, variance = blend(self.layout, self._kriger, 1, xy)
        return mean[0], variance[0]

    def moments(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        """`Surface.moments`, each pair by the patches at its middle, so that the five agree."""
        total = np.zeros((5, len(xy)))
        for patch, rows, weights in self.layout.cover((xy + other) / 2):
            total[:, rows] += weights * self.build(patch).surface.moments(xy[rows], other[rows])
        return total

    def covariance(self, xy: FloatArray, other: FloatArray) -> FloatArray:
        """The covariance of each of `xy` with each of `other`.

        Across patches it holds only the site-wide errors.
        """
        both, count = np.vstack([xy, other]), len(xy)
        covariance, shared = np.zeros((count, len(other))), None
        for patch, rows, weights in self.layout.cover(both):
            piece, first = self.build(patch), rows < count
            errors = piece.shared @ piece.surface.network.features(both[rows])
            shared = np.zeros((len(errors), len(both))) if shared is None else shared
            shared[:, rows] += weights * errors
            if first.any() and not first.all():
                own = piece.surface.covariance(both[rows[first]], both[rows[~first]])
                own -= errors[:, first].T @ errors[:, ~first]
                own *= np.sqrt(np.outer(weights[first], weights[~first]))
                covariance[np.ix_(rows[first], rows[~first] - count)] += own
        return (
            covariance if shared is None else covariance + shared[:, :count].T @ shared[:, count:]
        )

    def _kriger(self, patch: int, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        return krige([self.build(patch).surface], xy)


def _first(pieces: Callable[[int], list[Piece]], patch: int) -> Piece:
    return pieces(patch)[0]


def blend(
    layout: Patches,
    evaluate: Callable[[int, FloatArray], tuple[FloatArray, FloatArray]],
    count: int,
    xy: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The means and variances (count, n) that `evaluate` gives patch by patch, blended."""
    total = np.zeros((2, count, len(xy)))
    for patch, rows, weights in layout.cover(xy):
        total[:, :, rows] += weights * np.array(evaluate(patch, xy[rows]))
    return total[0], total[1]
