import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geosettle
from benchmarks.comparison import marks
from benchmarks.decisions import layer
from benchmarks.synthetic_flights import Flights
from geosettle import InputError
from geosettle._types import no_progress
from geosettle.settlement.comparison import joining
from geosettle.settlement.comparison.observed import SurveyRaster
from geosettle.settlement.posterior.query import Query

pytestmark = pytest.mark.usefixtures("few_blocks")
FLIGHTS = Flights(size=(200.0, 120.0), margin=40)


@pytest.fixture(autouse=True)
def few_squares(monkeypatch):
    monkeypatch.setattr(joining, "MOST_SQUARES", 110)


def test_after_a_pair_joins_the_map_shows_its_bowl_and_the_layers_only_plates(flown, tmp_path):
    def drop(x, y):
        bowl = 0.15 * np.exp(-((x - 150) ** 2 + (y - 40) ** 2) / (2 * 20**2))
        return flown.fall(400, 600)(x, y) + bowl

    earlier, later = FLIGHTS.write(tmp_path, drop)
    flown.readings.drop(columns="truth").to_file(tmp_path / "plates.gpkg")
    FLIGHTS.stable.to_file(tmp_path / "stable.gpkg")
    layer([flown.grid.boundary]).to_file(tmp_path / "site.gpkg")
    first, second = tmp_path / "first", tmp_path / "second"
    geosettle.forecast(
        tmp_path / "plates.gpkg",
        at=800,
        unit="mm",
        cell=20,
        boundary=tmp_path / "site.gpkg",
        out=first,
        report=False,
    )
    pair = {"date": 600, "before": earlier, "before_date": 400, "stable": tmp_path / "stable.gpkg"}
    geosettle.update(first, later, out=second, **pair)

    xy = flown.grid.centres()
    truth, places = (
        1000 * drop(xy[0, :, 0], xy[:, :1, 1]).ravel(),
        layer(shapely.points(xy).ravel()),
    )
    before, after = (
        geosettle.load_fit(folder).predict(places, 600, counted_from=400)
        for folder in (first, second)
    )
    assert np.std(after["mean"] - truth) < 0.5 * np.std(before["mean"] - truth)
    assert after["variance"].mean() < before["variance"].mean()
    summary = json.loads((second / "summary.json").read_text("utf-8"))
    plates, flight = summary["sources"]
    assert (summary["points"], plates["points"], flight["source"]) == (14, 14, "later.tif")
    assert flight["alignment"]["offset"] == pytest.approx(70, abs=2)
    for name in ("forecast", "status"):
        assert len(gpd.read_file(second / "points.gpkg", layer=name)) == 14
    assert "cell 1." not in (second / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="already in this forecast"):
        geosettle.update(second, later, out=tmp_path / "third", **pair)


@pytest.mark.parametrize("tied", [True, False])
def test_errors_that_squares_share_stay_in_the_band_of_the_sites_average(flown, tmp_path, tied):
    flights = Flights(size=FLIGHTS.size, margin=60, correlated=((0.015, 40.0),))
    earlier, later = flights.write(tmp_path, flown.fall(400, 600))
    stated = {"before": earlier, "grid": flown.grid, "stable": flights.stable if tied else None}
    survey = geosettle.read_survey_raster(later, flown.fit, time=600, **stated)
    joined = flown.fit.update(
        joining.raster_as_marks(flown.fit.model, survey, 400, None, no_progress)
    )
    xy = flown.grid.centres()[::2, ::2].reshape(-1, 2)
    before, after = (
        np.sqrt(
            fit.model.posterior.surface(Query.at(600) - Query.at(400)).covariance(xy, xy).mean()
        )
        for fit in (flown.fit, joined)
    )
    # The cells' own noise would average down to half a millimetre.
    assert 4 < after < 0.8 * before if tied else after > 0.7 * before


