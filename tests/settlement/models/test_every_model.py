"""The checks that every model must pass, and a toy model that knows nothing but the boundary."""

import json
import pickle
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geosettle
from geosettle.geostat.frame import LOCAL_CRS
from geosettle.settlement.models.catalogue import MODELS
from geosettle.settlement.posterior.query import Query
from tests.settlement.models.toy import root_time

DAYS, SOON, LATER = np.arange(20.0, 261, 20), 200.0, 320.0
LARGE = pytest.mark.stacks
CASES = [
    *(pytest.param((name, 40), id=name) for name in [*sorted(MODELS), "toy"]),
    pytest.param(("joined", 40), id="auto-with-marks"),
    *(pytest.param((name, 5000), id=f"{name}-5000", marks=LARGE) for name in ("auto", "toy")),
    pytest.param(("log-time", 1100), id="log-time-1100", marks=LARGE),
]


def truth(xy, day):
    return (6 + np.sin(xy[:, 0] / 130) + np.cos(xy[:, 1] / 170)) * np.sqrt(day)


def readings_at(count, days=DAYS):
    random = np.random.default_rng(count)
    xy = random.uniform(0, 400, (count, 2)).repeat(len(days), axis=0)
    day = np.tile(days, count)
    names = np.repeat([f"P{number:04}" for number in range(count)], len(days))
    columns = {"point": names, "time": day, "settlement": random.normal(truth(xy, day), 1)}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=LOCAL_CRS)


@pytest.fixture(scope="module", autouse=True)
def toy():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "toy", root_time)
        yield


@pytest.fixture(scope="module", params=CASES)
def case(request, toy):
    name, count = request.param
    readings, xy = readings_at(count), np.random.default_rng(0).uniform(60, 340, (25, 2))
    places = gpd.GeoSeries(shapely.points(xy), crs=LOCAL_CRS)
    given = readings
    if name == "joined":
        marks = readings_at(60, DAYS[[0, 6]])
        name, given = "auto", pd.concat([readings, marks.assign(point="Q" + marks["point"])])
    fit = geosettle.fit(given, model=name)
    return SimpleNamespace(fit=fit, name=name, readings=readings, places=places, xy=xy)


def test_it_is_near_the_truth_at_the_points_and_between_them(case):
    for table in (case.fit.predict_plates(SOON), case.fit.predict(case.places, SOON)):
        expected = truth(table.get_coordinates().to_numpy(), SOON)
        assert np.abs(table["mean"] / expected - 1).mean() < 0.05
        assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()


def test_the_map_passes_through_the_points(case):
    points = case.fit.predict_plates(LATER).iloc[:40]
    mapped = case.fit.predict(points.geometry, LATER)
    assert (np.abs(mapped["mean"] - points["mean"]) < 0.2 * points["variance"] ** 0.5).all()
    np.testing.assert_allclose(mapped["variance"], points["variance"], rtol=0.1)


def test_sums_of_settlement_have_the_moments_of_one_distribution(case):
    a, b = Query.at(SOON), Query.at(LATER)
    mean, variance = case.fit.model.posterior.at_points([a, b, b + a, b - a], np.arange(10))
    np.testing.assert_allclose(mean[2:], [mean[1] + mean[0], mean[1] - mean[0]], rtol=1e-6)
    np.testing.assert_allclose(variance[2:].sum(0), 2 * variance[:2].sum(0), rtol=1e-5)
    change = case.fit.predict_plates(LATER, counted_from=SOON).iloc[:10]
    np.testing.assert_allclose(change[["mean", "variance"]].T, [mean[3], variance[3]], rtol=1e-6)


def test_a_reading_has_noise_and_a_change_in_readings_has_two(case):
    for more, noises in (({}, 1), ({"counted_from": SOON}, 2)):
        true, read = (case.fit.predict(case.places, LATER, reading=r, **more) for r in (0, 1))
        added = (read["variance"] - true["variance"]) / case.fit.summary["noise_sd"] ** 2
        assert 0.8 * noises < added.median() < 2 * noises


def test_its_surface_is_its_map_with_a_true_covariance(case):
    posterior, query = case.fit.model.posterior, Query.at(LATER)
    surface = posterior.surface(query)
    mean, variance = pickle.loads(pickle.dumps(posterior.kriger([query])))(case.xy)
    np.testing.assert_allclose(surface.at(case.xy), [mean[0], variance[0]], rtol=1e-6)
    covariance = surface.covariance(case.xy, case.xy)
    np.testing.assert_allclose(covariance.diagonal(), variance[0], rtol=0.05)
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * variance.max()


