"""The estimator of Rungbanaphan (2010): a curve linear in two parameters that are random fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.abic import Hyperparameters, Likelihood, Search, first_guess
from geosettle.geostat.covariance import KERNELS, Correlation, Exponential
from geosettle.geostat.fields import Evidence, ParameterFields, spread_trend
from geosettle.geostat.trend import TREND_NAMES, Trend
from geosettle.settlement.models.published.forgetting import (
    FORGETTING_FACTORS,
    inflation,
    predictive_deviance,
    reading_weights,
)
from geosettle.settlement.site.options import PARAMETERS
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import Site

# The sd of an unstated mean in the Kalman filter, in sds of its field.
_VAGUE = 30.0
_MOST_SURVEYS = 2000
# A trend is tried only where each of its terms has this many plates.
_PLATES_PER_TERM = 3


@dataclass(frozen=True)
class Chosen:
    """The hyperparameters and the order of trend, and the ABIC of all that were `tried`."""

    hyperparameters: Hyperparameters
    order: int
    tried: dict[str, float]
    abic: float
    forgetting: float = 0.0

    def to_json(self) -> dict[str, Any]:
        hyper = self.hyperparameters
        spatial = hyper.correlation.to_json() | {"order": self.order, "tried": self.tried}
        spatial |= {"sds": hyper.sds.tolist(), "noise_sd": hyper.noise_sd}
        return {"spatial": spatial, "abic": self.abic, "forgetting": self.forgetting}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Chosen":
        spatial = stored["spatial"]
        sizes = np.array(spatial["sds"]), spatial["noise_sd"]
        hyper = Hyperparameters(Correlation.from_json(spatial), *sizes)
        return cls(hyper, spatial["order"], spatial["tried"], stored["abic"], stored["forgetting"])


@dataclass(frozen=True)
class Regression:
    """The values to explain at some of a site's points, which are at `xy`, and their `design`."""

    site: Site
    xy: FloatArray
    series: Series
    design: FloatArray

    @cached_property
    def _priors(self) -> list[tuple[float, float] | None]:
        options = self.site.options
        return [options.priors.get(name) for name in PARAMETERS[options.model]]

    @property
    def estimated(self) -> list[bool]:
        """Which parameters have no stated prior."""
        return [prior is None for prior in self._priors]

    @property
    def stated_means(self) -> FloatArray:
        return np.array([prior[0] if prior else 0.0 for prior in self._priors])

    def _search(self) -> Search:
        """What the user has stated of the hyperparameters."""
        options, sds = self.site.options, tuple(prior and prior[1] for prior in self._priors)
        kernel = KERNELS.get(options.covariance, Exponential)
        return Search(sds, options.noise_sd, options.correlation_length, kernel)

    def evidence(self, weights: FloatArray | float = 1.0) -> Evidence:
        """The regression less the stated means, with each unknown level projected out."""
        series, weights = self.series, np.broadcast_to(weights, len(self.series))
        table = np.vstack([self.design.T, series.value - self.design @ self.stated_means])
        if series.datum.any():
            table -= np.array([series.offsets(column, weights) for column in table])
        count = len(series) - int(series.rezeroed.sum())
        return Evidence.of(len(self.xy), series.plate, table * np.sqrt(weights), count)

    def fields(self, chosen: Chosen) -> ParameterFields:
        """With forgetting, this batch form equals the thesis's Kalman filter."""
        survey = self.series.surveys(_MOST_SURVEYS)[0]
        evidence = self.evidence(reading_weights(chosen.forgetting, self.series.plate, survey))
        growth = float(inflation(chosen.forgetting, survey.max() + 1))
        return replace(self.fields_from(self.xy, evidence, chosen), inflation=growth)

    def fields_from(self, xy: FloatArray, evidence: Evidence, chosen: Chosen) -> ParameterFields:
        """The same fields, given the evidence of any points."""
        hyper, trend = chosen.hyperparameters, Trend.of(xy, chosen.order, self.site.covariates)
        root, data = evidence.root / hyper.noise_sd, evidence.data / hyper.noise_sd
        prior = hyper.sds, self.stated_means, hyper.correlation, trend, self.estimated
        return ParameterFields(xy, root, data, *prior)

    def choose(self, progress: Progress) -> Chosen:
        """By ABIC, every hyperparameter that the user has not stated."""
        site, evidence, search = self.site, self.evidence(), self._search()
        guess = self._guess(evidence)
        if not site.mappable:
            # One or two plates cannot show how the parameters vary, so each goes its own way.
            sizes = zip(search.sds, guess.sds.tolist(), strict=True)
            search = replace(search, sds=tuple(sd or 100 * size for sd, size in sizes))
        chosen = self._choose_trend(self.xy, evidence, search, guess, progress)
        if isinstance(stated := site.options.forgetting, str):
            return self._choose_forgetting(chosen, progress)
        return replace(chosen, forgetting=stated)

    def choose_again(self, first: Chosen, evidence: Evidence, progress: Progress) -> Chosen:
        """With the noise that was `first` chosen here, on the `evidence` of all the points."""
        xy, hyper = self.site.xy, first.hyperparameters
        search = replace(self._search(), noise_sd=hyper.noise_sd)
        guess = first_guess(xy, hyper.sds, hyper.noise_sd)
        return replace(self._choose_trend(xy, evidence, search, guess, progress), abic=first.abic)

    def _choose_trend(
        self,
        xy: FloatArray,
        evidence: Evidence,
        search: Search,
        guess: Hyperparameters,
        progress: Progress,
    ) -> Chosen:
        """The order of trend with the lowest ABIC (Akaike, 1980), and its covariance."""
        trends = _trends_to_try(self.site, xy)[: 3 if any(self.estimated) else 1]
        found: list[tuple[float, int, Hyperparameters]] = []
        for trend in trends:
            design = spread_trend(trend(xy), self.estimated)
            progress("Choosing the covariance", len(found), len(trends))
            if not found or evidence.identifies(design):
                hyper, abic = Likelihood(xy, evidence, design).choose(search, guess)
                found.append((float(abic), trend.order, hyper))
        progress("Choosing the covariance", 1, 1)
        kernel = search.kernel.name
        tried = {f"{kernel} covariance, {TREND_NAMES[k]} trend": abic for abic, k, _ in found}
        abic, order, hyper = min(found)
        return Chosen(hyper, order, tried, abic)

    def _guess(self, evidence: Evidence) -> Hyperparameters:
        """Sizes from the pooled regression. Raises if the readings cannot fix the model."""
        series, design, options = self.series, self.design, self.site.options
        spare = evidence.count - np.count_nonzero(np.abs(evidence.root.diagonal(0, 1, 2)) > 1e-9)
        constant = spread_trend(np.ones((len(self.xy), 1)), self.estimated)
        if not evidence.identifies(constant) or (spare < 1 and options.noise_sd is None):
            raise InputError(
                f"The readings are too few, or change too little, for the {options.model} model. "
                "Use the auto model, or state priors and the noise."
            )
        size = max(float(series.value.std()), 1e-3 * float(np.abs(series.value).max())) or 1e-3
        pooled = np.linalg.lstsq(evidence.root.reshape(-1, 2), evidence.data.ravel())[0]
        scatter = float(np.std(series.value - design @ (pooled + self.stated_means)))
        noise = max((evidence.leftover / max(int(spare), 1)) ** 0.5, 1e-3 * size)
        columns = np.sqrt(np.mean(design**2, axis=0)) + 1e-12
        return first_guess(self.xy, np.maximum(scatter, noise) / columns, noise)

    def _choose_forgetting(self, chosen: Chosen, progress: Progress) -> Chosen:
        """Choose the factor, and the noise with it, by the ABIC of the Kalman filter."""
        series, hyper, fields = self.series, chosen.hyperparameters, self.fields(chosen)
        survey = np.where(series.datum == 0, series.surveys(_MOST_SURVEYS)[0], -1)
        rows = [survey == number for number in np.unique(survey[survey >= 0])]
        blocks = self.design[:, None], series.plate, np.arange(len(series) + 1)
        design = sparse.bsr_array(blocks, (len(series), 2 * len(self.xy))).tocsr()
        surveys = [(design[row], series.value[row]) for row in rows]
        trend = spread_trend(fields.trend(self.xy), self.estimated)
        trend *= np.tile(_VAGUE * hyper.sds, len(self.xy))[:, None]
        centre = np.where(self.estimated, fields.parameters.mean(axis=0), self.stated_means)
        covariance = np.kron(hyper.correlation.among(self.xy), np.diag(hyper.sds**2))
        prior = Gaussian(np.tile(centre, len(self.xy)), covariance + trend @ trend.T)
        noise, found = hyper.noise_sd, []
        for done, factor in enumerate(FORGETTING_FACTORS):
            progress("Choosing the forgetting factor", done, len(FORGETTING_FACTORS))
            if self.site.options.noise_sd is None:
                ratio = predictive_deviance(prior, surveys, noise, factor)[1]
                noise = max(noise * ratio**0.5, 1e-2 * hyper.noise_sd)
            deviance = predictive_deviance(prior, surveys, noise, factor)[0]
            found.append((deviance + 2 * (factor > 0), factor, noise))
        deviance, factor, noise = min(found)
        abic, hyper = chosen.abic + deviance - found[0][0], replace(hyper, noise_sd=noise)
        return replace(chosen, hyperparameters=hyper, abic=abic, forgetting=factor)


def _trends_to_try(site: Site, xy: FloatArray) -> list[Trend]:
    """The stated trend, or else those that the plates can support."""
    stated = site.options.trend
    orders = range(3) if stated == "auto" else [TREND_NAMES.index(stated)]
    first, *others = (Trend.of(xy, order, site.covariates) for order in orders)
    if first.size > 1 and len(xy) < first.size + 2:
        raise InputError(f"A {stated} trend needs {first.size + 2} plates or more.")
    return [first, *(trend for trend in others if len(xy) >= _PLATES_PER_TERM * trend.size)]
