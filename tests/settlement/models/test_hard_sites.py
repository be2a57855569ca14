"""The default model, with no option, on synthetic sites that are ordinary but not uniform."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import stats

import geosettle
from benchmarks.synthetic_ground import random_site
from benchmarks.synthetic_sites import survey_days
from geosettle.geostat.frame import LOCAL_CRS
from geosettle.settlement.models.self_check import self_check

YEAR = 365.25


def lattice(columns, rows, spacing=50.0):
    """Points near the middles of a grid's cells, a column at a time."""
    middles = np.array(list(np.ndindex(columns, rows))) + 0.5
    return spacing * (middles + np.random.default_rng(1).uniform(-0.25, 0.25, middles.shape))


def at(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.atleast_2d(xy)), crs=LOCAL_CRS)


def survey(truth, xy, days, noise=2.0, first=0, last=np.inf):
    """Each point is read from day `first` to `last`, and is zeroed at its first reading."""
    values = np.column_stack([truth(xy, day) for day in days])
    values += np.random.default_rng(2).normal(0, noise, values.shape)
    read = np.broadcast_to((days >= np.c_[first]) & (days <= np.c_[last]), values.shape)
    values -= values[np.arange(len(xy)), read.argmax(axis=1), None]
    point, column = np.nonzero(read)
    names = [f"P{number:04d}" for number in point]
    return at(xy[point], point=names, time=days[column].astype(float), settlement=values[read])


def clay(xy, day, days_to_drain=700.0):
    """Terzaghi's series for a load that goes on in four weeks, and a little creep."""
    final = 900 + 220 * np.cos(xy[:, 0] / 140 - 1) + 130 * np.sin(xy[:, 1] / 100)
    ages = np.maximum(day - np.linspace(0, 28, 5)[:, None], 0)
    roots = np.pi * (np.arange(60)[:, None, None] + 0.5)
    degree = np.sum(2 / roots**2 * -np.expm1(-(roots**2) * ages / days_to_drain), axis=0)
    return final * np.mean(degree + 0.02 * np.log1p(ages / 250), axis=0)


def bowl(xy, centre, radius, steepness=2):
    return np.exp(-((np.linalg.norm(xy - centre, axis=1) / radius) ** steepness))


def calm(xy, day):
    return np.full(len(xy), day / 100)


def notices(fit, **fields):
    return [one for one in fit.summary["notices"] if fields.items() <= one.items()]


def held(table, truth):
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


@pytest.mark.parametrize("when", [250, 590])
def test_neighbours_that_drop_together_are_mapped_and_warned_of(when):
    xy = lattice(10, 8, 20)

    def truth(places, day):
        return calm(places, day) + 55 * (day > when) * bowl(places, xy[35], 34, steepness=6)

    fit = geosettle.fit(survey(truth, xy, np.arange(0, 601, 30), noise=1))
    assert fit.predict(at(xy[35]), 600)["mean"].item() == pytest.approx(61, rel=0.2)
    assert "P0035" in notices(fit, code="sudden-movement")[0]["points"]
    assert not fit.summary["steps"] and not fit.summary["blunders"]


def test_the_same_drop_at_one_point_for_one_survey_is_a_blunder():
    xy = lattice(8, 6, 20)
    readings = survey(calm, xy, np.arange(0, 601, 30), noise=1)
    spike = (readings["point"] == "P0020") & (readings["time"] == 300)
    fit = geosettle.fit(readings.assign(settlement=readings["settlement"] + 55 * spike))
    assert fit.predict(at(xy[20]), 300)["mean"].item() == pytest.approx(3, abs=3)
    assert fit.readings["blunder"].tolist() == spike.tolist()


def test_a_fault_is_listed_on_its_own_day_where_a_survey_takes_several():
    readings = survey(calm, lattice(6, 5, 20), np.arange(0, 601, 30), noise=1)
    readings["time"] += readings["point"].str[1:].astype(int) % 4
    readings.loc[readings.eval("point == 'P0015' and time == 303"), "settlement"] += 55
    assert geosettle.fit(readings).summary["blunders"] == [{"point": "P0015", "time": 303}]


