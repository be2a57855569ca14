"""Write the synthetic downhole array in sample_gis/downhole_array."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.site_response_column import earthquake
from geosettle.site_response import ROCK, Layer, Profile, Sensor, Soil, respond

FOLDER = Path(__file__).parent.parent / "sample_gis" / "downhole_array"
_SAND = Soil(
    "sand", min_damping=0.014, reference_strain=5.5e-4, curvature=0.85, stress_exponent=0.35
)
_CLAY = Soil("clay", min_damping=0.02, reference_strain=1.5e-3, curvature=0.95, stress_exponent=0.2)
TRUTH = Profile(
    (
        Layer(5, 175, 1800, _SAND, sublayers=2),
        Layer(9, 150, 1650, _CLAY, sublayers=3),
        Layer(10, 310, 1950, _SAND, sublayers=3),
        Layer(8, 400, 1900, _CLAY, sublayers=2),
        Layer(math.inf, 850, 2200, ROCK),
    ),
    water_table=3.0,
)
LOGGED_VS = (210, 185, 260, 340, 760)
SENSORS = [Sensor("surface", 0), Sensor("middle", 14), Sensor("base", 32)]
NOISE_GAL = 0.5


def write(name, frame):
    frame.to_csv(FOLDER / name, index=False, float_format="%g", lineterminator="\n")


def main():
    FOLDER.mkdir(exist_ok=True)
    rows = [
        (layer.thickness, vs, layer.density, layer.soil.name)
        for layer, vs in zip(TRUTH.layers, LOGGED_VS, strict=True)
    ]
    columns = ["thickness (m)", "vs (m/s)", "density (kg/m3)", "soil"]
    write("profile.csv", pd.DataFrame(rows, columns=columns).replace(math.inf, math.nan))
    rows = [(sensor.name, sensor.depth) for sensor in SENSORS]
    write("sensors.csv", pd.DataFrame(rows, columns=["sensor", "depth (m)"]))
    for name, seed, peak, frequency in (("first", 1, 0.12, 3.0), ("second", 2, 0.2, 4.5)):
        motion = earthquake(seed, peak, seconds=20, frequency=frequency)
        gal = 100 * respond(TRUTH, motion, SENSORS).histories
        gal = np.random.default_rng([seed, 1]).normal(gal, NOISE_GAL).round(2)
        series = {f"{sensor.name} (gal)": row for sensor, row in zip(SENSORS, gal, strict=True)}
        write(f"{name}_earthquake.csv", pd.DataFrame({"time (s)": motion.times} | series))
    print(f"Wrote {FOLDER}")


if __name__ == "__main__":
    main()
