"""Pictures of fits and kernels. They need matplotlib.

A class method computes and draws, the object keeps the numbers, and `plot` draws them
again. Names are shown as they are written, so a pair of dollar signs starts no formula.
For a formula, set the label on the Axes afterwards, with ``parse_math=True``.
"""

from .._support.persistence import publish as _publish
from ._kernel import KernelDisplay
from ._leave_one_out import LeaveOneOutDisplay
from ._posterior import PosteriorDisplay

__all__ = ["KernelDisplay", "LeaveOneOutDisplay", "PosteriorDisplay"]

_publish(globals())
