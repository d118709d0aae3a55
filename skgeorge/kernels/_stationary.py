"""Kernels that are functions of the squared distance r² = (x − x′)ᵀ C⁻¹ (x − x′)."""

import copy
from abc import abstractmethod
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._engine import matern
from .._engine.axes import check_axes
from .._engine.compile import Scope
from .._engine.hooks import Profile
from .._engine.meanings import (
    INVERSE_LENGTH,
    MIXTURE_SHAPE,
    UNKNOWN,
    Meaning,
    Role,
    Trait,
)
from .._engine.parameters import Bounds, Changes, Parameter, is_fixed
from .._support.arrays import Array
from ..metrics import Metric
from ._base import Kernel

MetricLike: TypeAlias = ArrayLike | Metric

_SMOOTHNESS = Meaning(Role.SMOOTHNESS, usual=(0.4, 5.0))


class MetricKernel(Kernel):
    """A kernel with a metric. Subclasses declare `metric`, to choose its place."""

    _: KW_ONLY
    metric_bounds: Bounds = None
    block: ArrayLike | None = None
    lower: bool = True

    _stationary = True

    if TYPE_CHECKING:

        @property
        def metric(self) -> Any: ...
        @metric.setter
        def metric(self, value: Any) -> None: ...

    @abstractmethod
    def _profile(self, scope: Scope, r2: int) -> int:
        """Add the nodes that turn the squared distance into the kernel."""

    def _emit(self, scope: Scope) -> int:
        metric, width = self._metric(), len(scope.columns)
        metric._check_width(width, f"{type(self).__name__} sees")
        if metric._rank == 2:
            r2 = _full_distance(scope)
        else:
            per_axis = metric._rank == 1 and metric._size == width
            r2 = scope.distance(scope.slots("metric", INVERSE_LENGTH, -0.5), per_axis)
        kernel = self._profile(scope, r2)
        if self.block is None:
            return kernel
        box = self._box(width).ravel()
        inside = scope.node(
            "block", constants=box, columns=scope.columns, trait=Trait.BLOCK
        )
        return scope.multiply(kernel, inside)

    def _metric(self) -> Metric:
        return self.metric if isinstance(self.metric, Metric) else Metric(self.metric)

    def _axes_and_ndim(self) -> tuple[Any, Any]:
        if not isinstance(self.metric, Metric):
            return self.axes, self.ndim
        chosen = []
        for name in ("axes", "ndim"):
            ours, its = getattr(self, name), getattr(self.metric, name)
            if not (
                ours is None
                or its is None
                or check_axes(ours, None) == check_axes(its, None)
            ):
                raise ValueError(
                    f"The kernel has {name}={ours!r} and its metric has "
                    f"{name}={its!r}. Give it in one place."
                )
            chosen.append(its if ours is None else ours)
        return chosen[0], chosen[1]

    def _renumber(self, places: list[int]) -> None:
        self.axes = places
        if isinstance(self.metric, Metric):
            self.metric = copy.copy(self.metric)  # the original kernel keeps its own
            self.metric.axes = places

    def _check(self) -> None:
        axes, ndim = self._axes_and_ndim()
        columns = check_axes(axes, ndim)
        if columns:
            self._metric()._check_width(
                len(columns), "axes or ndim choose", ndim is None
            )
        if self.block is not None:
            self._box(len(columns) if columns else None)

    def _box(self, width: int | None) -> Array:
        """Return the block's limits, a row for each of `width` axes."""
        try:
            box = np.array(self.block, dtype=float, ndmin=2)
            box = np.broadcast_to(box, (width or len(box), box.shape[1]))
        except (TypeError, ValueError):
            box = np.empty((0, 0))
        if box.shape[1] != 2:
            raise ValueError(
                "block must be one (low, high) pair, or one for each of the kernel's "
                f"axes, not {self.block!r}."
            )
        if not (box[:, 0] <= box[:, 1]).all():
            raise ValueError(
                f"block={self.block!r} is reversed or NaN. Give (low, high)."
            )
        return box

    def _entries(self, argument: str) -> list[Parameter]:
        if argument != "metric":
            return super()._entries(argument)
        parameters = self._metric()._parameters(self.metric_bounds)
        for parameter in parameters:
            parameter.name = f"metric:{parameter.name}"
        return parameters

    def _assign_own(self, argument: str, changes: Changes) -> None:
        if argument == "metric" and (
            isinstance(self.metric, Metric) or np.ndim(self.metric) == 2
        ):
            metric = copy.copy(self._metric())  # another kernel may share it
            entries, values = zip(*changes)
            metric._assign(list(entries), np.array(values))
            self.metric = metric
        else:
            super()._assign_own(argument, changes)

    def _release(self, argument: str) -> None:
        super()._release(argument)
        if argument == "metric" and isinstance(self.metric, Metric):
            self.metric = copy.copy(self.metric)
            self.metric.thaw_all_parameters()


def _full_distance(scope: Scope) -> int:
    """Write the distance under L Lᵀ, where row i of L is in the units of column i."""
    lengths = scope.slots("metric", Meaning(Role.LENGTH))
    shears = scope.slots("metric", Meaning(Role.SHEAR), 0)
    slots = [
        (length if i == j else shear).along(scope.columns[i])
        for length, shear, i, j in zip(
            lengths, shears, *np.tril_indices(len(scope.columns))
        )
    ]
    return scope.node(
        "full", slots=slots, columns=scope.columns, trait=Trait.OWN_LENGTHS
    )


