"""Mean functions: a known one, or a basis whose coefficients the fit integrates out."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse import issparse
from sklearn.base import clone

from .._engine.points import has_columns
from .._support.arrays import Array, as_numbers
from .._support.caller import warn
from .._support.differences import row_jacobian


def is_transformer(mean: Any) -> bool:
    return hasattr(mean, "fit") and hasattr(mean, "transform")


def has_basis(mean: Any) -> bool:
    return isinstance(mean, str) or is_transformer(mean)


def is_valid(mean: Any) -> bool:
    if isinstance(mean, str):
        return mean in ("constant", "linear")
    if isinstance(mean, Real):
        return bool(np.isfinite(float(mean)))
    usable = mean is None or is_transformer(mean) or callable(mean)
    return usable and not isinstance(mean, type)


def _call(function: Callable[..., Any], *arrays: NDArray[Any]) -> Any:
    try:
        return function(*(array.copy() for array in arrays))
    except Exception as error:
        error.add_note("mean gets X as a NumPy array, so choose its columns by number.")
        raise


def _numbers(function: Callable[..., Any], X: NDArray[Any], name: str) -> Array:
    result = _call(function, X)
    if result is None:
        raise ValueError(f"{name} returned None. It must return its values for X.")
    result = result.toarray() if issparse(result) else result
    return as_numbers(result, f"The result of {name}")


def prepared(mean: Any, X: NDArray[Any], y: Array) -> Any:
    """Return `mean` ready for use: a transformer becomes a fitted copy."""
    return _call(clone(mean).fit, X, y) if is_transformer(mean) else mean


class Mean:
    """A prepared `mean` for training rows X. Users' functions get copies of rows."""

    def __init__(self, mean: Any, X: NDArray[Any]) -> None:
        self.given = mean
        self.kind = mean if isinstance(mean, str) else "known"
        if is_transformer(mean):
            self.kind = "transformer"
        if self.kind == "linear":
            if not has_columns(X):
                raise ValueError('mean="linear" needs X to be rows of numbers.')
            # Centred, so that an offset such as a Unix time costs no digits.
            self.centre = X.min(axis=0) / 2 + X.max(axis=0) / 2

    def known(self, X: NDArray[Any], n_targets: int) -> Array | float:
        """Return the known mean, in a shape that adds to (n, n_targets)."""
        if self.kind != "known" or self.given is None:
            return 0.0
        if not callable(self.given):
            return float(self.given)
        values = _numbers(self.given, X, "mean")
        if values.shape not in ((), (len(X),), (len(X), 1), (len(X), n_targets)):
            raise ValueError(
                f"mean returned the shape {values.shape} for {len(X)} rows. It must "
                "return one value for each row, or one for each row and target."
            )
        return (
            values.reshape(len(X), -1) if values.ndim else np.full((len(X), 1), values)
        )

    def basis(self, X: NDArray[Any]) -> Array:
        if self.kind == "linear":
            return np.column_stack([np.ones(len(X)), X - self.centre])
        if self.kind != "transformer":
            return np.ones((len(X), int(self.kind == "constant")))
        columns = _numbers(self.given.transform, X, "mean.transform")
        if columns.ndim not in (1, 2) or len(columns) != len(X):
            raise ValueError(
                f"mean.transform returned the shape {columns.shape} for {len(X)} rows. "
                "It must return one row for each."
            )
        return columns.reshape(len(X), -1)

    def known_slopes(self, X: Array, n_targets: int) -> Array | float:
        """Return the derivatives of `known`, in a shape that adds to (n, d, T)."""
        if self.kind != "known" or not callable(self.given):
            return 0.0
        slopes = row_jacobian(lambda rows: np.asarray(self.known(rows, n_targets)), X)
        return slopes.transpose(0, 2, 1)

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
