"""Realisations: maps of settlement that are each as likely as the truth.

The posterior's Gaussian errors are drawn and added up. Each cell's normal score is then carried
through that cell's own distribution, so realisations are as skewed as the band is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from numbers import Integral

import numpy as np

from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.geostat.simulation.conditional import Simulator
from geosettle.settlement.forecasts.fit import Fit, days_of
from geosettle.settlement.forecasts.krigers import kriger, require_map
from geosettle.settlement.forecasts.maps import krige_tiles, masked
from geosettle.settlement.posterior.distribution import Floored, skewed_scores
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.timeline import When

MAX_COUNT = 10_000
MAX_CELLS = 25_000_000
MAX_VALUES = 10_000_000_000
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Realisations:
    """Maps of true settlement, drawn as they are iterated over, and the same on every pass.

    Each is a Float32 array (rows, columns) on `grid`, NaN outside the mask.
    """

    grid: Grid
    time: str
    unit: str | None
    count: int
    seed: int
    _errors: list[Simulator] = field(repr=False)
    _cells: "_Cells" = field(repr=False)
    _threads: int | None = field(repr=False)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[np.ndarray]:
        drawn = (
            chain.from_iterable(one.batches(self.seed, self.count, self._threads))
            for one in self._errors
        )
        for errors in zip(*drawn, strict=True):
            yield self._cells.settlement(sum(errors[1:], errors[0]))


@dataclass(frozen=True)
class _Cells:
    """Each cell's distribution, in Float32. `sd` and `skew` are kept only if it can be skewed."""

    mean: np.ndarray
    sd: np.ndarray | None
    skew: np.ndarray | None

    @classmethod
    def of(cls, model: Estimate, query: Query, grid: Grid, threads: int | None) -> "_Cells":
        floored = Floored.of(model.posterior, [query])
        skewed = len(floored.queries) > 1
        maps = np.empty((4 if skewed else 1, *grid.shape), np.float32)
        for tile, *both in krige_tiles(kriger(model, floored.queries), model.site, grid, threads):
            found = floored.distribution(*both).take(0)
            maps[0, *tile.slices] = found.mean
            if skewed:
                maps[1:, *tile.slices] = np.sqrt(found.variance), *found.skew()
        return cls(maps[0], maps[1], maps[2:]) if skewed else cls(maps[0], None, None)

    def settlement(self, error: np.ndarray) -> np.ndarray:
        """The map in which each cell has the same normal score as in this Gaussian error."""
        found = self.mean + error
        if self.sd is None or self.skew is None:
            return found
        for start in range(0, len(found), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            at = (self.skew[1, rows] > 0) & np.isfinite(found[rows])
            sd = self.sd[rows][at]
            scores = skewed_scores(self.skew[:, rows][:, at], error[rows][at] / sd)
            found[rows][at] = self.mean[rows][at] + sd * scores
        return found


def simulate(
    fit: Fit, grid: Grid, at: When, *, count: int = 100, seed: int = 0, threads: int | None = None
) -> Realisations:
    """Conditional realisations, whose mean, variance and quantiles converge to the forecast's.

    Parameters
    ----------
    fit, grid
        Without a boundary on `grid`, cells far from the plates are NaN.
    at
        One date, day number or ``"final"``.
    count, seed
        With the same seed and grid, a larger count begins with the same maps.
    threads
        By default, all the cores. The maps do not depend on it.
    """
    check_size(grid, count)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number, zero or more, not {seed}.")
    model, site = fit.model, fit.model.site
    require_map(site)
    day, *others = days_of(model, at)
    if others:
        raise InputError("Realisations are drawn for one time. Simulate each time on its own.")
    grid = masked(grid, site)
    with site.solving():
        errors = [
            Simulator(surface, grid, site.frame, factor, threads, stream)
            for stream, (surface, factor) in enumerate(model.posterior.components(Query.at(day)))
        ]
    cells = _Cells.of(model, Query.at(day), grid, threads)
    time = site.timeline.label(day)
    return Realisations(grid, time, site.unit, int(count), int(seed), errors, cells, threads)


def check_size(grid: Grid, count: int) -> None:
    """Refuse a simulation that is past the limits."""
    if not isinstance(count, Integral) or not 1 <= count <= MAX_COUNT:
        raise InputError(f"The count must be a whole number from 1 to {MAX_COUNT:,}, not {count}.")
    cells = grid.width * grid.height
    if cells > MAX_CELLS:
        raise InputError(
            f"A grid of {grid.width:,} × {grid.height:,} cells is too large to simulate: the "
            f"limit is {MAX_CELLS:,} cells. Use cells {math.ceil(math.sqrt(cells / MAX_CELLS))} "
            "times as wide (--cell)."
        )
    if count * cells > MAX_VALUES:
        raise InputError(
            f"Realisations × cells is limited to {MAX_VALUES:,}. Use larger cells, or a count of "
            f"at most {MAX_VALUES // cells:,}."
        )
