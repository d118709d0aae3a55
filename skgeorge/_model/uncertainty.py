"""The covariance of theta about its mode: the Laplace approximation.

The Hessian comes from differences of the gradient. At a corner it has no limit, and
on a spike or a flat top it misleads, so there they span the posterior's own width.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._solvers.base import RefusalError, Score
from .._support.arrays import Array
from .log_posterior import LogPosterior

# Steps, in stds. The wide one gives the true variance of both a normal and a Laplace
# density; the short one stays on a ridge that curves.
_STEP, _WIDE, _SHORT = 0.01, math.sqrt(2), 5e-4
_ROUGH = 0.1  # the departure from a parabola that marks a corner
_SETTLED = 1e-3  # a relative change of curvature
_MISLEADING = 1.5**2  # a ratio of curvatures, beyond any of Student's t with 3 degrees
_RIDGE = 1e-12

Mask = NDArray[np.bool_]


class Hessian(NamedTuple):
    """Minus the Hessian, in `axes`: columns that are each about one std long."""

    matrix: Array
    axes: Array
    held: Mask  # the entries at a bound

    def covariance(self, widest: float) -> Array:
        """Return the inverse. A direction whose std exceeds `widest` axes is flat.

        An entry that such a direction moves has infinite variance, and no covariance.
        """
        least, kept = widest**-2, np.ones(len(self.held), dtype=bool)
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] < least and self.held.any():  # a bound need not be at a maximum
            kept = ~self.held
            values, vectors = np.linalg.eigh(self.matrix[np.ix_(kept, kept)])
        directions, firm = self.axes[:, kept] @ vectors, values > least
        root = directions[:, firm] / np.sqrt(values[firm])
        covariance = root @ root.T
        slack = np.square(directions[:, ~firm]).sum(axis=1) / least
        loose = ~kept | (slack > covariance.diagonal())
        covariance[loose], covariance[:, loose] = 0, 0
        covariance[loose, loose] = math.inf
        return covariance


def measure_hessian(
    posterior: LogPosterior, theta: Array, floor: Array, box: Array, held: Mask
) -> Hessian:
    """Difference along the curvature's axes, so that no units or correlations hurt.

    `floor` is a least curvature, which limits their length. No step leaves `box`.
    """
    here, prior = posterior.evidence.score(theta), posterior.prior_score(theta)
    if here.value + prior.value == -math.inf or here.curvature is None:
        raise ValueError(
            "The log posterior has no finite gradient at theta_, so there are no "
            "error bars. Fit again, from a start where no prior is zero."
        )
    information, of_prior = here.curvature, np.zeros_like(here.curvature)
    if posterior.has_priors:
        differences = _Differences(posterior.prior_score, theta, prior, box)
        of_prior = _prior_curvature(differences, information, floor, held)
    axes, null = _axes(information + _firm_part(of_prior), floor, held)

    def score(theta: Array) -> Score:
        try:
            return posterior.evidence.score(theta, curved=False)
        except RefusalError:
            return Score.impossible(len(theta))

    differences = _Differences(score, theta, here, box)
    moves, changes = np.eye(len(theta)), np.zeros((len(theta), len(theta)))
    sizes = np.abs(axes).max(axis=1, keepdims=True)
    for j in np.flatnonzero(~null):
        move, change, _ = _along(differences, axes[:, j], axes, information)
        # Rounding has made the move differ from the one intended.
        moves[:, j] = np.linalg.solve(axes / sizes, move / sizes[:, 0])
        changes[:, j] = -axes.T @ change
    matrix = np.linalg.solve(moves.T, changes.T) + axes.T @ of_prior @ axes
    matrix *= np.outer(~null, ~null)
    return Hessian((matrix + matrix.T) / 2, axes, held)


class _Secant(NamedTuple):
    move: Array
    change: Array  # of the gradient
    is_smooth: bool


class _Differences(NamedTuple):
    """A function that has the score `here` at theta."""

    score: Callable[[Array], Score]
    theta: Array
    here: Score
    box: Array

    def across(self, step: Array, axes: Array) -> _Secant:
        """Return a secant through theta, or at an edge from it."""
        for _ in range(4):
            ahead, behind = self.at(step), self.at(-step)
            if ahead and behind:
                move, odd = ahead[0] - behind[0], ahead[1] - behind[1]
                size, even = np.abs([odd @ axes, (ahead[1] + behind[1]) @ axes]).max(1)
                # On a parabola the two sides agree, and so do values and gradients.
                expected = odd @ move / 4
                misfit = abs(ahead[2] + behind[2] - expected)
                is_smooth = even <= _ROUGH * size and misfit <= _ROUGH * abs(expected)
                return _Secant(move, odd, bool(is_smooth))
            near = ahead or behind
            if near and (far := self.at(2 * near[0])):
                return _Secant(4 * near[0] - far[0], 4 * near[1] - far[1], True)
            step = step / 10
        return _Secant(step, np.zeros(len(step)), True)

    def at(self, step: Array) -> tuple[Array, Array, float] | None:
        """Return the move, the gradient's change, and the value's less the tangent."""
        moved = self.theta + step
        if (moved == self.theta).all() or (moved != moved.clip(*self.box.T)).any():
            return None
        value, gradient, _ = self.score(moved)
        if value == -math.inf:
            return None
        move = moved - self.theta
        excess = value - self.here.value - self.here.gradient @ move
        return move, gradient - self.here.gradient, float(excess)


def _along(
    differences: _Differences, axis: Array, axes: Array, information: Array
) -> _Secant:
    """Return the likelihood's secant, from the step that suits this axis.

    A short step overstates the curvature where a row lies on a model's corner, and a
    long one does on a ridge that curves. The information knows neither fault.
    """
    secant = differences.across(_STEP * axis, axes)
    if secant.is_smooth:
        return secant
    i = np.abs(axis / np.abs(axes).max(axis=1)).argmax()
    others = (differences.across(step * axis, axes) for step in (_WIDE, _SHORT))
    return min(
        (secant, *others),
        key=lambda x: np.abs(
            (x.change + information @ x.move) @ axes / x.move[i]
        ).max(),
    )


def _prior_curvature(
    differences: _Differences, information: Array, floor: Array, held: Mask
) -> Array:
    """Return minus the priors' Hessian, or a wide secant where that would mislead."""
    curvature = np.array(differences.here.curvature)
    for i in range(len(curvature)):
        axes = _axes(information + _firm_part(curvature), floor, held)[0]
        stds = np.diag(np.linalg.norm(axes, axis=1))
        others = _firm_part(curvature * (np.arange(len(curvature)) != i))
        rest = np.square(_axes(information + others, floor, held)[0][i]).sum() ** -1
        secant = differences.across(_STEP * stds[i], stds)
        curvature[i] = -secant.change / secant.move[i]
        if not held[i] and (wide := _own_width(differences, i, rest, curvature[i, i])):
            ratio = (rest + wide) / (rest + max(curvature[i, i], 0))
            if not (secant.is_smooth and 1 / _MISLEADING < ratio < _MISLEADING):
                curvature[i], curvature[i, i] = 0, wide
    return (curvature + curvature.T) / 2


