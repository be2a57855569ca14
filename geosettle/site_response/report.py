"""Plots of a soil column: its profile, the filter's path, its records and its predictions."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geosettle._types import FloatArray
from geosettle.constants import BAND
from geosettle.jobs.figures import BLACK, BLUE, ORANGE, draw_history, panels, with_legend
from geosettle.report.wording import shortened
from geosettle.site_response import Identification, Sensor, Soil
from geosettle.site_response.column.profile import damping_ratio, modulus_ratio
from geosettle.site_response.column.sensitivity import Tornado
from geosettle.site_response.matches import Match
from geosettle.site_response.prediction import Prediction, Recorded, draw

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
    axes.fill_betweenx(depths, lower, upper, color=BLUE, alpha=0.2, lw=0, label="90% band")
    axes.plot(velocities[0], depths, "--", color=ORANGE, label="Start")
    axes.plot(velocities[1], depths, color=BLUE, label="Fitted")
    edges = [*fitted.tops, bottom]
    known = {e.name for e in fit.estimates if e.identified}
    doubtful = {u.layers[0] for u in parameters.unknowns if u.field == "vs" and u.name not in known}
    for index, layer in enumerate(fitted.layers):
        if edges[index + 1] - edges[index] > bottom / 45:
            text = shortened(layer.soil.name, 16) + ", Vs not identified" * (index in doubtful)
            middle = (edges[index] + edges[index + 1]) / 2
            axes.text(1.02, middle, text, transform=axes.get_yaxis_transform(), va="center")
    if at := sorted({match.sensor.depth for match in fit.matches}):
        axes.plot([0] * len(at), at, ">", color=BLACK, clip_on=False, label="Fitted records")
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
            mosaic[key].set(xscale="log", xlabel="Shear strain (%)")
    mosaic["g"].legend(mosaic["g"].lines[1::2], map(shortened, names), loc="lower left")
    mosaic["g"].set(ylabel="G / Gmax", ylim=(0, 1.02), title="Curves at 1 atm; dashed at the start")
    mosaic["d"].set(ylabel="Damping (%)", ylim=(0, None))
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
    first.plot([step.frequency for step in fit.steps], color=BLACK, drawstyle="steps-pre")
    first.set_title("Highest frequency used (Hz)")
    means = np.array([step.state.mean for step in fit.steps])
    widths = BAND * np.sqrt([np.diag(step.state.covariance) for step in fit.steps])
    for axes, estimate, mean, width in zip(others, estimates, means.T, widths.T, strict=True):
        colour = BLUE if estimate.identified else "0.5"
        lower, upper = np.exp(mean - width), np.exp(mean + width)
        axes.fill_between(range(len(mean)), lower, upper, color=colour, alpha=0.2, lw=0)
        axes.plot(np.exp(mean), color=colour)
        axes.axhline(1, color=ORANGE, ls="--", lw=0.8)
        axes.set_title(shortened(estimate.name, 34))
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def response_figure(fit: Identification) -> Figure:
    """Each record beside the starting and the fitted column's: whole, and about its peak."""
    matches = fit.matches[:_MOST_ROWS]
    figure = Figure(figsize=(12, 0.9 + 1.8 * len(matches)), layout="constrained")
    rows = figure.subplots(len(matches), 2, squeeze=False, sharey="row")
    for row, match in zip(rows, matches, strict=True):
        factor, unit = _SHOWN[match.sensor.quantity]
        lines = {
            "Start": (factor * match.before, ORANGE, 1),
            "Record": (factor * match.observed, BLACK, 2),
            "Fitted": (factor * match.after, "#4db2ff", 1),
        }
        draw_history(row, match.times, lines, title=_title(match, fit), ylabel=unit)
        row[1].set_title(f"RRMSE {match.rrmse_before:.1f}% before, {match.rrmse_after:.1f}% after")
    if len(fit.matches) > _MOST_ROWS:
        figure.suptitle(f"The first {_MOST_ROWS} records")
    return with_legend(figure, row[1])


def _title(match: Match, fit: Identification) -> str:
    event = f"Event {match.event + 1}: " if fit.matches[-1].event else ""
    return event + _described(match.sensor)


def _described(sensor: Sensor) -> str:
    where = f"{sensor.quantity} at {sensor.depth:g} m"
    return where if sensor.name == where else f"{shortened(sensor.name)}, {where}"


