"""When solver="auto" takes the state-space solver, by a comparison with dense."""

import numpy as np

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..dense import DenseSolver
from ..options import Options
from .model import StateSpaceModel, UnsupportedKernelError
from .pipeline import Stage
from .solver import StateSpaceSolver

_DENSE_ROWS = 10_000  # beyond this, a dense step takes gigabytes and a minute
_SPLINE_ALLOWANCE = 50_000  # nanoseconds for each row that its accuracy is worth
_PYTHON_PER_NODE = 15_000  # nanoseconds of a step, as measured
_LITTLE_NOISE = 1e-8  # of a term's variance


def if_better(
    program: Program, points: Points, noise: Array, options: Options
) -> StateSpaceSolver | None:
    """Return the solver if the kernel allows it, and it is faster and as accurate."""
    n, nodes = len(points), program.code.nodes
    dense = DenseSolver(program, points, noise, options).cost(n) / n
    fixed = _PYTHON_PER_NODE * len(nodes) / n
    # A spline's matrix grows as the cube of the distance, and loses far more digits.
    is_spline = any(node.trait is Trait.GROWING for node in nodes)
    if fixed > dense and not is_spline:
        return None
    try:
        solver = StateSpaceSolver(program, points, noise, options)
    except UnsupportedKernelError:
        return None
    ours = _nanoseconds(solver.model)
    is_spline &= not solver.model.is_stationary  # it may only scale white noise
    if not (ours + fixed < dense or (is_spline and ours < dense + _SPLINE_ALLOWANCE)):
        return None
    return None if n <= _DENSE_ROWS and _is_delicate(solver) else solver


def _nanoseconds(model: StateSpaceModel) -> float:
    """Return the filter's measured time for each row of a step."""
    d, entries = model.size, model.entries[-1].stop
    return 30 * d * d + 7 * d * entries


def _is_delicate(solver: StateSpaceSolver) -> bool:
    """Return whether the data pin down a sum far better than they do its terms.

    Both solvers then lose digits, and the filter's gradient may lose two more.
    """
    blocks, theta = solver.model.blocks, solver.program.theta
    if len(blocks) == 1:
        return False
    ends = solver.times[[0, -1]]
    priors = [b.amplitude(theta) * b.process.prior(ends)[0, 0].max() for b in blocks]
    floor = _LITTLE_NOISE * sorted(priors)[-2]  # the largest term is found exactly
    chain = solver.chain(np.empty((len(solver.times), 0)))
    try:
        return any(chain.forwards(Stage(lambda chunk: chunk.variances.min() < floor)))
    except np.linalg.LinAlgError:
        return True
