"""Numerical derivatives of the users' own functions, which come without any."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array

_EPSILON = float(np.finfo(float).eps)
_SHARE = 2e-4  # of a parameter's reach, for a step: its error is about the square
_ENOUGH = 2e-7  # a relative error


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
            best, least = (
                np.where(better, estimate, best),
                np.where(better, error, least),
            )
            searching &= (least > 1e-12 * abs(best)) | (step < 1e-6 * scale)
            searching &= step < 1e3 * max(scale, 1.0)
            fine, rounding, previous = coarse, coarse_rounding, estimate
    return best


class Slopes(NamedTuple):
    """Each field has an entry for each parameter."""

    slopes: Array
    steps: Array
    reach: Array  # the change over which the slope lasts; infinite for a linear one


def parameter_slopes(
    function: Callable[[Array], Array],
    vector: Array,
    values: Array,
    box: Sequence[tuple[float, float]],
    steps: Array | None = None,
) -> Slopes:
    """Differentiate a function of parameters in any units, which has these values.

    That takes two calls for each parameter, if its entry of `steps` is about right.
    """
    count = len(vector)
    found = Slopes(np.empty((count, *values.shape)), np.empty(count), np.empty(count))
    rounding = _EPSILON * _size(values)
    for i, x in enumerate(vector.tolist()):

        def change(step: float, i: int = i) -> Array:
            moved = vector.copy()
            moved[i] += step
            return np.asarray(function(moved) - values)

        step = _SHARE * (abs(x) or 1.0) if steps is None else float(steps[i])
        with np.errstate(all="ignore"):  # a step may leave the function's domain
            rise, step, found.reach[i] = _one_slope(change, x, box[i], step, rounding)
        np.multiply(rise, 1 / step, out=found.slopes[i, ...])
        found.steps[i] = step
    return found


def _one_slope(
    change: Callable[[float], Array],
    x: float,
    limits: tuple[float, float],
    step: float,
    rounding: float,
) -> tuple[Array | float, float, float]:
    """Return the rise over a step, that step, and the reach.

    The step moves to where neither the bend nor rounding spoils the slope.
    """
    best: tuple[Array | float, float, float] = math.nan, step, math.inf
    least, too_long = math.inf, math.inf
    for _ in range(40):
        step = (abs(x) + max(step, 2 * math.ulp(x))) - abs(x)  # so that it is exact
        slope, bend = _parabola(change, x, limits, step)
        rise = _size(slope)
        blur = rounding + _EPSILON * rise
        bend = 0.0 if bend < 16 * blur else bend
        if rise == bend == 0:
            if least < 1e-2:  # the function's own rounding hides so short a step
                break
            best = slope, step, too_long
            if too_long < math.inf or step > 1e3 * max(abs(x), 1):
                break
            step *= 1e3
            continue
        share = min(bend / rise, 1e3) if rise > 0 and bend < math.inf else 1e3
        error = share * share + (blur / max(rise, bend) if share < 1e3 else 0.0)
        if error < least and rise < math.inf:
            least, best = error, (slope, step, step / share if share else math.inf)
        if error < _ENOUGH or (least < 1e-3 and error > 4 * least):
            break
        if share * share > error / 2:
            if step <= 2 * math.ulp(x):
                break
            too_long, step = step, step * min(max(_SHARE / share, 1e-2), 0.5)
        elif (step := step * min(10 * error / _ENOUGH, 1e3)) > too_long / 2:
            break
    return best


def _parabola(
    change: Callable[[float], Array], x: float, limits: tuple[float, float], step: float
) -> tuple[Array | float, float]:
    """Return the change over a step at the slope, and the second difference's size.

    At the edge of the limits or of the function's domain, both steps go one way.
    """
    low, high = limits if limits[0] <= x <= limits[1] else (-math.inf, math.inf)
    if low == high or low <= x - step < x + step <= high:
        rise, fall = change(step), change(-step)
        fall += rise
        if math.isfinite(bend := _size(fall)):
            fall *= 0.5
            rise -= fall
            return rise, bend
    for sign in (1, -1):
        if low <= x + 2 * sign * step <= high:
            near, far = change(sign * step), change(2 * sign * step)
            if math.isfinite(bend := _size(far - 2 * near)):
                return sign * (2 * near - far / 2), bend
    return math.nan, math.inf


def _size(values: Array | float) -> float:
    values = np.asarray(values)
    return max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))
