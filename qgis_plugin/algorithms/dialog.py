"""QGIS's own dialog for an algorithm, with its pickers filled in as the layer is chosen."""

from typing import Any

from qgis import processing
from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject
from qgis.utils import iface

from ..results.folders import ITEM_PROPERTY, loaded_results
from .guess import guess

_building: list[str] = []


def guessing_dialog(algorithm: Any) -> Any:
    """The dialog, or None to let QGIS make it."""
    # QGIS asks the algorithm for a dialog again while it makes its own.
    if _building or iface is None:
        return None
    _building.append(algorithm.id())
    try:
        dialog = processing.createAlgorithmDialog(algorithm)
    finally:
        _building.clear()
    if hasattr(dialog.mainWidget(), "wrappers"):
        _Guesser(dialog)
    return dialog


class _Guesser(QObject):
    """A child of the dialog. It keeps no reference to the pickers, which must die with it."""

    def __init__(self, dialog: Any) -> None:
        super().__init__(dialog)
        self._context, self._guessed_for = QgsProcessingContext(), ""
        self._context.setProject(QgsProject.instance())
        if "POINT_COLUMN" in self._pickers:
            self._pickers["INPUT"].widgetValueHasChanged.connect(self._layer_chosen)
            self._pickers["FILE"].widgetValueHasChanged.connect(self._file_chosen)
            if _holds_readings(iface.activeLayer()):
                self._set("INPUT", iface.activeLayer().id())
        forecasts = [r for r in loaded_results(QgsProject.instance()) if r.kind == "forecast"]
        if "FORECAST" in self._pickers and forecasts:
            self._set("FORECAST", str(forecasts[0].folder))

    @property
    def _pickers(self) -> dict[str, Any]:
        return self.parent().mainWidget().wrappers

    def _set(self, name: str, value: Any) -> None:
        self._pickers[name].setParameterValue(value, self._context)

    def _layer_chosen(self) -> None:
        value = self._pickers["INPUT"].parameterValue()
        source = value.source.staticValue() if hasattr(value, "source") else value
        layer = QgsProcessingUtils.mapLayerFromString(source or "", self._context, False)
        if isinstance(layer, QgsVectorLayer) and layer.id() != self._guessed_for:
            self._guessed_for = layer.id()
            self._set("FILE", "")
            for name, field in guess(layer.fields()).items():
                self._set(name, field)

    def _file_chosen(self) -> None:
        if self._pickers["FILE"].parameterValue():
            self._guessed_for = ""
            self._set("INPUT", None)


def _holds_readings(layer: Any) -> bool:
    if not isinstance(layer, QgsVectorLayer) or layer.customProperty(ITEM_PROPERTY):
        return False
    found = guess(layer.fields())
    return bool(found["SETTLEMENT_COLUMN"] or found["DATE_FIELDS"])
