"""Predictions in the user's units, from a fitted model or from the prior."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import gen_batches

from .._engine.compile import compile_kernel
from .._solvers.base import Columns, Uncertainty, product
from .._solvers.dense import draw_normal
from .._support.arrays import Array
from .._support.caller import warn
from .._support.frames import Levels
from .._support.memory import require_room
from .evidence import Evidence
from .mean import Mean
from .noise import white_function, white_variances
from .posterior import Posterior

_BATCH = 1 << 16  # query rows at a time, unless the training rows are more
_UNSEEN = 1e-6  # the share of a coefficient that may lie outside the basis's span


class Predictor:
    """The posterior of every target. The last axis of each result counts the targets.

    `coefficients` are those of the mean's basis, in the solvers' units.
    """

    def __init__(
        self, evidence: Evidence, posteriors: list[Posterior], coefficients: Array
    ) -> None:
        self.evidence, self.data, self.solver = evidence, evidence.data, evidence.solver
        self.posteriors, self.coefficients = posteriors, coefficients
        self.n_targets, self.scale = self.data.n_targets, self.data.units.scale

    @classmethod
    def condition(cls, evidence: Evidence) -> tuple["Predictor", float]:
        """Return the predictor at the evidence's own theta, and the value there."""
        data, basis = evidence.data, evidence.data.basis
        posteriors, value = [], evidence.offset()
        for solver, (targets, _) in zip(evidence.solvers(), data.groups):
            posterior, log_density = Posterior.fit(solver, data.Y[:, targets], basis.H)
            posteriors.append(posterior)
            value += log_density
        fitted = _side_by_side([posterior.coefficients for posterior in posteriors])
        coefficients = basis.trend + basis.to_orthonormal @ fitted
        return cls(evidence, posteriors, coefficients), value

    @classmethod
    def at(cls, evidence: Evidence, theta: Array) -> tuple["Predictor", float]:
        """Return the same at any theta, on a solver as if made anew there."""
        there = evidence.at(theta)
        return cls.condition(there.through(there.solver.refreshed()))

    @classmethod
    def restore(
        cls, evidence: Evidence, coefficients: Array, weights: Array
    ) -> "Predictor":
        """Return the one that had these coefficients and weights, without a solve."""
        data, H = evidence.data, evidence.data.basis.H
        trend = product(data.mean.basis(data.X), coefficients - data.basis.trend)
        fitted, residuals = product(H.T, trend), data.Y - trend
        posteriors = [
            Posterior(each, H, fitted[:, t], Columns(residuals[:, t], weights[:, t]))
            for each, (t, _) in zip(evidence.solvers(), data.groups)
        ]
        return cls(evidence, posteriors, coefficients)

    @property
    def weights(self) -> Array:
        return np.hstack([posterior.residuals.weights for posterior in self.posteriors])

    def coefficient_stds(self) -> Array:
        """Return those of the user's own columns, given theta, in the units of y."""
        data, basis = self.data, self.data.mean.basis(self.data.X)
        mixing = data.mean.uncentred(np.eye(basis.shape[1]))
        turned = mixing @ data.basis.to_orthonormal
        roots = (turned @ each.inverse_root for each in self.posteriors)
        stds = np.column_stack([np.linalg.norm(root, axis=1) for root in roots])
        if data.basis.H.shape[1] < basis.shape[1]:  # some columns repeat others
            sizes = np.abs(basis).max(axis=0)
            sizes[sizes == 0] = 1
            seen = turned @ product(data.basis.H.T, basis)
            missed = (np.abs(seen - mixing) / sizes).max(axis=1)
            stds[missed > _UNSEEN * (np.abs(mixing) / sizes).max(axis=1)] = np.inf
        return stds * self.scale

    @cached_property
    def _has_units(self) -> bool:
        """Whether results need any arithmetic to have the units and shape of y."""
        shift, scale = self.data.units
        return self.n_targets > 1 or (shift[0], scale[0]) != (0, 1)

    def predict(
        self,
        X: NDArray[Any],
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Any]:
        """Return the mean, and the covariance or, for "variance", the std."""
        if uncertainty == "covariance" or len(X) <= _BATCH:
            return self._predict(X, uncertainty, noise, term)
        mean = np.empty((len(X), self.n_targets))
        std = np.empty((len(X), self.n_targets if uncertainty else 0))
        for rows in gen_batches(len(X), max(_BATCH, len(self.data.Y))):
            mean[rows], width = self._predict(X[rows], uncertainty, noise, term)
            if uncertainty:
                std[rows] = width
        return mean, std if uncertainty else None

    def _predict(
        self, X: NDArray[Any], uncertainty: Uncertainty, noise: bool, term: int | None
    ) -> tuple[Array, Any]:
        data, query = self.data, self.solver.program.points(X)
        if uncertainty == "covariance" and self.n_targets > 1:
            require_room(len(X), len(X) * self.n_targets, "The covariance")
        basis = h = data.mean.basis(X)
        if has_basis := basis.size > 0:
            # The mean function belongs to no term.
            basis = basis if term is None else np.zeros_like(basis)
            h = basis.dot(data.basis.to_orthonormal)
        means, widths = zip(
            *[x.predict(query, h, uncertainty, noise, term) for x in self.posteriors]
        )
        mean = _side_by_side(means)
        if has_basis:
            mean = mean + basis.dot(self.coefficients)
        if self._has_units:
            mean = mean * self.scale + (data.units.shift if term is None else 0.0)
        if data.mean.function and term is None:
            mean = mean + data.mean.function.evaluate(X)
        if uncertainty is None:
            return mean, None
        width = _side_by_side([width[..., None] for width in widths])
        if data.noise.function and noise and term is None:
            diagonal = (
                width if uncertainty == "variance" else np.einsum("iit->it", width)
            )
            diagonal += self._white(X)[:, : width.shape[-1]]
        if uncertainty == "variance":
            _clip_variances(width)
            std = np.sqrt(width)
            return mean, std * self.scale if self._has_units else std
        _clip_variances(np.einsum("iit->it", width))
        in_place = width.shape[-1] == self.n_targets
        return mean, np.multiply(width, self.scale**2, out=width if in_place else None)

    def variances(self, X: NDArray[Any]) -> tuple[Array, Array, Array]:
        """Return the mean, the variance of the function, and that of the noise."""
        mean, latent = self.predict(X, "variance", False)
        white = self.predict(X, "variance")[1] ** 2 - latent**2
        return mean, latent**2, white.clip(min=0)

    def predict_gradient(self, X: Array, with_std: bool) -> tuple[Array, Any]:
        """Return the derivatives of the mean and the std, each of shape (m, d, T)."""
        data, query = self.data, self.solver.program.points(X)
        basis_jacobian = data.mean.basis_jacobian(X)
        h = data.mean.basis(X).dot(data.basis.to_orthonormal)
        h_jacobian = basis_jacobian @ data.basis.to_orthonormal
        by_means, by_variances, variances = zip(
            *[
                x.predict_gradient(query, h, h_jacobian, with_std)
                for x in self.posteriors
            ]
        )
        by_mean = _side_by_side(by_means) + basis_jacobian @ self.coefficients
        by_mean *= self.scale
        if data.mean.function:
            by_mean += data.mean.function.input_jacobian(X)
        if not with_std:
            return by_mean, None
        by_variance = _side_by_side([each[..., None] for each in by_variances])
        variance = _side_by_side([each[:, None, None] for each in variances])
        if function := data.noise.function:
            white = self._white(X)[:, None]
            by_variance = by_variance + white * function.input_jacobian(X)
            variance = variance + white
        _clip_variances(variance)
        # Where the std is zero it has a kink, and zero lies between its two gradients.
        variance[variance == 0] = np.inf
        return by_mean, by_variance * (0.5 * self.scale / np.sqrt(variance))

    def sample(self, X: NDArray[Any], count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (m, T, count)."""
        if tails := self.data.noise.tails:
            shape = len(X), self.n_targets, count
            precisions = rng.chisquare(tails.df, (len(X), 1, count)) / tails.df
            noise = rng.standard_normal(shape) / np.sqrt(precisions)
            stds = np.sqrt(self.variances(X)[2])
            return self.sample_function(X, count, rng) + stds[..., None] * noise
        data, query = self.data, self.solver.program.points(X)
        h = data.mean.basis(X) @ data.basis.to_orthonormal
        share = count * self.n_targets // len(self.posteriors)
        draws = _side_by_side(
            [each.deviations(query, h, share, rng) for each in self.posteriors]
        )
        draws = draws.reshape(len(X), self.n_targets, count)
        if data.noise.function:
            stds = np.sqrt(self._white(X))
            draws = draws + stds[..., None] * rng.standard_normal(draws.shape)
        return draws * self.scale[:, None] + self.predict(X)[0][..., None]

    def sample_function(
        self, X: NDArray[Any], count: int, rng: np.random.RandomState
    ) -> Array:
        """Return draws as `sample` does, but without white noise."""
        mean, covariance = self.predict(X, "covariance", False)
        draws = [draw_normal(x, count, rng) for x in np.moveaxis(covariance, -1, 0)]
        return mean[..., None] + np.stack(draws, axis=1)

    def _white(self, X: NDArray[Any]) -> Array:
        """Return the variances of `white_noise`, in the solvers' units."""
        assert self.data.noise.function is not None
        return white_variances(self.data.noise.function, X) / self.scale**2


class PriorPredictor:
    """What an unfitted estimator predicts, in the shapes that `Predictor` gives."""

    def __init__(
        self,
        kernel: Any,
        mean: Any,
        white_noise: Any,
        n_targets: int,
        names: list[Any] | None,
        levels: Levels,
    ) -> None:
        self.kernel, self.mean, self.n_targets = kernel, mean, n_targets
        self.white_noise = white_noise
        self.names, self.levels = names, levels  # of the columns

    def predict(
        self, X: NDArray[Any], uncertainty: Uncertainty = None, noise: bool = True
    ) -> tuple[Array, Any]:
        program, points = compile_kernel(
            self.kernel, X, names=self.names, levels=self.levels
        )
        mean = np.zeros((len(X), self.n_targets))
        if function := Mean.of(self.mean, X, self.n_targets, self.levels).function:
            mean += function.values
        if uncertainty is None:
            return mean, None
        white = white_function(self.white_noise if noise else None, X)
        variances = np.exp(white.values[:, 0]) if white else 0.0
        if uncertainty == "variance":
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


def _side_by_side(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _clip_variances(variances: Array) -> None:
    if (variances.item() if variances.size == 1 else variances.min()) < 0:
        warn(
            "Predicted variances smaller than 0. Setting those variances to 0. "
            "Rounding error exceeds the noise: raise alpha, or add a WhiteKernel."
        )
        np.maximum(variances, 0, out=variances)
