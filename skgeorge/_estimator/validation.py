"""Checks of the estimator's settings and data."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import kernels as sk
from sklearn.utils.validation import check_array

from .._model import functions, mean
from .._model.data import Observations
from .._model.power import POWER
from .._search.problem import SearchOptions
from .._solvers import SOLVER_NAMES
from .._support.arrays import (
    Array,
    as_numbers,
    column_names,
    is_plain,
    is_whole,
    refuse_dates_and_text,
    require_finite,
)
from .._support.caller import warn
from .compat import arguments, subclassing
from .rows import Rows, read_new


class Settings(NamedTuple):
    """The estimator's arguments, checked."""

    kernel: Any
    alpha: Any
    optimizer: Any
    n_restarts_optimizer: int
    normalize_y: bool
    copy_X_train: bool
    n_targets: int | None
    random_state: Any
    mean: Any
    solver: str
    n_neighbors: int
    max_iter: int | None
    tol: float | None
    warm_start: bool
    n_jobs: int | None
    verbose: int
    n_inducing: int | str
    white_noise: Any
    priors: Mapping[str, Any] | None
    noise_distribution: str
    target_transform: str | None

    @property
    def chooses_kernel(self) -> bool:
        return isinstance(self.kernel, str)

    @property
    def fits_power(self) -> bool:
        return self.target_transform == "box-cox"

    @property
    def power_prior(self) -> Any:
        return (self.priors or {}).get(POWER)

    @property
    def other_priors(self) -> Mapping[str, Any] | None:
        """Those on all but the power, or None if there are only those on it."""
        if not (self.fits_power and self.power_prior):
            return self.priors
        return {k: v for k, v in (self.priors or {}).items() if k != POWER} or None

    def search_options(self) -> SearchOptions:
        return SearchOptions(
            self.optimizer,
            int(self.n_restarts_optimizer),
            self.max_iter and int(self.max_iter),
            self.tol,
            self.n_jobs and int(self.n_jobs),
            int(self.verbose),
        )


def _is_count(value: Any) -> bool:
    """Whether it is an integer, or a float such as 2e5."""
    is_float = isinstance(value, float | np.floating)
    return float(value).is_integer() if is_float else is_whole(value)


def _at_least(least: int) -> Callable[[Any], bool]:
    return lambda value: _is_count(value) and value >= least


def _one_of(*words: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, str) and value in words


def _optional(is_valid: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: value is None or is_valid(value)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


_SETTINGS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "kernel": (
        lambda value: (
            value is None
            or isinstance(value, sk.Kernel)
            or _one_of("auto", "search")(value)
        ),
        'None, "auto", "search", or a kernel of skgeorge or scikit-learn',
    ),
    "optimizer": (
        lambda value: (
            value is None or callable(value) or _one_of("fmin_l_bfgs_b")(value)
        ),
        '"fmin_l_bfgs_b", a callable or None',
    ),
    "n_restarts_optimizer": (_at_least(0), "an integer, 0 or more"),
    "normalize_y": (_is_flag, "True or False"),
    "copy_X_train": (_is_flag, "True or False"),
    "n_targets": (
        _optional(_at_least(1)),
        "None or a positive integer",
    ),
    "random_state": (
        _optional(
            lambda x: (is_whole(x) and x >= 0) or isinstance(x, np.random.RandomState)
        ),
        "None, an integer or a numpy.random.RandomState",
    ),
    "mean": (
        mean.is_valid,
        'None, a finite number, a function of X, a Model, "constant", "linear" or a '
        "transformer",
    ),
    "white_noise": (
        _optional(
            lambda value: (
                functions.is_function(value)
                and not _is_flag(value)
                and not isinstance(value, sk.Kernel)
            )
        ),
        "None or the logarithm of a variance: a finite number, a function of X or a "
        "Model",
    ),
    "noise_distribution": (_one_of("normal", "student_t"), '"normal" or "student_t"'),
    "target_transform": (
        _optional(_one_of("log", "box-cox")),
        'None, "log" or "box-cox"',
    ),
    "solver": (_one_of(*SOLVER_NAMES), f"one of {SOLVER_NAMES}"),
    "n_neighbors": (_at_least(1), "a positive integer"),
    "n_inducing": (
        lambda value: _one_of("auto")(value) or _at_least(0)(value),
        '"auto" or an integer, 0 or more',
    ),
    "priors": (
        _optional(
            lambda value: (
                isinstance(value, Mapping)
                and all(
                    callable(getattr(each, "logpdf", None)) for each in value.values()
                )
            )
        ),
        "None or a dict from parameters' names to objects with a logpdf method",
    ),
    "max_iter": (
        _optional(_at_least(1)),
        "None or a positive integer",
    ),
    "tol": (
        lambda value: value is None or (isinstance(value, Real) and float(value) >= 0),
        "None or a number, 0 or more",
    ),
    "warm_start": (_is_flag, "True or False"),
    "n_jobs": (
        lambda value: value is None or (_is_count(value) and value != 0),
        "None or an integer but 0",
    ),
    "verbose": (
        lambda value: _is_flag(value) or _at_least(0)(value),
        "an integer, 0 or more",
    ),
}


