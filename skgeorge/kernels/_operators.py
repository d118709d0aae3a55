"""Kernels made of other kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._engine.compile import Scope
from .._engine.meanings import LOCATION, Meaning, Role, Trait
from .._engine.parameters import Bounds
from .._support.arrays import Array, as_scalar
from ._base import Kernel
from ._flat import ConstantKernel


class _Composite(Kernel):
    def __post_init__(self, bounds: Bounds) -> None:
        for name in self._operands:
            if getattr(self, name) is None:
                setattr(self, name, ConstantKernel())
        nodes = tree.nodes(self)  # refuses what is too deep, or no kernel
        if len(set(map(id, nodes))) < len(nodes):
            # Each place in the tree needs parameters of its own.
            for name in self._operands:
                setattr(self, name, tree.duplicate(getattr(self, name)))
        super().__post_init__(bounds)


class _Commutative(_Composite):
    k1: sk.Kernel = None
    k2: sk.Kernel = None

    _operands = ("k1", "k2")
    _stationary = True
    _reads_columns = False

    def _same_operands(self, other: Self) -> bool:
        if self.k1.__eq__(other.k1) and self.k2.__eq__(other.k2):
            return True
        return bool(self.k1.__eq__(other.k2) and self.k2.__eq__(other.k1))


class Sum(_Commutative):
    """k1 + k2: the sum of two independent functions.

    Parameters
    ----------
    k1, k2 : Kernel
        Ours or scikit-learn's.
    """

    _symbol = "+"

    def _emit(self, scope: Scope) -> int:
        return scope.add(scope.operand("k1").emit(), scope.operand("k2").emit())


class Product(_Commutative):
    """k1 · k2: points are alike only if both kernels find them so.

    Parameters
    ----------
    k1, k2 : Kernel
        Ours or scikit-learn's.
    """

    _symbol = "*"

    def _emit(self, scope: Scope) -> int:
        first, second = scope.operand("k1").emit(), scope.operand("k2").emit()
        return scope.multiply(first, second)


class Exponentiation(_Composite):
    """kernel ** exponent.

    Parameters
    ----------
    kernel : Kernel
        Ours or scikit-learn's.
    exponent : float, default=1
        It is not tuned. Only a whole exponent is sure to give a covariance.
    """

    kernel: sk.Kernel = None
    exponent: float = 1

    _operands = ("kernel",)
    _stationary = True
    _reads_columns = False
    _symbol = "**"

    def _check(self) -> None:
        super()._check()
        if as_scalar(self.exponent, "exponent") < 0:
            raise ValueError(f"exponent must not be negative, as {self.exponent} is.")

    def _emit(self, scope: Scope) -> int:
        return scope.power(scope.operand("kernel").emit(), self.exponent)


class TiedKernel(_Composite):
    """A kernel, some of whose parameters move together.

    Parameters
    ----------
    kernel : Kernel
        Ours or scikit-learn's.
    ties : list of lists of str
        Names from ``kernel.get_parameter_names()``. Each list takes one entry of theta,
        that of its first member. The others keep the differences from it that they
        start with, so tied logarithms keep their ratio. The bounds of all members hold,
        and if one is frozen, all are. `set_params` changes only the argument that it
        names, and so sets a new difference.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge.kernels import CosineKernel, TiedKernel
    >>> both = CosineKernel(np.log(4)) + CosineKernel(np.log(2))
    >>> kernel = TiedKernel(both, [["k1:log_period", "k2:log_period"]])
    >>> kernel.theta = np.log([10])
    >>> float(np.exp(kernel.kernel.k2.log_period).round(12))
    5.0
    """

    kernel: sk.Kernel
    ties: Sequence[Sequence[str]]

    _operands = ("kernel",)
    _stationary = True
    _reads_columns = False
    _has_ties = True

    def __post_init__(self, bounds: Bounds) -> None:
        super().__post_init__(bounds)
        self._parameters()  # which checks the names

    def _emit(self, scope: Scope) -> int:
        return scope.operand("kernel").emit()


def _check_callable(function: Any, name: str) -> None:
    if function is not None and not callable(function):
        raise TypeError(f"{name} must be a function of X, not {function!r}.")


class ScaledKernel(_Composite):
    """g(x) k(x, x′) g(x′): an amplitude that varies from place to place.

    Parameters
    ----------
    kernel : Kernel
        It sees all columns.
    scale : callable, optional
        g. It takes the columns chosen by `axes`, of shape (n, d), and returns n
        numbers. Gradients by the inputs differentiate it numerically.
    """

    kernel: sk.Kernel = None
    scale: Callable[[Array], Any] | None = None

    _operands = ("kernel",)

    def _check(self) -> None:
        super()._check()
        _check_callable(self.scale, "scale")

    def _operands_see(self, given: list[Any], chosen: list[Any]) -> list[Any]:
        return given

    def _emit(self, scope: Scope) -> int:
        kernel = scope.operand("kernel", scope.outer).emit()
        if self.scale is None:
            return kernel
        columns = scope.feature("scale")
        if len(columns) != 1:
            raise ValueError(
                f"scale returned {len(columns)} numbers for each point, not one."
            )
        return scope.multiply(kernel, scope.dot_product(columns, trait=Trait.SCALE))


class WarpedKernel(_Composite):
    """k(u(x), u(x′)): a kernel on transformed inputs.

    Parameters
    ----------
    kernel : Kernel
        It sees the columns that `warp` returns.
    warp : callable, optional
        u. It takes the columns chosen by `axes`, of shape (n, d), and returns n numbers
        or n rows. Gradients by the inputs differentiate it numerically.
    """

    kernel: sk.Kernel = None
    warp: Callable[[Array], Any] | None = None

    _operands = ("kernel",)

    def _check(self) -> None:
        super()._check()
        _check_callable(self.warp, "warp")

    def _operands_see(self, given: list[Any], chosen: list[Any]) -> list[Any]:
        return chosen if self.warp is None else []

    def _emit(self, scope: Scope) -> int:
        view = None if self.warp is None else (scope.feature("warp"), False)
        return scope.operand("kernel", view).emit()


class ChangepointKernel(_Composite):
    """(1 − s)(1 − s′) k1 + s s′ k2, with s = sigmoid((x − location)/width).

    Here x is the one column that `axes` names; k1 and k2 see all columns.

    Parameters
    ----------
    k1, k2 : Kernel
        The kernels before and after the change.
    location : float, default=0.0
        The middle of the change.
    log_width : float, default=0.0
        The logarithm of the length over which the change takes place.
    """

    k1: sk.Kernel = None
    k2: sk.Kernel = None
    location: float = 0.0
    log_width: float = 0.0
    _: KW_ONLY
    location_bounds: Bounds = None
    log_width_bounds: Bounds = None

    signed = ("location",)
    _operands = ("k1", "k2")

    def _operands_see(self, given: list[Any], chosen: list[Any]) -> list[Any]:
        return given

    def _emit(self, scope: Scope) -> int:
        slots = scope.slots("location", LOCATION, 0)
        slots += scope.slots("log_width", Meaning(Role.WIDTH))
        sides = []
        for name, direction in (("k1", -1), ("k2", 1)):
            kernel = scope.operand(name, scope.outer).emit()
            x = scope.coordinates(scope.only_column())
            gate = scope.node("gate", *x, slots=slots, constants=[direction])
            sides.append(scope.multiply(kernel, gate))
        return scope.add_up(sides)


def add(a: Any, b: Any) -> Any:
    for number, kernel in ((a, b), (b, a)):
        if _is_number(number) and number == 0:  # where the built-in sum starts
            return kernel
    return _combine(Sum, a, b)


def multiply(a: Any, b: Any) -> Any:
    return _combine(Product, a, b)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or (
        isinstance(value, np.ndarray) and value.ndim == 0
    )


def _combine(kind: type[_Commutative], a: Any, b: Any) -> Any:
    if _is_number(b):
        a, b = b, a
    if _is_number(a):
        if not 0 < a < math.inf:
            raise ValueError(
                "A number that is added to or multiplies a kernel is a variance, so it "
                f"must be positive and finite, not {a!r}."
            )
        a = ConstantKernel(math.log(a))
    if isinstance(a, sk.Kernel) and isinstance(b, sk.Kernel):
        return kind(a, b)
    return NotImplemented
