"""Running again onto a result that is loaded.

Windows will not replace a file that QGIS has open, and elsewhere QGIS would go on drawing the old
one. So its layers let go of their files for the length of the run. They stay in the project, so
that layouts and map themes keep them.
"""

import concurrent.futures
import contextlib
from pathlib import Path
from typing import Any, Callable, Iterator

from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QCoreApplication, QEvent

from .. import main_thread
from ..core.child import Cancelled
from .folders import Result, file_of, read_result, set_source
from .loading import ANNOUNCER, dress

_ABSENT = ".updating"


@contextlib.contextmanager
def released(project: Any, folder: Path, cancelled: Callable[[], bool]) -> Iterator[None]:
    """Close the files of the result in `folder`, and open them again however the run ends."""
    earlier = read_result(folder)
    if project is None or earlier is None or not _using(project, earlier):
        yield
        return
    sources: dict[str, str] = {}
    try:
        _wait(main_thread.submit(lambda: _release(project, earlier, sources)), cancelled)
        yield
    finally:
        restored = main_thread.submit(lambda: _restore(project, earlier, sources))
    with contextlib.suppress(Cancelled):
        _wait(restored, cancelled)


def _wait(future: "concurrent.futures.Future[Any]", cancelled: Callable[[], bool]) -> None:
    while not concurrent.futures.wait([future], 0.05).done:
        if cancelled():
            raise Cancelled
    future.result()


def _using(project: Any, result: Result) -> list[Any]:
    files = {result.folder / name for name in result.summary["files"]}
    return [layer for layer in project.mapLayers().values() if file_of(layer) in files]


def _release(project: Any, result: Result, sources: dict[str, str]) -> None:
    layers = _using(project, result)
    for layer in layers:
        if layer.isEditable():
            raise QgsProcessingException(
                f"The layer “{layer.name()}” is being edited, and this run would replace it. Stop "
                "editing it, or choose another result folder."
            )
    for layer in layers:
        sources[layer.id()] = layer.source()
        set_source(layer, str(file_of(layer)) + _ABSENT)
    # QGIS's pool of connections closes its files only when deferred deletions are carried out.
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def _restore(project: Any, earlier: Result, sources: dict[str, str]) -> None:
    for identifier, source in sources.items():
        if (layer := project.mapLayer(identifier)) is not None:
            set_source(layer, source)
    result = read_result(earlier.folder)
    if result is not None and result.stamp != earlier.stamp:
        items = result.items()
        for item, layer in result.layers(project):
            if item in items:
                dress(result, item, layer)
            else:
                project.removeMapLayer(layer.id())
        ANNOUNCER.loaded.emit(result)
