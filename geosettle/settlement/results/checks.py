"""A report's tests are stored with the fit, so that another date or map needs no fit."""

from pathlib import Path
from typing import Any

from geosettle.io.folders import Staging
from geosettle.settlement.posterior.interface import under, within
from geosettle.settlement.results.arrays import read_arrays, write_arrays
from geosettle.settlement.results.stored import POINTS
from geosettle.settlement.validation.trials import Checks


def stage_checks(checks: Checks, staging: Staging) -> None:
    """Add them to a staged result whose fit is written."""
    state, arrays = checks.pack()
    index = write_arrays(staging.path / POINTS, within("checks/", arrays))
    staging.summary["checks"] = state | {"arrays": index}


def stored_checks(folder: Path, summary: dict[str, Any]) -> Checks | None:
    """Those of a result, if it has them whole."""
    try:
        arrays = read_arrays(folder / POINTS, summary["checks"]["arrays"])
        return Checks.unpack(summary["checks"], under("checks/", arrays))
    except (KeyError, TypeError, ValueError):
        return None
