"""What the compressed solver refuses, and the work that it may do before it knows."""

import math

from ..._engine.program import Program
from ..._support.memory import require_room
from ..base import RefusalError

MAX_RANK = 1200
_ALTERNATIVES = (
    'solver="dense" is exact where its matrix fits in memory, solver="state_space" for '
    'Matérn and oscillator kernels, and solver="vecchia" approximates any kernel.'
)


class CompressionError(RefusalError):
    """The kernel, at this theta and on these rows, is beyond the compressed solver."""


def too_much_detail(finding: str) -> CompressionError:
    return CompressionError(
        f"The kernel's rank is too high for the compressed solver: {finding}. That "
        "comes from fine detail that stays correlated over long distances, as with a "
        "sharp periodic shape, a period below the rows' spacing, or a warp that folds "
        f"the axis. Bound those parameters, or change the solver: {_ALTERNATIVES}"
    )


def too_little_noise(loss: float) -> CompressionError:
    return CompressionError(
        "The covariance is too ill-conditioned for the compressed solver: the noise is "
        f"so small beside the kernel's variance that rounding could cost {loss:.0e} of "
        "a result. Raise alpha, add a WhiteKernel, pass yerr or centre X; or change "
        f"the solver: {_ALTERNATIVES}"
    )


class Budget:
    """Counts a compression's work, in nanoseconds of one core, and its memory."""

    def __init__(
        self, program: Program, with_gradient: bool, limit: float = math.inf
    ) -> None:
        self.entry_cost = len(program.code.nodes) * (1 + 2 * with_gradient)
        self.limit, self.spent = limit, 0.0

    def spend(
        self, rows: int, columns: int, checked: int, rank: int, others: int
    ) -> None:
        """Book one box, and refuse unless so many others like it can be afforded.

        Its skeleton is found from `columns`, and compared with `checked` more.
        """
        if rank > MAX_RANK:
            raise too_much_detail(f"it is above {MAX_RANK:,}")
        cost = 1e5 + rows * (columns + rows / 2) * self.entry_cost
        cost += rows * columns * rank / 2 + rows**3 / 30
        cost += rows * checked * (self.entry_cost + rank / 15)
        self.spent += cost
        # What is spent is lost either way, so only much of it counts against going on.
        if 2 * cost * others > self.limit or self.spent > 2 * self.limit:
            raise too_much_detail("the dense solver is faster")

    @staticmethod
    def require_room(rows: int, width: int) -> None:
        try:
            require_room(rows, width, "The compressed solver", "Use fewer points.")
        except MemoryError as error:
            raise CompressionError(f'{error} Or use solver="vecchia".') from None
