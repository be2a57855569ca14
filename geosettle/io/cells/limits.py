"""The sizes beyond which a file is refused, before it can exhaust the machine's memory."""

from geosettle.errors import InputError

TEXT_BYTES = 300_000_000
WORKBOOK_BYTES = 50_000_000
UNPACKED_BYTES = 500_000_000
CELLS = 25_000_000
COLUMNS = 20_000


def refuse_beyond(source: str, size: int, limit: int, what: str) -> None:
    """Raise if `size` passes `limit`."""
    if size > limit:
        raise InputError(
            f"{source}: {size:,} {what} is more than the limit of {limit:,} for a table that is "
            "read whole. Cut it down to the area, dates and columns that you need."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    """Raise if a table of this shape is too large."""
    refuse_beyond(source, columns, COLUMNS, "columns")
    refuse_beyond(source, rows * columns, CELLS, "cells")
