"""How forecasts from earlier readings fared against later ones."""

import numpy as np
import pandas as pd

from geosettle._types import FloatArray
from geosettle.constants import BAND
from geosettle.geostat.squares import even_rows
from geosettle.report.axes import Axis
from geosettle.report.colours import Scale
from geosettle.report.page import Block, Card, Figure, Finding, Gallery, Listing, Tone
from geosettle.report.plan import Plan, View
from geosettle.report.svg import HALF, Chart, bars
from geosettle.report.wording import MISSING, Amounts, count, duration, number, share, when
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.site.site import Site
from geosettle.settlement.validation.mapping import ORDINARY
from geosettle.settlement.validation.outcome import BACKTEST, LEFT_OUT, MAP
from geosettle.settlement.validation.trials import COLUMNS, Trial

MOST_DOTS = 2500
BAND_KEY = [("inside", "inside its 90% band"), ("departs", "outside it")]

# Errors are shared among plates and dates, so even true bands often hold well under 90% of them.
_SUPPORTED, _PARTLY = 0.8, 0.6
_FEWEST_READINGS = 8
_SCORED = {BACKTEST: "later reading", LEFT_OUT: "later reading", MAP: "left-out plate"}
_SUBJECTS = {BACKTEST: "The backtest", LEFT_OUT: "Leaving plates out", MAP: "The test of the map"}
# Errors that differ by less than this factor are not told apart by a site's few plates.
_AS_GOOD = 1.1
_EXPLANATIONS = {
    BACKTEST: (
        "The model was fitted afresh to the readings up to {until}, and its forecasts set against "
        "those after. The bands here include survey noise. Bias is positive where the ground "
        "settled more than forecast. CRPS scores the forecast and its band together, and is "
        "better the lower it is."
    ),
    LEFT_OUT: (
        "Each plate's later readings were forecast from the earlier readings of the other plates "
        "alone. This tests the map between the plates, and the forecast with it."
    ),
    MAP: (
        "The settlement that plates measured is set against the map made without them, and "
        "against ordinary kriging of the same other plates, with an exponential covariance and a "
        "nugget fitted by likelihood."
    ),
}


def tone_of(scores: Scores) -> Tone:
    """Whether the share of readings inside the band supports it."""
    coverage = scores.coverage or 0.0
    if scores.count < _FEWEST_READINGS:
        return "caution"
    return "good" if coverage >= _SUPPORTED else "caution" if coverage >= _PARTLY else "bad"


