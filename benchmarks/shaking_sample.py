"""Make the synthetic event in sample_gis/shaking_array/, from parts that the benchmarks share."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.shaking import Records, Spectrum, WaveModel, synthesise

WAVE = WaveModel(Spectrum.kanai_tajimi(0.8), velocity=1200, azimuth=60, coherency_loss=0.3)
STATIONS = {
    "A1": (0, 40), "A2": (150, 330), "A3": (230, -20), "A4": (310, 190),
    "A5": (420, 420), "A6": (520, 60), "A7": (640, 290), "A8": (20, 250),
}  # fmt: skip
TARGETS = {"Pier 1": (160, 130), "Pier 2": (280, 170), "Pier 3": (400, 210), "Pier 4": (520, 250)}
ORIGIN = np.array([-5000.0, -40000.0])


def points(xy, names=None):
    """A layer of points at these metres from the sample's origin."""
    geometry = gpd.points_from_xy(*(np.asarray(xy, dtype=float) + ORIGIN).T)
    return gpd.GeoDataFrame(index=names, geometry=geometry, crs="EPSG:6677")


def earthquake(model, layer, *, duration=24.0, time_step=0.01, seed=0):
    """Stationary motion under an envelope that rises for 4 s, decays, and travels with the wave."""
    steady = synthesise(model, layer, duration=duration, time_step=time_step, seed=seed)
    xy = layer.get_coordinates().to_numpy()
    age = (steady.times[:, None] - (xy - xy.mean(axis=0)) @ model.slowness - 2).clip(0) / 4
    return Records(steady.names, time_step, steady.values * (0.01 + age**2 * np.exp(2 - 2 * age)))


def header(*columns):
    """Begin a Markdown table."""
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def main():
    folder = Path("sample_gis/shaking_array")
    folder.mkdir(exist_ok=True)
    places = STATIONS | TARGETS
    layer = points(list(places.values()), list(places))
    event = earthquake(WAVE, layer, seed=1)
    gal = pd.DataFrame(100 * event.values, columns=[f"{name} (gal)" for name in places]).round(2)
    gal.index = pd.Index(event.times.round(2), name="time (s)")
    gal.loc[9:10.995, "A6 (gal)"] = np.nan
    gal.iloc[:, : len(STATIONS)].to_csv(folder / "records.csv", lineterminator="\n")
    gal.iloc[:, len(STATIONS) :].to_csv(folder / "truth.csv", lineterminator="\n")
    for name, rows in (("station", STATIONS), ("target", TARGETS)):
        table = layer.loc[list(rows)].get_coordinates().astype(int).rename_axis(name)
        table.to_csv(folder / f"{name}s.csv", lineterminator="\n")


if __name__ == "__main__":
    main()
