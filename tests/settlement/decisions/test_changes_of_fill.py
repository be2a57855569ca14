"""Removals, lifts and scenarios, against closed forms and the solver of `benchmarks.isotache`."""

import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geosettle
from benchmarks.isotache import errors_against_closed_forms
from benchmarks.surcharge import LIFE, PLATES, Site
from geosettle import Decisions, InputError
from geosettle.geostat.frame import LOCAL_CRS
from geosettle.settlement.models.planned.isotache import State, settle, time_steps
from geosettle.settlement.models.planned.soils import SHARES, Soils
from geosettle.settlement.site.lifts import Level

NO_PLANS = pd.DataFrame(columns=["scenario", "time", "fill"])
ZONES = gpd.GeoDataFrame(
    {"name": ["west", "east"]},
    geometry=[shapely.box(40, 30, 200, 210), shapely.box(200, 30, 360, 210)],
    crs=LOCAL_CRS,
)


@pytest.fixture(scope="module")
def site():
    """A third of its fill comes off at 92% consolidation."""
    return Site.drawn(11)


@pytest.fixture(scope="module")
def held(site):
    return site.fit(site.removal, removed=False)


def residual(site, fit):
    return fit.predict(site.places()[:PLATES], site.removal + LIFE, counted_from=site.removal)


def true_residual(site):
    return site.residual(np.full(PLATES, site.removal), slice(PLATES), site.removal + LIFE)


def strain(level, days, **soil):
    each = {"stress": np.full((len(SHARES), 1, 1), 4.0), "tightening": np.zeros((1, 1))}
    soils = Soils(**each | {name: np.full((1, 1), value) for name, value in soil.items()})
    steps = time_steps([level], np.append(0, days), 0.5)
    return settle(soils, [level], steps, State.at_rest((1, 1)))[0][0, 0, np.isin(steps, days)]


def test_the_benchmarks_solver_matches_closed_forms():
    assert max(errors_against_closed_forms().values()) < 0.006


def test_an_element_consolidates_as_barron_gives():
    days, level = np.array([20.0, 50, 100, 300]), Level.of(np.zeros(1), np.full(1, 0.04))
    found = strain(level, days, swelling=0.5, creep=0.01, log_ocr=3.0, drainage=100.0)
    assert found / (0.5 * np.log(1.01)) == pytest.approx(-np.expm1(-days / 50), abs=0.015)


def test_drained_clay_swells_and_then_creeps_as_its_overconsolidation_allows():
    days = np.array([100.0, 110, 1000, 30_000])
    level = Level.of(np.array([0.0, 100]), np.array([4.0, 3.2]))
    found = strain(level, days, swelling=0.1, creep=0.04, log_ocr=0.4, drainage=1e-3)
    before, after = (np.exp(0.9 / 0.04 * (np.log(stress) - 0.4)) for stress in (2, 1.8))
    creep = 0.04 * np.log1p(100 * before + (days - 100) * after)
    assert found == pytest.approx(0.1 * np.log([2, 1.8, 1.8, 1.8]) + creep, abs=0.002)


def test_what_is_left_falls_smoothly_with_the_height_removed(site, held):
    usual, offs = residual(site, held), site.heights[-1] * np.array([0.002, 0.09, 0.11, 0.5])
    tables = [residual(site, replace(site, off=off).fit(site.removal, True)) for off in offs]
    for name in ("mean", "lower", "upper"):
        assert np.abs(tables[0][name] - usual[name]).max() < 0.02 * usual["mean"].mean()
    shares = [table["mean"].mean() / usual["mean"].mean() for table in tables]
    assert shares[0] > shares[1] > shares[2] > shares[1] - 0.1 and shares[3] < 0.2
    assert tables[3]["variance"].mean() < 0.5 * usual["variance"].mean()


