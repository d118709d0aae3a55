"""The solvers, and the choice among them."""

from typing import NamedTuple

from .._engine.points import Points
from .._engine.program import Program
from .._support.arrays import Array
from .base import Solver
from .compressed import CompressedSolver, if_faster
from .dense import DenseSolver
from .options import Options
from .state_space import StateSpaceSolver, if_better
from .vecchia import VecchiaSolver

_CLASSES: dict[str, type[Solver]] = {
    "dense": DenseSolver,
    "state_space": StateSpaceSolver,
    "compressed": CompressedSolver,
    "vecchia": VecchiaSolver,
}
SOLVER_NAMES = ("auto", *_CLASSES)
_MARKOV_ROWS = 50_000  # beyond which many fits on another solver would take an hour


def make_solver(
    name: str, program: Program, points: Points, noise: Array, options: Options
) -> Solver:
    """Return the named solver, or for "auto" the fastest exact one."""
    arguments = program, points, noise, options
    if name == "auto" and (solver := if_better(*arguments)):
        return solver
    if name == "auto" or (name == "compressed" and options.or_dense):
        return if_faster(*arguments) or DenseSolver(*arguments)
    return _CLASSES[name](*arguments)


def approximates(name: str) -> bool:
    """Return whether the likelihood is approximate, and so follows a random order."""
    return name == "vecchia"


class SolverFactory(NamedTuple):
    """The user's choice of solver, for the layers that must not know one by name."""

    name: str
    options: Options

    def make(self, program: Program, points: Points, noise: Array) -> Solver:
        return make_solver(self.name, program, points, noise, self.options)

    def needs_markov_kernels(self, n: int, n_columns: int) -> bool:
        """Return whether to try only kernels that have a state-space form."""
        is_long_series = n_columns == 1 and n > _MARKOV_ROWS
        return self.name == "state_space" or (self.name == "auto" and is_long_series)

    def least_subsample(self, markov: bool) -> int:
        """Return the solvers' limit, where kernels of many kinds are to be compared."""
        is_linear = markov or approximates(self.name)
        return (Solver if is_linear else DenseSolver).least_subsample

    def for_drafts(self) -> "SolverFactory":
        """Return one without the costly refinements, for comparing kernels."""
        return self._replace(options=self.options._replace(n_inducing=0))
