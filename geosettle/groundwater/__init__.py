"""Permeability from pumping tests, after Okuno, Suzuki and Honjo (1997)."""

from geosettle.groundwater.aquifer import Aquifer
from geosettle.groundwater.assumptions import Assumptions
from geosettle.groundwater.identification import AquiferMaps, Identification, identify

__all__ = ["Aquifer", "AquiferMaps", "Assumptions", "Identification", "identify"]
