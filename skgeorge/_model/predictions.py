"""Predictions in the user's units, from a fitted model or from the prior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.compile import compile_kernel
from .._solvers.base import Columns, Solver, Spread, product
from .._solvers.dense import draw_normal
from .._support.arrays import Array
from .._support.caller import warn
from .._support.memory import require_room
from .means import Mean
from .observations import Observations, white_curve
from .posterior import Posterior

_BATCH = 1 << 16  # query rows at a time, unless the training rows are more


class Model:
    """The posterior of every target. The last axis of each result counts the targets.

    `coefficients` are those of the mean's basis, in the solvers' units.
    """

    def __init__(
        self, data: Observations, posteriors: list[Posterior], coefficients: Array
    ) -> None:
        self.data, self.posteriors, self.coefficients = data, posteriors, coefficients
        self.solver = posteriors[0].solver
        self.n_targets = data.n_targets

    @classmethod
    def fit(cls, data: Observations, solver: Solver) -> tuple["Model", float]:
        """Return the model and its log marginal likelihood."""
        posteriors, values = zip(
            *(
                Posterior.fit(each, data.Y[:, targets], data.H)
                for each, targets in data.groups(solver)
            )
        )
        fitted = np.hstack([posterior.coefficients for posterior in posteriors])
        coefficients = data.trend + data.to_orthonormal @ fitted
        return cls(data, list(posteriors), coefficients), data.constant + sum(values)

    @classmethod
    def restore(
        cls, data: Observations, solver: Solver, coefficients: Array, weights: Array
    ) -> "Model":
        """Return the model that had these coefficients and weights, without a solve."""
        trend = product(data.mean.basis(data.X), coefficients - data.trend)
        fitted, residuals = product(data.H.T, trend), data.Y - trend
        posteriors = [
            Posterior(
                each,
                data.H,
                fitted[:, targets],
                Columns(residuals[:, targets], weights[:, targets]),
            )
            for each, targets in data.groups(solver)
        ]
        return cls(data, posteriors, coefficients)

    @property
    def weights(self) -> Array:
        return np.hstack([posterior.residuals.weights for posterior in self.posteriors])

    def coefficient_stds(self) -> Array:
        """Return those of the user's own columns, given theta, in the units of y."""
        data, basis = self.data, self.data.mean.basis(self.data.X)
        mixing = data.mean.uncentred(np.eye(basis.shape[1]))
        roots = (mixing @ data.to_orthonormal @ x.inverse_root for x in self.posteriors)
        stds = np.column_stack([np.linalg.norm(root, axis=1) for root in roots])
        if data.H.shape[1] < len(mixing):  # some columns repeat what others say
            sizes = np.abs(basis).max(axis=0)
            sizes[sizes == 0] = 1
            seen = mixing @ data.to_orthonormal @ product(data.H.T, basis)
            missed = (np.abs(seen - mixing) / sizes).max(axis=1)
            stds[missed > 1e-6 * (np.abs(mixing) / sizes).max(axis=1)] = np.inf
        return stds * data.scale

    def _batches(self, m: int) -> Iterator[slice]:
        size = max(_BATCH, len(self.data.Y))
        return (slice(start, start + size) for start in range(0, m, size))

    def predict(
        self,
        X: NDArray[Any],
        spread: Spread = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Any]:
        """Return the mean, and the covariance or, for "variance", the std."""
        if spread == "covariance" or len(X) <= _BATCH:
            return self._predict(X, spread, noise, term)
        mean = np.empty((len(X), self.n_targets))
        std = np.empty((len(X), self.n_targets if spread else 0))
        for rows in self._batches(len(X)):
            mean[rows], width = self._predict(X[rows], spread, noise, term)
            if spread:
                std[rows] = width
        return mean, std if spread else None

    def _predict(
        self, X: NDArray[Any], spread: Spread, noise: bool, term: int | None
    ) -> tuple[Array, Any]:
        data, query = self.data, self.solver.program.points(X)
        if spread == "covariance" and self.n_targets > 1:
            require_room(len(X), len(X) * self.n_targets, "The covariance")
        basis = data.mean.basis(X)
        if term is not None:  # the mean function belongs to no term
            basis = np.zeros_like(basis)
        h = basis @ data.to_orthonormal
        parts = [
            each.predict(query, h, spread, noise, term) for each in self.posteriors
        ]
        mean = _side_by_side([mean for mean, _ in parts]) + basis @ self.coefficients
        mean *= data.scale
        if term is None:
            mean += data.shift + data.mean.known(X)
        if spread is None:
            return mean, None
        width = _side_by_side([np.expand_dims(width, -1) for _, width in parts])
        if data.white and noise and term is None:
            diagonal = width if spread == "variance" else np.einsum("iit->it", width)
            diagonal += data.white_variances(X)[:, : width.shape[-1]]
        if spread == "variance":
            _clip_variances(width)
            return mean, np.sqrt(width) * data.scale
        _clip_variances(np.einsum("iit->it", width))
        in_place = width.shape[-1] == self.n_targets
        return mean, np.multiply(width, data.scale**2, out=width if in_place else None)

    def slopes(self, X: Array, with_std: bool) -> tuple[Array, Any]:
        """Return the derivatives of the mean and the std, each of shape (m, d, T)."""
        data, query = self.data, self.solver.program.points(X)
        basis_slopes = data.mean.basis_slopes(X)
        h, h_slopes = (
            b @ data.to_orthonormal for b in (data.mean.basis(X), basis_slopes)
        )
        parts = [each.slopes(query, h, h_slopes, with_std) for each in self.posteriors]
        mean = (
            _side_by_side([mean for mean, _ in parts])
            + basis_slopes @ self.coefficients
        )
        mean = mean * data.scale + data.mean.known_slopes(X)
        if not with_std:
            return mean, None
        variance = np.stack([variance for _, variance in parts], axis=-1)
        if data.white:
            white = data.white_variances(X)[:, None] * data.white.input_slopes(X)
            variance = variance + white
        std = self.predict(X, "variance")[1][:, None] / data.scale
        # Where the std is zero it has a kink, and zero lies between its two slopes.
        return mean, data.scale * variance / np.where(std > 0, 2 * std, np.inf)

    def sample(self, X: NDArray[Any], count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (m, T, count)."""
        data, query = self.data, self.solver.program.points(X)
        h = data.mean.basis(X) @ data.to_orthonormal
        share = count * self.n_targets // len(self.posteriors)
        draws = _side_by_side(
            [each.deviations(query, h, share, rng) for each in self.posteriors]
        )
        draws = draws.reshape(len(X), self.n_targets, count)
        if data.white:
            stds = np.sqrt(data.white_variances(X))
            draws = draws + stds[..., None] * rng.standard_normal(draws.shape)
        return draws * data.scale[:, None] + self.predict(X)[0][..., None]

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Return each training row's mean, std and log density given the other rows."""
        errors, variances = zip(*(each.leave_one_out() for each in self.posteriors))
        error = np.hstack(errors) * self.data.scale
        std = np.sqrt(np.column_stack(variances)) * self.data.scale
        if (originals := self.data.originals) is not None:  # copies go out together
            error, std = error[originals], std[originals]
        log_density = -0.5 * ((error / std) ** 2 + np.log(2 * np.pi)) - np.log(std)
        return self.data.y.reshape(error.shape) - error, std, log_density


class Prior:
    """What an unfitted estimator predicts, in the shapes that `Model` gives."""

    def __init__(
        self,
        kernel: Any,
        mean: Any,
        white_noise: Any,
        n_targets: int,
        names: list[Any] | None,
    ) -> None:
        self.kernel, self.mean, self.n_targets = kernel, mean, n_targets
        self.white_noise = white_noise
        self.names = names  # of the columns

    def predict(
        self, X: NDArray[Any], spread: Spread = None, noise: bool = True
    ) -> tuple[Array, Any]:
        program, points = compile_kernel(self.kernel, X, names=self.names)
        mean = np.zeros((len(X), self.n_targets))
        if curve := Mean(self.mean, X, self.n_targets).curve:
            mean += curve.values
        if spread is None:
            return mean, None
        white = white_curve(self.white_noise if noise else None, X)
        variances = np.exp(white.values[:, 0]) if white else 0.0
        if spread == "variance":
            width = np.sqrt(program.diagonal(points, noise=noise) + variances)
        else:
            require_room(len(X), len(X) * (1 + self.n_targets), "The prior covariance")
            width = program.matrix(points, noise=noise)
            np.einsum("ii->i", width)[:] += variances
        return mean, np.repeat(width[..., None], self.n_targets, axis=-1)

    def sample(self, X: NDArray[Any], count: int, rng: np.random.RandomState) -> Array:
        mean, covariance = self.predict(X, "covariance")
        draws = draw_normal(covariance[..., 0], self.n_targets * count, rng)
        return mean[..., None] + draws.reshape(len(X), self.n_targets, count)


def _side_by_side(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _clip_variances(variances: Array) -> None:
    if variances.min() < 0:
        warn(
            "Predicted variances smaller than 0. Setting those variances to 0. "
            "Rounding error exceeds the noise: raise alpha, or add a WhiteKernel."
        )
        np.maximum(variances, 0, out=variances)
