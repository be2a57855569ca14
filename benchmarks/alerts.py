"""How often alerts are raised: ``python -m benchmarks.alerts [FOLDER ...]``.

First on synthetic plates, and then on each measured record in the folders: a CSV with the columns
point, x, y, day and settlement, which is cut at eight times in its last three fifths.
"""

import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geosettle.settlement.decisions.status import status
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite
from geosettle.settlement.site.tidy import tidy_readings

NOISE, SITES = 4.0, 200
# What is added to one plate's last readings, in sds of the noise.
EVENTS = {
    "nothing": [0],
    "a jump of 5 sd": [5],
    "a jump of 10 sd": [10],
    "a run of 3 sd a survey, for four": [3, 6, 9, 12],
    "a blunder of 20 sd in the survey before": [20, 0],
}


def synthetic(points: int, seed: int, added: list[int]) -> Site:
    """Plates that are read every 14 days for 420, and end at 0.7 to 1.1 mm a day."""
    random, days = np.random.default_rng(seed), np.arange(0.0, 421, 14)
    values = np.outer(random.uniform(800, 1300, points), -np.expm1(-days / 300))
    values += random.normal(0, NOISE, values.shape)
    values[0, -len(added) :] += NOISE * np.array(added)
    names = np.array([f"P{number:07}" for number in range(points)], object)
    xy = 5e5 + random.uniform(0, 1000, (points, 2))
    stack = Stack(names, xy, CRS(32631), pd.Series(days), values.astype(np.float32), {"unit": "mm"})
    return StackSite.of_stack(stack, Options())


def measured(path: Path) -> tuple[int, int]:
    """How many points were judged, and how many of them were on alert."""
    rows = pd.read_csv(path).rename(columns={"day": "time"})
    rows = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows["x"], rows["y"]), crs=32631)
    days = np.unique(rows["time"])
    cuts = days[np.linspace(0.4 * len(days), len(days) - 1, 8).astype(int)]
    every = pd.concat(
        status(Site.of(tidy_readings(rows[rows["time"] <= cut]), Options())) for cut in cuts
    )
    return int((~every["lost"]).sum()), int((every["alert"] != "").sum())


def main(folders: list[str]) -> None:
    for event, added in EVENTS.items():
        found = np.array([status(synthetic(40, n, added))["alert"] != "" for n in range(SITES)])
        own, others = found[:, 0].mean(), found[:, 1:].any(axis=1).mean()
        print(f"{event}: that plate {own:.1%}, any of the 39 others {others:.1%}")
    site, begun = synthetic(300_000, 0, [0]), time.process_time()
    alerts = (status(site)["alert"] != "").sum()
    print(f"300,000 points: {alerts} on alert, in {time.process_time() - begun:.1f} s")
    for path in sorted(path for folder in folders for path in Path(folder).glob("*.csv")):
        judged, alerts = measured(path)
        print(f"{path.stem}: {alerts / judged:.1%} of {judged:,}")


if __name__ == "__main__":
    main(sys.argv[1:])
