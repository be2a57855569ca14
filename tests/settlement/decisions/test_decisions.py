import pickle
import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import integrate, stats

import geosettle
from benchmarks.decisions import DAYS, layer, log_time_fit, log_time_world, site_grid
from benchmarks.synthetic_ground import Ground, Monitoring
from geosettle import ForecastWarning, InputError
from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.kriging import Network, Surface
from geosettle.geostat.trend import Trend
from geosettle.settlement.decisions.decisions import Decisions
from geosettle.settlement.decisions.distortion import expected_size, size_under
from geosettle.settlement.decisions.placement import choose
from geosettle.settlement.decisions.polygons import Pieces
from geosettle.settlement.decisions.recipes import recipes
from geosettle.settlement.decisions.release import NEVER
from geosettle.settlement.posterior.query import Query
from geosettle.timeline import FINAL

SQUARE, SITE = site_grid((100, 100), 10), site_grid((400, 250), 25)


@pytest.fixture(scope="module")
def plane():
    """Log-time settlement of (50 + x) mm a cycle, read without error."""
    xy = site_grid((100, 100), 20).centres().reshape(-1, 2) + 0.3
    return log_time_fit(xy, 50 + np.outer(50 + xy[:, 0], np.log10(DAYS)))


@pytest.fixture(scope="module")
def averaged():
    ground = Ground(seed=3, vertical_days=600, creep=0)
    return geosettle.fit(Monitoring(plates=14).read(ground, np.arange(0.0, 400, 25)))


def test_variances_and_exceedance_match_monte_carlo():
    ratios, outcomes = log_time_world(20_000, plates=4, cell=4)
    for name in ("residual", "distortion", "volume"):
        assert np.abs(ratios[name] - 1).max() < 0.05, name
    bins = outcomes.groupby((outcomes["chance"] * 5).astype(int).clip(upper=4)).mean()
    assert len(bins) == 5
    np.testing.assert_allclose(bins["chance"], bins["passed"], atol=0.02)


def test_maps_of_a_log_time_site_have_closed_forms(plane):
    decisions = Decisions(plane, [100, 1000], counted_from=100, limit=350, confidence=0.8)
    maps = decisions.maps(SQUARE, ["mean", "sd", "upper", "rate", "residual", "exceedance"])
    slope = maps["mean"][1] - maps["mean"][0]
    np.testing.assert_allclose(slope[5, 1:-1], 50 + np.arange(15, 90, 10), atol=3)
    np.testing.assert_allclose(maps["residual"], [0 * slope, slope], atol=1e-6)
    np.testing.assert_allclose(maps["rate"][1], slope / np.log(10) / 1000 * 365.25, rtol=1e-3)
    normal = stats.norm(maps["mean"], maps["sd"])
    np.testing.assert_allclose(maps["upper"], normal.ppf(0.9))
    np.testing.assert_allclose(maps["exceedance"], normal.sf(350), atol=1e-12)
    assert maps.legends["rate"].unit == "mm/year"


def test_release_of_a_log_time_site_has_a_closed_form(plane):
    cycle = Decisions(plane, 10_000, counted_from=1000).maps(SQUARE, "residual")
    bound = cycle["residual"] + stats.norm.ppf(0.95) * np.sqrt(cycle["residual_variance"])
    exact = np.maximum(10_000 / 10 ** (160 / bound), 160)
    found = Decisions(plane, 10_000, limit=160, confidence=0.95).maps(SQUARE, "release")["release"]
    assert (found == 160).any() and found.max() > 500
    assert (found == found.round()).all()
    np.testing.assert_allclose(found, np.ceil(exact), atol=1)


@pytest.mark.filterwarnings("ignore::geosettle.ForecastWarning")
def test_release_is_the_day_that_exceedance_falls_for_good(averaged):
    found = Decisions(averaged, 1500, limit=60).maps(SITE, "release")["release"]
    assert np.ptp(found) > 30
    for day in np.quantile(found, [0.2, 0.8]).round():
        asked = Decisions(averaged, 1500, of="residual", counted_from=day, limit=60)
        safe = asked.maps(SITE, "exceedance")["exceedance"] < 0.1
        assert safe[found < day].all() and not safe[found > day + 1].any()


