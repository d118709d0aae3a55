"""Add rows to a fitted model, at its parameters."""

from typing import Any

import numpy as np

from .._model import jitter, mean
from .._model.data import Data, prepare
from .._model.evidence import Evidence
from .._model.predictor import Predictor
from .._model.priors import Priors
from .._search import reweight
from .._search.problem import Run, SearchOptions, conclude
from .._search.tune import pose
from .._solvers.base import Solver
from . import base, unknowns, validation
from .compat import subclassing
from .rows import read_more
from .state import FittedState


def extend(estimator: Any, X: Any, y: Any, yerr: Any) -> None:
    before = base.checked_fit(estimator)
    rows = read_more(estimator, X, before.schema, before.takes_vectors)
    unknowns.check_levels(before.predictor, rows, before.record["names"], False)
    constant = {"columns": before.record["unknowns"].get("columns", {})}
    unknowns.report(constant, rows, before.record["names"])
    old, kernel = before.training.observations, before.record["kernel"]
    observations = validation.join(old, X, rows.values, y, yerr)
    model = before.training.model._replace(levels=rows.levels)
    if model.alpha.size > 1:
        alpha = validation.check_alpha(estimator.alpha, len(observations.X))
        model = model._replace(alpha=alpha)
    model = model._replace(mean=mean.prepared(model.mean, *observations[:2]))
    if model.power is not None:
        validation.require_positive(observations.y[len(old.y) :])
    if model.tails:
        model = reweight.with_first_weights(observations, model)
    training, layout = prepare(observations, model), before.predictor.evidence.layout
    data = training.data
    try:
        evidence = Evidence(data, _extended(before, data), layout)
        predictor, value = (
            _reweighted(evidence) if model.tails else Predictor.condition(evidence)
        )
    except np.linalg.LinAlgError as error:
        evidence = Evidence(data, _made_anew(before, data), layout)
        predictor, value = jitter.with_more(evidence, evidence.theta, kernel, error)
    fitted = FittedState.of(kernel, predictor, training, before.record)
    is_edited = bool(before.edited(vars(estimator)))
    with subclassing.undone_on_failure(estimator):
        base.publish(estimator, fitted, value, {}, is_edited)


def _reweighted(evidence: Evidence) -> tuple[Predictor, float]:
    """New rows may show that old ones were outliers, or were none."""
    options = SearchOptions(None, 0, None, None, None, 0)
    problem = pose(evidence, Priors({}, []), options, scaled=False)
    return conclude(*reweight.alternate(problem, Run(evidence.theta)))


def _extended(before: FittedState, data: Data) -> Solver:
    """Keep the old factor, unless the new rows change the old ones' sites or noise."""
    solver, old = before.predictor.solver, before.predictor.data.X
    program, n = solver.program, len(old)
    if data.noise.replicates and not np.array_equal(data.X[:n], old):
        return _made_anew(before, data)
    noise = data.diagonal(program)
    if not np.array_equal(noise[:n], solver.noise):
        solver = solver.at(program.theta, noise[:n])
    if len(noise) == n:
        return solver
    return solver.extend(program.points(data.X[n:]), noise[n:])


def _made_anew(before: FittedState, data: Data) -> Solver:
    program = before.predictor.solver.program
    return before.solvers.make(program, program.points(data.X), data.diagonal(program))
