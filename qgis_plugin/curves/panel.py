"""The dock: which result, which date, and the curve at the last click."""

from typing import Any, Callable, Optional

from qgis.core import QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from ..results import steps
from ..results.folders import Result, loaded_results, read_result
from .axes import Calendar
from .client import CurveClient
from .picker import Picker
from .plot import CurvePlot

_NO_FORECAST = "Curves need a forecast. Choose one above, or run Forecast settlement."
_INVITATION = "Press Curve, then click a plate or any other place on the map."


class Panel(QgsDockWidget):
    """Follows the results that are in the project."""

    def __init__(self, iface: Any) -> None:
        super().__init__("geosettle", iface.mainWindow())
        self.setObjectName("geosettle")
        self._canvas, self._project = iface.mapCanvas(), QgsProject.instance()
        self._result: Optional[Result] = None
        self._results: list[Result] = []
        self._steps: list[str] = []
        self._click: Any = None
        self.client, self.picker = CurveClient(self), Picker(self._canvas)
        self.chooser, self.slider = QComboBox(), QSlider(Qt.Orientation.Horizontal)
        self.pick_button, self._report = QPushButton("Curve"), QPushButton("Report")
        self._folder, self._copy = QPushButton("Folder"), QPushButton("Copy curve")
        self.step_label, self.caption, self.plot = QLabel(), QLabel(), CurvePlot()
        self._refresh_soon = QTimer(self)
        self._arrange()
        self._connect()
        self.refresh()

    def _arrange(self) -> None:
        self.pick_button.setCheckable(True)
        self.pick_button.setToolTip("Click the map to see settlement against time there")
        self._copy.setToolTip("Copy the curve's values, to paste into a spreadsheet")
        self.chooser.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.slider.setPageStep(1)
        self.slider.setTickPosition(QSlider.TickPosition.TicksBelow)
        self.caption.setWordWrap(True)
        for label in (self.caption, self.step_label):
            # A plate's name is never markup.
            label.setTextFormat(Qt.TextFormat.PlainText)
        body = QWidget()
        layout = QVBoxLayout(body)
        buttons = (self.pick_button, self._copy, self._report, self._folder)
        for widgets in ((self.chooser,), (self.slider, self.step_label), buttons):
            row = QHBoxLayout()
            for widget in widgets:
                row.addWidget(widget)
            layout.addLayout(row)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.caption)
        self.setWidget(body)

    def _connect(self) -> None:
        self._refresh_soon.setSingleShot(True)
        self._refresh_soon.timeout.connect(self.refresh)
        self._project.layersAdded.connect(self._layers_changed)
        self._project.layersRemoved.connect(self._layers_changed)
        self.chooser.activated.connect(lambda row: self._choose(self._results[row]))
        self.slider.valueChanged.connect(self._step)
        self.pick_button.clicked.connect(self.set_picking)
        self.picker.setButton(self.pick_button)
        self.picker.canvasClicked.connect(self._clicked)
        self.client.ready.connect(self._ask)
        self.client.answered.connect(self._show_curve)
        self.client.failed.connect(self._say)
        self.closed.connect(self._rest)
        self._report.clicked.connect(lambda: self._open(Result.page))
        self._folder.clicked.connect(lambda: self._open(lambda result: str(result.folder)))
        self._copy.clicked.connect(lambda: QApplication.clipboard().setText(self.plot.as_text()))

    def refresh(self, wanted: Optional[Result] = None) -> None:
        """List the project's results, and turn to the `wanted` one or stay with the present."""
        self._results = loaded_results(self._project)
        folders = [result.folder for result in self._results]
        wanted = wanted or self._result
        row = folders.index(wanted.folder) if wanted and wanted.folder in folders else 0
        self.chooser.clear()
        for result in self._results:
            # The group's name tells two temporary results apart.
            layer = result.layers(self._project)[0][1]
            group = self._project.layerTreeRoot().findLayer(layer.id())
            self.chooser.addItem((group and group.parent().name()) or result.title)
        self.chooser.setCurrentIndex(row)
        self._choose(self._results[row] if self._results else None)

    def turn_to_forecast(self) -> None:
        """Stay with the present result if it has curves, or take the first that has."""
        self.refresh()
        if not self.pick_button.isEnabled():
            self.refresh(next((one for one in self._results if one.kind == "forecast"), None))

    def set_picking(self, on: bool) -> None:
        """Take up the map tool, and start the core so that the first click need not wait."""
        if not on:
            self._canvas.unsetMapTool(self.picker)
        elif self._result is not None and self._result.kind == "forecast":
            self._canvas.setMapTool(self.picker)
            if not self.client.running:
                self.client.start(self._result.folder)

    def shut_down(self) -> None:
        """Let go of the project, the map and the child."""
        self._project.layersAdded.disconnect(self._layers_changed)
        self._project.layersRemoved.disconnect(self._layers_changed)
        self._refresh_soon.stop()
        self._rest()

    def _layers_changed(self, layers: Any) -> None:
        self._refresh_soon.start(0)

    def _open(self, path_of: Callable[[Result], Optional[str]]) -> None:
        if self._result is not None and (path := path_of(self._result)):
            QDesktopServices.openUrl(QUrl.fromLocalFile(path))

    def _rest(self) -> None:
        self.set_picking(False)
        self._forget()

    def _forget(self) -> None:
        self.client.stop()
        self.picker.unmark()
        self._click = None
        self._say(_INVITATION if self.pick_button.isEnabled() else _NO_FORECAST)

    def _choose(self, result: Optional[Result]) -> None:
        changed, self._result = result != self._result or result is None, result
        files = result.summary["files"] if result else ()
        self.pick_button.setEnabled(result is not None and result.kind == "forecast")
        self._report.setEnabled(any(name.endswith((".html", ".png")) for name in files))
        self._folder.setEnabled(result is not None)
        self._steps = steps.steps(result, self._project) if result else []
        self.slider.blockSignals(True)
        self.slider.setRange(0, max(len(self._steps) - 1, 0))
        self.slider.setValue(steps.current_step(result, self._project) if result else 0)
        self.slider.blockSignals(False)
        self.slider.setEnabled(len(self._steps) > 1)
        if changed:
            self._forget()
        if not self.pick_button.isEnabled():
            self.set_picking(False)
        self._show_step()

    def _step(self, step: int) -> None:
        if self._result is not None:
            steps.show_step(self._result, self._project, step)
            self._show_step()

    def _show_step(self) -> None:
        self.step_label.setText(
            steps.describe(self._steps[self.slider.value()]) if self._steps else ""
        )
        if self.plot.curve is not None:
            self._show_curve(self.plot.curve)

    def _clicked(self, point: Any, button: Any = None) -> None:
        if self._result is None:
            return
        # The folder may have been written again from outside QGIS.
        if read_result(self._result.folder) != self._result:
            self.refresh()
        self._click = QgsPointXY(point)
        if self.client.site is None:
            self._say("Loading the fit…")
            self.set_picking(True)
        self._ask()

    def _ask(self) -> None:
        if self._click is not None and self.client.site is not None:
            try:
                self.client.ask(self.picker.request(self._click, self.client.site))
            except QgsCsException:
                self._say("That place is outside the site's CRS.")

    def _say(self, message: str) -> None:
        self.plot.draw(None, {})
        self._copy.setEnabled(False)
        self.caption.setText(message)

    def _show_curve(self, curve: dict[str, Any]) -> None:
        site = self.client.site
        if site is None:
            return
        time = self._steps[self.slider.value()] if self._steps else "final"
        day = Calendar(site["start"]).day(time)
        text = "Here" if curve["point"] is None else f"Plate {curve['point']}"
        for place, one in enumerate(curve["days"]):
            if day is not None and abs(one - day) < 1e-4:
                mean, lower, upper = (_figure(curve[n][place]) for n in ("mean", "lower", "upper"))
                unit = f" {site['unit']}" if site["unit"] else ""
                text += f", {steps.describe(time)}: {mean}{unit} (90%: {lower} to {upper})"
                break
        self.plot.draw(curve, site, day)
        self._copy.setEnabled(True)
        self.caption.setText(" ".join([f"{text}.", *curve["notes"]]))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