def test_ground_that_is_never_released_is_not_nodata(plane, tmp_path):
    xy = plane.model.site.xy
    readings = plane.readings.assign(
        settlement=np.outer(50 + xy[:, 0], DAYS / (DAYS + 900)).ravel()
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ForecastWarning)
        fit = geosettle.fit(readings[readings["point"] < "P08"], model="hyperbolic")
        maps = Decisions(fit, "final", limit=0.01).maps(
            geosettle.Grid.around(readings, 10), "release"
        )
    assert set(np.unique(maps["release"][np.isfinite(maps["release"])])) == {NEVER}
    assert np.isnan(maps["release"]).any()
    geosettle.write_geotiffs(maps, tmp_path)
    assert 'label="not released"' in (tmp_path / "release.qml").read_text()


@pytest.mark.filterwarnings("ignore::geosettle.ForecastWarning")
def test_consolidation_matches_draws_of_the_ratio(averaged):
    maps = Decisions(averaged, [300, "final"]).maps(SITE, "consolidation")
    xy, model = SITE.centres()[4, 6][None], averaged.model
    now, final = Query.at(300), Query.at(FINAL)
    (a, va), (b, vb), (_, plus), (_, minus) = (
        np.ravel(model.posterior.surface(q).at(xy)) for q in (now, final, now + final, now - final)
    )
    joint = [[va, (plus - minus) / 4], [(plus - minus) / 4, vb]]
    ratio = np.divide(*np.random.default_rng(0).multivariate_normal([a, b], joint, 50_000).T)
    assert maps["consolidation"][0, 4, 6] == pytest.approx(np.median(ratio), abs=0.003)
    assert maps["consolidation_sd"][0, 4, 6] == pytest.approx(stats.iqr(ratio) / 1.349, rel=0.05)
    np.testing.assert_allclose(maps["consolidation"][1, 2:-2, 2:-2], 1)


def test_whatever_uses_the_final_settlement_carries_its_warning(plane):
    early = geosettle.fit(
        Monitoring(plates=6).read(Ground(vertical_days=9000), np.arange(0.0, 60, 10))
    )
    with pytest.warns(ForecastWarning) as caught:
        Decisions(early, 100).maps(SITE, "consolidation")
    assert any("cannot yet tell the final" in str(one.message) for one in caught)
    with pytest.raises(InputError, match="no final settlement"):
        Decisions(plane, 100).maps(SQUARE, "consolidation")


def test_distortion_exceeds_the_slope_of_the_mean_in_its_steepest_direction():
    xy = site_grid((100, 100), 20).centres().reshape(-1, 2) + 0.3
    fit = log_time_fit(xy, 50 + np.outer(30 + xy @ [1.2, 0.5], np.log10(DAYS)))
    maps = Decisions(fit, 1000, span=20).maps(SQUARE, "distortion")
    angles = np.radians(np.arange(0, 180, 2))
    half = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    surface, centre = fit.model.posterior.surface(Query.at(1000)), SQUARE.centres()[4, 5]
    ends = np.vstack([centre + half, centre - half])
    draws = np.random.default_rng(0).multivariate_normal(
        surface.at(ends)[0], surface.covariance(ends, ends), 8000, method="eigh"
    )
    sizes = np.abs(np.subtract(*np.split(draws, 2, axis=1)))
    worst = sizes[:, sizes.mean(axis=0).argmax()]
    assert maps["distortion"][4, 5] == pytest.approx(worst.mean(), rel=0.03)
    assert maps["distortion_upper"][4, 5] == pytest.approx(np.quantile(worst, 0.9), rel=0.05)
    assert maps["distortion"][4, 5] > np.subtract(*np.split(surface.at(ends)[0], 2)).max()


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.999])
def test_sizes_are_those_of_the_folded_normal(confidence):
    mean = np.array([0, 0.05, -0.7, 2, 9, 80])
    folded = stats.foldnorm(np.abs(mean) / 2, scale=2)
    np.testing.assert_allclose(expected_size(mean, np.full(6, 4.0)), folded.mean())
    np.testing.assert_allclose(
        size_under(confidence, mean, np.full(6, 4.0)), folded.ppf(confidence), rtol=1e-3
    )


