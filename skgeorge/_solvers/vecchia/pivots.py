"""Choose the inducing points, and how many of them pay."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import blas

from ..._engine.points import Points
from ..._engine.program import Program
from .blocks import Conditionals, Variables
from .graph import Graph
from .inducing import JITTER, Inducing
from .precision import Precision, require_rank
from .search import Indices

_RANKS = (64, 128, 192, 256, 384, 512)  # that "auto" tries
_MOST_LOADINGS = 1 << 26  # that "auto" lets the sites have
_CANDIDATES = 1024, 4  # at least so many, and so many for each point
_PROBES = 48
_NEGLIGIBLE = 1e-4  # log likelihood lost at each site


def choose(plain: Precision) -> Points:
    """Return the inducing points, given the approximation that has none."""
    graph, n = plain.graph, len(plain.points)
    if graph.options.n_inducing == "auto":
        return _worthwhile(plain)
    rank = min(int(graph.options.n_inducing), n)
    require_rank(n, rank)
    return plain.points[list(pivots(plain.program, graph, rank))]


def better_rank(precision: Precision) -> int:
    """Return a higher rank that mends more than twice the neighbours would, or 0."""
    rank = min(max(2 * precision.rank, _RANKS[-1]), len(precision.points))
    if not precision.rank < rank <= 4 * _RANKS[-1]:
        return 0
    probe, rows = _Probe(precision), pivots(precision.program, precision.graph, rank)
    left = probe.loss(precision.points[list(rows)])
    return rank if left < 0.6 * probe.loss(precision.inducing.points) else 0


def pivots(program: Program, graph: Graph, count: int) -> Iterator[int]:
    """Yield sites, each about the least known of all given the earlier ones.

    It is a pivoted Cholesky factorisation, on a sample of the sites.
    """
    rng, order = np.random.default_rng(graph.options.seed), graph.ordering.order
    size = min(max(_CANDIDATES[0], _CANDIDATES[1] * count), len(order))
    coarse = size // 4
    rows = np.r_[order[:coarse], rng.choice(order[coarse:], size - coarse, False)]
    points = graph.sites.points[rows]
    left = program.diagonal(points, noise=False)
    floor = JITTER * np.abs(left) + 1e-290
    # Without these, rounding errors would break ties, and outliers always win.
    odds = rng.uniform(0.5, 1, size)
    factor = np.zeros((size, count + 1), order="F")
    for k in range(count):
        best = int((odds * (left.clip(min=0) + floor)).argmax())
        yield rows[best]
        column = program.matrix(points[best : best + 1], points)[0]
        column -= blas.dgemv(1.0, factor[:, : k + 1], factor[best, : k + 1])
        factor[:, k] = column / np.sqrt(max(left[best], 0) + floor[best])
        left -= factor[:, k] ** 2
        odds[best] = -1


def _worthwhile(plain: Precision) -> Points:
    """Raise the rank while the likelihood that it wins back is worth the time."""
    probe, n = _Probe(plain), len(plain.points)
    most = min(n // 2, _MOST_LOADINGS // n)
    ranks = sorted({min(rank, most) for rank in _RANKS})
    source = pivots(plain.program, plain.graph, ranks[-1])
    rows: list[int] = []
    best, loss = 0, probe.loss(plain.points[:0])
    for rank in ranks:
        is_last = best > 0 and best == len(rows)
        if loss < _NEGLIGIBLE or (_price(rank) > _price(best) + loss and not is_last):
            break
        rows += islice(source, rank - len(rows))
        left = probe.loss(plain.points[rows])
        # A smooth field's loss ends in a cliff, where a little more makes it exact.
        if loss - left > _price(rank) - _price(best) or (is_last and left < loss / 4):
            best, loss = rank, left
    return plain.points[rows[:best]]


def _price(rank: int) -> float:
    """Return the log likelihood at each site that a rank must win. It follows time."""
    return 1e-3 + 7e-3 * (rank / 512) ** 1.5 if rank else 0


class _Probe:
    """Some sites, each with its nearest others and many more from all around."""

    def __init__(self, plain: Precision) -> None:
        graph, n = plain.graph, len(plain.points)
        self.program, self.near = plain.program, graph.options.n_neighbors
        places = graph.ordering.places[:: -(-n // _PROBES)]
        near = min(2 * self.near + 1, n)
        found = graph.ordering.surround(places, near, min(2 * self.near, n - near))[0]
        rows, sets = np.unique(found, return_inverse=True)
        self.sets: Indices = sets.reshape(found.shape)
        self.points, self.noise = plain.points[rows], plain.noise[rows]

    def loss(self, inducing: Points) -> float:
        """Return the log density that a site loses by having only its neighbours."""
        loadings = Inducing(self.program, inducing).loadings(self.points)
        known, own = Variables(self.points, self.noise, loadings), self.sets[:, 0]
        few, many = (
            Conditionals(
                self.program,
                known,
                known,
                own,
                others,
                np.full(len(own), others.shape[1]),
                lenient=True,
            ).moments()[0]
            for others in (self.sets[:, 1 : self.near + 1], self.sets[:, 1:])
        )
        return 0.5 * float(np.log(few / many).mean())
