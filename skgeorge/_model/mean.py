"""Mean functions: a known one, or a basis whose coefficients the fit integrates out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from sklearn.base import clone

from .._engine.points import has_columns
from .._solvers.base import product
from .._support.arrays import Array
from .._support.caller import warn
from .._support.differences import row_jacobian
from .._support.frames import Levels
from .functions import UserFunction, as_result, call, is_function, own_copy

# Singular values, as shares of the largest: one that has lost most of its digits, and
# one so small that a neighbour which was dropped may have been real.
_BLURRED, _SUSPECT = 1e-11, 1e-5
_UNDETERMINED = 1e-6  # a singular value of orthonormal columns, on some of their rows


def is_transformer(mean: Any) -> bool:
    return hasattr(mean, "fit") and hasattr(mean, "transform")


def has_basis(mean: Any) -> bool:
    return isinstance(mean, str) or is_transformer(mean)


def is_valid(mean: Any) -> bool:
    if isinstance(mean, str):
        return mean in ("constant", "linear")
    is_class = isinstance(mean, type)
    return mean is None or is_function(mean) or (is_transformer(mean) and not is_class)


def prepared(mean: Any, X: NDArray[Any], y: Array) -> Any:
    """Return a copy of `mean` that is ready for use: a transformer is fitted."""
    if is_transformer(mean):
        return call(clone(mean).fit, "mean", X, y)
    return own_copy(mean)


class Mean(NamedTuple):
    """A prepared `mean` at some training rows. Users' functions get copies of rows."""

    kind: str  # "known", "constant", "linear" or "transformer"
    function: UserFunction | None = None  # the known mean, unless that is zero
    transformer: Any = None
    centre: Any = None  # of X, so that an offset such as a Unix time costs no digits
    codes: Any = None  # for each column of categories, those that the rows have

    @classmethod
    def of(cls, mean: Any, X: NDArray[Any], n_targets: int, levels: Levels) -> "Mean":
        if is_transformer(mean):
            return cls("transformer", transformer=mean)
        if mean is None:
            return cls("known")
        if not isinstance(mean, str):
            return cls("known", UserFunction(mean, "mean", X, n_targets))
        if mean == "constant":
            return cls(mean)
        if not has_columns(X):
            raise ValueError('mean="linear" needs X to be rows of numbers.')
        codes = {j: np.unique(X[:, j]) for j in levels}
        return cls(mean, centre=X.min(axis=0) / 2 + X.max(axis=0) / 2, codes=codes)

    @property
    def is_model(self) -> bool:
        return self.function is not None and self.function.is_model

    @property
    def values(self) -> Array | float:
        """The known mean at the training rows, in a shape that adds to (n, T)."""
        return self.function.values if self.function else 0.0

    def at(self, theta: Array) -> "Mean":
        return self._replace(function=self.function and self.function.at(theta))

    def on(self, rows: Any) -> "Mean":
        return self._replace(function=self.function and self.function.on(rows))

    def basis(self, X: NDArray[Any]) -> Array:
        if self.kind == "linear":
            parts = list((X - self.centre).T)
            for j, codes in self.codes.items():
                parts[j] = (X[:, j, None] == codes) @ _contrasts(len(codes))
            return np.column_stack([np.ones(len(X)), *parts])
        if self.kind == "known":
            return np.empty((len(X), 0))
        if self.kind == "constant":
            return np.ones((len(X), 1))
        columns = as_result(
            call(self.transformer.transform, "mean", X), "mean.transform"
        )
        if columns.ndim not in (1, 2) or len(columns) != len(X):
            raise ValueError(
                f"mean.transform returned the shape {columns.shape} for {len(X)} rows. "
                "It must return one row for each."
            )
        return columns.reshape(len(X), -1)

    def basis_jacobian(self, X: Array) -> Array:
        """Return the derivatives of `basis`, of shape (n, d, q)."""
        n, d = X.shape
        if self.kind == "transformer":
            return row_jacobian(self.basis, X).transpose(0, 2, 1)
        if self.kind == "linear":
            blocks = [
                np.zeros((1, len(self.codes[j]) - 1)) if j in self.codes else 1.0
                for j in range(d)
            ]
            slopes = np.column_stack([np.zeros(d), linalg.block_diag(*blocks)])
            return np.broadcast_to(slopes, (n, *slopes.shape))
        return np.zeros((n, d, int(self.kind == "constant")))

    def uncentred(self, coefficients: Array) -> Array:
        """Turn the coefficients of `basis` into those of the user's own columns."""
        if self.kind != "linear":
            return coefficients.copy()
        intercept, rows, start = coefficients[:1].copy(), [], 1
        for j, centre in enumerate(self.centre):
            mixing = _contrasts(len(self.codes[j])) if j in self.codes else np.eye(1)
            rows.append(mixing @ coefficients[start : start + mixing.shape[1]])
            start += mixing.shape[1]
            intercept -= 0.0 if j in self.codes else centre * rows[-1]
        return np.vstack([intercept, *rows])


