"""A user's mean or white noise: a number, a function of X, or a `Model`."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from .._engine.parameters import Parameter
from .._engine.points import has_columns
from .._support.arrays import Array, as_numbers
from .._support.caller import warn
from .._support.differences import row_jacobian
from .._support.sensitivity import Differences, Sensitivity
from ..modeling import Model

_OUT_OF_DOMAIN = (ArithmeticError, ValueError)  # as `math` reports it
_PROBES = 8  # rows on which a function is checked for changes


class UndefinedError(np.linalg.LinAlgError):
    """A model is not finite at a trial point, which counts as a failure to factor."""


def is_function(given: Any) -> bool:
    if isinstance(given, Real):
        return bool(np.isfinite(float(given)))
    return isinstance(given, Model) or (callable(given) and not isinstance(given, type))


def own_copy(given: Any) -> Any:
    """Return a copy that later changes to the user's objects do not reach."""
    try:
        return copy.deepcopy(given)
    except Exception:  # it holds a file or a lock, say
        return copy.copy(given) if isinstance(given, Model) else given


def call(function: Callable[..., Any], name: str, *arrays: NDArray[Any]) -> Any:
    try:
        return function(*(array.copy() for array in arrays))
    except Exception as error:
        error.add_note(
            f"{name} gets X as a NumPy array, so choose its columns by number."
        )
        raise


def as_result(result: Any, name: str) -> Array:
    if result is None:
        raise ValueError(f"{name} returned None. It must return its values for X.")
    result = result.toarray() if issparse(result) else result
    return as_numbers(result, f"The result of {name}")


