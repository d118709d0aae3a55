"""With scikit-learn's kernels, the answers are scikit-learn's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from scipy.optimize import minimize
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Doubled(sk.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        result = super().__call__(X, Y, eval_gradient)
        return tuple(2 * part for part in result) if eval_gradient else 2 * result

    def diag(self, X):
        return 2 * super().diag(X)


SHARED = sk.RBF(0.7)
KERNELS = [
    2.0 * sk.RBF([0.8, 1.5]) + sk.WhiteKernel(0.1),
    sk.Matern(1.2, nu=1.5) * sk.ConstantKernel(3.0, "fixed") + sk.DotProduct(0.5) ** 2,
    sk.RationalQuadratic(1.1, 0.6) + 0.5 * sk.ExpSineSquared(2.0, 30.0),
    1.5 * Doubled(0.9) + sk.PairwiseKernel(0.3, "fixed", metric="laplacian"),
    SHARED + 2.0 * SHARED,
]
QUERY = problem(7, seed=1)[0]


def both(*arguments, **settings):
    classes = GaussianProcessRegressor, gaussian_process.GaussianProcessRegressor
    return [regressor(*arguments, **settings) for regressor in classes]


def assert_same(ours, theirs, tolerance=1e-10):
    for a, b in zip(*(x if isinstance(x, tuple) else (x,) for x in (ours, theirs))):
        assert np.shape(a) == np.shape(b)
        assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max())


def assert_same_predictions(ours, theirs, tolerance=1e-10):
    for flags in ({}, {"return_std": True}, {"return_cov": True}):
        assert_same(
            ours.predict(QUERY, **flags), theirs.predict(QUERY, **flags), tolerance
        )
    assert ours.sample_y(QUERY, 3).shape == theirs.sample_y(QUERY, 3).shape


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("n_targets", [None, 1, 3])
@pytest.mark.parametrize("normalize_y", [False, True])
def test_fitted_model(kernel, n_targets, normalize_y):
    X, y, errors = problem(n_targets=n_targets)
    settings = {"alpha": errors**2, "optimizer": None, "normalize_y": normalize_y}
    ours, theirs = (gp.fit(X, y) for gp in both(kernel, **settings))
    assert_same_predictions(ours, theirs)
    for name in (
        "X_train_",
        "y_train_",
        "L_",
        "alpha_",
        "log_marginal_likelihood_value_",
    ):
        assert_same(getattr(ours, name), getattr(theirs, name))
    assert ours.kernel_ == kernel
    theta = kernel.theta + np.linspace(-0.2, 0.3, kernel.n_dims)
    assert_same(*(gp.log_marginal_likelihood(theta, True) for gp in (ours, theirs)))
    assert_same(*(gp.log_marginal_likelihood(theta) for gp in (ours, theirs)))


@pytest.mark.parametrize("kernel", [None, *KERNELS], ids=str)
@pytest.mark.parametrize("n_targets", [None, 1, 3])
def test_prior(kernel, n_targets):
    assert_same_predictions(*both(kernel, n_targets=n_targets))


@pytest.mark.parametrize("kernel", [KERNELS[0], KERNELS[3], KERNELS[4]], ids=str)
def test_tuned_model(kernel):
    X, y, _ = problem()
    settings = {"alpha": 0.01, "n_restarts_optimizer": 2, "random_state": 3}
    ours, theirs = (gp.fit(X, y) for gp in both(kernel, **settings))
    assert_allclose(
        ours.log_marginal_likelihood_value_,
        theirs.log_marginal_likelihood_value_,
        rtol=1e-7,
    )
    assert_same_predictions(ours, theirs, 1e-4)
    assert type(ours.kernel_) is type(theirs.kernel_)


def test_custom_optimizer_sees_the_same_starts_bounds_and_objective():
    calls = []

    def optimizer(objective, theta, bounds):
        calls.append(
            (theta, bounds, *objective(theta), objective(theta, eval_gradient=False))
        )
        result = minimize(objective, theta, jac=True, bounds=bounds, method="TNC")
        return result.x, result.fun

    for gp in both(
        KERNELS[0],
        optimizer=optimizer,
        alpha=0.1,
        n_restarts_optimizer=2,
        random_state=0,
    ):
        gp.fit(*problem()[:2])
    assert len(calls) == 6
    for ours, theirs in zip(calls[:3], calls[3:]):
        assert_array_equal(ours[0], theirs[0])
        assert_same(ours, theirs, 1e-8)


def test_infinite_length_leaves_a_column_out():
    gps = both(sk.RBF([1.0, np.inf], "fixed"), alpha=0.1)
    assert_same_predictions(*(gp.fit(*problem()[:2]) for gp in gps))


def test_likelihood_of_a_matrix_that_does_not_factor():
    gp = GaussianProcessRegressor(sk.RBF(0.1), alpha=0, optimizer=None).fit(
        *problem()[:2]
    )
    value, gradient = gp.log_marginal_likelihood([10.0], True)
    assert value == gp.log_marginal_likelihood([10.0]) == -np.inf
    assert_array_equal(gradient, [0])
