"""Marks that were read too seldom to have curves of their own: a drone survey, or a levelling.

They know far more than the plates do of the ground between them, but only over one period, and a
thousand of them would outvote the plates on everything else. So a model is fitted to the plates
alone. What the marks show beside its map is kriged, with their own errors, as a Matérn field whose
sill, length and nugget are the most probable, as is any noise that the marks do not state.
`JoinedPosterior` carries that to other times.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from geosettle._types import BoolArray, FloatArray, IntArray, Progress
from geosettle.errors import InputError
from geosettle.geostat.matern_fit import fit_matern
from geosettle.geostat.squares import Squares
from geosettle.notices import Notice
from geosettle.settlement.posterior.estimate import Estimate
from geosettle.settlement.posterior.joined import START, JoinedPosterior, Update, change
from geosettle.settlement.posterior.query import Query
from geosettle.settlement.posterior.terms import Basis
from geosettle.settlement.site.positions import spans_a_map
from geosettle.settlement.site.site import Site
from geosettle.settlement.site.sources import shared_error, source_numbers, source_of
from geosettle.settlement.site.surveys import survey_numbers

Estimator = Callable[[Site, Progress, Estimate | None], Estimate]
"""A model. If it is given an earlier estimate, it holds that one's hyperparameters."""

_MOST_READINGS, _FEWEST_SURVEYS, _MOST_PERIODS = 3, 5, 5
_MOST_MARKS, _MOST_PLATES, _SAMPLED = 1000, 200, 150
# With this many plates, their own regression has about half the say.
_PRIOR_PLATES = 4
_FREE_MEAN, _FAR_OFF = 1e4, 4.0


class _Changes(NamedTuple):
    """Of the marks at `rows`, from the days `since` to the days `day`. `variance` may be NaN."""

    rows: IntArray
    since: FloatArray
    day: FloatArray
    value: FloatArray
    variance: FloatArray


def with_marks(
    model: Estimator, unasked: bool, site: Site, progress: Progress, held: Estimate | None = None
) -> Estimate:
    """The model's estimate. Only if `unasked` are marks looked for beyond the site's sources."""
    marks = _seldom_read(site, unasked)
    if held is not None and isinstance(earlier := held.posterior, JoinedPosterior):
        held = held.moved(held.site.take(earlier.plates), earlier.base, earlier.plates)
    if not marks.any():
        return model(site, progress, held)
    plates, marks_at = np.flatnonzero(~marks), np.flatnonzero(marks)
    base = model(site.take(plates), progress, held)
    joined = JoinedPosterior(base.posterior, plates, site.xy, np.zeros(site.count), ())
    surveys, notices = list(_surveys(site, marks_at)), list(base.notices)
    for done, changes in enumerate(surveys):
        progress("Joining the surveys", done, len(surveys))
        update = _update(site, base, joined, changes)
        notices += _if_far_off(site, joined, update, site.xy[changes.rows])
        joined = replace(joined, updates=(*joined.updates, update))
    series = site.series_of(marks_at)
    first = series.take(series.first)
    joined.offset[marks_at] = first.value - joined.fitted(marks_at, first.plate, first.time)
    late = base.site.rows_of(np.array(base.site.late)) if base.late is None else base.late
    late = np.union1d(plates[late], marks_at[first.value == 0])
    found = base.moved(site, joined, KDTree(base.site.xy).query(site.xy)[1])
    return replace(found, late=late, notices=tuple(notices), asaoka=None)


