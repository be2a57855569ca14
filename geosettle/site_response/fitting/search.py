"""The iterated unscented filter that finds a column's parameters.

Astroza et al. (2017) correct the state at every sample. But an equivalent-linear column takes its
stiffness from the whole record, so its early response depends on what comes later, and a filter
that linearises once at a poor state keeps that error for good. Here each correction takes whole
records, always from the prior, with sigma points about the last posterior. Low frequencies come
first, because only there is a wrong velocity less than half a cycle out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geosettle._types import FloatArray
from geosettle.filters import unscented
from geosettle.filters.kalman import Gaussian
from geosettle.site_response.column.columns import LAYER_FIELDS
from geosettle.site_response.column.parameters import Parameters
from geosettle.site_response.fitting.amplitudes import Amplitudes
from geosettle.site_response.fitting.waveforms import Waveforms

_SPREAD = 3**0.5
_STEP_LENGTHS = np.array([1.0, 0.5, 0.25, 0.1])
_WIDENING = 1.4
_STEPS_A_BAND = 2
_LAST_STEPS = 12
_DRAWS = 60
_VS_CORRELATION = 0.5
# Changes of -2 log posterior, and of the log volume of the posterior, that do not matter.
_SETTLED = 0.5


@dataclass(frozen=True, eq=False)
class Correction:
    """The posterior after a correction that used the records up to `frequency`.

    `predicted` is the observation vector at its mean, and `cost` is -2 log posterior there.
    `inflation` is the factor on the noise variance that the misfit calls for.
    """

    frequency: float
    state: Gaussian
    predicted: FloatArray
    cost: float = np.inf
    inflation: float = 1.0
    settled: bool = False


class ColumnSearch:
    """Runs the filter from any start.

    A log is often out in one sense at every depth, which shifts all the resonances together.
    Waveforms overrule any prior on that, but amplitudes do not, so theirs is correlated.
    """

    def __init__(self, parameters: Parameters, observations: Amplitudes | Waveforms) -> None:
        self.parameters, self._observations = parameters, observations
        self._cv = np.sqrt(np.diag(parameters.prior.covariance))
        speeds = np.array([unknown.field == "vs" for unknown in parameters.unknowns])
        shared = _VS_CORRELATION if isinstance(observations, Amplitudes) else 0.0
        correlation = shared * np.outer(speeds, speeds)
        np.fill_diagonal(correlation, 1)
        self._prior = Gaussian(parameters.prior.mean, correlation * np.outer(self._cv, self._cv))
        self._root = np.linalg.cholesky(self._prior.covariance)
        self._precision = np.linalg.inv(self._prior.covariance)
        self._alpha = min(_SPREAD / np.sqrt(len(self._cv)), 1.0)
        self._top = float(observations.frequency.max())
        resonance = 1 / (4 * sum(x.thickness / x.vs for x in parameters.start.layers[:-1]))
        self.frequencies = [min(0.7 * resonance, self._top)]
        while self.frequencies[-1] < self._top:
            self.frequencies.append(min(_WIDENING * self.frequencies[-1], self._top))

    def starts(self) -> Iterator[Gaussian]:
        """The prior, and then other places to start from.

        Stiff ground that softens much can mimic soft ground that softens little, and a thick, fast
        layer a thin, slow one. These are the common false minima, so the next starts lie either
        way along that line.
        """
        yield self._prior
        softer = {"vs": -1.0, "thickness": -1.0, "reference_strain": 1.0, "curvature": -1.0}
        fields = np.array([unknown.field for unknown in self.parameters.unknowns])
        line = self._cv * [softer.get(field, 0.0) for field in fields]
        close = self._prior.covariance / 4
        yield Gaussian(line, close)
        yield Gaussian(np.where(np.isin(fields, LAYER_FIELDS), -line, line), close)
        random = np.random.default_rng(0)
        while True:
            yield Gaussian(0.7 * self._cv * random.standard_normal(len(line)) + line / 2, close)

    def scan(self, count: int) -> list[Gaussian]:
        """The `count` best of many columns, drawn a little more widely than the prior."""
        random = np.random.default_rng(0).standard_normal((_DRAWS * count, len(self._cv)))
        states = 1.2 * random @ self._root.T
        everything = self._observations.up_to(self._top)
        costs = [
            self._observations.deviance(predicted, everything)
            for batch in np.split(states, count)
            for predicted in self._predict(batch)
        ]
        best = np.argsort(costs + np.sum(states @ self._precision * states, axis=1))[:count]
        return [Gaussian(mean, self._prior.covariance / 16) for mean in states[best]]

    def run(self, start: Gaussian, *, close: bool = False) -> Iterator[Correction]:
        """Widen the band step by step, unless the start is `close`, and iterate on all of it."""
        step = Correction(0.0, start, self._predict(start.mean[None])[0])
        yield step
        early = 0 if close else _STEPS_A_BAND
        for frequency in self.frequencies[-1:] if close else self.frequencies:
            # Until the last band the start stands in for the prior. Otherwise the low frequencies,
            # which say little, would draw every start to the same place.
            prior = self._prior if frequency == self._top else start
            for count in range(_LAST_STEPS if frequency == self._top else _STEPS_A_BAND):
                # Early sigma points see over small ridges, so their step is taken even if uphill.
                step = self._correct(step, prior, frequency, insist=count < early)
                yield step
                if step.settled and (frequency < self._top or count >= early):
                    break

    def refine(self, step: Correction) -> Iterator[Correction]:
        """Iterate with the noise inflated until the bands agree with each other."""
        inflation = 1.0
        for _ in range(_LAST_STEPS):
            inflation = max(inflation, step.inflation)
            step = self._correct(step, self._prior, self._top, inflation=inflation)
            yield replace(step, inflation=inflation)
            if step.settled and step.inflation < 1.1 * inflation:
                break

    def _predict(self, states: FloatArray, near: bool = False, rough: bool = False) -> FloatArray:
        return self._observations.predict(self.parameters.columns(states), near, rough)

    def _correct(
        self,
        last: Correction,
        prior: Gaussian,
        frequency: float,
        *,
        inflation: float = 1.0,
        insist: bool = False,
    ) -> Correction:
        data, used = self._observations, self._observations.up_to(frequency)
        rough = frequency < self._top
        line = unscented.linearise(
            lambda states: self._predict(states, True, rough)[:, used], last.state, self._alpha
        )
        noise_sd = data.noise_sd(last.predicted)[used]
        target = unscented.update(prior, data.values[used], line, noise_sd * inflation**0.5)

        def cost(state: FloatArray, predicted: FloatArray) -> float:
            pull = float(state @ self._precision @ state)
            return data.deviance(predicted, used) / inflation + pull

        trials = last.state.mean + _STEP_LENGTHS[:, None] * (target.mean - last.state.mean)
        outputs = self._predict(trials, rough=rough)
        # Velocity trades against softening along a curved valley, which a straight step leaves.
        # Undoing what the slope did not foresee brings each trial back to the valley's floor.
        surprise = outputs[:, used] - line.centre - (trials - line.origin) @ line.slope.T
        weighted = line.slope / (inflation * noise_sd[:, None] ** 2)
        precision = weighted.T @ line.slope + self._precision
        bent = trials - np.linalg.solve(precision, (surprise @ weighted).T).T
        options = list(zip(trials, outputs, strict=True))
        options += zip(bent, self._predict(bent, rough=rough), strict=True)
        if not insist:
            options.append((last.state.mean, last.predicted))
        mean, predicted = min(options, key=lambda option: cost(*option))
        reached = cost(mean, predicted)
        gain = cost(last.state.mean, last.predicted) - reached
        before, after = (np.linalg.slogdet(s.covariance)[1] for s in (last.state, target))
        return Correction(
            frequency,
            Gaussian(mean, target.covariance),
            predicted,
            reached,
            self._disagreement(line, noise_sd, inflation) if used.all() else 1.0,
            max(abs(gain), abs(before - after)) < _SETTLED,
        )

    def _disagreement(
        self, line: unscented.Linearisation, noise_sd: FloatArray, inflation: float
    ) -> float:
        """How much harder the bands pull the parameters apart than noise would, and at least 1.

        The error of a wrong model is not independent from value to value, so it does not average
        away. Leaving out band b moves the fit by δ = (H - H_b)⁻¹ g_b, where H is the precision
        and H_b and g_b are the band's share of it and of the gradient. With independent noise,
        δᵀ H δ averages tr((H - H_b)⁻¹ H_b). The result is the ratio of the sums.
        """
        data, sd = self._observations, noise_sd * inflation**0.5
        design = np.hstack([line.slope @ self._root, line.error]) / sd[:, None]
        residual = (data.values - line.mean + line.slope @ line.origin) / sd
        precision = design.T @ design + np.eye(design.shape[1])
        residual -= design @ np.linalg.solve(precision, design.T @ residual)
        found = expected = 0.0
        for block in np.unique(data.block):
            part = design[data.block == block]
            share = part.T @ part
            move = np.linalg.solve(precision - share, part.T @ residual[data.block == block])
            found += move @ precision @ move
            expected += np.trace(np.linalg.solve(precision - share, share))
        return max(inflation * found / max(expected, 1.0), 1.0)
