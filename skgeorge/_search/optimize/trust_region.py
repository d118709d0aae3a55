"""Newton steps on a solver's curvature, within a box-shaped trust region.

It follows Nocedal and Wright, Numerical Optimization (2006), algorithm 4.1, but each
entry of theta has a radius of its own, which grows while the entry keeps its direction.
So a flat direction, such as an irrelevant column's length, is crossed in a few steps,
and is not held back by an entry that overshoots.
"""

import math
from collections.abc import Sequence

from ..._model.log_posterior import LogPosterior
from ..._solvers.base import Score
from ..._support.arrays import Array
from ..problem import Problem, Run
from .region import TrustRegion
from .scaling import StepScaling

# A run is given up after so many steps, if even so many times the gain that seems to be
# left would leave it so far behind its rival.
_LEAST_STEPS, _OPTIMISM, BEHIND = 4, 30.0, 3.0


def maximise(
    problem: Problem,
    posterior: LogPosterior,
    run: Run,
    here: Score,
    limit: int,
    tolerance: float,
    rival: float,
    known: Sequence[Run],
) -> None:
    """Move a run from the score `here` until under `tolerance` is left to gain."""
    scaling, first = StepScaling(posterior.evidence, problem.scaled), run.n_iter
    region = TrustRegion(scaling.ridge)
    region.move_to(run.theta, here, *scaling.at(run.theta, here))
    box, obstacle = problem.box, None
    while run.n_iter < limit:
        target, left = region.propose(box)
        if math.isnan(left):  # no step can be taken, nor would any count
            run.failure = "singular"
            break
        if left <= tolerance + 1e-15 * abs(here.value):
            run.last_step, run.failure = target, obstacle
            run.n_iter += 1
            break
        is_hopeless = here.value + _OPTIMISM * left < rival - BEHIND
        if is_hopeless and run.n_iter >= first + _LEAST_STEPS:
            break
        if known and _leads_to(known, target, here):
            run.failure = "known"
            break
        there = posterior.score(target, here.value)
        if there.value == -math.inf:
            if ((domain := scaling.domain(box, run.theta, target)) != box).any():
                # One edge is as good as a bound. More may be one that lies aslant.
                box = domain
                obstacle = "edge" if (domain != problem.box).sum() > 1 else None
                continue
            obstacle = "singular"
        if region.judge(there):
            run.theta, here, box, obstacle = target, there, problem.box, None
            region.move_to(target, here, *scaling.at(target, here))
            run.n_iter += 1
            problem.progress.step(run.n_iter, here.value)
    else:
        run.failure = "max_iter"
    run.value, run.curvature = here.value, here.curvature


def _leads_to(known: Sequence[Run], target: Array, here: Score) -> bool:
    better = (run for run in known if run.value > here.value)
    return any(run.is_near(target, here.curvature) for run in better)
