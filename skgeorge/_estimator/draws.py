"""Draws from the posterior of a fitted model's parameters.

A posterior that levels off, as it does towards no noise, has no integral. So where
no bound, prior or data limit a parameter, it ends just beyond its usual range. A
mean's parameters have no such range, and get a widened unit-information prior about
the mode (Kass and Wasserman 1995).
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._model.importance_sampling import calibrated, thinned, weighted_draws
from .._support.arrays import Array
from .inference import Inference

_BEYOND = 1.0  # e-folds
_LEVEL = 0.5  # a fall in the log posterior, as at one std
_HALVINGS = 5
_STDS = 6.0  # which hold all of a determined parameter's posterior
_FARTHEST = 50.0  # stds, at which even a mean's undetermined parameter ends
_WIDER = 3.0  # as the best kernel overstates what a row tells of the mean
_LINEAR_RANGES = 8.0  # the most that this prior's std may span
_FLAT = 1e-10  # the least eigenvalue of a correlation matrix


def draw(
    inference: Inference, count: int, effort: float, rng: np.random.RandomState
) -> tuple[Array, Array]:
    """Return thetas and weights, from draws that are worth `effort` × `count`."""
    if inference.names:
        target = _Target(inference)
        points, weights = weighted_draws(
            target.log_density, *target.first_proposal(), count, effort, rng
        )
        if len(weights):
            kept, shares = thinned(points, weights, count, rng)
            if len(kept) < len(points):
                shares = calibrated(kept, shares, points, weights)
            return np.array([target.theta(x)[0] for x in kept]), shares
    return inference.theta[None].copy(), np.ones(1)


class _Target:
    """The posterior, with the mean's parameters in stds given the covariance.

    How well those are known varies much with the kernel, which no one ellipse follows.
    The linear ones come last, given the others, which straightens a curved ridge.
    """

    def __init__(self, inference: Inference) -> None:
        self.inference = inference
        self.mean = inference.layout.mean
        ranges = inference.ranges
        self.has_prior = np.isin(
            inference.names, [*inference.posterior.priors.densities]
        )
        is_logged = np.isfinite(ranges.e_fold) & (ranges.unit == 1)
        margins = np.outer(
            _BEYOND * np.where(is_logged, ranges.e_fold, ranges.unit), [-1, 1]
        )
        self.centre = self._off_plateaus(ranges.ends)
        self.usual = _hull(ranges.ends, self.centre[:, None]) + margins
        widths = np.ptp(self._box(self.usual), axis=1).clip(min=1e-150)
        _, gradient, self.curvature = self._score(self.centre)
        # Away from a bound that holds it, the density falls at its gradient's rate.
        self.floor = (4 / widths) ** 2 + (inference.at_bound * gradient) ** 2
        is_model = ~np.isfinite(ranges.e_fold) & (self.curvature.diagonal() > 0)
        self.floor[is_model & ~np.isfinite(np.ptp(inference.limits, axis=1))] = 0
        self.groups = _nonlinear_and_linear(inference)
        self.precision = self._weak_precision()

    def _weak_precision(self) -> Array:
        """Return that of the prior on the mean's parameters that have no other."""
        data, precision = self.inference.evidence.data, np.zeros_like(self.curvature)
        if (function := data.mean.function) and self.groups and not function.has_prior:
            is_open = ~self.has_prior & np.isinf(np.ptp(self.inference.limits, axis=1))
            own = is_open[self.mean]
            least = (_LINEAR_RANGES * function.linear_range[own]) ** -2
            root = _inverse_root(
                (self.curvature + np.diag(self.floor))[self.mean, self.mean]
            )
            marginal = _inverse_root(root[own] @ root[own].T)
            entries = self.mean.start + np.flatnonzero(own)
            of_one_row = marginal @ marginal.T / len(data.Y)
            precision[np.ix_(entries, entries)] = of_one_row / _WIDER**2 + np.diag(
                least
            )
        return precision

    def _box(self, usual: Array) -> Array:
        limits = self.inference.limits
        return np.where(np.isfinite(limits), limits, usual)

    def _score(self, theta: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):
            value, gradient, curvature = self.inference.posterior.score(theta)
        if curvature is None:  # there is no gradient either
            curvature = np.zeros((len(theta), len(theta)))
        return value, gradient, curvature

    def _off_plateaus(self, usual: Array) -> Array:
        """Bring each entry towards its range, for as long as the posterior is level."""
        inference, theta = self.inference, self.inference.theta
        steps = ~self.has_prior * (theta.clip(*usual.T) - theta)
        for i in np.flatnonzero(steps):
            least, step = inference.log_posterior(theta, False) - _LEVEL, steps[i]
            for halvings in range(_HALVINGS):
                moved = theta + step / 2**halvings * (np.arange(len(theta)) == i)
                if inference.log_posterior(moved, False) > least:
                    theta = moved
                    if not halvings:
                        break
        return theta

    def first_proposal(self) -> tuple[Array, Array, Array]:
        """Return its centre, the root of its covariance, and the box of all draws."""
        mean = self.mean
        precision = self.curvature + np.diag(self.floor)
        precision[mean], precision[:, mean] = 0, 0
        precision[mean, mean] = np.eye(mean.stop - mean.start)
        stds = np.linalg.norm(root := _inverse_root(precision), axis=1)
        reach = np.where(stds**2 * self.floor < 1 / 4, _STDS * stds, 0)
        reach[self.has_prior] = math.inf
        box = self._box(
            _hull(self.usual, self.centre[:, None] + np.outer(reach, [-1, 1]))
        )
        centre = self.centre.copy()
        centre[mean], box[mean] = 0, (-_FARTHEST, _FARTHEST)
        inset = np.minimum(stds, np.ptp(box, axis=1) / 2)
        return centre.clip(box[:, 0] + inset, box[:, 1] - inset), root, box

    def theta(self, point: Array) -> tuple[Array, float]:
        """Return it, and the log of the Jacobian's determinant."""
        theta, log_jacobian = point.copy(), 0.0
        theta[self.mean] = self.centre[self.mean]
        for i, group in enumerate(self.groups):
            rest, own = np.concatenate(self.groups[i:]), slice(len(group))
            _, gradient, curvature = self._score(theta)
            gradient = gradient - self.precision @ (theta - self.centre)
            curvature = curvature + self.precision + np.diag(self.floor)
            root = _inverse_root(curvature[np.ix_(rest, rest)])
            covariance = root[own] @ root.T
            marginal = np.linalg.inv(_inverse_root(covariance[:, own])).T
            theta[group] += covariance @ gradient[rest] + marginal @ point[group]
            log_jacobian += np.linalg.slogdet(marginal)[1]
        return theta, log_jacobian

    def log_density(self, point: Array) -> float:
        theta, log_jacobian = self.theta(point)
        log_prior = -(theta - self.centre) @ self.precision @ (theta - self.centre) / 2
        return self.inference.log_posterior(theta, False) + log_prior + log_jacobian


def _nonlinear_and_linear(inference: Inference) -> list[NDArray[np.intp]]:
    function = inference.evidence.data.mean.function
    if not (function and len(function.theta)):
        return []
    is_linear = np.isinf(function.linear_range)
    groups = (np.flatnonzero(x) for x in (~is_linear, is_linear))
    return [inference.layout.mean.start + x for x in groups if len(x)]


def _hull(a: Array, b: Array) -> Array:
    both = np.hstack([a, b])
    return np.column_stack([both.min(axis=1), both.max(axis=1)])


def _inverse_root(precision: Array) -> Array:
    """Return a root of the inverse that changes smoothly with the matrix."""
    sizes = np.sqrt(precision.diagonal().clip(min=1e-200))
    values, vectors = np.linalg.eigh(precision / np.outer(sizes, sizes))
    return vectors / np.sqrt(values.clip(min=_FLAT)) @ vectors.T / sizes[:, None]
