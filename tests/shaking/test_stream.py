import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from benchmarks import shaking_papers as papers
from benchmarks.shaking_sample import points
from geosettle import shaking
from geosettle.errors import InputError

FIRST_ORDER = shaking.Spectrum.exponential(1.0, decay=2.0, time_step=0.01)
LINE = points(papers.LINE)
STATIONS = LINE.iloc[papers.OBSERVED]


def run(stream, samples):
    estimates = [e for sample in samples if (e := stream.push(sample)).time >= 0]
    return [
        np.array([getattr(e, n) for e in estimates]) for n in ("mean", "variance", "realisations")
    ]


def test_a_separable_field_gives_simple_kriging_and_a_first_order_residual():
    model = shaking.WaveModel(FIRST_ORDER, velocity=np.inf, correlation_length=500)
    truth = papers.first_order_waves(1500, np.random.default_rng(0), travelling=False)
    stream = shaking.Stream(STATIONS, LINE, model, time_step=0.01, count=40, stationary=True)
    mean, variance, drawn = run(stream, truth[:, papers.OBSERVED])
    half_way = np.exp(-0.4) / (1 + np.exp(-0.8))
    assert mean[:, 2] == pytest.approx(half_way * (truth[:, 0] + truth[:, 4]), abs=1e-3)
    assert variance[:, 2] == pytest.approx(np.tanh(0.4), abs=1e-3)
    assert np.array_equal(drawn[:, 7, papers.OBSERVED], truth[:, papers.OBSERVED])
    residual = drawn[..., 2] - mean[:, None, 2]
    for lag in (0, 25, 100):
        found = np.mean(residual[lag:] * residual[: len(residual) - lag])
        assert found == pytest.approx(np.tanh(0.4) * np.exp(-0.02 * lag), abs=0.05)
    # The residual comes in blocks, and no seam may show between them.
    steps = np.diff(residual, axis=0).std(axis=1)
    assert steps.max() < 1.5 * steps.mean()


def test_a_frozen_wave_arrives_after_distance_over_velocity():
    model = shaking.WaveModel(FIRST_ORDER, velocity=1000)
    truth = papers.first_order_waves(300, np.random.default_rng(0), travelling=True)
    stream = shaking.Stream(LINE[:1], LINE[3:4], model, time_step=0.01, stationary=True)
    mean, variance, _ = run(stream, truth[:, :1])
    assert mean[30:, 0] == pytest.approx(truth[:-30, 0], abs=1e-3)
    assert variance[:30, 0] == pytest.approx(1 - np.exp(-0.04 * np.arange(30, 0, -1)), abs=1e-3)
    assert variance[30:].max() < 1e-5


def test_a_delay_reveals_a_target_upstream():
    model = shaking.WaveModel(FIRST_ORDER, velocity=1000)
    truth = papers.first_order_waves(200, np.random.default_rng(0), travelling=True)
    mean, *_ = run(
        shaking.Stream(LINE[2:3], LINE[:1], model, time_step=0.01, delay=0.2), truth[:, 2]
    )
    assert mean[:, 0] == pytest.approx(truth[:-20, 0], abs=1e-3)


def test_gaps_are_bridged_as_a_full_kalman_filter_bridges_them(wave):
    model, layer = replace(wave, noise_sd=0.02), points([[0, 0], [60, 20], [10, 70]])
    samples = shaking.synthesise(model, layer, duration=10, time_step=0.04).values.copy()
    samples[30:40, 0] = samples[35:50, 2] = samples[60:65] = samples[80:, 1] = np.nan
    stream = shaking.Stream(layer, layer, model, time_step=0.04, stationary=True)
    mean, variance, _ = run(stream, samples)

    order = 9
    process = shaking.Autoregression.of(model, layer, time_step=0.04, order=order)
    peer = KalmanFilter(3 * order, 3)
    peer.F = np.vstack([np.hstack(process.coefficients), np.eye(3 * order - 3, 3 * order)])
    peer.Q, peer.H = np.pad(process.noise, (0, 3 * order - 3)), np.eye(3, 3 * order)
    for row, sample in enumerate(samples):
        peer.predict()
        peer.update(np.nan_to_num(sample), R=np.diag(np.where(np.isnan(sample), 1e12, 1e-14)))
        if row > 20:
            assert mean[row] == pytest.approx(peer.x[:3, 0], abs=1e-5)
            assert variance[row] == pytest.approx(np.diag(peer.P)[:3], abs=1e-6)


