"""The solvers, and the choice among them."""

from importlib import import_module

from .._arrays import Array
from ..kernels._points import Points
from ..kernels._program import Program
from .base import Options, Solver

_CLASSES = {
    "dense": "DenseSolver",
    "state_space": "StateSpaceSolver",
    "vecchia": "VecchiaSolver",
}
SOLVER_NAMES = ("auto", *_CLASSES)


def make_solver(
    name: str, program: Program, points: Points, noise: Array, options: Options
) -> Solver:
    """Return the named solver, or for "auto" the fastest exact one."""
    if name == "auto":
        name = "dense"
    kind = getattr(import_module(f"{__name__}.{name}"), _CLASSES[name])
    return kind(program, points, noise, options)
