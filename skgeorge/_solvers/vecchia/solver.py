"""The solver: it chooses the approximation, and hands each question to its algebra."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..base import Columns, Score, Solver, Uncertainty
from ..dense import DenseSolver
from ..options import Options
from . import pivots
from .approximation import Approximation
from .blocks import FEWER_NEIGHBORS, require_block
from .diagnostics import diagnostics
from .graph import Graph
from .pooling import Pooled
from .precision import require_rank
from .sites import Sites

_MOST_SEARCHES = 3


class VecchiaSolver(Solver):
    """A term of low rank, and for what it leaves, each site given a few others.

    `at` keeps the neighbours and the inducing points, so that the likelihood is smooth.
    """

    name = "vecchia"
    follows_theta = True
    _searched: tuple[Any, ...] = ()  # the metrics under which this search has run

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        for node in program.code.nodes:
            if node.trait is Trait.OPAQUE:
                raise ValueError(
                    f'solver="vecchia" cannot use {node.source}, which runs through '
                    "its own __call__ and so shows no metric. Build it from "
                    "skgeorge's or scikit-learn's kernels, subclass StationaryKernel, "
                    'or use solver="dense".'
                )
        super().__init__(program, points, noise, options)
        merged = options.revision > 1 and options.n_neighbors < len(points)
        self.graph = Graph(program, Sites(program, points, merged), options)
        self._latest = [self.graph]  # shared with the solvers that `at` makes
        self._low_rank: _LowRankTerm | None = None
        self._add_low_rank_term()

    def _add_low_rank_term(self) -> None:
        if self.options.n_inducing:
            self._low_rank = _LowRankTerm(self.draft())

    @property
    def inducing(self) -> Points:
        return self._low_rank.points if self._low_rank else self.points[:0]

    @property
    def rank(self) -> int:  # type: ignore[override]
        return len(self.inducing)

    def check_room(self) -> None:
        n, rank = len(self.graph.sites.points), self.options.n_inducing
        if self._is_exact:
            require_room(n, n, "The Vecchia solver", FEWER_NEIGHBORS)
            return
        self.graph.check_room()
        # The largest blocks are those of the check that ends every fit.
        require_block(min(self.graph.n_finer, n))
        if rank != "auto":
            require_rank(n, min(int(rank), n))

    def diagnostics(self, residuals: Columns) -> list[str]:
        algebra, sites = self._algebra(), self._of_sites()
        if isinstance(algebra, Pooled):
            residuals = algebra.pool(residuals)
        return diagnostics(sites, residuals.values) if sites else []

    def draft(self) -> Self:
        other = self.at(self.program.theta)
        other._low_rank = None
        return other

    @property
    def _is_exact(self) -> bool:
        return self.options.n_neighbors >= len(self.graph.sites.points)

    def _algebra(self) -> Approximation | DenseSolver | Pooled:
        if "algebra" not in self.cache:
            sites, k = self.graph.sites, self.options.n_neighbors
            self.cache["algebra"] = (
                self._for_sites(self.noise)
                if sites.labels is None
                else Pooled(self.program, sites, self.noise, k, self._for_sites)
            )
        return self.cache["algebra"]

    def _of_sites(self) -> Approximation | None:
        """Return the algebra of the distinct sites, unless that is exact."""
        algebra = self._algebra()
        inner = algebra.inner if isinstance(algebra, Pooled) else algebra
        return inner if isinstance(inner, Approximation) else None

    def _for_sites(self, noise: Array) -> Approximation | DenseSolver:
        if not self._is_exact:
            return Approximation(self.program, noise, self.graph, self.inducing)
        self.check_room()
        return DenseSolver(self.program, self.graph.sites.points, noise, self.options)

    def whiten(self, Z: Array) -> tuple[Array, float]:
        return self._algebra().whiten(Z)

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        return self._algebra().score(V, n_targets, noise_jacobian, curved)

    def solve(self, Z: Array) -> Array:
        return self._algebra().solve(Z)

    def inverse_diagonal(self) -> Array:
        return self._algebra().inverse_diagonal()

    def cholesky(self) -> Array:
        """Return the factor of the covariance that the approximation implies."""
        n = len(self.points)
        require_room(n, 4 * n, "L_", "No other result of the Vecchia solver needs it.")
        # With W = QL⁻¹, which is a QR factorisation of the columns in reverse.
        root = self.whiten(np.eye(n))[0][:, ::-1]
        inverse = linalg.qr(root, mode="r")[0][::-1, ::-1]
        inverse *= np.sign(inverse.diagonal())[:, None]
        return linalg.solve_triangular(inverse, np.eye(n), lower=True)

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Any]:
        return self._algebra().predict(query, columns, uncertainty, noise, term)

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Any]:
        return self._algebra().predict_gradient(query, columns, with_variance)

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return self._algebra().deviations(query, count, rng)

    def on(self, rows: Any, noise: Array) -> Solver:
        options = self.options
        if 2 * len(noise) <= len(self.points):  # a subsample only guides, so be quick
            options = options._replace(n_inducing=0)
        return VecchiaSolver(self.program, self.points[rows], noise, options).draft()

    def for_search(self) -> Solver:
        if self._is_exact:
            return self
        other = self._relinked()
        other._searched = (other.graph.space,)
        return other

    def after_search(self) -> Solver | None:
        """Find the neighbours anew until they settle, and add the low-rank term."""
        if self._is_exact or self.rank:  # with that, a step is many times dearer
            return None
        space = Graph(self.program, self.graph.sites, self.options).space
        settled = any(space.resembles(old) for old in self._searched)
        other = self.draft() if settled else self._relinked()
        other._add_low_rank_term()
        other._searched += (space,)
        if other.rank:
            other.resolution = other._resolution()
        elif settled or len(self._searched) == _MOST_SEARCHES:
            return None
        return other

    def _resolution(self) -> float:
        """Return a small share of the log likelihood that the approximation loses."""
        # The true theta itself lies n_theta / 2 below the optimum, on average.
        sites, most = self._of_sites(), self.program.code.n_theta / 4
        return min(pivots.lost(sites) / 50, most) if sites else 0.0

    def refreshed(self) -> Solver:
        other = self._relinked()
        other._latest = [other.graph]
        other._add_low_rank_term()
        return other

    def _relinked(self) -> Self:
        """Return a draft with this theta's neighbours, found anew if need be."""
        other = self.draft()
        fresh = Graph(self.program, self.graph.sites, self.options)
        known = (self.graph, *self._latest)
        other.graph = self._latest[0] = next(
            (old for old in known if fresh.space.resembles(old.space, 0)), fresh
        )
        return other


@dataclass(eq=False)
class _LowRankTerm:
    """The inducing points that suit a draft's theta, found on first use."""

    draft: VecchiaSolver

    @cached_property
    def points(self) -> Points:
        try:
            plain = self.draft.draft()._of_sites()  # on a copy, whose cache then goes
            return pivots.choose(plain) if plain else self.draft.inducing
        except np.linalg.LinAlgError:  # whoever asks for a result meets it again
            return self.draft.inducing
