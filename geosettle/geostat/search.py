"""A quasi-Newton search for the logarithms of hyperparameters.

Likelihoods go flat as a variance tends to zero, and a general optimiser's long first step can
strand it there. So no step here changes a hyperparameter by more than a factor of e.
"""

from collections.abc import Callable

import numpy as np

from geosettle._types import FloatArray

_LONGEST_STEP = 1.0
_MOST_STEPS = 150
_MOST_HALVINGS = 12


def minimise(
    objective: Callable[[FloatArray], tuple[float, FloatArray]],
    start: FloatArray,
    bounds: FloatArray,
    curvature: FloatArray,
    tolerance: float,
) -> FloatArray:
    """The minimum of a function that returns its value and gradient, within `bounds` (n, 2).

    `curvature` is a guess at the second derivatives. The search ends when a step can expect to
    gain less than `tolerance`.

    >>> bowl = lambda x: (np.sum((x - 3) ** 2), 2 * (x - 3))
    >>> minimise(bowl, np.zeros(2), np.array([[0, 9], [0, 2.0]]), np.ones(2), 1e-9).round(4)
    array([3., 2.])
    """
    low, high = bounds.T
    point = np.clip(start, low, high)
    value, gradient = objective(point)
    hessian = np.diag(curvature)
    for _ in range(_MOST_STEPS):
        free = ~(((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0)))
        step = np.zeros(len(point))
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        if -gradient @ step < tolerance:
            break
        step *= min(1.0, _LONGEST_STEP / float(np.abs(step).max()))
        for _ in range(_MOST_HALVINGS):
            trial = np.clip(point + step, low, high)
            trial_value, trial_gradient = objective(trial)
            if trial_value <= value + 1e-4 * min(float(gradient @ (trial - point)), 0):
                break
            step /= 3
        else:
            break
        hessian = _bfgs(hessian, trial - point, trial_gradient - gradient)
        point, value, gradient = trial, trial_value, trial_gradient
    return point


def _bfgs(hessian: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The update with Powell's damping, which stays positive definite where the function is not."""
    expected = hessian @ step
    along = step @ expected
    if along <= 0:
        return hessian
    if step @ change < 0.2 * along:
        share = 0.8 * along / (along - step @ change)
        change = share * change + (1 - share) * expected
    return (
        hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / along
    )
