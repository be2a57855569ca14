"""The spatial solver in patches against the dense one, on one process and on a cluster."""

import os
import signal
from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geosettle
from benchmarks import insar
from geosettle.geostat import patched_fields
from geosettle.geostat.patches import Patches
from geosettle.settlement.forecasts.krigers import kriger
from geosettle.settlement.forecasts.maps import krige_tiles, masked
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.stack import Stack

pytestmark = pytest.mark.stacks

consolidation = partial(geosettle.fit, model="consolidation")
LOG_TIME = {"model": "log-time", "blunders": "keep", "correlation_length": 80, "noise_sd": 6}
LOG_TIME["priors"] = {"m0": (-900, 300), "m1": (700, 200)}


@pytest.fixture(scope="module")
def site(make_site):
    site = make_site(days=np.arange(0, 401, 40), plates=420, size=(900.0, 600.0))
    site.readings = site.readings.drop(columns="fill")
    site.fit = consolidation(site.readings, approximation="local")
    xy = np.random.default_rng(0).uniform(0, 1, (400, 2)) * site.ground.size
    site.places = gpd.GeoDataFrame(geometry=shapely.points(xy), crs=site.readings.crs)
    return site


def gaps(local, exact):
    """The RMS difference of the means in posterior sds, and that of the sds as a share."""
    sd = np.sqrt(exact["variance"])
    apart = (local["mean"] - exact["mean"]) / sd, np.sqrt(local["variance"]) / sd - 1
    return tuple(np.sqrt(np.mean(one**2)) for one in apart)


def test_patches_weigh_one_everywhere_and_change_smoothly():
    rng = np.random.default_rng(0)
    layout = Patches(np.vstack([rng.uniform(0, 1000, (900, 2)), rng.normal(300, 25, (600, 2))]))
    assert sorted(np.concatenate(layout.cores)) == list(range(1500))
    line = np.linspace([-200, 100], [1200, 800], 100_000)
    weights = np.zeros((len(layout.cores), len(line)))
    for patch, rows, share in layout.cover(line):
        weights[patch, rows] = share
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert np.abs(np.diff(weights)).max() < 0.02


def test_a_map_has_no_streaks_beyond_the_points(site):
    x = np.arange(0, 900, 2.0)
    line = gpd.GeoDataFrame(geometry=shapely.points(x, 850), crs=site.readings.crs)
    local, exact = (
        geosettle.fit(site.readings, approximation=way, **LOG_TIME | {"correlation_length": 400})
        .predict(line, 700)["mean"]
        .to_numpy()
        for way in ("local", "exact")
    )
    # A streak is a slope of the blending that is steeper than any of the ground's own.
    assert np.abs(np.diff(local - exact)).max() < np.abs(np.diff(exact)).max()


def test_a_season_is_not_taken_for_new_fill():
    summary = geosettle.fit(insar.region(300, 40, season=3)[0], approximation="local").summary
    assert "stage" not in [notice["code"] for notice in summary["notices"]]


@pytest.mark.parametrize("way", ["local", "exact"])
def test_a_mistyped_coordinate_is_named(site, way):
    readings, name = site.readings.copy(), site.readings["point"].iloc[-1]
    wrong = readings["point"] == name
    readings.loc[wrong, "geometry"] = readings[wrong].translate(90_000)
    warnings = geosettle.fit(readings, approximation=way, **LOG_TIME).summary["warnings"]
    assert f"Far from all the other points, so check the coordinates: {name}." in warnings
    assert "coordinates" not in " ".join(site.fit.summary["warnings"])


def test_log_time_agrees_with_the_exact_path(site):
    local, exact = (
        geosettle.fit(site.readings, approximation=way, **LOG_TIME) for way in ("local", "exact")
    )
    assert max(gaps(local.predict(site.places, 700), exact.predict(site.places, 700))) < 0.005
    assert max(gaps(local.predict_plates(700), exact.predict_plates(700))) < 0.005


def test_log_time_chooses_its_trend_from_every_point_as_the_exact_path_does():
    # Here the sample alone chooses a constant trend, and all the points a quadratic one.
    stack = insar.region(600, 30, seed=5)[0]
    local, exact = (
        geosettle.fit(stack, model="log-time", blunders="keep", approximation=way)
        for way in ("local", "exact")
    )
    day = stack.times[15]
    assert max(gaps(local.predict_plates(day), exact.predict_plates(day))) < 0.01


def test_the_consolidation_model_agrees_with_the_exact_path(site):
    exact = consolidation(site.readings, approximation="exact")
    for day in (220, 700):
        means, sds = gaps(site.fit.predict(site.places, day), exact.predict(site.places, day))
        assert means < 0.05 and sds < 0.03
    summary = site.fit.summary
    assert (summary["points"], summary["readings"]) == (420, len(site.readings))
    assert (
        np.std(site.fit.readings["fitted"] - exact.readings["fitted"])
        < exact.summary["noise_sd"] / 2
    )


