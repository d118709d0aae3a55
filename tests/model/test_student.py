"""Student-t noise, and the warning of outliers under normal noise."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem, regression, slopes
from scipy import integrate, special, stats
from sklearn.model_selection import GridSearchCV

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.modeling import ConstantModel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SOLVERS = ["dense", "state_space", "compressed", "vecchia"]
KERNEL = 1.0 * kernels.Matern52Kernel() + kernels.WhiteKernel()


def robust(kernel=KERNEL, **settings):
    settings = {"noise_distribution": "student_t", "random_state": 0} | settings
    return GaussianProcessRegressor(kernel, **settings)


def spoiled(size, run=1, n=300, every=10, seed=0):
    rng = np.random.default_rng(seed)
    X = np.sort(rng.uniform(0, 12, (n, 1)), axis=0)
    f, is_bad = np.sin(X[:, 0]), (np.arange(n) - 5) % (every * run) < run
    signs = rng.choice([-1, 1], n)[(np.arange(n) - 5) // (every * run)]
    errors = rng.normal(size=n) + is_bad * size * signs
    return X, f + 0.1 * errors, f, is_bad


def rmse(gp, X, f):
    return np.sqrt(np.mean((gp.predict(X) - f) ** 2))


@pytest.mark.parametrize(("size", "run"), [(8, 1), (30, 3), (1e6, 2)])
@pytest.mark.parametrize(
    ("kernel", "solver"),
    [*((KERNEL, x) for x in SOLVERS), ("auto", "auto"), ("search", "auto")],
    ids=[*SOLVERS, "auto", "search"],
)
def test_it_is_nearly_as_good_as_without_the_outliers(kernel, solver, size, run):
    """The errors are pooled, as the ratio on one draw scatters by a fifth."""
    errors = []
    for seed in range(4):
        X, y, f, is_bad = spoiled(size, run, seed=seed)
        gp = robust(kernel, solver=solver).fit(X, y)
        clean = GaussianProcessRegressor(kernel).fit(X[~is_bad], y[~is_bad])
        errors.append([rmse(gp, X, f), rmse(clean, X, f)])
        weights = gp.noise_weights_
        assert weights[is_bad].max() < min(0.15, weights[~is_bad].min())
    ours, best = np.linalg.norm(errors, axis=0)
    assert ours < 1.2 * best


def test_clean_data_lose_little():
    X, y, f, _ = spoiled(0)
    gp, normal = robust().fit(X, y), GaussianProcessRegressor(KERNEL).fit(X, y)
    assert rmse(gp, X, f) < 1.03 * rmse(normal, X, f) and gp.noise_df_ > 15
    assert not hasattr(
        gp.set_params(noise_distribution="normal").fit(X, y), "noise_df_"
    )


@pytest.mark.parametrize("df", [3, 6])
def test_the_degrees_of_freedom_and_the_scale_are_recovered(df):
    X, _, f, _ = spoiled(0, n=6000)
    gp = robust().fit(X, f + 0.1 * np.random.default_rng(1).standard_t(df, len(f)))
    assert gp.noise_df_ == pytest.approx(df, rel=0.2)
    assert gp.kernel_.k2.noise_level**0.5 == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("kernel", ["auto", "search"])
@pytest.mark.parametrize(
    "rows", [slice(150, 160), slice(150, None)], ids=["dip", "step"]
)
def test_a_feature_of_several_rows_is_kept(kernel, rows):
    X, y, f, is_bad = spoiled(30, every=35)
    for values in (y, f):
        values[rows] -= 2
    gp = robust(kernel).fit(X, y)
    assert gp.noise_weights_[152:158].min() > 0.15  # a smooth kernel rounds the edges
    assert gp.noise_weights_[is_bad].max() < 0.1
    assert np.abs(gp.predict(X) - f)[152:158].max() < 0.4


WHITES = kernels.WhiteKernel(0.1) * kernels.LinearKernel(
    offset=-3, axes=0
) + kernels.WhiteKernel(0.02)


@pytest.mark.parametrize("n_targets", [None, 2])
def test_the_bound_and_its_gradient_against_the_formulas(n_targets):
    X, y, yerr = problem(30, 2, n_targets)
    y[4] += 30
    kernel, level = 3.0 * kernels.Matern32Kernel() + WHITES, ConstantModel(-4.0)
    gp = robust(kernel, mean="constant", white_noise=level, alpha=0, optimizer=None)
    gp.fit(X, y, yerr)
    w, half, count = gp.noise_weights_, gp.noise_df_ / 2, n_targets or 1
    noise, shape = WHITES.diag(X) + yerr**2 + np.exp(-4), half + count / 2
    fits = [
        regression(kernel.k1, X, each, noise / w, lambda x: np.ones((len(x), 1)), X)
        for each in y.reshape(30, -1).T
    ]
    log_w = special.digamma(shape) - np.log(shape / w)  # its expectation
    prior = half * np.log(half) - special.gammaln(half) + (half - 1) * log_w - half * w
    others = (
        count / 2 * (log_w - np.log(w))
        + prior
        + stats.gamma(shape, scale=w / shape).entropy()
    )
    expected = sum(fit[0] for fit in fits) + others.sum()
    assert gp.log_marginal_likelihood_value_ == pytest.approx(expected, 1e-10)
    squares = sum(
        (each - fit[1]) ** 2 + fit[2].diagonal()
        for each, fit in zip(y.reshape(30, -1).T, fits)
    )
    assert_allclose(w, 2 * shape / (2 * half + squares / noise), rtol=0.03)
    theta = gp.theta_ + 0.2
    gradient = gp.log_marginal_likelihood(theta, True)[1]
    assert_allclose(gradient, slopes(gp.log_marginal_likelihood, theta), 1e-6, 1e-8)


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_the_solvers_agree(solver):
    X, y, _, _ = spoiled(1e4, n=120)
    kernel = robust().fit(X, y).kernel_
    a, b = (
        robust(kernel, solver=x, optimizer=None, n_neighbors=119).fit(X, y)
        for x in ("dense", solver)
    )
    assert_allclose(a.noise_weights_, b.noise_weights_, rtol=1e-4)
    gradients = (x.log_marginal_likelihood(a.theta_ + 0.3, True)[1] for x in (a, b))
    assert_allclose(*gradients, rtol=1e-4)


def test_quantiles_and_left_out_densities_against_quadrature():
    X, y, _, _ = spoiled(1e5, n=60)
    gp, row = robust().fit(X, y), [[12.3]]
    noise = stats.t(gp.noise_df_, scale=gp.kernel_.k2.noise_level**0.5)

    def convolved(function, x, mean, std):
        return integrate.quad(
            lambda u: stats.norm.pdf(u) * function(x - mean - std * u), -9, 9
        )[0]

    (mean,), (std,) = gp.predict(row, True, include_noise=False)
    probabilities = [1e-5, 0.025, 0.5, 0.8]
    found = [
        convolved(noise.cdf, x, mean, std)
        for x in gp.predict_quantiles(row, probabilities)[0]
    ]
    assert_allclose(found, probabilities, rtol=1e-6)
    latent = gp.predict_quantiles(row, probabilities, include_noise=False)[0]
    assert_allclose(latent, stats.norm(mean, std).ppf(probabilities))
    left_out, variances = (
        gp.leave_one_out(),
        noise.kwds["scale"] ** 2 / gp.noise_weights_,
    )
    for i in (5, 20):  # an outlier, and an ordinary row
        rest = GaussianProcessRegressor(gp.kernel_.k1, optimizer=None)
        rest.fit(*(np.delete(x, i, axis=0) for x in (X, y, variances**0.5)))
        (mean,), (std,) = rest.predict(X[[i]], True)
        expected = (
            mean,
            np.hypot(std, noise.kwds["scale"]),
            np.log(convolved(noise.pdf, y[i], mean, std)),
        )
        assert_allclose([x[i] for x in left_out.values()], expected, rtol=1e-5)


def test_pickles_more_rows_and_a_grid_search():
    X, y, _, is_bad = spoiled(1e3, n=100)
    gp = robust("auto", normalize_y=True).fit(X[::2], y[::2])
    loaded = pickle.loads(pickle.dumps(gp))
    assert_allclose(loaded.predict_quantiles(X, [0.1]), gp.predict_quantiles(X, [0.1]))
    assert loaded.log_posterior(gp.theta_) == pytest.approx(gp.log_posterior(gp.theta_))
    weights = loaded.partial_fit(X[1::2], y[1::2]).noise_weights_
    assert np.array_equal(weights < 0.01, np.r_[is_bad[::2], is_bad[1::2]])
    assert np.isfinite(loaded.summary()["std"]).all() and loaded.y_scale_ < 1


def test_a_grid_search_prefers_it():
    X, y, _, _ = spoiled(1e3, n=100)
    order, grid = (
        np.random.default_rng(0).permutation(100),
        {"noise_distribution": ["normal", "student_t"]},
    )
    search = GridSearchCV(
        robust("auto"), grid, scoring="neg_median_absolute_error", cv=3
    )
    with pytest.warns(UserWarning, match="gross outliers"):
        assert search.fit(X[order], y[order]).best_index_ == 1


def test_copies_count_once():
    X, y, _, _ = spoiled(50, n=60)
    once, twice = (
        robust("auto").fit(X, y),
        robust("auto").fit(np.vstack([X, X]), np.r_[y, y]),
    )
    assert_allclose(twice.predict(X, True), once.predict(X, True), atol=5e-3)
    assert twice.noise_weights_.shape == twice.leave_one_out().std.shape == (120,)


def test_it_needs_some_noise():
    with pytest.raises(ValueError, match=r"student_t.*Add a WhiteKernel"):
        robust(KERNEL.k1).fit(*spoiled(0)[:2])


@pytest.mark.parametrize("kernel", [KERNEL, "auto", "search"], ids=str)
@pytest.mark.parametrize("value", [-999, 3])
def test_normal_noise_warns_once_and_names_the_rows(kernel, value):
    X, y, _, _ = spoiled(0, n=100)
    y[[17, 61]] = value
    with pytest.warns(UserWarning, match='in rows 17, 61: .*"student_t"') as caught:
        GaussianProcessRegressor(kernel).fit(X, y)
    assert len(caught) == 1


def test_a_long_run_of_a_code_for_missing_data():
    X, y, f, _ = spoiled(0, n=100)
    y[40:50] = -999
    gp = robust("auto").fit(X, y)
    assert list(np.flatnonzero(gp.noise_weights_ < 0.1)) == list(range(40, 50))
    assert rmse(gp, X, f) < 0.1


@pytest.mark.parametrize("is_skewed", [False, True])
def test_the_warning_offers_a_transform_only_for_a_skewed_y(is_skewed):
    X, y, _, _ = spoiled(0)
    y = np.exp(2 * y) if is_skewed else y + 10
    y[100] = 1000
    with pytest.warns(UserWarning, match="gross outliers, in row 100") as caught:
        GaussianProcessRegressor("auto").fit(X, y)
    assert ("target_transform" in str(caught[0].message)) == is_skewed


def at_sites(common, own, seed=0):
    rng = np.random.default_rng(seed)
    x, shared = (np.repeat(each, 5) for each in rng.normal(size=(2, 40)))
    return 2 * x[:, None], np.sin(2 * x) + common * shared + own * rng.normal(size=200)


@pytest.mark.parametrize(("common", "own"), [(0.3, 0.03), (0.0, 0.3)])
def test_rows_at_one_x_keep_two_levels_of_noise(common, own):
    is_bad, errors = np.arange(200) % 41 == 7, []
    for seed in range(4):  # pooled, as above
        X, y = at_sites(common, own, seed)
        gp = robust("auto").fit(X, y + 30 * is_bad)
        clean = GaussianProcessRegressor("auto").fit(X[~is_bad], y[~is_bad])
        assert np.array_equal(gp.noise_weights_ < 0.01, is_bad)
        errors.append([rmse(x, X, np.sin(X[:, 0])) for x in (gp, clean)])
    ours, best = np.linalg.norm(errors, axis=0)
    assert ours < 1.2 * best


def test_sites_with_weights_against_the_formulas():
    X, y = at_sites(0.3, 0.05)
    y[[3, 50]] += 9
    gp = robust("auto", alpha=0).fit(X, y)
    v, w = gp.kernel_.k2.noise_level, gp.noise_weights_
    sites = np.where(w < 0.01, 200 + np.arange(200), np.arange(200) // 5)
    same = sites[:, None] == sites
    counts = same.sum(axis=1)
    own = np.sum((y - same @ y / counts) ** 2) / (200 - len(set(sites)))
    of_mean = (v - own + own / counts) / w
    K = gp.kernel_.k1(X) + same * (of_mean - own / counts) + own * np.eye(200)
    precision = np.linalg.inv(K + 1e5)  # which stands for the unknown constant
    left_out = y - precision @ y / precision.diagonal()
    assert_allclose(gp.leave_one_out().mean, left_out, atol=1e-4)
    assert_allclose(gp.predict(X), (gp.kernel_.k1(X) + 1e5) @ precision @ y, atol=1e-3)
    gradient = gp.log_marginal_likelihood(theta := gp.theta_ + 0.2, True)[1]
    assert_allclose(gradient, slopes(gp.log_marginal_likelihood, theta), 1e-6, 1e-7)


def test_draws_have_the_tails():
    gp, rows = robust().fit(*spoiled(30)[:2]), [[3.0], [12.2]]
    ends = gp.predict_quantiles(rows, probabilities := [0.01, 0.3, 0.975])
    shares = (gp.sample_y(rows, 100_000)[:, None] < ends[..., None]).mean(axis=-1)
    assert_allclose(shares, [probabilities] * 2, atol=0.004)
    assert any("noise scale" in x for x in gp.summary()["meaning"])
