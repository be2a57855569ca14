"""The default estimator's parts, each against plain algebra or a closed form."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize

from geosettle.geostat.covariance import Correlation, Matern32, Matern52
from geosettle.geostat.neighbourhood import Neighbourhood, SpatialLaw
from geosettle.geostat.rows import interpolated, latest
from geosettle.geostat.separable import Absences, Cokriging
from geosettle.geostat.trend import Trend
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future import curves, wandering
from geosettle.settlement.models.future.laws import Filters
from geosettle.settlement.models.future.record import Calendar
from geosettle.settlement.models.past import covariance
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.site.surveys import survey_numbers, to_matrix

LAW = SpatialLaw(Correlation(Matern32(40.0), 0.1, 1.5, 0.4))


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng, rng.uniform(0, 100, (count, 2)), np.zeros(count), np.zeros(count, np.intp)


def test_gaps_are_filled_as_by_dense_cokriging():
    rng, xy, own, group = scattered(12)
    days, space = np.array([0.0, 10, 25, 30, 50, 70, 100]), LAW.covariance(xy, own, group) + 3
    time = np.exp(-np.abs(days[1:, None] - days[1:]) / 60) + 0.5 * np.eye(6)
    levels = np.cumsum(rng.normal(size=(12, 7)), axis=1)
    levels[:4, :3] = levels[3:6, -2:] = levels[7, 2:5] = np.nan
    unknown, precision = np.isnan(levels), np.linalg.inv(space)
    absences = Absences(
        np.isnan(np.diff(interpolated(levels, days))), latest(~unknown)[:, :-1] < 0, precision
    )
    system = Cokriging(precision, time, unknown, np.zeros(levels.shape), absences)
    found = np.nan_to_num(levels)
    system.solve(found, precision @ found, np.nan_to_num(levels), 1e-5)
    # The changes between each point's successive readings, as rows of a design.
    rows = [
        np.kron(np.eye(12)[point], (np.arange(6) >= a) & (np.arange(6) < b))
        for point, read in enumerate(map(np.flatnonzero, ~unknown))
        for a, b in pairwise(read)
    ]
    design, joint = np.array(rows), np.kron(space, time)
    seen = np.concatenate([np.diff(row[np.isfinite(row)]) for row in levels])
    expected = joint @ design.T @ np.linalg.solve(design @ joint @ design.T, seen)
    np.testing.assert_allclose(np.diff(found).ravel(), expected, atol=0.01)


def test_a_left_out_miss_is_that_of_kriging_from_the_others():
    rng, xy, own, group = scattered(15)
    values, trend = rng.normal(size=(1, 15)), Trend.of(xy, 0)
    whole = Neighbourhood(LAW, xy, own, group, trend)
    rest = Neighbourhood(LAW, xy[1:], own[1:], group[1:], trend)
    found = rest.krige(xy[:1], rest.solved(values[:, 1:]), values[:, 1:])
    miss, sd = values[0, 0] - found.means.item(), np.sqrt(found.variance.item())
    assert whole.residuals(whole.solved(values))[0, 0] == pytest.approx(miss / sd, rel=1e-5)


def test_the_criterion_of_the_law_has_the_slope_that_it_states():
    rng, xy, _, _ = scattered(25)
    changes = rng.normal(size=(25, 3)) + xy[:, :1] / 30
    changes[:5, 0] = np.nan
    cluster = covariance.Cluster(xy, changes, (xy[:, 0] > 50).astype(np.intp), np.ones((25, 1)))

    def criterion(point):
        def law_at(at):
            return covariance._law(Matern32, True, at)

        sets = [cluster.alike()]
        return covariance._criterion([cluster], sets, law_at, point, np.arange(5), Constants())

    point = np.array([3.5, -1, 0.3, -0.2, -1])
    numeric = optimize.approx_fprime(point, lambda at: criterion(at)[0], 1e-6)
    np.testing.assert_allclose(criterion(point)[1], numeric, rtol=2e-3, atol=1e-3)


def test_the_filters_equal_conditioning_on_a_wide_prior_of_the_level():
    calendar = Calendar(np.array([0.0, 20, 45, 60, 90, 130, 150]))
    laws = wandering.library(False)[0]
    filters, values = Filters.of(laws, calendar, 0, None, np.ones(7)), np.sqrt(calendar.days)
    time, law = np.append(calendar.days, calendar.rungs[:20]) / 150, 0
    joint = laws.covariance(time, time)[law] + 1e7
    gain = np.linalg.solve(joint[:7, :7] + np.eye(7), joint[:7, 7:]).T
    found = values[-1] + filters.gain[law, :20] @ filters.whiten[law] @ np.diff(values)
    np.testing.assert_allclose(found, gain @ values, rtol=1e-4)
    left = np.diag(joint[7:, 7:] - gain @ joint[:7, 7:])
    np.testing.assert_allclose(filters.variance[law, :20], left, rtol=1e-3)


def test_vertical_drainage_follows_terzaghis_table():
    factor, degree = np.array([0.008, 0.071, 0.197, 0.403, 0.848]), [0.1, 0.3, 0.5, 0.7, 0.9]
    np.testing.assert_allclose(1 - curves._undrained(np.pi**2 / 4 * factor), degree, atol=0.002)


def test_readings_with_their_own_time_stamps_are_carried_to_shared_surveys():
    rng, point = np.random.default_rng(0), np.repeat(np.arange(50), 10)
    day = np.tile(30.0 * np.arange(10), 50) + rng.uniform(0, 5, 500)
    survey = survey_numbers(point, day)[np.unique(day, return_inverse=True)[1]]
    days = 30.0 * np.arange(10) + 2
    found = to_matrix(point, day, 5 + (1 + point) * day, survey, days)
    np.testing.assert_allclose(found, 5 + np.outer(1 + np.arange(50), days))


def test_a_floor_that_differs_only_by_rounding_leaves_the_band_gaussian():
    one = np.ones(1)
    found = Distribution.of(30 * one, 4 * one, np.array([30 * one - 1e-12, 3 * one]))
    assert found.quantile(0.9) == pytest.approx(30 + 2 * 1.28155)


@pytest.mark.parametrize("nugget, error", [(0.01, 1e-4), (0.0, 0)])
def test_single_precision_serves_only_where_it_is_accurate(nugget, error):
    rng, xy, own, group = scattered(120)
    law, places = SpatialLaw(Correlation(Matern52(3000.0), nugget)), rng.uniform(0, 100, (500, 2))
    double = Neighbourhood(law, xy, 0 * own, group, Trend.of(xy, 1))
    values = 500 + rng.normal(size=(1, 120))
    exact, found = (
        one.krige(places, one.solved(values), values)
        for one in (double, replace(double, single=True))
    )
    np.testing.assert_allclose(found.variance, exact.variance, rtol=2 * error)
    np.testing.assert_allclose(found.means, exact.means, rtol=0, atol=10 * error)
    assert np.array_equal(found.variance, exact.variance) == (not error)
