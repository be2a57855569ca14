"""The reports of `validate` and `compare`."""

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from pyproj import CRS

from geosettle.geostat.grid import Grid
from geosettle.io.rasters import RasterLayer, write_raster


def test_validation_repeats_the_summary_s_scores(site):
    result = site.run("validate", site.readings(6, names=site.awkward), "--unit", "mm")
    for anchor, test in {"backtest": "backtest", "left-out": "leave_one_out"}.items():
        rows, scores = result.page.section(anchor).rows, result.summary[test]
        assert [row[0].removesuffix(" (this model)") for row in rows] == list(scores)
        rmse = [one["rmse"] for one in scores.values()]
        assert [float(row[2]) for row in rows] == pytest.approx(rmse, rel=0.01)
    assert set(site.awkward) <= set(result.page.section("plates").figures)
    assert not result.page.find("script") and not result.page.find("img")


def test_a_forecast_that_failed_is_called_so(site):
    table = site.readings(4)
    table["settlement"] += 0.02 * np.maximum(table["day"] - 160, 0) ** 2
    page = site.run("validate", table, "--until", 160, "--blunders", "keep").page
    verdict = page.section("verdict").text
    assert "The backtest does not support the bands." in verdict
    assert "more than forecast" in verdict and page.section("left-out") is None


def test_validate_can_leave_the_report_out(site):
    result = site.run("validate", site.readings(1), "--no-report")
    assert result.page is None and "report.html" not in result.summary["files"]


@pytest.mark.parametrize("patch", [0, 150])
def test_a_comparison_says_whether_the_survey_agrees(site, forecast, patch):
    x, y = (one.ravel() for one in np.meshgrid(np.arange(40, 280, 20), np.arange(40, 180, 20)))
    extra = patch * np.exp(-((x - 200) ** 2 + (y - 100) ** 2) / 2 / 20**2)
    x, y, names = x + site.west, y + site.south, [f"L{number}" for number in range(len(x))]
    names[np.argmax(extra)] = site.awkward[0]
    survey = pd.DataFrame({"point": names, "x": x, "y": y, "day": 300})
    survey["settlement"] = site.truth(x, y, 300) + extra
    page = site.run("compare", forecast.folder, site.dated(survey), "--accuracy", 2).page
    verdict = page.section("verdict")
    assert ("agrees with the forecast" in verdict.text) == (not patch)
    assert bool(verdict.find("figure")[0].find("path", "area")) == bool(patch)
    assert verdict.find("image") and not page.find("script")
    if patch:
        assert page.section("residuals").rows[0][0] == site.awkward[0]
        centre = [float(cell) for cell in page.section("areas").rows[0][3:5]]
        assert centre == pytest.approx([site.west + 200, site.south + 100], abs=20)


def test_a_raster_survey_has_both_its_maps_and_lists_its_earthworks(site, forecast, tmp_path):
    grid = Grid(CRS.from_epsg(32631), Affine(4, 0, site.west + 40, 0, -4, site.south + 160), 50, 30)
    x, y = np.moveaxis(grid.centres(grid.whole), -1, 0)
    values = site.truth(x, y, 300) + np.random.default_rng(0).normal(0, 3, x.shape)
    values[10:15, 10:15] -= 2000
    write_raster(tmp_path, grid, RasterLayer("survey", "mm", ("",)), values)
    result = site.run("compare", forecast.folder, tmp_path / "survey.tif", "--date", "2024-10-27")
    assert f"{result.summary['count']:,} cells" in result.page.find("header")[0].text
    assert len(result.page.section("verdict").find("image")) == 2
    ((_, kind, volume, area, *_),) = result.page.section("aligning").rows
    assert (kind, area) == ("fill", "400") and float(volume) == pytest.approx(800, rel=0.02)
