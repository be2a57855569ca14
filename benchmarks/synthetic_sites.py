"""The default model on synthetic sites of mixed physics, beside plate-by-plate fits.

Each site is cut at 30, 50 and 70% of its last stage's consolidation, and forecast to 90%. The
model's constants were chosen with seeds from 1000 up, and 100 to 199, in view.
"""

import argparse
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geosettle
from benchmarks.synthetic_ground import Ground, Monitoring, random_site
from geosettle.settlement.validation import classic

CUTS = (0.3, 0.5, 0.7)


def survey_days(ground: Ground) -> np.ndarray:
    """Surveys that thin out after each stage, with 6 to 12 in the last one by the first cut."""
    early = np.random.default_rng([ground.seed, 20]).integers(6, 13)
    begins = [day for day, _, _ in ground.stages]
    lags = (ground.days_to(CUTS[0]) - begins[-1]) * (np.arange(200) / early) ** 1.3
    days = [begins[-1] + lags[lags <= ground.days_to(CUTS[-1]) - begins[-1]]]
    for begin, end in pairwise(begins):
        days.append(begin + (end - begin) * (np.arange(10) / 10) ** 1.3)
    return np.unique(np.concatenate(days).round())


def forecast_site(ground: Ground, monitoring: Monitoring, with_fill: bool) -> list[pd.DataFrame]:
    """A row for each cut and place, with the truth and every method's forecast."""
    readings = monitoring.read(ground, survey_days(ground))
    target = round(ground.days_to(0.9))
    between = np.random.default_rng([ground.seed, 21]).uniform(0.1, 0.9, (30, 2)) * ground.size
    sites = gpd.GeoDataFrame(geometry=shapely.points(between), crs=readings.crs)
    tables = []
    for cut in CUTS:
        seen = readings[readings["time"] <= ground.days_to(cut) + 0.5]
        fit = geosettle.fit(seen if with_fill else seen.drop(columns="fill"))
        plates = fit.predict_plates(target)
        both = [plates.assign(where="plates", **classic_forecasts(seen, ground, target))]
        if len(plates) > 2:
            both.append(fit.predict(sites, target).assign(where="between"))
        table = pd.concat(both)
        truth = ground.settlement(shapely.get_coordinates(table.geometry), np.array([target]))[:, 0]
        marked = fit.readings["blunder"].to_numpy()
        planted = seen["blunder"].to_numpy()
        counts = {
            "sound": (~planted).sum(),
            "false": (marked & ~planted).sum(),
            "planted": planted.sum(),
            "found": (marked & planted).sum(),
        }
        clean = not (planted.any() or seen["step"].any())
        tables.append(table.assign(truth=truth, cut=cut, seed=ground.seed, clean=clean, **counts))
    return tables


def classic_forecasts(seen: pd.DataFrame, ground: Ground, target: float) -> dict[str, list[float]]:
    """The plate-by-plate fits, told the end of filling, the blunders, and each plate's true level.

    A plate with a step, or with under four readings in the last stage, is not asked of them.
    """
    filled = sum(ground.stages[-1][:2])
    found: dict[str, list[float]] = {"asaoka": [], "hyperbolic": []}
    for _, plate in seen.groupby("point"):
        rows = plate[~plate["blunder"] & (plate["time"] >= np.floor(filled))]
        usable = len(rows) >= 4 and not plate["step"].any()
        time, value = (
            rows["time"].to_numpy(),
            rows["settlement"].to_numpy() + plate["truth"].iloc[0],
        )
        for name, forecasts in found.items():
            forecasts.append(
                getattr(classic, name)(time, value, np.array([target]))[0] if usable else np.nan
            )
    return found


def study(seeds: range) -> pd.DataFrame:
    """Every second site's fill heights are withheld."""
    tables = []
    for seed in seeds:
        ground, monitoring = random_site(seed)
        tables += forecast_site(ground, monitoring, with_fill=seed % 2 == 0)
    return pd.concat(tables, ignore_index=True)


def rmse(rows: pd.DataFrame, column: str) -> float:
    return float(np.sqrt(np.mean((rows[column] - rows["truth"]) ** 2)))


def coverage(rows: pd.DataFrame) -> float:
    return float(rows["truth"].between(rows["lower"], rows["upper"]).mean())


def report(results: pd.DataFrame) -> None:
    print("| cut | in band, at plates | in band, between | RMSE, mm | Asaoka | hyperbolic | gain |")
    print("|---|---|---|---|---|---|---|")
    for name, rows in [*((f"{c:.0%}", r) for c, r in results.groupby("cut")), ("all", results)]:
        plates, between = rows[rows["where"] == "plates"], rows[rows["where"] == "between"]
        ours, *peers = (
            rmse(plates.dropna(subset="asaoka"), c) for c in ("mean", "asaoka", "hyperbolic")
        )
        shares, gain = [coverage(plates), coverage(between)], 1 - ours / min(peers)
        print(
            f"| {name} | {shares[0]:.1%} | {shares[1]:.1%} | {ours:.0f} | "
            f"{peers[0]:.0f} | {peers[1]:.0f} | {gain:.0%} |"
        )
    fits = results.drop_duplicates(["seed", "cut"])
    false = fits[fits["clean"]]["false"].sum() / fits[fits["clean"]]["sound"].sum()
    print(
        f"\nFlagged on clean sites: {false:.3%}. "
        f"Planted blunders found: {fits['found'].sum()} of {fits['planted'].sum()}."
    )
    targets = {
        "85 to 95% in band": all(0.85 <= share <= 0.95 for share in shares),
        "RMSE 30% below the better classic fit": gain >= 0.3,
        "under 0.5% flagged on clean sites": false < 0.005,
    }
    for target, met in targets.items():
        print(f"- {target}: {'met' if met else 'NOT met'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=200)
    arguments = parser.parse_args()
    report(study(range(arguments.first_seed, arguments.first_seed + arguments.sites)))


if __name__ == "__main__":
    main()
