"""A report's tests are stored with the fit, so that another date or map needs no fit."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from geosettle.io.folders import Staging
from geosettle.settlement.forecasts.scores import Scores
from geosettle.settlement.posterior.interface import under, within
from geosettle.settlement.results.arrays import read_arrays, write_arrays
from geosettle.settlement.results.stored import POINTS
from geosettle.settlement.validation.outcome import BACKTEST, MAP
from geosettle.settlement.validation.trials import Checks, Trial


def stage_checks(checks: Checks, staging: Staging) -> None:
    """Add them to a staged result whose fit is written."""
    state: dict[str, Any] = dict(checks)
    arrays: dict[str, np.ndarray] = {}
    for test, trial in checks.items():
        if isinstance(trial, Trial):
            methods = {method: asdict(one) for method, one in trial.methods.items()}
            state[test] = {"methods": methods, "since": trial.since, "notes": trial.notes}
            own = {name: one for name, one in vars(trial).items() if isinstance(one, np.ndarray)}
            arrays |= within(f"checks/{test} ", own)
    staging.summary["checks"] = state | {"arrays": write_arrays(staging.path / POINTS, arrays)}


def stored_checks(folder: Path, summary: dict[str, Any]) -> Checks | None:
    """Those of a result, if it has them whole."""
    try:
        checks = {test: summary["checks"][test] for test in (BACKTEST, MAP)}
        arrays = read_arrays(folder / POINTS, summary["checks"]["arrays"])
        for test, own in checks.items():
            if not isinstance(own, str):
                methods = {method: Scores(**one) for method, one in own["methods"].items()}
                found = under(f"checks/{test} ", arrays)
                checks[test] = Trial(test, methods, since=own["since"], notes=own["notes"], **found)
    except (KeyError, TypeError, ValueError):
        return None
    return checks
