"""Identify an aquifer's permeability, and map the result."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import FloatArray
from geosettle.constants import BAND
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.grid import Grid, Tile
from geosettle.groundwater.curves.interpretation import Interpretation
from geosettle.groundwater.flow.zonation import Surface, Zones
from geosettle.groundwater.inputs.aquifer import Aquifer
from geosettle.groundwater.inputs.assumptions import DAY
from geosettle.groundwater.inversion.iteration import Solution
from geosettle.groundwater.inversion.ranking import AbicRow
from geosettle.groundwater.inversion.survey import Survey
from geosettle.groundwater.reach import RINGS


@dataclass(frozen=True)
class AquiferMaps:
    """Arrays on `grid` that are NaN outside the domain.

    `mean` and `variance` (rows, columns) are of log10 K, with K in m/s. `head` and `drawdown`
    (tests, rows, columns) are in metres, at the last moment of pumping that the readings cover.
    """

    grid: Grid
    mean: FloatArray
    variance: FloatArray
    head: FloatArray
    drawdown: FloatArray


@dataclass(frozen=True)
class Identification:
    """What `identify` found. `warnings` need attention; `notes` tell how the input was taken."""

    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _survey: Survey = field(repr=False)
    _solution: Solution = field(repr=False)
    _ranking: tuple[AbicRow, ...] = field(repr=False)
    _curves: Interpretation = field(repr=False)
    _aquifer: Aquifer = field(repr=False)

    @property
    def abic(self) -> float:
        """The ABIC of the chosen model."""
        return self._solution.abic

    @property
    def parameters(self) -> dict[str, Any]:
        """The value in use of each assumption, and the sd of the mean and of log10 storage."""
        problem, state = self._solution.linearised.problem, self._solution.stages[-1].state
        choice, sd = problem.choice, np.sqrt(np.maximum(np.diag(state.covariance), 0))
        values = asdict(choice) | asdict(self._solution.hyper)
        values |= {"prior_mean_sd": 0.0, "log10_storage_sd": 0.0}
        if choice.prior_mean is None:
            values["prior_mean"] = float(state.mean[problem.size])
            values["prior_mean_sd"] = float(sd[problem.size])
        if choice.storage is None:
            values["storage"] = float(10 ** state.mean[-1])
            values["log10_storage_sd"] = float(sd[-1])
        if choice.leaky:
            values["resistance"] = choice.resistance or float(10 ** -state.mean[-2] / DAY)
        return values

    @property
    def hydraulics(self) -> dict[str, Any]:
        """The uniform aquifer that explains the tests, as in ``summary.json``.

        ``transmissivity`` (m²/s), ``storativity``, ``conductivity`` (m/s) and the ``resistance``
        (days) and ``factor`` (m) of any ``leakage`` each have ``mean, lower, upper``. ``theis``
        and ``hantush`` are the two least-squares fits.
        """
        thickness = self._survey.thickness(self._solution.linearised.run.flow)
        return self._curves.summary(thickness if self.mapped == "K" else None)

    @property
    def mapped(self) -> str:
        """What the field is of: ``"K"``, or ``"T"`` if the aquifer's thickness is not known."""
        return "T" if self._aquifer.thickness is None and self._aquifer.base is None else "K"

    @property
    def curves(self) -> pd.DataFrame:
        """The thinned drawdowns and both type curves, with each one's slope in ln time.

        Slopes are NaN after the first change of rate.
        """
        return self._curves.with_derivatives()

    @property
    def ranking(self) -> pd.DataFrame:
        """The ABIC table: ``assumption, value, abic, delta, chosen, method``."""
        table = pd.DataFrame(self._ranking, columns=list(AbicRow._fields))
        table.insert(3, "delta", table["abic"] - self.abic)
        return table

    @property
    def readings(self) -> pd.DataFrame:
        """The readings, with `time` in seconds of pumping and the model's value as `fitted`."""
        survey, records = self._survey, self._survey.records
        fitted = survey.offset + survey.modelled(self._solution.linearised.run.heads)
        return records.readings.assign(fitted=fitted if records.quantity == "head" else 0 - fitted)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each test: its fit, its water balance in m³, and what was known after it.

        `abic` and `log10_k_sd`, the mean over the wells, count this test and those before it.
        `mapped_at` is the time in seconds of its head and drawdown maps.
        """
        return self._tests.copy()

    @cached_property
    def _tests(self) -> pd.DataFrame:
        survey, run, readings = self._survey, self._solution.linearised.run, self.readings
        squares = (readings[survey.records.quantity] - readings["fitted"]) ** 2
        wells, rows = survey.site.elements.nodes[survey.nodes], []
        for test, stage, step in zip(
            survey.site.tests, self._solution.stages, self._mapped_steps, strict=True
        ):
            own = squares[readings["test"] == test.name]
            rows.append(
                {
                    "test": test.name,
                    "readings": len(own),
                    "rmse": np.sqrt(own.mean()),
                    "abic": stage.abic,
                    "log10_k_sd": np.sqrt(self._surface_of(stage.state)(wells)[1]).mean(),
                    "mapped_at": test.steps.times[step],
                    **run.flow.budget(test.steps, run.flow.run(test.steps)),
                }
            )
        return pd.DataFrame(rows)

    @property
    def layers(self) -> dict[str, gpd.GeoDataFrame]:
        """The ``wells`` and any ``zones`` with their log10 K, the ``mesh`` and ``fixed_heads``."""
        survey, problem = self._survey, self._solution.linearised.problem
        plane, site, state = survey.plane, survey.site, self._solution.stages[-1].state
        nodes, skin = site.elements.nodes, np.full(len(site.elements.nodes), np.nan)
        skin[site.skins] = state.mean[problem.skins]
        log_k = np.log10(self._solution.linearised.run.flow.permeability)
        layers = {
            "wells": plane.layer(
                shapely.points(nodes[survey.nodes]),
                well=survey.records.wells["well"].to_numpy(),
                **_band(*self._surface(nodes[survey.nodes])),
                skin=skin[survey.nodes],
            ),
            "mesh": plane.layer(site.elements.polygons, **{f"log10_{self.mapped.lower()}": log_k}),
        }
        if len(site.fixed):
            head = np.full(len(nodes), np.nan)
            head[site.fixed] = problem.model.fixed_head
            edges = site.elements.edges()
            edges = edges[np.isfinite(head[edges[:, 2]])]
            lines = shapely.linestrings(nodes[edges[:, :2]])
            layers["fixed_heads"] = plane.layer(lines, head=head[edges[:, 2]])
        if isinstance(zones := problem.zonation, Zones):
            band = _band(state.mean[: problem.size], np.diag(state.covariance)[: problem.size])
            layers["zones"] = plane.layer(zones.polygons, zone=list(zones.names), **band)
        return layers

    @property
    def domain(self) -> gpd.GeoDataFrame:
        """The outline that was meshed."""
        return self._survey.plane.layer(np.array([self._survey.outline]))

    def grid(self, cell: float | None = None, margin: float | None = None) -> Grid:
        """The grid of the default maps: the domain, as far as `margin` metres from the wells.

        By default that is twice the wells' extent, beyond which they tell little of the field. A
        domain of the user's is mapped whole, unless most of its cells would lie beyond that.
        """
        survey = self._survey
        usual = 2 * survey.wells.extent or np.sqrt(survey.outline.area) / 20
        places, farthest = survey.wells.xy, survey.wells.distance.max()
        if self._solution.linearised.problem.choice.zonation == RINGS:
            places = places[survey.wells.pumps] + np.array([[farthest], [-farthest]])
        near = shapely.multipoints(places).convex_hull.buffer(margin or usual)
        near = near.envelope.intersection(survey.outline)
        region = self._aquifer.domain
        if region is None or margin or (not cell and near.area < 0.1 * survey.outline.area):
            region = survey.plane.layer(np.array([near]))
            # The field is smooth at this scale, and half the usual cells across show all of it.
            cell = cell or 2 * Grid.around(survey.records.wells, boundary=region).transform.a
        return Grid.around(survey.records.wells, cell, boundary=region)

    def predict(self, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """`sites` with the ``mean``, ``variance`` and 90% band (``lower, upper``) of log10 K."""
        return sites.assign(**_band(*self._surface(self._survey.plane.locate(sites, "sites"))))

    def predict_grid(self, grid: Grid | None = None) -> AquiferMaps:
        """The maps on a grid: by default one over the user's domain, or else `grid()`."""
        if grid is None and self._aquifer.domain is not None:
            grid = Grid.around(self.domain, boundary=self.domain)
        grid = grid or self.grid()
        whole = np.empty((2 + 2 * len(self._mapped_steps), *grid.shape))
        for tile, maps in self.predict_tiles(grid):
            parts = [maps.mean[None], maps.variance[None], maps.head, maps.drawdown]
            whole[(slice(None), *tile.slices)] = np.concatenate(parts)
        return AquiferMaps(grid, whole[0], whole[1], *np.split(whole[2:], 2))

    def predict_tiles(self, grid: Grid) -> Iterator[tuple[Tile, AquiferMaps]]:
        """The maps tile by tile, for a grid too large to hold."""
        survey, run = self._survey, self._solution.linearised.run
        layer, plane = run.flow.model.layer, survey.plane
        ends = [heads[step] for heads, step in zip(run.heads, self._mapped_steps, strict=True)]
        potentials = layer.potential(np.column_stack([run.heads[0][0], *ends]))
        shapely.prepare(survey.outline)
        for tile in grid.tiles():
            xy = plane.frame.metres(grid.centres(tile).reshape(-1, 2), grid.crs) - plane.origin
            inside = grid.mask(tile).ravel() & shapely.intersects_xy(survey.outline, *xy.T)
            values = np.full((2 + 2 * len(ends), len(xy)), np.nan)
            if inside.any():
                heads = layer.head(survey.site.elements.interpolation(xy[inside]) @ potentials).T
                log_k = self._surface(xy[inside])
                values[:, inside] = np.vstack([*log_k, heads[1:], heads[0] - heads[1:]])
            cube = values.reshape(-1, tile.height, tile.width)
            yield tile, AquiferMaps(grid, cube[0], cube[1], *np.split(cube[2:], 2))

    @cached_property
    def _surface(self) -> Surface:
        return self._surface_of(self._solution.stages[-1].state)

    def _surface_of(self, state: Gaussian) -> Surface:
        problem, hyper = self._solution.linearised.problem, self._solution.hyper
        ground = slice(problem.size + 1)
        known = Gaussian(state.mean[ground], state.covariance[ground, ground])
        return problem.zonation.surface(known, hyper.prior_sd, hyper.correlation_length)

    @cached_property
    def _mapped_steps(self) -> list[int]:
        pumping = [np.abs(test.steps.rates).sum(axis=1) for test in self._survey.site.tests]
        return [int(np.flatnonzero(rate > 1e-6 * rate.max())[-1]) + 1 for rate in pumping]


def _band(mean: FloatArray, variance: FloatArray) -> dict[str, FloatArray]:
    half = BAND * np.sqrt(variance)
    return {"mean": mean, "variance": variance, "lower": mean - half, "upper": mean + half}
