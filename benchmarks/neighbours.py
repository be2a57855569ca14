"""Patches beside nearest-neighbour kriging, which is how a Vecchia approximation predicts.

Both krige the same noisy synthetic field, with its true covariance and a local mean.
"""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from benchmarks import insar
from benchmarks.measuring import best_of
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.covariance import Correlation, Exponential
from geosettle.geostat.kriging import Network, krige
from geosettle.geostat.parallel.threads import single_threaded_blas
from geosettle.geostat.patches import Patches, blend
from geosettle.settlement.posterior.field import FieldPosterior

CORRELATION = Correlation(Exponential(500.0), nugget=0.1)
# As many cells for each point as 2,000² cells are for 100,000 points.
POINTS, SIDE = 3000, 346


def whole(xy, values, places):
    network = Network(xy, CORRELATION, lambda at: np.ones((len(at), 1)))
    return krige([network.universal(Gaussian(values, np.zeros((len(xy),) * 2)), 1.0)], places)


def by_patches(xy, values, places):
    layout = Patches(xy, *FieldPosterior.patch)

    def one(patch, at):
        return whole(xy[layout.members(patch)], values[layout.members(patch)], at)

    return blend(layout, one, 1, places)


def by_neighbours(count, xy, values, places):
    tree, found = KDTree(xy), []
    for at in np.array_split(places, len(places) // 200):
        near = tree.query(at, count)[1]
        lags = CORRELATION.scaled(xy[near] - at[:, None])
        squares = np.sum(lags**2, axis=2)
        gaps = np.sqrt(np.abs(squares[:, None] + squares[..., None] - 2 * lags @ lags.mT))
        system, towards = np.ones((len(at), count + 1, count + 1)), np.ones((len(at), count + 1))
        system[:, :-1, :-1] = (1 - CORRELATION.nugget) * CORRELATION.kernel.decay(gaps)
        system[:, range(count + 1), range(count + 1)] = [1] * count + [0]
        towards[:, :-1] = (1 - CORRELATION.nugget) * CORRELATION.kernel.decay(np.sqrt(squares))
        weights = np.linalg.solve(system, towards[..., None])[..., 0]
        found.append([np.sum(weights[:, :-1] * values[near], 1), 1 - np.sum(weights * towards, 1)])
    return np.hstack(found)[:, None]


def main() -> None:
    stack, ground = insar.region(POINTS, 2, towns=12)
    xy, along = stack.xy - insar.ORIGIN, np.linspace(0, ground.size[0], SIDE)
    values = np.linalg.cholesky(CORRELATION.among(xy)) @ np.random.default_rng(0).normal(
        size=POINTS
    )
    places = np.stack(np.meshgrid(along, along), -1).reshape(-1, 2)
    (mean,), (variance,) = whole(xy, values, places)
    ways = {f"patches of {FieldPosterior.patch[0]}": by_patches}
    ways |= {f"{count} neighbours": partial(by_neighbours, count) for count in (15, 30, 60)}
    print("| | time | means | sds | steps |\n|---|---|---|---|---|")
    fastest = None
    for name, way in ways.items():
        with single_threaded_blas():
            seconds, ((own,), (spread,)) = best_of(2, partial(way, xy, values, places))
        fastest, gap = fastest or seconds, (own - mean) / np.sqrt(variance)
        off = gap, np.sqrt(spread / variance) - 1, np.diff(gap.reshape(SIDE, SIDE))
        cells = " | ".join(f"{np.sqrt(np.mean(one**2)):.1%}" for one in off)
        print(f"| {name} | {seconds / fastest:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
