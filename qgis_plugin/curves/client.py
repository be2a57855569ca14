"""The plugin's side of ``geosettle curves``: a child that stays alive from click to click."""

import json
from pathlib import Path
from typing import Any, Optional

from qgis.PyQt.QtCore import QObject, QProcess, QProcessEnvironment, pyqtSignal

from ..core import child, location


class CurveClient(QObject):
    """Asks for curves without ever waiting. `site` is the child's first line, once it has come."""

    ready = pyqtSignal()
    answered = pyqtSignal(dict)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.site: Optional[dict[str, Any]] = None
        self._process: Any = None

    @property
    def running(self) -> bool:
        return self._process is not None

    def start(self, folder: Path) -> None:
        """Load the fit in a folder."""
        self.stop()
        try:
            program, *arguments = location.command(location.chosen())
        except child.CoreError as error:
            self.failed.emit(str(error))
            return
        environment = QProcessEnvironment()
        for name, value in child.environment().items():
            environment.insert(name, value)
        self._process = process = QProcess(self)
        process.setProcessEnvironment(environment)
        process.readyReadStandardOutput.connect(self._read)
        process.finished.connect(self._ended)
        process.errorOccurred.connect(self._ended)
        process.start(program, [*arguments, "curves", str(folder)])

    def ask(self, request: dict[str, Any]) -> None:
        """Send a request, whose answer comes as a signal."""
        self._process.write(json.dumps(request).encode() + b"\n")

    def stop(self) -> None:
        """End the child."""
        process, self._process, self.site = self._process, None, None
        if process is not None:
            process.blockSignals(True)
            process.kill()
            process.waitForFinished(500)
            process.deleteLater()

    def _read(self) -> None:
        while self._process is not None and self._process.canReadLine():
            line = bytes(self._process.readLine())
            if not line.startswith(b"{"):
                continue
            message = json.loads(line)
            if message["event"] == "ready":
                self.site = message
                self.ready.emit()
            elif message["event"] == "curve":
                self.answered.emit(message)
            else:
                self.failed.emit(message["message"])

    def _ended(self, *status: Any) -> None:
        if self._process is not None:
            said = bytes(self._process.readAllStandardError()).decode(errors="replace")
            self.stop()
            _, plain, message = ("\n" + said.strip()).rpartition("\nError: ")
            self.failed.emit(message if plain else f"geosettle stopped. {location.SET_UP}")
