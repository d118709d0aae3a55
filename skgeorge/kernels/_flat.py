"""Kernels that do not look at the points."""

from dataclasses import KW_ONLY

from .._engine.compile import Scope
from .._engine.meanings import AMPLITUDE, NOISE
from .._engine.parameters import Bounds
from .._engine.program import Slot
from ._base import Kernel


class _Flat(Kernel):
    _stationary = True
    _reads_columns = False


class ConstantKernel(_Flat):
    """The constant c: an offset in a sum, an amplitude in a product.

    Parameters
    ----------
    log_constant : float, default=0.0
        log c, whatever the number of columns.
    """

    log_constant: float = 0.0
    _: KW_ONLY
    log_constant_bounds: Bounds = None

    _stands_for_number = True

    def _emit(self, scope: Scope) -> int:
        return scope.node("constant", slots=scope.slots("log_constant", AMPLITUDE))


class EmptyKernel(_Flat):
    """Zero everywhere."""

    def _emit(self, scope: Scope) -> int:
        return scope.node("constant", slots=[Slot(0.0, 1, -1, AMPLITUDE)])


class WhiteKernel(_Flat):
    """Independent noise: on the diagonal of ``k(X)``, and absent from ``k(X, Y)``.

    Parameters
    ----------
    noise_level : float, default=1.0
        The noise's variance.
    """

    noise_level: float = 1.0
    _: KW_ONLY
    noise_level_bounds: Bounds = None

    def _emit(self, scope: Scope) -> int:
        return scope.node("white", slots=scope.slots("noise_level", NOISE))
