"""The forecast of a patch's points, each on its own clock."""

from dataclasses import dataclass, field

import numpy as np

from geosettle._types import FloatArray, IntArray
from geosettle.settlement.models.constants import Constants
from geosettle.settlement.models.future import consolidation, curves, wandering
from geosettle.settlement.models.future.blend import Blend, Outlook, consolidation_odds
from geosettle.settlement.models.future.consolidation import CurveFits, Design
from geosettle.settlement.models.future.curves import FAMILIES, Load
from geosettle.settlement.models.future.laws import Filters
from geosettle.settlement.models.future.record import Calendar, Forecast, Record
from geosettle.settlement.models.future.stages import FEWEST_BINS, stage_starts

_CERTAIN = 30.0


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`model` is "auto", or restricts the forecast, which weighs so many `curves`.

    It keeps what points on one clock share.
    """

    calendar: Calendar
    model: str
    curves: int
    seasonal: bool | None
    forgetting: float
    constants: Constants
    _filters: dict[int, Filters] = field(default_factory=dict)
    _designs: dict[int, Design] = field(default_factory=dict)

    def __call__(
        self, record: Record, loads: list[Load | None], load_of: IntArray, around: IntArray
    ) -> tuple[Outlook, FloatArray, FloatArray]:
        """With the weights of the families of curves, and the day on which each last stage began.

        Point i is under `loads[load_of[i]]`. `around[i]` is itself and the nearest like it.
        """
        calendar, constants, centres = self.calendar, self.constants, self.calendar.centres
        known = [
            (np.nan, 0, 1) if one is None else (one.begin, one.end, one.removed) for one in loads
        ]
        begun, ended, alone = np.array(known)[load_of].T
        loaded = np.isfinite(begun)
        since = np.minimum(np.searchsorted(centres, ended), len(centres) - FEWEST_BINS).clip(0)
        rates = self._wandering(record, since)
        plain = record.values - rates.coefficients @ calendar.regressors[: len(centres)].T
        begin, start = (
            np.sort(one[around])[:, around.shape[1] // 2]
            for one in stage_starts(plain, centres, record.noise_sd, constants)
        )
        begun = np.where(loaded, begun, centres[begin] * (begin > 0))
        start = np.where(loaded, since, start)
        fitted, families = self._curves(record, np.where(alone, start, -1 - load_of), loads)
        if not alone.all():
            # The last stage need not be like the earlier ones, so it is also fitted by itself.
            fitted = fitted.mixed(self._curves(record, start, loads)[0], constants.stage_alone)

        # Ground is of one kind with its neighbours.
        misfit = np.exp(np.log(fitted.misfit + 1e-3)[around].mean(axis=1))
        odds = consolidation_odds(record, misfit, start, calendar, constants)
        odds = np.median(odds[around], axis=1)
        odds[loaded | (self.model != "auto")] = _CERTAIN
        if self.model == "regional" or calendar.driver is not None:
            odds[:] = -_CERTAIN
        # A few surveys show no rate to speak of.
        surveys = np.sum(record.readings * (np.arange(len(centres)) >= since[:, None]), axis=1)
        say = misfit / (misfit + constants.exact_misfit) * np.clip((surveys - 3) / 6, 0, 1)
        stage = calendar.days[-1] - np.maximum(begun, calendar.days[0]) + 1e-9
        each = odds[:, None], say[:, None] * (self.model == "auto"), stage[:, None]
        return Blend(*each, around, calendar, constants)(record, rates, fitted), families, begun

    def _wandering(self, record: Record, since: IntArray) -> Forecast:
        calendar, (laws, prior), parts = self.calendar, wandering.library(self.seasonal), []
        for start in np.unique(since).tolist():
            if start not in self._filters:
                self._filters[start] = Filters.of(laws, calendar, start, None, 1 / calendar.counts)
            rows, filters = np.flatnonzero(since == start), self._filters[start]
            found = wandering.forecast(record.take(rows), calendar, filters, prior, self.constants)
            parts.append((rows, found))
        return _gathered(parts)

    def _curves(
        self, record: Record, clock: IntArray, loads: list[Load | None]
    ) -> tuple[Forecast, FloatArray]:
        """A point's `clock` is the bin that its curve is fitted from, or -1 less its load."""
        calendar, constants, library = (
            self.calendar,
            self.constants,
            curves.library(self.model, self.curves),
        )
        laws = consolidation.drift_laws(self.seasonal, constants.transient)
        age = np.cumsum(calendar.counts[::-1])[::-1] - 1
        noise = np.exp(np.minimum(age * np.log1p(self.forgetting), 20)) / calendar.counts
        rows, fits = [], []
        for key in np.unique(clock).tolist():
            load = None if key >= 0 else loads[-1 - key]
            design = self._designs.get(key) or Design.of(
                library, laws, calendar, max(key, 0), load, noise, constants
            )
            if load is None:
                self._designs[key] = design
            rows.append(np.flatnonzero(clock == key))
            fits.append(CurveFits.of(design, record.take(rows[-1]), constants))
        weights = consolidation.pooled_weights(fits, constants)
        parts, families = [], np.empty((len(clock), len(FAMILIES)))
        for own, one, shares in zip(rows, fits, weights, strict=True):
            parts.append((own, one.forecast(shares)))
            families[own] = shares.sum(axis=0) @ np.eye(len(FAMILIES))[library.family]
        return _gathered(parts), families


def _gathered(parts: list[tuple[IntArray, Forecast]]) -> Forecast:
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    fields = zip(*(vars(one).values() for _, one in parts), strict=True)
    return Forecast(*(np.concatenate(each)[order] for each in fields))
