"""Each row of the tables in docs/from-george.md, against george itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.modeling import ConstantModel

george = pytest.importorskip("george")
old = george.kernels

rng = np.random.default_rng(0)
x, t = np.sort(rng.uniform(0, 10, 30)), np.linspace(-1, 11, 5)
yerr = rng.uniform(0.1, 0.3, 30)
y = 3 + np.sin(x) + np.hypot(yerr, 0.3) * rng.normal(size=30)
X, T, POINTS = x[:, None], t[:, None], rng.normal(size=(6, 3))
TINY = 1.25e-12


def two_terms(module):
    return 2.0 * module.Matern32Kernel(5.0) + 0.1 * module.ExpKernel(1.0)


def computed(kernel, **options):
    model = george.GP(kernel, **options)
    model.compute(x, yerr)
    return model


def fitted(kernel, optimizer=None, alpha=TINY, **options):
    gp = GaussianProcessRegressor(kernel, alpha=alpha, optimizer=optimizer, **options)
    return gp.fit(X, y, yerr)


@pytest.fixture
def pair():
    return computed(two_terms(old), mean=3.0), fitted(two_terms(kernels), mean=3.0)


def assert_drawn_from(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    error = 4 * (2 / len(draws)) ** 0.5
    assert_allclose(white @ white.T / len(draws), np.eye(len(mean)), atol=error)


def test_likelihood_and_parameters(pair):
    model, gp = pair
    assert_allclose(gp.log_marginal_likelihood(), model.log_likelihood(y))
    assert_allclose(gp.kernel_.theta, model.get_parameter_vector())
    names = tuple(f"kernel:{name}" for name in gp.kernel_.get_parameter_names())
    assert names == model.get_parameter_names()
    p = gp.kernel_.theta + 0.3
    value, gradient = gp.log_marginal_likelihood(p, eval_gradient=True)
    assert_allclose(-value, model.nll(p, y))
    assert_allclose(-gradient, model.grad_nll(p, y))
    assert_allclose(gradient, model.grad_log_likelihood(y))
    moved = fitted(gp.kernel_.clone_with_theta(p), mean=3.0)
    assert_allclose(moved.predict(T), model.predict(y, t, return_cov=False))


def test_predictions(pair):
    model, gp = pair
    for ours, theirs in zip(gp.predict(T, return_cov=True), model.predict(y, t)):
        assert_allclose(ours, theirs)
    variance = model.predict(y, t, return_var=True)[1]
    assert_allclose(gp.predict(T, return_std=True)[1] ** 2, variance)
    mean, variance = model.predict(y, t, return_var=True, kernel=model.kernel.k2)
    means, stds = gp.predict_components(T, return_std=True)
    assert_allclose([means[1] + 3.0, stds[1] ** 2], [mean, variance])


def test_draws(pair):
    model, gp = pair
    draws = gp.sample_y(T, 2000).T
    assert draws.shape == model.sample_conditional(y, t, 2000).shape
    assert_drawn_from(draws, *model.predict(y, t))
    prior = GaussianProcessRegressor(two_terms(kernels), mean=3.0).sample_y(T, 2000).T
    assert prior.shape == model.sample(t, 2000).shape
    assert_drawn_from(prior, np.full(5, 3.0), model.get_matrix(t))


def test_linear_algebra(pair):
    model, gp = pair
    assert_allclose(gp.alpha_, model.apply_inverse(y))
    assert_allclose(gp.kernel_(x, t), model.get_matrix(x, t))
    assert_allclose(2 * np.log(gp.L_.diagonal()).sum(), model.solver.log_determinant)


def test_no_kernel_and_fitted_constants():
    model = george.GP(mean=3.0, fit_mean=True, white_noise=-2.0, fit_white_noise=True)
    model.compute(x, yerr)
    constants = {"mean": ConstantModel(3.0), "white_noise": ConstantModel(-2.0)}
    gp = fitted(kernels.EmptyKernel(), alpha=0, **constants)
    assert gp.theta_names_ == model.get_parameter_names()
    assert_allclose(gp.log_posterior(gp.theta_ + 1), -model.nll(gp.theta_ + 1, y))


def test_white_noise():
    model = computed(old.ExpKernel(2.0), white_noise=-2.0, fit_white_noise=True)
    gp = fitted(kernels.ExpKernel(2.0) + kernels.WhiteKernel(np.exp(-2.0)))
    value, gradient = gp.log_marginal_likelihood(gp.kernel_.theta, eval_gradient=True)
    assert_allclose(value, model.log_likelihood(y))
    assert_allclose(
        gradient[::-1], model.grad_log_likelihood(y)
    )  # noise is first there
    covariance = gp.predict(T, return_cov=True, include_noise=False)[1]
    assert_allclose(covariance, model.predict(y, t)[1], atol=1e-12)


def test_fixed_noise_frozen_parameter_and_mean_function():
    class Slope(george.modeling.Model):
        def get_value(self, x):
            return x / 2

    model = computed(two_terms(old), white_noise=-2.0, mean=Slope())
    model.freeze_parameter("kernel:k1:k1:log_constant")
    kernel = two_terms(kernels)
    kernel.freeze_parameter("k1:k1:log_constant")
    gp = GaussianProcessRegressor(
        kernel, alpha=np.exp(-2.0), mean=lambda X: X[:, 0] / 2, optimizer=None
    ).fit(X, y, yerr)
    gradient = gp.log_marginal_likelihood(gp.kernel_.theta, eval_gradient=True)[1]
    assert_allclose(gradient, model.grad_log_likelihood(y))
    covariance = gp.predict(T, return_cov=True)[1]
    assert_allclose(covariance, model.predict(y, t)[1], atol=1e-12)


def test_matrix_that_does_not_factor():
    model = computed(1.0 * old.ExpSquaredKernel(1.0))
    gp, p = fitted(1.0 * kernels.ExpSquaredKernel(1.0)), [60.0, 20.0]
    assert gp.log_marginal_likelihood(p) == -model.nll(p, y, quiet=True) == -np.inf


def test_noise_that_varies_with_x():
    class Ramp(george.modeling.Model):
        def get_value(self, x):
            return x / 5 - 3

    model = computed(old.ExpKernel(2.0), white_noise=Ramp())
    noise = kernels.ScaledKernel(
        kernels.WhiteKernel(), lambda X: np.exp((X[:, 0] / 5 - 3) / 2)
    )
    gp = fitted(kernels.ExpKernel(2.0) + noise)
    assert_allclose(gp.log_marginal_likelihood(), model.log_likelihood(y))
    std = gp.predict(T, return_std=True, include_noise=False)[1]
    assert_allclose(std**2, model.predict(y, t, return_var=True)[1])


def test_fit_finds_what_minimize_finds():
    model = computed(2.0 * old.Matern32Kernel(5.0), mean=3.0, white_noise=-2.0)
    start = model.get_parameter_vector()
    best = minimize(model.nll, start, jac=model.grad_nll, args=(y,))
    gp = fitted(
        2.0 * kernels.Matern32Kernel(5.0), "fmin_l_bfgs_b", np.exp(-2), mean=3.0
    )
    assert_allclose(gp.kernel_.theta, best.x, atol=1e-3)


def test_fitted_mean_at_fixed_hyperparameters():
    model = computed(two_terms(old), mean=0.0, fit_mean=True, fit_kernel=False)
    best = minimize(model.nll, [0.0], jac=model.grad_nll, args=(y,))
    model.set_parameter_vector(best.x)
    gp = fitted(two_terms(kernels), mean="constant")
    mean, std = gp.predict(T, return_std=True)
    theirs, variance = model.predict(y, t, return_var=True)
    assert_allclose(gp.mean_coef_, best.x, atol=1e-5)
    assert_allclose(mean, theirs, atol=1e-5)
    assert (std**2 > variance).all()


def test_constants_are_not_summed_over_axes():
    theirs, ours = (
        2.0 * old.ExpKernel(1.0, ndim=3),
        2.0 * kernels.ExpKernel(1.0, ndim=3),
    )
    assert_allclose(ours(POINTS), theirs.get_value(POINTS))
    assert_allclose(ours.theta[0], theirs.get_parameter_vector()[0] + np.log(3))
    assert_allclose(
        kernels.ConstantKernel(0.5 + np.log(3))(POINTS),
        old.ConstantKernel(0.5, ndim=3).get_value(POINTS),
    )
    assert ours.n_dims == len(theirs)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("LinearKernel", {"log_gamma2": 0.3}), ("PolynomialKernel", {"log_sigma2": 0.3})],
)
def test_powers_per_axis(name, arguments):
    theirs = getattr(old, name)(order=2, ndim=3, **arguments).get_value(POINTS)
    kind = getattr(kernels, name)
    assert_allclose(kind(order=2, per_axis=True, **arguments)(POINTS), theirs)
    assert not np.allclose(kind(order=2, **arguments)(POINTS), theirs)


def test_metric_bounds():
    theirs = old.ExpKernel(2.0, metric_bounds=[(-1, 3)]).get_parameter_bounds()
    for bounds in (np.exp([(-1, 3)]), {"log_M_0_0": (-1, 3)}):
        assert_allclose(kernels.ExpKernel(2.0, metric_bounds=bounds).bounds, theirs)


def test_full_metric_has_the_same_vector_under_other_names():
    metric = np.array([[2.0, 0.1, 0.3], [0.1, 4.0, -0.5], [0.3, -0.5, 1.0]])
    theirs, ours = (
        old.ExpSquaredKernel(metric, ndim=3),
        kernels.ExpSquaredKernel(metric),
    )
    assert_allclose(ours(POINTS), theirs.get_value(POINTS))
    assert_allclose(ours.theta, theirs.get_parameter_vector())
    assert ours.get_parameter_names() != theirs.get_parameter_names()
