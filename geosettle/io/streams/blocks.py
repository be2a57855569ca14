"""What every stream provides, and how its blocks are sized."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from geosettle.io.cells.table import Table
from geosettle.notices import Notice

HEAD_ROWS = 300
_BLOCK_CELLS = 4_000_000
_MOST_NOTES = 30

Found = TypeVar("Found")


@dataclass(frozen=True)
class TableStream(ABC):
    """The first rows of a table, about how many it has, and a way to read them all.

    `rows` is exact for a vector file, and for text is estimated from the file's size.
    """

    head: Table
    rows: int

    @abstractmethod
    def blocks(
        self, size: int, numeric: Sequence[str], work: Callable[[Table], Found]
    ) -> Iterator[Found]:
        """What `work` makes of about `size` rows at a time, perhaps on a worker of a cluster.

        The `numeric` columns are parsed as they are read. Each block's notes join those of `head`.
        """

    def _rows_at_once(self, size: int) -> int:
        return max(1, min(size, _BLOCK_CELLS // (len(self.head.columns) + 1)))

    def _noting(self, work: Callable[[Table], Found], block: Table) -> Found:
        found = work(block := block.aside())
        for note in block.notes if len(self.head.notes) < _MOST_NOTES else ():
            self.head.tell(Notice.of(note, "note"))
        return found
