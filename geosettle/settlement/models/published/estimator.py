"""The steps that the published models share: from sound readings to an `Estimate`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geosettle._types import FloatArray, IntArray, Progress
from geosettle.errors import InputError
from geosettle.geostat.abic import Likelihood
from geosettle.geostat.fields import spread_trend
from geosettle.notices import Notice
from geosettle.settlement.models import default
from geosettle.settlement.models.published.regression import Chosen, Regression
from geosettle.settlement.posterior.estimate import Estimate, Marked
from geosettle.settlement.posterior.published.curves import CurvePosterior
from geosettle.settlement.site.faults import Faults
from geosettle.settlement.site.mean_curve import MeanCurve
from geosettle.settlement.site.options import PARAMETERS, Options
from geosettle.settlement.site.series import Series
from geosettle.settlement.site.site import MOST_EXACT, USUALLY_EXACT, Site


@dataclass(frozen=True)
class Screening:
    """Faults are judged by the default model, lest a poor curve be taken for one."""

    site: Site
    progress: Progress
    earlier: Estimate | None

    @cached_property
    def _knows(self) -> Estimate | None:
        """The `earlier` estimate, if it has seen all of these readings."""
        site, earlier = self.site, self.earlier
        if earlier is None or earlier.site.last < site.last:
            return None
        rows = earlier.site.rows_of(site.all_names)
        seen = earlier.site.read_until(site.last)[rows] >= site.read_until(site.last)
        return earlier if (seen & (rows >= 0)).all() else None

    @cached_property
    def _plain(self) -> Site:
        """The site, less what was stated for the published model."""
        kept = ("start", "since", "until", "blunders")
        options = Options(**{name: getattr(self.site.options, name) for name in kept})
        return replace(self.site, options=options)

    @cached_property
    def marks(self) -> tuple[Marked, Marked]:
        """The blunders and the steps."""
        if self.site.options.blunders == "keep":
            return Marked(), Marked()
        if (known := self._knows) is None:
            return default.screen(self._plain)
        rows, since = self.site.rows_of(known.site.all_names), self.site.first
        return known.blunders.moved(rows, since), known.steps.moved(rows, since)

    def settlement(self, series: Series) -> FloatArray:
        """The true settlement at readings of all the points, whatever level they count from."""
        judge = self._knows or default.estimate(self._plain, self.progress)
        rows = judge.site.rows_of(self.site.all_names)
        return judge.posterior.fitted(rows, series.plate, series.time)

    def sound(self, rows: IntArray) -> Series:
        """Some points' readings less the blunders, with an unknown level after each step."""
        series = self.site.series_of(rows)
        faults = Faults(*(marked.among(rows, series) for marked in self.marks)).reviewed(series)
        return faults.stepped(series).take(~faults.blunder)


def require_dense(site: Site, what: str) -> None:
    """Refuse a site that needs the local approximation."""
    if site.options.approximation == "local" or site.count > MOST_EXACT:
        raise InputError(
            f"The local approximation, which is needed above {MOST_EXACT:,} points, does not work "
            f"with {what}."
        )


def no_levels(site: Site) -> tuple[FloatArray, FloatArray]:
    """A posterior's `offset` and `since`, before `hand_over` has filled them in."""
    return np.zeros(site.count), np.full(site.count, np.nan)


def on_unknown_levels(sound: Series) -> IntArray:
    """The points whose last readings do not count from the site's zero."""
    return sound.plate[sound.last & (sound.datum > 0)]


def hand_over(
    screening: Screening,
    regression: Regression,
    chosen: Chosen,
    posterior: CurvePosterior,
    sound: Series,
    unknown: IntArray,
) -> Estimate:
    """`sound` is of the `regression`'s points, and `unknown` is `on_unknown_levels` of all."""
    site, hyper = screening.site, chosen.hyperparameters
    sample = posterior.fields if len(regression.xy) == site.count else regression.fields(chosen)
    begin = MeanCurve.of(sound).last_stage()
    sizes = zip(sample.parameters.mean(axis=0).tolist(), hyper.sds.tolist(), strict=True)
    parameters = {
        name: {"mean": mean, "prior_sd": sd}
        for name, (mean, sd) in zip(PARAMETERS[site.options.model], sizes, strict=True)
    }
    profile = None
    if site.mappable and len(sample.xy) == site.count <= USUALLY_EXACT:
        trend = spread_trend(sample.trend(site.xy), sample.estimated)
        profile = Likelihood(site.xy, regression.evidence(), trend).profile(hyper)
    found = Estimate(
        site,
        posterior,
        hyper.correlation,
        hyper.noise_sd,
        trend_order=chosen.order,
        blunders=screening.marks[0],
        steps=screening.marks[1],
        stage_begins=np.full(site.count, begin or 0.0),
        details={"abic": chosen.abic, "forgetting": chosen.forgetting, "parameters": parameters},
        notices=() if begin is None else (_new_stage(site, begin),),
        hyperparameters=chosen.to_json(),
        tried=chosen.tried,
        profile=profile,
    )
    if len(unknown):
        records = found.records_of(unknown)
        posterior.offset[unknown] = records.offset[records.series.last]
        posterior.since[unknown] = records.series.time[records.series.last]
    return found


def _new_stage(site: Site, begin: float) -> Notice:
    timeline = site.timeline
    text = (
        f"Settlement speeds up again at about {timeline.describe(begin)}, as it does under new "
        f"fill, and the {site.options.model} model has only one stage. Add --since "
        f"{timeline.label(begin)}, or use the auto model."
    )
    return Notice("new-stage", "warning", text, times=(timeline.plain(begin),), option="--since")
