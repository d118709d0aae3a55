"""Weighted draws of theta, by adaptive multiple importance sampling.

The first proposal is Student's t about the mode. Each later one has the weighted
moments of all the draws so far, and every draw is weighted against the mixture of the
proposals (Cornuet et al. 2012). So a posterior that is nearly normal costs one round.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.arrays import Array

# Their evaluations for each draw that is kept, and how much the proposal is widened
# so that it finds a long tail (Hesterberg 1995)
_ROUNDS = (1, 1.0), (2, 2.0), (2, 1.5), (2, 1.5), (2, 1.0), (3, 1.0), (4, 1.0)
_TO_ADAPT = 0.2  # effective draws, for each draw
_MOST_TRIES = 64  # proposals for each one that lies within the box


class _Proposal(NamedTuple):
    centre: Array
    root: Array  # of its scale matrix

    @property
    def df(self) -> int:
        """Heavy tails waste more draws in more dimensions."""
        return len(self.centre) + 3

    def draw(self, count: int, rng: np.random.RandomState) -> Array:
        """Return antithetic pairs from a Latin hypercube, which scatter less."""
        shape = (count + 1) // 2, len(self.centre) + 1
        u = (rng.random_sample(shape).argsort(0) + rng.random_sample(shape)) / shape[0]
        z = special.ndtri(u[:, 1:]) / np.sqrt(
            special.chdtri(self.df, u[:, :1]) / self.df
        )
        return self.centre + np.vstack([z, -z]) @ self.root.T

    def log_density(self, thetas: Array) -> Array:
        """Return it, up to a constant that all proposals share."""
        squares = (np.linalg.solve(self.root, (thetas - self.centre).T) ** 2).sum(
            axis=0
        )
        power = (self.df + len(self.centre)) / 2
        return -np.linalg.slogdet(self.root)[1] - power * np.log1p(squares / self.df)

    def adapted(self, thetas: Array, weights: Array) -> "_Proposal":
        """Move towards the draws' moments, as far as their number warrants."""
        while effective_size(weights) < _TO_ADAPT * np.count_nonzero(weights):
            weights = weights**0.8  # tempered, or a few draws would set the moments
        weights, size = weights / weights.sum(), len(self.centre)
        z = np.linalg.solve(self.root, (thetas - self.centre).T).T
        trust = 1 / (1 + size / effective_size(weights))
        z -= (shift := trust * weights @ z)
        scale = trust * (z.T * weights) @ z + (1 - trust) * np.eye(size)
        return _Proposal(
            self.centre + self.root @ shift, self.root @ np.linalg.cholesky(scale)
        )


def effective_size(weights: Array) -> float:
    """Return Kish's number of equal draws that are worth as much."""
    return float(weights.sum() ** 2 / (weights @ weights))


def weighted_draws(
    log_density: Callable[[Array], float],
    centre: Array,
    root: Array,
    box: Array,
    count: int,
    effort: float,
    rng: np.random.RandomState,
) -> tuple[Array, Array]:
    """Return draws within the box, and weights that are worth `effort` × `count`."""
    proposal, used = _Proposal(centre, root), list[tuple[_Proposal, int]]()
    thetas, values, weights = np.empty((0, len(centre))), np.empty(0), np.empty(0)
    for factor, width in _ROUNDS:
        widened = proposal._replace(root=width * proposal.root)
        new, tries = _within(widened, box, factor * count, rng)
        used.append((widened, tries))
        found = np.array([log_density(theta) for theta in new])
        thetas = np.vstack([thetas, new[found > -math.inf]])
        values = np.concatenate([values, found[found > -math.inf]])
        if not len(values):
            proposal = proposal._replace(root=proposal.root / 4)
            continue
        logs = [x.log_density(thetas) + math.log(n) for x, n in used]
        logs = values - np.logaddexp.reduce(logs, axis=0)
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        if len(weights) >= count and effective_size(weights) >= effort * count:
            break
        proposal = proposal.adapted(thetas, weights)
    # One draw far in a tail would add more variance than it takes bias (Ionides 2008).
    weights = np.minimum(weights, max(len(weights), 1) ** -0.5)
    return thetas, weights / weights.sum()


def _within(
    proposal: _Proposal, box: Array, count: int, rng: np.random.RandomState
) -> tuple[Array, int]:
    """Return about `count` draws in the box, and the number that were proposed."""
    found, tries = np.empty((0, len(box))), 0
    while len(found) < count / 2 and tries < _MOST_TRIES * count:
        new = proposal.draw(count, rng)
        inside = ((box[:, 0] <= new) & (new <= box[:, 1])).all(axis=1)
        found, tries = np.vstack([found, new[inside]]), tries + len(new)
    return found, tries


def thinned(
    thetas: Array, weights: Array, count: int, rng: np.random.RandomState
) -> tuple[Array, Array]:
    """Keep so many distinct draws, without bias (Fearnhead and Clifford 2003)."""
    thetas, weights = thetas[weights > 0], weights[weights > 0]
    if len(weights) <= count:
        return thetas, weights
    # Heavy draws stay as they are, and the others share the rest in equal parts.
    falling = np.sort(weights)[::-1]
    least = (falling[::-1].cumsum()[::-1][:count] / np.arange(count, 0, -1)).min()
    # In order along their main axis, the ones kept spread evenly along it.
    z = (thetas - weights @ thetas) / thetas.std(axis=0).clip(min=1e-300)
    order = np.argsort(z @ np.linalg.eigh((z.T * weights) @ z)[1][:, -1])
    ends = np.minimum(weights[order] / least, 1).cumsum()
    places = (np.arange(count) + rng.uniform(0.01, 0.99)) * ends[-1] / count
    kept = order[ends.searchsorted(places)]
    weights = np.maximum(weights[kept], least)
    return thetas[kept], weights / weights.sum()


def calibrated(kept: Array, weights: Array, thetas: Array, of_all: Array) -> Array:
    """Return weights that give the kept draws nearly the moments of all of them.

    This is raking (Deville and Särndal 1992), with a ridge that spares a small sample.
    """
    centre = of_all @ thetas
    stds = np.sqrt(of_all @ (thetas - centre) ** 2).clip(min=1e-150)
    z = (kept - centre) / stds
    moments = np.hstack([z, (z * z - 1) / 2])  # whose means should be zero
    ridge = np.eye(moments.shape[1]) * moments.shape[1] / len(kept) / 2
    gaps = moments - weights @ moments
    tilt = np.linalg.solve((gaps.T * weights) @ gaps + ridge, weights @ moments)
    weights = weights * np.exp(-(gaps @ tilt).clip(-1, 1))
    return weights / weights.sum()
