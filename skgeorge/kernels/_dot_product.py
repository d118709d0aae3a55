"""Kernels that are functions of an inner product."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.compile import Scope
from .._engine.meanings import AMPLITUDE, Meaning, Role, Trait
from .._engine.parameters import Bounds
from .._support.arrays import as_scalar, as_setting
from ._base import Kernel


class DotProductKernel(Kernel):
    """x·x′: linear functions through the origin."""

    def _emit(self, scope: Scope) -> int:
        return scope.dot_product(scope.columns)


def _check_order(order: Any) -> None:
    number = as_scalar(order, "order")
    if number < 0 or not number.is_integer():
        raise ValueError(f"order must be a whole number, 0 or more, not {order!r}.")


def _groups(width: int, per_axis: bool) -> list[slice]:
    return [slice(i, i + 1) for i in range(width)] if per_axis else [slice(None)]


def _for_each_column(entries: list, name: str, scope: Scope) -> list:
    if len(entries) not in (1, len(scope.columns)):
        raise ValueError(
            f"{name} has {len(entries)} entries for {len(scope.columns)} columns. Give "
            "one number, or one for each column."
        )
    return entries * (len(scope.columns) // len(entries))


class LinearKernel(Kernel):
    """((x − offset)·(x′ − offset))^P / γ²: monomials of one order.

    Parameters
    ----------
    log_gamma2 : float, default=0.0
        log γ².
    order : int, default=1
        P. It is not tuned.
    offset : float or array-like, default=0.0
        Where the functions are zero. It is not tuned.
    per_axis : bool, default=False
        Evaluate on each column and sum, as george does.
    """

    log_gamma2: float = 0.0
    order: int = 1
    _: KW_ONLY
    offset: ArrayLike = 0.0
    per_axis: bool = False
    log_gamma2_bounds: Bounds = None

    def _check(self) -> None:
        super()._check()
        _check_order(self.order)
        as_setting(self.offset, "offset")

    def _emit(self, scope: Scope) -> int:
        offsets = _for_each_column(np.ravel(self.offset).tolist(), "offset", scope)
        amplitude = scope.node(
            "constant", slots=scope.slots("log_gamma2", AMPLITUDE, -1)
        )
        powers = scope.add_up(
            scope.power(
                scope.dot_product(scope.columns[part], offsets[part]), self.order
            )
            for part in _groups(len(offsets), self.per_axis)
        )
        return scope.multiply(amplitude, powers)


class PolynomialKernel(Kernel):
    """(x·x′ + σ²)^P: polynomials up to an order.

    Parameters
    ----------
    log_sigma2 : float, default=0.0
        log σ², the weight of the lower orders.
    order : int, default=1
        P. It is not tuned.
    per_axis : bool, default=False
        Evaluate on each column and sum, as george does.
    """

    log_sigma2: float = 0.0
    order: int = 1
    _: KW_ONLY
    per_axis: bool = False
    log_sigma2_bounds: Bounds = None

    def _check(self) -> None:
        super()._check()
        _check_order(self.order)

    def _emit(self, scope: Scope) -> int:
        def polynomial(part: slice) -> int:
            product = scope.dot_product(scope.columns[part])
            shift = scope.node("constant", slots=scope.slots("log_sigma2", AMPLITUDE))
            return scope.power(scope.add(product, shift), self.order)

        return scope.add_up(map(polynomial, _groups(len(scope.columns), self.per_axis)))


class NeuralNetworkKernel(Kernel):
    """An infinitely wide layer of erf units: steps, and functions that level off.

    It is (2/π) asin(2x̃ᵀΣx̃′ / √((1 + 2x̃ᵀΣx̃)(1 + 2x̃′ᵀΣx̃′))), with x̃ = (1, x) and
    Σ = diag(bias_variance, variance).

    Parameters
    ----------
    variance : float or array-like, default=1.0
        The variance of the input weights, for all axes or for each.
    bias_variance : float, default=1.0
        The variance of the biases.
    """

    variance: ArrayLike = 1.0
    bias_variance: float = 1.0
    _: KW_ONLY
    variance_bounds: Bounds = None
    bias_variance_bounds: Bounds = None

    _per_axis_arguments = ("variance",)

    def _emit(self, scope: Scope) -> int:
        weights = scope.slots("variance", Meaning(Role.WEIGHT))
        weights = _for_each_column(weights, "variance", scope)
        slots = scope.slots("bias_variance", Meaning(Role.SHAPE, usual=(10.0, 0.1)))
        slots += [slot.along(column) for slot, column in zip(weights, scope.columns)]
        return scope.node(
            "neural_network", slots=slots, columns=scope.columns, trait=Trait.SCALE_FREE
        )
