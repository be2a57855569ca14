"""The default model and its restrictions on synthetic ground, under fill and under none."""

from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import geosettle
from benchmarks import insar
from geosettle.geostat.frame import LOCAL_CRS
from geosettle.geostat.grid import Grid
from geosettle.settlement.posterior.distribution import Distribution, skewed_scores
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.covariates import Covariate

STAGES = ((0, 0, 2.0), (160, 20, 2.0))


consolidation = partial(geosettle.fit, model="consolidation")


def errors(forecast, truth):
    """The RMS error as a share of the truth, and the share inside the band."""
    inside = (forecast["lower"] <= truth) & (truth <= forecast["upper"])
    return np.sqrt(np.mean((forecast["mean"] / truth - 1) ** 2)), inside.mean()


def notices(fit, code):
    return [notice for notice in fit.summary["notices"] if notice["code"] == code]


def places(site, count=60):
    xy = np.random.default_rng(0).uniform(0.1, 0.9, (count, 2)) * site.ground.size
    return gpd.GeoDataFrame(geometry=shapely.points(xy), crs=site.readings.crs)


def test_it_forecasts_at_plates_and_between_them(make_site):
    site = make_site(plates=30)
    fit = consolidation(site.readings)
    at_plates, between = fit.predict_plates(800), fit.predict(places(site), 800)
    error, inside = errors(at_plates, site.truth(at_plates, 800))
    assert error < 0.04 and inside >= 0.8
    error, inside = errors(between, site.truth(between, 800))
    assert error < 0.12 and inside >= 0.8
    assert fit.summary["noise_sd"] == pytest.approx(4, rel=0.15)
    assert fit.summary["blunders"] == fit.summary["warnings"] == []
    assert sum(fit.summary["weights"].values()) == pytest.approx(1)
    fitted, read = (
        np.std(fit.readings[c] - site.readings["truth"]) for c in ("fitted", "settlement")
    )
    assert fitted < 0.8 * read
    np.testing.assert_allclose(fit.predict(at_plates, 800)["variance"], at_plates["variance"])


def test_the_band_widens_with_the_horizon_and_queries_are_joint(make_site):
    fit = consolidation(make_site().readings)
    variance = fit.predict_plates([400, 500, 800, 2000])["variance"].to_numpy().reshape(4, -1)
    assert (np.diff(variance, axis=0) > 0).all()
    a, b = Query.at(500), Query.at(800)
    of = fit.model.posterior.at_points([a + b, a - b, a, b], np.arange(16))[1]
    np.testing.assert_allclose(of[0] + of[1], 2 * of[2] + 2 * of[3], rtol=1e-8)
    assert of[1].min() > 0


@pytest.mark.parametrize(
    ("model", "curve"),
    [
        ("exponential", lambda t: 1 - np.exp(-t / 250)),
        ("hyperbolic", lambda t: t / (t + 150)),
        ("power", lambda t: (t / 400) ** 0.4),
        ("linear", lambda t: t / 400),
    ],
)
def test_each_family_alone_recovers_its_own_curve(make_site, model, curve):
    readings = make_site().readings
    size = 500 + readings.geometry.x
    noise = np.random.default_rng(0).normal(size=len(readings))
    fit = consolidation(
        readings.assign(settlement=size * curve(readings["time"]) + noise), model=model
    )
    forecast = fit.predict_plates(900)
    assert errors(forecast, (500 + forecast.geometry.x) * curve(900))[0] < 0.015
    assert list(fit.summary["weights"]) == [model]


