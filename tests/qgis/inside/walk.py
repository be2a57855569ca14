"""The manual's walk, from the zip to an exported GeoTIFF. Each check goes on from the last."""

import csv
import math
import statistics
import sys
from pathlib import Path

import desktop
import qgis.utils
import small_site
from desktop import picture, plugin
from driving import GIVEN, SAMPLES, WORK, children, summary, top_group, wait
from osgeo import gdal
from qgis import processing
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProject,
)
from qgis.PyQt.QtCore import QPoint, QSize, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QToolBar
from qgis.utils import iface

PROJECT, CANVAS = QgsProject.instance(), iface.mapCanvas()
RESULTS = {}
with (SAMPLES / "reclamation" / "readings.csv").open() as file:
    PLATES = {r["point"]: (float(r["easting"]), float(r["northing"])) for r in csv.DictReader(file)}


def on_map(x, y):
    site = QgsCoordinateReferenceSystem("EPSG:32631")
    return QgsCoordinateTransform(site, PROJECT.crs(), PROJECT).transform(QgsPointXY(x, y))


def click(x, y, aside=0):
    """Click the map, and give the curve that is drawn and the place that was hit."""
    panel, pixel = plugin().panel, CANVAS.getCoordinateTransform().transform(on_map(x, y))
    before, pixel = panel.plot.curve, QPoint(round(pixel.x()) + aside, round(pixel.y()))
    QTest.mouseClick(CANVAS.viewport(), Qt.LeftButton, Qt.NoModifier, pixel)
    wait(lambda: panel.plot.curve not in (None, before) or not panel.client.running)
    assert panel.plot.curve, panel.caption.text()
    return panel.plot.curve


def check_the_zip_loads_without_a_core_and_takes_an_existing_one():
    window = iface.mainWindow()
    window.resize(1180, 680)
    window.findChild(QDockWidget, "Browser").hide()
    for bar in window.findChildren(QToolBar, options=Qt.FindDirectChildrenOnly):
        bar.setVisible(bar.objectName() in ("mFileToolBar", "mMapNavToolBar", "mPluginToolBar"))
    setup = desktop.install_from_zip()
    assert not children()
    picture(setup, "set-up")
    for path, outcome in ((WORK, "There is no geosettle"), (GIVEN["python"], "is ready.")):
        setup.path.setFilePath(str(path))
        setup.use_button.click()
        wait(lambda: not setup.busy)
        assert outcome in setup.status.text(), setup.status.text()
    setup.close()
    assert not [item for item in iface.messageBar().items() if item.title() == "geosettle"]


def check_the_sample_runs_from_its_dialog_and_equals_the_command_line():
    dialog = desktop.choose("Open the sample site")
    values = dialog.createProcessingParameters()
    guessed = [values[f"{role}_COLUMN"] for role in ("POINT", "TIME", "SETTLEMENT")]
    assert guessed == ["point", "date", "settlement_mm"], values
    dialog.resize(860, 660)
    picture(dialog, "forecast")
    RESULTS.update(desktop.run_dialog(dialog))
    dialog.close()
    desktop.assert_sample_equals_command_line(RESULTS)
    assert Path(RESULTS["REPORT"]).is_file()
    assert not {"geosettle", "rasterio"} & set(sys.modules)


def check_results_are_grouped_and_styled():
    layers = top_group()
    dated = ("Settlement", "Standard deviation", "Variance")
    assert list(layers) == ["Plates, 2026-12-01", "Blunders", *(f"{n}, 2026-12-01" for n in dated)]
    ticked = [PROJECT.layerTreeRoot().findLayer(layer).isVisible() for layer in layers.values()]
    assert ticked == [True, True, True, False, False]
    legend = layers["Settlement, 2026-12-01"].legendSymbologyItems()
    assert legend and all(label.endswith(" mm") for label, _ in legend)
    found = summary(RESULTS["OUTPUT"])
    assert layers["Blunders"].featureCount() == len(found["blunders"]) > 0
    wait(plugin().panel.isVisible, 5)
    assert any(found["warnings"][0][:30] in item.text() for item in iface.messageBar().items())


def check_dates_step_on_one_scale():
    renderer = top_group()["Settlement, 2026-12-01"].renderer()
    scale = renderer.classificationMin(), renderer.classificationMax()
    plugin().panel.slider.setValue(1)
    layers = top_group()
    assert renderer.band() == layers["Variance, 2028-01-01"].renderer().band() == 2
    assert scale == (renderer.classificationMin(), renderer.classificationMax())
    legend = iface.layerTreeView().layerTreeModel()
    node = PROJECT.layerTreeRoot().findLayer(layers["Settlement, 2028-01-01"])
    assert "2028-01-01" in legend.layerLegendNodes(node)[0].data(Qt.DisplayRole)
    bands = gdal.Open(RESULTS["MEAN"]).ReadAsArray()
    assert abs(scale[1] - bands.max()) < 0.01
    times = [plate["time"].date().year() for plate in layers["Plates, 2028-01-01"].getFeatures()]
    assert times == [2028] * len(PLATES)