def test_noisy_log_time_agrees_with_the_exact_path_and_its_patches_can_grow(tmp_path, monkeypatch):
    stack = insar.region(900, 30, seed=2, noise=10)[0]
    fit = partial(geosettle.fit, stack, model="log-time", blunders="keep", correlation_length=500)
    local, exact = (fit(approximation=way, trend="constant") for way in ("local", "exact"))
    monkeypatch.setattr(patched_fields, "_SIZES", (180, 270))
    monkeypatch.setattr(patched_fields, "_CLOSE_ENOUGH", 1e-6)
    strict = fit(approximation="local", trend="constant")
    assert [one.summary["approximation"]["patch"] for one in (local, strict)] == [180, 270]
    day = stack.times[20]
    means, sds = gaps(local.predict_plates(day), exact.predict_plates(day))
    assert means < 0.05 and sds < 0.03
    geosettle.save_fit(local, tmp_path)
    pd.testing.assert_frame_equal(
        geosettle.load_fit(tmp_path).predict_plates(day), local.predict_plates(day)
    )
    assert strict.model.posterior.components(Query.at(240))[0][0].layout.size == 270
    monkeypatch.setattr(patched_fields, "_ROOM", 15)
    assert strict.model.posterior.components(Query.at(240))[0][0].layout.size == 180


def test_faults_are_found_in_every_point(site):
    stack = Stack.of(site.readings)
    values = stack.values.copy()
    values[1, 5] += 150
    values[6, -1] -= 200
    values[11, 6:] += 300
    values[16, :4], values[16, 4:] = np.nan, values[16, 4:] - values[16, 4]
    fit = consolidation(replace(stack, values=values), approximation="local")
    assert fit.summary["blunders"] == [{"point": "S002", "time": 200}]
    (doubt,) = (one for one in fit.summary["notices"] if one["code"] == "unconfirmed-jump")
    assert doubt["points"] == ["S007"]
    assert fit.summary["steps"] == [{"point": "S012", "time": 240}]
    found, clean = (one.predict_plates(400) for one in (fit, site.fit))
    np.testing.assert_allclose(found["mean"].drop(6), clean["mean"].drop(6), rtol=0.08)
    assert found["lower"][6] < clean["mean"][6] < found["upper"][6]


def test_what_the_approximation_cannot_do_is_refused(site):
    with pytest.raises(geosettle.InputError, match="does not work with the asaoka model"):
        geosettle.fit(site.readings, model="asaoka", approximation="local")


def test_an_egms_file_runs_through_the_commands(site, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("geosettle.settlement.jobs.reading.MOST_EXACT", 100)
    monkeypatch.setattr("geosettle.settlement.jobs.reading._SMALLEST_STACK_BYTES", 0)
    stack = Stack.of(site.readings)
    dates = (pd.Timestamp("2020-01-01") + pd.to_timedelta(stack.times, unit="D")).dt.strftime(
        "%Y%m%d"
    )
    wide = pd.DataFrame(
        {"pid": stack.names, "easting": stack.xy[:, 0] + 4e6, "northing": stack.xy[:, 1] + 3.2e6}
    )
    wide = wide.assign(mean_velocity=-1.0, **dict(zip(dates, -stack.values.T, strict=True)))
    wide[::-1].to_csv(tmp_path / "egms.csv", index=False)
    options = ["--at", "2021-12-01", "--cell", 30, "--approximation", "local", "--map", "residual"]
    options += ["--model", "consolidation"]
    result = cli("forecast", tmp_path / "egms.csv", *options, "--out", tmp_path / "out")
    assert result.status == 0, result.err
    forecast = gpd.read_file(tmp_path / "out/points.gpkg", layer="forecast")
    np.testing.assert_allclose(forecast["mean"], site.fit.predict_plates(700)["mean"], rtol=2e-3)
    grid = geosettle.Grid.like(tmp_path / "out/mean.tif")
    maps = geosettle.load_fit(tmp_path / "out").predict_grid(grid, "2021-12-01")
    with rasterio.open(tmp_path / "out/mean.tif") as file:
        assert file.crs.to_epsg() == 3035
        np.testing.assert_allclose(file.read(1, masked=True).filled(np.nan), maps.mean, rtol=1e-6)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (
        "over all 420 points" in report and forecast["point"][forecast["mean"].idxmax()] in report
    )


def test_a_cluster_gives_the_same_maps_though_a_worker_is_killed(site):
    grid = masked(geosettle.Grid.around(site.readings, 2), site.fit.model.site)
    alone = site.fit.predict_grid(grid, 700)
    with geosettle.on_cluster("local", 2) as client:
        model = consolidation(site.readings, approximation="local").model
        workers, mean = client.run(os.getpid), np.empty(grid.shape)
        assert len(set(workers.values()) - {os.getpid()}) == 2
        tiles = krige_tiles(kriger(model, [Query.at(700)]), model.site, grid)
        for done, (tile, values, _) in enumerate(tiles):
            if done == 0:
                os.kill(min(workers.values()), getattr(signal, "SIGKILL", signal.SIGTERM))
            mean[tile.slices] = values[0]
    assert done > 4
    np.testing.assert_array_equal(mean, alone.mean)
