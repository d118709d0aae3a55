"""Fast, exact Gaussian-process regression for scikit-learn."""

from . import datasets, kernels, metrics, modeling, plot, testing
from ._estimator.compare import compare_kernels
from ._estimator.regressor import GaussianProcessRegressor
from ._forecast.forecaster import GaussianProcessForecaster
from ._support.persistence import publish as _publish
from ._support.version import __version__, show_versions

__all__ = [
    "GaussianProcessForecaster",
    "GaussianProcessRegressor",
    "__version__",
    "compare_kernels",
    "datasets",
    "kernels",
    "metrics",
    "modeling",
    "plot",
    "show_versions",
    "testing",
]

_publish(globals())
