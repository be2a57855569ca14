"""Result folders that are replaced whole or not at all."""

import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from geosettle._version import __version__
from geosettle.errors import InputError
from geosettle.io.claims import claimed, is_claimed
from geosettle.io.tables import FilePath, split_layer
from geosettle.notices import notices_of, summary_fields

FORMAT = 4
"""The newest format. A result states the oldest one that can hold it, which by default is 1."""
SUMMARY = "summary.json"

_PARTIAL = ".geosettle-partial-"
# Marks a hidden folder whose result is whole. In earlier versions it was that folder's own name.
_READY = ".geosettle-ready"
# Seconds between tries. On Windows a virus scanner or OneDrive holds each new file for a moment.
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.75, 1.5, 3.0, 4.0)
# GDAL and SQLite keep these beside a file, and would apply them to its replacement.
_CACHES = (".aux.xml", ".ovr", "-wal", "-shm")


@dataclass(frozen=True)
class Staging:
    """Write files into `path`, and the fields of ``summary.json`` into `summary`."""

    path: Path
    summary: dict[str, Any] = field(default_factory=dict)


@contextmanager
def result_folder(out: FilePath, kind: str, inputs: Iterable[Any] = ()) -> Iterator[Staging]:
    """Collect a result in a hidden folder, and move it into `out` once all of it is written.

    The earlier result of the same `kind` is replaced. Anything else in `out` is left alone, and
    the result is refused if it would replace such a file or one of the `inputs`. If another program
    keeps it from being moved in, it is saved in a new folder beside `out`, which the error names.
    """
    out, sources = Path(out), list(inputs)
    check_result_folder(out, kind, sources)
    with scratch_folder(out) as path:
        staging = Staging(path)
        yield staging
        # Only now, since another run may have finished in the meantime.
        earlier = _earlier_files(out, kind)
        files = {file.name: file.stat().st_size for file in sorted(path.iterdir())}
        _refuse_inputs(out, files, sources)
        for name in files:
            if name not in earlier and (out / name).exists():
                raise InputError(
                    f"{out / name} is not part of an earlier result and would be overwritten. "
                    "Move it, or choose another --out."
                )
        summary = {"format": 1, "kind": kind, "version": __version__, **staging.summary}
        summary |= summary_fields(notices_of(summary))
        text = json.dumps(
            summary | {"files": files},
            indent=1,
            ensure_ascii=False,
            default=_plain,
            allow_nan=False,
        )
        (path / SUMMARY).write_text(text + "\n", encoding="utf-8")
        for file in path.iterdir():
            with suppress(PermissionError), file.open("rb+") as handle:
                os.fsync(handle.fileno())
        (path / _READY).mkdir()
        try:
            _publish(path, out)
        except InputError as error:
            raise InputError(f"{error} {_rescue(path, out, [*files, SUMMARY])}") from None


def _rescue(path: Path, out: Path, names: list[str]) -> str:
    """Copy a result that could not be moved into place, and say where it is."""
    out = out.resolve()
    beside = (out.parent / f"{out.name}-{number}" for number in count(2))
    folder = next(one for one in beside if not one.exists())
    try:
        folder.mkdir()
        for name in names:
            _patiently(partial(shutil.copyfile, path / name, folder / name))
        # The earlier result stands, and no later reader should replace it unasked.
        (path / _READY).rmdir()
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        return f"The new result is in {path}. The next command on {out} will move it into place."
    return f"The new result was saved as {folder}."


def check_result_folder(out: Path, kind: str, inputs: Iterable[Any]) -> None:
    """Refuse what `result_folder` would, ahead of long work."""
    earlier = _earlier_files(out, kind)
    _refuse_inputs(out, earlier, inputs)
    _require_closed((out / name for name in earlier), _PAUSES[:5])


@contextmanager
def scratch_folder(out: Path) -> Iterator[Path]:
    """A hidden folder inside `out`, from which files can be moved into place atomically."""
    created = not out.exists()
    # Not mkdtemp: on Windows its folder is private, and files moved out of it stay so.
    path = out / f"{_PARTIAL}{uuid.uuid4().hex[:8]}"
    try:
        with ExitStack() as claim:
            try:
                out.mkdir(parents=True, exist_ok=True)
                for abandoned in _hidden(out):
                    _clear(abandoned)
                claim.enter_context(claimed(path))
                path.mkdir()
            except OSError as error:
                raise InputError(f"{out}: cannot be used as a folder ({error.strerror}).") from None
            claim.callback(_clear, path)
            yield path
    finally:
        if created:
            with suppress(OSError):  # it is not empty
                out.rmdir()


def _hidden(out: Path) -> list[Path]:
    """The hidden folders that no running job has claimed."""
    found = {path.with_suffix("") for path in out.glob(_PARTIAL + "*")}
    return [*out.glob(_READY), *(path for path in sorted(found) if not is_claimed(path))]


