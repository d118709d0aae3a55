"""Tune a kernel: choose the searches, keep the best, and warn about that one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import kernels as sk
from sklearn.utils.parallel import Parallel, delayed

from .._engine import tree
from .._model.copies import originals
from .._model.likelihood import Likelihood
from .._model.observations import Observations
from .._model.predictions import Model
from .._model.priors import Priors
from .._solvers.base import Solver
from .._support.arrays import Array
from .._support.caller import warn
from . import auto, diagnosis
from .landing import land, land_despite_copies
from .objective import Objective
from .optimizer import Run, Search
from .progress import Progress, forewarning
from .ranges import Ranges
from .settings import Settings
from .starts import Screen

Route = Callable[[Search, Array, str, bool], Run]  # to an optimum, as `land` is


class Tuned(NamedTuple):
    model: Model
    value: float  # the log marginal likelihood
    n_iter: int
    priors: Priors  # those that held in the end


def tune(
    settings: Settings,
    kernel: sk.Kernel,
    data: Observations,
    solver: Solver,
    rng: np.random.RandomState,
) -> Tuned:
    """Tune the kernel in place, and return its model."""
    solver.check_room()
    own = tree.free_parameters(kernel)
    parameters = own + data.parameters
    priors = starting_priors(settings, data, [p.name for p in parameters])
    search = prepare(
        settings, kernel, Objective(Likelihood(data, solver.draft()), priors)
    )
    searching = bool(parameters) and settings.optimizer is not None
    _warn(diagnosis.poor_scaling(data, solver))
    _warn(
        forewarning(
            search.objective, _steps(search) if searching else 0.5, settings.verbose
        )
    )

    start = search.objective.likelihood.theta
    ours = searching and not callable(settings.optimizer)
    if search.ranges and settings.automatic and not (ours or settings.warmed):
        start = Screen(search.objective, search.ranges).first(start)
    best = Run(start)
    if searching:
        priors.check_start(start)
        best = _best_run(search, start, rng)
    if ours and settings.automatic:
        if settings.priors is None:
            search, best = auto.unless_exact(search, best)
        best = auto.above_rounding(search, best)
    # At the very theta that was seen to factor, which the kernel's arguments give back
    # only to rounding.
    model, value = search.conclude(best)
    faults = diagnosis.faults(parameters, search, best) if searching else []
    if data.copies is not None:
        data, solver = Likelihood(data, solver).at(best.theta)
        model, value = Model.fit(data, solver.refreshed())
    if searching or settings.automatic:
        tree.assign(own, best.theta[: len(own)])
        search.progress.close(best.n_iter, value)
    _warn(faults, ConvergenceWarning)
    _warn(model.solver.doubts(model.posteriors[0].residuals))
    return Tuned(model, value, best.n_iter, search.objective.priors)


def starting_priors(settings: Settings, data: Observations, names: list[str]) -> Priors:
    weak = settings.priors is None and settings.automatic
    return Priors(auto.weak_priors(data) if weak else settings.priors or {}, names)


def _warn(messages: list[str], category: type[Warning] = UserWarning) -> None:
    for message in messages:
        warn(message, category)


def prepare(settings: Settings, kernel: sk.Kernel, objective: Objective) -> Search:
    """Return the search for a kernel, on the rows that count."""
    of_models = objective.likelihood.data.parameters
    parameters = tree.free_parameters(kernel) + of_models
    if (copies := objective.likelihood.data.copies) is not None:
        objective = objective.on(~copies)
    solver, priors = objective.likelihood.solver, objective.priors
    ranges, box = None, np.array([p.bounds for p in parameters]).reshape(-1, 2)
    idle = not parameters or (settings.optimizer is None and not settings.automatic)
    if not idle and (priors or of_models or tree.holds_ours(kernel)):
        ranges = Ranges(
            parameters, solver.program, solver.points, objective.likelihood.data, priors
        )
        box = ranges.box
    elif not idle and settings.n_restarts and not np.isfinite(box).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all "
            "bounds are finite."
        )
    quantity = "log posterior" if objective.has_priors else "log marginal likelihood"
    return Search(
        objective, box, ranges, settings, Progress(settings.verbose, quantity)
    )


def _steps(search: Search) -> float:
    """Return the usual cost of a fit, in steps on all the rows."""
    if search.settings.settled:  # whatever settled it has given the warning
        return 0
    each = 7 if search.ranges and not callable(search.settings.optimizer) else 30
    return min(each, 1.5 + (search.settings.max_iter or each)) * (
        1 + search.settings.n_restarts
    )


def _best_run(search: Search, start: Array, rng: np.random.RandomState) -> Run:
    ranges, count = search.ranges, 1 + search.settings.n_restarts
    guided = ranges is not None and not callable(search.settings.optimizer)
    route = _route(search) if guided and not search.settings.settled else _straight
    if count == 1:
        return route(search, start, "the start", True)
    starts: list[Any] = [start]
    starts += [
        ranges.draw(rng) if ranges else rng.uniform(*search.box.T)
        for _ in range(count - 1)
    ]
    runs = Parallel(search.settings.n_jobs)(
        delayed(_ranked)(route, search, theta, f"start {i + 1} of {count}", i == 0)
        for i, theta in enumerate(starts)
    )
    best = max(runs, key=lambda run: run.value)
    if not guided or best.problem == "max_iter":
        return best
    refined = search.run(best.theta, "the best, refined", best.n_iter)
    return replace(refined, n_copies=best.n_copies, misled=best.misled)


def _route(search: Search) -> Route:
    data = search.objective.likelihood.data
    if (
        search.settings.automatic
        or (firsts := originals(data.X, data.y, data.yerr)) is None
    ):
        return land
    return partial(land_despite_copies, np.unique(firsts))


def _straight(search: Search, start: Array, stage: str, explore: bool) -> Run:
    return search.run(start, stage)


def _ranked(
    route: Route, search: Search, start: Array, stage: str, explore: bool
) -> Run:
    # Its factor goes, because the other starts need the room.
    return replace(route(replace(search, rough=True), start, stage, explore), fit=None)
