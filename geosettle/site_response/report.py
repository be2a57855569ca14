"""Plots of a soil column: its profile, the filter's path, its records and its predictions."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geosettle._types import FloatArray
from geosettle.constants import BAND
from geosettle.jobs.figures import panels, plain_labels
from geosettle.report.wording import shortened
from geosettle.site_response import Identification, Soil
from geosettle.site_response.checking import Recorded
from geosettle.site_response.column.profile import damping_ratio, modulus_ratio
from geosettle.site_response.column.sensitivity import Tornado
from geosettle.site_response.prediction import Prediction, draw

_FITTED, _START, _RECORD, _UNKNOWN = "#0b61a4", "#d9822b", "0.15", "0.5"
_SHOWN = {"acceleration": (1.0, "m/s²"), "strain": (100.0, "%"), "stress": (1e-3, "kPa")}
_MOST_ROWS = 12
_MOST_BARS = 24


def figures(
    fit: Identification, tornado: Tornado | None, prediction: Prediction | None, seen: Recorded
) -> Iterator[tuple[str, Figure]]:
    """Each plot that applies, with its name."""
    yield "profile", profile_figure(fit)
    if fit.steps:
        yield "convergence", convergence_figure(fit)
    if any(match.transfer for match in fit.matches):
        yield "transfer", transfer_figure(fit)
    if fit.matches:
        yield "response", response_figure(fit)
    if tornado:
        yield "tornado", tornado_figure(tornado)
    if prediction:
        yield "prediction", prediction_figure(prediction, seen)


def _log_x(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    plain_labels(axes.xaxis)


def profile_figure(fit: Identification) -> Figure:
    """Velocity with depth, and each soil's curves, from the start to the fit with its band."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    mosaic = figure.subplot_mosaic("vg;vd")
    parameters, fitted, axes = fit.parameters, fit.profile, mosaic["v"]
    drawn = [parameters.profile(state) for state in draw(fit.state)]
    bottom = 1.15 * max(fitted.tops[-1], fit.start.tops[-1])
    depths = np.linspace(0, bottom, 800)
    velocities = [
        np.array([layer.vs for layer in p.layers])[np.searchsorted(p.tops, depths, "right") - 1]
        for p in (fit.start, fitted, *drawn)
    ]
    lower, upper = np.quantile(velocities[2:], [0.05, 0.95], axis=0)
    axes.fill_betweenx(depths, lower, upper, color=_FITTED, alpha=0.2, lw=0, label="90% band")
    axes.plot(velocities[0], depths, "--", color=_START, label="Start")
    axes.plot(velocities[1], depths, color=_FITTED, label="Fitted")
    edges = [*fitted.tops, bottom]
    known = {e.name for e in fit.estimates if e.identified}
    doubtful = {u.layers[0] for u in parameters.unknowns if u.field == "vs" and u.name not in known}
    for index, layer in enumerate(fitted.layers):
        if edges[index + 1] - edges[index] > bottom / 45:
            text = shortened(layer.soil.name, 16) + ", Vs not identified" * (index in doubtful)
            middle = (edges[index] + edges[index + 1]) / 2
            axes.text(1.02, middle, text, transform=axes.get_yaxis_transform(), va="center")
    if at := sorted({match.sensor.depth for match in fit.matches}):
        axes.plot([0] * len(at), at, ">", color=_RECORD, clip_on=False, label="Fitted records")
    axes.set(xlabel="Vs (m/s)", ylabel="Depth (m)", ylim=(bottom, 0), xlim=(0, None))
    axes.legend(loc="upper right")

    strains = np.geomspace(1e-6, 1e-2, 80)
    names = dict.fromkeys(x.soil.name for x in fitted.layers[:-1])
    for number, name in enumerate(names):
        curves = np.array([_curves(p.soils[name], strains) for p in (fit.start, fitted, *drawn)])
        for key, rows in zip("gd", curves.transpose(1, 0, 2), strict=True):
            colour, band = f"C{number}", np.quantile(rows[2:], [0.05, 0.95], axis=0)
            mosaic[key].fill_between(100 * strains, *band, color=colour, alpha=0.2, lw=0)
            mosaic[key].plot(100 * strains, rows[0], "--", color=colour, lw=1)
            mosaic[key].plot(100 * strains, rows[1], color=colour)
    mosaic["g"].legend(mosaic["g"].lines[1::2], map(shortened, names), loc="lower left")
    mosaic["g"].set(ylabel="G / Gmax", ylim=(0, 1.02), title="Curves at 1 atm; dashed at the start")
    mosaic["d"].set(ylabel="Damping (%)", ylim=(0, None))
    for key in "gd":
        _log_x(mosaic[key], "Shear strain (%)")
    for axes in mosaic.values():
        axes.grid()
    return figure


