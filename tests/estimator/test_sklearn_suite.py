"""scikit-learn's own tests of its regressor, and of any estimator, run on ours."""

import pytest
from sklearn.gaussian_process.tests import test_gpr
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgeorge import GaussianProcessRegressor

globals().update({k: v for k, v in vars(test_gpr).items() if k.startswith("test_")})

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(autouse=True)
def our_class(monkeypatch):
    monkeypatch.setattr(test_gpr, "GaussianProcessRegressor", GaussianProcessRegressor)


@pytest.fixture
def global_random_seed():
    return 42


@parametrize_with_checks([GaussianProcessRegressor(), GaussianProcessRegressor("auto")])
def test_estimator_checks(estimator, check):
    check(estimator)
