"""The whole method with nothing stated, on random fields in the sample's valley.

The truth varies on a finer mesh than the filter's, and is compared at random places.
"""

import argparse
import itertools
import time

import geopandas as gpd
import numpy as np

from benchmarks import groundwater_sample as sample
from geosettle.groundwater import identify


def campaigns():
    """Each seed after the sample's whose wells stay wet, and its tables."""
    for seed in itertools.count(2):
        tables = sample.campaign(seed)
        if tables[2]["head"].min() > sample.BASE:
            yield seed, tables


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=7)
    aquifer, rows = sample.valley(), []
    places = aquifer.domain.sample_points(1500, rng=0).explode(ignore_index=True)
    print(
        "| seed | RMS error | of a flat map | RMS sd | error / sd | in 90% band | "
        "sd, length | storage | CPU s |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    for seed, tables in itertools.islice(campaigns(), parser.parse_args().fields):
        start = time.process_time()
        found = identify(aquifer, *tables)
        seconds, values = time.process_time() - start, found.parameters
        mapped = found.predict(gpd.GeoDataFrame(geometry=places))
        truth = sample.truth(seed)(places.get_coordinates().to_numpy())
        error = np.sqrt(np.mean((mapped["mean"] - truth) ** 2))
        sd = np.sqrt(mapped["variance"].mean())
        inside = np.mean((mapped["lower"] < truth) & (truth < mapped["upper"]))
        rows.append((error, truth.std(), sd, inside))
        print(
            f"| {seed} | {error:.2f} | {truth.std():.2f} | {sd:.2f} | {error / sd:.2f} | "
            f"{inside:.0%} | {values['prior_sd']:.2f}, {values['correlation_length']:.0f} m | "
            f"{values['storage']:.4f} | {seconds:.0f} |",
            flush=True,
        )
    error, flat, sd = np.sqrt(np.mean(np.square(rows), axis=0))[:3]
    inside = np.mean(rows, axis=0)[3]
    print(f"| all | {error:.2f} | {flat:.2f} | {sd:.2f} | {error / sd:.2f} | {inside:.0%} | | | |")
    met = 1 / 1.5 < error / sd < 1.5
    print(f"\nThe sd is within a factor of 1.5 of the error: {'met' if met else 'NOT met'}.")


if __name__ == "__main__":
    main()
