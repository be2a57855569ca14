"""Maps of ground settlement at any date, with a variance that can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geosettle._version import __version__
from geosettle.errors import ForecastWarning, InputError

if TYPE_CHECKING:
    from geosettle.geostat.cluster import on_cluster
    from geosettle.geostat.grid import Grid
    from geosettle.io.covariates import read_covariate
    from geosettle.io.fits import load_fit, save_fit
    from geosettle.io.layout import Layout
    from geosettle.io.loads import read_loads
    from geosettle.io.maps import write_geotiffs
    from geosettle.io.readings import read_readings, read_survey
    from geosettle.io.stacks import read_stack
    from geosettle.io.survey_rasters import read_survey_raster
    from geosettle.io.waveforms import read_records
    from geosettle.settlement.comparison.compare import Comparison, compare
    from geosettle.settlement.decisions.decisions import DecisionMaps, Decisions
    from geosettle.settlement.fit import Fit, fit
    from geosettle.settlement.maps import Maps
    from geosettle.settlement.simulation import simulate
    from geosettle.settlement.validation import validate

__all__ = [
    "Comparison",
    "DecisionMaps",
    "Decisions",
    "Fit",
    "ForecastWarning",
    "Grid",
    "InputError",
    "Layout",
    "Maps",
    "__version__",
    "compare",
    "fit",
    "load_fit",
    "on_cluster",
    "read_covariate",
    "read_loads",
    "read_readings",
    "read_records",
    "read_stack",
    "read_survey",
    "read_survey_raster",
    "save_fit",
    "simulate",
    "validate",
    "write_geotiffs",
]

# Each name is imported when it is first used, so that a command loads only what it needs.
_HOMES = {
    "Comparison": "settlement.comparison.compare",
    "DecisionMaps": "settlement.decisions.decisions",
    "Decisions": "settlement.decisions.decisions",
    "Fit": "settlement.fit",
    "Grid": "geostat.grid",
    "Layout": "io.layout",
    "Maps": "settlement.maps",
    "compare": "settlement.comparison.compare",
    "fit": "settlement.fit",
    "load_fit": "io.fits",
    "on_cluster": "geostat.cluster",
    "read_covariate": "io.covariates",
    "read_loads": "io.loads",
    "read_readings": "io.readings",
    "read_records": "io.waveforms",
    "read_stack": "io.stacks",
    "read_survey": "io.readings",
    "read_survey_raster": "io.survey_rasters",
    "save_fit": "io.fits",
    "simulate": "settlement.simulation",
    "validate": "settlement.validation",
    "write_geotiffs": "io.maps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geosettle' has no attribute {name!r}")
    return getattr(import_module(f"geosettle.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
