"""The flow solver against closed forms, its water balance and its Jacobian; the type curve too.

The last needs ``pip install ttim``.
"""

import importlib.util

import numpy as np
import pandas as pd
import shapely
from scipy import sparse, special

from geosettle.groundwater.curves.drawdowns import Drawdowns
from geosettle.groundwater.curves.response import UniformAquifer, unbounded
from geosettle.groundwater.flow.elements import Elements
from geosettle.groundwater.flow.equations import Confined, Flow, FlowModel, Unconfined
from geosettle.groundwater.flow.mesh import triangulate
from geosettle.groundwater.flow.stepping import Experiment, Schedule, Steps
from geosettle.groundwater.flow.tangent import linearise
from geosettle.groundwater.flow.zonation import Pilots
from geosettle.groundwater.inputs.records import PumpingRecords
from geosettle.groundwater.inputs.wellfield import Wellfield
from geosettle.groundwater.reach import placed_by_distance

RATE, K, DAY = 0.01, 1e-4, 86_400.0
WELLS = np.array([[0, 0], [10, 0], [0, 30], [-60, 50], [120, -130.0]])
RADIUS = 0.15
DISTANCE = np.maximum(np.hypot(*WELLS.T), RADIUS)


def disc(radius):
    """The default mesh of a round aquifer with the pumped well at its centre."""
    outline = shapely.Point(0, 0).buffer(radius, quad_segs=12)
    elements = Elements(*triangulate(outline, WELLS, np.array([RADIUS, *[np.nan] * 4])))
    return elements, np.unique(elements.edges())


def plan(times, *changes):
    starts, rates = np.array([(0, RATE), *changes]).T
    return Steps.plan(Schedule(np.array([0]), starts, rates[:, None]), times)


def at_wells(steps, heads, times):
    index, weights = steps.interpolation(times)
    return np.einsum("tk,tkw->tw", weights, heads[:, : len(WELLS)][index])


def theis_errors():
    """The worst relative error in each well while pumping, from when u = r²S/4Tt falls to 0.5,
    and the worst error in recovery over the drawdown when the pump stopped."""
    elements, edge = disc(5000)
    transmissivity, storage = 10 * K, 1e-3
    flow = Flow(
        FlowModel(elements, Confined(10), edge, np.zeros(len(edge)), 0.0), _even(elements), storage
    )
    pumping, recovery = np.geomspace(30, DAY, 60), DAY + np.geomspace(600, DAY, 20)
    steps = plan(np.concatenate([pumping, recovery]), (DAY, 0))
    heads = flow.run(steps)

    def u(times):
        return DISTANCE**2 * storage / (4 * transmissivity * times[:, None])

    def theis(times):
        return RATE / (4 * np.pi * transmissivity) * special.exp1(u(times))

    exact, arrived = theis(pumping), u(pumping) <= 0.5
    error = np.abs(at_wells(steps, heads, pumping) + exact) / np.where(arrived, exact, np.inf)
    after = np.abs(at_wells(steps, heads, recovery) + theis(recovery) - theis(recovery - DAY))
    return error.max(axis=0), after.max(axis=0) / exact[-1]


def dupuit_errors():
    """The relative error of the steady drawdown in each well, the pumped one being 40% drained."""
    reach, depth = 400, 20
    elements, edge = disc(reach)
    model = FlowModel(elements, Unconfined(-depth, 0.4), edge, np.zeros(len(edge)), 0.0)
    heads = Flow(model, _even(elements), 0.1).run(plan(np.array([100, 5000]) * DAY))
    exact = np.sqrt(depth**2 - RATE / (np.pi * K) * np.log(reach / DISTANCE)) - depth
    return np.abs(heads[-1, : len(WELLS)] / exact - 1)


def uneven(confined):
    """Uneven, leaky ground by a sloping river, under a stepped test: model, test, pilots, logs."""
    elements, edge = disc(400)
    river = edge[elements.nodes[edge, 1] < -100]
    layer = Confined(30) if confined else Unconfined(-30, 0.6)
    model = FlowModel(elements, layer, river, elements.nodes[river, 0] / 400, None)
    times = np.geomspace(0.01, 30, 15) * DAY
    readings = np.repeat(np.arange(len(WELLS)), len(times)), np.tile(times, len(WELLS))
    test = Experiment.of("", plan(times, (10 * DAY, 1.5 * RATE)), (*readings, readings[1]))
    pilots = Pilots.around(WELLS, elements)
    noise = np.random.default_rng(0).normal(size=pilots.spread.shape[1])
    log_k = np.log10(K) + 0.4 * np.linalg.cholesky(pilots.correlation(100)) @ noise
    spread = sparse.hstack([pilots.spread, np.zeros((len(elements.dofs), 1))], format="csr")
    return model, test, spread, np.append(log_k, [-8, -3 if confined else -1.3])


