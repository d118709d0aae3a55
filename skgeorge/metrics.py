"""The metric of a stationary kernel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._engine.axes import Axes, check_axes
from ._engine.parameters import (
    LOG_REACH,
    Bounds,
    Limits,
    NamedParameters,
    Parameter,
    changed_names,
    check_logarithm,
    is_fixed,
    read_bounds,
    read_named_bounds,
    require_known,
)
from ._support import persistence
from ._support.arrays import Array, as_setting, unpack_triangle

__all__ = ["Metric"]

# Lengths from 1e-5 to 1e5, as in scikit-learn.
_DEFAULT_BOUNDS = {
    "log_M": (-2 * LOG_REACH, 2 * LOG_REACH),
    "log_L": (-LOG_REACH, LOG_REACH),
}


class Metric(NamedParameters):
    """The matrix C in the squared distance r² = (x − x′)ᵀ C⁻¹ (x − x′).

    Parameters
    ----------
    metric : float or array-like
        A *squared* length: a scalar, with the parameter ``log_M_0_0``; one for each
        axis, with ``log_M_i_i``; or a symmetric positive-definite matrix C = LLᵀ, whose
        parameters are the lower triangle of L row by row with its diagonal logged:
        ``log_L_0_0, L_0_1, log_L_1_1, L_0_2, …``.
    ndim : int, optional
        The number of columns that the data must have.
    axes : int, str or a list of them, optional
        The columns that the metric applies to, by number or name. By default, all.
    bounds : list or dict, optional
        (low, high) pairs in the units of the parameter vector, in order or by name.
    frozen : tuple of str, default=()
        The names of the parameters that start frozen.

    Examples
    --------
    >>> from skgeorge.metrics import Metric
    >>> Metric([[2.0, 0.1], [0.1, 4.0]], ndim=2).get_parameter_vector()
    array([0.34657359, 0.07071068, 0.69252179])
    """

    def __init__(
        self,
        metric: ArrayLike = 1.0,
        ndim: int | None = None,
        axes: Axes = None,
        *,
        bounds: Bounds = None,
        frozen: Sequence[str] = (),
    ) -> None:
        matrix = as_setting(metric, "metric")
        if matrix.ndim > 2 or matrix.size == 0:
            raise ValueError(
                "metric must be a scalar, a vector or a square matrix, not an array of "
                f"the shape {matrix.shape}."
            )
        if matrix.ndim < 2 and matrix.min() <= 0:
            raise ValueError(
                f"metric must be positive, not zero or negative: {metric!r}. It is a "
                "squared length, not a logarithm."
            )
        self.ndim, self.axes = ndim, axes
        # The parameters are the state: a matrix would not give them back exactly.
        self._rank = matrix.ndim
        self._size = len(matrix) if matrix.ndim else 1
        vector = _pack(matrix) if matrix.ndim == 2 else np.log(matrix).ravel()
        self._vector: list[float] = vector.tolist()
        if columns := check_axes(axes, ndim):
            self._check_width(len(columns), "its axes or ndim choose", broadcast=False)
        self._limits: dict[str, Limits] = {}
        self.frozen: tuple[str, ...] = ()
        if bounds is None and isinstance(frozen, tuple) and not frozen:
            return  # a kernel makes such a metric for every evaluation
        names = self._names()
        require_known(frozen, names, "frozen")
        self.frozen = tuple(sorted(frozen))
        if bounds is not None:
            self._limits = read_named_bounds(bounds, names, "bounds")
        for parameter in self._parameters():
            parameter.check_start()

    def to_matrix(self) -> Array:
        """Return C, with a row and a column for each axis."""
        if self._rank == 2:
            lower = unpack_triangle(self._vector)
            np.fill_diagonal(lower, np.exp(lower.diagonal()))
            return lower @ lower.T
        size = len(check_axes(self.axes, self.ndim) or self._vector)
        return np.exp(self._vector) * np.eye(size)

    def _check_width(self, width: int, source: str, broadcast: bool = True) -> None:
        if self._rank == 0 or (broadcast and self._rank == self._size == 1):
            return
        if width != self._size:
            raise ValueError(
                f"The metric is for {self._size} columns, but {source} {width}. Give "
                "the metric one entry for each column, or choose columns with axes."
            )

    def _names(self) -> list[str]:
        if self._rank < 2:
            return [f"log_M_{i}_{i}" for i in range(self._size)]
        return [
            f"log_L_{i}_{i}" if i == j else f"L_{j}_{i}"
            for i in range(self._size)
            for j in range(i + 1)
        ]

    def _limits_from(self, bounds: Bounds) -> dict[str, Limits]:
        """Read a kernel's `metric_bounds`, which are in the metric's units."""
        if isinstance(bounds, Mapping):
            return read_named_bounds(bounds, self._names(), "metric_bounds")
        if bounds is None or is_fixed(bounds):
            return {}
        limits = read_bounds(bounds, self._size, "metric_bounds", True)
        if self._rank == 2:  # the squares in row i of L add up to C[i, i]
            rows, limits = limits, []
            for i, (low, high) in enumerate(rows):
                length = high if high is None else math.exp(high / 2)
                limits += [(length and -length, length)] * i
                limits += [(low and low / 2, high and high / 2)]
        return dict(zip(self._names(), limits))

    def _parameters(self, bounds: Bounds = None) -> list[Parameter]:
        limits = self._limits | self._limits_from(bounds)
        all_fixed, logged = is_fixed(bounds), self._rank < 2
        parameters = []
        for name, value in zip(self._names(), self._vector):
            fixed = all_fixed or name in self.frozen
            low, high = limits.get(name, (None, None))
            reach = _DEFAULT_BOUNDS.get(name[:5], (-1e5, 1e5))
            parameters.append(
                Parameter(name, value, "metric", logged, low, high, fixed, fixed, reach)
            )
        return parameters

    def _assign(self, parameters: list[Parameter], values: Array) -> None:
        vector = dict(zip(self._names(), self._vector))
        for parameter, value in zip(parameters, values.tolist()):
            check_logarithm(parameter.name, value)
            vector[parameter.name.rpartition(":")[2]] = value
        self._vector = list(vector.values())

    def _set_frozen(self, names: Sequence[str], frozen: bool) -> None:
        self.frozen = changed_names(self.frozen, names, frozen)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.to_matrix(), dtype=dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Metric) and self.__getstate__() == other.__getstate__()

    def __repr__(self) -> str:
        matrix = self.to_matrix()
        shown = (matrix[0, 0], matrix.diagonal(), matrix)[self._rank]
        words = [repr(np.vectorize(lambda x: float(f"{x:.12g}"))(shown).tolist())]
        options = {"ndim": self.ndim, "axes": self.__getstate__()["axes"]}
        options |= {"bounds": self._limits, "frozen": self.frozen}
        words += [f"{name}={value!r}" for name, value in options.items() if value]
        return f"Metric({', '.join(words)})"

    def __getstate__(self) -> dict[str, Any]:
        axes = check_axes(self.axes, None)
        return persistence.stamp(vars(self) | {"axes": axes and list(axes)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(persistence.unstamp(state))


def _pack(matrix: Array) -> Array:
    """Return the parameters of a full metric."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A matrix metric must be square, not {matrix.shape}.")
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-10 * np.outer(scales, scales)).any():
        raise ValueError("A matrix metric must be symmetric. Use (C + C.T) / 2.")
    try:
        lower: Any = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "A matrix metric must be positive definite, and this one has the "
            f"eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. Enlarge its diagonal."
        ) from None
    np.fill_diagonal(lower, np.log(lower.diagonal()))
    return lower[np.tril_indices(len(lower))]