class TrialReport:
    """What a report says of a trial on a site.

    It looked `lead` days ahead from the time `until`. The `scores` and `rows` are the model's own.
    """

    def __init__(self, trial: Trial, site: Site) -> None:
        self.trial, self.site, self.scores = trial, site, next(iter(trial.methods.values()))
        self.rows = pd.DataFrame(trial.readings, columns=COLUMNS)
        self.amounts = Amounts.of(site.unit, self.scores.rmse)
        self.lead = float(self.rows["day"].max() - trial.since)
        self.until = when(site.timeline.time(trial.since))

    def card(self, label: str) -> Card:
        note = f"of {count(self.scores.count, _SCORED[self.trial.test])} fell in the 90% band"
        return Card(label, share(self.scores.coverage or 0.0), note, tone_of(self.scores))

    def finding(self) -> Finding:
        """Whether this test supports the bands, and why."""
        scores, amounts, tone = self.scores, self.amounts, tone_of(self.scores)
        subject = _SUBJECTS[self.trial.test]
        lead = {
            "good": "supports the bands",
            "caution": "only partly supports the bands",
            "bad": "does not support the bands",
        }[tone]
        how = {
            BACKTEST: f"Forecast up to {duration(max(self.lead, 0))} ahead from {self.until}",
            LEFT_OUT: "With each plate forecast from the others alone",
            MAP: "With a fifth of the plates left out at a time",
        }[self.trial.test]
        grounds = (
            f"{how}, {share(scores.coverage or 0.0)} of {count(scores.count, 'reading')} fell "
            f"inside the 90% band, with a typical error (RMSE) of {amounts(scores.rmse)}."
        )
        if (points := self.trial.points) is not None and len(points) < self.site.count:
            grounds += f" It scored {len(points):,} of the {self.site.count:,} points."
        if self.trial.test == MAP:
            theirs = self.trial.methods[ORDINARY].rmse
            grounds += f" That of ordinary kriging is {amounts(theirs)}."
            if tone == "good" and scores.rmse > _AS_GOOD * theirs:
                return Finding("caution", "Ordinary kriging maps the past better here.", grounds)
        if abs(scores.bias) > scores.rmse / 2:
            grounds += (
                f" On average the ground settled {amounts(abs(scores.bias))} "
                f"{'more' if scores.bias > 0 else 'less'} than forecast."
            )
        needed = float(np.quantile(self.rows["z"].abs(), 0.9)) / BAND
        if scores.count < _FEWEST_READINGS:
            lead = "has too few readings to judge the bands"
        elif tone != "good":
            grounds += f" To hold 90%, the bands had to be {number(needed, 1)} times as wide."
        elif needed < 0.6:
            grounds += " The bands were wider than they needed to be."
        return Finding(tone, f"{subject} {lead}.", grounds)

    def blocks(self) -> list[Block]:
        """How it was done, the charts, and the scores of every method."""
        trial, amounts, every = self.trial, self.amounts, self.trial.methods.values()
        first = self.methods("Error by method") if trial.test == MAP else self._errors_in_time()
        figures = [first, agreement(self.rows, amounts)]
        if trial.points is not None:
            figures += self._errors_in_space(trial.points)
        own, *others = trial.methods
        columns = {
            "Method": [f"{own} (this model)", *others],
            "Readings": [f"{one.count:,}" for one in every],
            amounts.titled("RMSE"): [amounts.bare(one.rmse) for one in every],
            amounts.titled("Bias"): [amounts.signed(one.bias) for one in every],
            amounts.titled("CRPS"): [amounts.bare(one.crps) for one in every],
            "In 90% band": [MISSING if s.coverage is None else share(s.coverage) for s in every],
        }
        how = " ".join([_EXPLANATIONS[trial.test].format(until=self.until), *trial.notes])
        return [how, Gallery(figures, key=BAND_KEY), Listing.of(columns)]

    def methods(self, title: str) -> Figure:
        rows = [(name, s.rmse, self.amounts(s.rmse)) for name, s in self.trial.methods.items()]
        return bars(rows, title, "RMSE by method; shorter is better.")

    def _errors_in_space(self, points: FloatArray) -> list[Figure]:
        """Maps of the points' own scores, averaged over squares."""
        site, amounts, xy, (bias, coverage) = self.site, self.amounts, points[:, :2], points.T[2:]
        view, across = View.around(site.frame, xy), int(np.clip(np.sqrt(len(xy) / 8), 12, 120))
        maps = {
            "Bias": (bias, "difference", amounts.titled("measured less forecast")),
            "Readings outside their band": (100 - 100 * coverage, "amount", "%"),
        }
        figures = []
        for title, (values, ramp, unit) in maps.items():
            means, plan = view.means(xy, values, across), Plan(view, HALF)
            low, high = np.nanquantile(means, [0.01, 0.99])
            plan.picture(means.repeat(8, 0).repeat(8, 1), Scale.over(ramp, low, high, unit))
            caption = f"The mean of each square, over all {len(xy):,} points scored."
            figures.append(plan.figure(title, caption))
        return figures

    def _errors_in_time(self) -> Figure:
        rows, site, error = self.rows, self.site, self.rows["settlement"] - self.rows["mean"]
        ends = rows[["lower", "upper"]].sub(rows["mean"], axis=0).groupby(rows["day"]).median()
        lower, upper = ends.to_numpy().T
        first, last = self.trial.since, float(rows["day"].max())
        x = Axis.of_time(site.timeline, first, last + 0.04 * (last - first), 6)
        title = self.amounts.titled("Measured less forecast")
        chart = Chart(x, Axis.around(error, lower, upper, title=title), (HALF, 300))
        if len(ends) > 1:
            chart.band("band", ends.index, lower, upper)
        else:
            chart.line("mean", ends.index[0], [lower[0], upper[0]])
        chart.level(0)
        dots(chart, rows["day"], error, rows["z"])
        caption = "Above zero, the ground settled more. The band is the median plate's."
        return chart.figure("Errors with time", caption)


def dots(chart: Chart, x: pd.Series, y: pd.Series, z: pd.Series) -> None:
    """Readings marked by whether they are in their band, thinned evenly if they are very many."""
    kept = even_rows(len(x), MOST_DOTS)
    outside = np.abs(z.to_numpy()[kept]) > BAND
    for style, rows in (("inside", kept[~outside]), ("departs", kept[outside])):
        chart.marks(style, x.iloc[rows], y.iloc[rows])


def agreement(rows: pd.DataFrame, amounts: Amounts) -> Figure:
    """Measured `settlement` against its forecast, the `mean`."""
    observed, mean = rows["settlement"], rows["mean"]
    x, y = (Axis.around(observed, mean, title=amounts.titled(t)) for t in ("Forecast", "Measured"))
    chart = Chart(x, y, (HALF, 300))
    chart.line("guide", [x.start, x.end], [x.start, x.end])
    dots(chart, mean, observed, rows["z"])
    caption = "A perfect forecast lies on the dashed line."
    if len(rows) > MOST_DOTS:
        caption += f" Of {len(rows):,} readings, {MOST_DOTS:,} evenly chosen ones are drawn."
    return chart.figure("Measured against forecast", caption)
