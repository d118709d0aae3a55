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
    """Its theta is the kernel's, followed by that of the data's mean and white noise.

    The solver may be at any theta, and has the first target's noise.
    """

    data: Observations
    solver: Solver

    @property
    def theta(self) -> Array:
        """Where the solver and the data stand."""
        return np.concatenate([self.solver.program.theta, self.data.theta])

    def at(self, theta: Array) -> tuple[Observations, Solver]:
        """Return both at another theta. A model that is not finite does not factor."""
        if len(theta) == (count := len(self.solver.program.theta)):
            return self.data, self.solver.at(theta)
        data = self.data.at(theta[count:])
        noise = None if data.white is self.data.white else data.noise()
        return data, self.solver.at(theta[:count], noise)

    def value(self, theta: Array) -> float:
        """Return the log marginal likelihood, or -inf where K does not factor."""
        return self.value_and_misfit(theta)[0]

    def value_and_misfit(self, theta: Array) -> tuple[float, float]:
        """Also return the factor by which K as a whole is too small for y."""
        value, misfit = self.data.constant, 0.0
        try:
            data, solver = self.at(theta)
            for each, targets in data.groups(solver):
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
        try:
            data, solver = self.at(theta)
            groups = data.groups(solver)
            floor = floor - data.constant if len(groups) == 1 else -math.inf
            slopes = data.slopes([targets for _, targets in groups])
            total, *others = (
                posterior.score(each, data.Y[:, targets], data.H, curved, floor, *own)
                for (each, targets), own in zip(groups, slopes)
            )
        except np.linalg.LinAlgError:
            return Score(-math.inf, np.zeros(len(theta)))
        value, gradient, curvature = functools.reduce(Score.plus, others, total)
        if math.isfinite(sum(gradient.tolist(), value)):
            return Score(value + data.constant, gradient, curvature)
        return Score(-math.inf, np.zeros(len(theta)))
