"""Alerts, on synthetic plates whose true rates are known."""

import json

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest

import geosettle
from geosettle.settlement.decisions.status import status
from geosettle.settlement.readings.review import ruling
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.results.exports import write_status
from geosettle.settlement.results.sites import pack_site, unpack_site
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite
from geosettle.settlement.site.tidy import tidy_readings

DAYS = np.arange(0.0, 421, 14)


def truth(plate, day):
    return (800 + 10 * (plate % 30)) * -np.expm1(-day / 300)


def plates(count=12, days=DAYS, noise=2.0, extra=None, seed=0):
    """`extra` is added to the last readings of the plates that it numbers."""
    plate, day = np.meshgrid(np.arange(count), days, indexing="ij")
    value = truth(plate, day) + np.random.default_rng(seed).normal(0, noise, day.shape)
    for row, added in (extra or {}).items():
        value[row, -len(added) :] += added
    plate = plate.ravel()
    table = gpd.GeoDataFrame(
        {"point": [f"P{k:04}" for k in plate], "time": day.ravel(), "settlement": value.ravel()},
        geometry=gpd.points_from_xy(5e5 + 40 * (plate % 4), 5.7e6 + 40 * (plate // 4)),
        crs=32631,
    )
    table.attrs["unit"] = "mm"
    return table


def judged(table, limit=None, departures=(), **options):
    return status(Site.of(tidy_readings(table), Options(**options)), limit, departures)


def alerts(table):
    return {int(point[1:]): alert for point, alert in table[["point", "alert"]].values if alert}


def test_the_rate_is_the_true_one_and_is_held_against_the_limit():
    found = judged(plates(noise=0.05), limit=0.725)
    rates = (truth(np.arange(12), 420) - truth(np.arange(12), 406)) / 14
    np.testing.assert_allclose(found["rate"], rates, atol=0.02)
    assert (found["time"] == 420).all()
    assert set(alerts(found)) == set(np.flatnonzero(found["rate"] > 0.725)) > {11}
    assert set(alerts(found).values()) == {"over 0.725 mm a day"}


def test_noisy_daily_readings_give_a_rate_and_not_their_noise():
    found = judged(plates(days=np.arange(300.0, 421)))
    assert np.abs(found["rate"] - 0.73).max() < 0.6  # from one day to the next, the sd is 2.8


@pytest.mark.parametrize(
    ("added", "alert"),
    [
        ([40], "speeds up"),
        ([30, 70], "speeds up"),
        ([7, 14, 21, 28], "speeds up"),
        ([-50], "leaves its band"),
        ([60, 0], None),
        ([-60, 0], None),
        ([-500, -500, -500], None),
        ([500, 500], None),
        ([-60, 40], "speeds up"),
    ],
)
def test_a_run_is_on_alert_and_a_blunder_or_a_jump_that_is_past_is_not(added, alert):
    found = judged(plates(extra={5: added}))
    assert alerts(found) == ({5: alert} if alert else {})
    assert alert or abs(found["rate"][5] - 0.75) < 0.4


def test_a_plate_that_sticks_leaves_its_band():
    stuck = truth(3, 98) - truth(3, 112)
    assert alerts(judged(plates(days=DAYS[:9], noise=0.3, extra={3: [stuck]}))) == {
        3: "leaves its band"
    }


def test_new_fill_explains_a_faster_rate():
    table = plates(extra={5: [30, 70], 6: [30, 70]})
    table["fill"] = np.where((table["point"] == "P0005") & (table["time"] > 400), 5.0, 3.0)
    assert alerts(judged(table)) == {6: "speeds up with no new fill"}


def test_a_lost_plate_is_marked_and_one_reading_has_no_rate():
    table = plates().query("(point != 'P0001' or time < 100) and (point != 'P0002' or time == 420)")
    found = judged(table, limit=1.5)
    assert found["rate"][1] > 1.5 and np.isnan(found["rate"][2]) and not alerts(found)
    assert found["lost"].tolist() == [k == 1 for k in range(12)]


def test_a_departure_from_the_forecast_is_an_alert_unless_it_undoes_the_last():
    far = [("P0001", 420, 6), ("P0002", 406, 9), ("P0003", 406, 9), ("P0002", 420, -6)]
    rows = [dict(zip(("point", "time", "z"), row, strict=True)) for row in far]
    assert alerts(judged(plates(), departures=rows)) == {1: "leaves its band"}


def test_a_stack_gives_what_its_table_gives_and_noise_raises_no_alert():
    table = plates(2000, extra={77: [40]}).sample(frac=0.9, random_state=1)
    table = pd.concat([table.query("point != 'P0077'"), plates(78, extra={77: [40]})[-31:]])
    stacked = status(StackSite.of_stack(Stack.of(table := tidy_readings(table)), Options()))
    plain = judged(table)
    assert alerts(stacked) == alerts(plain) == {77: "speeds up"}
    np.testing.assert_allclose(stacked["settlement"], plain["settlement"], rtol=1e-6)
    assert (stacked["rate"] - plain["rate"]).abs().median() < 1e-4


@pytest.mark.parametrize("point", ["P0005", None], ids=["reading", "survey"])
def test_no_review_hides_an_alert_in_a_stack(point):
    stack = Stack.of(tidy_readings(plates(extra={5: [90]})))
    stack.attrs["review"] = [ruling(point, 420, "drop", "", "review.csv")]
    site = StackSite.of_stack(stack, Options())
    assert site.last_read()[5] == 406
    for one in (site, unpack_site(*pack_site(site), "mm", {})):
        assert alerts(status(one)) == {5: "speeds up"}
    one.given.attrs["review"].append(ruling(point, 420, "keep", "", "later.csv"))
    assert StackSite.of_stack(one.given, Options()).last_read()[5] == 420


@pytest.mark.parametrize("action", ["keep", "drop"])
def test_no_review_hides_an_alert_and_an_update_keeps_the_limit(tmp_path, action):
    plates(extra={5: [90]}).to_file(tmp_path / "in.gpkg")
    (tmp_path / "review.csv").write_text(f"point,day,action\nP0005,420,{action}\n")
    options = {"report": False, "progress": "none"}
    geosettle.forecast(
        *[tmp_path / "in.gpkg"],
        **options | {"at": "600", "unit": "mm", "model": "log-time", "cell": 20},
        alert_rate=5,
        out=tmp_path / "a",
    )
    geosettle.update(tmp_path / "a", review=tmp_path / "review.csv", out=tmp_path / "b", **options)
    layer = gpd.read_file(tmp_path / "b" / "points.gpkg", layer="status")
    assert alerts(layer) == {5: "over 5 mm a day; speeds up"}
    notices = json.loads((tmp_path / "b" / "summary.json").read_text())["notices"]
    assert [one["points"] for one in notices if one["code"] == "alert"] == [["P0005"]]
    assert pd.read_csv(tmp_path / "b" / "status.csv")["point"][0] == "P0005"


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "007", "1-2", "板\x07"]
    table = judged(plates(4)).assign(point=names, rate=[4.0, 3, 2, np.nan])
    write_status(tmp_path / "status.xlsx", table, "mm")
    head, *rows = openpyxl.load_workbook(tmp_path / "status.xlsx").active.rows
    assert [(row[0].value, row[0].data_type) for row in rows] == [
        (name.replace("\x07", "\ufffd"), "s") for name in names
    ]
    assert head[3].value == "rate (mm/day)" and [row[3].value for row in rows] == [4, 3, 2, None]
    write_status(tmp_path / "status.csv", table, "mm")
    assert "\n'=1+1," in (tmp_path / "status.csv").read_text("utf-8-sig")
