"""Likelihood and posterior on any solver, with a mean's coefficients integrated out.

The coefficients of the basis H have a vague prior (R&W, section 2.7).
With RᵀR = HᵀK⁻¹H, the columns H R⁻¹ then behave like further targets: they stand beside
the residuals in the gradient, and what kriging misses of them adds to the variance.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._engine.points import Points
from .._solvers.base import HIDDEN_BASIS, Columns, Score, Solver, Uncertainty, product
from .._support.arrays import Array
from .._support.threads import serial_blas

_CANCELLED = 1e-13  # what rounding leaves of a difference that is zero
_TALL, _NARROW = 20_000, 8  # rows and columns


class Regression(NamedTuple):
    """The basis, fitted by generalised least squares."""

    coefficients: Array
    inverse_root: Array  # R⁻¹
    squares: float  # the sum for the whitened residuals
    log_density: float  # without its multiple of log 2π


def regress(solver: Solver, Y: Array, H: Array) -> Regression:
    """The log density is R&W's eq. 2.45, which without a basis is eq. 2.30."""
    q = H.shape[1]
    white, log_determinant = solver.whiten(np.concatenate([H, Y], axis=1) if q else Y)
    coefficients, inverse_root = np.empty((0, Y.shape[1])), np.empty((0, 0))
    if q:  # LAPACK's own calls, because SciPy's wrappers outlast a small step
        factored, reflections, *_ = _for_tall(H, lapack.dgeqrf)(white[:, :q])
        reflect = _for_tall(H, lapack.dormqr)
        white = reflect("L", "T", factored, reflections, white[:, q:], Y.shape[1])[0]
        root = factored[:q] if q == 1 else np.triu(factored[:q])
        inverse_root, singular = lapack.dtrtri(root)
        if singular:
            raise np.linalg.LinAlgError(HIDDEN_BASIS)
        coefficients, white = blas.dgemm(1.0, inverse_root, white[:q]), white[q:]
        log_determinant += 2 * sum(math.log(abs(x)) for x in root.diagonal().tolist())
    squares = float(np.square(white).sum())
    value = -0.5 * (squares + Y.shape[1] * log_determinant)
    return Regression(coefficients, inverse_root, squares, value)


def _for_tall(H: Array, routine: Callable[..., Any]) -> Callable[..., Any]:
    """On a few long columns BLAS's threads gain nothing, and then slow the solver's."""
    is_tall = len(H) > _TALL and H.shape[1] < _NARROW
    return serial_blas()(routine) if is_tall else routine


def score(
    solver: Solver,
    Y: Array,
    H: Array,
    curved: bool = False,
    floor: float = -math.inf,
    mean_jacobian: Array | None = None,
    noise_jacobian: Array | None = None,
) -> Score:
    """Return the regression's `log_density`, and its derivatives (R&W, eq. 5.9).

    Those may be left empty where the value is below `floor`, if that saves work.
    """
    n_targets = Y.shape[1]
    if mean_jacobian is not None:
        return _score_with_model(
            solver, Y, curved, floor, mean_jacobian, noise_jacobian
        )
    if step := solver.step(Y, H, noise_jacobian):
        return step.score(solver.program.theta, 0.0, floor, curved)
    if not (H.shape[1] or (solver.is_cubic and floor > -math.inf)):
        return solver.score(Y, n_targets, noise_jacobian, curved)
    solver.expect_score()
    coefficients, inverse_root, _, value = regress(solver, Y, H)
    if value < floor:
        return Score(value, np.empty(0))
    if H.shape[1]:
        mixing = np.concatenate([-coefficients, n_targets**0.5 * inverse_root], axis=1)
        V = _for_tall(H, blas.dgemm)(1.0, H, mixing)
        V[:, :n_targets] += Y
    derivatives = solver.score(
        V if H.shape[1] else Y, n_targets, noise_jacobian, curved
    )
    return Score(value, *derivatives[1:])


