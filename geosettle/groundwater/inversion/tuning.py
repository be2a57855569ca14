"""The filter linearised about one run, and the hyperparameters that give it the least ABIC."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from geosettle._types import FloatArray
from geosettle.filters.kalman import Gaussian
from geosettle.filters.two_stage import TwoStage
from geosettle.groundwater.flow.tangent import linearise
from geosettle.groundwater.inversion.problem import Problem, Run

TUNED = ("system_noise", "noise_sd", "prior_sd", "correlation_length")

_PRIOR_SD = (0.1, 2.0)
_LOG_SPREAD_OF_SD = 0.6
_LOG_SPREAD_OF_LENGTH = 1.0
_NOISE_SD = (1e-4, 100.0)
# The system noise of heads over the noise of a reading.
_NOISE_RATIO = (0.01, 1000.0)


@dataclass(frozen=True)
class FilterTuning:
    """The values in use of the assumptions that bear these names."""

    system_noise: float
    noise_sd: float
    prior_sd: float
    correlation_length: float

    @classmethod
    def first(cls, problem: Problem, earlier: "FilterTuning | None") -> "FilterTuning":
        """Those that are stated, and for the others an earlier fit's or a guess."""
        low, high = length_range(problem)
        noise_sd, length = 0.01 * typical_response(problem), float(np.sqrt(low * high))
        guess = earlier or cls(0.01, noise_sd, 0.5, length)
        stated = {name: getattr(problem.choice, name) for name in TUNED}
        return replace(guess, **{name: v for name, v in stated.items() if v is not None})

    @property
    def ratio(self) -> float:
        # Rounded, so that scaling both noises together finds the same filter run again.
        return float(f"{self.system_noise / self.noise_sd:.9g}")


class Stage(NamedTuple):
    """The parameters and the ABIC once a test, and all before it, have been taken up."""

    state: Gaussian
    abic: float


