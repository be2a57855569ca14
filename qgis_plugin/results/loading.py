"""Putting a result's layers into a project: styled, in order, in one group."""

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from .catalogue import ITEMS, Item
from .folders import ITEM_PROPERTY, Result, drop_local_crs
from .steps import show_layer_step


class _Announcer(QObject):
    loaded = pyqtSignal(object)
    """Gives the `Result`, once for each layer that is added or refreshed."""


ANNOUNCER = _Announcer()
# QGIS does not keep the Python side of a post-processor alive.
_placers: list["_Placer"] = []


def load(result: Result, project: Any) -> None:
    """Add those of a result's layers that the project lacks."""
    for item, layer in _missing(result, project):
        project.addMapLayer(layer, False)
        _place(result, item, layer, project)


def load_on_completion(result: Result, context: Any) -> None:
    """Leave the missing layers with Processing, which adds them if its caller wants them."""
    project = context.project()
    for item, layer in _missing(result, project):
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(layer.name(), project, item.output)
        details.forceName = True
        _placers.append(_Placer(result, item))
        details.setPostProcessor(_placers[-1])
        context.addLayerToLoadOnCompletion(layer.id(), details)


def dress(result: Result, item: Item, layer: Any) -> None:
    """Give a layer its style, and show its first step."""
    if item.raster:
        layer.loadNamedStyle(str((result.folder / item.file).with_suffix(".qml")))
    drop_local_crs(layer)
    layer.setCustomProperty(ITEM_PROPERTY, item.output)
    show_layer_step(result, item, layer, 0)
    if item.style is not None:
        item.style(layer)


class _Placer(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, result: Result, item: Item) -> None:
        super().__init__()
        self._result, self._item = result, item

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _place(self._result, self._item, layer, context.project())


def _missing(result: Result, project: Any) -> list[tuple[Item, Any]]:
    present, missing = {item for item, _ in result.layers(project)}, []
    for item in result.items():
        if item not in present:
            kind, provider = (QgsRasterLayer, "gdal") if item.raster else (QgsVectorLayer, "ogr")
            options = kind.LayerOptions()
            # A local site grid is no reason to ask for a CRS once a layer.
            options.skipCrsValidation = True
            layer = kind(result.source(item), item.title, provider, options)
            if layer.isValid() and (not item.subset or layer.featureCount()):
                if not item.raster:
                    # With summary.json, these files are the stored fit.
                    layer.setReadOnly(True)
                dress(result, item, layer)
                missing.append((item, layer))
    return missing


def _place(result: Result, item: Item, layer: Any, project: Any) -> None:
    root, order = project.layerTreeRoot(), ITEMS[result.kind]
    nodes = {
        other: node
        for other, sibling in result.layers(project)
        if sibling is not layer and (node := root.findLayer(sibling.id())) is not None
    }
    group = next((node.parent() for node in nodes.values() if node.parent() is not root), None)
    if group is None:
        group = root.insertGroup(0, _unused(result.title, root))
    above = [node for other, node in nodes.items() if order.index(other) < order.index(item)]
    children = group.children()
    place = max((children.index(node) + 1 for node in above if node in children), default=0)
    stray, node = root.findLayer(layer.id()), group.insertLayer(place, layer)
    if stray is not None:
        stray.parent().removeChildNode(stray)
    shown = result.shows(item)
    node.setItemVisibilityChecked(shown)
    node.setExpanded(shown)
    # The legend ignores an order to open a group that believes itself open.
    group.setExpanded(False)
    group.setExpanded(True)
    ANNOUNCER.loaded.emit(result)


def _unused(title: str, root: Any) -> str:
    name, number = title, 1
    while root.findGroup(name) is not None:
        number += 1
        name = f"{title} ({number})"
    return name
