"""The paper's own filter, for comparison: one pass, with every head and log10 K in the state.

It has the noises of the paper's table 3, times the α that ABIC prefers. The paper's flows at
fixed-head nodes are left out: they are never read, and nothing else depends on them.
"""

import numpy as np
from scipy import linalg

from benchmarks import groundwater_square as paper
from benchmarks.extended_filter import Step, extended_filter, linear
from benchmarks.groundwater_paper import ORDER, fields
from geosettle.filters.kalman import Gaussian
from geosettle.groundwater.flow.equations import Flow
from geosettle.groundwater.flow.stepping import Steps
from geosettle.groundwater.inversion.iteration import solve
from geosettle.groundwater.inversion.problem import Problem

ALPHAS = (0.1, 0.3, 1.0, 3.0)
# Variances: of the first heads, and gained in each of the paper's 50 steps a decade.
FIRST_HEAD, HEAD_NOISE, LOG_K_NOISE = 4e-2, 1e-4, 1.1e-3
LEAD_IN = 10


def steps_through_readings(pumps):
    """Steps that end on the readings, after some that lead up to the first."""
    times = np.append(0, paper.TIMES[0] * 10 ** (np.arange(-LEAD_IN, len(paper.TIMES)) / 10))
    length = np.diff(times)
    ratio = np.append(0, length[1:] / length[:-1])
    formula = np.column_stack([(1 + 2 * ratio) / (1 + ratio), -1 - ratio, ratio**2 / (1 + ratio)])
    each = np.ones(len(length))
    return Steps(times, formula / length[:, None], each / 10, pumps, paper.RATE * each[:, None])


def advance(model, steps, step):
    """The step of the state (heads, the heads before them, log10 K), and its Jacobian."""
    elements, count = model.elements, len(model.elements.nodes)

    def transition(state):
        last, before, log_k = np.split(state, [count, 2 * count])
        flow = Flow(model, 10**log_k, paper.STORAGE)
        head = flow.advance(steps, step, last, before)
        potential, depth = model.layer.potential(head), model.layer.saturated(head)
        local = np.einsum("eij,ej->ei", elements.stiffness, potential[elements.dofs])
        by_k = np.zeros((count, len(log_k)))
        by_k[elements.dofs, np.arange(len(log_k))[:, None]] = (
            np.log(10) * 10 ** log_k[:, None] * local
        )
        (now, old, older), capacity = steps.weights[step], flow.capacity.toarray()
        partial = np.hstack([old * capacity, older * capacity, by_k])[flow.free]
        jacobian = linalg.block_diag(np.eye(2 * count, k=-count), np.eye(len(log_k)))
        jacobian[flow.free] = -flow.factor(now, depth).solve(partial) / depth[flow.free, None]
        return np.concatenate([head, last, log_k]), jacobian

    return transition


def single_pass(site, alpha):
    """The posterior of log10 K after all the tests, and the ABIC."""
    model, count = site.model(paper.TRUE), len(site.elements.nodes)
    heads = np.kron(np.ones((2, 2)), np.diag(~np.isin(np.arange(count), model.fixed)))
    noise = alpha**2 * 5 * linalg.block_diag(HEAD_NOISE * heads, LOG_K_NOISE * np.eye(36))
    prior = Problem(site, paper.TRUE).prior(paper.SD, paper.LENGTH)
    ground, abic = Gaussian(prior.mean[:36], prior.covariance[:36, :36]), 2.0
    for test in site.tests:
        steps = steps_through_readings(test.steps.pumps)
        values = (test.pooling.T @ test.observed).reshape(len(paper.TIMES), -1)
        observe = linear(np.eye(2 * count + 36)[test.wells])
        state = Gaussian(
            np.append(np.zeros(2 * count), ground.mean),
            linalg.block_diag(FIRST_HEAD * heads, ground.covariance),
        )
        run = (
            Step(
                advance(model, steps, k),
                noise * (k > LEAD_IN),
                observe,
                values[k - LEAD_IN] if k >= LEAD_IN else np.empty(0),
                paper.NOISE_SD**2 * np.eye(len(test.wells)),
            )
            for k in range(len(steps.weights))
        )
        for filtered in extended_filter(state, run):
            state, abic = filtered.update.state, abic + filtered.update.deviance
        ground = Gaussian(state.mean[-36:], state.covariance[-36:, -36:])
    return ground, abic


def main(count=8):
    squares, alphas = {"one pass": [], "iterated": []}, []
    for _, log_k, site in fields(count):
        site, tried = paper.only(site, ORDER), {}
        for alpha in ALPHAS:
            try:
                with np.errstate(over="raise", invalid="raise"):
                    tried[alpha] = single_pass(site, alpha)
            except (FloatingPointError, RuntimeError, np.linalg.LinAlgError):
                continue
        alphas.append(min(tried, key=lambda alpha: tried[alpha][1]))
        states = tried[alphas[-1]][0], solve(Problem(site, paper.TRUE)).stages[-1].state
        for found, state in zip(squares.values(), states, strict=True):
            found.append([(state.mean[:36] - log_k) ** 2, np.diag(state.covariance)[:36]])
    print("| filter | RMS error of log10 K | RMS sd | error / sd |\n|---|---|---|---|")
    for name, found in squares.items():
        error, sd = np.sqrt(np.mean(found, axis=(0, 2)))
        print(f"| {name} | {error:.3f} | {sd:.3f} | {error / sd:.2f} |")
    print(f"\nOn {count} fields. ABIC's α for one pass: {', '.join(map(str, alphas))}.")


if __name__ == "__main__":
    main()
