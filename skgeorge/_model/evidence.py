"""The log marginal likelihood of the training data, as a function of theta."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine import tree
from .._engine.compile import compile_kernel
from .._engine.parameters import Parameter
from .._solvers import SolverFactory
from .._solvers.base import Score, Solver, Step
from .._support.arrays import Array
from . import posterior
from .data import Data
from .noise import Noise, NoiseDerivatives
from .parameters import ThetaLayout


@dataclass(frozen=True)
class Evidence:
    """The data and a solver at one theta, from which others are reached.

    The solver has the noise of the first group of targets. The evidence is -inf where K
    does not factor or a function is not finite; a solver's `RefusalError` passes.
    """

    data: Data
    solver: Solver
    layout: ThetaLayout

    @classmethod
    def of(
        cls,
        kernel: Any,
        data: Data,
        solvers: SolverFactory,
        names: Any = None,
        parameters: list[Parameter] | None = None,
    ) -> "Evidence":
        """`names` and `parameters` are as for `compile_kernel`."""
        parameters = parameters or tree.parameters_of(kernel)
        program, points = compile_kernel(
            kernel, data.X, names=names, parameters=parameters, levels=data.levels
        )
        solver = solvers.make(program, points, data.diagonal(program))
        return cls(data, solver, ThetaLayout.of(parameters, data))

    @property
    def theta(self) -> Array:
        return self.layout.join(self.solver.program.theta, self.data)

    def at(self, theta: Array) -> "Evidence":
        """Return it at another theta, or raise `UndefinedError`."""
        layout, noise = self.layout, None
        data, of_kernel = layout.data_at(self.data, theta), theta[layout.kernel]
        if data.noise.follows_kernel or data.noise is not self.data.noise:
            noise = data.diagonal(self.solver.program.at(of_kernel))
        return Evidence(data, self.solver.at(of_kernel, noise), layout)

    def on(self, rows: Any) -> "Evidence":
        """Return that of some rows, in the units of all of them."""
        data = self.data.on(rows)
        solver = self.solver.on(rows, data.diagonal(self.solver.program))
        return Evidence(data, solver, self.layout)

    def with_data(self, data: Data) -> "Evidence":
        """Return that of other targets or noise, at the same rows and theta."""
        program = self.solver.program
        solver = self.solver.at(program.theta, data.diagonal(program))
        return Evidence(data, solver, self.layout)

    def with_noise(self, noise: Noise) -> "Evidence":
        return self.with_data(replace(self.data, noise=noise))

    def through(self, solver: Solver) -> "Evidence":
        if solver is self.solver:  # which keeps the step's buffers
            return self
        return Evidence(self.data, solver, self.layout)

    def solvers(self) -> list[Solver]:
        """Return one for each of the data's groups of targets."""
        first, n = self.solver, len(self.data.Y)
        program, solvers = first.program, [first]
        for _, noise in self.data.groups[1:]:
            solvers.append(first.at(program.theta, noise.diagonal(program, n)))
        return solvers

    def offset(self) -> float:
        """Return the part of the evidence that needs no solver."""
        value = self.data.constant
        for _, noise in self.data.groups:
            value += noise.log_density_within(self.solver.program)
        return value

    @functools.cached_property
    def _step(self) -> Step | None:
        """The solver's, where theta changes neither the data nor their noise."""
        data = self.data
        if (
            data.noise.follows_kernel
            or data.groups[1:]
            or not self.layout.is_kernel_only
        ):
            return None
        return self.solver.step(data.Y, data.basis.H)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_step"}

    def value(self, theta: Array) -> float:
        return self.profile(theta)[0]

    def profile(self, theta: Array) -> tuple[float, float, float]:
        """Return the value, the best factor for K as a whole, and the value with it.

        That factor is the mean square of the whitened residuals.
        """
        data = self.data
        try:
            value, squares = self._regress(theta)
        except np.linalg.LinAlgError:
            value = -math.inf
        if not math.isfinite(value):
            return -math.inf, 1.0, -math.inf
        if not (squares and (count := data.freedom * data.n_targets)):
            return value, 1.0, value
        factor = squares / count
        return value, factor, value + 0.5 * count * (factor - 1 - math.log(factor))

    def _regress(self, theta: Array) -> tuple[float, float]:
        """Return the value, and the sum of the squared whitened residuals."""
        if step := self._step:
            value, squares = step.regress(theta)
            return value + self.data.constant, squares
        here, squares = self.at(theta), 0.0
        data, value = here.data, here.offset()
        for solver, (targets, _) in zip(here.solvers(), data.groups):
            fit = posterior.regress(solver, data.Y[:, targets], data.basis.H)
            value, squares = value + fit.log_density, squares + fit.squares
        return value, squares

    def score(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        """Return `value` and its derivatives, which may be empty below `floor`."""
        try:
            if step := self._step:
                score = step.score(theta, self.data.constant, floor, curved)
                return self._if_finite(score)
            here, scores = self.at(theta), []
            data, offset = here.data, here.offset()
            floor = floor - offset if len(data.groups) == 1 else -math.inf
            mean = _mean_jacobian(data)
            for solver, (targets, noise) in zip(here.solvers(), data.groups):
                by_noise = noise.differentiate(solver.program)
                by_mean = None if mean is None else mean[..., targets]
                Y, H = data.Y[:, targets], data.basis.H
                score = posterior.score(
                    solver, Y, H, curved, floor, by_mean, by_noise.jacobian
                )
                scores.append(self._folded(score, by_noise))
        except np.linalg.LinAlgError:
            return Score.impossible(len(theta))
        value, gradient, curvature = functools.reduce(Score.plus, scores)
        return self._if_finite(Score(value + offset, gradient, curvature))

    def _if_finite(self, score: Score) -> Score:
        is_finite = math.isfinite(sum(score.gradient.tolist(), score.value))
        return score if is_finite else Score.impossible(self.layout.size)

    def _folded(self, score: Score, noise: NoiseDerivatives) -> Score:
        """Fold the last derivatives into the kernel's entries; add the scatter's."""
        if not (noise.entries and len(score.gradient)):
            return score
        identity = np.eye(self.layout.size)
        chain = np.vstack([identity, identity[list(noise.entries)]])
        score = _chained(score, chain)
        if noise.within is None:
            return score
        within = _chained(noise.within, chain[self.layout.noise.start :])
        return score.plus(within._replace(value=0.0))


def _chained(score: Score, chain: Array) -> Score:
    curvature = None if score.curvature is None else chain.T @ score.curvature @ chain
    return Score(score.value, score.gradient @ chain, curvature)


def _mean_jacobian(data: Data) -> Array | None:
    """Return the mean's in the solvers' units, as (rows, parameters, targets or 1)."""
    if not ((function := data.mean.function) and len(function.theta)):
        return None
    jacobian, scale = function.jacobian().transpose(1, 0, 2), data.units.scale
    if (scale == 1).all():
        return jacobian
    return jacobian / (scale[0] if data.units.has_one_scale else scale)


def evidence_of_noise(data: Data) -> float:
    """Return what white noise about the mean reaches, with no signal."""
    if not data.variance:
        return -math.inf
    if tails := data.noise.tails:
        w, count = tails.weights, data.freedom * data.n_targets
        squares = float((w @ (data.Y - w @ data.Y / w.sum()) ** 2).sum())
        value = data.constant + 0.5 * data.n_targets * float(np.log(w).sum())
        if replicates := data.noise.replicates:
            value += replicates.log_density(np.full(1, data.variance))
        return value - 0.5 * count * (math.log(squares / max(count, 1)) + 1)
    if not (isinstance(data.reliable, slice) or data.reliable.all()):
        # The others have their own error bars.
        errors = data.noise.errors()[~data.reliable, None]
        others = data.Y[~data.reliable] ** 2 / errors + np.log(2 * math.pi * errors)
        return evidence_of_noise(data.on(data.reliable)) - 0.5 * float(others.sum())
    count, value = data.freedom * data.n_targets, data.constant
    squares = data.variance * data.Y.size
    if (replicates := data.noise.replicates) and replicates.is_scattered:
        count += replicates.freedom
        centred = data.Y - np.average(data.Y, axis=0, weights=replicates.counts)
        squares = float(
            (replicates.counts @ centred**2).sum() + replicates.scatter.sum()
        )
        ratio = replicates.counts.mean()  # of the basis's squares, by row and site
        value -= 0.5 * data.basis.H.shape[1] * data.n_targets * math.log(ratio)
        value -= 0.5 * replicates.freedom * math.log(2 * math.pi)
    return value - 0.5 * count * (math.log(squares / max(count, 1)) + 1)


def bic(evidence: float, n_parameters: int, data: Data) -> float:
    """Return Schwarz's criterion. Lower is better."""
    return n_parameters * math.log(data.n_values) - 2 * evidence
