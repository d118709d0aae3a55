"""Tune a kernel: choose the starts, keep the best search, and warn about that one."""

import math
import warnings
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import kernels as sk
from sklearn.utils.parallel import Parallel, delayed

from .._engine import tree
from .._engine.meanings import Role
from .._model.likelihood import Likelihood
from .._model.observations import Observations
from .._model.predictions import Model
from .._solvers.base import Solver
from .._support.arrays import Array
from . import auto, diagnosis
from .optimizer import NEGLIGIBLE, Run, Search
from .ranges import Ranges
from .settings import Settings


def tune(
    settings: Settings,
    kernel: sk.Kernel,
    data: Observations,
    solver: Solver,
    rng: np.random.RandomState,
) -> tuple[Model, float, int]:
    """Tune the kernel in place; return its model, likelihood and iterations."""
    for message in diagnosis.poor_scaling(kernel, data, solver):
        warnings.warn(message, stacklevel=4)
    if settings.automatic and not settings.warmed:
        kernel.theta = start = auto.best_start(data, solver)
        solver = solver.at(start)
    best = _search(settings, kernel, data, solver, rng)
    # At the very theta that was seen to factor, which the kernel's arguments give back
    # only to rounding.
    model, value = Model.fit(data, solver.at(best.theta).refreshed())
    for message in model.solver.doubts(model.posteriors[0].residuals):
        warnings.warn(message, stacklevel=4)
    return model, value, best.n_iter


def _search(
    settings: Settings,
    kernel: sk.Kernel,
    data: Observations,
    solver: Solver,
    rng: np.random.RandomState,
) -> Run:
    """Set the kernel's theta to the best found, and return that search."""
    parameters = tree.free_parameters(kernel)
    if settings.optimizer is None or not parameters:
        return Run(solver.program.theta)
    ranges, box = None, np.array([p.bounds for p in parameters])
    if tree.holds_ours(kernel):
        ranges = Ranges(parameters, solver.program, solver.points, data)
        box = ranges.box
    elif settings.n_restarts and not np.isfinite(box).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all "
            "bounds are finite."
        )
    starts = [solver.program.theta] + [
        ranges.draw(rng) if ranges else rng.uniform(*box.T)
        for _ in range(settings.n_restarts)
    ]
    search = Search(data, solver, box, ranges, settings)
    best = _best_run(search, starts)
    if best.value > -math.inf:  # otherwise the fit ends in an error
        messages = diagnosis.unfinished(best)
        if not settings.automatic:  # "auto" leaves nothing to change
            messages += diagnosis.at_bounds(parameters, best)
            messages += diagnosis.collapse(parameters, search, best)
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=5)
    tree.assign(parameters, best.theta)
    return best


def _best_run(search: Search, starts: list[Array]) -> Run:
    ranges = None if callable(search.settings.optimizer) else search.ranges
    labels = [f"start {i + 1} of {len(starts)}" for i in range(len(starts))]
    if len(starts) == 1:
        best = search.run(starts[0], labels[0])
    else:
        run = delayed(replace(search, rough=True).run)
        best = max(
            Parallel(search.settings.n_jobs)(map(run, starts, labels)),
            key=lambda x: x.value,
        )
        if ranges and best.problem != "max_iter":
            best = search.run(best.theta, "the best, refined", best.n_iter)
    if ranges and best.problem != "max_iter":
        best = _rescued(search, ranges, best)
    return best


def _rescued(search: Search, ranges: Ranges, best: Run) -> Run:
    """Search once more if the start, in the wrong units, left the fit on a plateau."""
    data, given = search.data, search.solver.program.theta
    misplaced = ranges.misplaced(given)
    collapsed = diagnosis.has_no_signal(data, best)
    start = ranges.recentred(given, misplaced if misplaced.any() else ranges.scalable)
    stranded = (misplaced & ranges.misplaced(best.theta))[
        ranges.where(Role.LOCATION)
    ].any()
    if not (
        collapsed
        or stranded
        or (
            misplaced.any()
            and Likelihood(data, search.solver).value(start) > best.value
        )
    ):
        return best
    second = search.run(start, "start scaled to the data")
    return second if second.value > best.value + NEGLIGIBLE else best
