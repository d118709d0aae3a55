"""Kernels with a period."""

from dataclasses import KW_ONLY

from .._engine.compile import Scope
from .._engine.meanings import PERIOD, SINE_DETAIL, Meaning, Role
from .._engine.parameters import Bounds, Parameter
from ._base import Kernel
from ._stationary import MetricKernel, MetricLike


class CosineKernel(Kernel):
    """cos(2π(x − x′)/P), summed over the axes: a pure sinusoid.

    Parameters
    ----------
    log_period : float, default=0.0
        log P.
    """

    log_period: float = 0.0
    _: KW_ONLY
    log_period_bounds: Bounds = None

    _stationary = True

    def _emit(self, scope: Scope) -> int:
        period = scope.slots("log_period", PERIOD)
        return scope.add_up(
            scope.node("cosine", scope.node("difference", columns=[c]), slots=period)
            for c in scope.columns
        )


class _SineSquared(Kernel):
    gamma: float = 1.0
    log_period: float = 0.0
    _: KW_ONLY
    gamma_bounds: Bounds = None
    log_period_bounds: Bounds = None

    signed = ("gamma",)
    _stationary = True

    def _entries(self, argument: str) -> list[Parameter]:
        entries = super()._entries(argument)
        if argument == "gamma":
            # george allows a negative gamma, but that gives no covariance.
            entries[0].reach = (0.0, 1e5)
        return entries

    def _periodic(self, scope: Scope) -> int:
        slots = scope.slots("log_period", PERIOD) + scope.slots("gamma", SINE_DETAIL, 0)
        differences = (scope.node("difference", columns=[c]) for c in scope.columns)
        return scope.add_up(
            scope.node("exp_sine2", difference, slots=slots, constants=[False])
            for difference in differences
        )


class ExpSine2Kernel(_SineSquared):
    """exp(−Γ sin²(π(x − x′)/P)), summed over the axes: any shape that repeats exactly.

    Parameters
    ----------
    gamma : float, default=1.0
        Γ, which is not logged. The larger it is, the more detail a period holds.
    log_period : float, default=0.0
        log P.
    """

    def _emit(self, scope: Scope) -> int:
        return self._periodic(scope)


class QuasiPeriodicKernel(_SineSquared, MetricKernel):
    """`ExpSine2Kernel` × `ExpSquaredKernel`: a repeating shape that drifts.

    Parameters
    ----------
    gamma : float, default=1.0
        Γ, which is not logged. The larger it is, the more detail a period holds.
    log_period : float, default=0.0
        log P.
    metric : float, array-like or Metric, default=1.0
        The square of the length over which the shape changes.
    """

    metric: MetricLike = 1.0

    def _profile(self, scope: Scope, r2: int) -> int:
        return scope.multiply(scope.node("exp_squared", r2), self._periodic(scope))


class SHOKernel(Kernel):
    """A damped harmonic oscillator driven by noise, on one axis, with k(0) = 1.

    With ω₀ = 2π/P, τ = abs(x − x′) and η = √(1 − 1/4Q²), it is
    exp(−ω₀τ/2Q) (cos ηω₀τ + sin(ηω₀τ)/2ηQ), continued smoothly to Q ≤ ½
    (Foreman-Mackey et al. 2017, AJ 154, 220).

    Parameters
    ----------
    log_period : float, default=0.0
        log P, the period without damping.
    log_quality : float, default=0.0
        log Q. An oscillation stays coherent for about Q/π periods.
    """

    log_period: float = 0.0
    log_quality: float = 0.0
    _: KW_ONLY
    log_period_bounds: Bounds = None
    log_quality_bounds: Bounds = None

    _stationary = True

    def _emit(self, scope: Scope) -> int:
        difference = scope.node("difference", columns=[scope.only_column()])
        quality = Meaning(Role.SHAPE, usual=(0.5, 30.0))
        slots = scope.slots("log_period", PERIOD) + scope.slots("log_quality", quality)
        return scope.node("oscillator", difference, slots=slots)
