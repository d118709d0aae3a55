"""The algebra of `Solver` on distinct sites, at given neighbours and rank."""

import numpy as np

from ..._engine.points import Points
from ..._support.arrays import Array
from ..base import Columns, Score, Spread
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
        noise_slopes: Array | None = None,
        curved: bool = False,
    ) -> Score:
        value, gradient = self.log_density(V, n_targets, noise_slopes)
        if not curved:
            return Score(value, gradient)
        # The global part changes the information little, and would cost as much again.
        plain = Precision(self.program, self.noise, self.graph, self.points[:0])
        return Score(value, gradient, n_targets * curvature(plain, noise_slopes))

    def predict(
        self,
        query: Points,
        columns: Columns,
        spread: Spread = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        return kriging.predict(self, query, columns.values, spread, noise, term)

    def slopes(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        mean, variance = kriging.slopes(self, query, columns.values)
        return mean, variance if with_variance else None

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return draws.deviations(self, query, count, rng)
