"""SciPy's L-BFGS-B: for scikit-learn's kernels, and for very many parameters."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ..._model.log_posterior import LogPosterior
from ..._solvers.base import Score
from ..._support.arrays import Array
from ..problem import Problem, Run
from .scaling import StepScaling

_STEPS_LEFT = 100  # in which the last step's gain is taken to add up to what is left
_LEAST_GRADIENT = 1e-2  # per unit, by which the first step is scaled


def as_scikit_learn(
    problem: Problem, posterior: LogPosterior, run: Run, limit: int
) -> None:
    def negative(theta: Array) -> tuple[float, Array]:
        value, gradient, _ = posterior.score(theta, curved=False)
        return -value, -gradient

    tol = problem.options.tol
    _minimise(problem, negative, run.theta, problem.box, run, limit, tol, -math.inf)


def scaled(
    problem: Problem,
    posterior: LogPosterior,
    run: Run,
    here: Score,
    limit: int,
    tolerance: float,
) -> None:
    """Search in the data's units, and back off where K does not factor."""
    origin, box = run.theta, problem.box
    best: list[Any] = [here.value, origin, here.gradient]
    # In a box, the first step is the whole gradient. Stretch the variables so that
    # this is one unit, not a leap into a corner.
    unit = StepScaling(posterior.evidence, problem.scaled).without_curvature(origin)
    unit /= math.sqrt(max(np.abs(here.gradient * unit).max(), _LEAST_GRADIENT))

    def negative(x: Array) -> tuple[float, Array]:
        theta = (origin + x * unit).clip(*box.T)
        value, gradient, _ = posterior.score(theta, curved=False)
        if value == -math.inf:
            # An infinity would end the search. Answer instead from the parabola
            # whose top lies a quarter of the way here, so that it backs off.
            value, gradient = best[0] - abs(best[2] @ (theta - best[1])), -3 * best[2]
        elif value > best[0]:
            best[:] = value, theta, gradient
        return -value, -gradient * unit

    limits = (box - origin[:, None]) / unit[:, None]
    least_gain = tolerance / _STEPS_LEFT
    _minimise(problem, negative, 0 * origin, limits, run, limit, 0.0, least_gain)
    run.value, run.theta = best[:2]
    if run.failure not in ("max_iter", "maxfun"):
        run.failure = None  # rounding error has hidden the way on


def _minimise(
    problem: Problem,
    negative: Any,
    start: Array,
    box: Array,
    run: Run,
    limit: int,
    tol: float | None,
    least_gain: float,
) -> None:
    values = [-math.inf]

    def step(intermediate_result: OptimizeResult) -> None:
        values.append(-intermediate_result.fun)
        run.n_iter += 1
        problem.progress.step(run.n_iter, values[-1])
        if values[-1] - values[-2] < least_gain:
            raise StopIteration

    result = minimize(
        negative,
        start,
        method="L-BFGS-B",
        jac=True,
        bounds=box,
        tol=tol,
        callback=step,
        options={"maxiter": limit - run.n_iter},
    )
    run.theta, run.value = result.x, -float(result.fun)
    # SciPy gives no status where the bounds leave nothing to search.
    failures = {0: None, 99: None, 1: "max_iter" if run.n_iter >= limit else "maxfun"}
    run.failure = failures.get(result.get("status", 0), result.message)
