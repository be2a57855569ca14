"""Ground motion between instruments: its estimate, its variance and its realisations."""

from geosettle.records import Records
from geosettle.shaking.autoregression import Autoregression, CoefficientFilter
from geosettle.shaking.fitting import Motions, ShakingFit, fit
from geosettle.shaking.maps import ShakingMaps
from geosettle.shaking.model import WaveModel
from geosettle.shaking.spectrum import Spectrum
from geosettle.shaking.stream import Estimate, Stream
from geosettle.shaking.synthesis import synthesise
from geosettle.shaking.tracker import Tracker

__all__ = [
    "Autoregression",
    "CoefficientFilter",
    "Estimate",
    "Motions",
    "Records",
    "ShakingFit",
    "ShakingMaps",
    "Spectrum",
    "Stream",
    "Tracker",
    "WaveModel",
    "fit",
    "synthesise",
]
