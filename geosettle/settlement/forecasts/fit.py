"""A fit to a site's readings, and the forecasts that it gives."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle._types import Progress, no_progress
from geosettle.errors import ForecastWarning, InputError
from geosettle.geostat.grid import Grid
from geosettle.notices import Notice
from geosettle.settlement.forecasts.krigers import forecaster, kriger, require_map
from geosettle.settlement.forecasts.maps import Maps, krige_grid, masked, require_memory
from geosettle.settlement.forecasts.merging import MOST_READINGS_LISTED, merge
from geosettle.settlement.forecasts.summary import summarise
from geosettle.settlement.forecasts.surveys import departures
from geosettle.settlement.models.carrying_on import carried_on
from geosettle.settlement.models.catalogue import MODELS
from geosettle.settlement.posterior.distribution import Distribution, Floored
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.stack import Stack, sample_rows
from geosettle.settlement.site.options import PARAMETERS, Options, one_of
from geosettle.settlement.site.site import MOST_EXACT, Site
from geosettle.settlement.site.sources import cells
from geosettle.settlement.site.stacked import site_of
from geosettle.timeline import FINAL, When

MAX_TIMES = 500
_MOST_FORECASTS = 20_000_000
_RESULTS = ("time", "mean", "variance", "lower", "upper")


def fit(
    readings: gpd.GeoDataFrame | Stack, *, progress: Progress = no_progress, **options: Any
) -> "Fit":
    """Fit a model of settlement in space and time. The readings choose what is not stated.

    Parameters
    ----------
    readings
        Points with a CRS and the columns `point`, `time` (dates or day numbers), `settlement`
        (positive downward; NaN where missing) and, optionally, `fill` and `accuracy`. Or a stack
        from `read_stack`.
    model
        "auto"; that restricted to "consolidation", to "regional" or to one curve ("hyperbolic",
        "exponential", "power" or "linear"); or the published "log-time" or "asaoka".
    start, since, until
        The start of loading, and the first and last times whose readings are used.
    priors
        For log-time and asaoka: ``{"m1": (mean, sd)}``.
    correlation_length, noise_sd
        In metres, and in the readings' unit.
    covariance, trend
        "exponential", "matern-3/2" or "matern-5/2"; "constant", "linear" or "quadratic".
    forgetting
        The forgetting factor, or "auto".
    blunders
        "flag" (the default) leaves blunders out of the fit and marks them; "keep" does not look.
    seasonal
        Whether to fit a yearly wave. By default, only where the readings show one.
    step
        For asaoka, the days between resampled readings.
    approximation
        The spatial solver, "exact" or "local" (in patches). By default, local on a large site.
    loads
        A table with the columns `time` and `fill`, and `point` or polygons if it varies.
    driver
        A table with the columns `time` and `value`, such as a head or a pumping rate, that the
        settlement follows. It may run on into the future.
    covariates
        Rasters from `read_covariate`, which enter the trend.
    progress
        Called with a stage's name, the steps done and the steps in all.
    """
    stated = Options(**options)
    one_of("model", stated.model, list(MODELS))
    return Fit(estimate(site_of(readings, stated), progress, None))


def estimate(site: Site, progress: Progress, held: Estimate | None) -> Estimate:
    """By the site's own model, with the hyperparameters of any `held` estimate."""
    if site.options.approximation == "exact" and site.count > MOST_EXACT:
        raise InputError(
            f"The exact solver takes {MOST_EXACT:,} points, and there are {site.count:,}."
        )
    with site.solving():
        return MODELS[site.options.model](site, progress, held)


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """An immutable fit, made by `geosettle.fit` or `geosettle.load_fit`.

    Forecasts describe true settlement, without survey noise. `at` is a date, a day number or
    ``"final"``, or a list of them. `model` is for the package's own use, and may change.
    """

    model: Estimate
    _departures: gpd.GeoDataFrame | None = field(default=None)

    def __repr__(self) -> str:
        summary = self.summary
        return "<Fit {model}: {points:,} plates, {readings:,} readings>".format(**summary)

    @property
    def summary(self) -> dict[str, Any]:
        """What was used and chosen, and any warnings, as in ``summary.json``."""
        return summarise(self.model)

    @property
    def readings(self) -> gpd.GeoDataFrame:
        """The readings in use, with `fitted`, `blunder`, `step` and `offset`.

        `fitted` counts from the same level as the reading, and is the true settlement plus
        `offset`, which is not zero for a plate that was zeroed late or after a step. Above
        a million readings, only those of the sample of points are given.
        """
        site = self.model.site
        few = site.reading_count <= MOST_READINGS_LISTED
        with site.solving():
            table = self.model.readings_of((np.arange if few else sample_rows)(site.count))
        leading = ["point", "time", "settlement", "fitted", "blunder"]
        return table[leading + [name for name in table if name not in leading]]

    @property
    def departures(self) -> gpd.GeoDataFrame | None:
        """After `update`: the new readings against the earlier forecast, with `z` and `departs`."""
        return None if self._departures is None else self._departures.copy()

    def predict_plates(
        self,
        at: When | Sequence[When],
        *,
        counted_from: When | None = None,
        reading: bool = False,
        progress: Progress = no_progress,
    ) -> gpd.GeoDataFrame:
        """A row for each plate and time, with `mean`, `variance` and the 90% band.

        With `counted_from`, it is of the change since that time. With `reading`, it is of what a
        survey would read: with the plate's zero and its noise.
        """
        model, site, days = self.model, self.model.site, days_of(self.model, at)
        _check_forecasts(site, len(days))
        floored = Floored.of(model.posterior, _queries(model, days, counted_from))
        with site.solving():
            if reading:
                both = model.posterior.at_points(floored.queries, np.arange(site.count), True)
            else:
                both = model.posterior.at_all_points(floored.queries, site.count, progress)
        own = ~cells(site)
        points = site.all_points()[own].reset_index(drop=True)
        return self._table(points, days, floored.distribution(*both[:, :, own]))

    def predict(
        self,
        sites: gpd.GeoDataFrame,
        at: When | Sequence[When],
        *,
        counted_from: When | None = None,
        reading: bool = False,
        kriging: str = "simple",
        variogram: str | None = None,
    ) -> gpd.GeoDataFrame:
        """The columns of `sites`, then `time`, `mean`, `variance`, `lower` and `upper`.

        With `counted_from`, it is of the change since that time, and with `reading`, of what a
        mark there would show, noise included. `kriging` is "simple", or "ordinary" for PyKrige,
        with the fitted covariance or with the PyKrige `variogram` model that is named.
        """
        model, days = self.model, days_of(self.model, at)
        sites = gpd.GeoDataFrame(geometry=sites) if isinstance(sites, gpd.GeoSeries) else sites
        xy = model.site.frame.locate(sites, "sites")
        queries = _queries(model, days, counted_from)
        found = forecaster(model, queries, kriging, variogram, reading=reading)(xy)
        if np.isnan(found.mean).any():
            row = np.argmax(np.isnan(found.mean[0])) + 1
            raise InputError(f"Row {row} of the sites lies where a covariate has no value.")
        return self._table(sites, days, found)

    def predict_grid(
        self,
        grid: Grid,
        at: When | Sequence[When],
        *,
        kriging: str = "simple",
        variogram: str | None = None,
        threads: int | None = None,
    ) -> Maps:
        """Maps in memory. Without a boundary on `grid`, cells far from the plates are NaN."""
        model, site, days = self.model, self.model.site, days_of(self.model, at)
        require_map(site)
        require_memory(grid, len(days))
        evaluate, grid = kriger(model, map(Query.at, days), kriging, variogram), masked(grid, site)
        maps = krige_grid(evaluate, site, grid, threads)
        mean, variance = maps if np.ndim(at) else maps[:, 0]  # type: ignore[arg-type]
        return Maps(grid, tuple(map(site.timeline.label, days)), site.unit, mean, variance)

    def update(
        self,
        new_readings: gpd.GeoDataFrame | Stack,
        *,
        hold: bool = False,
        progress: Progress = no_progress,
        **options: Any,
    ) -> "Fit":
        """A fit to these readings as well, with `departures` from this one's forecast.

        With `hold`, the hyperparameters stay as they are. `options` replace this fit's own.
        """
        model = self.model
        stated: dict[str, Any] = vars(model.site.options) | options
        stated |= {
            "start": options.get("start", model.site.timeline.start),
            "until": options.get("until"),
        }
        if hold and set(options) - {"loads"}:
            raise InputError("A fit that is held can take new loads, but no other new option.")
        one_of("model", stated["model"], list(MODELS))
        readings, new = merge(model.site, new_readings)
        held = model if hold and (model.hyperparameters or not model.outdated) else None
        site = site_of(readings, Options(**stated))
        with site.solving():
            found = None if options else carried_on(model, site, progress, hold)
        found = found or estimate(site, progress, held)
        return Fit(succeeding(model, found, hold), departures(model, new))

    def _table(
        self, places: gpd.GeoDataFrame, days: list[float], found: Distribution
    ) -> gpd.GeoDataFrame:
        timeline = self.model.site.timeline
        times = [timeline.label(day) if FINAL in days else timeline.time(day) for day in days]
        clashing = {name: f"{name}_input" for name in places if str(name).lower() in _RESULTS}
        table = places.rename(columns=clashing).iloc[np.tile(np.arange(len(places)), len(days))]
        return (table if len(days) == 1 else table.reset_index(drop=True)).assign(
            time=pd.Series(times).repeat(len(places)).to_numpy(),
            **{name: values.ravel() for name, values in found.band().items()},
        )


