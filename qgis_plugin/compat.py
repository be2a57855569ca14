"""The names that moved between QGIS 3.22 and 4. The newer name is used wherever it exists."""

from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
)
from qgis.PyQt import QtCore


def _moved(enum: str, member: str, owner: Any, old: str) -> Any:
    if hasattr(Qgis, enum):
        return getattr(getattr(Qgis, enum), member)
    old_enum, old_member = old.split(".")
    return getattr(getattr(owner, old_enum), old_member)


def _source(member: str) -> Any:
    return _moved("ProcessingSourceType", member, QgsProcessing, f"SourceType.Type{member}")


TABLE, POINTS = _source("Vector"), _source("VectorPoint")
LINES, POLYGONS, RASTER = _source("VectorLine"), _source("VectorPolygon"), _source("Raster")
ADVANCED = _moved(
    "ProcessingParameterFlag", "Advanced", QgsProcessingParameterDefinition, "Flag.FlagAdvanced"
)
FILES = _source("File")
FOLDER = _moved(
    "ProcessingFileParameterBehavior", "Folder", QgsProcessingParameterFile, "Behavior.Folder"
)
DOUBLE, INTEGER = (
    _moved("ProcessingNumberParameterType", name, QgsProcessingParameterNumber, f"Type.{name}")
    for name in ("Double", "Integer")
)
ANY_GEOMETRY_PASSES = _moved(
    "ProcessingFeatureSourceFlag",
    "SkipGeometryValidityChecks",
    QgsProcessingFeatureSource,
    "Flag.FlagSkipGeometryValidityChecks",
)
TEXT_FIELD = (
    QtCore.QMetaType.Type.QString if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant.Type.String
)


def band_of(renderer: Any) -> int:
    """The band that a single-band renderer draws."""
    return int(renderer.usesBands()[0])


def set_band(renderer: Any, band: int) -> None:
    """Make a single-band renderer draw another band, or leave any other renderer as it is."""
    for name in ("setInputBand", "setBand", "setGrayBand"):
        if hasattr(renderer, name):
            getattr(renderer, name)(band)
            return
