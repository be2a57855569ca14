import geopandas as gpd
import gstools
import numpy as np
import pandas as pd
import pytest

import geosettle
from geosettle.notices import Notice, some, summary_fields
from geosettle.settlement.checking.remarks import remarks
from geosettle.settlement.checking.variogram import variogram


def test_the_variogram_agrees_with_gstools_and_its_model_with_the_field():
    random, days = np.random.default_rng(3), np.array([10.0, 30, 100, 300])
    xy = random.uniform(0, 600, (80, 2))
    field = gstools.SRF(gstools.Exponential(dim=2, var=25, len_scale=50), seed=1)(xy.T)
    values = np.outer(100 + field, np.log10(days)) + random.normal(0, 0.05, (80, 4))
    table = pd.DataFrame({"point": np.repeat(range(80), 4), "time": np.tile(days, 80)})
    places = gpd.points_from_xy(*np.repeat(xy + 1000, 4, axis=0).T)
    readings = gpd.GeoDataFrame(table.assign(settlement=values.ravel()), geometry=places, crs=6677)
    stated = {"covariance": "exponential", "trend": "constant", "correlation_length": 50}
    found = variogram(geosettle.fit(readings, model="log-time", **stated).model)
    points, model = found["points"], found["model"]
    gaps = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2)[np.triu_indices(80, 1)])
    ends = np.cumsum(points["pairs"])
    edges = [0, *(gaps[ends - 1] + gaps[ends]) / 2]
    expected = gstools.vario_estimate(xy.T, values[:, -1], edges)[1]
    assert points["semivariance"] == pytest.approx(expected, rel=0.03)
    true = 25 * np.log10(300) ** 2 * (1 - np.exp(-np.array(model["distance"]) / 50))
    assert model["semivariance"][5:] == pytest.approx(true[5:], rel=0.3)


def shown(notice, names):
    (remark,) = remarks(summary_fields([notice]), names)
    parts = remark["parts"]
    text = "".join(part.get("point", part.get("text")) for part in parts)
    return remark["kind"], text, [part["point"] for part in parts if "point" in part]


def test_a_notice_leads_to_its_own_plates_whatever_its_words():
    names = ["1", "3", "12", "A, B"]
    text = "3 of 12 new readings depart from the last forecast, at 12, A, B."
    notice = Notice("departure", "warning", text, ["12", "A, B"])
    assert shown(notice, names) == ("warning", text, ["12", "A, B"])
    notice = Notice("misfit", "unusable", "Plate 3 is 12 mm off.", ["3"], [40])
    assert shown(notice, names) == ("unusable", "Plate 3 is 12 mm off. See 3 (40).", ["3"])
    assert shown(Notice("unit", "warning", "At 1, 3."), names)[2] == []


def test_a_list_that_was_cut_short_is_given_in_full():
    names = [f"P{number}" for number in range(8)]
    readings = [f"{name} (9)" for name in names]
    notice = Notice("step", "warning", f"Struck: {some(readings)}.", names, [9] * 8)
    assert "2 more" in notice
    assert shown(notice, names) == ("warning", f"Struck: {', '.join(readings)}.", names)
