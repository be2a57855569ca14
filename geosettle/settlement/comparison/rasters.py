"""Rasters of measured settlement, and pairs of elevation rasters."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pyogrio
import pyogrio.errors
import rasterio.errors
import shapely
from pyproj import CRS
from rasterio.features import geometry_mask
from rasterio.windows import Window
from scipy import ndimage

from geosettle._types import BoolArray, FloatArray, IntArray
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.geostat.frame import parse_crs
from geosettle.geostat.grid import Grid, open_raster
from geosettle.io.cells.names import unit_name
from geosettle.io.tables import FilePath, split_layer
from geosettle.io.vectors import read_shapes
from geosettle.notices import Notices
from geosettle.settlement.comparison.alignment import FEWEST_STABLE
from geosettle.settlement.comparison.observed import SurveyRaster
from geosettle.settlement.comparison.shift import Pair
from geosettle.settlement.comparison.vertical_datums import datum_name, datum_step, metres_upward
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.forecasts.krigers import require_map
from geosettle.settlement.readings.covariates import is_undeclared_nodata
from geosettle.settlement.site.site import Site
from geosettle.timeline import When

MAX_CELLS = 2_000_000
_SUFFIXES = {"tif", "tiff", "img", "vrt", "bil", "flt", "sdat", "grd", "nc", "jp2", "dem"}
_SIGNATURES = (b"ii*\0", b"mm\0*", b"ii+\0", b"mm\0+", b"ncols", b"dsaa", b"dsbb", b"dsrb")
_CELLS_AT_ONCE = 4_000_000
_MARGIN = 24
# GDAL's default cache is 5% of the machine's memory, and older GeoTIFFs hide their vertical datum.
_READING = {"GDAL_CACHEMAX": 128 << 20, "GTIFF_REPORT_COMPD_CS": "YES"}

Polygons: TypeAlias = FilePath | gpd.GeoDataFrame | gpd.GeoSeries | None


def is_raster(path: FilePath) -> bool:
    """Whether a file is a raster, and not a table or a layer of points."""
    file = split_layer(path)[0]
    if file.is_dir():
        return (file / "hdr.adf").exists()
    with file.open("rb") as handle:
        head = handle.read(64).lstrip().lower()
    if head.startswith(b"sqlite format") and file == Path(path):
        return _holds_only_tiles(file)
    return head.startswith(_SIGNATURES) or file.suffix[1:].lower() in _SUFFIXES


def read_survey_raster(
    path: FilePath,
    fit: Fit,
    *,
    time: When,
    before: FilePath | None = None,
    band: int | None = None,
    crs: Any = None,
    unit: str | None = None,
    values: str | None = None,
    grid: Grid | None = None,
    stable: Polygons = None,
    exclude: Polygons = None,
) -> SurveyRaster:
    """Read the part of a raster that is on a fit's site, in any CRS and at any resolution.

    More than two million cells are averaged down to that.

    Parameters
    ----------
    path
        Measured settlement or, with `before`, elevations.
    time
        The survey's date or day number.
    before
        Earlier elevations, which are interpolated to the cells of `path`. Any step between the
        vertical datums that the two state is taken off.
    band
        The band to read, from 1, where there are several.
    crs, unit
        For a raster that states none. By default the readings' CRS, and their unit for settlement
        or metres for elevations.
    values
        "settlement" (positive downward, the default) or "displacement" (negative downward).
    grid
        The forecast's grid, if its boundary is the site. By default, the ground near the plates.
    stable, exclude
        Polygons, or their file: ground that did not move, on which the survey is aligned, and
        ground to leave out.
    """
    site = fit.model.site
    require_map(site)
    if values not in ((None, "level") if before else (None, "settlement", "displacement")):
        raise InputError(
            "Levels give settlement only against earlier ones: give those with --before."
            if values == "level"
            else f"With {'two rasters' if before else 'a raster'}, the values cannot be {values}."
        )
    if unit is not None and unit not in METRES:
        raise InputError(f"The unit {unit!r} is not one of {', '.join(METRES)}.")
    if before is not None and site.unit is None:
        raise InputError(
            "Elevations cannot be set against a forecast whose unit is not known. "
            "Forecast again with --unit."
        )
    region, bounded = site.near, False
    if grid is not None and grid.boundary is not None:
        region, bounded = site.frame.shape(_densified(grid.boundary), grid.crs), True
    still, left_out = ground_of(site, stable), ground_of(site, exclude)
    crs, notices = site.table.crs if crs is None else parse_crs(crs), Notices()
    reader = _Reader(site, region, band, crs, unit, before is not None, notices)
    later = reader.read(path, stable=still)
    cells, measured, pair = later.grid, later.values, None
    if left_out is not None:
        inside = _cells_in(site, left_out, cells, touched=True)
        count = np.isfinite(measured[inside]).sum()
        notices.note("excluded", f"Left out by --exclude: {count:,} cells.")
        measured[inside] = np.nan
    on_stable = None if still is None else _cells_in(site, still, cells)
    if before is not None:
        earlier = reader.read(before, like=cells)
        step = datum_step(cells, later.crs, earlier.crs, (later.name, earlier.name), notices)
        heights = measured + step / METRES[site.unit or "m"]
        pair = Pair(earlier.values, earlier.grid, heights, cells)
        measured = pair.drop()
        notices.note("source", f"Settlement is {earlier.name} less {later.name}.")
    elif values == "displacement":
        measured = -measured
    if on_stable is not None and (found := np.isfinite(measured[on_stable]).sum()) < FEWEST_STABLE:
        raise InputError(
            f"The ground of --stable holds {found} of the survey's cells, and aligning needs "
            f"{FEWEST_STABLE}. Check its CRS, and that the survey covers it."
        )
    return SurveyRaster(cells, measured, time, later.name, tuple(notices), on_stable, pair, bounded)


def ground_of(site: Site, polygons: Polygons) -> Any:
    """The union of some polygons in the frame's metres, or None if there are none."""
    if polygons is None:
        return None
    crs = site.table.crs
    layer: Any = (
        read_shapes(polygons, crs=crs) if isinstance(polygons, str | PathLike) else polygons
    )
    shapes = site.frame.shape(np.asarray(layer.geometry.values), layer.crs or crs)
    if not (np.isfinite(shapely.get_coordinates(shapes)).all() and shapely.area(shapes).any()):
        name = layer.attrs.get("source", "The ground of --stable or --exclude")
        raise InputError(f"{name}: it has no polygon that can be placed on the map. Check its CRS.")
    return shapely.union_all(shapely.make_valid(shapes))


