"""What a search maximises: the marginal likelihood, times any priors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._model.curves import Curve
from .._model.likelihood import Likelihood
from .._model.priors import Priors, expand_joint
from .._solvers import make_solver
from .._solvers.base import Score, Solver
from .._support.arrays import Array


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    priors: Priors

    @cached_property
    def _believers(self) -> list[tuple[Curve, slice]]:
        """The models that have priors of their own, and their entries of theta."""
        data, solver = self.likelihood.data, self.likelihood.solver
        places = data.places(len(solver.program.theta))
        places += [
            (curve, slice(0, 0)) for curve in data.curves if not len(curve.theta)
        ]
        return [(curve, entries) for curve, entries in places if curve.has_prior]

    @property
    def has_priors(self) -> bool:
        return bool(self.priors or self._believers)

    def prior(self, theta: Array) -> float:
        own = (curve.log_prior(theta[entries]) for curve, entries in self._believers)
        return sum(own, self.priors.value(theta))

    def expand_prior(self, theta: Array) -> Score:
        prior = self.priors.expand(theta)
        for curve, entries in self._believers:
            prior = prior.plus(expand_joint(curve.log_prior, theta, entries))
        return prior

    def value(self, theta: Array) -> float:
        prior = self.prior(theta)
        return prior if prior == -math.inf else prior + self.likelihood.value(theta)

    def expand(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        """Return `value` and its derivatives, which mean nothing below `floor`."""
        if not self.has_priors:
            return self.likelihood.expand(theta, floor, curved)
        prior = self.expand_prior(theta)
        if prior.value == -math.inf:
            return Score(-math.inf, np.zeros(len(theta)))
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
