"""How the estimator holds its state: under inspection, assignment and pickling."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor as ScikitLearns

from .._model.predictions import Model
from .._support import persistence
from . import edits, hooks, names, state
from .inference import Inference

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

    def __setattr__(self, name: str, value: Any) -> None:
        if name in names.EXTRAS:
            if is_subclassed(self):
                names.check_assignment(self, name, value)
        elif name in _ON_DEMAND and _is_read_only(type(self), name):
            fault = f"{name} is formed on demand, and cannot be set."
            if is_subclassed(self):
                fault = names.clash(self, name, "a read-only property")
            raise AttributeError(f"{fault} {edits.BY_HAND}")
        if isinstance(searching := vars(self).get(state.KEY), hooks.Searching):
            searching.assigned.add(name)
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return persistence.stamp(state.stored(vars(self)))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.__dict__ = state.loaded(persistence.unstamp(stored))

    def _fitted(self) -> Model:
        return require_fit(self).model


def is_subclassed(estimator: StatefulRegressor) -> bool:
    return StatefulRegressor not in type(estimator).__bases__


def _is_read_only(cls: type, name: str) -> bool:
    member = getattr(cls, name)
    return isinstance(member, property) and member.fset is None


def find_fit(estimator: StatefulRegressor) -> state.Fit | None:
    """Return the estimator's fit, or None if it has no fitted attributes."""
    attributes = vars(estimator)
    fit = attributes.get(state.KEY)
    if isinstance(fit, state.Fit):
        return fit if attributes.get("kernel_") is not None else None
    if fit is not None:
        raise NotFittedError(f"This {type(estimator).__name__} is still being fitted.")
    if any(attributes.get(name) is not None for name in edits.WATCHED[:4]):
        raise NotFittedError(edits.BY_HAND)
    return None


def require_fit(estimator: StatefulRegressor) -> state.Fit:
    if (fit := find_fit(estimator)) is None:
        raise NotFittedError(
            f"This {type(estimator).__name__} is not fitted yet. Call 'fit' first."
        )
    return fit


def inference_of(estimator: StatefulRegressor) -> Inference:
    """Return the posterior that the fit maximised."""
    fit = require_fit(estimator)
    if hooks.overrides(estimator, "log_marginal_likelihood"):
        return Inference(fit.model, fit.record, estimator.log_marginal_likelihood)
    return fit.inference


def checked_model(estimator: StatefulRegressor) -> Model:
    """Return the fitted model, and say so if the attributes tell of another."""
    fit = require_fit(estimator)
    if edited := fit.edited(vars(estimator)):
        edits.report(edited)
    fit.check_functions()
    return fit.model