def _densified(shape: Any) -> Any:
    """With enough vertices to keep its outline in another CRS."""
    return shapely.segmentize(shape, shape.length / 200)


class _Raster(NamedTuple):
    """`crs` is the file's own, with any vertical datum, which the grid's has not."""

    name: str
    grid: Grid
    values: FloatArray
    crs: CRS


def _cells_in(site: Site, ground: Any, grid: Grid, *, touched: bool = False) -> BoolArray:
    """The cells whose centres are on some ground, or any part of which is."""
    placed = site.frame.outline(ground, grid.crs)
    return geometry_mask([placed], grid.shape, grid.transform, touched, invert=True)


@dataclass(frozen=True)
class _Reader:
    """`region` is the site in the frame's metres. `band`, `crs` and `unit` are as stated."""

    site: Site
    region: Any
    band: int | None
    crs: Any
    unit: str | None
    elevations: bool
    notices: Notices

    def read(self, path: FilePath, *, stable: Any = None, like: Grid | None = None) -> _Raster:
        """The cells over the site and any `stable` ground, or else over `like` and no finer."""
        name, frame = Path(path).name, self.site.frame
        with rasterio.Env(**_READING), open_raster(path) as source:
            band = self._band(name, source.count)
            if not source.crs:
                text = f"{name} states no CRS, and is taken to be in {self.crs.name}."
                self.notices.note("crs", text, option="--crs")
            crs = parse_crs(source.crs.to_wkt()) if source.crs else self.crs
            whole = Grid(crs.to_2d() if datum_name(crs) else crs, source.transform, 1, 1)
            region = frame.outline(self.region, whole.crs)
            if not (_window(whole, region, source.shape, 1)[1] > 0).all():
                raise InputError(f"{name}: the raster does not reach the site. Check its CRS.")
            if like is None:
                ground = [region, stable and frame.outline(stable, whole.crs)]
                low, size = _window(whole, ground, source.shape, 1)
                factor = math.ceil(math.sqrt(size.prod() / MAX_CELLS))
            else:
                # The earlier raster is read with a margin, for the shift.
                ground = frame.shape(_densified(shapely.box(*like.bounds)), like.crs)
                low, size = _window(whole, frame.outline(ground, whole.crs), source.shape, _MARGIN)
                own_cells = region.area / abs(source.transform.determinant)
                their_cells = like.boundary.area / abs(like.transform.determinant)
                factor = max(int(math.sqrt(own_cells / their_cells) + 0.01), 1)
            if factor > 1:
                text = f"{name} was averaged over {factor} × {factor} cells."
                self.notices.note("averaged", text)
            try:
                values = self._averaged(source, band, low, size, factor)
            except rasterio.errors.RasterioError as error:
                cause = error.__cause__ or error
                raise InputError(f"{name}: the raster is damaged ({cause}).") from None
            values = values * source.scales[band - 1] + source.offsets[band - 1]
            values *= self._factor(name, source.units[band - 1], crs)
        grid = replace(whole.part(low, values.shape, (factor, factor)), boundary=region)
        return _Raster(name, grid, values, crs)

    def _band(self, name: str, count: int) -> int:
        if self.band is None and count != 1:
            raise InputError(f"{name}: the raster has {count} bands. Choose one with --band.")
        if not 1 <= (band := 1 if self.band is None else self.band) <= count:
            raise InputError(f"{name}: there is no band {band}, as the raster has {count}.")
        return band

    def _averaged(
        self, source: Any, band: int, low: np.ndarray, size: np.ndarray, factor: int
    ) -> FloatArray:
        """Means of squares of cells, strip by strip. GDAL's would take in undeclared nodata."""
        (top, left), (height, width) = low, size
        rows, strips, undeclared = factor * max(_CELLS_AT_ONCE // (factor * width), 1), [], 0
        for row in range(0, height, rows):
            window = Window(left, top + row, width, min(rows, height - row))
            cells = source.read(band, window=window, masked=True).astype(np.float64).filled(np.nan)
            missing = is_undeclared_nodata(cells)
            missing |= (cells == 0) & (self.elevations or _in_sheets(cells == 0))
            cells[missing], undeclared = np.nan, undeclared + int(missing.sum())
            cells = np.pad(cells, [(0, -n % factor) for n in cells.shape], constant_values=np.nan)
            squares = cells.reshape(len(cells) // factor, factor, -1, factor)
            counts = np.isfinite(squares).sum(axis=(1, 3))
            strips.append(np.nansum(squares, axis=(1, 3)) / np.where(counts, counts, np.nan))
        if undeclared:
            self.notices.note(
                "missing-values",
                f"{Path(source.name).name}: {undeclared:,} cells of exactly 0, or of a value such "
                "as -9999, were read as missing.",
            )
        return np.vstack(strips)

    def _factor(self, name: str, text: str | None, crs: CRS) -> float:
        """What takes the raster's values to the fit's unit, and depths to heights."""
        upward = metres_upward(crs) if self.elevations else None
        if upward and not (text or self.unit):
            text = crs.axis_info[2].unit_name
        found = unit_name(text.replace("US survey ", "")) if text else None
        if text and self.unit is None and found not in METRES:
            raise InputError(
                f"{name}: the raster's unit is {text[:40]!r}, which is not a length. "
                "If that is wrong, give --unit."
            )
        if found in METRES and self.unit not in (None, found):
            raise InputError(
                f"{name}: the raster says that its values are in {found}, and --unit says "
                f"{self.unit}. Leave --unit out, or correct the raster."
            )
        unit = self.unit or found or ("m" if self.elevations else self.site.unit)
        if unit is not None:
            how = "is in" if self.unit or found else "states no unit, and is taken to be in"
            self.notices.note("unit", f"{name} {how} {unit}.", option="--unit")
        factor = METRES[unit] / METRES[self.site.unit] if unit and self.site.unit else 1.0
        return math.copysign(factor, upward or 1)


def _window(whole: Grid, ground: Any, shape: Any, margin: int) -> tuple[IntArray, IntArray]:
    """The first row and column of a raster that cover some ground, and how many do."""
    corners = np.column_stack(whole.index(shapely.get_coordinates(ground)))
    low = np.floor(np.clip(corners.min(axis=0) - margin, 0, shape))
    size = np.ceil(np.clip(corners.max(axis=0) + margin + 1, 0, shape)) - low
    return np.nan_to_num(low).astype(np.intp), np.nan_to_num(size).astype(np.intp)


def _in_sheets(zeros: BoolArray) -> BoolArray:
    """The zeros that cover ground. One here and there is a settlement that was rounded."""
    if not zeros.any():
        return zeros
    return ndimage.binary_propagation(ndimage.binary_erosion(zeros, np.ones((5, 5))), mask=zeros)


def _holds_only_tiles(file: Path) -> bool:
    """Whether a GeoPackage has a raster and no layer."""
    try:
        if len(pyogrio.list_layers(file)):
            return False
    except pyogrio.errors.DataSourceError:
        pass
    try:
        open_raster(file).close()
    except InputError:
        return False
    return True
