"""The stream's speed against real time, and its memory, with 10 stations and 100 targets."""

import time
import tracemalloc

import numpy as np

from benchmarks.shaking_sample import header, points
from geosettle import shaking

STEP = 0.01
MODEL = shaking.WaveModel(
    shaking.Spectrum.kanai_tajimi(1.0), velocity=1000, azimuth=45, coherency_loss=0.1
)


def main(seconds=120):
    random = np.random.default_rng(0)
    stations = points(random.uniform(0, 600, (10, 2)))
    targets = points(np.mgrid[0:600:10j, 0:600:10j].reshape(2, -1).T)
    clean = shaking.synthesise(MODEL, stations, duration=seconds, time_step=STEP).values
    dead, patchy = clean.copy(), clean.copy()
    dead[1000:, 3] = patchy[random.random(clean.shape) < 0.01] = np.nan
    cases = {
        "mean and variance": (clean, 0),
        "with a realisation": (clean, 1),
        "with 10 realisations": (clean, 10),
        "a dead station": (dead, 0),
        "1% of samples lost at random": (patchy, 0),
    }
    header("case", "times real time", "slowest push, ms", "MB at 30 s", "MB at 120 s", "met")
    for name, (samples, count) in cases.items():
        began = time.process_time()
        stream = shaking.Stream(stations, targets, MODEL, time_step=STEP, count=count)
        marks = []
        for sample in samples:
            stream.push(sample)
            marks.append(time.process_time())
        speed, slowest = seconds / (marks[-1] - began), np.diff(marks)[300:].max()

        tracemalloc.start()
        stream = shaking.Stream(stations, targets, MODEL, time_step=STEP, count=count)
        held = []
        for part in np.split(samples, [3000]):
            for sample in part:
                stream.push(sample)
            held.append(tracemalloc.get_traced_memory()[0] / 1e6)
        tracemalloc.stop()
        met = "yes" if speed >= 20 and held[1] < 1.02 * held[0] else "NO"
        sizes = " | ".join(f"{size:.1f}" for size in (1000 * slowest, *held))
        print(f"| {name} | {speed:.0f} | {sizes} | {met} |")


if __name__ == "__main__":
    main()
