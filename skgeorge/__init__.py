"""Fast, exact Gaussian-process regression for scikit-learn."""

# _core comes first, to say so if it is not built.
from . import _core, datasets, kernels, metrics, plot, testing  # noqa: F401
from ._compare import compare_kernels
from ._persistence import publish as _publish
from ._regressor import GaussianProcessRegressor
from ._show_versions import show_versions
from ._version import __version__

__all__ = [
    "GaussianProcessRegressor",
    "__version__",
    "compare_kernels",
    "datasets",
    "kernels",
    "metrics",
    "plot",
    "show_versions",
    "testing",
]

_publish(globals())
