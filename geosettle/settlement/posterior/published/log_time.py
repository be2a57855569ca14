"""Secondary compression, S = m0 + m1 log10 t. It is linear, so its posterior is exact anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress, no_progress
from geosettle.errors import InputError
from geosettle.geostat.fields import ParameterFields
from geosettle.geostat.kriging import Surface
from geosettle.geostat.patched_fields import PatchSolver
from geosettle.geostat.patches import PatchedSurface, Patches
from geosettle.settlement.posterior.interface import KINDS, Component, Kriger, with_noise
from geosettle.settlement.posterior.published.curves import CurvePosterior, restored
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site
from geosettle.timeline import FINAL

NO_FINAL = (
    "The log-time model never levels off, so it has no final settlement. Forecast to a date, or "
    "use the auto or asaoka model."
)


def design(days: FloatArray) -> FloatArray:
    """What multiplies m0 and m1 on each day."""
    return np.column_stack([np.ones(len(days)), np.log10(days)])


@dataclass(frozen=True, eq=False)
class LogTimePosterior(CurvePosterior):
    """`start` names day 0, for messages. The fields are solved in the patches of any `layout`."""

    start: str
    layout: Patches | None = None
    kind: ClassVar[str] = "log-time"

    @cached_property
    def solver(self) -> ParameterFields | PatchSolver:
        return self.fields if self.layout is None else PatchSolver.of(self.fields, self.layout)

    def levers(self, queries: Sequence[Query]) -> FloatArray:
        """What multiplies m0 and m1 in each query."""
        if any(FINAL in one.times for one in queries):
            raise InputError(NO_FINAL)
        if any(min(one.times) <= 0 for one in queries):
            raise InputError(f"The log-time model has no value at the start, {self.start}.")
        return np.array([np.array(one.weights) @ design(np.array(one.times)) for one in queries])

    def marginals(self, queries: Sequence[Query], rows: IntArray) -> FloatArray:
        return self.solver.at_sensors(self.levers(queries), rows)

    def at_all_points(
        self, queries: Sequence[Query], count: int, progress: Progress = no_progress
    ) -> FloatArray:
        return self.solver.at_all_sensors(self.levers(queries), progress)

    def fitted(self, rows: IntArray, point: IntArray, day: FloatArray) -> FloatArray:
        return np.sum(design(day) * self.solver.at_sensors(np.eye(2), rows)[0].T[point], axis=1)

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        kriger = self.solver.kriger(self.levers(queries))
        return with_noise(kriger, queries, reading * self.noise_sd**2)

    def ordinary(self, queries: Sequence[Query], variogram: str | None) -> Kriger:
        return self.solver.ordinary(self.levers(queries), variogram)

    def surface(self, query: Query) -> Surface | PatchedSurface:
        return self.solver.surface(self.levers([query])[0])

    def components(self, query: Query) -> list[Component]:
        return [(self.solver.surface(self.levers([query])[0], to_draw=True), None)]

    def state(self) -> dict[str, Any]:
        return super().state() | {"start": self.start, "patch": self.layout and self.layout.sizes}

    @classmethod
    def restore(cls, site: Site, state: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        layout = Patches(site.xy, *state["patch"]) if state.get("patch") else None
        return cls(*restored(site, state, arrays), state["start"], layout)


# Some stored fits name their solver too.
KINDS["log-time in patches"] = LogTimePosterior
