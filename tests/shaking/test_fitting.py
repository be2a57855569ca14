from dataclasses import replace

import numpy as np
import pytest

from benchmarks import shaking_coverage as coverage
from benchmarks import shaking_papers as papers
from benchmarks.shaking_sample import points
from geosettle import shaking
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid


@pytest.fixture(scope="module")
def fit(event):
    return shaking.fit(event[2], event[0])


def altered(records, column, change):
    values = records.values.copy()
    values[:, column] = change(values[:, column])
    return replace(records, values=values)


@pytest.mark.parametrize(("velocity", "loss"), papers.SETTINGS)
def test_the_papers_waves_are_recovered_from_three_stations(velocity, loss):
    xy = papers.LINE[papers.OBSERVED]
    values = papers.cosine_waves(xy, velocity, loss, 12000, np.random.default_rng(0))
    model = shaking.fit(shaking.Records((0, 1, 2), 0.01, values), points(xy)).model
    assert model.velocity == pytest.approx(velocity, rel=0.1)
    assert model.coherency_loss == pytest.approx(loss, rel=0.25)
    assert model.azimuth == pytest.approx(90)


@pytest.mark.parametrize(
    "known", [{}, {"velocity": 900}, {"azimuth": 310}, {"coherency_loss": 0.2}]
)
def test_any_direction_is_found_in_any_crs(known):
    xy = np.random.default_rng(1).uniform(0, 400, (4, 2))
    values = papers.cosine_waves(xy, 900, 0.2, 4000, np.random.default_rng(0), azimuth=310)
    stations = points(xy).to_crs(4326)
    model = shaking.fit(shaking.Records(range(4), 0.01, values), stations, **known).model
    found = model.velocity, model.coherency_loss
    assert found == (pytest.approx(900, rel=0.02), pytest.approx(0.2, rel=0.2))
    assert model.azimuth == pytest.approx(310, abs=2)


def test_further_terms_and_noise_are_found_where_the_records_have_them(wave):
    true = replace(wave, exponent=2.0, coherency_loss=0.6, nugget=0.1, noise_sd=0.03)
    layer = points(np.random.default_rng(1).uniform(0, 400, (6, 2)))
    model = shaking.fit(shaking.synthesise(true, layer, duration=80, time_step=0.02), layer).model
    for name in ("exponent", "coherency_loss", "nugget", "noise_sd"):
        assert getattr(model, name) == pytest.approx(getattr(true, name), rel=0.25)


@pytest.mark.parametrize(
    ("motion", "gaps"), [(coverage.steady(1000, 0.02), False), (coverage.noisy, True)]
)
def test_the_band_covers_a_station_that_was_left_out(motion, gaps):
    shares = np.mean([coverage.trial(motion, seed, gaps)[:4] for seed in range(2)], axis=0)
    assert shares == pytest.approx([0.9] * 4, abs=0.05)


def test_the_band_allows_for_the_direction_that_a_line_cannot_show(wave):
    layer = points([[0, 0], [150, 0], [300, 0], [150, 100]])
    records = shaking.synthesise(replace(wave, azimuth=30), layer, duration=30, time_step=0.02)
    fit = shaking.fit(records.select("012"), layer[:3])
    motions = fit.predict(layer[3:])
    assert np.mean((motions.mean - records.values[:, 3:]) ** 2 < 2.706 * motions.variance) > 0.8
    assert any("line" in warning for warning in fit.warnings)


@pytest.mark.parametrize("delay", [None, 0, 0.1])
def test_records_are_reproduced_at_the_stations(fit, event, delay):
    motions = fit.predict(event[0], count=2, delay=delay)
    assert np.array_equal(motions.realisations, [event[2].values] * 2)
    assert not motions.variance.any()


