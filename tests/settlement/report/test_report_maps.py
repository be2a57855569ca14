import base64
import io
import re

import numpy as np
import pytest
import rasterio
from affine import Affine
from PIL import Image
from pyproj import CRS

from geosettle.geostat.frame import Frame
from geosettle.geostat.grid import Grid
from geosettle.io.rasters import RasterLayer, write_raster
from geosettle.io.styles import RAMPS
from geosettle.report.colours import Scale
from geosettle.report.plan import MOST_MARKS, Plan, View
from geosettle.report.rasters import Raster

UTM = CRS.from_epsg(32631)
FRAME = Frame(UTM, UTM)


def decode(address):
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.split(",")[1]))).convert("RGBA"))


def dots(figure, style):
    (path,) = figure.find("path", style)
    return np.array(re.findall(r"M(\S+) ([-\d.]+)h0", path.attributes["d"]), dtype=float)


def legend(figure):
    """The colours of the classes, and the values at the two ends."""
    boxes = figure.find("rect")
    left, top = (float(boxes[0].attributes[name]) for name in "xy")
    width = float(boxes[1].attributes["x"]) - left
    labels = [t for t in figure.find("text", "middle") if t.text != "N"]
    labels = [t for t in labels if abs(float(t.attributes["y"]) - top - 24) < 0.2]
    along = [(float(label.attributes["x"]) - left) / width for label in labels]
    line = np.polyfit(along, [float(label.text.replace(",", "")) for label in labels], 1)
    return [box.attributes["fill"] for box in boxes], np.polyval(line, np.arange(len(boxes) + 1))


def test_a_colour_read_off_the_map_gives_the_raster_s_value(forecast):
    figure = forecast.page.section("maps").figures["Settlement (2025-06-01)"]
    (image,), (colours, edges) = figure.find("image"), legend(figure)
    pixels = decode(image.attributes["href"])
    plates = forecast.table.drop_duplicates("point").sort_values("point")[["x", "y"]].to_numpy()
    with rasterio.open(forecast.folder / "mean.tif") as file:
        values = np.array(list(file.sample(plates)))[:, 1]
    zoom = pixels.shape[1] / float(image.attributes["width"])
    for (across, down), value in zip(dots(figure, "plate") * zoom, values, strict=True):
        number = colours.index("#" + pixels[int(down), int(across), :3].tobytes().hex())
        assert edges[number] - 4 < value < edges[number + 1] + 4
    assert (colours[0], colours[-1]) == (RAMPS["amount"][0], RAMPS["amount"][-1])


def test_the_scale_bar_is_true_and_north_is_up(forecast):
    figure = forecast.page.section("maps").figures["Settlement (2025-06-01)"]
    bar = np.array(figure.find("path", "scale")[0].attributes["d"][1:].split(), dtype=float)
    (metres,) = [float(t.text[:-2]) for t in figure.find("text") if t.text.endswith(" m")]
    plates = forecast.table.drop_duplicates("point").sort_values("point")[["x", "y"]].to_numpy()
    drawn = dots(figure, "plate") * metres / (bar[4] - bar[2]) * [1, -1]
    assert drawn - drawn[0] == pytest.approx(plates - plates[0], abs=1)


def test_dates_share_one_colour_scale(forecast):
    figures = forecast.page.section("maps").figures
    early, late = (figures[f"Settlement ({day})"] for day in ("2024-04-01", "2025-06-01"))
    assert legend(early)[1] == pytest.approx(legend(late)[1])
    assert legend(figures["Variance (2024-04-01)"])[0][-1] == RAMPS["uncertainty"][-1]


@pytest.mark.parametrize(
    "transform",
    [
        Affine(2, 0, 500_000, 0, -2, 5_700_200),
        Affine(2, 0, 500_000, 0, 2, 5_700_000),
        Affine(1.6, 1.2, 500_000, 1.2, -1.6, 5_700_200),
    ],
    ids=["north-up", "south-up", "rotated"],
)
def test_any_grid_is_drawn_in_its_true_place(tmp_path, transform):
    def plane(xy):
        return (xy[..., 0] - 500_000) + 3 * (xy[..., 1] - 5_700_000)

    grid = Grid(UTM, transform, 120, 80)
    write_raster(
        tmp_path, grid, RasterLayer("a", "mm", ("",), "water"), plane(grid.centres(grid.whole))
    )
    raster = Raster.open(tmp_path / "a.tif")
    corners = np.array([[0, 0], [120, 0], [0, 80], [120, 80]])
    ground = corners @ np.array([transform[:2], transform[3:5]]).T + transform[2:6:3]
    view = View.around(FRAME, raster.ground(FRAME))
    assert np.all((ground > [view.west, view.south]) & (ground < [view.east, view.north]))
    error = raster.picture(0, view, 300) - plane(view.centres(300))
    area = np.isfinite(error).mean() * (view.east - view.west) * (view.north - view.south)
    assert area == pytest.approx(240 * 160, rel=0.02)
    assert np.nanmedian(np.abs(error)) < 0.01 and raster.ramp == "water"


def test_a_code_is_grey_and_no_value_is_clear():
    scale = Scale([(0, "0"), (1, "1"), (2, "2")], "amount", "", grey_from=99)
    first, last, code, empty = decode(scale.picture(np.array([[0.5, 7, 99, np.nan]])))[0]
    assert ["#" + one[:3].tobytes().hex() for one in (first, last)] == list(RAMPS["amount"][::4])
    assert (code.tolist(), empty[3]) == ([176, 176, 176, 255], 0)


def test_a_million_points_are_thinned():
    xy = np.random.default_rng(0).uniform(0, 5000, (1_000_000, 2))
    plan = Plan(View.around(FRAME, xy), 488)
    plan.plates(xy)
    assert 0.9 * MOST_MARKS < plan.figure("map", "").svg.count("h0") <= MOST_MARKS
