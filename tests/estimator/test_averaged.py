"""Predictions that integrate over the parameters."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem
from scipy import special, stats

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._model.importance_sampling import thinned
from skgeorge.modeling import Model
from skgeorge.plot import PosteriorDisplay

pytestmark = pytest.mark.filterwarnings("error:A few draws")
KERNEL = 1.0 * kernels.Matern52Kernel() + kernels.WhiteKernel(0.1)


class Growth(Model):
    parameter_names = ("size", "rate")

    def get_value(self, x):
        return self.size * np.exp(self.rate * x)


def series(n=15, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 5, n))
    return x[:, None], 3 + np.sin(2 * x) + 0.2 * rng.normal(size=n)


@pytest.mark.parametrize("n_targets", [None, 2])
def test_given_thetas_against_a_fit_for_each(n_targets):
    X, y, yerr = problem(20, 2, n_targets)
    settings = {"mean": "linear", "normalize_y": True}
    gp = GaussianProcessRegressor(KERNEL, **settings).fit(X, y, yerr)
    thetas, T = gp.theta_ + np.random.default_rng(0).normal(size=(5, 3)), X[:4] + 0.3
    fits = [
        GaussianProcessRegressor(
            KERNEL.clone_with_theta(x), optimizer=None, **settings
        ).fit(X, y, yerr)
        for x in thetas
    ]
    means, stds = np.stack([x.predict(T, True) for x in fits], axis=1)
    averaged, gaps = gp.averaged(thetas), means - means.mean(axis=0)
    expected = means.mean(axis=0), np.sqrt((stds**2 + gaps**2).mean(axis=0))
    assert_allclose(averaged.predict(T, True), expected)
    covariances = [
        x.predict(T, return_cov=True)[1] + g * g[:, None] for x, g in zip(fits, gaps)
    ]
    assert_allclose(averaged.predict(T, return_cov=True)[1], np.mean(covariances, 0))
    found = averaged.predict_quantiles(T, probabilities := [1e-6, 0.3, 0.99])
    for i, probability in enumerate(probabilities):
        assert_allclose(stats.norm(means, stds).cdf(found[:, i]).mean(0), probability)
    assert_allclose(averaged.sample_y(T, 50_000).std(axis=-1), expected[1], rtol=0.03)


def on_a_grid(gp, axes, T):
    """Return the predictive mean and std, by quadrature over all of theta."""
    thetas = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
    weights = special.softmax([gp.log_posterior(x) for x in thetas])
    exact = gp.averaged(thetas[kept := weights > 1e-6])
    exact.weights_ = weights[kept] / weights[kept].sum()
    return exact.predict(T, return_std=True)


def test_kriging_against_quadrature():
    kernel = kernels.ConstantKernel(log_constant_bounds=(-3, 3))
    kernel *= kernels.Matern52Kernel(metric_bounds=(0.05, 20))
    gp = GaussianProcessRegressor(kernel, mean="constant").fit(*series(10), 0.2)
    axes = (np.linspace(a, b, 61)[1::2] for a, b in kernel.bounds)
    mean, std = on_a_grid(gp, list(axes), T := [[1.0], [5.5], [8.0]])
    # One seed's std scatters by 3.5% at the last row, so a bias shows only in a mean.
    fits = (gp.averaged(n_draws=200, random_state=seed) for seed in range(10))
    found = np.mean([x.predict(T, return_std=True) for x in fits], axis=0)
    assert_allclose(found[0], mean, atol=0.02)
    assert_allclose(found[1], std, rtol=0.04)


def test_a_nonlinear_mean_against_quadrature():
    X, noise = series()[0], np.random.default_rng(1).normal(size=15)
    kernel = kernels.WhiteKernel(noise_level_bounds=(0.01, 3))
    gp = GaussianProcessRegressor(kernel, mean=Growth(1, 0.3))
    gp.fit(X, np.exp(0.4 * X[:, 0]) + 0.3 * noise)
    steps = np.outer(gp.summary()["std"], np.linspace(-6, 6, 25))
    mean, std = on_a_grid(gp, gp.theta_[:, None] + steps, T := [[8.0]])
    found = gp.averaged(n_draws=100).predict(T, return_std=True)
    assert_allclose(found[0], mean, atol=0.1 * std[0])
    assert_allclose(found[1], std, rtol=0.1)
    assert std > 3 * gp.predict(T, return_std=True)[1]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "kernel",
    [
        KERNEL.k1 + kernels.WhiteKernel(0.5, noise_level_bounds=(0.3, 1)),  # at a bound
        2.0 * KERNEL.k1 + KERNEL.k2,  # only the product is determined
        1.0 * kernels.Matern52Kernel([1.0, 1.0]) + KERNEL.k2,  # an irrelevant column
        KERNEL + 1.0 * kernels.CosineKernel(-3, axes=1, log_period_bounds="fixed"),
        "auto",
    ],
    ids=str,
)
def test_parameters_that_are_held_or_not_determined(kernel):
    (x, y), rng = series(40), np.random.default_rng(0)
    X = np.column_stack([x, rng.uniform(0, 0.1, 40)])
    gp = GaussianProcessRegressor(kernel, mean="constant").fit(X, y)
    averaged, (mean, std) = gp.averaged(), gp.predict(X, return_std=True)
    assert averaged.thetas_.shape == (32, len(gp.theta_))
    assert averaged.weights_.sum() == pytest.approx(1)
    assert all(gp.log_posterior(theta) > -np.inf for theta in averaged.thetas_)
    assert (np.abs(averaged.predict(X) - mean) < 0.5 * std).all()
    assert_allclose(averaged.predict(X, True)[1], std, rtol=0.25)


@pytest.mark.parametrize(
    "settings",
    [
        *({"solver": x} for x in ("state_space", "compressed", "vecchia")),
        {"target_transform": "box-cox"},
        {"noise_distribution": "student_t", "target_transform": "log"},
    ],
    ids=str,
)
def test_on_many_rows_it_is_the_fit(settings):
    gp = GaussianProcessRegressor(KERNEL, mean="constant", random_state=0, **settings)
    averaged, T = gp.fit(*series(300)).averaged(n_draws=16), [[1.0], [3.3]]
    expected = gp.predict_quantiles(T, [0.05, 0.95])
    assert_allclose(averaged.predict_quantiles(T, [0.05, 0.95]), expected, atol=0.03)


def test_it_outlasts_a_refit_and_a_pickle():
    X, y = series()
    gp = GaussianProcessRegressor("auto").fit(X, y)
    before, averaged = gp.predict(X, True), gp.averaged()
    expected = averaged.predict(X, True)
    assert_allclose(gp.predict(X, True), before, rtol=0)
    assert np.array_equal(gp.averaged().thetas_, averaged.thetas_)
    gp.fit(X, -y)
    data = pickle.dumps(averaged)
    assert b"skgeorge._" not in data
    for each in (averaged, pickle.loads(data)):
        assert_allclose(each.predict(X, True), expected, rtol=1e-9)


def test_it_holds_one_factor_at_a_time():
    gp = GaussianProcessRegressor(KERNEL, solver="dense").fit(*series(n := 900))
    tracemalloc.start()
    gp.averaged(n_draws=8).predict_quantiles([[1.0]], [0.1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1 < peak / (8 * n * n) < 2


def test_it_warns_where_few_draws_carry_the_weight():
    class Comb:
        def logpdf(self, x):
            return 3000 * np.cos(200 * x)

    gp = GaussianProcessRegressor(KERNEL, optimizer=None)
    gp.set_params(priors=dict.fromkeys(gp.fit(*series()).theta_names_, Comb()))
    with pytest.warns(UserWarning, match="A few draws carry all the weight"):
        gp.fit(*series()).averaged()


def test_bad_arguments_and_no_parameters():
    gp = GaussianProcessRegressor(KERNEL).fit(*series())
    with pytest.raises(ValueError, match=r"thetas has the shape \(4, 2\)"):
        gp.averaged(np.zeros((4, 2)))
    with pytest.raises(ValueError, match="n_draws must be"):
        gp.averaged(n_draws=0)
    fixed = kernels.ExpKernel(metric_bounds="fixed")
    gp = GaussianProcessRegressor(fixed).fit(*series())
    assert_allclose(gp.averaged().predict([[2.0]], True), gp.predict([[2.0]], True))


def test_thinning_has_no_bias():
    rng = np.random.default_rng(0)
    thetas, weights = np.eye(12), special.softmax(1.5 * rng.normal(size=12))
    found = [thinned(thetas, weights, 5, rng) for _ in range(4000)]
    assert all(len(np.unique(x, axis=0)) == 5 for x, _ in found)
    assert_allclose(np.mean([w @ x for x, w in found], axis=0), weights, atol=0.004)


@pytest.mark.parametrize("shift", [-1e3, 0, 1e3])
def test_quantiles_of_models_that_barely_overlap(shift):
    X, y = series()
    gp = GaussianProcessRegressor(KERNEL, mean="constant").fit(X, y + shift)
    averaged = gp.averaged([[-20, 3, -20], [-20, -1, -22], [0, 0, -30], [-20, -9, -25]])
    fits = [
        gp.averaged(theta[None]).predict([[2.2]], True) for theta in averaged.thetas_
    ]
    found = averaged.predict_quantiles(
        [[2.2]], probabilities := np.arange(0.05, 1, 0.15)
    )
    shares = np.mean([stats.norm(*fit).cdf(found[0]) for fit in fits], axis=0)
    assert_allclose(shares, probabilities, atol=1e-6)


def test_a_curve_that_the_kernel_could_replace():
    """Under a flat prior its posterior has no integral. The tree is from R's Orange."""

    class Logistic(Model):
        parameter_names = ("top", "middle", "width")

        def get_value(self, x):
            return self.top * special.expit((x - self.middle) / self.width)

    age, girth = (
        [118, 484, 664, 1004, 1231, 1372, 1582],
        [30, 58, 87, 115, 120, 142, 145],
    )
    gp = GaussianProcessRegressor("auto", mean=Logistic(150, 700, 300))
    gp.fit(np.c_[age], girth)
    for seed in range(3):
        (band,) = gp.averaged(random_state=seed).predict_quantiles(
            [[3000]], [0.025, 0.975]
        )
        assert 80 < band[0] < 145 and 165 < band[1] < 260


def test_the_picture():
    Figure = pytest.importorskip("matplotlib.figure").Figure
    averaged = GaussianProcessRegressor("auto").fit(*series()).averaged(n_draws=8)
    display = PosteriorDisplay.from_estimator(
        averaged, n_draws=2, ax=Figure().subplots()
    )
    ends = averaged.predict_quantiles(display.grid[0][:, None], [0.025, 0.975])
    assert_allclose(np.transpose(display.band(0.95)), ends)