@pytest.mark.parametrize("seed", [163, 1055])
def test_soon_after_a_stage_without_heights_the_band_reaches_ground_that_levels_off(seed):
    ground, monitoring = random_site(seed)
    readings = monitoring.read(ground, survey_days(ground)).drop(columns="fill")
    day = ground.days_to(0.9)
    table = geosettle.fit(readings, until=ground.days_to(0.3) + 0.5).predict_plates(day)
    truth = ground.settlement(shapely.get_coordinates(table.geometry), np.array([day]))[:, 0]
    assert held(table, truth) >= 0.7


def test_a_lone_jump_in_the_last_survey_is_unconfirmed_and_the_band_covers_both():
    readings = survey(calm, lattice(8, 6, 20), np.arange(0, 601, 30), noise=1)
    readings.loc[(readings["point"] == "P0020") & (readings["time"] == 600), "settlement"] += 55
    fit = geosettle.fit(readings)
    (notice,) = notices(fit, code="unconfirmed-jump")
    assert list(notice["points"]) == ["P0020"]
    table = fit.predict_plates(600)
    assert table["lower"].iloc[20] <= 6 and table["upper"].iloc[20] >= 61
    assert (table["upper"] - table["lower"]).median() < 8


def test_plates_that_run_away_under_fill_are_believed():
    xy = lattice(7, 5)
    slipping = (xy < 100).all(axis=1)

    def truth(places, day):
        return clay(places, day) + 3 * max(day - 322, 0) * slipping

    fit = geosettle.fit(survey(truth, xy, np.arange(0, 351, 14)))
    extra = fit.predict_plates(350)["mean"] - clay(xy, 350)
    assert extra[slipping].mean() == pytest.approx(84, rel=0.2)
    assert notices(fit, level="warning")


def drained_but_for_a_strip(xy, day):
    return clay(xy, day, np.where(xy[:, 0] < 300, 200, 3000))


@pytest.fixture(scope="module")
def strip():
    xy = lattice(8, 6)
    return xy, geosettle.fit(survey(drained_but_for_a_strip, xy, np.arange(0, 365, 14)))


def test_a_strip_without_drains_keeps_its_own_pace(strip):
    xy, fit = strip
    table, truth = fit.predict_plates(1500), drained_but_for_a_strip(xy, 1500)
    slow = xy[:, 0] > 300
    assert table["mean"][slow].mean() == pytest.approx(truth[slow].mean(), rel=0.2)
    assert table["mean"][~slow].mean() == pytest.approx(truth[~slow].mean(), rel=0.07)
    assert held(table[slow], truth[slow]) >= 0.7


def with_a_strip_filled_later(xy, day):
    return clay(xy, day - 154 * (xy[:, 0] > 300))


@pytest.mark.parametrize("ground", [with_a_strip_filled_later, drained_but_for_a_strip])
def test_groups_are_found_and_meet_at_an_edge(ground):
    xy = lattice(8, 6)
    fit = geosettle.fit(survey(ground, xy, np.arange(0, 365, 14)))
    assert [group["points"] for group in fit.summary["groups"]] == [36, 12]
    np.testing.assert_array_equal(fit.model.groups, xy[:, 0] > 300)
    # Within 40 m, where the plates are 50 m apart.
    sides = np.array([[x, y] for x in (280, 320) for y in range(25, 300, 50)])
    mapped, truth = fit.predict(at(sides), 364)["mean"], ground(sides, 364)
    step, true_step = (np.diff(np.reshape(one, (2, -1)).mean(axis=1)) for one in (mapped, truth))
    assert step == pytest.approx(true_step, rel=0.15)


