"""The public face of the decision maps and layers."""

import warnings
from collections.abc import Iterator, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray, Progress, no_progress
from geosettle.errors import ForecastWarning, InputError
from geosettle.geostat.grid import Grid, Tile
from geosettle.notices import caution
from geosettle.settlement.decisions import lines, placement
from geosettle.settlement.decisions.polygons import feature_names, polygon_statistics
from geosettle.settlement.decisions.question import Legend, MapRecipe, Question
from geosettle.settlement.decisions.recipes import recipes
from geosettle.settlement.decisions.release import own_release_days
from geosettle.settlement.decisions.scenarios import compare_scenarios
from geosettle.settlement.forecasts.fit import Fit, days_of
from geosettle.settlement.forecasts.krigers import FAR, require_map
from geosettle.settlement.forecasts.maps import krige_tiles, masked, require_memory
from geosettle.timeline import FINAL, When


class DecisionMaps(dict[str, FloatArray]):
    """Arrays by name, NaN outside the mask, shaped as those of `Maps` are.

    `legends` gives each one's `title` and `unit`.
    """

    def __init__(self, grid: Grid, times: tuple[str, ...]) -> None:
        self.grid, self.times, self.legends = grid, times, dict[str, Legend]()


class Decisions:
    """Maps and layers that answer an engineer's questions of a fit.

    Parameters
    ----------
    fit
        From `geosettle.fit` or `geosettle.load_fit`.
    at
        A date, a day number or ``"final"``, or a list of them.
    of
        "settlement" or "residual": what exceedance, distortion and the layers describe.
    counted_from
        Residual settlement counts from then to each of `at`. By default, from the last survey.
    limit
        For exceedance, release and polygons, in the readings' unit.
    confidence
        For lower, upper, release and distortion.
    span
        For distortion, in metres.
    remove
        For release: the height of fill that comes off on that day, in the unit of its heights.
    kriging, variogram
        As for `Fit.predict`. Whatever needs covariances between places uses simple kriging.
    """

    def __init__(
        self,
        fit: Fit,
        at: When | Sequence[When],
        *,
        of: str = "settlement",
        counted_from: When | None = None,
        limit: float | None = None,
        confidence: float = 0.9,
        span: float | None = None,
        remove: float | None = None,
        kriging: str = "simple",
        variogram: str | None = None,
    ) -> None:
        self._site = site = fit.model.site
        require_map(site)
        start = site.last if counted_from is None else site.timeline.day(counted_from)
        if start == FINAL:
            raise InputError("Residual settlement counts from a date or a day, not from 'final'.")
        self._counted_from, days = counted_from, tuple(days_of(fit.model, at))
        self._single = not np.ndim(at)  # type: ignore[arg-type]
        self.question = Question(
            fit.model, days, float(start), of, limit, confidence, span, remove, kriging, variogram
        )

    def maps(
        self, grid: Grid, names: str | Sequence[str], *, threads: int | None = None
    ) -> DecisionMaps:
        """The maps that ``--map`` would write, each with its companions, in memory."""
        names, days = [names] if isinstance(names, str) else names, self.question.days
        require_memory(grid, len(names) * len(days))
        maps = DecisionMaps(masked(grid, self._site), tuple(map(self._site.timeline.label, days)))
        shape = grid.shape if self._single else (len(days), *grid.shape)
        for legends, tiles in self.stream(maps.grid, names, no_progress, threads):
            maps.legends |= {legend.name: legend for legend in legends}
            maps |= {legend.name: np.empty(shape) for legend in legends}
            for tile, values in tiles:
                for name, block in values.items():
                    maps[name][..., *tile.slices] = block
        return maps

    def contours(
        self, grid: Grid, interval: float, *, threads: int | None = None
    ) -> gpd.GeoDataFrame:
        """Lines of the mean, with `time` and `level`."""
        found = lines.contours(self.question, masked(grid, self._site), interval, threads)
        if found.empty:
            text = f"There are no contours: the map passes no multiple of {interval:g}."
            caution("no-contours", text, option="--contours")
        return found

    def profile(self, along: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Stations along lines, with `line`, `chainage` in metres, and the forecast there."""
        return lines.profile(self.question, *self._placed(along, "lines", 1))

    def polygons(
        self,
        polygons: gpd.GeoDataFrame,
        *,
        release: bool | None = None,
        progress: Progress = no_progress,
    ) -> gpd.GeoDataFrame:
        """Each polygon's average settlement and its volume in m³, with their variances.

        With `release`, which goes without saying if there is fill to `remove`, also its dates.
        """
        placed = self._placed(polygons, "polygons", 2)
        if not self._site.unit:
            text = "The polygons have no volumes, as the readings' unit is not known (--unit)."
            caution("unit", text, option="--unit")
        with self._site.solving():
            dated = self.question.remove is not None if release is None else release
            days = own_release_days(self.question) if dated else None
            return polygon_statistics(self.question, *placed, days, progress)

    def scenarios(
        self,
        plans: pd.DataFrame,
        polygons: gpd.GeoDataFrame | None = None,
        *,
        progress: Progress = no_progress,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Plans of fill beside the fit's own: a row for each and each zone, and their curves.

        `plans` has the columns `scenario`, `time`, `fill` (the whole height from then on) and,
        optionally, `zone`, which names one of the `polygons`. Without those, the site is one zone.
        """
        if polygons is None:
            hull = shapely.linestrings(self._site.xy).convex_hull
            zones = {"site": hull.buffer(0.005 * hull.length, quad_segs=2)}
        else:
            layer, shapes = self._placed(polygons, "polygons", 2)
            zones = dict(zip(feature_names(layer), shapes, strict=True))
        with self._site.solving():
            unstated = self._counted_from is None
            return compare_scenarios(self.question, plans, zones, unstated, progress)

    def next_plates(self, grid: Grid, count: int) -> gpd.GeoDataFrame:
        """The best places on a grid for more plates, best first."""
        return placement.next_plates(self.question, masked(grid, self._site), count)

    def stream(
        self, grid: Grid, names: Sequence[str], progress: Progress, threads: int | None = None
    ) -> Iterator[tuple[tuple[Legend, ...], Iterator[tuple[Tile, dict[str, FloatArray]]]]]:
        """For each group of rasters that are worked together, their legends and their tiles."""
        question = self.question
        if "consolidation" in names and FINAL not in question.days:
            for message in question.model.final_warnings():
                warnings.warn(message, ForecastWarning, stacklevel=3)

        def tiles(name: str, recipe: MapRecipe) -> Iterator[tuple[Tile, dict[str, FloatArray]]]:
            def tell(stage: str, done: int, total: int) -> None:
                progress(stage if name == "settlement" else f"Mapping {name}", done, total)

            lost = 0
            for tile, *both in krige_tiles(recipe.kriger, self._site, grid, threads, tell):
                arrays = recipe.finish(*both)
                lost += int(np.sum(np.isnan(arrays[0][0]) & ~np.isnan(both[0][0])))
                yield tile, {one.name: a for one, a in zip(recipe.legends, arrays, strict=False)}
            if lost:
                text = f"{lost:,} cells have no {name}, as their final settlement is not downward."
                caution("empty-cells", text)

        for name, recipe in recipes(question, names):
            yield recipe.legends, tiles(name, recipe)

    def _placed(
        self, layer: gpd.GeoDataFrame, what: str, dimension: int
    ) -> tuple[gpd.GeoDataFrame, np.ndarray]:
        """A layer of lines or polygons, and its shapes in the frame's metres."""
        layer = gpd.GeoDataFrame(geometry=layer) if isinstance(layer, gpd.GeoSeries) else layer
        if not len(layer):
            raise InputError(f"There are no {what}.")
        if layer.crs is None:
            raise InputError(f"The {what} have no CRS. State one, or 'local' for a site grid.")
        shapes = self._site.frame.shape(np.asarray(layer.geometry.values), layer.crs)
        measure = shapely.length if dimension == 1 else shapely.area
        size = measure(shapes)
        sound = (shapely.get_dimensions(shapes) == dimension) & (size > 0) & np.isfinite(size)
        if not (sound := sound & shapely.is_valid(shapes)).all():
            raise InputError(
                f"Row {sound.argmin() + 1} of the {what} is not a valid {what[:-1]} that can be "
                "placed on the map. Check its geometry and its CRS."
            )
        if not shapely.intersects(self._site.near, shapes).any():
            raise InputError(f"None of the {what} reaches the plates. Check their CRS.")
        inside = measure(shapely.intersection(self._site.near, shapes))
        if far := int(np.sum(inside < 0.75 * size)):
            caution("far-outside", f"{far:,} of the {len(layer):,} {what} reach {FAR}.")
        return layer, shapes