def succeeding(earlier: Estimate, later: Estimate, hold: bool = False) -> Estimate:
    """The `later` estimate, with a warning if the `earlier` came from another estimator."""
    if not earlier.outdated or earlier.site.options.model in PARAMETERS:
        return later
    text = (
        "The earlier result was made by an earlier release. All the readings were fitted again "
        f"with today's estimator{', and nothing was held' * hold}, so the forecast may differ "
        "by more than what is new explains."
    )
    return replace(later, notices=(*later.notices, Notice("refitted", "warning", text)))


def _queries(model: Estimate, days: list[float], counted_from: When | None) -> list[Query]:
    if counted_from is None:
        return [*map(Query.at, days)]
    if (start := model.site.timeline.day(counted_from)) == FINAL:
        raise InputError("Settlement is counted from a date or a day number, not from 'final'.")
    return [Query.at(day) - Query.at(start) for day in days]


def _check_forecasts(site: Site, times: int) -> None:
    """Refuse more forecasts than a table can hold."""
    if times * site.count > _MOST_FORECASTS:
        raise InputError(
            f"Points × times to forecast is limited to {_MOST_FORECASTS:,}. "
            f"Ask for at most {_MOST_FORECASTS // site.count} times in one run."
        )


def days_of(model: Estimate, at: When | Sequence[When]) -> list[float]:
    """Days from the start. Warns if the final settlement is asked for and cannot be told."""
    times = list(at) if np.ndim(at) else [at]  # type: ignore[arg-type]
    if not 0 < len(times) <= MAX_TIMES:
        raise InputError(f"Give from 1 to {MAX_TIMES} times to forecast, not {len(times)}.")
    days = [model.site.timeline.day(time) for time in times]  # type: ignore[arg-type]
    if FINAL in days:
        for message in model.final_warnings():
            warnings.warn(message, ForecastWarning, stacklevel=3)
    return days
