"""The chosen model's part in a test, as data that is stored with the result that it is about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, Progress
from geosettle.errors import InputError
from geosettle.notices import gathered
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.site.site import Site
from geosettle.settlement.validation.backtest import validate_fit
from geosettle.settlement.validation.mapping import check_map
from geosettle.settlement.validation.outcome import BACKTEST, LEFT_OUT, MAP, Validation, scores_of

FEWEST_SURVEYS = 4
COLUMNS = ("day", "settlement", "mean", "lower", "upper", "z")
_TESTS = {"map-test": MAP, "leave-out": LEFT_OUT}
_OUTDATED = "The fit is an earlier release's, and today's estimator cannot test it."


@dataclass(frozen=True)
class Trial:
    """The scores of the `methods` in one `test`, and the `readings` that the first one forecast.

    Those have the `COLUMNS`, and were forecast from the readings up to the day `since`. `points`
    has the x, y, bias and coverage of each point, if they are enough to map.
    """

    test: str
    methods: dict[str, Scores]
    readings: FloatArray
    since: float
    notes: tuple[str, ...] = ()
    points: FloatArray | None = None

    @classmethod
    def of(cls, result: Validation, test: str = BACKTEST) -> "Trial":
        site, scores, points = result.fit.model.site, result.points, None
        if test == BACKTEST and site.in_patches and scores is not None:
            points = np.column_stack([site.xy[scores.index], scores[["bias", "coverage"]]])
        said = (one for one in gathered(result.notes) if one.level == "note")
        notes = tuple(one for one in said if _TESTS.get(one.code, BACKTEST) == test)
        own = own_rows(site, result.forecasts, test)[list(COLUMNS)].to_numpy()
        return cls(test, result.tests[test], own, site.last, notes, points)


def own_rows(site: Site, forecasts: pd.DataFrame, *tests: str) -> pd.DataFrame:
    """The chosen model's forecasts in some tests, with their `day`."""
    rows = forecasts[forecasts["test"].isin(tests) & (forecasts["method"] == site.options.model)]
    return rows.assign(day=site.timeline.days(rows["time"]))


Checks = dict[str, Trial | str]
"""The tests of a fit that its report shows. A text says why one could not be run."""


def run_checks(fit: Fit, progress: Progress) -> Checks:
    """The backtest, and the test of the map."""
    if fit.model.outdated:
        return dict.fromkeys((BACKTEST, MAP), _OUTDATED)
    return {BACKTEST: _backtest(fit, progress), MAP: _map(fit, progress)}


def _backtest(fit: Fit, progress: Progress) -> Trial | str:
    site = fit.model.site
    if (surveys := len(site.survey_days)) < FEWEST_SURVEYS:
        return (
            f"There are only {surveys} surveys in use, too few to hold some back: "
            f"a backtest needs {FEWEST_SURVEYS} or more."
        )

    def renamed(stage: str, done: int, total: int) -> None:
        progress(f"Backtest: {stage[:1].lower()}{stage[1:]}", done, total)

    try:
        result = validate_fit(fit, None, False, renamed, brief=True)
    except InputError as error:
        return f"The earlier surveys alone give no forecast to test. {error}"
    if site.options.model not in result.backtest:
        return "No later reading could be forecast from the earlier surveys."
    return Trial.of(result)


def _map(fit: Fit, progress: Progress) -> Trial | str:
    site = fit.model.site
    try:
        table, note = check_map(fit.model, progress)
    except InputError as error:
        return str(error)
    own = own_rows(site, table, MAP)[list(COLUMNS)].to_numpy()
    return Trial(MAP, scores_of(table, MAP), own, site.last, (note,))
