import numpy as np
import pytest

from benchmarks.shaking_sample import earthquake, points
from geosettle import shaking


@pytest.fixture(scope="session")
def wave():
    spectrum = shaking.Spectrum.kanai_tajimi(0.5, highest=6)
    return shaking.WaveModel(spectrum, velocity=1200, azimuth=250, coherency_loss=0.4)


@pytest.fixture(scope="session")
def event(wave):
    """Five stations, four targets, their records at 50 Hz, and the targets' true motions."""
    layer = points(np.random.default_rng(3).uniform(0, 300, (9, 2)), list("ABCDEwxyz"))
    records = earthquake(wave, layer, duration=16, time_step=0.02)
    return layer[:5], layer[5:], records.select(list("ABCDE")), records.values[:, 5:]
