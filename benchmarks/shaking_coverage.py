"""How often the 90% band holds the record of a station that took no part in the fit."""

import numpy as np

from benchmarks.shaking_sample import earthquake, header, points
from geosettle import shaking

STEP, SAMPLES = 0.01, 2400
SPECTRUM = shaking.Spectrum.kanai_tajimi(1.0)


def steady(velocity, loss):
    def motion(xy, seed):
        model = shaking.WaveModel(SPECTRUM, velocity=velocity, azimuth=45, coherency_loss=loss)
        return shaking.synthesise(model, points(xy), duration=24, time_step=STEP, seed=seed).values

    return motion


def enveloped(xy, seed):
    model = shaking.WaveModel(SPECTRUM, velocity=1200, azimuth=200, coherency_loss=0.3)
    return earthquake(model, points(xy), seed=seed).values


def noisy(xy, seed):
    return enveloped(xy, seed) + np.random.default_rng(seed).normal(0, 0.02, (SAMPLES, len(xy)))


def scattered(xy, seed):
    """Motion that the model does not describe.

    A fast high-pitched phase, a slower main one and a coda from all sides are each a sum of plane
    waves. Every site has a gain of its own (sd 15%), and every sensor some noise.
    """
    random = np.random.default_rng(seed)
    hertz, times = np.fft.rfftfreq(2 * SAMPLES, STEP), np.arange(SAMPLES)[:, None] * STEP
    total = np.zeros((SAMPLES, len(xy)))
    phases = [(0.3, 7, 4000, 1e-4, 2, 1), (1, 2.5, 1500, 2e-4, 5, 2), (0.3, 1.5, 1e9, 1e-3, 7, 4)]
    for rms, frequency, velocity, scatter, onset, rise in phases:
        slowness = np.array([0.6, -0.8]) / velocity
        amplitude = np.sqrt(shaking.Spectrum.kanai_tajimi(1, frequency=frequency).at(hertz))
        spectra = 0
        for ray in slowness + scatter * random.standard_normal((30, 2)):
            source = amplitude * np.fft.rfft(random.standard_normal(2 * SAMPLES))
            spectra += source[:, None] * np.exp(-2j * np.pi * hertz[:, None] * (xy @ ray))
        waves = np.fft.irfft(spectra, axis=0)[:SAMPLES]
        age = (times - onset - xy @ slowness).clip(0) / rise
        total += rms * waves / waves.std() * age**2 * np.exp(2 - 2 * age)
    gains = np.exp(0.15 * random.standard_normal(len(xy)))
    return total * gains + 0.003 * random.standard_normal(total.shape)


def trial(motion, seed, gaps):
    """One random array of nine stations in 500 m, fitted without its last."""
    random = np.random.default_rng([seed, 7])
    xy = random.uniform(0, 500, (9, 2))
    values = motion(xy, seed)
    truth, observed = values[:, -1], values[:, :-1].copy()
    if gaps:
        nearest = np.argsort(np.linalg.norm(xy[:-1] - xy[-1], axis=1))
        observed[600:900, nearest[0]] = observed[800:, nearest[1]] = np.nan
    stations, target = points(xy[:-1]), points(xy[-1:])
    fit = shaking.fit(shaking.Records(tuple(stations.index), STEP, observed), stations)
    energy = np.cumsum(truth**2) / np.sum(truth**2)
    strong = (energy > 0.05) & (energy < 0.95)
    row = []
    for delay in (None, 0):
        motions = fit.predict(target, delay=delay)
        inside = np.abs(truth - motions.mean[:, 0]) <= 1.6449 * np.sqrt(motions.variance[:, 0])
        row += [inside.mean(), inside[strong].mean()]
        if delay is None:
            peak_of_mean = np.abs(motions.mean).max()
    peaks, peak = fit.peaks(target, seed=seed).iloc[0], np.abs(truth).max()
    held = peaks["peak_lower"] <= peak <= peaks["peak_upper"]
    return [*row, held, peaks["peak_mean"] / peak, peak_of_mean / peak]


def main(runs=30):
    header(
        "motion",
        "whole record",
        "its strong part",
        "real time",
        "its strong part",
        "met",
        "peak in its band",
        "peak / true",
        "peak of the mean / true",
    )
    cases = {
        "steady, c = 1000, α = 0.02": (steady(1000, 0.02), False),
        "steady, c = 1500, α = 0.1": (steady(1500, 0.1), False),
        "earthquake envelope": (enveloped, False),
        "the same, with sensor noise": (noisy, False),
        "the same, with noise, a gap and a dead station": (noisy, True),
        "scattered phases and site gains": (scattered, False),
    }
    for name, (motion, gaps) in cases.items():
        means = np.mean([trial(motion, seed, gaps) for seed in range(runs)], axis=0)
        met = "yes" if (np.abs(means[:4] - 0.9) <= 0.05).all() else "NO"
        shares = " | ".join(f"{share:.1%}" for share in means[:4])
        print(f"| {name} | {shares} | {met} | {means[4]:.0%} | {means[5]:.2f} | {means[6]:.2f} |")


if __name__ == "__main__":
    main()
