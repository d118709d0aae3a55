"""Fisher's information, from a subsample of the conditionals (Guinness 2021)."""

import numpy as np

from ..._support.arrays import Array
from ..base import product
from .precision import Precision
from .search import Indices

_SHARE = 1 / 10
_FEWEST, _MOST = 160, 4000  # densities


def curvature(precision: Precision, noise_jacobian: Array | None) -> Array:
    """Return one target's information, for an approximation of rank 0."""
    links = precision.graph.links
    size = np.clip(_SHARE * len(links.ranks), _FEWEST, _MOST)
    which, stands_for = _subsample(links.ranks, size)
    sets, conditionals = links.sets[which], precision.conditionals(which)
    variance, w = conditionals.moments()
    tangents = conditionals.tangents(w)
    if noise_jacobian is not None:
        by_noise = noise_jacobian[sets].transpose(0, 2, 1) * w[:, None]
        tangents = np.concatenate([tangents, by_noise], axis=1)

    # A density changes by its variance, and by the weights in its mean.
    rates = np.einsum("ipk,ik->ip", tangents, w) / variance[:, None]
    total = 0.5 * product(rates.T, stands_for[:, None] * rates)
    moved = (
        conditionals.solve(tangents[..., :-1]) * (stands_for / variance)[:, None, None]
    )
    shape = tangents.shape[1], moved.shape[0] * moved.shape[2]
    left, right = (
        np.swapaxes(a, 0, 1).reshape(shape) for a in (moved, tangents[..., :-1])
    )
    total += product(left, right.T)
    return (total + total.T) / 2


def _subsample(ranks: Indices, size: float) -> tuple[Indices, Array]:
    """Return about so many positions, and how many densities each stands for.

    Half are spread evenly over the rows. The others are spread evenly over the scales,
    because the few coarse rows are all that tell of the long range.
    """
    n = len(ranks)
    coarse = size / np.log(n + 1) / np.arange(1, n + 1)
    chances = np.minimum(coarse + size / n * (0.5 if n > size else 1), 1)
    taken = np.diff(np.floor(0.5 + chances.cumsum()), prepend=0) > 0
    which = np.flatnonzero(taken[ranks])
    return which, 1 / chances[ranks[which]]