def test_blunders_steps_late_and_lost_plates_do_not_spoil_it(make_site):
    site = make_site(plates=20)
    rows = site.readings.copy()
    plate, day = rows["point"], rows["time"]
    wrong = {
        ("S002", 100): 70,
        ("S005", 400): -90,
        ("S006", 200): 1e6,
        ("S009", 60): 50,
        ("S009", 80): 50,
    }
    for (name, time), size in wrong.items():
        rows.loc[(plate == name) & (day == time), "settlement"] += size
    rows.loc[(plate == "S003") & (day >= 240), "settlement"] -= 500
    rows.loc[plate == "S004", "settlement"] -= rows["settlement"][
        (plate == "S004") & (day == 120)
    ].item()
    rows = rows[~(((plate == "S004") & (day < 120)) | ((plate == "S007") & (day > 200)))]
    fit = consolidation(rows)
    found = {(one["point"], one["time"]) for one in fit.summary["blunders"]}
    (unconfirmed,) = notices(fit, "unconfirmed-jump")
    assert found == set(wrong) - {("S005", 400)} and unconfirmed["points"] == ["S005"]
    assert fit.summary["steps"] == [{"point": "S003", "time": 240}]
    assert len(fit.readings) == len(rows)
    sound = fit.readings.query("not blunder and not (point == 'S005' and time == 400)")
    assert (sound["settlement"] - sound["fitted"]).abs().max() < 25
    forecast = fit.predict_plates(600)
    truth, doubted = site.truth(forecast, 600), forecast["point"] == "S005"
    assert np.abs(forecast["mean"] / truth - 1)[~doubted].max() < 0.08
    assert errors(forecast[doubted], truth[doubted])[1] == 1
    assert consolidation(rows, blunders="keep").summary["blunders"] == []


@pytest.mark.parametrize("extra", [lambda t, s: 1.5 * s, lambda t, s: 0.9 * np.maximum(t - 200, 0)])
def test_a_plate_that_really_settles_differently_is_kept(make_site, extra):
    rows = make_site(plates=20).readings
    odd = rows["point"] == "S004"
    rows.loc[odd, "settlement"] += extra(rows["time"], rows["truth"])[odd]
    fit = consolidation(rows)
    assert fit.summary["blunders"] == fit.summary["steps"] == []
    assert fit.predict_plates(400)["mean"][3] == pytest.approx(
        rows["settlement"][odd].iloc[-1], abs=15
    )


def test_stages_from_a_column_from_loads_and_from_the_readings_alone(make_site):
    site = make_site(stages=STAGES)
    bare = site.readings.drop(columns="fill")
    loads = pd.DataFrame({"time": [0, 160, 180], "fill": [2, 2, 4]})
    by_plate = pd.concat([loads.assign(point=name) for name in bare["point"].unique()])
    fits = [
        consolidation(site.readings),
        *(consolidation(bare, loads=one) for one in (loads, by_plate)),
    ]
    forecasts = [fit.predict_plates(800) for fit in fits]
    for forecast in forecasts:
        np.testing.assert_allclose(forecast["mean"], forecasts[0]["mean"], rtol=1e-4)
    truth = site.truth(forecasts[0], 800)
    assert errors(forecasts[0], truth)[0] < 0.07
    blind = consolidation(bare)
    assert 160 <= blind.summary["last_stage"] <= 180
    assert notices(blind, "stage")
    error, inside = errors(blind.predict_plates(800), truth)
    assert error < 0.08 and inside >= 0.8
    assert errors(blind.predict_plates(100), site.truth(forecasts[0], 100))[0] < 0.03


def test_a_planned_stage_enters_the_forecast(make_site):
    height, tolerance = 6.0, 0.07
    site = make_site(stages=(*STAGES, (450, 0, height - 4)))
    plan = pd.DataFrame({"time": [450], "fill": [height]})
    forecast = consolidation(site.readings, loads=plan).predict_plates(1000)
    truth = site.truth(forecast, 1000)
    error, inside = errors(forecast, truth)
    assert error < tolerance and inside >= 0.8
    assert errors(consolidation(site.readings).predict_plates(1000), truth)[0] > 2 * error
    planned = site.readings.drop_duplicates("point").assign(
        time=450, settlement=np.nan, fill=height
    )
    in_column = consolidation(pd.concat([site.readings, planned])).predict_plates(1000)
    np.testing.assert_allclose(in_column["mean"], forecast["mean"], rtol=1e-4)


