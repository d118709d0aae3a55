"""Likelihood and posterior on any solver, with a mean's coefficients integrated out.

The coefficients of the basis H have a vague prior (Rasmussen & Williams, section 2.7).
With RᵀR = HᵀK⁻¹H, the columns H R⁻¹ then behave like further targets: they stand beside
the residuals in the gradient, and what kriging misses of them adds to the variance.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._engine.points import Points
from .._solvers.base import Columns, Solver, Spread, product
from .._support.arrays import Array


class _Regression(NamedTuple):
    coefficients: Array
    inverse_root: Array  # R⁻¹
    log_density: float  # without its constant


def _regress(solver: Solver, Y: Array, H: Array) -> _Regression:
    """Fit the basis by generalised least squares."""
    q = H.shape[1]
    white, log_determinant = solver.whiten(np.hstack([H, Y]) if q else Y)
    coefficients, inverse_root = np.empty((0, Y.shape[1])), np.empty((0, 0))
    if q:
        Q, R = linalg.qr(white[:, :q], mode="economic", check_finite=False)
        inverse_root = linalg.solve_triangular(R, np.eye(q), check_finite=False)
        along = product(Q.T, white[:, q:])
        coefficients = product(inverse_root, along)
        white = white[:, q:] - product(Q, along)
        log_determinant += 2 * np.log(np.abs(R.diagonal())).sum()
    value = -0.5 * ((white * white).sum() + Y.shape[1] * log_determinant)
    return _Regression(coefficients, inverse_root, value)


def log_density(solver: Solver, Y: Array, H: Array) -> float:
    """Return the log marginal likelihood, without its multiple of log 2π."""
    return _regress(solver, Y, H).log_density


def score(solver: Solver, Y: Array, H: Array) -> tuple[float, Array]:
    """Return `log_density` and its gradient by theta."""
    n_targets = Y.shape[1]
    if not H.shape[1]:
        return solver.score(Y, n_targets)[:2]
    coefficients, inverse_root, value = _regress(solver, Y, H)
    spanning = product(H, np.sqrt(n_targets) * inverse_root)
    V = np.hstack([Y - product(H, coefficients), spanning])
    return value, solver.score(V, n_targets)[1]


class Posterior:
    """The process given targets Y that share one solver.

    Its methods take the query's rows of the basis as `h`. The means that they return
    leave out h @ coefficients, which the caller can add with less rounding.
    """

    def __init__(
        self, solver: Solver, H: Array, coefficients: Array, residuals: Columns
    ) -> None:
        self.solver, self.H = solver, H
        self.coefficients, self.residuals = coefficients, residuals

    @classmethod
    def fit(cls, solver: Solver, Y: Array, H: Array) -> tuple["Posterior", float]:
        """Return the posterior and `log_density`."""
        coefficients, _, value = _regress(solver, Y, H)
        values = Y - product(H, coefficients)
        return cls(
            solver, H, coefficients, Columns(values, solver.solve(values))
        ), value

    @cached_property
    def _widened(self) -> tuple[Array, Columns]:
        """R⁻¹, and the columns H R⁻¹ followed by the residuals."""
        if not self.H.shape[1]:
            return np.empty((0, 0)), self.residuals
        inverse_root = _regress(self.solver, self.residuals.values, self.H).inverse_root
        spanning = product(self.H, inverse_root)
        return inverse_root, Columns(
            np.hstack([spanning, self.residuals.values]),
            np.hstack([self.solver.solve(spanning), self.residuals.weights]),
        )

    def _split(self, kriged: Array, h: Array) -> tuple[Array, Array]:
        """Return the residuals' columns, and what kriging misses of the basis."""
        q = self.H.shape[1]
        return kriged[..., q:], h @ self._widened[0] - kriged[..., :q]

    def predict(
        self, query: Points, h: Array, spread: Spread, noise: bool, term: int | None
    ) -> tuple[Array, Any]:
        if spread is None or not h.shape[1]:
            return self.solver.predict(query, self.residuals, spread, noise, term)
        kriged, width = self.solver.predict(
            query, self._widened[1], spread, noise, term
        )
        mean, missed = self._split(kriged, h)
        if spread == "covariance":
            return mean, width + product(missed, missed.T)
        return mean, width + (missed * missed).sum(axis=1)

    def slopes(
        self, query: Points, h: Array, h_slopes: Array, with_variance: bool
    ) -> tuple[Array, Any]:
        """Return the derivatives of the mean, (m, d, T), and the variance, (m, d)."""
        if not (with_variance and h.shape[1]):
            return self.solver.slopes(query, self.residuals, with_variance)
        columns = self._widened[1]
        kriged, variance = self.solver.slopes(query, columns, True)
        mean, missed_slopes = self._split(kriged, h_slopes)
        _, missed = self._split(self.solver.predict(query, columns)[0], h)
        return mean, variance + 2 * np.einsum("iq,ijq->ij", missed, missed_slopes)

    def deviations(
        self, query: Points, h: Array, count: int, rng: np.random.RandomState
    ) -> Array:
        draws = self.solver.deviations(query, count, rng)
        if h.shape[1]:
            _, missed = self._split(self.solver.predict(query, self._widened[1])[0], h)
            draws += missed @ rng.standard_normal((h.shape[1], count))
        return draws

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each row's error and variance when it is predicted from the others."""
        whole = self.solver.inverse_diagonal()
        spanning = self._widened[1].weights[:, : self.H.shape[1]]
        precision = whole - (spanning * spanning).sum(axis=1)
        if (needed := precision <= 1e-13 * whole).any():
            raise ValueError(
                f"Row {needed.argmax()} cannot be left out, because the other rows do "
                "not determine the mean's coefficients. Use a simpler mean."
            )
        return self.residuals.weights / precision[:, None], 1 / precision
