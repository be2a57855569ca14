"""The one way to read a table, whatever it was saved as, and to write one."""

import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.io import ags
from geosettle.io.cells import delimited, layers, limits, workbooks
from geosettle.io.cells.blocks import split_blocks
from geosettle.io.cells.body import NoRowsError, find_body
from geosettle.io.cells.decoding import decode
from geosettle.io.cells.table import Table
from geosettle.io.instruments import read_instrument
from geosettle.io.layout import Layout
from geosettle.notices import some

FilePath = str | os.PathLike[str]

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TEXTS = (".csv", ".tsv", ".txt", ".ags", ".dat", ".tenv3", ".pos", ".gsi", ".m5")
RASTERS = (".tif", ".tiff")
_OLE = b"\xd0\xcf\x11\xe0"


class ProseError(InputError):
    """A text file is a letter or a list of changes, such as comes with the tables."""


def read_table(path: FilePath, *, layout: Layout | None = None) -> Table:
    """Read delimited text, a sheet of a workbook or a layer of a vector file.

    Where a file holds several, ``path|layername=NAME`` or ``layout.layer`` chooses one. Without
    that, a workbook gives its first sheet of data and a vector file is refused.
    """
    tables = read_tables(path, layout=layout)
    if len(tables) > 1:
        if tables[0].typed:
            raise which_layer(path, tables)
        tables = [table for table in tables if len(table.columns) > 1] or tables
        said = f"Of the sheets, only {tables[0].name!r} was read."
        tables[0].note(said, "sheet", option="--layer")
    if tables[0].flaws:
        raise InputError(tables[0].flaws[0])
    return tables[0]


def read_tables(
    path: FilePath, *, layout: Layout | None = None, blocks: bool = False
) -> list[Table]:
    """Every sheet, layer or AGS4 group of a file, or only the one that is named.

    With `blocks`, tables that stand one under another on a sheet come apart.
    """
    layout = layout or Layout()
    file, layer = split_layer(path)
    layer = layer or layout.layer
    with file_errors(file):
        if (kind := file_format(file)) == "vector":
            return _layers(file, layer, layout)
        if kind == "parquet":
            return [table_of(layers.read_parquet(file, file.name), file.name, layout)]
        entry = Entry.of(file, layer)
        if kind == "workbook" or (entry.member or "").lower().endswith(WORKBOOKS):
            return _sheets(entry, None if entry.member else layer, layout, blocks)
        return text_tables(entry.read(), entry.source, layout, blocks, entry.name)


@dataclass(frozen=True)
class Entry:
    """A file by itself, or the `member` of a zip archive. `source` names it in a message."""

    file: Path
    member: str | None
    size: int
    source: str

    @classmethod
    def of(cls, file: Path, name: str | None = None) -> "Entry":
        """The file or, if it is an archive, its only table or the one of this `name`."""
        if file_format(file) != "archive":
            return cls(file, None, file.stat().st_size, file.name)
        with zipfile.ZipFile(file) as archive:
            members = members_of(archive, notes=name is not None)
        if name is not None:
            members = [workbooks.pick(name, members, file.name, "file")]
        if not members:
            raise InputError(f"{file.name}: the archive holds no table and no vector file.")
        if len(members) > 1:
            cause = f"choose one of {some(members, 20)} with --layer."
            raise InputError(f"{file.name}: {cause}", "--layer")
        source = f"{file.name}, {members[0]}" if name else file.name
        return cls(file, members[0], archive.getinfo(members[0]).file_size, source)

    @property
    def name(self) -> str:
        return Path(self.member or self.file).stem

    def open(self) -> IO[bytes]:
        if self.member is None:
            return self.file.open("rb")
        with zipfile.ZipFile(self.file) as archive:  # its file stays open as long as the member
            return archive.open(self.member)

    def read(self, limit: int | None = None) -> bytes:
        """All of it, unless that is past the `limit`, by default that for text."""
        limits.refuse_beyond(self.file.name, self.size, limit or limits.TEXT_BYTES, "bytes")
        with self.open() as handle:
            return handle.read()


def _layers(file: Path, layer: str | None, layout: Layout) -> list[Table]:
    if file.suffix.lower() in layers.JSON:
        collection = layers.read_geojson(Entry.of(file).read(), file.name, layout.encoding)
        if collection is not None and len(collection):
            return [table_of(collection, file.name, layout, file.stem)]
    found, tables = layers.list_layers(file, file.name, layer), []
    for address, name in found:
        source = f"{file.name}, layer {name!r}" if len(found) > 1 else file.name
        if len(frame := layers.read_layer(address, name, source, layout.encoding)):
            tables.append(table_of(frame, source, layout, name))
    if not tables:
        raise InputError(f"{file.name}: it holds no features.")
    return tables


