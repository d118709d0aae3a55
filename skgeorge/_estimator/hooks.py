"""Let a subclass take part in the fit, as it can in scikit-learn."""

import inspect
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import sklearn
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._engine import tree
from .._model.likelihood import Likelihood
from .._search.objective import Objective
from .._search.settings import Settings
from .._search.tuning import starting_priors
from .._support.arrays import Array
from .._support.caller import warn
from . import state

SEARCH = ("_constrained_optimization", "log_marginal_likelihood")
_OURS: dict[str, Any] = {}
# From 1.10 on, scikit-learn calls the optimiser's hook by keyword, and its search
# leaves `kernel_` at the start.
_SINCE_1_10 = tuple(map(int, re.findall(r"\d+", sklearn.__version__)[:2])) >= (1, 10)


def overridable(method: Callable[..., Any]) -> Any:
    """Remember our own method, so that a patch of the class counts as an override."""
    _OURS[method.__name__] = method
    return method


def overrides(estimator: Any, *names: str) -> bool:
    return any(
        getattr(getattr(estimator, name), "__func__", None) is not _OURS[name]
        for name in names
    )


class Searching:
    """An estimator's state while it searches, in the place of its `Fit`."""

    def __init__(self, likelihood: Likelihood, kernel: Any, settings: Settings) -> None:
        self.likelihood = likelihood
        free = tree.free_parameters(kernel) + likelihood.data.parameters
        self.names = [p.name for p in free]
        priors = starting_priors(settings, likelihood.data, self.names)
        self.posterior = Objective(likelihood, priors)
        # The search's own. It includes the priors, which a likelihood must not.
        self.objective: Callable[..., Any] | None = None
        self.values: list[float] = []  # the likelihoods that the searches have reached
        self.assigned: set[str] = set()  # the attributes that the subclass has set

    def value(self, theta: Array) -> float:
        prior = self.posterior.prior(theta)
        if self.objective is None or prior == -math.inf:
            return self.likelihood.value(theta)
        return -self.objective(theta, eval_gradient=False) - prior

    def score(self, theta: Array) -> tuple[float, Array]:
        prior = self.posterior.expand_prior(theta)
        if self.objective is None or prior.value == -math.inf:
            return self.likelihood.score(theta)
        value, gradient = self.objective(theta)
        return -value - prior.value, -gradient - prior.gradient

    def __getstate__(self) -> dict[str, Any]:  # a hook may use worker processes
        return vars(self) | {"objective": None}


def join_search(
    estimator: Any, settings: Settings, kernel: Any, likelihood: Likelihood
) -> Settings:
    """Show the estimator what is being fitted, and search through its hooks."""
    searching = Searching(likelihood, kernel, settings)
    vars(estimator).update(state.data_attributes(likelihood.data))
    vars(estimator).update({"kernel_": tree.duplicate(kernel), state.KEY: searching})
    if settings.optimizer is None or not overrides(estimator, *SEARCH):
        return settings

    posterior = searching.posterior

    def obj_func(theta: Array, eval_gradient: bool = True) -> Any:
        theta = np.asarray(theta, dtype=float)
        if not eval_gradient:
            value = estimator.log_marginal_likelihood(theta, clone_kernel=_SINCE_1_10)
            return -value - posterior.prior(theta)
        value, gradient = estimator.log_marginal_likelihood(
            theta, eval_gradient=True, clone_kernel=_SINCE_1_10
        )
        prior = posterior.expand_prior(theta)
        return -value - prior.value, -gradient - prior.gradient

    def optimizer(objective: Callable[..., Any], theta: Array, bounds: Array) -> Any:
        searching.objective = objective
        best, least = _call(
            estimator._constrained_optimization,
            obj_func=obj_func,
            initial_theta=theta,
            bounds=bounds,
        )
        least = np.asarray(least).item()
        if not posterior.has_priors and likelihood.data.copies is None:
            searching.values.append(-least)
        return best, least

    return settings._replace(optimizer=optimizer, n_jobs=None)


def _call(hook: Callable[..., Any], **arguments: Any) -> Any:
    """Call a hook as scikit-learn does, or by position if it has other names."""
    try:
        inspect.signature(hook).bind(**arguments)
        by_keyword = _SINCE_1_10
    except TypeError:
        by_keyword = False
    return hook(**arguments) if by_keyword else hook(*arguments.values())


def minimise(estimator: Any, objective: Any, theta: Array, bounds: Array) -> Any:
    """Make the one search that a subclass gets from `super()`."""
    if callable(estimator.optimizer):
        return estimator.optimizer(objective, theta, bounds=bounds)
    if estimator.optimizer != "fmin_l_bfgs_b":
        raise ValueError(f"Unknown optimizer {estimator.optimizer}.")
    result = minimize(
        objective,
        theta,
        method="L-BFGS-B",
        jac=True,
        bounds=bounds,
        tol=estimator.tol,
        options={"maxiter": int(estimator.max_iter)} if estimator.max_iter else {},
    )
    if not result.success:
        warn(
            f"lbfgs failed to converge after {result.nit} iteration(s): "
            f"{result.message}. Raise max_iter, or scale X and y.",
            ConvergenceWarning,
        )
    return result.x, result.fun


@contextmanager
def undone_on_failure(estimator: Any) -> Iterator[None]:
    """Put the fitted attributes back after an error. A subclass keeps its others."""

    def is_fitted(name: str) -> bool:
        return name.endswith("_") or name.startswith(("_y_train_", "_rng", state.KEY))

    before = vars(estimator).copy()
    try:
        yield
    except BaseException:
        others = {k: v for k, v in vars(estimator).items() if not is_fitted(k)}
        vars(estimator).clear()
        vars(estimator).update(before | others)
        raise
