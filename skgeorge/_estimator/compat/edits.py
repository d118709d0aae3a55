"""Notice edits to fitted attributes. They are copies, so an edit changes no result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from ..._engine import tree
from ..._engine.compile import compile_kernel
from ..._engine.parameters import NamedParameters
from ..._support.caller import warn

# What scikit-learn's class predicts from.
WATCHED = ("kernel_", "X_train_", "y_train_", "alpha_", "_y_train_mean", "_y_train_std")
MODELS = ("mean_", "white_noise_")
BY_HAND = (
    "skgeorge cannot predict from fitted attributes that were filled in by hand. Let "
    "it make them: GaussianProcessRegressor(kernel, optimizer=None).fit(X, y) keeps "
    "the kernel as it is."
)
_SEEN = WATCHED + MODELS
_HOLDERS = {sk.Kernel, NamedParameters}  # for which isinstance is slow
_SAMPLE = 32  # rows that stand for an array


class Snapshot:
    """Tells within a microsecond or two that the attributes are as it first saw them.

    It sees any assignment and any change within the kernel. Of what is written into
    a long array, it sees only a sample of the rows.
    """

    def __init__(self, attributes: Mapping[str, Any]) -> None:
        self.values = list(map(attributes.get, _SEEN))
        self.containers: list[Any] = []
        self.arrays: list[Any] = []
        waiting, seen = self.values.copy(), set()
        while waiting:
            if id(value := waiting.pop()) in seen:
                continue
            seen.add(id(value))
            if isinstance(value, list):
                self.containers.append(value)
                waiting += value
            elif isinstance(value, np.ndarray) and value.ndim:
                self.arrays.append(value[:: len(value) // _SAMPLE + 1][..., :256])
            elif not _HOLDERS.isdisjoint(type(value).__mro__):
                self.containers.append(vars(value))
                waiting += vars(value).values()
        self.copies = [container.copy() for container in self.containers]
        self.contents = list(map(np.ndarray.tobytes, self.arrays))

    def holds(self, attributes: Mapping[str, Any]) -> bool:
        # Lists and dicts take an entry that is the same object for equal, unread.
        try:
            return (
                list(map(attributes.get, _SEEN)) == self.values
                and self.containers == self.copies
                and list(map(np.ndarray.tobytes, self.arrays)) == self.contents
            )
        except (TypeError, ValueError):  # another array has taken an entry's place
            return False


def same_kernel(edited: Any, fitted: sk.Kernel, X: Any, columns: Any) -> bool:
    """Whether two kernels agree in their parameters, and on a sample of the rows."""

    def numbers(kernel: sk.Kernel) -> Any:
        program, points = compile_kernel(kernel, rows, **columns)
        logarithms = [p.value for p in tree.parameters_of(kernel)]
        return np.array(logarithms), program.matrix(points)

    rows = np.concatenate([X[:4], X[:: len(X) // 8 + 1]])
    values, matrix = numbers(fitted)
    try:
        other_values, other_matrix = numbers(edited)
    except (TypeError, ValueError):  # it no longer works at all
        return False
    return (
        values.shape == other_values.shape
        and np.allclose(values, other_values, rtol=1e-14, atol=1e-14)
        and np.allclose(matrix, other_matrix, rtol=1e-9, atol=1e-13 * matrix.max())
    )


def differing(attributes: Mapping[str, Any], own: Mapping[str, Any]) -> list[str]:
    """Name the arrays and models that are not the fit's `own`. None only saves room."""
    arrays = [x for x in WATCHED[1:] if not _same_array(attributes.get(x, ()), own[x])]
    models = [x for x in MODELS if isinstance(own.get(x), NamedParameters)]
    return arrays + [x for x in models if not _same_model(attributes.get(x), own[x])]


def _same_array(value: Any, own: Any) -> bool:
    if value is None or np.shape(value) != own.shape:
        return value is None
    if not own.dtype == np.asarray(value).dtype == np.float64:
        return own.dtype == object or np.array_equal(value, own)
    # Another machine may have rounded it.
    slack = 1e-9 * np.ptp(np.atleast_1d(own), axis=0) + 1e-12 * np.abs(own)
    return bool((np.abs(value - own) <= slack).all())


def _same_model(edited: Any, fitted: NamedParameters) -> bool:
    return type(edited) is type(fitted) and np.array_equal(
        edited.get_parameter_vector(True), fitted.get_parameter_vector(True)
    )


def report(edited: list[str]) -> None:
    if len(set(edited).difference(MODELS)) > 2:  # that is another model
        raise ValueError(f"{', '.join(edited)} were replaced after the fit. {BY_HAND}")
    message = (
        f"Editing {' and '.join(edited)} after the fit has no effect on predictions. "
        "To change the model, refit it: optimizer=None keeps a kernel as it is."
    )
    if "kernel_" in edited:
        message += " To leave the noise out of a std, pass include_noise=False."
    warn(message)