def _curves(soil: Soil, strains: FloatArray) -> tuple[FloatArray, FloatArray]:
    modulus = modulus_ratio(strains, soil.reference_strain or math.inf, soil.curvature)
    return modulus, 100 * damping_ratio(modulus, soil.min_damping)


def convergence_figure(fit: Identification) -> Figure:
    """Each parameter over its starting value, after each of the filter's corrections."""
    estimates = fit.estimates
    columns = 4 if len(estimates) < 32 else 7
    figure, (first, *others) = panels(len(estimates) + 1, columns, (2.7, 1.6), 7, 0.8)
    figure.suptitle("Estimate over starting value, with its 90% band. Grey: not identified.")
    figure.supxlabel("Correction")
    first.plot([step.frequency for step in fit.steps], color=_RECORD, drawstyle="steps-pre")
    first.set_title("Highest frequency used (Hz)", fontsize=9)
    means = np.array([step.state.mean for step in fit.steps])
    widths = BAND * np.sqrt([np.diag(step.state.covariance) for step in fit.steps])
    for axes, estimate, mean, width in zip(others, estimates, means.T, widths.T, strict=True):
        colour = _FITTED if estimate.identified else _UNKNOWN
        lower, upper = np.exp(mean - width), np.exp(mean + width)
        axes.fill_between(range(len(mean)), lower, upper, color=colour, alpha=0.2, lw=0)
        axes.plot(np.exp(mean), color=colour)
        axes.axhline(1, color=_START, ls="--", lw=0.8)
        axes.set_title(shortened(estimate.name, 34), fontsize=9)
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _history_panels(row: Sequence[Axes], times: FloatArray, values: FloatArray, unit: str) -> None:
    """The whole record on the left, and its strongest seconds on the right."""
    seconds = min(4, times[-1] / 8)
    start = np.clip(times[np.nanargmax(np.abs(values))] - seconds / 2, 0, times[-1] - seconds)
    row[0].set(ylabel=unit, xlim=(0, times[-1]))
    row[1].set(xlim=(start, start + seconds))


