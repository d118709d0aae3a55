"""The additions to scikit-learn's interface, each with every other."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem, regression, slopes
from scipy import stats
from scipy.interpolate import make_smoothing_spline
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

from skgeorge import GaussianProcessRegressor, kernels

SMOOTH = 1.5 * kernels.Matern52Kernel([1.0, 3.0])
KERNEL = SMOOTH + 0.2 * kernels.LinearKernel(order=3) + kernels.WhiteKernel(0.05)
QUERY = problem(6, seed=1)[0]


def ramp(X):
    return 2 + np.tanh(X[:, 0]) * X[:, 1]


def polynomial(degree):
    return lambda X: PolynomialFeatures(degree).fit_transform(X)


def no_basis(X):
    return np.empty((len(X), 0))


# Each mean, with its known part and its basis
MEANS = {
    "none": (None, lambda X: 0, no_basis),
    "number": (1.7, lambda X: 1.7, no_basis),
    "function": (ramp, ramp, no_basis),
    "constant": ("constant", lambda X: 0, polynomial(0)),
    "linear": ("linear", lambda X: 0, polynomial(1)),
    "transformer": (PolynomialFeatures(2), lambda X: 0, polynomial(2)),
}


class Case:
    def __init__(self, mean, normalize_y, n_targets):
        self.mean, self.known, self.basis = MEANS[mean]
        self.normalize_y, self.n_targets = normalize_y, n_targets
        self.X, self.y, self.yerr = problem(25, n_targets=n_targets)
        self.gp = self.fit(slice(None))

    def fit(self, rows):
        gp = GaussianProcessRegressor(
            KERNEL,
            alpha=0.01,
            optimizer=None,
            mean=self.mean,
            normalize_y=self.normalize_y,
        )
        return gp.fit(self.X[rows], self.y[rows], self.yerr[rows])

    def expected(self, query, rows=slice(None)):
        """Return the textbook's answers for each target, normalised as for all rows."""
        answers = []
        for y in self.y.reshape(25, -1).T:
            y = y - self.known(self.X)
            scale = y.std() if self.normalize_y else 1
            shift = y.mean() if self.normalize_y and self.mean is None else 0
            noise = 0.01 + (self.yerr / scale) ** 2
            value, mean, cov, coefficients = regression(
                KERNEL,
                self.X[rows],
                (y[rows] - shift) / scale,
                noise[rows],
                self.basis,
                query,
            )
            mean = self.known(query) + shift + scale * mean
            answers.append((value, mean, scale**2 * cov, scale * coefficients))
        stacked = [np.stack(each, axis=-1) for each in zip(*answers)]
        return stacked if self.n_targets else [each[..., 0] for each in stacked]


@pytest.fixture(
    scope="module",
    params=list(itertools.product(MEANS, [False, True], [None, 2])),
    ids=lambda settings: "-".join(map(str, settings)),
)
def case(request):
    return Case(*request.param)


def assert_close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0)
    )


def test_posterior_is_the_textbooks(case):
    value, mean, cov, coefficients = case.expected(QUERY)
    assert_close(case.gp.log_marginal_likelihood_value_, value.sum())
    assert_close(case.gp.predict(QUERY), mean)
    assert_close(case.gp.predict(QUERY, return_cov=True)[1], cov)
    assert_close(case.gp.predict(QUERY, return_std=True)[1], np.sqrt(cov.diagonal().T))
    assert_close(case.gp.mean_coef_, coefficients)


def test_likelihood_gradient(case):
    value, gradient = case.gp.log_marginal_likelihood(KERNEL.theta, True)
    assert_close(value, case.gp.log_marginal_likelihood_value_)
    assert_close(gradient, slopes(case.gp.log_marginal_likelihood, KERNEL.theta), 1e-7)


def test_include_noise(case):
    white = 0.05 * case.gp.y_scale_**2
    stds = [
        case.gp.predict(QUERY, True, include_noise=flag)[1] for flag in (True, False)
    ]
    assert_close(stds[0] ** 2, stds[1] ** 2 + white)
    covs = [
        case.gp.predict(QUERY, False, True, include_noise=f)[1] for f in (True, False)
    ]
    assert_close(covs[0], covs[1] + np.multiply.outer(np.eye(6), white))


def test_predict_gradient(case):
    gradients = case.gp.predict_gradient(QUERY, return_std=True)
    for i, gradient in enumerate(gradients):
        expected = slopes(lambda X, i=i: case.gp.predict(X, return_std=True)[i], QUERY)
        assert_close(gradient, expected.swapaxes(0, 1), 1e-7)
    assert_close(case.gp.predict_gradient(QUERY), gradients[0])


def test_components_add_up(case):
    gp = case.gp
    means = gp.predict_components(QUERY)
    assert means.shape == (3, 6, *case.y.shape[1:])
    rest = case.basis(QUERY) @ gp.mean_coef_ + gp.y_offset_
    assert_close((means.sum(axis=0) + rest).T + case.known(QUERY), gp.predict(QUERY).T)
    assert_close(gp.predict_components(QUERY, return_std=True)[0], means)
    assert not means[2].any()


