from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geosettle
from benchmarks.decisions import layer
from benchmarks.synthetic_flights import Flights, exponential_field
from geosettle import InputError
from geosettle.settlement.comparison.alignment import on_stable
from geosettle.settlement.jobs.compare import colour_reach

pytestmark = pytest.mark.usefixtures("few_blocks")
FLIGHTS = Flights(size=(200.0, 120.0), margin=40)
WIDE = layer([shapely.box(-60, -60, 260, 180) - shapely.box(-15, -15, 215, 135)])


@pytest.fixture
def fly(flown, tmp_path):
    def run(extra=lambda x, y: 0, days=(400, 600), flights=FLIGHTS, fit=flown.fit, **grounds):
        sound = flown.fall(*days)
        earlier, later = flights.write(tmp_path, lambda x, y: sound(x, y) + extra(x, y))
        survey = geosettle.read_survey_raster(
            later, fit, time=days[1], before=earlier, grid=flown.grid, **grounds
        )
        return geosettle.compare(fit, survey, counted_from=days[0])

    return run


def bowl(x, y):
    return 0.15 * np.exp(-((x - 150) ** 2 + (y - 40) ** 2) / (2 * 12**2))


def block(x, y, west, south):
    return (x > west) & (x < west + 20) & (y > south) & (y < south + 10)


def test_a_pair_is_aligned_on_stable_ground_and_only_the_bowl_departs(fly):
    def works(x, y):
        return bowl(x, y) - 2.5 * block(x, y, 30, 80) + 3 * block(x, y, 80, 20)

    found = fly(works, stable=FLIGHTS.stable)
    aligned = found.summary["alignment"]
    assert aligned["offset"] == pytest.approx(70, abs=2)
    assert aligned["tilt"] == pytest.approx([0.05, -0.03], abs=0.02)
    assert aligned["shift"] == pytest.approx(FLIGHTS.shift, abs=0.08)
    assert found.areas.contains(shapely.Point(150, 40)).tolist() == [True]
    assert found.earthworks["volume"].tolist() == pytest.approx([-600, 500], rel=0.05)
    assert found.earthworks.contains(shapely.Point(40, 85)).tolist() == [False, True]
    assert np.nanmax(np.abs(found.difference)) < 300
    assert "ground has failed" in found.summary["warnings"][-1]
    assert found.summary["verdict"].startswith("One area")
    assert 10 < found.summary["smallest_change"]["change"] < 150


def test_with_nothing_to_tie_it_only_the_pattern_is_judged(fly):
    found = fly(
        bowl,
        flights=replace(FLIGHTS, offset=0.4, relief=2),
        exclude=layer([shapely.box(0, 0, 50, 50)]),
    )
    assert found.summary["notices"][1]["code"] == "datum-unknown"
    assert found.areas.contains(shapely.Point(150, 40)).tolist() == [True]
    assert found.summary["alignment"]["shift"] == pytest.approx(FLIGHTS.shift, abs=0.15)
    assert not found.residuals.within(shapely.box(0, 0, 50, 50)).any()


def test_plates_read_on_both_dates_tie_a_pair(fly):
    aligned = fly(days=(200, 400)).summary["alignment"]
    assert aligned["tied_to"] == "plates" and aligned["count"] == 14
    assert aligned["offset"] == pytest.approx(70, abs=min(3 * aligned["offset_sd"], 10))


def test_stable_ground_tells_settlement_of_the_whole_site_from_a_datum_error(fly):
    found = fly(lambda x, y: 0.25, stable=FLIGHTS.stable)
    assert found.areas["extent"].tolist() == ["site"] and found.earthworks.empty


def test_a_deep_bowl_is_settlement_and_not_a_cut(fly):
    found = fly(lambda x, y: 5 * bowl(x, y), stable=FLIGHTS.stable)
    assert found.earthworks.empty and found.areas.contains(shapely.Point(150, 40)).any()


@pytest.mark.parametrize(
    ("relief", "shift", "expected"), [(0, (1, 1), (0, 0)), (0.5, (-7, 5), (-7, 5))]
)
def test_flat_ground_gives_no_shift_and_relief_gives_a_large_one(fly, relief, shift, expected):
    found = fly(flights=replace(FLIGHTS, relief=relief, shift=shift, margin=60), stable=WIDE)
    assert found.summary["alignment"]["shift"] == pytest.approx(expected, abs=0.1)


