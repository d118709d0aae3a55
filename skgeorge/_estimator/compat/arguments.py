"""The arguments that we add to scikit-learn's, whose names a subclass may use too.

What reached our constructor or `set_params` is ours. Any other value under such a name
is the subclass's own, unless a release has read it as ours.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar

from sklearn.gaussian_process import kernels as sk

from ..._engine import tree
from ..._model import mean
from ..._support.arrays import is_whole
from ..._support.caller import warn
from ...modeling import Model

T = TypeVar("T", bound=type)

# Written out, because scikit-learn's own list grows: 1.10 added n_jobs.
INHERITED = (
    *("kernel", "alpha", "optimizer", "n_restarts_optimizer"),
    *("normalize_y", "copy_X_train", "n_targets", "random_state"),
)
# No subclass is older than these, so they are always ours.
ORIGINAL = (
    *("mean", "solver", "n_neighbors", "max_iter"),
    *("tol", "warm_start", "n_jobs", "verbose"),
)
DEFAULTS: dict[str, Any] = {}  # of all that we add; `with_defaults` fills it
GIVEN = "_skgeorge_arguments"  # where a subclass's instance keeps what reached us


def with_defaults(cls: T) -> T:
    """Give the class our defaults, for subclasses that never call its constructor."""
    for name, parameter in inspect.signature(cls).parameters.items():
        if name not in INHERITED:
            DEFAULTS[name] = parameter.default
            setattr(cls, name, parameter.default)
    cls._skgeorge_class = cls  # type: ignore[attr-defined]
    return cls


def is_subclassed(estimator: Any) -> bool:
    return type(estimator) is not estimator._skgeorge_class


def clash(estimator: Any, name: str, kind: str = "an argument") -> str:
    return (
        f"The name {name!r} in {type(estimator).__name__} clashes with {kind} of "
        f"skgeorge's GaussianProcessRegressor. Rename yours, for example to "
        f"'own_{name}'."
    )


def _advice(estimator: Any, name: str) -> str:
    return (
        f"{clash(estimator, name)} If you do mean that argument, pass it to "
        f"super().__init__, or call self.set_params({name}=...)."
    )


def store(estimator: Any, arguments: dict[str, Any]) -> None:
    """Keep the constructor's, but write no default over what a subclass has there."""
    if not is_subclassed(estimator):
        return vars(estimator).update(arguments)
    vars(estimator)[GIVEN] = arguments
    for name, value in arguments.items():
        own, default = inspect.getattr_static(estimator, name), DEFAULTS[name]
        is_read_only = isinstance(own, property) and own.fset is None
        is_kept = own is not default and value is default
        if name in ORIGINAL:
            is_mean = name == "mean" and _is_known_mean(own)
            if is_read_only or (is_kept and (inspect.isroutine(own) or is_mean)):
                raise TypeError(_advice(estimator, name))
        if not is_read_only and (not is_kept or isinstance(own, property)):
            setattr(estimator, name, value)


def note(estimator: Any, names: Iterable[str]) -> None:
    """Record what `set_params` has stored, unless it is the subclass's own argument."""
    if not is_subclassed(estimator):
        return
    ours = [
        x
        for x in names
        if x in ORIGINAL or (x in DEFAULTS and _reaches_us(estimator, x))
    ]
    given = {name: getattr(estimator, name) for name in ours}
    vars(estimator)[GIVEN] = vars(estimator).get(GIVEN, {}) | given


def _reaches_us(estimator: Any, name: str) -> bool:
    """Return whether the subclass's constructor hands this argument on to ours."""
    value = getattr(estimator, name)
    try:
        twin = type(estimator)(**estimator.get_params(deep=False) | {name: value})
    except Exception:  # it cannot be cloned either
        return True
    return vars(twin).get(GIVEN, {}).get(name, DEFAULTS[name]) is value


def _assigned(estimator: Any) -> dict[str, tuple[Any, Any]]:
    """Return the values that differ from those that reached us, beside those."""
    given = DEFAULTS | vars(estimator).get(GIVEN, {})
    pairs = {name: (getattr(estimator, name, x), x) for name, x in given.items()}
    return {name: pair for name, pair in pairs.items() if not _is_same(*pair)}


def _is_same(a: Any, b: Any) -> bool:
    # A pickle keeps the identity of all but numbers.
    return a is b or (type(a) is type(b) and isinstance(a, Real | str) and a == b)


def own_names(estimator: Any) -> list[str]:
    """Return the names that a subclass with our constructor uses for itself."""
    cls = estimator._skgeorge_class
    if not is_subclassed(estimator) or type(estimator).__init__ is not cls.__init__:
        return []
    assigned = _assigned(estimator).items()
    return [name for name, (x, _) in assigned if not _is_ours(estimator, name, x)]


def read(estimator: Any) -> dict[str, Any]:
    """Return all the arguments, with a warning where a value's meaning is in doubt."""
    values = {name: getattr(estimator, name) for name in INHERITED}
    values |= {name: getattr(estimator, name, x) for name, x in DEFAULTS.items()}
    assigned = _assigned(estimator) if is_subclassed(estimator) else {}
    for name, (value, given) in assigned.items():
        if not (is_ours := _is_ours(estimator, name, value)):
            values[name] = given
        if name in _IN_DOUBT and _is_known_mean(value) and not inspect.ismethod(value):
            reading = f"read as ours: {_IN_DOUBT[name]}" if is_ours else "left alone"
            warn(f"{_advice(estimator, name)} Until then it is {reading}.")
    return values


def later(estimator: Any, name: str) -> Any:
    """Return one of the arguments that no release has read from a subclass's own."""
    if is_subclassed(estimator):
        return vars(estimator).get(GIVEN, {}).get(name, DEFAULTS[name])
    return getattr(estimator, name)


def _is_known_mean(value: Any) -> bool:
    return mean.is_valid(value) and not (
        value is None or mean.has_basis(value) or isinstance(value, Model)
    )


def _is_ours(estimator: Any, name: str, value: Any) -> bool:
    if name in ORIGINAL:
        return True
    return name in _RECOGNISED and _RECOGNISED[name](estimator, value)


def _is_log_variance(estimator: Any, value: Any) -> bool:
    if isinstance(value, Real):  # any other is more likely a variance, or a flag
        return float(value) < 0
    is_function = callable(value) and not inspect.ismethod(value)
    is_function &= not isinstance(value, sk.Kernel)
    return value is None or isinstance(value, Model) or is_function


def _names_parameters(estimator: Any, value: Any) -> bool:
    if not isinstance(value, Mapping):
        return value is None
    is_kernel = isinstance(estimator.kernel, sk.Kernel)
    names = (
        [p.name for p in tree.free_parameters(estimator.kernel)] if is_kernel else []
    )
    return all(
        (name in names or ":" in str(name)) and hasattr(each, "logpdf")
        for name, each in value.items()
    )


# The second release read any value under these names as its own. Add no later name.
_RECOGNISED: dict[str, Callable[[Any, Any], bool]] = {
    "white_noise": _is_log_variance,
    "priors": _names_parameters,
    "n_inducing": lambda _, x: (
        is_whole(x) or isinstance(x, float) or _is_same(x, "auto")
    ),
}
_IN_DOUBT = {"mean": "a known mean", "white_noise": "the logarithm of a variance"}
