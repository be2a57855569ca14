import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from geosettle.filters import kalman, unscented
from geosettle.filters.kalman import Gaussian


def swing(x):
    angle, speed, stiffness = x.T
    return np.array([angle + 0.1 * speed, speed - 0.1 * stiffness * np.sin(angle), stiffness]).T


def watch(x):
    return np.array([np.sin(x.T[0]), x.T[1] * x.T[2]]).T


@pytest.mark.parametrize("alpha", [1.0, 0.3, 0.01])
def test_a_pendulum_is_tracked_as_filterpy_tracks_it(alpha):
    points = MerweScaledSigmaPoints(3, alpha, 2.0, 0.0)
    peer = UnscentedKalmanFilter(
        dim_x=3, dim_z=2, dt=0.1, hx=watch, fx=lambda x, dt: swing(x), points=points
    )
    state = Gaussian(np.array([0.6, 0.1, 3.0]), np.diag([0.1, 0.1, 1.0]))
    noise, sd = 1e-4 * np.eye(3), np.array([0.05, 0.2])
    peer.x, peer.P, peer.Q, peer.R = state.mean, state.covariance, noise, np.diag(sd**2)
    random = np.random.default_rng(0)
    truth = np.array([0.8, 0.0, 4.0])
    for _ in range(25):
        truth = swing(truth)
        observed = random.normal(watch(truth), sd)
        peer.predict()
        # Points drawn afresh carry the system noise into the correction, as the paper's do.
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(observed)
        line = unscented.linearise(swing, state, alpha)
        spread = line.slope @ state.covariance @ line.slope.T + line.error @ line.error.T
        state = Gaussian(line.mean, spread + noise)
        state = unscented.update(state, observed, unscented.linearise(watch, state, alpha), sd)
        np.testing.assert_allclose(state.mean, peer.x, atol=1e-8)
        np.testing.assert_allclose(state.covariance, peer.P, atol=1e-8)
    assert state.mean[2] == pytest.approx(4, abs=0.2)


def test_a_linear_model_gives_the_kalman_update_wherever_it_is_linearised():
    random = np.random.default_rng(1)
    design, observed, sd = random.normal(size=(200, 3)), random.normal(size=200), np.full(200, 3.0)
    prior = Gaussian(np.ones(3), np.eye(3) + 0.5)
    elsewhere = Gaussian(np.array([5.0, -2.0, 0.0]), 0.01 * np.eye(3))
    line = unscented.linearise(lambda x: x @ design.T, elsewhere)
    ours = unscented.update(prior, observed, line, sd)
    exact = kalman.update(prior, observed, design, np.diag(sd**2)).state
    np.testing.assert_allclose(ours.mean, exact.mean, atol=1e-10)
    np.testing.assert_allclose(ours.covariance, exact.covariance, atol=1e-10)


def test_iterating_reaches_a_sharp_posterior_that_one_correction_misses():
    prior = state = Gaussian(np.zeros(1), np.eye(1))
    means = []
    for _ in range(10):
        line = unscented.linearise(np.exp, state)
        state = unscented.update(prior, np.exp([2.0]), line, np.array([0.01]))
        means.append(state.mean[0])
    assert abs(means[0] - 2) > 0.5
    assert means[-1] == pytest.approx(2, abs=1e-3)
    assert state.covariance[0, 0] ** 0.5 == pytest.approx(0.01 / np.exp(2), rel=0.01)