def test_peaks_agree_with_whole_realisations_and_exceed_the_means(fit, event):
    far = points([[150, 150], [900, -500]])
    motions, peaks = fit.predict(far, count=100), fit.peaks(far, count=200)
    drawn = np.abs(motions.realisations).max(axis=1)
    assert peaks["peak_mean"].to_numpy() == pytest.approx(drawn.mean(axis=0), rel=0.05)
    assert peaks["peak_sd"].to_numpy() == pytest.approx(drawn.std(axis=0), rel=0.25)
    rms = np.sqrt(np.mean(motions.realisations**2, axis=1)).mean(axis=0)
    assert peaks["rms_mean"].to_numpy() == pytest.approx(rms, rel=0.03)
    assert peaks["peak_mean"][1] > 1.2 * np.abs(motions.mean[:, 1]).max()
    own = fit.peaks(event[0], count=5)
    assert own["peak_mean"].to_numpy() == pytest.approx(np.abs(event[2].values).max(axis=0), 2e-3)
    assert own["peak_sd"].max() < 1e-3


def test_sites_that_differ_widen_the_peaks(fit, event):
    stations, targets, records, _ = event
    gains = np.exp([0.3, -0.3, 0, -0.2, 0.2])
    uneven = shaking.fit(replace(records, values=records.values * gains), stations)
    assert (fit.site_sd, uneven.site_sd) == pytest.approx((0, 0.25), abs=0.08)
    spreads = [each.peaks(targets, count=30)["rms_sd"] for each in (fit, uneven)]
    assert (spreads[1] > 3 * spreads[0]).all()


def test_maps_hold_what_is_drawn_at_their_cells(fit, event):
    grid = Grid.around(event[0], cell=4)
    maps = fit.predict_grid(grid, count=10)
    rows, columns = np.random.default_rng(0).integers(0, grid.shape, (40, 2)).T
    cells = points(grid.centres()[rows, columns]).translate(5000, 40000).to_frame("geometry")
    peaks = fit.peaks(cells, count=10)
    assert maps.peak_mean[rows, columns] == pytest.approx(peaks["peak_mean"].to_numpy(), rel=0.01)
    assert maps.rms_sd[rows, columns] == pytest.approx(peaks["rms_sd"].to_numpy(), rel=0.05)


@pytest.mark.parametrize("shape", [(1, 1500), (40, 1), (1, 1)])
def test_a_map_may_be_one_cell_wide(fit, event, shape):
    grid = replace(Grid.around(event[0], cell=0.25), height=shape[0], width=shape[1])
    step = 1 + max(shape) // 20
    cells = points(grid.centres().reshape(-1, 2)[::step]).translate(5000, 40000)
    drawn = fit.peaks(cells.to_frame("geometry"), count=10)["peak_mean"].to_numpy()
    mapped = fit.predict_grid(grid, count=10).peak_mean.ravel()
    assert np.isfinite(mapped).all()
    assert mapped[::step] == pytest.approx(drawn, rel=0.01)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda series: 0 * series, "B shows no motion"),
        (lambda series: -series, "B disagrees"),
        (lambda series: series + 0.05, "B: an offset of 0.0"),
        (lambda series: np.where(np.arange(800) > 300, 0, series), "B 10.0 s"),
        (lambda series: np.where(np.arange(800) == 700, 9, series), "spike"),
        (lambda series: series * 9.81, "Check its unit"),
    ],
)
def test_a_faulty_instrument_is_named(fit, event, change, warning):
    assert not fit.warnings
    assert warning in " ".join(shaking.fit(altered(event[2], 1, change), event[0]).warnings)


def test_unrelated_records_give_no_wave(event):
    noise = replace(event[2], values=np.random.default_rng(0).standard_normal((800, 5)))
    fit = shaking.fit(noise, event[0])
    assert "No wave" in fit.warnings[0]
    assert not fit.predict(event[1]).mean.any()


def test_what_cannot_be_fitted_is_refused_with_the_cause(fit, event):
    stations, _, records, _ = event
    twins = stations.set_geometry(stations.geometry.to_numpy()[[0, 0, 2, 3, 4]], crs=stations.crs)
    cases = {
        "times as strong": (altered(records, 0, lambda series: 100 * series), stations),
        "A matches no station": (records, stations[1:]),
        "A and B are at one place": (records, twins),
        "One station": (records.select("A"), stations),
        "at least 128": (replace(records, values=records.values[:50]), stations),
        "not an acceleration": (replace(records, units=("kPa",) * 5), stations),
    }
    for cause, arguments in cases.items():
        with pytest.raises(InputError, match=cause):
            shaking.fit(*arguments)
    with pytest.raises(InputError, match="CRS"):
        fit.predict(points([[3e5, 0]]))
