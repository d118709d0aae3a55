"""The solver interface, on top of one Cholesky factor."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dsymm

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.simd import vectorised
from ..base import (
    CURVED_TARGETS,
    Columns,
    Score,
    Solver,
    Step,
    Uncertainty,
    chunks,
    product,
    require_covariance,
    require_definite,
)
from . import linalg, one_row
from .sampling import draw_jointly

DenseStep = vectorised(__package__, "step").DenseStep

_CHUNK = 1 << 21  # entries of the cross matrix that are held at a time
_FEW_ROWS = 400  # beyond which the kernel's loops repay their threads
OTHER_SOLVERS = (
    'For one column, solver="state_space" and solver="compressed" are exact in linear '
    'memory. solver="vecchia" approximates any kernel on any columns.'
)


class DenseSolver(Solver):
    name = "dense"
    is_cubic = True
    least_subsample = 280  # fewer rows guide a search poorly, and save little
    faster_ways = OTHER_SOLVERS

    def cost(self, n: int, with_gradient: bool = True) -> float:
        """Return nanoseconds of one core, as measured: the kernel's, and LAPACK's."""
        nodes = len(self.program.code.nodes)
        return (1 + 2 * with_gradient) * (nodes * n * n / 2 + n**3 / 75)

    def check_room(self) -> None:
        n = len(self.points)
        require_room(n, n, "The dense solver", OTHER_SOLVERS)

    def _factor(self) -> Array:
        """Return L, in Fortran order. What lies above its diagonal is undefined."""
        if (lower := self.cache.get("factor")) is None:
            self.check_room()
            lower = self.program.triangle(self.points)
            self.cache["factor"] = lower = _factor_with_noise(lower, self.noise)
        return lower

    def whiten(self, Z: Array) -> tuple[Array, float]:
        lower, white = self._factor(), np.array(Z, order="F")
        linalg.solve(lower, white)
        return white, linalg.log_determinant(lower)

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        white, log_determinant = self.whiten(V)
        value = -0.5 * (float(np.square(white).sum()) + n_targets * log_determinant)
        seed = self.cache.pop("factor")  # overwritten, so that one matrix is enough
        linalg.solve(seed, white, transpose=True)
        linalg.gradient_seed(seed, white, n_targets)
        if noise_jacobian is None:
            noise_jacobian = np.empty((len(V), 0))
        by_noise = seed.diagonal() @ noise_jacobian
        if not curved:
            gradient = self.program.contract(self.points, seed)
            return Score(value, np.concatenate([gradient, by_noise]))
        weights = white[:, :n_targets]
        chosen = weights[:, :: -(-n_targets // CURVED_TARGETS)]
        tangents, gradient = self.program.tangents_and_contract(
            self.points, chosen, seed
        )
        information: Any = sum(
            _information(
                np.hstack([own, noise_jacobian * alpha[:, None]]), weights, seed
            )
            for own, alpha in zip(tangents, chosen.T)
        )
        return Score(
            value, np.concatenate([gradient, by_noise]), information / len(tangents)
        )

    def step(
        self, Y: Array, H: Array, noise_jacobian: Array | None = None
    ) -> Step | None:
        if len(Y) > _FEW_ROWS or not self.program.is_compiled:
            return None
        return DenseStep(self.program, self.points, self.noise, Y, H, noise_jacobian)

    def solve(self, Z: Array) -> Array:
        weights = self.whiten(Z)[0]
        linalg.solve(self._factor(), weights, transpose=True)
        return weights

    def inverse_diagonal(self) -> Array:
        return linalg.inverse_diagonal(self._factor())

    def cholesky(self) -> Array:
        lower = self._factor()
        for j in range(1, len(lower)):
            lower[:j, j] = 0
        return lower

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        program = self.program if term is None else self.program.part(term)
        if uncertainty != "covariance" and _is_one_row(program, query):
            lower, weights = self._factor() if uncertainty else None, columns.weights
            return one_row.predict(program, query, self.points, weights, lower, noise)
        m, n = len(query), len(self.points)
        if uncertainty == "covariance":
            require_covariance(m, m + n)
            mean, white = self._project(program, query, columns)
            covariance = program.matrix(query, noise=noise)
            # The variances are summed as below, so that the two round alike.
            variances = covariance.diagonal() - _squared_norms(white)
            linalg.subtract_gram(covariance.T, white)
            np.fill_diagonal(covariance, variances)
            return mean, covariance
        mean = np.empty((m, columns.weights.shape[1]))
        variance = np.empty(m) if uncertainty else None
        for rows in self._chunks(m):
            part = query[rows]
            if variance is None:
                mean[rows] = program.apply(part, self.points, columns.weights)
            else:
                mean[rows], white = self._project(program, part, columns)
                variance[rows] = program.diagonal(part, noise=noise)
                variance[rows] -= _squared_norms(white)
        return mean, variance

    def _project(
        self, program: Program, query: Points, columns: Columns
    ) -> tuple[Array, Array]:
        """Return the mean, and L⁻¹ k(points, query)."""
        cross = program.matrix(query, self.points).T
        mean = product(cross.T, columns.weights)
        linalg.solve(self._factor(), cross, covariances=True)
        return mean, cross

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        program, shape = self.program, query.X.shape
        if _is_one_row(program, query):
            lower, weights = self._factor() if with_variance else None, columns.weights
            out = one_row.predict_gradient(program, query, self.points, weights, lower)
            count = weights.shape[1]
            return out[:count].T[None], out[count:] if with_variance else None
        mean = np.empty((*shape, columns.weights.shape[1]))
        variance = np.empty(shape) if with_variance else None
        for rows in self._chunks(len(query)):
            part = query[rows]
            for k, weights in enumerate(columns.weights.T):
                seed = np.tile(weights, (len(part), 1))
                mean[rows, :, k] = program.input_contract(part, self.points, seed)
            if variance is not None:
                seed = self.solve(program.matrix(part, self.points).T).T
                variance[rows] = program.diagonal_input_jacobian(part)
                variance[rows] -= 2 * program.input_contract(part, self.points, seed)
        return mean, variance

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return draw_jointly(self, query, count, rng)

    def _chunks(self, m: int) -> list[slice]:
        return chunks(m, max(_CHUNK // len(self.points), 256))

    def extend(self, points: Points, noise: Array) -> Solver:
        extended, n = super().extend(points, noise), len(self.points)
        size = n + len(points)
        require_room(size, size, "The dense solver", OTHER_SOLVERS)
        white = self.program.matrix(points, self.points).T
        linalg.solve(self._factor(), white, covariances=True)
        corner = self.program.matrix(points).T
        linalg.subtract_gram(corner, white)
        lower = np.empty((size, size), order="F")
        lower[:n, :n], lower[n:, :n] = self._factor(), white.T
        lower[n:, n:] = _factor_with_noise(corner, noise)
        extended.cache["factor"] = lower
        return extended


def _is_one_row(program: Program, query: Points) -> bool:
    """Return whether it is one, for a kernel that needs nothing of Python."""
    _, hooked, _, has_roots = program.code.subtree(program.root)
    return len(query.X) == 1 and not (hooked or has_roots or program.code.features)


def _factor_with_noise(matrix: Array, noise: Array) -> Array:
    matrix.T.reshape(-1)[:: len(matrix) + 1] += noise
    require_definite(linalg.cholesky(matrix))
    return matrix


def _information(tangents: Array, weights: Array, seed: Array) -> Array:
    """Return n_targets times `average_information`, now that the factor is gone.

    But for its halved diagonal, the seed is weights weightsᵀ − n_targets · P.
    """
    along = product(weights.T, tangents)
    seeded = (
        dsymm(1.0, seed, tangents, lower=True) + seed.diagonal()[:, None] * tangents
    )
    information = along.T @ along - product(tangents.T, seeded)
    return (information + information.T) / 4


def _squared_norms(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)