@pytest.mark.parametrize("mean", [None, "linear"])
def test_component_std_is_the_limit_of_a_wide_prior(mean):
    X, y, _ = problem(25)
    gp = GaussianProcessRegressor(KERNEL, optimizer=None, mean=mean).fit(X, y)
    K, cross = KERNEL(X) + (1e7 * (1 + X @ X.T) if mean else 0), SMOOTH(X, QUERY)
    means, stds = gp.predict_components(QUERY, return_std=True)
    assert_close(means[0], cross.T @ np.linalg.solve(K, y), 1e-5)
    assert_close(
        stds[0] ** 2, np.diag(SMOOTH(QUERY) - cross.T @ np.linalg.solve(K, cross)), 1e-5
    )
    assert_close(stds[2], np.full(6, np.sqrt(0.05)))


def test_leave_one_out_equals_refits(case):
    result = case.gp.leave_one_out()
    for i in range(25):
        _, mean, cov, _ = case.expected(case.X[[i]], np.arange(25) != i)
        std = np.sqrt(cov[0, 0] + case.yerr[i] ** 2 + 0.01 * case.gp.y_scale_**2)
        assert_close(result.mean[i], mean[0])
        assert_close(result.std[i], std)
        assert_allclose(
            result.log_density[i], stats.norm.logpdf(case.y[i], mean[0], std), atol=1e-8
        )


def assert_same_model(gp, other):
    for name in (
        "log_marginal_likelihood_value_",
        "alpha_",
        "L_",
        "y_train_",
        "mean_coef_",
    ):
        assert_close(getattr(gp, name), getattr(other, name))
    for a, b in zip(gp.predict(QUERY, True), other.predict(QUERY, True)):
        assert_close(a, b)
    assert_close(gp.leave_one_out().mean, other.leave_one_out().mean)


def test_partial_fit_equals_a_fit_on_all_rows(case):
    gp = case.fit(slice(15))
    for rows in (slice(15, 16), slice(16, 25)):
        gp = pickle.loads(pickle.dumps(gp))
        assert gp.partial_fit(case.X[rows], case.y[rows], case.yerr[rows]) is gp
    assert_same_model(gp, case.gp)


def test_partial_fit_tunes_only_the_first_time():
    X, y, yerr = problem()
    kernel = SMOOTH + kernels.WhiteKernel(0.1)
    gp = GaussianProcessRegressor(kernel).partial_fit(X[:30], y[:30])
    theta = GaussianProcessRegressor(kernel).fit(X[:30], y[:30]).kernel_.theta
    gp.partial_fit(X[30:], y[30:], yerr[30:])
    assert_array_equal(gp.kernel_.theta, theta)
    whole = GaussianProcessRegressor(gp.kernel_, optimizer=None)
    assert_same_model(gp, whole.fit(X, y, np.r_[np.zeros(30), yerr[30:]]))


def test_pickle(case):
    assert_same_model(pickle.loads(pickle.dumps(case.gp)), case.gp)


def test_draws_have_the_predicted_distribution(case):
    count = 20_000
    draws = case.gp.sample_y(3 * QUERY, count).reshape(6, -1, count)
    means, covs = case.gp.predict(3 * QUERY, return_cov=True)
    white = [
        np.linalg.solve(np.linalg.cholesky(cov), each - mean[:, None])
        for each, mean, cov in zip(
            draws.swapaxes(0, 1), means.reshape(6, -1).T, covs.reshape(6, 6, -1).T
        )
    ]
    white = np.concatenate(white)  # the targets are independent too
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 6 / np.sqrt(count)


@pytest.mark.parametrize("fitted", [False, True])
def test_draws_from_a_singular_covariance(fitted):
    gp = GaussianProcessRegressor(SMOOTH, optimizer=None)
    if fitted:
        gp.fit(*problem())
    query = np.tile(QUERY[:2], (20, 1))
    draws = gp.sample_y(query, 5000)
    assert_allclose(draws[:2], draws[-2:], atol=1e-6)
    assert_allclose(draws.std(axis=1), gp.predict(query, True)[1], rtol=0.05)


@pytest.mark.parametrize("solver", ["dense", "state_space"])
@pytest.mark.parametrize("origin", [0.0, 4.0, 15.0])
def test_spline_kernel_gives_scipys_smoothing_spline(origin, solver):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(1, 9, 40))
    y = np.sin(x) + 0.2 * rng.normal(size=40)
    kernel = 2.0 * kernels.SplineKernel(origin) + kernels.WhiteKernel(0.3)
    gp = GaussianProcessRegressor(kernel, mean="linear", optimizer=None, alpha=0)
    gp.set_params(solver=solver).fit(x[:, None], y)
    spline, inside = (
        make_smoothing_spline(x, y, lam=0.3 / 2.0),
        np.linspace(x[0], x[-1], 99),
    )
    assert_close(gp.predict(inside[:, None]), spline(inside), 1e-8)
    for end, direction in ((x[0], -1), (x[-1], 1)):
        outside = end + direction * np.linspace(0, 10, 9)
        line = spline(end) + spline(end, 1) * (outside - end)
        assert_close(gp.predict(outside[:, None]), line, 1e-8)


