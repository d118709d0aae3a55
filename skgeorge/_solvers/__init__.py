"""The solvers, and the choice among them."""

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
