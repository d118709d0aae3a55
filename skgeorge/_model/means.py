"""Mean functions: a known one, or a basis whose coefficients the fit integrates out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from sklearn.base import clone

from .._engine.points import has_columns
from .._support.arrays import Array
from .._support.caller import warn
from .._support.differences import row_jacobian
from .curves import Curve, as_result, call, is_curve, own_copy


def is_transformer(mean: Any) -> bool:
    return hasattr(mean, "fit") and hasattr(mean, "transform")


def has_basis(mean: Any) -> bool:
    return isinstance(mean, str) or is_transformer(mean)


def is_valid(mean: Any) -> bool:
    if isinstance(mean, str):
        return mean in ("constant", "linear")
    is_class = isinstance(mean, type)
    return mean is None or is_curve(mean) or (is_transformer(mean) and not is_class)


def prepared(mean: Any, X: NDArray[Any], y: Array) -> Any:
    """Return a copy of `mean` that is ready for use: a transformer is fitted."""
    if is_transformer(mean):
        return call(clone(mean).fit, "mean", X, y)
    return own_copy(mean)


class Mean:
    """A prepared `mean` for training rows X. Users' functions get copies of rows."""

    def __init__(self, mean: Any, X: NDArray[Any], n_targets: int) -> None:
        self._given, self.curve = mean, None
        self.kind = mean if isinstance(mean, str) else "known"
        if is_transformer(mean):
            self.kind = "transformer"
        if self.kind == "known" and mean is not None:
            self.curve = Curve(mean, "mean", X, n_targets)
        if self.kind == "linear":
            if not has_columns(X):
                raise ValueError('mean="linear" needs X to be rows of numbers.')
            # Centred, so that an offset such as a Unix time costs no digits.
            self.centre = X.min(axis=0) / 2 + X.max(axis=0) / 2

    @property
    def given(self) -> Any:
        return self.curve.given if self.curve else self._given

    def known(self, X: NDArray[Any]) -> Array | float:
        """Return the known mean, in a shape that adds to (n, n_targets)."""
        return self.curve.evaluate(X) if self.curve else 0.0

    def basis(self, X: NDArray[Any]) -> Array:
        if self.kind == "linear":
            return np.column_stack([np.ones(len(X)), X - self.centre])
        if self.kind != "transformer":
            return np.ones((len(X), int(self.kind == "constant")))
        columns = as_result(call(self.given.transform, "mean", X), "mean.transform")
        if columns.ndim not in (1, 2) or len(columns) != len(X):
            raise ValueError(
                f"mean.transform returned the shape {columns.shape} for {len(X)} rows. "
                "It must return one row for each."
            )
        return columns.reshape(len(X), -1)

    def known_slopes(self, X: Array) -> Array | float:
        """Return the derivatives of `known`, in a shape that adds to (n, d, T)."""
        return 0.0 if self.curve is None else self.curve.input_slopes(X)

    def basis_slopes(self, X: Array) -> Array:
        """Return the derivatives of `basis`, of shape (n, d, q)."""
        n, d = X.shape
        if self.kind == "transformer":
            return row_jacobian(self.basis, X).transpose(0, 2, 1)
        if self.kind == "linear":
            return np.broadcast_to(np.eye(d, d + 1, 1), (n, d, d + 1))
        return np.zeros((n, d, self.basis(X[:1]).shape[1]))

    def uncentred(self, coefficients: Array) -> Array:
        """Turn the coefficients of `basis` into those of the user's own columns."""
        coefficients = coefficients.copy()
        if self.kind == "linear":
            coefficients[0] -= self.centre @ coefficients[1:]
        return coefficients


def orthonormalise(basis: Array) -> tuple[Array, Array, float]:
    """Return orthonormal columns H = basis @ M, then M, then ½ log det(basisᵀ basis).

    Columns that repeat what others say, such as a constant feature's, are left out.
    """
    n, q = basis.shape
    if q == 0:
        return basis, np.empty((0, 0)), 0.0
    sizes = np.abs(basis).max(axis=0)
    sizes[sizes == 0] = 1
    H, singular, right = linalg.svd(basis / sizes, full_matrices=False)
    kept = singular > singular[0] * np.finfo(float).eps * 8 * np.sqrt(max(n, q))
    if kept.sum() == n < np.count_nonzero(basis.any(axis=0)):
        raise ValueError(
            f"mean has {q} coefficients, which n_samples={n} cannot determine. Use a "
            "simpler mean or more rows."
        )
    least = singular[kept].min(initial=singular[0])
    if least < singular[0] * (1e-11 if kept.all() else 1e-5):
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