def test_a_plan_still_continues_the_column_once_it_is_built(make_site):
    rows = make_site(stages=((0, 0, 2.0), (160, 20, 2.0), (300, 20, 1.0))).readings
    plan = pd.DataFrame({"time": [300, 320], "fill": [4, 5]})
    built = consolidation(rows.query("time < 300"), loads=plan).update(rows.query("time >= 300"))
    np.testing.assert_allclose(
        built.predict_plates(800)["mean"],
        consolidation(rows).predict_plates(800)["mean"],
        rtol=1e-3,
    )


def test_loads_by_polygon_put_a_step_in_the_map(make_site):
    low, high = (make_site(plates=24, thickness_spread=0.1, stages=s) for s in (STAGES[:1], STAGES))
    east = low.readings.geometry.x > 200
    readings = pd.concat([low.readings[~east], high.readings[east]]).drop(columns="fill")
    whole, surcharge = shapely.box(-50, -50, 450, 300), shapely.box(200, -50, 450, 300)
    loads = gpd.GeoDataFrame(
        {"time": [0, 0, 160, 180], "fill": [2, 2, 2, 4]},
        geometry=[whole, *[surcharge] * 3],
        crs=readings.crs,
    )
    edge = gpd.GeoDataFrame(geometry=shapely.points([[198, 120], [202, 120]]), crs=readings.crs)
    forecast = consolidation(readings, loads=loads).predict(edge, 700)
    truth = np.array([low.truth(edge, 700)[0], high.truth(edge, 700)[1]])
    assert np.diff(forecast["mean"]) == pytest.approx(np.diff(truth), rel=0.12)
    assert held(forecast, truth) == 1


@pytest.mark.parametrize("model", ["auto", "log-time"])
def test_a_covariate_sharpens_the_map(make_site, model):
    site = make_site(correlation_length=30, cv_spread=0.05, plates=20)
    grid = Grid.covering((-20, -20, 420, 270), site.readings.crs, 3)
    clay = site.ground.clay_thickness(grid.centres().reshape(-1, 2)).reshape(grid.shape)
    covariate, sites = Covariate("clay", grid, clay), places(site)
    fits = (
        consolidation(site.readings, model=model, since=100, covariates=c)
        for c in ([], [covariate])
    )
    without, sharpened = (
        errors(fit.predict(sites, 400), site.truth(sites, 400))[0] for fit in fits
    )
    assert sharpened < without / 3
    holed = replace(covariate, values=np.where(grid.centres()[..., 0] > 200, np.nan, clay))
    with pytest.raises(geosettle.InputError, match="clay: the covariate has no value at S0"):
        consolidation(site.readings, covariates=[holed])


def test_anisotropy_is_found_with_its_direction(make_site):
    readings = make_site(days=np.arange(0, 301, 60), plates=120, correlation_length=40).readings
    x, y = shapely.get_coordinates(readings.geometry).T
    turned = np.column_stack([4 * x - y, 4 * x + y]) / np.sqrt(2)
    summary = consolidation(readings.set_geometry(shapely.points(turned), crs=readings.crs)).summary
    assert summary["anisotropy"]["ratio"] == pytest.approx(4, rel=0.4)
    assert summary["anisotropy"]["azimuth"] == pytest.approx(45, abs=10)


def test_the_final_settlement_is_given_only_once_the_readings_tell_it(make_site, recwarn):
    site = make_site(days=np.arange(0, 1001, 25), creep=0)
    fit = consolidation(site.readings)
    final = fit.predict_plates("final")
    error, inside = errors(final, site.truth(final, 1e6))
    # This ground has no creep, which the readings cannot yet rule out.
    assert error < 0.06 and inside >= 0.8 and not recwarn
    assert (final["mean"] >= fit.predict_plates(20_000)["mean"] - 1).all()
    with pytest.warns(geosettle.ForecastWarning, match="cannot yet tell the final settlement"):
        consolidation(site.readings, until=75).predict_plates("final")
    with pytest.raises(geosettle.InputError, match="never levels off"):
        consolidation(site.readings, model="power").predict_plates("final")


