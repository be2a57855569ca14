"""The log-time and Asaoka models of Rungbanaphan (2010), each with two random fields."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geosettle._types import FloatArray
from geosettle.errors import InputError
from geosettle.filters.kalman import Gaussian
from geosettle.geostat.fields import Evidence, posterior, spread_trend
from geosettle.geostat.kriging import Surface
from geosettle.notices import some
from geosettle.settlement.legacy.model import Arrays, Model, State, inflation
from geosettle.settlement.legacy.site.sample import Sample
from geosettle.settlement.legacy.site.series import Series
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.faults import Faults


class Published(Model):
    names: tuple[str, str]

    def __init__(self, sample: Sample, state: State, arrays: Arrays, faults: Faults) -> None:
        super().__init__(sample, state["spatial"], faults)
        self.sound = faults.stepped(sample.series).take(~faults.blunder)
        priors = [sample.site.options.priors.get(name) for name in self.names]
        self.stated = np.array([prior[0] if prior else 0.0 for prior in priors])
        self.estimated, self._forgetting = [prior is None for prior in priors], state["forgetting"]
        self.sds, self.noise_sd = np.array(self.spatial["sds"]), self.spatial["noise_sd"]

    @abstractmethod
    def regression(self) -> tuple[Series, FloatArray]:
        """The values to explain, and their design (values, 2)."""

    @cached_property
    def parameters(self) -> Gaussian:
        """The posterior of each plate's two parameters in turn, then of their trend."""
        (series, design), xy, forgetting = self.regression(), self.sample.xy, self._forgetting
        survey, last = series.surveys(2000)[0], np.zeros(len(xy), dtype=np.intp)
        np.maximum.at(last, series.plate, survey)
        weights = np.exp(np.maximum((survey - last[series.plate]) * np.log1p(forgetting), -200))
        weights /= inflation(forgetting, survey.max() - last[series.plate])
        table = np.column_stack([design, series.value - design @ self.stated])
        table -= np.column_stack([series.offsets(column, weights) for column in table.T])
        table *= np.sqrt(weights)[:, None]
        evidence = Evidence.of(len(xy), series.plate, table.T, len(series))
        prior = np.kron(self.network.correlation.among(xy), np.diag(self.sds**2)).astype(float)
        prior *= inflation(forgetting, survey.max() + 1)
        root, data = evidence.root / self.noise_sd, evidence.data.reshape(-1, 1) / self.noise_sd
        found = posterior(root, data, prior, spread_trend(self.trend(xy), self.estimated))
        found.mean[: len(data), 0] += np.tile(self.stated, len(xy))
        return Gaussian(found.mean[:, 0], found.covariance)

    @property
    def lines(self) -> FloatArray:
        """The plates' parameters (plates, 2)."""
        return self.parameters.mean[: 2 * len(self.sample.xy)].reshape(-1, 2)


class LogTime(Published):
    """S = m0 + m1 log10 t."""

    names = ("m0", "m1")

    def regression(self) -> tuple[Series, FloatArray]:
        return self.sound, self.design(self.sound.time)

    def design(self, days: Any) -> FloatArray:
        if np.isinf(days).any():
            self.final_doubt()
        if np.min(days) <= 0:
            start = self.sample.site.timeline.describe(0)
            raise InputError(f"The log-time model has no value at the start, {start}.")
        return np.column_stack([np.ones(len(days)), np.log10(days)])

    def at_plates(self, query: Query) -> Gaussian:
        joint, plates = self._with_trend(query), len(self.sample.xy)
        return Gaussian(joint.mean[:plates], joint.covariance[:plates, :plates])

    def surface(self, query: Query) -> Surface:
        return self.network.simple(self._with_trend(query), self.prior_sill(query))

    def sill(self, query: Query) -> float:
        return self.prior_sill(query) if self.trend.size == 1 else super().sill(query)

    def prior_sill(self, query: Query) -> float:
        return float(np.sum((query.weights @ self.design(query.times) * self.sds) ** 2))

    def _with_trend(self, query: Query) -> Gaussian:
        """The query at the plates, followed by the coefficients of its trend."""
        row, plates = query.weights @ self.design(query.times), len(self.sample.xy)
        trend = np.kron(np.eye(self.trend.size), row[self.estimated])
        select = sparse.block_diag([sparse.kron(sparse.eye(plates), row), trend], format="csr")
        mean = select @ self.parameters.mean
        mean[plates] += row @ self.stated
        return Gaussian(mean, select @ (select @ self.parameters.covariance).T)


