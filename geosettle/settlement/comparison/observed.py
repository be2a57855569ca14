"""A survey's readings or cells, each beside the forecast for its own time and place."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geosettle._types import BoolArray, FloatArray
from geosettle.errors import InputError
from geosettle.geostat.grid import Grid
from geosettle.notices import Level, Notice, Notices, gathered, notices_of, some
from geosettle.report.wording import count
from geosettle.settlement.comparison.shift import Pair
from geosettle.settlement.comparison.survey_error import SurveyError
from geosettle.settlement.forecasts.krigers import FAR, forecaster
from geosettle.settlement.forecasts.surveys import expected_readings, in_terms_of
from geosettle.settlement.posterior.distribution import Distribution
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.tidy import tidy_readings
from geosettle.timeline import FINAL, When

MAX_PERIODS = 2000
# A mark farther than this many metres from the plate whose name it bears is another mark.
_SAME_PLATE = 5.0


@dataclass(frozen=True, eq=False)
class SurveyRaster:
    """Settlement in the fit's unit, NaN where there is none, from `geosettle.read_survey_raster`.

    If it is the drop between two rasters of elevation, `pair` holds those so that they can be
    aligned. `stable` marks the cells that did not move. Unless it is `bounded`, the site's edge is
    not known.
    """

    grid: Grid
    values: FloatArray
    time: When
    source: str
    notices: tuple[Notice, ...] = ()
    stable: BoolArray | None = None
    pair: Pair | None = None
    bounded: bool = True

    @property
    def form(self) -> str:
        return "raster" if self.pair is None else "elevations"


@dataclass(frozen=True, kw_only=True)
class Observed:
    """Settlement from `since` (NaN for the start) to `day`, at `xy` in the frame's metres.

    `mean`, `variance`, `to_come` and `spread` are the `Distribution` of the forecast alone.
    `own_sd` is that of each value's own error, `fill_sd` that of the fill allowed for in it, and
    `error` is what values share. `latest` marks each place's last value, if areas are sought there,
    and `alignment` says what has been taken off.
    """

    xy: FloatArray
    day: FloatArray
    since: FloatArray
    settlement: FloatArray
    mean: FloatArray
    variance: FloatArray
    to_come: FloatArray
    spread: FloatArray
    own_sd: FloatArray
    fill_sd: FloatArray
    error: SurveyError
    latest: BoolArray
    names: Any = None
    alignment: dict[str, Any] | None = None
    notices: list[Notice] = field(default_factory=list)

    def take(self, rows: BoolArray) -> "Observed":
        """Some of the values."""
        if rows.all():
            return self
        arrays: dict[str, Any] = {
            name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        if self.names is not None:
            arrays["latest"] = ~pd.Index(arrays["names"]).duplicated(keep="last")
        return replace(self, **arrays)

    @property
    def pattern_only(self) -> bool:
        """Whether the survey's height and tilt are unknown."""
        return self.alignment is not None and self.alignment["tied_to"] == "nothing"

    @property
    def residual(self) -> FloatArray:
        return self.settlement - self.mean

    @property
    def total_variance(self) -> FloatArray:
        survey = self.own_sd**2 + self.fill_sd**2 + self.error.variance(self.xy)
        return np.maximum(self.variance + survey, 1e-100)

    @property
    def forecast(self) -> Distribution:
        """Of each value, with the survey's own errors."""
        variance = self.total_variance
        return Distribution(self.mean, variance, self.to_come, np.minimum(self.spread, variance))


def period(since: float, day: float) -> Query:
    """The settlement from `since`, or from the start if that is NaN, to `day`."""
    return Query.at(day) if np.isnan(since) else Query.at(day) - Query.at(since)


def since_of(site: Site, counted_from: When | None, accuracy: float | None) -> float:
    """The day from which a survey counts, or NaN. Refuses one, or an accuracy, that cannot be."""
    if accuracy is not None and not 0 <= accuracy < np.inf:
        raise InputError(f"The accuracy is a standard deviation, and cannot be {accuracy:g}.")
    since = np.nan if counted_from is None else site.timeline.day(counted_from)
    if since == FINAL:
        raise InputError("A survey counts from a date or a day number, and not from 'final'.")
    return since


