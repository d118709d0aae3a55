"""Newton steps on a solver's curvature, within a box-shaped trust region.

It follows Nocedal and Wright, Numerical Optimization (2006), algorithm 4.1, but each
entry of theta has a radius of its own, which grows while the entry keeps its direction.
So a flat direction, such as an irrelevant column's length, is crossed in a few steps,
and is not held back by an entry that overshoots.
"""

import math
from collections import deque

import numpy as np
from scipy.linalg import lapack

from ..._model.log_posterior import LogPosterior
from ..._solvers.base import Score
from ..._support.arrays import Array
from ..problem import Problem, Run
from .box_qp import box_maximum
from .scaling import StepScaling

_POOR, _FAIR, _GOOD = 0.25, 0.6, 0.75  # gains, as shares of those predicted
_GROWTH, _CUT = 3.0, 0.3  # of a radius
_WIDEST, _NARROWEST = 3.0, 1e-9  # radii, in units
_MEMORY = 3  # steps whose change of gradient corrects the curvature
# A run is given up after so many steps, if even so many times the gain that seems to be
# left would leave it so far behind its rival.
_LEAST_STEPS, _OPTIMISM, BEHIND = 4, 30.0, 3.0


def maximise(
    problem: Problem,
    posterior: LogPosterior,
    run: Run,
    here: Score,
    limit: int,
    tolerance: float,
    rival: float,
) -> None:
    """Move a run from the score `here` until under `tolerance` is left to gain."""
    scaling, first = StepScaling(posterior.evidence, problem.scaled), run.n_iter
    region = TrustRegion(len(run.theta))
    region.move_to(run.theta, here, *scaling.at(run.theta, here), scaling.ridge)
    box, obstacle = problem.box, None
    while run.n_iter < limit:
        target, left = region.propose(box)
        if math.isnan(left):  # no step can be taken, nor would any count
            run.failure = "singular"
            break
        if left <= tolerance + 1e-15 * abs(here.value):
            run.last_step, run.failure = target, obstacle
            run.n_iter += 1
            break
        is_hopeless = here.value + _OPTIMISM * left < rival - BEHIND
        if is_hopeless and run.n_iter >= first + _LEAST_STEPS:
            break
        there = posterior.score(target, here.value)
        if there.value == -math.inf:
            if ((domain := scaling.domain(box, run.theta, target)) != box).any():
                # One edge is as good as a bound. More may be one that lies aslant.
                box, obstacle = (
                    domain,
                    "edge" if (domain != problem.box).sum() > 1 else None,
                )
                continue
            obstacle = "singular"
        if region.judge(there):
            run.theta, here, box, obstacle = target, there, problem.box, None
            region.move_to(target, here, *scaling.at(target, here), scaling.ridge)
            run.n_iter += 1
            problem.progress.step(run.n_iter, here.value)
    else:
        run.failure = "max_iter"
    run.value, run.information = here.value, np.diagonal(np.asarray(here.curvature))


class TrustRegion:
    """The quadratic model and the radii. Its caller evaluates, and decides to stop."""

    def __init__(self, size: int) -> None:
        self.radius = np.ones(size)
        self.secants: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self.corrected = False  # whether the secants predicted the last step better

    def move_to(
        self, theta: Array, here: Score, unit: Array, curvature: Array, ridge: Array
    ) -> None:
        self.theta, self.here, self.unit = theta, here, unit
        plain = updated = _definite(curvature, unit, ridge)
        for step, change in self.secants:
            updated = _bfgs(updated, step, change)
        self.models = plain, _definite(updated, unit, ridge) if self.secants else plain

    def _predict(self, curvature: Array) -> float:
        return float(self.step @ (self.here.gradient - 0.5 * curvature @ self.step))

    def propose(self, box: Array) -> tuple[Array, float]:
        """Return the next theta to try, and the gain that seems to be left."""
        most, curvature = self.radius * self.unit, self.models[self.corrected]
        low, high = box.T - self.theta
        low, high = np.maximum(low, -most), np.minimum(high, most)
        self.step = box_maximum(self.here.gradient, curvature, low, high)
        self.gain, target = self._predict(curvature), self.theta + self.step
        self.expected = self.here.gradient - curvature @ self.step  # the gradient there
        self.held = np.abs(self.step) > 0.99 * most
        # A small radius hides gain, unless rounding error is what made it small.
        hidden = np.abs(self.expected * self.unit) @ (self.held & (self.radius < 1))
        left = min(self.gain + 0.5 * float(hidden), 1e3 * self.gain)
        return target.clip(*box.T), 0.0 if self.radius.max() < _NARROWEST else left

    def judge(self, there: Score) -> bool:
        """Adapt the radii to the score of a proposal, and return whether it gained."""
        gained, size = there.value - self.here.value, np.abs(self.step / self.unit)
        if not gained > 0 or there.curvature is None:
            self.radius = np.minimum(self.radius, _CUT * size.max())
            return False
        onward = there.gradient * self.step > 0
        surprise = (self.expected - there.gradient) * self.step
        overshot = ~onward & (surprise > self.gain / 2) & (gained < _GOOD * self.gain)
        if gained < _POOR * self.gain and not overshot.any():
            self.radius = np.minimum(self.radius, size.max() / 2)
        else:
            wider = self.held & (onward | (gained > _FAIR * self.gain))
            self.radius[wider] = np.minimum(_GROWTH * self.radius[wider], _WIDEST)
            self.radius[overshot] = size[overshot] / 2
        plain, updated = (abs(self._predict(each) - gained) for each in self.models)
        self.corrected = bool(updated <= plain)
        self.secants.append((self.step, self.here.gradient - there.gradient))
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


def _bfgs(curvature: Array, step: Array, change: Array) -> Array:
    """Return the update with Powell's damping (Nocedal and Wright, procedure 18.2)."""
    predicted = curvature @ step
    expected, seen = step @ predicted, step @ change
    if not expected > 0:
        return curvature
    if seen < expected / 5:
        change = predicted + 0.8 * expected / (expected - seen) * (change - predicted)
        seen = expected / 5
    gained = change[:, None] * (change / seen)
    return curvature + gained - predicted[:, None] * (predicted / expected)
