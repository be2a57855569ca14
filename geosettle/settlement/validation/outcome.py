"""What a validation found."""

from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.constants import BAND
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.site.site import Site

BACKTEST, LEFT_OUT, WORST = "backtest", "leave-one-out", "backtest of the worst"
MAP = "map"
LISTED_ONLY = ", at the points compared"
"""Ends the name of the chosen model's scores on the points that the other methods forecast."""


@dataclass(frozen=True)
class Validation:
    """Scores by method, the chosen model's first, for the backtest and for plates left out.

    `forecasts` has a row for each `test`, `method` and later reading, with the forecast's `mean`,
    `variance`, `lower` and `upper`, which include the survey noise, and the reading's `z`. Of a
    large site it lists only some of the points that are scored. `fit` is the fit up to the
    cut-off, and `points` has every plate's own `readings`, `rmse`, `bias` and `coverage`. `map`
    sets the map of all the readings beside ordinary kriging, at points that were left out.
    """

    fit: Fit
    until: str | float
    backtest: dict[str, Scores]
    leave_one_out: dict[str, Scores]
    forecasts: gpd.GeoDataFrame
    notes: tuple[str, ...]
    points: gpd.GeoDataFrame | None = None
    map: dict[str, Scores] = field(default_factory=dict)

    @property
    def tests(self) -> dict[str, dict[str, Scores]]:
        """The scores of each test that was run."""
        every = {BACKTEST: self.backtest, LEFT_OUT: self.leave_one_out, MAP: self.map}
        return {test: scores for test, scores in every.items() if scores}


def scores_of(forecasts: gpd.GeoDataFrame, test: str) -> dict[str, Scores]:
    """Of each method in one test."""
    return {
        str(method): Scores.of(
            rows["settlement"].to_numpy(),
            rows["mean"].to_numpy(),
            None if rows["variance"].isna().any() else rows["variance"].to_numpy(),
            rows["z"].to_numpy(),
        )
        for method, rows in forecasts[forecasts["test"] == test].groupby("method", sort=False)
    }


def scores_by_point(
    site: Site, rows: IntArray, error: FloatArray, z: FloatArray
) -> gpd.GeoDataFrame:
    """From each scored reading's row among the site's points. The index is those rows."""
    counts = np.bincount(rows, minlength=site.count)
    scored = np.flatnonzero(counts)
    square, bias, coverage = (
        np.bincount(rows, values)[scored] / counts[scored]
        for values in (error**2, error, np.abs(z) <= BAND)
    )
    points = site.points(scored).set_index(scored)
    return points.assign(
        readings=counts[scored], rmse=np.sqrt(square), bias=bias, coverage=coverage
    )
