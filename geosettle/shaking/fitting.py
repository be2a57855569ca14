"""One event at one array: the wave that its records show, and the motion anywhere else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np

from geosettle._types import FloatArray, Progress, no_progress
from geosettle.constants import BAND
from geosettle.errors import InputError
from geosettle.geostat.frame import Frame, parse_crs
from geosettle.geostat.grid import Grid
from geosettle.notices import some
from geosettle.records import Records
from geosettle.shaking.estimation.intensity import nearness
from geosettle.shaking.estimation.peaks import PeakSampler, site_sd
from geosettle.shaking.estimation.smoothing import check_size, smooth
from geosettle.shaking.estimation.stream import Stream
from geosettle.shaking.layout import line_of, locate_stations, locate_targets, names_of, spacing_of
from geosettle.shaking.maps import ShakingMaps, check_grid, draw_maps
from geosettle.shaking.regional.measures import PEAK, PERIODS, RMS, Measure, RegionalMeasures
from geosettle.shaking.screening import compare_sizes, gap_warnings, screen
from geosettle.shaking.wave.identification import FASTEST, SLOWEST, StatedWave, identify
from geosettle.shaking.wave.model import WaveModel

# Spacings in metres. Beyond the first, distance from the source changes the strength of a record.
# Beyond the second, no plane wave of even strength describes the stations.
_DENSE, _REGIONAL = 1000.0, 5000.0
_LEAST_EXPLAINED = 0.2
_UNRELATED = (
    "The stations say little of one another's waveforms: they are far apart, or their clocks or "
    "components differ. Away from them the mean falls to zero, so use the realisations and maps."
)


@dataclass(frozen=True, eq=False)
class Motions:
    """Accelerations at named targets, in m/s² at the records' `times`.

    `mean` and `variance` are (times, targets), and `realisations` is (count, times, targets).
    """

    names: tuple[str, ...]
    times: FloatArray
    mean: FloatArray
    variance: FloatArray
    realisations: FloatArray


@dataclass(frozen=True, eq=False)
class ShakingFit:
    """The `model` of the wave, and the `records` and `stations` that were used, in one order."""

    model: WaveModel
    records: Records
    stations: gpd.GeoDataFrame
    stationary: bool
    _frame: Frame
    _xy: FloatArray
    _notes: tuple[str, ...]
    _strengths: RegionalMeasures | None = None

    def predict(
        self,
        targets: gpd.GeoDataFrame,
        *,
        count: int = 0,
        seed: int = 0,
        delay: float | None = None,
        progress: Progress = no_progress,
    ) -> Motions:
        """Time histories at `targets`, with `count` realisations that are drawn jointly.

        The whole record informs each estimate. With a `delay` in seconds, the estimates are
        instead those that a `Stream` would have given that long after the fact.
        """
        names, times = names_of(targets, "targets"), self.records.times
        if delay is not None:
            return Motions(names, times, *self._replay(targets, delay, count, seed, progress))
        xy = np.vstack([self._xy, locate_targets(targets, self._frame)])
        smoothed = smooth(self.model, self.records, xy, count, seed, progress)
        steps = smoothed.steps
        scale = smoothed.intensity.above_noise(
            nearness(self._xy, xy), steps.variance, smoothed.noise
        )
        if self.stationary:
            scale[:] = 1
        scaled = steps.mean, steps.variance * scale, steps.deviations * np.sqrt(scale)[..., None]
        mean, variance, deviations = (smoothed.on_the_clock(v)[:, len(self._xy) :] for v in scaled)
        if self.regional:
            # What the stations cannot predict makes up the kriged RMS.
            rms = self.regional.statistics(xy[len(self._xy) :], no_progress)["rms_mean"]
            lacking = np.maximum(rms**2 - np.mean(mean**2, axis=0), 0)
            factor = lacking / np.maximum(variance.mean(axis=0), np.finfo(float).tiny ** 0.5)
            variance, deviations = variance * factor, deviations * np.sqrt(factor)[:, None]
        return Motions(names, times, mean, variance, mean + np.moveaxis(deviations, -1, 0))

    def peaks(
        self,
        targets: gpd.GeoDataFrame,
        *,
        count: int = 100,
        seed: int = 0,
        progress: Progress = no_progress,
    ) -> gpd.GeoDataFrame:
        """`targets` with statistics of `count` realisations, in m/s².

        The columns are ``peak_mean``, ``peak_sd``, ``peak_lower`` and ``peak_upper`` (a 90% band),
        ``rms_mean`` and ``rms_sd``. The RMS is over the whole length of the records. Where the
        fit is `regional`, each of its `measures` is kriged instead, and has all four columns.
        """
        xy = locate_targets(targets, self._frame)
        return targets.assign(**self._sampler(count, seed, progress).statistics(xy, progress))

    def predict_grid(
        self, grid: Grid, *, count: int = 100, seed: int = 0, progress: Progress = no_progress
    ) -> ShakingMaps:
        """Maps of the peak and the RMS acceleration, and of their spread over realisations."""
        check_grid(grid)
        sampler = self._sampler(count, seed, progress)
        return draw_maps(sampler, grid, self._frame, self._xy, progress)

    @cached_property
    def regional(self) -> RegionalMeasures | None:
        """The kriging of peak and spectral values, if the stations share too little waveform."""
        if self._strengths and self._waveform_checks["explained"].median() < _LEAST_EXPLAINED:
            return self._strengths
        return None

    @property
    def measures(self) -> list[Measure]:
        """What `peaks` and `predict_grid` give."""
        return self.regional.measures if self.regional else [PEAK, RMS]

    @cached_property
    def site_sd(self) -> float:
        """How much the log of the RMS differs from site to site. It widens the peaks' spread."""
        return 0.0 if self.stationary else site_sd(self.model, self.records, self._xy)

    @cached_property
    def left_out(self) -> gpd.GeoDataFrame:
        """The stations, each with how well the others predict it under this model.

        ``explained`` is the share of its mean square that they account for, and ``coverage`` the
        share of its samples inside their 90% band. ``peak`` and ``rms`` are its own. Where the fit
        is `regional`, each measure also has a ``_left_out`` value, with ``_lower`` and ``_upper``.
        """
        return self._waveform_checks.assign(**self.regional.at_stations() if self.regional else {})

    @cached_property
    def _waveform_checks(self) -> gpd.GeoDataFrame:
        smoothed = smooth(self.model, self.records, self._xy, 0, 0, no_progress)
        steps, values = smoothed.steps, self.records.values
        variance = steps.misfit_variance
        if len(self._xy) > 1 and not self.stationary:
            others = nearness(self._xy, self._xy) * (1 - np.eye(len(self._xy)))
            variance = variance * smoothed.intensity.scale(others)
        misfit, variance = smoothed.on_the_clock(steps.misfit), smoothed.on_the_clock(variance)
        present = ~np.isnan(values)
        squares = np.nansum(values**2, axis=0)
        return self.stations.assign(
            peak=np.nanmax(np.abs(values), axis=0),
            rms=np.sqrt(squares / present.sum(axis=0)),
            explained=1 - np.sum(misfit**2, axis=0, where=present) / squares,
            coverage=np.mean(misfit**2 <= BAND**2 * variance, axis=0, where=present),
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What the user should check."""
        found = list(self._notes)
        if self.regional and (spacing := spacing_of(self._xy)) > _DENSE:
            found.append(
                f"The stations are about {spacing / 1000:.0f} km apart, too far to "
                "predict waveforms. Peak and spectral values are kriged instead. Of the time "
                "histories, use only the realisations."
            )
            if not self.regional.kriging.has_source:
                found.append("Give --hypocentre, so that the shaking can decay with distance.")
        elif len(self._xy) > 1:
            explained = self.left_out["explained"].to_numpy()
            if np.median(explained) < _LEAST_EXPLAINED:
                found.append(_UNRELATED)
            else:
                found += [
                    f"{name} disagrees with its neighbours. Check its clock, polarity and position."
                    for name, share in zip(self.records.names, explained, strict=True)
                    if share < -0.1
                ]
            if (coverage := self.left_out["coverage"].mean()) < 0.8:
                found.append(
                    f"The 90% band holds only {coverage:.0%} of a station that is left out, so the "
                    "variances are too small. Check what was stated of the wave."
                )
        return tuple(found)

    def _sampler(self, count: int, seed: int, progress: Progress) -> PeakSampler | RegionalMeasures:
        array = self.model, self.records, self._xy
        return self.regional or PeakSampler(*array, self.stationary, count, seed, progress)

    def _replay(
        self, targets: gpd.GeoDataFrame, delay: float, count: int, seed: int, progress: Progress
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        values, step = self.records.values, self.records.time_step
        check_size(len(values), len(targets), count)
        stream = Stream(
            self.stations,
            targets,
            self.model,
            time_step=step,
            delay=delay,
            count=count,
            seed=seed,
            stationary=self.stationary,
        )
        lag = round(delay / step)
        result = np.empty((2 + count, len(values), len(targets)))
        padded = np.pad(values, [(0, lag), (0, 0)], constant_values=np.nan)
        for row, sample in enumerate(padded, start=-lag):
            estimate = stream.push(sample)
            if row >= 0:
                result[:, row] = estimate.mean, estimate.variance, *estimate.realisations
                if row % 500 == 0 or row == len(values) - 1:
                    progress("Filtering", row + 1, len(values))
        return result[0], result[1], result[2:]


def fit(
    records: Records,
    stations: gpd.GeoDataFrame,
    *,
    velocity: float | None = None,
    azimuth: float | None = None,
    coherency_loss: float | None = None,
    model: WaveModel | None = None,
    stationary: bool = False,
    hypocentre: tuple[float, float, float] | None = None,
    periods: Sequence[float] = PERIODS,
) -> ShakingFit:
    """Learn the wave from the records of one component of one event.

    Parameters
    ----------
    records : accelerations, named as the stations are.
    stations : points in any CRS, named by a column ``station``, ``point``, ``name`` or ``id``.
    velocity, azimuth, coherency_loss : as in `WaveModel`. Whichever is left out is estimated.
    model : the whole wave, spectrum included, so that nothing is estimated.
    stationary : keep the variance constant, instead of following the strength of the motion.
    hypocentre : longitude, latitude and depth in km, by default the records' own. Where stations
        are far apart, their peaks are kriged about a trend with the distance from it.
    periods : of the spectral accelerations that are kriged then, in seconds.
    """
    known = StatedWave(velocity=velocity, azimuth=azimuth, coherency_loss=coherency_loss)
    if model is not None and known != StatedWave():
        raise InputError("Give either a whole model, or its velocity, azimuth or coherency loss.")
    names = names_of(stations, "stations")
    if unplaced := [name for name in records.names if name not in names]:
        listed = some(names, 20)
        raise InputError(f"The record {unplaced[0]} matches no station. The stations are {listed}.")
    notes = list(records.notes)
    if idle := [name for name in names if name not in records.names]:
        notes.append(f"There is no record for {some(idle, 20)}.")
    records, found = screen(records.select([name for name in names if name in records.names]))
    stations = stations.iloc[[names.index(name) for name in records.names]].copy()
    frame, xy = locate_stations(stations)
    spacing, strengths = spacing_of(xy), None
    found += gap_warnings(records, triggered=spacing > _DENSE)
    if len(xy) > 1 and not stationary:
        hypocentre = hypocentre or (None if frame.crs.is_engineering else records.hypocentre)
        source = _source(hypocentre, frame) if hypocentre else None
        usable = [p for p in periods if periods is not PERIODS or p >= 2 * records.time_step]
        strengths = RegionalMeasures(records, xy, source, usable)
    found += strengths.odd_sizes() if strengths and spacing > _DENSE else compare_sizes(records)
    if model is None:
        related = spacing <= _REGIONAL or known != StatedWave()
        model = identify(records.values, records.time_step, xy, known, related=related)
        found += _doubts(model, known, xy) if model.nugget < 1 or spacing <= _DENSE else []
    records = replace(records, notes=())
    return ShakingFit(model, records, stations, stationary, frame, xy, (*notes, *found), strengths)


def _source(hypocentre: tuple[float, float, float], frame: Frame) -> FloatArray:
    lon, lat, depth = hypocentre
    if not (abs(lon) <= 360 and abs(lat) <= 90 and -10 <= depth <= 1000):
        raise InputError(
            f"The hypocentre {lon:g} {lat:g} {depth:g} is not a longitude, a latitude and a depth "
            "in km, in that order."
        )
    xy = frame.metres(np.array([[lon, lat]]), parse_crs(4326))[0]
    if not np.isfinite(xy).all():
        raise InputError(f"The hypocentre {lon:g} {lat:g} is too far from the stations.")
    return np.append(xy, 1000 * depth)


def _doubts(model: WaveModel, known: StatedWave, xy: FloatArray) -> list[str]:
    if model.nugget == 1:
        return ["No wave common to the stations was found, so they are taken as unrelated."]
    found = []
    if known.azimuth is None and line_of(xy) is not None:
        found.append(
            "The stations lie on a line, so they cannot show how the wave moves across it. For "
            "places off the line, state --azimuth."
        )
    if known.velocity is None and not 1.05 * SLOWEST < model.velocity < 0.95 * FASTEST:
        found.append(
            f"The velocity, {model.velocity:,.0f} m/s, is at the end of the range that is searched."
            + (" Check --azimuth: it is where the wave goes to." * (known.azimuth is not None))
        )
    return found
