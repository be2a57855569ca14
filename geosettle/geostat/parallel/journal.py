"""Keeping the finished parts of a long run on disk, so that a run that is killed can go on."""

import io
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geosettle.geostat.parallel.threads import parallel_map

Arrays = Sequence[np.ndarray]
# Parts are kept only while they take less than this share of the room that is left.
_MOST_OF_FREE = 0.2


@dataclass
class Journal:
    """The same run makes the same calls in the same order, which is how its parts are found.

    `reused` counts the parts that an earlier run had done.
    """

    folder: Path
    reused: int = 0
    _calls: int = 0
    _bytes: int = 0

    def paths(self, name: str, count: int) -> list[Path]:
        self._calls += 1
        return [self.folder / f"{self._calls}-{name}-{k}-of-{count}" for k in range(count)]

    def load(self, path: Path) -> Arrays | None:
        """None for a file that is cut short or damaged, which its checksum tells."""
        with suppress(OSError):
            content = memoryview(path.read_bytes())
            if len(content) > 4 and content[-4:] == zlib.crc32(content[:-4]).to_bytes(4):
                file, arrays = io.BytesIO(content), []
                while file.tell() < len(content) - 4:
                    arrays.append(np.load(file, allow_pickle=False))
                self.reused += 1
                return arrays
        return None

    def keep(self, path: Path, arrays: Arrays) -> None:
        """As one array after another, since a zip of many small ones takes thrice as long."""
        self._bytes += sum(array.nbytes for array in arrays)
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            if self._bytes < _MOST_OF_FREE * shutil.disk_usage(self.folder).free:
                file = io.BytesIO()
                for array in arrays:
                    np.save(file, array, allow_pickle=False)
                file.write(zlib.crc32(file.getbuffer()).to_bytes(4))
                path.write_bytes(file.getbuffer())


_journal: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def keeping(journal: Journal) -> Iterator[None]:
    """Within this context, `resumable_map` keeps its results, and reuses any that were kept."""
    token = _journal.set(journal)
    try:
        yield
    finally:
        _journal.reset(token)


def parts_reused() -> int:
    """How many parts of this run an earlier one had done."""
    journal = _journal.get()
    return 0 if journal is None else journal.reused


def resumable_map(
    name: str,
    work: Callable[[Any], Arrays],
    items: Sequence[Any],
    job: Callable[[Any], Any] = lambda item: item,
    threads: int | None = None,
) -> Iterator[Arrays]:
    """`parallel_map` of ``work(job(item))``, of which only `work` goes to a worker."""
    if (journal := _journal.get()) is None:
        yield from parallel_map(work, map(job, items), threads)
        return
    paths = journal.paths(name, len(items))
    done = [path.exists() for path in paths]
    waiting = (job(item) for item, known in zip(items, done, strict=True) if not known)
    with closing(parallel_map(work, waiting, threads)) as fresh:
        for item, path, known in zip(items, paths, done, strict=True):
            if not known or (arrays := journal.load(path)) is None:
                arrays = next(parallel_map(work, [job(item)], threads) if known else fresh)
                journal.keep(path, arrays)
            yield arrays