def marks_of(site: Site, survey: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Tidy readings in the site's terms. New marks zeroed before its start are zeroed within it."""
    table = in_terms_of(site, tidy_readings(survey)).dropna(subset="settlement")
    early, value = site.timeline.days(table["time"]) < 0, table["settlement"]
    zeroed = early & ~table["point"].duplicated() & (value == 0)
    again = table["point"].isin(table["point"][zeroed]) & (site.rows_of(table["point"]) < 0)
    zero = value.where(again & ~early).groupby(table["point"]).transform("first")
    return table.assign(settlement=value - zero.fillna(0))[~(again & early)]


def zero_days(table: pd.DataFrame, day: FloatArray) -> FloatArray:
    """The day from which each reading counts: that of its mark's first if that is 0, or NaN."""
    rows = table.assign(day=day).groupby("point")
    first = rows[["settlement", "day"]].transform("first")
    zeroed = (first["settlement"] == 0) & (first["day"] > 0) & (rows["day"].transform("size") > 1)
    return first["day"].where(zeroed).to_numpy()


def observe_points(
    model: Estimate, survey: gpd.GeoDataFrame, since: float, accuracy: float | None, exclude: Any
) -> Observed:
    """Levelled points. A plate of the fit counts from its own level, and a mark from its zero.

    `exclude` is ground in the frame's metres, or None.
    """
    site, table = model.site, marks_of(model.site, survey)
    notices = Notices(notices_of(survey.attrs))
    if (unit := survey.attrs.get("unit")) and not site.unit:
        text = f"The forecast has no unit, and is taken to be in {unit} too."
        notices.warn("unit", text, option="--unit")
    elif unit and unit != site.unit:
        notices.note("unit", f"The survey was converted from {unit} to {site.unit}.")
    xy, day = site.frame.locate(table, "survey"), site.timeline.days(table["time"])
    plate = site.rows_of(table["point"])
    if (moved := (plate >= 0) & (np.hypot(*(xy - site.xy[plate]).T) > _SAME_PLATE)).any():
        names = table["point"][moved].unique().tolist()
        text = f"Named as plates but standing elsewhere, so taken as new marks: {some(names)}."
        notices.warn("moved", text, points=names)
        plate = np.where(moved, -1, plate)
    used, starts = np.ones(len(table), dtype=bool), np.full(len(table), since)

    def leave_out(rows: BoolArray, reason: str, level: Level = "note") -> None:
        if found := int(np.sum(used & rows)):
            text = f"Not compared: {count(found, 'reading')} {reason}."
            notices.append(Notice("not-compared", level, text))
        used[rows] = False

    leave_out(site.holds(plate, day), "that the fit already holds")
    if exclude is not None:
        leave_out(shapely.intersects_xy(exclude, *xy.T), "on the ground of --exclude")
    if np.isnan(since):
        starts[used] = zero_days(table[used], day[used])
        leave_out(day == starts, "from which a mark counts")
    origin = "the start" if np.isnan(since) else site.timeline.describe(since)
    leave_out(day <= np.nan_to_num(since), f"no later than {origin}", "warning")
    if len(np.unique(np.nan_to_num(starts[used]) + 1j * day[used])) > MAX_PERIODS:
        raise InputError(
            f"The survey has over {MAX_PERIODS:,} different times. Round them to days."
        )

    parts = np.full((4, len(table)), np.nan)
    mean, variance, to_come, spread = parts
    if (own := used & (plate >= 0) & np.isnan(starts)).any():
        parts[:, own] = astuple(expected_readings(model, table[own]))
        variance[own] -= model.noise_sd**2 + model.survey_sd**2
    places = np.where(plate[:, None] >= 0, site.xy[plate], xy)
    others = np.flatnonzero(used & ~own)
    periods = pd.DataFrame({"since": starts[others], "day": day[others]})
    for (start, end), group in periods.groupby(["since", "day"], dropna=False):
        at = others[group.index]
        parts[:, at] = np.array(astuple(forecaster(model, [period(start, end)])(places[at])))[:, 0]
    stated = table["accuracy"].to_numpy() if "accuracy" in table else np.full(len(table), np.nan)
    own_sd = np.where(np.isnan(stated), model.noise_sd if accuracy is None else accuracy, stated)
    # A change holds the error of the reading that it counts from, too.
    variance += np.where(np.isnan(starts) | ~np.isnan(since), 0, own_sd**2)
    leave_out(np.isnan(mean), "where a covariate has no value", "warning")
    if not used.any():
        reasons = [one for one in gathered(notices) if one.code == "not-compared"]
        raise InputError(" ".join(["The survey has nothing to compare.", *reasons]))
    if site.mappable and (far := ~shapely.contains_xy(site.near, *xy[used].T)).any():
        if far.all():
            raise InputError("No point of the survey is near the plates. Check its CRS.")
        notices.warn("far-outside", f"{far.sum():,} of the {used.sum():,} readings are {FAR}.")
    return Observed(
        xy=places,
        day=day,
        since=starts,
        settlement=table["settlement"].to_numpy(),
        mean=mean,
        variance=np.maximum(variance, 0),
        to_come=to_come,
        spread=spread,
        own_sd=own_sd,
        fill_sd=np.zeros(len(table)),
        error=SurveyError.common(model.survey_sd),
        latest=~table["point"].duplicated(keep="last").to_numpy(),
        names=table["point"].to_numpy(),
        notices=gathered(notices),
    ).take(used)
