"""Independent prior densities on some entries of theta."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._solvers.base import Score
from .._support.arrays import Array

# From an edge at zero, near which a density's derivatives may overflow.
_LEAST_MARGIN = 1e-50


class StudentT(NamedTuple):
    """It gives way where the data insist. One call of SciPy's outlasts a small step."""

    centre: float
    scale: float
    freedom: float

    def derivatives(self, x: float) -> tuple[float, float, float]:
        """Return the log density, its derivative, and minus its second."""
        width, power = self.scale * math.sqrt(self.freedom), self.freedom + 1
        peak = math.lgamma(power / 2) - math.lgamma(self.freedom / 2)
        root = math.hypot(width, x - self.centre)
        value = peak - math.log(width * math.pi**0.5) - power * math.log(root / width)
        sine = (x - self.centre) / root
        return value, -power * sine / root, power * (1 - 2 * sine**2) / root / root

    def logpdf(self, x: float) -> float:
        return self.derivatives(x)[0]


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
        self.entries = [
            (names.index(name), each) for name, each in self.densities.items()
        ]

    def stored(self) -> dict[str, Any]:
        """Return the densities for a pickle, which may name no private class."""
        return {
            name: tuple(each) if isinstance(each, StudentT) else each
            for name, each in self.densities.items()
        }

    def __bool__(self) -> bool:
        return bool(self.entries)

    def value(self, theta: Array) -> float:
        return sum(_log_density(each, float(theta[i])) for i, each in self.entries)

    def score(self, theta: Array) -> Score:
        """Return `value` and its derivatives. Upward curvature counts as none."""
        value, (gradient, seconds) = 0.0, np.zeros((2, len(theta)))
        for i, each in self.entries:
            x = float(theta[i])
            height, gradient[i], seconds[i] = (
                each.derivatives(x)
                if isinstance(each, StudentT)
                else _differentiate(partial(_log_density, each), x)
            )
            value += height
        return Score(value, gradient, np.diag(seconds.clip(min=0)))

    def check_start(self, theta: Array) -> None:
        for i, each in self.entries:
            if _log_density(each, float(theta[i])) == -math.inf:
                raise ValueError(
                    f"{self.names[i]} starts at {theta[i]:.10g}, where its entry in "
                    "priors is zero or NaN. Move the start; priors are in the units of "
                    "theta, which holds logarithms where the name says so."
                )

    def narrowed(self, box: Array) -> Array:
        """Return bounds on theta that keep within each density's known support."""
        box = box.copy()
        for i, each in self.entries:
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
            slope, second, change = (
                (up - down) / (2 * step),
                -(up + down) / step / step,
                abs(up) + abs(down),
            )
        elif math.isfinite(inward := max(up, down)):  # at the edge of its support
            slope, second, change = (
                (up if up > down else -down) / step,
                0.0,
                1e3 * abs(inward),
            )
        else:
            change = math.inf
        if change < 1e-3 * max(1.0, abs(height) / 100):
            break
        step /= 10
    if not math.isfinite(slope * slope + second):  # too steep to step from: a wall
        return -math.inf, 0.0, 0.0
    return height, slope, second
