"""Unconditional motions, for as long as they are wanted, in constant memory."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.covariance import SAME_PLACE
from geosettle.geostat.random_fields import Seed
from geosettle.records import MAX_VALUES, Records, check_time_step
from geosettle.shaking.layout import locate, names_of
from geosettle.shaking.wave.model import SampledWave, WaveModel

MAX_PLACES = 700

_KEPT_VALUES = 2**25
_BLOCK_VALUES = 2**20


def synthesise(
    model: WaveModel, points: gpd.GeoDataFrame, *, duration: float, time_step: float, seed: Seed = 0
) -> Records:
    """Stationary Gaussian motions at `points` that have the model's cross-spectrum.

    At each frequency the cross-spectral matrix is factored as H Hᴴ, and H filters white noise.
    """
    check_time_step(time_step)
    xy = locate(points, "points")[1]
    if not 1 <= duration / time_step <= MAX_VALUES / len(xy):
        raise InputError(f"The duration must make from 1 to {MAX_VALUES // len(xy):,} samples.")
    values = np.empty((round(duration / time_step), len(xy)))
    source = motions(model.sampled(xy, time_step), 1, seed)
    for row, sample in zip(values, source, strict=False):
        row[:] = sample[:, 0]
    return Records(names_of(points, "points"), time_step, values)


def motions(wave: SampledWave, count: int, seed: Seed) -> Iterator[FloatArray]:
    """Endless samples (places, count) of independent realisations."""
    if len(wave) > MAX_PLACES:
        raise InputError(
            f"Realisations can be drawn at {MAX_PLACES} points at once, stations included, and "
            f"there are {len(wave):,}. Use fewer targets, or ask for no time histories."
        )
    size = wave.transform_size()
    if size * len(wave) * count > MAX_VALUES // 2:
        most = MAX_VALUES // 2 // (size * len(wave))
        raise InputError(f"At most {most:,} realisations can be drawn at these points at once.")
    first = (cdist(wave.xy, wave.xy) < SAME_PLACE).argmax(axis=1)
    distinct, copies = np.unique(first, return_inverse=True)
    blocks = _blocks(wave[distinct], size, count, seed)
    return (sample for block in blocks for sample in block[:, copies])


def _blocks(wave: SampledWave, size: int, count: int, seed: Seed) -> Iterator[FloatArray]:
    """Overlap-save filtering: each block shares half of its noise with the one before."""
    frequencies, random = fft.rfftfreq(size, wave.time_step), np.random.default_rng(seed)
    power = wave.power(frequencies)
    arrivals = wave.arrivals - (wave.arrivals.max() + wave.arrivals.min()) / 2
    shaping = np.sqrt(power)[:, None] * np.exp(-2j * np.pi * frequencies[:, None] * arrivals)
    offsets, pairs = wave.xy[:, None] - wave.xy, len(wave) ** 2
    width = max(1, _BLOCK_VALUES // pairs)
    bands = [slice(low, low + width) for low in range(0, len(frequencies), width)]

    def root(band: slice) -> np.ndarray:
        # The delays factor out of the cross-spectrum, and leave a real matrix.
        coherency = wave.coherency(offsets, frequencies[band, None, None])
        return np.linalg.cholesky(coherency + 1e-10 * np.eye(len(wave)))

    kept = [root(band) for band in bands] if pairs * len(power) < _KEPT_VALUES else None
    noise = random.standard_normal((size, len(wave), count))
    while True:
        spectra = np.ascontiguousarray(fft.rfft(noise, axis=0))
        parts = spectra.view(np.float64)
        for band, factor in zip(bands, kept or map(root, bands), strict=True):
            parts[band] = factor @ parts[band]
        spectra *= shaping[:, :, None]
        yield fft.irfft(spectra, size, axis=0)[size // 4 : -size // 4]
        noise[: size // 2] = noise[size // 2 :]
        random.standard_normal(out=noise[size // 2 :])
