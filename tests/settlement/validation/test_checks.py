"""The test of the map, and what becomes of a report's tests."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pykrige.ok import OrdinaryKriging

import geosettle
from benchmarks import insar
from geosettle._types import no_progress
from geosettle.notices import Notice
from geosettle.settlement.models.catalogue import MODELS
from geosettle.settlement.validation import backtest, mapping
from tests.settlement.models.test_every_model import readings_at
from tests.settlement.models.toy import root_time


@pytest.fixture
def forecast(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "toy", root_time)
    readings_at(20).to_file(source := tmp_path / "plates.gpkg")

    def run(name, **options):
        usual = {"model": "toy", "at": 400, "cell": 20, "unit": "mm", "out": tmp_path / name}
        return geosettle.forecast(source, **usual | options)

    return run


def test_the_rival_of_the_map_is_ordinary_kriging_of_the_other_plates(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", root_time)
    readings = readings_at(30)
    table = mapping.check_map(geosettle.fit(readings, model="toy").model, lambda *_: None)[0]
    rows = table[table["method"] == "ordinary kriging"]
    change = readings.groupby("point")["settlement"].agg(lambda own: own.iloc[-1] - own.iloc[0])
    np.testing.assert_allclose(rows["settlement"], change)
    xy, values = rows.get_coordinates().to_numpy(), change.to_numpy()
    fitted = mapping._best_correlation(xy, values)
    shape = {"sill": 1.0, "range": 3 * fitted.kernel.length, "nugget": fitted.nugget}
    out = np.random.default_rng(0).permutation(30) % 5 == 0
    peer = OrdinaryKriging(*xy[~out].T, values[~out], "exponential", shape)
    np.testing.assert_allclose(rows["mean"][out], peer.execute("points", *xy[out].T)[0], rtol=1e-6)


def test_another_date_from_a_stored_result_fits_nothing(forecast, tmp_path, monkeypatch):
    first = forecast("first")
    for name in list(MODELS):
        monkeypatch.setitem(MODELS, name, lambda *_: pytest.fail("a model was fitted"))
    later = geosettle.update(first.folder, at=900, map="residual", out=tmp_path / "later")
    assert later.summary["checks"] == first.summary["checks"]
    page = later.files["report.html"].read_text("utf-8")
    assert "toy (this model)" in page and "That of ordinary kriging is" in page


def test_the_geopackage_of_another_run_is_refused(forecast):
    one, other = (forecast(str(day), report=False, since=day) for day in (20, 30))
    for result in (one, other):
        summary = result.summary
        summary["fit"]["rows"] = {}
        (result.folder / "summary.json").write_text(json.dumps(summary), "utf-8")
    geosettle.load_fit(one.folder)
    shutil.copyfile(other.files["points.gpkg"], one.files["points.gpkg"])
    with pytest.raises(geosettle.InputError, match="do not belong together"):
        geosettle.load_fit(one.folder)


def test_no_good_verdict_stands_beside_a_fit_that_is_not_to_be_used(forecast, tmp_path):
    def verdicts(name):
        made = forecast(name)
        survey = readings_at(20, np.array([280.0]))
        survey.to_file(tmp_path / "survey.gpkg")
        compared = geosettle.settlement.compare(
            made.folder, tmp_path / "survey.gpkg", out=tmp_path / f"{name}-compared"
        )
        validated = geosettle.settlement.validate(
            tmp_path / "plates.gpkg", model="toy", out=tmp_path / f"{name}-validated"
        )
        pages = [one.files["report.html"].read_text("utf-8") for one in (made, compared, validated)]
        bodies = [page.partition("</style>")[2] for page in pages]
        return [('good"' in body, "is not to be used" in body) for body in bodies]

    assert verdicts("sound") == [(True, False)] * 3
    grave = (Notice("map-misses-readings", "unusable", "The map misses the readings."),)
    MODELS["toy"] = lambda *given: replace(root_time(*given), notices=grave)
    assert verdicts("unsound") == [(False, True)] * 3


@pytest.mark.parametrize("count, form", [(300, "table"), (1500, "stack")])
def test_the_report_backtests_clusters_of_a_large_site_and_says_so(count, form, monkeypatch):
    monkeypatch.setattr(backtest, "_ALL_TESTED", count // 8)
    monkeypatch.setattr(backtest, "_CLUSTER", count // 16)
    stack = insar.region(count, 18)[0]
    stack.values[::7, -3] += 200
    fit = geosettle.fit(stack if form == "stack" else stack.table())
    part, whole = (
        backtest.validate_fit(fit, None, False, no_progress, brief=brief) for brief in (True, False)
    )
    tested = part.fit.model.site
    assert whole.fit.model.site.count == count and 0.2 < tested.count / count < 0.3
    assert f"{tested.count} of the {count:,} points" in " ".join(part.notes)
    assert (np.ptp(tested.xy, axis=0) > 0.7 * np.ptp(stack.xy, axis=0)).all()
    # The planted blunders are not scored, which needs each point's row in the whole site.
    assert part.backtest["auto"].rmse == pytest.approx(whole.backtest["auto"].rmse, rel=0.25)
