"""One name and one position for each plate."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.geostat.frame import LOCAL_CRS, metres_per_unit, parse_crs, positions, transform
from geosettle.io.cells.names import loose
from geosettle.io.cells.numbers import as_text
from geosettle.io.cells.table import Table
from geosettle.io.places import Given, guess_columns, locate
from geosettle.notices import Notice
from geosettle.settlement.readings.forms.records import (
    RawReadings,
    list_names,
    records_frame,
    where,
)
from geosettle.settlement.readings.roles import words

WOBBLE = 2.0
"""Metres by which a plate's stated positions may lie from their median."""


def listed_in(table: Table, crs: Given) -> RawReadings:
    """The names and positions in a table of points."""
    unnamed = table.geometry is None and table.layout.x_column is None
    if unnamed and (guess := guess_columns(table, crs.crs)):
        table = table.stating(x_column=guess[0], y_column=guess[1])
    places = locate(table, crs)
    if places is None:
        raise table.lacks("pair of coordinates", "--x-column and --y-column")
    stated = table.layout.point_column
    column = (stated and table.find(stated)) or table.find(*words.PLATE)
    if column is None and not table.typed and table.columns[0] not in places.columns:
        column = table.columns[0]
    if column is None:
        raise table.lacks("column of plates' names", "--point-column")
    frame = records_frame(table, places.xy, point=table.text(column, missing=True))
    return RawReadings(frame, places.crs)


def listed_by(points: gpd.GeoDataFrame, crs: Any) -> RawReadings:
    """The names and positions in a caller's layer."""
    if "point" not in points or (points.crs is None and crs is None):
        raise InputError("The points need a column 'point' and a CRS.")
    x, y = positions(points).T
    plates, rows = [as_text(name) for name in points["point"]], np.arange(1, len(points) + 1)
    frame = pd.DataFrame({"point": plates, "x": x, "y": y, "source": "the points", "row": rows})
    return RawReadings(frame, points.crs or parse_crs(crs))


def position_names(xy: FloatArray) -> np.ndarray:
    """Names for points that have none, which come out the same in a later survey."""
    return np.array([f"{x:.10g} {y:.10g}" for x, y in xy.tolist()], dtype=object)


def twin_suffixes(names: np.ndarray) -> np.ndarray:
    """What tells apart points that are named after one position: nothing, then " #2" and so on."""
    number = pd.Series(names).groupby(names).cumcount().to_numpy()
    suffixes = np.full(len(names), "", dtype=object)
    suffixes[number > 0] = [f" #{n + 1}" for n in number[number > 0]]
    return suffixes


def name_plates(records: RawReadings, known: Sequence[RawReadings], log: Table) -> np.ndarray:
    """Names for records that have none: after a known plate, or else after their position."""
    frame = records.frame
    xy = frame[["x", "y"]].to_numpy()
    if records.crs is None or np.isnan(xy).all():
        if frame["time"].nunique() < 0.6 * len(frame):
            raise log.lacks("column of plates' names", "--point-column")
        return np.full(len(xy), log.name or "1", dtype=object)
    if (lost := np.isnan(xy).any(axis=1)).any():
        raise InputError(f"{where(frame[lost])}: there is no name and no position.")
    distinct, index = np.unique(xy, axis=0, return_inverse=True)
    labels, scale = position_names(distinct), _metres(records.crs, distinct)[0]
    for other in known:
        listed = other.frame.dropna(subset=["x", "y"]).drop_duplicates("point")
        if len(listed) and other.crs is not None:
            there = transform(listed[["x", "y"]].to_numpy(), other.crs, records.crs)
            gap, nearest = KDTree(there * scale).query(distinct * scale)
            labels[gap < 0.1] = listed["point"].to_numpy()[nearest[gap < 0.1]]
    log.note("The file names no plates, so each position counts as one.")
    return labels[index.ravel()]


def place_plates(
    plates: np.ndarray, sources: Sequence[RawReadings], frame: pd.DataFrame, log: Table
) -> tuple[FloatArray, CRS]:
    """Each plate's position, from the first of the `sources` that has it."""
    xy, crs = np.full((len(plates), 2), np.nan), None
    for source in sources:
        wanted = np.isnan(xy[:, 0])
        if source.crs is None or not wanted.any():
            continue
        listed = source.frame[np.isfinite(source.frame[["x", "y"]]).all(axis=1)]
        table = _one_position(listed[listed["point"].isin(plates[wanted])], source.crs, log)
        crs = crs or source.crs
        xy[wanted] = transform(table.reindex(plates[wanted]).to_numpy(), source.crs, crs)
    if crs is None and len(plates) == 1:
        log.note("The one plate has no coordinates, and was placed at the origin of a local grid.")
        return np.zeros((1, 2)), LOCAL_CRS
    if crs is None:
        raise InputError(
            f"{log.source}: there are no coordinates for {list_names(plates)}. Give a file "
            "of them with --points, or name their columns with --x-column and --y-column.",
            "--points",
        )
    if len(lost := plates[~np.isfinite(xy).all(axis=1)]):
        first = frame[frame["point"].isin(lost)].drop_duplicates("point")
        raise InputError(
            f"{where(first)}: there is no position for {list_names(lost)}. Check the "
            "spelling, or give the coordinates in the file or with --points.",
            "--points",
        )
    return xy, crs


