"""Fast, exact Gaussian-process regression for scikit-learn."""

from . import _core  # noqa: F401  (first, to explain an unbuilt checkout)
from . import kernels

__all__ = ["kernels"]
