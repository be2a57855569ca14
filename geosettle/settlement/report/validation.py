"""The report of a validation."""

from functools import partial

import numpy as np

from geosettle.constants import BAND
from geosettle.geostat.squares import even_rows
from geosettle.io.folders import Staging
from geosettle.report.axes import Axis
from geosettle.report.page import Card, Finding, FirstPage, Gallery, Section, write_page
from geosettle.report.svg import HALF, THIRD, Chart
from geosettle.report.wording import Amounts, count, duration, share
from geosettle.settlement.report.backtest import TrialReport, dots
from geosettle.settlement.report.choice import model_section
from geosettle.settlement.report.first_page import attention
from geosettle.settlement.report.inputs import inputs_section, subtitle
from geosettle.settlement.report.plate_forecasts import MOST_CURVES
from geosettle.settlement.site.tidy import retold
from geosettle.settlement.validation.outcome import (
    BACKTEST,
    LEFT_OUT,
    LISTED_ONLY,
    MAP,
    WORST,
    Validation,
)
from geosettle.settlement.validation.trials import COLUMNS, Trial, own_rows

_MOST_READINGS = 200
_SECTIONS = {
    BACKTEST: ("backtest", "Backtest"),
    LEFT_OUT: ("left-out", "Plates left out"),
    MAP: ("map-test", "Test of the map"),
}
_KEY = [
    ("reading", "reading used"),
    ("mean", "forecast"),
    ("band", "90% band"),
    ("inside", "later reading inside it"),
    ("departs", "outside it"),
]


def write_report(staging: Staging, result: Validation) -> None:
    """Add ``report.html`` to a staged validation whose summary is filled."""
    model, site, summary = result.fit.model, result.fit.model.site, staging.summary
    trials = {test: TrialReport(Trial.of(result, test), site) for test in result.tests}
    sections = [
        *(Section(*_SECTIONS[test], trial.blocks()) for test, trial in trials.items()),
        _plates(result, trials[BACKTEST].amounts),
        model_section(model, summary),
        inputs_section(site, staging),
    ]
    first, retell = _first_page(trials, attention(summary)), partial(retold, noun=model.noun)
    write_page(staging, "Forecast validation", subtitle(site, summary), first, sections, retell)


def _first_page(trials: dict[str, TrialReport], warnings: list[str]) -> FirstPage:
    backtest = trials[BACKTEST]
    scores, amounts = backtest.scores, backtest.amounts
    headline = (
        f"Forecast from the readings up to {backtest.until}, the next "
        f"{duration(backtest.lead)} of settlement were typically missed by {amounts(scores.rmse)}, "
        f"and {share(scores.coverage or 0)} of the readings fell inside the 90% band."
    )
    side = "more" if scores.bias > 0 else "less"
    cards = [
        Card("Typical error", amounts(scores.rmse), f"RMSE of {count(scores.count, 'reading')}"),
        Card("Bias", amounts(scores.bias, signed=True), f"the ground settled {side} than forecast"),
        backtest.card("At the plates"),
    ]
    findings = [trial.finding() for trial in trials.values()]
    figures = [backtest.methods("Error at the plates")]
    if left_out := trials.get(LEFT_OUT):
        cards.append(left_out.card("Between the plates"))
        figures.append(left_out.methods("Error between the plates"))
    methods = backtest.trial.methods
    own, *others = (name for name in methods if not name.endswith(LISTED_ONLY))
    if others:
        scores = methods.get(own + LISTED_ONLY, scores)
        rival = min(others, key=lambda name: methods[name].rmse)
        theirs = methods[rival].rmse
        grounds = f"Its RMSE is {amounts(scores.rmse)}, against {amounts(theirs)} for {rival}."
        findings.append(
            Finding("good", f"The {own} model had the smallest error.", grounds)
            if scores.rmse <= theirs
            else Finding("caution", f"Another method did better than the {own} model.", grounds)
        )
    return FirstPage(headline, cards, findings, warnings, [Gallery(figures)])


def _plates(result: Validation, amounts: Amounts) -> Section:
    """Each plate's earlier readings, its forecast and its later readings."""
    model, site = result.fit.model, result.fit.model.site
    later = own_rows(site, result.forecasts, BACKTEST, WORST)
    rmse = ((later["settlement"] - later["mean"]) ** 2).groupby(later["point"]).mean() ** 0.5
    order = rmse.sort_values(ascending=False, kind="stable").index
    worst, rest = order[: MOST_CURVES // 2], order[MOST_CURVES // 2 :]
    names = [*worst, *rest[even_rows(len(rest), MOST_CURVES - len(worst))]]
    columns, size = (2, (HALF, 290)) if len(names) <= 6 else (3, (THIRD, 205))
    plates, place = np.unique(site.rows_of(np.array(names, object)), return_inverse=True)
    records, last = model.records_of(plates), later["day"].max()
    series, margin = records.series, 0.03 * (last - site.first)
    x = Axis.of_time(site.timeline, site.first - margin, last + margin, size[0] // 80 + 1)
    groups = later[later["point"].isin(names)].groupby("point")
    figures = []
    for name, plate in zip(names, place, strict=True):
        rows = np.arange(*np.searchsorted(series.plate, [plate, plate + 1]))
        rows = rows[~records.faults.blunder[rows]]
        rows = rows[even_rows(len(rows), _MOST_READINGS)]
        own = groups.get_group(name)
        day, value, mean, lower, upper, z = (own[column] for column in COLUMNS)
        chart = Chart(x, Axis.around(series.value[rows], value, lower, upper).reversed, size)
        chart.shade_from(site.last)
        if len(day) == 1:
            chart.line("whisker", day, [*lower, *upper])
        chart.band("band", day, lower, upper)
        chart.line("mean", day, mean)
        chart.marks("reading", series.time[rows], series.value[rows])
        dots(chart, day, value, z)
        inside = np.sum(np.abs(z) <= BAND)
        caption = f"RMSE {amounts(rmse[name])}; {inside} of {len(z)} in the band"
        figures.append(chart.figure(name, caption, f"Backtest of {name}"))
    unit, points = site.unit, result.points
    intro = f"The largest errors come first. Settlement{f' in {unit}' if unit else ''} is drawn "
    intro += "downward, each plate to its own scale."
    if points is not None and len(names) < len(points):
        intro += (
            f" Of {len(points):,} plates, {len(names)} are shown: the {len(worst)} worst, and an "
            "even spread of the rest."
        )
    return Section("plates", "Plates", [intro, Gallery(figures, columns, _KEY)])
