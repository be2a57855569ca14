"""A site gives the same readings, fill and rulings whether they came as a table or as a stack."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geosettle
from benchmarks import insar
from geosettle.settlement.checking.variogram import variogram
from geosettle.settlement.forecasts.merging import merge
from geosettle.settlement.readings.review import ruling
from geosettle.settlement.readings.stack import Stack
from geosettle.settlement.site.options import Options
from geosettle.settlement.site.stacked import site_of


@pytest.fixture(scope="module")
def stack():
    """None of the sample is at row 1, 2 or 3, of which the review speaks."""
    stack = insar.region(1100, 10, seed=1, missing=0.05)[0]
    stack.values[1:4] = np.linspace(0, 20, 10) + 90 * (np.arange(10) >= 6) * [[1], [0], [0]]
    rulings = [(1, 6, "step"), (2, 4, "drop"), (3, 7, "keep")]
    review = [
        ruling(stack.names[row], str(stack.times[date].date()), action, "", "review")
        for row, date, action in rulings
    ]
    return replace(stack, attrs=stack.attrs | {"review": review})


def loads_of(stack):
    west, south, east, north = *stack.xy.min(axis=0) - 1, *stack.xy.max(axis=0) + 1
    middle, rows = (west + east) / 2, {"time": stack.times[0], "fill": [2.0, 5.0]}
    halves = shapely.box([west, middle], south, [middle, east], north)
    by_polygon = gpd.GeoDataFrame(rows, geometry=halves, crs=stack.crs)
    by_point = pd.DataFrame(rows | {"point": ["", stack.names[2]]})
    return (by_polygon, stack.xy[:, 0] > middle), (by_point, np.arange(len(stack)) == 2)


def test_a_stack_and_its_table_are_the_same_site(stack):
    one, other = (site_of(given, Options()) for given in (stack, stack.table()))
    assert isinstance(one.given, Stack) and not isinstance(other.given, Stack)
    rows = np.array([1, 2, 3, 500, 1099])
    for name in ("plate", "time", "value", "datum", "ruled"):
        np.testing.assert_array_equal(*(getattr(s.series_of(rows), name) for s in (one, other)))
    assert one.series_of(rows).datum[:10].tolist() == [0] * 6 + [2] * 4
    for ask in (
        lambda site: site.xy,
        lambda site: [site.first, site.last, site.reading_count],
        lambda site: [site.first_read(), site.last_read()],
        lambda site: site.read_in(np.array([4, 9])),
        lambda site: site.take(rows).series.value,
        lambda site: site.holds(np.array([500, 500, -1]), np.array([0.0, 5, 0])),
    ):
        np.testing.assert_allclose(ask(one), ask(other))


def test_fill_by_polygon_or_by_point_reaches_every_point_of_a_stack(stack):
    for loads, high in loads_of(stack):
        loading = site_of(stack, Options(loads=loads)).loading
        heights = np.array([level.at(50) for level in loading.levels])[loading.of_plate]
        np.testing.assert_array_equal(heights, np.where(high, 5, 2))


def test_later_readings_with_times_of_their_own_do_not_widen_a_stack(stack):
    site, later = site_of(stack, Options()), stack.table(columns=slice(9, 10))
    later = later.assign(time=later["time"] + pd.Timedelta(days=12))
    later.attrs = {}
    assert merge(site, later)[0].values.shape == (1100, 11)
    later["time"] += pd.to_timedelta(np.arange(len(later)), "s")
    merged, new = merge(site, later)
    assert site_of(merged, Options()).reading_count == site.reading_count + len(later)
    assert len(merged) == len(stack.table()) + len(later) and len(new) == len(later)


@pytest.mark.parametrize("more", [{}, {"accuracy": 1.0}], ids=["stays a stack", "becomes a table"])
def test_a_later_review_of_a_stack_must_name_its_points(stack, more):
    site, later = site_of(stack, Options()), stack.table(columns=slice(9, 10))
    later = later.assign(time=later["time"] + pd.Timedelta(days=12), **more)
    later.attrs = {"review": [ruling("nowhere", None, "drop", "", "review.csv, row 2")]}
    with pytest.raises(geosettle.InputError, match="row 2: there is no plate 'nowhere'"):
        merge(site, later)


@pytest.mark.stacks
def test_a_stack_is_fitted_under_its_review_and_its_fill_and_has_a_variogram(stack):
    fit = geosettle.fit(stack, loads=loads_of(stack)[0][0])
    assert {"point": stack.names[1], "time": str(stack.times[6].date())} in fit.summary["steps"]
    assert fit.predict_plates(stack.times[9])["mean"][1] == pytest.approx(20, abs=8)
    assert sum(variogram(fit.model)["points"]["pairs"]) > 100_000


@pytest.mark.stacks
def test_times_of_their_own_give_the_forecast_of_shared_dates(stack):
    table = replace(stack, attrs={}).table()
    seconds = pd.to_timedelta(np.random.default_rng(0).integers(0, 3600, len(table)), "s")
    own, at = table.assign(time=table["time"] + seconds), stack.times[9] + pd.Timedelta(days=60)
    ours, shared = (geosettle.fit(one).predict_plates(at) for one in (own, table))
    assert np.quantile(np.abs(ours["mean"] - shared["mean"]) / shared.variance**0.5, 0.9) < 0.25
    found = geosettle.validate(own, leave_out=False)
    assert len(found.points) > 1090 and found.backtest["auto"].count > 3000