class Asaoka(Published):
    """S(k) = β0 + β1 S(k - 1). `levels` are the sound readings, from the site's own zero."""

    names = ("beta0", "beta1")

    def __init__(self, sample: Sample, state: State, arrays: Arrays, faults: Faults) -> None:
        super().__init__(sample, state, arrays, faults)
        self.step, values = state["step"], arrays.get("levels", self.sound.value)
        self.levels = replace(self.sound, value=values, datum=0 * self.sound.datum)
        if "levels" not in arrays and self.sound.datum.any():
            self._recover_levels(arrays["true"])

    def regression(self) -> tuple[Series, FloatArray]:
        """The readings at equal steps back from each plate's last, against the step before."""
        levels, parts = self.levels, []
        for plate, rows in enumerate(levels.slices):
            time = levels.time[rows]
            times = time[-1] - self.step * np.arange(np.ptp(time) // self.step + 2)[::-1]
            times = times[times > time[0] - 1e-6 * self.step]
            values = np.interp(times, time, levels.value[rows])
            parts.append([np.full(len(times) - 1, plate), times[1:], values[1:], values[:-1]])
        plate_of, time, value, before = np.hstack(parts)
        series = Series(plate_of.astype(np.intp), time, value, np.zeros(len(time), np.intp))
        return series, np.column_stack([np.ones(len(time)), before])

    def at_plates(self, query: Query) -> Gaussian:
        if np.isinf(query.times).any():
            self.final_doubt()
        levels, (intercept, slope), count = self.levels, self.lines.T, len(self.lines)
        times, weights = np.array(query.times)[:, None], np.array(query.weights)
        anchors = np.clip(times, levels.time[levels.first], levels.time[levels.last])
        each = zip(anchors.T, levels.slices, strict=True)
        value = np.column_stack([np.interp(at, levels.time[r], levels.value[r]) for at, r in each])
        steps = (times - anchors) / self.step
        above, below = (_advance(intercept, slope + side, value, steps) for side in (1e-7, -1e-7))
        gradient = weights @ np.array([_advance(1.0, slope, 0.0, steps), (above - below) / 2e-7])
        blocks = self.parameters.covariance[: 2 * count, : 2 * count].reshape(-1, 2, count, 2)
        covariance = np.einsum("pi,ipjq,qj->ij", gradient, blocks, gradient, optimize=True)
        # The regression's error holds the noise of two readings, and a forecast starts from one.
        carried = weights[:, None] * _advance(0.0, slope, 1.0, steps)
        shares = np.sum(carried[:, None] * carried * (anchors[:, None] == anchors), axis=(0, 1))
        covariance += np.diag(shares * self.noise_sd**2 / (1 + slope**2))
        if not np.abs(covariance).max() < 1e30:
            raise InputError("Asaoka's line has a slope over one, and its forecast runs away.")
        return Gaussian(weights @ _advance(intercept, slope, value, steps), covariance)

    def final_doubt(self) -> str | None:
        slope, names = self.lines[:, 1], self.sample.names
        if endless := names[(slope <= 0) | (slope >= 1)].tolist():
            raise InputError(
                f"The readings cannot yet tell the final settlement at {some(endless)}: the slope "
                "of Asaoka's line is not between 0 and 1. Forecast to a date, or use the auto "
                "model."
            )
        sd = np.sqrt(self.parameters.covariance.diagonal()[1 : 2 * len(names) : 2])
        unsure = some(names[1 - slope < 3 * sd].tolist())
        return unsure and f"at {unsure}, the slope of Asaoka's line is within three sds of one"

    def _recover_levels(self, true: FloatArray) -> None:
        """Formats 1 and 2 do not store the unknown levels, but only the fitted values they gave.

        Each `true` value is the line's, one step on from the levels. Given the lines, that is
        linear in the unknown ones. The lines depend on them a little, so it is solved again.
        """
        series, sound = self.sample.series, self.sound
        residual = sound.value - true[~self.faults.blunder]
        values = sound.value - sound.offsets(residual, np.ones(len(sound)))
        self.levels = replace(self.levels, value=values)
        for _ in range(30):
            lines, moved = self.lines, 0.0
            for plate in np.unique(sound.plate[sound.datum > 0]):
                every, rows = series.slices[plate], sound.slices[plate]
                intercept, slope = lines[plate]
                time, known, datum = series.time[every], sound.time[rows], sound.datum[rows]
                anchor = np.clip(time - self.step, known[0], known[-1])
                steps, segments = (time - anchor) / self.step, np.unique(datum[datum > 0])
                found = _advance(intercept, slope, np.interp(anchor, known, values[rows]), steps)
                shares = np.array([np.interp(anchor, known, datum == one) for one in segments])
                design = _advance(0.0, slope, shares, steps).T
                change = np.linalg.lstsq(design, true[every] - found)[0]
                values[rows] += (datum[:, None] == segments) @ change
                moved = max(moved, np.abs(change).max())
            del self.parameters
            if moved < 1e-11 * np.abs(values).max():
                break


def _advance(intercept: Any, slope: Any, value: Any, steps: FloatArray) -> FloatArray:
    """The solution of the recurrence, any number of steps on from `value`."""
    rate = np.log(np.maximum(slope, 1e-6))
    rate = np.where(rate == 0, -1e-15, rate)
    growth = np.minimum(rate * steps, 100)
    return value * np.exp(growth) + intercept * np.expm1(growth) / np.expm1(rate)
