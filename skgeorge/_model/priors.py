"""Independent prior densities on some entries of theta."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._solvers.base import Score
from .._support.arrays import Array
from .student_t import StudentTerms

# From an edge at zero, near which a density's derivatives may overflow.
_LEAST_MARGIN = 1e-50


class StudentT(NamedTuple):
    """Our own prior, which gives way where the data insist."""

    centre: float
    scale: float
    freedom: float

    def logpdf(self, x: float) -> float:
        return StudentTerms([(0, *self)]).value(np.array([x]))


class Priors:
    """`densities` maps some of theta's `names` to densities, or is `stored`."""

    def __init__(self, densities: Mapping[str, Any], names: Sequence[str]) -> None:
        for name in densities:
            if name not in names:
                raise ValueError(
                    f"priors names an unknown or frozen parameter, {name!r}. Choose "
                    f"from {tuple(names)}."
                )
        self.names = tuple(names)
        self.densities = {
            name: StudentT(*each) if type(each) is tuple else each
            for name, each in densities.items()
        }
        entries = [(names.index(name), each) for name, each in self.densities.items()]
        self._ours = StudentTerms([(i, *x) for i, x in entries if type(x) is StudentT])
        self._others = [(i, x) for i, x in entries if type(x) is not StudentT]

    def stored(self) -> dict[str, Any]:
        """Return the densities for a pickle, which may name no private class."""
        return {
            name: tuple(each) if isinstance(each, StudentT) else each
            for name, each in self.densities.items()
        }

    def __bool__(self) -> bool:
        return bool(self.densities)

    def value(self, theta: Array) -> float:
        value = self._ours.value(theta)
        for i, each in self._others:
            value += _log_density(each, float(theta[i]))
        return value

    def score(self, theta: Array) -> Score:
        """Return `value` and its derivatives. Upward curvature counts as none."""
        value, gradient, curvature = self._ours.score(theta)
        for i, each in self._others:
            along = partial(_log_density, each)
            height, gradient[i], second = _differentiate(along, float(theta[i]))
            value, curvature[i, i] = value + height, max(second, 0.0)
        return Score(value, gradient, curvature)

    def check_start(self, theta: Array) -> None:
        for i, each in self._others:
            if _log_density(each, float(theta[i])) == -math.inf:
                raise ValueError(
                    f"{self.names[i]} starts at {theta[i]:.10g}, where its entry in "
                    "priors is zero or NaN. Move the start; priors are in the units of "
                    "theta, which holds logarithms where the name says so."
                )

    def narrowed(self, box: Array) -> Array:
        """Return bounds on theta that keep within each density's known support."""
        box = box.copy()
        for i, each in self._others:
            if callable(support := getattr(each, "support", None)):
                edges = np.array(support(), dtype=float)
                # Rounding must not take a trial point beyond an edge.
                size = np.abs(edges[np.isfinite(edges)]).max(initial=0)
                margin = max(4 * np.spacing(size), _LEAST_MARGIN)
                box[i] = box[i].clip(*edges + np.array([margin, -margin]))
        return box


def joint_score(
    log_density: Callable[[Array], float], theta: Array, entries: slice
) -> Score:
    """Return what `Priors.score` does, for one density on several entries."""
    value, (gradient, seconds) = log_density(theta[entries]), np.zeros((2, len(theta)))
    for i in range(entries.start, entries.stop if value > -math.inf else 0):

        def along(x: float, i: int = i) -> float:
            moved = theta.copy()
            moved[i] = x
            return log_density(moved[entries])

        _, gradient[i], seconds[i] = _differentiate(along, float(theta[i]))
    return Score(value, gradient, np.diag(seconds.clip(min=0)))


def _log_density(density: Any, x: float) -> float:
    value = float(np.asarray(density.logpdf(x)).item())
    return value if math.isfinite(value) else -math.inf


def _differentiate(
    log_density: Callable[[float], float], x: float
) -> tuple[float, float, float]:
    """Return the log density, its derivative and minus its second, at any scale."""
    height, step = log_density(x), 1e-4 * max(abs(x), 1.0)
    slope = second = 0.0
    while height > -math.inf and (step := (x + step) - x) > 4 * math.ulp(x):
        up, down = (log_density(x + h) - height for h in (step, -step))
        if math.isfinite(up + down):
            slope = (up - down) / (2 * step)
            second = -(up + down) / step / step
            change = abs(up) + abs(down)
        elif math.isfinite(inward := max(up, down)):  # at the edge of its support
            slope = (up if up > down else -down) / step
            second = 0.0
            change = 1e3 * abs(inward)
        else:
            change = math.inf
        if change < 1e-3 * max(1.0, abs(height) / 100):
            break
        step /= 10
    if not math.isfinite(slope * slope + second):  # too steep to step from: a wall
        return -math.inf, 0.0, 0.0
    return height, slope, second