def _check_search(settings: Settings) -> None:
    if settings.optimizer is None:
        raise ValueError(
            'kernel="search" has to fit its candidates, so optimizer cannot be None. '
            "To keep a fitted kernel, pass that model's kernel_ as kernel."
        )
    for name in settings.other_priors or ():
        if not str(name).startswith(("mean:", "white_noise:")):
            raise ValueError(
                f'priors names {name!r}, but with kernel="search" the kernel\'s '
                "parameters are not known yet. Search first, then fit its kernel_ with "
                "these priors."
            )


def _refuse_georges(settings: Settings) -> None:
    if type(settings.kernel).__module__.startswith("george."):
        raise TypeError(
            "kernel is one of george's own. Import the class of that name from "
            "skgeorge.kernels."
        )
    for name in ("mean", "white_noise"):
        bases = type(getattr(settings, name)).__mro__
        if any(base.__module__.startswith("george.") for base in bases):
            raise TypeError(
                f"{name} is one of george's own models. Import Model from "
                "skgeorge.modeling, and leave the class as it is."
            )


def read_settings(estimator: Any, owner: Any = None) -> Settings:
    """An error names the `owner`, if that has passed its own arguments on."""
    settings = Settings(**arguments.read(estimator))
    _refuse_georges(settings)
    for name, (is_valid, expected) in _SETTINGS.items():
        if is_valid(value := getattr(settings, name)):
            continue
        if name == "optimizer" and subclassing.overrides(
            estimator, subclassing.OPTIMIZATION
        ):
            continue  # the subclass may know further ones
        message = (
            f"The {name!r} parameter of {type(owner or estimator).__name__} must be "
            f"{expected}. Got {value!r} instead."
        )
        if name in arguments.DEFAULTS and arguments.is_subclassed(estimator):
            message += (
                f" Is that attribute your own? {arguments.clash(estimator, name)}"
            )
        raise ValueError(message)
    if _one_of("search")(settings.kernel):
        _check_search(settings)
    return settings


class Input(NamedTuple):
    """What `fit` was given, checked."""

    observations: Observations  # with a copy of the rows
    rows: Rows
    names: list[Any] | None  # of the columns
    attributes: dict[str, Any]  # in which scikit-learn describes them


def read_input(estimator: Any, settings: Settings, X: Any, y: Any, yerr: Any) -> Input:
    rows, attributes = read_new(estimator, X, settings)
    targets = check_y(y, n := len(rows.values), settings.n_targets)
    observations = Observations(rows.values.copy(), targets, check_yerr(yerr, n))
    if settings.target_transform:
        require_positive(targets)
    else:
        _check_white_noise(settings.white_noise, targets)
    _check_order(X=X, y=y, yerr=yerr, alpha=settings.alpha)
    return Input(observations, rows, column_names(X), attributes)


def join(
    old: Observations, X: Any, rows: NDArray[Any], y: Any, yerr: Any
) -> Observations:
    """Return the observations with those of `partial_fit` below them."""
    targets, errors = check_y(y, len(rows), None), check_yerr(yerr, len(rows))
    _check_order(X=X, y=y, yerr=yerr)
    if targets[0].size != old.y[0].size:
        raise ValueError(
            f"y has {targets[0].size} targets, and the model was fitted on "
            f"{old.y[0].size}. Give partial_fit the same targets as before."
        )
    if errors is None and old.yerr is not None and old.yerr.any():
        warn(
            "The model was fitted with yerr, and partial_fit got none, so it takes the "
            "new rows as exact. Pass their yerr, or yerr=0 if they are exact."
        )
    if errors is not None or old.yerr is not None:
        parts = (old.yerr, len(old.X)), (errors, len(rows))
        errors = np.concatenate([np.zeros(n) if x is None else x for x, n in parts])
    targets = np.concatenate([old.y, targets.reshape(-1, *old.y.shape[1:])])
    return Observations(np.concatenate([old.X, rows]), targets, errors)


