"""What a search maximises: the marginal likelihood, times any priors."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._model.likelihood import Likelihood
from .._model.priors import Priors
from .._solvers import make_solver
from .._solvers.base import Score, Solver
from .._support.arrays import Array


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    priors: Priors

    def value(self, theta: Array) -> float:
        prior = self.priors.value(theta)
        return prior if prior == -math.inf else prior + self.likelihood.value(theta)

    def expand(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        """Return `value` and its derivatives, which mean nothing below `floor`."""
        if not self.priors:
            return self.likelihood.expand(theta, floor, curved)
        prior = self.priors.expand(theta)
        if prior.value == -math.inf:
            return prior
        score = self.likelihood.expand(theta, floor - prior.value, curved)
        return (
            score.plus(prior)
            if len(score.gradient)
            else Score(score.value + prior.value, score.gradient)
        )

    def through(self, solver: Solver) -> "Objective":
        return replace(self, likelihood=replace(self.likelihood, solver=solver))

    def on(self, rows: Any) -> "Objective":
        """Return the objective for some of the rows, in the units of all of them."""
        data, solver = self.likelihood.data.on(rows), self.likelihood.solver
        options = solver.options
        if 2 * len(data.Y) <= len(solver.points):  # a share only guides, so be quick
            options = options._replace(n_inducing=0)
        parts = solver.program, solver.points[rows], solver.noise[rows], options
        return replace(
            self, likelihood=Likelihood(data, make_solver(solver.name, *parts).draft())
        )
