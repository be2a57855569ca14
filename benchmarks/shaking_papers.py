"""The examples of Kiyono and Suzuki and of Sato and Imabayashi, rerun through the stream.

The true motions and the target covariances come from the papers' own equations, written out here
apart from the product.
"""

import numpy as np
from scipy import signal, stats
from scipy.spatial.distance import cdist

from benchmarks.shaking_sample import header, points
from geosettle import shaking
from geosettle.filters import kalman

STEP = 0.01
LINE = np.column_stack([np.arange(100.0, 1000, 100), np.zeros(9)])
OBSERVED = [0, 4, 8]
LAGS = (0, 5, 10, 20, 40, 100, 200)
SPECTRUM = shaking.Spectrum.kanai_tajimi(1.0)
# The text gives α as 0.02 and 0.1, and the captions as 2π times those.
SETTINGS = [(1000, 0.02), (1500, 0.1), (1000, 0.04 * np.pi), (1500, 0.2 * np.pi)]


def first_order_waves(samples, random, *, travelling):
    """u' = -2u + 2γ on `LINE`, with covariance exp(-2|τ - x/v|), or exp(-2(|τ| + |x|/v))."""
    kept, start = np.exp(-2 * STEP), 1000
    noise = random.standard_normal((samples + start, len(LINE))) * np.sqrt(1 - kept**2)
    series = signal.lfilter([1], [1, -kept], noise, axis=0)
    if travelling:
        return series[start + np.arange(samples)[:, None] - 10 * np.arange(len(LINE)), 0]
    return series[start:] @ np.linalg.cholesky(np.exp(-2 * cdist(LINE, LINE) / 1000)).T


