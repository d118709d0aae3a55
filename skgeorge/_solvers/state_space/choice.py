"""When solver="auto" takes the state-space solver over the dense one."""

import numpy as np

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..options import Options
from .model import Model, UnsupportedKernelError
from .solver import StateSpaceSolver

_DENSE_ROWS = 10_000  # beyond this, a dense step takes gigabytes and a minute
_LITTLE_NOISE = 1e-8  # of a term's variance


def if_better(
    program: Program, points: Points, noise: Array, options: Options
) -> StateSpaceSolver | None:
    """Return the solver if the kernel allows it, and it is faster and as accurate."""
    try:
        solver = StateSpaceSolver(program, points, noise, options)
    except UnsupportedKernelError:
        return None
    n, nodes = len(points), program.code.nodes
    # A spline's matrix grows as the cube of the distance, and loses far more digits.
    is_spline = any(node.trait is Trait.GROWING for node in nodes)
    if not (is_spline or _is_faster(solver.model, len(nodes), n)):
        return None
    return None if n <= _DENSE_ROWS and _is_delicate(solver) else solver


def _is_faster(model: Model, nodes: int, n: int) -> bool:
    """Compare measured nanoseconds for each row of a likelihood and its gradient."""
    d, entries = model.size, model.entries[-1].stop
    state_space = 30 * d * d + 7 * d * entries + 15_000 * nodes / n
    return state_space < 2 * nodes * n + n * n / 30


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
    chunks = solver.chain(np.empty((len(solver.times), 0))).forwards()
    try:
        return any(chunk.variances.min() < floor for chunk in chunks)
    except np.linalg.LinAlgError:
        return True