def _own_width(prior: _Differences, i: int, rest: float, local: float) -> float:
    """Return a prior's curvature across the std that it gives, or 0 if `local` holds.

    `rest` is the entry's precision without that prior.
    """

    def across(std: float) -> float:
        ends = [
            prior.at(x * std * np.eye(len(prior.theta))[i]) for x in (_WIDE, -_WIDE)
        ]
        if not (ends[0] and ends[1]):  # one edge is a bound, and two are a width
            return max(local, 0) if any(ends) else math.inf
        return max((ends[1][1][i] - ends[0][1][i]) / (2 * _WIDE * std), 0)

    high = rest**-0.5
    low = (rest + max(local, 0)) ** -0.5
    if abs(across(low) - local) < _SETTLED / low**2:
        return 0.0
    low *= _SHORT
    while high > (1 + _SETTLED) * low:
        std = math.sqrt(low * high)
        low, high = (std, high) if rest + across(std) < std**-2 else (low, std)
    return low**-2 - rest


def _firm_part(curvature: Array) -> Array:
    return np.diag(curvature.diagonal().clip(min=0))


def _axes(curvature: Array, floor: Array, held: Mask) -> tuple[Array, Mask]:
    """Return them as columns, and which of them change nothing at all."""
    own = curvature.diagonal().clip(min=0)
    floor = floor + np.diag(own + floor.diagonal() == 0)
    sizes = np.sqrt(own + floor.diagonal())
    scaled = (curvature + floor) / np.outer(sizes, sizes)
    values, vectors = np.ones(len(own)), np.eye(len(own))
    free = np.ix_(~held, ~held)
    values[~held], vectors[free] = np.linalg.eigh(scaled[free])
    axes = vectors / np.sqrt(values.clip(min=0) + _RIDGE) / sizes[:, None]
    seen = np.einsum("ij,ij->j", vectors, curvature / np.outer(sizes, sizes) @ vectors)
    return axes, np.abs(seen) < _RIDGE / 50
