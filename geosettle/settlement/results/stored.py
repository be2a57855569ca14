"""The stored fit: ``summary.json`` holds its few numbers, and ``points.gpkg`` its arrays."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio
import pyogrio.errors

from geosettle.errors import InputError
from geosettle.io.folders import FORMAT, SUMMARY, Staging, read_summary, result_folder
from geosettle.io.tables import FilePath
from geosettle.io.vectors import write_layers
from geosettle.settlement.forecasts.fit import Fit
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.interface import under, within
from geosettle.settlement.results.arrays import read_arrays, write_arrays
from geosettle.settlement.results.estimates import pack_estimate, unpack_estimate
from geosettle.settlement.results.format_3 import open_older
from geosettle.settlement.results.sites import TABLES, pack_site, unpack_site

KIND = "forecast"
POINTS = "points.gpkg"


def save_fit(fit: Fit, out: FilePath) -> None:
    """Store a fit in a result folder, for `load_fit` and the commands that read one."""
    with result_folder(out, KIND) as staging:
        stage_fit(fit, staging)


def stage_fit(fit: Fit, staging: Staging, layers: Mapping[str, pd.DataFrame] | None = None) -> None:
    """Put a fit in a staged result. `layers` go in its GeoPackage too, ahead of the fit's own."""
    site, path = fit.model.site, staging.path / POINTS
    own = {"readings": fit.readings, "unused_readings": site.unused}
    own |= {name: getattr(site.options, name) for name in TABLES}
    own = {name: rows for name, rows in own.items() if rows is not None and len(rows)}
    write_layers(path, {**(layers or {}), **own})
    (given, readings), (estimate, found) = pack_site(site), pack_estimate(fit.model)
    staging.summary.update(fit.summary, format=FORMAT)
    staging.summary["fit"] = given | {
        "estimate": estimate,
        "rows": {name: len(rows) for name, rows in own.items()},
        "arrays": write_arrays(path, within("site/", readings) | found),
    }


def load_fit(folder: FilePath) -> Fit:
    """The fit in a folder written by `save_fit`, ``geosettle forecast`` or ``geosettle update``."""
    summary, path = read_summary(folder), Path(folder) / POINTS
    if summary.get("kind") != KIND:
        raise InputError(f"{folder} holds a {summary.get('kind')} result, and not a forecast.")
    try:
        return Fit((open_older if summary["format"] < 4 else _open)(summary, path))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        raise InputError(f"{path}: missing or damaged, so the fit cannot be loaded.") from None
    except InputError as error:
        raise InputError(f"{folder}: the stored fit cannot be loaded. {error}") from None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, zlib.error):
        raise InputError(
            f"{folder}: {POINTS} and {SUMMARY} were changed, or do not belong together. "
            "Run the forecast again."
        ) from None


def _open(summary: dict[str, Any], path: Path) -> Estimate:
    pyogrio.list_layers(path)  # which tells a damaged file from a changed summary
    stored = summary["fit"]
    arrays = read_arrays(path, stored["arrays"])
    # The layer of readings is only a view, and whoever edits it must not think that that counts.
    for name, count in stored["rows"].items():
        if pyogrio.read_info(path, layer=name)["features"] != count:
            raise ValueError("the counts differ")
    tables = {n: pyogrio.read_dataframe(path, layer=n) for n in TABLES if n in stored["rows"]}
    site = unpack_site(stored, under("site/", arrays), summary["unit"], tables)
    with site.solving():
        return unpack_estimate(site, stored["estimate"], arrays)
