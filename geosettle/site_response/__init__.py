"""A soil column and its identification from a downhole array."""

from geosettle.site_response.equivalent_linear import Analysis, respond
from geosettle.site_response.identification import Identification, identify
from geosettle.site_response.motions import Event, Motion, Sensor
from geosettle.site_response.parameters import Prior
from geosettle.site_response.profile import CLAY, ROCK, SAND, Layer, Profile, Soil
from geosettle.site_response.sensitivity import tornado

__all__ = [
    "CLAY",
    "ROCK",
    "SAND",
    "Analysis",
    "Event",
    "Identification",
    "Layer",
    "Motion",
    "Prior",
    "Profile",
    "Sensor",
    "Soil",
    "identify",
    "respond",
    "tornado",
]
