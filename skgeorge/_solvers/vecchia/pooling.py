"""Solve for many readings at each site exactly, given a solver for the sites.

The readings' weighted mean carries all that they say of the function. Their deviations
from it are independent of that mean, and tell only of the noise.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..base import Columns, Score, Solver, Uncertainty, product, require_definite
from .approximation import Approximation
from .precision import rounding_error
from .search import Indices
from .sites import Sites


class Pooled:
    """The algebra of `Solver` for rows, by way of `inner`, which has one for each site.

    The kernel's white noise belongs to each reading. It stays in the inner solver's
    kernel, so the noise handed on makes up the difference, and may be negative.
    """

    def __init__(
        self,
        program: Program,
        sites: Sites,
        noise: Array,
        n_neighbors: int,
        make_inner: Callable[[Array], Approximation | Solver],
    ) -> None:
        assert sites.labels is not None
        self.program, self.sites, self.labels = program, sites.points, sites.labels
        labels, n = self.labels, len(noise)
        whole, white = program.diagonal(self.sites), program.white(self.sites)
        variances = noise + white[labels]
        require_definite(
            np.all((variances >= 0) & (variances < np.inf))
            and np.bincount(labels, variances == 0).max() < 2
        )
        # A site may have one exact reading, which then gets all the weight.
        self.variances = np.maximum(variances, 1e-30 * whole[labels] + 1e-290)
        self.pooled = 1 / np.bincount(labels, 1 / self.variances)
        self.shares = self.pooled[labels] / self.variances
        self.average = sparse.csr_array((self.shares, (labels, np.arange(n))))
        largest = np.maximum.reduceat(self.average.data, self.average.indptr[:-1])
        self.leads = np.empty(len(white), np.intp)  # each site's most precise reading
        best = np.flatnonzero(self.shares == largest[labels])
        self.leads[labels[best]] = best
        least = rounding_error(whole, 2 * min(n_neighbors, len(white)))
        self.inner = make_inner(np.maximum(self.pooled, least) - white)

    def _split(self, Z: Array) -> tuple[Array, Array]:
        """Return the sites' means, and the readings' deviations from them."""
        leading = Z[self.leads]
        offsets = Z - leading[self.labels]
        shifts = self.average @ offsets
        return leading + shifts, offsets - shifts[self.labels]

    @cached_property
    def _log_determinant(self) -> float:
        return float(np.log(self.variances).sum() - np.log(self.pooled).sum())

    def whiten(self, Z: Array) -> tuple[Array, float]:
        means, deviations = self._split(Z)
        white, roots = deviations / np.sqrt(self.variances)[:, None], self.shares**0.5
        # A reflection empties each lead's row, which makes room for the site's own.
        along = white[self.leads] / (1 + roots[self.leads, None])
        white -= roots[:, None] * along[self.labels]
        white[self.leads], log_determinant = self.inner.whiten(means)
        return white, log_determinant + self._log_determinant

    def solve(self, Z: Array) -> Array:
        means, deviations = self._split(Z)
        between = self.average.T @ self.inner.solve(means)
        return between + deviations / self.variances[:, None]

    def inverse_diagonal(self) -> Array:
        others = 1 - self.shares
        others[self.leads] = np.bincount(self.labels, self.shares * self._follows)
        between = self.shares**2 * self.inner.inverse_diagonal()[self.labels]
        return between + others / self.variances

    @cached_property
    def _follows(self) -> Array:
        follows = np.ones(len(self.labels))
        follows[self.leads] = 0
        return follows

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        n_theta, (means, deviations) = self.program.code.n_theta, self._split(V)
        given = np.empty((len(V), 0)) if noise_jacobian is None else noise_jacobian
        moving, white_jacobian = self._white_jacobian()
        # From the parameters that move the readings' noise, to all of them.
        places = np.r_[moving, n_theta + np.arange(given.shape[1])]
        lift = np.eye(n_theta + given.shape[1])[places]
        rates = (
            np.hstack([white_jacobian[self.labels], given]) / self.variances[:, None]
        )
        mean_rates, uneven = self._split(rates)
        gradients = self.pooled[:, None] * mean_rates
        gradients[:, : len(moving)] -= white_jacobian

        squares = np.square(deviations).sum(axis=1) / self.variances
        within = 0.5 * np.einsum("i,ik", squares - n_targets, rates)
        within += 0.5 * n_targets * mean_rates.sum(axis=0)
        if uneven.any():  # then the means move too
            adjoint = (self.inner.solve(means)[self.labels] * deviations).sum(axis=1)
            within += np.einsum("i,ik", self.shares * adjoint, uneven)
        value, gradient, curvature = self.inner.score(
            means, n_targets, gradients, curved
        )
        value -= 0.5 * float(squares.sum() + n_targets * self._log_determinant)
        chain = np.vstack([np.eye(n_theta, lift.shape[1]), lift])
        if curvature is not None:
            own = product(rates.T, (1 - 2 * self.shares)[:, None] * rates)
            own += product(mean_rates.T, mean_rates)
            curvature[n_theta:, n_theta:] += 0.5 * n_targets * own
            curvature = chain.T @ curvature @ chain
        return Score(value, gradient @ chain + within @ lift, curvature)

    def _white_jacobian(self) -> tuple[Indices, Array]:
        """Return the entries of theta that move the white noise, and its gradients."""
        white = self.program.white_jacobian(self.sites)
        moving = np.flatnonzero(white.any(axis=0))
        return moving, white[:, moving]

    def pool(self, columns: Columns) -> Columns:
        """Return the inner solver's columns, whose weights are the readings' sums."""
        weights = np.zeros((len(self.sites), columns.weights.shape[1]))
        np.add.at(weights, self.labels, columns.weights)
        return Columns(self.average @ columns.values, weights)

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        return self.inner.predict(query, self.pool(columns), uncertainty, noise, term)

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        return self.inner.predict_gradient(query, self.pool(columns), with_variance)

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return self.inner.deviations(query, count, rng)
