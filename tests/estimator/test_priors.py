"""Priors and optimisers come in many shapes, and must survive being copied."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skgeorge import GaussianProcessRegressor, compare_kernels, kernels
from skgeorge.modeling import ConstantModel

X, y, _ = problem(30)
KERNEL = 1.0 * kernels.Matern32Kernel() + kernels.WhiteKernel(0.1)
needs_normal = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy 1.15")


def make(prior, **settings):
    priors = {"mean:value": prior}
    mean = ConstantModel(4.9)
    return GaussianProcessRegressor(KERNEL, mean=mean, priors=priors, **settings)


@needs_normal
@pytest.mark.parametrize(
    "build",
    [
        lambda: stats.Normal(mu=5, sigma=0.1),
        lambda: stats.Normal(mu=2, sigma=0.05) * 2 + 1,
        lambda: stats.truncate(stats.Normal(mu=5, sigma=0.1), 3, 7),
    ],
    ids=["plain", "scaled", "truncated"],
)
def test_scipys_normal_survives_copies(build):
    expected = make(stats.norm(5, 0.1)).fit(X, y).mean_.value
    grid = GridSearchCV(make(build()), {"alpha": [1e-10]}, cv=2)
    fits = [
        clone(make(build())).fit(X, y),
        pickle.loads(pickle.dumps(make(build()))).fit(X, y),
        grid.fit(X, y).best_estimator_,
        compare_kernels({0: KERNEL}, X, y, estimator=make(build()))["estimator"][0],
    ]
    assert_allclose([gp.mean_.value for gp in fits], expected, atol=1e-4)


@needs_normal
def test_scipys_normal_reaches_another_process():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).logpdf(5.1))"
    stored = pickle.dumps(stats.Normal(mu=5, sigma=0.1))
    found = subprocess.check_output([sys.executable, "-c", code], input=stored)
    assert_allclose(float(found), stats.norm(5, 0.1).logpdf(5.1))


def test_a_density_may_return_an_array_of_one():
    kde = stats.gaussian_kde([4.9, 5.1], bw_method=1.0)

    class Scalar:
        def logpdf(self, x):
            return kde.logpdf(x)[0]

    class Believing(ConstantModel):
        def log_prior(self):
            return kde.logpdf(self.value)

    expected = make(Scalar()).fit(X, y)
    for gp in (make(kde), GaussianProcessRegressor(KERNEL, mean=Believing(4.9))):
        assert_allclose(gp.fit(X, y).theta_, expected.theta_, atol=1e-4)
        assert_allclose(gp.summary()["std"], expected.summary()["std"], rtol=1e-3)


def test_an_optimizer_may_return_arrays():
    def optimizer(objective, theta, bounds):
        result = optimize.minimize(objective, theta, jac=True, bounds=bounds)
        return result.x[None], np.array([result.fun])

    found, expected = (
        GaussianProcessRegressor(KERNEL, optimizer=each).fit(X, y).theta_
        for each in (optimizer, "fmin_l_bfgs_b")
    )
    assert_allclose(found, expected, atol=1e-3)