def cosine_waves(xy, velocity, loss, samples, random, azimuth=90):
    """Sato and Imabayashi's equations 25 to 29: cosines of fixed amplitude and random phase."""
    hertz = np.fft.rfftfreq(2 * samples, STEP)[:, None, None]
    along = xy @ [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    cross = np.exp(
        -hertz * (2j * np.pi * (along[:, None] - along) + loss * cdist(xy, xy)) / velocity
    )
    root = np.linalg.cholesky(cross + 1e-12 * np.eye(len(xy)))
    root *= np.sqrt(2 * SPECTRUM.at(hertz) * hertz[1])
    phases = np.exp(2j * np.pi * random.random((len(hertz), len(xy), 1)))
    return np.fft.irfft((root @ phases)[..., 0], axis=0)[:samples] * samples


def cosine_covariance(velocity, loss):
    """Their equation 31, as a function of the distance downstream and the lag."""
    hertz = np.arange(0.005, 50, 0.01)
    power = SPECTRUM.at(hertz) * 0.01

    def covariance(distance, lag):
        turn = 2 * np.pi * hertz * (lag - distance / velocity)
        return power @ (np.exp(-loss * hertz * abs(distance) / velocity) * np.cos(turn))

    return covariance


def streamed(model, xy, observed, truth, **options):
    """The stream's motions at every one of `xy`, from the `observed` columns of `truth`."""
    stations = points(xy[observed])
    records = shaking.Records(tuple(stations.index), STEP, truth[:, observed])
    fit = shaking.fit(records, stations, model=model, stationary=True)
    return fit.predict(points(xy), **options)


def lagged(values, later, earlier, lag):
    """The mean of values[t + lag, later] times values[t, earlier]."""
    return values[lag:, later] @ values[: len(values) - lag, earlier] / (len(values) - lag)


def example(name, model, waves, covariance, delay, runs=20, samples=3000):
    pairs = [(i, j, k) for i, j in [(2, 2), (2, 0), (4, 2), (3, 1), (6, 2), (1, 7)] for k in LAGS]
    target = [covariance(LINE[i, 0] - LINE[j, 0], k * STEP) for i, j, k in pairs]
    found, curves, errors, spreads, mismatch = [], [], [], [], 0.0
    for run in range(runs):
        truth = waves(samples, np.random.default_rng(run))
        stream = shaking.Stream(
            points(LINE[OBSERVED]),
            points(LINE),
            model,
            time_step=STEP,
            delay=delay,
            count=1,
            seed=100 + run,
            stationary=True,
        )
        estimates = [e for sample in truth[:, OBSERVED] if (e := stream.push(sample)).time >= 0]
        drawn = np.array([estimate.realisations[0] for estimate in estimates])
        mean, truth = np.array([estimate.mean for estimate in estimates]), truth[: len(drawn)]
        mismatch = max(mismatch, np.abs(drawn - truth)[:, OBSERVED].max())
        found.append([lagged(drawn, *pair) for pair in pairs])
        curves.append([lagged(drawn, 7, 1, lag) for lag in range(120)])
        errors.append(np.mean((truth - mean) ** 2))
        spreads.append(np.mean((drawn - mean) ** 2))
    scores = np.abs(np.mean(found, axis=0) - target) / stats.sem(found, axis=0)
    limit = stats.t.isf(0.025 / len(pairs), runs - 1)
    lag, expected = np.argmax(np.mean(curves, axis=0)) * STEP, 600 / model.velocity
    met = mismatch < 1e-9 and scores.max() < limit and abs(lag - expected) < STEP / 2
    print(
        f"| {name} | {delay:g} | {mismatch:.0e} | {scores.max():.1f} (limit {limit:.1f}) "
        f"| {np.sqrt(np.mean(spreads) / np.mean(errors)):.2f} | {lag:.2f} ({expected:.2f}) "
        f"| {'yes' if met else 'NO'} |"
    )


def examples():
    header(
        "example",
        "delay, s",
        "error at stations",
        "worst covariance, standard errors",
        "spread / true error",
        "lag over 600 m (d/c), s",
        "met",
    )
    spectrum = shaking.Spectrum.exponential(1.0, decay=2.0, time_step=STEP)
    example(
        "Kiyono, travelling",
        shaking.WaveModel(spectrum, velocity=1000),
        lambda samples, random: first_order_waves(samples, random, travelling=True),
        lambda distance, lag: np.exp(-2 * abs(lag - distance / 1000)),
        delay=0,
    )
    example(
        "Kiyono, separable",
        shaking.WaveModel(spectrum, velocity=np.inf, correlation_length=500),
        lambda samples, random: first_order_waves(samples, random, travelling=False),
        lambda distance, lag: np.exp(-2 * (abs(lag) + abs(distance) / 1000)),
        delay=0,
    )
    for velocity, loss in SETTINGS:
        example(
            f"Sato, c = {velocity}, α = {loss:.3g}",
            shaking.WaveModel(SPECTRUM, velocity=velocity, coherency_loss=loss),
            lambda samples, random, c=velocity, a=loss: cosine_waves(LINE, c, a, samples, random),
            cosine_covariance(velocity, loss),
            delay=0.6,
        )


def full_filter(process, samples):
    """The paper's filter, whose state holds the recent past of every point, observed or not."""
    order, size = process.coefficients.shape[:2]
    transition = np.eye(order * size, k=-size)
    transition[:size] = np.hstack(process.coefficients)
    noise = np.pad(process.noise, (0, (order - 1) * size))
    state = kalman.Gaussian(np.zeros(order * size), np.eye(order * size))
    design, means = np.eye(order * size)[OBSERVED], []
    for sample in samples:
        state = kalman.predict(state, transition, noise)
        state = kalman.update(state, sample, design, np.zeros((3, 3))).state
        means.append(state.mean[:size])
    return np.array(means)


def one_step_error(process, values):
    """The RMS error of predicting each sample from those before it."""
    order = len(process.coefficients)
    predicted = sum(
        values[order - lag : len(values) - lag] @ matrix.T
        for lag, matrix in enumerate(process.coefficients, start=1)
    )
    return np.sqrt(np.mean((values[order:] - predicted) ** 2))


def interpolation():
    header(
        "c, α",
        "all points, one step ahead",
        "paper's filter",
        "stream",
        "whole record",
        "plane, 3 stations",
        "plane, 4 stations",
    )
    square = np.array([[0.0, 0], [200, 0], [0, 200], [200, 200], [100, 100]])
    for velocity, loss in SETTINGS:
        random = np.random.default_rng(0)
        model = shaking.WaveModel(SPECTRUM, velocity=velocity, coherency_loss=loss)
        truth = cosine_waves(LINE, velocity, loss, 3000, random)
        process = shaking.Autoregression.of(model, points(LINE), time_step=STEP, order=20)
        means = [full_filter(process, truth[:, OBSERVED])]
        means += [streamed(model, LINE, OBSERVED, truth, delay=d).mean for d in (0, None)]
        errors = [np.delete(mean - truth, OBSERVED, axis=1)[200:].std() for mean in means]
        model = shaking.WaveModel(SPECTRUM, velocity=velocity, azimuth=45, coherency_loss=loss)
        plane = cosine_waves(square, velocity, loss, 3000, random, azimuth=45)
        for observed in ([0, 1, 2], [0, 1, 2, 3]):
            mean = streamed(model, square, observed, plane, delay=0.3).mean
            errors.append((mean - plane)[200:-100, 4].std())
        cells = " | ".join(f"{e:.3f}" for e in (one_step_error(process, truth), *errors))
        print(f"| {velocity}, {loss:.3g} | {cells} |")


def identification(runs=10, samples=12000):
    header(
        "c, α",
        "c, whole record",
        "α, whole record",
        "c, on line",
        "α, on line",
        "learnt / exact one-step error: stations",
        "all points",
        "met",
    )
    stations = points(LINE[OBSERVED])
    for velocity, loss in SETTINGS:
        errors = []
        for run in range(runs):
            truth = cosine_waves(LINE, velocity, loss, samples, np.random.default_rng(run))
            records = shaking.Records(tuple(stations.index), STEP, truth[:, OBSERVED])
            tracker = shaking.Tracker(stations, time_step=STEP, every=60, memory=60)
            for sample in records.values:
                tracker.push(sample)
            models = shaking.fit(records, stations).model, tracker.model
            errors.append([[m.velocity / velocity, m.coherency_loss / loss] for m in models])
        worst = np.abs(np.array(errors) - 1).max(axis=0)
        learner = shaking.CoefficientFilter(3, order=45, noise_sd=0.01)
        for sample in records.values:
            learner.push(sample)
        exact = shaking.WaveModel(SPECTRUM, velocity=velocity, coherency_loss=loss)
        fresh = cosine_waves(LINE, velocity, loss, samples, np.random.default_rng(runs))

        def process(model, rows, order):
            return shaking.Autoregression.of(model, points(LINE[rows]), time_step=STEP, order=order)

        every = slice(None)
        ratios = [
            one_step_error(learnt, fresh[:, rows])
            / one_step_error(process(exact, rows, len(learnt.coefficients)), fresh[:, rows])
            for learnt, rows in [
                (learner.autoregression, OBSERVED),
                (process(tracker.model, every, 20), every),
            ]
        ]
        met = "yes" if (worst < [0.10, 0.25]).all() else "NO"
        cells = [f"{e:.1%}" for e in worst.ravel()] + [f"{ratio:.2f}" for ratio in ratios]
        print(f"| {velocity}, {loss:.3g} | {' | '.join(cells)} | {met} |")


def main():
    examples()
    interpolation()
    identification()


if __name__ == "__main__":
    main()
