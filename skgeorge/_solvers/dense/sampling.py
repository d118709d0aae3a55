"""Draws from a normal distribution whose whole covariance is at hand."""

import numpy as np
from scipy import linalg

from ..._engine.points import Points
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..base import Columns, Solver
from .linalg import cholesky


def draw_jointly(
    solver: Solver, query: Points, count: int, rng: np.random.RandomState
) -> Array:
    """Return `Solver.deviations`, from the covariance at the query."""
    nothing = np.empty((len(solver.points), 0))
    _, covariance = solver.predict(query, Columns(nothing, nothing), "covariance")
    return draw_normal(covariance, count, rng)


def draw_normal(covariance: Array, count: int, rng: np.random.RandomState) -> Array:
    """Return `count` columns of mean zero and this covariance, singular or not."""
    m = len(covariance)
    require_room(m, 2 * m, "Sampling at these points")
    root = np.array(covariance, order="F")
    if cholesky(root):
        root = np.tril(root)
    else:
        require_room(m, 3 * m, "Sampling at these points")
        variances, axes = linalg.eigh(covariance)
        root = axes * np.sqrt(variances.clip(min=0))
    return root @ rng.standard_normal((count, len(root))).T