@pytest.mark.parametrize("share", [0.33, -0.3], ids=["removal", "lift"])
def test_a_planned_change_holds_the_truth(site, share):
    site = replace(site, off=share * site.heights[-1])
    found, true = residual(site, site.fit(site.removal, True)), true_residual(site)
    assert np.mean((found["lower"] < true) & (true < found["upper"])) > 0.8


def test_creep_comes_back_after_a_removal_in_the_record(site):
    last = site.surveys[-1]
    found = site.fit(np.inf, True).predict(site.places(), last + LIFE, counted_from=last)
    true = np.diff(site.solve(np.array([last, last + LIFE]), site.removal)[0])[:, 0]
    assert found["mean"].mean() == pytest.approx(true.mean(), rel=0.5)
    assert np.mean((found["lower"] < true) & (true < found["upper"])) > 0.8


def test_ground_that_has_had_no_fill_takes_after_the_rest(site, held):
    readings, last = held.readings, held.model.site.last
    bare = readings["point"] >= "P12"
    noise = np.random.default_rng(0).normal(0, 2, len(readings))
    stages = [
        (name, *row)
        for name in ("", *readings["point"][bare].unique())
        for row in zip(site.days + (last + 1) * bool(name), site.heights, strict=True)
    ]
    loads = pd.DataFrame(stages, columns=["point", "time", "fill"])
    fit = geosettle.fit(
        readings.assign(settlement=readings["settlement"].mask(bare, noise)), loads=loads
    )
    found = fit.predict_plates(2 * last + 1)[12:]
    true = site.solve(np.array([last]), np.inf, slice(12, PLATES))[0][:, 0]
    assert ((found["lower"] < true) & (true < found["upper"]) & (found["upper"] < 2.5 * true)).all()


def test_more_off_is_released_sooner_and_safely(site, held):
    end = site.removal + LIFE
    dates = [
        Decisions(held, end, limit=site.limit, remove=off).polygons(ZONES.iloc[:1])
        for off in (0, site.off)
    ]
    plain, lowered = (table["release"][0] for table in dates)
    assert dates[1]["release_half"][0] <= lowered < plain
    table = Decisions(held, end, limit=site.limit).scenarios(NO_PLANS, ZONES.iloc[:1])[0]
    assert table["release"].tolist() == [plain]
    west = np.flatnonzero(shapely.contains_xy(ZONES.geometry[0], *site.xy.T))
    assert site.residual(np.full(len(west), lowered), west, end).max() < site.limit


def test_a_scenario_is_what_the_same_loads_would_give(site, held):
    lowered = site.heights[-1] - site.off
    plans = pd.DataFrame(
        {"scenario": "off", "zone": "east", "time": [site.removal], "fill": lowered}
    )
    table, curves = Decisions(held, site.removal + LIFE).scenarios(plans, ZONES)
    table = table.set_index(["scenario", "zone"])
    fits = held, site.fit(site.removal, True)
    usual, planned = (Decisions(fit, site.removal + LIFE).polygons(ZONES)["mean"] for fit in fits)
    assert table.loc["forecast", "mean"].tolist() == pytest.approx(usual.tolist(), rel=0.005)
    assert table.loc["off", "mean"].tolist() == pytest.approx([usual[0], planned[1]], rel=0.02)
    assert table.loc[("off", "east"), "counted_from"] == site.removal
    curve = curves.query("scenario == 'off' and zone == 'east'")
    assert curve["mean"].iloc[-1] == pytest.approx(table.loc[("off", "east"), "mean"])
    assert curve["fill"].iloc[-1] == pytest.approx(lowered)


def test_a_removal_on_the_date_of_release_leaves_the_limit(site, held):
    end, (x, y) = site.removal + LIFE, site.xy[5]
    plot = gpd.GeoDataFrame(geometry=[shapely.box(x - 1, y - 1, x + 1, y + 1)], crs=LOCAL_CRS)
    off = 0.15 * site.heights[-1]
    day = Decisions(held, end, limit=site.limit, remove=off).polygons(plot)["release_half"][0]
    plans = pd.DataFrame({"scenario": "off", "time": [day], "fill": site.heights[-1] - off})
    row = Decisions(held, end, limit=site.limit).scenarios(plans, plot)[0].iloc[1]
    assert day > held.model.site.last and row["exceedance"] == pytest.approx(0.1, abs=0.02)


