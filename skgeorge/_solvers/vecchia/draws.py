"""Draw the errors of the predictions, so that no large square matrix is needed.

A draw from the prior at the query and the sites, less its own prediction, has the law
of the error (Matheron's rule). That draw is made without noise, where a few neighbours
screen best, and the noise is added afterwards.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..._engine.points import Points
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..base import product
from ..dense import draw_normal
from .blocks import Conditionals, Variables, sparse_rows
from .inducing import Inducing, coarseness
from .kriging import covariance, whole_predictor
from .pivots import further
from .precision import Precision, rounding_error
from .search import Indices, Ordering

_JITTER = 1e-10  # of the prior variance, at most, unless rounding asks for more
_EXACT_POINTS, _EXACT_SITES = 2000, 8000  # up to which the covariance is formed
_CHUNK = 1 << 23  # random numbers at a time


def deviations(
    precision: Precision, query: Points, count: int, rng: np.random.RandomState
) -> Array:
    m, program, width = len(query), precision.program, precision.graph.n_predictors
    purpose = "Sampling at these points"
    require_room(m, 3 * count + 4 * width + 2 * precision.rank, purpose)
    predictor = whole_predictor(precision, query)
    used = np.unique(predictor.weights.indices)
    require_room(len(used) + m, 5 * width + 2 * precision.rank, purpose)
    if m <= _EXACT_POINTS and len(used) <= _EXACT_SITES:
        return draw_normal(covariance(precision, query, predictor), count, rng)
    known = precision.known.take(used)
    points = known.points.join(query)
    loadings = _loadings(precision, points)
    extra = loadings[:, precision.rank :]

    whole, white = program.diagonal(points), program.white(points)
    noise = white + np.r_[known.noise, np.zeros(m)]
    least = rounding_error(whole, 4 * (width + loadings.shape[1])) * coarseness(program)
    jitter = np.clip(
        noise[: len(used)].min(), least, np.maximum(least, _JITTER * whole)
    )
    system, scale, order = _prior(
        precision, Variables(points, jitter - white, loadings)
    )
    noise_scale = np.sqrt((noise - jitter).clip(min=0))[order, None]
    errors = sparse.hstack([-predictor.weights[:, used], sparse.eye_array(m)])
    errors = sparse.csr_array(errors)[:, order]
    shared = np.hstack(
        [precision.uncertainty(predictor.loadings), errors @ extra[order]]
    )

    n, draws = len(points), np.empty((m, count))
    size = _CHUNK // n + 1
    for start in range(0, count, size):
        part = draws[:, start : start + size]
        shocks = rng.standard_normal((part.shape[1], 2 * n + shared.shape[1])).T
        prior = spsolve_triangular(system, scale * shocks[:n], unit_diagonal=True)
        part[:] = errors @ (prior + noise_scale * shocks[n : 2 * n])
        part += product(shared, shocks[2 * n :])
    return draws


def _loadings(precision: Precision, points: Points) -> Array:
    """Return the low-rank term's loadings, and more where the kernel is smooth.

    There, a few neighbours without noise would extrapolate each other's errors.
    """
    inducing = precision.inducing
    rng = np.random.default_rng(precision.graph.options.seed)
    joined = inducing.points.join(further(inducing, points, rng))
    return Inducing(precision.program, joined).loadings(points)


def _prior(
    precision: Precision, variables: Variables
) -> tuple[sparse.csr_array, Array, Indices]:
    """Return A, s and an order, in which A⁻¹ (s · normals) is a draw."""
    graph, n = precision.graph, len(variables.points)
    ordering = Ordering(graph.untied(graph.space, variables.points))
    links = ordering.link(min(graph.n_predictors, n - 1))
    blocks = links.sets[:, -1], links.sets[:, :-1], links.counts
    variance, w = Conditionals(
        precision.program, variables, variables, *blocks, lenient=True
    ).moments()
    by_rank, ranks = np.argsort(links.ranks), np.argsort(ordering.order)
    system = sparse_rows(-w[by_rank], ranks[links.sets[by_rank]], n)
    system.eliminate_zeros()
    # Some versions of SciPy solve only with C ints.
    system.indices = system.indices.astype(np.intc)
    system.indptr = system.indptr.astype(np.intc)
    return system, np.sqrt(variance.clip(min=0))[by_rank, None], ordering.order
