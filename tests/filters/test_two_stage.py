import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy import linalg, stats

from benchmarks.extended_filter import Step, extended_filter, linear
from geosettle.filters.kalman import Gaussian
from geosettle.filters.two_stage import TwoStage, whiten


def swing(x):
    """A pendulum's angle and speed, a tenth of a second on."""
    value = np.array([x[0] + 0.1 * x[1], x[1] - 0.98 * np.sin(x[0])])
    return value, np.array([[1, 0.1], [-0.98 * np.cos(x[0]), 1]])


def position(x):
    return np.array([np.sin(x[0]), np.cos(x[0])]), np.array([[np.cos(x[0]), 0], [-np.sin(x[0]), 0]])


class Pendulum(ExtendedKalmanFilter):
    def predict_x(self, u=0):
        self.x, self.F = swing(self.x)


def test_matches_filterpy_on_a_pendulum():
    random = np.random.default_rng(0)
    system, noise = np.diag([1e-3, 1e-2]), np.array([[0.02, 0.005], [0.005, 0.01]])
    truth, readings = np.array([0.8, 0.0]), []
    for _ in range(20):
        truth = swing(truth)[0]
        readings.append(position(truth)[0] + random.normal(0, 0.1, 2))
    start = Gaussian(np.array([0.4, 0.2]), 0.3 * np.eye(2))
    peer = Pendulum(2, 2)
    peer.x, peer.P, peer.Q, peer.R = start.mean.copy(), start.covariance.copy(), system, noise
    ours = extended_filter(start, (Step(swing, system, position, y, noise) for y in readings))
    for reading, filtered in zip(readings, ours, strict=True):
        peer.predict()
        peer.update(reading, lambda x: position(x)[1], lambda x: position(x)[0])
        np.testing.assert_allclose(filtered.update.state.mean, peer.x, atol=1e-10)
        np.testing.assert_allclose(filtered.update.state.covariance, peer.P, atol=1e-10)
        assert filtered.update.deviance == pytest.approx(-2 * peer.log_likelihood)


def test_a_step_without_readings_only_advances():
    one = np.ones((1, 1))
    steps = [Step(linear(2 * one), one, linear(one), y, one) for y in (np.empty(0), np.zeros(1))]
    (filtered,) = extended_filter(Gaussian(np.ones(1), one), steps)
    assert filtered.innovation == pytest.approx(-4)
    assert filtered.spread == pytest.approx(4 * (4 + 1) + 1 + 1)


@pytest.mark.parametrize(("constants", "scale"), [(3, 1.0), (3, 0.3), (30, 2.0)])
def test_two_stages_equal_one_filter_on_the_joint_state(constants, scale):
    random = np.random.default_rng(1)
    transition, design = 0.5 * random.normal(size=(2, 4, 4))
    sensitivities, readings = random.normal(size=(6, 4, constants)), random.normal(size=(6, 4))
    system, one = np.diag([0.1, 0.2, 0.3, 0.4]), np.eye(4)
    prior = Gaussian(random.normal(size=constants), np.eye(constants) + 0.5)

    joint = [
        Step(
            linear(linalg.block_diag(transition, np.eye(constants))),
            np.pad(scale**2 * system, (0, constants)),
            linear(np.hstack([design, sensitivity])),
            reading,
            scale**2 * one,
        )
        for sensitivity, reading in zip(sensitivities, readings, strict=True)
    ]
    start = Gaussian(
        np.pad(prior.mean, (4, 0)), linalg.block_diag(scale**2 * one, prior.covariance)
    )
    updates = [filtered.update for filtered in extended_filter(start, joint)]

    series = np.dstack([sensitivities, readings])
    both, log_det = whiten(one, [(transition, system, design, s) for s in series])
    update = TwoStage.of(both[:, :-1], both[:, -1], log_det).condition(prior, scale)
    np.testing.assert_allclose(update.state.mean, updates[-1].state.mean[4:], atol=1e-8)
    np.testing.assert_allclose(
        update.state.covariance, updates[-1].state.covariance[4:, 4:], atol=1e-8
    )
    assert update.deviance == pytest.approx(sum(u.deviance for u in updates))


def test_deviance_is_the_marginal_likelihood():
    random = np.random.default_rng(2)
    design, observed = random.normal(size=(12, 3)), random.normal(size=12)
    update = TwoStage.of(design, observed, 0.0).condition(Gaussian(np.ones(3), np.eye(3)), 0.5)
    density = stats.multivariate_normal(design.sum(axis=1), design @ design.T + 0.25 * np.eye(12))
    assert update.deviance == pytest.approx(-2 * density.logpdf(observed))
