"""A pumping test linearised about one run of the flow model."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from geosettle._types import FloatArray
from geosettle.filters import two_stage
from geosettle.groundwater.flow.equations import Confined, Flow
from geosettle.groundwater.flow.stepping import Experiment


@dataclass(frozen=True)
class Tangent:
    """How errors in the parameters, heads and flows reach a test's readings.

    `sensitivity` has a row for each observation, and a column for each parameter of log10 K and
    then one for log10 S; under leakage, the one before that is for log10 of the leakance.
    The state that `transitions` advance and `designs` observe is the error
    of the heads, as amounts of a few shapes, and then the relative error of each pump's flow.
    `disturbance` is a square root of the covariance that it gains in a decade of time, at a
    system noise of one.
    """

    experiment: Experiment
    sensitivity: FloatArray
    transitions: list[FloatArray]
    designs: list[FloatArray]
    disturbance: FloatArray

    def whiten(self, series: FloatArray, ratio: float) -> tuple[FloatArray, float]:
        """Filter the heads and flows out of `series`, a row for each observation.

        The readings' noise has variance one, and the system noise is `ratio` times its sd.
        """
        if not ratio:
            return series, 0.0
        test, disturbance = self.experiment, ratio * self.disturbance
        edges = np.searchsorted(test.step, np.arange(len(self.transitions) + 1))
        steps = []
        for step, (low, high) in enumerate(pairwise(edges)):
            transition, design = self.transitions[step], self.designs[step][test.well[low:high]]
            # The shapes are true only to what reaches a well in a step, so noise enters before it.
            moved = transition @ disturbance
            noise = test.steps.decades[step] * moved @ moved.T
            steps.append((transition, noise, design, series[low:high]))
        return two_stage.whiten(disturbance @ disturbance.T, steps)


def linearise(flow: Flow, test: Experiment, heads: FloatArray, spread: Any) -> Tangent:
    """Differentiate the run `heads`. The sparse `spread` takes parameters to elements' log10 K.

    With V the shapes, δφ = V a and u = Vᵀ capacity δh, each step solves
    (w₀ D + Vᵀ conductance V) a = -w₁ u₋₁ - w₂ u₋₂ - Vᵀ ∂residual/∂parameters, where u = D a.
    """
    model, steps, elements = flow.model, test.steps, flow.model.elements
    saturated = model.layer.saturated(heads)
    # By reciprocity, a well senses a disturbance only through its own responses. So they carry all
    # of the heads' error that the readings can tell of, in some dozens of numbers for any mesh.
    shapes = flow.shapes(test.wells, steps.paces, saturated.mean(axis=0))
    size, pumps = shapes.shape[1], len(steps.pumps)
    stored, conducted = (flow.capacity @ shapes).T, shapes.T @ (flow.conductance @ shapes)
    area = (elements.mass @ shapes).T
    pore_space = np.log(10) * flow.storage * area
    stiffness = np.log(10) * flow.permeability[:, None, None] * elements.stiffness
    starts = elements.dofs.shape[1] * np.arange(len(elements.dofs) + 1)
    gather = sparse.csr_array(spread.T)

    def forcing(head: FloatArray, rise: FloatArray) -> FloatArray:
        local = np.einsum("eij,ej->ei", stiffness, model.layer.potential(head)[elements.dofs])
        flows = sparse.csr_array(
            (local.ravel(), elements.dofs.ravel(), starts), shape=(len(local), len(head))
        )
        load = -np.vstack([(gather @ flows) @ shapes, pore_space @ rise]).T
        if flow.leakance:
            load[:, -2] += np.log(10) * flow.leakage(head) @ shapes
        return load

    def reduced(step: int) -> tuple[FloatArray, Any]:
        """The capacity and the leakage among the shapes."""
        scaled = shapes / saturated[step][:, None]
        return stored @ scaled, flow.leakance * (area @ scaled) if flow.leakance else 0 * conducted

    capacity, leak = reduced(0)
    amounts = np.zeros((size, spread.shape[1] + 1))
    if model.initial_head is None:
        amounts = np.linalg.solve(conducted, forcing(heads[0], np.zeros_like(heads[0])))
    at_wells = [shapes[test.wells] @ amounts / saturated[0, test.wells, None]]
    last = before = capacity @ amounts
    source_bed = leak @ amounts
    transitions, designs = [], []
    for step, weights in enumerate(steps.weights):
        if not isinstance(model.layer, Confined):
            capacity, leak = reduced(step + 1)
        rise = weights @ heads[[step + 1, step, max(step - 1, 0)]]
        load = forcing(heads[step + 1], rise) - weights[1] * last - weights[2] * before
        amounts = np.linalg.solve(weights[0] * capacity + conducted + leak, load + source_bed)
        reading = shapes[test.wells] / saturated[step + 1, test.wells, None]
        at_wells.append(reading @ amounts)
        before, last = last, capacity @ amounts

        # Noise is rough in time, so it gains nothing from the second-order formula.
        pace = 1 / (steps.times[step + 1] - steps.times[step])
        drawn = -shapes[steps.pumps].T * steps.rates[step]
        transition = np.eye(size + pumps)
        transition[:size] = np.linalg.solve(
            pace * capacity + conducted + leak, np.hstack([pace * capacity, drawn])
        )
        transitions.append(transition)
        designs.append(np.hstack([reading, np.zeros((len(reading), pumps))]))

    # The ground nearest to each observed well is disturbed as one patch.
    distance = np.linalg.norm(elements.nodes[:, None] - elements.nodes[test.wells], axis=2)
    patches = np.eye(len(test.wells))[distance.argmin(axis=1)] * test.response
    root = np.linalg.solve(reduced(0)[0], stored @ patches)
    disturbance = linalg.block_diag(root, np.eye(pumps))
    return Tangent(test, test.sample(np.array(at_wells)), transitions, designs, disturbance)
