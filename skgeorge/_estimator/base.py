"""How the estimator holds its state: under inspection, cloning and pickling."""

from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor as ScikitLearns

from .._support import persistence
from . import pickling
from .compat import arguments, edits, subclassing
from .compat.subclassing import KEY
from .inference import Inference
from .state import FittedState

# Properties that compute. Displays and completion read whatever `dir` lists.
_ON_DEMAND = ("L_", "feature_importances_")
_MOST_ROWS = 80


class StatefulRegressor(ScikitLearns):
    def __dir__(self) -> list[str]:
        return [name for name in object.__dir__(self) if name not in _ON_DEMAND]

    def _get_params_html(self, deep: bool = True, *args: Any, **kwargs: Any) -> Any:
        # The display has a row for every nested argument, and writes out each subtree.
        deep = deep and len(self.get_params()) <= _MOST_ROWS
        return super()._get_params_html(deep, *args, **kwargs)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments by name, and with `deep` those of the kernel too.

        Parameters
        ----------
        deep : bool, default=True
            Include the arguments of the objects within.
        """
        params, own = super().get_params(deep), arguments.own_names(self)
        return {k: v for k, v in params.items() if k.partition("__")[0] not in own}

    def set_params(self, **params: Any) -> Self:
        """Change some arguments, such as `kernel__k1__metric`, and return self.

        Parameters
        ----------
        **params : dict
            The new values, by name.
        """
        super().set_params(**params)
        arguments.note(self, params)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return persistence.stamp(pickling.stored(vars(self)))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = persistence.unstamp(stored)
        is_subclassed = arguments.is_subclassed(self)
        self.__dict__ = pickling.loaded(state, stored["format_version"], is_subclassed)


def on_demand(method: Any) -> property:
    """Return a property whose refusal of an assignment says what to do."""

    def refuse(estimator: Any, value: Any) -> None:
        fault = f"{method.__name__} is formed on demand, and cannot be set."
        if arguments.is_subclassed(estimator):
            fault = arguments.clash(estimator, method.__name__, "a read-only property")
        raise AttributeError(f"{fault} {edits.BY_HAND}")

    return property(method, refuse)


def find_fit(estimator: Any) -> FittedState | None:
    """Return the estimator's fit, or None if it has no fitted attributes."""
    attributes = vars(estimator)
    fit = attributes.get(KEY)
    if isinstance(fit, FittedState):
        return fit if attributes.get("kernel_") is not None else None
    if fit is not None:
        raise NotFittedError(f"This {type(estimator).__name__} is still being fitted.")
    if any(attributes.get(name) is not None for name in edits.WATCHED[:4]):
        raise NotFittedError(edits.BY_HAND)
    return None


def require_fit(estimator: Any) -> FittedState:
    if (fit := find_fit(estimator)) is None:
        raise NotFittedError(
            f"This {type(estimator).__name__} is not fitted yet. Call 'fit' first."
        )
    return fit


def has_tails(estimator: Any) -> bool:
    """Return whether it has been fitted with Student-t noise."""
    fit = vars(estimator).get(KEY)
    return isinstance(fit, FittedState) and bool(fit.record["model"].get("tails"))


def checked_fit(estimator: Any) -> FittedState:
    """Return the fit, and say so if the attributes tell of another."""
    fit = require_fit(estimator)
    if edited := fit.edited(vars(estimator)):
        edits.report(edited)
    fit.check_functions()
    return fit


def inference_of(estimator: Any) -> Inference:
    """Return the posterior that the fit maximised."""
    fit, name = require_fit(estimator), subclassing.LIKELIHOOD
    if subclassing.overrides(estimator, name):
        method = estimator.log_marginal_likelihood
        if subclassing.accepts(method, None, eval_gradient=True):
            return Inference(fit.predictor, fit.evidence, fit.record, method)
    return fit.inference


def publish(
    estimator: Any,
    fit: FittedState,
    value: float,
    more: dict[str, Any],
    is_edited: bool = False,
) -> None:
    """Give the estimator a fit, its attributes and `more`. `value` is its evidence."""
    attributes, found, values = vars(estimator), fit.attributes() | more, []
    if isinstance(search := attributes.get(KEY), subclassing.SearchState):
        values = search.values
        for name in set(search.assigned(estimator)).difference(edits.WATCHED):
            found.pop(name, None)  # a hook keeps its own count of iterations, say
    attributes |= found | {
        KEY: fit,
        "log_marginal_likelihood_value_": np.float64(value),
    }
    if not is_edited:
        fit.vouch_for(attributes)
    # As in scikit-learn, the value is that of the subclass's own objective.
    if values:
        estimator.log_marginal_likelihood_value_ = np.max(values)
    elif subclassing.is_hooked(estimator, subclassing.LIKELIHOOD, quiet=True):
        theta = fit.evidence.theta
        estimator.log_marginal_likelihood_value_ = estimator.log_marginal_likelihood(
            theta
        )
