"""Let a subclass take part in the fit, as it can in scikit-learn."""

import inspect
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sklearn
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from ..._model.log_posterior import LogPosterior
from ..._search.problem import Problem
from ..._support.arrays import Array
from ..._support.caller import warn
from .arguments import is_subclassed

KEY = "_skgeorge_state"  # the attribute that holds a fit, or the search for one
# From 1.10 on, scikit-learn calls the optimiser's hook by keyword, and its search
# leaves `kernel_` at the start.
_SINCE_1_10 = tuple(map(int, re.findall(r"\d+", sklearn.__version__)[:2])) >= (1, 10)
OPTIMIZATION, LIKELIHOOD = "_constrained_optimization", "log_marginal_likelihood"
# For each hook, the positional arguments and the keywords that it is given
_CALLS = {
    OPTIMIZATION: (("obj_func", "initial_theta", "bounds"), ()),
    LIKELIHOOD: (("theta",), ("eval_gradient", "clone_kernel")),
    "predict": (("X",), ("return_cov",)),
}
_OURS: dict[str, Any] = {}


def overridable(method: Callable[..., Any]) -> Any:
    """Remember our own method, so that a patch of the class counts as an override."""
    _OURS[method.__name__] = method
    return method


def overrides(estimator: Any, name: str) -> bool:
    return getattr(getattr(estimator, name), "__func__", None) is not _OURS[name]


def is_open(estimator: Any) -> bool:
    """Return whether another's code may look at the estimator during the search."""
    hooks = OPTIMIZATION, LIKELIHOOD
    return is_subclassed(estimator) or any(overrides(estimator, x) for x in hooks)


def accepts(method: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(method).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def is_hooked(estimator: Any, name: str, quiet: bool = False) -> bool:
    """Return whether an override takes scikit-learn's arguments, and warn if not."""
    if not overrides(estimator, name):
        return False
    method, (arguments, keywords) = getattr(estimator, name), _CALLS[name]
    if accepts(method, *arguments, **dict.fromkeys(keywords)):
        return True
    if name == OPTIMIZATION and accepts(method, **dict.fromkeys(arguments)):
        return True
    if not quiet:
        warn(
            f"{type(estimator).__name__}.{name} does not take scikit-learn's arguments "
            f"({', '.join(arguments + keywords)}), so skgeorge uses its own method "
            "here. Add them if yours is to take part."
        )
    return False


@dataclass
class SearchState:
    """An estimator's state while it searches, in the place of its fitted state."""

    posterior: LogPosterior
    before: dict[str, Any]  # the attributes when the search began
    # The search's own. It includes the priors, which a likelihood must not.
    objective: Callable[..., Any] | None = None
    values: list[float] = field(default_factory=list)  # that the searches have reached

    def value(self, theta: Array) -> float:
        prior = self.posterior.prior(theta)
        if self.objective is None or prior == -math.inf:
            return self.posterior.evidence.value(theta)
        return -self.objective(theta, eval_gradient=False) - prior

    def score(self, theta: Array, curved: bool) -> tuple[Any, ...]:
        prior = self.posterior.prior_score(theta)
        if self.objective is None or prior.value == -math.inf:
            return self.posterior.evidence.score(theta, curved=curved)
        value, gradient = self.objective(theta)
        return -value - prior.value, -gradient - prior.gradient

    def assigned(self, estimator: Any) -> list[str]:
        """Return the attributes that the subclass has set since."""
        return [
            k for k, v in vars(estimator).items() if v is not self.before.get(k, self)
        ]

    def __getstate__(self) -> dict[str, Any]:  # a hook may use worker processes
        return vars(self) | {"objective": None, "before": {}}


def join_search(estimator: Any, problem: Problem, shown: dict[str, Any]) -> Problem:
    """Show the estimator what is being fitted, and search through its hooks."""
    posterior = problem.posterior
    # An earlier fit's count would hide that a hook has set the same one.
    vars(estimator).pop("n_iter_", None)
    vars(estimator).update(shown)
    state = vars(estimator)[KEY] = SearchState(posterior, dict(vars(estimator)))
    if not problem.is_searched:
        return problem
    ours = {name: _OURS[name].__get__(estimator) for name in (OPTIMIZATION, LIKELIHOOD)}
    hooks = {x: getattr(estimator, x) for x in ours if is_hooked(estimator, x)}
    if not hooks:
        return problem
    optimize, likelihood = (ours | hooks).values()

    def obj_func(theta: Array, eval_gradient: bool = True) -> Any:
        theta = np.asarray(theta, dtype=float)
        if not eval_gradient:
            return -likelihood(theta, clone_kernel=_SINCE_1_10) - posterior.prior(theta)
        value, gradient = likelihood(
            theta, eval_gradient=True, clone_kernel=_SINCE_1_10
        )
        prior = posterior.prior_score(theta)
        return -value - prior.value, -gradient - prior.gradient

    def optimizer(objective: Callable[..., Any], theta: Array, bounds: Array) -> Any:
        state.objective = objective
        named = dict(zip(_CALLS[OPTIMIZATION][0], (obj_func, theta, bounds)))
        by_keyword = _SINCE_1_10 or not accepts(optimize, *named)
        if by_keyword and accepts(optimize, **named):
            best, least = optimize(**named)
        else:
            best, least = optimize(*named.values())
        if not posterior.has_priors:
            state.values.append(-np.asarray(least).item())
        return best, least

    options = problem.options._replace(optimizer=optimizer, n_jobs=None)
    return replace(problem, options=options)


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
        return name.endswith("_") or name.startswith(("_y_train_", "_rng", KEY))

    before = vars(estimator).copy()
    try:
        yield
    except BaseException:
        others = {k: v for k, v in vars(estimator).items() if not is_fitted(k)}
        vars(estimator).clear()
        vars(estimator).update(before | others)
        raise