def test_a_yearly_wave_is_found_and_carried_forward(make_site):
    rows = make_site(days=np.arange(0, 1200, 24), plates=12).readings.drop(columns="fill")

    def truth(x, day):
        return (0.03 + x / 1e4) * day + 6 * np.sin(2 * np.pi * day / 365.25)

    noise = np.random.default_rng(0).normal(size=len(rows))
    fit = consolidation(rows.assign(settlement=truth(rows.geometry.x, rows["time"]) + noise))
    assert fit.summary["seasonal"] and fit.summary["last_stage"] is None
    forecast = fit.predict_plates([1370, 1552])
    np.testing.assert_allclose(
        forecast["mean"], truth(forecast.geometry.x, forecast["time"]), atol=3
    )


def test_a_survey_that_is_off_as_a_whole_is_allowed_for_or_warned_of(make_site):
    rows = make_site().readings.drop(columns="fill")
    middle, last = (
        consolidation(rows.assign(settlement=rows["settlement"] + 90 * (rows["time"] == day)))
        for day in (200, 400)
    )
    assert middle.summary["last_stage"] is None and not middle.summary["blunders"]
    assert "same amount on day 200" in middle.summary["warnings"][0]
    np.testing.assert_allclose(
        middle.predict_plates(700)["mean"],
        consolidation(rows).predict_plates(700)["mean"],
        rtol=0.01,
    )
    assert notices(last, "last-survey")


@pytest.mark.parametrize("columns", [[], ["fill"]])
def test_day_numbers_that_start_far_from_zero_give_the_same_forecast(make_site, columns):
    rows = make_site().readings.drop(columns=columns)
    shifted = consolidation(rows.assign(time=rows["time"] + 45_000)).predict_plates(45_700)
    np.testing.assert_allclose(
        shifted["mean"], consolidation(rows).predict_plates(700)["mean"], rtol=1e-3
    )


def test_two_surveys_give_a_wide_band_that_holds(make_site):
    site = make_site(days=[0, 30, 60])
    fit = consolidation(site.readings, since=30)
    forecast = fit.predict_plates(300)
    assert errors(forecast, site.truth(forecast, 300))[1] >= 0.8
    assert "only 2 surveys" in fit.summary["warnings"][0]


def region(movement, *, points=40, days=None, noise=1.5, seed=0):
    """Synthetic readings of `movement(xy, days)`, and its values at any places and days."""
    rng, days = np.random.default_rng(seed), np.arange(0, 1500, 24.0) if days is None else days
    xy = rng.uniform(0, 3000, (points, 2))
    errors = rng.normal(0, noise, (points, len(days)))
    table = pd.DataFrame(
        {
            "point": np.repeat([f"P{k:03}" for k in range(points)], len(days)),
            "time": np.tile(days, points),
            "settlement": (movement(xy, days) + errors).ravel(),
        }
    )
    return gpd.GeoDataFrame(
        table, geometry=shapely.points(xy.repeat(len(days), 0)), crs=LOCAL_CRS
    ), xy


def steady(xy, days):
    wave = 3 * np.sin(2 * np.pi * np.asarray(days) / 365.25)
    return np.outer(0.006 + 0.004 * np.sin(xy[:, 0] / 900), days) + wave


def held(table, truth):
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


@pytest.fixture(scope="module")
def seasonal():
    readings, xy = region(steady)
    return readings, xy, geosettle.fit(readings)


def test_steady_seasonal_ground_is_forecast_and_called_points(seasonal):
    _, xy, fit = seasonal
    summary = fit.summary
    assert summary["combination"]["weights"]["regional"] > 0.8
    assert summary["seasonal"] and summary["noun"] == "point"
    assert not summary["blunders"] + summary["steps"] + summary["warnings"]
    assert summary["noise_sd"] == pytest.approx(1.5, rel=0.2)
    for day in (700, 1900):
        table, truth = fit.predict_plates(day), steady(xy, [day])[:, 0]
        assert np.abs(table["mean"] - truth).mean() < 1.2 and held(table, truth) >= 0.85


