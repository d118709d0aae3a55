"""One search, from one start to a local maximum."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model.log_posterior import LogPosterior
from ..._solvers.base import Score
from ..._support.arrays import Array, within
from ..problem import Problem, Run
from . import lbfgs, trust_region

ROUGH = 0.03  # the gain left at which a search is known well enough to be ranked
_MAX_ITER = 15_000  # SciPy's default
_MOST_FOR_NEWTON = 100  # parameters; beyond them the curvature costs more than it saves
_RETREATS = 0.0, 0.25, 0.5, 1.0  # shares of the way to the safest theta
# The default tolerance rises steeply with the values of y, as the cost of a step does.
_TOLERANCES, _MANY_VALUES = (1e-9, 1e-2), 2000


def maximise(
    problem: Problem,
    start: Array,
    stage: str,
    *,
    spent: int = 0,
    tolerance: float = 0.0,
    rival: float = -math.inf,
    known: Sequence[Run] = (),
) -> Run:
    """Return the run from a start, into which `spent` iterations have gone.

    `tolerance` loosens the problem's own. A run that cannot reach `rival` is given up,
    and so is one that comes to a `known` optimum, with the failure "known".
    """
    run, evidence = Run(start, n_iter=spent), problem.evidence
    problem.progress.begin(stage, len(evidence.data.Y))
    solver: Any = evidence.solver
    if solver.follows_theta:
        solver = solver.at(start[evidence.layout.kernel]).for_search()
    while solver:
        posterior = LogPosterior(evidence.through(solver), problem.posterior.priors)
        limit = run.n_iter - spent + (problem.options.max_iter or _MAX_ITER)
        run.failure = run.last_step = None
        enough = max(tolerance, _default_tolerance(problem, solver.resolution))
        if callable(problem.options.optimizer):
            _call_optimizer(problem, posterior, run)
        elif problem.scales is None:
            lbfgs.as_scikit_learn(problem, posterior, run, limit)
        elif (here := _feasible_start(problem, posterior, run)).curvature is not None:
            ends = limit, enough, rival, known
            trust_region.maximise(problem, posterior, run, here, *ends)
        elif here.value > -math.inf:
            lbfgs.scaled(problem, posterior, run, here, limit, enough)
        run.refusal = next(filter(None, posterior.refusals), None)
        if not (run.value > -math.inf and solver.follows_theta):
            break
        solver = posterior.evidence.at(run.theta).solver.after_search()
    problem.progress.finish(run.n_iter, run.value)
    return run


def _default_tolerance(problem: Problem, resolution: float) -> float:
    if problem.options.tol is not None:
        return problem.options.tol
    least, most = _TOLERANCES
    tolerance = (problem.evidence.data.Y.size / _MANY_VALUES) ** 5
    return max(min(tolerance, most), least, resolution)


def _feasible_start(problem: Problem, posterior: LogPosterior, run: Run) -> Score:
    """Move a run to where K factors, and return the score there."""
    start = within(run.theta, problem.box)
    for share in _RETREATS:
        theta = start + share * (problem.scaled.safest() - start) if share else start
        here = posterior.score(theta, curved=len(start) <= _MOST_FOR_NEWTON)
        if here.value > -math.inf:
            break
    else:
        theta, run.failure = start, "singular"
    run.theta, run.value = theta, here.value
    if run.first_value == -math.inf:
        run.first_value = here.value
    problem.progress.start_from(here.value)
    return here


def _call_optimizer(problem: Problem, posterior: LogPosterior, run: Run) -> None:
    def negative(theta: Array, eval_gradient: bool = True) -> Any:
        run.n_iter += 1
        if not eval_gradient:
            return -posterior.value(theta)
        value, gradient, _ = posterior.score(theta, curved=False)
        problem.progress.step(run.n_iter, value)
        return -value, -gradient

    optimizer: Any = problem.options.optimizer
    result = optimizer(negative, run.theta.copy(), bounds=problem.box.copy())
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError(
            "optimizer must return the best theta and its objective, such as "
            f"(result.x, result.fun), not {type(result).__name__}."
        )
    run.theta = np.array(result[0], dtype=float).ravel()
    run.value = -float(np.asarray(result[1]).item())
