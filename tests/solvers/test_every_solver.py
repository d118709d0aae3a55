"""One suite over every solver, through the estimator, against the textbook in NumPy."""

import pickle
import threading
from functools import partial

import numpy as np
import pytest
from references.markov import AWKWARD, assert_close, awkward_times, random_tree
from scipy import linalg, stats

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k

N = 120
KERNEL = 2.0 * k.Matern32Kernel(3.0) + 0.5 * k.SHOKernel(1.0, 1.0) + k.WhiteKernel(0.1)


@pytest.fixture(params=["dense", "state_space", "compressed", "vecchia"])
def solver(request):
    return request.param


@pytest.fixture
def plain(solver):
    """The estimator, which on a handful of rows may hand over to the dense solver."""
    defaults = {"solver": solver, "optimizer": None, "alpha": 0.0, "random_state": 0}
    return lambda kernel=KERNEL, **own: GaussianProcessRegressor(
        kernel, **defaults | own
    )


@pytest.fixture
def regressor(plain, own_algebra):
    """Vecchia is exact with all the other sites as neighbours, whatever its rank."""
    return partial(plain, n_neighbors=N - 1, n_inducing=3)


def other_sites(X):
    return len(np.unique(X)) - 1


def data(spacing="scattered", seed=0):
    """Return X, y, yerr and a query that lies on, between and beyond the rows."""
    rng = np.random.default_rng(seed)
    t = awkward_times(spacing, rng, N)
    new = [*t[:3], *t[:8] + rng.normal(size=8), t.min() - 2, t.max() + 2]
    y = np.sin(t) + 0.3 * rng.normal(size=N)
    return t[:, None], y, rng.uniform(0.2, 0.4, N), np.array(new)[:, None]


class Textbook:
    """Rasmussen & Williams, equations 2.42, 2.45 and 5.9, with explicit inverses."""

    def __init__(self, kernel, X, y, yerr, degree=-1):
        self.kernel, self.X, self.y = kernel, X, y
        self.basis = lambda rows: rows[:, :1] ** np.arange(degree + 1)
        K, dK = kernel(X, eval_gradient=True)
        self.K, H = K + np.diag(yerr**2), self.basis(X)
        self.inverse = np.linalg.inv(self.K)
        self.weighted = self.inverse @ H
        self.uncertainty = np.linalg.inv(H.T @ self.weighted)
        self.coefficients = self.uncertainty @ self.weighted.T @ y
        precision = self.inverse - self.weighted @ self.uncertainty @ self.weighted.T
        self.weights = precision @ y
        self.value = -0.5 * (
            y @ self.weights
            + np.linalg.slogdet(self.K)[1]
            - np.linalg.slogdet(self.uncertainty)[1]
            + (len(y) - degree - 1) * np.log(2 * np.pi)
        )
        seed = np.outer(self.weights, self.weights) - precision
        self.gradient = 0.5 * np.einsum("ij,ijp->p", seed, dK)

    def predict(self, new, part=None):
        kernel = self.kernel if part is None else part
        cross, h = kernel(new, self.X), self.basis(new)
        missed = h - cross @ self.weighted
        covariance = kernel(new) - cross @ self.inverse @ cross.T
        covariance += missed @ self.uncertainty @ missed.T
        return cross @ self.weights + h @ self.coefficients, covariance


def assert_matches(gp, book, new, offset=0.0):
    value, gradient = gp.log_marginal_likelihood(gp.kernel_.theta, eval_gradient=True)
    assert_close(value, book.value)
    assert_close(gp.log_marginal_likelihood_value_, book.value)
    assert_close(gradient, book.gradient)
    assert_close(gp.alpha_, book.weights)
    mean, covariance = book.predict(new - offset)
    assert_close(gp.predict(new), mean)
    assert_close(gp.predict(new, return_std=True), (mean, covariance.diagonal() ** 0.5))
    assert_close(gp.predict(new, return_cov=True)[1], covariance)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spacing", AWKWARD)
def test_random_trees(regressor, spacing, seed):
    X, y, yerr, new = data(spacing, seed)

    def tree(origin):
        rng = np.random.default_rng([1, seed, AWKWARD.index(spacing)])
        return random_tree(rng, 1 + seed, None if spacing == "gaps" else origin)

    # scikit-learn's own Matern scales before it subtracts, so needs times near zero.
    offset = np.round(np.median(X))
    gp = regressor(tree(offset), n_neighbors=other_sites(X)).fit(X, y, yerr)
    assert gp.solver_ == gp.solver
    assert_matches(gp, Textbook(tree(0.0), X - offset, y, yerr), new, offset)


@pytest.mark.parametrize(("mean", "degree"), [("constant", 0), ("linear", 1)])
@pytest.mark.parametrize("kernel", [KERNEL, 0.3 * k.SplineKernel()], ids=repr)
def test_mean_with_coefficients(regressor, kernel, mean, degree):
    X, y, yerr, new = data()
    y = y + 3 + X[:, 0]
    gp = regressor(kernel, mean=mean).fit(X, y, yerr)
    book = Textbook(kernel, X, y, yerr, degree)
    assert_matches(gp, book, new)
    assert_close(gp.mean_coef_, book.coefficients)


@pytest.mark.parametrize("normalize_y", [False, True])
def test_each_target_is_fitted_as_if_alone(regressor, normalize_y):
    X, y, yerr, new = data()
    Y = np.column_stack([y, 5 * np.cos(X[:, 0]), X[:, 0]])

    def answers(target):
        gp = regressor(normalize_y=normalize_y, mean="constant").fit(X, target, yerr)
        score = np.hstack(gp.log_marginal_likelihood(KERNEL.theta, True))
        return score, np.array(gp.predict(new, return_std=True))

    scores, predictions = zip(*map(answers, Y.T))
    score, prediction = answers(Y)
    assert_close(score, sum(scores))
    assert_close(prediction, np.stack(predictions, axis=-1))


