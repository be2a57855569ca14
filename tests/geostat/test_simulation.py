"""Realisations against the exact posterior: by algebra where that is possible, else by sampling."""

import numpy as np
import pytest
from affine import Affine

from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import Correlation, Exponential, Matern32, Matern52
from geosettle.geostat.frame import LOCAL_CRS, Frame
from geosettle.geostat.grid import Grid
from geosettle.geostat.kriging import Drift, Network
from geosettle.geostat.patches import PatchedSurface, Patches, Piece
from geosettle.geostat.simulation.conditional import Simulator
from geosettle.geostat.simulation.off_grid import JointField
from geosettle.geostat.trend import Trend

FRAME = Frame(LOCAL_CRS, LOCAL_CRS)
STEPS = np.array([[0, -1.0], [1.0, 0]])


@pytest.mark.parametrize(
    "correlation",
    [Correlation(Exponential(15)), Correlation(Matern32(6), 0, 4, 0.6), Correlation(Matern52(4))],
    ids=["exponential", "anisotropic", "smooth"],
)
@pytest.mark.parametrize("span", [(0, 19), (-50, 70)], ids=["inside", "outside"])
def test_the_kriging_residual_has_the_exact_covariance(correlation, span):
    sensors = np.random.default_rng(0).uniform(*span, (12, 2))
    sensors[0], sensors[1] = (7.4, 9.5), (7.45, 9.6)
    field = JointField(correlation, (20, 20), STEPS, sensors)

    # The sensors are linear in the cells and in white noise, so their covariance is known.
    wide, corner = field._field.shape, [part.start for part in field._cells]
    used = np.unique(field._from_cells.indices)
    given = (np.transpose(np.divmod(used, wide[1])) - corner) @ STEPS
    cells, xy = np.indices((20, 20)).reshape(2, -1).T @ STEPS, sensors[field._order] @ STEPS
    chain = np.linalg.inv(field._chain.toarray())
    carry = chain @ field._from_cells[:, used].toarray()
    among = carry @ correlation.among(given) @ carry.T + chain * field._own_sd**2 @ chain.T
    cross = carry @ correlation.at_lag(given[:, None] - cells)

    exact = correlation.at_lag(xy[:, None] - cells)
    weights, prior = np.linalg.solve(correlation.among(xy), exact), correlation.among(cells)
    drawn = prior - weights.T @ cross - cross.T @ weights + weights.T @ among @ weights
    wanted = prior - exact.T @ weights
    sd = np.sqrt(wanted.diagonal())
    assert np.abs((drawn - wanted) / np.outer(sd, sd)).max() < 0.005


def posterior(correlation, xy, zones=False):
    random = np.random.default_rng(1)
    root = random.normal(0, 0.02, (len(xy), len(xy)))
    known = Gaussian(random.normal(50, 2, len(xy)), root @ root.T + 0.05)
    halves = (lambda at: np.eye(2)[(at[:, 0] > 30) * 1]) if zones else None
    network = Network(xy, correlation, Trend.of(xy, 1), halves)
    return network.universal(known, 4.0, Drift(np.array([3.0, 9.0]), 0.3) if zones else None)


def assert_follows(maps, covariance):
    """Every mean of the errors is zero, and every covariance this, within five standard errors."""
    count, variance = len(maps), covariance.diagonal()
    maps = maps.reshape(count, -1).astype(float)
    assert np.abs(maps.mean(axis=0) / np.sqrt(variance / count)).max() < 5
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert np.abs((np.cov(maps.T) - covariance) / error).max() < 5


@pytest.mark.parametrize(
    ("correlation", "zones"),
    [(Correlation(Exponential(8)), False), (Correlation(Matern32(12), 0.2, 3, 0.5), True)],
    ids=["plain", "nugget, anisotropy and zones"],
)
def test_realisations_follow_the_surface(correlation, zones):
    turned = Affine(6.9, 1.6, 3, 1.2, -8.9, 55)
    grid = Grid(LOCAL_CRS, turned, 8, 6)
    centres = grid.centres().reshape(-1, 2)
    xy = np.random.default_rng(2).uniform(-10, 70, (12, 2))
    # On a cell centre, twice on another if there is a nugget to tell them apart, and just off one.
    xy[:4] = centres[9], centres[20], centres[20 if correlation.nugget else 21], centres[30] + 0.3
    surface = posterior(correlation, xy, zones)
    maps = np.concatenate(list(Simulator(surface, grid, FRAME).batches(3, 1000, 1)))
    assert_follows(maps, surface.covariance(centres, centres))


def test_a_realisation_depends_on_its_seed_and_number_alone():
    xy = np.random.default_rng(2).uniform(0, 60, (8, 2))
    grid = Grid.covering((0, 0, 60, 60), LOCAL_CRS, 6)
    simulator = Simulator(posterior(Correlation(Exponential(8)), xy), grid, FRAME)
    few, many, other = (
        np.concatenate(list(simulator.batches(*run))) for run in [(5, 3, 1), (5, 70, 3), (6, 3, 1)]
    )
    np.testing.assert_allclose(few, many[:3], rtol=1e-6)
    assert len(np.unique(np.concatenate([many, other])[:, 4, 4])) == 73


def in_patches(xy, known, correlation):
    """Three overlapping patches of one posterior."""
    layout = Patches(xy, 34, 14)

    def build(patch):
        near = layout.members(patch)
        own = Gaussian(known.mean[near], known.covariance[np.ix_(near, near)])
        network = Network(xy[near], correlation, Trend.of(xy[near], 0))
        return Piece(network.universal(own, 4.0), np.empty((0, len(near) + 1)))

    return PatchedSurface(layout, build)


def test_patches_keep_the_variance_and_an_error_that_the_site_shares():
    random, correlation = np.random.default_rng(4), Correlation(Exponential(15), 0.1)
    xy = random.uniform((0, 0), (80, 20), (40, 2))
    known = Gaussian(random.normal(50, 2, 40), np.eye(40) + 9)
    grid = Grid.covering((0, 0, 80, 16), LOCAL_CRS, 8)
    centres, whole = grid.centres().reshape(-1, 2), Network(xy, correlation, Trend.of(xy, 0))
    maps = np.concatenate(
        list(Simulator(in_patches(xy, known, correlation), grid, FRAME).batches(1, 600, 1))
    )
    exact = whole.universal(known, 4.0)
    assert_follows(maps, exact.covariance(centres, centres))


def test_patches_that_wait_on_disk_give_the_same_realisations(monkeypatch):
    xy = np.random.default_rng(4).uniform((0, 0), (80, 20), (40, 2))
    surface = in_patches(xy, Gaussian(np.zeros(40), np.eye(40)), Correlation(Exponential(15)))
    grid = Grid.covering((0, 0, 80, 16), LOCAL_CRS, 8)
    expected = next(Simulator(surface, grid, FRAME).batches(1, 3))
    monkeypatch.setattr("geosettle.geostat.simulation.conditioning._MOST_BYTES_IN_MEMORY", 100)
    np.testing.assert_array_equal(next(Simulator(surface, grid, FRAME).batches(1, 3)), expected)
