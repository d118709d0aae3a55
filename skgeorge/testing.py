"""A conformance check for any kernel, yours or ours."""

import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel

from ._engine.axes import check_axes, names_in, numbered
from ._engine.compile import compile_kernel
from ._engine.tree import free_parameters, label_kernels
from ._support.arrays import Array, as_rows, column_names
from ._support.frames import CATEGORIES, NUMBERS, Schema, read_columns

__all__ = ["check_kernel"]

_ROUNDING = 1e-12  # of the matrix's scale
_TRIAL_WIDTHS = (2, 1, *range(3, 65))


def check_kernel(kernel: Kernel, X: ArrayLike | None = None) -> None:
    """Check that a kernel is a covariance function and keeps scikit-learn's protocol.

    The checks are finite values, symmetry, positive semi-definiteness, `diag`, the
    gradient by theta, the cross and input gradients (where the kernel has them),
    `theta`, `clone` and pickling. Gradients are compared with finite differences.

    Parameters
    ----------
    kernel : sklearn.gaussian_process.kernels.Kernel
        It is left unchanged.
    X : array-like of shape (n, d) or (n,), optional
        At least two points; a few dozen that span the kernel's length scales are best.
        By default, 40 seeded points in (−2, 2), with two columns if the kernel takes
        two, and else with the fewest that it takes. Columns that `axes` names come
        first; if you give X for such a kernel, it must be a data frame.

    Raises
    ------
    AssertionError
        With a line for each check that failed.

    Examples
    --------
    >>> from skgeorge.kernels import Matern32Kernel
    >>> from skgeorge.testing import check_kernel
    >>> check_kernel(2.0 * Matern32Kernel([1.0, 4.0]))
    """
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a scikit-learn Kernel, not {kernel!r}.")
    if X is None:
        kernel, rows = _on_default_points(kernel)
    else:
        kernel = numbered(kernel, column_names(X))
        rows = _as_points(kernel, X)
    if len(rows) < 2:
        raise ValueError(f"X must have at least two points, not {len(rows)}.")

    failures = []
    for name, check in _CHECKS.items():
        try:
            failures += [f"{name}: {fault}" for fault in check(kernel, rows)]
        except Exception as error:
            failures.append(f"{name}: raised {type(error).__name__}: {error}")
    if failures:
        heading = f"{type(kernel).__name__} failed these checks:"
        raise AssertionError("\n- ".join([heading, *failures]))


def _as_points(kernel: Kernel, X: Any) -> NDArray[Any]:
    """Return numbers, or the objects of a table that has dates or categories."""
    if not (kernel.requires_vector_input and (columns := read_columns(X))):
        return as_rows(X, "X", kernel.requires_vector_input)
    schema = Schema.of(columns, labels=bool(label_kernels(kernel)))
    rows = schema.encode(columns, X)
    return schema._replace(kinds=_days_as_numbers(schema)).as_objects(rows)


def _days_as_numbers(schema: Schema) -> tuple[str, ...]:
    return tuple(kind if kind == CATEGORIES else NUMBERS for kind in schema.kinds)


def _with_labels(kernel: Kernel, X: Array) -> NDArray[Any]:
    """Fill the columns that kernels on labels read with a few levels."""
    rng, rows = np.random.default_rng(1), X.astype(object)
    for node in label_kernels(kernel):
        levels = node._levels() if hasattr(node, "categories") else [0.0, 1.0, 2.0]
        for j in check_axes(node.axes, None) or range(X.shape[1]):
            rows[:, j] = [levels[i] for i in rng.integers(len(levels), size=len(X))]
    has_text = any(isinstance(x, str | bytes) for x in rows.flat)
    return rows if has_text else rows.astype(float)


def _on_default_points(kernel: Kernel) -> tuple[Kernel, Array]:
    refusals, names = [], names_in(kernel)
    for width in _TRIAL_WIDTHS:
        X = np.random.default_rng(0).uniform(-2, 2, (40, max(width, len(names))))
        try:
            on_arrays = numbered(kernel, [*names, *range(len(names), width)])
            on_arrays(X := _with_labels(on_arrays, X))
        except (ValueError, IndexError) as error:
            refusals.append(error)
        else:
            return on_arrays, X
    raise ValueError(
        f"The kernel refuses the default points, so pass X. It says: {refusals[0]}"
    ) from refusals[0]


def _differs(found: ArrayLike, expected: ArrayLike, what: str) -> Iterator[str]:
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape:
        yield f"{what} have the shapes {found.shape} and {expected.shape}"
    elif not (gap := _largest(found - expected)) <= _ROUNDING * _largest(expected):
        yield f"{what} differ by {gap:.3g}"


def _largest(values: Array) -> float:
    return np.abs(values).max(initial=0.0)


