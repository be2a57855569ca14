import re

import geopandas as gpd
import numpy as np
import pytest
import shapely

from geosettle.settlement.report.plate_forecasts import MOST_CURVES


def value(text):
    return float(text.replace(",", "").replace("−", "-"))


def test_the_verdict_comes_first_and_tells_the_truth(site, forecast):
    first = forecast.page.section("verdict")
    found = re.search(
        r"By 2024-09-17, the plates had settled (\d+) to (\d+) mm\. "
        r"A further (\d+) to (\d+) mm is expected by 2025-06-01",
        first.text,
    )
    plates = forecast.table.drop_duplicates("point")
    now, later = (site.truth(plates["x"], plates["y"], day) for day in (260, 517))
    told = [float(one) for one in found.groups()]
    assert told[:2] == pytest.approx([now.min(), now.max()], rel=0.05)
    assert told[2:] == pytest.approx([(later - now).min(), (later - now).max()], rel=0.2)
    assert "The backtest supports the bands." in first.text


def test_the_table_of_plates_repeats_the_forecast_layer(forecast):
    layer = gpd.read_file(forecast.folder / "points.gpkg", layer="forecast")
    layer = layer[layer["time"] == layer["time"].max()].set_index("point")
    rows = forecast.page.section("plates").rows
    assert len(rows) == len(layer)
    for name, *_, mean, band in rows:
        told = [*map(value, [mean, *band.split("to")])]
        assert told == pytest.approx(layer.loc[name, ["mean", "lower", "upper"]].tolist(), abs=0.51)


def test_planted_faults_are_listed_and_drawn(site, forecast):
    blunder, step = forecast.page.section("blunders").rows
    assert blunder[:2] == [site.awkward[0], "2024-04-30"]
    assert step[:2] == [site.awkward[1], "2024-05-20"]
    assert [value(blunder[-1]), value(step[-1])] == pytest.approx([60, 80], abs=5)
    figures = forecast.page.section("plates").figures
    marked = {
        style: [name for name, figure in figures.items() if figure.find("path", style)]
        for style in ("blunder", "step", "band", "fill")
    }
    assert (marked["blunder"], marked["step"]) == ([site.awkward[0]], [site.awkward[1]])
    assert len(marked["band"]) == len(marked["fill"]) == 12


def test_names_stay_text(site, forecast):
    page = forecast.page
    assert set(site.awkward) <= set(page.section("plates").figures)
    assert "=1+1" in [text.text for text in page.section("maps").find("text")]
    assert not page.find("script") and not page.find("img")
    assert not [name for one in page.find() for name in one.attributes if name.startswith("on")]


def test_nothing_is_fetched(forecast):
    links = [one.attributes["href"] for one in forecast.page.find() if "href" in one.attributes]
    anchors = {"#" + section.attributes["id"] for section in forecast.page.find("section")}
    assert {link for link in links if not link.startswith("data:")} == anchors - {
        "#alerts",
        "#verdict",
    }
    assert not re.search(r"url\(|@import|https?:", forecast.report.read_text("utf-8"))


def test_the_same_input_gives_the_same_bytes(site, forecast):
    again = site.run("forecast", site.dated(forecast.table), *forecast.flags)
    assert again.report.read_bytes() == forecast.report.read_bytes()


@pytest.mark.parametrize(
    ("plates", "model", "at"),
    [
        (1, "auto", "final"),
        (2, "asaoka", "final"),
        (2, "log-time", "900"),
        (1, "hyperbolic", "100"),
        (2, "linear", "300"),
    ],
)
def test_one_or_two_plates_with_day_numbers_and_no_unit(site, plates, model, at):
    page = site.run("forecast", site.readings(plates), "--model", model, "--at", at).page
    body = page.find("body")[0]
    assert page.section("maps") is None and "cannot make a map" in page.section("verdict").text
    assert len(page.section("plates").figures) == plates
    assert (page.section("asaoka") is not None) == (model == "asaoka")
    assert ("inal settlement" in page.find("div", "cards")[0].text) == (at == "final")
    assert ("forecasts nothing" in body.text) == (at == "100")
    assert not re.search(r"\b(nan|inf|None|mm)\b", body.text)
    assert not [path for path in body.find("path") if "nan" in path.attributes["d"]]


def test_asaoka_plots_give_the_known_line(site):
    table = site.readings(1)
    table["settlement"] = site.truth(table["x"], table["y"], table["day"])
    result = site.run("forecast", table, "--model", "asaoka", "--at", 400, "--noise-sd", 0.01)
    caption = result.page.section("asaoka").find("figcaption")[0].text
    slope, final = re.search(r"β1 = ([\d.]+); final (\d+)", caption).groups()
    assert float(slope) == pytest.approx(np.exp(-20 / 150), abs=1e-3)
    assert float(final) == pytest.approx(site.truth(table["x"][0], table["y"][0], np.inf), abs=1)


def test_too_few_surveys_for_a_backtest_are_said_so(site):
    page = site.run("forecast", site.readings(2, days=(30, 60, 90)), "--at", 200).page
    assert "No backtest has checked the bands. There are only 3 surveys" in page.text


def test_a_large_site_shows_its_extremes_and_its_faults(site):
    table = site.readings(150, days=range(30, 241, 30))
    last = table[table["day"] == 240].sort_values("settlement")["point"].tolist()
    # They are far apart, since a jump that neighbours share is movement.
    faulty = table[table["day"] == 240].sort_values("y")["point"].tolist()[12::25]
    table.loc[table["point"].isin(faulty) & (table["day"] == 120), "settlement"] += 90
    page = site.run("forecast", table, "--at", 400, "--cell", 10).page
    shown = page.section("plates").figures
    assert len(shown) == MOST_CURVES and {last[0], last[-1], *faulty} <= set(shown)
    assert "Of 150 plates, 100 are shown" in page.section("plates").text
    assert "ordinary kriging" in page.section("map-test").text


