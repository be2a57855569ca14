"""The wave that a set of records shows: its spectrum, its slowness and its loss of coherency.

A search of the cross-correlations finds the slowness roughly. Whittle's likelihood then refines it
together with the coherency, each band of frequencies having a power of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, optimize, signal
from scipy.spatial.distance import pdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.shaking.layout import line_of
from geosettle.shaking.wave.model import FLOOR, WaveModel
from geosettle.shaking.wave.spectrum import Spectrum

SLOWEST, FASTEST = 50.0, 100_000.0
"""The apparent velocities that are searched, in m/s."""

MIN_SAMPLES = 128

_BANDS = 48
_PAIRS = 100
_USUAL_SLOWNESS = 1 / 1500
_MOST_NOISE = 0.05
# Falls in deviance. They are stricter than ABIC's 2, as a plane wave is never the whole truth.
_WORTH_A_PARAMETER, _WORTH_A_WAVE = 10.0, 30.0


@dataclass(frozen=True, kw_only=True)
class StatedWave:
    """What the user states of the wave."""

    velocity: float | None = None
    azimuth: float | None = None
    coherency_loss: float | None = None


def identify(
    values: FloatArray, time_step: float, xy: FloatArray, known: StatedWave, *, related: bool = True
) -> WaveModel:
    """The model of samples (times, stations), with NaN in gaps, recorded at `xy` in metres.

    Of stations that are known not to be `related`, only the spectrum is learnt.
    """
    if (~np.isnan(values)).sum(axis=0).max() < MIN_SAMPLES:
        raise InputError(f"A record of at least {MIN_SAMPLES} samples is needed to learn the wave.")
    values = _bridged(values)
    ramp = int(np.clip(0.25 / time_step, 2, len(values) // 40))
    tapered = np.nan_to_num(values) * _taper(~np.isnan(values), ramp)
    if not tapered.any():
        raise InputError("The records hold no unbroken stretch of motion.")
    start = WaveModel(
        _spectrum(tapered, time_step, float(np.nanmean(values**2))),
        velocity=FASTEST if known.velocity is None else known.velocity,
        azimuth=90.0 if known.azimuth is None else known.azimuth % 360,
        coherency_loss=known.coherency_loss or 0.0,
    )
    unrelated = replace(start, nugget=1.0)
    if not related:
        return unrelated
    if np.ptp(xy @ start.slowness) > len(values) * time_step and known.velocity is not None:
        raise InputError(
            f"At {known.velocity:g} m/s the wave takes longer to cross the stations than the "
            "records last. Check that the velocity is in m/s."
        )
    if None not in (known.velocity, known.azimuth, known.coherency_loss):
        return _with_noise(start, tapered, time_step, xy)
    if len(xy) < 2:
        raise InputError(
            "One station cannot show how a wave travels. State --velocity, --azimuth and "
            "--coherency-loss, or give more records."
        )
    rough, moves = _search(tapered, time_step, xy, start, known)
    bands = _Bands(values, time_step, xy, rough, ramp)
    model = _refine(bands, rough, moves, known)
    fall = bands.deviance(unrelated) - bands.deviance(model)
    if known.coherency_loss is None and fall < _WORTH_A_WAVE:
        return unrelated
    if known.velocity is None and known.azimuth is None and (line := line_of(xy)) is not None:
        # A line of stations is blind to the slowness across it, which then counts as unknown.
        along = line if line @ model.slowness >= 0 else -line
        azimuth = math.degrees(math.atan2(*along)) % 360
        model = replace(model, azimuth=azimuth, scatter=max(_USUAL_SLOWNESS, 1 / model.velocity))
    return _with_noise(model, tapered, time_step, xy)


def _bridged(values: FloatArray) -> FloatArray:
    """Gaps of a sample or two filled by lines, lest their tapers eat the whole record."""
    values, index = values.copy(), np.arange(len(values))
    for series in values.T:
        missing = np.isnan(series)
        short = missing & ~ndimage.binary_opening(missing, np.ones(4))
        if short.any() and not missing.all():
            series[short] = np.interp(index[short], index[~missing], series[~missing])
    return values


def _taper(present: np.ndarray, ramp: int) -> FloatArray:
    """One where there are samples, falling smoothly to zero at each gap and end."""
    core = ndimage.minimum_filter1d(present * 1.0, 2 * ramp + 1, axis=0, mode="constant")
    window = signal.windows.hann(2 * ramp + 1)
    return ndimage.convolve1d(core, window / window.sum(), axis=0, mode="constant")


def _spectrum(tapered: FloatArray, time_step: float, mean_square: float) -> Spectrum:
    length = 2 * int(min(max(2 / time_step, 32), len(tapered) / 8))
    density = 0.0
    for series in tapered.T:
        frequencies, own = signal.welch(
            np.pad(series, length), 1 / time_step, nperseg=length, detrend=False
        )
        density = density + own
    density = density * np.r_[2, np.ones(len(frequencies) - 2), 2]
    return Spectrum(frequencies, density * mean_square / np.trapezoid(density, frequencies))


def _with_noise(
    model: WaveModel, tapered: FloatArray, time_step: float, xy: FloatArray
) -> WaveModel:
    """The model with what no two stations share of the highest frequencies taken for noise."""
    hertz = fft.rfftfreq(len(tapered), time_step)
    # Above this, a recorder's own filter cuts in.
    high = (hertz * time_step > 0.25) & (hertz * time_step < 0.4)
    spectra = fft.rfft(tapered, axis=0)[high]
    spectra *= np.exp(2j * np.pi * hertz[high, None] * ((xy - xy[0]) @ model.slowness))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=0), np.finfo(float).tiny)
    unshared = 1 - np.clip(np.triu((spectra.conj().T @ spectra).real, 1).max(), 0, 1)
    spectrum = model.spectrum
    level = unshared * np.quantile(spectrum.at(hertz[high]), 0.25)
    level = min(level, _MOST_NOISE * spectrum.variance * 2 * time_step)
    wave = Spectrum(spectrum.frequencies, (spectrum.density - level).clip(0))
    return replace(model, spectrum=wave, noise_sd=math.sqrt(level / (2 * time_step)))


def _search(
    tapered: FloatArray, time_step: float, xy: FloatArray, start: WaveModel, known: StatedWave
) -> tuple[WaveModel, FloatArray]:
    """The slowness that best lines up the records, and the directions in which it is free."""
    if known.velocity == math.inf or None not in (known.velocity, known.azimuth):
        return start, np.zeros((0, 2))
    distances = pdist(xy)
    most = min(1 / SLOWEST, len(tapered) * time_step / (3 * distances.max()))
    sizes = most * np.linspace(0, 1, 400) ** 2 if known.velocity is None else [1 / known.velocity]
    angles = np.radians(np.arange(0, 360, 1.5))
    headings, moves = np.column_stack([np.sin(angles), np.cos(angles)]), np.eye(2)
    if known.azimuth is not None:
        headings = moves = start.heading[None]
    elif (line := line_of(xy)) is not None and known.velocity is None:
        headings, moves = np.array([line, -line]), line[None]
    candidates = np.multiply.outer(sizes, headings).reshape(-1, 2)

    size = fft.next_fast_len(2 * len(tapered), real=True)
    spectra = fft.rfft(tapered, size, axis=0)
    lags = (np.arange(size) - size // 2) * time_step
    score = np.zeros(len(candidates))
    for i, j in np.transpose(np.triu_indices(len(xy), 1))[np.argsort(distances)[:_PAIRS]]:
        correlation = fft.fftshift(fft.irfft(spectra[:, i] * spectra[:, j].conj(), size))
        score += np.interp(candidates @ (xy[i] - xy[j]), lags, correlation)
    best = candidates[score.argmax()]
    if known.velocity is not None:
        moves = np.array([[best[1], -best[0]]]) * known.velocity
    return _with_slowness(start, best, known), moves


def _with_slowness(model: WaveModel, slowness: FloatArray, known: StatedWave) -> WaveModel:
    """The model with another slowness, and as far as it can the same coherency."""
    size = np.hypot(*slowness) if known.azimuth is None else slowness @ model.heading
    velocity = known.velocity or 1 / max(float(size), 1 / FASTEST)
    azimuth = math.degrees(math.atan2(*slowness)) % 360 if known.azimuth is None else model.azimuth
    loss = model.coherency_loss
    if known.coherency_loss is None and known.velocity is None:
        loss *= velocity / model.velocity
    return replace(model, velocity=velocity, azimuth=azimuth, coherency_loss=loss)


class _Bands:
    """The records' Fourier coefficients in bands, over the stretch that they share."""

    def __init__(
        self, values: FloatArray, time_step: float, xy: FloatArray, rough: WaveModel, ramp: int
    ) -> None:
        # Lining the records up first lets one taper cut the same part of the wave from each.
        xy = xy - xy.mean(axis=0)
        shifts = np.rint(xy @ rough.slowness / time_step).astype(np.intp)
        rows = np.arange(len(values))[:, None] + shifts - shifts.min()
        lined = np.take_along_axis(values, rows.clip(max=len(values) - 1), axis=0)
        lined[rows >= len(values)] = np.nan
        used = _sharing(lined)
        lined = lined[:, used]
        lined = np.nan_to_num(lined) * _taper(np.isfinite(lined.sum(axis=1)), ramp)[:, None]
        if lined.any(axis=1).sum() < MIN_SAMPLES // 2:
            raise InputError(
                "No two records share a long enough stretch of the wave to show how it travels. "
                "State --velocity, --azimuth and --coherency-loss."
            )
        self._xy, self._shifts = xy[used], shifts[used] * time_step
        self._offsets = self._xy[:, None] - self._xy

        spectra = fft.rfft(lined, axis=0)[1:]
        power = (np.abs(spectra) ** 2).sum(axis=1)
        top = max(8, int(np.searchsorted(np.cumsum(power), 0.99 * power.sum())))
        width = max(8, top // _BANDS)
        bins = np.arange(top // width * width).reshape(-1, width)
        self._spectra, self._hertz = spectra[bins], (bins + 1) / (len(lined) * time_step)
        totals = power[bins].sum(axis=1)
        self._centres = (power[bins] * self._hertz).sum(axis=1) / totals
        # A short burst in a long record leaves fewer independent coefficients than there are.
        energy = ndimage.uniform_filter1d((lined**2).sum(axis=1), 8 * ramp)
        active = energy.mean() ** 2 / (energy**2).mean()
        # Weak bands hold mostly noise, and matter little to the estimates.
        self._weights = 2 * width * active * np.sqrt(totals / totals.max())
        self.spacing = float(np.median(pdist(xy)))
        self.wave_distance = float(self._centres @ totals / totals.sum() * self.spacing)
        self._cached: tuple[bytes, FloatArray] = (b"", totals)

    def deviance(self, model: WaveModel) -> float:
        """Σ weight (log |Γ| + m log tr(Γ⁻¹ M)), with M a band's delay-free cross-products."""
        if self._cached[0] != model.slowness.tobytes():
            delays = self._xy @ model.slowness - self._shifts
            lined = self._spectra * np.exp(2j * np.pi * self._hertz[..., None] * delays)
            products = (lined.conj().transpose(0, 2, 1) @ lined).real
            self._cached = model.slowness.tobytes(), products
        coherency = model.coherency(self._offsets, self._centres[:, None, None])
        coherency += FLOOR * np.eye(len(self._xy))
        misfit = (np.linalg.inv(coherency) * self._cached[1]).sum(axis=(1, 2))
        each = np.linalg.slogdet(coherency)[1] + len(self._xy) * np.log(misfit)
        return float(self._weights @ each)


def _sharing(lined: FloatArray) -> np.ndarray:
    """The stations to keep, so that their number times the motion they all saw is greatest."""
    missing = np.isnan(lined)
    energy = np.nansum(lined**2, axis=1) / np.maximum((~missing).sum(axis=1), 1)
    order = np.argsort(energy @ missing, kind="stable")
    shared = energy @ ~np.logical_or.accumulate(missing[:, order], axis=1)
    worth = shared * np.arange(len(order))
    # A third station that is off the line is all that tells the direction.
    least = 3 if len(order) > 2 and shared[2] > 0.1 * shared[1] else 2
    return np.sort(order[: least + int(worth[least - 1 :].argmax())])


def _refine(bands: _Bands, model: WaveModel, moves: FloatArray, known: StatedWave) -> WaveModel:
    radian = 1 / (2 * np.pi * bands.wave_distance)

    def steered(model: WaveModel) -> WaveModel:
        def moved(step: FloatArray) -> WaveModel:
            return _with_slowness(model, model.slowness + radian * step @ moves, known)

        return _minimise(bands, moved, np.zeros(len(moves)), 0.1) if len(moves) else model

    # Each term of the coherency: where to start, and its field's value for a free number.
    terms: dict[str, tuple[float, Callable[[float, float], float]]] = {
        "coherency_loss": (-2, lambda x, velocity: math.exp(x) * velocity / bands.wave_distance),
        "nugget": (-3, lambda x, _: 1 / (1 + math.exp(-x))),
        "exponent": (0, lambda x, _: 0.5 + 1.5 / (1 + 2 * math.exp(-x))),
        "correlation_length": (-2, lambda x, _: bands.spacing * math.exp(-x)),
    }

    def fitted(model: WaveModel, names: list[str]) -> WaveModel:
        def varied(numbers: FloatArray) -> WaveModel:
            pairs = zip(names, numbers.clip(-16, 8), strict=True)
            fields: dict = {name: terms[name][1](x, model.velocity) for name, x in pairs}
            return replace(model, **fields)

        return _minimise(bands, varied, np.array([terms[name][0] for name in names], float), 1.0)

    if known.coherency_loss is not None:
        # A stated loss may be far too small, and would then magnify the noise.
        return replace(steered(replace(model, nugget=0.05)), nugget=0.0)
    chosen = ["coherency_loss"] if model.velocity < math.inf else ["correlation_length"]
    model = fitted(steered(fitted(model, chosen)), chosen)
    while others := [n for n in terms if n not in chosen and model.velocity < math.inf]:
        trials = {name: fitted(model, [*chosen, name]) for name in others}
        best = min(trials, key=lambda name: bands.deviance(trials[name]))
        if bands.deviance(model) - bands.deviance(trials[best]) < _WORTH_A_PARAMETER:
            break
        model, chosen = trials[best], [*chosen, best]
    return steered(model)


def _minimise(
    bands: _Bands, model: Callable[[FloatArray], WaveModel], start: FloatArray, step: float
) -> WaveModel:
    simplex = start + step * np.eye(len(start) + 1, len(start), -1)
    options = {"initial_simplex": simplex, "fatol": 0.01, "xatol": 0.1 * step}
    best = optimize.minimize(
        lambda x: bands.deviance(model(x)), start, method="Nelder-Mead", options=options
    )
    return model(best.x)
