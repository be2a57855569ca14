"""Readings as a matrix of points by times: how InSAR comes, and far smaller than a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.frame import transform
from geosettle.geostat.squares import even_rows
from geosettle.settlement.readings.spool import fetch, spool, steps

MAX_VALUES = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Stack:
    """Many points read at the same times. `geosettle.read_stack` makes one for `geosettle.fit`.

    `values` (points, times) is Float32 settlement, NaN where a reading is missing. If it is
    large, a temporary file holds it. `xy` is in `crs`, `times` ascend, and `attrs` is as for a
    table of readings.
    """

    names: np.ndarray
    xy: FloatArray
    crs: CRS
    times: pd.Series
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, table: gpd.GeoDataFrame) -> "Stack":
        """From tidy readings. Those of one point at one time are averaged."""
        table = table.dropna(subset="settlement")
        point, names = pd.factorize(table["point"], sort=True)
        time, times = pd.factorize(table["time"], sort=True)
        check_size(len(names), len(times))
        cells = table["settlement"].groupby(point * len(times) + time).mean()

        def block(rows: slice) -> np.ndarray:
            first, count = rows.start * len(times), (rows.stop - rows.start) * len(times)
            return cells.loc[first : first + count].reindex(range(first, first + count)).to_numpy()

        values = spool(map(block, steps(len(names), len(times))), len(times))
        xy = shapely.get_coordinates(table.geometry.values[np.unique(point, return_index=True)[1]])
        return cls(np.asarray(names, object), xy, table.crs, pd.Series(times), values, table.attrs)

    @cached_property
    def _geometry(self) -> np.ndarray:
        """One shape for each point, which all the layers share: a million take 250 MB."""
        return shapely.points(self.xy)

    def points(self, rows: IntArray | slice = slice(None)) -> gpd.GeoDataFrame:
        """A row for each of some points."""
        every = isinstance(rows, slice) and rows == slice(None)
        geometry = self._geometry.copy() if every else shapely.points(self.xy[rows])
        return gpd.GeoDataFrame({"point": self.names[rows]}, geometry=geometry, crs=self.crs)

    def table(
        self, rows: IntArray | slice = slice(None), columns: slice = slice(None)
    ) -> gpd.GeoDataFrame:
        """The readings of some points on some dates, a row each."""
        values = fetch(self.values, rows, columns)
        point, time = np.nonzero(np.isfinite(values))
        table = self.points(rows).iloc[point].reset_index(drop=True)
        table.insert(1, "time", self.times.to_numpy()[columns][time])
        table.insert(2, "settlement", as_typed(values[point, time]))
        table.attrs = dict(self.attrs)
        return table

    def take(self, rows: IntArray) -> "Stack":
        """Some of the points."""
        width = self.values.shape[1]
        # Scattered rows each map many pages, so fewer of them are fetched at a time.
        blocks = (fetch(self.values, rows[part]) for part in steps(len(rows), 8 * width))
        return replace(self, names=self.names[rows], xy=self.xy[rows], values=spool(blocks, width))


Admit = Callable[[Stack, IntArray, np.ndarray, np.ndarray], np.ndarray]
"""Checks a later stack's values at some points against the earlier ones, and gives them back."""


class Overlay:
    """Stacks laid over each other, on all their points and times. A name stands for one point.

    For each row of the stacks in turn, `number` is its point among the sorted `names`, and `stated`
    its position in the first stack's CRS. `first` is each point's first such row.
    """

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self.stacks, self.crs = stacks, stacks[0].crs
        self.number, self.names = pd.factorize(np.concatenate([s.names for s in stacks]), sort=True)
        self.first = np.unique(self.number, return_index=True)[1]
        self.stated = np.concatenate([transform(s.xy, s.crs, self.crs) for s in stacks])
        self.xy = self.stated[self.first]
        self.times = np.unique(np.concatenate([s.times.to_numpy() for s in stacks]))
        check_size(len(self.names), len(self.times))

    def joined(self, admit: Admit, attrs: dict[str, Any]) -> Stack:
        """One stack, in which an earlier stack's reading stands before a later one's."""
        numbers = np.split(self.number, np.cumsum([len(stack) for stack in self.stacks])[:-1])

        def block(part: slice) -> np.ndarray:
            values = np.full((part.stop - part.start, len(self.times)), np.nan, np.float32)
            for place, (stack, own) in enumerate(zip(self.stacks, numbers, strict=True)):
                inside = np.flatnonzero((own >= part.start) & (own < part.stop))
                columns = np.searchsorted(self.times, stack.times.to_numpy())
                cells = np.ix_(own[inside] - part.start, columns)
                new = fetch(stack.values, inside, slice(len(columns)))
                if place:
                    old = values[cells]
                    new = np.where(np.isnan(old), admit(stack, own[inside], old, new), old)
                values[cells] = new
            return values

        values = spool(map(block, steps(len(self.names), len(self.times))), len(self.times))
        names = np.asarray(self.names, object)
        return Stack(names, self.xy, self.crs, pd.Series(self.times), values, attrs)


def sample_rows(points: int) -> IntArray:
    """An even sample."""
    return even_rows(points, 253)


def outline_of(readings: gpd.GeoDataFrame | Stack) -> gpd.GeoDataFrame:
    """Enough readings to show where and when: of a stack, its outermost points and a sample."""
    if not isinstance(readings, Stack):
        return readings
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    outermost = [np.argmax(readings.xy @ [np.cos(angle), np.sin(angle)]) for angle in angles]
    return readings.table(np.union1d(outermost, sample_rows(len(readings))))


def check_size(points: int, times: int) -> None:
    """Refuse a stack past the limit."""
    if points * times > MAX_VALUES:
        raise InputError(
            f"{points:,} points × {times:,} times is over the limit of {MAX_VALUES:,} values. "
            "Split the area, and map each part."
        )


def as_typed(values: np.ndarray) -> FloatArray:
    """Float32 values as the seven-digit decimals that they stand for: 0.1, not 0.100000001."""
    wide = values.astype(np.float64)
    power = 10.0 ** (6 - np.floor(np.log10(np.abs(wide) + (wide == 0))))
    return np.round(wide * power) / power
