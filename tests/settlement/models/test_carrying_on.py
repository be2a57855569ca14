"""A long record that is updated without going over its past, beside one fit to all of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geosettle
from benchmarks import insar
from geosettle.settlement.models import carrying_on

pytestmark = pytest.mark.stacks


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(carrying_on, "FEWEST_READINGS", 0)


@pytest.fixture(scope="module")
def stack():
    """With faults long before the first update, on its eve and within it."""
    stack = insar.region(1100, 100, 3, **insar.REALISTIC)[0]
    values = stack.values
    values[5:12] = np.array(pd.DataFrame(values[5:12]).interpolate(axis=1))
    values[5, 10:] += 60
    values[6, 89:] += 60
    values[7, 92:] += 60
    values[[8, 9, 10], [75, 89, 94]] += 50
    values[12, 15:] = np.nan
    values[13] = np.append(np.full(30, np.nan), values[13, 30:] - values[13, 30])
    return stack


def dates(stack, part):
    times = stack.times[part].reset_index(drop=True)
    return replace(stack, times=times, values=stack.values[:, part])


@pytest.fixture(scope="module")
def first(stack):
    return geosettle.fit(dates(stack, slice(90)))


def carried(fit):
    return "carried-over" in [notice["code"] for notice in fit.summary["notices"]]


def test_two_updates_find_the_faults_and_the_forecast_of_one_fit(stack, first):
    updated = first.update(dates(stack, slice(90, 95))).update(dates(stack, slice(95, 100)))
    whole = geosettle.fit(stack)
    assert carried(updated)
    for kind, points in ("steps", [5, 6, 7]), ("blunders", [8, 9, 10]):
        assert updated.summary[kind] == whole.summary[kind]
        assert set(stack.names[points]) <= {one["point"] for one in updated.summary[kind]}
    for time in (*stack.times[[40, 87, 99]], pd.Timestamp("2024-01-01")):
        ours, theirs = (fit.predict_plates(time) for fit in (updated, whole))
        sd = np.sqrt(theirs["variance"])
        apart, wider = (ours["mean"] - theirs["mean"]) / sd, np.sqrt(ours["variance"]) / sd
        assert np.sqrt(np.mean(apart**2)) < 0.5
        assert apart[5:14].abs().max() < 1.5
        assert 0.85 < wider.median() < 1.15
        assert wider[12:14].min() > 0.75


def test_the_settlement_long_before_is_kept_as_it_was(stack, first):
    updated = first.update(dates(stack, slice(90, 95)))
    before, after = (fit.predict_plates(stack.times[30])["mean"] for fit in (first, updated))
    np.testing.assert_allclose(after, before, atol=1e-3)


def test_all_is_fitted_again_after_much_growth_or_with_a_new_point_or_option(stack, first):
    short, new = geosettle.fit(dates(stack, slice(82))), dates(stack, slice(90, 95))
    assert not carried(short.update(dates(stack, slice(82, 100))))
    assert carried(short.update(dates(stack, slice(82, 100)), hold=True))
    assert not carried(first.update(new, seasonal=False))
    assert not carried(first.update(replace(new, names=np.append(new.names[:-1], "Z"))))
