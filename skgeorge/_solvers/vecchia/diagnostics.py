"""Measure a fitted approximation against a finer one, and say if it falls short."""

import numpy as np

from ..._engine.points import Points
from ..._support.arrays import Array
from . import pivots
from .kriging import KrigingWeights, conditioned
from .precision import Precision

# Probes of each kind, and the shift in stds that they must see. A few clear most fits.
_STAGES = (8, 0.1), (48, pivots.COARSE)


def diagnostics(precision: Precision, values: Array) -> list[str]:
    for count, least in _STAGES:
        if not (moved := shift(precision, values, count)) > least:
            return []
    k, rank = precision.graph.options.n_neighbors, precision.rank
    if higher := pivots.better_rank(precision):
        remedy = f"Raise n_inducing from {rank} to {higher} or more"
    else:
        remedy = f"Raise n_neighbors from {k} to {2 * k} or more"
    return [
        f"The Vecchia approximation is coarse for these data: a finer one moves the "
        f"mean by about {moved:.2f} of its std without noise. {remedy}, or use an "
        "exact solver."
    ]


def shift(precision: Precision, values: Array, count: int) -> float:
    """Return the RMS move of the mean in stds, with four times the neighbours.

    It is taken at some sites, each left out, and at as many places between sites.
    """
    graph, points = precision.graph, precision.points
    rng = np.random.default_rng(graph.options.seed)
    own, a, b = (points[rng.integers(len(points), size=count)] for _ in range(3))
    between = Points(a.X, a.table / 2 + b.table / 2)
    values = np.ascontiguousarray(values)
    coefficients, squares = precision.coefficients(values), []
    for query, skipped in ((own, 1), (between, 0)):
        finer = graph.surroundings(query, skipped)
        target = KrigingWeights.of(conditioned(precision, query, finer, white=False))
        means = target.mean(values, coefficients)
        least = pivots.RESOLVED * precision.program.diagonal(query) + 1e-290
        for rows, near in graph.predictors(query, skipped):
            usual = KrigingWeights.of(
                conditioned(precision, query[rows], near, white=False)
            )
            variance = np.maximum(usual.whole_variance(precision), least[rows])
            moves = usual.mean(values, coefficients) - means[rows]
            with np.errstate(over="ignore"):
                squares.append(np.square(moves) / variance[:, None])
    return float(np.sqrt(np.vstack(squares).mean(axis=0).max()))
