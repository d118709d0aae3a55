"""How a user's function depends on parameters whose units nobody has stated."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array

_EPSILON = float(np.finfo(float).eps)
# Of a parameter's reach, for a step: its error is about the square. It is not round,
# because a round step may span whole periods.
_SHARE = 1.9177e-4
_ROWS_PER_CORNER = 4  # so that most rows always count
_ENOUGH = 2e-7  # a relative error


class Differences(NamedTuple):
    """Each field has an entry for each parameter."""

    jacobian: Array
    steps: Array


class Sensitivity:
    """The function has `values` at `vector`, and is not called outside `box`."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        vector: Array,
        values: Array,
        box: Sequence[tuple[float, float]],
    ) -> None:
        self.shape = values.shape
        self.axes = [
            _Axis(function, vector, values, i, limits) for i, limits in enumerate(box)
        ]
        self.rounding = _EPSILON * _size(values)

    def differences(self, steps: Array | None = None) -> Differences:
        """Return the Jacobian, at two calls for each whose step is about right."""
        found = Differences(
            np.empty((len(self.axes), *self.shape)), np.empty(len(self.axes))
        )
        with np.errstate(all="ignore"):  # a step may leave the function's domain
            for i, axis in enumerate(self.axes):
                hint = None if steps is None else float(steps[i])
                rise, found.steps[i] = axis.rise(hint, self.rounding)
                np.multiply(rise, 1 / found.steps[i], out=found.jacobian[i, ...])
        return found

    def linear_range(self, found: Differences) -> Array:
        """Return the change over which each slope lasts; infinite for a linear one."""
        with np.errstate(all="ignore"):
            return np.array(list(map(_Axis.linear_range, self.axes, *found)))


class _Axis:
    """The function along one parameter."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        vector: Array,
        values: Array,
        i: int,
        limits: tuple[float, float],
    ) -> None:
        self.function, self.vector, self.values, self.i = function, vector, values, i
        self.x, (low, high) = float(vector[i]), limits
        binds = low <= self.x <= high and low < high
        self.low, self.high = limits if binds else (-math.inf, math.inf)

    def _allows(self, step: float) -> bool:
        return self.low <= self.x + step <= self.high

    def _change(self, step: float) -> Array:
        moved = self.vector.copy()
        moved[self.i] += step
        return np.asarray(self.function(moved) - self.values)

    def _exact(self, step: float) -> float:
        size = abs(self.x)
        return (size + max(step, 2 * math.ulp(size))) - size

    def _parabola(self, step: float) -> tuple[Array | float, float]:
        """Return the rise over a step at the slope, and the second difference's size.

        At the edge of the limits or of the function's domain, both steps go one way.
        """
        if self._allows(step) and self._allows(-step):
            rise, fall = self._change(step), self._change(-step)
            fall += rise
            if math.isfinite(second := _size(fall)):
                fall *= 0.5
                rise -= fall
                return rise, second
        for sign in (1, -1):
            if self._allows(2 * sign * step):
                near, far = self._change(sign * step), self._change(2 * sign * step)
                if math.isfinite(second := _size(far - 2 * near)):
                    return sign * (2 * near - far / 2), second
        return math.nan, math.inf

    def _disagreement(self, rise: Array | float, step: float) -> float:
        """Return how a shorter step differs, as it does for an odd function."""
        short = self._exact(0.37 * step)
        return _size(self._parabola(short)[0] * (step / short) - rise)

    def rise(self, hint: float | None, rounding: float) -> tuple[Array | float, float]:
        """Return the rise over a step that curvature and rounding spare, and it."""
        step = hint or _SHARE * (abs(self.x) or 1.0)
        best: tuple[Array | float, float] = math.nan, step
        least, too_long = math.inf, math.inf
        for _ in range(40):
            rise, second = self._parabola(step := self._exact(step))
            size = _size(rise)
            noise = rounding + _EPSILON * size
            second = 0.0 if second < 16 * noise else second
            if hint is None and second < 1e-2 * size:
                mismatch = self._disagreement(rise, step)
                if mismatch > _ENOUGH * size + 50 * noise:
                    second = max(second, math.sqrt(mismatch * size))
            if size == second == 0:
                if least < 1e-2:  # the function's own rounding hides so short a step
                    break
                best = rise, step
                if too_long < math.inf or step > 1e3 * max(abs(self.x), 1):
                    break
                step *= 1e3
                continue
            share = min(second / size, 1e3) if size > 0 and second < math.inf else 1e3
            error = share * share + (noise / max(size, second) if share < 1e3 else 0.0)
            if error < least and size < math.inf:
                least, best = error, (rise, step)
            if error < _ENOUGH or (least < 1e-3 and error > 4 * least):
                break
            if share * share > error / 2:
                if step <= 2 * math.ulp(self.x):
                    break
                too_long, step = step, step * min(max(_SHARE / share, 0.013), 0.5)
            elif (step := step * min(10 * error / _ENOUGH, 1e3)) > too_long / 2:
                break
        return best

    def linear_range(self, slope: Array, step: float) -> float:
        """Widen a step until the slope misleads, at more than a few rows."""
        farthest, step = max(4 * abs(self.x), 3e4 * step), 1e3 * step
        held, miss = 0.0, math.inf
        for _ in range(60):
            if (further := self._miss(slope, step)) < 0.35:
                if step > farthest:
                    return math.inf
                held, miss, step = step, further, 4 * step
            elif held:
                return held / max(2 * miss, 0.25)
            elif (step := step / 16) < math.ulp(self.x):
                break
        return step

    def _miss(self, slope: Array, step: float) -> float:
        """Return the tangent's relative error, on the sides that can be tried."""
        misses, size = [], _norm(slope) * step
        # At an optimum, a row for each parameter may lie on a corner of the function.
        cornered = min(
            len(self.vector), int(np.count_nonzero(slope)) // _ROWS_PER_CORNER
        )
        for move in filter(self._allows, (step, -step)):
            try:
                error = _norm(self._change(move) - move * slope, cornered)
            except Exception:  # no search has asked for so far a point
                error = math.nan
            misses.append(error and (error / size if size else error * math.inf))
        known = [miss for miss in misses if not math.isnan(miss)]
        return max(known, default=math.inf if misses else 0.0)


def _size(values: Array | float) -> float:
    values = np.asarray(values)
    return max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))


def _norm(values: Array, skipped: int = 0) -> float:
    """Return that of all but the largest few values, or NaN if any is."""
    squares = np.square(values).ravel()
    if skipped and not np.isnan(squares).any():
        squares = np.partition(squares, -skipped)[:-skipped]
    return math.sqrt(squares.sum())
