"""Changes in level that are far beyond any settlement: stockpiles, fill and cuts."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from rasterio.features import shapes
from scipy import ndimage

from geosettle._types import BoolArray, FloatArray
from geosettle.geostat.grid import Grid
from geosettle.settlement.comparison.robust import nmad

# In metres. Ground seldom heaves, but it does fail, so it takes more for a drop to be called a cut.
_LEAST_RISE, _LEAST_CUT = 0.3, 1.0
_SDS, _SDS_AT_TOE = 6.0, 3.0
# In metres and square metres: how far a toe is followed, and the least that is not a car or a bush.
_WIDEST_TOE, _LEAST_AREA = 6.0, 20.0
_MOST_OUTLINED = 200
COLUMNS = ["volume", "area", "height", "geometry"]


def find_earthworks(
    grid: Grid, cell: float, drop: FloatArray, forecast: FloatArray, sd: FloatArray
) -> tuple[BoolArray, pd.DataFrame]:
    """The cells to leave out, and the larger works among them. All lengths are in metres.

    `sd` is that of the `drop` less the `forecast`, were there no works. A rise must lift the ground
    above where it was. A cut must be deeper than twice the most that is forecast to settle.
    A work's `volume` and its greatest `height` are negative for a cut.
    """
    beyond = drop - forecast
    deepest = max(_LEAST_CUT, 2 * float(np.nanmax(np.abs(forecast))))
    cores = {
        -1: (beyond < -np.fmax(_LEAST_RISE, _SDS * sd)) & (drop < 0),
        1: beyond > np.fmax(deepest, _SDS * sd),
    }
    left_out, works = np.zeros(grid.shape, dtype=bool), []
    ordinary = beyond[np.isfinite(beyond) & ~cores[-1] & ~cores[1]]
    toe = _SDS_AT_TOE * nmad(ordinary) if ordinary.size else 0.0
    for way, core in cores.items():
        if not core.any():
            continue
        steps = int(np.ceil(_WIDEST_TOE / cell))
        body = ndimage.binary_dilation(core, iterations=steps, mask=core | (way * beyond > toe))
        left_out |= ndimage.binary_dilation(body, np.ones((3, 3)))
        labels = ndimage.label(body)[0]
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            own = labels[box] == number
            if (area := float(own.sum() * cell**2)) >= _LEAST_AREA:
                rise = -beyond[box][own]
                works.append((rise.sum() * cell**2, area, rise[np.abs(rise).argmax()], box, own))
    works = sorted(works, key=lambda work: -abs(work[0]))[:_MOST_OUTLINED]
    rows = [(*sizes, _outline(grid, box, own)) for *sizes, box, own in works]
    return left_out, pd.DataFrame(rows, columns=COLUMNS)


def _outline(grid: Grid, box: tuple[slice, slice], cells: BoolArray) -> Any:
    part = grid.part((box[0].start, box[1].start), cells.shape, (1, 1))
    ((outline, _),) = shapes(cells.astype(np.uint8), cells, transform=part.transform)
    return shapely.geometry.shape(outline)
