"""From what a result of formats 1 to 3 holds to a `Posterior` and an `Estimate`."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from geosettle._types import FloatArray, IntArray
from geosettle.errors import InputError
from geosettle.geostat.patches import AnySurface
from geosettle.notices import Notice, notices_of
from geosettle.settlement.legacy.combined import Combined
from geosettle.settlement.legacy.consolidation.model import Consolidation
from geosettle.settlement.legacy.large.model import Large
from geosettle.settlement.legacy.large.points import BLUNDER, LATE, STEP
from geosettle.settlement.legacy.model import Arrays, Model, ScaledSurface, State
from geosettle.settlement.legacy.published import Asaoka, LogTime, Published
from geosettle.settlement.legacy.regional.local import LocalRegional
from geosettle.settlement.legacy.regional.model import Regional
from geosettle.settlement.legacy.site.sample import Sample
from geosettle.settlement.posterior.estimate import AsaokaLines, Estimate, Marked
from geosettle.settlement.posterior.interface import Component, Kriger, Posterior, with_noise
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.site.faults import Faults
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.stacked import StackSite

_MODELS = {"auto": Combined, "regional": Regional, "log-time": LogTime, "asaoka": Asaoka}


class LegacyPosterior(Posterior):
    """`stored` has the `estimator`, its `state`, the `late` plates, the `loading` and the `noise`.

    Beside the model's own arrays are the `true` settlement at the readings that the fit listed,
    the `listed` rows of their points and, for a table, their `faults`.
    """

    kind = "legacy"

    def __init__(self, site: Site, stored: State, arrays: Arrays) -> None:
        self._stored, self._arrays, self._noise = stored, arrays, np.square(stored["noise"])
        sample, name = Sample.whole(site, stored), stored["estimator"]
        of_stack = LocalRegional if name == "regional" else Large
        model: Any = of_stack if isinstance(site, StackSite) else _MODELS.get(name, Consolidation)
        faults = Faults(*arrays.get("faults", np.zeros((2, len(sample.series)), dtype=bool)))
        self.model: Model = model(sample, stored["state"], arrays, faults)
        # A point that starts at zero has the noise of its first reading too.
        self._elsewhere = self._noise.sum() + self._noise[0] * np.mean(arrays.get("zeroed", 0))

    def at_points(
        self, queries: Sequence[Query], rows: IntArray, reading: bool = False
    ) -> FloatArray:
        if reading and all(query.weights == (1.0,) for query in queries):
            days = [query.times[0] for query in queries]
            return self.model.at_readings(days, rows, self._noise, self._arrays["true"])
        both = self.model.at_points(list(queries), rows)
        both[1] += reading * self._elsewhere * np.array([[query.readings] for query in queries])
        return both

    def kriger(self, queries: Sequence[Query], reading: bool = False) -> Kriger:
        kriger = self.model.kriger(list(queries))
        kriger = partial(self.model.scale.apply, kriger) if self.model.scale else kriger
        return with_noise(kriger, queries, self._elsewhere) if reading else kriger

    def ordinary(self, queries: Sequence[Query], variogram: str | None) -> Kriger:
        return self.model.ordinary(list(queries), variogram)

    def surface(self, query: Query) -> AnySurface:
        even, scale = self.model.surface(query), self.model.scale
        return ScaledSurface(even, scale) if scale else even

    def components(self, query: Query) -> list[Component]:
        return [(self.model.surface(query), self.model.scale)]

    def floor(self, query: Query) -> Query | None:
        return self.model.floor(query)

    def fitted(self, rows: IntArray, point: IntArray, day: FloatArray) -> FloatArray:
        true = self._arrays["true"][np.isin(self._arrays["listed"], rows)]
        return true if len(true) == len(day) else super().fitted(rows, point, day)

    def state(self) -> State:
        return self._stored

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(self._arrays)

    @classmethod
    def restore(cls, site: Site, state: State, arrays: Arrays) -> Self:
        return cls(site, state, arrays)


# Formats 1 and 2 left their constants to the code. These are the ones that they were made with.
_CONSTANTS = {
    "families": {
        "consolidation": 0.68,
        "hyperbolic": 0.10,
        "exponential": 0.08,
        "logarithmic": 0.06,
        "power": 0.06,
        "linear": 0.02,
    },
    "temperature": 1.5,
    "nodes": 160,
    "shortest_lag": 1e-4,
    "reach": 1000,
    "endless": 10,
    "stage_gap": 0.06,
    "stiffening": 0.7,
    "stage_sds": [0.35, 0.5, 0.08],
    "removal_sds": [0.25, 0.02],
    "zone_sd": 0.3,
    "most_surveys": 150,
    "most_knots": 24,
    "off_survey": 300.0,
    "least_drift": 0.2,
    "sample_plates": 64,
    "sample_readings": 6000,
    "site_floor": 0.08,
    "plate_floor": 0.075,
    "floor_growth": 0.9,
    "longest_horizon": 15.0,
}


def migrate(stored: State, stack: Iterable[Arrays]) -> tuple[State, dict[str, np.ndarray]]:
    """The `fit` of formats 1 and 2 as format 3 has it, and the arrays in the `stack` table."""
    state, name, points = dict(stored["state"]), stored["options"]["model"], 0
    if "outline" in state:
        state["outline"] = state["outline"] | {"constants": _CONSTANTS}
    parts: dict[str, list[np.ndarray]] = {}
    for record in stack:
        rows, columns = np.nonzero(marks := record["marks"])
        cells = np.column_stack([points + rows, columns, marks[rows, columns]])
        for key, part in {**record, "marks": cells}.items():
            parts.setdefault(key, []).append(part)
        points += len(marks)
    estimator = "consolidation" if name == "auto" else name
    current = stored | {"state": state, "estimator": estimator, "loading": None, "late": None}
    return current, {key: np.concatenate(arrays) for key, arrays in parts.items()}


_DETAILS = (
    "abic forgetting weights seasonal fill last_stage drift_sd combination backtest driver "
    "approximation parameters step"
)
# These formats have only sentences. Those of the readings and of the job are made again.
_OPENINGS = {
    "survey-offset": ("Every plate is off", "Every point is off"),
    "new-stage": ("Settlement speeds up", "The last survey jumps"),
    "short-record": ("The last stage has only", "There are only"),
    "fill-unused": ("The regional model does not use", "The loads are used"),
    "outside-load-polygons": ("In no load polygon",),
    "driver-ends": ("The driver is known",),
    "asaoka-bias": ("Asaoka's regression gives",),
    "off-the-curves": ("Off the site's curves",),
    "approximation": ("Approximation for",),
}
_DESCRIPTION = (
    "This fit was stored by an earlier release, and gives the forecasts of that release's "
    "estimator. An update with new readings or options fits them all with today's."
)


def open_fit(site: Site, summary: State, arrays: Arrays, readings: pd.DataFrame) -> Estimate:
    """`summary` has its `fit` as in format 3, and `readings` is the layer of that name."""
    stored = {name: summary["fit"][name] for name in ("estimator", "state", "late", "loading")}
    stored["noise"] = noise = summary["noise_sd"], summary["survey_sd"]
    true = (readings["fitted"] - readings["offset"]).to_numpy()
    arrays = {**arrays, "true": true, "listed": site.rows_of(readings["point"])}
    if not isinstance(site, StackSite):
        arrays["faults"] = readings[["blunder", "step"]].to_numpy(bool).T
    posterior = LegacyPosterior(site, stored, arrays)
    model, state = posterior.model, stored["state"]
    begins, asaoka = model.base.stage_begins(), None
    begins = np.full(site.count, np.median(begins)) if isinstance(site, StackSite) else begins
    if isinstance(model, Asaoka):
        after, design = model.regression()
        asaoka = AsaokaLines(model.step, model.lines, after, design[:, 1])
    blunders, steps = _marked(site, arrays, by_place=stored["estimator"] == "regional")
    return Estimate(
        site,
        posterior,
        model.network.correlation,
        *noise,
        model.spatial["order"],
        blunders,
        steps,
        survey_offsets=np.reshape(state.get("shifts", ()), (-1, 3)),
        late=_late(site, model, arrays),
        stage_begins=begins,
        details={name: summary[name] for name in _DETAILS.split() if name in summary},
        notices=tuple(
            Notice(code, notice.level, notice)
            for notice in notices_of(summary)
            for code, openings in _OPENINGS.items()
            if notice.startswith(openings)
        ),
        final_notices=_of_the_end(model),
        # The published models have not changed, so theirs can still be held.
        hyperparameters=state if isinstance(model, Published) else {},
        noun=summary.get("noun", "plate"),
        description=_DESCRIPTION,
        tried=model.spatial["tried"],
        asaoka=asaoka,
        outdated=True,
    )


def _marked(site: Site, arrays: Arrays, *, by_place: bool) -> Any:
    """The blunders and the steps. A stack's are by date, or by place in their point's record."""
    if not isinstance(site, StackSite):
        rows, days = site.series.plate, site.series.time
        nth = np.arange(len(rows)) - site.series.nearest(rows, days)
        return [Marked(rows[at], days[at], nth[at]) for at in arrays["faults"].astype(bool)]
    rows, places, bits = arrays["marks"].T
    days = site.days_of(rows, places) if by_place else site.survey_days[places]
    return [Marked(rows[bits & bit > 0], days[bits & bit > 0]) for bit in (BLUNDER, STEP)]


def _late(site: Site, model: Model, arrays: Arrays) -> np.ndarray:
    if not isinstance(site, StackSite):
        return np.flatnonzero(model.sample.series.datum[model.sample.series.first])
    if "missed" in arrays:
        return np.flatnonzero(arrays["missed"])
    return arrays["marks"][arrays["marks"][:, 2] & LATE > 0, 0]


def _of_the_end(model: Model) -> tuple[Notice, ...]:
    try:
        doubt = model.base.final_doubt()
    except InputError as error:
        return (Notice("no-final-settlement", "unusable", str(error), option="--model"),)
    text = (
        f"The readings cannot yet tell the final settlement: {doubt}. Do not rely on it; forecast "
        "to a date, or wait for more surveys."
    )
    return (Notice("final-unknown", "warning", text, option="--at"),) if doubt else ()
