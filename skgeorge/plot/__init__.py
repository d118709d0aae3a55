"""Pictures of fits and kernels. matplotlib is imported only when one is drawn."""

from .._support.persistence import publish as _publish
from ._kernel import KernelDisplay
from ._leave_one_out import LeaveOneOutDisplay
from ._posterior import PosteriorDisplay

__all__ = ["KernelDisplay", "LeaveOneOutDisplay", "PosteriorDisplay"]

_publish(globals())
