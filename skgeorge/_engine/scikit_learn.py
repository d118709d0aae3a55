"""The nodes for scikit-learn's kernels, with its meanings: lengths, not squares."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._support.arrays import as_scalar
from .meanings import (
    AMPLITUDE,
    INVERSE_LENGTH,
    MIXTURE_SHAPE,
    NOISE,
    PERIOD,
    SINE_DETAIL,
    Meaning,
)
from .program import Slot

if TYPE_CHECKING:
    from .compile import Scope


def _refuse(scope: Scope, argument: str) -> NoReturn:
    raise ValueError(
        f"{argument} of {type(scope.kernel).__name__} must be positive, not "
        f"{getattr(scope.kernel, argument)!r}."
    )


def _distance(scope: Scope) -> int:
    # An infinite length is how scikit-learn's users leave a column out.
    if not np.all(np.asarray(scope.kernel.length_scale, dtype=float) > 0):
        _refuse(scope, "length_scale")
    lengths = scope.slots("length_scale", INVERSE_LENGTH, -1)
    if len(lengths) not in (1, len(scope.columns)):
        raise ValueError(
            "Anisotropic kernel must have the same number of dimensions as data: "
            f"length_scale has {len(lengths)} entries for {len(scope.columns)} columns."
        )
    is_vector = np.ndim(scope.kernel.length_scale) > 0
    return scope.distance(lengths, is_vector and len(lengths) == len(scope.columns))


def _scalar(
    scope: Scope, argument: str, meaning: Meaning, power: float = 1, scale: float = 1
) -> list[Slot]:
    value = as_scalar(getattr(scope.kernel, argument), argument)
    (slot,) = scope.slots(argument, meaning, power, scale)
    if (value == 0 and power < 0) or (value < 0 and slot.target >= 0):
        _refuse(scope, argument)
    if slot.target < 0:  # a fixed value may have no logarithm
        return [slot._replace(value=scale * value**power)]
    return [slot]


def _rational_quadratic(scope: Scope) -> int:
    r2 = scope.distance(_scalar(scope, "length_scale", INVERSE_LENGTH, -1), False)
    return scope.node(
        "rational_quadratic", r2, slots=_scalar(scope, "alpha", MIXTURE_SHAPE)
    )


def _exp_sine_squared(scope: Scope) -> int:
    if len(scope.columns) == 1:
        distance = scope.node("difference", columns=scope.columns)
    else:
        distance = scope.node(
            "root", scope.distance([Slot(1.0, 1, -1, INVERSE_LENGTH)], False)
        )
    slots = _scalar(scope, "periodicity", PERIOD)
    slots += _scalar(scope, "length_scale", SINE_DETAIL, -2, scale=2)
    return scope.node("exp_sine2", distance, slots=slots, constants=[True])


EMITTERS: dict[type, Callable[[Scope], int]] = {
    sk.Sum: lambda s: s.add(s.operand("k1").emit(), s.operand("k2").emit()),
    sk.Product: lambda s: s.multiply(s.operand("k1").emit(), s.operand("k2").emit()),
    sk.Exponentiation: lambda s: s.power(s.operand("kernel").emit(), s.kernel.exponent),
    sk.ConstantKernel: lambda s: s.node(
        "constant", slots=_scalar(s, "constant_value", AMPLITUDE)
    ),
    sk.WhiteKernel: lambda s: s.node("white", slots=_scalar(s, "noise_level", NOISE)),
    sk.RBF: lambda s: s.node("exp_squared", _distance(s)),
    sk.Matern: lambda s: s.matern(_distance(s), s.kernel.nu),
    sk.RationalQuadratic: _rational_quadratic,
    sk.ExpSineSquared: _exp_sine_squared,
    sk.DotProduct: lambda s: s.add(
        s.dot_product(s.columns),
        s.node("constant", slots=_scalar(s, "sigma_0", AMPLITUDE, 2)),
    ),
}