def _check_white_noise(value: Any, y: Array) -> None:
    """Warn of a number that seems to be a variance, and not its logarithm."""
    if isinstance(value, Real) and float(value) >= 0:
        with np.errstate(over="ignore"):
            noise, variance = np.exp(float(value)), y.var(axis=0).max()
        if 0 < variance < noise:
            warn(
                f"white_noise is the logarithm of a variance, so {float(value):g} "
                f"means {noise:.3g}. That exceeds the variance of y, {variance:.3g}, "
                "so all of y counts as noise. Pass np.log(variance), or None for none."
            )


def check_y(y: Any, n_rows: int, n_targets: int | None) -> Array:
    """Return the targets as a float64 array of our own."""
    if y is None:
        raise ValueError(
            "The estimator requires y to be passed, but the target y is None."
        )
    if is_plain(y):
        values = np.array(y)
    else:
        refuse_dates_and_text(y, "y")
        values = check_array(
            y,
            input_name="y",
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            copy=True,
        )
    require_finite(values, "y", y)
    if len(values) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has "
            f"{n_rows} rows and y has {len(values)}. Give y one row for each of X."
        )
    if n_targets not in (None, seen := values[0].size):
        raise ValueError(
            "The number of targets seen in `y` is different from the parameter "
            f"`n_targets`. Got {seen} != {n_targets}."
        )
    return values


def require_positive(y: Array) -> None:
    if (rows := np.flatnonzero(y.reshape(len(y), -1).min(axis=1) <= 0)).size:
        raise ValueError(
            f"target_transform needs y to be positive, and it is {y[rows[0]].min():g} "
            f"in row {rows[0]} ({len(rows)} such in all). Add a constant to y, or "
            "leave the transform out."
        )


def check_count(value: Any, name: str, least: int) -> int:
    if not (is_whole(value) and value >= least):
        raise ValueError(f"{name} must be an integer, {least} or more, not {value!r}.")
    return int(value)


def check_quantiles(quantiles: Any) -> Array:
    values = np.atleast_1d(as_numbers(quantiles, "quantiles"))
    if values.ndim > 1 or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            "quantiles must be a list of numbers strictly between 0 and 1, such as "
            f"[0.025, 0.5, 0.975], not {quantiles!r}."
        )
    return values


def check_yerr(yerr: Any, n_rows: int) -> Array | None:
    """Return one standard error for each row."""
    if yerr is None:
        return None
    errors = as_numbers(yerr, "yerr")
    if errors.shape not in ((), (n_rows,), (n_rows, 1)):
        raise ValueError(
            f"yerr has the shape {errors.shape}, and y has {n_rows} rows. Give one "
            "number, or one for each row."
        )
    if errors.min() < 0:
        raise ValueError(
            f"yerr is negative in row {errors.argmin()}. Give standard errors, which "
            "are zero or more."
        )
    return np.full(n_rows, errors.ravel())


def _check_order(**arguments: Any) -> None:
    """Warn of pandas objects that hold the same rows in different orders."""
    indexes = [
        (name, value.index)
        for name, value in arguments.items()
        if hasattr(type(value), "iloc") and hasattr(value.index, "equals")
    ]
    for name, index in indexes[1:]:
        first, model = indexes[0]
        if (
            (len(index), index.nlevels) == (len(model), model.nlevels)
            and not index.equals(model)
            and index.isin(model).all()
            and model.isin(index).all()
        ):
            warn(
                f"The index of {name} is a reordering of that of {first}, but rows are "
                f"paired by position. To pair them by label, pass "
                f"{name}.loc[{first}.index]; to keep the order, {name}.to_numpy()."
            )


def check_alpha(alpha: Any, n_rows: int) -> Array:
    if isinstance(alpha, float) and 0 <= alpha < np.inf:
        return np.array(alpha)
    if alpha is None:
        raise ValueError("alpha is a variance, not None. Give 0, or leave alpha out.")
    values = as_numbers(alpha, "alpha").copy()
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.shape not in ((), (1,), (n_rows,)):
        found = f"shape {values.shape}" if values.ndim > 1 else values.size
        raise ValueError(
            "alpha must be a scalar or an array with same number of entries as y. "
            f"({found} != {n_rows}) For errors that follow their rows through "
            "cross-validation and partial_fit, pass yerr to the fit."
        )
    if values.min() < 0:
        raise ValueError(
            "alpha is a variance, so it must be zero or more, not negative."
        )
    return values