def test_neighbours_take_the_noise_out_of_each_other():
    readings, xy = region(steady, points=120, days=np.arange(0, 1500, 100.0), noise=6)
    fit, truth = geosettle.fit(readings, model="regional"), steady(xy, [1400])[:, 0]
    assert np.std(fit.predict_plates(1400)["mean"] - truth) < 6 / 3
    # The same records, each moved to another's place, so that neighbours tell nothing.
    places = shapely.points(np.random.default_rng(1).permutation(xy).repeat(15, axis=0))
    apart = geosettle.fit(readings.set_geometry(places, crs=LOCAL_CRS), model="regional")
    alone = apart.predict_plates(1400)["mean"]
    assert np.std(fit.predict_plates(1400)["mean"] - truth) < 0.9 * np.std(alone - truth)


def test_the_first_dates_shared_error_stays_in_the_band():
    days, scores = np.arange(0, 1500, 20.0), []
    for seed in range(8):
        readings, xy = region(steady, points=20, days=days, noise=2, seed=seed)
        sky = np.random.default_rng(seed).normal(0, 3, len(days))
        read = readings["settlement"] + sky[np.searchsorted(days, readings["time"])]
        readings["settlement"] = read - read.groupby(readings["point"]).transform("first")
        table = geosettle.fit(readings, model="regional").predict_plates(700)
        scores += [(table["mean"] - steady(xy, [700])[:, 0]) / table["variance"] ** 0.5]
    # All of a site's points share the error of their zero, so each site is about one case.
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_reading_has_its_zero_and_its_noise(seasonal):
    readings, xy, _ = seasonal
    late = readings["point"] == "P003"
    readings = readings[~late | (readings["time"] >= 720)].copy()
    zero = readings.loc[late, "settlement"].iloc[0]
    readings.loc[late, "settlement"] -= zero
    fit = geosettle.fit(readings)
    true, read = (fit.predict_plates(1520, reading=choice).iloc[3] for choice in (False, True))
    truth = steady(xy, [1520])[3, 0]
    assert true["lower"] < truth < true["upper"] and read["mean"] == pytest.approx(
        truth - zero, abs=1.5
    )
    assert 1.2**2 < read["variance"] < 2.6**2


def test_faults_of_one_point_are_found_and_a_jump_of_the_ground_is_not(seasonal):
    readings = seasonal[0].copy()
    point, time = readings["point"], readings["time"]
    readings.loc[(point == "P001") & (time == 480), "settlement"] += 25
    readings.loc[(point == "P002") & (time >= 960), "settlement"] -= 40
    readings.loc[(readings.geometry.x > 1900) & (time >= 720), "settlement"] += 30
    fit = geosettle.fit(readings)
    assert fit.summary["blunders"] == [{"point": "P001", "time": 480}]
    assert fit.summary["steps"] == [{"point": "P002", "time": 960}]
    assert "rod" not in " ".join(fit.summary["warnings"])
    truth = steady(seasonal[1], [1488])[:, 0] + 30 * (seasonal[1][:, 0] > 1900)
    np.testing.assert_allclose(fit.predict_plates(1488)["mean"], truth, atol=5)


def test_ground_that_rebounds_is_forecast_to_rise():
    def rebound(xy, days):
        return np.outer(1 + xy[:, 0] / 3000, np.interp(days, [0, 700, 3000], [0, 60, -20]))

    readings, xy = region(rebound, points=12, noise=0.5)
    table = geosettle.fit(readings).predict_plates([1488, 1800])
    now, later = table["mean"].to_numpy().reshape(2, -1)
    assert (later < now - 2).all() and held(table[12:], rebound(xy, [1800])[:, 0]) > 0.9


