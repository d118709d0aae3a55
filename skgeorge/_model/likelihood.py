"""The marginal likelihood of the training data, as a function of theta."""

import math
from dataclasses import dataclass

import numpy as np

from .._solvers.base import Solver
from .._support.arrays import Array
from . import posterior
from .observations import Observations


@dataclass(frozen=True)
class Likelihood:
    """The solver may be at any theta, and has the first target's noise."""

    data: Observations
    solver: Solver

    def value(self, theta: Array) -> float:
        """Return the log marginal likelihood, or -inf where K does not factor."""
        data = self.data
        try:
            value = data.constant + sum(
                posterior.log_density(each, data.Y[:, targets], data.H)
                for each, targets in data.groups(self.solver.at(theta))
            )
        except np.linalg.LinAlgError:
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    def score(self, theta: Array) -> tuple[float, Array]:
        """Return `value` and its gradient."""
        data = self.data
        value, gradient = data.constant, np.zeros(len(theta))
        try:
            for each, targets in data.groups(self.solver.at(theta)):
                part, slope = posterior.score(each, data.Y[:, targets], data.H)
                value += part
                gradient += slope
        except np.linalg.LinAlgError:
            value = -math.inf
        if math.isfinite(sum(gradient.tolist(), value)):
            return value, gradient
        return -math.inf, np.zeros(len(theta))
