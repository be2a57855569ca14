"""Rough seconds that each phase of a job takes on two cores, for the progress bar's time left.

The bar corrects them by the pace that it sees, so they need only be of the right size.
"""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd

from geosettle._types import Progress
from geosettle.geostat.grid import Grid
from geosettle.io.tables import split_layer
from geosettle.jobs.progress import expect
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.site.site import Site


def expect_reading(progress: Progress, files: tuple[Path, ...]) -> None:
    """Until the readings are known, the size of their files stands for all the work."""
    seconds = 0.3 + 1e-7 * sum(split_layer(file)[0].stat().st_size for file in files)
    expect(progress, "Reading", seconds, 4 + 6 * seconds)


@dataclass(frozen=True)
class Workload:
    """The size of a site."""

    points: int
    readings: int

    @classmethod
    def of(cls, readings: gpd.GeoDataFrame | Stack) -> "Workload":
        if isinstance(readings, Stack):
            return cls(len(readings), len(readings) * len(readings.times))
        return cls(readings["point"].nunique(), len(readings))

    @classmethod
    def of_site(cls, site: Site) -> "Workload":
        return cls(site.count, site.reading_count)

    @property
    def fit(self) -> float:
        return self._sample_fit + 2e-6 * self.readings

    @property
    def report(self) -> float:
        """Its backtest fits part of the site again, and the published model too."""
        return 1.5 + self._sample_fit + self.fit / 4 + self.maps(None, 3)

    def maps(self, grid: Grid | None, times: int) -> float:
        """Of one quantity, as its mean and variance."""
        cells = 0 if grid is None else grid.width * grid.height
        return 0.3 + times * (1e-6 * cells + 1e-4 * self.points)

    @property
    def _sample_fit(self) -> float:
        return 2 + min(3e-4 * self.readings, 10)
