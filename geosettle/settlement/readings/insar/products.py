"""The products that are known by their columns, and what their makers specify."""

import re
from dataclasses import dataclass, replace

import numpy as np

from geosettle.io.cells import names
from geosettle.io.cells.table import Table
from geosettle.io.cells.times import from_numbers
from geosettle.io.places import titled_crs
from geosettle.settlement.readings.forms.groups import PLAIN
from geosettle.settlement.readings.roles.columns import lenient


@dataclass(frozen=True)
class Product:
    """A product has, beside its dates, all the columns of one of its `marks`.

    Its values are positive toward the satellite, or upward, unless it is `unsigned`. `label`
    is that of the columns of movement, where other columns have dates too.
    """

    name: str
    marks: tuple[str, ...]
    unit: str | None = None
    crs: str | None = None
    sighted: bool = True
    label: str | None = None
    unsigned: bool = False


_COHERENCES = ("coherence", "temporal_coherence", "coher")
_INCIDENCES = ("incidence", "incidence_angle", "inc_angle")
_EGMS = Product(
    "the European Ground Motion Service", ("pid easting northing",), "mm", "EPSG:3035", False
)
_STAMPS = Product("StaMPS", ("stamps_velocity",), "mm")
_PRODUCTS = (
    _EGMS,
    _STAMPS,
    Product("MintPy", ("code vel v_stdev coherence", "mintpy_row"), "mm"),
    Product("LiCSBAS", ("coh_avg", "n_unw", "n_loop_err", "licsbas_row"), "mm"),
    Product("SkyGeo", ("pnt_lon pnt_lat", "pnt_id pnt_linear"), "m", label=PLAIN),
    Product("rasters", ("raster_row",), sighted=False, unsigned=True),
    Product("InSAR", (*_COHERENCES, "los_up", *_INCIDENCES), sighted=False),
    Product("InSAR", ("velocity", "vel", "mean_velocity", "coh"), sighted=False, unsigned=True),
)


def recognise(table: Table) -> Product | None:
    """The product that a table with a column a date is, if any."""
    headers = {key for column in table.columns for key in names.parse_header(column)[:2]}
    compact = any(re.search(r"(?<!\d)\d{8}(?!\d)", column) for column in table.columns)
    for product in _PRODUCTS:
        marked = any(names.keys(names.words(mark)) <= headers for mark in product.marks)
        if marked and (compact or not (product is _EGMS or product.unsigned)):
            return product
    return None


def prepare(table: Table) -> Table:
    """The table with the header and the CRS that its product implies."""
    table = _with_stamps_dates(table)
    product = recognise(table)
    if product is None or product.crs is None or titled_crs(table) is not None:
        return table
    return replace(table, title=(*table.title, (product.crs,)))


def introduce(table: Table, product: Product) -> None:
    """Note which product was recognised, and refuse one that holds no vertical movement."""
    table.took("product", product.name, "by its columns", None)
    if product.unit:
        table.note(f"The file was recognised as a product of {product.name}, in {product.unit}.")
    # Nothing inside an ortho tile says which component it holds.
    named = f"{table.source} {table.name}"
    if product is _EGMS and not table.find("los_up"):
        if re.search(r"(?i)(km|l3)_E(W|ast\w*)?(?![a-z\d])|east.?west", named):
            raise table.problem(
                "by its name, this EGMS tile holds east-west movement. Give the tile of vertical "
                "movement, which has _U_ in its name."
            )
        if not re.search(r"_U(?![a-zA-Z\d])", named):
            table.note("The tile was taken to be of vertical movement (_U_), not east-west (_E_).")


def _with_stamps_dates(table: Table) -> Table:
    """StaMPS's export has its reference place and MATLAB's day numbers in the first row."""
    columns = table.columns
    numbered = all(re.fullmatch(r"(?i)(export_res|var|column)[_ ]*\d+", c) for c in columns)
    if not numbered or len(columns) < 5 or len(table) < 2:
        return table
    first = table.take([0])
    days = np.array([lenient(first, column)[0] for column in columns[3:]])
    found = from_numbers(days, years=True) if np.isfinite(days).all() else None
    if found is None or "MATLAB" not in found[1]:
        return table
    dates = np.datetime_as_string(found[0], "D").tolist()
    if len(set(dates)) < len(dates):
        raise table.error(0, "two columns have the same day number.")
    frame = table.frame.set_axis(["longitude", "latitude", "stamps_velocity", *dates], axis=1)
    return replace(table, frame=frame).take(slice(1, None))