@pytest.mark.parametrize(
    ("columns", "rows", "set_late"), [(6, 5, False), (6, 5, True), (27, 16, False)]
)
def test_zones_filled_months_apart_each_have_their_own_clock(columns, rows, set_late):
    xy = lattice(columns, rows, 420 / columns)
    zone = (xy[:, 0] // 140).astype(int)
    begins = np.array([0, 154, 280])[zone]

    def truth(places, day):
        return clay(places, day - begins)

    fit = geosettle.fit(survey(truth, xy, np.arange(0, 631, 14), first=begins * set_late))
    for day, tolerance in ((630, 0.05), (1500, 0.2)):
        table = fit.predict_plates(day)
        ratios = np.bincount(zone, table["mean"]) / np.bincount(zone, truth(xy, day))
        np.testing.assert_allclose(ratios, 1, atol=tolerance)
    assert held(table, truth(xy, 1500)) >= 0.6
    assert not notices(fit, level="unusable")


def test_marks_that_come_and_go_map_a_bowl_that_moves():
    xy, centres = lattice(14, 9, 2000), np.array([[7000, 9000], [20000, 8000]])

    def truth(places, day):
        coast, inland = (bowl(places, centre, 6000) for centre in centres)
        return 70 * coast * min(day / YEAR, 8) + 55 * inland * max(day / YEAR - 8, 0)

    rng = np.random.default_rng(3)
    first = rng.integers(-5, 13, len(xy)).clip(0)
    last = first + rng.integers(6, 20, len(xy))
    fit = geosettle.fit(survey(truth, xy, YEAR * np.arange(19), 3, YEAR * first, YEAR * last))
    mapped = fit.predict(at(centres), 18 * YEAR)["mean"]
    np.testing.assert_allclose(mapped, truth(centres, 18 * YEAR), rtol=0.15)


def test_no_one_survey_throws_the_thirty_year_forecast_of_clay_with_a_yearly_wave():
    xy = lattice(4, 3, 90)

    def truth(places, day):
        return clay(places, day) + 5 * np.sin(2 * np.pi * day / YEAR)

    readings = survey(truth, xy, np.arange(0, 751, 30))
    fits = [geosettle.fit(readings, until=day) for day in (510, 570, 630, 690, 750)]
    means = np.array([fit.predict_plates(30 * YEAR)["mean"].mean() for fit in fits])
    ratios = means / truth(xy, 30 * YEAR).mean()
    np.testing.assert_allclose(ratios, 1, atol=0.3)
    assert np.abs(np.diff(ratios)).max() < 0.12


def test_one_more_point_does_not_move_the_forecast_where_patches_begin():
    xy = lattice(21, 20, 18)[:401]
    late = 90 * (xy[:, 0] > 180)
    readings = survey(lambda places, day: clay(places, day - late), xy, np.arange(0, 365, 28))
    whole = geosettle.fit(readings[readings["point"] != "P0400"]).predict_plates(1000)
    patched = geosettle.fit(readings).predict_plates(1000)[:400]
    moved = np.abs(whole["mean"] - patched["mean"]) / np.sqrt(whole["variance"])
    assert moved.quantile(0.9) < 0.25


def test_the_trough_over_a_tunnel_has_its_depth_and_no_heave():
    across = (-28, -14, -6, 0, 6, 14, 28)
    xy = np.array([[x, y] for x in range(0, 141, 35) for y in across], dtype=float)

    def truth(places, day):
        passed = stats.norm.cdf(4 * day - 30, places[:, 0], 10)
        return 25 * passed * np.exp(-(places[:, 1] ** 2) / 200)

    readings = survey(truth, xy, np.arange(0, 57, 2), noise=0.3)
    mean = geosettle.fit(readings).predict_grid(geosettle.Grid.around(readings, cell=3), 56).mean
    assert np.nanmax(mean) == pytest.approx(25, rel=0.15)
    assert np.nanmin(mean) > -0.15 * 25


def test_a_rebound_that_is_over_is_not_carried_on():
    xy = lattice(5, 4, 70)

    def truth(places, day):
        return clay(places, min(day, 266), 330) * (1 + 0.05 * np.expm1(-max(day - 266, 0) / 25))

    table = geosettle.fit(survey(truth, xy, np.arange(0, 365, 14))).predict_plates(30 * YEAR)
    assert table["mean"].mean() == pytest.approx(truth(xy, 30 * YEAR).mean(), rel=0.2)
    assert held(table, truth(xy, 30 * YEAR)) >= 0.7


def test_a_building_goes_on_sinking_though_its_last_two_surveys_are_off():
    xy = lattice(6, 4, 12)
    days = np.array([0, *(365 * year + day for year in range(1, 11) for day in (0, 25, 80))])

    def truth(places, day):
        return (0.15 + places[:, 0] / 3000) * (day - 200 * np.expm1(-day / 500))

    readings = survey(lambda places, day: truth(places, day) + 25 * (day >= days[-2]), xy, days)
    mean = geosettle.fit(readings).predict_plates(8000)["mean"].mean()
    assert mean == pytest.approx(truth(xy, 8000).mean(), rel=0.2)


def test_the_sd_is_greater_far_outside_than_among_rough_points():
    xy = lattice(12, 9, 25)
    roughness = 0.2 + 2 * bowl(xy, (150, 110), 70, steepness=8)
    rates = 2 + np.cos(xy[:, 0] / 35) + np.random.default_rng(4).normal(0, roughness)
    fit = geosettle.fit(survey(lambda _, day: rates * day / YEAR, xy, np.arange(0, 1441, 48)))
    outside = fit.predict(at([[-600, 110], [900, 110], [150, -500], [150, 700]]), 1440)
    assert outside["variance"].min() >= fit.predict(at(xy + 5), 1440)["variance"].mean()


def test_a_mining_bowl_that_opens_late_is_mapped_between_its_marks():
    xy = lattice(9, 9, 100)

    def truth(places, day):
        return 600 * bowl(places, (450, 450), 200) * stats.norm.cdf(day, 400, 70)

    fit = geosettle.fit(survey(truth, xy, np.arange(0, 721, 30)))
    between = np.array([[x, y] for x in range(100, 801, 100) for y in range(100, 801, 100)])
    for day in (200, 420, 720):
        assert np.abs(fit.predict(at(between), day)["mean"] - truth(between, day)).max() < 40
    assert fit.predict_plates(1500)["mean"].max() == pytest.approx(truth(xy, 1500).max(), rel=0.15)
    assert not fit.summary["steps"] and not notices(fit, level="unusable")


def test_a_long_road_is_mapped_along_its_bend_and_not_across_it():
    def along(chainage):
        return np.column_stack([chainage, (chainage - 1500) ** 2 / 2000])

    def truth(places, day):
        return clay(places / 4, day)

    readings = survey(truth, along(np.arange(0, 3001, 75.0)), np.arange(0, 421, 21))
    fit, between = geosettle.fit(readings), along(np.arange(37.5, 3000, 75))
    np.testing.assert_allclose(fit.predict(at(between), 420)["mean"], truth(between, 420), 0.05)
    assert held(fit.predict(at(between), 900), truth(between, 900)) >= 0.8
    mean = fit.predict_grid(geosettle.Grid.around(readings, cell=40), 420).mean
    assert 0.05 < np.isfinite(mean).mean() < 0.4


def clay_and_far_creep(xy, day):
    return np.where(xy[:, 0] < 2500, clay(xy, day), day / 20)


@pytest.fixture(scope="module")
def clusters():
    xy = np.vstack([lattice(4, 4), lattice(4, 4) + np.array([5000, 0])])
    readings = survey(clay_and_far_creep, xy, np.arange(0, 505, 21))
    return readings, geosettle.fit(readings)


@pytest.mark.parametrize(
    "x",
    [100, pytest.param(5100, marks=pytest.mark.xfail(strict=True, reason="the calm one maps low"))],
)
def test_each_of_two_far_clusters_is_mapped_from_its_own_points(clusters, x):
    middle = np.array([[x, 100]])
    mapped = clusters[1].predict(at(middle), 800)["mean"]
    np.testing.assert_allclose(mapped, clay_and_far_creep(middle, 800), rtol=0.15)


def test_the_gap_between_far_clusters_is_uncertain_and_left_unmapped(clusters):
    readings, fit = clusters
    assert fit.predict(at([[100, 100], [2600, 100], [5100, 100]]), 800)["variance"].idxmax() == 1
    mean = fit.predict_grid(geosettle.Grid.around(readings, cell=25), 800).mean
    assert np.isnan(np.array_split(mean, 3, axis=-1)[1]).all() and np.isfinite(mean).any()


def test_the_self_check_passes_a_sound_fit_and_refuses_the_map_of_other_readings(strip):
    xy, fit = strip
    assert not notices(fit, level="unusable")
    other = geosettle.fit(survey(clay, xy, np.arange(0, 365, 14)))
    (notice,) = self_check(replace(fit.model, posterior=other.model.posterior))
    assert (notice.code, notice.level) == ("map-misses-readings", "unusable")


def test_plates_that_were_all_given_a_few_positions_make_an_unusable_map():
    xy = lattice(6, 4)
    sizes = np.tile([0.2, 1, 1.8, 0.6], 6)
    readings = survey(lambda places, day: sizes * clay(places, day), xy, np.arange(0, 365, 28))
    assert not notices(geosettle.fit(readings), level="unusable")
    heads = xy[readings["point"].str[1:].astype(int) // 4 * 4]
    fit = geosettle.fit(readings.set_geometry(at(heads).geometry))
    assert notices(fit, code="map-misses-readings", level="unusable")