@contextmanager
def file_errors(file: Path) -> Iterator[None]:
    """Turn the failure to open or unpack a file into an `InputError`."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, EOFError) as error:
        raise InputError(f"{file.name}: a damaged zip archive or workbook ({error}).") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror or error}).") from None


def split_layer(path: FilePath) -> tuple[Path, str | None]:
    """The file and the layer of ``file.gpkg|layername=plates``, as QGIS writes it."""
    match = re.fullmatch(r"(.+?)\|layername=([^|]*)", os.fspath(path))
    return (Path(match[1]), match[2]) if match else (Path(path), None)


def file_format(file: Path) -> str:
    """``"text"``, ``"workbook"``, ``"vector"``, ``"parquet"``, or ``"archive"`` of tables."""
    if file.is_dir():
        if file.suffix.lower() != ".gdb":
            raise InputError(f"{file}: a folder, where a file is needed.")
        return "vector"
    with file.open("rb") as handle:
        head = handle.read(512)
    if not head:
        raise InputError(f"{file.name}: the file is empty.")
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((b"SQLite format", b"fgb\x03")):
        return "vector"
    if file.suffix.lower() in layers.SUFFIXES and not (file.suffix == ".tab" and b"\t" in head):
        return "vector"
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file) as archive:
            members = [name.lower() for name in archive.namelist()]
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{file.name}: it has a password. Unpack it first.")
        if "[content_types].xml" in members or "content.xml" in members:
            return "workbook"
        mapped = (".shp", ".gpkg", ".geojson", ".fgb", ".gdbtable", ".kml", ".gml", ".tab")
        return "vector" if any(name.endswith(mapped) for name in members) else "archive"
    if re.match(rb"(\xef\xbb\xbf)?\s*\{\s*\"", head):
        return "vector"
    return "workbook" if head.startswith(_OLE) else "text"


def members_of(archive: zipfile.ZipFile, *, notes: bool = False) -> list[str]:
    """The tables inside an archive. A few ``.txt`` files beside others are taken for `notes`."""
    members = [
        member
        for member in archive.namelist()
        if member.lower().endswith(TEXTS + WORKBOOKS) and not is_hidden(member)
    ]
    others = [member for member in members if not member.lower().endswith(".txt")]
    return members if notes or len(members) > 2 * len(others) + bool(others) else others


def is_hidden(name: str) -> bool:
    """Whether a path inside a folder or archive is one that a system or an editor left there."""
    return re.search(r"(^|/)(\.[^/.]|~\$|__MACOSX)", name) is not None


def which_layer(path: FilePath, tables: list[Table]) -> InputError:
    """The error that asks the user to choose among these tables."""
    name = split_layer(path)[0].name
    listed = some((repr(table.name) for table in tables), 20)
    return InputError(
        f"{name}: it holds {listed}. Choose one, as in '{name}|layername={tables[0].name}'."
    )


def table_of(
    frame: pd.DataFrame, source: str, layout: Layout, name: str = "", row: int = 1
) -> Table:
    """A table from a data frame whose columns have types, with its rows numbered from `row`."""
    frame = frame.set_axis(pd.RangeIndex(row, row + len(frame)))
    geometry = None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name is not None:
        geometry = frame.geometry
        frame = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
        if geometry.isna().all():
            geometry = None
    return Table(source, frame.rename(columns=str), name, geometry, typed=True, layout=layout)


def text_tables(
    data: bytes, source: str, layout: Layout, blocks: bool = False, name: str = ""
) -> list[Table]:
    """The table in a text file, or the groups of an AGS4 file."""
    text, encoding, guessed = decode(data, source, layout.encoding)
    if ags.is_ags(text, source):
        return ags.read_groups(text, source, layout)
    blank = Table(source, pd.DataFrame(), name or Path(source).stem, layout=layout)
    if (heights := read_instrument(text, blank)) is not None:
        return [heights]
    if blocks and delimited.is_prose(text):
        raise ProseError(f"{source}: it holds prose, and no table.")
    cells, delimiter = delimited.split(text, source)
    tables = _tables(cells, replace(blank, delimiter=delimiter), blocks)
    if delimiter != ",":
        tables[0].note(f"Cells are separated by {delimited.DELIMITERS[delimiter]}.")
    if len(guessed) > 1:
        said = f"its text was read as {encoding}, and could be {' or '.join(guessed[1:])}."
        said += " If names look wrong, give --encoding."
        tables[0].warn(said, "encoding", option="--encoding")
    elif guessed:
        said = f"The text was read as {encoding}; if names look wrong, give --encoding."
        tables[0].note(said, "encoding", option="--encoding")
    return tables


def _sheets(entry: Entry, sheet: str | None, layout: Layout, blocks: bool) -> list[Table]:
    source = entry.source
    sheets = workbooks.read_sheets(entry.read(limits.WORKBOOK_BYTES), source, sheet)
    if groups := ags.read_sheets(sheets, source, layout):
        return groups
    tables, errors = [], []
    for name, cells in sheets.items():
        where = f"{source}, sheet {name!r}" if len(sheets) > 1 or sheet else source
        try:
            tables += _tables(cells, Table(where, pd.DataFrame(), name, layout=layout), blocks)
        except InputError as error:  # a cover sheet has no rows of data
            errors.append(error)
    if not tables:
        raise errors[0]
    return tables


def _tables(cells: np.ndarray, blank: Table, blocks: bool) -> list[Table]:
    """The table among some cells or, with `blocks`, each of those that stand down the sheet."""
    tables = []
    for block in split_blocks(cells) if blocks else ():
        name = " ".join(block.caption[0]) if block.caption else blank.name
        titled = replace(blank, name=name, title=block.caption + block.common)
        with suppress(NoRowsError):  # a block that is not filled in yet
            tables.append(find_body(block.cells, titled, block.offset))
    return tables or [find_body(cells, blank)]


def write_csv(path: FilePath, frame: pd.DataFrame) -> None:
    """Write a frame's columns as UTF-8 CSV, in which a spreadsheet takes no text for a formula.

    Such text gets a leading apostrophe, which `read_table` takes off again. A file that is not
    ASCII gets a byte-order mark, without which Excel would misread it.
    """
    frame = pd.DataFrame(frame).copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiubMm":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_inert))
    text = frame.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    Path(path).write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and re.match(r"\s*[-=+@＝＋－＠]|[\t\r]", cell)
    return f"'{cell}" if formula else cell
