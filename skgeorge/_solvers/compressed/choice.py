"""When solver="auto" takes the compressed solver, and when it goes back to dense."""

from typing import Any

import numpy as np

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..base import Score, Solver
from ..dense import DenseSolver
from ..options import Options
from .axis import find_axis
from .limits import CompressionError
from .solver import CompressedSolver

# Rows. At a low rank the two are level near 600, but so few do not repay the attempt.
CROSSOVER = 1000


def if_faster(
    program: Program, points: Points, noise: Array, options: Options
) -> Solver | None:
    """Return the solver if the kernel allows it, and the rows are enough."""
    code = program.code
    if len(points) < CROSSOVER or any(x.trait is Trait.OPAQUE for x in code.nodes):
        return None
    if find_axis(code, points) is None:
        return None
    # Where the whole cannot go dense, no subsample may: that only delays an error.
    or_dense = _fits(DenseSolver(program, points, noise, options))
    kind = CompressedOrDense if or_dense else CompressedSolver
    return kind(program, points, noise, options._replace(or_dense=or_dense))


class CompressedOrDense(Solver):
    """At each theta, compressed if that is accurate and faster, and otherwise dense."""

    name = "compressed"  # where it is not, `refreshed` gives the dense solver
    least_subsample = CompressedSolver.least_subsample

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        super().__init__(program, points, noise, options)
        self.compressed = CompressedSolver(program, points, noise, options)
        self.is_cubic = self.compressed.seems_too_quiet()

    def _chosen(self, with_gradient: bool = False) -> Solver:
        chosen = self.cache.get("chosen")
        chosen = chosen or self.compressed.at(self.program.theta, self.noise)
        if (
            isinstance(chosen, CompressedSolver)
            and not chosen.has_factor(with_gradient)
            and _fits(dense := chosen.dense())  # or else a refusal must stand
        ):
            try:
                chosen.build(with_gradient, dense.cost(len(self.points), with_gradient))
            except (CompressionError, np.linalg.LinAlgError):
                chosen = dense
        self.cache["chosen"] = chosen
        return chosen

    def score(self, *arguments: Any, **keywords: Any) -> Score:
        return self._chosen(with_gradient=True).score(*arguments, **keywords)

    def expect_score(self) -> None:
        self._chosen(with_gradient=True).expect_score()

    def whiten(self, Z: Array) -> tuple[Array, float]:
        return self._chosen().whiten(Z)

    def solve(self, Z: Array) -> Array:
        return self._chosen().solve(Z)

    def inverse_diagonal(self) -> Array:
        return self._chosen().inverse_diagonal()

    def cholesky(self) -> Array:
        return self._chosen().cholesky()

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[Array, Any]:
        return self._chosen().predict(*arguments, **keywords)

    def predict_gradient(self, *arguments: Any, **keywords: Any) -> tuple[Array, Any]:
        return self._chosen().predict_gradient(*arguments, **keywords)

    def deviations(self, *arguments: Any, **keywords: Any) -> Array:
        return self._chosen().deviations(*arguments, **keywords)

    def extend(self, points: Points, noise: Array) -> Solver:
        return super().extend(points, noise).refreshed()

    def on(self, rows: Any, noise: Array) -> Solver:
        arguments = self.program, self.points[rows], noise, self.options
        return if_faster(*arguments) or DenseSolver(*arguments)

    def cost(self, n: int) -> float:
        return self.compressed.dense().cost(n) if self.is_cubic else n

    def refreshed(self) -> Solver:
        chosen = self._chosen()
        return self if isinstance(chosen, CompressedSolver) else chosen


def _fits(dense: Solver) -> bool:
    try:
        dense.check_room()
    except MemoryError:
        return False
    return True
