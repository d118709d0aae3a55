"""Choose the inducing points, and how many of them pay.

A stored model finds its points anew, so a change of `choose` needs a new revision.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import blas

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .blocks import Conditionals, Variables
from .inducing import JITTER, Inducing, coarseness
from .precision import Precision, require_rank, rounding_error
from .search import Indices

_RANKS = (64, 128, 192, 256, 384, 512)  # that "auto" tries
_MOST_LOADINGS = 1 << 26  # that "auto" lets the sites have
_CANDIDATES = 1024, 4  # at least so many, and so many for each point
_PROBES = 48
_LITTLE = 0.05  # of the variance
_MANY = 20_000  # points
_NEGLIGIBLE = 1e-4  # log likelihood lost at each site


def choose(plain: Precision) -> Points:
    """Return the inducing points, given the approximation that has none."""
    graph, n = plain.graph, len(plain.points)
    if graph.options.n_inducing == "auto":
        return _worthwhile(plain)
    rank = min(int(graph.options.n_inducing), n)
    require_rank(n, rank)
    return plain.points[list(_sites(plain, rank))]


def lost(precision: Precision) -> float:
    """Return about how much log likelihood the approximation loses."""
    return len(precision.points) * _Probe(precision).loss(precision.inducing.points)


def better_rank(precision: Precision) -> int:
    """Return a higher rank that mends more than twice the neighbours would, or 0."""
    rank = min(max(2 * precision.rank, _RANKS[-1]), len(precision.points))
    if not precision.rank < rank <= 4 * _RANKS[-1]:
        return 0
    probe, rows = _Probe(precision), _sites(precision, rank)
    left = probe.loss(precision.points[list(rows)])
    return rank if left < 0.6 * probe.loss(precision.inducing.points) else 0


def further(inducing: Inducing, points: Points, rng: np.random.Generator) -> Points:
    """Return more inducing points among these, if so few explain nearly all."""
    program, room = inducing.program, _MOST_LOADINGS // len(points)
    count = min(_RANKS[-1] if len(points) < _MANY else _RANKS[1], room)
    sample = points[rng.permutation(len(points))[: _CANDIDATES[1] * count + 1]]
    loadings, whole = inducing.loadings(sample), program.size(sample, noise=False)
    rows, left = [], whole
    for row, left in _pivots(program, sample, loadings, min(count, len(sample)), rng):
        if left <= 100 * inducing.jitter * whole:
            break
        rows.append(row)
    return sample[rows if left < _LITTLE * whole else []]


def _sites(precision: Precision, count: int) -> Iterator[int]:
    """Yield pivots among the coarsest sites, and a sample of the others."""
    graph = precision.graph
    rng, order = np.random.default_rng(graph.options.seed), graph.ordering.order
    size = min(max(_CANDIDATES[0], _CANDIDATES[1] * count), len(order))
    coarse = size // 4
    rows = np.r_[order[:coarse], rng.choice(order[coarse:], size - coarse, False)]
    parts = precision.program, precision.points[rows], np.empty((size, 0)), count, rng
    return (rows[row] for row, _ in _pivots(*parts))


def _pivots(
    program: Program,
    points: Points,
    loadings: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, float]]:
    """Continue a pivoted Cholesky factorisation, whose first columns are `loadings`.

    Yield each point that is about the least known, and the mean variance still left.
    """
    whole, first = program.diagonal(points, noise=False), loadings.shape[1]
    left = whole - np.square(loadings).sum(axis=1)
    floor = JITTER * coarseness(program) * abs(whole) + 1e-290
    # Without these, rounding errors would break ties, and outliers always win.
    odds = rng.uniform(0.5, 1, len(points))
    factor = np.zeros((len(points), first + count), order="F")
    factor[:, :first] = loadings
    for k in range(first, first + count):
        best = int((odds * (left.clip(min=0) + floor)).argmax())
        yield best, left.mean()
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
    source = _sites(plain, ranks[-1])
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
        prior = self.program.diagonal(self.points)
        self.least = rounding_error(prior, found.shape[1]) + 1e-290

    def loss(self, inducing: Points) -> float:
        """Return the log density that a site loses by having only its neighbours."""
        loadings = Inducing(self.program, inducing).loadings(self.points)
        known = Variables(self.points, self.noise, loadings)
        return 0.5 * float(
            np.log(self._variance(known, self.near + 1) / self._variance(known)).mean()
        )

    def _variance(self, known: Variables, stop: int | None = None) -> Array:
        own, others = self.sets[:, 0], self.sets[:, 1:stop]
        blocks = own, others, np.full(len(own), others.shape[1], np.intp)
        local = Conditionals(self.program, known, known, *blocks, lenient=True)
        return np.maximum(local.moments()[0], self.least[own])
