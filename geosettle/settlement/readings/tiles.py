"""Wide files of many points, one or several, as one stack."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from geosettle._types import IntArray, Progress, no_progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.io.bundles import Source
from geosettle.io.cells.table import Table
from geosettle.io.layout import Layout
from geosettle.io.places import Given
from geosettle.notices import gathered
from geosettle.settlement.readings import recipe
from geosettle.settlement.readings.chunks import Chunks, chunks_of, open_wide
from geosettle.settlement.readings.forms.plates import twin_suffixes
from geosettle.settlement.readings.insar import products, sight
from geosettle.settlement.readings.insar.own_formats import items_of
from geosettle.settlement.readings.insar.tracks import Track, vertical
from geosettle.settlement.readings.spool import spool
from geosettle.settlement.readings.stack import Overlay, Stack, check_size


def read_stack(
    path: Source,
    *,
    crs: Any = None,
    unit: str | None = None,
    layout: Layout | None = None,
    progress: Progress = no_progress,
) -> Stack:
    """Read text or vector files with a row a point and a column a date, as InSAR products have.

    Each is read once, in chunks, and a large stack is kept in a temporary file of four bytes a
    reading. Several tiles make one stack, and two opposite tracks give vertical movement. The
    arguments are those of `read_readings`.
    """
    log = recipe.open_log(path, layout)
    if not (tiles := open_tiles(path, Given(crs), unit, log)):
        raise log.problem(
            "a stack needs text or vector files with a row a point, its position, and a column a "
            "date. Use read_readings for other forms."
        )
    return gather(tiles, log, progress)


def open_tiles(
    source: Source, crs: Given, unit: str | None, log: Table, *, insar: bool = False, least: int = 0
) -> list[Chunks]:
    """The chunks of each file, if all are wide and have `least` points together.

    With `insar`, they must also be several files of InSAR.
    """
    files, opened = items_of(source, log.layout.layer), []
    if insar and len(files) < 2:
        return []
    for file in files:
        try:
            one = open_wide(file, log)
        except InputError:
            if not (insar or least):
                raise
            return []  # reading the whole of it will tell what is wrong, if anything
        if one is None or (
            insar and not (products.recognise(one[1]) or sight.heading(one[1]) is not None)
        ):
            return []
        opened.append(one)
    if sum(stream.rows for stream, _ in opened) < least:
        return []
    tiles: list[Chunks] = []
    for number, (stream, head) in enumerate(opened):
        head = sight.incidence_for(head, number, len(opened))
        # The first tile speaks for all, also where reading it ends in a question.
        head = head if tiles else replace(head, roles=log.roles)
        if (tile := chunks_of(stream, head, crs, unit)) is None:
            log.roles.clear()
            return []
        tiles.append(tile)
    return tiles


def gather(
    tiles: Sequence[Chunks], log: Table, progress: Progress, most: int | None = None
) -> Stack:
    """The tiles as one stack, in the order of the points' names, or about `most` points of each."""
    total, done = sum(tile.stream.rows for tile in tiles), 0
    check_size(int(0.9 * total), max(len(tile.wide.times) for tile in tiles))
    if len({tile.wide.times.dtype.kind for tile in tiles}) > 1:
        raise log.problem("some files have dates and others day numbers.")
    eastward = _directions(tiles, log)

    def count(points: int) -> None:
        nonlocal done
        progress("Reading", done := done + points, max(total, done))

    unit = next((tile.unit for tile in tiles if tile.unit), None)
    parts = []
    for tile in tiles:
        factor = tile.factor * (METRES[tile.unit] / METRES[unit] if unit and tile.unit else 1)
        parts.append(_stack(replace(tile, factor=factor, paired=bool(eastward)), count, most))
        for notice in gathered(tile.head.warnings, tile.head.notes):
            # Two tracks give vertical movement, whatever was said of each alone.
            if not (eastward and notice.code == "line-of-sight"):
                log.tell(notice)
    if eastward:
        east, west = ([*compress(parts, np.equal(eastward, way))] for way in (True, False))
        stack = vertical(_merge(east, log), _merge(west, log), log)
    else:
        stack = _merge(parts, log).stack
    return replace(stack, attrs=recipe.attrs_of(log, unit))


def _directions(tiles: Sequence[Chunks], log: Table) -> list[bool]:
    """Whether each tile looks east, if they are of opposite tracks. Otherwise nothing."""
    headings = [sight.heading(tile.head) for tile in tiles] if len(tiles) > 1 else []
    known = [bool(np.cos(np.radians(one[0])) > 0) for one in headings if one is not None]
    if len(set(known)) == 2 and len(known) == len(tiles):
        return known
    if len(set(known)) == 2:
        raise log.problem(
            "some files are of ascending and some of descending tracks, and others do not say. "
            "Put 'asc' or 'desc' in their names, or leave them out."
        )
    if not known and any(sight.is_sighted(tile.head) for tile in tiles[1:]):
        log.warn(
            "the files do not say which way their radar looked, and were pooled. If they are of "
            "opposite tracks, put 'asc' and 'desc' in their names to get vertical movement.",
            "tracks-pooled",
        )
    return []


def _stack(chunks: Chunks, count: Callable[[int], None], most: int | None) -> Track:
    source, found = chunks.head.source, []

    def blocks() -> Iterator[np.ndarray]:
        points = 0
        for chunk in chunks:
            found.append(chunk._replace(values=chunk.values[:0].copy()))
            check_size(points := points + len(chunk.ids), len(chunks.wide.times))
            count(len(chunk.ids))
            yield chunk.values
            if most is not None and points >= most:
                return

    values = spool(blocks(), len(chunks.wide.times))
    if not len(values):
        raise InputError(f"{source}: there are no readings.")
    ids, xy, _, look = (np.concatenate(parts) for parts in zip(*found, strict=True))
    number, ordered = pd.factorize(ids, sort=True)
    if len(ordered) < len(ids) and chunks.wide.point is None:
        number, ordered = pd.factorize(ids := ids + twin_suffixes(ids), sort=True)
    if len(ordered) < len(ids):
        raise InputError(
            f"{source}: two rows are named {ordered[np.bincount(number).argmax()]}. Give "
            "each point one row, or use --point-column none to name them by position.",
            "--point-column",
        )
    stack = Stack(ids, xy, chunks.crs, pd.Series(chunks.wide.times), values, {"source": source})
    order = np.argsort(number)
    return Track(stack.take(order) if (np.diff(order) < 0).any() else stack, look[order])


def _merge(parts: Sequence[Track], log: Table) -> Track:
    """Tiles side by side, or one after another. A point in two of them is one point."""
    if len(parts) == 1:
        return parts[0]
    tiles = Overlay(stacks := [part.stack for part in parts])
    log.note(f"{len(stacks):,} files were joined into one stack.")
    moved = np.abs(tiles.stated - tiles.xy[tiles.number]).max()
    if moved > (2e-5 if tiles.crs.is_geographic else 2.0):
        tiles = Overlay([replace(s, names=f"{n}:" + s.names) for n, s in enumerate(stacks, 1)])
        log.note("Their points share names, so each name begins with its file's number.")

    def admit(tile: Stack, points: IntArray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        if (clash := (np.abs(old - new) > 1e-4 * np.abs(old) + 1e-9).any(axis=1)).any():
            raise InputError(
                f"{tile.attrs['source']}: point {tiles.names[points[clash][0]]} is in an earlier "
                "file too, with other values. Give one of them."
            )
        return new

    look = np.concatenate([part.look for part in parts])[tiles.first]
    return Track(tiles.joined(admit, stacks[0].attrs), look)
