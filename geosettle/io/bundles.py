"""Several files given together: as a list, a folder or a zip archive."""

import glob
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from geosettle.errors import InputError
from geosettle.io import tables
from geosettle.io.tables import FilePath, split_layer
from geosettle.notices import some

Source: TypeAlias = FilePath | Sequence[FilePath]
"""A file, a folder or a zip archive, or a list of those."""

MOST_FILES = 5000
_OTHERS = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".zip", ".h5", ".he5")


def listed(source: Source) -> list[FilePath]:
    """The paths that were given, with their wildcards expanded."""
    paths = [source] if isinstance(source, str | os.PathLike) else source
    return [match for path in paths for match in matching(path)]


def matching(path: FilePath) -> list[FilePath]:
    """The files that ``*`` and ``?`` in a path stand for, as Windows' shells do not expand them."""
    file, layer = split_layer(path)
    if not {"*", "?"} & set(str(file)) or os.path.lexists(file):
        return [path]
    found = sorted(glob.glob(str(file).replace("[", "[[]")))  # noqa: PTH207
    found = [one for one in found if not tables.is_hidden(Path(one).name)]
    if not found:
        raise InputError(f"{file}: no file matches.")
    return [f"{one}|layername={layer}" if layer else one for one in found]


def name_of(source: Source) -> str:
    """What to call some files in a message."""
    return some((split_layer(path)[0].absolute().name for path in listed(source)), 3)


def stem_of(path: FilePath) -> str:
    """A file's name without its suffix, also where it is inside an archive."""
    file, member = split_layer(path)
    return Path(member).stem if member and file.suffix.lower() == ".zip" else file.stem


def expand(source: Source, layer: str | None = None) -> list[FilePath]:
    """Each file by itself, with those of an archive as ``name.zip|layername=FILE``.

    A `layer` may name one file of a folder, and leaves an archive whole.
    """
    files: list[FilePath] = []
    for path in listed(source):
        file, member = split_layer(path)
        with tables.file_errors(file):
            if file.is_dir() and file.suffix.lower() != ".gdb":
                files += expand(_inside(file, layer), layer)
            elif not member and tables.file_format(file) == "archive":
                with zipfile.ZipFile(file) as archive:
                    members = tables.members_of(archive)
                    rasters = _rasters(archive.namelist(), members)
                inside = rasters or (members if members[1:] and not layer else [])
                files += [f"{file}|layername={name}" for name in inside] or [path]
            else:
                files.append(path)
    if not 0 < len(files) <= MOST_FILES:
        raise InputError(f"Give from 1 to {MOST_FILES:,} files, not {len(files):,}.")
    return list(dict.fromkeys(files))


def _inside(folder: Path, layer: str | None) -> list[Path]:
    files = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in tables.TEXTS + tables.WORKBOOKS + _OTHERS
        and path.is_file()
        and not tables.is_hidden(path.name)
        and not path.stem.lower().startswith(("readme", "licen"))
    )
    files = [folder / name for name in _rasters(os.listdir(folder), files)] or files  # noqa: PTH208
    if not files:
        raise InputError(f"{folder}: the folder holds no table, vector file or GeoTIFF.")
    return [path for path in files if layer in (path.name, path.stem)] or files


def is_raster(path: FilePath) -> bool:
    """Whether a file, or the named one in an archive, is a GeoTIFF."""
    file, member = split_layer(path)
    return (member or file.name).lower().endswith(tables.RASTERS)


def _rasters(names: list[str], others: Sequence[FilePath]) -> list[str]:
    """The rasters among some files, if they and not the `others` are what holds the readings."""
    found = sorted(name for name in names if is_raster(name) and not tables.is_hidden(name))
    return found if not others or len(found) > max(len(others), 2) else []
