"""Groups that stand in for many sensors, against the sensors themselves."""

import numpy as np
import pytest

from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.groups import Groups, Outskirts, add_up, equal_squares
from geosettle.geostat.patches import Patches


def sensors(count, seed=0):
    """Places, and each one's evidence of two fields whose units are far apart."""
    rng = np.random.default_rng(seed)
    xy = np.vstack([rng.uniform(0, 1000, (count // 2, 2)), rng.normal(300, 25, (count // 2, 2))])
    return xy, rng.normal(size=(count, 2, 2)) * [1e-4, 1e3], rng.normal(size=(count, 2))


def grouped(xy, root, data, group):
    sums = add_up(lambda rows: (root[rows], data[rows]), xy, xy[0], np.arange(len(xy)), group)
    return Groups.of(sums, xy[0])


def test_a_group_holds_what_its_sensors_say_of_one_value_and_where_they_are(monkeypatch):
    monkeypatch.setattr("geosettle.geostat.groups._SENSORS_A_STEP", 70)
    xy, root, data = sensors(200)
    group = np.arange(200) % 3
    groups = grouped(xy, root, data, group)
    for number in range(3):
        own = group == number
        expected = np.linalg.lstsq(np.vstack(root[own]), data[own].ravel())[0]
        found = np.linalg.solve(groups.root[number], groups.data[number])
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        places = groups.places[number]
        np.testing.assert_allclose(places.mean(axis=0), xy[own].mean(axis=0))
        np.testing.assert_allclose(np.cov(places.T, bias=True), np.cov(xy[own].T, bias=True))


def test_a_field_that_no_sensor_reads_stays_unread():
    xy, root, data = sensors(20)
    groups = grouped(xy, root * [1, 0], data, np.zeros(20, int))
    assert np.isfinite(groups.data).all()
    assert np.abs(groups.root[..., 1]).max() < 1e-50


def test_the_correlations_of_groups_are_nearly_the_averages_of_their_sensors():
    xy, root, data = sensors(1200)
    group, places = equal_squares(xy, 30), np.array([[500.0, 500], [-200, 40]])
    correlation = Correlation(Exponential(300.0))
    average = np.eye(group.max() + 1)[group].T / np.bincount(group)[:, None]
    both = np.block([[np.eye(2), np.zeros((2, 1200))], [np.zeros((len(average), 2)), average]])
    expected = both @ correlation.among(np.vstack([places, xy])) @ both.T
    groups = grouped(xy, root, data, group)
    found = groups.correlation(correlation, places)
    excess = (found - expected).diagonal()
    np.testing.assert_allclose(found - np.diag(excess), expected, atol=0.04)
    assert np.linalg.eigvalsh(found).min() > 0
    # A group's own variance is raised, by no less than the error of its four places.
    for number, four in enumerate(groups.places):
        weights = np.append(average[number], [-0.25] * 4)
        error = weights @ correlation.among(np.vstack([xy, four])) @ weights
        assert error <= excess[2 + number] < 0.1


@pytest.mark.parametrize("patch", [0, 17, 49])
def test_a_patch_and_its_outskirts_count_every_sensor_once(patch):
    xy, root, data = sensors(3000)
    layout = Patches(xy)
    members = layout.members(patch)
    outskirts = Outskirts(layout, lambda rows: (root[rows], data[rows]))
    groups = outskirts.around(members, root[members], data[members])
    assert len(members) + groups.count.sum() == 3000
    every = np.vstack([*root[members], *groups.root])
    np.testing.assert_allclose(every.T @ every, np.vstack(root).T @ np.vstack(root), rtol=1e-6)
