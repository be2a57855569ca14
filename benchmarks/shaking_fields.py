"""The random-field generator on large grids: its error, its cost, and its speed beside GSTools."""

import time
import tracemalloc

import gstools
import numpy as np

from benchmarks.shaking_sample import header
from geosettle.geostat.covariance import Correlation, Exponential, Matern32, Matern52
from geosettle.geostat.random_fields import GridField

SHAPE = (1000, 1000)
CASES = {
    "exponential, 10": Correlation(Exponential(10.0)),
    "exponential, 1,000": Correlation(Exponential(1000.0)),
    "Matérn 5/2, 100": Correlation(Matern52(100.0)),
    "Matérn 3/2, 1,000": Correlation(Matern32(1000.0), nugget=0.1),
    "exponential, 300, ratio 10 at 40°": Correlation(Exponential(300.0), ratio=10, angle=0.7),
}


def main(draws=40):
    header(
        "kernel, length in cells",
        "stated error",
        "worst variogram, standard errors",
        "set-up, s",
        "draw, s",
        "peak MB",
        "met",
    )
    lags = [(1, 0), (0, 10), (100, 100), (0, 900)]
    for name, correlation in CASES.items():
        tracemalloc.start()
        began = time.process_time()
        field = GridField(correlation, SHAPE)
        set_up, drawing, halves = time.process_time() - began, 0.0, []
        for seed in range(draws):
            began = time.process_time()
            z = field.draw(seed)
            drawing += (time.process_time() - began) / draws
            halves.append(
                [np.mean((z[i:, j:] - z[: 1000 - i, : 1000 - j]) ** 2) / 2 for i, j in lags]
            )
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        misses = np.mean(halves, axis=0) - 1 + correlation.at_lag(np.array(lags, dtype=float))
        worst = np.abs(misses / np.std(halves, axis=0, ddof=1)).max() * np.sqrt(draws)
        met = "yes" if field.error < 1e-6 and worst < 3.5 else "NO"
        costs = f"{set_up:.2f} | {drawing:.2f} | {peak:.0f}"
        print(f"| {name} | {field.error:.0e} | {worst:.1f} | {costs} | {met} |")

    began = time.process_time()
    gstools.SRF(gstools.Exponential(dim=2, len_scale=300)).structured(
        [np.arange(300.0)] * 2, seed=0
    )
    peer = time.process_time() - began
    GridField(Exponential(300.0), (300, 300)).draw(0)
    ratio = peer / (time.process_time() - began - peer)
    print(f"\nA first field of 300 × 300 cells, set-up included: {ratio:.0f} times GSTools' speed.")


if __name__ == "__main__":
    main()
