"""The likelihood's derivatives, from the same blocks of K that the factor has read.

With W = ααᵀ − K⁻¹ the gradient is ½ Σ W ∘ ∂K/∂θ. The skeletons serve the derivatives
too, so between two boxes W can be collected onto them.
"""

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..base import average_information, product
from .factor import Factor

_MOST_TARGETS = 2  # from which the curvature is taken


def derivatives(
    factor: Factor, white: Array, n_targets: int, noise_jacobian: Array, curved: bool
) -> tuple[Array, Array | None]:
    """Return the gradient and the curvature of `Solver.score`, for whitened V."""
    program, series, p = factor.program, factor.series, factor.program.code.n_theta
    chosen = np.arange(n_targets * curved)[:: -(-n_targets // _MOST_TARGETS)]
    weights, diagonal = white.copy(), np.empty((len(white), 1))
    # (∂K/∂θ) α. A skeleton holds what reaches its box from outside.
    tangents = np.zeros((len(white), len(chosen) * p))

    def visit(height: int, i: int, inverse: Array) -> Array:
        basis, gradient = factor.levels[height][i], np.zeros(p)
        rows, alpha = basis.rows, weights[basis.rows]
        vectors = alpha[:, chosen]
        seed = product(alpha, alpha.T).T - n_targets * inverse
        own = basis.interpolate(tangents[basis.skeleton])
        if height == 0:
            seed.flat[:: len(seed) + 1] = diagonal[rows, 0] = seed.diagonal() / 2
            gradient += _within(program, series[rows], seed, vectors, own)
        for _, a in factor.children(height, i)[:-1]:
            b = slice(a.stop, None)
            pair = series[rows[a]], series[rows[b]]
            block = np.ascontiguousarray(seed[a, b])
            gradient += _between(
                program, pair, block, (vectors[a], vectors[b]), (own[a], own[b])
            )
        tangents[rows] = own
        return gradient

    gradient = np.sum(factor.descend(weights, visit), axis=0)
    gradient = np.concatenate([gradient, product(noise_jacobian.T, diagonal)[:, 0]])
    if not curved:
        return gradient, None
    spanning = white[:, n_targets:] / np.sqrt(n_targets)
    curvature = np.zeros((len(gradient), len(gradient)))
    for own, target in zip(np.hsplit(tangents, len(chosen)), chosen):
        own = np.hstack([own, noise_jacobian * weights[:, [target]]])
        curvature += average_information(factor.whiten(own), spanning)
    return gradient, curvature * n_targets / len(chosen)


def _within(
    program: Program, points: Points, seed: Array, vectors: Array, tangents: Array
) -> Array:
    """Return a box's share of the gradient, and add its share to the tangents."""
    if not tangents.size:
        return program.contract(points, np.asfortranarray(seed.T))
    own, gradient = program.tangents_and_contract(
        points, vectors, np.asfortranarray(seed.T)
    )
    tangents += np.hstack(list(own))
    return gradient


def _between(
    program: Program,
    pair: tuple[Points, Points],
    seed: Array,
    vectors: tuple[Array, Array],
    tangents: tuple[Array, Array],
) -> Array:
    """Do the same for the entries between two sets of rows, and their mirror image."""
    left, right = tangents
    if not (left.size and right.size):
        return program.contract(pair[0], seed, pair[1])
    gradients = program.jacobian(*pair)[1]
    a, b, p = gradients.shape
    left += np.matmul(vectors[1].T, gradients).reshape(left.shape)
    by_right = product(gradients.reshape(a, b * p).T, vectors[0]).reshape(b, p, -1)
    right += by_right.transpose(0, 2, 1).reshape(right.shape)
    return product(gradients.reshape(a * b, p).T, seed.reshape(-1, 1))[:, 0]