def check_a_click_draws_the_curve_of_a_plate_or_a_place():
    desktop.choose("Curves and dates")
    iface.messageBar().clearWidgets()
    PROJECT.layerTreeRoot().children()[1].setExpanded(False)
    iface.mainWindow().findChild(QDockWidget, "ResultsViewer").hide()
    CANVAS.zoomToFullExtent()
    CANVAS.zoomByFactor(1.08)
    blunders = summary(RESULTS["OUTPUT"])["blunders"]
    name = blunders[1]["point"]
    curve = click(*PLATES[name], aside=3)
    assert curve["point"] == name
    assert sum(curve["readings"]["blunder"]) == sum(one["point"] == name for one in blunders)
    (plate,) = top_group()["Plates, 2028-01-01"].getFeatures(f"point = '{name}'")
    expected = "2028-01-01: {:,.0f} mm (90%: {:,.0f} to {:,.0f})"
    caption = plugin().panel.caption.text()
    assert expected.format(plate["mean"], plate["lower"], plate["upper"]) in caption, caption
    picture(iface.mainWindow(), "results")
    process = children()
    curve = click(560001, 5760001)
    assert curve["point"] is None and not curve["readings"]["days"]
    assert children() == process and len(process) == 1


def check_the_map_lines_up_with_its_plates_in_another_crs():
    # In this projection the site is turned by about 45 degrees.
    PROJECT.setCrs(QgsCoordinateReferenceSystem("EPSG:3413"))
    layers = top_group()
    mean, plates = layers["Settlement, 2028-01-01"], layers["Plates, 2028-01-01"]
    settings = QgsMapSettings()
    settings.setDestinationCrs(PROJECT.crs())
    settings.setOutputSize(QSize(1200, 1200))
    settings.setExtent(settings.layerExtentToOutputExtent(mean, mean.extent()))
    images = []
    for shown in ([mean], [plates, mean]):
        settings.setLayers(shown)
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        images.append(job.renderedImage())

    def misfit(shift):
        """How far the colour drawn beside a plate typically is from that of its forecast."""
        gaps = []
        for plate in plates.getFeatures():
            x, y = PLATES[plate["point"]]
            pixel = settings.mapToPixel().transform(on_map(x + shift, y))
            drawn, marked = (i.pixelColor(int(pixel.x()), int(pixel.y())) for i in images)
            wanted = mean.renderer().shader().shade(plate["mean"])[1:4]
            assert shift or marked.name() == "#ffffff"
            gaps.append(math.dist(drawn.getRgb()[:3], wanted))
        return statistics.median(gaps)

    assert misfit(0) < 0.5 * misfit(20), (misfit(0), misfit(20))
    CANVAS.zoomToFullExtent()
    assert click(*PLATES["S001"])["point"] == "S001"


def check_a_date_exports_as_a_geotiff():
    path = str(WORK / "export.tif")
    layer = top_group()["Settlement, 2028-01-01"]
    processing.run("gdal:rearrange_bands", {"INPUT": layer, "BANDS": [2], "OUTPUT": path})
    assert (gdal.Open(path).ReadAsArray() == gdal.Open(RESULTS["MEAN"]).ReadAsArray()[1]).all()


def check_a_dialog_can_be_cancelled_and_run_again_onto_its_result():
    iface.setActiveLayer(small_site.long_layer())
    dialog, out = desktop.choose("Forecast settlement"), WORK / "結果 two"
    quick = {"AT": "2025-01-01", "MODEL": 1, "CELL": 5, "NO_REPORT": True, "OUTPUT": str(out)}
    dialog.setParameters(quick)
    desktop.run_dialog(dialog)
    mean, count = top_group()["Settlement, 2025-01-01"], PROJECT.count()
    dialog.setParameters({"CELL": 0.02})
    dialog.runButton().click()
    wait(lambda: children() and not mean.isValid())
    dialog.cancelButton().click()
    wait(dialog.runButton().isEnabled)
    assert not children() and mean.isValid()
    dialog.setParameters({"AT": "2026-01-01", "CELL": 4})
    desktop.run_dialog(dialog)
    dialog.close()
    assert (mean.name(), PROJECT.count()) == ("Settlement, 2026-01-01", count)
    assert mean.rasterUnitsPerPixelX() == 4
    dialog = desktop.choose("Update with a survey")
    assert dialog.createProcessingParameters()["FORECAST"] == str(out.resolve())
    dialog.close()


def check_a_saved_project_and_a_result_folder_open_again():
    path = str(WORK / "project.qgz")
    assert PROJECT.write(path)
    PROJECT.clear()
    chooser = plugin().panel.chooser
    wait(lambda: chooser.count() == 0, 5)
    plugin().open_result(WORK / "expected")
    assert "Settlement, 2026-12-01" in top_group()
    assert PROJECT.read(path)
    wait(lambda: chooser.count() == 2, 5)
    chooser.activated.emit(1)
    assert plugin().panel.step_label.text() == "2028-01-01"


def check_every_dialog_opens():
    provider = QgsApplication.processingRegistry().providerById("geosettle")
    for algorithm in provider.algorithms():
        dialog = desktop.choose(algorithm.displayName())
        assert dialog.algorithm().id() == algorithm.id()
        dialog.close()


def check_unloading_leaves_nothing_behind():
    desktop.choose("Curves and dates")
    wait(children, 5)
    assert qgis.utils.unloadPlugin(desktop.NAME)
    assert not children()
    assert QgsApplication.processingRegistry().providerById("geosettle") is None
    assert "geosettle" not in [action.text() for action in iface.pluginMenu().actions()]
    PROJECT.clear()