def test_the_variance_between_points_follows_the_local_movement():
    def bowl(xy, days):
        ripples = 1 + 0.4 * np.sin(xy[:, 0] / 97) * np.sin(xy[:, 1] / 83)
        return np.outer(np.interp(xy[:, 0], [1200, 1800], [0.01, 0.1]) * ripples, days)

    xy, days = np.random.default_rng(1).uniform(0, 3000, (600, 2)), np.arange(0, 1500, 100.0)
    # One region's errors go together, so the shares are over three.
    fits = [
        geosettle.fit(region(bowl, points=200, days=days, seed=seed)[0], model="regional")
        for seed in range(3)
    ]
    table = pd.concat(
        fit.predict(gpd.GeoSeries(shapely.points(xy), crs=LOCAL_CRS), 1400) for fit in fits
    )
    xy = np.tile(xy, (3, 1))
    calm, moving, truth = xy[:, 0] < 800, xy[:, 0] > 2000, bowl(xy, [1400])[:, 0]
    assert table["variance"][moving].median() > 3**2 * table["variance"][calm].median()
    assert held(table[moving], truth[moving]) > 0.8 and held(table[calm], truth[calm]) > 0.8


def test_a_driver_carries_its_future_into_the_forecast(tmp_path):
    days = np.arange(0, 2001, 10.0)
    head = 4 * np.sin(days / 47) + 3 * np.sin(days / 130) + 12 * (days > 1600)

    def driven(xy, at):
        return np.outer(1 + xy[:, 1] / 3000, np.interp(at, days, head) + 0.004 * np.asarray(at))

    readings, xy = region(driven, points=12, noise=0.5)
    fit = geosettle.fit(readings, driver=pd.DataFrame({"time": days, "value": head}))
    table = fit.predict_plates(1800)
    np.testing.assert_allclose(table["mean"], driven(xy, [1800])[:, 0], atol=3)
    geosettle.save_fit(fit, tmp_path)
    pd.testing.assert_frame_equal(geosettle.load_fit(tmp_path).predict_plates(1800), table)
    with pytest.raises(geosettle.InputError, match="must span the readings"):
        geosettle.fit(readings, driver=pd.DataFrame({"time": days, "value": head})[90:])


def test_it_is_stored_updated_validated_and_simulated(seasonal, tmp_path):
    readings, _, fit = seasonal
    geosettle.save_fit(fit, tmp_path)
    grid = geosettle.Grid.around(readings, 200)
    maps, again = (one.predict_grid(grid, 1700) for one in (fit, geosettle.load_fit(tmp_path)))
    np.testing.assert_allclose([again.mean, again.variance], [maps.mean, maps.variance], rtol=1e-9)
    draws = np.array([*geosettle.simulate(fit, grid, 1700, count=400)])
    assert np.nanmax(np.abs(draws.mean(axis=0) - maps.mean) / maps.sd) < 0.25
    assert np.nanmean(draws.std(axis=0) / maps.sd) == pytest.approx(1, abs=0.07)
    early, new = readings[readings["time"] < 1488], readings[readings["time"] == 1488]
    updated = geosettle.fit(early).update(new, hold=True)
    assert not updated.departures["departs"].any()
    np.testing.assert_allclose(
        *(one.predict_plates(1700)["mean"] for one in (updated, fit)), atol=1
    )


def test_a_stack_is_mapped_by_patches_as_it_is_whole(tmp_path):
    readings, xy = region(steady, points=400, days=np.arange(0, 1500, 50.0), noise=3)
    readings = readings[(np.random.default_rng(0).random(len(readings)) > 0.1)]
    readings.loc[
        (readings["point"] == "P201") & readings["time"].between(700, 750), "settlement"
    ] += np.nan
    readings.loc[readings.index[readings["point"] == "P101"][12], "settlement"] += 60
    local, exact = (geosettle.fit(readings, approximation=way) for way in ("local", "exact"))
    places = gpd.GeoSeries(shapely.points(xy[:100] + 20), crs=LOCAL_CRS)
    for table in (lambda fit: fit.predict(places, 1700), lambda fit: fit.predict_plates(1000)):
        ours, theirs = table(local), table(exact)
        assert np.std((ours["mean"] - theirs["mean"]) / theirs["variance"] ** 0.5) < 0.25
        assert np.median(ours["variance"] / theirs["variance"]) == pytest.approx(1, abs=0.3)
    assert [one["point"] for one in local.summary["blunders"]] == ["P101"]
    assert (
        local.readings["blunder"].sum() == 1
        and len(local.readings) == readings["settlement"].count()
    )
    geosettle.save_fit(local, tmp_path)
    pd.testing.assert_frame_equal(
        geosettle.load_fit(tmp_path).predict(places, 900), local.predict(places, 900)
    )


