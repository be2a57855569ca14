"""The consolidation and log-time models on a stack. The sample fixed the curves and variances."""

from functools import cached_property
from typing import Any

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.groups import Outskirts
from geosettle.geostat.patches import Patches
from geosettle.settlement.legacy.consolidation.model import Consolidation
from geosettle.settlement.legacy.large.local import LocalPosterior, SiteTrend
from geosettle.settlement.legacy.large.points import (
    BLUNDER,
    Block,
    ConsolidationLaw,
    LogTimeLaw,
    Points,
)
from geosettle.settlement.legacy.model import EVERY, Arrays, InPatches, State
from geosettle.settlement.legacy.published import LogTime
from geosettle.settlement.legacy.site.sample import Sample
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.faults import Faults


class Large(InPatches):
    """Format 1 has larger patches with no groups around them, and takes its trend as known."""

    def __init__(self, sample: Sample, state: State, arrays: Arrays, faults: Faults) -> None:
        super().__init__(sample, state["spatial"], faults)
        site = sample.site
        law: LogTimeLaw | ConsolidationLaw
        for name, rows in state["sample_faults"].items():
            getattr(faults, name)[rows] = True
        if site.options.model == "log-time":
            law = LogTimeLaw(LogTime(sample, state, arrays, faults))
        else:
            stands_for = site.count / len(sample.xy) if "patch" in state else 1
            law = ConsolidationLaw(Consolidation(sample, state, arrays, faults), stands_for)
        self.points, self.base = Points(law, site, arrays), law.model
        if "patch" in state:
            self.layout = Patches(site.xy, *state["patch"])
            self._statistics = arrays["statistics"]
            self.site_trend = SiteTrend(**{k: np.array(v) for k, v in state["trend"].items()})
        else:
            self.layout, known = _BoxPatches(site.xy), np.array(state["trend"])
            self.site_trend = SiteTrend(known, known, np.zeros((len(known), len(known))))

    def at_plates(self, query: Query) -> Gaussian:
        return self.base.at_plates(query)

    def at_readings(
        self, days: list[float], rows: IntArray, noise: FloatArray, true: FloatArray
    ) -> FloatArray:
        both = np.array(self.kriger([*map(Query.at, days)])(self.layout.xy[rows]))
        if len(moved := np.unique((self.points.marks[rows] > BLUNDER).nonzero()[0])):
            block = Block(self.points, rows[moved])
            series = block.series
            residual = series.value - block.fitted()[series.plate, block.column]
            both[0][:, moved] += series.offsets(residual, np.ones(len(series)))[series.last]
        both[1] += (1 + self.base.zeroed) * noise.sum()
        return both

    def local(self, queries: list[Query], rows: Any = EVERY) -> LocalPosterior:
        return LocalPosterior(self.points, self.site_trend, self.layout, self._outskirts, queries)

    @cached_property
    def _outskirts(self) -> Outskirts | None:
        def reduced(rows: IntArray) -> tuple[FloatArray, FloatArray]:
            trend = self.trend(self.layout.xy[rows]) @ self.site_trend.prior
            both = self._statistics[rows].astype(np.float64)
            root, expected = both[..., :-1], self.points.law.means + trend
            return root, both[..., -1] - (root @ expected[..., None])[..., 0]

        return None if isinstance(self.layout, _BoxPatches) else Outskirts(self.layout, reduced)


class _BoxPatches(Patches):
    """Patches of the points nearest to the box around each core, blended over even strips."""

    _widening = 0.0

    def __init__(self, xy: FloatArray) -> None:
        size = int(np.clip(min(240 * np.sqrt(30_000 / len(xy)), len(xy) / 4), 240, 720))
        super().__init__(xy, size, size // 3)

    def members(self, patch: int) -> IntArray:
        core = self.cores[patch]
        low, high = self.xy[core].min(axis=0), self.xy[core].max(axis=0)
        near = self._tree.query((low + high) / 2, k=min(3 * self.size, len(self.xy)))[1]
        near = np.setdiff1d(near, core, assume_unique=True)
        gap = np.linalg.norm(self.xy[near] - np.clip(self.xy[near], low, high), axis=1)
        return np.append(core, near[np.argsort(gap, kind="stable")[: self.size - len(core)]])
