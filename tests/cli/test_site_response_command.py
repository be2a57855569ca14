import json

import pandas as pd
import pytest

from benchmarks.site_response_sample import TRUTH
from geosettle.cli import run
from geosettle.site_response.files.profiles import read_profile
from geosettle.site_response.files.results import read_fit


@pytest.fixture(scope="module")
def sample(samples):
    return samples / "downhole_array"


@pytest.fixture(scope="module")
def fitted(sample, tmp_path_factory):
    out = tmp_path_factory.mktemp("site") / "fit"
    files = [sample / "profile.csv", sample / "first_earthquake.csv"]
    flags = ["--sensors", sample / "sensors.csv", "--water-table", 3, "--starts", 1, "--out", out]
    assert run([str(word) for word in ("site-response", *files, *flags)]) == 0
    return out


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_the_sample_gives_back_the_column_that_made_it(fitted):
    summary = summary_of(fitted)
    assert all(row["before"] > 30 and row["after"] < 6 for row in summary["rrmse"])
    assert "vs of half-space" in summary["unidentified"]
    assert {
        f"{name}.png" for name in ("profile", "convergence", "response", "transfer", "tornado")
    } < set(summary["files"])
    velocities = [layer.vs for layer in read_profile(fitted / "profile.csv")[0].layers[:-1]]
    assert summary["average_vs"][0]["value"] == pytest.approx(
        30 / (5 / 175 + 9 / 150 + 10 / 310 + 6 / 400), 0.03
    )
    assert velocities == pytest.approx([layer.vs for layer in TRUTH.layers[:-1]], rel=0.05)


def test_a_stored_fit_predicts_the_second_earthquake(cli, fitted, sample, tmp_path):
    second = sample / "second_earthquake.csv"
    result = cli("site-response", fitted, "--predict", second, "--depth", 9.5, "--out", tmp_path)
    assert result.status == 0, result.err
    assert "against its record" in result.out
    rows = pd.read_csv(tmp_path / "prediction.csv")
    assert set(rows["quantity"]) == {"acceleration", "strain", "stress"}
    error = rows.query("sensor == 'surface'")["value"] - pd.read_csv(second)["surface (gal)"] / 100
    assert error.std() < 0.02
    for kept in ("parameters", "fit"):
        assert summary_of(tmp_path)[kept] == summary_of(fitted)[kept]
    spectrum = pd.read_csv(tmp_path / "spectrum.csv")
    assert spectrum["value"].to_numpy() == pytest.approx(spectrum["recorded"].to_numpy(), rel=0.05)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("P", "Give RECORDS"),
        ("P R", "Give --sensors"),
        ("P R --sensors S --depth 3", "needs --predict"),
        ("P R --sensors S --prior speed=0.1", "The names are vs"),
        ("P R --sensors S --prior vs=20", "0.2 means 20%"),
        ("P R --sensors S --band 40 50", "too little from 40 to 50 Hz"),
        ("P R --sensors S --event R", "given twice"),
        ("P R --sensors S --predict R --depth 40", "below the input"),
        ("P --predict R", "give a single record"),
        ("F --predict R --k0 1", "cannot change an earlier result"),
    ],
)
def test_a_mistake_is_refused_before_any_work(cli, sample, fitted, tmp_path, words, message):
    names = {"P": "profile.csv", "R": "first_earthquake.csv", "S": "sensors.csv", "F": fitted}
    arguments = [sample / names[word] if word in names else word for word in words.split()]
    result = cli("site-response", *arguments, "--out", tmp_path / "out")
    assert (result.status, message in result.err) == (2, True), result.err
    assert not (tmp_path / "out").exists()


def test_a_damaged_fit_is_refused(cli, fitted, sample, tmp_path):
    summary = summary_of(fitted)
    summary["fit"]["state"]["mean"].pop()
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    second = sample / "second_earthquake.csv"
    result = cli("site-response", tmp_path, "--predict", second, "--out", tmp_path / "out")
    assert (result.status, "damaged" in result.err) == (2, True)


def test_a_fit_that_was_stored_without_a_misfit_opens(fitted, tmp_path):
    summary = summary_of(fitted)
    stored = summary["fit"]
    del stored["misfits"], stored["fitted_to"], stored["aligned"]
    del stored["start"]["scattering"], stored["prior"]["scattering"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    old, new = read_fit(tmp_path)[0], read_fit(fitted)[0]
    assert (old.estimates, old.misfits, len(new.misfits)) == (new.estimates, (), 2)
