"""A long section: the forecast along one line, the plates beside it, and its gradient."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geosettle._types import FloatArray
from geosettle.constants import BAND, METRES
from geosettle.geostat.squares import even_rows
from geosettle.settlement.decisions.decisions import Decisions
from geosettle.settlement.decisions.distortion import difference
from geosettle.settlement.decisions.question import Question
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.readings.stack import sample_rows

_MOST_PLATES = 150
_USUAL_SPAN = 20.0


def long_section(decisions: Decisions, line: gpd.GeoDataFrame) -> dict[str, Any]:
    """`curves` against chainage, the `plates` within `reach` metres, and the `gradient`.

    The plates show their last readings, against the curve of the last survey. A section of
    residual settlement has no readings, and gives each plate's own forecast.
    """
    question, site = decisions.question, decisions.question.model.site
    stations = decisions.profile(line[:1][["geometry"]])
    xy, chainage = site.frame.locate(stations, "line"), stations["chainage"].to_numpy()
    bands = {site.timeline.label(question.days[0]): stations}
    if question.of == "settlement" and question.days[0] != site.last:
        now = question.forecaster([Query.at(site.last)])(xy).take(0).band()
        bands[site.timeline.label(site.last)] = now
    curves = [
        {"name": name, "x": chainage.tolist()}
        | {key: band[key].tolist() for key in ("mean", "lower", "upper")}
        for name, band in bands.items()
    ]
    return {
        "of": question.of,
        "curves": curves,
        **_plates(question, xy, chainage),
        "gradient": _gradient(question, xy, chainage) if site.unit else None,
    }


def _plates(question: Question, xy: FloatArray, chainage: FloatArray) -> dict[str, Any]:
    model, site = question.model, question.model.site
    # Half the usual spacing takes in the plates that say most of the line.
    spacing = np.median(KDTree(site.xy).query(site.xy[sample_rows(site.count)], 2)[0][:, 1])
    reach = int(np.ceil(spacing / 2))
    gap = KDTree(xy).query(site.xy, distance_upper_bound=reach)[0]
    rows = np.flatnonzero(np.isfinite(gap))
    if not len(rows):
        return {"reach": reach, "plates": []}
    rows = rows[even_rows(len(rows), _MOST_PLATES)]
    if question.of == "settlement":
        records = model.records_of(rows)
        last = records.series.last
        value, day = (records.series.value - records.offset)[last], records.series.time[last]
    else:
        value = model.posterior.at_points(question.queries, rows)[0, 0]
        day = np.full(len(rows), question.days[0])
    along = shapely.line_locate_point(shapely.linestrings(xy), shapely.points(site.xy[rows]))
    plates = {"point": site.all_names[rows], "x": along, "y": value, "offset": gap[rows]}
    table = pd.DataFrame(plates).assign(time=[*map(site.timeline.label, day)])
    return {"reach": reach, "plates": table.to_dict("records")}


def _gradient(question: Question, xy: FloatArray, chainage: FloatArray) -> dict[str, Any]:
    """The size of the slope over a span about each station, and the far end of its 90% band.

    The ground is rougher than the map of its mean, so the slope that is expected understates it.
    """
    span = min(question.span or _USUAL_SPAN, chainage[-1])
    middle = np.unique(np.clip(chainage, span / 2, chainage[-1] - span / 2))
    one, other = (
        np.column_stack([np.interp(middle + way * span / 2, chainage, axis) for axis in xy.T])
        for way in (-1, 1)
    )
    surface = question.model.posterior.surface(question.queries[0])
    change, variance = difference(surface, (one + other) / 2, other - one)
    scale = METRES[question.unit] / span
    mean, upper = scale * np.abs(change), scale * (np.abs(change) + BAND * np.sqrt(variance))
    return {"span": span, "x": middle.tolist(), "mean": mean.tolist(), "upper": upper.tolist()}
