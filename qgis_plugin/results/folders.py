"""Reading a result folder, and finding its layers in a project."""

import html
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsProcessingUtils,
    QgsProviderRegistry,
)

from .catalogue import ITEMS, Item

ITEM_PROPERTY = "geosettle/item"
_FORMAT = 2


@dataclass(frozen=True)
class Result:
    """A result folder and its ``summary.json``. The `stamp` changes with each run."""

    folder: Path
    summary: dict[str, Any]
    stamp: int

    @property
    def kind(self) -> str:
        return str(self.summary["kind"])

    @property
    def title(self) -> str:
        """The kind, and the folder's name unless it is one that Processing made up."""
        kind = self.kind.replace("-", " ").capitalize()
        return kind if self.folder.name == "OUTPUT" else f"{kind}: {self.folder.name}"

    def items(self) -> list[Item]:
        """The layers that this result has."""
        files = self.summary["files"]
        packages = {item.file for item in ITEMS[self.kind] if item.layer and item.file in files}
        query = QgsProviderRegistry.instance().querySublayers
        layers = {(f, one.name()) for f in packages for one in query(str(self.folder / f))}
        return [
            item
            for item in ITEMS[self.kind]
            if ((item.file, item.layer) in layers if item.layer else item.file in files)
        ]

    @property
    def of_residual(self) -> bool:
        """Whether contours, plots and the like describe the settlement that is still to come."""
        return bool((self.summary.get("decisions") or {}).get("of") == "residual")

    def shows(self, item: Item) -> bool:
        """Whether a layer starts ticked. Maps hide each other, so only one does."""
        files = self.summary["files"]
        if not item.raster:
            # A raster survey's residuals are a sample of its cells, and would cover its map.
            return item.visible and not (item.layer == "residuals" and "z.tif" in files)
        maps = [one.file for one in ITEMS[self.kind] if one.raster and one.file in files]
        return item.file == (
            "residual.tif" if self.of_residual and "residual.tif" in maps else maps[0]
        )

    def source(self, item: Item) -> str:
        """What QGIS opens for an item."""
        source = str(self.folder / item.file) + f"|layername={item.layer}" * bool(item.layer)
        return source + f"|subset={item.subset}" * bool(item.subset)

    def page(self) -> Optional[str]:
        """The report, or for a result that has only pictures, a temporary page of them."""
        if "report.html" in self.summary["files"]:
            return str(self.folder / "report.html")
        pictures = [self.folder / name for name in self.summary["files"] if name.endswith(".png")]
        if not pictures:
            return None
        tags = (
            f'<p><img style="max-width: 100%" src="{html.escape(picture.as_uri())}"></p>'
            for picture in pictures
        )
        page = Path(QgsProcessingUtils.generateTempFilename("plots.html"))
        head = f'<!doctype html><meta charset="utf-8"><title>{html.escape(self.title)}</title>'
        page.write_text(head + "\n".join(tags), encoding="utf-8")
        return str(page)

    def layers(self, project: Any) -> list[tuple[Item, Any]]:
        """The layers that the plugin has loaded from this result, each with its item."""
        items = {item.output: item for item in ITEMS[self.kind]}
        return [
            (items[layer.customProperty(ITEM_PROPERTY)], layer)
            for layer in project.mapLayers().values()
            if layer.customProperty(ITEM_PROPERTY, "") in items
            and file_of(layer).parent == self.folder
        ]


def read_result(folder: Path) -> Optional[Result]:
    """The result in a folder, or None if it holds none that this plugin knows."""
    try:
        path = folder / "summary.json"
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        known = summary["format"] <= _FORMAT and summary["kind"] in ITEMS
        if known and isinstance(summary["files"], dict):
            return Result(folder.resolve(), summary, path.stat().st_mtime_ns)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None


def file_of(layer: Any) -> Path:
    """The file behind a layer. For a layer that has none, a path that matches nothing."""
    if layer.providerType() not in ("gdal", "ogr"):
        return Path()
    try:
        return Path(layer.source().partition("|")[0]).resolve()
    except (OSError, ValueError):
        return Path()


def set_source(layer: Any, source: str) -> None:
    """Point a layer at other data. It keeps its name, its style and its place."""
    options = QgsDataProvider.ProviderOptions()
    options.transformContext = layer.transformContext()
    layer.setDataSource(source, layer.name(), layer.providerType(), options)
    drop_local_crs(layer)
    layer.triggerRepaint()


def drop_local_crs(layer: Any) -> None:
    """Draw a local site grid as it is. With its CRS, QGIS would complain of every transform."""
    if layer.crs().description() == "Local site grid":
        layer.setCrs(QgsCoordinateReferenceSystem())


def loaded_results(project: Any) -> list[Result]:
    """The results that have layers in a project, from the top of the legend down."""
    layers = (node.layer() for node in project.layerTreeRoot().findLayers())
    own = (layer for layer in layers if layer is not None and layer.customProperty(ITEM_PROPERTY))
    results = map(read_result, dict.fromkeys(file_of(layer).parent for layer in own))
    return [result for result in results if result is not None]
