"""Writing a workbook. Unlike a CSV, it keeps a name such as 007 or 1-2 as text."""

from pathlib import Path
from typing import Any

import pandas as pd

from geosettle.errors import InputError

_MOST_ROWS = 1_048_575


def write_workbook(path: Path, frame: pd.DataFrame) -> None:
    """One sheet, in which no text is a formula."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(frame) > _MOST_ROWS:
        raise InputError(f"{path.name}: a sheet holds {_MOST_ROWS:,} rows. Name a .csv instead.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"
    sheet.sheet_format.defaultColWidth = 19

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    for row in (frame.columns, *frame.itertuples(index=False)):
        sheet.append([*map(cell, row)])
    book.save(path)