def _seldom_read(site: Site, unasked: bool) -> BoolArray:
    """The marks of sources that are large or seldom read, and others that were read twice.

    Those two readings must skip or follow the plates' surveys: a plate that was just set, or soon
    lost, has been read in two surveys in a row.
    """
    counts = site.read_until(site.last)
    source = source_numbers(site.given.attrs, site.all_names)
    sizes = np.bincount(source)
    marks = (source > 0) & ((counts <= _MOST_READINGS) | (sizes[source] > sizes[0] / 2))
    twice, often = (
        np.flatnonzero((counts == 2) & ~marks),
        np.flatnonzero((counts >= _FEWEST_SURVEYS) & ~marks),
    )
    if unasked and len(twice) > len(often) / 2 > 1:
        theirs = site.series_of(often[:: 1 + len(often) // _MOST_PLATES])
        usual = np.median(np.diff(theirs.time)[~theirs.first[1:]])
        first, last = site.series_of(twice).time.reshape(-1, 2).T
        marks[twice] = (last - first > 2.5 * usual) | (last > theirs.time.max() + usual / 2)
    return marks & spans_a_map(site.xy[~marks])


def _surveys(site: Site, rows: IntArray) -> Iterator[_Changes]:
    """The changes that each source's marks show between a few of its surveys, in order."""
    series, table = site.series_of(rows), site.table_of(rows)
    stated = table.reindex(columns=["accuracy"])["accuracy"].to_numpy() ** 2
    source = source_numbers(site.given.attrs, site.all_names[rows])[series.plate]
    survey = survey_numbers(series.plate, series.time)
    survey = survey[np.unique(series.time, return_inverse=True)[1]] + 1
    kept = series.first | series.last
    for number in np.unique(source):
        own = np.unique(survey[source == number])
        chosen = np.quantile(own, np.linspace(0, 1, _MOST_PERIODS + 1), method="nearest")
        kept |= (source == number) & np.isin(survey, chosen)
    series, stated, source, survey = series.take(kept), stated[kept], source[kept], survey[kept]
    since = np.where(series.first, START, np.roll(series.time, 1))
    zero, noise, opened = (
        np.where(series.first, 0, np.roll(one, 1)) for one in (series.value, stated, survey)
    )
    # A first reading is a mark's zero, unless its source says that it counts from the start.
    from_start = (series.value != 0) & (source > 0) & (series.time > 0)
    shown = np.where(series.first, from_start, series.time > since)
    changes = rows[series.plate], since, series.time, series.value - zero, stated + noise
    keys = np.column_stack([survey, opened, source])
    for key in np.unique(keys[shown], axis=0):
        yield _Changes(*(one[shown & (keys == key).all(axis=1)] for one in changes))


def _update(site: Site, base: Estimate, joined: JoinedPosterior, changes: _Changes) -> Update:
    period = np.median([changes.since, changes.day], axis=1)
    query = change(*period.tolist())
    squares = Squares.over(site.xy[changes.rows], _MOST_MARKS)
    residual, xy = squares.mean(changes.value - _expected(site, joined, changes)), squares.xy
    noise = np.diag(squares.mean(np.nan_to_num(changes.variance)) / squares.counts)
    unstated = 2 * base.noise_sd**2 * squares.mean(np.isnan(changes.variance)) / squares.counts
    noise += shared_error(source := source_of(site, changes.rows[0]), xy)
    sample = xy[:: 1 + len(xy) // _SAMPLED]
    surface = joined.surface(query)
    before = surface.covariance(sample, sample)
    expected = float(np.nanmean(before.diagonal())) + 1e-100
    common = max(float(np.nanmean(before)), 0.01 * expected)

    # Where plates were read over the period the map is right already. A forecast has no such say.
    rows = _some_plates(base)
    plates, read = base.site.xy[rows], _share_read(base.site.last_read()[rows], period)
    known, doubt = surface.covariance(plates, plates), 1 / np.maximum(read, 1e-2) ** 2
    places, values = np.vstack([xy, plates]), np.append(residual, np.zeros(len(plates)))
    noise = linalg.block_diag(noise, known + np.diag(expected * (doubt - 1)))
    noise += 1e-6 * expected * np.eye(len(noise))
    spacing = np.ptp(places, axis=0).max() / np.sqrt(len(plates))
    guess = [expected, min(base.correlation.kernel.length, spacing), 0.05 * expected, 1]
    unstated = np.pad(unstated, (0, len(plates)))
    field, factor = fit_matern(places, values, noise, unstated, common, guess)
    own = float(np.median(np.nan_to_num(changes.variance, nan=2 * factor * base.noise_sd**2)))
    arrays = period, places, field.weights, field.reduction, _carried(base, joined, period, sample)
    variances = field.sill, field.sill + common, own, source.get("detail_sd", 0) ** 2
    return Update(*arrays, field.network.correlation, *variances)


def _some_plates(base: Estimate) -> IntArray:
    return np.arange(0, base.site.count, 1 + base.site.count // _MOST_PLATES)


def _if_far_off(
    site: Site, before: JoinedPosterior, update: Update, xy: FloatArray
) -> list[Notice]:
    """A warning, if the marks move the map as a whole by far more than its band."""
    xy = xy[:: 1 + len(xy) // _SAMPLED]
    moved, variance = update.field.at(xy)[0].mean(), before.kriger([update.query])(xy)[1]
    if not abs(moved) > _FAR_OFF * np.sqrt(np.nanmean(variance)):
        return []
    way = "more" if moved > 0 else "less"
    size = f"{float(f'{abs(moved):.3g}'):,g} {site.unit or 'units'} {way}"
    text = (
        f"The survey of {site.timeline.describe(update.period[1])} shows {size} settlement on "
        "average than the plates did, which is far outside their band, and the map now follows it. "
        "Check its unit, its sign and its zero."
    )
    return [Notice("joined-far-off", "warning", text)]


def _share_read(last: Any, period: FloatArray) -> Any:
    """The share of a period that lies before the `last` reading."""
    return np.clip((last - period[0]) / (period[1] - period[0]), 0, 1)


def _expected(site: Site, joined: JoinedPosterior, changes: _Changes) -> FloatArray:
    """Each mark's change over its own days. In the plates' surveys it shares their errors too."""
    shares = not source_of(site, changes.rows[0])
    days = np.quantile([changes.since, changes.day], np.linspace(0, 1, 9), axis=1, method="nearest")
    days, xy = np.unique(days), site.xy[changes.rows]
    means = joined.kriger([change(START, day) for day in days.tolist()], shares)(xy)[0]
    return np.sum((Basis(days)(changes.day) - Basis(days)(changes.since)).T * means, axis=0)


def _carried(
    base: Estimate, joined: JoinedPosterior, period: FloatArray, xy: FloatArray
) -> FloatArray:
    """`Update.carried`: the regression of each interval's settlement on that of the period.

    Within the record, the plates show it. After it, it is that of the forecast's errors, from the
    variances of sums and differences: 4 cov = V(a + b) - V(a - b).
    """
    last, (since, day) = base.site.last, period.tolist()
    read = np.quantile(base.site.survey_days, np.linspace(0, 1, 30), method="nearest")
    ahead = max(last, day) + np.geomspace(0.1 * (day - since), max(_reach(base), day), 16)
    measured = (end for one in joined.updates for end in one.period)
    days = np.unique([START, *read, *measured, *np.linspace(since, day, 5), *ahead])
    own, from_since = change(since, day), [change(since, time) for time in days.tolist()]
    queries = [own, *(one + own * way for way in (1, -1) for one in from_since)]
    variance, *others = np.nanmean(joined.kriger(queries)(xy)[1], axis=1)
    steps = np.diff(np.subtract(*np.reshape(others, (2, -1)))) / (4 * variance + 1e-100)
    middles = (days[1:] + days[:-1]) / 2
    within, seen = (since < middles) & (middles < day), _share_read(last, period)
    # What happened after the plates' last reading says nothing of what they saw.
    steps[(middles < last) & ~within] *= seen
    steps += seen * _shown_by_plates(base, days, within, steps)
    # Nor does one survey overrule what another measured.
    for earlier in joined.updates:
        steps[(earlier.period[0] < middles) & (middles < earlier.period[1]) & ~within] = 0
    steps[within] += (1 - steps[within].sum()) * np.diff(days)[within] / (day - since)
    return np.column_stack([days, np.append(0, np.cumsum(steps))])


def _reach(base: Estimate) -> float:
    """How many days ahead the model can be asked. Asaoka's lines may run away."""
    try:
        base.posterior.at_points([Query.at(60 * base.site.last)], np.arange(base.site.count))
    except InputError:
        return 0.0
    return 50 * base.site.last


def _shown_by_plates(
    base: Estimate, days: FloatArray, within: BoolArray, prior: FloatArray
) -> FloatArray:
    """What the plates' own regressions, by generalised least squares, add to the `prior` ones."""
    rows, queries = _some_plates(base), [change(START, day) for day in days.tolist()]
    moved = np.diff(base.posterior.at_points(queries, rows)[0], axis=0)
    own, among = moved[within].sum(axis=0), base.correlation.among(base.site.xy[rows])
    weights = linalg.solve(among + _FREE_MEAN + 1e-6 * np.eye(len(rows)), own)
    shown = moved @ weights / (own @ weights + 1e-100)
    return (shown - prior) * (len(rows) - 1) / (len(rows) + _PRIOR_PLATES)
