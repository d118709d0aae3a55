"""The base class that gives a kernel both protocols, scikit-learn's and george's."""

import inspect
import itertools
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, fields
from functools import cache
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import kernels as sk

from .._engine import calls, tree
from .._engine.axes import Axes, check_axes, matching_order, numbered
from .._engine.compile import Scope
from .._engine.parameters import (
    Bounds,
    Changes,
    NamedParameters,
    Parameter,
    check_logarithm,
    is_fixed,
    read_bounds,
    read_named_bounds,
    require_known,
)
from .._support import persistence
from .._support.arrays import Array, as_rows, as_scalar, as_setting, column_names
from . import _display


@dataclass(eq=False, repr=False, kw_only=True)
class _SharedArguments:
    axes: Axes = None
    ndim: int | None = None
    bounds: InitVar[Bounds] = None
    frozen: Sequence[str] = ()


@dataclass_transform(eq_default=False)
class Kernel(_SharedArguments, NamedParameters, sk.Kernel):
    """The base class of skgeorge's kernels.

    A subclass lists its arguments as annotated class attributes, as a dataclass does.
    An argument is tunable if there is also one called ``<name>_bounds``. It is taken to
    be positive and appears logged in theta, unless its name starts with ``log_`` or is
    listed in the class attribute ``signed``.

    Parameters
    ----------
    axes : int, str or a list of them, optional
        The columns that the kernel sees, by number or by their names in a data frame.
        By default, all.
    ndim : int, optional
        The number of columns that the data must have. By default, any.
    bounds : list or dict, optional
        george's form of bounds: in the units of the parameter vector, in order or by
        name. They are stored as the ``<name>_bounds`` arguments.
    frozen : tuple of str, default=()
        The names of the frozen parameters.

    Notes
    -----
    **Names.** `axes` takes names wherever the kernel meets a pandas, polars or pyarrow
    frame, and then refuses a plain array. A number always counts from 0, even where
    the labels are numbers, and can share a list with names. If a kernel holds any name,
    a second frame's columns are matched to the first's by name, and otherwise by place.
    A gradient by the inputs is in the order of its own frame. Under an operator with
    `axes`, a name must be among the columns that it passes on; what a `warp` returns
    has none. scikit-learn's own kernels read the columns by place.

    **Bounds.** A start outside them is an error. Those left out are wide and finite,
    so that scikit-learn's restarts can draw from them. They move to leave the start
    room, and do not confine skgeorge's regressor to any scale.

    **Gradients.** The built-in formulas have analytic ones. Those by the inputs use
    finite differences through a `scale`, a `warp` or a kernel that skgeorge does not
    know. At a corner they are the mean of both sides.

    **Limits.** A tree may be 256 levels deep, and each ``+`` adds a level, so add a
    longer sum in groups. Values below 2.2e-308 are exact zeros, and a logarithm must
    lie between −745 and 709. A direct call compiles the kernel, which takes a fraction
    of a millisecond unless it is an unchanged built-in one, so pass whole arrays.
    `repr` rounds fitted values to six digits, so store them by `pickle` or `theta`.
    """

    signed: ClassVar[tuple[str, ...]] = ()
    _per_axis_arguments: ClassVar[tuple[str, ...]] = ()  # those that may be vectors
    _operands: ClassVar[tuple[str, ...]] = ()
    _stationary: ClassVar[bool] = False
    _reads_columns: ClassVar[bool] = True
    _reads_labels: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if inspect.get_annotations(cls):
            dataclass(cls, eq=False, repr=False)  # type: ignore[call-overload]

    def __post_init__(self, bounds: Bounds) -> None:
        # A subclass with an __init__ of its own may not have set everything yet.
        if not all(hasattr(self, name) for name in _argument_names(type(self))):
            return
        self._check()
        if bounds is not None:
            self._adopt_bounds(bounds)
        self._check_frozen()
        if not all(p.is_allowed() for p in self._own_parameters()):
            tree.check_starts(self._parameters())  # which know what is frozen

    @abstractmethod
    def _emit(self, scope: Scope) -> int:
        """Add this kernel's nodes to a program, and return the last of them."""

    def _check(self) -> None:
        """Raise an error for bad arguments. It also runs before each evaluation."""
        check_axes(*self._axes_and_ndim())

    def _check_frozen(self) -> None:
        if not np.iterable(self.frozen):
            raise ValueError(f"frozen must be a list of names, not {self.frozen!r}.")
        if len(self.frozen):
            names = self.get_parameter_names(include_frozen=True)
            require_known(self.frozen, names, "frozen")

    def _axes_and_ndim(self) -> tuple[Any, Any]:
        return self.axes, self.ndim

    def _renumber(self, places: list[int]) -> None:
        self.axes = places

    def _operands_see(self, given: list[Any], chosen: list[Any]) -> list[Any]:
        """Return the labels of the operands' columns, from those that `axes` meets."""
        return chosen

    # One argument's parameters

    def _own_parameters(self) -> list[Parameter]:
        parameters = []
        for name in _tunable_names(type(self)):
            for place, parameter in enumerate(self._entries(name)):
                parameter.place = place
                parameters.append(parameter)
        return parameters

    def _entries(self, argument: str) -> list[Parameter]:
        given, bounds = getattr(self, argument), getattr(self, f"{argument}_bounds")
        values = self._numbers(argument)
        logged = not (argument.startswith("log_") or argument in self.signed)
        if logged and min(values) <= 0:
            raise ValueError(f"{argument} must be positive, not {given!r}.")
        check_logarithm(argument, values[0])
        size, fixed = len(values), is_fixed(bounds)
        names = tree.entry_names(f"log_{argument}" if logged else argument, size)
        limits = read_bounds(bounds, size, f"{argument}_bounds", logged)
        entries = map(math.log, values) if logged else values
        parameters = [
            Parameter(name, value, argument, logged, low, high, fixed)
            for name, value, (low, high) in zip(names, entries, limits)
        ]
        if argument in self.signed:
            parameters[0].reach = (-1e5, 1e5)
        return parameters

    def _numbers(self, argument: str) -> list[float]:
        given = getattr(self, argument)
        if argument in self._per_axis_arguments and np.ndim(given) == 1 and len(given):
            return as_setting(given, argument).tolist()
        return [as_scalar(given, argument)]

    def _assign_own(self, argument: str, changes: Changes) -> None:
        # A new array: the old one may be the caller's.
        values = np.array(getattr(self, argument), dtype=float)
        for p, value in changes:
            values.flat[p.place] = math.exp(value) if p.logged else value
        setattr(self, argument, values if values.ndim else values.item())

    def _release(self, argument: str) -> None:
        """Undo whatever in the arguments themselves keeps one of them fixed."""
        if is_fixed(getattr(self, f"{argument}_bounds")):
            setattr(self, f"{argument}_bounds", None)

    def _adopt_bounds(self, bounds: Any) -> None:
        own = self._own_parameters()
        names = [p.name for p in own]
        if isinstance(bounds, Sequence | np.ndarray) and len(bounds) != len(own):
            # george's list leaves the metric out.
            names = [p.name for p in own if p.argument != "metric"] or names
        given = read_named_bounds(bounds, names, "bounds")
        for argument in {p.argument for p in own if p.name in given}:
            entries = [p for p in own if p.argument == argument]
            limits = [given.get(p.name, (p.low, p.high)) for p in entries]
            stored: Any
            if ":" in entries[0].name:  # of a Metric
                stored = {p.name.partition(":")[2]: x for p, x in zip(entries, limits)}
            else:
                unit = np.exp if entries[0].logged else float
                pairs = [tuple(x if x is None else unit(x) for x in p) for p in limits]
                stored = pairs if len(pairs) > 1 else pairs[0]
            setattr(self, f"{argument}_bounds", stored)

    # The whole tree's parameters

    def _parameters(self) -> list[Parameter]:
        return tree.parameters_of(self)

    def _assign(self, parameters: list[Parameter], values: Array) -> None:
        tree.assign(parameters, values)

    def _set_frozen(self, names: Sequence[str], frozen: bool) -> None:
        tree.set_frozen(self, names, frozen)

    @property
    def theta(self) -> Array:
        """The parameter vector: the same as `get_parameter_vector()`."""
        return self.get_parameter_vector()

    @theta.setter
    def theta(self, theta: ArrayLike) -> None:
        self.set_parameter_vector(theta)

    @property
    def bounds(self) -> Array:  # type: ignore[override]
        """The bounds on theta, of shape (n_dims, 2)."""
        return np.array(self.get_parameter_bounds(), dtype=float).reshape(-1, 2)

    @property
    def hyperparameters(self) -> list[sk.Hyperparameter]:
        """One for each tunable argument, with the bounds of its free entries."""
        found = []
        for key, group in itertools.groupby(self._parameters(), lambda p: p.key):
            entries = list(group)
            free = [p for p in entries if not p.frozen]
            bounds = [np.exp(p.bounds) if p.logged else p.bounds for p in free]
            size = len(free or entries)
            found.append(sk.Hyperparameter(key, "numeric", bounds or "fixed", size))
        return found

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments by name; with `deep`, the operands' as well.

        Parameters
        ----------
        deep : bool, default=True
            Include the arguments of the objects within.
        """
        params = {}
        for path, node in tree.walk(self)[::-1] if deep else [((), self)]:
            if isinstance(node, Kernel):
                own = {
                    name: getattr(node, name) for name in _argument_names(type(node))
                }
            else:
                own = node.get_params(deep=not tree.operand_names(node))
            prefix = "__".join((*path, ""))
            params.update({prefix + name: value for name, value in own.items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set arguments by name, and an operand's as ``<operand>__<name>``.

        Parameters
        ----------
        **params : dict
            The new values, by name.
        """
        for key in sorted(params, key=lambda key: key.count("__")):
            name, _, rest = key.partition("__")
            if key == "bounds":
                self._adopt_bounds(params[key] or {})
            elif name not in (self._operands if rest else _argument_names(type(self))):
                raise ValueError(
                    f"Invalid parameter {key!r} for {type(self).__name__}. Choose from "
                    f"{list(self.get_params(deep=False))}."
                )
            elif rest:
                getattr(self, name).set_params(**{rest: params[key]})
            else:
                setattr(self, name, params[key])
        if "frozen" in params:
            self._check_frozen()
        return self

    def is_stationary(self) -> bool:
        """Return whether the kernel depends on x − x′ alone."""
        return all(
            node._stationary and getattr(node, "block", None) is None
            if isinstance(node, Kernel)
            else tree.operand_names(node) or node.is_stationary()
            for _, node in tree.walk(self)
        )

    @property
    def requires_vector_input(self) -> bool:
        """Whether the points must be rows of numbers."""
        return tree.needs_vectors(self)

    # Evaluation

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the matrix k(X, Y), and with `eval_gradient` its gradient.

        Parameters
        ----------
        X : array-like of shape (n, d) or (n,)
            The points. A 1-D array holds points on one axis.
        Y : array-like of shape (m, d) or (m,), optional
            By default X, and then white noise lies on the diagonal.
        eval_gradient : bool, default=False
            Also return the derivatives by theta. Y must be None.

        Returns
        -------
        K : ndarray of shape (n, m)
        gradient : ndarray of shape (n, n, n_dims), only with `eval_gradient`
        """
        if eval_gradient and Y is not None:
            raise ValueError(
                "Gradient can only be evaluated when Y is None. For a cross gradient, "
                "call get_gradient(X, Y)."
            )
        program, left, right = calls.prepare(self, X, Y)
        return program.jacobian(left) if eval_gradient else program.matrix(left, right)

    def diag(self, X: ArrayLike) -> Array:
        """Return the diagonal of k(X), in linear time.

        Parameters
        ----------
        X : array-like of shape (n, d) or (n,)
            The points. A 1-D array holds points on one axis.

        Returns
        -------
        ndarray of shape (n,)
        """
        program, points, _ = calls.prepare(self, X, None)
        return program.diagonal(points)

    def get_value(
        self, x1: ArrayLike, x2: ArrayLike | None = None, diag: bool = False
    ) -> Array:
        """Return k(x1, x2), or with `diag` only k(x1[i], x2[i]) for each i.

        Parameters
        ----------
        x1 : array-like of shape (n1, d) or (n1,)
            The points. A 1-D array holds points on one axis.
        x2 : array-like of shape (n2, d) or (n2,), optional
            By default x1, and then white noise lies on the diagonal.
        diag : bool, default=False
            Pair each row of x1 only with that row of x2.

        Returns
        -------
        ndarray of shape (n1, n2), or (n1,) with `diag`
        """
        if not diag:
            return self(x1, x2)
        if x2 is None:
            return self.diag(x1)
        program, left, right = calls.prepare(self, x1, x2)
        if right is None or len(left) != len(right):
            raise ValueError("With diag=True, x1 and x2 must have equally many rows.")
        return program.diagonal(left, right)

    def get_gradient(
        self, x1: ArrayLike, x2: ArrayLike | None = None, include_frozen: bool = False
    ) -> Array:
        """Return the derivatives of k(x1, x2) by the parameters.

        Parameters
        ----------
        x1 : array-like of shape (n1, d) or (n1,)
            The points. A 1-D array holds points on one axis.
        x2 : array-like of shape (n2, d) or (n2,), optional
            By default x1.
        include_frozen : bool, default=False
            Whether the frozen parameters count too.

        Returns
        -------
        ndarray of shape (n1, n2, n_parameters)
        """
        kernel = self
        if include_frozen:
            kernel = tree.duplicate(self)
            kernel.thaw_all_parameters()
        program, left, right = calls.prepare(kernel, x1, x2)
        return program.jacobian(left, right)[1]

    def get_x1_gradient(self, x1: ArrayLike, x2: ArrayLike | None = None) -> Array:
        """Return the derivatives of k(x1, x2) by the columns of x1.

        Parameters
        ----------
        x1 : array-like of shape (n1, d) or (n1,)
            The points. A 1-D array holds points on one axis.
        x2 : array-like of shape (n2, d) or (n2,), optional
            By default x1.

        Returns
        -------
        ndarray of shape (n1, n2, d)
        """
        program, left, right = calls.prepare(self, x1, x2)
        return program.input_jacobian(left, left if right is None else right)

    def get_x2_gradient(self, x1: ArrayLike, x2: ArrayLike | None = None) -> Array:
        """Return the derivatives of k(x1, x2) by the columns of x2.

        Parameters
        ----------
        x1 : array-like of shape (n1, d) or (n1,)
            The points. A 1-D array holds points on one axis.
        x2 : array-like of shape (n2, d) or (n2,), optional
            By default x1.

        Returns
        -------
        ndarray of shape (n1, n2, d)
        """
        kernel, x2 = self, x1 if x2 is None else x2
        order = matching_order(self, column_names(x1), column_names(x2))
        if order is not None:  # any numbers among the axes count the columns of x1
            kernel = numbered(self, column_names(x1))
            x1, x2 = as_rows(x1, "x1"), as_rows(x2, "x2")[:, order]
        slopes = kernel.get_x1_gradient(x2, x1).transpose(1, 0, 2)
        return np.ascontiguousarray(
            slopes if order is None else slopes[..., np.argsort(order)]
        )

    # Operators

    __array_ufunc__ = None  # NumPy's scalars then leave the operators to us

    def __add__(self, other: Any) -> "Kernel":
        return _operators().add(self, other)

    def __radd__(self, other: Any) -> "Kernel":
        return _operators().add(other, self)

    def __mul__(self, other: Any) -> "Kernel":
        return _operators().multiply(self, other)

    def __rmul__(self, other: Any) -> "Kernel":
        return _operators().multiply(other, self)

    def __pow__(self, exponent: float) -> "Kernel":
        return _operators().Exponentiation(self, exponent)

    def __eq__(self, other: Any) -> bool:
        if type(self) is not type(other):
            return False
        for name, value in self.get_params(deep=False).items():
            if name not in self._operands and not _same(value, getattr(other, name)):
                return False
        return self._same_operands(other)

    def _same_operands(self, other: Self) -> bool:
        for name in self._operands:
            if not getattr(self, name).__eq__(getattr(other, name)):
                return False
        return True

    def __repr__(self) -> str:
        return _display.describe(self)

    # Copies and pickles

    def __sklearn_clone__(self) -> Self:
        return tree.duplicate(self)

    def __getstate__(self) -> dict[str, Any]:
        return persistence.stamp({"nodes": tree.flatten(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = vars(tree.rebuild(persistence.unstamp(state)["nodes"]))


def _operators() -> Any:
    from . import _operators

    return _operators


@cache
def _argument_names(kind: Any) -> tuple[str, ...]:
    """Return a kernel class's arguments: those of its __init__, then the inherited."""
    written = [
        name
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]
    names = dict.fromkeys(written + [field.name for field in fields(kind)])
    return tuple(name for name in names if name != "bounds")


@cache
def _tunable_names(kind: Any) -> tuple[str, ...]:
    names = _argument_names(kind)
    return tuple(name for name in names if f"{name}_bounds" in names)


def _same(a: Any, b: Any) -> bool:
    sequences = list | tuple | range | np.ndarray
    a, b = (x.tolist() if isinstance(x, np.ndarray) else x for x in (a, b))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, sequences) and isinstance(b, sequences):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(np.all(a == b)) and isinstance(a, sequences) == isinstance(b, sequences)