class StationaryKernel(MetricKernel):
    """The base class for your own function of r², in NumPy.

    Write `profile`, and the kernel has metrics, axes, blocks and gradients. Declare a
    tunable parameter as two annotated attributes, ``<name>`` and ``<name>_bounds``.
    Derivatives that `profile_gradient` does not give are taken by finite differences,
    with six more calls for r² and for each parameter. They are good to about 1e-11 if
    the profile is smooth on the scale of 1% in r² and in each positive parameter, and
    of 0.01 in the others.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The squared length scale: a scalar, one for each axis, or a matrix.

    Examples
    --------
    >>> from skgeorge.kernels import StationaryKernel
    >>> class Cauchy(StationaryKernel):
    ...     decay: float = 1.0
    ...     decay_bounds: tuple | str | None = None
    ...
    ...     def profile(self, r2):
    ...         return (1 + r2) ** -self.decay
    >>> Cauchy(4.0, decay=2.0).get_parameter_names()
    ('metric:log_M_0_0', 'log_decay')
    """

    metric: MetricLike = 1.0

    @abstractmethod
    def profile(self, r2: Array) -> Array:
        """Return the kernel's value for each entry of a 1-D array of r².

        Parameters
        ----------
        r2 : ndarray of shape (n,)
            Squared distances under the metric.
        """

    def profile_gradient(self, r2: Array) -> dict[str, Array]:
        """Return any of the profile's derivatives, keyed by ``"r2"`` or argument.

        Parameters
        ----------
        r2 : ndarray of shape (n,)
            Squared distances under the metric.
        """
        return {}

    def _profile(self, scope: Scope, r2: int) -> int:
        own = [p for p in self._own_parameters() if p.argument != "metric"]
        slots = [
            slot for p in own for slot in scope.slots(p.argument, UNKNOWN, p.logged)
        ]
        hook = Profile(copy.deepcopy(self), tuple(p.argument for p in own))
        return scope.node("profile", r2, slots=slots, hook=hook, trait=Trait.PROFILE)


class ExpSquaredKernel(MetricKernel):
    """exp(−r²/2): infinitely smooth functions.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.

    Examples
    --------
    >>> from skgeorge.kernels import ExpSquaredKernel
    >>> ExpSquaredKernel(4.0)([0.0], [0.0, 2.0])
    array([[1.        , 0.60653066]])
    """

    metric: MetricLike = 1.0

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.node("exp_squared", r2)


class ExpKernel(MetricKernel):
    """exp(−r): continuous but rough functions, the Ornstein-Uhlenbeck process.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.
    """

    metric: MetricLike = 1.0

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.matern(r2, 0.5)


class Matern32Kernel(MetricKernel):
    """(1 + √3 r) exp(−√3 r): functions with one derivative.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.
    """

    metric: MetricLike = 1.0

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.matern(r2, 1.5)


class Matern52Kernel(MetricKernel):
    """(1 + √5 r + 5r²/3) exp(−√5 r): functions with two derivatives.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.
    """

    metric: MetricLike = 1.0

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.matern(r2, 2.5)


class MaternKernel(MetricKernel):
    """2^(1−ν)/Γ(ν) · (√(2ν) r)^ν K_ν(√(2ν) r): functions of any smoothness.

    Parameters
    ----------
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.
    nu : float, default=1.5
        The order ν, any positive number or ``inf``.
    nu_bounds : pair, None or "fixed", default="fixed"
        Anything but "fixed" makes ν a parameter, ``log_nu``.

    Notes
    -----
    It has closed forms at ``inf`` and at half-integers below 16. Any other order is
    tabulated on first use, to about 1e-13. A free ν needs a new table at each step,
    which takes about a millisecond, and does not run on the state-space solver.
    """

    metric: MetricLike = 1.0
    nu: float = 1.5
    _: KW_ONLY
    nu_bounds: Bounds = "fixed"

    def _check(self) -> None:
        super()._check()
        matern.check_order(self.nu)

    def _entries(self, argument: str) -> list[Parameter]:
        if argument == "nu" and is_fixed(self.nu_bounds):
            return []  # not even a frozen one, which thawing all would set free
        return super()._entries(argument)

    def _profile(self, scope: Scope, r2: int) -> int:
        slots = [] if is_fixed(self.nu_bounds) else scope.slots("nu", _SMOOTHNESS)
        if slots and slots[0].target >= 0:
            return scope.node("tuned_matern", r2, slots=slots)
        return scope.matern(r2, self.nu)


class RationalQuadraticKernel(MetricKernel):
    """(1 + r²/2α)^−α: a mixture of squared exponentials of many length scales.

    Parameters
    ----------
    log_alpha : float, default=0.0
        log α. The larger it is, the closer the kernel comes to `ExpSquaredKernel`.
    metric : float, array-like or Metric, default=1.0
        The *squared* length scale: one number, one for each column, or a matrix.
    """

    log_alpha: float = 0.0
    metric: MetricLike = 1.0
    _: KW_ONLY
    log_alpha_bounds: Bounds = None

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.node(
            "rational_quadratic", r2, slots=scope.slots("log_alpha", MIXTURE_SHAPE)
        )
