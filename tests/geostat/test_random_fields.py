import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geosettle.errors import InputError
from geosettle.geostat.covariance import Correlation, Exponential, Matern32, Matern52
from geosettle.geostat.random_fields import GridField
from geosettle.geostat.spectral_fields import SpectralField


class UnitNoise(np.random.Generator):
    """Gives zeros but for a one at `index`, so that draws list the columns of the linear map."""

    def __init__(self, index):
        super().__init__(np.random.PCG64(0))
        self.index, self.used = index, 0

    def standard_normal(self, size):
        noise = np.zeros(size)
        if 0 <= self.index - self.used < noise.size:
            noise.flat[self.index - self.used] = 1
        self.used += noise.size
        return noise


def exact_covariance(field, cells):
    counter = UnitNoise(-1)
    field.draw(counter)
    root = np.array([field.draw(UnitNoise(i)).ravel()[cells] for i in range(counter.used)])
    return root.T @ root


@pytest.mark.parametrize(
    ("correlation", "shape", "steps"),
    [
        (Correlation(Exponential(3.0)), (300,), [[1.0, 0]]),
        (Correlation(Matern52(900.0)), (300,), [[1.0, 0]]),
        (Correlation(Exponential(0.4), nugget=0.2), (20, 25), [[0, -1.0], [1.0, 0]]),
        (Correlation(Matern32(60.0), 0.1, 2.0, 0.5), (42, 41), [[0.3, -1.0], [1.5, 0.2]]),
        (Correlation(Exponential(9.0)), (1, 7), [[0, 1.0], [1.0, 0]]),
    ],
)
def test_the_draws_have_exactly_the_covariance_asked_for(correlation, shape, steps):
    field = GridField(correlation, shape, steps)
    cells = np.unique(np.linspace(0, np.prod(shape) - 1, 150).astype(int))
    xy = np.column_stack(np.unravel_index(cells, shape)) @ np.array(steps)
    error = np.abs(exact_covariance(field, cells) - correlation.among(xy)).max()
    assert error < 1e-6
    assert field.error < 1e-6


@pytest.mark.parametrize("length", [0.7, 20.0])
def test_increments_in_three_dimensions_follow_the_variogram(length):
    steps = (1.0, 2.0, 0.5)
    field, random = GridField(Exponential(length), (13, 12, 14), steps), np.random.default_rng(1)
    draws = np.array([field.draw(random) for _ in range(100)])
    for axis, step in enumerate(steps):
        half_square = np.mean(np.diff(draws, axis=axis + 1) ** 2) / 2
        assert half_square == pytest.approx(1 - np.exp(-step / length), rel=0.03)


def test_a_seed_fixes_the_draw():
    field = GridField(Exponential(5.0), (8, 9))
    assert np.array_equal(field.draw(3), field.draw(3))
    assert not np.array_equal(field.draw(3), field.draw(4))


def test_a_torus_that_memory_limits_reports_its_error(monkeypatch):
    monkeypatch.setattr("geosettle.geostat.random_fields._TORUS_CELLS", 1)
    monkeypatch.setattr("geosettle.geostat.random_fields._NODE_BUDGETS", ())
    field = GridField(Matern32(10.0), (8, 8))
    xy = np.indices((8, 8)).reshape(2, -1).T
    error = np.abs(exact_covariance(field, slice(None)) - Matern32(10.0).correlation(cdist(xy, xy)))
    assert 1e-3 < error.max() <= field.error


@pytest.mark.parametrize(
    ("shape", "steps"), [((), 1), ((2, 0), 1), ((4, 4), [[1, 1], [2, 2]]), ((10**5, 10**5), 1)]
)
def test_impossible_grids_are_refused(shape, steps):
    with pytest.raises(InputError):
        GridField(Exponential(1.0), shape, steps)


def test_the_thesis_cut_off_keeps_the_variance_that_its_integral_gives():
    highest = np.sqrt(0.005 ** (-2 / 3) - 1)
    kept = 2 / np.pi * np.arctan(highest**2 / np.sqrt(1 + 2 * highest**2))
    assert SpectralField(Exponential(7.0), np.eye(2)).variance == pytest.approx(kept, abs=1e-4)
    on_a_line = 2 / np.pi * np.arctan(np.sqrt(399))
    assert SpectralField(Exponential(7.0), [0, 1]).variance == pytest.approx(on_a_line, abs=1e-4)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_cosines_approach_the_kernel_as_the_cut_off_falls(dimensions):
    points = np.random.default_rng(0).uniform(0, 20, (5, dimensions))
    field = SpectralField(Matern52(10.0), points, cutoff=1e-4, intervals=22)
    draws = field.draw(1, count=3000)
    target = Matern52(10.0).correlation(cdist(points, points))
    assert field.variance == pytest.approx(1, abs=0.02)
    assert np.abs(draws.T @ draws / len(draws) - target).max() < 0.08


def test_cosines_that_would_repeat_are_refused():
    with pytest.raises(InputError, match="repeat"):
        SpectralField(Exponential(1.0), [0.0, 31.4])
