"""Choose the inducing points, and how many of them pay.

A stored model finds its points anew, so a change of `choose` needs a new revision.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Self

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
# For "auto": more sites make a step dearer, which pays for a better measure of a gain.
_SITES_PER_PROBE, _MOST_PROBES = 512, 512
COARSE = 1 / 3  # a shift of the mean, in stds, that a fit warns of
_FINE = 1 / 4  # what "auto" aims at, as the check's own estimate scatters by a quarter
_MENDED = 0.6  # of the shift; a rank that leaves more gains less than more neighbours
RESOLVED = 1e-10  # of the prior variance; below it, rounding moves the mean
_LITTLE = 0.05  # of the variance
_MANY = 20_000  # points
_NEGLIGIBLE = 1e-4  # log likelihood lost at each site


def choose(plain: Precision) -> Points:
    """Return the inducing points, given the approximation that has none."""
    graph, n = plain.graph, len(plain.points)
    if graph.options.n_inducing == "auto":
        return _automatic(plain)
    rank = min(int(graph.options.n_inducing), n)
    require_rank(n, rank)
    return plain.points[list(_sites(plain, rank))]


def lost(precision: Precision) -> float:
    """Return about how much log likelihood the approximation loses."""
    probe = _Probe.for_loss(precision)
    return len(precision.points) * probe.loss(precision.inducing.points)


def better_rank(precision: Precision) -> int:
    """Return a higher rank that mends more than twice the neighbours would, or 0."""
    rank = min(max(2 * precision.rank, _RANKS[-1]), len(precision.points))
    if not precision.rank < rank <= 4 * _RANKS[-1]:
        return 0
    probe, rows = _Probe.for_shift(precision), _sites(precision, rank)
    left = probe.shift(precision.points[list(rows)])
    return rank if _mends(probe.shift(precision.inducing.points), left) else 0


def _mends(shift: float, left: float) -> bool:
    """Say whether to raise the rank, for a warning and for "auto" alike."""
    return left < _MENDED * shift or left <= COARSE < shift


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


def _automatic(plain: Precision) -> Points:
    """Take the rank that pays, and raise it if the predictions would be coarse."""
    n, options = len(plain.points), plain.graph.options
    most = min(n // 2, _MOST_LOADINGS // n)
    ranks = sorted({min(rank, most) for rank in _RANKS})
    own = _nested(plain, most=ranks[-1])
    if options.revision < 3:
        return own(_worthwhile(_Probe.for_loss(plain), ranks, own))
    # Any rule has close calls, which the seed must not decide.
    graph = replace(plain.graph, options=options._replace(seed=0))
    unseeded = Precision(plain.program, plain.noise, graph, plain.points[:0])
    first = _nested(unseeded, most=ranks[-1])
    count = min(max(n // _SITES_PER_PROBE, _PROBES), _MOST_PROBES)
    rank = _worthwhile(_Probe.for_loss(unseeded, count), ranks, first)
    higher = [each for each in ranks if each > rank]
    return own(_fine_enough(_Probe.for_shift(unseeded), rank, higher, first))


def _nested(plain: Precision, most: int) -> Callable[[int], Points]:
    """Return a function for the first so many pivots, which finds each only once."""
    source = _sites(plain, most)
    rows: list[int] = []

    def first(count: int) -> Points:
        rows.extend(islice(source, max(count - len(rows), 0)))
        return plain.points[rows[:count]]

    return first


def _fine_enough(
    probe: "_Probe", rank: int, higher: list[int], first: Callable[[int], Points]
) -> int:
    """Return the lowest rank, from this one on, that a fit will not warn of."""
    if not higher or (shift := probe.shift(first(rank))) <= _FINE:
        return rank
    if (least := probe.shift(first(higher[-1]))) > _FINE:
        return higher[-1] if _mends(shift, least) else rank
    fine = (each for each in higher[:-1] if probe.shift(first(each)) <= _FINE)
    return next(fine, higher[-1])


def _worthwhile(
    probe: "_Probe", ranks: list[int], first: Callable[[int], Points]
) -> int:
    """Raise the rank while the likelihood that it wins back is worth the time."""
    best, loss = 0, probe.loss(first(0))
    for previous, rank in pairwise([0, *ranks]):
        is_last = best > 0 and best == previous
        if loss < _NEGLIGIBLE or (_price(rank) > _price(best) + loss and not is_last):
            break
        left = probe.loss(first(rank))
        # A smooth field's loss ends in a cliff, where a little more makes it exact.
        if loss - left > _price(rank) - _price(best) or (is_last and left < loss / 4):
            best, loss = rank, left
    return best


def _price(rank: int) -> float:
    """Return the log likelihood at each site that a rank must win. It follows time."""
    return 1e-3 + 7e-3 * (rank / 512) ** 1.5 if rank else 0


class _Probe:
    """Some sites, each with its nearest others and many more from all around."""

    def __init__(self, plain: Precision, count: int, near: int, total: int) -> None:
        """Compare `near` neighbours with `total`, at about `count` sites."""
        graph, n = plain.graph, len(plain.points)
        self.program, self.near, self.n_sites = plain.program, near, n
        places = graph.ordering.places[:: -(-n // count)]
        nearest = min(total // 2 + 1, n)  # with the site itself
        wide = min(total // 2, n - nearest)
        found = graph.ordering.surround(places, nearest, wide)[0]
        rows, sets = np.unique(found, return_inverse=True)
        self.sets: Indices = sets.reshape(found.shape)
        self.points, self.noise = plain.points[rows], plain.noise[rows]
        prior = self.program.diagonal(self.points)
        self.least = rounding_error(prior, found.shape[1]) + 1e-290

    @classmethod
    def for_loss(cls, plain: Precision, count: int = _PROBES) -> Self:
        k = plain.graph.options.n_neighbors
        return cls(plain, count, k, 4 * k)

    @classmethod
    def for_shift(cls, plain: Precision) -> Self:
        return cls(plain, _PROBES, plain.graph.n_predictors, plain.graph.n_finer)

    def loss(self, inducing: Points) -> float:
        """Return the log density that a site loses by having only its neighbours."""
        known = self._variables(inducing)
        return 0.5 * float(
            np.log(self._variance(known, self.near + 1) / self._variance(known)).mean()
        )

    def shift(self, inducing: Points) -> float:
        """Return the RMS move of the mean, in stds, that more neighbours would bring.

        By the law of total variance, its expected square is the variance they remove.
        """
        known, own = self._variables(inducing), self.sets[:, 0]
        signal = self.program.diagonal(self.points, noise=False)
        white = self.program.white(self.points)
        usual, finer = (
            self._variance(known, stop, noisy=False) for stop in (self.near + 1, None)
        )
        # On average, r coefficients fitted to n sites add r / n of the noise.
        noise = 1 / np.mean(1 / np.maximum(self.noise + white, self.least))
        variance = usual + noise * len(inducing) / self.n_sites
        variance = np.maximum(variance, RESOLVED * signal[own])
        return float(np.sqrt(np.mean((usual - finer).clip(min=0) / variance)))

    def _variables(self, inducing: Points) -> Variables:
        loadings = Inducing(self.program, inducing).loadings(self.points)
        return Variables(self.points, self.noise, loadings)

    def _variance(
        self, known: Variables, stop: int | None = None, noisy: bool = True
    ) -> Array:
        own, others = self.sets[:, 0], self.sets[:, 1:stop]
        blocks = own, others, np.full(len(own), others.shape[1], np.intp)
        asked = known if noisy else known._replace(noise=np.zeros(len(known.noise)))
        local = Conditionals(
            self.program, known, asked, *blocks, None, noisy, lenient=True
        )
        return np.maximum(local.moments()[0], self.least[own])
