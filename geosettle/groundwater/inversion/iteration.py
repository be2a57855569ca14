"""The iterated extended Kalman filter.

One pass takes up its first readings while K is still wrong, perhaps tenfold, and cannot undo what
it learnt from them. So the filter is run again, linearised about its last estimate, until that
estimate stands still. This is Gauss-Newton's method on the posterior.

System noise forgives a misfit that persists. A search that has it from the start can therefore fit
the detail of a wrong field and put the rest down to noise. So the field is first sought without it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.filters.two_stage import TwoStage
from geosettle.groundwater.inversion.problem import Problem, Run
from geosettle.groundwater.inversion.tuning import FilterTuning, Linearised, Stage, typical_response

MAX_PASSES = 40

# A pass tries to remove this much chi-square at most. Early passes overstate the noise to keep to
# it, so that the broad pattern is found before the detail.
_AMBITION = 100.0
# The filter has settled when a pass gains less chi-square than this.
_SETTLED = 0.5
_LONGEST_STEP = 1.5
_FIRST_DAMPING = 16.0
_DAMPINGS = 6
# Passes without progress before it stops: when nearly settled, and when not.
_PATIENCE = (3, 10)
_LOG_K = (-14.0, 2.0)
# More system noise than this may hide a false minimum, and calls for a second search.
_SUSPECT_NOISE = 0.01


class Diverged(InputError):
    """The filter found no permeability that explains the readings."""

    def __init__(self, symptom: str) -> None:
        super().__init__(
            f"The filter diverged: {symptom}. Check that the rates are in the stated unit and "
            "positive for pumping out, that readings and rates share one clock, and the initial "
            "and boundary heads. Leave the noises and the storage unstated, so that ABIC sets them."
        )


@dataclass(frozen=True)
class Solution:
    """The filter's last pass. The last of `stages` is the posterior from all the tests.

    `unsettled` is the chi-square that a further pass would gain if the model were linear. It is
    near zero once the filter has converged, and is not credited to the ABIC.
    """

    linearised: Linearised
    hyper: FilterTuning
    stages: list[Stage]
    passes: int
    unsettled: float

    @property
    def abic(self) -> float:
        return self.stages[-1].abic + self.unsettled


def solve(
    problem: Problem, earlier: Solution | None = None, on_pass: Callable[[], None] = lambda: None
) -> Solution:
    """Iterate the filter and tune its hyperparameters, from an `earlier` solution if given.

    A search that diverges, or leaves much to the system noise, is repeated by another route, and
    the lower ABIC is kept. A candidate that loses to `earlier` is spared that cost.
    """
    same_ground = earlier and earlier.linearised.problem.zonation is problem.zonation
    known = earlier.linearised.run.parameters if earlier and same_ground else None

    def directly() -> Solution:
        hyper = FilterTuning.first(problem, earlier.hyper if earlier else None)
        return _iterate(problem, hyper, known, on_pass)

    def quietly() -> Solution:
        # The readings' noise is left free, to take up whatever the model lacks.
        quiet = Problem(problem.site, replace(problem.choice, system_noise=0.0, noise_sd=None))
        rough = _iterate(quiet, FilterTuning.first(quiet, None), None, on_pass)
        # Tuning multiplies the system noise, so it cannot start from zero.
        level = min(rough.hyper.noise_sd / typical_response(problem), _SUSPECT_NOISE)
        hyper = FilterTuning.first(problem, replace(rough.hyper, system_noise=level))
        return _iterate(problem, hyper, rough.linearised.run.parameters, on_pass)

    routes = [quietly, directly] if known is None else [directly, quietly]
    found: list[Solution] = []
    failures: list[Diverged] = []
    for route in [directly] if problem.choice.system_noise == 0 else routes:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                found.append(last := route())
        except (FloatingPointError, np.linalg.LinAlgError, RuntimeError):
            failures.append(Diverged("its equations lost all precision"))
        except Diverged as error:
            failures.append(error)
        else:
            sound = last.hyper.system_noise <= _SUSPECT_NOISE and last.unsettled < _AMBITION / 10
            if sound or (earlier and last.abic > earlier.abic):
                break
    if not found:
        raise failures[0]
    return min(found, key=lambda solution: solution.abic)


def _iterate(
    problem: Problem, hyper: FilterTuning, known: FloatArray | None, on_pass: Callable[[], None]
) -> Solution:
    """One search, from these hyperparameters and from the `known` parameters or even ground."""
    run = problem.run(problem.start(known))
    damping, scale, tuning = _FIRST_DAMPING, np.inf, False
    best: Solution | None = None
    swinging = False
    for passes in range(1, MAX_PASSES + 1):
        on_pass()
        linearised, tuning_gain = Linearised(problem, run), np.inf
        if tuning:
            before = linearised.cost(hyper)
            hyper = linearised.tune(hyper)
            tuning_gain = before - linearised.cost(hyper)
        prior = problem.prior(hyper.prior_sd, hyper.correlation_length)
        evidence = linearised.evidence(hyper.ratio)
        target = evidence.condition(prior, hyper.noise_sd).state.mean
        misfit = evidence.misfit(run.parameters)
        if tuning:
            scale = hyper.noise_sd
            now, then = (_cost(evidence, prior, scale, at) for at in (run.parameters, target))
            solution = Solution(linearised, hyper, linearised.stages(hyper), passes, now - then)
            if solution.unsettled < _SETTLED and tuning_gain < _SETTLED:
                return solution
            better = best is None or solution.abic < best.abic - _SETTLED
            if best is None or better or solution.unsettled < 0.7 * best.unsettled:
                best = solution
            elif passes >= best.passes + _PATIENCE[best.unsettled > _AMBITION / 10]:
                return best
            else:
                swinging = True
        else:
            excess = max(misfit - evidence.misfit(target), 0.0)
            scale = max(hyper.noise_sd, min(np.sqrt(excess / _AMBITION), scale / 2))
            # Tuning waits until the misfit left is noise rather than the error of linearisation.
            near = passes > 2 and scale**2 * evidence.count < misfit
            tuning = near or scale == hyper.noise_sd
        moved, damping = _improve(linearised, hyper, prior, scale, damping)
        # Under a wrong model the passes can swing about, as the noise's path shifts with each.
        run = problem.run((run.parameters + moved.parameters) / 2) if swinging else moved
    if best is None:
        raise Diverged(f"it was still far from the readings after {MAX_PASSES} passes")
    return best


def _cost(evidence: TwoStage, prior: Gaussian, scale: float, parameters: FloatArray) -> float:
    """-2 log of the posterior density, but for a constant."""
    root = np.linalg.cholesky(prior.covariance)
    departure = linalg.solve_triangular(root, parameters - prior.mean, lower=True)
    return evidence.misfit(parameters) / scale**2 + float(departure @ departure)


def _improve(
    linearised: Linearised, hyper: FilterTuning, prior: Gaussian, scale: float, damping: float
) -> tuple[Run, float]:
    """One Levenberg-Marquardt step: the new run, and the next damping."""
    problem, run = linearised.problem, linearised.run
    evidence = linearised.evidence(hyper.ratio)
    now = _cost(evidence, prior, scale, run.parameters)
    for _ in range(_DAMPINGS):
        centre = (prior.mean + damping * run.parameters) / (1 + damping)
        leash = Gaussian(centre, prior.covariance / (1 + damping))
        target = evidence.condition(leash, scale).state.mean
        promised = now - _cost(evidence, prior, scale, target)
        if promised < _SETTLED / 4:
            return run, 0.0
        best, gain = run, 0.0
        # A second try from the first one's residuals follows the bend of a narrow valley.
        for _ in range(2):
            step = target - run.parameters
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            if (trial := _attempt(problem, run.parameters + step)) is None:
                break
            seen = linearised.evidence(hyper.ratio, trial)
            if (gained := now - _cost(seen, prior, scale, trial.parameters)) > gain:
                best, gain = trial, gained
            if gain > 0.6 * promised:
                return best, damping / 4 if damping > 1 else 0.0
            target = seen.condition(leash, scale).state.mean
        if gain > 0.1 * promised:
            return best, damping
        damping = max(4 * damping, 1.0)
    return run, 1.0


def _attempt(problem: Problem, parameters: FloatArray) -> Run | None:
    log_k = problem.spread @ parameters[:-1]
    if log_k.min() < _LOG_K[0] or log_k.max() > _LOG_K[1]:
        return None
    try:
        return problem.run(parameters)
    except (FloatingPointError, RuntimeError):
        return None
