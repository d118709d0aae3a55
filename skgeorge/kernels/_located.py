"""Kernels that are tied to a place on each axis."""

from dataclasses import KW_ONLY

from .._engine.compile import Scope
from .._engine.meanings import LOCATION, Meaning, Role, Trait
from .._engine.parameters import Bounds
from .._support.arrays import as_scalar
from ._base import Kernel


class LocalGaussianKernel(Kernel):
    """exp(−((x − x₀)² + (x′ − x₀)²)/2w), summed over the axes: one bump.

    Parameters
    ----------
    location : float, default=0.0
        x₀.
    log_width : float, default=0.0
        log w, where w is a squared length.
    """

    location: float = 0.0
    log_width: float = 0.0
    _: KW_ONLY
    location_bounds: Bounds = None
    log_width_bounds: Bounds = None

    signed = ("location",)

    def _emit(self, scope: Scope) -> int:
        squared = Meaning(Role.WIDTH, power=2)
        slots = scope.slots("location", LOCATION, 0) + scope.slots("log_width", squared)
        return scope.add_up(
            scope.node("local_gaussian", *scope.coordinates(column), slots=slots)
            for column in scope.columns
        )


class _FromOrigin(Kernel):
    origin: float = 0.0

    def _check(self) -> None:
        super()._check()
        as_scalar(self.origin, "origin")

    def _summed(self, scope: Scope, operation: str, trait: Trait) -> int:
        origin = as_scalar(self.origin, "origin")
        return scope.add_up(
            scope.node(
                operation, *scope.coordinates(j), constants=[origin], trait=trait
            )
            for j in scope.columns
        )


class BrownianKernel(_FromOrigin):
    """Brownian motion, summed over the axes: a random walk.

    It is min(u, u′) with u = abs(x − origin), and 0 for points on opposite sides of the
    origin. Use it with ``mean="constant"``.

    Parameters
    ----------
    origin : float, default=0.0
        Where the functions are zero. With a constant mean it does not change the fit,
        but rounding errors are least when it lies among the data.
    """

    def _emit(self, scope: Scope) -> int:
        return self._summed(scope, "brownian", Trait.SCALE_FREE)


class SplineKernel(_FromOrigin):
    """Integrated Brownian motion, summed over the axes: cubic smoothing splines.

    It is ½·abs(u − u′)·min(u, u′)² + ⅓·min(u, u′)³ with u = abs(x − origin), and 0 for
    points on opposite sides of the origin. Use it with ``mean="linear"``.

    Parameters
    ----------
    origin : float, default=0.0
        Where the functions and their slopes are zero. With a linear mean it does not
        change the fit, but rounding errors are least when it lies among the data.
    """

    def _emit(self, scope: Scope) -> int:
        return self._summed(scope, "spline", Trait.GROWING)
