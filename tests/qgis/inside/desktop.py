"""Steps that a user takes in the desktop."""

import time
from pathlib import Path

import pyplugin_installer
import qgis.utils
from driving import GIVEN, SAMPLES, WORK, assert_same_raster, command_line, wait
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtWidgets import QApplication, QPushButton
from qgis.utils import iface

NAME = "geosettle_qgis"


def plugin():
    return qgis.utils.plugins[NAME]


def install_from_zip():
    """Install the plugin, and open its set-up from the message that it shows."""
    pyplugin_installer.instance().installFromZipFile(GIVEN["zip"])
    assert qgis.utils.isPluginLoaded(NAME)
    assert not (WORK / "profiles" / "default" / "geosettle").exists()
    (offer,) = (item for item in iface.messageBar().items() if item.title() == "geosettle")
    (button,) = offer.findChildren(QPushButton)
    button.click()
    assert plugin().setup.isVisible()
    return plugin().setup


def choose(entry):
    """Choose an entry of the plugin's menu, and give the algorithm's dialog if one is open."""
    (action,) = (action for action in plugin().menu.actions() if action.text().startswith(entry))
    action.trigger()
    shown = (widget for widget in QApplication.topLevelWidgets() if widget.isVisible())
    return next((w for w in shown if isinstance(w, QgsProcessingAlgorithmDialogBase)), None)


def run_dialog(dialog):
    """Press Run, and give the results."""
    ended = []
    dialog.algorithmFinished.connect(lambda success, results: ended.append((success, results)))
    dialog.runButton().click()
    assert not ended and not dialog.runButton().isEnabled(), "the window waited for the run"
    wait(lambda: ended)
    assert ended[0][0], dialog.feedback and dialog.feedback.textLog()
    return ended[0][1]


def assert_sample_equals_command_line(results):
    site = SAMPLES / "reclamation"
    command_line(
        *("forecast", site / "readings.csv", "--crs=EPSG:32631", "--no-report"),
        *("--at=2026-12-01", "--at=2028-01-01", "--at=2030-01-01", "--out", WORK / "expected"),
        *("--loads", site / "loads.csv", "--boundary", site / "boundary.gpkg"),
        *("--covariate", site / "clay_thickness.tif"),
    )
    assert_same_raster(results["MEAN"], WORK / "expected" / "mean.tif")
    assert_same_raster(results["VARIANCE"], WORK / "expected" / "variance.tif")


def picture(widget, name):
    """Save a screenshot for the manual, if those are wanted."""
    if GIVEN.get("pictures"):
        settled = time.monotonic() + 1.5
        wait(lambda: time.monotonic() > settled and not iface.mapCanvas().isDrawing())
        import PIL.Image

        path = Path(GIVEN["pictures"]) / f"qgis-{name}.png"
        widget.grab().save(str(path))
        PIL.Image.open(path).convert("RGB").quantize(255, PIL.Image.Quantize.FASTOCTREE).save(
            path, optimize=True
        )
