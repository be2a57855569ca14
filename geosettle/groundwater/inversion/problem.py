"""One candidate model of a site: its unknowns, their prior, and the heads that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.groundwater.flow.elements import Elements
from geosettle.groundwater.flow.equations import Confined, Flow, FlowModel, Unconfined
from geosettle.groundwater.flow.stepping import Experiment
from geosettle.groundwater.flow.zonation import Pilots, Zones
from geosettle.groundwater.inputs.assumptions import DAY, Candidate

# The mean and sd of log10 K and log10 S where the user states none: from silt to gravel, and
# from stiff rock to a drained sand.
_ANY_PERMEABILITY = (-4.5, 2.0)
_ANY_STORAGE = {Confined: (-3.5, 1.5), Unconfined: (-1.3, 1.0)}
_SKIN_SD = 0.5
_LEAKANCE_SD = 1.0
_STATED_SD = 1e-4
_DRY_SHARE = 0.02


@dataclass(frozen=True)
class MeshedSite:
    """A meshed site, in metres and seconds. It has a `base` if it is unconfined.

    A confined one with no `thickness` is 1 m thick, so that its K stands for T.

    `fixed_head` is NaN where an edge has no head of its own. `rest_head` serves where nothing else
    tells the head before pumping. The elements that touch each node in `skins` may differ in
    permeability from the ground around them. `uniform` has the T, S and leakance to start from;
    that leakance is zero if no candidate is leaky.
    """

    elements: Elements
    tests: tuple[Experiment, ...]
    zonations: Mapping[str, Pilots | Zones]
    fixed: IntArray
    fixed_head: FloatArray
    thickness: float | None = None
    base: float | None = None
    rest_head: float | None = None
    casing: FloatArray | float = 0.0
    skins: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    uniform: tuple[float, float, float] | None = None

    def model(self, choice: Candidate) -> FlowModel:
        """The flow model under these assumptions."""
        level = choice.initial_head if choice.boundary_head is None else choice.boundary_head
        level = self.rest_head if level is None else level
        unknown = np.isnan(self.fixed_head)
        if level is None and (unknown.any() or not len(self.fixed)):
            raise InputError(
                "Drawdowns do not tell how deep the water is in an unconfined aquifer. State "
                "the head before pumping (--initial-head), on the same datum as the base."
            )
        heads = np.where(unknown, level or 0.0, self.fixed_head)
        initial = choice.initial_head if len(self.fixed) else level
        layer: Confined | Unconfined = Confined(self.thickness or 1.0)
        if self.base is not None:
            lowest = min([*heads, *([] if initial is None else [initial])])
            if lowest <= self.base:
                raise InputError(
                    f"The aquifer is dry before pumping starts: a head of {lowest:g} m is not "
                    f"above its base at {self.base:g} m. Both are levels on one datum, not depths."
                )
            layer = Unconfined(self.base, _DRY_SHARE * (lowest - self.base))
        drift = (choice.boundary_drift or 0.0) / DAY
        return FlowModel(self.elements, layer, self.fixed, heads, initial, drift, self.casing)


class Run(NamedTuple):
    """The heads (times, nodes) and the residuals of each test, for one set of parameters."""

    parameters: FloatArray
    flow: Flow
    heads: list[FloatArray]
    residuals: list[FloatArray]


class Problem:
    """The parameters, each a log10: K at each pilot point or zone, its mean, the skins, any
    leakance, and S.
    """

    def __init__(self, site: MeshedSite, choice: Candidate) -> None:
        self.site, self.choice = site, choice
        self.model = site.model(choice)
        self.zonation = site.zonations[choice.zonation]
        self.size: int = self.zonation.spread.shape[1]
        self.skins = slice(self.size + 1, self.size + 1 + len(site.skins))
        # Candidates with and without leakage share their parameters, to start from each other.
        self._leakance = site.uniform[2] if site.uniform else 0.0
        self._correlation = lru_cache(1)(self.zonation.correlation)

    @cached_property
    def spread(self) -> Any:
        """Takes all the parameters but the last to each element's log10 K."""
        dofs = self.site.elements.dofs
        skins = (dofs[:, :, None] == self.site.skins).any(axis=1).astype(float)
        extra = sparse.csr_array(np.pad(skins, ((0, 0), (1, int(self._leakance > 0)))))
        return sparse.hstack([self.zonation.spread, extra], format="csr")

    def prior(self, sd: float, length: float) -> Gaussian:
        """The prior, for a field with this sd and correlation length."""
        choice, skins = self.choice, len(self.site.skins)
        mean, mean_sd = _ANY_PERMEABILITY
        if choice.prior_mean is not None:
            mean, mean_sd = choice.prior_mean, _STATED_SD
        storage, storage_sd = _ANY_STORAGE[type(self.model.layer)]
        if choice.storage is not None:
            storage, storage_sd = np.log10(choice.storage), _STATED_SD
        correlation = self._correlation(length) + 1e-9 * np.eye(self.size)
        ground = np.pad(sd**2 * correlation, (0, 1)) + mean_sd**2
        others = [(0.0, _SKIN_SD)] * skins
        if choice.resistance is not None:
            others.append((-np.log10(choice.resistance * DAY), _STATED_SD))
        elif self._leakance:
            others.append((np.log10(self._leakance), _LEAKANCE_SD))
        means, sds = np.array([*others, (storage, storage_sd)]).T
        return Gaussian(
            np.concatenate([np.full(self.size + 1, mean), means]),
            linalg.block_diag(ground, np.diag(sds**2)),
        )

    def start(self, earlier: FloatArray | None = None) -> FloatArray:
        """Parameters to start from: an earlier estimate, or even ground of about the right K."""
        prior = self.prior(1.0, 1.0)
        parameters = prior.mean.copy() if earlier is None else earlier
        if earlier is None:
            model = self.model
            level = model.fixed_head.mean() if model.initial_head is None else model.initial_head
            depth = model.layer.saturated(np.array([level], float))[0]
            # Thiem's drawdown, about a fifth of the way out to the radius of influence.
            guesses = [np.abs(t.steps.rates).max() / (4 * t.response) for t in self.site.tests]
            transmissivity = np.median(guesses)
            if self.site.uniform:
                transmissivity, storativity, _ = self.site.uniform
                parameters[-1] = np.log10(storativity)
            parameters[: self.size + 1] = np.clip(np.log10(transmissivity / depth), -10, 0)
        stated = np.sqrt(np.diag(prior.covariance)) < 2 * _STATED_SD
        return np.where(stated, prior.mean, parameters)

    def run(self, parameters: FloatArray) -> Run:
        """Simulate every test."""
        permeability, leakance = 10 ** (self.spread @ parameters[:-1]), 10 ** parameters[-2]
        flow = Flow(self.model, permeability, 10 ** parameters[-1], leakance * self.choice.leaky)
        heads = [flow.run_quickly(test.steps) for test in self.site.tests]
        residuals = [
            test.observed - test.sample(head[:, test.wells])
            for test, head in zip(self.site.tests, heads, strict=True)
        ]
        return Run(parameters, flow, heads, residuals)
