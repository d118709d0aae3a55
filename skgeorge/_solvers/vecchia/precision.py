"""The approximate inverse covariance, its determinant, and their derivatives.

K is taken as UUᵀ + R, where U are the loadings of the low-rank term. The remainder has
R⁻¹ ≈ WᵀW, where a row of W standardises a value given its neighbours' values (Vecchia
1988; Gyger, Furrer and Sigrist 2025). With G = WU and M = I + GᵀG,

    K⁻¹ = Wᵀ (I − G M⁻¹ Gᵀ) W.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..base import product, require_definite
from .blocks import Conditionals, Variables, combine, sampled_products, sparse_rows
from .graph import Graph
from .inducing import Inducing, divide
from .search import Indices

_COPIES = 3  # arrays of the loadings' size that a gradient holds
_BAND = 1 << 23  # numbers of a further one


class Precision:
    """All that follows from one theta, each part found on first use."""

    def __init__(
        self, program: Program, noise: Array, graph: Graph, inducing: Points
    ) -> None:
        self.program, self.graph, self.rank = program, graph, len(inducing)
        self.points = graph.sites.points
        self.inducing = Inducing(program, inducing)
        # Among so many blocks one would otherwise fail by chance, and noise-free data
        # draw a fit to just that edge.
        least = rounding_error(
            program.diagonal(self.points), graph.n_predictors + self.rank
        )
        self.noise = np.where(noise > 0, np.maximum(noise, least), noise)

    @cached_property
    def known(self) -> Variables:
        require_rank(len(self.points), self.rank)
        return Variables(self.points, self.noise, self.inducing.loadings(self.points))

    def conditionals(self, which: Indices | slice = slice(None)) -> Conditionals:
        links, known = self.graph.links, self.known
        sets, counts = links.sets[which], links.counts[which]
        return Conditionals(
            self.program, known, known, sets[:, -1], sets[:, :-1], counts
        )

    @cached_property
    def _root(self) -> tuple[sparse.csr_array, Array]:
        """W, and the conditional variances."""
        variance, entries = self.conditionals().moments()
        require_definite(np.all((variance > 0) & (variance < np.inf)))
        entries *= -(variance[:, None] ** -0.5)
        return sparse_rows(entries, self.graph.links.sets, len(self.points)), variance

    @cached_property
    def _low_rank(self) -> tuple[Array, Array]:
        """G, and the lower Cholesky factor of M."""
        G = combine(self._root[0], self.known.loadings)
        M = linalg.blas.dsyrk(1.0, G.T, 1.0, np.eye(self.rank), lower=True)
        return G, linalg.cholesky(M, lower=True, overwrite_a=True, check_finite=False)

    @property
    def log_determinant(self) -> float:
        more = 2 * np.log(self._low_rank[1].diagonal()).sum() if self.rank else 0
        return float(np.log(self._root[1]).sum() + more)

    def coefficients(self, Z: Array) -> Array:
        """Return the posterior mean of what the loadings multiply."""
        if not self.rank:
            return np.empty((0, Z.shape[1]))
        G, lower = self._low_rank
        along = product(G.T, self._root[0] @ Z)
        return linalg.cho_solve((lower, True), along, check_finite=False)

    def uncertainty(self, loadings: Array) -> Array:
        """Return S, for which SSᵀ is the posterior covariance of these multiples."""
        return divide(self._low_rank[1], loadings.copy()) if self.rank else loadings

    def _errors(self, Z: Array) -> tuple[Array, Array]:
        """Return the standardised errors that the low-rank term leaves, and its fit."""
        coefficients = self.coefficients(Z)
        rest = Z - product(self.known.loadings, coefficients) if self.rank else Z
        return self._root[0] @ rest, coefficients

    def standardise(self, Z: Array) -> Array:
        white = self._root[0] @ Z
        if self.rank:  # the root of I − GM⁻¹Gᵀ is that of Andrews (1968)
            G, lower = self._low_rank
            along = divide(lower, product(G.T, white).T)
            along = divide(lower + np.eye(self.rank), along, transpose=True)
            white -= product(G, along.T)
        return white

    def solve(self, Z: Array) -> Array:
        return self._root[0].T @ self._errors(Z)[0]

    def inverse_diagonal(self) -> Array:
        root = self._root[0]
        diagonal = np.zeros(len(self.points))
        np.add.at(diagonal, root.indices, root.data**2)
        if self.rank:
            G, lower = self._low_rank
            solved = divide(lower, combine(root.T.tocsr(), G))
            diagonal -= np.einsum("ij,ij->i", solved, solved)
        return diagonal

    def log_density(
        self, V: Array, weight: float, noise_jacobian: Array | None
    ) -> tuple[float, Array]:
        if self.rank:
            return self._log_density_with_rank(V, weight, noise_jacobian)
        value, gradient = self.conditionals().score(V, weight, noise_jacobian)
        require_definite(np.isfinite(value))
        return value, gradient

    def _log_density_with_rank(
        self, V: Array, weight: float, noise_jacobian: Array | None
    ) -> tuple[float, Array]:
        n, U, sets = len(self.points), self.known.loadings, self.graph.links.sets
        (root, variance), (G, lower) = self._root, self._low_rank
        errors, coefficients = self._errors(V)
        squares = np.square(errors).sum() + np.square(coefficients).sum()

        # To the remainder, the columns of U M^(-1/2) are like further targets.
        H = divide(lower, divide(lower, -weight * G), transpose=True)
        crossed = sampled_products(H, U, sets) / -np.sqrt(variance)[:, None]
        adjoints, rest = np.empty(sets.shape), V - product(U, coefficients)
        gradient = self.conditionals().score(
            rest, weight, noise_jacobian, crossed, adjoints
        )[1]

        # The score has changed by the sum of −WᵀP ∘ dR, and dR = dk − d(UUᵀ).
        P = sparse_rows(adjoints * np.sqrt(variance)[:, None], sets, n)
        H = linalg.blas.dgemm(1.0, coefficients, errors.T, 1.0, H.T, overwrite_c=True).T
        combine(P, U, onto=H)
        size, columns, by_site = _BAND // self.rank + 1, root.T.tocsr(), P.T.tocsr()
        for start in range(0, n, size):
            band = slice(start, start + size)
            adjoint = combine(by_site[band], G, onto=combine(columns[band], H))
            gradient[: self.program.code.n_theta] += self.inducing.pull_back(
                self.points[band], U[band], adjoint
            )
        return -0.5 * float(squares + weight * self.log_determinant), gradient


def rounding_error(prior_variance: Array, n_rows: int) -> Array:
    """Return the least noise that the factorisation of so many rows can feel."""
    return 2 * np.finfo(float).eps * n_rows * prior_variance


def require_rank(n_sites: int, rank: int) -> None:
    purpose = f"A global part of rank {rank:,}"  # programs filter on this phrase
    require_room(n_sites + 2 * rank, _COPIES * rank, purpose, "Lower n_inducing.")
