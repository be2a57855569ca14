"""Results stored by each released format must keep opening. Never regenerate these folders."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geosettle
from geosettle.io.vectors import write_layers
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.results.arrays import read_arrays, write_arrays
from tests.settlement.results.stored.answers import answers

STORED = Path(__file__).parent / "stored"
FOLDERS = sorted(STORED.glob("format-*/"))
PINNED = [
    pytest.param(pins.stem, marks=[pytest.mark.stacks] * ("local" in pins.stem))
    for pins in sorted(STORED.glob("pinned/*.npz"))
]


def opened(name, scratch):
    """The folder of a stored fit, unpacked if it is an archive."""
    if (STORED / name).is_dir():
        return STORED / name
    shutil.unpack_archive(STORED / f"{name}.zip", scratch / name)
    return scratch / name


def assert_as_pinned(fit, name):
    found = answers(fit)
    with np.load(STORED / "pinned" / f"{name}.npz") as pinned:
        assert set(found) == set(pinned)
        # Today's patches are kriged in single precision.
        precision = 1e-6 if name == "format-4-default-local" else 1e-7
        for key, values in pinned.items():
            for row, expected in zip(found[key], values, strict=True):
                rounding = precision * np.nanmax(np.abs(values if key[:3] == "map" else expected))
                np.testing.assert_allclose(row, expected, rtol=1e-5, atol=rounding, err_msg=key)


@pytest.mark.parametrize("name", PINNED)
def test_a_stored_fit_gives_the_maps_and_quantiles_that_its_release_gave(name, tmp_path):
    assert_as_pinned(geosettle.load_fit(opened(name, tmp_path)), name)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_fit_gives_the_forecast_that_it_was_stored_with(folder):
    stored = gpd.read_file(folder / "points.gpkg", layer="forecast")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    fit = geosettle.load_fit(folder)
    found = fit.predict_plates(summary["at"])
    for column in ("mean", "variance", "lower", "upper"):
        np.testing.assert_allclose(found[column], stored[column], rtol=1e-5)
    for name in ("points", "readings", "blunders", "steps", "covariates"):
        assert fit.summary[name] == summary[name]


@pytest.mark.parametrize(
    "name",
    [
        "format-2-combined-polygons",
        "format-3-combined-planned",
        pytest.param("format-1-local", marks=pytest.mark.stacks),
        pytest.param("format-3-guided-local", marks=pytest.mark.stacks),
    ],
)
def test_an_old_fit_that_is_saved_again_gives_the_same(name, tmp_path):
    geosettle.save_fit(geosettle.load_fit(opened(name, tmp_path)), tmp_path / "again")
    assert json.loads((tmp_path / "again/summary.json").read_text("utf-8"))["format"] == 4
    assert_as_pinned(geosettle.load_fit(tmp_path / "again"), name)


@pytest.mark.stacks
@pytest.mark.parametrize("name", ["format-3-guided-local", "format-3-consolidation-local"])
def test_an_old_stack_can_be_mapped_by_a_cluster(name, tmp_path):
    model = geosettle.load_fit(opened(name, tmp_path)).model
    kriger, xy = model.posterior.kriger([Query.at(500.0)]), model.site.xy[:5] + 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kriger))(xy), kriger(xy))


def test_an_update_of_an_old_fit_is_todays_fit_and_says_so(tmp_path):
    old = geosettle.load_fit(opened("format-3-regional", tmp_path))
    readings = old.readings[["point", "time", "settlement", "geometry"]]
    later = readings[readings["time"] == readings["time"].max()].assign(time=1100.0)
    updated = old.update(later, hold=True)
    fresh = geosettle.fit(pd.concat([readings, later]), since=103, start=0)
    np.testing.assert_allclose(
        updated.predict_plates(1500)["mean"], fresh.predict_plates(1500)["mean"], rtol=1e-6
    )
    assert "refitted" in [notice["code"] for notice in updated.summary["notices"]]


def test_the_package_of_another_run_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "format-3-auto", tmp_path / "mixed")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    summary["fit"]["state"]["blend"]["band"] *= 1.3
    (folder / "summary.json").write_text(json.dumps(summary), "utf-8")
    with pytest.raises(geosettle.InputError, match="do not belong together"):
        geosettle.load_fit(folder)


def test_a_matrix_of_runs_is_stored_small_and_comes_back_bit_for_bit(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "points.gpkg"
    runs = rng.choice([0.0, -0.0, np.nan, 1.5], (30_000, 2)).repeat(50, axis=1).astype(np.float32)
    write_layers(path, {"rows": pd.DataFrame({"a": [1]})})
    index = write_arrays(path, {"runs": runs, "plain": rng.random((50, 9), np.float32)})
    assert path.stat().st_size < runs.nbytes / 10 and not index["plain"]["runs"]
    assert read_arrays(path, index)["runs"].tobytes() == runs.tobytes()
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE arrays SET part = ? WHERE name = 'runs'", [b"\x7f" * 800])
    with pytest.raises(ValueError, match="too long"):
        read_arrays(path, index)