def test_linear_mean_is_blind_to_offsets():
    X, y, _ = problem()
    X, y = np.round(X * 1024) / 1024, np.round(y * 1024) / 1024
    gp = GaussianProcessRegressor(SMOOTH, alpha=0.01, mean="linear", optimizer=None)
    mean, std = gp.fit(X, y).predict(X[:5] + 0.5, True)
    value = gp.log_marginal_likelihood_value_
    far_mean, far_std = gp.fit(X + 1.7e9, y + 1e9).predict(X[:5] + 0.5 + 1.7e9, True)
    assert_allclose(far_mean - 1e9, mean, atol=1e-6)
    assert_close(far_std, std)
    assert_close(gp.log_marginal_likelihood_value_, value, 1e-6)


def test_basis_columns_that_repeat_others_change_nothing():
    X, y, _ = problem()
    kernel = kernels.Matern32Kernel(axes=[0, 1]) + kernels.WhiteKernel(0.1)
    gp = GaussianProcessRegressor(kernel, mean="linear", optimizer=None)
    expected = gp.fit(X, y).predict(QUERY, True)
    wide, query = (np.c_[x, np.full(len(x), 7.0), x.sum(axis=1)] for x in (X, QUERY))
    assert_close(gp.fit(wide, y).predict(query, True), expected)


def test_transformer_is_cloned_and_may_be_sparse():
    X, y, _ = problem()
    means = [SplineTransformer(n_knots=3, sparse_output=flag) for flag in (False, True)]
    gps = [
        GaussianProcessRegressor(KERNEL, mean=m, optimizer=None).fit(X, y)
        for m in means
    ]
    assert_close(*(gp.predict(QUERY, True) for gp in gps))
    assert not hasattr(means[0], "n_features_in_")


def test_prior_has_a_known_mean_but_no_vague_one():
    assert_close(
        GaussianProcessRegressor(KERNEL, mean=ramp).predict(QUERY), ramp(QUERY)
    )
    for settings in ({"mean": "linear"}, {"kernel": "auto"}):
        with pytest.raises(NotFittedError):
            GaussianProcessRegressor(**settings).predict(QUERY)


@pytest.mark.parametrize("y", [[3.0], [3.0] * 5, [0.1] * 7, [0.0] * 5])
@pytest.mark.parametrize(
    "kernel", [None, "auto", SMOOTH + kernels.WhiteKernel()], ids=str
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_one_sample_or_constant_y(y, kernel):
    gp = GaussianProcessRegressor(kernel, normalize_y=True).fit(problem(len(y))[0], y)
    mean, std = gp.predict(QUERY, return_std=True)
    assert_allclose(mean, y[0], atol=1e-12)
    assert np.isfinite(std).all() and np.isfinite(gp.log_marginal_likelihood_value_)


@pytest.mark.parametrize("factor", [1000, 1e-20])
def test_normalize_y_scales_yerr_with_y(factor):
    X, y, yerr = problem(n_targets=2)
    gp = GaussianProcessRegressor(SMOOTH, normalize_y=True)
    expected = np.array(gp.fit(X, y, yerr).predict(QUERY, True))
    scaled = gp.fit(X, factor * y, factor * yerr).predict(QUERY, True)
    assert_close(scaled, factor * expected, 1e-7)


@pytest.mark.parametrize("mean", [None, "constant"])
def test_std_is_the_root_of_the_covariance_on_nearly_linear_data(mean):
    X = np.linspace(0, 1, 30)[:, None]
    kernel = 1e4 * kernels.ExpSquaredKernel(1e6)
    gp = GaussianProcessRegressor(kernel, alpha=1e-8, optimizer=None, mean=mean)
    query = np.linspace(-1, 2, 50)[:, None]
    std = gp.fit(X, 2 * X[:, 0] + 1e-4 * np.sin(40 * X[:, 0])).predict(query, True)[1]
    assert std.min() > 0
    assert_allclose(
        std, np.sqrt(gp.predict(query, return_cov=True)[1].diagonal()), rtol=1e-9
    )


def test_batches_of_a_long_query_join_up():
    gp = Case("linear", True, 2).gp
    query = np.tile(QUERY, (12_000, 1))
    expected = np.tile(gp.predict(QUERY, True), (1, 12_000, 1))
    assert_close(gp.predict(query, True), expected)
    assert_close(gp.predict(query), expected[0])
