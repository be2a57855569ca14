"""Cells from the sheets of xlsx, xlsb, xls and ods workbooks."""

import datetime as dt
import io
import re
import zipfile
from typing import Any

import numpy as np

from geosettle.errors import InputError
from geosettle.io.cells import limits
from geosettle.notices import some


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, np.ndarray]:
    """The cells of one sheet, or of each visible one that is not empty: floats and texts."""
    import python_calamine as calamine

    try:
        if data.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(data)), source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = calamine.SheetVisibleEnum.Visible
        chosen = [each.name for each in book.sheets_metadata if each.visible == visible]
        if sheet is not None:
            chosen = [pick(sheet, book.sheet_names, source, "sheet")]
        sheets, rows = {}, 0
        for name in chosen:
            page = book.get_sheet_by_name(name)
            if page.end is not None:
                rows += page.end[0] + 1
                limits.check_shape(source, rows, page.end[1] + 1)
                cells = np.array(page.to_python(skip_empty_area=False), dtype=object)
                cells = np.frompyfunc(_plain, 1, 1)(cells)
                if (cells != "").any():
                    sheets[name] = cells
    except calamine.PasswordError:
        raise InputError(f"{source}: it has a password. Save a copy without one.") from None
    except InputError:
        raise
    except (calamine.CalamineError, zipfile.BadZipFile, ValueError) as error:
        raise InputError(f"{source}: damaged, or not a workbook ({error}).") from None
    if not sheets:
        raise InputError(f"{source}: the {'sheet' if sheet else 'workbook'} is empty.")
    return sheets


def _check_size(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse in time: the reader sets memory aside for every cell up to the farthest."""
    unpacked = sum(part.file_size for part in archive.infolist())
    limits.refuse_beyond(source, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            # A cell that has only a format closes its own tag.
            letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>]*(?<!/)>', xml))
            last = re.match(rb'(?s).*<c r="[A-Z]+(\d{1,9})"[^>]*(?<!/)>', xml)
            if last:
                column = max(letters, key=lambda each: (len(each), each), default=b"A")
                width = sum((code - 64) * 26**i for i, code in enumerate(reversed(column)))
                reach = f"{source}, used up to column {column.decode()} and row {int(last[1])}"
                limits.check_shape(reach, int(last[1]), width)


def pick(wanted: str, choices: list[str], source: str, what: str) -> str:
    """The one of `choices` that the user named, in any case."""
    loosely = [name for name in choices if name.strip().casefold() == wanted.strip().casefold()]
    if loosely:
        return wanted if wanted in loosely else loosely[0]
    raise InputError(f"{source}: there is no {what} {wanted!r}. It has: {some(choices, 20)}.")


def _plain(cell: Any) -> float | str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    if isinstance(cell, dt.datetime):  # a fraction of a day is seldom a whole second
        return str((cell + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    return str(cell)