def _score_with_model(
    solver: Solver,
    Y: Array,
    curved: bool,
    floor: float,
    mean_jacobian: Array,
    noise_jacobian: Array | None,
) -> Score:
    """With the mean's Jacobian J, its gradient is JᵀK⁻¹Y and its curvature JᵀK⁻¹J."""
    (n, p, width), n_targets = mean_jacobian.shape, Y.shape[1]
    columns = np.empty((n, n_targets + p * width), order="F")
    columns[:, :n_targets] = Y
    columns[:, n_targets:] = mean_jacobian.reshape(n, -1, order="F")
    solver.expect_score()
    white, log_determinant = solver.whiten(columns)
    gram = product(white.T, white)
    value = -0.5 * (gram[:n_targets, :n_targets].trace() + n_targets * log_determinant)
    if value < floor:
        return Score(value, np.empty(0))
    by_mean, information = np.zeros(p), np.zeros((p, p))
    for target in range(n_targets):
        own = slice(first := n_targets + p * (target % width), first + p)
        by_mean, information = by_mean + gram[own, target], information + gram[own, own]
    value, others, of_others = solver.score(Y, n_targets, noise_jacobian, curved)
    k = len(solver.program.theta)
    gradient = np.concatenate([others[:k], by_mean, others[k:]])
    if of_others is None:
        return Score(value, gradient)
    curvature = np.zeros((len(gradient), len(gradient)))
    places = np.r_[:k, k + p : len(gradient)]
    curvature[places[:, None], places] = of_others
    curvature[k : k + p, k : k + p] = information
    return Score(value, gradient, curvature)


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
        """Return the posterior and the regression's `log_density`."""
        coefficients, inverse_root, _, value = regress(solver, Y, H)
        values = Y - product(H, coefficients)
        posterior = cls(solver, H, coefficients, Columns(values, solver.solve(values)))
        posterior.inverse_root = inverse_root
        return posterior, value

    @cached_property
    def inverse_root(self) -> Array:
        """R⁻¹, a root of the covariance of the coefficients."""
        if not self.H.shape[1]:
            return np.empty((0, 0))
        return regress(self.solver, self.residuals.values, self.H).inverse_root

    @cached_property
    def _widened(self) -> Columns:
        """The columns H R⁻¹, followed by the residuals."""
        if not self.H.shape[1]:
            return self.residuals
        spanning = product(self.H, self.inverse_root)
        return Columns(
            np.hstack([spanning, self.residuals.values]),
            np.hstack([self.solver.solve(spanning), self.residuals.weights]),
        )

    def _split(self, kriged: Array, h: Array) -> tuple[Array, Array]:
        """Return the residuals' columns, and what kriging misses of the basis."""
        q = self.H.shape[1]
        return kriged[..., q:], h.dot(self.inverse_root) - kriged[..., :q]

    def predict(
        self,
        query: Points,
        h: Array,
        uncertainty: Uncertainty,
        noise: bool,
        term: int | None,
    ) -> tuple[Array, Any]:
        """Return the mean and the variance or covariance (R&W, eqs. 2.41 and 2.42)."""
        if uncertainty is None or not h.shape[1]:
            return self.solver.predict(query, self.residuals, uncertainty, noise, term)
        kriged, width = self.solver.predict(
            query, self._widened, uncertainty, noise, term
        )
        mean, missed = self._split(kriged, h)
        if uncertainty == "covariance":
            return mean, width + product(missed, missed.T)
        return mean, width + _row_squares(missed)

    def predict_gradient(
        self, query: Points, h: Array, h_jacobian: Array, with_variance: bool
    ) -> tuple[Array, Any, Any]:
        """Return the derivatives of the mean, (m, d, T), and the variance, (m, d).

        The variance itself comes last.
        """
        solver = self.solver
        if not with_variance:
            return *solver.predict_gradient(query, self.residuals, False), None
        columns = self._widened
        by_kriged, by_variance = solver.predict_gradient(query, columns, True)
        kriged, variance = solver.predict(query, columns, "variance")
        if not h.shape[1]:
            return by_kriged, by_variance, variance
        by_mean, by_missed = self._split(by_kriged, h_jacobian)
        missed = self._split(kriged, h)[1]
        by_variance = by_variance + 2 * (by_missed @ missed[..., None])[..., 0]
        return by_mean, by_variance, variance + _row_squares(missed)

    def deviations(
        self, query: Points, h: Array, count: int, rng: np.random.RandomState
    ) -> Array:
        draws = self.solver.deviations(query, count, rng)
        if h.shape[1]:
            _, missed = self._split(self.solver.predict(query, self._widened)[0], h)
            draws += missed @ rng.standard_normal((h.shape[1], count))
        return draws

    def precisions(self) -> Array:
        """Return the diagonal of K⁻¹ with the basis projected out, free of rounding."""
        whole = self.solver.inverse_diagonal()
        spanning = self._widened.weights[:, : self.H.shape[1]]
        precisions = whole - (spanning * spanning).sum(axis=1)
        return np.where(precisions > _CANCELLED * whole, precisions, 0.0)


def _row_squares(rows: Array) -> Array:
    return np.add.reduce(rows * rows, axis=1)
