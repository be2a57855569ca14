"""Transient flow in plan, confined or unconfined."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geosettle._types import FloatArray, IntArray
from geosettle.groundwater.flow.elements import Elements
from geosettle.groundwater.flow.stepping import Steps

_HEAD_TOLERANCE = 1e-7
_NEWTON_STEPS = 60
_SHAPES_PER_DECADE = 2.0
_NEGLIGIBLE_SHAPE = 1e-5


@dataclass(frozen=True)
class Confined:
    """An aquifer that stays full: the potential is φ = thickness × h."""

    thickness: float

    def potential(self, head: FloatArray) -> FloatArray:
        return self.thickness * head

    def head(self, potential: FloatArray) -> FloatArray:
        return potential / self.thickness

    def saturated(self, head: FloatArray) -> FloatArray:
        """The thickness that carries water, which is dφ/dh."""
        return np.full_like(head, self.thickness)


@dataclass(frozen=True)
class Unconfined:
    """A water table over a level base: φ = (h - base)² / 2.

    Ground with less than `film` of water is dry. There φ goes on as a straight line, so that a
    trial permeability which dries a well still has a solution to improve on.
    """

    base: float
    film: float

    def potential(self, head: FloatArray) -> FloatArray:
        depth = self.saturated(head)
        return depth * (head - self.base - depth / 2)

    def head(self, potential: FloatArray) -> FloatArray:
        depth = np.sqrt(np.maximum(2 * potential, self.film**2))
        return self.base + potential / depth + depth / 2

    def saturated(self, head: FloatArray) -> FloatArray:
        """The thickness that carries water, which is dφ/dh."""
        return np.maximum(head - self.base, self.film)


@dataclass(frozen=True)
class FlowModel:
    """All that is taken as known of an aquifer.

    The nodes `fixed` have the head ``fixed_head + drift × time``; no water crosses the rest of the
    boundary. Without an `initial_head`, a test starts from the steady flow between the fixed
    heads. `casing` is the area of open water at each node, in m².
    """

    elements: Elements
    layer: Confined | Unconfined
    fixed: IntArray
    fixed_head: FloatArray
    initial_head: float | None
    drift: float = 0.0
    casing: FloatArray | float = 0.0

    @property
    def starts_steady(self) -> bool:
        """Whether the heads would stand still without pumping."""
        level = self.initial_head is None or bool(np.all(self.fixed_head == self.initial_head))
        return level and not self.drift


class Flow:
    """The equation S ∂h/∂t = ∇·(K ∇φ) - Q δ - (h - h₀) / c for one field of K.

    Water leaks through an aquitard of resistance c = 1 / `leakance` from a bed whose head stays at
    h₀, the aquifer's own before pumping.

    Its elements give ``capacity @ dh/dt + conductance @ φ = -Q``. Interpolating the potential φ
    rather than the head leaves the conductance constant even under a water table.
    """

    def __init__(
        self, model: FlowModel, permeability: FloatArray, storage: float, leakance: float = 0.0
    ) -> None:
        self.model, self.permeability, self.storage = model, permeability, storage
        self.leakance = leakance
        count = len(model.elements.nodes)
        self.free = model.elements.order[~np.isin(model.elements.order, model.fixed)]
        self.conductance = model.elements.assemble(permeability)
        casing = sparse.diags_array(np.zeros(count) + model.casing)
        self.capacity = sparse.csr_array(storage * model.elements.mass + casing)
        # One complex matrix holds both on one pattern, so each step's sum is a sum of arrays.
        self._both = (self.conductance + 1j * self.capacity)[self.free][:, self.free].tocsc()
        self._both.sort_indices()
        self._column = np.repeat(self.free, np.diff(self._both.indptr))
        self._factors: dict[float, Any] = {}
        rows = self.free[self._both.indices]
        self._leak = leakance * model.elements.mass[rows, self._column] if leakance else 0.0

    def factor(self, weight: float, saturated: FloatArray) -> Any:
        """The LU factors of a step's matrix on the free nodes. At weight 0 it is that of rest."""
        both = self._both
        released = weight * both.data.imag + (self._leak if weight else 0.0)
        values = both.data.real + released / saturated[self._column]
        matrix = sparse.csc_array((values, both.indices, both.indptr), shape=both.shape)
        return splu(matrix, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)

    def shapes(
        self, wells: IntArray, paces: tuple[float, float], saturated: FloatArray
    ) -> FloatArray:
        """Orthonormal shapes (nodes, n) that span the responses to pulses in these wells.

        The pulses last from 1 / `paces[0]` down to 1 / `paces[1]` seconds.
        """
        slowest, fastest = np.log10(paces) * _SHAPES_PER_DECADE
        # Paces on one lattice, so that a confined aquifer's tests all share their factors.
        lattice = 10 ** (np.arange(np.floor(slowest), fastest + 1.5) / _SHAPES_PER_DECADE)
        factors = self._factors if isinstance(self.model.layer, Confined) else {}
        pulses, solved = (self.free[:, None] == wells).astype(float), []
        for pace in [*lattice, *([0.0] if len(self.model.fixed) else [])]:
            if pace not in factors:
                factors[pace] = self.factor(pace, saturated)
            solved.append(factors[pace].solve(pulses, trans="T"))
        responses = np.hstack(solved)
        responses /= np.linalg.norm(responses, axis=0)
        values, vectors = np.linalg.eigh(responses.T @ responses)
        keep = values > _NEGLIGIBLE_SHAPE**2
        shapes = np.zeros((len(saturated), keep.sum()))
        shapes[self.free] = responses @ (vectors[:, keep] / np.sqrt(values[keep]))
        return shapes

    @cached_property
    def rest(self) -> FloatArray:
        """The heads before pumping."""
        model = self.model
        level = model.fixed_head[0] if model.initial_head is None else model.initial_head
        head = np.full(len(model.elements.nodes), float(level))
        head[model.fixed] = model.fixed_head
        if model.initial_head is not None or not np.ptp(model.fixed_head):
            return head
        potential = model.layer.potential(head)
        imbalance = (self.conductance @ potential)[self.free]
        potential[self.free] -= self.factor(0.0, np.ones_like(head)).solve(imbalance)
        return model.layer.head(potential)

    def run(self, steps: Steps) -> FloatArray:
        """The heads (times, nodes). Raises `FloatingPointError` if a step has no solution."""
        heads = np.empty((len(steps.times), len(self.model.elements.nodes)))
        heads[0] = self.rest
        for step in range(len(steps.weights)):
            heads[step + 1] = self.advance(steps, step, heads[step], heads[max(step - 1, 0)])
        return heads

    def run_quickly(self, steps: Steps) -> FloatArray:
        """As `run`. Where the flow is linear, the steps are taken among the pumps' few shapes."""
        model = self.model
        if not (isinstance(model.layer, Confined) and model.starts_steady):
            return self.run(steps)
        shapes = self.shapes(steps.pumps, steps.paces, model.layer.saturated(self.rest))
        losses = model.layer.thickness * self.conductance + self.leakance * model.elements.mass
        stored, lost = (shapes.T @ (matrix @ shapes) for matrix in (self.capacity, losses))
        drawn, amounts = steps.rates @ shapes[steps.pumps], [np.zeros(len(stored))] * 2
        for (now, last, before), rate in zip(steps.weights, drawn, strict=True):
            load = stored @ (last * amounts[-1] + before * amounts[-2]) + rate
            amounts.append(np.linalg.solve(now * stored + lost, -load))
        return self.rest + np.array(amounts[1:]) @ shapes.T

    def advance(self, steps: Steps, step: int, last: FloatArray, before: FloatArray) -> FloatArray:
        """The heads at the end of a step, by Newton's method."""
        model, layer, free = self.model, self.model.layer, self.free
        weight, _, memory = steps.weights[step]
        load = self.capacity @ (memory * (before - last))
        load[steps.pumps] += steps.rates[step]
        head = last + (last - before) * (memory != 0)
        head[model.fixed] = model.fixed_head + model.drift * steps.times[step + 1]
        potential, change = layer.potential(head), np.inf
        # A level potential drives no flow, and leaving it out keeps rounding small on high ground.
        level, factors = potential.mean(), None
        for _ in range(_NEWTON_STEPS):
            factors = factors or self.factor(weight, layer.saturated(head))
            stored = self.capacity @ (weight * (head - last)) - self.leakage(head)
            residual = stored + self.conductance @ (potential - level) + load
            potential[free] -= factors.solve(residual[free])
            previous, head = head, layer.head(potential)
            earlier, change = change, np.abs(head - previous).max()
            if isinstance(layer, Confined) or change < _HEAD_TOLERANCE * (1 + np.ptp(head)):
                return head
            if change > 0.2 * earlier:
                factors = None
        raise FloatingPointError("the flow equations have no solution")

    def leakage(self, head: FloatArray) -> Any:
        """The water that leaks in at each node, in m³/s."""
        return self.leakance and self.leakance * (self.model.elements.mass @ (self.rest - head))

    def budget(self, steps: Steps, heads: FloatArray) -> dict[str, float]:
        """The m³ that a run pumped, and their sources: the boundary's from its nodes' flows."""
        inflow = [np.zeros(2)] * 2
        for step, (weight, _, memory) in enumerate(steps.weights):
            now, last, before = heads[step + 1], heads[step], heads[max(step - 1, 0)]
            stored = self.capacity @ (weight * (now - last) + memory * (before - last))
            leaked = self.leakage(now)
            flows = stored + self.conductance @ self.model.layer.potential(now) - leaked
            rate = np.array([flows[self.model.fixed].sum(), np.sum(leaked)])
            inflow.append(inflow[-1] + (rate - memory * (inflow[-2] - inflow[-1])) / weight)
        return {
            "pumped": float(np.diff(steps.times) @ steps.rates.sum(axis=1)),
            "from_storage": float((self.capacity @ (heads[0] - heads[-1])).sum()),
            "from_boundary": float(inflow[-1][0]),
            "from_leakage": float(inflow[-1][1]),
        }