class Linearised:
    """The extended Kalman filter over all the tests, linearised about `run`."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self._tangents = [
            linearise(run.flow, test, heads, problem.spread)
            for test, heads in zip(problem.site.tests, run.heads, strict=True)
        ]
        self._whitened: tuple[float, list[tuple[FloatArray, float]]] = (-1.0, [])
        self._evidence: dict[float, TwoStage] = {}
        self._penalty = 2 * sum(getattr(problem.choice, name) is None for name in TUNED)

    def evidence(self, ratio: float, run: Run | None = None) -> TwoStage:
        """What the readings say of the parameters: by the residuals of `run`, if given."""
        if run is None and ratio in self._evidence:
            return self._evidence[ratio]
        whitened = self._whiten(ratio)
        both, log_det = np.vstack([w for w, _ in whitened]), sum(d for _, d in whitened)
        design, observed = both[:, :-1], both[:, -1]
        if run is not None:
            pairs = zip(self._tangents, run.residuals, strict=True)
            residual = np.concatenate([tangent.whiten(r, ratio)[0] for tangent, r in pairs])
            return TwoStage.of(design, residual + design @ run.parameters, log_det)
        return self._evidence.setdefault(ratio, TwoStage.of(design, observed, log_det))

    def abic(self, hyper: FilterTuning) -> float:
        """-2 log of the marginal likelihood, plus twice the number of tuned hyperparameters."""
        prior = self.problem.prior(hyper.prior_sd, hyper.correlation_length)
        try:
            update = self.evidence(hyper.ratio).condition(prior, hyper.noise_sd)
        except np.linalg.LinAlgError:
            return np.inf
        return update.deviance + self._penalty

    def cost(self, hyper: FilterTuning) -> float:
        """What tuning lowers: the ABIC, and a mild pull of the field towards usual ground.

        A few wells fit about as well if the ground is even everywhere, and ABIC alone would then
        promise a small variance far from them.
        """
        usual = FilterTuning.first(self.problem, None)
        sd = np.log(hyper.prior_sd / usual.prior_sd) / _LOG_SPREAD_OF_SD
        length = np.log(hyper.correlation_length / usual.correlation_length) / _LOG_SPREAD_OF_LENGTH
        return self.abic(hyper) + sd**2 + length**2

    def stages(self, hyper: FilterTuning) -> list[Stage]:
        """Take up the tests in turn, each with the posterior of the one before as its prior."""
        state = self.problem.prior(hyper.prior_sd, hyper.correlation_length)
        stages, abic = [], float(self._penalty)
        for both, log_det in self._whiten(hyper.ratio):
            evidence = TwoStage.of(both[:, :-1], both[:, -1], log_det)
            update = evidence.condition(state, hyper.noise_sd)
            state, abic = update.state, abic + update.deviance
            stages.append(Stage(state, abic))
        return stages

    def tune(self, hyper: FilterTuning) -> FilterTuning:
        """Improve the hyperparameters that are not stated."""
        choice = self.problem.choice
        hyper = self._rescale(hyper)
        ranges = {"prior_sd": _PRIOR_SD, "correlation_length": length_range(self.problem)}
        if names := [name for name in ranges if getattr(choice, name) is None]:

            def at(logs: FloatArray) -> FilterTuning:
                return replace(hyper, **dict(zip(names, np.exp(logs).tolist(), strict=True)))

            best = optimize.minimize(
                lambda logs: self.cost(at(logs)),
                np.log([getattr(hyper, name) for name in names]),
                method="L-BFGS-B",
                bounds=np.log([ranges[name] for name in names]),
                options={"eps": 1e-3, "gtol": 0.2, "maxfun": 45},
            )
            hyper = at(best.x)
        if choice.system_noise == 0 or None not in (choice.system_noise, choice.noise_sd):
            return hyper
        # Each ratio of the two noises costs a run through time, so few are tried.
        least, response = self.abic(hyper), typical_response(self.problem)
        for factor in (4.0, 1.6) if choice.system_noise is None else (2.0, 1.25, 1.06):
            for change in (factor, 1 / factor):
                moved = False
                while True:
                    if choice.system_noise is None:
                        trial = replace(hyper, system_noise=hyper.system_noise * change)
                    else:
                        trial = replace(hyper, noise_sd=hyper.noise_sd / change)
                    size = trial.ratio * response
                    if size > _NOISE_RATIO[1] if change > 1 else size < _NOISE_RATIO[0]:
                        break
                    trial = self._rescale(trial)
                    if not (abic := self.abic(trial)) < least - 0.2:
                        break
                    hyper, least, moved = trial, abic, True
                if moved:
                    break
        return hyper

    def _rescale(self, hyper: FilterTuning) -> FilterTuning:
        """The best size of both noises at their present ratio, if the choice leaves that free."""
        choice = self.problem.choice
        if choice.noise_sd is not None or choice.system_noise:
            return hyper
        evidence = self.evidence(hyper.ratio)
        prior = self.problem.prior(hyper.prior_sd, hyper.correlation_length)
        noise_sd = hyper.noise_sd
        # MacKay's fixed point: the misfit over the readings that no parameter has used up.
        for _ in range(3):
            update = evidence.condition(prior, noise_sd)
            spare = max(evidence.count - np.sum(update.gain.T * evidence.design), 1.0)
            variance = evidence.misfit(update.state.mean) / spare
            noise_sd = float(np.clip(np.sqrt(variance), *_NOISE_SD))
        return replace(hyper, noise_sd=noise_sd, system_noise=hyper.ratio * noise_sd)

    def _whiten(self, ratio: float) -> list[tuple[FloatArray, float]]:
        """Each test's sensitivities, then its observations, with heads and flows filtered out."""
        if ratio != self._whitened[0]:
            results = []
            for tangent, residual in zip(self._tangents, self.run.residuals, strict=True):
                observed = residual + tangent.sensitivity @ self.run.parameters
                series = np.column_stack([tangent.sensitivity, observed])
                results.append(tangent.whiten(series, ratio))
            self._whitened = ratio, results
        return self._whitened[1]


def length_range(problem: Problem) -> tuple[float, float]:
    """The correlation lengths that the wells could tell apart, from their spacing and extent."""
    site = problem.site
    nodes = np.unique(np.concatenate([[*t.wells, *t.steps.pumps] for t in site.tests]))
    xy, size = site.elements.nodes[nodes], float(np.ptp(site.elements.nodes, axis=0).max())
    if len(xy) == 1:
        return size / 100, size / 10
    apart = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2), axis=1)
    return float(np.median(apart[:, 1])) / 2, 3 * float(apart.max())


def typical_response(problem: Problem) -> float:
    """The change of head, in metres, that a test usually causes in a well."""
    return float(np.median([test.response for test in problem.site.tests]))