class UserFunction:
    """It has `values` at the rows X, in one column or in `width` of them.

    A model's free parameters are `theta`. It never changes, and sets them on a
    copy for each call, so threads may share it. `name` is the estimator's argument.
    """

    def __init__(self, given: Any, name: str, X: NDArray[Any], width: int = 1) -> None:
        self._given, self.name, self.X, self.width = given, name, X, width
        self.is_model = isinstance(given, Model)
        own = given._parameters() if self.is_model else []
        self._vector = np.array([p.value for p in own])
        self._free = np.flatnonzero([not p.frozen for p in own])
        self._starts = [p for p in own if not p.frozen]
        self._box = [p.limits for p in self._starts]
        self._parent: UserFunction | None = None
        self.theta = self._vector[self._free]
        self.has_prior = self._overrides("log_prior")
        self._has_gradient = self._overrides("compute_gradient")
        self.values = self.evaluate(X).copy()  # a model may reuse its array

    def _overrides(self, method: str) -> bool:
        return self.is_model and (
            getattr(type(self._given), method) is not getattr(Model, method)
        )

    @property
    def given(self) -> Any:
        """What was given; a model is a new copy, with these parameters."""
        if not self.is_model:
            return self._given
        return own_copy(self._model(self.theta))

    @property
    def parameters(self) -> list[Parameter]:
        return [
            replace(p, name=f"{self.name}:{p.name}", value=value, path=(self.name,))
            for p, value in zip(self._starts, self.theta.tolist())
        ]

    def at(self, theta: Array) -> "UserFunction":
        """Return the function with other parameters, or raise `UndefinedError`."""
        if not len(theta):
            return self
        other = self._child()
        with np.errstate(all="ignore"):
            other.theta, other.values = theta, self._trial(theta).copy()
        if not np.isfinite(other.values).all():
            raise UndefinedError(f"{self.name} is not finite at {theta}.")
        return other

    def on(self, rows: Any) -> "UserFunction":
        other = self._child()
        other.X, other.values, other._parent = self.X[rows], self.values[rows], None
        return other

    def frozen(self) -> "UserFunction":
        """Return the function with all its parameters frozen."""
        if not len(self.theta):
            return self
        model = self.given
        model.freeze_all_parameters()
        return UserFunction(model, self.name, self.X, self.width)

    def _child(self) -> "UserFunction":
        other = copy.copy(self)
        for name in ("steps", "linear_range"):
            other.__dict__.pop(name, None)
        other._parent = self
        return other

    # Values

    def _model(self, theta: Array) -> Model:
        model, vector = copy.copy(self._given), self._vector.copy()
        vector[self._free] = theta
        model.parameter_vector = vector
        return model

    def evaluate(self, X: NDArray[Any]) -> Array:
        """Return the values at any rows, or an error that says what is wrong."""
        if not self.is_model:
            result = self._given
            if callable(result):
                result = call(result, self.name, X)
            return self._shaped(as_result(result, self.name), len(X))
        model = self._model(self.theta)
        try:
            with np.errstate(all="ignore"):
                result = model.get_value(_argument(X))
        except Exception as error:
            error.add_note(
                f"This happened in get_value of {self.name}={model!r}. Its x is a "
                "NumPy array, which is 1-D where X has one column."
            )
            raise
        if result is not None and not np.iscomplexobj(result):
            result = self._shaped(np.asarray(result, dtype=float), len(X))
            if (faulty := ~np.isfinite(result).all(axis=1)).any():
                raise ValueError(
                    f"{self.name}={model!r} is NaN or infinite in row "
                    f"{faulty.argmax()}. A model must be finite where it starts, and "
                    "at the rows to predict: move the start, or mend get_value."
                )
        return as_result(result, self.name)

    def _trial(self, theta: Array) -> Array:
        """Return the values at X, which are NaN outside the model's domain."""
        try:
            result = self._model(theta).get_value(_argument(self.X))
        except _OUT_OF_DOMAIN:
            result = math.nan
        if np.iscomplexobj(result):  # as a float's fractional power can be
            result = math.nan
        return self._shaped(np.asarray(result, dtype=float), len(self.X))

    def _shaped(self, values: Array, n: int) -> Array:
        if values.shape not in ((n,), (), (n, 1), (n, self.width)):
            several = ", or one for each row and target" * (self.name == "mean")
            raise ValueError(
                f"{self.name} returned the shape {values.shape} for {n} rows. It must "
                f"return one value for each row{several}."
            )
        return values.reshape(n, -1) if values.ndim else np.full((n, 1), values)

    def log_prior(self, theta: Array) -> float:
        """Return the model's own, if it has one. Bounds are the caller's concern."""
        if not self.has_prior:
            return 0.0
        try:
            with np.errstate(all="ignore"):
                value = float(np.asarray(self._model(theta).log_prior()).item())
        except _OUT_OF_DOMAIN:
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    def admits(self, theta: Array) -> bool:
        """Return whether the model and its own prior are finite."""
        with np.errstate(all="ignore"):
            return self.log_prior(theta) > -math.inf and bool(
                np.isfinite(self._trial(theta)).all()
            )

    # Derivatives

    def jacobian(self) -> Array:
        """Return the derivatives of `values` by theta, along a first axis."""
        jacobian = (
            self._own_jacobian() if self._has_gradient else self.differences().jacobian
        )
        if not np.isfinite(jacobian).all():
            raise UndefinedError(f"{self.name} has no finite gradient at {self.theta}.")
        return jacobian

    def _own_jacobian(self) -> Array:
        with np.errstate(all="ignore"):
            result = self._model(self.theta).compute_gradient(_argument(self.X))
        jacobian, (n, k) = np.asarray(result, dtype=float), self.values.shape
        if jacobian.shape not in ((len(self._vector), n, k), (len(self._vector), n)):
            raise ValueError(
                f"compute_gradient of {self.name} returned the shape {jacobian.shape}. "
                f"It must return a row of {n} values for each of the "
                f"{len(self._vector)} parameters, frozen ones included."
            )
        return jacobian[self._free].reshape(len(self._free), n, -1)

    def differences(self) -> Differences:
        steps = None if self._parent is None else self._parent.steps
        return Sensitivity(self._trial, self.theta, self.values, self._box).differences(
            steps
        )

    @cached_property
    def steps(self) -> Array:
        """Those that suit differences at this theta, and so most likely near it."""
        return self.differences().steps

    @cached_property
    def linear_range(self) -> Array:
        """The change over which each slope lasts; infinite for a linear parameter."""
        sensitivity = Sensitivity(self._trial, self.theta, self.values, self._box)
        return sensitivity.linear_range(self.differences())

    def input_jacobian(self, X: Array) -> Array:
        """Return the derivatives by the columns of X, of the shape (n, d, k)."""
        if isinstance(self._given, Real):
            return np.zeros((*X.shape, 1))
        return row_jacobian(lambda x: self.evaluate(x).copy(), X).transpose(0, 2, 1)

    # Checks

    def check_start(self) -> None:
        """Refuse a start from which no search can go on."""
        for parameter in self.parameters:
            parameter.check_start()
        if self.has_prior and not np.isfinite(self._model(self.theta).log_prior()):
            raise ValueError(
                f"{self.name}={self.given!r} starts where its log_prior is -inf or "
                "NaN. Move the start."
            )
        if len(self.theta):
            try:
                self.jacobian()
            except UndefinedError:
                raise ValueError(
                    f"The gradient of {self.name}={self.given!r} is NaN or infinite "
                    "where it starts. Move the start, or mend compute_gradient."
                ) from None

    def change_check(self) -> Callable[[], None]:
        """Return a check that a function still gives what it does now.

        No copy protects it from changes to the globals and closures that it reads.
        """
        if self.is_model or not callable(self._given):
            return lambda: None
        first = self.values[:, 0]
        evenly = np.linspace(0, len(first) - 1, _PROBES - 2).astype(int)
        rows = self.X[np.unique([first.argmin(), first.argmax(), *evenly])]
        slack = 1e-5 * np.ptp(first) + 1e-12 * np.abs(first).max()
        try:
            before = self.evaluate(rows).copy()
        except Exception:  # it is made for the training rows alone
            return lambda: None
        return partial(self._warn_if_changed, rows, before, slack)

    def _warn_if_changed(self, rows: Any, before: Array, slack: float) -> None:
        if np.abs(self.evaluate(rows) - before).max() > slack:
            warn(
                f"The function given as {self.name} has changed since the fit, "
                "so the predictions no longer belong to it. Fit again, or pass a "
                "skgeorge.modeling.Model, of which the fit keeps a copy."
            )


def _argument(X: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of the rows as george's models take them."""
    return (X[:, 0] if has_columns(X) and X.shape[1] == 1 else X).copy()
