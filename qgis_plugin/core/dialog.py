"""The set-up dialog: one button that installs the core, or the path of one that exists."""

import os
import shutil
from pathlib import Path
from typing import Any, Callable, Optional
from urllib.parse import quote

from qgis.core import QgsApplication, QgsNetworkAccessManager
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import Qt, QThread, pyqtSignal
from qgis.PyQt.QtNetwork import QNetworkProxy
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
)

from . import location
from .child import Cancelled, CoreError
from .installer import Installer


class _Job(QThread):
    """Finds or installs a core, and checks it, away from the window's thread."""

    said = pyqtSignal(str)

    def __init__(self, find: Callable[["_Job"], str]) -> None:
        super().__init__()
        self._find = find
        self.path, self.message = "", "Set-up failed. The Python log has the cause."

    def run(self) -> None:
        try:
            path = self._find(self)
            version = location.check(path, self.isInterruptionRequested, again=True)
            self.path, self.message = path, f"geosettle {version} is ready."
        except Cancelled:
            self.message = "Cancelled. Nothing was changed."
        except (CoreError, OSError) as error:
            self.message = str(error).replace(location.SET_UP, "Press Install, or give its path.")


class SetupDialog(QDialog):
    """Installs nothing until its button is pressed."""

    ready = pyqtSignal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.setWindowTitle("Set up geosettle")
        self._job: Optional[_Job] = None
        self.status = _label("geosettle is not set up yet.")
        self.status.setStyleSheet("font-weight: bold")
        self.install_button, self.use_button = QPushButton("Install"), QPushButton("Use this")
        self.install_button.setDefault(True)
        self.install_button.clicked.connect(self._install)
        self.use_button.clicked.connect(self._use)
        self.path = QgsFileWidget()
        self.path.setDialogTitle("The geosettle program, or the Python that has it")
        self.log, self._busy = QPlainTextEdit(), QProgressBar()
        self.log.setReadOnly(True)
        self._busy.setRange(0, 0)
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.clicked.connect(self.cancel)
        close = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        close.rejected.connect(self.reject)
        about = _label(
            "geosettle runs outside QGIS, in a folder of your QGIS profile. Installing "
            "needs the internet, a few minutes and 1 GB of disk. QGIS's own Python is not touched."
        )
        layout = QVBoxLayout(self)
        layout.addWidget(self.status)
        layout.addWidget(_box("Install for this profile", about, self.install_button))
        layout.addWidget(_box("Or use an existing installation", self.path, self.use_button))
        layout.addWidget(self.log, 1)
        row = QHBoxLayout()
        for widget in (self._busy, self.cancel_button, close):
            row.addWidget(widget)
        layout.addLayout(row)
        self.resize(560, 360)
        self._show_busy(False)

    @property
    def busy(self) -> bool:
        """Whether an installation or a check is under way."""
        return self._job is not None

    def present(self) -> None:
        """Show the dialog, and check the core that is in use."""
        self.show()
        self.raise_()
        path = location.chosen()
        if not self.busy:
            self.path.setFilePath(path or shutil.which("geosettle") or "")
            if path:
                self._start("Checking…", lambda job: path)

    def cancel(self) -> None:
        """Stop the work that is under way."""
        if self._job is not None:
            self._job.requestInterruption()

    def shut_down(self) -> None:
        """Stop the work, and wait for it, before the plugin is unloaded."""
        self.cancel()
        if self._job is not None:
            self._job.wait()

    def _install(self) -> None:
        home, variables = Path(QgsApplication.qgisSettingsDirPath()) / "geosettle", _proxy()
        self._start(
            "Installing. You can go on working in QGIS.",
            lambda job: Installer(
                home, job.said.emit, job.isInterruptionRequested, variables
            ).install(),
        )

    def _use(self) -> None:
        path = self.path.filePath().strip().strip('"')
        self._start("Checking…", lambda job: path)

    def _start(self, status: str, find: Callable[[_Job], str]) -> None:
        self.status.setText(status)
        self.log.clear()
        self._job = _Job(find)
        self._job.said.connect(self.log.appendPlainText)
        self._job.finished.connect(self._finish)
        self._show_busy(True)
        self._job.start()

    def _finish(self) -> None:
        job, self._job = self._job, None
        if job is not None:
            job.wait()
            self.status.setText(job.message)
            self._show_busy(False)
            if job.path:
                location.choose(job.path)
                self.ready.emit()

    def _show_busy(self, busy: bool) -> None:
        for widget in (self.install_button, self.use_button, self.path):
            widget.setEnabled(not busy)
        for widget in (self._busy, self.cancel_button):
            widget.setVisible(busy)


def _proxy() -> dict[str, str]:
    """QGIS's own proxy as variables for pip and uv, unless the environment already names one."""
    proxy = QgsNetworkAccessManager.instance().fallbackProxy()
    web = (QNetworkProxy.ProxyType.HttpProxy, QNetworkProxy.ProxyType.HttpCachingProxy)
    if proxy.type() not in web or "HTTPS_PROXY" in map(str.upper, os.environ):
        return {}
    login = ":".join(quote(part, safe="") for part in (proxy.user(), proxy.password()))
    address = f"http://{login + '@' if proxy.user() else ''}{proxy.hostName()}:{proxy.port()}"
    return {"HTTP_PROXY": address, "HTTPS_PROXY": address}


def _label(text: str) -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


def _box(title: str, wide: Any, button: QPushButton) -> QGroupBox:
    box = QGroupBox(title)
    row = QHBoxLayout(box)
    row.addWidget(wide, 1)
    row.addWidget(button)
    return box
