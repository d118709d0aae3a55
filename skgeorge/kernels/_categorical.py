"""Kernels on labels: text, categories, or numbers that stand for them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.compile import Scope
from .._engine.meanings import Meaning, Role, Trait
from .._engine.parameters import Bounds, Changes, Parameter, is_fixed, read_bounds
from .._engine.program import Slot
from .._support.arrays import Array, as_setting, is_whole
from .._support.frames import plain_levels
from ._base import Kernel

# The node takes the inverse, from levels that share little to ones that differ little.
_METRIC = Meaning(Role.CATEGORY, power=-1, usual=(1.5, 0.03))


class CategoricalKernel(Kernel):
    """exp(−Σⱼ [xⱼ ≠ x′ⱼ] / metricⱼ): any two levels of a column are equally alike.

    Parameters
    ----------
    metric : float or array-like, default=1.0
        One number, or one for each column. The larger it is, the less the column
        matters: its levels have the correlation exp(−1 / metric). A new level differs
        from all the others.

    Examples
    --------
    >>> from skgeorge.kernels import CategoricalKernel
    >>> CategoricalKernel(2.0)([["red"]], [["red"], ["blue"]])
    array([[1.        , 0.60653066]])
    """

    metric: ArrayLike = 1.0
    _: KW_ONLY
    metric_bounds: Bounds = None

    _per_axis_arguments = ("metric",)
    _stationary = True
    _reads_labels = True

    def _emit(self, scope: Scope) -> int:
        slots, columns = scope.slots("metric", _METRIC, -1), scope.columns
        if len(slots) not in (1, len(columns)):
            raise ValueError(
                f"The metric is for {len(slots)} columns, but CategoricalKernel sees "
                f"{len(columns)}. Give one number, or choose columns with axes."
            )
        own = map(Slot.along, slots, columns) if slots[1:] else slots * len(columns)
        return scope.node(
            "categorical", slots=list(own), columns=columns, trait=Trait.CATEGORICAL
        )


class CoregionKernel(Kernel):
    """B[x, x′] with B = WWᵀ + diag(κ): the covariance between the levels of a column.

    Times a kernel on other columns, it correlates several outputs (Bonilla, Chai and
    Williams 2008). With ``rank=0``, times `WhiteKernel`, each level has its own noise.

    Parameters
    ----------
    categories : list
        The levels, in the order of B's rows. Any other is an error.
    rank : int, default=1
        The columns of W. One fewer than the levels can give any B. Above 1 the data
        determine B but not W, whose error bars are then infinite.
    W : array-like of shape (n_levels, rank), optional
        The loadings of each level on the factors that the levels share.
    kappa : float or array-like of shape (n_levels,), optional
        By default both start from the data in skgeorge's regressor, and elsewhere
        from variances near one. The regressor rescales a start of yours only where its
        variance is a hundred times off.

    Examples
    --------
    >>> from skgeorge.kernels import CoregionKernel
    >>> CoregionKernel(["g", "r"], W=[[2.0], [-1.0]], kappa=0.5).to_matrix()
    array([[ 4.5, -2. ],
           [-2. ,  1.5]])
    """

    categories: Sequence[Any]
    rank: int = 1
    _: KW_ONLY
    W: ArrayLike | None = None
    kappa: ArrayLike | None = None
    W_bounds: Bounds = None
    kappa_bounds: Bounds = None

    _reads_labels = True

    def to_matrix(self) -> Array:
        """Return B, with a row and a column for each of `categories`."""
        self._check()
        W = self._values("W")
        return W @ W.T + np.diag(self._values("kappa"))

    def _check(self) -> None:
        super()._check()
        count = len(self._levels())
        if not (is_whole(self.rank) and 0 <= self.rank <= count):
            raise ValueError(
                f"rank must be an integer from 0 to the number of categories, {count}, "
                f"not {self.rank!r}."
            )

    def _levels(self) -> list[Any]:
        try:
            levels = plain_levels(self.categories)
            is_valid = 0 < len(set(levels)) == len(levels)
        except TypeError:
            is_valid = False
        if not is_valid or isinstance(self.categories, str | set | frozenset):
            raise ValueError(
                "categories must list the column's levels, each once, such as "
                f'["g", "r"], not {self.categories!r}.'
            )
        return levels

    def _values(self, argument: str) -> Array:
        given, count = getattr(self, argument), len(self._levels())
        if argument == "kappa":
            default = np.full(count, 0.75 if self.rank else 1.0)
        else:  # cosines, since no gradient leaves zeros or parts equal columns
            angles = np.outer(np.arange(count) + 0.5, range(self.rank)) * np.pi / count
            default = 0.5 * np.cos(angles)
        shape = default.shape
        values = default if given is None else as_setting(given, argument)
        if argument == "kappa" and values.ndim == 0:
            return np.full(count, values)
        is_one_column = values.shape == (count,) == (default.size,)
        if values.shape != shape and not is_one_column:
            raise ValueError(
                f"{argument} must have the shape {shape}, not {values.shape}. To "
                f"change rank or categories, also set {argument}=None."
            )
        return values.reshape(shape)

    def _entries(self, argument: str) -> list[Parameter]:
        values, logged = self._values(argument), argument == "kappa"
        if logged and values.min() <= 0:
            raise ValueError(f"kappa must be positive, not {self.kappa!r}.")
        bounds, parameters = getattr(self, f"{argument}_bounds"), []
        limits = read_bounds(bounds, values.size or 1, f"{argument}_bounds", logged)
        for (index, value), (low, high) in zip(np.ndenumerate(values), limits):
            name = "_".join(["log_kappa" if logged else "W", *map(str, index)])
            entry = math.log(value) if logged else float(value)
            parameter = Parameter(name, entry, argument, logged, low, high)
            parameter.fixed = is_fixed(bounds)
            parameter.reach = parameter.reach if logged else (-1e5, 1e5)
            parameters.append(parameter)
        return parameters

    def _assign_own(self, argument: str, changes: Changes) -> None:
        setattr(self, argument, self._values(argument))
        super()._assign_own(argument, changes)

    def _emit(self, scope: Scope) -> int:
        slots = scope.slots("W", Meaning(Role.LOADING), 0)
        slots += scope.slots("kappa", Meaning(Role.UNIQUENESS))
        levels = self._levels()
        return scope.node(
            "coregion",
            slots=slots,
            constants=[len(levels)],
            columns=scope.level_numbers(levels),
            trait=Trait.COREGION,
        )