def test_one_axis_of_several(regressor):
    X, y, yerr, new = data()
    kernel = k.Matern52Kernel(2.0, axes=1) * k.CosineKernel(1.0, axes=1) + 0.5
    wide, wide_new = (np.hstack([np.cos(7 * x), x, -x]) for x in (X, new))
    gp = regressor(kernel).fit(wide, y, yerr)
    book = Textbook(kernel, wide, y, yerr)
    assert_matches(gp, book, wide_new)
    slopes = gp.predict_gradient(wide_new)
    assert slopes[:, 1].all() and not slopes[:, ::2].any()


def test_components_and_noise(regressor):
    X, y, yerr, new = data()
    gp, book = regressor().fit(X, y, yerr), Textbook(KERNEL, X, y, yerr)
    parts = [KERNEL.k1.k1, KERNEL.k1.k2, KERNEL.k2]
    for part, mean, std in zip(parts, *gp.predict_components(new, True), strict=True):
        expected, covariance = book.predict(new, part)
        assert_close(mean, expected)
        assert_close(std**2, covariance.diagonal())
    latent = book.predict(new, KERNEL.k1)[1]
    assert_close(gp.predict(new, True, include_noise=False)[1] ** 2, latent.diagonal())
    assert_close(gp.predict(new, return_cov=True, include_noise=False)[1], latent)


def test_predict_gradient(regressor):
    X, y, yerr, new = data()
    new = new[3:]
    gp = regressor(mean="linear").fit(X, y, yerr)
    above, below = (np.array(gp.predict(new + h, True)) for h in (1e-5, -1e-5))
    slopes = np.array(gp.predict_gradient(new, return_std=True))[..., 0]
    assert_close(slopes, (above - below) / 2e-5, 1e-7)


@pytest.mark.parametrize(("mean", "degree"), [(None, -1), ("linear", 1)])
def test_leave_one_out(regressor, mean, degree):
    X, y, yerr, _ = data("tied")
    result = (
        regressor(mean=mean, n_neighbors=other_sites(X)).fit(X, y, yerr).leave_one_out()
    )
    for row in (0, 17, N - 1):
        rest = np.arange(N) != row
        book = Textbook(KERNEL, X[rest], y[rest], yerr[rest], degree)
        expected, covariance = book.predict(X[[row]])
        assert_close(result.mean[row], expected[0])
        assert_close(result.std[row] ** 2, covariance[0, 0] + yerr[row] ** 2)


@pytest.mark.parametrize("m", [10, 300])
def test_samples_have_the_predicted_distribution(regressor, m):
    X, y, yerr, _ = data()
    new = np.random.default_rng(1).uniform(-7, 7, (m, 1))
    count = 2000
    draws = regressor(mean="constant").fit(X, y, yerr).sample_y(new, count)
    mean, covariance = Textbook(KERNEL, X, y, yerr, 0).predict(new)
    lower = linalg.cholesky(covariance, lower=True)
    white = linalg.solve_triangular(lower, draws - mean[:, None], lower=True)
    # Each entry of these is standard normal, so their squares sum to a chi-square.
    moments = (white @ white.T / count - np.eye(m)) / np.sqrt(1 + np.eye(m))
    for errors in (white.mean(axis=1), moments.diagonal(), moments[np.tril_indices(m)]):
        assert stats.chi2.sf(count * errors @ errors, len(errors)) > 1e-4
    assert abs(white.var() - 1) < 4 * (2 / white.size) ** 0.5


def test_factor(regressor):
    X, y, yerr, _ = data()
    lower = linalg.cholesky(Textbook(KERNEL, X, y, yerr).K, lower=True)
    assert_close(regressor().fit(X, y, yerr).L_, lower)


def test_partial_fit_and_pickle(regressor):
    X, y, yerr, new = data()
    gp = regressor(mean="linear").fit(X[:25], y[:25], yerr[:25])
    gp = pickle.loads(pickle.dumps(gp)).partial_fit(X[25:], y[25:], yerr[25:])
    book = Textbook(KERNEL, X, y, yerr, 1)
    assert_matches(gp, book, new)
    assert_matches(pickle.loads(pickle.dumps(gp)), book, new)


def test_search_ends_where_the_likelihood_is_flat(regressor):
    X, y, yerr, _ = data()
    start = 1.0 * k.Matern52Kernel(1.0)
    gp = regressor(start, optimizer="fmin_l_bfgs_b").fit(X, y, yerr)
    assert np.abs(Textbook(start, X, y, yerr).gradient).max() > 1
    assert np.abs(Textbook(gp.kernel_, X, y, yerr).gradient).max() < 1e-3


def test_one_row(plain):
    X, y, yerr, new = data()
    gp = plain().fit(X[:1], y[:1], yerr[:1])
    assert_matches(gp, Textbook(KERNEL, X[:1], y[:1], yerr[:1]), new)


def test_tied_rows_without_noise_are_refused(plain):
    with pytest.raises(np.linalg.LinAlgError, match="WhiteKernel"):
        plain(k.Matern32Kernel()).fit([[0.0], [0.0], [1.0]], [0.0, 1.0, 2.0])


def test_threads_share_a_model_and_read_only_arrays(regressor):
    arrays = X, y, yerr, new = data()
    for array in arrays:
        array.flags.writeable = False
    gp, results = regressor().fit(X, y, yerr), []
    threads = [
        threading.Thread(target=lambda: results.append(gp.predict(new, True)))
        for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    np.testing.assert_array_equal(results, [gp.predict(new, True)] * 4)
