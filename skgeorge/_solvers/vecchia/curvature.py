"""Fisher's information, from a share of the conditional densities (Guinness 2021)."""

import numpy as np

from ..._support.arrays import Array
from ..base import average_information, product
from .blocks import combine, sparse_rows
from .precision import Precision
from .search import Indices

_SHARE = 1 / 10
_FEWEST, _MOST = 160, 4000  # densities
_THINNING = 3  # of those, where each costs a pass over the inducing points


def curvature(
    precision: Precision, V: Array, n_targets: int, noise_slopes: Array | None
) -> Array:
    """Return the remainder's information, and the global part's average information.

    What the two have in common is left out, as it is small where the rank is.
    """
    total = n_targets * _of_remainder(precision, noise_slopes)
    if precision.rank:
        p, known = precision.program.code.n_theta, precision.known
        weights = precision.solve(V[:, :n_targets])
        spanning = precision.standardise(V[:, n_targets:]) / np.sqrt(n_targets)
        for column in weights.T:
            each = precision.inducing.tangents(
                known.points, known.loadings, column[:, None]
            )
            total[:p, :p] += average_information(
                precision.standardise(each[0]), spanning
            )
    return total


def _of_remainder(precision: Precision, noise_slopes: Array | None) -> Array:
    links, known = precision.graph.links, precision.known
    size = np.clip(_SHARE * len(links.ranks), _FEWEST, _MOST)
    which, stands_for = _share(links.ranks, size / (_THINNING if precision.rank else 1))
    sets, conditionals = links.sets[which], precision.conditionals(which)
    variance, w = conditionals.moments()
    tangents = conditionals.tangents(w)
    if precision.rank:
        blocks = [known.points[rows] for rows in sets]
        tangents -= precision.inducing.block_tangents(blocks, known.loadings[sets], w)
        loadings = combine(sparse_rows(w, sets, len(known.points)), known.loadings)
        stands_for *= (
            1 - np.square(precision.uncertainty(loadings)).sum(axis=1) / variance
        )
    if noise_slopes is not None:
        by_noise = noise_slopes[sets].transpose(0, 2, 1) * w[:, None]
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


def _share(ranks: Indices, size: float) -> tuple[Indices, Array]:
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