def _is_finished(path: Path) -> bool:
    """Whether a hidden folder holds a result that is waiting to be moved into place."""
    return (path / SUMMARY).exists() and (path.name == _READY or (path / _READY).exists())


def _clear(path: Path) -> None:
    """Remove a hidden folder. What another program holds stays until a later run, harmlessly."""
    if not _is_finished(path):
        shutil.rmtree(path, ignore_errors=True)


def read_summary(folder: FilePath) -> dict[str, Any]:
    """The ``summary.json`` of a result folder."""
    folder = Path(folder)
    for path in filter(_is_finished, _hidden(folder)):
        _publish(path, folder)
        _clear(path)
    return _parse_summary(folder / SUMMARY)


def _parse_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError:
        raise InputError(f"{path.parent}: not a result folder, as it has no {SUMMARY}.") from None
    except ValueError as error:
        raise InputError(f"{path}: damaged, or not written by geosettle ({error}).") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise InputError(f"{path}: not written by geosettle.")
    if summary["format"] > FORMAT:
        raise InputError(f"{path}: format {summary['format']} needs a newer geosettle.")
    return summary


def _listed(summary: dict[str, Any]) -> dict[str, int]:
    """The files that a summary claims, without any that lie outside its folder."""
    files = summary.get("files")
    return {n: s for n, s in files.items() if Path(n).name == n} if isinstance(files, dict) else {}


def _earlier_files(out: Path, kind: str) -> dict[str, int]:
    if not ((out / SUMMARY).exists() or any(map(_is_finished, _hidden(out)))):
        return {}
    try:
        summary = read_summary(out)
    except InputError as error:
        raise InputError(f"{error} Move it, or choose another --out.") from None
    if summary.get("kind") != kind:
        raise InputError(
            f"{out} holds a {summary.get('kind')} result, which this {kind} result would "
            "replace. Choose another --out."
        )
    return _listed(summary) | {SUMMARY: -1}


def _refuse_inputs(out: Path, names: Iterable[str], given: Iterable[Any]) -> None:
    inputs = [split_layer(path)[0] for path in given if path is not None]
    for target in (out / name for name in names if (out / name).exists()):
        if any(path.exists() and (path.samefile(target) or path.samefile(out)) for path in inputs):
            raise InputError(f"{target} is an input of this run. Choose another --out.")


def _publish(ready: Path, out: Path) -> None:
    """Move a finished result into place. If this is cut short, running it again completes it."""
    files = _listed(_parse_summary(ready / SUMMARY))
    earlier = _listed(_parse_summary(out / SUMMARY)) if (out / SUMMARY).exists() else {}
    # A file whose size has changed was edited by the user, and is theirs now.
    stale = [
        path
        for name, size in earlier.items()
        if name not in files and (path := out / name).is_file() and path.stat().st_size == size
    ]
    waiting = [name for name in (*files, SUMMARY) if (ready / name).exists()]
    move_together({ready / name: out / name for name in waiting}, stale)


def move_together(moves: Mapping[Path, Path], stale: Iterable[Path] = ()) -> None:
    """Move files from a scratch folder to their targets and remove the `stale`: all or none.

    Windows cannot move a file that a program holds open. So the old files are first set aside,
    and put back if any move fails. The last target is replaced in one step, so it is never absent.
    """
    *first, (source, last) = moves.items()
    old = [*(target for _, target in first), *stale]
    old += [path.with_name(path.name + suffix) for path in (*old, last) for suffix in _CACHES]
    _require_closed([*old, last])
    aside = {path: source.with_name(f".old-{path.name}") for path in old if path.exists()}
    done: list[tuple[Path, Path]] = []
    try:
        for origin, target in [*aside.items(), *moves.items()]:
            _patiently(partial(origin.replace, target))
            done.append((origin, target))
    except OSError as error:
        held = origin if origin in aside else target
        for origin, target in reversed(done):
            _patiently(partial(target.replace, origin))
        raise (_held_open(held) if isinstance(error, PermissionError) else error) from None
    for path in aside.values():
        with suppress(PermissionError):
            remove(path)


def remove(path: Path) -> None:
    """Remove a file if it is there, waiting for a program that holds it for a moment."""
    _patiently(partial(path.unlink, missing_ok=True))


def _patiently(action: Callable[[], Any], pauses: Iterable[float] = _PAUSES) -> None:
    for pause in pauses:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()


def _require_closed(paths: Iterable[Path], pauses: tuple[float, ...] = _PAUSES) -> None:
    """Renaming a file to its own name changes nothing, and on Windows fails if it is open."""
    for path in filter(Path.exists, paths):
        try:
            _patiently(partial(path.replace, path), pauses)
        except PermissionError:
            raise _held_open(path) from None


def _held_open(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced, so nothing was changed. Close it in any program that has it "
        "open (in QGIS, remove its layer), or choose another --out."
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value)
