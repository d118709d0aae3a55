"""Means and noise with parameters, in george's modelling protocol."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._engine.parameters import (
    Bounds,
    Limits,
    NamedParameters,
    Parameter,
    read_named_bounds,
    require_known,
)
from ._support.arrays import Array, as_scalar
from ._support.sensitivity import Sensitivity

__all__ = ["ConstantModel", "Model"]


class Model(NamedParameters):
    """A function with named parameters, for the estimator's `mean` or `white_noise`.

    A subclass lists `parameter_names`, and reads them as attributes in `get_value`.
    It may also define `compute_gradient` and `log_prior`.

    Parameters
    ----------
    *values, **named : float
        The parameters, either all in order or all by name.
    bounds : list or dict, optional
        (low, high) pairs in order or by name. None leaves an end open.
    frozen : tuple of str, default=()
        The names of the parameters that start frozen.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge.modeling import Model
    >>> class Line(Model):
    ...     parameter_names = ("slope", "offset")
    ...
    ...     def get_value(self, x):
    ...         return self.slope * x + self.offset
    >>> Line(slope=2.0, offset=1.0).get_value(np.arange(3))
    array([1., 3., 5.])
    """

    parameter_names: Sequence[str] = ()

    def __init__(
        self,
        *values: float,
        bounds: Bounds = None,
        frozen: Sequence[str] = (),
        **named: float,
    ) -> None:
        names, kind = self.parameter_names, type(self).__name__
        if isinstance(names, str) or len(set(names)) < len(names):
            raise ValueError(
                f"parameter_names of {kind} must be a tuple of distinct names, such as "
                f'("depth",), not {names!r}.'
            )
        require_known(named, names, kind)
        require_known(frozen, names, "frozen")
        if (values and named) or len(values or named) != len(names):
            raise ValueError(
                f"{kind} needs a value for each of {tuple(names)}, either all in order "
                "or all by name."
            )
        limits = {} if bounds is None else read_named_bounds(bounds, names, "bounds")
        self.parameter_bounds = [limits.get(name, (None, None)) for name in names]
        self.unfrozen_mask = np.array([name not in frozen for name in names], bool)
        given = values or [named[name] for name in names]
        self.parameter_vector = np.array(list(map(as_scalar, given, names)))
        for parameter in self._parameters():
            parameter.check_start()

    def get_value(self, x: Any) -> Any:
        """Return the model's value at each row. x is 1-D where X has one column.

        Parameters
        ----------
        x : ndarray of shape (n,) or (n, d)
            The rows.
        """
        raise NotImplementedError(f"{type(self).__name__} must define get_value(x).")

    def compute_gradient(self, *args: Any, **kwargs: Any) -> Any:
        """Return a row of derivatives of `get_value` for each parameter, frozen or not.

        Unless a subclass defines it, these are differences with steps of the right size
        for each parameter.

        Parameters
        ----------
        *args : tuple
            Passed to `get_value`.
        **kwargs : dict
            Passed to `get_value`.
        """
        twin = copy.copy(self)

        def values(vector: Array) -> Array:
            twin.parameter_vector = vector
            return np.array(twin.get_value(*args, **kwargs), dtype=float)

        vector, box = self.parameter_vector, [p.limits for p in self._parameters()]
        try:
            return (
                Sensitivity(values, vector, values(vector), box).differences().jacobian
            )
        finally:
            twin.parameter_vector = vector  # for state that the two may share

    def get_gradient(
        self, *args: Any, include_frozen: bool = False, **kwargs: Any
    ) -> Array:
        """Return the rows of `compute_gradient` for the free parameters, or for all.

        Parameters
        ----------
        *args : tuple
            Passed to `get_value`.
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        **kwargs : dict
            Passed to `get_value`.
        """
        gradient = np.asarray(self.compute_gradient(*args, **kwargs))
        return gradient if include_frozen else gradient[self.unfrozen_mask]

    @staticmethod
    def parameter_sort(method: Callable[..., Mapping[str, Any]]) -> Callable[..., Any]:
        """Decorate a `compute_gradient` that returns a dict by parameter name.

        Parameters
        ----------
        method : callable
            It returns each parameter's derivatives under that parameter's name.
        """

        @functools.wraps(method)
        def in_order(self: "Model", *args: Any, **kwargs: Any) -> Array:
            rows = method(self, *args, **kwargs)
            return np.array([rows[name] for name in self.parameter_names])

        return in_order

    # george's attributes

    @property
    def parameter_vector(self) -> Array:
        """All the parameters, frozen ones included."""
        return np.array([getattr(self, name) for name in self.parameter_names], float)

    @parameter_vector.setter
    def parameter_vector(self, vector: Any) -> None:
        if len(vector) != len(self.parameter_names):
            raise ValueError(
                f"parameter_vector must have an entry for each of "
                f"{tuple(self.parameter_names)}."
            )
        for name, value in zip(self.parameter_names, vector):
            setattr(self, name, float(value))
        self.dirty = True  # for a subclass that keeps results

    @property
    def full_size(self) -> int:
        """The number of parameters, frozen ones included."""
        return len(self.parameter_names)

    @property
    def vector_size(self) -> int:
        """The number of free parameters."""
        return int(self.unfrozen_mask.sum())

    def check_parameter_vector(self, vector: ArrayLike) -> bool:
        """Return whether `log_prior` would be finite at this vector.

        Parameters
        ----------
        vector : array-like
            The free parameters.
        """
        twin = copy.deepcopy(self)
        twin.set_parameter_vector(vector)
        return bool(np.isfinite(twin.log_prior()))

    # The parameter protocol

    def _parameters(self) -> list[Parameter]:
        if not hasattr(self, "unfrozen_mask"):
            raise TypeError(
                f"The __init__ of {type(self).__name__} must call super().__init__ "
                "with the parameters' values."
            )
        rows = zip(
            self.parameter_names,
            self.parameter_vector.tolist(),
            self.parameter_bounds,
            self.unfrozen_mask,
        )
        return [
            Parameter(name, value, name, False, low, high, frozen=not free, owner=self)
            for name, value, (low, high), free in rows
        ]

    def _assign(self, parameters: list[Parameter], values: Array) -> None:
        vector = self.parameter_vector
        vector[[self.parameter_names.index(p.name) for p in parameters]] = values
        self.parameter_vector = vector

    def _set_frozen(self, names: Sequence[str], frozen: bool) -> None:
        chosen = np.array([name in names for name in self.parameter_names], bool)
        self.unfrozen_mask = np.where(chosen, not frozen, self.unfrozen_mask)

    def get_parameter_bounds(self, include_frozen: bool = False) -> list[Limits]:
        """Return a (low, high) pair for each parameter, with None for an open end.

        Parameters
        ----------
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        return [(p.low, p.high) for p in self._selected(include_frozen)]

    # scikit-learn's

    def get_params(self, deep: bool = True) -> dict[str, float]:
        """Return all the parameters by name, for keys such as ``mean__depth``.

        Parameters
        ----------
        deep : bool, default=True
            Include the arguments of the objects within.
        """
        return self.get_parameter_dict(include_frozen=True)

    def set_params(self, **params: float) -> Self:
        """Set parameters by name.

        Parameters
        ----------
        **params : dict
            The new values, by name.
        """
        require_known(params, self.parameter_names, "set_params")
        for name, value in params.items():
            self.set_parameter(name, value)
        return self

    def __sklearn_clone__(self) -> Self:
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        if not hasattr(self, "unfrozen_mask"):
            return f"{type(self).__name__}()"
        parameters = self._parameters()
        words = [f"{p.name}={float(f'{p.value:.12g}')!r}" for p in parameters]
        limits = {p.name: (p.low, p.high) for p in parameters}
        if bounds := {name: x for name, x in limits.items() if x != (None, None)}:
            words.append(f"bounds={bounds}")
        if frozen := tuple(p.name for p in parameters if p.frozen):
            words.append(f"frozen={frozen}")
        return f"{type(self).__name__}({', '.join(words)})"


class ConstantModel(Model):
    """The same value at every row.

    Parameters
    ----------
    *values, **named : float
        The parameter `value`, by place or by name.
    bounds, frozen
        As for `Model`.
    """

    parameter_names = ("value",)
    value: float

    def get_value(self, x: Any) -> Array:
        """Return `value` for each row.

        Parameters
        ----------
        x : ndarray of shape (n,) or (n, d)
            The rows.
        """
        return np.full(len(x), self.value, dtype=float)

    def compute_gradient(self, x: Any) -> Array:
        """Return a row of ones.

        Parameters
        ----------
        x : ndarray of shape (n,) or (n, d)
            The rows.
        """
        return np.ones((1, len(x)))
