"""Tune a kernel: choose the starts, keep the best search, and warn about that one."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from . import _diagnosis
from ._arrays import Array
from ._observations import Observations
from ._optimizer import Run, Search
from ._ranges import Ranges
from ._solvers.base import Solver
from .kernels import _tree


def tune(
    estimator: Any,
    kernel: Any,
    data: Observations,
    solver: Solver,
    rng: np.random.RandomState,
) -> Run:
    """Set the kernel's theta to the best found, and return that search."""
    parameters = _tree.free_parameters(kernel)
    if estimator.optimizer is None or not parameters:
        return Run(solver.program.theta)
    ranges, box = None, np.array([p.bounds for p in parameters])
    if _tree.holds_ours(kernel):
        ranges = Ranges(parameters, solver.program, solver.points, data)
        box = ranges.box
    elif estimator.n_restarts_optimizer and not np.isfinite(box).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all "
            "bounds are finite."
        )
    starts = [solver.program.theta] + [
        ranges.draw(rng) if ranges else rng.uniform(*box.T)
        for _ in range(estimator.n_restarts_optimizer)
    ]
    settings = (
        estimator.optimizer,
        estimator.max_iter,
        estimator.tol,
        estimator.verbose,
    )
    search = Search(data, solver, box, ranges, *settings)
    best = _best_run(search, starts, estimator.n_jobs)
    if best.value > -math.inf:  # otherwise the fit ends in an error
        messages = _diagnosis.unfinished(best)
        if not isinstance(estimator.kernel, str):  # "auto" leaves nothing to change
            messages += _diagnosis.at_bounds(parameters, best)
            messages += _diagnosis.collapse(parameters, search, best)
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
    _tree.assign(parameters, best.theta)
    return best


def _best_run(search: Search, starts: list[Array], n_jobs: int | None) -> Run:
    ranges = None if callable(search.optimizer) else search.ranges
    labels = [f"start {i + 1} of {len(starts)}" for i in range(len(starts))]
    if len(starts) == 1:
        best = search.run(starts[0], labels[0])
    else:
        run = delayed(replace(search, rough=True).run)
        best = max(Parallel(n_jobs)(map(run, starts, labels)), key=lambda x: x.value)
        if ranges and best.problem != "max_iter":
            best = search.run(best.theta, "the best, refined", best.n_iter)
    if ranges and best.problem != "max_iter":
        best = _rescued(search, ranges, best)
    return best


def _rescued(search: Search, ranges: Ranges, best: Run) -> Run:
    """Search once more if the start, in the wrong units, left the fit on a plateau."""
    data, given, roles = (
        search.data,
        search.solver.program.theta,
        np.array(ranges.roles),
    )
    misplaced = ranges.misplaced(given)
    collapsed = _diagnosis.has_no_signal(data, best)
    start = ranges.recentred(given, misplaced if misplaced.any() else ranges.scalable)
    stranded = (misplaced & ranges.misplaced(best.theta) & (roles == "location")).any()
    if not (
        collapsed
        or stranded
        or (misplaced.any() and data.log_likelihood(search.solver, start) > best.value)
    ):
        return best
    second = search.run(start, "start scaled to the data")
    return second if second.value > best.value + 1e-3 else best
