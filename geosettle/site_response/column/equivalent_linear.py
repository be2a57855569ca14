"""The equivalent-linear method: iterate each sublayer's modulus and damping to suit its strain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from geosettle._types import BoolArray, FloatArray
from geosettle.errors import InputError
from geosettle.site_response.column.columns import Columns, build
from geosettle.site_response.column.motions import Motion, Sensor
from geosettle.site_response.column.profile import Profile, damping_ratio, modulus_ratio
from geosettle.site_response.column.waves import Spectra, Waves

TOLERANCE = 1e-4
_ROUGH_TOLERANCE = 3e-3
_MAX_ITERATIONS = 60
_STRAINS = (1e-12, 0.1)
_QUIET_SECONDS = 20.0
# Complex numbers in one array of the wave field, so that a pass stays in the processor's cache.
_BATCH = 60_000


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """`strain_ratio` is effective over peak strain. Strains are iterated on the frequencies up to
    `max_frequency`, and records are fitted from `min_frequency` to `max_frequency`, in Hz."""

    strain_ratio: float = 0.65
    min_frequency: float = 0.1
    max_frequency: float = 25.0

    def __post_init__(self) -> None:
        if not 0 < self.strain_ratio <= 1:
            raise InputError("The strain ratio must be above 0 and at most 1.")
        if not 0 <= self.min_frequency < self.max_frequency:
            raise InputError("The band must run from a lower to a higher frequency, in Hz.")


@dataclass(frozen=True)
class Strains:
    """The effective strain of each sublayer, a row a column, and whether each row settled."""

    effective: FloatArray
    converged: BoolArray


@dataclass(frozen=True, eq=False)
class Response:
    """A row of `histories` for each sensor, and the state of each sublayer at its middle."""

    histories: FloatArray
    depth: FloatArray
    peak_strain: FloatArray
    modulus_ratio: FloatArray
    damping: FloatArray
    converged: bool


class Solver:
    """Drives variants of one profile with one motion, and reads them at some sensors."""

    def __init__(
        self, profile: Profile, motion: Motion, sensors: Sequence[Sensor], analysis: Analysis
    ) -> None:
        self._sensors, self._ratio = sensors, analysis.strain_ratio
        self._samples = len(motion.acceleration)
        # Quiet after the record keeps the ground's ringing from wrapping round to its start.
        quiet = min(self._samples, round(_QUIET_SECONDS / motion.time_step))
        self.size = fft.next_fast_len(self._samples + quiet, real=True)
        centred = motion.acceleration - motion.acceleration.mean()
        self._spectrum = fft.rfft(centred, self.size).astype(np.complex64)
        self._step = 2 * np.pi / (self.size * motion.time_step)
        in_band = np.sum(fft.rfftfreq(self.size, motion.time_step) <= analysis.max_frequency)
        self._bins = max(int(in_band), 2)
        # Four samples to the shortest period find the peak strain, however fast the recorder.
        self._strain_size = min(self.size, fft.next_fast_len(4 * (self._bins - 1), real=True))
        self.input_depth = None
        if motion.kind == "within":
            self.input_depth = motion.depth or float(profile.tops[-1])
        # The record of a within input says nothing of the ground below it.
        for sensor in sensors:
            if self.input_depth is not None and sensor.depth > self.input_depth + 1e-6:
                raise InputError(
                    f"'{sensor.name}' at {sensor.depth:g} m lies below the input motion at "
                    f"{self.input_depth:g} m. The input must be the deepest record."
                )

    def thickness(self, columns: Columns) -> FloatArray:
        """Each sublayer's thickness above the input, the half-space's included."""
        if self.input_depth is None:
            return columns.thickness
        bottoms = np.minimum(np.cumsum(columns.thickness, axis=1), self.input_depth)
        bottoms[:, -1] = self.input_depth
        return np.diff(bottoms, axis=1, prepend=0)

    def strains(
        self, columns: Columns, guess: FloatArray | None = None, *, rough: bool = False
    ) -> Strains:
        """Solve γ = ratio × peak strain(G(γ), D(γ)), from `guess` or from small strain.

        A `rough` solution stops once the moduli have settled, which in weak motion is at once.
        """
        state = np.empty(columns.vs.shape)
        state[:] = np.log(_STRAINS[0] if guess is None else guess)
        mixer = _Anderson(state.shape)
        active = np.arange(len(columns))
        matters = np.isfinite(columns.reference_strain) & (self.thickness(columns) > 0)
        for _ in range(_MAX_ITERATIONS):
            peaks = self._peak_strains(columns.take(active), np.exp(state[active]))
            found = np.log(np.clip(self._ratio * peaks, *_STRAINS))
            change = (found - state[active]) * matters[active]
            if rough:
                curves = columns.reference_strain[active], columns.curvature[active]
                moduli = [modulus_ratio(np.exp(one), *curves) for one in (found, state[active])]
                moving = np.abs(np.log(moduli[0] / moduli[1])).max(axis=1) > _ROUGH_TOLERANCE
            else:
                moving = np.abs(change).max(axis=1) > TOLERANCE
            state[active] = found
            active = active[moving]
            if not len(active):
                break
            mixed = mixer.next(active, found[moving], change[moving])
            state[active] = np.clip(mixed, *np.log(_STRAINS))
        return Strains(np.exp(state), ~np.isin(np.arange(len(columns)), active))

    def histories(self, columns: Columns, strains: FloatArray | None = None) -> FloatArray:
        """Records (columns, sensors, samples) at these effective strains, or else at their own."""
        strains = self.strains(columns).effective if strains is None else strains
        records = np.empty((len(columns), len(self._sensors), self._samples))
        for rows, waves in self._waves(columns, strains, self._spectrum, self._step):
            records[rows] = fft.irfft(waves.at(self._sensors), self.size)[..., : self._samples]
        return records

    def transfer(self, column: Columns, hertz: FloatArray) -> FloatArray:
        """One column's amplitudes over the input's, at this motion's strains: (sensors, hertz)."""
        grid, step = np.linspace(0, hertz.max(), 16_384, retstep=True)
        strains, impulse = self.strains(column).effective, np.ones(len(grid), np.complex64)
        _, waves = next(self._waves(column, strains, impulse, 2 * np.pi * float(step)))
        return np.array([np.interp(hertz, grid, row) for row in np.abs(waves.at(self._sensors)[0])])

    def _peak_strains(self, columns: Columns, strains: FloatArray) -> FloatArray:
        peaks = np.empty(strains.shape)
        for rows, waves in self._waves(columns, strains, self._spectrum[: self._bins], self._step):
            history = fft.irfft(waves.middle_strains(), self._strain_size)
            peaks[rows] = np.maximum(history.max(axis=-1), -history.min(axis=-1)).T
        return peaks * self._strain_size / self.size

    def _waves(
        self, columns: Columns, strains: FloatArray, spectrum: Spectra, step: float
    ) -> Iterator[tuple[slice, Waves]]:
        modulus = modulus_ratio(strains, columns.reference_strain, columns.curvature)
        damping = damping_ratio(modulus, columns.min_damping)
        # SHAKE91's complex modulus, which keeps both the secant stiffness and the loop's area.
        velocity = columns.vs * np.sqrt(modulus * (np.sqrt(1 - 4 * damping**2) + 2j * damping))
        thickness = self.thickness(columns)
        batch = max(_BATCH // (len(spectrum) * strains.shape[1]), 1)
        for start in range(0, len(columns), batch):
            rows = slice(start, start + batch)
            layers = thickness[rows], columns.density[rows], velocity[rows]
            scattering = None if self.input_depth is None else columns.scattering[rows]
            yield rows, Waves(*layers, spectrum, step, scattering)


class _Anderson:
    """Speeds up fixed-point iterations, a row each, by mixing their last few results."""

    _MEMORY = 4
    # Far from the answer plain steps are safer: they lead to the solution that SHAKE would find.
    _NEAR = 0.1

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._found = np.zeros((shape[0], self._MEMORY, shape[1]))
        self._change = np.full_like(self._found, np.inf)

    def next(self, rows: np.ndarray, found: FloatArray, change: FloatArray) -> FloatArray:
        earlier, size = self._change[rows], np.abs(change).max(axis=1)
        # A step that made matters worse discards the history.
        earlier[np.sum(change**2, axis=1) > np.sum(earlier[:, 0] ** 2, axis=1)] = np.inf
        usable = (np.abs(earlier).max(axis=2) < 3 * self._NEAR) & (size < self._NEAR)[:, None]
        gaps = np.where(usable[..., None], change[:, None] - earlier, 0)
        normal = gaps @ gaps.transpose(0, 2, 1)
        normal += (1e-4 * size**2)[:, None, None] * np.eye(self._MEMORY)
        weights = np.linalg.solve(normal, gaps @ change[..., None])
        leap = np.sum(weights * (found[:, None] - self._found[rows]), axis=1)
        self._found[rows] = np.concatenate([found[:, None], self._found[rows, :-1]], axis=1)
        self._change[rows] = np.concatenate([change[:, None], earlier[:, :-1]], axis=1)
        return found - np.clip(leap, -0.3, 0.3)


def respond(
    profile: Profile, motion: Motion, sensors: Sequence[Sensor], *, analysis: Analysis | None = None
) -> Response:
    """The equivalent-linear response of a profile: acceleration, strain or stress at any depth."""
    analysis = analysis or Analysis()
    solver, columns = Solver(profile, motion, sensors, analysis), build(profile)
    strains = solver.strains(columns)
    modulus = modulus_ratio(strains.effective, columns.reference_strain, columns.curvature)
    thickness = solver.thickness(columns)[0]
    shaken = thickness > 1e-9
    return Response(
        solver.histories(columns, strains.effective)[0],
        (np.cumsum(thickness) - thickness / 2)[shaken],
        strains.effective[0, shaken] / analysis.strain_ratio,
        modulus[0, shaken],
        damping_ratio(modulus, columns.min_damping)[0, shaken],
        bool(strains.converged[0]),
    )
