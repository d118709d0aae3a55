"""The Matérn profile of any order, as an operation of the engine and its constants.

Half-integer orders have closed forms. As ν is a constant, any other is tabulated once,
to rounding error. From ν = 1 on, the Bessel form overflows and cancels, so the table
integrates a gamma mixture instead: k = E[exp(−r²/2u)] with u ~ Gamma(ν, rate ν).
"""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._support.arrays import Array

_OWN_FORMULA = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52"}
_TERMS = 16  # of each piece's polynomial; `tabulated` in the engine relies on it


def check_order(nu: Any) -> float:
    if not isinstance(nu, Real) or not float(nu) > 0:
        raise ValueError(f"nu must be a positive number or inf, not {nu!r}.")
    return float(nu)


@lru_cache(maxsize=32)
def formula(nu: float) -> tuple[str, Any]:
    if nu > 1e17:  # the difference from the limit, about 1 / nu, is below rounding
        return "exp_squared", ()
    if nu in _OWN_FORMULA:
        return _OWN_FORMULA[nu], ()
    if nu < 16 and (nu - 0.5).is_integer():
        p = int(nu)
        slope = [0.0] + [-nu / (2 * nu - 2) * c for c in _polynomial(p - 1)]
        pairs = np.column_stack([_polynomial(p), slope])
        return "matern_half_integer", (nu, *pairs.flat)
    return "tabulated", _table(nu)


def _polynomial(p: int) -> list[float]:
    """Return the factor of exp(−z) at ν = p + 1/2, highest power first."""
    return [
        float(Fraction(2**k * math.comb(p, k), math.perm(2 * p, k)))
        for k in range(p, -1, -1)
    ]


def _table(nu: float) -> Array:
    # Below the first piece k rounds to one; beyond the last it underflows.
    first = math.floor(max(-80 / min(nu, 1), -700))
    last = math.ceil(min(math.log(4 * (800**2 / 2 + 1600 * nu)) - math.log(nu), 700))
    nodes = chebyshev.chebpts1(_TERMS)
    r2 = np.exp(np.arange(first, last) + 0.5)[:, None] * np.exp(nodes / 2)
    logs = _bessel_logs(nu, r2) if nu < 1 else _mixture_logs(nu, r2)

    # Fit what is left after the middle value, so that its size costs no digits.
    middle = logs[:, _TERMS // 2]
    series = np.linalg.solve(
        chebyshev.chebvander(nodes, _TERMS - 1), logs - middle[:, None]
    )
    to_powers = np.zeros((_TERMS, _TERMS))
    for degree, unit in enumerate(np.eye(_TERMS)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    powers = to_powers @ series
    powers[:, 0] += middle
    return np.concatenate([[first, last - first], powers[:, ::-1].ravel()])


def _bessel_logs(nu: float, r2: Array) -> Array:
    """Return log k and log(−r² dk/dr²) along a last axis."""
    z = math.sqrt(2 * nu) * np.sqrt(r2)
    front = 2 * nu / math.gamma(1 + nu) * (z / 2) ** nu
    value = np.log(front * special.kve(nu, z))
    slope = np.log(front * (z / 2 * special.kve(1 - nu, z)))
    return np.stack([value - z, slope - z], axis=-1)


def _mixture_logs(nu: float, r2: Array) -> Array:
    """Return log k and log(−r² dk/dr²) along a last axis."""
    value, slope = _log_integral(nu, 0, r2), _log_integral(nu, 1, r2) + np.log(r2 / 2)
    return np.stack([value, slope], axis=-1) - _log_integral(nu, 0, np.zeros(1))


def _log_integral(nu: float, order: int, r2: Array) -> Array:
    """Return log ∫ exp(ν (1 + v − eᵛ) − order·v − r² e⁻ᵛ / 2) dv, where v = log u.

    The integrand is smooth and log-concave, so the trapezoid rule converges
    geometrically once it spans the peak.
    """
    r2 = r2[..., None]

    def exponent(v: Array) -> Array:
        excess = np.expm1(v) - v
        if nu > 4:  # it is multiplied by nu, so it must not cancel
            series = np.polyval([1 / math.factorial(k) for k in range(16, 1, -1)], v)
            excess = np.where(np.abs(v) < 0.5, v * v * series, excess)
        return -nu * excess - order * v - 0.5 * r2 * np.exp(-v)

    rate = nu - order
    root = np.sqrt(rate * rate + 2 * nu * r2)
    peak = np.log((rate + root) / (2 * nu))
    height = exponent(peak)

    def edge(direction: int) -> Array:
        reach = np.minimum(1.0, 4 / np.sqrt(root))
        while (short := exponent(peak + direction * reach) > height - 42).any():
            reach = np.where(short, 1.25 * reach, reach)
        return np.maximum(peak + direction * reach, -708.0)

    with np.errstate(over="ignore"):
        low, high = edge(-1), edge(1)
        n_steps = max(96, math.ceil((high - low).max() / 0.2))
        step = (high - low) / n_steps
        terms = np.exp(exponent(low + step * np.arange(n_steps + 1)) - height)
    return height[..., 0] + np.log(terms.sum(axis=-1) * step[..., 0])
