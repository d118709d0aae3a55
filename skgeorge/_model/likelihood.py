"""The marginal likelihood of the training data, as a function of theta."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._solvers.base import Score, Solver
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
        return self.value_and_misfit(theta)[0]

    def value_and_misfit(self, theta: Array) -> tuple[float, float]:
        """Also return the factor by which K as a whole is too small for y."""
        data = self.data
        value, misfit = data.constant, 0.0
        try:
            for each, targets in data.groups(self.solver.at(theta)):
                fit = posterior.regress(each, data.Y[:, targets], data.H)
                value, misfit = value + fit.log_density, misfit + fit.misfit
        except np.linalg.LinAlgError:
            value = -math.inf
        if not math.isfinite(value):
            return -math.inf, 1.0
        return value, misfit / max(data.freedom * data.n_targets, 1)

    def score(self, theta: Array) -> tuple[float, Array]:
        """Return `value` and its gradient."""
        return self.expand(theta, curved=False)[:2]

    def expand(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        """Return `value` and its derivatives, which mean nothing below `floor`."""
        data = self.data
        groups = data.groups(self.solver.at(theta))
        floor = floor - data.constant if len(groups) == 1 else -math.inf
        try:
            total, *others = (
                posterior.score(each, data.Y[:, targets], data.H, curved, floor)
                for each, targets in groups
            )
        except np.linalg.LinAlgError:
            return Score(-math.inf, np.zeros(len(theta)))
        value, gradient, curvature = functools.reduce(Score.plus, others, total)
        if math.isfinite(sum(gradient.tolist(), value)):
            return Score(value + data.constant, gradient, curvature)
        return Score(-math.inf, np.zeros(len(theta)))
