"""The dock's questions, on synthetic ground that tilts by 1 in 500 once it has settled."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geosettle
from geosettle.io.tables import read_table
from geosettle.settlement.checking.answers import Answers

WEST, SOUTH = 5e5, 5.7e6
LINE = [{"wkt": f"LINESTRING Z ({WEST + 10} {SOUTH + 55} 1, {WEST + 140} {SOUTH + 55} 1)"}]


def truth(x, day):
    return (500 + 2 * x) * day / (day + 100)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deciding")
    x, y, day = (one.ravel() for one in np.mgrid[0:151:50, 0:101:50, 0:401:25])
    value = truth(x, day) + np.random.default_rng(0).normal(0, 0.5, len(x))
    names = [f"P{a}-{b}" for a, b in zip(x, y, strict=True)]
    table = pd.DataFrame({"point": names, "day": day, "settlement_mm": value})
    places = gpd.points_from_xy(WEST + x, SOUTH + y)
    gpd.GeoDataFrame(table, geometry=places, crs=32631).to_file(folder / "in.gpkg")
    options = {"model": "hyperbolic", "cell": 10, "report": False, "progress": "none"}
    geosettle.forecast(folder / "in.gpkg", at="900", out=folder / "month", **options)
    return folder / "month"


@pytest.fixture(scope="module")
def ask(month):
    answers = Answers(month)
    return lambda question, **values: answers.answer(
        {"ask": "decide", "question": question} | values
    )


def test_a_section_has_the_true_curve_its_plates_and_its_gradient(ask):
    section = ask("section", at="900", profile=LINE, span="40")
    ahead, now = section["curves"]
    x = 10 + np.array(ahead["x"])
    np.testing.assert_allclose(ahead["mean"], truth(x, 900), rtol=0.03)
    np.testing.assert_allclose(now["mean"], truth(x, 400), rtol=0.01)
    assert [one["point"] for one in section["plates"]] == ["P0-50", "P100-50", "P150-50", "P50-50"]
    assert section["plates"][1]["x"] == 90 and abs(section["plates"][1]["y"] - 560) < 2
    slopes = section["gradient"]
    assert (slopes["x"][0], slopes["x"][-1]) == (20, 110)
    np.testing.assert_allclose(slopes["mean"], 0.9 / 500, rtol=0.1)
    assert (np.array(slopes["upper"]) > slopes["mean"]).all()


def test_a_rate_is_the_true_mean_between_two_days(ask, tmp_path):
    ask("rate", at="400", to=str(tmp_path), **{"from": "300"})
    with rasterio.open(tmp_path / "rate.tif") as raster:
        ((value,),) = raster.sample([(WEST + 75, SOUTH + 50)])
    assert value == pytest.approx((truth(75, 400) - truth(75, 300)) * 3.6525, rel=0.04)


def test_zones_are_named_and_the_month_is_left_alone(ask, month, tmp_path):
    before = {one.name: one.read_bytes() for one in month.iterdir()}
    ring = ", ".join(
        f"{WEST + x} {SOUTH + y}" for x, y in ((0, 0), (50, 0), (50, 99), (0, 99), (0, 0))
    )
    zones = [{"wkt": f"POLYGON (({ring}))", "fields": {"Name": "=west"}}]
    (row,) = ask("residual", at="900", polygons=zones, to=str(tmp_path))["rows"]
    assert row["zone"] == "=west" and row["mean"] == pytest.approx(55, rel=0.2)
    assert ask("exceedance", at="900", limit="5", to=str(tmp_path))["rows"][0]["exceedance"] > 0.9
    with pytest.raises(geosettle.InputError, match="holds a forecast"):
        ask("residual", at="900", to=str(month))
    assert before == {one.name: one.read_bytes() for one in month.iterdir()}


@pytest.mark.parametrize(
    ("question", "values", "message"),
    [
        ("exceedance", {"at": "900"}, "Give --limit"),
        ("exceedance", {"at": "900", "limit": "1,5"}, "--limit must be a number"),
        ("release", {"at": "900", "limit": "5", "confidence": "0.9"}, "from 50 to under 100"),
        ("release", {"at": "900", "limit": "5", "remove": "1"}, "how much is there"),
        ("rate", {"at": "final", "from": "300"}, "must be a date or a day"),
        ("section", {"at": "900", "profile": [{"wkt": "LINE"}]}, "cannot be read"),
        ("scenarios", {"at": "900", "scenarios": [["a", "b"]]}, "scenario"),
        ("nothing", {}, "A question is one of"),
    ],
)
def test_a_bad_request_is_refused_in_words(ask, tmp_path, question, values, message):
    with pytest.raises(geosettle.InputError, match=message):
        ask(question, to=str(tmp_path), **values)


@pytest.mark.parametrize("name", ["status.csv", "status.xlsx"])
def test_an_export_replaces_the_earlier_one_in_one_step(ask, tmp_path, name):
    pytest.importorskip("openpyxl")
    (tmp_path / name).write_text("earlier")
    (tmp_path / "link").hardlink_to(tmp_path / name)
    ask("alerts", export=str(tmp_path / name))
    assert len(read_table(tmp_path / name)) == 12
    assert (tmp_path / "link").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {name, "link"}
