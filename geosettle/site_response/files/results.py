"""The tables and the summary of a site-response result, and the fit that they store."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.io.folders import SUMMARY, Staging, read_summary
from geosettle.io.tables import write_csv
from geosettle.site_response import Analysis, Identification, Layer, Prior, Profile, Sensor, Soil
from geosettle.site_response.column.motions import UNITS
from geosettle.site_response.column.sensitivity import Tornado
from geosettle.site_response.files.arrays import Array, Channel
from geosettle.site_response.files.profiles import profile_frame
from geosettle.site_response.fitting.misfit import ColumnMisfit
from geosettle.site_response.prediction import Band, Prediction, Recorded, draw

KIND = "site-response"


def _write(path: Path, *tables: Any) -> None:
    """The tables in turn, to six figures, which is all that single precision holds."""
    frame = pd.concat(map(pd.DataFrame, tables), ignore_index=True)
    numbers = frame.select_dtypes("float").columns
    write_csv(path, frame.assign(**{c: frame[c].map("{:.6g}".format).map(float) for c in numbers}))


def write_fit(staging: Staging, fit: Identification, array: Array | None) -> None:
    """The profile and its parameters, and all that `read_fit` needs."""
    estimates, parameters = fit.estimates, fit.parameters
    frame = profile_frame(fit.profile)
    for unknown, estimate in zip(parameters.unknowns, estimates, strict=True):
        if unknown.field in ("vs", "thickness"):
            for name in ("lower", "upper", "identified"):
                frame.loc[unknown.layers[0], f"{unknown.field}_{name}"] = getattr(estimate, name)
    _write(staging.path / "profile.csv", frame)
    start = asdict(fit.start)
    start["layers"][-1]["thickness"] = None
    staging.summary["parameters"] = [asdict(estimate) for estimate in estimates]
    _write(staging.path / "parameters.csv", staging.summary["parameters"])
    staging.summary["unidentified"] = [e.name for e in estimates if not e.identified]
    profiles = [fit.start, fit.profile, *map(parameters.profile, draw(fit.state))]
    depths = [30.0, *filter(None, [array.source.sensor.depth if array else 0])]
    staging.summary["average_vs"] = []
    for depth in dict.fromkeys(depths):
        first, value, *drawn = (profile.average_vs(depth) for profile in profiles)
        lower, upper = np.quantile(drawn, [0.05, 0.95])
        row = {"depth": depth, "start": first, "value": value, "lower": lower, "upper": upper}
        staging.summary["average_vs"].append(row)
    staging.summary["fit"] = {
        "start": start,
        "prior": asdict(fit.prior),
        "analysis": asdict(fit.analysis),
        "state": asdict(fit.state),
        "warnings": fit.warnings,
        "fitted_to": fit.fitted_to,
        "aligned": fit.aligned,
        "misfits": [asdict(misfit) for misfit in fit.misfits],
        "array": array and asdict(replace(array, warnings=())),
    }


def read_fit(folder: Path) -> tuple[Identification, Array | None]:
    """The fit in a result folder, without its records, and the array that made them."""
    summary = read_summary(folder)
    if summary.get("kind") != KIND:
        raise InputError(f"{folder} holds a {summary.get('kind')} result, not a {KIND} result.")
    try:
        stored = summary["fit"]
        layers = tuple(
            Layer(**row | {"soil": Soil(**row["soil"]), "thickness": row["thickness"] or math.inf})
            for row in stored["start"]["layers"]
        )
        state = Gaussian(**{key: np.array(rows, float) for key, rows in stored["state"].items()})
        fit = Identification(
            Profile(**stored["start"] | {"layers": layers}),
            Prior(**stored["prior"]),
            Analysis(**stored["analysis"]),
            state,
            warnings=tuple(map(str, stored["warnings"])),
            fitted_to=stored.get("fitted_to"),
            aligned=bool(stored.get("aligned")),
            misfits=tuple(ColumnMisfit(**row) for row in stored.get("misfits", ())),
        )
        whole = np.linalg.cholesky(state.covariance) @ state.mean
        if whole.shape != fit.parameters.prior.mean.shape or not np.isfinite(whole).all():
            raise ValueError("its state does not suit its profile")
        return fit, stored["array"] and _array(stored["array"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / SUMMARY}: the stored fit is damaged ({error}).") from None


def _array(stored: dict[str, Any]) -> Array:
    source, *others = (
        Channel(**row | {"sensor": Sensor(**row["sensor"])})
        for row in (stored["source"], *stored["channels"])
    )
    return Array(source, stored["kind"], tuple(others))


def write_matches(staging: Staging, fit: Identification) -> None:
    """Each record and each transfer function beside the model's, with misfits and resonances."""
    misfits, records, resonances, transfers = [], [], [], []
    for match in fit.matches:
        whose = {"event": match.event + 1, "sensor": match.sensor.name}
        rrmse = {"before": match.rrmse_before, "after": match.rrmse_after}
        misfits.append(whose | rrmse | {"lag": match.lag, "gain": match.gain})
        series = {name: getattr(match, name) for name in ("observed", "before", "after")}
        unit = UNITS[match.sensor.quantity].replace("²", "2")
        records.append(whose | {"time": match.times, **series, "unit": unit})
        if one := match.transfer:
            peaks = {"observed": one.observed_resonances, "fitted": one.resonances}
            resonances.append(whose | peaks | {"explained": one.explained})
            names = ("frequency", "observed", "before", "after", "column")
            transfers.append(whose | {name: getattr(one, name) for name in names})
    staging.summary.update(fitted_to=fit.fitted_to, rrmse=misfits, resonances=resonances)
    _write(staging.path / "response.csv", *records)
    if transfers:
        _write(staging.path / "transfer.csv", *transfers)


