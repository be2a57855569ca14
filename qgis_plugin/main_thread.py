"""Crossing between a Processing task and the thread that owns the window and the project."""

import threading
from concurrent.futures import Future
from typing import Any, Callable

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, pyqtSignal, pyqtSlot


class _Courier(QObject):
    posted = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._run, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot(object)
    def _run(self, job: Callable[[], None]) -> None:
        job()


_COURIER = _Courier()


def _is_current() -> bool:
    return threading.current_thread() is threading.main_thread()


def submit(function: Callable[[], Any]) -> "Future[Any]":
    """Call a function on the main thread: at once if this is it, and else when it is next idle."""
    future: Future[Any] = Future()

    def job() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    if _is_current():
        job()
    else:
        _COURIER.posted.emit(job)
    return future


def keep_window_alive() -> None:
    """Let the window repaint and Cancel be pressed, where QGIS runs a batch on the main thread."""
    if _is_current():
        QCoreApplication.processEvents()