def test_an_update_names_the_plate_that_departs(site, decided):
    furthest = decided.page.section("departures").rows[0]
    assert furthest[0] == site.awkward[2] and value(furthest[4]) == pytest.approx(40, abs=6)
    assert "The new survey partly agrees" in decided.page.section("verdict").text


def test_decisions_are_reported(site, decided):
    page, places = decided.page, decided.page.section("places")
    assert "Settlement after 2024-10-07 is likely to pass 50 mm" in page.section("verdict").text
    assert f"released by {decided.summary['decisions']['release']['last'][0]}" in page.text
    polygons = gpd.read_file(decided.folder / "points.gpkg", layer="polygons")
    assert [row[0] for row in places.rows] == [*site.awkward[:2], "#1", "#2", "#3"]
    assert [value(row[3]) for row in places.rows[:2]] == pytest.approx(polygons["mean"], abs=0.51)
    assert list(places.figures) == [f"Line 1: {site.awkward[0]}"]
    for style in ("contour", "outline", "route", "next"):
        assert [figure for figure in page.find("figure") if figure.find("path", style)], style
    captions = " ".join(one.text for one in page.section("maps").find("figcaption"))
    assert set(re.findall(r"\w+\.tif", captions)) == {f.name for f in decided.folder.glob("*.tif")}
    assert not page.find("script")


def test_the_verdict_takes_whichever_settles_more_of_a_date_and_the_final(site):
    table = site.readings(2, days=range(30, 901, 30))
    table["settlement"] += 40 * np.log1p(table["day"] / 300)
    result = site.run("forecast", table, "--at", "final", "--at", 9000)
    layer = gpd.read_file(result.folder / "points.gpkg", layer="forecast")
    total = result.page.find("div", "card")[2].find("strong")[0].text
    assert value(total) == pytest.approx(layer["mean"].max(), abs=0.51)
    assert "root-time scale" in result.page.section("plates").text


def test_alerts_lead_the_report_under_its_title_block(site, decided):
    (main,) = decided.page.find("main")
    first = main.find("section")[0]
    assert first.attributes["id"] == "alerts" and "1 of 12 plates is on alert" in first.text
    assert [row[:2] for row in first.rows] == [[site.awkward[2], "speeds up with no new fill"]]
    (block,) = decided.page.find("dl", "title-block")
    given = {one.find("dt")[0].text: one.find("dd")[0].text for one in block.find("div")}
    assert (given["Project"], given["Data date"]) == ("<b>The plate yard</b>", "2024-10-07")
    assert "EPSG:32631" in given["Coordinates"]


def test_the_first_page_has_the_uncertainty_the_zones_and_the_assumptions(decided):
    first = decided.page.section("verdict")
    assert "Standard deviation of the residual (2026-01-01)" in first.figures
    zones = gpd.read_file(decided.folder / "points.gpkg", layer="polygons")
    for row, zone in zip(first.rows, zones.itertuples(), strict=True):
        ends = [float(end.replace("−", "-")) for end in row[2].split(" to ")]
        assert row[0] == zone.name and ends == pytest.approx([zone.lower, zone.upper], abs=0.06)
    assert all(one in first.text for one in decided.summary["assumptions"])
    assert decided.summary["holdout"]["sentence"].replace("\u00a0", " ") in first.text
    assert "plates.csv and 1 later file" in decided.page.find("p", "subtitle")[0].text


def test_planned_fill_is_named_in_the_headline_and_the_assumptions(site, tmp_path):
    (tmp_path / "loads.csv").write_text("day,fill\n0,3\n300,4\n400,5\n")
    flags = ("--loads", tmp_path / "loads.csv", "--at", 600)
    text = site.run("forecast", site.readings(2), *flags).page.section("verdict").text
    assert "This allows for the fill planned for day 300 and later." in text
    assert "The fill changes as planned (day 300 to day 400), and then stays." in text


def test_a_polygon_has_one_name_everywhere_and_its_own_columns_are_no_results(site, tmp_path):
    corners = [(site.west + x, site.south + 60) for x in (50, 170)]
    boxes = [shapely.box(x, y, x + 70, y + 80) for x, y in corners]
    own = {"name": ["shed", "shed"], "plot": ["A", "B"], "release": ["x", "y"], "area": [1, 2]}
    gpd.GeoDataFrame(own, geometry=boxes, crs=32631).to_file(tmp_path / "plots.gpkg")
    (tmp_path / "plans.csv").write_text("scenario,zone,day,fill\nmore,A,300,4\nmore,2,300,5\n")
    (tmp_path / "sites.csv").write_text("name,time,x,y\ngate,noon,{},{}\n".format(*corners[0]))
    flags = ["--at", 900, "--cell", 20, "--unit", "mm", "--polygons", tmp_path / "plots.gpkg"]
    flags += ["--scenarios", tmp_path / "plans.csv", "--sites", tmp_path / "sites.csv"]
    result = site.run("forecast", site.readings(8).assign(fill=3.0), *flags)
    first = result.page.section("verdict")
    assert result.summary["zones"] == [row[0] for row in first.rows] == ["A", "B"]
    assert "released" not in first.text
    places = [row[:2] for row in result.page.section("places").rows]
    assert places == [[name, "day 900"] for name in ("A", "B", "gate")]
    plans = [row[:3] for row in result.page.section("scenarios").rows if row[1] == "more"]
    assert plans == [["A", "more", "4.00"], ["B", "more", "5.00"]]
