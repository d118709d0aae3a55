"""The names that we add to scikit-learn's class, which a subclass may use too."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from .._model import means
from .._support.caller import warn
from ..modeling import Model

T = TypeVar("T", bound=type)

# Written out, because scikit-learn's own list grows: 1.10 added n_jobs.
INHERITED = (
    *("kernel", "alpha", "optimizer", "n_restarts_optimizer"),
    *("normalize_y", "copy_X_train", "n_targets", "random_state"),
)
# Our arguments with their defaults. `with_extras` reads them from the constructor.
EXTRAS: dict[str, Any] = {}

# For these, a value that a subclass keeps for itself can pass for a setting of ours
# that changes the model. Each function says whether a value can only be meant for us.
_UNMISTAKABLE: dict[str, Callable[[Any], bool]] = {
    "mean": lambda value: value is None or means.has_basis(value) or _is_model(value),
    "white_noise": lambda value: value is None or _is_model(value),
}


def _is_model(value: Any) -> bool:
    return isinstance(value, Model)


def with_extras(cls: T) -> T:
    """Give the class our defaults, for subclasses that never call its constructor."""
    for name, parameter in inspect.signature(cls).parameters.items():
        if name not in INHERITED:
            EXTRAS[name] = parameter.default
            setattr(cls, name, parameter.default)
    return cls


def clash(estimator: Any, name: str, kind: str = "an argument") -> str:
    return (
        f"The name {name!r} in {type(estimator).__name__} clashes with {kind} of "
        f"skgeorge's GaussianProcessRegressor. Rename yours, for example to "
        f"'own_{name}'."
    )


def set_extras(estimator: Any, **arguments: Any) -> None:
    """Store our arguments, but write no default over what a subclass has put there."""
    for name, value in arguments.items():
        default = EXTRAS[name]
        own = inspect.getattr_static(estimator, name)
        if isinstance(own, property):
            if own.fset is None:
                raise TypeError(clash(estimator, name))
        elif own is not default and value is default:
            if inspect.isroutine(own) or _is_mistakable(name, own):
                raise TypeError(_clash_or_setting(estimator, name))
            value = own
        setattr(estimator, name, value)


def check_assignment(estimator: Any, name: str, value: Any) -> None:
    """Refuse what a subclass's method stores for itself, if it changes the model."""
    if not _is_mistakable(name, value):
        return
    methods = list(_running_methods(estimator))
    if methods and not any(x.startswith(("__init__", "set_")) for x in methods):
        raise ValueError(_clash_or_setting(estimator, name))
    # A constructor may mean ours. If it does not, its value is seldom a logarithm.
    if name == "white_noise" and set(methods) == {"__init__"}:
        passed = vars(estimator).get(name, value)  # to our constructor
        if value is not passed:
            warn(
                f"{_clash_or_setting(estimator, name)} Until then it is read as ours: "
                "the logarithm of a variance."
            )


def _is_mistakable(name: str, value: Any) -> bool:
    return name in _UNMISTAKABLE and not _UNMISTAKABLE[name](value)


def _clash_or_setting(estimator: Any, name: str) -> str:
    return (
        f"{clash(estimator, name)} If you do mean that argument, pass it to "
        f"super().__init__, or call self.set_params({name}=...)."
    )


def _running_methods(estimator: Any) -> Iterator[str]:
    """Yield the names of the estimator's methods that have led to an assignment."""
    frame = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        if (
            code.co_argcount
            and code.co_name != "__setattr__"
            and hasattr(type(estimator), code.co_name)
            and frame.f_locals.get(code.co_varnames[0]) is estimator
        ):
            yield code.co_name
        frame = frame.f_back
