"""The low-rank term: what a few values of the function say of it everywhere."""

import math

import numpy as np
from scipy import linalg

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..base import product

JITTER = 1e-12  # of each variance, so that the points may stay while theta moves
_USUAL_ROUNDING = 1e-15


def coarseness(program: Program) -> float:
    """Return how many times worse than ours a user's profile rounds, as a power of ten.

    Jitters must grow with it, or a smooth kernel's matrices are not positive definite.
    """
    hooked = (node for node in program.code.nodes if node.hook is not None)
    error = max((node.hook.rounding(node, program.theta) for node in hooked), default=0)
    return 10.0 ** math.ceil(math.log10(max(error / _USUAL_ROUNDING, 1)))


class Inducing:
    """With LLᵀ = k(points), it is UUᵀ, for the loadings U = k(·, points) L⁻ᵀ."""

    def __init__(self, program: Program, points: Points) -> None:
        self.program, self.points = program, points
        self.lower, self.jitter = np.empty((0, 0)), JITTER * coarseness(program)
        if len(points):
            matrix = program.matrix(points, noise=False)
            # A point at which the kernel vanishes gets loadings of zero.
            np.fill_diagonal(matrix, (1 + self.jitter) * matrix.diagonal() + 1e-290)
            self.lower = linalg.cholesky(matrix.T, True, True, check_finite=False)

    def __len__(self) -> int:
        return len(self.points)

    def loadings(self, query: Points, term: int | None = None) -> Array:
        if not len(self):
            return np.empty((len(query), 0))
        program = self.program if term is None else self.program.part(term)
        return divide(self.lower, program.matrix(query, self.points))

    def predict_gradient(self, query: Points) -> Array:
        """Return the loadings' derivatives by the inputs, in the shape (m, d, r)."""
        gradients = self.program.input_jacobian(query, self.points).transpose(0, 2, 1)
        rows = np.ascontiguousarray(gradients).reshape(-1, len(self))
        return divide(self.lower, rows).reshape(gradients.shape)

    def pull_back(self, query: Points, loadings: Array, adjoint: Array) -> Array:
        """Return the gradient by theta of a function of UUᵀ, given that by U.

        That may come in bands of rows, whose results add up. It is overwritten.
        """
        gradient = self._contract_own(product(loadings.T, adjoint))
        seed = divide(self.lower, adjoint, transpose=True)
        return gradient + self.program.contract(query, seed, self.points)

    def _contract_own(self, inner: Array) -> Array:
        half = divide(self.lower, np.ascontiguousarray(inner), transpose=True)
        seed = -0.5 * divide(self.lower, half.T.copy(), transpose=True)
        np.fill_diagonal(seed, (1 + self.jitter) * seed.diagonal())
        return self.program.contract(self.points, seed, self.points)


def divide(lower: Array, rows: Array, transpose: bool = False) -> Array:
    """Overwrite each of these C-ordered rows x with L⁻¹x, or with L⁻ᵀx."""
    if not rows.size:
        return rows
    return linalg.blas.dtrsm(
        1.0, lower, rows.T, lower=True, trans_a=transpose, overwrite_b=True
    ).T