def test_marks_read_twice_in_the_plates_own_file_leave_the_plates_as_they_were(flown):
    xy = flown.grid.centres()[::2, ::2].reshape(-1, 2) + 3
    twice = pd.concat([marks(xy, 0, np.zeros(len(xy))), marks(xy, 200, flown.change(xy, 0, 200))])
    both = geosettle.fit(pd.concat([flown.readings, twice]), model="consolidation")
    places, truth = layer(shapely.points(xy)), flown.change(xy, 0, 280)
    errors = [np.std(fit.predict(places, 280)["mean"] - truth) for fit in (flown.fit, both)]
    assert errors[1] < 0.6 * errors[0]
    own, now = (fit.predict_plates(400).set_index("point")["mean"] for fit in (flown.fit, both))
    np.testing.assert_allclose(now[own.index], own, rtol=0.03)
    assert len(now) == 14 + len(xy)
    read = both.predict(places, 280, counted_from=0, reading=True)
    assert np.mean((read["lower"] < truth) & (truth < read["upper"])) > 0.8


def test_a_held_update_keeps_a_blunder_on_its_plate_when_marks_have_joined(flown):
    plates, xy = flown.readings.drop(columns="fill"), flown.grid.centres()[::3, ::3].reshape(-1, 2)
    name = plates["point"].max()
    plates.loc[(plates["point"] == name) & (plates["time"] == 200), "settlement"] += 400
    fit = geosettle.fit(plates, model="log-time")
    # Marks whose names come first, so that the plates' rows are not what they were.
    survey = marks(xy, 400, flown.change(xy, 0, 400))
    survey["point"] = "0" + survey["point"]
    joined = fit.update(joining.marks_to_join(fit.model, survey, np.nan, 1.0, None, None))
    again = joined.update(survey.assign(time=420.0), hold=True)
    assert {"point": name, "time": 200} in fit.summary["blunders"]
    assert again.summary["blunders"] == fit.summary["blunders"]


def test_later_readings_of_a_source_lose_the_same_offset_and_keep_its_noise(flown):
    xy, rng = flown.fit.model.site.xy + 1, np.random.default_rng(0)

    def survey(days):
        true = [flown.change(xy, 80, day) for day in days]
        read = [
            marks(xy, day, rng.normal(one + 60 * (day - 80) / 365.25, 1) * (day > 80))
            for day, one in zip(days, true, strict=True)
        ]
        return pd.concat(read, ignore_index=True).assign(true=np.concatenate(true))

    first = joining.marks_to_join(
        flown.fit.model, survey(range(80, 401, 20)), np.nan, None, None, None
    )
    fit = flown.fit.update(first)
    assert fit.summary["sources"][1]["alignment"]["rate"] == pytest.approx(60, abs=6)
    later = joining.marks_to_join(fit.model, survey([440]), np.nan, None, None, None)
    assert (later["settlement"] - later["true"]).mean() == pytest.approx(0, abs=6)
    assert later["accuracy"].tolist() == pytest.approx([1] * 14, rel=0.3)


@pytest.mark.parametrize("model", ["consolidation", "log-time"])
def test_a_long_levelling_after_the_plates_leaves_their_past_alone(flown, model):
    xy = flown.grid.centres()[::3, ::3].reshape(-1, 2)
    loads = pd.DataFrame({"point": flown.readings["point"].unique(), "time": 0.0, "fill": 3.0})
    stated = {"model": model} | ({} if model == "log-time" else {"loads": loads})
    fit = geosettle.fit(flown.readings.drop(columns="fill"), **stated)
    survey = pd.concat([marks(xy, day, flown.change(xy, 400, day)) for day in range(400, 801, 50)])
    joined = fit.update(joining.marks_to_join(fit.model, survey, np.nan, 1.0, None, None))
    places = layer(shapely.points(xy))
    np.testing.assert_allclose(*(one.predict(places, 300)["mean"] for one in (fit, joined)))
    later = joined.predict(places, 800, counted_from=400)["mean"]
    np.testing.assert_allclose(later, flown.change(xy, 400, 800), atol=8)


def test_a_survey_with_the_wrong_sign_is_refused_or_warned_of(flown):
    xy = flown.grid.centres().reshape(-1, 2)
    risen = -flown.change(xy, 0, 600)
    raster = SurveyRaster(flown.grid, risen.reshape(flown.grid.shape), 600, "up.tif")
    with pytest.raises(InputError, match=r"up.tif shows -[\d.]+ times"):
        joining.raster_as_marks(flown.fit.model, raster, np.nan, 5, no_progress)
    survey = marks(xy[::9], 600, risen[::9])
    joined = flown.fit.update(joining.marks_to_join(flown.fit.model, survey, np.nan, 5, None, None))
    assert "joined-far-off" in [one["code"] for one in joined.summary["notices"]]
