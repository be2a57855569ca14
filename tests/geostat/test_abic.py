"""The composite likelihood, against the full one and a known truth."""

from dataclasses import replace

import numpy as np
import pytest

from geosettle.geostat.abic import Likelihood, Search, first_guess
from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.fields import Evidence
from geosettle.geostat.trend import Trend

SEARCH = Search((None,), noise_sd=0.1)


@pytest.fixture(scope="module")
def field():
    """900 noisy readings of a field with a correlation length of 150, and a quadratic trend."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 1000, (900, 2))
    terms = Trend.of(xy, 2)(xy)
    values = np.linalg.cholesky(Correlation(Exponential(150.0)).among(xy)) @ rng.normal(size=900)
    values += terms @ rng.normal(0, 5, 6) + rng.normal(0, 0.1, 900)
    likelihood = Likelihood(xy, Evidence(np.ones((900, 1, 1)), values[:, None], 0.0, 900), terms)
    return likelihood, likelihood.choose(SEARCH, first_guess(xy, np.ones(1), 0.1)).hyperparameters


def test_the_groups_share_one_trend(field):
    likelihood, hyper = field
    white, constant = [], 0
    for group in likelihood._parts:
        covariance = hyper.sds[0] ** 2 * hyper.correlation.among(group.xy)
        covariance += hyper.noise_sd**2 * np.eye(len(group.xy))
        both = np.hstack([group.trend, group.evidence.data])
        white.append(np.linalg.solve(np.linalg.cholesky(covariance), both))
        constant += np.linalg.slogdet(2 * np.pi * covariance)[1]
    assert len(white) > 2
    stacked = np.vstack(white)
    left = np.linalg.lstsq(stacked[:, :-1], stacked[:, -1])[1][0]
    assert likelihood.deviance(hyper) == pytest.approx(constant + left)


def test_the_search_ends_at_the_best_and_the_full_likelihood_accepts_it(field, monkeypatch):
    likelihood, hyper = field
    for factor in (0.99, 1.01):
        other = replace(hyper, sds=hyper.sds * factor)
        assert likelihood.restricted(other) > likelihood.restricted(hyper)
    monkeypatch.setattr("geosettle.geostat.abic._MOST_EXACT", 900)
    full = replace(likelihood)
    best = full.choose(SEARCH, hyper).hyperparameters
    # The 95% point of chi-squared, for a length and an sd.
    assert full.restricted(hyper) - full.restricted(best) < 5.99
