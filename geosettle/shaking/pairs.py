"""The coherency that each pair of stations shows, against which to judge a model."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft

from geosettle._types import FloatArray
from geosettle.records import Records


def measured_coherency(records: Records, arrivals: FloatArray) -> Iterator[tuple[FloatArray, ...]]:
    """Three bands of equal power, once the delays of the wave's `arrivals` are removed.

    Each is its frequencies, their shares of its power, and each pair's coherency within it.
    """
    values = records.values
    size = fft.next_fast_len(2 * len(values), real=True)
    hertz = fft.rfftfreq(size, records.time_step)
    spectra = fft.rfft(np.nan_to_num(values), size, axis=0)
    spectra *= np.exp(2j * np.pi * hertz[:, None] * arrivals)
    power = (np.abs(spectra) ** 2).sum(axis=1)
    edges = np.unique(np.searchsorted(np.cumsum(power) / power.sum(), [0.01, 0.34, 0.66, 0.99]))
    present = (~np.isnan(values)).astype(np.float64)
    for low, high in pairwise(edges):
        passed = np.zeros_like(spectra)
        passed[low:high] = spectra[low:high]
        lined = fft.irfft(passed, size, axis=0)
        passed *= np.exp(-2j * np.pi * hertz[:, None] * arrivals)
        # Each record's energy counts only while the other was recording.
        energy = (fft.irfft(passed, size, axis=0)[: len(values)] ** 2).T @ present
        scale = np.sqrt(energy * energy.T)
        coherency = lined.T @ lined / np.where(scale > 0.05 * np.diag(scale), scale, np.nan)
        shares = power[low:high] / power[low:high].sum()
        yield hertz[low:high], shares, coherency[np.triu_indices(len(arrivals), 1)]
