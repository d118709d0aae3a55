"""The training targets in the solvers' units."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._solvers.base import Solver, product
from .._support.arrays import Array
from .means import Mean, orthonormalise


class Observations:
    """y = known mean + shift + scale · (basis @ trend + Y), for each target.

    `trend` is the least-squares fit of the basis. Taking it out changes no result,
    but keeps a large offset in y away from the solvers.

    The arguments are what a stored model holds. `alpha` is in the units of Y².
    `balance` gives all targets one spread. The scales then multiply to 1, so the
    likelihood is still that of y.
    """

    def __init__(
        self,
        X: NDArray[Any],
        y: Array,
        yerr: Array | None,
        alpha: Array,
        mean: Any,
        normalize: bool,
        balance: bool,
    ) -> None:
        self.X, self.y, self.yerr, self.alpha = X, y, yerr, alpha
        self.mean, self.normalize, self.balance = Mean(mean, X), normalize, balance
        Y = y.reshape(len(y), -1)
        self.n_targets = Y.shape[1]
        Y = Y - self.mean.known(X, self.n_targets)
        self.shift, self.scale = np.zeros(self.n_targets), np.ones(self.n_targets)
        if normalize:
            self.scale = np.array([spread_of(column) or 1.0 for column in Y.T])
            if mean is None:
                self.shift = Y.mean(axis=0)
        elif balance and self.n_targets > 1:
            spreads = np.array([spread_of(column) for column in Y.T])
            if (varying := spreads > 0).any():
                logs = np.log(spreads[varying])
                self.scale[varying] = np.exp(logs - logs.mean())
        Y = (Y - self.shift) / self.scale
        # A huge error bar marks a row as bad, and it must not set the scale of y.
        self.trusted: Any = slice(None)
        if yerr is not None and 0 < 100 * (usual := np.median(yerr)) < yerr.max():
            self.trusted = yerr <= 100 * usual
        basis = self.mean.basis(X)
        self.H, self.to_orthonormal, log_volume = orthonormalise(basis)
        along = product(self.H.T, Y)
        if along.size and not isinstance(self.trusted, slice):
            along = linalg.lstsq(self.H[self.trusted], Y[self.trusted], cond=1e-8)[0]
        self.trend = self.to_orthonormal @ along
        self.Y = Y - product(basis, self.trend) if basis.size else Y
        self.freedom = len(Y) - self.H.shape[1]
        self.constant = -self.n_targets * (
            0.5 * self.freedom * math.log(2 * math.pi) + log_volume
        )

    def arguments(self) -> dict[str, Any]:
        names = ("X", "y", "yerr", "alpha", "normalize", "balance")
        return {name: getattr(self, name) for name in names} | {"mean": self.mean.given}

    def noise(self, target: int = 0) -> Array:
        noise = np.full(len(self.Y), self.alpha)
        if self.yerr is not None:
            noise += (self.yerr / self.scale[target]) ** 2
        return noise

    def groups(self, solver: Solver) -> list[tuple[Solver, slice]]:
        """Pair the targets with solvers, given the first target's.

        One serves them all, unless `yerr` is divided by a different scale for each.
        """
        if self.yerr is None or (self.scale == self.scale[0]).all():
            return [(solver, slice(None))]
        theta = solver.program.theta
        return [
            (
                solver.at(theta, self.noise(target)) if target else solver,
                slice(target, target + 1),
            )
            for target in range(self.n_targets)
        ]

    def variance(self) -> float:
        """Return the variance that the kernel has to explain, or 0 if Y is flat."""
        # What is left of a flat or exactly fitted y is rounding error.
        spreads = map(spread_of, self.Y[self.trusted].T, self._sizes())
        return float(np.mean(np.square(list(spreads))))

    def _sizes(self) -> Array:
        y = self.y.reshape(self.Y.shape)[self.trusted]
        return np.abs(y).max(axis=0) / self.scale

    def unit_variance(self) -> float:
        """Return `variance`, or for a flat y something else in the units of y²."""
        return self.variance() or float(np.mean(self._sizes() ** 2)) or 1.0

    def log_likelihood_of_noise(self) -> float:
        """Return what an offset and white noise reach, with no signal."""
        variance = self.variance() * len(self.Y) / max(self.freedom, 1)
        if not variance:
            return -math.inf
        count = self.freedom * self.n_targets
        return self.constant - 0.5 * count * (math.log(variance) + 1)


def spread_of(values: Array, size: float | None = None) -> float:
    """Return the std, or 0 if it is rounding error in numbers of this size."""
    values = np.ascontiguousarray(values)
    largest = float(np.abs(values).max())
    if not largest:
        return 0.0
    unit = 2.0 ** math.floor(math.log2(largest))  # so that no square overflows
    spread = float((values / unit - values[0] / unit).std()) * unit
    return spread if spread > 2 * np.finfo(float).eps * (size or largest) else 0.0