def test_fill_that_the_forecast_knows_of_is_not_earthworks(fly, flown):
    loads = pd.DataFrame({"time": [0.0, 595], "fill": [3.0, 4.5]})
    fit = geosettle.fit(flown.readings.drop(columns="fill"), model="consolidation", loads=loads)
    # The lift has reached only the west so far.
    found = fly(lambda x, y: -1.5 * (x < 100), fit=fit, stable=FLIGHTS.stable)
    filled, bare = found.residuals.groupby(found.residuals.geometry.x > 100)["residual"].median()
    assert filled == pytest.approx(bare, abs=40)
    assert found.earthworks["area"].sum() < 500
    unknown = fly(lambda x, y: -1.5 * (x < 100), stable=FLIGHTS.stable)
    assert unknown.earthworks["volume"].tolist() == pytest.approx([1.5 * 100 * 120], rel=0.05)


def test_the_offsets_sd_allows_for_errors_that_cells_share(flown):
    grid, rng = replace(FLIGHTS, cell=4).grid, np.random.default_rng(0)
    xy, scores, sills = grid.centres().reshape(-1, 2), [], []
    for _ in range(12):
        errors = rng.normal(exponential_field(grid, 15, 25, rng), 20).ravel()
        plane = on_stable(flown.fit.model.site, xy, errors, xy.mean(axis=0), None)[0]
        scores.append(plane.terms[0] / np.sqrt(plane.error.datum[0, 0]))
        sills.append(sum(plane.error.sills))
    # With independent cells, these would have an sd of about ten.
    assert 0.5 < np.std(scores) < 2
    assert np.sqrt(np.median(sills)) == pytest.approx(15, rel=0.35)


@pytest.fixture(scope="module")
def in_flanders(flown):
    moved = flown.readings.set_geometry(flown.readings.translate(150_000, 230_000))
    return geosettle.fit(moved.set_crs("EPSG:31370", allow_override=True), model="log-time")


@pytest.mark.parametrize(
    ("datums", "heights", "expected"),
    [
        # The Ostend datum lies 2.33 m below Amsterdam's, and PROJ goes by way of a third.
        ((5710, 5709), (12.33, 10), 0),
        ((5703, 6360), (10, 9.9 / 0.3048006), 100),
        ((5710, 5714), (10, 10), "Ostend height"),
    ],
)
def test_stated_vertical_datums_are_converted_or_named(
    in_flanders, tmp_path, datums, heights, expected
):
    place = {
        "width": 30,
        "height": 20,
        "transform": rasterio.Affine(10, 0, 149_950, 0, -10, 230_150),
    }
    for name, datum, height in zip("ab", datums, heights, strict=True):
        crs = f"EPSG:31370+{datum}"
        with rasterio.open(
            tmp_path / f"{name}.tif", "w", count=1, dtype="float32", crs=crs, **place
        ) as f:
            f.write(np.full((1, 20, 30), height))
    given = {"time": 600, "before": tmp_path / "a.tif"}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"MSL height and a.tif in {expected}"):
            geosettle.read_survey_raster(tmp_path / "b.tif", in_flanders, **given)
    else:
        survey = geosettle.read_survey_raster(tmp_path / "b.tif", in_flanders, **given)
        assert np.nanmean(survey.values) == pytest.approx(expected, abs=25)


def test_stable_ground_off_the_survey_is_refused(fly):
    with pytest.raises(InputError, match="--stable holds 0 of"):
        fly(stable=layer([shapely.box(5000, 0, 5100, 100)]))


def test_outliers_do_not_set_the_colours():
    values = np.random.default_rng(0).normal(0, 10, 10_000)
    values[:300] = 3000
    assert 30 < colour_reach(values, []) < 50
    assert colour_reach(values, [{"excess": -80}]) > 80


def test_without_a_boundary_still_ground_beside_the_site_does_not_hide_a_bowl(flown, tmp_path):
    sound = flown.fall(400, 600)
    earlier, later = FLIGHTS.write(tmp_path, lambda x, y: sound(x, y) + bowl(x, y))
    survey = geosettle.read_survey_raster(later, flown.fit, time=600, before=earlier)
    found = geosettle.compare(flown.fit, survey, counted_from=400)
    assert found.areas.contains(shapely.Point(150, 40)).any()
    assert "no-boundary" in [one["code"] for one in found.summary["notices"]]