def _contrasts(count: int) -> Array:
    """Return the levels' offsets, which add up to zero, from all but the last."""
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


class Basis(NamedTuple):
    """The mean's basis at the training rows."""

    H: Array  # basis @ to_orthonormal
    to_orthonormal: Array
    log_volume: float  # ½ log det(basisᵀ basis)
    trend: Array  # the coefficients that have been taken out of Y

    def on(self, rows: Any) -> "Basis":
        """Return it on some rows, without the directions that those do not show."""
        if not (H := self.H[rows]).shape[1]:
            return self._replace(H=H)
        _, sizes, right = linalg.svd(H, full_matrices=False)
        kept = sizes > _UNDETERMINED
        turn = right[kept].T / sizes[kept]
        volume = self.log_volume + float(np.log(sizes[kept]).sum())
        return Basis(product(H, turn), self.to_orthonormal @ turn, volume, self.trend)


def fit_basis(basis: Array, Y: Array, rows: Any, n_rows: int) -> tuple[Basis, Array]:
    """Return the `Basis`, and Y less its least-squares fit to some rows.

    Taking that out changes no result, but keeps a large offset from the solvers.
    `n_rows` counts replicates too.
    """
    H, to_orthonormal, log_volume = _orthonormalise(basis, n_rows)
    along = product(H.T, Y)
    if along.size and not isinstance(rows, slice):
        along = linalg.lstsq(H[rows], Y[rows], cond=_UNDETERMINED / 100)[0]
    trend = to_orthonormal @ along
    residuals = Y - product(basis, trend) if basis.size else Y
    return Basis(H, to_orthonormal, log_volume, trend), residuals


def _orthonormalise(basis: Array, n_rows: int) -> tuple[Array, Array, float]:
    """Columns that repeat what others say, such as a constant one's, are left out."""
    n, q = basis.shape
    if q == 0:
        return basis, np.empty((0, 0)), 0.0
    if q == 1 and (basis == 1).all():
        return basis / n**0.5, np.array([[n**-0.5]]), 0.5 * math.log(n)
    sizes = np.abs(basis).max(axis=0)
    sizes[sizes == 0] = 1
    H, singular, right = linalg.svd(basis / sizes, full_matrices=False)
    kept = singular > singular[0] * np.finfo(float).eps * 8 * np.sqrt(max(n, q))
    if kept.sum() == n_rows < np.count_nonzero(basis.any(axis=0)):
        raise ValueError(
            f"mean has {q} coefficients, which n_samples={n} cannot determine. Use a "
            "simpler mean or more rows."
        )
    least = singular[kept].min(initial=singular[0])
    if least < singular[0] * (_BLURRED if kept.all() else _SUSPECT):
        warn(
            "The columns of mean are so nearly dependent that rounding error has taken "
            "some of them. Centre and scale X first, as in "
            "mean=make_pipeline(StandardScaler(), PolynomialFeatures(3))."
        )
    M = right[kept].T / singular[kept] / sizes[:, None]
    volume = np.log(singular[kept]).sum() + np.log(sizes).sum()
    if not kept.all():  # the volume within the span of the kept directions
        volume = np.log(linalg.svdvals(H[:, kept].T @ basis)).sum() if kept.any() else 0
    return np.asfortranarray(H[:, kept]), M, float(volume)
