"""Numerical derivatives of the users' own functions, which come without any."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

_EPSILON = np.finfo(float).eps


def derivative_at_zero(function: Callable[[float], Array], step: float = 2e-3) -> Array:
    """Return a sixth-order central difference, for a function of unit scale."""
    near, middle, far = (function(k * step) - function(-k * step) for k in (1, 2, 3))
    return (45 * near - 9 * middle + far) / (60 * step)


def row_jacobian(function: Callable[[Array], Array], X: Array) -> Array:
    """Return d function(X)[i, k] / d X[i, j] as [i, k, j]; rows must not mix."""
    columns = [_column_slope(function, X, j) for j in range(X.shape[1])]
    return np.stack(columns, axis=-1)


def _column_slope(function: Callable[[Array], Array], X: Array, j: int) -> Array:
    """Grow the step from tiny, and keep each entry's most trustworthy estimate.

    The function's scale is unknown. Steps that start large can skip whole periods and
    agree on a wrong slope, so an entry stops at the first clear rise of its error.
    """
    x = X[:, j, None]

    def central(step: Array) -> tuple[Array, Array]:
        above, below = X.copy(), X.copy()
        above[:, j, None] += step
        below[:, j, None] -= step
        high, low = function(above), function(below)
        width = (above - below)[:, j, None]
        slope = (high - low) / width
        return slope, _EPSILON * (abs(high) + abs(low) + abs(x * slope)) / width

    scale = np.abs(x).max(initial=0.0) or 1.0
    step = 1e-13 * np.where(np.abs(x) < 1e-290, max(scale, 1e-290), np.abs(x))
    with np.errstate(all="ignore"):  # a step may leave the function's domain
        best, rounding = central(step)
        fine, previous = best, best
        least = np.full(best.shape, np.inf)
        searching = np.ones(best.shape, dtype=bool)
        while searching.any():
            step = 4 * step
            try:
                coarse, coarse_rounding = central(step)
            except ValueError:
                break
            estimate = fine + (fine - coarse) / 15
            error = abs(estimate - previous) + rounding
            searching &= error <= 1e3 * least
            better = searching & (error < least)
            best = np.where(better, estimate, best)
            least = np.where(better, error, least)
            searching &= (least > 1e-12 * abs(best)) | (step < 1e-6 * scale)
            searching &= step < 1e3 * max(scale, 1.0)
            fine, rounding, previous = coarse, coarse_rounding, estimate
    return best