def test_the_sd_grows_away_from_the_points(case):
    line = gpd.GeoSeries(shapely.points([[430, 200], [550, 200], [900, 200]]), crs=LOCAL_CRS)
    inside = case.fit.predict(case.places, SOON)["variance"].median()
    assert (np.diff([inside, *case.fit.predict(line, SOON)["variance"]]) > 0).all()


def test_ordinary_kriging_agrees_between_the_points(case):
    own = case.fit.predict(case.places, LATER)
    ordinary = case.fit.predict(case.places, LATER, kriging="ordinary")
    assert np.abs((ordinary["mean"] - own["mean"]) / own["variance"] ** 0.5).mean() < 1
    assert (ordinary["variance"] / own["variance"]).median() > 0.3


def test_realisations_have_the_mean_the_variance_and_the_band_of_the_map(case):
    grid = geosettle.Grid.covering((120, 120, 280, 280), LOCAL_CRS, 20)
    maps = geosettle.Decisions(case.fit, 900).maps(grid, ["mean", "sd", "lower", "upper"])
    draws = np.array([*geosettle.simulate(case.fit, grid, 900, count=1200)])
    z = (draws - maps["mean"]) / maps["sd"]
    assert abs(z.mean()) < 0.1 and z.std() == pytest.approx(1, abs=0.1)
    beyond = [np.mean(draws < maps["lower"]), np.mean(draws > maps["upper"])]
    np.testing.assert_allclose(beyond, 0.05, atol=0.02)


def test_it_is_stored_whole_and_opens_without_its_model(case, tmp_path, monkeypatch):
    geosettle.save_fit(case.fit, tmp_path)
    for name in list(MODELS):
        monkeypatch.delitem(MODELS, name)
    loaded = geosettle.load_fit(tmp_path)
    assert loaded.summary == case.fit.summary
    for ask in (
        lambda fit: fit.predict_plates([SOON, LATER], reading=True),
        lambda fit: fit.predict(case.places, LATER),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(case.fit), rtol=1e-9)


def test_a_held_update_follows_its_survey(case):
    survey = case.readings[case.readings["time"] == DAYS[-1]].assign(time=280.0)
    survey["settlement"] *= np.sqrt(280 / DAYS[-1])
    updated = case.fit.update(survey, hold=True)
    assert updated.summary["correlation_length"] == case.fit.summary["correlation_length"]
    assert len(updated.departures) == len(survey) and updated.summary["last"] == 280
    before, after = (one.predict_plates(400) for one in (case.fit, updated))
    assert after["variance"].median() < before["variance"].median()


@pytest.mark.parametrize("count", [40, pytest.param(5000, marks=LARGE)])
def test_the_toy_goes_through_maps_decisions_compare_validate_and_the_report(count, cli, tmp_path):
    readings = readings_at(count, np.append(DAYS, 400))
    table = readings.get_coordinates().join(readings[["point", "time", "settlement"]])
    table.columns = ["x", "y", "point", "day", "settlement_mm"]
    table[table["day"] < 400].to_csv(early := tmp_path / "early.csv", index=False)
    table[table["day"] == 400].to_csv(late := tmp_path / "late.csv", index=False)
    out, asked = tmp_path / "out", {"map": ["residual", "exceedance"], "limit": 140, "cell": 10}
    geosettle.forecast(early, crs="local", model="toy", at=400, out=out, **asked)
    xy = np.array([[205.0, 105], [205, 345]])
    with rasterio.open(out / "mean.tif") as mean, rasterio.open(out / "exceedance.tif") as over:
        np.testing.assert_allclose(np.ravel([*mean.sample(xy)]), truth(xy, 400), rtol=0.02)
        assert [round(value[0]) for value in over.sample(xy)] == [1, 0]
    page = (out / "report.html").read_text("utf-8")
    assert "toy (this model)" in page and "ordinary kriging" in page
    assert cli("compare", out, late, "--crs", "local", "--out", tmp_path / "c").status == 0
    assert json.loads((tmp_path / "c/summary.json").read_text("utf-8"))["rmse"] < 2
    checked = geosettle.validate(readings, 200, model="toy")
    assert checked.backtest["toy"].rmse < 2 < checked.backtest["published log-time"].rmse
    assert list(checked.map) == ["toy", "ordinary kriging"]
