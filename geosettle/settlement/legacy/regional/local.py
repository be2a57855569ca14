"""The regional model on a stack: every point is filtered, and each place kriged from those near."""

from dataclasses import replace
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.kriging import Drift, Network
from geosettle.geostat.ordinary import OrdinarySurface, krige_each
from geosettle.geostat.parallel.threads import threaded_map
from geosettle.geostat.patches import Patches, Piece
from geosettle.geostat.trend import Trend
from geosettle.settlement.legacy.model import EVERY, Arrays, InPatches, State
from geosettle.settlement.legacy.regional.model import Regional
from geosettle.settlement.legacy.regional.points import Joint, Moments
from geosettle.settlement.legacy.site.sample import Sample
from geosettle.settlement.legacy.site.series import Series, starts_late
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.spool import fetch
from geosettle.settlement.site.faults import Faults

_SILL_PATCHES = 60


class LocalRegional(InPatches, Regional):
    def __init__(self, sample: Sample, state: State, arrays: Arrays, faults: Faults) -> None:
        super().__init__(sample, state, arrays, faults)
        self.layout = Patches(sample.site.xy, *state.get("patch", (88, 52)))
        self.whole: Any = sample.site

    def local(self, queries: list[Query], rows: Any = EVERY) -> "_Field":
        if len(patches := np.unique(self.layout.home[rows, 0])) == len(self.layout.cores):
            return _Field(self, queries, EVERY)
        members = map(self.layout.members, {*patches.tolist(), *self.layout.evenly(_SILL_PATCHES)})
        return _Field(self, queries, np.unique(np.concatenate([*members])))

    def _filtered(self, queries: list[Query], rows: Any, reading: bool) -> Moments:
        whole, (days, curve) = self.whole, self.law.curve
        curve, regular = curve - np.interp(whole.days[0], days, curve), whole.days[whole.columns]

        def chunk(some: IntArray) -> Moments:
            values = fetch(whole.stack.values, some)
            first = np.isfinite(values).argmax(axis=1)
            late = starts_late(days, curve, whole.days[first], values[np.arange(len(some)), first])
            point, column = np.nonzero(np.isfinite(values := values[:, whole.columns]))
            value = values[point, column].astype(np.float64)
            series = Series(point, regular[column], value, late[point].astype(np.intp))
            return self.of_series(series.shifted(self.shifts), some, queries, reading, regular)

        rows = np.arange(len(self.ratio))[rows]
        size = max(600_000 // (len(whole.days) + 12 * len(queries)), 1000)
        chunks = np.array_split(rows, -(-len(rows) // size))
        return Moments(*np.concatenate([*threaded_map(chunk, chunks)], axis=-1))


class _Field:
    """Some queries at some `rows`, about the site's trend. Each patch has a mean of its own too."""

    def __init__(self, model: LocalRegional, queries: list[Query], rows: Any) -> None:
        self.layout, self.trend, self.scale = model.layout, model.trend, model.scale
        self.correlation, self.sharing = model.network.correlation, model.sharing
        self.ratio, self.rows = model.ratio, np.arange(len(model.ratio))[rows]
        moments, terms = model.moments(queries, rows), self.trend(self.layout.xy[rows])
        self.slopes: Any = np.linalg.lstsq(terms, moments.mean.T)[0].T
        self.moments = moments._replace(mean=moments.mean - self.slopes @ terms.T)
        found = []
        for joint, some, size in map(self._joint, self.layout.evenly(_SILL_PATCHES)):
            sills = joint.sills(some)
            found.append(np.array([sills, joint.map_sills(some, sills)]) / size)
        self.sills, self.map_sills = np.mean(found, axis=0)

    def at_core(self, patch: int) -> FloatArray:
        joint, moments, size = self._joint(patch)
        both = joint.marginals(moments, self.sills * size)
        both[0] += self.slopes @ self.trend(joint.network.xy).T
        return both[..., : len(self.layout.cores[patch])]

    def pieces(self, patch: int) -> list[Piece]:
        joint, moments, size = self._joint(patch)
        network, pieces = replace(joint.network, zones=self.trend), []
        for row, sill in enumerate(self.map_sills):
            even = self.scale.evened(network.xy, self._known(joint, moments, row, size))
            surface = network.universal(even, sill, Drift(self.slopes[row], 0))
            errors = network.carried(joint.shared(moments, row) / self.scale(network.xy)[:, None])
            pieces.append(Piece(surface, np.pad(errors, ((0, self.trend.size), (0, 0))).T))
        return pieces

    def ordinary(self, variogram: str | None, patch: int, xy: FloatArray) -> Any:
        (joint, moments, _), surfaces = self._joint(patch), []
        for row, sill in enumerate(self.map_sills):
            known, places = self._known(joint, moments, row, 1.0), joint.network.xy
            surfaces.append(OrdinarySurface.of(places, known, self.correlation, sill, variogram))
        return krige_each(surfaces, xy)

    def _known(self, joint: Joint, moments: Moments, row: int, size: float) -> Gaussian:
        known = joint.known(moments, row, self.sills[row] * size)
        return replace(known, mean=known.mean + self.trend(joint.network.xy) @ self.slopes[row])

    def _joint(self, patch: int) -> tuple[Joint, Moments, float]:
        """A patch's points, their moments, and their mean squared local scale."""
        xy = self.layout.xy[members := self.layout.members(patch)]
        network = Network(xy, self.correlation, Trend.of(xy, 0))
        moments = self.moments.take(np.searchsorted(self.rows, members))
        size = float(np.mean(self.scale(xy) ** 2))
        return Joint(network, self.ratio[members], self.sharing), moments, size