def write_tornado(staging: Staging, tornado: Tornado) -> None:
    """The RRMSE that a change of 10% in each parameter makes at each sensor."""
    rows = [
        (sensor.name, name, tornado.lower[row, column], tornado.higher[row, column])
        for column, sensor in enumerate(tornado.sensors)
        for row, name in enumerate(tornado.parameters)
    ]
    columns = ["sensor", "parameter", "rrmse_lower", "rrmse_higher"]
    _write(staging.path / "sensitivity.csv", pd.DataFrame(rows, columns=columns))


def write_prediction(staging: Staging, prediction: Prediction, kind: str, seen: Recorded) -> None:
    """Time histories, the surface's spectrum and the state of the column."""

    def columns(band: Band, row: int) -> dict[str, Any]:
        return {name: values[row] for name, values in vars(band).items()}

    frames, peaks = [], []
    for row, sensor in enumerate(prediction.sensors):
        where = {"sensor": sensor.name, "depth": sensor.depth, "quantity": sensor.quantity}
        unit = {"unit": UNITS[sensor.quantity].replace("²", "2")}
        series = {"time": prediction.times} | columns(prediction.histories, row)
        frames.append(where | series | unit)
        peaks.append(where | columns(prediction.peaks, row) | unit)
        if sensor.name in seen.records:
            peaks[-1]["recorded"] = np.nanmax(np.abs(seen.records[sensor.name]))
    staging.summary["prediction"] = {"input": kind, "peaks": peaks, "rrmse": seen.rrmse}
    _write(staging.path / "prediction.csv", *frames)
    spectrum = {"period": prediction.periods} | vars(prediction.spectrum)
    if (recorded := seen.spectrum) is not None:
        inside = (spectrum["lower"] <= recorded) & (recorded <= spectrum["upper"])
        spectrum["recorded"] = recorded
        staging.summary["prediction"]["spectrum_in_band"] = inside.mean()
    _write(staging.path / "spectrum.csv", spectrum)
    names = ("depth", "peak_strain", "modulus_ratio", "damping")
    _write(staging.path / "strains.csv", {n: getattr(prediction.response, n) for n in names})
