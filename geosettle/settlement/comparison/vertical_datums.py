"""The vertical datums that rasters of elevation state, and the step from one to another."""

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy import ndimage

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.notices import Notices

_LATTICE = 17


def datum_name(crs: CRS) -> str | None:
    """What a CRS counts its heights from, if it says."""
    if crs.is_compound:
        return str(crs.sub_crs_list[-1].name)
    return f"{crs.geodetic_crs.name} ellipsoidal height" if len(crs.axis_info) == 3 else None  # type: ignore[union-attr]


def metres_upward(crs: CRS) -> float | None:
    """The height of one vertical unit of a CRS that has one. It is negative for depths."""
    if len(crs.axis_info) < 3:
        return None
    axis = crs.axis_info[2]
    return float(axis.unit_conversion_factor) * (-1 if axis.direction == "down" else 1)


def datum_step(
    grid: Grid, source: CRS, target: CRS, names: tuple[str, str], notices: Notices
) -> FloatArray | float:
    """The metres to add to each cell's height to count it from the `target`'s datum.

    `names` are the two files'. PROJ's "ballpark" conversion, which adds nothing, is refused.
    """
    own, other = datum_name(source), datum_name(target)
    if own == other:
        return 0.0
    if not (own and other):
        text = f"states no vertical datum, and is taken to be in {own or other} too"
        notices.note("vertical-datum", f"{names[1] if own else names[0]} {text}.")
        return 0.0
    lattice = np.meshgrid(*(np.linspace(0, n - 1, _LATTICE) for n in grid.shape), indexing="ij")
    x, y = grid.place(*lattice).reshape(-1, 2).T
    try:
        convert = Transformer.from_crs(source, target, always_xy=True, allow_ballpark=False)
        step = convert.transform(x, y, np.zeros(len(x)), errcheck=True)[2]
    except ProjError:
        raise InputError(
            f"{names[0]} is in {own} and {names[1]} in {other}, and PROJ cannot convert between "
            "these here. Install its geoid grid (pyproj sync), or convert one raster. Or give both "
            "the same vertical datum in your GIS, and have the step found with --stable."
        ) from None
    step = np.reshape(step, (_LATTICE, _LATTICE)) * metres_upward(target)
    step = ndimage.zoom(step, np.divide(grid.shape, _LATTICE), order=1, mode="nearest")
    text = f"{names[0]} was converted from {own} to {other}, by {step.mean():+.3f} m."
    notices.note("vertical-datum", text)
    return step