def _within_captions(own: list[str], listed: list[str]) -> dict[str, str]:
    """Names such as ``Plate SP1`` or ``SP1_readings``, from a caption or a file, as listed."""
    exact = {loose(name): name for name in listed}
    found: dict[str, str] = {}
    for name in own if listed and len(own) <= 5000 else ():
        tokens = re.split(r"[\s_:,()-]+", name)
        if loose(name) not in exact and 1 < len(tokens) < 12:
            spans = [(i, j) for i in range(len(tokens)) for j in range(i + 1, len(tokens) + 1)]
            within = {
                exact[key]
                for i, j in spans
                if (key := loose(" ".join(tokens[i:j]))) in exact
                and not re.search(r"\d", "".join(tokens[:i] + tokens[j:]))
                and all(len(token) > 1 for token in tokens[:i] + tokens[j:] if token)
                and not words.objections(words.tags(" ".join(tokens[:i] + tokens[j:])))
            }
            if len(within) == 1:
                found[name] = within.pop()
    counts = Counter([*found.values(), *own])
    return {name: plate for name, plate in found.items() if counts[plate] == 1}


def without_unlisted(
    frame: pd.DataFrame, sources: Sequence[RawReadings], log: Table, *, levelled: bool
) -> pd.DataFrame:
    """The records, less what has no position and is named unlike any plate.

    A line that was `levelled` also passes over change points, which may have any name.
    """
    placed = {name for one in sources for name in one.frame.dropna(subset="x")["point"].unique()}
    own = frame["point"].unique()
    shapes = {_shape(name) for name in own if name in placed}
    unplaced = [name for name in own if name not in placed]
    others = [name for name in unplaced if _shape(name) not in shapes]
    if levelled and shapes and unplaced:
        said = f"Left out as benchmarks or change points, with no position: {list_names(unplaced)}."
        log.tell(Notice("left-out", "note" if others == unplaced else "warning", said))
        return frame[~frame["point"].isin(unplaced)]
    # Where plates have names without numbers, another such name may be a plate that was forgotten.
    if not others or "" in shapes or 2 * len(others) >= len(own):
        return frame
    log.warn(f"left out, as they are not listed as plates: {list_names(others)}.", "left-out")
    return frame[~frame["point"].isin(others)]


def _shape(name: str) -> str:
    return re.sub(r"\d.*", "#", loose(name)) if re.search(r"\d", name) else ""


def respell(frame: pd.DataFrame, known: Sequence[RawReadings], log: Table) -> pd.DataFrame:
    """One spelling for names that differ only in case, punctuation or leading zeros.

    A name takes the spelling of a `known` plate. It takes that of another in the file if the two
    are at one position and never read at one time.
    """
    listed = dict.fromkeys(name for each in known for name in each.frame["point"].unique())
    own = frame["point"].value_counts(sort=False).sort_values(ascending=False, kind="stable")
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys([*listed, *own.index]):
        alike.setdefault(loose(name), []).append(name)
    renamed = _within_captions(list(own.index), list(listed))
    for first, *others in (group for group in alike.values() if len(group) > 1):
        rows = frame[frame["point"].isin([first, *others])]
        read = rows.dropna(subset="value").drop_duplicates(["point", "time"])
        together = rows[["x", "y"]].nunique().max() < 2 or rows["point"].nunique() < 2
        if together and not read["time"].duplicated().any() and listed.keys().isdisjoint(others):
            renamed |= dict.fromkeys(others, first)
    if not renamed:
        return frame
    pairs = ", ".join(f"{old!r} as {new!r}" for old, new in list(renamed.items())[:3])
    log.note(f"Names spelled in two ways were joined: {len(renamed):,}, such as {pairs}.")
    return frame.assign(point=frame["point"].map(renamed).fillna(frame["point"]))


def _metres(crs: CRS, xy: FloatArray) -> FloatArray:
    """Roughly, the metres in a unit of x and of y at each position."""
    if crs.is_geographic:
        return 111_200 * np.column_stack([np.cos(np.radians(xy[:, 1])), np.ones(len(xy))])
    return np.full(xy.shape, metres_per_unit(crs))


def _one_position(frame: pd.DataFrame, crs: CRS, log: Table) -> pd.DataFrame:
    groups = frame.groupby("point", sort=False)[["x", "y"]]
    centres = groups.median()
    xy = frame[["x", "y"]].to_numpy()
    gaps = np.hypot(*((xy - centres.to_numpy()[groups.ngroup()]) * _metres(crs, xy)).T)
    if not (far := gaps > WOBBLE).any():
        if gaps.any():
            log.note(f"Positions vary by up to {gaps.max():.2g} m; each plate's median was used.")
        return centres
    moved = list(frame.loc[far, "point"].unique())
    if (choice := log.layout.positions) is None:
        own = frame[frame["point"] == moved[0]]
        own_xy = own[["x", "y"]].to_numpy()
        apart = np.hypot(*((own_xy - own_xy[0]) * _metres(crs, own_xy)).T)
        raise InputError(
            f"{where(own.iloc[[0, int(apart.argmax())]])}: plate {moved[0]!r} has positions "
            f"{apart.max():,.1f} m apart. Correct them, give two plates two names, or give "
            "--positions first or last.",
            "--positions",
        )
    centres.loc[moved] = (groups.first() if choice == "first" else groups.last()).loc[moved]
    said = f"The {choice} position was used for {list_names(moved)}."
    log.note(said, "positions", moved, "--positions")
    return centres
