"""The algebra of `Solver` on distinct sites, at given neighbours and rank."""

import numpy as np

from ..._engine.points import Points
from ..._support.arrays import Array
from ..base import Columns, Score, Uncertainty
from . import draws, kriging
from .curvature import curvature
from .precision import Precision


class Approximation(Precision):
    def whiten(self, Z: Array) -> tuple[Array, float]:
        return self.standardise(Z), self.log_determinant

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        value, gradient = self.log_density(V, n_targets, noise_jacobian)
        if not curved:
            return Score(value, gradient)
        # The low-rank term changes the information little, and would double the cost.
        plain = Precision(self.program, self.noise, self.graph, self.points[:0])
        return Score(value, gradient, n_targets * curvature(plain, noise_jacobian))

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        return kriging.predict(self, query, columns.values, uncertainty, noise, term)

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        mean, variance = kriging.predict_gradient(self, query, columns.values)
        return mean, variance if with_variance else None

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return draws.deviations(self, query, count, rng)