def imbalance(model, test, spread, parameters):
    """The water that the budget loses, over the water pumped."""
    flow = _flow(model, spread, parameters)
    pumped, *sources = flow.budget(test.steps, flow.run(test.steps)).values()
    return abs(sum(sources) / pumped - 1)


def jacobian_error(model, test, spread, parameters, directions=20):
    """The worst relative gap from central differences, along log S, log c and random ones."""
    flow = _flow(model, spread, parameters)
    jacobian = linearise(flow, test, flow.run(test.steps), spread).sensitivity
    nudges = np.random.default_rng(1).normal(size=(directions, len(parameters)))
    nudges[:, -2:], nudges[:2] = 0, np.eye(len(parameters))[-2:]
    errors = []
    for nudge in 1e-3 * nudges:
        up, down = (_flow(model, spread, parameters + d).run(test.steps) for d in (nudge, -nudge))
        difference = test.sample((up - down)[:, test.wells]) / 2
        errors.append(np.linalg.norm(jacobian @ nudge - difference) / np.linalg.norm(difference))
    return max(errors)


def _even(elements):
    return np.full(len(elements.dofs), K)


def _flow(model, spread, parameters):
    return Flow(model, 10 ** (spread @ parameters[:-1]), *10 ** parameters[:-3:-1])


def ttim_error():
    """The worst gap of the type curve from TTim, over the greatest drawdown in each well.

    The aquifer leaks, and the well has a skin and a casing. It steps up, and then recovers.
    """
    import ttim

    transmissivity, storage, resistance, skin, casing = 10 * K, 1e-3, 200 * DAY, 3.0, 0.3
    rates, times = [(0, RATE), (DAY / 2, 2 * RATE), (DAY, 0)], np.geomspace(60, 2 * DAY, 40)
    peer = ttim.ModelMaq(
        kaq=K, z=[1, 0, -10], c=resistance, Saq=storage / 10, topboundary="semi", tmin=1, tmax=1e6
    )
    well = ttim.Well(peer, rw=RADIUS, rc=casing, res=skin * RADIUS / K, tsandQ=rates)
    peer.solve(silent=True)
    theirs = -np.vstack([well.headinside(times), *(peer.head(*xy, times) for xy in WELLS[1:])])
    names = list(range(len(WELLS)))
    records = PumpingRecords.of(
        placed_by_distance(
            pd.DataFrame({"well": names, "distance": np.hypot(*WELLS.T), "radius": RADIUS})
        ),
        pd.DataFrame(rates, columns=["time", "rate"]).assign(well=0),
        pd.DataFrame(
            {"well": np.repeat(names, 40), "time": np.tile(times, 5), "drawdown": theirs.ravel()}
        ),
    )
    data = Drawdowns.of(records, wells := Wellfield.of(records), theirs.ravel())
    own = np.array([[skin], [np.pi * casing**2], [0]])
    aquifer = UniformAquifer(transmissivity, storage, 1 / resistance, *own)
    ours = data.superposed(aquifer.step_response(wells, unbounded(wells), data.lags))
    peak = data.table.groupby("well")["drawdown"].transform("max")
    return np.abs((ours - data.table["drawdown"]) / peak).max()


def main():
    (pumping, recovery), dupuit = theis_errors(), dupuit_errors()
    rows = [
        ("Theis, 10 to 177 m from the well", pumping[1:].max(), 0.02),
        ("Theis recovery, 10 to 177 m from the well", recovery[1:].max(), 0.02),
        ("Dupuit, 10 to 177 m from the well", dupuit[1:].max(), 0.02),
    ]
    if importlib.util.find_spec("ttim"):
        rows.append(("Type curve against TTim", ttim_error(), 0.005))
    for kind in ("confined", "unconfined"):
        case = uneven(kind == "confined")
        rows.append((f"Water balance, {kind}", imbalance(*case), 1e-5))
        rows.append((f"Jacobian against central differences, {kind}", jacobian_error(*case), 0.01))
    print("| check | worst relative error | target | met |\n|---|---|---|---|")
    for name, error, target in rows:
        print(f"| {name} | {error:.2g} | {target:g} | {'yes' if error < target else 'NO'} |")
    print(f"\nIn the pumped well itself: Theis {pumping[0]:.2g}, Dupuit {dupuit[0]:.2g}.")


if __name__ == "__main__":
    main()