@pytest.fixture(scope="module")
def tokyo(samples):
    return geosettle.fit(geosettle.read_readings(samples / "tokyo_peat/readings.gpkg"), since=103)


@pytest.mark.parametrize("sd, to_come, spread", [(0.05, 2, 9), (1, 5, 4), (3, 1, 2)])
def test_the_band_is_the_true_quantiles_of_its_distribution(sd, to_come, spread):
    shape = np.sqrt(np.log1p(spread / to_come**2))
    draws = stats.lognorm(shape, scale=to_come * np.exp(-(shape**2) / 2)).rvs(400_000, 0)
    draws += np.random.default_rng(0).normal(10, sd, len(draws))
    found = Distribution.of(
        *np.array([[10.0 + to_come], [sd**2 + spread]]), np.array([[10], [sd**2]])
    )
    for chance in (0.05, 0.5, 0.95):
        assert np.mean(draws < found.quantile(chance)) == pytest.approx(chance, abs=0.008)
        assert found.chance_over(np.quantile(draws, chance)) == pytest.approx(1 - chance, abs=0.008)


def test_the_summary_says_what_was_combined(tokyo):
    summary = tokyo.summary
    weights = summary["combination"]["weights"]
    assert set(weights) == {"consolidation", "regional"} and 0.1 < weights["regional"] < 0.9
    assert sum(weights.values()) == pytest.approx(1)


def test_no_new_stage_is_reported_where_the_plates_do_not_agree_on_one(tokyo):
    assert not notices(tokyo, "stage") and tokyo.summary["last_stage"] is None


def test_under_a_constant_load_nothing_turns_back_and_the_band_is_skewed(tokyo):
    days = np.geomspace(1017, 30_000, 40).tolist()
    table = tokyo.predict_plates(days)
    mean, lower, upper = (
        table[name].to_numpy().reshape(40, -1) for name in ("mean", "lower", "upper")
    )
    # But for a small yearly wave.
    assert np.diff(mean, axis=0).min() >= -tokyo.summary["noise_sd"]
    # No fill is given, so a plate that has hardly moved may yet rise.
    assert np.median(lower[1:] - lower[0], axis=1).min() > -tokyo.summary["noise_sd"]
    assert np.median((upper - mean)[20] / (mean - lower)[20]) > 1.3


def test_maps_sites_and_exceedance_share_one_distribution(tokyo):
    grid = geosettle.Grid.around(tokyo.readings, 10)
    lower = geosettle.Decisions(tokyo, 3000).maps(grid, ["lower", "mean", "upper"])
    row, column = grid.height // 2, grid.width // 2
    x, y = grid.centres()[row, column]
    site = tokyo.readings.iloc[:1, :0].set_geometry(gpd.points_from_xy([x], [y]), crs=grid.crs)
    found = tokyo.predict(site, 3000).iloc[0]
    for name in ("lower", "mean", "upper"):
        assert lower[name].ravel()[row * grid.width + column] == pytest.approx(found[name])
    over = geosettle.Decisions(tokyo, 3000, limit=found["upper"]).maps(grid, ["exceedance"])
    assert over["exceedance"].ravel()[row * grid.width + column] == pytest.approx(0.05, abs=0.003)


def test_a_held_update_follows_its_new_readings(make_site):
    readings = make_site(plates=6).readings.drop(columns="fill")
    held = geosettle.fit(readings.query("time <= 240")).update(
        readings.query("time > 240"), hold=True
    )
    last = held.readings.query("time == 400")
    np.testing.assert_allclose(held.predict_plates(400)["mean"], last["fitted"], rtol=1e-6)