@pytest.mark.parametrize("length", [8.0, 200.0])
def test_a_polygon_averages_the_nugget_out(length):
    far = np.array([[9e4, 0], [0, 9e4], [9e4, 9e4]])
    network = Network(far, Correlation(Exponential(length), nugget=0.6), Trend.of(far, 0))
    prior = Surface(network, np.zeros(4), np.zeros((4, 4)), 1.0)

    def overlap(v, u):
        return 4 * (1 - u) * (1 - v) * np.exp(-np.hypot(60 * u, 20 * v) / length)

    turned = shapely.affinity.rotate(shapely.box(0, 0, 60, 20), 30)
    exact = 0.4 * integrate.dblquad(overlap, 0, 1, 0, 1)[0]
    assert Pieces.of(turned, length / 8).variance(prior) == pytest.approx(exact, rel=0.02)


def test_polygons_keep_their_columns_and_give_volumes(plane):
    ring = shapely.box(20, 20, 80, 80).difference(shapely.box(40, 40, 60, 60))
    plots = layer([ring, shapely.box(20, 20, 40, 30)]).assign(Mean=["a", "b"])
    table = Decisions(plane, [1000, 10_000], of="residual", counted_from=100, limit=100).polygons(
        plots
    )
    assert table["Mean_input"].tolist() == ["a", "b", "a", "b"]
    np.testing.assert_allclose(table["volume"], [320, 16, 640, 32], rtol=0.02)
    np.testing.assert_allclose(
        table.loc[0, ["minimum", "maximum"]].astype(float), [70, 130], atol=4
    )
    assert table["share_over"][0] == pytest.approx(0.5, abs=0.03)
    with pytest.raises(InputError, match="Row 2 of the polygons"):
        Decisions(plane, 100).polygons(layer([ring, shapely.Point(1, 1)]))
    with pytest.raises(InputError, match="Check their CRS"):
        Decisions(plane, 100).polygons(layer([shapely.box(9000, 0, 9010, 10)]))


def test_profile_and_contours_agree_with_predictions(plane):
    decisions = Decisions(plane, 1000)
    stations = decisions.profile(layer([shapely.LineString([(10, 10), (40, 50), (40, 90.3)])]))
    assert stations["chainage"].iloc[-1] == pytest.approx(90.3)
    assert stations.loc[stations["chainage"] == 50, ["x", "y"]].to_numpy().tolist() == [[40, 50]]
    expected = plane.predict(stations.geometry, 1000)
    np.testing.assert_allclose(stations[["mean", "upper"]], expected[["mean", "upper"]])
    contours = decisions.contours(site_grid((100, 100), 1), 50)
    assert sorted(set(contours["level"])) == [250, 300, 350, 400, 450]
    on_them = gpd.GeoSeries(contours.interpolate(0.4, normalized=True))
    np.testing.assert_allclose(plane.predict(on_them, 1000)["mean"], contours["level"], atol=0.5)
    with pytest.raises(InputError, match="wider interval"):
        decisions.contours(SQUARE, 0.01)


def test_next_plates_fill_the_gap_by_as_much_as_they_claim():
    xy = site_grid((100, 100), 20).centres().reshape(-1, 2)
    xy = xy[(xy < 45).any(axis=1)]
    fit = log_time_fit(xy, np.tile(50 + 100 * np.log10(DAYS), (len(xy), 1)))
    found = Decisions(fit, 1000).next_plates(SQUARE, 3)
    assert (found[["x", "y"]] > 50).all(axis=None) and found["reduction"].is_monotonic_increasing
    roots = np.random.default_rng(0).normal(size=(12, 12))
    covariance = roots @ roots.T

    def left(rows):
        among = covariance[np.ix_(rows, rows)] + 0.5 * np.eye(len(rows))
        return np.trace(covariance - covariance[:, rows] @ np.linalg.solve(among, covariance[rows]))

    chosen, gone = choose(covariance, 0.5, 3)
    assert chosen[0] == np.argmin([left([row]) for row in range(12)])
    assert gone[-1] == pytest.approx(1 - left(chosen) / np.trace(covariance))


@pytest.mark.filterwarnings("ignore::geosettle.ForecastWarning")
def test_tile_work_can_be_sent_to_another_process(averaged):
    question = Decisions(averaged, 900, limit=50, span=10).question
    names = ["upper", "rate", "residual", "consolidation", "exceedance", "release", "distortion"]
    xy = np.array([[100.0, 100.0]])
    for _, recipe in recipes(question, names):
        copy = pickle.loads(pickle.dumps(recipe.kriger))
        np.testing.assert_allclose(recipe.finish(*copy(xy)), recipe.finish(*recipe.kriger(xy)))
