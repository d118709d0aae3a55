"""The Matérn profile of any order, as an operation of the engine and its constants.

Half-integer orders have closed forms. Any other is tabulated to rounding error: once if
ν is fixed, and otherwise at each theta.
"""

import math
from fractions import Fraction
from functools import cache, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._support.arrays import Array
from .._support.simd import vectorised

_mixture = vectorised(__package__, "mixture")

_OWN_FORMULA = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52"}
_TERMS = 16  # of each piece's polynomial; `tabulated` in the engine relies on it
_NODES = chebyshev.chebpts1(_TERMS)
_GAUSSIAN = 1e17  # a nu whose difference from the limit, about 1 / nu, is rounding


def check_order(nu: Any) -> float:
    if not isinstance(nu, Real) or not float(nu) > 0:
        raise ValueError(f"nu must be a positive number or inf, not {nu!r}.")
    return float(nu)


@lru_cache(maxsize=32)
def formula(nu: float) -> tuple[str, Any]:
    if nu > _GAUSSIAN:
        return "exp_squared", ()
    if nu in _OWN_FORMULA:
        return _OWN_FORMULA[nu], ()
    if nu < 16 and (nu - 0.5).is_integer():
        p = int(nu)
        slope = [0.0] + [-nu / (2 * nu - 2) * c for c in _polynomial(p - 1)]
        pairs = np.column_stack([_polynomial(p), slope])
        return "matern_half_integer", (nu, *pairs.flat)
    return "tabulated", table(nu)


def _polynomial(p: int) -> list[float]:
    """Return the factor of exp(−z) at ν = p + 1/2, highest power first."""
    return [
        float(Fraction(2**k * math.comb(p, k), math.perm(2 * p, k)))
        for k in range(p, -1, -1)
    ]


@lru_cache(maxsize=8)
def table(nu: float) -> Array:
    """Return the constants of `tabulated`, then the pieces of d log k / d log nu."""
    nu = min(nu, _GAUSSIAN) if nu > 1e-300 else 1e-300  # as a sampler may ask
    # Below the first piece k rounds to one; beyond the last it underflows.
    first = math.floor(max(-80 / min(nu, 1), -700))
    last = math.ceil(min(math.log(4 * (800**2 / 2 + 1600 * nu)) - math.log(nu), 700))
    logs = _mixture.integrals(nu, np.arange(first, last)[:, None] + (1 + _NODES) / 2)
    constant, rate = logs[0, 0, ::2]  # where k is one
    if nu < 1:  # it may not be yet, but the closed forms do not cancel
        constant = nu - nu * math.log(nu) + math.lgamma(nu)
        rate = nu * (special.digamma(nu) - math.log(nu))
    logs -= constant, constant, rate

    # Fit what is left after the middle value, so that its size costs no digits.
    middle, (to_series, to_powers) = logs[:, _TERMS // 2], _interpolation()
    powers = to_powers @ (to_series @ (logs - middle[:, None]))
    powers[:, -1] += middle
    ends = [first, last - first]
    return np.concatenate([ends, powers[..., :2].ravel(), powers[..., 2].ravel()])


@cache
def _interpolation() -> tuple[Array, Array]:
    """Return the maps from values to Chebyshev series, and on to falling powers."""
    to_powers = np.zeros((_TERMS, _TERMS))
    for degree, unit in enumerate(np.eye(_TERMS)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    to_series = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
    return to_series.astype(float), to_powers[::-1].copy()
