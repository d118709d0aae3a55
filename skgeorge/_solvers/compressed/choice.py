"""When solver="auto" takes the compressed solver, and when it goes back to dense."""

from collections.abc import Callable
from typing import Any, Self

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
    # Where the whole cannot go dense, its shares must not: that only delays an error.
    or_dense = _fits(DenseSolver(program, points, noise, options))
    kind = CompressedOrDense if or_dense else CompressedSolver
    return kind(program, points, noise, options._replace(or_dense=or_dense))


class CompressedOrDense(Solver):
    """At each theta, compressed if that is accurate and faster, and otherwise dense."""

    name = "compressed"  # where it is not, `refreshed` gives the dense solver

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        super().__init__(program, points, noise, options)
        self.compressed = CompressedSolver(program, points, noise, options)
        self.is_cubic = self.compressed.seems_too_quiet()

    def _chosen(self, with_slopes: bool = False) -> Solver:
        chosen = self.cache.get("chosen")
        chosen = chosen or self.compressed.at(self.program.theta, self.noise)
        if (
            isinstance(chosen, CompressedSolver)
            and not chosen.has_factor(with_slopes)
            and _fits(dense := chosen.dense())  # or else a refusal must stand
        ):
            try:
                chosen.build(with_slopes, _dense_cost(dense, with_slopes))
            except (CompressionError, np.linalg.LinAlgError):
                chosen = dense
        self.cache["chosen"] = chosen
        return chosen

    def score(self, *arguments: Any, **keywords: Any) -> Score:
        return self._chosen(with_slopes=True).score(*arguments, **keywords)

    def expect_score(self) -> None:
        self._chosen(with_slopes=True).expect_score()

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

    def slopes(self, *arguments: Any, **keywords: Any) -> tuple[Array, Any]:
        return self._chosen().slopes(*arguments, **keywords)

    def deviations(self, *arguments: Any, **keywords: Any) -> Array:
        return self._chosen().deviations(*arguments, **keywords)

    def extend(self, points: Points, noise: Array) -> Solver:
        return super().extend(points, noise).refreshed()

    def maximise(self, climb: Callable[[Solver], Array]) -> Array:
        def watched(compressed: Solver) -> Array:
            return climb(self._with(compressed=compressed, cache={}))

        return self.compressed.at(self.program.theta, self.noise).maximise(watched)

    def refreshed(self) -> Solver:
        compressed = self.compressed.at(self.program.theta, self.noise).refreshed()
        settled = self._with(
            compressed=compressed, options=compressed.options, cache={}
        )
        chosen = settled._chosen()
        return settled if isinstance(chosen, CompressedSolver) else chosen

    def _with(self, **changes: Any) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | changes
        return other


def _fits(dense: Solver) -> bool:
    try:
        dense.check_room()
    except MemoryError:
        return False
    return True


def _dense_cost(dense: Solver, with_slopes: bool) -> float:
    """Return a dense step's measured nanoseconds, as `Budget` counts them."""
    n, nodes = len(dense.points), len(dense.program.code.nodes)
    return (1 + 2 * with_slopes) * (nodes * n * n / 2 + n**3 / 75)
