"""The kriging weights that turn an unconditional field into a draw from a posterior.

With k(x) a place's correlations with the sensors and R theirs with each other, the covariance of
a `Surface` is that of a simple-kriging residual, plus a positive part of low rank:

    sill ρ - uᵀAu' = sill (ρ - kᵀR⁻¹k') + uᵀBu',        B = sill R⁻¹ - A

So from an unconditional field z of variance one, and γ ~ N(0, B), a realisation's error is

    √sill z(x) + u(x)ᵀ (γ - √sill R⁻¹ z(sensors))

A posterior in patches has one z, and a γ for each patch. Drawn apart, those would lose variance
where they are blended. So the errors that the whole site shares are drawn once, and the rest of
each patch's γ given what was already drawn at the sensors that it has in common with others.
"""

import mmap
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.geostat.kriging import Network
from geosettle.geostat.parallel.threads import threaded_map
from geosettle.geostat.patches import Piece

# Patches differ a little on what they share, and the weakest directions would magnify that.
_WEAKEST_DIRECTION = 1e-6
_MOST_BYTES_IN_MEMORY = 200 << 20


class Conditioner:
    """Conditions fields on patches that have one sill and one correlation.

    `members` numbers each patch's sensors among `count`, and `build` makes it, once. Of that,
    `networks` stay in memory. Its matrices go to a temporary file if they are many.
    """

    def __init__(
        self,
        members: Sequence[IntArray],
        count: int,
        build: Callable[[int], Piece],
        threads: int | None = None,
    ) -> None:
        self._members, self._count = members, count
        self._turns = list(_in_turn(members, count))
        self.networks: dict[int, Network] = {}
        self._site_wide: dict[int, FloatArray] = {}

        def step(turn: tuple[int, BoolArray]) -> tuple[Piece, _Step]:
            return (piece := build(turn[0])), _Step.of(piece, turn[1])

        with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as file:
            steps = threaded_map(step, self._turns, threads)
            for (number, _), (piece, matrices) in zip(self._turns, steps, strict=True):
                surface, self._site_wide[number] = piece.surface, piece.shared.T
                # The copy has none of the network's cached matrices.
                self.networks[number] = replace(surface.network)
                file.writelines(matrix.tobytes() for matrix in matrices)
            self.sd, self._shared = float(np.sqrt(surface.sill)), len(piece.shared)
            self.size = self._shared + sum(map(len, self._site_wide.values()))
            file.flush()
            large = file.tell() > _MOST_BYTES_IN_MEMORY
            file.seek(0)
            self._kept = mmap.mmap(file.fileno(), 0) if large else file.read()

    def weights(self, field: FloatArray, noise: FloatArray) -> dict[int, FloatArray]:
        """Each patch's weights of u(x), with a column for each realisation.

        `field` is z at the sensors, and `noise` is `size` rows of white noise, which is used up.
        """
        errors, found, start = np.empty(field.shape), {}, self._shared
        for (number, shared), step in zip(self._turns, self._steps(), strict=True):
            members, own = self._members[number], noise[start : (start := start + len(step.root))]
            own += step.gain @ (errors[members[shared]] - step.errors[shared] @ own)
            errors[members[~shared]] = step.errors[~shared] @ own
            own[:] = step.root @ own + self._site_wide[number] @ noise[: self._shared]
            own[: len(members)] -= self.sd * (step.inverse @ field[members])
            found[number] = own
        return found

    def _steps(self) -> Iterator["_Step"]:
        kept, offset = self._kept, 0
        for done, (number, shared) in enumerate(self._turns):
            sensors, terms, matrices = len(shared), len(self._site_wide[number]), []
            for shape in ((sensors,) * 2, (terms,) * 2, (sensors, terms), (terms, shared.sum())):
                matrices.append(np.ndarray(shape, np.float64, kept, offset))
                offset += matrices[-1].nbytes
            yield _Step(*matrices)
            if done % 100 == 0 and isinstance(kept, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                kept.madvise(mmap.MADV_DONTNEED)


class _Step(NamedTuple):
    """`root` takes white noise to a patch's γ, and `errors` takes it to uᵀγ at the sensors.

    `gain` takes a change in the errors at the shared sensors to the least change in the noise.
    """

    inverse: FloatArray
    root: FloatArray
    errors: FloatArray
    gain: FloatArray

    @classmethod
    def of(cls, piece: Piece, shared: BoolArray) -> "_Step":
        surface, network, count = piece.surface, piece.surface.network, len(shared)
        inverse, positive = network.inverse, -surface.reduction - piece.shared.T @ piece.shared
        positive[:count, :count] += surface.sill * inverse
        values, vectors = np.linalg.eigh(positive)
        # The symmetric root, unlike the eigenvectors, is the same on every machine.
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        errors = network.features(network.xy).T @ root
        gain = np.linalg.pinv(errors[shared], rtol=np.sqrt(_WEAKEST_DIRECTION))
        return cls(inverse, root, errors, gain)


def _in_turn(members: Sequence[IntArray], sensors: int) -> Iterator[tuple[int, BoolArray]]:
    """Each patch, and which of its sensors came before. The one with most such goes next."""
    patch = np.repeat(np.arange(len(members)), [len(own) for own in members])
    holders = sparse.csr_array((np.ones(len(patch)), (np.concatenate(members), patch)))
    drawn, overlap = np.zeros(sensors, dtype=bool), np.zeros(len(members))
    for _ in members:
        own = members[number := int(overlap.argmax())]
        yield number, drawn[own]
        overlap += holders[own[~drawn[own]]].sum(axis=0)
        overlap[number], drawn[own] = -np.inf, True
