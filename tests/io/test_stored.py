"""Results stored by each released format must keep opening. Never regenerate these folders."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import geosettle

FOLDERS = sorted((Path(__file__).parent / "stored").glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_fit_gives_the_forecast_that_it_was_stored_with(folder):
    stored = gpd.read_file(folder / "points.gpkg", layer="forecast")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    fit = geosettle.load_fit(folder)
    found = fit.predict_plates(summary["at"])
    for column in ("mean", "variance"):
        np.testing.assert_allclose(found[column], stored[column], rtol=1e-5)
    for name in ("points", "readings", "blunders", "steps", "covariates"):
        assert fit.summary[name] == summary[name]
