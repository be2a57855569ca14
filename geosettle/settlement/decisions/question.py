"""What is asked of a fit, in days and metres, and the form in which a map answers it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.settlement.decisions.plans import Plan, ground_of
from geosettle.settlement.forecasts.krigers import Kriger, forecaster, kriger
from geosettle.settlement.posterior.distribution import Distribution, Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.timeline import FINAL


@dataclass(frozen=True)
class Question:
    """`days` and `start` count from the start of loading. Residuals count from `start`."""

    model: Estimate
    days: tuple[float, ...]
    start: float
    of: str
    limit: float | None
    confidence: float
    span: float | None
    remove: float | None
    kriging: str
    variogram: str | None
    worked: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What several answers share, and is slow to work out."""

    def __post_init__(self) -> None:
        site, confidence, remove = self.model.site, self.confidence, self.remove
        if self.of not in ("settlement", "residual"):
            raise InputError(f"Decisions are of 'settlement' or 'residual', not {self.of!r}.")
        if not 0.5 <= confidence < 1:
            raise InputError(f"The confidence must be from 0.5 to under 1, not {confidence:g}.")
        if self.limit is not None and not math.isfinite(self.limit):
            raise InputError(f"The limit must be a finite number, not {self.limit:g}.")
        if self.span is not None and not 0.1 <= self.span < math.inf:
            raise InputError(f"The span must be 0.1 m or more, not {self.span:g}.")
        if remove is not None and not 0 <= remove < math.inf:
            raise InputError(f"The height to remove must be zero or more, not {remove:g}.")
        if remove and self.start < site.last:
            last = site.timeline.describe(site.last)
            raise InputError(f"Fill cannot come off before the last survey, {last}: see --from.")

    @cached_property
    def plan(self) -> Plan:
        """The fit's own fill, with what is to come off it."""
        ground = ground_of(self.model)
        highest = max(level.rising(ground.soils.last).height[-1] for level in ground.levels)
        if (self.remove or 0) > highest * (1 + 1e-6):
            raise InputError(
                f"There is at most {highest:g} of fill, so {self.remove:g} cannot come off. "
                "Give --remove in the unit of the fill's heights."
            )
        return Plan(ground, ground.levels, self.remove or 0.0)

    @property
    def unit(self) -> str:
        return self.model.site.unit or ""

    @property
    def subject(self) -> str:
        """What `queries` describe, for a title."""
        since = self.model.site.timeline.describe(self.start)
        return "settlement" if self.of == "settlement" else f"settlement after {since}"

    @property
    def settlements(self) -> list[Query]:
        return [Query.at(day) for day in self.days]

    @property
    def residuals(self) -> list[Query]:
        """The settlement from `start` to each day, which is none for an earlier day."""
        if max(self.days) <= self.start:
            start = self.model.site.timeline.describe(self.start)
            raise InputError(
                f"Residual settlement counts from {start}, and no time to forecast is later. "
                "Give a later --at, or an earlier --from."
            )
        return [Query.at(day) - Query.at(min(day, self.start)) for day in self.days]

    @property
    def queries(self) -> list[Query]:
        """The settlement or the residual at each day, as `of` says."""
        return self.settlements if self.of == "settlement" else self.residuals

    def kriger(self, queries: Iterable[Query]) -> Kriger:
        return kriger(self.model, queries, self.kriging, self.variogram)

    def floored(self, queries: Iterable[Query]) -> Floored:
        return Floored.of(self.model.posterior, list(queries))

    def forecaster(self, queries: Iterable[Query]) -> Callable[[FloatArray], Distribution]:
        return forecaster(self.model, list(queries), self.kriging, self.variogram)

    def stated(self, setting: str, user: str) -> float:
        """The limit or the span, which `user` needs."""
        if (value := getattr(self, setting)) is None:
            raise InputError(f"The {user} map needs a {setting}.")
        return value

    def amount(self, value: float) -> str:
        return f"{value:g} {self.unit}".strip()

    @property
    def times(self) -> np.ndarray:
        """The `days` as a column (days, 1) of a layer, which is of text if one is final."""
        timeline = self.model.site.timeline
        written = timeline.label if FINAL in self.days else timeline.time
        return pd.Series([written(day) for day in self.days]).to_numpy()[:, None]

    def table(self, places: gpd.GeoDataFrame, columns: dict[str, Any]) -> gpd.GeoDataFrame:
        """`places` for each day in turn, with columns that broadcast to (days, places)."""
        shape = len(self.days), len(places)
        clashing = {name: f"{name}_input" for name in places if str(name).lower() in columns}
        table = places.rename(columns=clashing).iloc[np.tile(np.arange(shape[1]), shape[0])]
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
        return table.reset_index(drop=True).assign(**flat)


@dataclass(frozen=True)
class Legend:
    """A raster's name, a phrase for what it shows, its unit and its colour ramp."""

    name: str
    title: str
    unit: str
    ramp: str = "amount"

    @classmethod
    def of_variance(cls, name: str, what: str, unit: str) -> "Legend":
        return cls(f"{name}_variance", f"Variance of {what}", unit and f"{unit}²", "uncertainty")


@dataclass(frozen=True)
class MapRecipe:
    """`kriger` works on a tile, in any process, and `finish` makes an array for each legend.

    By default the legends are of the mean and, if there is a second, of the variance.
    """

    legends: tuple[Legend, ...]
    kriger: Kriger
    finish: Callable[[FloatArray, FloatArray], Sequence[FloatArray]] = lambda *both: both
