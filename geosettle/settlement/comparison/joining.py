"""A survey as readings that a fit can take: aligned, and with an accuracy of its own.

A raster becomes the means of squares, as marks that were read on its two dates. A mark's `accuracy`
is its own error, and the errors that marks share are kept with their source.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import Progress
from geosettle.constants import METRES
from geosettle.errors import InputError
from geosettle.geostat.squares import Squares, even_rows
from geosettle.notices import Notice, summary_fields
from geosettle.settlement.comparison.alignment import tilt_prior
from geosettle.settlement.comparison.cells import observe_raster
from geosettle.settlement.comparison.observed import (
    SurveyRaster,
    marks_of,
    observe_points,
    zero_days,
)
from geosettle.settlement.comparison.offsets import align_points, offset_at, side_by_side
from geosettle.settlement.comparison.robust import nmad
from geosettle.settlement.comparison.wording import amount
from geosettle.settlement.forecasts.surveys import in_terms_of
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.site import sources
from geosettle.settlement.site.site import Site

MOST_SQUARES = 900
_MOST_DATES, _MOST_RATIO = 40, 10
# In metres, the sd of a height that nothing ties.
_UNKNOWN_DATUM = 1.0
_FEWEST_MARKS, _FEWEST_FOR_NOISE = 3, 30


def raster_as_marks(
    model: Estimate, survey: SurveyRaster, since: float, accuracy: float | None, progress: Progress
) -> gpd.GeoDataFrame:
    """A raster's squares as readings, whose ``attrs`` list it among the site's sources."""
    site = model.site
    observed = observe_raster(model, survey, since, accuracy, progress)[0]
    error, day = observed.error, float(observed.day[0])
    source = _source(site, survey.source, survey.form, since, day, observed.alignment)
    keys = ("source", "counted_from", "last")
    if any(all(one[key] == source[key] for key in keys) for one in sources.sources_of(site)):
        raise InputError(f"{survey.source} is already in this forecast.")
    ratio = observed.settlement.mean() / (observed.mean.mean() or 1e-100)
    far = abs(observed.residual.mean()) > 4 * np.sqrt(observed.total_variance.mean())
    if far and not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        raise InputError(
            f"{survey.source} shows {ratio:.2g} times the settlement that is forecast. Elevations "
            "need --before. Otherwise check its --unit, its sign (--values) and --before-date."
        )
    squares = Squares.over(observed.xy, MOST_SQUARES)
    xy, own, fill = squares.xy, squares.mean(observed.own_sd**2), squares.mean(observed.fill_sd)
    # All the squares under a lift may be wrong together, so together they count as one.
    sd = np.sqrt(own * np.minimum(error.cells_alike / squares.counts, 1) + fill * fill.sum())
    within = observed.residual - squares.mean(observed.residual)[squares.of]
    datum_sd, *tilt_sd = np.sqrt(error.datum.diagonal()).tolist()
    if observed.pattern_only:
        datum_sd, tilt_sd = _UNKNOWN_DATUM / METRES[site.unit or "mm"], [tilt_prior(site)]
    number = len(sources.sources_of(site)) + 1
    marks = gpd.GeoDataFrame(
        {
            "point": [f"cell {number}.{each}" for each in range(1, len(xy) + 1)],
            "time": site.timeline.time(day),
            "settlement": squares.mean(observed.settlement),
            "accuracy": sd,
        },
        geometry=gpd.points_from_xy(*site.frame.unproject(xy, site.table.crs).T),
        crs=site.table.crs,
    )
    if not np.isnan(since):
        marks = _with_zeros(site, marks.assign(accuracy=sd / np.sqrt(2)), since)
    source |= {
        "accuracy": float(np.median(sd)),
        "datum_sd": datum_sd,
        "detail_sd": float(np.sqrt(max(np.mean(within**2) - own.mean(), 0))),
        "tilt_sd": max(tilt_sd),
        "correlated": [[a, b**0.5] for a, b in zip(error.lengths, error.sills, strict=True) if b],
    }
    text = (
        f"{survey.source} joined the forecast as the means of {len(xy):,} squares, each with an sd "
        f"of about {amount(source['accuracy'], site.unit)}."
    )
    marks.attrs = {"source": survey.source, "unit": site.unit}
    return _listing(site, marks, source, [*observed.notices, Notice("joined", "note", text)])


def marks_to_join(
    model: Estimate,
    survey: gpd.GeoDataFrame,
    since: float,
    accuracy: float | None,
    stable: Any,
    exclude: Any,
) -> gpd.GeoDataFrame:
    """New readings. Marks that are all new are a source, and lose any offset from the plates.

    Later readings of a source lose the same offset. Ground is in the frame's metres.
    """
    site = model.site
    survey = in_terms_of(site, survey)
    survey.attrs["unit"] = site.unit or survey.attrs.get("unit")
    known = site.rows_of(survey["point"]) >= 0
    apart = not (known.any() or "fill" in survey) and survey["point"].nunique() >= _FEWEST_MARKS
    if not (apart and survey["settlement"].any()):
        if stable is not None or exclude is not None or not np.isnan(since):
            raise InputError(
                "--stable, --exclude and --before-date are for a raster, or for a survey of "
                f"{_FEWEST_MARKS} marks or more that are all new to the forecast."
            )
        return _carried_on(site, _stating(survey, accuracy))
    marks, notices = marks_of(site, survey), []
    marks = _stating(marks, _noise(marks) if accuracy is None else accuracy)
    if not np.isnan(since):
        if (site.timeline.days(marks["time"]) <= since).any():
            raise InputError("With --before-date, every reading must be later than that time.")
        marks = _with_zeros(site, marks, since)
    found, xy = None, site.frame.locate(marks, "survey")
    if stable is not None or side_by_side(site, xy):
        observed = observe_points(model, _few_dates(marks), np.nan, None, exclude)
        observed = align_points(model, observed, stable)
        found, notices = observed.alignment, [n for n in observed.notices if n.code == "offset"]
    off = shapely.intersects_xy(shapely.union_all([stable, exclude]), *xy.T)
    if off.all():
        raise InputError("Every mark of the survey is on the ground of --stable or --exclude.")
    if count := marks["point"][off].nunique():
        text = f"Left out, on the ground of --stable or --exclude: {count:,} of the marks."
        notices.append(Notice("left-out", "note", text, tuple(marks["point"][off].unique())))
    marks = marks[~off]
    day = site.timeline.days(marks["time"])
    zero = np.nan_to_num(zero_days(marks, day))
    source = _source(site, survey.attrs.get("source"), "points", zero.min(), day.max(), found)
    stated = marks["accuracy"].dropna() if "accuracy" in marks else ()
    source |= {"accuracy": float(np.median(stated)) if len(stated) else None, "datum_sd": 0.0}
    if found is not None:
        marks = marks.assign(settlement=marks["settlement"] - offset_at(found, day - zero))
        taken = stable is not None or found["zero"] or found["rate"]
        source["datum_sd"] = found["offset_sd"] if taken else 0.0
    marks.attrs = dict(survey.attrs)
    return _listing(site, marks, source, notices)


def _source(
    site: Site, name: str | None, form: str, since: float, last: float, alignment: Any
) -> dict[str, Any]:
    times = {"counted_from": np.nan_to_num(since), "last": last}
    plain = {key: site.timeline.plain(float(day)) for key, day in times.items()}
    return {"source": name, "form": form, **plain, "alignment": alignment}


def _listing(
    site: Site, marks: gpd.GeoDataFrame, source: dict[str, Any], notices: list[Notice]
) -> gpd.GeoDataFrame:
    names, said = marks["point"].unique(), summary_fields(notices)
    source |= {"points": len(names), "names": "\n".join(names)}
    for kind in ("notes", "warnings"):
        marks.attrs[kind] = [*marks.attrs.get(kind, ()), *said[kind]]
    marks.attrs["sources"] = [*sources.sources_of(site), source]
    return marks


def _with_zeros(site: Site, marks: gpd.GeoDataFrame, since: float) -> gpd.GeoDataFrame:
    zeros = marks.drop_duplicates("point").assign(time=site.timeline.time(since), settlement=0.0)
    return pd.concat([zeros, marks]).sort_values(["point", "time"], ignore_index=True)


def _stating(marks: gpd.GeoDataFrame, accuracy: float | pd.Series | None) -> gpd.GeoDataFrame:
    """With this accuracy where they state none."""
    if accuracy is None:
        return marks
    return marks.assign(accuracy=marks.reindex(columns=["accuracy"])["accuracy"].fillna(accuracy))


def _noise(marks: pd.DataFrame) -> float | None:
    """From third differences in time, which have twenty times its variance and little trend."""
    steps = marks["settlement"]
    for _ in range(3):
        steps = steps.groupby(marks["point"]).diff()
    enough = steps.count() >= _FEWEST_FOR_NOISE
    return (nmad(steps.dropna().to_numpy()) / np.sqrt(20) or None) if enough else None


def _few_dates(marks: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Each mark's first reading, and those of enough dates to tell an offset. Each costs a map."""
    times = np.unique(marks["time"])
    chosen = times[even_rows(len(times), _MOST_DATES)]
    return marks[marks["time"].isin(chosen) | ~marks["point"].duplicated()]


def _carried_on(site: Site, survey: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Later readings of any source's marks, less its offset and with its accuracy."""
    for source in sources.sources_of(site):
        if not (own := survey["point"].isin(source["names"].split("\n")).to_numpy()).any():
            continue
        if source["accuracy"] is not None:
            survey = _stating(survey, pd.Series(source["accuracy"], survey.index[own]))
        if source["form"] == "points" and source["alignment"] is not None:
            rows = np.unique(site.rows_of(survey["point"][own]))
            held = site.table_of(rows[rows >= 0])
            zeros = pd.Series(zero_days(held, site.timeline.days(held["time"])))
            zero = survey["point"].map(zeros.groupby(held["point"].to_numpy()).first()).fillna(0)
            taken = offset_at(source["alignment"], site.timeline.days(survey["time"]) - zero)
            survey = survey.assign(settlement=survey["settlement"] - own * taken)
    return survey