def response_figure(fit: Identification) -> Figure:
    """Each record beside the starting and the fitted column's: whole, and about its peak."""
    matches = fit.matches[:_MOST_ROWS]
    figure = Figure(figsize=(12, 0.9 + 1.8 * len(matches)), layout="constrained")
    rows = figure.subplots(len(matches), 2, squeeze=False, sharey="row")
    for row, match in zip(rows, matches, strict=True):
        factor, unit = _SHOWN[match.sensor.quantity]
        for axes, width in zip(row, (0.5, 1.0), strict=True):
            axes.plot(match.times, factor * match.before, color=_START, lw=width, label="Start")
            axes.plot(match.times, factor * match.observed, c=_RECORD, lw=2 * width, label="Record")
            axes.plot(match.times, factor * match.after, color="#4db2ff", lw=width, label="Fitted")
        _history_panels(row, match.times, match.observed, unit)
        event = f"Event {match.event + 1}: " if fit.matches[-1].event else ""
        where = f"{match.sensor.quantity} at {match.sensor.depth:g} m"
        row[0].set_title(f"{event}{shortened(match.sensor.name)}, {where}", loc="left", fontsize=9)
        misfit = f"RRMSE {match.rrmse_before:.1f}% before, {match.rrmse_after:.1f}% after"
        row[1].set_title(misfit, loc="left", fontsize=9)
    rest = f" (the first {_MOST_ROWS} records)" if len(fit.matches) > _MOST_ROWS else ""
    figure.supxlabel(f"Seconds{rest}")
    figure.legend(*rows[0, 1].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def transfer_figure(fit: Identification) -> Figure:
    """Each accelerometer's spectral ratio to the input, beside the columns'."""
    shown = [(match, match.transfer) for match in fit.matches if match.transfer][:_MOST_ROWS]
    figure, subplots = panels(len(shown), 2, (6.5, 3.4), 9, 1.2)
    for axes, (match, ratio) in zip(subplots, shown, strict=True):
        hertz = ratio.frequency
        axes.plot(hertz, ratio.observed, color=_RECORD, lw=2, label="Observed")
        axes.plot(hertz, ratio.before, "--", color=_START, lw=1, label="Start")
        axes.plot(hertz, ratio.after, color=_FITTED, lw=1.5, label="Fitted")
        axes.plot(hertz, ratio.column, color=_FITTED, lw=0.6, alpha=0.6, label="Fitted, unsmoothed")
        peaks = ratio.observed_resonances
        heights = 1.25 * np.interp(peaks, hertz, ratio.observed)
        axes.plot(peaks, heights, "v", color=_RECORD, label="Observed resonances")
        axes.set(yscale="log", ylabel="Amplitude over the input's", xlim=hertz[[0, -1]])
        plain_labels(axes.yaxis)
        _log_x(axes, "Frequency (Hz)")
        axes.grid(which="both")
        event = f"Event {match.event + 1}: " if fit.matches[-1].event else ""
        sensor = f"{shortened(match.sensor.name)} at {match.sensor.depth:g} m"
        explained = f"{max(ratio.explained, 0):.0%} of the variance explained"
        axes.set_title(f"{event}{sensor}, {explained}", loc="left", fontsize=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def tornado_figure(tornado: Tornado) -> Figure:
    """For each sensor, the parameters from the most telling to the least."""
    sensors, bars = tornado.sensors[:_MOST_ROWS], min(len(tornado.parameters), _MOST_BARS)
    figure, subplots = panels(len(sensors), 3, (4.4, 0.8 + 0.19 * bars), 7, 0.6)
    figure.suptitle("Change in a record (RRMSE, %) with a parameter 10% lower (left) or higher")
    for column, (axes, sensor) in enumerate(zip(subplots, sensors, strict=True)):
        lower, higher = tornado.lower[:, column], tornado.higher[:, column]
        order = np.argsort(lower + higher)[-bars:]
        axes.barh(range(bars), -lower[order], color=_START)
        axes.barh(range(bars), higher[order], color=_FITTED)
        axes.set_yticks(range(bars), [shortened(tornado.parameters[k], 30) for k in order])
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.set_title(shortened(sensor.name))
    return figure


def prediction_figure(prediction: Prediction, seen: Recorded) -> Figure:
    """The surface's spectrum, the peak strain with depth, and time histories with their band."""
    sensors, times, band = prediction.sensors[:_MOST_ROWS], prediction.times, prediction.histories
    figure = Figure(figsize=(12, 3.8 + 1.7 * len(sensors)), layout="constrained")
    figure.suptitle("Prediction, with its 90% band")
    heights = [2.2] + [1] * len(sensors)
    (spectral, strains), *rows = figure.subplots(len(heights), 2, height_ratios=heights)
    spectrum, response = prediction.spectrum, prediction.response
    spectral.fill_between(prediction.periods, spectrum.lower, spectrum.upper, alpha=0.3, lw=0)
    spectral.plot(prediction.periods, spectrum.value, color=_FITTED)
    if seen.spectrum is not None:
        spectral.plot(prediction.periods, seen.spectrum, color=_RECORD, label="Recorded")
        spectral.legend()
    spectral.set(ylabel="Surface Sa, 5% damped (m/s²)", ylim=(0, None))
    _log_x(spectral, "Period (s)")
    strains.plot(100 * response.peak_strain, response.depth, "o-", color=_FITTED, markersize=3)
    strains.set(xlabel="Peak shear strain (%)", ylabel="Depth (m)", xlim=(0, None))
    strains.set_ylim(1.1 * response.depth[-1], 0)
    spectral.grid()
    strains.grid()
    for index, (row, sensor) in enumerate(zip(rows, sensors, strict=True)):
        factor, unit = _SHOWN[sensor.quantity]
        value, lower, upper = (factor * series[index] for series in vars(band).values())
        for axes, width in zip(row, (0.5, 1.0), strict=True):
            axes.fill_between(times, lower, upper, color=_FITTED, alpha=0.3, lw=0)
            if sensor.name in seen.records:
                axes.plot(times, factor * seen.records[sensor.name], color="0.65", lw=3 * width)
            axes.plot(times, value, color=_FITTED, lw=width)
        _history_panels(row, times, value, unit)
        where = f"{sensor.quantity} at {sensor.depth:g} m"
        title = where if sensor.name == where else f"{shortened(sensor.name)}, {where}"
        title += "; its record in grey" if sensor.name in seen.records else ""
        row[0].set_title(title, loc="left", fontsize=9)
    for axes in rows[-1]:
        axes.set_xlabel("Seconds")
    return figure
