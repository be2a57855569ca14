"""Differential settlement over a span.

The difference D = S(x + h/2) - S(x - h/2) is Gaussian, with

    var D = var S(x + h/2) + var S(x - h/2) - 2 cov(S(x + h/2), S(x - h/2))

Between plates its mean is small and its variance is not, so the slope of the mean map understates
it. The nugget counts at both ends: two footings each stand on ground of their own.
"""

from functools import partial

import numpy as np
from scipy import special

from geosettle._types import FloatArray
from geosettle.geostat.patches import AnySurface
from geosettle.settlement.decisions.question import Legend, MapRecipe, Question

_ANGLES = np.pi * np.arange(4) / 4
_COMPASS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def distortion(question: Question) -> MapRecipe:
    """The expected size of D in the worst direction, its variance, and a size that it is under."""
    span, model = question.stated("span", "distortion"), question.model
    what = f"difference in {question.subject} over {span:g} m"
    sure = f"{100 * question.confidence:g}% confidence"
    legends = (
        Legend("distortion", f"Expected {what}", question.unit),
        Legend.of_variance("distortion", f"the {what}", question.unit),
        Legend("distortion_upper", f"Largest {what}, with {sure}", question.unit),
    )
    with model.site.solving():
        surfaces = [model.posterior.surface(query) for query in question.queries]

    def sizes(*both: FloatArray) -> list[FloatArray]:
        return [expected_size(*both), both[1], size_under(question.confidence, *both)]

    return MapRecipe(legends, partial(_each, surfaces, span), sizes)


def difference(
    surface: AnySurface, xy: FloatArray, lag: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of D over `lag`, (2,) or (n, 2), about each of `xy`."""
    high, of_high, low, of_low, shared = surface.moments(xy + lag / 2, xy - lag / 2)
    return high - low, np.maximum(of_high + of_low - 2 * shared, 0)


def worst_difference(surface: AnySurface, xy: FloatArray, span: float) -> FloatArray:
    """The mean and variance (2, n) of D where its expected size is greatest.

    The directions tried are the four of the compass, and the one in which the mean is steepest.
    """
    tried = [difference(surface, xy, span * direction) for direction in _COMPASS]
    east, north = _COMPASS.T @ np.nan_to_num([mean for mean, _ in tried])
    angle = np.arctan2(north, east)
    tried.append(difference(surface, xy, span * np.column_stack([np.cos(angle), np.sin(angle)])))
    both = np.stack(tried, axis=1)
    # An end beyond the edge of a covariate has no value, which leaves the other directions.
    worst = np.nan_to_num(expected_size(*both), nan=-1).argmax(axis=0)
    return both[:, worst, np.arange(len(xy))]


def expected_size(mean: FloatArray, variance: FloatArray) -> FloatArray:
    """E|D|, the mean of the folded normal distribution.

    >>> expected_size(np.array([0.0, -3.0]), np.array([1.0, 0.0])).round(3)
    array([0.798, 3.   ])
    """
    width = np.sqrt(2 * variance)
    ratio = np.minimum(np.abs(mean) / np.maximum(width, 1e-150), 30)
    return width / np.sqrt(np.pi) * np.exp(-(ratio**2)) + np.abs(mean) * special.erf(ratio)


def size_under(confidence: float, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """The q for which P(|D| < q) = `confidence`.

    >>> size_under(0.9, np.array([0.0, 10.0]), np.ones(2)).round(3)
    array([ 1.645, 11.282])
    """
    sd = np.sqrt(variance)
    # (D / sd)² is noncentral χ², so q = |mean| + k sd, where k goes by the ratio |mean| / sd.
    ratios = np.linspace(0, 2, 200) ** 2
    sds = np.sqrt(special.chndtrix(confidence, 1, ratios**2)) - ratios
    return np.abs(mean) + sd * np.interp(np.abs(mean) / np.maximum(sd, 1e-150), ratios, sds)


def _each(surfaces: list[AnySurface], span: float, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, variance = np.stack([worst_difference(one, xy, span) for one in surfaces], axis=1)
    return mean, variance
