"""Keeping the finished parts of a long run on disk, so that a run that is killed can go on."""

import json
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
        try:
            with path.open("rb") as file:
                crc, forms = int(file.readline()), file.readline()
                if zlib.crc32(data := file.read(), zlib.crc32(forms)) != crc:
                    return None
        except (OSError, ValueError):
            return None
        self.reused += 1
        return [np.ndarray(shape, dtype, data, at).copy() for shape, dtype, at in json.loads(forms)]

    def keep(self, path: Path, arrays: Arrays) -> None:
        """A checksum, a line of the arrays' forms, and their bytes. A zip takes thrice as long."""
        starts = np.cumsum([0, *(array.nbytes for array in arrays)]).tolist()
        each = [(one.shape, one.dtype.str, at) for one, at in zip(arrays, starts, strict=False)]
        content = b"".join([json.dumps(each).encode(), b"\n", *(one.tobytes() for one in arrays)])
        self._bytes += len(content)
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            if self._bytes < _MOST_OF_FREE * shutil.disk_usage(self.folder).free:
                with path.open("wb") as file:
                    file.writelines([b"%d\n" % zlib.crc32(content), content])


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
