"""The Matérn profile of any order, as an operation of the engine and its constants.

Half-integer orders have closed forms. For the others, the profile is a gamma mixture
of squared exponentials, k = E[exp(−r²/2u)] with u ~ Gamma(ν, rate ν), which neither
overflows nor cancels as the Bessel form does. As ν is a constant, we integrate that
once and tabulate it to rounding error.
"""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Array

_OWN_FORMULA = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52"}
_TERMS = 15  # of each piece's polynomial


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
        return "matern_half_integer", (
            nu,
            *np.column_stack([_polynomial(p), slope]).flat,
        )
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
    n_pieces = math.ceil(math.log(4 * (800**2 / 2 + 1600 * nu)) - math.log(nu)) - first
    nodes = chebyshev.chebpts1(_TERMS)
    r2 = np.exp(first + 0.5 + np.arange(n_pieces))[:, None] * np.exp(nodes / 2)
    if nu > 1:
        normaliser = _log_integral(nu, 0, np.zeros(1))
    else:
        normaliser = np.array(math.lgamma(nu) - nu * math.log(nu) + nu)
    logs = np.concatenate(
        [
            np.stack([_log_integral(nu, 0, part), _log_integral(nu, 1, part)], axis=-1)
            for part in np.array_split(r2, n_pieces // 16 + 1)
        ]
    )
    logs -= normaliser + np.array([0, math.log(2)])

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
    return np.concatenate([[first, n_pieces, _TERMS], powers[:, ::-1].ravel()])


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
    peak = np.log((rate + root) / (2 * nu) if rate >= 0 else r2 / (root - rate))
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
