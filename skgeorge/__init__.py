"""Fast, exact Gaussian-process regression for scikit-learn."""

from . import _core, datasets, kernels, metrics  # noqa: F401  (_core checks the build)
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
    "show_versions",
]

_publish(globals())