def transfer_figure(fit: Identification) -> Figure:
    """Each accelerometer's spectral ratio to the input, beside the columns'."""
    shown = [(match, match.transfer) for match in fit.matches if match.transfer][:_MOST_ROWS]
    figure, subplots = panels(len(shown), 2, (6.5, 3.4), 9, 1.2)
    for axes, (match, ratio) in zip(subplots, shown, strict=True):
        hertz = ratio.frequency
        axes.plot(hertz, ratio.observed, color=BLACK, lw=2, label="Observed")
        axes.plot(hertz, ratio.before, "--", color=ORANGE, lw=1, label="Start")
        axes.plot(hertz, ratio.after, color=BLUE, lw=1.5, label="Fitted")
        axes.plot(hertz, ratio.column, color=BLUE, lw=0.6, alpha=0.6, label="Fitted, unsmoothed")
        peaks = ratio.observed_resonances
        heights = 1.25 * np.interp(peaks, hertz, ratio.observed)
        axes.plot(peaks, heights, "v", color=BLACK, label="Observed resonances")
        axes.set(yscale="log", ylabel="Amplitude over the input's", xlim=hertz[[0, -1]])
        axes.set(xscale="log", xlabel="Frequency (Hz)")
        axes.grid(True, which="both")
        explained = f"{max(ratio.explained, 0):.0%} of the variance explained"
        axes.set_title(f"{_title(match, fit)}, {explained}")
    return with_legend(figure, axes)


def tornado_figure(tornado: Tornado) -> Figure:
    """For each sensor, the parameters from the most telling to the least."""
    sensors, bars = tornado.sensors[:_MOST_ROWS], min(len(tornado.parameters), _MOST_BARS)
    figure, subplots = panels(len(sensors), 3, (4.4, 0.8 + 0.19 * bars), 7)
    figure.suptitle("Change in a record (RRMSE, %) with a parameter 10% lower (left) or higher")
    for column, (axes, sensor) in enumerate(zip(subplots, sensors, strict=True)):
        lower, higher = tornado.lower[:, column], tornado.higher[:, column]
        order = np.argsort(lower + higher)[-bars:]
        axes.barh(range(bars), -lower[order], color=ORANGE)
        axes.barh(range(bars), higher[order], color=BLUE)
        axes.set_yticks(range(bars), [shortened(tornado.parameters[k], 30) for k in order])
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.set_title(shortened(sensor.name))
    return figure


def prediction_figure(prediction: Prediction, seen: Recorded) -> Figure:
    """The surface's spectrum, the peak strain with depth, and time histories with their band."""
    sensors, times, band = prediction.sensors[:_MOST_ROWS], prediction.times, prediction.histories
    figure = Figure(figsize=(12, 3.8 + 1.7 * len(sensors)), layout="constrained")
    figure.suptitle("Prediction, with its 90% band. Records are grey.")
    heights = [2.2] + [1] * len(sensors)
    (spectral, strains), *rows = figure.subplots(len(heights), 2, height_ratios=heights)
    spectrum, response = prediction.spectrum, prediction.response
    spectral.fill_between(prediction.periods, spectrum.lower, spectrum.upper, alpha=0.3, lw=0)
    spectral.plot(prediction.periods, spectrum.value, color=BLUE)
    if seen.spectrum is not None:
        spectral.plot(prediction.periods, seen.spectrum, color=BLACK, label="Recorded")
        spectral.legend()
    spectral.set(xscale="log", xlabel="Period (s)", ylabel="Surface Sa, 5% damped (m/s²)", ylim=0)
    strains.plot(100 * response.peak_strain, response.depth, "o-", color=BLUE, markersize=3)
    strains.set(xlabel="Peak shear strain (%)", ylabel="Depth (m)", xlim=(0, None))
    strains.set_ylim(1.1 * response.depth[-1], 0)
    for index, (row, sensor) in enumerate(zip(rows, sensors, strict=True)):
        factor, unit = _SHOWN[sensor.quantity]
        value, lower, upper = (factor * series[index] for series in vars(band).values())
        record = seen.records.get(sensor.name)
        lines = {} if record is None else {"Record": (factor * record, "0.65", 3)}
        lines["Predicted"] = value, BLUE, 1
        draw_history(row, times, lines, (lower, upper), title=_described(sensor), ylabel=unit)
    return figure
