"""The solvers, and the choice among them."""

from importlib import import_module

from .._arrays import Array
from ..kernels._points import Points
from ..kernels._program import Program
from .base import Options, Solver
from .state_space.model import Model, UnsupportedKernelError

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
        name = "state_space" if _state_space_wins(program, len(points)) else "dense"
    kind = getattr(import_module(f"{__name__}.{name}"), _CLASSES[name])
    return kind(program, points, noise, options)


def _state_space_wins(program: Program, n: int) -> bool:
    """Compare the nanoseconds a row of one likelihood and gradient, as once measured.

    Accuracy does not enter: the filter rounds no worse than the dense solver does.
    """
    try:
        model = Model.read(program.code)
    except UnsupportedKernelError:
        return False
    d, entries, nodes = model.size, model.entries[-1].stop, len(program.code.nodes)
    state_space = 25 * d * d + 14 * d * entries + 15_000 * nodes / n
    dense = 3 * nodes * n + n * n / 30
    return state_space < dense
