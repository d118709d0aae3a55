"""Newton steps on a solver's curvature, within a box-shaped trust region.

Each entry of theta has a radius of its own, which grows while the entry keeps its
direction. So a flat direction, such as an irrelevant column's length, is crossed in
a few steps, and is not held back by an entry that overshoots.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._solvers.base import Score
from .._support.arrays import Array
from .quadratic import box_maximum
from .terrain import Terrain

_GROWTH = 3.0
_WIDEST = 3.0  # radius, in units
_NARROWEST = 1e-9
_MEMORY = 3  # steps whose change of gradient corrects the curvature


@dataclass
class Newton:
    """A climb that stands at `theta`. The caller decides when to stop."""

    terrain: Terrain
    box: Array
    theta: Array
    here: Score

    def __post_init__(self) -> None:
        self.radius = np.ones(len(self.theta))
        self.secants: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self.corrected = False  # whether the secants foretold the last step better
        self.obstacle: str | None = None  # what a trial point has met since then
        self._read_curvature()

    def _read_curvature(self) -> None:
        self.limits, ridge = self.box, self.terrain.ridge
        self.unit, curvature = self.terrain.survey(self.theta, self.here)
        plain = bent = _definite(curvature, self.unit, ridge)
        for step, change in self.secants:
            bent = _updated(bent, step, change)
        self.models = (
            plain,
            _definite(bent, self.unit, ridge) if self.secants else plain,
        )

    def _foretell(self, curvature: Array) -> float:
        return float(self.step @ (self.here.gradient - 0.5 * curvature @ self.step))

    def propose(self) -> float:
        """Choose the next step, and return the gain that seems to be left."""
        reach, curvature = self.radius * self.unit, self.models[self.corrected]
        low, high = self.limits.T - self.theta
        self.step = box_maximum(
            self.here.gradient,
            curvature,
            np.maximum(low, -reach),
            np.minimum(high, reach),
        )
        self.target = (self.theta + self.step).clip(*self.limits.T)
        self.gain = self._foretell(curvature)
        self.slope = self.here.gradient - curvature @ self.step  # expected there
        self.held = np.abs(self.step) > 0.99 * reach
        if self.radius.max() < _NARROWEST:
            return 0.0
        # A small radius hides gain, unless rounding error is what made it small.
        hidden = np.abs(self.slope * self.unit) @ (self.held & (self.radius < 1))
        return min(self.gain + 0.5 * float(hidden), 1e3 * self.gain)

    def advance(self) -> bool:
        """Try the step that was proposed, and return whether it gained."""
        there = self.terrain.objective.expand(self.target, self.here.value)
        gained, size = there.value - self.here.value, np.abs(self.step / self.unit)
        if there.value == -math.inf:
            walls = self.terrain.walls(self.limits, self.theta, self.target)
            if (walls != self.limits).any():
                # One wall is as good as a bound. More may be one that lies aslant.
                self.limits = walls
                self.obstacle = "edge" if (walls != self.box).sum() > 1 else None
                return False
            self.obstacle = "singular"
        if not gained > 0 or there.curvature is None:
            self.radius = np.minimum(self.radius, 0.3 * size.max())
            return False
        onward = there.gradient * self.step > 0
        overshot = ~onward & ((self.slope - there.gradient) * self.step > self.gain / 2)
        overshot &= gained < 0.75 * self.gain
        if gained < self.gain / 4 and not overshot.any():
            self.radius = np.minimum(self.radius, size.max() / 2)
        else:
            wider = self.held & (onward | (gained > 0.6 * self.gain))
            self.radius[wider] = np.minimum(_GROWTH * self.radius[wider], _WIDEST)
            self.radius[overshot] = size[overshot] / 2
        plain, bent = (abs(self._foretell(each) - gained) for each in self.models)
        self.corrected, self.obstacle = bool(bent <= plain), None
        self.secants.append((self.step, self.here.gradient - there.gradient))
        self.theta, self.here = self.target, there
        self._read_curvature()
        return True


def _definite(curvature: Array, unit: Array, share: Array) -> Array:
    """Return a matrix near this one that factors, whatever rounding did to it."""
    sizes = np.abs(curvature.diagonal())
    ridge = share * sizes + 1e-10 / unit**2
    if not lapack.dpotrf(padded := curvature + np.diag(ridge))[1]:
        return padded
    if not np.isfinite(curvature).all():
        return np.diag(1 / unit**2)
    root = np.sqrt(sizes + ridge)
    values, vectors = np.linalg.eigh(curvature / root / root[:, None])
    vectors *= root[:, None]
    return (vectors * (np.abs(values) + 1e-9)) @ vectors.T + np.diag(ridge)


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update, with Powell's damping to keep it definite."""
    foretold = curvature @ step
    expected, seen = step @ foretold, step @ change
    if not expected > 0:
        return curvature
    if seen < expected / 5:
        change = foretold + 0.8 * expected / (expected - seen) * (change - foretold)
        seen = expected / 5
    return (
        curvature
        + change[:, None] * (change / seen)
        - foretold[:, None] * (foretold / expected)
    )
