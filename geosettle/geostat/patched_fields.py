"""`ParameterFields` on more sensors than one matrix can hold.

The trend is estimated once, over the whole site. Each patch then has the exact posterior given its
own sensors, and averages over groups of those farther off.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.fields import (
    ParameterFields,
    combinations,
    generalised_inverse,
    observe,
    seen_covariance,
)
from geosettle.geostat.groups import Groups, Outskirts, add_up, equal_squares
from geosettle.geostat.kriging import Kriger, Network, krige
from geosettle.geostat.ordinary import ordinary_kriger
from geosettle.geostat.parallel.blas import whiten_rows
from geosettle.geostat.parallel.journal import Arrays, resumable_map
from geosettle.geostat.parallel.threads import single_threaded_blas, threaded_map
from geosettle.geostat.patches import PATCH, PatchedSurface, Patches, Piece, blend

_MOST_GROUPS = 500
_PATCHES_A_JOB = 64
_SIZES, _PATCHES_TRIED = (PATCH, 270, 400, 600), 12
# How far doubling a patch may move its means: the RMS, in posterior sds.
_CLOSE_ENOUGH = 0.03
# A simulation keeps matrices of all its patches, which shrink to the room of so many small ones.
_ROOM = 800


@dataclass(frozen=True, eq=False)
class PatchSolver:
    """Answers as the `fields` themselves do, from the patches of a `layout`.

    `coefficients` (terms, 2) are the trend's, and `covariance` theirs for a sill of one. `data` is
    the fields' own, less the trend.
    """

    fields: ParameterFields
    layout: Patches
    coefficients: FloatArray
    covariance: FloatArray
    data: FloatArray
    outskirts: Outskirts

    @classmethod
    def of(cls, fields: ParameterFields, layout: Patches) -> "PatchSolver":
        with single_threaded_blas():
            coefficients, covariance = _site_trend(fields)
        expected = fields.trend(fields.xy) @ coefficients
        data = fields.data - (fields.root @ expected[..., None])[..., 0]
        outskirts = Outskirts(layout, lambda rows: (fields.root[rows], data[rows]))
        return cls(fields, layout, coefficients, covariance, data, outskirts)

    def with_size(self, size: int) -> "PatchSolver":
        return replace(self, layout=self.layout.with_size(size))

    def at_sensors(self, levers: FloatArray, rows: IntArray) -> FloatArray:
        patch, place = self.layout.home[rows].T
        patches, number = np.unique(patch, return_inverse=True)
        found = [*threaded_map(partial(self._at_core, levers), patches.tolist())]
        starts = np.cumsum([0, *(one.shape[-1] for one in found)])
        return np.concatenate(found, axis=-1)[..., starts[number] + place]

    def at_all_sensors(self, levers: FloatArray, progress: Progress) -> FloatArray:
        cores, found = self.layout.cores, np.empty((2, len(levers), len(self.data)))
        every = range(len(cores))
        runs = [every[start : start + _PATCHES_A_JOB] for start in every[::_PATCHES_A_JOB]]
        solved = resumable_map("cores", partial(self._at_cores, levers), runs, lambda run: run)
        for run, (values,) in zip(runs, solved, strict=True):
            found[..., np.concatenate([cores[patch] for patch in run])] = values
            progress("Joining the points", run.stop, len(cores))
        return found

    def surface(self, lever: FloatArray, to_draw: bool = False) -> PatchedSurface:
        size, room = self.layout.size, max(_ROOM / len(self.layout.cores), 1)
        size = min(size, int(PATCH * np.sqrt(room))) if to_draw else size
        solver = self.with_size(size)
        return PatchedSurface.of(solver.layout, partial(solver._pieces, lever[None]))

    def kriger(self, levers: FloatArray) -> Kriger:
        return partial(blend, self.layout, partial(self._krige, levers), len(levers))

    def ordinary(self, levers: FloatArray, variogram: str | None) -> Kriger:
        fields, known, sills = self.fields, partial(self._known, levers), self.fields.sills(levers)
        return ordinary_kriger(fields.xy, known, fields.correlation, variogram, sills, self.layout)

    def _pieces(self, levers: FloatArray, patch: int) -> list[Piece]:
        """A patch's surface for each lever."""
        fields, members, terms = self.fields, self.layout.members(patch), len(self.covariance)
        network, pieces = Network(fields.xy[members], fields.correlation, fields.trend), []
        for known, lever in zip(self._known(levers, members), levers, strict=True):
            sill, level = float(fields.sills(lever)), self.coefficients @ lever
            level[0] += fields.means @ lever
            joint = Gaussian(np.append(known.mean, level), np.pad(known.covariance, (0, terms)))
            joint.covariance[-terms:, -terms:] = sill * self.covariance
            pieces.append(Piece.of(network.simple(joint, sill)))
        return pieces

    def _krige(
        self, levers: FloatArray, patch: int, xy: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return krige([piece.surface for piece in self._pieces(levers, patch)], xy)

    def _at_core(self, levers: FloatArray, patch: int) -> FloatArray:
        """The means and variances (2, levers, sensors) at a patch's own sensors."""
        known = self._known(levers, self.layout.members(patch), len(self.layout.cores[patch]))
        return np.stack([(one.mean, one.covariance.diagonal()) for one in known], axis=1)

    def _at_cores(self, levers: FloatArray, patches: range) -> Arrays:
        return (np.concatenate([self._at_core(levers, patch) for patch in patches], axis=-1),)

    def _known(
        self, levers: FloatArray, members: IntArray, first: int | None = None
    ) -> list[Gaussian]:
        """Each lever at the `first` so many members, or at all, given the readings of all."""
        fields = self.fields
        xy, root, data = fields.xy[members], fields.root[members], self.data[members]
        groups = self.outskirts.around(members, root, data)
        expected = fields.means + fields.trend(xy[:first]) @ self.coefficients
        found = combinations(
            np.vstack([root, groups.root]),
            np.vstack([data, groups.data]),
            groups.correlation(fields.correlation, xy),
            np.diag(fields.sds),
            [np.broadcast_to(lever, expected.shape) for lever in levers],
        )[0]
        return [
            Gaussian(one.mean + expected @ lever, one.covariance)
            for one, lever in zip(found, levers, strict=True)
        ]


def layout_for(fields: ParameterFields, levers: FloatArray) -> Patches:
    """The smallest patches that do about as well as twice those. Noisier sensors need more."""
    solver = PatchSolver.of(fields, layout := Patches(fields.xy))

    def solved(size: int) -> FloatArray:
        work = partial(solver.with_size(size)._at_core, levers)
        return np.concatenate([*threaded_map(work, layout.evenly(_PATCHES_TRIED))], -1)

    for size in _SIZES[:-1]:
        best, variance = solved(2 * size)
        moved = (solved(size)[0] - best) ** 2 / np.maximum(variance, 1e-100)
        if moved.mean() < _CLOSE_ENOUGH**2:
            return layout.with_size(size)
    return layout.with_size(_SIZES[-1])


def _site_trend(fields: ParameterFields) -> tuple[FloatArray, FloatArray]:
    """By generalised least squares on squares of equal size, so that no town outvotes the rest."""
    xy, origin = fields.xy, fields.xy.mean(axis=0)
    square = equal_squares(xy, _MOST_GROUPS)
    sums = add_up(
        lambda k: (fields.root[k], fields.data[k]), xy, origin, np.arange(len(xy)), square
    )
    groups = Groups.of(sums, origin)
    totals = [np.bincount(square, term) for term in fields.trend(xy).T]
    terms = np.column_stack(totals) / groups.count[:, None]
    correlation = groups.correlation(fields.correlation, xy[:0])
    free = np.tile(fields.estimated, terms.shape[1])
    design = observe(groups.root, np.kron(terms, np.eye(2)).astype(float))[:, free]
    seen = seen_covariance(groups.root, correlation, np.diag(fields.sds))
    white = whiten_rows(seen, np.vstack([groups.data.ravel(), design.T]))
    coefficients = np.zeros(len(free))
    coefficients[free] = generalised_inverse(white[1:] @ white[1:].T) @ (white[1:] @ white[0])
    covariance = generalised_inverse(terms.T @ generalised_inverse(correlation) @ terms)
    return coefficients.reshape(-1, 2), covariance