@pytest.mark.parametrize("survey", [-1, -5])
@pytest.mark.parametrize("model", ["auto", "regional"])
def test_a_survey_that_is_off_as_a_whole_is_found_the_last_one_too(make_site, survey, model):
    site = make_site(plates=10)
    readings, days = site.readings.drop(columns="fill"), np.unique(site.readings["time"])
    off = readings.assign(
        settlement=readings["settlement"] + 80 * (readings["time"] == days[survey])
    )
    clean, fit = (geosettle.fit(one, model=model) for one in (readings, off))
    (notice,) = notices(fit, "last-survey" if survey == -1 else "survey-offset")
    assert notice["times"] == [days[survey]] and not notices(clean, notice["code"])
    found, expected = (one.predict_plates(1.5 * days[-1]) for one in (fit, clean))
    if survey == -1:  # which only the next survey can tell from movement
        assert held(found, expected["mean"]) == 1
    else:
        assert (np.abs(found["mean"] - expected["mean"]) < 0.6 * expected["variance"] ** 0.5).all()


def test_a_site_in_patches_follows_a_planned_load(make_site, tmp_path):
    site = make_site(days=np.arange(0, 401, 25), plates=320, stages=((0, 0, 2.0), (450, 0, 2.0)))
    loads = pd.DataFrame({"time": [0, 450], "fill": [2.0, 4.0]})
    fit = geosettle.fit(site.readings.drop(columns="fill"), loads=loads, approximation="local")
    table = fit.predict_plates(900)
    truth = site.ground.settlement(table.get_coordinates().to_numpy(), np.array([900.0]))[:, 0]
    assert np.sqrt(np.mean((table["mean"] / truth - 1) ** 2)) < 0.15
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) > 0.85
    assert fit.summary["fill"] and fit.summary["combination"]["weights"]["consolidation"] > 0
    geosettle.save_fit(fit, tmp_path)
    pd.testing.assert_frame_equal(geosettle.load_fit(tmp_path).predict_plates(900), table)


def test_a_stack_with_a_yearly_wave_gives_little_to_curves_of_consolidation():
    stack, ground = insar.region(60_000, 66, 1004, **insar.REALISTIC)
    stack, days = stack.take(np.arange(1500)), np.array([1000.0])
    xy, fit = stack.xy - insar.ORIGIN, geosettle.fit(stack)
    truth = ground.settlement(xy, days) + 3 * insar.yearly_wave(xy, days, ground.size[0])
    table = fit.predict_plates(stack.times[0] + np.timedelta64(1000, "D"))
    assert fit.summary["seasonal"] and fit.summary["combination"]["weights"]["regional"] > 0.7
    assert np.mean((table["lower"] < truth[:, 0]) & (truth[:, 0] < table["upper"])) > 0.85


@pytest.mark.parametrize("sd, to_come, spread", [(0.01, 2, 9), (1, 5, 4), (3, 1, 2), (9, 0.01, 1)])
def test_normal_scores_are_carried_to_the_true_quantiles(sd, to_come, spread):
    moments = np.array([[to_come], [sd**2 + spread]], float)
    found = Distribution.of(*moments, np.array([[0.0], [sd**2]]))
    shape = np.sqrt(np.log1p(found.spread[0] / to_come**2))
    draws = stats.lognorm(shape, scale=to_come * np.exp(-(shape**2) / 2)).rvs(400_000, 0)
    draws += np.random.default_rng(0).normal(0, np.sqrt(found.variance - found.spread), len(draws))
    chances = np.array([0.02, 0.05, 0.3, 0.5, 0.9, 0.95, 0.99])
    scores = skewed_scores(found.skew().repeat(len(chances), axis=1), stats.norm.ppf(chances))
    values = found.mean + scores * np.sqrt(found.variance)
    np.testing.assert_allclose(np.mean(draws[:, None] < values, axis=0), chances, atol=0.004)
