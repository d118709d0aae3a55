"""Fit a model from an estimator's settings and the user's data, or add rows to it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._model import copies, curves, means
from .._model.likelihood import Likelihood
from .._model.observations import Observations
from .._model.predictions import Model
from .._search.tuning import tune
from .._support.arrays import Array, column_names
from .._support.caller import warn
from . import base, edits, hooks, jitter, state, validation
from .plan import Plan

if TYPE_CHECKING:
    from .regressor import GaussianProcessRegressor

_INPUTS = ("n_features_in_", "feature_names_in_")


def takes_vectors(kernel: Any) -> bool:
    return not isinstance(kernel, sk.Kernel) or tree.needs_vectors(kernel)


def fit(estimator: GaussianProcessRegressor, X: Any, y: Any, yerr: Any) -> None:
    """Set the fitted attributes. Only a subclass sees any of them before the end."""
    validation.check_settings(estimator)
    rows, inputs = read_X(estimator, X)
    targets = validation.check_y(y, len(rows), estimator.n_targets)
    errors = validation.check_yerr(yerr, len(rows))
    validation.check_white_noise(estimator.white_noise, targets)
    validation.check_order(X=X, y=y, yerr=yerr, alpha=estimator.alpha)
    data = _observations(estimator, rows.copy(), targets, errors)
    names = column_names(X)
    plan = Plan(estimator, data, names)
    with hooks.undone_on_failure(estimator):
        if plan.is_open:
            _note_inputs(estimator, inputs)
        while not plan.ladder.done:
            with plan.ladder as data:
                plan.accept(tune(*plan.arguments(data)))
        result = state.Fit.of(plan.kernel, plan.model, plan.notes() | {"names": names})
        found = result.attributes() | {
            "kernel_": result.public_kernel(),
            "log_marginal_likelihood_value_": np.float64(plan.value),
            "n_iter_": plan.n_iter,
            state.KEY: result,
        }
        estimator.__dict__.pop("candidates_", None)
        if plan.candidates:
            found["candidates_"] = plan.candidates
        if not estimator.copy_X_train:
            found["X_train_"] = rows
        searching = vars(estimator)[state.KEY] if plan.is_open else None
        if searching:  # a hook keeps its own count of iterations, say
            for name in searching.assigned.difference(edits.WATCHED):
                found.pop(name, None)
        _note_inputs(estimator, inputs)
        state.forget_models(estimator.__dict__)
        estimator.__dict__.update(found)
        result.vouch_for(vars(estimator))
        # As in scikit-learn, the value is that of the subclass's own objective.
        if searching and searching.values:
            estimator.log_marginal_likelihood_value_ = np.max(searching.values)
        elif hooks.overrides(estimator, "log_marginal_likelihood"):
            _ask_for_likelihood(estimator, plan.model)


def _ask_for_likelihood(estimator: GaussianProcessRegressor, model: Model) -> None:
    theta = Likelihood(model.data, model.solver).theta
    estimator.log_marginal_likelihood_value_ = estimator.log_marginal_likelihood(theta)


def read_X(estimator: Any, X: Any) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return checked rows, and the attributes in which scikit-learn describes them."""
    twin = object.__new__(type(estimator))
    twin.__dict__ = {k: v for k, v in vars(estimator).items() if k not in _INPUTS}
    rows = validation.check_X(twin, X, takes_vectors(estimator.kernel), reset=True)
    return rows, {k: v for k, v in vars(twin).items() if k in _INPUTS}


def _note_inputs(estimator: Any, inputs: dict[str, Any]) -> None:
    vars(estimator).update(inputs)
    for name in _INPUTS - inputs.keys():
        vars(estimator).pop(name, None)


def _observations(
    estimator: GaussianProcessRegressor, X: NDArray[Any], y: Array, yerr: Array | None
) -> Observations:
    automatic = isinstance(estimator.kernel, str)
    mean = "constant" if automatic and estimator.mean is None else estimator.mean
    alpha = validation.check_alpha(estimator.alpha, len(X))
    return Observations(
        X,
        y,
        yerr,
        alpha,
        means.prepared(mean, X, y),
        bool(estimator.normalize_y),
        balance=automatic,
        yielding=jitter.is_default(alpha),
        screened=True,
        originals=copies.originals(X, y, yerr) if automatic else None,
        white_noise=curves.own_copy(estimator.white_noise),
    )


def extend(estimator: GaussianProcessRegressor, X: Any, y: Any, yerr: Any) -> None:
    """Add rows to the fitted model, and renew its attributes."""
    model, before = base.checked_model(estimator), base.require_fit(estimator)
    rows = validation.check_X(estimator, X, before.takes_vectors, reset=False)
    targets = validation.check_y(y, len(rows), None)
    errors = validation.check_yerr(yerr, len(rows))
    validation.check_order(X=X, y=y, yerr=yerr)
    kernel, n = before.record["kernel"], len(model.data.X)

    ladder = jitter.Ladder(
        _joined(estimator, model.data, rows, targets, errors), kernel
    )
    while not ladder.done:
        with ladder as data:
            solver, noise = model.solver, data.noise()
            if not np.array_equal(noise[:n], solver.noise):
                solver = solver.at(solver.program.theta, noise[:n])
            solver = solver.extend(solver.program.points(rows), noise[n:])
            model, value = Model.fit(data, solver)
    result = state.Fit.of(kernel, model, before.record)
    unedited = not before.edited(vars(estimator))
    with hooks.undone_on_failure(estimator):
        found = result.attributes() | {state.KEY: result}
        estimator.__dict__.update(
            found, log_marginal_likelihood_value_=np.float64(value)
        )
        if unedited:
            result.vouch_for(vars(estimator))
        if hooks.overrides(estimator, "log_marginal_likelihood"):
            _ask_for_likelihood(estimator, model)


def _joined(
    estimator: GaussianProcessRegressor,
    old: Observations,
    X: NDArray[Any],
    y: Array,
    yerr: Array | None,
) -> Observations:
    if y[0].size != old.n_targets:
        raise ValueError(
            f"y has {y[0].size} targets, and the model was fitted on {old.n_targets}. "
            "Give partial_fit the same targets as before."
        )
    if yerr is None and old.yerr is not None and old.yerr.any():
        warn(
            "The model was fitted with yerr, and partial_fit got none, so it takes the "
            "new rows as exact. Pass their yerr, or yerr=0 if they are exact."
        )
    all_X = np.concatenate([old.X, X])
    all_y = np.concatenate([old.y, y.reshape(-1, *old.y.shape[1:])])
    if yerr is not None or old.yerr is not None:
        parts = ((old.yerr, len(old.X)), (yerr, len(X)))
        yerr = np.concatenate(
            [np.zeros(m) if part is None else part for part, m in parts]
        )
    alpha = old.alpha
    if alpha.size > 1:
        alpha = validation.check_alpha(estimator.alpha, len(all_X))
    mean = means.prepared(old.mean.given, all_X, all_y)
    changes = {"X": all_X, "y": all_y, "yerr": yerr, "alpha": alpha, "mean": mean}
    if old.originals is not None:
        changes["originals"] = np.r_[old.originals, len(old.X) : len(all_X)]
    return Observations(**old.arguments() | changes)