def _slope_differs(
    claimed: Array, moved: Callable[[float], Array], unit: float, what: str
) -> Iterator[str]:
    """Compare with central differences. A right slope agrees at some step size."""
    gaps = []
    for step in unit * 0.5 ** np.array([10, 15, 20, 25]):
        above = moved(step)
        near, far = above - moved(-step), moved(2 * step) - moved(-2 * step)
        slope = (8 * near - far) / (12 * step)
        gaps.append(_largest(claimed - slope))
        if gaps[-1] <= 1e-6 * _largest(slope) + 1e-14 * _largest(above) / step:
            return
    yield f"the derivative by {what} differs from finite differences by {min(gaps):.3g}"


def _halves(X: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    return X[: len(X) // 2], X[len(X) // 2 :]


def _values(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    K, (A, B) = kernel(X), _halves(X)
    if not np.isfinite(K).all():
        yield "k(X) holds NaN or infinity"
    yield from _differs(kernel(A, B), K[: len(A), len(A) :], "k(A, B) and k(X)'s block")


def _symmetry(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    K, (A, B) = kernel(X), _halves(X)
    yield from _differs(K.T, K, "k(X) and its transpose")
    yield from _differs(kernel(B, A).T, kernel(A, B), "k(B, A).T and k(A, B)")


def _definiteness(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    eigenvalues = np.linalg.eigvalsh(kernel(X))
    if not eigenvalues[0] >= -_ROUNDING * len(X) * _largest(eigenvalues):
        yield f"k(X) has the eigenvalue {eigenvalues[0]:.3g}"


def _diagonal(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    yield from _differs(kernel.diag(X), kernel(X).diagonal(), "diag(X) and k(X)'s")


def _gradient(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    theta, (K, gradient) = kernel.theta, kernel(X, eval_gradient=True)
    yield from _differs(K, kernel(X), "the values with and without eval_gradient")
    if gradient.shape != (shape := (len(X), len(X), len(theta))):
        yield f"it has the shape {gradient.shape}, not {shape}"
        return

    def moved(direction: Array, step: float) -> Array:
        return kernel.clone_with_theta(theta + step * direction)(X)

    for i, p in enumerate(free_parameters(kernel)):
        along = partial(moved, np.eye(len(theta))[i])
        yield from _slope_differs(gradient[..., i], along, 1.0, p.name)


def _cross_gradient(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    if hasattr(kernel, "get_gradient"):
        A, B = _halves(X)
        block = kernel(X, eval_gradient=True)[1][: len(A), len(A) :]
        what = "get_gradient(A, B) and the block of k(X)'s gradient"
        yield from _differs(kernel.get_gradient(A, B), block, what)


def _input_gradients(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    if not hasattr(kernel, "get_x1_gradient") or X.dtype != np.float64:
        return
    A, B = _halves(X)

    def moved(side: int, direction: Array, step: float) -> Array:
        shift = step * direction
        return kernel(A + shift, B) if side == 1 else kernel(A, B + shift)

    # Steps that are powers of two move a large coordinate without rounding.
    units = np.ldexp(1.0, np.frexp(np.ptp(X, axis=0))[1])
    labels = compile_kernel(kernel, X, True)[0].code.label_inputs()
    for side in (1, 2):
        gradient = getattr(kernel, f"get_x{side}_gradient")(A, B)
        for j, direction in enumerate(np.eye(X.shape[1])):
            along, what = partial(moved, side, direction), f"column {j} of x{side}"
            if j not in labels:  # which cannot be moved a little
                yield from _slope_differs(gradient[..., j], along, units[j], what)


def _theta(kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    theta = kernel.theta
    if len(theta) and np.shape(kernel.bounds) != (len(theta), 2):
        yield f"bounds has the shape {np.shape(kernel.bounds)}, not {(len(theta), 2)}"
    moved = theta + 0.125
    read = kernel.clone_with_theta(moved).theta
    yield from _differs(read, moved, "theta as it was set and as it reads back")


def _copy(copier: Callable, kernel: Any, X: NDArray[Any]) -> Iterator[str]:
    twin = copier(kernel)
    yield from _differs(twin.theta, kernel.theta, "the copy's and the original's theta")
    yield from _differs(twin(X), kernel(X), "the copy's and the original's values")


_CHECKS: dict[str, Callable[[Any, NDArray[Any]], Iterator[str]]] = {
    "values": _values,
    "symmetry": _symmetry,
    "positive semi-definiteness": _definiteness,
    "diag": _diagonal,
    "gradient": _gradient,
    "cross gradient": _cross_gradient,
    "input gradients": _input_gradients,
    "theta": _theta,
    "clone": partial(_copy, clone),
    "pickling": partial(_copy, lambda kernel: pickle.loads(pickle.dumps(kernel))),
}
