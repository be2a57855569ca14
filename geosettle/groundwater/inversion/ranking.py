"""ABIC's choice among candidate assumptions."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from geosettle._types import Progress, no_progress
from geosettle.groundwater.inputs.assumptions import Candidate
from geosettle.groundwater.inversion.iteration import Diverged, Solution, solve
from geosettle.groundwater.inversion.problem import MeshedSite, Problem

_SWEEPS = 3
_USUAL_PASSES = 15
_FACTORS = {
    "system_noise": (0.0, 0.1, 0.3, 1.0, 3.0, 10.0),
    "noise_sd": (0.5, 0.8, 1.0, 1.25, 2.0),
    "prior_sd": (0.25, 0.5, 1.0, 2.0, 4.0),
    "correlation_length": (0.25, 0.5, 1.0, 2.0, 4.0),
}


class AbicRow(NamedTuple):
    """The ABIC of one value of one assumption, with the others as chosen.

    `method` is ``"refitted"`` for a candidate that the user gave, ``"linearised"`` for a value
    beside one that the data set, or ``"diverged"``, which has no ABIC.
    """

    assumption: str
    value: Any
    abic: float
    chosen: bool
    method: str


def rank(
    site: MeshedSite, candidates: dict[str, list[Any]], progress: Progress = no_progress
) -> tuple[Solution, list[AbicRow]]:
    """Vary one assumption at a time, keeping its best value, until none changes."""
    choice = Candidate.amid(candidates)
    varied = {name: values for name, values in candidates.items() if len(values) > 1}
    changes = [(name, value) for name, values in varied.items() for value in values]
    for name, value in changes:
        site.model(replace(choice, **{name: value}))  # Refuses a dry start before any work.
    tried: dict[Candidate, float] = {}
    failures: list[Diverged] = []
    best: Solution | None = None
    passes = itertools.count()
    expected = _USUAL_PASSES * (1 + len(changes) - len(varied))

    def on_pass() -> None:
        done = next(passes)
        progress("Filtering", done, max(expected, done + 2))

    def attempt(candidate: Candidate) -> None:
        nonlocal best
        if candidate in tried:
            return
        try:
            solution = solve(Problem(site, candidate), best, on_pass)
        except Diverged as error:
            failures.append(error)
            tried[candidate] = np.nan
            return
        tried[candidate] = solution.abic
        if best is None or _merit(solution) < _merit(best):
            best = solution

    attempt(choice)
    for _ in range(_SWEEPS):
        before = choice
        for name, values in varied.items():
            for value in values:
                attempt(replace(choice, **{name: value}))
            choice = choice if best is None else best.linearised.problem.choice
        if choice == before:
            break
    progress("Filtering", expected, expected)
    if best is None:
        raise failures[0]
    rows = []
    for name, value in changes:
        if (abic := tried.get(replace(choice, **{name: value}))) is not None:
            method = "diverged" if np.isnan(abic) else "refitted"
            rows.append(AbicRow(name, value, abic, value == getattr(choice, name), method))
    return best, rows


def _merit(solution: Solution) -> float:
    """Leakage must earn its place: a gap of two in ABIC means nothing."""
    return solution.abic + 2 * solution.linearised.problem.choice.leaky


def profiles(solution: Solution) -> list[AbicRow]:
    """The ABIC on either side of each hyperparameter that the data set."""
    linearised, hyper, rows = solution.linearised, solution.hyper, []
    # The tests taken at once and in turn round differently, and the chosen row must show no gap.
    centre = linearised.abic(hyper)
    for name, factors in _FACTORS.items():
        if getattr(linearised.problem.choice, name) is None:
            for factor in factors:
                value = factor * getattr(hyper, name)
                gap = linearised.abic(replace(hyper, **{name: value})) - centre
                rows.append(AbicRow(name, value, solution.abic + gap, factor == 1, "linearised"))
    return rows
