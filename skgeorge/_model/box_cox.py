"""Predictions of a positive y whose Box-Cox transform is a Gaussian process.

The transform is z = (y^power − 1) / power, and log y at the power 0 (Box and Cox 1964).
A z below −1 / power stands for y = 0.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._solvers.base import Uncertainty
from .._support.arrays import Array

_NODES, _REACH = 80, 8.5  # of the quadrature, and its stds beyond the integrand's peak
_HERMITE_TERMS = 40
_BATCH = 1 << 13  # rows


def transformed(
    y: Array, yerr: Array | None, power: float
) -> tuple[Array, Array | None]:
    """Return z, and each target's standard errors to first order."""
    errors = None if yerr is None else yerr[:, None] * y ** (power - 1)
    return special.boxcox(y, power), errors


def inverse(z: Array, power: float) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log1p((power * z).clip(min=-1)) / power if power else z)


def moments(mean: Array, std: Array, power: float) -> tuple[Array, Array]:
    """Return the mean and std of y, from those of z."""
    if not power:
        with np.errstate(over="ignore"):
            average = np.exp(mean + std**2 / 2)
            return average, average * np.sqrt(np.expm1(std**2))
    out = np.empty((2, *mean.shape))
    for start in range(0, len(mean), _BATCH):
        rows = slice(start, start + _BATCH)
        out[:, rows] = _Quadrature(mean[rows], std[rows], power).moments()
    return out[0], out[1]


@cache
def _legendre() -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(_NODES)
    return (nodes + 1) / 2, weights / 2


class _Quadrature:
    """Nodes u, along a last axis, for z = mean + std · u with u standard normal."""

    def __init__(self, mean: Array, std: Array, power: float) -> None:
        self.power, base = power, 1 + power * mean
        # Where y is zero, and where y² times the density has its peak
        zero = -base / (power * std).clip(min=1e-150)
        peak = np.where(
            zero < 0,
            4 * std / (np.sqrt(base**2 + 8 * power * std**2) + np.abs(base) + 1e-300),
            zero.clip(max=40) + np.sqrt(2 / (power or 1)),
        )
        low = zero.clip(-_REACH, 40)
        width, (nodes, weights) = (peak + _REACH - low)[..., None], _legendre()
        self.u = low[..., None] + width * nodes
        self.weights = width * weights * np.exp(-(self.u**2) / 2) / np.sqrt(2 * np.pi)
        self.at_zero = special.ndtr(zero)
        self.y = inverse(mean[..., None] + std[..., None] * self.u, power)

    def mean(self, values: Array) -> Array:
        """Return the expectation of something that vanishes where y does."""
        return np.einsum("...k,...k->...", values, self.weights)

    def moments(self) -> tuple[Array, Array]:
        mean = self.mean(self.y)
        squares = self.mean((self.y - mean[..., None]) ** 2)
        return mean, np.sqrt(squares + self.at_zero * mean**2)

    def gradients(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Return the derivatives of y's mean, then of its std, by z's mean and std."""
        (mean, std), rates = self.moments(), (self.y > 0) * self.y ** (1 - self.power)
        scores = (self.y - mean[..., None]) / np.where(std, std, np.inf)[..., None]
        of_mean, of_std = (
            (self.mean(x), self.mean(x * self.u)) for x in (rates, rates * scores)
        )
        return of_mean, of_std

    def hermite(self) -> list[Array]:
        """Return y's coefficients in the orthonormal Hermite polynomials 1, 2, …."""
        before, polynomial, found = np.ones_like(self.u), self.u, []
        # With its mean left in, a narrow distribution's would be lost to rounding.
        centred = (
            self.y - (self.at_zero < 1e-15)[..., None] * self.mean(self.y)[..., None]
        )
        for k in range(1, _HERMITE_TERMS + 1):
            found.append(self.mean(centred * polynomial))
            before, polynomial = (
                polynomial,
                (self.u * polynomial - k**0.5 * before) / (k + 1) ** 0.5,
            )
        return found


def _covariance(mean: Array, covariance: Array, power: float) -> tuple[Array, Array]:
    std = np.sqrt(np.einsum("iit->it", covariance))
    average, width = moments(mean, std, power)
    if not power:
        return average, np.expm1(covariance) * average * average[:, None]
    divisor = np.where(std, std, np.inf)
    correlation = covariance / divisor / divisor[:, None]
    out = np.zeros_like(covariance)
    coefficients = _Quadrature(mean, std, power).hermite()
    for coefficient in reversed(coefficients):  # Mehler's formula
        out = (out + coefficient * coefficient[:, None]) * correlation
    np.einsum("iit->it", out)[:] = width**2
    return average, out


class BoxCoxPredictor:
    """It answers as the predictor of z does, but for y."""

    def __init__(self, of_z: Any, power: float) -> None:
        self.of_z, self.power = of_z, power

    def predict(
        self, X: NDArray[Any], uncertainty: Uncertainty = None, noise: bool = True
    ) -> tuple[Array, Any]:
        mean, width = self.of_z.predict(X, uncertainty or "variance", noise)
        if uncertainty == "covariance":
            return _covariance(mean, width, self.power)
        mean, std = moments(mean, width, self.power)
        return mean, std if uncertainty else None

    def predict_gradient(self, X: Array, with_std: bool) -> tuple[Array, Any]:
        by_mean, by_std = self.of_z.predict_gradient(X, True)
        mean, std = self.of_z.predict(X, "variance")
        gradients = _Quadrature(mean, std, self.power).gradients()
        mean, std = (a[:, None] * by_mean + b[:, None] * by_std for a, b in gradients)
        return mean, std if with_std else None

    def sample(self, X: NDArray[Any], count: int, rng: np.random.RandomState) -> Array:
        return inverse(self.of_z.sample(X, count, rng), self.power)

    def sample_function(self, *arguments: Any) -> Array:
        return inverse(self.of_z.sample_function(*arguments), self.power)


def of_y(predictor: Any, power: float | None) -> Any:
    return predictor if power is None else BoxCoxPredictor(predictor, power)
