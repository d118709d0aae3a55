"""What a search maximises: the marginal likelihood, times any priors."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._model.likelihood import Likelihood
from .._model.priors import Priors
from .._solvers import make_solver
from .._solvers.base import Score, Solver, product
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
        whole, solver = self.likelihood.data, self.likelihood.solver
        data = copy.copy(whole)
        data.X, data.y, data.Y, data.H = (
            x[rows] for x in (data.X, data.y, data.Y, data.H)
        )
        data.yerr = None if whole.yerr is None else whole.yerr[rows]
        data.alpha = whole.alpha if whole.alpha.size == 1 else whole.alpha[rows]
        if not isinstance(whole.trusted, slice):
            data.trusted = whole.trusted[rows]
        if data.H.shape[1]:  # these rows may not determine every coefficient
            _, sizes, turn = linalg.svd(data.H, full_matrices=False)
            turn = turn[sizes > 1e-6].T / sizes[sizes > 1e-6]
            data.H, data.to_orthonormal = (
                product(data.H, turn),
                whole.to_orthonormal @ turn,
            )
        data.freedom = len(data.Y) - data.H.shape[1]
        data.constant = -0.5 * data.n_targets * data.freedom * math.log(2 * np.pi)
        parts = solver.program, solver.points[rows], solver.noise[rows], solver.options
        return replace(
            self, likelihood=Likelihood(data, make_solver(solver.name, *parts))
        )