def test_a_stated_prior_changes_the_rebound(site, held):
    soon = site.removal + 60
    loads = pd.DataFrame({"time": [*site.days, site.removal], "fill": [*site.heights, 0]})
    rebounds = [
        geosettle.fit(held.readings, loads=loads, priors={"swelling_ratio": (ratio, 0.005)})
        .predict_plates(soon, counted_from=site.removal)["mean"]
        .mean()
        for ratio in (0.05, 0.2)
    ]
    assert rebounds[1] < 2 * rebounds[0] < 0


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"zone": "north"}, "Row 1 .* not among west"),
        ({"fill": -2}, "Row 1 .* below zero"),
        ({"fill": 5000}, "same unit"),
        ({"scenario": "forecast"}, "own plan"),
    ],
)
def test_a_bad_scenario_is_refused(held, row, cause):
    plans = pd.DataFrame([{"scenario": "a", "zone": "", "time": 900, "fill": 2} | row])
    with pytest.raises(InputError, match=cause):
        Decisions(held, 5000).scenarios(plans, ZONES)


def test_fill_that_is_not_there_cannot_come_off(held):
    with pytest.raises(InputError, match="cannot come off"):
        Decisions(held, 5000, limit=50, remove=20).polygons(ZONES)
    with pytest.raises(InputError, match="--loads"):
        Decisions(geosettle.fit(held.readings), 5000, limit=50, remove=1).polygons(ZONES)


def test_scenarios_leave_the_forecast_alone_and_follow_a_new_survey(site, held, tmp_path):
    readings = held.readings.assign(x=lambda rows: rows.geometry.x, y=lambda rows: rows.geometry.y)
    last = readings["time"].max()
    for name, rows in {"old": readings["time"] < last, "new": readings["time"] == last}.items():
        readings[rows][["point", "x", "y", "time", "settlement"]].to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    pd.DataFrame({"day": site.days, "fill": site.heights}).to_csv(tmp_path / "l.csv", index=False)
    (tmp_path / "plans.csv").write_text(f"Scenario;Day;Height (m)\n=low;{last - 1:g};2,5\n")
    ZONES.iloc[:1].to_file(tmp_path / "zones.gpkg")
    first, second, third = (tmp_path / name for name in "abc")
    stated = {"crs": "local", "unit": "mm", "loads": tmp_path / "l.csv", "at": 9000, "cell": 20}
    geosettle.forecast(tmp_path / "old.csv", out=first, report=False, **stated)
    asked = {"scenarios": tmp_path / "plans.csv", "polygons": tmp_path / "zones.gpkg"}
    geosettle.update(first, out=second, report=False, **asked)
    with rasterio.open(first / "mean.tif") as one, rasterio.open(second / "mean.tif") as other:
        np.testing.assert_array_equal(one.read(), other.read())
    geosettle.update(second, tmp_path / "new.csv", out=third, report=False)
    before, after = (pd.read_csv(folder / "scenarios.csv") for folder in (second, third))
    assert after["scenario"].tolist() == ["forecast", "'=low"]
    assert after["final_fill"][1] == 2.5 and after["mean"][1] < after["mean"][0]
    assert (after["mean"] != before["mean"]).all()
    notices = json.loads((third / "summary.json").read_text())["notices"]
    assert "scenario-overtaken" in [notice["code"] for notice in notices]
    zone = gpd.read_file(third / "points.gpkg", layer="polygons").iloc[0]
    assert zone["fill_volume"] == pytest.approx(160 * 180 * zone["mean"] / 1000)