@pytest.mark.parametrize("fault", [None, np.nan, np.inf, 0.25])
def test_a_dead_station_widens_the_variance_and_stops_nothing(wave, fault):
    layer = points([[0, 0], [200, 0], [100, 150], [190, 10]])
    samples = shaking.synthesise(wave, layer[:3], duration=8, time_step=0.02).values.tolist()
    for sample in samples[150:]:
        sample[1] = fault
    mean, variance, _ = run(shaking.Stream(layer[:3], layer[3:], wave, time_step=0.02), samples)
    assert np.isfinite(mean).all()
    assert variance[300:].mean() > 3 * variance[50:150].mean()


def test_with_every_station_down_the_variance_returns_to_the_models(wave, event):
    stations, targets, records, _ = event
    stream = shaking.Stream(stations[:2], targets, wave, time_step=0.02)
    mean, variance, _ = run(stream, np.vstack([records.values[:50, :2], np.full((200, 2), np.nan)]))
    assert variance[45].max() < 1e-3
    assert variance[-1] == pytest.approx(0.25, rel=0.01)
    assert np.abs(mean[-1]).max() < 1e-3


def test_memory_does_not_grow(wave, event):
    stations, targets, records, _ = event
    stream = shaking.Stream(stations, targets, wave, time_step=0.02, count=1)
    tracemalloc.start()
    held = []
    for _ in range(3):
        for sample in records.values:
            stream.push(sample)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 5000


def test_a_tracker_retunes_a_stream_that_began_with_a_wrong_wave(wave, event):
    stations, targets, records, truth = event
    stream = shaking.Stream(stations, targets, replace(wave, azimuth=70), time_step=0.02)
    tracker, errors = shaking.Tracker(stations, time_step=0.02, every=6), []
    for sample, true in zip(records.values[:500], truth, strict=False):
        if model := tracker.push(sample):
            stream.retune(model)
        errors.append(stream.push(sample).mean - true)
    shares = [np.std(errors[s]) / truth[s].std() for s in (slice(200, 299), slice(300, 500))]
    assert shares[1] < 0.6 * shares[0]
    assert tracker.model.azimuth == pytest.approx(250, abs=8)


def test_coefficients_are_learnt_from_samples():
    true = np.array([[[0.5, 0.3], [-0.2, 0.4]], [[-0.3, 0.0], [0.1, 0.2]]])
    values = np.random.default_rng(0).standard_normal((3000, 2)) * [1, 2]
    for t in range(2, len(values)):
        values[t] += true[0] @ values[t - 1] + true[1] @ values[t - 2]
    values[100, 0] = np.nan
    learner = shaking.CoefficientFilter(2, order=2, noise_sd=1.0)
    for sample in values:
        learner.push(sample)
    assert learner.autoregression.coefficients == pytest.approx(true, abs=0.07)
    assert learner.autoregression.noise == pytest.approx(np.diag([1, 4]), abs=0.2)


def test_synthetic_motions_have_the_papers_covariance():
    model = shaking.WaveModel(papers.SPECTRUM, velocity=1000, coherency_loss=0.6)
    values = shaking.synthesise(model, LINE[:3], duration=300, time_step=0.01).values
    target = papers.cosine_covariance(1000, 0.6)
    for later, lag in [(0, 0), (0, 15), (2, 0), (2, 20), (2, 30)]:
        found = papers.lagged(values, later, 0, lag)
        assert found == pytest.approx(target(100 * later, lag / 100), abs=0.06)


@pytest.mark.parametrize(
    ("options", "sample", "cause"),
    [
        ({}, [1, 2], "3 values"),
        ({}, ["a", 1, 2], "numbers"),
        ({"delay": -1}, [], "delay"),
        ({"time_step": 0}, [], "time step"),
        ({"count": 10**6}, [], "At most"),
    ],
)
def test_bad_use_names_the_cause(wave, options, sample, cause):
    with pytest.raises(InputError, match=cause):
        shaking.Stream(STATIONS, LINE, wave, **{"time_step": 0.05} | options).push(sample)
